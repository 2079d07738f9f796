"""What the rest of a stay is worth, from every period and level of charge, and who gets each period's room."""

from typing import NamedTuple

import numpy as np
from numba import njit

from plugbid.sites.solver.chances import LEVELS
from plugbid.sites.solver.compiling import without_allocation
from plugbid.units import Bools, Floats, Ints


class Outlook(NamedTuple):
    """Cars and periods. Cell `offsets[car] + period` is a car in a period, and energy is in joules."""

    offsets: Ints
    upper: Ints
    need: Ints
    least_w: Ints
    starts_left: Ints
    running: Bools
    worth: Floats
    """By car, of a kWh that reaches it."""
    step: Floats
    wanted: Floats
    """See `chances.still_wanted`."""
    values: Floats
    """Laid out like `wanted`, with one more period: the expected worth, less the cost, of all that follows."""

    seconds: Ints
    price: Ints
    surplus: Ints
    surplus_price: Ints


class Backlog(NamedTuple):
    """What the cars need together beyond the room that later periods have. crowd.py works it out."""

    joules: Floats
    """By period and limit, what has to be charged by the period's end, in the scale of the limits' shares."""
    wanted: Floats
    """By car and period, with one more at the end: what it is expected to need, counting nothing if it has left."""


@njit(cache=True)
def find_values(outlook: Outlook, most: Floats) -> Floats:
    """Fill in the values, if each car can have `most` in each period. Returns what it is then expected to ask for.

    In each period a car waits, charges flat out, or takes just the sun. One that has no start to spare cannot wait once
    it has begun, and runs at its minimum instead.
    """
    asked = np.zeros_like(most)
    for car in range(len(most)):
        first, count = outlook.offsets[car], outlook.offsets[car + 1] - outlook.offsets[car]
        must_go_on = 0 <= outlook.starts_left[car] <= 1 - outlook.running[car]
        for period in range(count - 1, -1, -1):
            for level in range(LEVELS + 1):
                outlook.values[car, period, level] = 0 if must_go_on else outlook.values[car, period + 1, level]
            least = outlook.least_w[car] * outlook.seconds[period] * must_go_on
            _consider(outlook, car, period, most[car, period])
            if least or outlook.surplus[period]:
                _consider(outlook, car, period, min(max(outlook.surplus[period], least), most[car, period]))
        charged, chance_now = 0.0, max(_taken(outlook, car, 0, 0.0, 1.0), 1e-12)
        for period in range(count):
            amount = most[car, period]
            if amount and _gain(outlook, car, period, charged, amount, outlook.surplus[period]) > 0:
                chance = _taken(outlook, car, period, charged, amount) / amount / chance_now
                asked[car, period], charged = chance * outlook.upper[first + period], charged + amount
    return asked


