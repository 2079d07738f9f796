"""The spot planner's speed."""

import os
import tempfile
import tracemalloc
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from plugbid.day import SLOT_SECONDS
from plugbid.progress import Progress
from plugbid.sites.control import control, warm_up
from plugbid.sites.history import History
from plugbid.sites.model import JOULES_PER_WH, Prices, Site, Tariff, Vehicles
from plugbid.sites.situation import Situation
from plugbid.sites.solver.flow import at_once, cheapest_flow
from plugbid.sites.solver.problem import from_now
from plugbid.sites.solver.program import SiteProgram
from plugbid.spot.case import Case
from plugbid.spot.options import SpotOptions
from plugbid.spot.scenario.load import load_case
from plugbid.spot.solver.rolling import Rolling
from plugbid.spot.solver.solve import parts_of, solve, timeline_of
from plugbid.units import Ints
from scripts.bench.measure import DATA, NO_DATA, in_turns, median_run, median_timed, python, table, timed
from scripts.bench.spot.savings import TRONDHEIM

TITLE = "Spot market: speed"

CARS, SITES = (100, 1_000, 5_000), 2_000
_NOISE = 0.02
_HOUR = 3600


def run() -> str:
    warm_up()
    prices = load_case(SpotOptions(), Progress()).prices
    replans = [_against_highs(prices, cars) for cars in CARS]
    return f"""
A replan is of a synthetic depot at 22:00, with departures to the minute and 2.2 kW of limit for each car, on one core.
It covers building the problem, solving its network flow, the minimum power and the check. HiGHS only solves the flow's
linear program. Times are medians of three or five, or single runs from 1,000 cars up.

{table(("Cars", "Replan, ms", "Its flow alone, ms", "HiGHS, ms"), replans)}

{_many_sites(prices)} {_noisy_month() if DATA.is_dir() else f"Trondheim: {NO_DATA}"} {_start_up()}

Planning more of a synthetic garage multiplies time and memory by these factors:

{table(("Growth", "Time", "Memory"), _growth())}"""


def _depot(random: np.random.Generator, vehicles: int, prices: Prices) -> Situation:
    """Some vehicles have begun, and their readings are 2% off the plan."""
    now = prices.first_slot * SLOT_SECONDS + 22 * _HOUR + int(random.integers(SLOT_SECONDS))
    departure = now + 60 * np.rint(60 * random.normal(9, 1.5, vehicles).clip(1, 16)).astype(np.int64)
    power_w = random.choice([3_700, 7_400, 11_000], vehicles)
    requested_wh = np.minimum(2_000 + random.gamma(2.5, 4_500, vehicles), power_w * (departure - now) / _HOUR)
    requested_wh, nothing = requested_wh.astype(np.int64), np.zeros(vehicles, dtype=np.int64)
    running = random.random(vehicles) < 0.2
    present = Vehicles.of(
        arrival=nothing + now - _HOUR,
        stated_departure=departure,
        requested_wh=requested_wh,
        max_charge_w=power_w,
        charged=_off_plan(random, running * requested_wh * JOULES_PER_WH // 4),
        charged_in_slot=running * power_w * (now % SLOT_SECONDS),
        running=running,
    )
    return Situation(Site("depot", limit_w=2_200 * vehicles), Tariff(prices), present, History(), now)


def _off_plan(random: np.random.Generator, joules: Ints) -> Ints:
    return np.rint(joules * (1 + _NOISE * random.choice([-1, 1], len(joules)))).astype(np.int64)


def _against_highs(prices: Prices, cars: int) -> tuple[str, ...]:
    random = np.random.default_rng(0)
    whole, kernel, highs = 1000 * np.mean(
        [_times(_depot(random, cars, prices)) for _ in range(max(1_000 // cars, 1))], axis=0
    )
    return f"{cars:,}", f"{whole:.2f}", f"{kernel:.2f}", f"{highs:,.0f}"


def _times(situation: Situation) -> tuple[float, float, float]:
    """The seconds of a whole replan, of the kernel on its linear program, and of HiGHS on the same."""
    problem = from_now(situation)
    lower, times = at_once(problem), 3 if len(problem.need) < 1_000 else 1
    programs = [SiteProgram(problem, lower, None) for _ in range(times)]  # each is solved once, from cold
    works = (lambda: control(**vars(situation)), lambda: cheapest_flow(problem, lower), lambda: programs.pop().solve())
    whole, kernel, highs = (median_timed(work, times)[1] for work in works)
    return whole, kernel, highs


def _many_sites(prices: Prices) -> str:
    random = np.random.default_rng(1)
    depots = [_depot(random, 50, prices) for _ in range(SITES)]
    seconds = median_timed(lambda: [control(**vars(each)) for each in depots])[1]
    return f"Replanning {SITES:,} sites of 50 cars takes {seconds:.2f} s."


def _growth() -> list[tuple[str, ...]]:
    """The synthetic garage, for four times the days and at four times the sites."""

    def planning(days: int, sites: int) -> Callable[[], object]:
        options = SpotOptions.of(from_="2025-01-01", to=np.datetime64("2024-12-31") + days, jobs=1)
        case = _copied(load_case(options, Progress()), sites)
        return lambda: solve(case, options, Progress())

    plans, found = [planning(28, 2), planning(112, 2), planning(28, 8)], []
    seconds = np.median(in_turns([partial(_seconds, each) for each in plans]), axis=1)
    peaks = [_peak_bytes(each) for each in plans]
    for larger, work in enumerate(("112 days instead of 28", "8 sites instead of 2"), start=1):
        found.append((work, f"{seconds[larger] / seconds[0]:.1f}", f"{peaks[larger] / peaks[0]:.1f}"))
    return found


def _seconds(work: Callable[[], object]) -> float:
    return timed(work)[1]


def _peak_bytes(work: Callable[[], object]) -> int:
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def _copied(case: Case, sites: int) -> Case:
    stays = case.stays.take(np.arange(len(case.stays)).repeat(sites))
    stays = replace(stays, site=np.arange(len(stays)) % sites)
    return replace(case, stays=stays, sites=[replace(case.sites[0], name=str(number)) for number in range(sites)])


def _noisy_month() -> str:
    case = load_case(replace(TRONDHEIM, site_limit=15), Progress())
    timeline, parts = timeline_of(case), [part for _, part in parts_of(case)]

    def month() -> list[Rolling]:
        random = np.random.default_rng(2)
        sites = [Rolling(timeline, part, lambda joules: _off_plan(random, joules)) for part in parts]
        for site in sites:
            site.run()
        return sites

    sites, seconds = median_timed(month)
    return (
        f"Trondheim's November at 15 kW takes {seconds:.1f} s for {sum(site.replans for site in sites):,} replans, with"
        " every reading 2% off the plan."
    )


def _start_up() -> str:
    with tempfile.TemporaryDirectory() as folder:
        os.environ["NUMBA_CACHE_DIR"] = str(Path(folder) / "cache")
        command = partial(python, "-m", "plugbid", "plan", "spot", "--out", Path(folder) / "run", "--overwrite")
        first, later = command().seconds, median_run(command).seconds
        del os.environ["NUMBA_CACHE_DIR"]
    return (
        f"`plugbid plan spot` takes {first:.1f} s the first time, when it compiles the solver, and then {later:.1f} s."
    )
