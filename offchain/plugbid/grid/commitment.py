"""Unit commitment: which units run in each hour, and at what output, to meet demand and reserve at the least cost."""

import time
from math import inf

import numpy as np
from numpy.typing import ArrayLike

from plugbid.errors import InputError, PlanError
from plugbid.grid._check import check
from plugbid.grid._model import Model
from plugbid.grid._sharing import equalise_marginal_costs, share_hours, share_output
from plugbid.grid._solver import Solution, solve
from plugbid.grid.result import Commitment
from plugbid.grid.system import System, Unit
from plugbid.progress import Progress
from plugbid.units import Bools, Floats

__all__ = ["Commitment", "commit"]

_STANDARD_MW = 455.0
_STANDARD_PRICE = 40.0
_NEGLIGIBLE_MW = 1e-6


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
    gap = _default_gap(system) if gap is None else gap

    # The solver's tolerances are absolute, so it sees every system at one size and one level of cost.
    size = _STANDARD_MW / max(unit.max_mw for unit in system.units)
    cost = _STANDARD_PRICE / system.reserve_price if system.reserve_price > 0 else 1.0
    standard = system.scaled(size, cost)

    def report(best: float, bound: float) -> None:
        if progress:
            progress.update(f"cost {best / size / cost:,.0f}, gap {1 - bound / best:.2%}")

    model = Model(standard, _evident_shortfalls(standard), 0.1)
    solution = solve(model, gap, deadline, report)
    if solution is None:
        model = Model(standard, _least_shortfalls(standard, deadline), 0.1)
        solution = solve(model, gap, deadline, report)
    assert solution
    plan = _read_plan(system, model, solution, size, cost)
    check(plan)
    return plan


def _default_gap(system: System) -> float:
    return 1e-6 if len(system.units) <= 20 else 1e-4 if all(unit.agile for unit in system.units) else 5e-3


def _evident_shortfalls(system: System) -> Floats:
    """The missing reserve, unserved demand and surplus that each hour has even when taken alone."""
    hours = range(system.hours)
    most = np.array([sum(unit.max_mw for unit in system.units if unit.held(hour) is not False) for hour in hours])
    least = np.array([sum(unit.min_mw for unit in system.units if unit.held(hour)) for hour in hours])
    spare = most - np.maximum(system.demand_mw - system.renewable_max_mw, least)
    missing = system.required_reserve_mw - np.maximum(spare, 0)
    return np.maximum([missing, -spare, least + system.renewable_min_mw - system.demand_mw], 0)


def _least_shortfalls(system: System, deadline: float) -> Floats:
    """The same under ramps and minimum up and down times. Balance comes before reserve."""
    model = Model(system, None, inf)
    solution = solve(model, 1e-6, deadline, lambda best, bound: None)
    if solution is None:
        raise PlanError("no plan keeps every unit within its own limits", "Check the initial state of must-run units.")
    return np.array([solution.of(series) for series in model.shortfalls]) + 1e-7


def _read_plan(system: System, model: Model, solution: Solution, size: float, cost: float) -> Commitment:
    on = np.zeros((len(system.units), system.hours), dtype=bool)
    output = np.zeros(on.shape)
    for group in model.groups:
        unit = system.units[group.members[0]]
        starts, stops = (np.rint(solution.of(series)).astype(np.int64) for series in (group.start, group.stop))
        on[group.members] = share_hours(unit, len(group.members), starts, stops)
        output[group.members] = share_output(unit, on[group.members], solution.of(group.above) / size)
    output = equalise_marginal_costs(system.units, on, output)
    shortfalls = np.array([solution.of(series) for series in model.shortfalls])
    missing, unserved, surplus = np.where(shortfalls > _NEGLIGIBLE_MW, shortfalls / size, 0)
    return Commitment(
        system=system,
        on=on,
        output_mw=output,
        renewable_mw=solution.of(model.renewable) / size,
        reserve_shortfall_mw=missing,
        unserved_mw=unserved,
        surplus_mw=surplus,
        running_cost=sum(float(unit.cost.at(output[row]) @ on[row]) for row, unit in enumerate(system.units)),
        start_cost=sum(_cost_of_starts(unit, on[row]) for row, unit in enumerate(system.units)),
        shortfall_cost=float(
            system.reserve_price * missing.sum() + system.imbalance_price * (unserved + surplus).sum()
        ),
        bound=solution.bound / size / cost,
        timed_out=solution.timed_out,
    )


def _cost_of_starts(unit: Unit, on: Bools) -> float:
    rests = np.diff([min(unit.initial_hours, 0) - 1, *np.flatnonzero(on)]) - 1
    return float(sum(unit.start_cost(hours) for hours in rests.tolist() if hours))
