"""A sweep from start to finish: a plan for every combination of some scenario keys' values."""

import math
from collections.abc import Iterable, Sequence
from itertools import product
from pathlib import Path

from plugbid.backtest.folder import SWEEP, opened
from plugbid.backtest.job import Job, Point
from plugbid.backtest.run import plan_all
from plugbid.backtest.sweep_results import SEED, SweepResults
from plugbid.errors import InputError
from plugbid.inputs.settings import parse_settings, split_values
from plugbid.options import Options
from plugbid.pools import check_one_pool
from plugbid.progress import Progress
from plugbid.reports.content import Outcome
from plugbid.reports.folder import check_table_format, write_run

_MOST_POINTS = 10_000


def points_of(varied: Iterable[str], seeds: int | None, options: Options) -> list[Point]:
    """The points of `--vary KEY=A,B,C` and `--seeds N`, with the last key changing fastest."""
    values = {key: split_values(text) for key, text in parse_settings(varied, "--vary").items()}
    for key, texts in values.items():
        if not all(texts) or len(set(texts)) < len(texts):
            raise InputError(f"--vary {key} has an empty value, or one value twice.", f"Write it as in {key}=1,2,3.")
    if (count := math.prod(map(len, values.values())) * (seeds or 1)) > _MOST_POINTS:
        raise InputError(f"That makes {count:,} points, and a sweep takes up to {_MOST_POINTS:,}.", "Vary less.")
    if seeds:
        if SEED in values:
            raise InputError("--seeds and --vary both give the seeds.", "Leave one of them out.")
        values[SEED] = list(map(str, range(seeds)))
    if not values:
        raise InputError("There is nothing to sweep.", "Give --vary KEY=A,B,C or --seeds N.")
    for key in values.keys() & options.set.keys():
        raise InputError(f"{key} is both set and varied.", "Leave it out of --set.")
    return [Point(tuple(zip(values, each, strict=True))) for each in product(*values.values())]


def sweep(
    market: str,
    options: Options,
    points: Sequence[Point],
    out: Path,
    progress: Progress,
    *,
    overwrite: bool = False,
    tables: str = "csv",
    jobs: int | None = None,
    scheduler: str | None = None,
) -> Outcome:
    """Plan the points that `out` lacks. The summary's `failed` has the causes, by point."""
    check_one_pool(jobs, scheduler)
    check_table_format(tables)
    job = Job.of(market, options, points)
    with opened(SWEEP, out, {"the command": SWEEP.name, **job.identity()}, overwrite, tables) as folder:
        outcome = SweepResults(job, points, *plan_all(job, points, folder, jobs, scheduler, progress)).outcome()
        write_run(out, outcome, progress.seconds, tables=tables)
    return outcome
