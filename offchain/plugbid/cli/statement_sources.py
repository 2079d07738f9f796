"""Where `plugbid statement` reads: a run's ledger, or a node. Both answer the same questions."""

from contextlib import ExitStack
from functools import cache, partial
from pathlib import Path

from plugbid.chain.contract import AnyEvent, is_event
from plugbid.chain.days import BidPlaced
from plugbid.cli.explore import connect, follow
from plugbid.ledger.store import Ledger
from plugbid.spot.onchain.books import LedgerFleet
from plugbid.spot.onchain.history import FleetHistory
from plugbid.spot.onchain.one_driver import own_fleets
from plugbid.spot.options import NAME
from plugbid.web.parameters import snapshot
from plugbid.web.sources import Source, index_of


class FromRun:
    def __init__(self, stack: ExitStack, run: Source) -> None:
        self._ledger = stack.enter_context(Ledger.open(run.ledger))
        self.names = self._ledger.names()
        """By address."""

    def knows(self, address: str) -> bool:
        return bool(self._ledger.count_events(account=address))

    def ledger_with_days(self, owner: str, market: str | None) -> Ledger | None:
        """A ledger that holds the owner's days in that market or in any, or None if it is known that there are none."""
        return self._ledger

    def fleets_of(self, owner: str) -> list[FleetHistory]:
        ledger = self._ledger
        return [LedgerFleet(ledger, each[1]) for each in ledger.fleets() if ledger.count_events(*each, account=owner)]

    def stay_ids(self, fleet: int) -> list[str]:
        return self._ledger.labels_in(NAME, fleet).get("stay", [])


class FromNode:
    """The node picks out the owner's events. Only the statement of a day needs more, and then the chain is indexed."""

    def __init__(self, stack: ExitStack, url: str, deployments: Path, run: Source | None) -> None:
        self._node, deployment, self.names = connect(url, deployments, run)
        self._run = FromRun(stack, run) if run else None
        self._stack, self._deployment, self._head = stack, deployment(), self._node.head()
        self._follow, self._events_of = partial(follow, stack, url, deployments, run), cache(self._read_events_of)
        if (index := index_of(self._deployment)).exists():  # it remembers the names that earlier runs lent it
            with Ledger.open(index) as ledger:
                self.names = ledger.names() | self.names

    def knows(self, address: str) -> bool:
        vault, first = self._deployment.addresses["vault"], self._deployment.first_block
        in_vault = self._node.logs([vault], first, self._head, [None, _topic(address)])
        return bool(self._events_of(address)) or any(in_vault)

    def ledger_with_days(self, owner: str, market: str | None) -> Ledger | None:
        if any(is_event(event, BidPlaced) and market in (None, event.contract) for event in self._events_of(owner)):
            return self._stack.enter_context(snapshot(self._follow()))
        return None

    def fleets_of(self, owner: str) -> list[FleetHistory]:
        return [*own_fleets(self._node, self._deployment, owner, self._events_of(owner))]

    def stay_ids(self, fleet: int) -> list[str]:
        return self._run.stay_ids(fleet) if self._run else []

    def _read_events_of(self, owner: str) -> list[AnyEvent]:
        """In every market, an event's first indexed argument is its book and the second its owner."""
        deployment = self._deployment
        markets = {deployment.addresses[name]: deployment.contract(self._node, name) for name in deployment.markets}
        logs = self._node.logs(list(markets), deployment.first_block, self._head, [None, None, _topic(owner)])
        return [event for log in logs if (event := markets[log.address].decode(log))]


def _topic(address: str) -> bytes:
    return int(address, 16).to_bytes(32)
