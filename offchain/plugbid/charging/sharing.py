"""Runs that keep the limits of a site, its phases and its circuits at every moment.

A plan's table holds only each slot's energy. Spread over their slots, a car that leaves at 07:05 and one that was to
take over from it draw together for those five minutes. Raising a weak slot to the least power can pass the limit too.
"""

from collections.abc import Sequence
from functools import reduce
from itertools import pairwise

import numpy as np

from plugbid.charging.schedule import Run, Schedule
from plugbid.charging.shaping import SHORTEST_RUN, Bounds, PowerBySecond
from plugbid.units import Floats, Ints

ROUNDING_W = 1e-3
"""The floating-point error to allow for in a sum of many powers."""


def within_limits(vehicles: Sequence[tuple[Schedule, Bounds]], fleet: list[list[Run]]) -> list[list[Run]]:
    """The runs of one site's vehicles. Where their sum is too high, those that stay longest give way first.

    A vehicle that discharges keeps its runs, since moving its charge could empty its battery.
    """
    schedules, fleet = [schedule for schedule, _ in vehicles], list(fleet)
    loads = {limit: PowerBySecond(schedules) for limit in {limit for each in schedules for limit in each.parts}}

    def add(index: int, sign: int) -> None:
        for limit, part in schedules[index].parts.items():
            loads[limit].add(fleet[index], sign * part)

    def room_w(schedule: Schedule, start: int, end: int) -> Floats:
        left_w = (
            (limit.limit_w + ROUNDING_W - loads[limit].between(start, end)) / part
            for limit, part in schedule.parts.items()
        )
        return reduce(np.minimum, left_w)

    for index in range(len(fleet)):
        add(index, 1)
    for index in sorted(range(len(fleet)), key=lambda index: -schedules[index].departure):
        (schedule, bounds), runs = vehicles[index], fleet[index]
        if schedule.discharges or all(room_w(schedule, run.start, run.end).min() >= 0 for run in runs):
            continue
        add(index, -1)
        fleet[index] = _giving_way(schedule, bounds, runs, room_w(schedule, schedule.arrival, schedule.departure))
        add(index, 1)
    return fleet


def _giving_way(schedule: Schedule, bounds: Bounds, runs: list[Run], room_w: Floats) -> list[Run]:
    """One vehicle's runs, cut to the power that the site has free in each second.

    The energy that is cut moves to the nearest time with room for it, as far as there is any.
    """
    # Power changes only every five minutes of the clock, and not in the first or last five of the stay.
    first = -schedule.arrival % SHORTEST_RUN + SHORTEST_RUN
    edges = np.array([0, *range(first, len(room_w) - SHORTEST_RUN + 1, SHORTEST_RUN), len(room_w)])
    seconds, own = np.diff(edges), PowerBySecond([schedule])
    own.add(runs)
    wanted_w = np.add.reduceat(own.watts, edges[:-1]) / seconds

    def feasible(power_w: float) -> float:
        power_w = bounds.supply.rounded_down(min(power_w, bounds.most_w(1)))
        return power_w if power_w >= bounds.least_w(1) else 0

    most_w = np.minimum.reduceat(room_w, edges[:-1])
    power_w = np.array(list(map(feasible, np.minimum(wanted_w + ROUNDING_W, most_w))), dtype=float)

    def make_up(stretches: list[slice]) -> None:
        missing = (wanted_w - power_w) @ seconds
        for steps in stretches:
            if missing < bounds.supply.step_w * SHORTEST_RUN:
                break
            now_w, length = power_w[steps.start], seconds[steps].sum()
            power_w[steps] = feasible(min(max(now_w + missing / length, bounds.least_w(1)), most_w[steps].min()))
            missing -= (power_w[steps.start] - now_w) * length

    nearest_first = np.argsort(np.abs(np.arange(len(seconds)) - np.argmax(wanted_w - power_w)), kind="stable")
    make_up([slice(step, step + 1) for step in nearest_first])
    while bounds.max_periods and len(_periods(power_w)) > bounds.max_periods:
        _lower_one_period(power_w, seconds)
    make_up([steps for steps in _periods(power_w) if power_w[steps.start]])
    times = (edges + schedule.arrival).tolist()
    runs = [Run(times[steps.start], times[steps.stop], float(power_w[steps.start])) for steps in _periods(power_w)]
    return [run for run in runs if run.power_w]


def _periods(power_w: Floats) -> list[slice]:
    return [slice(*ends) for ends in pairwise([0, *np.flatnonzero(np.diff(power_w)) + 1, len(power_w)])]


def _lower_one_period(power_w: Floats, seconds: Ints) -> None:
    """Merge two neighbouring periods by lowering the higher, choosing the pair that loses the least energy.

    Raising the lower one instead could pass the site's limit.
    """
    pairs = (sorted(pair, key=lambda steps: power_w[steps.start]) for pair in pairwise(_periods(power_w)))
    low, high = min(pairs, key=lambda pair: (power_w[pair[1]] - power_w[pair[0].start]) @ seconds[pair[1]])
    power_w[high] = power_w[low.start]
