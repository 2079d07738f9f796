"""The best flow if chargers had no minimum power, from whichever solver can express the site."""

from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from plugbid.day import SLOT_SECONDS
from plugbid.sites.model import NEGLIGIBLE_JOULES
from plugbid.sites.solver.flow import cheapest_flow
from plugbid.sites.solver.peak import Peaks, cheapest_room
from plugbid.sites.solver.problem import Problem
from plugbid.sites.solver.runs import start_cost
from plugbid.units import Ints

if TYPE_CHECKING:
    from plugbid.sites.solver.program import SiteProgram


class Cheapest(NamedTuple):
    flow: Ints
    room: Ints
    """By period, what chargers may draw under the peak that the flow pays for."""
    by_kernel: bool


class Solver:
    """Solves one replan's problem, as often as the bounds of its cells change. HiGHS then starts from its last answer.

    The kernel is tried first. HiGHS takes over for discharge, for a phase or a circuit that the kernel's flow
    overloads, and for a peak that is more than one slot's mean on one day.
    """

    def __init__(self, peaks: Peaks | None) -> None:
        self.peaks = peaks
        self._program: SiteProgram | None = None

    def cheapest(self, problem: Problem, lower: Ints) -> Cheapest:
        is_one_way = not problem.situation.vehicles.max_discharge_w.any()
        if is_one_way and (found := self._by_kernel(problem, lower)):
            return found

        from plugbid.sites.solver.program import SiteProgram  # most runs never need HiGHS, which is slow to load

        if not (self._program and self._program.narrow(problem.upper, lower)):
            self._program = SiteProgram(problem, lower, self.peaks)
        flow, peaks = self._program.solve(), self.peaks
        if not peaks:
            return Cheapest(flow, problem.room, False)
        peak_w = np.maximum(self._program.day_peaks_w, peaks.free_w)
        if is_one_way:
            room = np.maximum(peaks.room_under(problem, peak_w), problem.by_period(lower))
            if (even := _evenly(replace(problem, room=room), lower, flow)) is not None:
                return Cheapest(even, room, True)
        room = peaks.room_under(problem, peak_w, problem.by_period(flow))
        return Cheapest(flow, np.minimum(problem.by_period(flow.clip(0)) + room, problem.room), False)

    def _by_kernel(self, problem: Problem, lower: Ints) -> Cheapest | None:
        flow, room, peaks = cheapest_flow(problem, lower), problem.room, self.peaks
        if peaks and (peaks.rule.minutes, peaks.rule.days) == (SLOT_SECONDS // 60, 1):
            room = cheapest_room(problem, peaks, lower, flow)
            flow = cheapest_flow(replace(problem, room=room), lower)
        elif peaks:
            room = peaks.room_under(problem, peaks.free_w)
            if (problem.by_period(flow) > room).any():
                return None
        if problem.wires.room.size and (problem.left_by(flow).room < 0).any():
            return None
        return Cheapest(flow, room, True)


def _evenly(problem: Problem, lower: Ints, best: Ints) -> Ints | None:
    """The kernel's flow at an even power through each of a peak's intervals, if it is as good as the `best`.

    HiGHS would as soon draw an hour's energy in one quarter of it, and so start a charger every hour.
    """
    flow = cheapest_flow(problem, lower)
    least = problem.situation.vehicles.least_w[problem.vehicle] * problem.seconds[problem.period]
    fits = (problem.left_by(flow).room >= 0).all() and (problem.room[problem.period] >= least)[flow > 0].all()
    is_all = flow.sum() >= best.sum() - NEGLIGIBLE_JOULES
    return flow if fits and is_all and problem.cost(flow) <= problem.cost(best) + start_cost(problem) / 3.6e6 else None
