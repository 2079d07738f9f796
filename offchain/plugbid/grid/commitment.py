"""Unit commitment: which units run in each hour, and at what output, to meet demand and reserve at the least cost."""

import time
from collections.abc import Iterator
from dataclasses import replace
from math import inf

import numpy as np
from numpy.typing import ArrayLike

from plugbid.errors import InputError, PlanError
from plugbid.grid.check import check
from plugbid.grid.model import equal_units, least_cost, least_shortfall
from plugbid.grid.patterns import has_few_patterns, search_patterns
from plugbid.grid.result import Commitment, Draft
from plugbid.grid.sharing import equalise_marginal_costs, share_hours, share_output
from plugbid.grid.solver import FEW_UNITS, ModelSolution, OutOfTime, solve
from plugbid.grid.system import Quadratic, System, Unit
from plugbid.progress import Progress
from plugbid.units import Bools, Floats

__all__ = ["Commitment", "commit", "default_gap"]

# The solver's tolerances are absolute, so it sees every system scaled to this largest unit and this dearest MWh.
# The constants below them are on that scale.
_STANDARD_MW = 500.0
_STANDARD_PRICE = 40.0
_NEGLIGIBLE_MW = 1e-4
_TYPICAL_UNIT_HOUR = 1e4
_FINEST_ERROR = 1e-3

_SEARCH_SHARE = 0.8
"""The share of the gap that the search may use where costs are quadratic. The rest is for the tangents' error."""

_MANY_KINDS = 100
"""With more kinds of unit than this, the program is slow to find a first plan, so one is made from prices first."""
_MOST_HOURS = 8 * 24
"""For patterns and prices. Neither can be stopped at once, and a unit's answer to prices grows as the hours squared."""
_SPARE_SECONDS = 3.0
"""Kept back from the time limit, to finish a plan from prices and check it."""
_REPORT_SECONDS = 0.25


def commit(
    system: System,
    demand_mw: ArrayLike | None = None,
    *,
    time_limit: float = 100.0,
    gap: float | None = None,
    progress: Progress | None = None,
) -> Commitment:
    """The cheapest plan for the system's own demand, or for `demand_mw` over any number of hours.

    It stops once the plan is proven within `gap` of the optimum, or with the best plan so far after `time_limit`
    seconds. Reserve or demand that cannot be met is a priced shortfall, never an error and never a way to save money.
    """
    if not time_limit > 0:
        raise InputError(f"the time limit must be above 0 seconds, not {time_limit:g}")
    if gap is not None and not 0 <= gap < 1:
        raise InputError(f"the gap must be a share from 0 to below 1, not {gap:g}", "For 0.5%, give 0.005.")
    deadline = time.monotonic() + time_limit
    system = system if demand_mw is None else system.serving(demand_mw)
    gap = default_gap(system) if gap is None else gap

    size = _STANDARD_MW / max(unit.max_mw for unit in system.units)
    cost = _STANDARD_PRICE / (system.reserve_price or _STANDARD_PRICE)

    plans: list[Commitment] = []
    search = _Search(system.scaled(size, cost), gap, progress)
    for draft in search.drafts(deadline):
        plans.append(_costed(system, draft, size, cost))
        search.best = _best(plans)
        if search.best.gap <= gap and not draft.short_in_doubt:
            search.timed_out = False
            break
    if search.best is None:
        raise OutOfTime
    check(search.best)
    return replace(search.best, timed_out=search.timed_out or (search.best.gap > gap and time.monotonic() >= deadline))


def default_gap(system: System) -> float:
    """A gap that a system of this size and kind can reach within the default time limit."""
    if len(system.units) <= FEW_UNITS:
        return 1e-5
    return 1e-4 if all(unit.agile for unit in system.units) else 5e-3


