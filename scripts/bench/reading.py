"""How long a large session file takes to read, and how much memory."""

import datetime as dt
import json
import tempfile
from functools import partial
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np

from plugbid.inputs.hints import Hints
from plugbid.inputs.sessions import read_sessions
from scripts.bench.measure import Process, in_turns, median_of, python, table

TITLE = "Reading files"

SIZES = (1_000, 100_000, 1_000_000)
ZONE = "Europe/Oslo"
SPELLINGS = {
    "one spelling": ["{0:%d.%m.%Y %H:%M:%S}"],
    "mixed spellings": [
        "{0:%d.%m.%Y %H:%M:%S}",
        "{0.day}/{0.month}/{0.year} {0.hour}:{0:%M:%S}",
        "{0:%Y-%m-%dT%H:%M:%S%z}",
        "{0:%a, %d %b %Y %H:%M:%S}",
        "{0:%B} {0.day}, {0:%Y %I:%M:%S %p}",
        "{1}",
    ],
}


def true_sessions(count: int) -> np.ndarray:
    """Synthetic arrivals and departures over a year in Unix seconds, and energies in Wh.

    No time is in the hour that comes twice, where a local time alone cannot say which is meant.
    """
    random, first = np.random.default_rng(0), int(dt.datetime(2024, 1, 1, tzinfo=dt.UTC).timestamp())
    arrival = first + random.integers(0, 365 * 86_400, count)
    times = np.array([arrival, arrival + random.integers(3 * 3_600, 16 * 3_600, count)])
    repeated = int(dt.datetime(2024, 10, 27, tzinfo=dt.UTC).timestamp())
    times += 7_200 * ((times >= repeated) & (times < repeated + 7_200))
    return np.array([*times, 10 * random.integers(100, 6_000, count)])


def write_sessions(path: Path, count: int, dates: str) -> None:
    """In a continental dialect. Each time takes one of the spellings at random."""
    arrival, departure, energy = true_sessions(count).tolist()
    random, zone = np.random.default_rng(1), ZoneInfo(ZONE)

    def spelled(times: list[int]) -> list[str]:
        forms = random.choice(SPELLINGS[dates], count).tolist()
        return [form.format(dt.datetime.fromtimestamp(at, zone), at) for form, at in zip(forms, times, strict=True)]

    with path.open("w", encoding="utf-8") as file:
        file.write("Session ID;Charge point;Start;End;Energy (kWh)\n")
        file.writelines(
            f"s{number};cp{number % 5_000};{start};{end};{wh // 1000},{wh // 10 % 100:02}\n"
            for number, (start, end, wh) in enumerate(zip(spelled(arrival), spelled(departure), energy, strict=True))
        )


def check_sessions(path: Path, count: int) -> None:
    found = read_sessions(path, Hints(ZONE))
    if not np.array_equal([found.arrival, found.departure, found.energy_wh], true_sessions(count)):
        raise AssertionError(f"{path.name} was misread")


def _file(folder: Path, count: int, dates: str) -> Path:
    path = folder / f"{count}.csv"
    # A child starts with its parent's peak memory on Linux, so the file is made and checked in another process.
    arguments = f"Path({str(path)!r}), {count}"
    work = f"write_sessions({arguments}, {dates!r}); check_sessions({arguments})"
    python("-c", f"from scripts.bench.reading import *; {work}")
    return path


def _read(path: Path, count: int) -> Process:
    process = python("-m", "plugbid", "inspect", "sessions", path, "--timezone", ZONE, "--json")
    if (used := json.loads(process.output)["used"]) != count:
        raise AssertionError(f"Of {count} sessions, {used} were read")
    return process


def _each_size(dates: str) -> list[Process]:
    with tempfile.TemporaryDirectory() as folder:
        works = [partial(_read, _file(Path(folder), count, dates), count) for count in SIZES]
        return [median_of(runs) for runs in in_turns(works)]


def run() -> str:
    runs = [_each_size(dates) for dates in SPELLINGS]
    rows = [
        (f"{count:,}", *(f"{figure:.2f}" for each in processes for figure in (each.seconds, each.peak_gb)))
        for count, *processes in zip(SIZES, *runs, strict=True)
    ]
    return f"""
`plugbid inspect sessions` reads unsorted synthetic sessions with semicolons, decimal commas and local times across
both clock changes. In the mixed file each time has one of six spellings. Every value read is checked against the true
one. Times include start-up, and are medians of five.

{table(("Sessions", "One spelling, s", "Peak GB", "Mixed, s", "Peak GB"), rows)}"""
