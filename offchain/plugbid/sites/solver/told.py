"""The plan for vehicles whose departure and energy are known: the most energy, and then the least bill."""

from dataclasses import replace

import numpy as np

from plugbid.sites.model import JOULES_PER_WH, NEGLIGIBLE_JOULES
from plugbid.sites.solver.cheapest import Solver
from plugbid.sites.solver.flow import at_once, cheapest_flow
from plugbid.sites.solver.followable import one_way, two_way
from plugbid.sites.solver.peak import Peaks
from plugbid.sites.solver.problem import Problem
from plugbid.sites.solver.runs import bounds_for_starts
from plugbid.units import Ints

_RETRIES = 6


def plan_told(problem: Problem, peaks: Peaks | None) -> Ints:
    """The net energy in each cell."""
    solver = Solver(peaks)
    flow = _plan(problem, solver)
    while (upper := _slowed_for_taper(problem, flow)) is not None:
        problem = replace(problem, upper=upper)
        flow = _plan(problem, solver)
    return flow


def _plan(problem: Problem, solver: Solver) -> Ints:
    lower, peaks = at_once(problem), solver.peaks
    flow, room, by_kernel = solver.cheapest(problem, lower)
    if problem.situation.vehicles.starts_left.max() >= 0:
        # The runs are placed under the peak that was chosen, unless they then hold less energy.
        for within in (room, problem.room)[: 1 + bool(peaks)]:
            held, upper = bounds_for_starts(replace(problem, room=within), lower, flow.clip(0))
            capped = solver.cheapest(replace(problem, upper=upper), held)
            if problem.stored(capped.flow).sum() >= problem.stored(flow).sum() - NEGLIGIBLE_JOULES:
                break
        problem, lower, (flow, room, by_kernel) = replace(problem, upper=upper), held, capped

    def followable(room: Ints) -> Ints:
        narrowed, overdraft = replace(problem, room=room) if peaks else problem, problem.room - room
        if flow.min() < 0:
            return two_way(narrowed, lower, flow, overdraft)
        if by_kernel and not problem.wires.room.size:
            return _with_retries(narrowed, lower, flow, overdraft)
        steadied = one_way(narrowed, lower, flow, overdraft)[0]
        if not problem.wires.room.size:
            return steadied
        # Room on a phase that is under the minimum power puts energy off, and so can add starts that save nothing.
        again = one_way(narrowed, lower, steadied, overdraft)[0]
        return again if again.sum() == steadied.sum() else steadied

    # If the minimum power leaves energy over, the peak gives way, and by as little as will do.
    best, rise_w = followable(room), 0
    while peaks and (lost := flow.sum() - best.sum()) > NEGLIGIBLE_JOULES and (room < problem.room).any():
        if rise_w > 2 * problem.situation.vehicles.max_charge_w.max():
            break
        rise_w = int(1.5 * rise_w + lost / 2 / problem.seconds.sum()) + 10
        tried = followable(np.minimum(room + rise_w * problem.seconds, problem.room))
        best = tried if tried.sum() > best.sum() + NEGLIGIBLE_JOULES else best
    return best


def _with_retries(problem: Problem, lower: Ints, flow: Ints, overdraft: Ints) -> Ints:
    """The kernel's flow with no charger under its minimum power.

    Steadying looks only ahead. Where it gives up energy at a site that could meet every need, the flow is found again
    with that cell closed, or else held at the minimum, which lets earlier periods help.
    """
    best, given_up = one_way(problem, lower, flow, overdraft)
    need = np.maximum(problem.need, 0)
    for _ in range(_RETRIES):
        if not given_up.any() or flow.sum() < need.sum():
            break
        cells = np.flatnonzero(given_up)
        cell = cells[problem.period[cells].argmin()]
        least = problem.situation.vehicles.min_power_w[problem.vehicle[cell]] * problem.present[cell]
        closed, held = replace(problem, upper=problem.upper.copy()), lower.copy()
        closed.upper[cell], held[cell] = lower[cell], min(least, problem.upper[cell])
        if (without := cheapest_flow(closed, lower, fair=False)).sum() == flow.sum():
            problem, flow = closed, without
        elif (problem.by_period(held) <= problem.room).all() and (problem.by_vehicle(held) <= need).all():
            lower, flow = held, cheapest_flow(problem, held)
        else:
            break
        latest, given_up = one_way(problem, lower, flow, overdraft)
        best = max(best, latest, key=lambda each: int(each.sum()))
    return best


def _slowed_for_taper(problem: Problem, flow: Ints) -> Ints | None:
    """New bounds, if the plan charges a nearly full battery too fast: from that cell on, the vehicle gets less.

    The energy that no longer fits goes elsewhere, and may make the battery nearly full sooner, so this is repeated.
    A cell that is too fast a second time gets what the battery takes there even after charging flat out. That always
    holds, and still lets the vehicle have all that it could get by itself.
    """
    vehicles, vehicle = problem.situation.vehicles, problem.vehicle
    if (vehicles.taper_wh >= vehicles.highest_wh).all():
        return None
    full_w, slow_w = vehicles.max_charge_w[vehicle], vehicles.taper_w[vehicle]
    slow = slow_w * problem.present

    def accepted_after(earlier: Ints) -> Ints:
        quick = np.maximum(vehicles.taper_wh[vehicle] * JOULES_PER_WH - problem.level_before(earlier), 0)
        return np.asarray(slow + quick - quick * slow_w // full_w)

    accepted = accepted_after(flow)
    cells = np.flatnonzero(flow > accepted)
    if not len(cells):
        return None
    surely_accepted = accepted_after(np.minimum(problem.upper, problem.room[problem.period]))
    upper = problem.upper.copy()
    for cell in cells[np.unique(vehicle[cells], return_index=True)[1]]:
        slowed_before = upper[cell] < full_w[cell] * problem.present[cell]
        end = problem.offsets[vehicle[cell] + 1]
        upper[cell:end] = slow[cell:end]
        upper[cell] = surely_accepted[cell] if slowed_before else accepted[cell]
    return upper