class _Search:
    """The methods that suit a system, one after another, for as long as their drafts are asked for."""

    def __init__(self, system: System, gap: float, progress: Progress | None) -> None:
        self._system, self._gap, self._progress = system, gap, progress
        self._next_report = 0.0
        self.best: Commitment | None = None
        """Kept up by the caller. The program starts from it."""
        self.timed_out = False

    def drafts(self, deadline: float) -> Iterator[Draft]:
        system, seconds = self._system, deadline - time.monotonic()
        if seconds <= 0:
            return
        if system.hours > _MOST_HOURS:
            yield from self._from_program(deadline)
            return
        kinds, early = len(equal_units(system)), deadline - min(_SPARE_SECONDS, seconds / 4)
        if has_few_patterns(system) and (draft := search_patterns(system, _evident_shortfalls(system), deadline)):
            yield draft
        if kinds > _MANY_KINDS:
            yield from self._from_prices(early)
        yield from self._from_program(early if kinds > FEW_UNITS else deadline)
        if self.timed_out and kinds <= _MANY_KINDS and (kinds > FEW_UNITS or not self.best):
            yield from self._from_prices(deadline)

    def _from_prices(self, deadline: float) -> Iterator[Draft]:
        from plugbid.grid.decomposition import decompose  # it loads numba, which most systems can do without

        return decompose(self._system, self._gap, deadline, self._report)

    def _from_program(self, deadline: float) -> Iterator[Draft]:
        try:
            yield from self._on_closer_tangents(deadline)
        except OutOfTime:
            self.timed_out = True

    def _on_closer_tangents(self, deadline: float) -> Iterator[Draft]:
        """Drafts with the least shortfall, each on more tangents to the quadratic costs than the one before."""
        system = self._system
        curved = any(isinstance(unit.cost, Quadratic) for unit in system.units)
        hourly_cost = _STANDARD_PRICE / 2 * float(system.demand_mw.mean())
        error = max(self._gap * min(_TYPICAL_UNIT_HOUR, hourly_cost / 3), _FINEST_ERROR)
        gap = self._gap * (_SEARCH_SHARE if curved else 1)
        allowed: Floats | float = _evident_shortfalls(system)

        def tick() -> None:
            self._report()
            if time.monotonic() >= deadline:
                raise OutOfTime

        def cheapest(start: Bools | None) -> ModelSolution | None:
            return solve(least_cost(system, allowed, error, tick), gap, deadline, self._report, start)

        start = self.best.on if self.best else None
        solution = cheapest(start)
        if solution is None:  # ramps or minimum times force more shortfall than any hour shows alone
            halfway = (time.monotonic() + deadline) / 2
            if nearest := solve(least_shortfall(system, tick), gap, halfway, lambda _: self._report(), start):
                allowed = nearest.objective + _NEGLIGIBLE_MW / 2
                solution = cheapest(_read(nearest).on)
        if solution is None:
            raise PlanError(
                "no plan keeps every unit within its own limits", "Check the initial state of must-run units."
            )
        while solution:
            self.timed_out = solution.timed_out
            yield (draft := _read(solution))
            if solution.timed_out or not curved or error <= _FINEST_ERROR:
                return
            error = max(error / 10, _FINEST_ERROR)
            solution = cheapest(draft.on)

    def _report(self, gap: float = inf) -> None:
        if self._progress and time.monotonic() >= self._next_report:
            self._next_report = time.monotonic() + _REPORT_SECONDS
            gap = min(gap, self.best.gap if self.best else inf)
            self._progress.update(f"within {gap:.3%} of the optimum" if gap < 1 else "looking for a first plan")


def _evident_shortfalls(system: System) -> Floats:
    """The missing reserve, unserved demand and surplus that each hour has even when taken alone."""
    hours = range(system.hours)
    most = np.array([sum(unit.max_mw for unit in system.units if unit.held(hour) is not False) for hour in hours])
    least = np.array([sum(unit.min_mw for unit in system.units if unit.held(hour)) for hour in hours])
    spare = most - np.maximum(system.demand_mw - system.renewable_max_mw, least)
    missing = system.required_reserve_mw - np.maximum(spare, 0)
    return np.maximum([missing, -spare, least + system.renewable_min_mw - system.demand_mw], 0)


def _best(plans: list[Commitment]) -> Commitment:
    """The cheapest of the plans with the least shortfall. Every plan's bound holds for those."""
    least = min(plan.severity for plan in plans)
    nearest = [plan for plan in plans if plan.severity <= least + 1e-6 * (least + plan.system.capacity_mw)]
    return replace(min(nearest, key=lambda plan: plan.total_cost), bound=max(plan.bound for plan in plans))


def _read(solution: ModelSolution) -> Draft:
    model, system = solution.model, solution.model.system
    on = np.zeros((len(system.units), system.hours), dtype=bool)
    output = np.zeros(on.shape)
    for group in model.groups:
        starts, stops = (np.rint(solution.of(series)).astype(np.int64) for series in (group.start, group.stop))
        on[group.members] = share_hours(group.unit, len(group.members), starts, stops)
        output[group.members] = share_output(group.unit, on[group.members], solution.of(group.above))
    shortfalls = np.array([solution.of(series) for series in model.shortfalls])
    bound = max(solution.bound, _trivial_bound(system))
    return Draft(on, output, solution.of(model.renewable), shortfalls, bound)


def _costed(system: System, draft: Draft, size: float, cost: float) -> Commitment:
    """The plan in the system's own units, from a draft for the system scaled by `size` and `cost`."""
    on, shortfalls = draft.on, draft.shortfalls_mw
    output = equalise_marginal_costs(system.units, on, draft.output_mw / size)
    missing, unserved, surplus = np.where(shortfalls > _NEGLIGIBLE_MW, shortfalls / size, 0)
    return Commitment(
        system=system,
        on=on,
        output_mw=output,
        renewable_mw=draft.renewable_mw / size,
        reserve_shortfall_mw=missing,
        unserved_mw=unserved,
        surplus_mw=surplus,
        running_cost=sum(float(unit.cost.at(output[row]) @ on[row]) for row, unit in enumerate(system.units)),
        start_cost=sum(_cost_of_starts(unit, on[row]) for row, unit in enumerate(system.units)),
        shortfall_cost=float(
            system.reserve_price * missing.sum() + system.imbalance_price * (unserved + surplus).sum()
        ),
        bound=draft.bound / size / cost,
    )


def _trivial_bound(system: System) -> float:
    """For a search that stopped before it proved anything: zero, unless a unit is paid to run."""
    curves = (unit.cost.from_below(unit.min_mw, unit.max_mw, _TYPICAL_UNIT_HOUR) for unit in system.units)
    return system.hours * sum(min(0, *curve.cost) for curve in curves)


def _cost_of_starts(unit: Unit, on: Bools) -> float:
    rests = np.diff([min(unit.initial_hours, 0) - 1, *np.flatnonzero(on)]) - 1
    return float(sum(unit.start_cost(hours) for hours in rests.tolist() if hours))
