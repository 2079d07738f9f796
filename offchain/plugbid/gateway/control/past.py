"""What the gateway has seen at one site, kept as the controller's history."""

import datetime as dt
from collections.abc import Iterable

import numpy as np

from plugbid.day import SLOT_SECONDS, zone_named
from plugbid.gateway.control.connector import Visit
from plugbid.gateway.metering import energy_since_first
from plugbid.gateway.store import Stay, Store
from plugbid.sites.forecast import DAY_SECONDS, SLOTS_IN_24_HOURS
from plugbid.sites.history import DAYS_REMEMBERED, History, PastStays
from plugbid.sites.model import JOULES_PER_WH, Site
from plugbid.sites.peaks import Calendar, billed_w
from plugbid.units import Ints

_SLOTS_KEPT = 35 * SLOTS_IN_24_HOURS
"""A calendar month, and a little more."""


class SitePast:
    """The ended stays and the month's peak outlive a restart. The load in each slot is counted from the start."""

    def __init__(self, site: Site, number: int, store: Store, now: int) -> None:
        self._site, self._number, self._store = site, number, store
        self._ended = [self._row(stay) for stay in store.ended_stays(number, now - DAYS_REMEMBERED * DAY_SECONDS)]
        self._stays: PastStays | None = None
        self._first_slot = self._slot = now // SLOT_SECONDS
        self._chargers_joules, self._building_w = [0], list[int]()
        self._counted_at = now

    def add_stay(self, stay: Stay) -> None:
        self._ended.append(self._row(stay))
        self._stays = None

    def count(self, visits: Iterable[Visit], now: int) -> None:
        """Add what these cars have drawn since they were last counted. That is done at least once in each slot."""
        joules = 0
        for visit in visits:
            energy_wh = visit.draw.energy_wh(now)
            drawn = (energy_wh - visit.counted_wh) * JOULES_PER_WH
            same_slot = self._counted_at // SLOT_SECONDS == now // SLOT_SECONDS
            visit.counted_wh, visit.joules_in_slot = energy_wh, (visit.joules_in_slot + drawn) * same_slot
            joules += drawn
        self._chargers_joules[-1] += joules
        self._counted_at = now
        self._move_to(now)

    def read_building(self, power_w: int, now: int) -> None:
        """The building's load without the chargers. The last reading in a slot stands for the slot."""
        slots = now // SLOT_SECONDS - self._first_slot
        earlier = self._building_w[:slots]
        self._building_w = earlier + (earlier[-1:] or [power_w]) * (slots - len(earlier)) + [power_w]

    def history(self, now: int, unsteered_w: Ints) -> History:
        if self._stays is None:
            self._ended = sorted(row for row in self._ended if row[0] > now - DAYS_REMEMBERED * DAY_SECONDS)
            departure, arrival, energy_wh, power_w = np.array(self._ended, dtype=np.int64).reshape(-1, 4).T.copy()
            self._stays = PastStays(arrival=arrival, departure=departure, energy_wh=energy_wh, power_w=power_w)
        return History(
            stays=self._stays,
            first_slot=self._first_slot,
            building_w=np.array(self._building_w, dtype=np.int64),
            chargers_joules=np.array(self._chargers_joules if self._site.peak.price else [], dtype=np.int64),
            peak_w=self._store.peak_w(self._number, self._month(now)) if self._site.peak.price else 0,
            unsteered_w=unsteered_w,
        )

    def _move_to(self, now: int) -> None:
        """Begin the slots up to the current one."""
        if (passed := now // SLOT_SECONDS - self._slot) <= 0:
            return
        if self._site.peak.price:
            self._save_peak()
        self._slot += passed
        self._chargers_joules += [0] * passed
        if self._building_w and len(self._building_w) < len(self._chargers_joules):
            self.read_building(self._building_w[-1], now)
        if (old := len(self._chargers_joules) - _SLOTS_KEPT) > 0:
            self._first_slot += old
            del self._chargers_joules[:old], self._building_w[:old]

    def _save_peak(self) -> None:
        site, moment = self._site, self._slot * SLOT_SECONDS
        calendar = Calendar.covering(site.timezone, site.peak.minutes, moment, moment)
        joules = calendar.by_interval(self._first_slot, np.array(self._chargers_joules))
        joules += calendar.by_interval(self._first_slot, np.array(self._building_w)) * SLOT_SECONDS
        peak_w, month = round(billed_w(site.peak, calendar.day_peaks_w(joules))), self._month(moment)
        if peak_w > self._store.peak_w(self._number, month):
            self._store.save_peak(self._number, month, peak_w)

    def _month(self, moment: int) -> str:
        return f"{dt.datetime.fromtimestamp(moment, zone_named(self._site.timezone)):%Y-%m}"

    def _row(self, stay: Stay) -> tuple[int, int, int, int]:
        energy = energy_since_first(self._store.readings(stay), stay.rating_w)
        return stay.departure or 0, stay.arrival, energy[-1][1] if energy else 0, max(stay.power_w, 1)
