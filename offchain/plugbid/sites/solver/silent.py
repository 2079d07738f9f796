"""The plan for vehicles whose departure or need is not known. docs/operators/habits.md explains the method.

A joule that reaches a car is worth more than any price, and one that is planned for after the car has left, or is full,
is worth nothing. For each car, a pass backward through the periods finds what the rest of its stay is worth from every
level of charge. A pass forward then hands each period's room to the cars that gain most by not waiting.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from plugbid.sites.forecast import DAY_SECONDS, DAYS_AVERAGED, SLOTS_IN_24_HOURS
from plugbid.sites.model import READINESS, Vehicles
from plugbid.sites.solver.chances import LEVELS, still_wanted
from plugbid.sites.solver.crowd import backlog_of, value_in_the_crowd
from plugbid.sites.solver.flow import at_once
from plugbid.sites.solver.peak import Peaks
from plugbid.sites.solver.problem import Problem
from plugbid.sites.solver.runs import start_cost
from plugbid.sites.solver.values import Outlook, hand_out
from plugbid.units import Floats, Ints

_CAUTION_IF_STATED = 2
"""A missing kWh counts this many times as much for a driver who has stated a departure."""
_ALLOWANCE_IF_UNSTATED = 1.5
"""The allowance is this many times as large for a driver who has stated no departure."""
_HALVINGS = 5


class SilentPlan(NamedTuple):
    flow: Ints
    """The energy in each cell, for as long as no car leaves or is full."""
    expected: Floats
    """By period, what all are expected to draw."""
    wanted: Floats
    """By vehicle, what it is expected still to want."""
    shortfall: Floats
    """By vehicle, what it is expected to leave without."""


class SilentPlanner:
    """Plans some vehicles, in all of a problem's room or in what other vehicles leave of it."""

    def __init__(self, problem: Problem, told: Vehicles) -> None:
        """`told` are the problem's vehicles with what their drivers have really said."""
        steps = np.array([(each.caution, each.risk, each.allowance) for each in READINESS])
        caution, self._risk, allowance = steps[problem.situation.vehicles.readiness].T
        has_stated = told.stated_departure > problem.situation.now
        caution *= np.where(has_stated, _CAUTION_IF_STATED, 1)
        self._allowance = allowance * np.where(has_stated, 1, _ALLOWANCE_IF_UNSTATED)
        self._worth = problem.import_price.max() + caution * _price_range(problem)
        self._wanted, self._step = still_wanted(problem, told)

    def plan(self, problem: Problem, peaks: Peaks | None, others: Ints) -> SilentPlan:
        """`others` is what other vehicles draw in each period, and the problem has only the room that they leave.

        The month's peak is raised as little as keeps the expected shortfall within what the cars' readiness risks.
        """
        lower = at_once(problem)
        if not peaks:
            return self._planned(problem, lower)

        def within(rise_w: float) -> SilentPlan:
            room = peaks.room_under(problem, peaks.free_w + rise_w, others)
            return self._planned(replace(problem, room=np.maximum(room, problem.by_period(lower))), lower)

        low = peaks.rise_w(problem, others)
        best = within(low)
        allowed = self._risk @ best.wanted
        if best.shortfall.sum() <= allowed:
            return best
        free = self._planned(problem, lower)
        allowed, high = allowed + free.shortfall.sum(), peaks.rise_w(problem, others + problem.by_period(free.flow))
        if best.shortfall.sum() > allowed:
            best = free
            for _ in range(_HALVINGS):
                middle = (low + high) // 2
                tried = within(middle)
                best, low, high = (tried, low, middle) if tried.shortfall.sum() <= allowed else (best, middle, high)
        return best

    def _planned(self, problem: Problem, lower: Ints) -> SilentPlan:
        vehicles, periods, wanted = problem.situation.vehicles, len(problem.room), self._wanted
        outlook = Outlook(
            problem.offsets, problem.upper, problem.need, vehicles.least_w, vehicles.starts_left, vehicles.running,
            self._worth, self._step, wanted, np.zeros((len(vehicles), periods + 1, LEVELS + 1)),
            problem.seconds, problem.import_price, problem.surplus, problem.surplus_price,
        )  # fmt: skip
        value_in_the_crowd(problem, outlook)
        chance_now = np.maximum((wanted[:, 0, 0] - wanted[:, 0, 1]) / np.clip(problem.need, 1, self._step), 1e-12)
        backlog = backlog_of(problem, wanted[:, :, 0] / chance_now[:, np.newaxis], self._allowance)
        flow, whole = lower.copy(), backlog.wanted[:, 0]
        taken = hand_out(outlook, flow, *problem.left_by(lower), backlog, start_cost(problem) / 4)
        return SilentPlan(flow, taken.sum(axis=0), whole, np.maximum(whole - taken.sum(axis=1), 0))


def _price_range(problem: Problem) -> float:
    """How far prices move within a day: the mean of the last week's usual range and that of the next 24 hours.

    A kWh's worth is measured in this, so that one setting suits any currency and season.
    """
    recent = problem.situation.tariff.prices.import_price[-DAYS_AVERAGED * SLOTS_IN_24_HOURS :]
    days = max(len(recent) // SLOTS_IN_24_HOURS, 1)
    usual = np.ptp(recent[-days * SLOTS_IN_24_HOURS :].reshape(days, -1), axis=1).mean()
    coming = problem.times[:-1] < problem.times[0] + DAY_SECONDS
    return float(usual + problem.import_price[coming].max() - problem.surplus_price[coming].min()) / 2 + 1
