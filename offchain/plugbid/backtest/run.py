"""A backtest from start to finish, and the planning of many runs, which a sweep shares."""

import datetime as dt
from collections import Counter
from collections.abc import Sequence
from contextlib import closing
from pathlib import Path
from typing import TypeVar

from plugbid.backtest.day import Failed
from plugbid.backtest.folder import BACKTEST, Folder, Kept, opened
from plugbid.backtest.job import Job, Task
from plugbid.backtest.pools import Days, locally, on_cluster
from plugbid.backtest.results import BacktestResults
from plugbid.errors import InputError, PlugbidError
from plugbid.options import Options
from plugbid.pools import check_one_pool
from plugbid.progress import Progress
from plugbid.reports.content import Outcome
from plugbid.reports.folder import check_table_format, write_run

Own = TypeVar("Own", bound=Task)

_SAMPLE = 3
"""If this many days fail with the same input error before any is planned, the input as a whole is at fault."""
_CAUSES_SHOWN = 5


def backtest(
    market: str,
    options: Options,
    first: dt.date,
    last: dt.date,
    out: Path,
    progress: Progress,
    *,
    overwrite: bool = False,
    tables: str = "csv",
    jobs: int | None = None,
    scheduler: str | None = None,
) -> Outcome:
    """Plan the days from `first` to `last` that `out` lacks. The summary's `failed` has the causes, by date."""
    if last < first:
        raise InputError(f"--to {last} is before --from {first}.", "Swap them.")
    check_one_pool(jobs, scheduler)
    check_table_format(tables)
    job, dates = Job.of(market, options), [first + dt.timedelta(each) for each in range((last - first).days + 1)]
    with opened(BACKTEST, out, job.identity(), overwrite, tables) as folder:
        kept, causes = plan_all(job, dates, folder, jobs, scheduler, progress)
        outcome = BacktestResults(job, kept, causes).outcome(folder.has_superseded_days)
        write_run(out, outcome, progress.seconds, tables=tables)
    return outcome


def plan_all(
    job: Job, tasks: Sequence[Own], folder: Folder, jobs: int | None, scheduler: str | None, progress: Progress
) -> tuple[dict[Own, Kept], dict[Own, str]]:
    """Plan the tasks that the folder lacks. Returns the results of all that it then has, and why the others failed."""
    left, failed, noun = _spread([task for task in tasks if folder.kept(task) is None]), [], folder.kind.run
    done = len(tasks) - len(left)
    doing = f"Resuming with {done:,} of {len(tasks):,} {noun}s planned" if done else f"Planning the {noun}s"
    with progress.stage("plan", doing):
        if left:
            days = on_cluster(job, left, scheduler, progress) if scheduler else locally(job, left, jobs)
            failed = _gather(days, folder, done, len(tasks), progress)
    if len(failed) == len(tasks):
        raise _nothing_planned(failed, noun)
    causes = {each.task: each.cause for each in failed}
    kept = {task: found for task in tasks if (found := folder.kept(task))}
    return kept, {task: causes[task] for task in tasks if task in causes}


def _spread(dates: Sequence[Own]) -> list[Own]:
    """The days in the order to plan them: the first, the middle and the last, and then the rest.

    Three neighbouring days could all fail on one gap in a file, and the whole file would then be blamed.
    """
    return list(dict.fromkeys([*dates[:1], *dates[len(dates) // 2 :][:1], *dates[-1:], *dates]))


def _gather(days: Days, folder: Folder, planned: int, total: int, progress: Progress) -> list[Failed]:
    failed: list[Failed] = []
    bad_input: Counter[str] = Counter()
    with closing(days):
        for day in days:
            if isinstance(day, Failed):
                failed.append(day)
                bad_input[day.cause] += day.is_bad_input
                if not planned and bad_input[day.cause] == min(_SAMPLE, total):
                    raise InputError(day.cause)
            else:
                folder.keep(day)
                planned += 1
            failures = f", {len(failed):,} failed" if failed else ""
            progress.update(f"{planned:,} of {total:,} planned{failures}")
    return failed


def _nothing_planned(failed: Sequence[Failed], noun: str) -> PlugbidError:
    lines = sorted(f"{day.task}: {' '.join(day.cause.splitlines())}" for day in failed)
    more = [f"… and {len(lines) - _CAUSES_SHOWN:,} more."] * (len(lines) > _CAUSES_SHOWN)
    kind = InputError if all(day.is_bad_input for day in failed) else PlugbidError
    return kind(f"No {noun} could be planned.", "\n".join(lines[:_CAUSES_SHOWN] + more))
