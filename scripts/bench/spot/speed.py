"""The spot planner: its speed, and what it saves on real sessions."""

import datetime as dt
import os
import tempfile
import tracemalloc
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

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
from plugbid.spot.plan import plan
from plugbid.spot.scenario.load import load_case
from plugbid.spot.solver.rolling import Rolling
from plugbid.spot.solver.solve import parts_of, solve, timeline_of
from plugbid.units import Ints
from scripts.bench.measure import (
    DATA,
    NO_DATA,
    Target,
    in_turns,
    median_run,
    median_timed,
    python,
    table,
    targets,
    timed,
)

TITLE = "Spot market: planning"

TRONDHEIM = SpotOptions.of(
    sessions=DATA / "sessions" / "trondheim.csv",
    prices=DATA / "prices" / "entsoe-2019.csv",
    timezone="Europe/Oslo",
    from_="2019-11-01",
    to="2019-11-30",
    columns={"site": "Garage_ID"},
)
ELAADNL = SpotOptions.of(sessions=DATA / "sessions" / "elaadnl.csv", prices=DATA / "prices" / "netherlands-2019.csv")

_NOISE = 0.02
_HOUR = 3600


def run() -> str:
    warm_up()
    prices = load_case(SpotOptions(), Progress()).prices
    found = [*(_against_highs(prices, cars) for cars in (100, 1_000, 5_000)), _many_sites(prices), *_growth()]
    real = NO_DATA
    if DATA.is_dir():
        with tempfile.TemporaryDirectory() as folder:
            real, met = _real_sessions(Path(folder))
        found += [_noisy_month(), *met]
    return "\n\n".join(
        [
            "Replans are of synthetic depots at 22:00, with departures to the minute and 2.2 kW of connection for each"
            " vehicle. A replan's time covers building the problem, the minimum power and the check. HiGHS's covers"
            " only solving. Replans are on one core. Times are medians of three or five runs.",
            targets(found),
            real,
            _start_up(),
        ]
    )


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


