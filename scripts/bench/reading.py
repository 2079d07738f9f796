"""How long a large session file takes to read, and whether time and memory grow in proportion to it."""

import json
import tempfile
from pathlib import Path

import numpy as np

from scripts.bench.measure import Process, Target, python, table, targets

TITLE = "Reading files"

SIZES = (1_000, 100_000, 1_000_000)
MOST_GROWTH = 12


def write_sessions(path: Path, count: int) -> float:
    """Synthetic sessions over a year, in a continental dialect. Returns their energy in kWh."""
    random = np.random.default_rng(0)
    arrival = np.datetime64("2024-01-01T00:00:00") + random.integers(0, 365 * 86_400, count)
    departure = arrival + random.integers(2 * 3_600, 16 * 3_600, count)
    hundredths = random.integers(100, 6_000, count)

    def spelled(moments: np.ndarray) -> list[str]:
        return [f"{t[8:10]}.{t[5:7]}.{t[:4]} {t[11:]}" for t in np.datetime_as_string(moments).tolist()]

    rows = zip(spelled(arrival), spelled(departure), hundredths.tolist(), strict=True)
    with path.open("w", encoding="utf-8") as file:
        file.write("Session ID;Charge point;Start;End;Energy (kWh)\n")
        file.writelines(
            f"s{number};cp{number % 5_000};{start};{end};{energy // 100},{energy % 100:02}\n"
            for number, (start, end, energy) in enumerate(rows)
        )
    return float(hundredths.sum()) / 100


def read(folder: Path, count: int) -> Process:
    path = folder / f"{count}.csv"
    # A child starts with its parent's peak memory on Linux, so the file is made in another process.
    code = f"from scripts.bench.reading import *; print(write_sessions(Path({str(path)!r}), {count}))"
    energy_kwh = float(python("-c", code).output)
    process = python("-m", "plugbid", "inspect", "sessions", path, "--timezone", "Europe/Oslo", "--json")
    found = json.loads(process.output)
    if found["used"] != count or abs(found["energy_kwh"] - energy_kwh) > 0.001:
        raise AssertionError(f"{count} sessions were misread: {found['used']} with {found['energy_kwh']} kWh")
    return process


def run() -> str:
    with tempfile.TemporaryDirectory() as folder:
        runs = [read(Path(folder), count) for count in SIZES]
    small, medium, large = runs
    time_growth = (large.seconds - small.seconds) / (medium.seconds - small.seconds)
    memory_growth = (large.peak_gb - small.peak_gb) / (medium.peak_gb - small.peak_gb)
    linear = f"linear: under {MOST_GROWTH} times"
    results = [
        Target("Read 1,000,000 sessions", "under 15 s", f"{large.seconds:.1f} s", large.seconds < 15),
        Target("Time, 100,000 to 1,000,000", linear, f"{time_growth:.1f} times", time_growth < MOST_GROWTH),
        Target("Memory, 100,000 to 1,000,000", linear, f"{memory_growth:.1f} times", memory_growth < MOST_GROWTH),
    ]
    rows = [
        (f"{count:,}", f"{each.seconds:.2f}", f"{each.peak_gb:.2f}") for count, each in zip(SIZES, runs, strict=True)
    ]
    method = (
        "`plugbid inspect sessions` in a fresh process, on unsorted synthetic sessions with semicolons, decimal commas "
        "and local times across both clock changes. Growth is net of the run with 1,000 sessions, which is mostly "
        "start-up."
    )
    return "\n\n".join([method, targets(results), table(("Sessions", "Seconds", "Peak GB"), rows)])
