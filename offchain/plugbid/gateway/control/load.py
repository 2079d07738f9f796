"""A site's load in each slot, as the controller's history has it. All of it is read again after a restart."""

from collections.abc import Iterable, Sequence

import numpy as np

from plugbid.day import SLOT_SECONDS
from plugbid.gateway import loads
from plugbid.gateway.config import MeterConfig
from plugbid.gateway.control.connector import Visit
from plugbid.gateway.store import SlotLoad, Store
from plugbid.sites.forecast import SLOTS_IN_24_HOURS
from plugbid.sites.history import History
from plugbid.sites.model import JOULES_PER_WH, Site
from plugbid.units import Floats

_SLOTS_KEPT = 35 * SLOTS_IN_24_HOURS
"""A calendar month, and a little more."""
_SAVE_SECONDS = 60


class PastLoad:
    """The chargers' energy and the meter's mean in each slot, of which the last is the current one."""

    def __init__(self, site: Site, meter: MeterConfig | None, number: int, store: Store, now: int) -> None:
        self._meter, self._number, self._store = meter, number, store
        self._is_needed = bool(meter or site.peak.price)
        self._first_slot, end = now // SLOT_SECONDS + 1 - _SLOTS_KEPT, now // SLOT_SECONDS + 1
        self._columns = np.zeros((3, _SLOTS_KEPT if self._is_needed else 0))
        self._chargers_joules, self._metered_w, self._has_chargers = self._columns
        self._metered_w[:] = np.nan
        self._reading: tuple[int, float] | None = None
        self._unsaved, self._saved_at = store.loads(number, end - 1, end), now
        if self._is_needed:
            self._chargers_joules += loads.chargers_joules(store, number, self._first_slot, end)
        if meter:
            self._keep(store.loads(number, self._first_slot, end))

    def read_charger(self, visit: Visit, energy: Sequence[tuple[int, int]], now: int) -> None:
        """Take a stay's times and Wh so far, before its `draw` has seen the new ones."""
        newer = [visit.draw.metered, *(each for each in energy if each[0] > visit.draw.metered[0])]
        if self._is_needed:
            self._move_to(now)
            loads.spread([(min(at, now), wh) for at, wh in newer], self._chargers_joules, self._first_slot)
        if len(energy) > 1:
            slot_start = newer[-1][0] - newer[-1][0] % SLOT_SECONDS
            times, wh = zip(*energy, strict=True)
            visit.slot_began_wh = round(np.interp(slot_start, times, wh))

    def read_meter(self, power_w: float, now: int) -> None:
        """A reading stands until the next, or until the meter counts as silent."""
        assert self._meter
        self._move_to(now)
        at, held_w = self._reading or (now, 0)
        self._reading, until = (now, power_w), min(now, at + self._meter.silent_seconds)
        while at < until:
            slot = at // SLOT_SECONDS
            seconds, before = min(until, (slot + 1) * SLOT_SECONDS) - at, self._unsaved.get(slot, SlotLoad(0, 0, False))
            joules = before.joules + round(held_w * seconds)
            self._unsaved[slot] = SlotLoad(joules, before.seconds + seconds, self._meter.measures == "site")
            at += seconds
        self._keep(self._unsaved)
        if now // _SAVE_SECONDS != self._saved_at // _SAVE_SECONDS:
            with self._store.writing():
                for slot, load in self._unsaved.items():
                    self._store.save_load(self._number, slot, load)
            self._saved_at = now
            self._unsaved = {slot: load for slot, load in self._unsaved.items() if slot == now // SLOT_SECONDS}

    def history(self, visits: Iterable[Visit], building_w: int | None, now: int) -> History:
        """With the building's present load, and what these cars should have drawn since their last readings."""
        if not self._is_needed:
            return History()
        self._move_to(now)
        chargers_joules = self._chargers_joules.copy()
        for visit in visits:
            since = max(visit.draw.metered[0], self._first_slot * SLOT_SECONDS)
            edges = [since, *range(since - since % -SLOT_SECONDS, now, SLOT_SECONDS), max(now, since)]
            loads.spread([(at, visit.draw.energy_wh(at)) for at in edges], chargers_joules, self._first_slot)
        load_w = self._metered_w - self._has_chargers * chargers_joules / SLOT_SECONDS
        load_w[-1] = np.nan if building_w is None else building_w
        if building_w is not None and not np.isnan(self._metered_w[-1]):
            # The controller counts the present load for the whole slot. This makes up the slot's true energy so far.
            chargers_joules[-1] *= not self._has_chargers[-1]
            chargers_joules[-1] += (self._metered_w[-1] - building_w) * (now % SLOT_SECONDS)
        heard = np.flatnonzero(~np.isnan(load_w))
        first = int(heard[0]) if len(heard) else 0
        return History(
            first_slot=self._first_slot + first,
            building_w=np.rint(_filled(load_w[first:]) if len(heard) else []).astype(np.int64),
            chargers_joules=np.rint(chargers_joules[first:]).astype(np.int64),
        )

    def _keep(self, by_slot: dict[int, SlotLoad]) -> None:
        for slot, load in by_slot.items():
            if 0 <= (place := slot - self._first_slot) < _SLOTS_KEPT:
                is_usable = load.is_whole or place == _SLOTS_KEPT - 1
                self._metered_w[place] = load.mean_w if is_usable else np.nan
                self._has_chargers[place] = load.has_chargers

    def _move_to(self, now: int) -> None:
        if (passed := now // SLOT_SECONDS + 1 - _SLOTS_KEPT - self._first_slot) > 0:
            self._first_slot += passed
            self._columns[:] = np.roll(self._columns, -passed, axis=1)
            self._columns[:, -passed:] = np.array([[0], [np.nan], [0]])


def joules_in_slot(visit: Visit, now: int) -> int:
    """What a car has drawn since the current slot began."""
    start, draw = now - now % SLOT_SECONDS, visit.draw
    began_wh = draw.energy_wh(start) if draw.metered[0] <= start else visit.slot_began_wh
    return max(draw.energy_wh(now) - began_wh, 0) * JOULES_PER_WH


def _filled(load_w: Floats) -> Floats:
    """A slot in which the meter was silent gets the load of a day before, or failing that of a slot before."""
    day = SLOTS_IN_24_HOURS
    for place in np.flatnonzero(np.isnan(load_w)).tolist():
        load_w[place] = load_w[place - (day if place >= day else 1)]
    return load_w
