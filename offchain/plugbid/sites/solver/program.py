"""A site's problem as a linear program, for what the kernel cannot express: discharge, phases, circuits and peak rules.

Energy is in Wh here, and a price in thousandths of the currency per kWh.
"""

import numpy as np

from plugbid.day import SLOT_SECONDS
from plugbid.errors import PlanError
from plugbid.linear import ABSENT, LinearProgram
from plugbid.sites.forecast import forecast
from plugbid.sites.model import JOULES_PER_WH
from plugbid.sites.solver.peak import Peaks
from plugbid.sites.solver.problem import Problem, Wires, rooms
from plugbid.sites.wiring import WHOLE
from plugbid.units import WH_PER_KWH, Bools, Floats, Ints

_WAITING_COST = 1e-6
"""For each period of delay. It breaks ties toward early charging, and is far below any step between real prices.

Ties in discharge go the other way: what has not yet been given back can be called off if more vehicles come.
"""
_CYCLING_COST = 2e-3
"""Outweighs that, so that no battery is discharged for nothing."""
_TAPER_COST = 1e-4
"""For each period that a Wh spends in a nearly full battery."""
_SHORTFALL_STEPS = 10
_UNFAIR_COST = 2e-4
"""Each further tenth of a request that goes unmet costs this much more, so that ties go to the fairest plan."""
_TOLERANCE_WH = 1e-5
_NEGLIGIBLE = 1e-6
"""This part of the cost that outweighs all savings is too little to fail a plan for."""

_Entries = list[tuple[Ints, Floats | float]]


