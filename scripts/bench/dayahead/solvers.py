"""The day-ahead schedule at fixed prices, against general solvers of the same quadratic program."""

import multiprocessing
import statistics
from collections.abc import Sequence
from dataclasses import dataclass, replace

import clarabel
import highspy
import numpy as np
from scipy import sparse

from plugbid.dayahead.case import Case
from plugbid.dayahead.model import Prices
from plugbid.dayahead.options import DayAheadOptions
from plugbid.dayahead.scenario.load import load_case
from plugbid.dayahead.solver.schedule import schedule
from plugbid.dayahead.solver.stays import stays_of
from plugbid.progress import Progress
from scripts.bench.measure import table, timed

TITLE = "Day-ahead schedules against Clarabel and HiGHS"

SIZES = (100, 500, 2_000, 4_000)
HIGHS_SIZE = 2_000
_SHORT_SECONDS = 3
_START_UP_SECONDS = 10


@dataclass(frozen=True)
class Program:
    """Minimise x·diag(curvature)·x / 2 + cost·x with rows·x = right and low ≤ x ≤ high. That is eq. 19 × `scale`."""

    curvature: np.ndarray
    cost: np.ndarray
    rows: sparse.csc_array
    right: np.ndarray
    low: np.ndarray
    high: np.ndarray
    scale: float


