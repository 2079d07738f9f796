"""From the cheapest flow to one that chargers can follow, in one direction or in both."""

from dataclasses import replace

import numpy as np

from plugbid.sites.model import JOULES_PER_WH
from plugbid.sites.solver.problem import Problem
from plugbid.sites.solver.runs import without_trifles
from plugbid.sites.solver.steady import Draft, steady
from plugbid.units import Bools, Ints


def one_way(problem: Problem, lower: Ints, flow: Ints, overdraft: Ints) -> tuple[Ints, Bools]:
    """The flow with few starts and no charger under its minimum power, and the cells whose energy was given up."""
    vehicles, flow = problem.situation.vehicles, without_trifles(problem, lower, flow)
    draft = Draft(problem.offsets, lower, problem.upper, flow, _marginal_price(problem, flow), *problem.left_by(flow))
    given_up = steady(draft, problem.times, vehicles.least_w, vehicles.running, vehicles.charged_in_slot, overdraft)
    return flow, given_up


def two_way(problem: Problem, lower: Ints, flow: Ints, overdraft: Ints) -> Ints:
    """The same for a flow with discharge.

    Each stretch in which a vehicle only charges, or only discharges, is steadied like a vehicle of its own. Its total
    stays as it is, and so the battery stays within its bounds.
    """
    from plugbid.sites.solver.program import discharge_room, most_discharge

    vehicles, cells = problem.situation.vehicles, np.arange(len(flow))
    is_first = problem.period == 0
    latest = np.maximum.accumulate(np.where((flow != 0) | is_first, cells, 0))
    sign = np.where(flow[latest] < 0, -1, 1)
    begins = np.flatnonzero(is_first | (sign != np.roll(sign, 1)))
    ends = np.append(begins[1:], len(flow))

    room, wires = discharge_room(problem)
    outward = replace(problem, room=room, wires=wires, upper=most_discharge(problem, problem.level_before(lower)))
    price, result = _marginal_price(problem, flow), np.zeros_like(flow)
    for way, side, min_w in ((1, problem, vehicles.least_w), (-1, outward, problem.least_discharge_w)):
        begin, end = begins[sign[begins] == way], ends[sign[begins] == way]
        if not len(begin):
            continue
        vehicle, lengths = problem.vehicle[begin], problem.period[end - 1] + 1
        offsets = np.append(0, np.cumsum(lengths))
        cell = np.arange(offsets[-1]) + (problem.offsets[vehicle] - offsets[:-1]).repeat(lengths)
        inside, amounts = cell >= begin.repeat(lengths), (way * flow).clip(0)
        share, spare = side.left_by(amounts)
        columns = (np.minimum(lower, amounts), side.upper, amounts)
        least, most, own = (each[cell] * inside for each in columns)
        draft = Draft(offsets, least, most, own, way * price, share[vehicle], spare)
        goes_on = is_first[begin] & vehicles.running[vehicle] & (way > 0)
        in_slot = is_first[begin] * way * vehicles.charged_in_slot[vehicle]
        steady(draft, problem.times, min_w[vehicle], goes_on, in_slot, overdraft * (way > 0))
        result[cell[inside]] = way * own[inside]
    return _within_batteries(problem, result)


def _marginal_price(problem: Problem, flow: Ints) -> Ints:
    return np.where(problem.by_period(flow) <= problem.surplus, problem.surplus_price, problem.import_price)


def _within_batteries(problem: Problem, flow: Ints) -> Ints:
    """Where a stretch has lost energy, the next one would pass the battery's bounds or the request, and is cut."""
    vehicles, vehicle, stored = problem.situation.vehicles, problem.vehicle, problem.stored(flow)
    after, given = problem.level_before(flow) + stored, np.cumsum(np.maximum(-stored, 0))
    still_to_give = given[problem.offsets[1:] - 1][vehicle] - given
    final_most = np.maximum(vehicles.requested_wh * JOULES_PER_WH, vehicles.charged)[vehicle]
    highest = np.minimum(vehicles.highest_wh[vehicle] * JOULES_PER_WH, final_most + still_to_give)
    beyond = np.where(flow > 0, after - highest, vehicles.lowest_wh[vehicle] * JOULES_PER_WH - after) * (flow != 0)
    wrong = np.flatnonzero(beyond > JOULES_PER_WH // 10)
    if not len(wrong):
        return flow
    first = wrong[np.unique(vehicle[wrong], return_index=True)[1]]
    flow[first] = flow[first] * (1 - beyond[first] / np.abs(stored[first])).clip(0)
    return _within_batteries(problem, flow)
