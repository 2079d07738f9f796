"""Where the days are planned. Both ways give each day as it ends, in any order."""

from collections.abc import Generator, Sequence
from contextlib import closing
from functools import partial
from multiprocessing.pool import ThreadPool

from plugbid.backtest.day import Failed, Planned, plan_day
from plugbid.backtest.job import Job, Task
from plugbid.pools import cores, on_dask
from plugbid.progress import Progress

Days = Generator[Planned | Failed, None, None]


def locally(job: Job, tasks: Sequence[Task], jobs: int | None) -> Days:
    """Plan `jobs` days at a time, by default one for each core, and yield each as it ends."""
    with ThreadPool(min(jobs or cores(), len(tasks))) as pool:  # each thread only waits for a day's process
        yield from pool.imap_unordered(partial(plan_day, job), tasks)


def on_cluster(job: Job, tasks: Sequence[Task], scheduler: str, progress: Progress) -> Days:
    """Plan the days on a Dask scheduler's workers, and yield each as it ends."""
    with closing(on_dask(plan_day, job, tasks, scheduler, progress)) as days:
        for place, day in days:
            if isinstance(day, Exception):
                day = Failed(tasks[place], f"The cluster could not plan it. {type(day).__name__}: {day}")
            yield day