def _against_highs(prices: Prices, cars: int) -> Target:
    random = np.random.default_rng(0)
    whole, kernel, highs = 1000 * np.mean(
        [_times(_depot(random, cars, prices)) for _ in range(max(1_000 // cars, 1))], axis=0
    )
    measured = f"{highs / whole:.0f} times: {whole:.2f} ms against {highs:.0f} ms. The flow alone takes {kernel:.2f} ms"
    return Target(f"Replan a site of {cars:,} vehicles", "30 times faster than HiGHS", measured, highs / whole >= 30)


def _times(situation: Situation) -> tuple[float, float, float]:
    """The seconds of a whole replan, of the kernel on its linear program, and of HiGHS on the same."""
    problem = from_now(situation)
    lower, times = at_once(problem), 3 if len(problem.need) < 1_000 else 1
    programs = [SiteProgram(problem, lower, None) for _ in range(times)]  # each is solved once, from cold
    works = (lambda: control(**vars(situation)), lambda: cheapest_flow(problem, lower), lambda: programs.pop().solve())
    whole, kernel, highs = (median_timed(work, times)[1] for work in works)
    return whole, kernel, highs


def _many_sites(prices: Prices, sites: int = 2_000) -> Target:
    random = np.random.default_rng(1)
    depots = [_depot(random, 50, prices) for _ in range(sites)]
    seconds = median_timed(lambda: [control(**vars(each)) for each in depots])[1]
    return Target(f"Replan {50 * sites:,} vehicles at {sites:,} sites", "2 s", f"{seconds:.2f} s", seconds <= 2)


def _growth() -> list[Target]:
    """The synthetic garage, for four times the days and at four times the sites."""

    def planning(days: int, sites: int) -> Callable[[], object]:
        options = SpotOptions.of(from_="2025-01-01", to=np.datetime64("2024-12-31") + days, jobs=1)
        case = _copied(load_case(options, Progress()), sites)
        return lambda: solve(case, options, Progress())

    plans, found = [planning(28, 2), planning(112, 2), planning(28, 8)], []
    seconds = np.median(in_turns([partial(_seconds, each) for each in plans]), axis=1)
    peaks = [_peak_bytes(each) for each in plans]
    for larger, work in enumerate(("112 days instead of 28", "8 sites instead of 2"), start=1):
        time, memory = seconds[larger] / seconds[0], peaks[larger] / peaks[0]
        text = f"{time:.1f} times the time, {memory:.1f} times the memory"
        found.append(Target(f"Plan {work}", "linear: under 5 times", text, max(time, memory) < 5))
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


def _noisy_month() -> Target:
    case = load_case(replace(TRONDHEIM, site_limit=15), Progress())
    timeline, parts = timeline_of(case), [part for _, part in parts_of(case)]

    def month() -> list[Rolling]:
        random = np.random.default_rng(2)
        sites = [Rolling(timeline, part, lambda joules: _off_plan(random, joules)) for part in parts]
        for site in sites:
            site.run()
        return sites

    sites, seconds = median_timed(month)
    measured = f"{seconds:.1f} s for {sum(site.replans for site in sites):,} replans"
    return Target("Plan the Trondheim month at 15 kW, again after each slot's reading", "5 s", measured, seconds <= 5)


def _real_sessions(folder: Path) -> tuple[str, list[Target]]:
    (folder / "scenario.toml").write_text("[sites]\nreserve = 0\n")
    no_reserve = replace(TRONDHEIM, site_limit=15, scenario=folder / "scenario.toml")
    runs = {
        "Trondheim, no limit": TRONDHEIM,
        "Trondheim, 15 kW": replace(TRONDHEIM, site_limit=15),
        "The same with no headroom": no_reserve,
        "And no minimum power": replace(no_reserve, min_power_kw=0),
        "Trondheim, 11 kW": replace(TRONDHEIM, site_limit=11),
        "The same at 11 kW with no headroom": replace(no_reserve, site_limit=11),
        "October at 15 kW": replace(TRONDHEIM, site_limit=15, from_=dt.date(2019, 10, 1), to=dt.date(2019, 10, 31)),
        "ElaadNL, no limit": ELAADNL,
    }
    rows, summaries = [], []
    for name, options in runs.items():
        outcome, seconds = median_timed(partial(plan, options, Progress()), 3)
        summary = outcome.summary
        costs = [f"{summary[key]:,.2f}" for key in ("plain_cost", "energy_cost", "foresight_cost")]
        short = [f"{summary['requested_kwh'] - summary[key]:z.1f}" for key in ("delivered_kwh", "foresight_kwh")]
        rows.append([name, *costs, *short, f"{summary['starts_per_stay']:.2f}", f"{seconds:.1f}"])
        summaries.append(summary)
    _, at_15, _, _, at_11, _, _, elaadnl = summaries
    header = ["Sessions", "On arrival", "Spot", "Foresight", "kWh short", "With foresight", "Starts a stay", "Seconds"]
    text = (
        "Trondheim is 1,107 sessions at 20 garages in November 2019, and ElaadNL 10,000 sessions in 2019. Costs are"
        " wholesale, in EUR. Each real departure counts as stated. Each run's time includes its answer for"
        " drivers who tell nothing."
    )
    cost, short, share = at_15["energy_cost"], at_11["shortfall_kwh"], _share_of_possible(elaadnl)
    delivered = not at_15["shortfall_kwh"]
    return f"{text}\n\n{table(header, rows)}", [
        Target("Trondheim at 15 kW", "all delivered for 489.40", f"{cost:.2f}", delivered and cost <= 489.40),
        Target("Trondheim at 11 kW", "29 kWh short", f"{short:.1f} kWh", short <= 29),
        Target("ElaadNL", "97% of the possible saving", f"{share:.1%}", share >= 0.97),
    ]


def _share_of_possible(summary: Any) -> float:
    return float((summary["plain_cost"] - summary["energy_cost"]) / (summary["plain_cost"] - summary["foresight_cost"]))


def _start_up() -> str:
    with tempfile.TemporaryDirectory() as folder:
        os.environ["NUMBA_CACHE_DIR"] = str(Path(folder) / "cache")
        command = partial(python, "-m", "plugbid", "plan", "spot", "--out", Path(folder) / "run", "--overwrite")
        first, later = command().seconds, median_run(command).seconds
        del os.environ["NUMBA_CACHE_DIR"]
    return (
        f"`plugbid plan spot` takes {first:.1f} s the first time, when it compiles the kernel, and then {later:.1f} s."
    )
