"""Few starts: one vehicle's energy placed in a limited number of unbroken runs, each at the minimum power or more."""

import numpy as np
from numba import njit

from plugbid.sites.solver.problem import Problem
from plugbid.units import Bools, Floats, Ints

TRIFLE_WH = 40
"""A further start must save more than this much energy costs, at the mean price of the plan's periods."""
_EARLY = 1e-4
"""Added to the price for each period of delay, so that ties go to the earliest."""
_HALVINGS = 60


def start_cost(problem: Problem) -> float:
    """In token units per kWh times joules, like all costs here."""
    return float(np.abs(problem.import_price).mean() + 1) * TRIFLE_WH * 3600


def without_trifles(problem: Problem, lower: Ints, flow: Ints) -> Ints:
    """The flow without any start that saves less than a trifle. A vehicle moves only into room that the others leave.

    A charger with no minimum power never has to pause, and is left as it is.
    """
    vehicles, flow = problem.situation.vehicles, flow.copy()
    share, spare = problem.left_by(flow)
    total = problem.by_period(flow)
    spare[:, 0] = np.minimum(spare[:, 0], (problem.below_headroom - total) * share[0, 0])
    min_w = vehicles.least_w * (problem.by_vehicle(lower) == 0)
    prices = problem.surplus - total, problem.surplus_price, problem.import_price
    cells = problem.offsets, problem.upper, flow
    _drop_trifles(*cells, problem.seconds, min_w, vehicles.running, share, spare, *prices, start_cost(problem))
    return flow


