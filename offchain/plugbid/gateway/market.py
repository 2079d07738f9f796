"""What the gateway and the workers need of a fleet on the chain, kept in memory so that no charger waits for a node."""

import threading
import time
from collections.abc import Iterator
from functools import partial

import numpy as np
from eth_hash.auto import keccak

from plugbid.chain.contract import Args
from plugbid.chain.nodes.node import Block
from plugbid.day import SLOT_SECONDS
from plugbid.live.deployment import LiveDeployment
from plugbid.live.log import log
from plugbid.sites.model import Prices
from plugbid.spot.onchain import abi
from plugbid.spot.onchain.books import LedgerFleet
from plugbid.spot.onchain.fleet import Fleet
from plugbid.spot.onchain.history import FleetHistory
from plugbid.spot.onchain.structs import STILL_OPEN, MandateId

_PAST_SLOTS = 7 * 24 * 3600 // SLOT_SECONDS
"""The planner forecasts from the prices of past days."""
_REORGANISED_BLOCKS = 64


def fleet_key(name: str) -> bytes:
    """What the dispatcher opens a fleet under, so that no restart opens it twice."""
    return keccak(f"plugbid spot fleet {name}".encode())


def opened_fleet(live: LiveDeployment, name: str, poll: float) -> Fleet:
    """Waits until the dispatcher has opened it."""
    find = partial(Fleet.find, live.node, live.deployment, fleet_key(name))
    if find() is None:
        log.info("Waiting for `plugbid worker dispatcher --market spot` to open the fleet %r.", name)
    while (fleet := find()) is None:
        time.sleep(poll)
    return fleet


def identity_of(fleet: Fleet) -> str:
    """Tells a fleet from any other, and from one of the same number on a devnet that has been reset."""
    return _identity(fleet, fleet.node.chain_id)


def identity_in(fleet: LedgerFleet) -> str:
    """The same, of a fleet in a ledger."""
    return _identity(fleet, fleet.ledger.deployment.chain_id)


def _identity(fleet: FleetHistory, chain_id: int) -> str:
    return f"fleet {fleet.id} on chain {chain_id}, opened by {fleet.opened.transaction}"


class MarketView:
    """`refresh` may run in one thread while another reads."""

    def __init__(self, fleet: Fleet) -> None:
        self.fleet = fleet
        self.closed_at = STILL_OPEN
        self.rollbacks = 0
        """How often a block that it had read has left the chain."""
        self._read_to: Block | None = None
        self._refreshing = threading.Lock()
        self._posted: dict[int, tuple[int, int]] = {}
        self._prices: tuple[tuple[int, int, int], Prices] | None = None
        self._mandates: dict[str, dict[int, abi.Mandate]] = {}

    def refresh(self) -> bool:
        """Read the new blocks and the last few again, or after a rollback all. Returns whether prices have changed."""
        with self._refreshing:
            node, last, known = self.fleet.node, self._read_to, len(self._posted)
            head = node.block(node.head(), transactions=False)
            if head is None or (last and head.hash == last.hash):
                return False
            if last and node.stands(last):
                self._read(min(last.number + 1, head.number - _REORGANISED_BLOCKS), head, afresh=False)
                return len(self._posted) > known
            self._read(0, head, afresh=True)
            if last:
                log.warning("The chain was rolled back, so the fleet's history was read again.")
                self.rollbacks += 1
            return True

    def mandate(self, owner: str, moment: int, nonce: int | None = None) -> abi.Mandate | None:
        """The owner's newest mandate that covers a stay which begins then, or the one with that nonce if it does."""
        fitting = (each for each in reversed(self._mandates.get(owner, {}).values()) if nonce in (None, each["nonce"]))
        return next((m for m in fitting if m["validFrom"] <= moment < min(m["validUntil"], self.closed_at)), None)

    def ended_before(self, moment: int) -> list[MandateId]:
        """The mandates that have ended and still hold a reserve."""
        mandates = (mandate for by_nonce in self._mandates.values() for mandate in by_nonce.values())
        return [(m["owner"], m["nonce"]) for m in mandates if min(m["validUntil"], self.closed_at) < moment]

    def is_priced(self, slot: int) -> bool:
        return slot in self._posted

    def prices(self, slot: int) -> Prices:
        """The unbroken run of posted prices around a slot. If it has none they are flat, so cars charge at once."""
        key, posted = (slot, self.rollbacks, len(self._posted)), self._posted
        if not self._prices or self._prices[0] != key:
            first = end = slot
            while end in posted:
                end += 1
            while end > slot and first - 1 in posted and slot - first < _PAST_SLOTS:
                first -= 1
            pairs = [posted[each] for each in range(first, end)] or [(0, 0)]
            self._prices = key, Prices(first, *np.array(pairs, dtype=np.int64).T.copy())
        return self._prices[1]

    def _read(self, first: int, head: Block, *, afresh: bool) -> None:
        fleet, first = self.fleet, max(first, self.fleet.opened.block)
        prices, mandates = ({}, {}) if afresh else (self._posted, self._mandates)

        if afresh and fleet.version > 1:  # the slot in which a fleet opens has the price that the opening gives
            opening, slot = fleet.opening, fleet.state()["openedAt"] // SLOT_SECONDS
            prices[slot] = opening["standingImportPrice"], opening["standingExportPrice"]

        def events(kind: type[Args]) -> Iterator[Args]:
            return (event.args for event in fleet.contract.events(kind, first, head.number, fleet.id))

        for posted in events(abi.PricesPosted):
            pairs = zip(posted["importPrices"], posted["exportPrices"], strict=True)
            prices.update(dict(enumerate(pairs, posted["firstSlot"])))
        changed: dict[str, dict[int, abi.Mandate]] = {}

        def mandates_of(owner: str) -> dict[int, abi.Mandate]:
            return changed.setdefault(owner, dict(mandates.get(owner, {})))

        for enrolled in events(abi.MandateEnrolled):
            mandates_of(enrolled["owner"])[enrolled["mandate"]["nonce"]] = enrolled["mandate"]
        for revoked in events(abi.MandateRevoked):
            if mandate := mandates_of(revoked["owner"]).get(revoked["nonce"]):
                ends = fleet.enrolment(revoked["owner"], revoked["nonce"])["validUntil"]
                mandates_of(revoked["owner"])[revoked["nonce"]] = {**mandate, "validUntil": ends}
        for released in events(abi.ReserveReleased):
            mandates_of(released["owner"]).pop(released["nonce"], None)
        self._posted, self._mandates = prices, mandates | changed
        self.closed_at, self._read_to = fleet.state()["closedAt"], head
