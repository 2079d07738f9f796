"""The day-ahead market at full size."""

import json
import statistics
import tempfile
from functools import partial
from pathlib import Path

from scripts.bench.beside import Figures, Trial
from scripts.bench.measure import Process, median_run, python, stages, table

TITLE = "Planning the day-ahead market"

PAPER, LARGEST = 50_000, 1_000_000

_SCHEDULE = """
import sys, time
from plugbid.dayahead.model import Prices
from plugbid.dayahead.options import DayAheadOptions
from plugbid.dayahead.scenario.load import load_case
from plugbid.dayahead.solver.schedule import schedule
from plugbid.dayahead.solver.stays import stays_of
from plugbid.progress import Progress

for size, repeats in (1_000, 1), (int(sys.argv[1]), 3):  # the first loads the compiled code
    case = load_case(DayAheadOptions(), Progress(), size)
    terms, objective = case.terms, case.objective
    prices = Prices((terms.charge_low + terms.charge_high) // 2, (terms.discharge_low + terms.discharge_high) // 2)
    for _ in range(repeats):
        began = time.perf_counter()
        proven = schedule(stays_of(case.fleet, terms.start), objective, prices, 1e-4).gap
        print(time.perf_counter() - began, proven)
"""


def run() -> str:
    _warm_up()
    plans = [
        ("Whole plan", PAPER, *_planned(PAPER, times=5)),
        ("Whole plan", LARGEST, *_planned(LARGEST)),
        ("With `--tables parquet`", LARGEST, *_planned(LARGEST, "--tables", "parquet")),
    ]
    rows = [
        (work, f"{size:,}", f"{process.seconds:.1f} s", f"{process.peak_gb:.2f} GB", f"{summary['gap']:.4%}")
        for work, size, process, summary in plans
    ]
    seconds, gap = _scheduled(LARGEST)
    rows.append(("Schedule alone", f"{LARGEST:,}", f"{seconds:.1f} s", "", f"{gap:.4%}"))
    small, large = (stages(summary["seconds"], 1) for *_, summary in plans[:2])
    return f"""
The whole plan is `plugbid plan day-ahead` for the paper's synthetic fleet, on all cores, from start-up to the written
report, with the solver already compiled. The first row is the median of five runs. The last is the median of three,
with each price fixed in the middle of its band.

{table(("Work", "Vehicles", "Time", "Peak memory", "Proven gap"), rows)}

Seconds by stage for {PAPER:,}: {small}. For {LARGEST:,}: {large}."""


def trials() -> dict[str, Trial]:
    def trial(vehicles: int) -> Figures:
        _warm_up()
        process, _ = _planned(vehicles)
        return {"seconds": process.seconds, "peak GB": process.peak_gb}

    return {f"Plan {vehicles:,} vehicles": partial(trial, vehicles) for vehicles in (PAPER, LARGEST)}


def _warm_up() -> None:
    """Fill numba's cache."""
    _planned(1_000)


def _planned(vehicles: int, *flags: str, times: int = 1) -> tuple[Process, dict]:
    """The whole command, and its summary.json."""
    summary = {}

    def once() -> Process:
        with tempfile.TemporaryDirectory() as folder:
            out = Path(folder, "run")
            process = python("-m", "plugbid", "plan", "day-ahead", "--vehicles", vehicles, "--out", out, *flags)
            summary.update(json.loads((out / "summary.json").read_text()))
        return process

    return median_run(once, times), summary


def _scheduled(vehicles: int) -> tuple[float, float]:
    """The median seconds that scheduling takes from a cold start, and the gap that it proves."""
    lines = python("-c", _SCHEDULE, vehicles).output.splitlines()[1:]
    seconds, gaps = zip(*(map(float, line.split()) for line in lines), strict=True)
    return statistics.median(seconds), max(gaps)
