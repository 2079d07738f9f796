"""The whole of `plugbid plan spot` for one night at a large synthetic depot, and for a real year."""

import datetime as dt
import json
import tempfile
from functools import partial
from pathlib import Path

import numpy as np

from plugbid.day import Day
from plugbid.reports.tables import write_table
from plugbid.spot.scenario import synthetic
from scripts.bench.beside import Figures, Trial
from scripts.bench.measure import DATA, python, table

TITLE = "Spot market: large depots"

_DAY = Day(dt.date(2025, 6, 10))
_HOUR = 3_600
KW_FOR_EACH_CAR = 1.5
_DEPOTS = ((1_000, ""), (5_000, ""), (300, "peak price"), (100, "two-way"), (300, "phases and sun"))
_MOST_SECONDS = 90
"""In a comparison, since an earlier commit may never finish a depot."""
_YEAR = (
    *("--sessions", DATA / "sessions" / "trondheim.csv", "--prices", DATA / "prices" / "entsoe-2019.csv"),
    *("--timezone", "Europe/Oslo", "--from", "2019-01-01", "--to", "2019-12-31", "--column", "site=Garage_ID"),
    *("--site-limit", 15, "--told", "nothing"),
)


def run() -> str:
    rows = []
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        _planned(folder, write_depot(folder, 5, "two-way"), "--told", "nothing")  # so that all is compiled
        for cars, kind in _DEPOTS:
            rows.append(_row(_label(cars, kind), _planned(folder, write_depot(folder, cars, kind))))
        if DATA.is_dir():
            rows.append(_row("Trondheim's 2019 at 15 kW, `--told nothing`", _planned(folder, *_YEAR)))
    return f"""
The whole `plugbid plan spot`, with its report, for one night at a synthetic depot. It has 11 kW chargers and
{KW_FOR_EACH_CAR} kW of limit for each car. Cars come from 15:00 to 21:00, leave from 05:00 to 08:00, and need 5 to 30
kWh, which fills the limit for most of the night. Some energy is not delivered, because on a first night the plan keeps
no [headroom](operators/spot.md#what-a-plan-knows). The last row is a real year, with its report's curve of
saving against energy delivered.

{table(["Run", "Seconds", "Peak GB", "Plans made", "Delivered"], rows)}"""


def trials() -> dict[str, Trial]:
    def trial(cars: int, kind: str) -> Figures:
        with tempfile.TemporaryDirectory() as name:
            _planned(folder := Path(name), write_depot(folder, 5, kind))  # so that all is compiled
            return _planned(folder, write_depot(folder, cars, kind), most_seconds=_MOST_SECONDS)

    return {_label(*depot): partial(trial, *depot) for depot in _DEPOTS}


def _label(cars: int, kind: str) -> str:
    return f"{cars:,} cars, {kind}" if kind else f"{cars:,} cars"


def _planned(folder: Path, *arguments: object, **limit: float) -> Figures:
    done = python("-m", "plugbid", "plan", "spot", *arguments, "--out", folder / "run", "--overwrite", **limit)
    summary = json.loads((folder / "run" / "summary.json").read_text())
    delivered = 100 * summary["delivered_kwh"] / summary["requested_kwh"]
    return {"seconds": done.seconds, "peak GB": done.peak_gb, "plans": summary["replans"], "% delivered": delivered}


def _row(label: str, figures: Figures) -> tuple[str, ...]:
    seconds, peak_gb, plans, delivered = figures.values()
    return label, f"{seconds:.1f}", f"{peak_gb:.2f}", f"{plans:,}", f"{delivered:.1f}%"


def write_depot(folder: Path, cars: int, kind: str = "") -> Path:
    """The scenario of a depot of 11 kW chargers. `kind` is "peak price", "two-way" or "phases and sun".

    Cars come from 15:00 to 21:00 and leave from 05:00 to 08:00, to the second. They need 5 to 30 kWh.
    """
    random, limit_kw = np.random.default_rng(cars), KW_FOR_EACH_CAR * cars
    arrival, departure = (
        [_DAY.iso(_DAY.start + moment) for moment in random.integers(first * _HOUR, last * _HOUR, cars).tolist()]
        for first, last in ((15, 21), (29, 32))
    )
    sessions = {"arrival": arrival, "departure": departure, "energy_kwh": random.uniform(5, 30, cars).round(2)}
    sessions["max_charge_kw"] = np.full(cars, 11.0)
    site = [f"limit_kw = {limit_kw}", *["peak_price = 8"] * (kind == "peak price")]
    if kind == "two-way":
        sessions |= {"max_discharge_kw": [11] * cars, "capacity_kwh": [80] * cars, "initial_kwh": [40] * cars}
    if kind == "phases and sun":
        sessions["phase"] = random.choice(["L1", "L2", "L3", "L1+L2+L3"], cars, p=[0.25, 0.15, 0.1, 0.5])
        sessions["max_charge_kw"] = np.where(sessions["phase"] == "L1+L2+L3", 11, 3.68)
        hours = np.arange(0, 48, 0.25)
        load_kw = limit_kw * (0.05 - 0.5 * np.sin((hours % 24 - 5) * np.pi / 16).clip(0))
        times = [_DAY.iso(_DAY.start + round(hour * _HOUR)) for hour in hours]
        write_table(folder / "load.csv", {"time": times, "load_kw": load_kw.round(1)})
        site = [f"limit_a = {limit_kw / 0.69:.0f}", "phases = 3", 'base_load = "load.csv"']
    write_table(folder / "sessions.csv", sessions)
    write_table(folder / "prices.csv", synthetic.prices(_DAY, 1, seed=0))
    market = ['prices = "prices.csv"', *["network_charge = 0.05"] * (kind == "phases and sun")]
    lines = ["[fleet]", 'sessions = "sessions.csv"', "[sites]", *site, "[market]", *market]
    (folder / "scenario.toml").write_text("\n".join(lines))
    return folder / "scenario.toml"
