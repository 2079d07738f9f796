"""A book is what a market's contract numbers and keeps its events under: a day, or in the spot market a fleet."""

from collections.abc import Sequence

import numpy as np

from plugbid.chain.contract import AnyEvent, Args, Event
from plugbid.chain.signing import TypedStruct
from plugbid.ledger.database import Damaged
from plugbid.ledger.records import LAST
from plugbid.ledger.store import Ledger
from plugbid.units import Ints


class Book:
    """`events` without an owner reads every event of a kind, which takes about a second for 50,000.

    A page stays quick with the rest, which go by an index.
    """

    def __init__(self, ledger: Ledger, market: str, number: int) -> None:
        self.ledger = ledger
        self.market = market
        self.id = number

    def events_named(self, name: str, owner: str | None = None) -> list[AnyEvent]:
        return list(self.ledger.events(self.market, self.id, name, owner))

    def events(self, kind: type[Args], owner: str | None = None) -> list[Event[Args]]:
        """This book's events of one kind, in chain order: everyone's, or one owner's."""
        return self.events_named(kind.__name__, owner)

    def last(self, kind: type[Args], owner: str | None = None) -> Event[Args] | None:
        return next(self.ledger.events_of(kind, self.market, self.id, owner, window=LAST), None)

    def count(self, kind: type[Args]) -> int:
        return self.ledger.count_events(self.market, self.id, kind.__name__)

    def numbers(self, kind: type[Args], fields: Sequence[str], after: int | None = None) -> tuple[list[str], Ints]:
        """The owners of one kind's events in chain order, and a row of 64-bit integers for each field.

        A field is a path such as `award.price`. SQLite picks them out, which is quicker than `events`. With `after`,
        only the blocks after that one are looked at.
        """
        picked = "".join(", json_extract(args, ?)" for _ in fields)
        values: list[object] = [*(f"$.{path}" for path in fields), self.market, kind.__name__, self.id]
        source, newer = "events", ""
        if after is not None:
            source = "events INDEXED BY events_by_transaction"
            newer = "AND tx >= (SELECT id FROM transactions WHERE block > ? ORDER BY block, id LIMIT 1)"
            values.append(after)
        query = f"SELECT (SELECT address FROM accounts WHERE id = account){picked} FROM {source}"
        query += f" WHERE kind = (SELECT id FROM kinds WHERE contract = ? AND name = ?) AND day = ? {newer} ORDER BY id"
        rows = self.ledger.sql.execute(query, values).fetchall()
        try:
            numbers = np.array([row[1:] for row in rows], dtype=np.int64).reshape(len(rows), len(fields))
        except (ValueError, TypeError, OverflowError):
            raise Damaged(f"An event ({kind.__name__}) in {self.ledger.path} cannot be read.") from None
        return [row[0] for row in rows], numbers.T

    def sum_of(self, kind: type[Args], field: str) -> int:
        """The sum of one of the `numbers`."""
        return sum(self.numbers(kind, (field,))[1][0].tolist())

    def name_of(self, address: str) -> str:
        return self.ledger.name_of(address)

    def typed_struct(self, function: str = "submitBids") -> TypedStruct:
        """What participants sign for a relaying function of this market."""
        address = self.ledger.deployment.addresses[self.market]
        return TypedStruct.of(
            self.market, self.ledger.deployment.chain_id, address, self.ledger.interfaces[self.market], function
        )
