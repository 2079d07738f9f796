"""Linear and mixed-integer programs in HiGHS, built from whole arrays of columns (variables) and rows (constraints).

Each `add_` method takes a mask, `where`, and adds a column or a row wherever it is true. Bounds, costs and entries are
broadcast to its shape. It returns indices in that shape, with `ABSENT` where it added nothing. An absent column or row
may be used like any other: it adds no term, and reads as zero.

Here 5 kWh are bought in three slots, at most 3 kWh in each:

>>> program, slots = LinearProgram(), np.ones(3, dtype=bool)
>>> bought = program.add_columns(slots, 0, 3, cost=[0.2, 0.4, 0.1])
>>> stored = program.add_columns(slots, [0, 0, 5], np.inf)
>>> balance = program.add_rows(slots, 0, 0, [(stored, 1), (previous(stored), -1), (bought, -1)])
>>> program.solve(), program.values(bought).round(6).tolist()
(True, [2.0, 0.0, 3.0])

Which of several equally cheap solutions comes out depends on the order in which columns and rows were added.
A program that is changed and solved again starts from its last basis.
"""

import math
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import Future, wait
from dataclasses import dataclass
from typing import Any, TypeVar

import highspy
import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse

from plugbid.units import Bools, Floats, Ints

ABSENT = -1

Entries = Sequence[tuple[Ints, ArrayLike]]
"""Pairs of indices and coefficients. For new rows, the columns they add up; for new columns, the rows they enter."""

Status = highspy.HighsModelStatus

GapListener = Callable[[float], None]
"""Hears the gap of the best solution so far, which is infinite until there is one."""

_MOST_NODES_TIMES_ROWS = 3_000_000
"""Ends a search at the same point on every machine, which a time limit does not."""
_REPORT_SECONDS = 0.5
_QUICK_NONZEROS = 5_000
"""A linear program with fewer entries than this is solved before anyone could miss Ctrl-C."""
_SECONDS_TO_STOP = 1

_Result = TypeVar("_Result")


