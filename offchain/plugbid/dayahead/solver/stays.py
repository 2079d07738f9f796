"""Bids as the compiled loops read them, and the loops that end in whole Wh."""

from typing import NamedTuple

import numpy as np
from numba import njit

from plugbid.day import SLOT_SECONDS
from plugbid.dayahead.model import LONGEST_STAY_SECONDS, MAX_QUANTITY, Fleet, Profiles
from plugbid.pools import blocks, in_parallel
from plugbid.units import BASIS_POINTS, Floats, Ints

_MOST_DISCHARGE_W = MAX_QUANTITY * 3600 // LONGEST_STAY_SECONDS
"""699 kW. Any more could add up to a discharge that the contract refuses, and so let one bid fail the day."""
_STAGGERING_PASSES = 3


class Stays(NamedTuple):
    """A fleet's columns, with times in seconds after the day's start.

    Numba's cache on disk refers to this class by name, so a cache from before a rename would fail to load.
    """

    arrival: Ints
    ready_by: Ints
    capacity_wh: Ints
    initial_wh: Ints
    target_wh: Ints
    floor_wh: Ints
    max_charge_w: Ints
    max_discharge_w: Ints
    efficiency_bps: Ints

    @property
    def first_slot(self) -> Ints:
        return self.arrival // SLOT_SECONDS

    @property
    def width(self) -> int:
        """The most slots that any stay touches."""
        return int(((self.ready_by - 1) // SLOT_SECONDS + 1 - self.first_slot).max(initial=1))

    def take(self, which: Ints | slice) -> "Stays":
        return Stays(*(column[which] for column in self))


def stays_of(fleet: Fleet, day_start: int) -> Stays:
    """A vehicle that could never discharge and still end at its target counts as having a one-way charger."""
    two_way = (fleet.target_wh >= fleet.floor_wh) & (fleet.floor_wh < fleet.capacity_wh)
    stays = Stays(
        fleet.arrival - day_start,
        fleet.ready_by - day_start,
        fleet.capacity_wh,
        fleet.initial_wh,
        fleet.target_wh,
        fleet.floor_wh,
        fleet.max_charge_w,
        np.minimum(fleet.max_discharge_w, _MOST_DISCHARGE_W) * two_way,
        fleet.efficiency_bps,
    )
    return Stays(*(np.array(column, dtype=np.int64) for column in stays))


def fill_cheapest(stays: Stays, price_by_slot: Ints) -> Profiles:
    """Charge at full power in the cheapest slots, and of equal ones in the earliest, until the target is reached."""
    profiles = np.zeros((len(stays.arrival), stays.width), dtype=np.int32)
    slots = np.argsort(price_by_slot, kind="stable")
    in_parallel(lambda block: _fill(stays.take(block), slots, profiles[block]), blocks(len(profiles)))
    return profiles


def whole_wh(stays: Stays, metered: Floats) -> Profiles:
    """The whole Wh that follow each battery's path most closely and keep the contract's rules exactly."""
    profiles = np.zeros(metered.shape, dtype=np.int32)
    in_parallel(lambda block: _round(stays.take(block), metered[block], profiles[block]), blocks(len(profiles)))
    return profiles


def staggered(stays: Stays, profiles: Profiles, price_by_slot: Ints, load_slots: Ints, load_wh: Floats) -> Profiles:
    """Let vehicles take turns within each stretch of one price, which flattens `load_wh`, the load under `profiles`.

    Each keeps its energy in the stretch and still charges at full power, so the cost is the same to the last digit.
    Each block of vehicles flattens an equal share of the load.
    """
    profiles, parts = profiles.copy(), blocks(len(profiles))

    def in_block(block: slice) -> None:
        share_wh = load_wh / len(parts)
        for _ in range(_STAGGERING_PASSES):
            _take_turns(stays.take(block), profiles[block], price_by_slot, load_slots, share_wh)

    in_parallel(in_block, parts)
    return profiles


@njit(cache=True)
def span(stays: Stays, vehicle: int) -> tuple[int, int]:
    """A stay's first slot, and how many slots it touches."""
    first = stays.arrival[vehicle] // SLOT_SECONDS
    return first, (stays.ready_by[vehicle] - 1) // SLOT_SECONDS + 1 - first


@njit(cache=True)
def most_wh(watts: int, arrival: int, ready_by: int, slot: int) -> int:
    """The whole Wh that a charger moves in the part of a slot that lies inside the stay."""
    return watts * (min(ready_by, (slot + 1) * SLOT_SECONDS) - max(arrival, slot * SLOT_SECONDS)) // 3600


@njit(cache=True, nogil=True)
def _fill(stays: Stays, slots: Ints, profiles: Profiles) -> None:
    for i in range(len(profiles)):
        first, count = span(stays, i)
        wanted = (stays.target_wh[i] - stays.initial_wh[i]) * BASIS_POINTS // stays.efficiency_bps[i]
        for slot in slots:
            if wanted <= 0:
                break
            if first <= slot < first + count:
                wh = min(wanted, most_wh(stays.max_charge_w[i], stays.arrival[i], stays.ready_by[i], slot))
                profiles[i, slot - first] = wh
                wanted -= wh


@njit(cache=True, nogil=True)
def _round(stays: Stays, metered: Floats, profiles: Profiles) -> None:
    """Charge is counted in units of 1 / (10,000 × efficiency_bps) Wh, in which every step is a whole number."""
    for i in range(len(profiles)):
        first, count = span(stays, i)
        arrival, ready_by, bps = stays.arrival[i], stays.ready_by[i], stays.efficiency_bps[i]
        one_wh, step_in, step_out = BASIS_POINTS * bps, bps * bps, BASIS_POINTS * BASIS_POINTS
        capacity, target, floor = stays.capacity_wh[i] * one_wh, stays.target_wh[i] * one_wh, stays.floor_wh[i] * one_wh
        level = stays.initial_wh[i] * one_wh
        path = float(level)
        for t in range(count):
            wh = 0
            path += metered[i, t] * (step_in if metered[i, t] > 0 else step_out)
            if metered[i, t] > 1e-3:
                most = min(most_wh(stays.max_charge_w[i], arrival, ready_by, first + t), (capacity - level) // step_in)
                wh = max(0, min(most, round((path - level) / step_in)))
            elif metered[i, t] < -1e-3:
                most = min(most_wh(stays.max_discharge_w[i], arrival, ready_by, first + t), (level - floor) // step_out)
                wh = -max(0, min(most, round((level - path) / step_out)))
            profiles[i, t] = wh
            level += wh * (step_in if wh > 0 else step_out)

        # Mend the end from the back. After the slot that is raised the battery only fills, and after the slot
        # that is lowered it only empties, so no level before the last can break a limit.
        for t in range(count - 1, -1, -1):
            if level > target - one_wh:
                break
            most = most_wh(stays.max_charge_w[i], arrival, ready_by, first + t)
            while level <= target - one_wh and profiles[i, t] < most:
                level += step_in if profiles[i, t] >= 0 else step_out
                profiles[i, t] += 1
        for t in range(count - 1, -1, -1):
            while (level >= target + step_in or level > capacity) and profiles[i, t] > 0:
                level -= step_in
                profiles[i, t] -= 1


@njit(cache=True, nogil=True)
def _take_turns(stays: Stays, profiles: Profiles, price: Ints, load_slots: Ints, load_wh: Floats) -> None:
    """A stretch with discharge is left alone. In any other the battery only fills, so no order can break a limit."""
    for i in range(len(profiles)):
        first, count = span(stays, i)
        start = first
        for end in range(first + 1, first + count + 1):
            if end < first + count and price[end] == price[start]:
                continue
            stretch = profiles[i, start - first : end - first]
            if stretch.min() >= 0 and stretch.max() > 0:
                _refill(stays, i, start, stretch, load_slots[start:end], load_wh)
            start = end


@njit(cache=True)
def _refill(stays: Stays, i: int, start: int, stretch: Profiles, load_slots: Ints, load_wh: Floats) -> None:
    """Move a stretch's energy into the slots where the others' load is lowest, and of equal ones the earliest."""
    left = 0
    for t in range(len(stretch)):
        left += stretch[t]
        load_wh[load_slots[t]] -= stretch[t]
        stretch[t] = 0
    is_free = np.ones(len(stretch), dtype=np.bool_)
    while left:
        t = -1
        for other in range(len(stretch)):
            if is_free[other] and (t < 0 or load_wh[load_slots[other]] < load_wh[load_slots[t]]):
                t = other
        stretch[t] = min(left, most_wh(stays.max_charge_w[i], stays.arrival[i], stays.ready_by[i], start + t))
        left -= stretch[t]
        load_wh[load_slots[t]] += stretch[t]
        is_free[t] = False
