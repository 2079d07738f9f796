"""Solving a unit commitment model."""

import time
from dataclasses import dataclass
from math import inf
from typing import Any

import numpy as np
from pulp import LpConstraintGE, LpConstraintLE, LpInteger, LpVariable

from plugbid.errors import PlanError
from plugbid.grid.model import Model
from plugbid.linear import GapListener, Status, new_highs, run
from plugbid.units import Bools, Floats

FEW_UNITS = 20

# On few units, branching finds the optimum before presolve and the sub-MIP heuristics have paid for themselves.
_BRANCH_AT_ONCE: dict[str, bool | str] = {
    "presolve": "off",
    "mip_heuristic_run_feasibility_jump": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_root_reduced_cost": False,
}


class OutOfTime(PlanError):
    def __init__(self) -> None:
        super().__init__(
            "unit commitment found no plan within its time limit",
            "Allow it more time: `plugbid dispatch --time-limit SECONDS`, or `time_limit` in Python.",
        )


@dataclass(frozen=True)
class ModelSolution:
    model: Model
    columns: Floats
    objective: float
    bound: float
    timed_out: bool

    def of(self, variables: list[LpVariable]) -> Floats:
        return self.columns[[variable.index for variable in variables]]


def solve(model: Model, gap: float, deadline: float, report: GapListener, start: Bools | None) -> ModelSolution | None:
    """The best solution found by the deadline, or None if it is proven that there is none.

    The search begins from the commitment `start`, by unit and hour.
    """
    options = _BRANCH_AT_ONCE if len(model.system.units) <= FEW_UNITS else {}
    highs = new_highs(mip_rel_gap=gap, mip_abs_gap=0, threads=1, **options)
    _load(model, highs)
    if start is not None:
        columns, values = np.array([(variable.index, value) for variable, value in model.decisions(start)]).T
        highs.setSolution(len(columns), columns.astype(np.int32), values.astype(np.float64))
    # HiGHS looks at the clock the less often, the larger the model. Its time to build is a measure of that.
    seconds = deadline - time.monotonic() - (time.monotonic() - model.began) / 2
    if seconds <= 0:
        raise OutOfTime
    result = run(highs, seconds, report)

    if result.status in (Status.kInfeasible, Status.kUnboundedOrInfeasible):
        return None
    if result.status not in (Status.kOptimal, Status.kTimeLimit):
        raise PlanError(
            f"HiGHS gave up on the unit commitment: {result.message}",
            "Look for a power or a cost that is out of all proportion to the others.",
        )
    if not result.has_values:
        raise OutOfTime
    return ModelSolution(model, result.values, result.objective, result.mip_bound, result.status == Status.kTimeLimit)


def _load(model: Model, highs: Any) -> None:
    """PuLP's own loader hands over one column or row at a time, and cannot be stopped."""
    problem, variables = model.problem, model.problem.variables()
    columns = []
    for index, variable in enumerate(variables):
        model.tick()
        variable.index, low, high = index, variable.lowBound, variable.upBound
        columns.append((problem.objective.get(variable, 0), low, inf if high is None else high))
    highs.addCols(len(columns), *np.array(columns, dtype=np.float64).T.copy(), 0, [], [], [])
    integers = [variable.index for variable in variables if variable.cat == LpInteger]
    highs.changeColsIntegrality(len(integers), integers, np.ones(len(integers), dtype=np.uint8))

    lower, upper, starts, indices, values = [], [], [], list[int](), []
    for row in problem.constraints():
        model.tick()
        lower.append(-inf if row.sense == LpConstraintLE else -row.constant)
        upper.append(inf if row.sense == LpConstraintGE else -row.constant)
        starts.append(len(indices))
        for variable, coefficient in row.items():
            if coefficient:
                indices.append(variable.index)
                values.append(coefficient)
    highs.addRows(len(starts), lower, upper, len(indices), starts, indices, values)
    model.tick()
