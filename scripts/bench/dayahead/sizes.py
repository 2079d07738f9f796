"""Whether any size or seed makes a day-ahead plan take much longer than its neighbours."""

from collections.abc import Sequence

import numpy as np

from plugbid.dayahead.options import DayAheadOptions
from plugbid.dayahead.scenario.load import load_case
from plugbid.dayahead.solver.solve import solve
from plugbid.progress import Progress
from scripts.bench.measure import table, timed

TITLE = "Day-ahead plans by size and seed"

SIZES = (5_000, 10_000, 20_000, 30_000, 50_000, 75_000, 100_000, 150_000, 200_000, 300_000)
SEEDS = range(5)


def solved(vehicles: int, seed: int) -> tuple[float, float]:
    """The seconds and the proven gap."""
    plan, seconds = timed(lambda: solve(load_case(DayAheadOptions(seed=seed), Progress(), vehicles), Progress()))
    return seconds, plan.gap


def run(sizes: Sequence[int] = SIZES, seeds: range = SEEDS) -> str:
    solved(1_000, 0)  # loads the compiled code
    seconds, gaps = np.moveaxis([[solved(size, seed) for seed in seeds] for size in sizes], 2, 0)
    rows = [
        (name, *(f"{each:.1f}" for each in pick(seconds, axis=1)))
        for name, pick in (("Fastest", np.min), ("Slowest", np.max))
    ]
    return f"""
Seconds from drawing the synthetic fleet to the checked plan, over {len(seeds)} seeds, without start-up and writing.
Seeds differ mainly in how many rounds their price search takes. The largest proven gap is {gaps.max():.4%}.

{table(("Vehicles", *(f"{size:,}" for size in sizes)), rows)}"""
