"""The work that large fleets take, counted in passes, and their plans on any number of cores."""

import os
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

from plugbid import pools
from plugbid.dayahead.solver import schedule, supply
from plugbid.dayahead.solver.bands import Bands
from plugbid.dayahead.solver.schedule import Scheduler
from plugbid.dayahead.solver.solve import solve
from plugbid.dayahead.solver.stays import stays_of
from plugbid.progress import Progress
from scripts.bench.dayahead.solvers import by_clarabel, mid_band, program
from tests.dayahead.cases import case_of, mixed_fleet, paper_case, wholesale


@pytest.fixture(scope="module")
def case():
    return paper_case(4_000)


def any_prices(case, seed):
    bands = Bands(case.terms, 10_000)
    return bands.prices(np.random.default_rng(seed).uniform(bands.low, bands.high))


def from_a_sample(case, prices):
    return Scheduler.from_a_sample(stays_of(case.fleet, case.terms.start), case.objective, prices)


def passes_and_schedules(scheduler, prices, gap):
    found = scheduler.rounded(prices, scheduler.converge(prices, gap, strict=True))
    return scheduler.responses / len(found.profiles), found


def with_threads(monkeypatch, count):
    monkeypatch.setattr(pools, "cores", lambda: count)
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)


@pytest.mark.parametrize("seed", range(4))
def test_no_prices_take_many_passes_even_from_a_poor_start(case, seed):
    """With the vehicles in the same order in every pass, these take from 7 to 33."""
    scheduler = Scheduler.in_the_valleys(stays_of(case.fleet, case.terms.start), case.objective)
    passes, found = passes_and_schedules(scheduler, any_prices(case, seed), 1e-5)
    assert passes <= 5
    assert found.gap <= 1e-5


@pytest.mark.parametrize("seed", range(2))
def test_from_a_sample_one_pass_proves_the_gap_in_a_fleet_of_several_blocks(seed):
    case = paper_case(30_000, seed=seed)
    prices = any_prices(case, seed)
    passes, found = passes_and_schedules(from_a_sample(case, prices), prices, 1e-4)
    assert passes == 1
    assert found.gap <= 1e-4


def test_sweeping_stops_where_wasting_energy_pays_and_no_pass_could_close_the_gap():
    case = case_of(mixed_fleet(4_000, 0), wholesale=8 * wholesale()["wholesale"] - 12, cost_factor=1.0)
    passes, found = passes_and_schedules(from_a_sample(case, case.true_prices), case.true_prices, 1e-4)
    assert passes <= 4
    assert found.gap > 1e-3


def test_blocks_swept_side_by_side_reach_clarabel_s_optimum_and_the_bound_stays_below_it(monkeypatch):
    monkeypatch.setattr(schedule, "_SMALL_FLEET", 8)
    monkeypatch.setattr(schedule, "_BLOCK_VEHICLES", 20)
    case = case_of(mixed_fleet(50, 0, efficiency_bps=[10_000]))
    prices = mid_band(case)
    _, found = passes_and_schedules(from_a_sample(case, prices), prices, 1e-4)
    optimum, _ = by_clarabel(program(case, prices))
    assert found.bound - 1e-8 <= optimum <= found.objective + 1e-8
    assert found.gap <= 1e-3


@pytest.mark.slow
def test_a_plan_at_wholesale_prices_is_the_same_on_one_thread_and_on_three(monkeypatch):
    plans = []
    for count in (1, 3):
        with_threads(monkeypatch, count)
        plans.append(solve(case_of(mixed_fleet(17_000, 0), **wholesale()), Progress()))
    one, three = plans
    assert (one.agreement.schedule == three.agreement.schedule).all()
    assert (one.objective, one.bound, one.gains) == (three.objective, three.bound, three.gains)


def assert_the_same_files_on_one_core_and_on_all(folder, *flags):
    """OMP_NUM_THREADS limits the linear algebra libraries too."""
    for name, count in (("one", 1), ("all", max(pools.cores(), 2))):
        command = [sys.executable, "-m", "plugbid", "plan", "day-ahead", *flags, "--out", folder / name]
        limits = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), str(count))
        subprocess.run(command, env=os.environ | limits, check=True, capture_output=True)
    for table in ("bids.csv", "prices.csv", "schedule.csv", "bills.csv"):
        assert (folder / "one" / table).read_bytes() == (folder / "all" / table).read_bytes()


@pytest.mark.slow
def test_the_paper_s_fleet_gets_the_same_plan_on_one_core_and_on_all(tmp_path):
    assert_the_same_files_on_one_core_and_on_all(tmp_path, "--vehicles", "35000")


@pytest.mark.slow
def test_real_sessions_at_real_prices_get_the_same_plan_on_one_core_and_on_all(tmp_path, data):
    """Folded onto one day, the 10,000 sessions are staggered and rounded in two blocks."""
    files = ("--sessions", data / "sessions" / "elaadnl.csv", "--prices", data / "prices" / "netherlands-2019.csv")
    assert_the_same_files_on_one_core_and_on_all(tmp_path, *files, "--fold", "--date", "2019-06-03")


def test_each_load_is_committed_once_whether_ahead_or_on_demand_and_costs_the_same(case, monkeypatch):
    with_threads(monkeypatch, 2)
    loads_kw, commit, calls = [each.fleet_load_kw for each in case.baselines.values()], supply.commit, []
    alone = [case.supply.serve(each).cost for each in loads_kw]
    monkeypatch.setattr(supply, "commit", lambda *args, **keys: calls.append(args) or commit(*args, **keys))
    fresh = replace(case).supply
    with fresh.serving_ahead([*loads_kw, *loads_kw]):
        assert [fresh.serve(each).cost for each in reversed(loads_kw)] == alone[::-1]
    assert len(calls) == len(loads_kw)