@njit(cache=True)
def hand_out(outlook: Outlook, flow: Ints, share: Ints, spare: Ints, backlog: Backlog, trifle: float) -> Floats:
    """Add to a flow, period by period, for the cars that gain most by not waiting.

    Returns, by car and period, how much of it is expected to be taken.
    """
    offsets, need = outlook.offsets, outlook.need
    taken, charged = np.zeros((len(need), len(spare))), np.zeros(len(need), np.int64)
    running, starts_left, urgency = outlook.running.copy(), outlook.starts_left.copy(), np.empty(len(need))
    taken_so_far = np.zeros(len(need))
    for period in range(len(spare)):
        for car in range(len(need)):
            urgency[car] = _urgency(outlook, car, period, charged[car], running[car], starts_left[car], trifle)
        for limit in range(share.shape[1]):
            _hurry(backlog, share, period, limit, taken_so_far, urgency)
        sun = outlook.surplus[period]
        for car in np.argsort(-urgency, kind="mergesort"):  # of two that are alike, the first to come goes first
            if urgency[car] == -np.inf or (urgency[car] <= 0 and not sun):
                break
            cell, least = offsets[car] + period, outlook.least_w[car] * outlook.seconds[period]
            room = outlook.upper[cell]
            for limit in range(share.shape[1]):
                if share[car, limit]:
                    room = min(room, flow[cell] + spare[period, limit] // share[car, limit])
            amount = _chosen(outlook, car, period, charged[car], least, room, sun, urgency[car])
            if amount > flow[cell]:
                for limit in range(share.shape[1]):
                    spare[period, limit] -= (max(amount, least) - flow[cell]) * share[car, limit]
                flow[cell], sun = amount, max(sun - amount, 0)
        for car in range(len(need)):
            cell = offsets[car] + period
            if cell < offsets[car + 1]:
                flow[cell] = min(flow[cell], max(need[car] - charged[car], 0))
                scale = backlog.wanted[car, 0] / max(outlook.wanted[car, 0, 0], 1e-300)
                taken[car, period] = scale * _taken(outlook, car, period, float(charged[car]), float(flow[cell]))
                taken_so_far[car] += taken[car, period]
                starts_left[car] -= starts_left[car] > 0 and flow[cell] > 0 and not running[car]
                charged[car], running[car] = charged[car] + flow[cell], flow[cell] > 0
    return taken


@without_allocation
def _hurry(backlog: Backlog, share: Ints, period: int, limit: int, taken: Floats, urgency: Floats) -> None:
    """While a limit's backlog is not charged, no car waits that is likely to leave before the limit has room again.

    Likely means that over half of its expected need goes by then. What cars have `taken` counts toward the backlog in
    that same proportion.
    """
    end = period
    while backlog.joules[end, limit] > 0:
        end += 1
    if end == period:
        return
    wanted, behind = backlog.wanted, backlog.joules[period, limit]
    for car in range(len(urgency)):
        behind -= taken[car] * share[car, limit] * (1 - wanted[car, end + 1] / max(wanted[car, period], 1e-12))
    for car in range(len(urgency) if behind > 0 else 0):
        if share[car, limit] and wanted[car, end + 1] < wanted[car, period] / 2 and -np.inf < urgency[car] <= 0:
            urgency[car] = 1e-10 / (1 - urgency[car])  # just above zero, and in the same order


@without_allocation
def _urgency(
    outlook: Outlook, car: int, period: int, charged: int, running: bool, starts_left: int, trifle: float
) -> float:
    """What a car gains for each joule by charging now at the import price. It is infinite if it has no choice."""
    cell = outlook.offsets[car] + period
    if cell >= outlook.offsets[car + 1] or charged >= outlook.need[car]:
        return -np.inf
    if running and not starts_left:
        return np.inf
    if starts_left == 1 and not running:  # its one start waits for the best moment
        level = charged / outlook.step[car]
        for later in range(period + 1, outlook.offsets[car + 1] - outlook.offsets[car]):
            if _between(outlook.values[car, later], level) > _between(outlook.values[car, period], level):
                return -np.inf
    amount = float(min(outlook.upper[cell], outlook.need[car] - charged))
    taken = _taken(outlook, car, period, float(charged), amount)
    if taken < 1e-9:  # it is beyond all that was foreseen, and a guess never stops a charge
        return 1e-9
    return _gain(outlook, car, period, float(charged), amount, 0) / taken + running * trifle / amount


@without_allocation
def _chosen(
    outlook: Outlook, car: int, period: int, charged: int, least: int, room: int, sun: int, urgency: float
) -> int:
    """What a car takes of the room that is left to it."""
    most = min(room, outlook.need[car] - charged) * (room >= least)
    little = min(max(sun, least), most)
    gain = _gain(outlook, car, period, float(charged), float(little), sun)
    if urgency <= 0:
        return little * (gain > 0)
    return (
        little if urgency == np.inf and gain > _gain(outlook, car, period, float(charged), float(most), sun) else most
    )


@without_allocation
def _consider(outlook: Outlook, car: int, period: int, amount: float) -> None:
    """Raise a period's values at each level where charging this amount is better than what they hold."""
    wanted, value, rest = outlook.wanted[car, period], outlook.values[car, period], outlook.values[car, period + 1]
    margin, levels = _margin(outlook, car, period, amount, outlook.surplus[period]), amount / outlook.step[car]
    whole, part = int(levels), levels - int(levels)
    for level in range(LEVELS + 1):
        below, above = min(level + whole, LEVELS), min(level + whole + 1, LEVELS)
        taken = wanted[level] - wanted[below] * (1 - part) - wanted[above] * part
        value[level] = max(value[level], margin * taken + rest[below] * (1 - part) + rest[above] * part)


@without_allocation
def _gain(outlook: Outlook, car: int, period: int, charged: float, amount: float, sun: int) -> float:
    """How much better off a car is for charging an amount in this period than for waiting."""
    step, rest = outlook.step[car], outlook.values[car, period + 1]
    now = _margin(outlook, car, period, amount, sun) * _taken(outlook, car, period, charged, amount)
    return now + _between(rest, (charged + amount) / step) - _between(rest, charged / step)


@without_allocation
def _margin(outlook: Outlook, car: int, period: int, amount: float, sun: int) -> float:
    """What a kWh is worth beyond its price, on average over an amount."""
    sunny = min(sun / max(amount, 1), 1)
    return float(outlook.worth[car] - sunny * outlook.surplus_price[period] - (1 - sunny) * outlook.price[period])


@without_allocation
def _taken(outlook: Outlook, car: int, period: int, charged: float, amount: float) -> float:
    """How much a car is expected to take of an amount that it is offered."""
    wanted, step = outlook.wanted[car, period], outlook.step[car]
    return _between(wanted, charged / step) - _between(wanted, (charged + amount) / step)


@without_allocation
def _between(by_level: Floats, level: float) -> float:
    below = min(int(level), LEVELS - 1)
    return float(by_level[below] + min(level - below, 1) * (by_level[below + 1] - by_level[below]))