def program(case: Case, prices: Prices, lifted_in: np.ndarray | None = None) -> Program:
    """Eq. 19 from the bids and terms alone, in kWh, for targets that can be reached.

    Each slot of a stay has a charge, a discharge and a battery level; each slot of the day a deviation from the mean
    load; the mean comes last. A vehicle does not discharge until the end of column `lifted_in`, and is at or above its
    floor from then on. Without `lifted_in`, a floor above the initial charge is lowered to it.
    """
    fleet, terms, base_kw = case.fleet, case.terms, case.supply.base_load_kw
    counts = fleet.slot_count(terms.start)
    who = np.repeat(np.arange(len(fleet)), counts)
    column = np.arange(len(who)) - np.repeat(counts.cumsum() - counts, counts)
    slot, first, last = fleet.first_slot(terms.start)[who] + column, column == 0, column == counts[who] - 1
    start = terms.start + 900 * slot
    seconds = np.minimum(start + 900, fleet.ready_by[who]) - np.maximum(start, fleet.arrival[who])
    most_in, most_out = (watts[who] * seconds // 3600 for watts in (fleet.max_charge_w, fleet.max_discharge_w))
    floor = np.minimum(fleet.floor_wh, fleet.initial_wh)[who]
    if lifted_in is not None:
        floor, most_out = (
            np.where(column < lifted_in[who], 0, fleet.floor_wh[who]),
            most_out * (column > lifted_in[who]),
        )

    size, slots, efficiency = len(who), len(base_kw), fleet.efficiency_bps[who] / 1e4
    carried = sparse.eye_array(size) - sparse.diags_array(1.0 * ~first[1:], offsets=-1, shape=(size, size))
    typical = case.day.typical_slots(len(terms.periods))[slot]
    in_slot = sparse.coo_array((np.ones(size), (typical, np.arange(size))), (slots, size))
    rows = sparse.block_array(
        [
            [-sparse.diags_array(efficiency), sparse.diags_array(1 / efficiency), carried, None, None],
            [None, None, sparse.eye_array(size, format="csr")[last], None, None],
            [-in_slot, in_slot, None, sparse.eye_array(slots), sparse.coo_array(np.ones((slots, 1)))],
        ],
        format="csc",
    )

    disordered, weight = case.baselines["disordered"], case.scenario.market.variance_weight
    scale = disordered.cost.sum() / 1e6 / ((1 - weight) / 2)
    per_kwh_squared = scale * weight / (base_kw + disordered.fleet_load_kw).var() * 4**2 / slots
    hour, free = terms.periods[slot], np.full(slots + 1, np.inf)
    buy, sell = prices.charge[hour] + terms.wear + terms.running_cost, prices.discharge[hour] - terms.wear
    return Program(
        curvature=np.concatenate([np.zeros(3 * size), np.full(slots, 2 * per_kwh_squared), [0]]),
        cost=np.concatenate([buy, -sell, np.zeros(size + slots + 1)]) / 1e6,
        rows=rows,
        right=np.concatenate([fleet.initial_wh[who] * first / 1000, fleet.target_wh / 1000, base_kw / 4]),
        low=np.concatenate([np.zeros(2 * size), floor, -free]) / 1000,
        high=np.concatenate([most_in, most_out, fleet.capacity_wh[who], free]) / 1000,
        scale=scale,
    )


def by_clarabel(qp: Program, tolerance: float = 1e-8) -> tuple[float, float]:
    """The optimum, infinite if there is none, and the seconds that the solver took."""
    bounded = np.isfinite(qp.low)
    each = sparse.eye_array(len(bounded), format="csr")[bounded]
    rows, right = sparse.vstack([qp.rows, each, -each]), np.concatenate([qp.right, qp.high[bounded], -qp.low[bounded]])
    cones = [clarabel.ZeroConeT(len(qp.right)), clarabel.NonnegativeConeT(2 * each.shape[0])]
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.tol_gap_rel, settings.tol_feas = False, tolerance, tolerance
    matrices = sparse.csc_matrix(sparse.diags_array(qp.curvature)), qp.cost, sparse.csc_matrix(rows)
    found, seconds = timed(lambda: clarabel.DefaultSolver(*matrices, right, cones, settings).solve())
    return found.obj_val / qp.scale if "Solved" in str(found.status) else np.inf, seconds


def by_highs(qp: Program, time_limit: float) -> tuple[float, float]:
    """The same, with an infinite optimum if time ran out. HiGHS's QP solver can overrun its own limit by minutes, so
    it runs in a process that is stopped from outside."""
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        try:
            return pool.apply_async(_by_highs, (qp, time_limit)).get(time_limit + _START_UP_SECONDS)
        except multiprocessing.TimeoutError:
            return np.inf, time_limit


def _by_highs(qp: Program, time_limit: float) -> tuple[float, float]:
    highs, rows = highspy.Highs(), qp.rows.tocsr()
    highs.silent()
    highs.setOptionValue("time_limit", time_limit)
    size = len(qp.cost)
    highs.addVars(size, qp.low, qp.high)
    highs.changeColsCost(size, np.arange(size, dtype=np.int32), qp.cost)
    highs.addRows(len(qp.right), qp.right, qp.right, rows.nnz, rows.indptr, rows.indices, rows.data)
    hessian = sparse.csc_array(sparse.diags_array(qp.curvature))
    highs.passHessian(
        size, hessian.nnz, highspy.HessianFormat.kTriangular, hessian.indptr, hessian.indices, hessian.data
    )
    _, seconds = timed(highs.run)
    solved = highs.getModelStatus() == highspy.HighsModelStatus.kOptimal
    return highs.getObjectiveValue() / qp.scale if solved else np.inf, seconds


def mid_band(case: Case) -> Prices:
    terms = case.terms
    return Prices((terms.charge_low + terms.charge_high) // 2, (terms.discharge_low + terms.discharge_high) // 2)


@dataclass(frozen=True)
class Race:
    qp: Program
    seconds: float
    clarabel_seconds: float
    apart: float
    """The share by which the two objectives differ."""


def race(vehicles: int) -> Race:
    case = load_case(DayAheadOptions(), Progress(), vehicles)
    case = replace(case, fleet=replace(case.fleet, floor_wh=np.minimum(case.fleet.floor_wh, case.fleet.initial_wh)))
    prices, stays, objective = mid_band(case), stays_of(case.fleet, case.terms.start), case.objective
    ours = schedule(stays, objective, prices, 1e-4)
    seconds = statistics.median(timed(lambda: schedule(stays, objective, prices, 1e-4))[1] for _ in range(9))
    qp = program(case, prices)
    optimum, theirs = by_clarabel(qp, 1e-5)
    if theirs < _SHORT_SECONDS:
        theirs = statistics.median([theirs, *(by_clarabel(qp, 1e-5)[1] for _ in range(2))])
    return Race(qp, seconds, theirs, abs(ours.objective / optimum - 1))


def run(sizes: Sequence[int] = SIZES, highs_size: int = HIGHS_SIZE) -> str:
    races = {size: race(size) for size in sizes}
    rows = [
        (
            f"{size:,}",
            f"{len(each.qp.cost):,}",
            f"{each.seconds * 1000:.0f}",
            f"{each.clarabel_seconds:.1f}",
            f"{each.clarabel_seconds / each.seconds:,.0f}",
        )
        for size, each in races.items()
    ]
    optimum, highs_seconds = by_highs(races[highs_size].qp, races[highs_size].clarabel_seconds)
    highs = f"{'took' if np.isfinite(optimum) else 'had not finished after'} {highs_seconds:.1f} s"
    return f"""
The paper's case, with each price fixed in the middle of its band. To make it convex, a floor above the initial charge
is lowered to it. Our time is the median of nine on one core, and includes proving the gap and rounding to whole Wh.
Clarabel's leaves out building the matrices, and under {_SHORT_SECONDS} s is the median of three. Its tolerance is 10⁻⁵.

{table(("Vehicles", "Variables", "Ours, ms", "Clarabel, s", "Times as fast"), rows)}

The two objectives differ by at most {max(each.apart for each in races.values()):.4%}. For {highs_size:,} vehicles,
HiGHS {highs}."""