class LinearProgram:
    """Minimises the cost of its columns. `options` are those of HiGHS, such as `presolve="off"`."""

    def __init__(self, **options: float | str) -> None:
        self._highs = new_highs(**options)
        self._has_integers = False
        self._values = self._duals = np.zeros(1)
        self.objective = math.inf
        """Of the last solution found."""
        self.bound = -math.inf
        """No solution costs less."""
        self.status = ""
        """How the last solve ended, in HiGHS's words."""

    def add_columns(
        self, where: Bools, lower: ArrayLike, upper: ArrayLike, entries: Entries = (), cost: ArrayLike = 0.0
    ) -> Ints:
        """Columns from `lower` to `upper`. Either may be negative, and a free column runs from -inf to inf."""
        first, count = self._highs.getNumCol(), int(where.sum())
        matrix = _compressed(where, entries, self._highs.getNumRow())
        self._highs.addCols(count, _picked(cost, where), _picked(lower, where), _picked(upper, where), *matrix)
        return _numbered(where, first)

    def add_flows(self, upper: ArrayLike, entries: Entries = (), cost: ArrayLike = 0.0) -> Ints:
        """Columns from zero to `upper`, in its shape. Where nothing can flow they are `ABSENT`."""
        return self.add_columns(np.asarray(upper) > 0, 0.0, upper, entries, cost)

    def add_binaries(self, where: Bools, entries: Entries = (), cost: ArrayLike = 0.0) -> Ints:
        columns = self.add_columns(where, 0.0, 1.0, entries, cost)
        if count := int(where.sum()):
            self._highs.changeColsIntegrality(count, _present(columns), np.ones(count, dtype=np.uint8))
            self._has_integers = True
        return columns

    def add_rows(self, where: Bools, lower: ArrayLike, upper: ArrayLike, entries: Entries = ()) -> Ints:
        """Require lower ≤ Σ coefficient × column ≤ upper. Columns that are added later may enter these rows too."""
        first, count = self._highs.getNumRow(), int(where.sum())
        matrix = _compressed(where, entries, self._highs.getNumCol())
        self._highs.addRows(count, _picked(lower, where), _picked(upper, where), *matrix)
        return _numbered(where, first)

    def add_matrix_rows(self, lower: ArrayLike, upper: ArrayLike, matrix: Floats, columns: Ints) -> Ints:
        """Require lower ≤ matrix @ columns ≤ upper, for a few rows that each add up many columns."""
        where, first = np.ones(len(matrix), dtype=np.bool_), self._highs.getNumRow()
        terms = sparse.csr_array(matrix[:, columns != ABSENT])
        compressed = (terms.nnz, terms.indptr[:-1], _present(columns)[terms.indices], terms.data)
        self._highs.addRows(len(matrix), _picked(lower, where), _picked(upper, where), *compressed)
        return _numbered(where, first)

    def set_costs(self, columns: Ints, cost: ArrayLike) -> None:
        where = columns != ABSENT
        self._highs.changeColsCost(int(where.sum()), _present(columns), _picked(cost, where))

    def limit_columns(self, columns: Ints, upper: ArrayLike, lower: ArrayLike = 0.0) -> None:
        """Replace both bounds."""
        where = columns != ABSENT
        self._highs.changeColsBounds(int(where.sum()), _present(columns), _picked(lower, where), _picked(upper, where))

    def limit_rows(self, rows: Ints, upper: ArrayLike) -> None:
        """Replace the upper bound, and leave no lower one."""
        for row, limit in zip(_present(rows), _picked(upper, rows != ABSENT), strict=True):
            self._highs.changeRowBounds(int(row), -math.inf, float(limit))

    def solve(self, seconds: float = math.inf, absolute_gap: float = 0.0, *, negligible_cost: float = 0.0) -> bool:
        """Minimise, and say whether there is a solution. If there is none, the last one stays.

        Without binaries a solution is optimal. With them it is the best that was found before the search reached
        `absolute_gap`, `seconds` or its limit on nodes, and `bound` may be known even when there is no solution.

        Where costs differ hugely in size, rounding can keep HiGHS from calling a feasible solution optimal. It counts
        as that if a unit of no column could save more than `negligible_cost`.
        """
        highs = self._highs
        highs.setOptionValue("mip_rel_gap", 0.0)
        highs.setOptionValue("mip_abs_gap", absolute_gap)
        highs.setOptionValue("mip_max_nodes", _MOST_NODES_TIMES_ROWS // (highs.getNumRow() + 1) + 1)
        # HiGHS measures a linear program's limit from its first run.
        result = run(highs, max(seconds, 0.0) + (0.0 if self._has_integers else highs.getRunTime()))
        self.status = result.message
        if self._has_integers:
            solved, self.bound = result.feasible, result.mip_bound
        elif result.status == Status.kModelEmpty:
            program = highs.getLp()
            solved = all(low <= 0 <= high for low, high in zip(program.row_lower_, program.row_upper_, strict=True))
            self.bound = 0.0
        elif solved := result.status == Status.kOptimal:
            self.bound = result.objective
        elif result.status == Status.kUnknown and result.feasible:
            solved = highs.getInfo().max_dual_infeasibility < negligible_cost
        if solved:
            self._keep(result.objective, result.values, result.duals)
        return bool(solved)

    def solve_with_scipy(self) -> bool:
        """Like `solve`, but with the older HiGHS inside SciPy, which breaks some ties between solutions differently.

        It is for a program whose results must stay as they have been. That may have no binaries, and no row with a
        lower bound.
        """
        from scipy.optimize import linprog  # slow to import, and nothing else here needs it

        self._highs.ensureColwise()
        program = self._highs.getLp()
        assert not self._has_integers
        assert np.isneginf(program.row_lower_).all()
        stored, shape = program.a_matrix_, (program.num_row_, program.num_col_)
        matrix = sparse.csc_array((stored.value_, stored.index_, stored.start_), shape=shape)
        bounds = np.column_stack([program.col_lower_, program.col_upper_])
        result = linprog(program.col_cost_, A_ub=matrix, b_ub=program.row_upper_, bounds=bounds)
        self.status = result.message
        if result.success:
            self.bound = result.fun
            self._keep(result.fun, result.x, result.ineqlin.marginals)
        return bool(result.success)

    def values(self, columns: Ints) -> Floats:
        """In the last solution. A value may lie outside its bounds by the solver's tolerance."""
        return self._values[columns]

    def total_cost(self) -> float:
        """The last solution at the present costs. HiGHS's own sum, `objective`, can differ in the last digit."""
        return float(np.asarray(self._highs.getLp().col_cost_) @ self._values[:-1])

    def duals(self, rows: Ints) -> Floats:
        """The cost of one more unit on the right of each row. A program with binaries has none, and gives zeros."""
        return self._duals[rows]

    def _keep(self, objective: float, values: Floats, duals: Floats) -> None:
        self.objective = objective
        # The zero at the end is what `ABSENT` picks.
        self._values, self._duals = np.append(values, 0.0), np.append(duals, 0.0)


def previous(indices: Ints) -> Ints:
    """Each slot's predecessor along the last axis. The first slot's is `ABSENT`."""
    shifted = np.full_like(indices, ABSENT)
    shifted[..., 1:] = indices[..., :-1]
    return shifted


@dataclass(frozen=True, eq=False)
class RunResult:
    """How one run of HiGHS ended."""

    status: Status
    message: str
    has_values: bool
    feasible: bool
    """Whether `values` keep every row and bound, to the solver's tolerance."""
    values: Floats
    duals: Floats
    objective: float
    mip_bound: float
    """What a search over integers has proved. Minus infinity if there was none, or the program is infeasible."""


def new_highs(**options: float | str) -> Any:
    """A silent solver. With `run`, it serves a program that is not built as a `LinearProgram`."""
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    for name, value in options.items():
        highs.setOptionValue(name, value)
    return highs


def run(highs: Any, seconds: float, report: GapListener | None = None) -> RunResult:
    """Solve the program that `highs` holds, unless Ctrl-C comes first. Given `report`, a long search tells its gap."""
    highs.setOptionValue("time_limit", max(seconds, 0.0))
    if report or _may_take_long(highs):
        _run_in_thread(highs, report)
    else:
        highs.run()
    status, info, solution = highs.getModelStatus(), highs.getInfo(), highs.getSolution()
    searched = status != Status.kInfeasible and info.mip_node_count >= 0
    return RunResult(
        status=status,
        message=highs.modelStatusToString(status),
        has_values=solution.value_valid,
        feasible=info.primal_solution_status == highspy.kSolutionStatusFeasible,
        values=np.array(solution.col_value),
        duals=np.array(solution.row_dual) if solution.dual_valid else np.zeros(highs.getNumRow()),
        objective=info.objective_function_value,
        mip_bound=info.mip_dual_bound if searched else -math.inf,
    )


def interruptibly(
    solve: Callable[[], _Result], tick: Callable[[], None] = lambda: None, stop: Callable[[], None] = lambda: None
) -> _Result:
    """Call HiGHS in a thread of its own, so that this one can `tick` and hear Ctrl-C. That asks it to `stop`.

    HiGHS fixes its number of workers once for each thread, so this also keeps our choice apart from any other caller's.
    """
    outcome: Future[_Result] = Future()

    def work() -> None:
        try:
            outcome.set_result(solve())
        except BaseException as error:
            outcome.set_exception(error)
        highspy.Highs.resetGlobalScheduler(False)

    thread = threading.Thread(target=work, name="HiGHS", daemon=True)
    thread.start()
    try:
        while not wait([outcome], _REPORT_SECONDS).done:
            tick()
    except BaseException:
        stop()
        raise
    finally:
        thread.join(_SECONDS_TO_STOP)  # HiGHS does not listen in every phase, and is then left behind
    return outcome.result()


def _may_take_long(highs: Any) -> bool:
    """Only the main thread hears Ctrl-C, so no other has a reason to hand its work over."""
    if threading.current_thread() is not threading.main_thread():
        return False
    return bool(highs.getNumNz() > _QUICK_NONZEROS or highspy.HighsVarType.kInteger in highs.getLp().integrality_)


def _run_in_thread(highs: Any, report: GapListener | None) -> None:
    gap, abandoned = math.inf, False

    def listen(event: Any) -> None:
        nonlocal gap
        gap = event.data_out.mip_gap
        event.interrupt(abandoned)

    def abandon() -> None:
        """Only now, since a call into Python at every iteration would slow a linear program down."""
        nonlocal abandoned
        abandoned = True
        highs.cbSimplexInterrupt.subscribe(listen)
        highs.cbIpmInterrupt.subscribe(listen)

    highs.cbMipInterrupt.subscribe(listen)
    interruptibly(highs.run, lambda: report(gap) if report else None, abandon)
    highs.cbMipInterrupt.unsubscribe(listen)


def _picked(values: ArrayLike, where: Bools) -> Floats:
    return np.broadcast_to(np.asarray(values, dtype=np.float64), where.shape)[where]


def _present(indices: Ints) -> NDArray[np.int32]:
    return np.asarray(indices[indices != ABSENT], dtype=np.int32)


def _numbered(where: Bools, first: int) -> Ints:
    indices = np.full(where.shape, ABSENT)
    indices[where] = first + np.arange(where.sum())
    return indices


def _compressed(where: Bools, entries: Entries, width: int) -> tuple[Any, ...]:
    """The entries as HiGHS takes them: their count, where each new line starts, the indices and the values."""
    if not entries:
        return 0, np.zeros(int(where.sum()), dtype=np.int32), np.zeros(0, dtype=np.int32), np.zeros(0)
    lines, others, values = [], [], []
    for indices, coefficient in entries:
        other = np.broadcast_to(indices, where.shape)[where]
        value = _picked(coefficient, where)
        used = (other != ABSENT) & (value != 0)
        lines.append(np.flatnonzero(used))
        others.append(other[used])
        values.append(value[used])
    places = (np.concatenate(lines), np.concatenate(others))
    matrix = sparse.csr_array((np.concatenate(values), places), shape=(int(where.sum()), width))
    return matrix.nnz, matrix.indptr[:-1], matrix.indices, matrix.data
