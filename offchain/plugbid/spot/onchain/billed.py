"""A fleet's billed stays as columns. They are read from the ledger once, so that a year's pages stay quick."""

import datetime as dt
import threading
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from plugbid.chain.contract import Event
from plugbid.day import SLOT_SECONDS
from plugbid.ledger.database import Damaged
from plugbid.ledger.records import Window
from plugbid.spot.onchain import abi, structs
from plugbid.spot.onchain.books import LedgerFleet
from plugbid.units import Bools, Ints

Texts = NDArray[np.object_]

_SLOTS_PER_HOUR = 3600 // SLOT_SECONDS
_EPOCH = dt.date(1970, 1, 1).toordinal()
_KEPT: dict[tuple[Path, int], tuple[str, "BilledStays"]] = {}
"""By ledger and fleet: the hash of the last block that was read, and the stays until then."""
_reading = threading.Lock()


@dataclass(frozen=True, eq=False)
class BilledStays:
    """A row for each stay. Money is in token units."""

    owner: Texts
    transaction: Texts
    number: NDArray[np.uint64]
    site: Ints
    arrival: Ints
    departure: Ints
    energy_wh: Ints
    plain_cost: Ints
    energy_cost: Ints
    local_cost: Ints
    wear: Ints
    profit_share: Ints
    total: Ints
    paid: Ints
    """The total, or less if that was over the reserve."""
    readings: Texts
    local: Texts
    """Both are packed, as the contract has them."""

    @classmethod
    def of(cls, events: Sequence[Event[abi.StayBilled]]) -> Self:
        stays, bills = [each.args["stay"] for each in events], [each.args["bill"] for each in events]

        def column(rows: Sequence[Any], key: str, kind: type = np.int64) -> Any:
            return np.array([each[key] for each in rows], dtype=kind)

        return cls(
            owner=column(stays, "owner", object),
            transaction=np.array([each.transaction for each in events], dtype=object),
            number=column(stays, "number", np.uint64),
            site=column(stays, "site"),
            arrival=column(stays, "arrival"),
            departure=column(stays, "departure"),
            energy_wh=column(bills, "energyWh"),
            plain_cost=column(bills, "plainCost"),
            energy_cost=column(bills, "energyCost"),
            local_cost=np.array(list(map(structs.local_cost_of, bills)), dtype=np.int64),
            wear=column(bills, "wear"),
            profit_share=column(bills, "profitShare"),
            total=column(bills, "total"),
            paid=column([each.args for each in events], "paid"),
            readings=column(stays, "readings", object),
            local=np.array([each.get("local", b"") for each in stays], dtype=object),
        )

    def __len__(self) -> int:
        return len(self.number)

    def __getitem__(self, rows: Bools | Ints | slice) -> Self:
        return type(self)(*(getattr(self, each.name)[rows] for each in fields(self)))

    def __add__(self, later: Self) -> Self:
        return type(self)(*(np.append(getattr(self, each.name), getattr(later, each.name)) for each in fields(self)))

    @property
    def fee(self) -> Ints:
        return self.total - (self.plain_cost - self.wear - self.profit_share)

    @property
    def saved(self) -> Ints:
        """As `structs.saving_of`."""
        return self.plain_cost - self.wear - self.total

    @property
    def uncollected(self) -> Ints:
        """What a bill was over its reserve. It is the operator's loss."""
        return self.total - self.paid

    @property
    def grid_cost(self) -> Ints:
        """What the operator pays the dispatcher."""
        return self.energy_cost - self.local_cost

    @property
    def local_wh(self) -> Ints:
        """The local part of each reading."""
        return structs.unpacked_local(self.local.tolist(), self.readings.tolist())

    def rows_by(self, column: Texts | Ints) -> dict[Any, Ints]:
        """The rows that have each value of a column."""
        rows: dict[Any, list[int]] = {}
        for row, value in enumerate(column.tolist()):
            rows.setdefault(value, []).append(row)
        return {value: np.array(own) for value, own in rows.items()}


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


def billed_stays(fleet: LedgerFleet) -> BilledStays:
    """In chain order. Only those that are new since the last call are read, or after a reorganisation all.

    Read the fleet from a snapshot. Otherwise a bill that is indexed meanwhile could outlast its block.
    """
    ledger, key = fleet.ledger, (fleet.ledger.path, fleet.id)
    with _reading:
        hash_, stays = _KEPT.get(key, ("", None))
        if stays is None or not ledger.block(hash_, transactions=False):
            stays = BilledStays.of([])
        if fleet.count(abi.StayBilled) > len(stays):
            events = ledger.events_of(abi.StayBilled, fleet.market, fleet.id, window=Window(offset=len(stays)))
            try:
                stays += BilledStays.of(list(events))
            except (KeyError, TypeError, ValueError, AttributeError, OverflowError):
                raise Damaged(f"A bill of fleet {fleet.id} in {ledger.path} cannot be read.") from None
        if head := ledger.head():
            _KEPT[key] = head.hash, stays
        return stays


def dates_of(fleet: LedgerFleet, stays: BilledStays) -> NDArray[np.datetime64]:
    """The local date of each arrival."""
    slots, places = np.unique(stays.arrival // SLOT_SECONDS, return_inverse=True)
    days = [fleet.local(slot * SLOT_SECONDS).toordinal() - _EPOCH for slot in slots.tolist()]
    return np.array(days, dtype="datetime64[D]")[places]


def months_of(fleet: LedgerFleet, stays: BilledStays) -> list[str]:
    """Those in which some of the stays began, as YYYY-MM, the oldest first."""
    return list(map(str, np.unique(dates_of(fleet, stays).astype("datetime64[M]"))))


def site_loads(fleet: LedgerFleet, stays: BilledStays) -> Iterator[SiteLoad]:
    """A limit holds from when it was published. A site's first also holds for the past before the fleet opened."""
    published: dict[int, list[tuple[int, int, int]]] = {}
    for event in fleet.events(abi.SiteLimitSet):
        limit = fleet.time_of(event), event.args["importLimitW"], event.args["exportLimitW"]
        published.setdefault(event.args["site"], []).append(limit)
    opened_at = fleet.time_of(fleet.opened)
    for site, rows in sorted(stays.rows_by(stays.site).items()):
        own = stays[rows]
        energy = structs.unpacked(own.readings.tolist(), own.arrival)
        first = int(energy.first_slot.min())
        places = energy.slot - first
        used = np.flatnonzero(np.bincount(places))
        power_w = np.bincount(places, energy.wh)[used].astype(np.int64) * _SLOTS_PER_HOUR
        local_w = np.zeros_like(power_w)
        if any(own.local):
            local_w = np.bincount(places, own.local_wh)[used].astype(np.int64) * _SLOTS_PER_HOUR
        limits = [(opened_at, structs.NO_LIMIT, structs.NO_LIMIT), *published.get(site, [])]
        since, import_w, export_w = np.array(limits).T
        held = np.searchsorted(since, (first + used) * SLOT_SECONDS, side="right") - 1
        held[held < 0] = min(1, len(limits) - 1)
        yield SiteLoad(site, len(own), first + used, power_w, local_w, import_w[held], export_w[held])
