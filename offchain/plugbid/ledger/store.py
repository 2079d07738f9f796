"""Reading a ledger: the blocks, transactions and decoded events of one deployment, with off-chain names."""

import json
import sqlite3
import zlib
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from plugbid.chain.abi import life_cycle, vault_abi
from plugbid.chain.contract import AnyEvent, Args, Event, is_event
from plugbid.chain.days import BidPlaced
from plugbid.chain.nodes.node import Block, Transaction
from plugbid.ledger.database import Damaged, Database
from plugbid.ledger.names import folded
from plugbid.ledger.notes import RunNotes
from plugbid.ledger.records import ALL, LAST, MAX_INTEGER, Label, Mined, Window, from_columns

_Filter = tuple[str, list[object]]
_MINED = "t.hash, block, timestamp, sender, recipient, function, succeeded, t.gas_used, created, revert"


class Ledger(Database):
    """`Ledger.open(path)` to read; `Ledger.create(path, deployment)` and then `index.sync` to fill.

    Lists stream in chain order, and take a `Window` to page them. A filter that is None matches anything.
    """

    _borrowed: RunNotes | None = None

    @property
    def run_folder(self) -> Path:
        """Where to look for the summary and the tables of a run on this chain."""
        return self._borrowed.folder if self._borrowed else self.path.parent

    def notes(self) -> RunNotes:
        """What this run's ledger can lend to another."""
        labels, head = self.sql.execute("SELECT key, value FROM meta WHERE key LIKE 'labels %'"), self.head()
        return RunNotes(self.run_folder, head.hash if head else "", dict(labels))

    def holds(self, run: RunNotes) -> bool:
        """Whether that run is on this chain. One that was rolled back no longer has it."""
        return self.block(run.last_block, transactions=False) is not None

    def borrow(self, notes: RunNotes) -> None:
        """Use a run's notes until this connection is closed, if this chain holds that run. Nothing is stored."""
        self._borrowed = notes if self.holds(notes) else None

    @property
    def is_embedded(self) -> bool:
        """Whether it holds every block from genesis, and the signed transactions."""
        return bool(self.scalar("SELECT value FROM meta WHERE key = 'embedded'"))

    def days(self, window: Window = ALL) -> list[tuple[str, int]]:
        """The market and number of each day, in the order of opening."""
        opened = self.events_of(life_cycle.DayOpened, window=window)
        return [(event.contract, event.args["dayId"]) for event in opened]

    def fleets(self, window: Window = ALL) -> list[tuple[str, int]]:
        """The same for each fleet."""
        return [(event.contract, event.args["fleetId"]) for event in self.events(name="FleetOpened", window=window)]

    def noun_of(self, market: str) -> str:
        """What a market's books are: `day` or `fleet`."""
        return "day" if market in self.deployment.day_markets else "fleet"

    def days_of(self, address: str) -> list[tuple[str, int]]:
        """The days on which an address placed a bid."""
        bids = self.events_of(BidPlaced, account=address)
        return list(dict.fromkeys((bid.contract, bid.args["dayId"]) for bid in bids))

    def events_of(
        self,
        kind: type[Args],
        market: str | None = None,
        day: int | None = None,
        account: str | None = None,
        *,
        window: Window = ALL,
    ) -> Iterator[Event[Args]]:
        """`events` of one kind, with its type."""
        return self.events(market, day, kind.__name__, account, window=window)

    def events(
        self,
        market: str | None = None,
        day: int | None = None,
        name: str | None = None,
        account: str | None = None,
        *,
        transaction: str | None = None,
        window: Window = ALL,
    ) -> Iterator[AnyEvent]:
        """`market` may be any contract's name, such as vault. `account` is the event's `owner`."""
        chosen, values = _events(market, day, name, account, transaction)
        if values or window != ALL:  # ids come from an index alone, so that a late page costs no more than the first
            chosen = f"WHERE id IN (SELECT id {chosen} {window.sql('id')})"
        query = "SELECT contract, event, day, address, args, block, hash, log_index FROM history"
        rows = self.sql.execute(f"{query} {chosen.removeprefix('FROM events')} ORDER BY id {window.direction}", values)
        for contract, event, day_id, owner, rest, block, hash_, index in rows:
            try:
                args = from_columns(self.interfaces[contract].events[event], day_id, owner, rest)
            except (ValueError, KeyError, TypeError):
                raise Damaged(f"Event {index} ({event}) of block {block} in {self.path} cannot be read.") from None
            yield Event(contract, event, args, block, hash_, index)

    def count_events(
        self,
        market: str | None = None,
        day: int | None = None,
        name: str | None = None,
        account: str | None = None,
        *,
        transaction: str | None = None,
    ) -> int:
        chosen, values = _events(market, day, name, account, transaction)
        return int(self.scalar(f"SELECT count(*) {chosen}", *values))

    def bidders(self, market: str, day: int, window: Window = ALL, event: str = "BidPlaced") -> list[str]:
        """Everyone who placed a bid on the day, or has another `event`, in the order that the ledger first met them."""
        chosen, values = _events(market, day, event)
        ids = f"SELECT DISTINCT account {chosen} {window.sql('account')}"
        return [address for (address,) in self.sql.execute(f"SELECT address FROM accounts WHERE id IN ({ids})", values)]

    def count_bidders(self, market: str, day: int, event: str = "BidPlaced") -> int:
        chosen, values = _events(market, day, event)
        return int(self.scalar(f"SELECT count(*) FROM (SELECT DISTINCT account {chosen})", *values))

    def deposit_of(self, address: str) -> tuple[int, int]:
        """The balance in the vault and the part of it that is locked, from the vault's events."""
        balance = locked = 0
        for event in self.events("vault", account=address):
            if is_event(event, vault_abi.Posted):
                balance, locked = balance + event.args["balanceChange"], locked + event.args["lockChange"]
            elif is_event(event, vault_abi.Deposited):
                balance += event.args["amount"]
            elif is_event(event, vault_abi.Withdrawn):
                balance -= event.args["amount"]
        return balance, locked

    def head(self) -> Block | None:
        """The last block indexed, without its transactions."""
        return next(self.blocks(LAST, transactions=False), None)

    def blocks(self, window: Window = ALL, *, transactions: bool = True) -> Iterator[Block]:
        for row in self.sql.execute(f"SELECT * FROM blocks {window.sql('number')}"):
            yield self._block(row, transactions)

    def block(self, number_or_hash: int | str, *, transactions: bool = True) -> Block | None:
        if isinstance(number_or_hash, int) and abs(number_or_hash) > MAX_INTEGER:
            return None
        column = "number" if isinstance(number_or_hash, int) else "hash"
        row = self.sql.execute(f"SELECT * FROM blocks WHERE {column} = ?", [number_or_hash]).fetchone()
        return self._block(row, transactions) if row else None

    def blocks_beside(self, number: int) -> tuple[int | None, int | None]:
        """The nearest indexed blocks before and after."""
        before = self.scalar("SELECT max(number) FROM blocks WHERE number < ?", number)
        return before, self.scalar("SELECT min(number) FROM blocks WHERE number > ?", number)

    def count_blocks(self) -> int:
        return int(self.scalar("SELECT count(*) FROM blocks"))

    def transactions(
        self, *, block: int | None = None, address: str | None = None, window: Window = ALL
    ) -> Iterator[Mined]:
        """`address` is the sender or the recipient."""
        chosen, values = _transactions(block, address)
        return self._mined(f"id IN (SELECT id {chosen} {window.sql('id')}) ORDER BY id {window.direction}", values)

    def count_transactions(self, *, block: int | None = None, address: str | None = None) -> int:
        chosen, values = _transactions(block, address)
        return int(self.scalar(f"SELECT count(*) {chosen}", *values))

    def receipt(self, transaction: str) -> Mined | None:
        return next(self._mined("t.hash = ?", [transaction]), None)

    def transaction(self, transaction: str) -> Transaction | None:
        return next(self._sent("hash = ?", transaction), None)

    def call_in(self, transaction: Transaction) -> tuple[str, dict[str, Any]] | None:
        """The function and arguments of a call to one of the deployment's contracts."""
        interface = self.interface_at(transaction.to)
        return interface.decode(transaction.data) if interface else None

    def calls(self, contract: str, function: str) -> Iterator[tuple[str, dict[str, Any]]]:
        """The sender and the arguments of each successful call of that function."""
        address = self.deployment.addresses[contract]
        for transaction in self._sent("recipient = ? AND function = ? AND succeeded", address, function):
            if call := self.call_in(transaction):
                yield transaction.sender, call[1]

    def gas_of(self, market: str, day: int) -> dict[str, int]:
        """summary.json's figures on gas, over the transactions that have an event of the day."""
        chosen, values = _events(market, day)
        query = f"SELECT gas_used FROM transactions WHERE id IN (SELECT tx {chosen})"
        gas = [used for (used,) in self.sql.execute(query, values)]
        return {"gas_used": sum(gas), "transactions": len(gas), "max_transaction_gas": max(gas, default=0)}

    def label(self, names: Mapping[str, str], role: str = "participant") -> None:
        """Give these addresses their off-chain names."""
        with self.writing():
            self.sql.executemany(
                "INSERT INTO accounts (address, name, role) VALUES (?, ?, ?)"
                " ON CONFLICT (address) DO UPDATE SET name = excluded.name, role = excluded.role",
                ((address, name, role) for address, name in names.items()),
            )

    def label_within(self, market: str, book: int, labels: Mapping[str, Sequence[str]]) -> None:
        """Give off-chain names to what a book knows by number: for each kind of thing, the names from number 0 on."""
        if labels:
            with self.writing():
                text = json.dumps({kind: list(names) for kind, names in labels.items()})
                self.sql.execute("INSERT OR REPLACE INTO meta VALUES (?, ?)", [f"labels {market} {book}", text])

    def labels_in(self, market: str, book: int) -> dict[str, list[str]]:
        """What `label_within` stored, here or in a run whose notes are borrowed."""
        key, borrowed = f"labels {market} {book}", self._borrowed.labels if self._borrowed else {}
        text = borrowed.get(key) or self.scalar("SELECT value FROM meta WHERE key = ?", key)
        try:
            return {kind: list(map(str, names)) for kind, names in json.loads(text or "{}").items()}
        except (ValueError, TypeError, AttributeError):
            raise Damaged(f"The names of sites and stays in {self.path} cannot be read.") from None

    def label_of(self, address: str) -> Label | None:
        row = self.sql.execute("SELECT address, name, role FROM accounts WHERE address = ?", [address]).fetchone()
        return Label(*row) if row else None

    def name_of(self, address: str) -> str:
        """The name that an address has here, or else the address."""
        label = self.label_of(address)
        return label.name if label and label.name else address

    def names(self, role: str = "participant") -> dict[str, str]:
        """By address, the names of all who have that role."""
        return dict(self.sql.execute("SELECT address, name FROM accounts WHERE role = ? AND name NOT NULL", [role]))

    def named(self, part: str, limit: int) -> list[Label]:
        """Those whose name holds this text whatever its case and accents, the shortest names first."""
        self.sql.create_function("folded", 1, lambda name: folded(str(name)), deterministic=True)
        # SQLite folds an ASCII name by itself, which is much quicker than calling Python.
        plain = "CASE WHEN length(name) < length(CAST(name AS BLOB)) THEN folded(name) ELSE lower(name) END"
        ids = f"SELECT id FROM accounts WHERE instr({plain}, ?) ORDER BY length({plain}), id LIMIT ?"
        query = f"SELECT address, name, role FROM accounts WHERE id IN ({ids}) ORDER BY length({plain}), name"
        return [Label(*row) for row in self.sql.execute(query, [folded(part), limit])]

    def _block(self, row: sqlite3.Row, transactions: bool) -> Block:
        number, hash_, parent, timestamp, gas_used, base_fee = row
        sent = list(self._sent("block = ?", number)) if transactions else []
        return Block(number, hash_, parent, timestamp, gas_used, base_fee, sent)

    def _mined(self, condition: str, values: list[object]) -> Iterator[Mined]:
        query = f"SELECT {_MINED} FROM transactions t LEFT JOIN blocks ON number = block WHERE {condition}"
        for hash_, block, timestamp, sender, to, function, succeeded, *rest in self.sql.execute(query, values):
            yield Mined(hash_, block, timestamp, sender, to, function, bool(succeeded), *rest)

    def _sent(self, condition: str, *values: object) -> Iterator[Transaction]:
        query = f"SELECT hash, sender, recipient, nonce, value, gas, data, raw FROM transactions WHERE {condition}"
        for hash_, sender, to, nonce, value, gas, data, raw in self.sql.execute(f"{query} ORDER BY id", values):
            try:
                signed = raw and zlib.decompress(raw)
                sent = Transaction(hash_, sender, to, int(nonce), int(value), int(gas), zlib.decompress(data), signed)
            except (zlib.error, ValueError, TypeError):
                raise Damaged(f"Transaction {hash_} in {self.path} cannot be read.") from None
            yield sent


