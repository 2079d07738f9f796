"""Running HiGHS on a programme."""

import time
from collections.abc import Callable
from dataclasses import dataclass

import highspy
import numpy as np
from pulp import HiGHS, LpVariable

from plugbid.errors import PlanError
from plugbid.grid._model import Model
from plugbid.units import Floats

Status = highspy.HighsModelStatus


@dataclass(frozen=True)
class Solution:
    columns: Floats
    bound: float
    timed_out: bool

    def of(self, variables: list[LpVariable]) -> Floats:
        return self.columns[[variable.index for variable in variables]]


def solve(model: Model, gap: float, deadline: float, report: Callable[[float, float], None]) -> Solution | None:
    """The best solution found by the deadline, or None if there is proof that none exists."""
    bridge = HiGHS(msg=False, gapRel=gap, gapAbs=0)
    bridge.createAndConfigureSolver(model.problem)
    bridge.buildSolverModel(model.problem)
    highs = model.problem.solverModel
    highs.setOptionValue("time_limit", max(deadline - time.monotonic(), 0.0))
    highs.run()
    status, info = highs.getModelStatus(), highs.getInfo()
    if status in (Status.kInfeasible, Status.kUnboundedOrInfeasible):
        return None
    if not highs.getSolution().value_valid:
        raise PlanError("unit commitment found no plan within its time limit", "Allow it longer with --time-limit.")
    return Solution(np.array(highs.getSolution().col_value), info.mip_dual_bound, status == Status.kTimeLimit)
