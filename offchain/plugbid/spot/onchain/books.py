"""A fleet as a ledger holds it, for the audit and the explorer."""

import datetime as dt
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from plugbid.chain.contract import AnyEvent
from plugbid.chain.days import column
from plugbid.day import SLOT_SECONDS, zone_named
from plugbid.errors import InputError
from plugbid.ledger.books import Book
from plugbid.ledger.store import Ledger
from plugbid.spot.onchain import abi, structs
from plugbid.spot.onchain.history import FleetHistory
from plugbid.spot.onchain.structs import NO_LIMIT, MandateId
from plugbid.spot.options import NAME
from plugbid.units import Ints

_SLOTS_PER_HOUR = 3600 // SLOT_SECONDS
_LAST_MOMENT = 253_402_000_000
"""Late in the year 9999. A time on the chain can pass it, and Python's cannot."""


@dataclass(frozen=True, eq=False)
class SiteLoad:
    """What a site's chargers drew in the slots in which a stay was there, beside its published limits."""

    site: int
    stays: int
    slots: Ints
    power_w: Ints
    local_w: Ints
    """The part of it that never crossed the site's meter."""
    import_limit_w: Ints
    export_limit_w: Ints

    @property
    def excess_w(self) -> Ints:
        metered_w = self.power_w - self.local_w
        return np.asarray(np.abs(metered_w - metered_w.clip(-self.export_limit_w, self.import_limit_w)))


class LedgerFleet(Book, FleetHistory):
    def __init__(self, ledger: Ledger, fleet_id: int) -> None:
        super().__init__(ledger, NAME, fleet_id)

    @property
    def version(self) -> int:
        return self.ledger.deployment.artifact(NAME).version

    @property
    def stage(self) -> str:
        """A fleet is open, then closed, and settled once no reserve is left against which a stay could be billed."""
        if not self.count(abi.FleetClosed):
            return "open"
        return "settled" if self.count(abi.ReserveReleased) == self.count(abi.MandateEnrolled) else "closed"

    @cached_property
    def zone(self) -> dt.tzinfo:
        """The contract takes any text as a time zone."""
        with suppress(InputError):
            return zone_named(self.opening["timezone"])
        return dt.UTC

    def local(self, moment: int) -> dt.datetime:
        return dt.datetime.fromtimestamp(min(moment, _LAST_MOMENT), self.zone)

    def time_of(self, event: AnyEvent) -> int:
        block = self.ledger.block(event.block, transactions=False)
        assert block is not None
        return block.timestamp

    def label_of(self, kind: str, number: int) -> str:
        """The off-chain name of a site or a stay, or else its number in words."""
        names = self._labels.get(kind, [])
        return names[number] if number < len(names) else f"{kind} {number}"

    def ends(self, owner: str | None = None) -> dict[MandateId, int]:
        """When each mandate stops covering new stays, by expiry, revocation or the fleet's closing."""
        closed = [self.time_of(event) for event in self.events(abi.FleetClosed)]
        ends = {key: min([mandate["validUntil"], *closed]) for key, mandate in self.mandates(owner).items()}
        for event in self.events(abi.MandateRevoked, owner):
            if (key := structs.id_of(event.args)) in ends:
                ends[key] = min(ends[key], self.time_of(event))
        return ends

    def site_loads(self, stays: Sequence[abi.Stay]) -> Iterator[SiteLoad]:
        """A limit holds from when it was published. A site's first also holds for the past before the fleet opened."""
        published: dict[int, list[tuple[int, int, int]]] = {}
        for event in self.events(abi.SiteLimitSet):
            limit = self.time_of(event), event.args["importLimitW"], event.args["exportLimitW"]
            published.setdefault(event.args["site"], []).append(limit)
        at_site: dict[int, list[abi.Stay]] = {}
        for stay in stays:
            at_site.setdefault(stay["site"], []).append(stay)

        opened_at = self.time_of(self.opened)
        for site, own in sorted(at_site.items()):
            energy = structs.energy_of(own)
            slots, places = np.unique(energy.slot, return_inverse=True)
            power_w, local_w = (
                np.bincount(places, wh).astype(np.int64) * _SLOTS_PER_HOUR
                for wh in (energy.wh, structs.local_wh_of(own))
            )
            limits = [(opened_at, NO_LIMIT, NO_LIMIT), *published.get(site, [])]
            since, import_w, export_w = (column(list(each)) for each in zip(*limits, strict=True))
            held = np.searchsorted(since, slots * SLOT_SECONDS, side="right") - 1
            held[held < 0] = min(1, len(limits) - 1)
            yield SiteLoad(site, len(own), slots, power_w, local_w, import_w[held], export_w[held])

    @cached_property
    def _labels(self) -> dict[str, list[str]]:
        return self.ledger.labels_in(self.market, self.id)
