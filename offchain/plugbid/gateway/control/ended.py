"""The stays that have ended at one site, as the controller learns from them. They outlive a restart."""

import hashlib
from itertools import pairwise

import numpy as np

from plugbid.gateway.control.draw import SHORTEST_LOOK, Draw
from plugbid.gateway.metering import COARSEST_STEP_WH, energy_since_first
from plugbid.gateway.store import Lesson, Stay, Store, ToldBy
from plugbid.sites.forecast import DAY_SECONDS
from plugbid.sites.habits import Expected, expected
from plugbid.sites.history import DAYS_REMEMBERED, PastStays
from plugbid.sites.model import UNKNOWN, Site, Vehicles

ENOUGH_WH = 100
"""A car that lacks less than this has what it wanted, and is not started again."""

_SECONDS_REMEMBERED = DAYS_REMEMBERED * DAY_SECONDS
_COLUMNS = ("departure", "arrival", "driver", "stated_departure", *Lesson._fields)


def driver_of(stay: Stay) -> int:
    """Habits are learnt for each tag, since one owner may have many cars."""
    return int.from_bytes(hashlib.sha256((stay.tag or "").upper().encode()).digest()[:6])


class EndedStays:
    def __init__(self, site: int, store: Store, now: int) -> None:
        self._store, self._rows = store, list[tuple[int, ...]]()
        self._stays: PastStays | None = None
        with store.writing():
            for stay in store.ended_stays(site, now - _SECONDS_REMEMBERED):
                self.add(stay, None)

    def add(self, stay: Stay, draw: Draw | None) -> None:
        """`draw` is what was seen of the car, if this process watched it leave."""
        if (lesson := self._store.lesson(stay)) is None:
            lesson = _lesson(stay, energy_since_first(self._store.readings(stay), stay.rating_w), draw)
            self._store.save_lesson(stay, lesson)
        was_guessed = stay.told_by == ToldBy.VERSION_1 and not stay.wishes
        stated = UNKNOWN if was_guessed else stay.stated_departure
        self._rows.append((stay.departure or 0, stay.arrival, driver_of(stay), stated, *lesson))
        self._stays = None

    def at(self, now: int) -> PastStays:
        """Those that are still remembered."""
        if self._stays is None:
            self._rows = sorted(row for row in self._rows if row[0] > now - _SECONDS_REMEMBERED)
            table = np.array(self._rows, dtype=np.int64).reshape(-1, len(_COLUMNS))
            self._stays = PastStays.of(**dict(zip(_COLUMNS, table.T, strict=True)))
        return self._stays.between(now - _SECONDS_REMEMBERED, np.iinfo(np.int64).max)

    def usual(self, site: Site, stay: Stay, now: int) -> Expected:
        """What was to be expected of this stay when it began, by the stays that had ended then."""
        silent = {"stated_departure": UNKNOWN, "requested_wh": UNKNOWN, "max_charge_w": stay.power_w}
        vehicle = Vehicles.of(arrival=[stay.arrival], driver=driver_of(stay), **silent)
        (learnt,) = expected(site, vehicle, self.at(now).between(0, stay.arrival), stay.arrival)
        return learnt or Expected(stay.leaves_about, stay.believed_wh, own_stays=0)


def _lesson(stay: Stay, energy: list[tuple[int, int]], draw: Draw | None) -> Lesson:
    """`energy` has each reading's time, and the Wh until then."""
    energy_wh = energy[-1][1] if energy else 0
    has_reached = stay.wanted_wh != UNKNOWN and energy_wh > stay.wanted_wh - ENOUGH_WH and not stay.charge_now
    if stay.told_by == ToldBy.VERSION_1 and not stay.wishes:
        # Its limit was a guess. A car that reached it was cut off, and one that had the time and took less was full.
        was_full = not has_reached and (stay.departure or 0) >= stay.stated_departure
    else:
        was_full = has_reached or bool(draw and draw.is_full)
    power_w = min(max(_most_w(stay, energy), draw.fastest_w if draw else 0), stay.power_w)
    return Lesson(energy_wh, max(round(power_w), 1), was_full, round(draw.slow_seconds) if draw else 0)


def _most_w(stay: Stay, energy: list[tuple[int, int]]) -> float:
    """The most that the car drew for some minutes. If the readings are too few or too coarse, its full power."""
    spaced = energy[:1]
    for reading in energy:
        if reading[0] >= spaced[-1][0] + SHORTEST_LOOK:
            spaced.append(reading)
    steps = [(wh - earlier_wh, at - since) for (since, earlier_wh), (at, wh) in pairwise(spaced) if wh > earlier_wh]
    if len(steps) < 3 or not any(wh % COARSEST_STEP_WH for wh, _ in steps[1:]):
        return stay.power_w
    return max(3600 * wh / seconds for wh, seconds in steps)
