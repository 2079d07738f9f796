"""The chances of a vehicle's departure and of its need, as one table for each vehicle."""

import numpy as np
from numba import njit

from plugbid.day import SLOT_SECONDS
from plugbid.sites.habits import Examples, examples
from plugbid.sites.model import JOULES_PER_WH, UNKNOWN, Vehicles
from plugbid.sites.solver.problem import Problem
from plugbid.units import Floats

LEVELS = 48
"""The levels of charge in a table, above the present one."""

_LARGEST_NEED = 90_000 * JOULES_PER_WH
_DEPARTURE_BLUR_SECONDS = 3_000.0
_NEED_BLUR, _NEED_BLUR_IF_STATED = 0.4, 0.2
_BELIEF_WEIGHT = 0.15
"""What the first belief keeps for good. For a silent driver with n stays it has 1 / (n + 1) more."""
_MEAN_SECONDS_IF_STATED = 400 * 3600
"""The first belief about a driver who has stated a departure: a chance of 1 in 400 of leaving in any hour before it."""


def still_wanted(problem: Problem, told: Vehicles) -> tuple[Floats, Floats]:
    """By vehicle, period and level, the joules that it is expected to want beyond that level, and the step of a level.

    A vehicle that has left wants none. So if a car has an even chance of being there at 06:00, and is sure to want
    10 kWh more than it has now, the table holds 5 kWh at level zero and 2 kWh at the level of 6 kWh. Each vehicle's
    table has a scale of its own. `told` are the problem's vehicles with what their drivers have really said.
    """
    situation, past = problem.situation, problem.situation.history.stays
    found = examples(situation.site, told, past, situation.now)
    vehicle = np.arange(len(told)).repeat(found.offsets[1:] - found.offsets[:-1])
    is_limited, has_stated = told.requested_wh != UNKNOWN, told.stated_departure > situation.now

    # In the joules of the charger's setting, of which the car takes a share, and less in its taper.
    slow = found.is_own * past.slow_seconds[found.past] * told.max_charge_w[vehicle]
    whole = found.energy_wh * JOULES_PER_WH / told.takes[vehicle] + slow
    blur = np.where(has_stated, _NEED_BLUR_IF_STATED, _NEED_BLUR)[vehicle] * whole * ~is_limited[vehicle]
    need = np.where(is_limited[vehicle], problem.need[vehicle], whole - (told.charged / told.takes)[vehicle])
    found = found._replace(departure=found.departure - (has_stated * situation.site.margin_seconds)[vehicle])
    step = np.maximum(1.0 * told.max_charge_w * SLOT_SECONDS, np.minimum(problem.need, _LARGEST_NEED) / LEVELS)
    middles = (problem.times[1:] + problem.times[:-1]) / 2

    # The first belief is one more example. Its car may leave at any moment, and may want any amount.
    mean_seconds = np.where(has_stated, _MEAN_SECONDS_IF_STATED, told.believed_seconds)[:, np.newaxis]
    mean_need = (np.maximum(found.usual_wh, 1_000) * JOULES_PER_WH / told.takes)[:, np.newaxis]
    outlived = (situation.now - told.arrival) / mean_seconds[:, 0] + told.charged / mean_need[:, 0] * ~is_limited
    weight = _BELIEF_WEIGHT + ~has_stated / (1 + np.bincount(vehicle, found.is_own, len(told)))
    stays = weight[:, np.newaxis] * np.exp(
        -np.minimum(outlived, 3)[:, np.newaxis] - (middles - situation.now) / mean_seconds
    )
    levels = np.arange(LEVELS + 1) * step[:, np.newaxis]
    up_to_limit = np.maximum(problem.need[:, np.newaxis] - levels, 0)
    wants = np.where(is_limited[:, np.newaxis], up_to_limit, mean_need * np.exp(-levels / mean_need))
    return _tables(
        found, need, blur, np.where(has_stated, 0, _DEPARTURE_BLUR_SECONDS), middles, step, stays, wants
    ), step


@njit(cache=True)
def _tables(
    found: Examples, need: Floats, blur: Floats, blur_seconds: Floats, middles: Floats, step: Floats,
    believed_there: Floats, believed_wanted: Floats,
) -> Floats:  # fmt: skip
    """No stay repeats exactly, so each example is spread over three departures and three needs."""
    tables = np.zeros((len(step), len(middles), LEVELS + 1))
    for vehicle in range(len(step)):
        table, of_later = tables[vehicle], np.zeros(LEVELS + 1)
        for example in range(found.offsets[vehicle], found.offsets[vehicle + 1]):
            for earlier in range(-1, 2):
                last = np.searchsorted(middles, found.departure[example] - earlier * blur_seconds[vehicle]) - 1
                for more in range(-1, 2 if last >= 0 else -1):
                    level = min(max((need[example] + more * blur[example]) / step[vehicle], 0), LEVELS - 1e-9)
                    below = int(level)
                    table[last, below] += found.weight[example] / 9 * (1 - level + below)
                    table[last, below + 1] += found.weight[example] / 9 * (level - below)
        # So far a cell holds the chance of leaving after that period, wanting that much. Now add them up.
        for period in range(len(middles) - 1, -1, -1):
            beyond = wanted = 0.0
            for level in range(LEVELS, -1, -1):
                beyond, of_later[level] = beyond + table[period, level], of_later[level] + wanted
                table[period, level] = (
                    of_later[level] + believed_there[vehicle, period] * believed_wanted[vehicle, level]
                )
                wanted += beyond * step[vehicle]
    return tables