def _events(
    market: str | None,
    day: int | None,
    name: str | None = None,
    account: str | None = None,
    transaction: str | None = None,
) -> _Filter:
    kinds, values = _where({"contract = ?": market, "name = ?": name})
    kind = f"kind {'=' if market and name else 'IN'} (SELECT id FROM kinds{kinds})"
    where, more = _where(
        {
            "day = ?": day if day is None or 0 <= day <= MAX_INTEGER else -1,
            "account = (SELECT id FROM accounts WHERE address = ?)": account,
            "tx = (SELECT id FROM transactions WHERE hash = ?)": transaction,
        }
    )
    index = " INDEXED BY events_by_account" if account and day is None else ""
    return f"FROM events{index}{where}" + (f" {'AND' if more else 'WHERE'} {kind}" if values else ""), more + values


def _transactions(block: int | None, address: str | None) -> _Filter:
    where, values = _where({"block = ?": block, "(sender = ? OR recipient = ?)": address})
    return f"FROM transactions{where}", values


def _where(conditions: Mapping[str, object]) -> _Filter:
    """A WHERE clause of the conditions that have a value, and the value for each of its question marks."""
    given = {condition: value for condition, value in conditions.items() if value is not None}
    values = [value for condition, value in given.items() for _ in range(condition.count("?"))]
    return f" WHERE {' AND '.join(given)}" if given else "", values