def bounds_for_starts(problem: Problem, lower: Ints, flow: Ints) -> tuple[Ints, Ints]:
    """Lower and upper bounds that hold each vehicle with a cap on its starts to runs near its part of the flow.

    In its runs it is sure of the minimum power, for which others give way. Outside them it gets nothing.
    The vehicles are placed in turn, each in the room that the others leave below the headroom.
    """
    vehicles, lower, upper = problem.situation.vehicles, lower.copy(), problem.upper.copy()
    (share, unpromised), (_, spare) = problem.left_by(lower), problem.left_by(flow)
    total = problem.by_period(flow)
    spare[:, 0] = np.minimum(spare[:, 0], (problem.below_headroom - total).clip(0) * share[0, 0])
    sun_left = problem.surplus - total
    for vehicle in np.flatnonzero((vehicles.starts_left >= 0) & (problem.by_vehicle(flow) > 0)):
        cells, counts = slice(problem.offsets[vehicle], problem.offsets[vehicle + 1]), share[vehicle] > 0
        periods, own, owed = problem.period[cells], flow[cells], lower[cells].copy()
        free, open_ = ((each[periods][:, counts] // share[vehicle, counts]).min(axis=1) for each in (spare, unpromised))
        least = vehicles.least_w[vehicle] * problem.seconds[periods]
        most = np.minimum(np.maximum(own + free, least), np.minimum(owed + open_, upper[cells]))
        running, starts = bool(vehicles.running[vehicle]), int(vehicles.starts_left[vehicle])
        if owed[0] and not running:
            running, starts = True, max(starts - 1, 0)
        starts = max(starts, int(not running or most[0] < least[0]))  # a car that had to be paused is tried once more
        sunny = ((sun_left[periods] + own) / np.maximum(most, 1)).clip(0, 1)
        price = sunny * problem.surplus_price[periods] + (1 - sunny) * problem.import_price[periods]
        price[owed > 0] = -1e12
        placed = _in_runs(price, least, most, int(own.sum()), running, min(starts, len(own)), start_cost(problem))
        lower[cells], upper[cells] = np.minimum(np.maximum(owed, least), placed), upper[cells] * (placed > 0)
        unpromised[periods] -= np.outer(lower[cells] - owed, share[vehicle])
        spare[periods] -= np.outer(placed - own, share[vehicle])
    return lower, upper


@njit(cache=True)
def _drop_trifles(
    offsets: Ints, upper: Ints, flow: Ints, seconds: Ints, min_w: Ints, running: Bools, share: Ints, spare: Ints,
    sun_left: Ints, sun_price: Ints, import_price: Ints, start_cost: float,
) -> None:  # fmt: skip
    for vehicle in range(len(min_w)):
        own, count = flow[offsets[vehicle] : offsets[vehicle + 1]], offsets[vehicle + 1] - offsets[vehicle]
        starts = _starts(own, running[vehicle])
        if not min_w[vehicle] or starts + running[vehicle] < 2:
            continue
        most, sun = upper[offsets[vehicle] : offsets[vehicle + 1]].copy(), np.maximum(sun_left[:count] + own, 0)
        price = np.empty(count)
        for period in range(count):
            for limit in range(share.shape[1]):
                if share[vehicle, limit]:
                    most[period] = min(
                        most[period], own[period] + max(spare[period, limit], 0) // share[vehicle, limit]
                    )
            if own[period] <= sun[period] and min_w[vehicle] * seconds[period] <= sun[period]:
                most[period] = min(most[period], sun[period])
            sunny = min(sun[period] / max(most[period], 1), 1)
            price[period] = sunny * sun_price[period] + (1 - sunny) * import_price[period]
        least = min_w[vehicle] * seconds[:count]
        placed = _in_runs(price, least, most, own.sum(), running[vehicle], starts - 1, start_cost)
        dearer = (_starts(placed, running[vehicle]) - starts) * start_cost
        for period in range(count):
            from_sun = min(placed[period], sun[period]) - min(own[period], sun[period])
            dearer += 1.0 * from_sun * sun_price[period]
            dearer += 1.0 * (placed[period] - own[period] - from_sun) * import_price[period]
        if dearer < 0 and placed.sum() == own.sum():
            for period in range(count):
                for limit in range(share.shape[1]):
                    spare[period, limit] -= (placed[period] - own[period]) * share[vehicle, limit]
                sun_left[period] -= placed[period] - own[period]
                own[period] = placed[period]


@njit(cache=True)
def _starts(flow: Ints, running: bool) -> int:
    count = 0
    for amount in flow:
        count += amount > 0 and not running
        running = amount > 0
    return count


@njit(cache=True)
def _in_runs(price: Floats, least: Ints, most: Ints, need: int, running: bool, starts: int, start_cost: float) -> Ints:
    """As much of `need` as fits, cheaply, with no more than `starts` starts. It is a good plan, not a proven best.

    Give a joule a worth, and the best runs at that worth follow in one pass. Bisection finds the least worth at which
    they hold the need. They are then filled, and shortened at their ends while that saves something.
    """
    price = price + _EARLY * np.arange(len(price))
    low, high = price.max() - min(price.max() - price.min(), 1e10) - 1, 4 * np.abs(price).max() + start_cost
    on = _best_runs(price, least, most, high, running, starts, start_cost)
    for _ in range(_HALVINGS):
        worth = (low + high) / 2
        tried = _best_runs(price, least, most, worth, running, starts, start_cost)
        if (most * tried).sum() >= need:
            high, on = worth, tried
        else:
            low = worth
        if high - low < start_cost / 1e7:
            break
    order = np.argsort(price)
    while True:
        flow = least * on
        left, marginal = need - flow.sum(), -np.inf
        for period in order:
            if on[period] and left > 0:
                part = min(left, most[period] - least[period])
                flow[period], left, marginal = flow[period] + part, left - part, price[period]
        worst, room = -1, (most * on).sum()
        for period in range(len(on)):
            after_a_run = on[period - 1] if period else running
            is_end = on[period] and not (after_a_run and period + 1 < len(on) and on[period + 1])
            may_go = is_end and room - most[period] >= need and price[period] > marginal
            if may_go and (worst < 0 or price[period] > price[worst]):
                worst = period
        if worst < 0:
            break
        on[worst] = False
    for period in range(len(on) - 1, -1, -1):  # a charge may end under the minimum
        part = min(max(-left, 0), flow[period])
        flow[period], left = flow[period] - part, left + part
    return flow


@njit(cache=True)
def _best_runs(
    price: Floats, least: Ints, most: Ints, worth: float, running: bool, starts: int, start_cost: float
) -> Bools:
    """The periods in which to charge if each joule is worth `worth`."""
    count = len(price)
    value = np.zeros((count + 1, starts + 1, 2))  # from a period on, by the starts left and whether it was on before
    goes = np.zeros((count, starts + 1, 2), dtype=np.bool_)
    for period in range(count - 1, -1, -1):
        gain = (worth - price[period]) * (most[period] if worth > price[period] else least[period])
        for left in range(starts + 1):
            for was_on in range(2):
                best = value[period + 1, left, 0]
                if most[period] >= max(least[period], 1) and (was_on or left):
                    on = gain + value[period + 1, left - 1 + was_on, 1] - start_cost * (1 - was_on)
                    best, goes[period, left, was_on] = max(best, on), on > best
                value[period, left, was_on] = best
    chosen, left, was_on = np.zeros(count, dtype=np.bool_), starts, int(running)
    for period in range(count):
        chosen[period] = goes[period, left, was_on]
        left, was_on = left - (chosen[period] and not was_on), int(chosen[period])
    return chosen
