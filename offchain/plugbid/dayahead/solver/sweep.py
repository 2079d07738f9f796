"""The compiled passes over a fleet: one that improves the schedules, and one that proves how good they are.

Both are about  Σ (buy × charged − sell × discharged) + weight × Σ (load − mean load)²,  in Wh at the meter.
"""

from typing import NamedTuple

import numpy as np
from numba import njit

from plugbid.dayahead.model import Profiles
from plugbid.dayahead.solver.response import BUY, MOST_IN, MOST_OUT, SELL, SLACK_WH, STORED, respond
from plugbid.dayahead.solver.stays import Stays, most_wh, span
from plugbid.units import BASIS_POINTS, Bools, Floats, Ints


class Costs(NamedTuple):
    buy: Floats
    """By vehicle and period, as is `sell`. A single row holds for every vehicle."""
    sell: Floats
    weight: float
    periods: Ints
    """Of every slot that a stay can reach."""
    load_slots: Ints
    """For the same slots, the one whose load they add to."""


@njit(cache=True, error_model="numpy", nogil=True)
def sweep(
    stays: Stays,
    costs: Costs,
    lifts: Ints,
    stale: Bools,
    strict: bool,
    turns: Ints,
    metered: Floats,
    load: Floats,
    stand_in: Floats,
    work: Floats,
    ranks: Ints,
) -> Floats:
    """Move the vehicles in `turns` toward their best responses to the marginal price, as far as lowers the objective.

    A `stale` vehicle goes all the way, and takes out of `load` the `stand_in` that was counted for it.
    A step part of the way can discharge under the floor: `strict` forbids that.
    Updates `metered`, `load` and `stale` in place, and returns the sum of the marginal prices that the vehicles met.
    """
    best, between = np.zeros(metered.shape[1]), np.zeros(metered.shape[1])
    shift, marginal, met = np.zeros(len(load)), np.zeros(len(load)), np.zeros(len(load))
    total, stand_in_total = load.sum(), stand_in.sum()
    for i in turns:
        mean = total / len(load)
        for slot in range(len(load)):
            marginal[slot] = 2 * costs.weight * (load[slot] - mean)
            met[slot] += marginal[slot]
        if stale[i]:
            load -= stand_in
            total -= stand_in_total
        _best_response(stays, i, costs, marginal, lifts, 0.0, work, ranks)
        first, count = span(stays, i)
        efficiency = stays.efficiency_bps[i] / BASIS_POINTS
        inverse = 1 / efficiency
        for t in range(count):
            best[t] = work[STORED, t] * (inverse if work[STORED, t] > 0 else efficiency)

        slope, curvature = _change(costs, i, first, count, marginal, metered, best, shift)
        partway = not stale[i] and 0 < -slope < 2 * curvature
        if partway:
            step, level = -slope / (2 * curvature), float(stays.initial_wh[i])
            for t in range(count):
                stored = metered[i, t] * (efficiency if metered[i, t] > 0 else inverse)
                stored += step * (work[STORED, t] - stored)
                level += stored
                partway &= not strict or stored > -SLACK_WH or level > stays.floor_wh[i] - SLACK_WH
                between[t] = stored * (inverse if stored > 0 else efficiency)
        if partway and efficiency < 1:
            linear, quadratic = _change(costs, i, first, count, marginal, metered, between, shift)
            partway = linear + quadratic < 0
        if partway or stale[i] or slope + curvature < 0:
            for t in range(count):
                wh = between[t] if partway else best[t]
                load[costs.load_slots[first + t]] += wh - metered[i, t]
                total += wh - metered[i, t]
                metered[i, t] = wh
        stale[i] = False
    return met


@njit(cache=True, error_model="numpy", nogil=True)
def cheapest(stays: Stays, costs: Costs, marginal: Floats, lifts: Ints, work: Floats, ranks: Ints) -> float:
    """The least that the fleet could pay at a fixed marginal price, over every schedule that the contract takes."""
    total = 0.0
    for i in range(len(stays.arrival)):
        leeway = 1.0 if stays.efficiency_bps[i] < BASIS_POINTS else 0.0
        total += _best_response(stays, i, costs, marginal, lifts, leeway, work, ranks)
    return total


@njit(cache=True, nogil=True)
def add_volumes(
    first_slot: Ints, metered: Profiles | Floats, bins: Ints, rows: Ints, charged: Floats, discharged: Floats
) -> None:
    """Add up each vehicle's Wh into `charged` and `discharged`, at its row and at the bin of each slot."""
    for i in range(len(metered)):
        for t in range(min(metered.shape[1], len(bins) - first_slot[i])):
            if metered[i, t] > 0:
                charged[rows[i], bins[first_slot[i] + t]] += metered[i, t]
            elif metered[i, t] < 0:
                discharged[rows[i], bins[first_slot[i] + t]] -= metered[i, t]


@njit(cache=True, error_model="numpy")
def _best_response(
    stays: Stays, i: int, costs: Costs, marginal: Floats, lifts: Ints, leeway: float, work: Floats, ranks: Ints
) -> float:
    """`leeway` is how many Wh the battery may end from its target."""
    first, count = span(stays, i)
    arrival, ready_by, row = stays.arrival[i], stays.ready_by[i], min(i, len(costs.buy) - 1)
    charge_w, discharge_w = stays.max_charge_w[i], stays.max_discharge_w[i]
    efficiency = stays.efficiency_bps[i] / BASIS_POINTS
    inverse = 1 / efficiency
    initial, capacity = float(stays.initial_wh[i]), float(stays.capacity_wh[i])
    reach, most_in, most_out = initial, 0.0, 0.0
    for t in range(count):
        if t <= 1 or t == count - 1:
            most_in = most_wh(charge_w, arrival, ready_by, first + t) * efficiency
            most_out = most_wh(discharge_w, arrival, ready_by, first + t) * inverse
        period, extra = costs.periods[first + t], marginal[costs.load_slots[first + t]]
        work[BUY, t] = (costs.buy[row, period] + extra) * inverse
        work[SELL, t] = (costs.sell[row, period] + extra) * efficiency
        work[MOST_IN, t], work[MOST_OUT, t] = most_in, most_out
        reach += most_in
    end = min(stays.target_wh[i] - leeway, reach), min(stays.target_wh[i] + leeway, reach, capacity)
    floor = min(stays.floor_wh[i] - leeway, end[0]) if discharge_w else initial - leeway
    return respond(work, ranks, count, initial, end, floor, capacity, (lifts[i, 0], lifts[i, 1]))


@njit(cache=True, error_model="numpy")
def _change(
    costs: Costs, i: int, first: int, count: int, marginal: Floats, metered: Floats, new: Floats, shift: Floats
) -> tuple[float, float]:
    """The linear and the quadratic part of what giving a vehicle a new schedule does to the objective."""
    row = min(i, len(costs.buy) - 1)
    linear, total, squares = 0.0, 0.0, 0.0
    for t in range(count):
        period, slot, more = costs.periods[first + t], costs.load_slots[first + t], new[t] - metered[i, t]
        charged = max(new[t], 0.0) - max(metered[i, t], 0.0)
        linear += costs.buy[row, period] * charged + costs.sell[row, period] * (more - charged) + marginal[slot] * more
        squares += more * (more + 2 * shift[slot])
        shift[slot] += more
        total += more
    shift[:] = 0.0
    return linear, costs.weight * (squares - total * total / len(shift))