class SiteProgram:
    """The most energy that the limits allow, for the least bill at the site's meter."""

    def __init__(self, problem: Problem, lower: Ints, peaks: Peaks | None) -> None:
        self._problem, self._lower, self._program = problem, lower, LinearProgram(presolve="off")
        program, vehicles, period = self._program, problem.situation.vehicles, problem.period
        self._two_way = vehicles.max_discharge_w[problem.vehicle] > 0
        price, meter = self._add_meter()
        peak_price = peaks.rule.price if peaks else 0
        spread = np.ptp(np.append(problem.import_price, [*problem.surplus_price, 0])) + problem.situation.tariff.wear
        self._outweighing = (100 * spread + 60 * peak_price) / WH_PER_KWH + 100
        """A cost for each Wh that no saving can make up for."""

        surely_before = problem.level_before(lower)
        level: _Entries = [(self._add_needs()[problem.vehicle], 1), (self._add_batteries(surely_before + lower), 1)]
        net: _Entries = [(meter[period], 1), *([(self._add_peaks(peaks)[peaks.interval[period]], 1)] if peaks else [])]
        limits = [*self._add_limits(problem.room, problem.wires), self._add_headroom()]
        cost = price[period] + _WAITING_COST * (period - problem.first[problem.vehicle])
        bounds = lower / JOULES_PER_WH, problem.upper / JOULES_PER_WH
        self._charge = program.add_columns(problem.upper > 0, *bounds, [*level, *net, *limits], cost)

        self._discharge = np.full(len(lower), ABSENT)
        if self._two_way.any():
            taken = -1 / vehicles.efficiency[problem.vehicle] ** 2
            entries: _Entries = [*((rows, taken) for rows, _ in level), *((rows, -1) for rows, _ in net)]
            too_soon = _WAITING_COST * (period.max() - period)
            self._discharge = program.add_flows(
                most_discharge(problem, surely_before) / JOULES_PER_WH,
                [*entries, *self._add_limits(*discharge_room(problem))],
                problem.situation.tariff.wear / WH_PER_KWH - price[period] + _CYCLING_COST + too_soon,
            )

    def narrow(self, upper: Ints, lower: Ints) -> bool:
        """Replace the bounds on charging, unless they allow something that the program was built without."""
        if (upper > self._problem.upper).any() or (lower != self._lower).any():
            return False
        self._program.limit_columns(self._charge, upper / JOULES_PER_WH, lower / JOULES_PER_WH)
        return True

    def solve(self) -> Ints:
        """The net joules in each cell, rounded toward zero so that every limit holds."""
        if not self._program.solve(negligible_cost=_NEGLIGIBLE * self._outweighing):
            raise PlanError(
                f"HiGHS found no plan for site {self._problem.situation.site.name}: {self._program.status}."
            )
        both = self._program.values(np.stack([self._charge, self._discharge]))
        charge, discharge = np.floor((both.clip(0) + _TOLERANCE_WH) * JOULES_PER_WH).astype(np.int64)
        return np.asarray(charge - discharge)

    @property
    def day_peaks_w(self) -> Floats:
        """By day, the peak that the solution pays for."""
        return np.asarray(self._program.values(self._counted_from) + self._program.values(self._above))

    def _add_meter(self) -> tuple[Floats, Ints]:
        """The price of energy in each period, and rows that add what the site loses on any of it that is exported.

        Where an export earns more than an import costs, the bill is not convex. Both then have the price that holds
        while nothing charges.
        """
        problem, prices = self._problem, self._problem.situation.tariff.prices
        export_price = forecast(prices.export_price, problem.times[:-1] // SLOT_SECONDS - prices.first_slot)
        loss = (problem.import_price - export_price) / WH_PER_KWH
        may_export = (loss > 0) & ((problem.surplus > 0) | self._two_way.any())
        exported = self._program.add_columns(may_export, 0, np.inf, cost=loss)
        building = problem.building_w * problem.seconds / JOULES_PER_WH
        return problem.import_price / WH_PER_KWH, self._program.add_rows(may_export, -building, np.inf, [(exported, 1)])

    def _add_needs(self) -> Ints:
        """A row for each vehicle's need. It may be missed, and a battery that is above its request may stay there."""
        problem, program, vehicles = self._problem, self._program, self._problem.situation.vehicles
        need = np.where(vehicles.max_discharge_w > 0, problem.need, problem.need.clip(0)) / JOULES_PER_WH
        rows = program.add_rows(_all(need), need, need)
        step = np.arange(_SHORTFALL_STEPS)[:, np.newaxis]
        most = np.where(step < _SHORTFALL_STEPS - 1, vehicles.requested_wh / _SHORTFALL_STEPS, np.inf)
        program.add_flows(most, [(rows, 1)], 10 * self._outweighing + _UNFAIR_COST * step)
        program.add_flows(-need, [(rows, -1)], 10 * self._outweighing)
        return rows

    def _add_limits(self, room: Ints, wires: Wires) -> _Entries:
        """Rows for one direction, and each cell's entries in them."""
        problem = self._problem
        rooms_wh = np.column_stack([room, wires.room / WHOLE]) / JOULES_PER_WH
        rows = self._program.add_rows(np.ones(rooms_wh.shape, dtype=np.bool_), -np.inf, rooms_wh)
        shares = [1.0, *(wires.share[problem.vehicle].T / WHOLE)]
        return [(rows[problem.period, limit], share) for limit, share in enumerate(shares)]

    def _add_headroom(self) -> tuple[Ints, float]:
        """Vehicles use the room that is kept for later arrivals only for energy that fits nowhere else."""
        problem = self._problem
        is_kept = problem.below_headroom < problem.room
        cost = self._outweighing * (1 + np.arange(len(is_kept)) / len(is_kept))
        used = self._program.add_columns(is_kept, 0, np.inf, cost=cost)
        rows = self._program.add_rows(is_kept, -np.inf, problem.below_headroom.clip(0) / JOULES_PER_WH, [(used, -1)])
        return rows[problem.period], 1

    def _add_peaks(self, peaks: Peaks) -> Ints:
        """Rows that keep each interval's energy within its day's peak, in W.

        The mean of a month's k highest days is the least, over all levels, of the level plus a k-th of what each day
        has above it (Rockafellar and Uryasev 2000).
        """
        program, rule, is_charged = self._program, peaks.rule, peaks.month >= 0
        months = np.ones(peaks.month.max() + 1, dtype=np.bool_)
        billed = program.add_columns(months, rule.floor_w, np.inf, cost=rule.price / WH_PER_KWH)
        level = program.add_columns(months, 0, np.inf)
        means = program.add_rows(months, 0, 0, [(billed, 1), (level, -1)])
        self._counted_from = np.where(is_charged, level[peaks.month], ABSENT)
        self._above = program.add_columns(is_charged, 0, np.inf, [(means[peaks.month], -1 / rule.days)])
        program.add_rows(is_charged, peaks.known_w, np.inf, [(self._counted_from, 1), (self._above, 1)])
        hours = peaks.seconds / 3600
        entries = [(self._counted_from[peaks.day], -hours), (self._above[peaks.day], -hours)]
        return program.add_rows(is_charged[peaks.day], -np.inf, -peaks.fixed / JOULES_PER_WH, entries)

    def _add_batteries(self, surely_reached: Ints) -> Ints:
        """For each cell of a two-way vehicle, a row in which its energy joins the level before it.

        Until its minimum charge is in, a battery cannot be held to more than the level that it has `surely_reached`.
        """
        problem, vehicles = self._problem, self._problem.situation.vehicles
        now = vehicles.charged[problem.vehicle] / JOULES_PER_WH
        lowest = np.minimum(vehicles.lowest_wh[problem.vehicle], surely_reached / JOULES_PER_WH)
        highest = np.maximum(vehicles.highest_wh[problem.vehicle], now)
        # Another battery can often store the energy instead, and the plan then need not be made again for a taper.
        quick = np.clip(vehicles.taper_wh[problem.vehicle], np.maximum(lowest, now), highest)
        level = self._program.add_columns(self._two_way, lowest - now, quick - now)
        slow = self._program.add_flows((highest - quick) * self._two_way, cost=_TAPER_COST)
        before, slow_before = np.roll(level, 1), np.roll(slow, 1)
        before[problem.offsets[:-1]] = slow_before[problem.offsets[:-1]] = ABSENT
        return self._program.add_rows(self._two_way, 0, 0, [(before, 1), (slow_before, 1), (level, -1), (slow, -1)])


def most_discharge(problem: Problem, surely_before: Ints) -> Ints:
    """The joules that each cell can give. A vehicle gives none before its minimum charge is in."""
    vehicles = problem.situation.vehicles
    has_minimum = surely_before >= (vehicles.lowest_wh[problem.vehicle] - 1) * JOULES_PER_WH
    return np.asarray(has_minimum * vehicles.max_discharge_w[problem.vehicle] * problem.present)


def discharge_room(problem: Problem) -> tuple[Ints, Wires]:
    """Like a problem's `room` and `wires`, for the other direction."""
    situation = problem.situation
    room_w, wires = rooms(situation, problem.times, -problem.building_w, situation.site.export_limit_w)
    return room_w * problem.seconds, wires


def _all(like: Floats) -> Bools:
    return np.ones(len(like), dtype=np.bool_)
