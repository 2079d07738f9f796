"""Running HiGHS on a program."""

import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from dataclasses import dataclass
from math import inf
from typing import Any

import highspy
import numpy as np
from pulp import HiGHS, LpVariable

from plugbid.errors import PlanError
from plugbid.grid._model import Model
from plugbid.units import Floats

FEW_UNITS = 20

# On few units, branching finds the optimum before presolve and the sub-MIP heuristics have paid for themselves.
_BRANCH_AT_ONCE = {
    "presolve": "off",
    "mip_heuristic_run_feasibility_jump": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_root_reduced_cost": False,
}
_REPORT_SECONDS = 0.5

Status = highspy.HighsModelStatus
Report = Callable[[float], None]
"""Hears the gap of the best solution so far, which is infinite until there is one."""


class OutOfTime(PlanError):
    def __init__(self) -> None:
        super().__init__(
            "unit commitment found no plan within its time limit",
            "Allow it more time: `plugbid dispatch --time-limit SECONDS`, or `time_limit` in Python.",
        )


@dataclass(frozen=True)
class Solution:
    model: Model
    columns: Floats
    objective: float
    bound: float
    timed_out: bool

    def of(self, variables: list[LpVariable]) -> Floats:
        return self.columns[[variable.index for variable in variables]]


def solve(model: Model, gap: float, deadline: float, report: Report, start: Solution | None = None) -> Solution | None:
    """The best solution found by the deadline, or None if it is proven that there is none.

    `start` solves another model of the same system, and the search begins from its commitment.
    """
    options = _BRANCH_AT_ONCE if len(model.system.units) <= FEW_UNITS else {}
    bridge = HiGHS(msg=False, gapRel=gap, gapAbs=0, threads=1, **options)
    bridge.createAndConfigureSolver(model.problem)
    bridge.buildSolverModel(model.problem)
    highs = model.problem.solverModel
    if start:
        columns = np.array([variable.index for variable in model.decisions], dtype=np.int32)
        highs.setSolution(len(columns), columns, np.rint(start.of(start.model.decisions)))
    highs.setOptionValue("time_limit", max(deadline - time.monotonic(), 0.0))
    _run(highs, report)

    status, info = highs.getModelStatus(), highs.getInfo()
    if status in (Status.kInfeasible, Status.kUnboundedOrInfeasible):
        return None
    if status not in (Status.kOptimal, Status.kTimeLimit):
        raise PlanError(
            f"HiGHS gave up on the unit commitment: {highs.modelStatusToString(status)}",
            "Look for a power or a cost that is out of all proportion to the others.",
        )
    if not highs.getSolution().value_valid:
        raise OutOfTime
    values = np.array(highs.getSolution().col_value)
    return Solution(model, values, info.objective_function_value, info.mip_dual_bound, status == Status.kTimeLimit)


def _run(highs: Any, report: Report) -> None:
    """Solve in a thread of its own, so that this one can report and hear Ctrl-C.

    HiGHS fixes its number of workers once for each thread, so this also keeps our choice apart from any other caller's.
    """
    gap, abandoned = inf, False

    def listen(event: Any) -> None:
        nonlocal gap
        gap = event.data_out.mip_gap
        event.interrupt(abandoned)

    highs.cbMipInterrupt.subscribe(listen)
    with ThreadPoolExecutor(1) as thread:
        running = thread.submit(highs.run)
        thread.submit(highspy.Highs.resetGlobalScheduler, False)
        try:
            while not wait([running], _REPORT_SECONDS).done:
                report(gap)
        finally:
            abandoned = True
    running.result()
