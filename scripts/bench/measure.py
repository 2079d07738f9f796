"""What every benchmark shares. A benchmark is a module here with a `TITLE` and a function `run() -> str`.

`run` measures, and returns the Markdown of its section of docs/benchmarks.md.
"""

import os
import statistics
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import TypeVar

import psutil

ROOT = Path(__file__).parent.parent.parent
DATA = Path(os.environ.get("PLUGBID_DATA", ROOT.parent / "shared" / "data")).resolve()
NO_DATA = "Not measured: set `PLUGBID_DATA` to the folder of real public files."
REQUESTS = 7

Result = TypeVar("Result")


@dataclass(frozen=True)
class Process:
    seconds: float
    peak_gb: float
    output: str


def timed(work: Callable[[], Result]) -> tuple[Result, float]:
    began = time.perf_counter()
    result = work()
    return result, time.perf_counter() - began


def median_timed(work: Callable[[], Result], times: int = 5) -> tuple[Result, float]:
    """The last result, and the median time."""
    runs = [timed(work) for _ in range(times)]
    return runs[-1][0], statistics.median(seconds for _, seconds in runs)


def python(*arguments: object, cwd: Path = ROOT, most_seconds: float = 3600) -> Process:
    """Wall time, peak memory and output of a fresh interpreter."""
    with tempfile.TemporaryFile("w+") as output:
        began = time.perf_counter()
        child = subprocess.Popen([sys.executable, *map(str, arguments)], cwd=cwd, stdout=output, text=True)
        (alarm := threading.Timer(most_seconds, kill, [child.pid])).start()
        try:
            _, status, usage = os.wait4(child.pid, 0)
        finally:
            alarm.cancel()
        seconds = time.perf_counter() - began
        child.returncode = os.waitstatus_to_exitcode(status)
        output.seek(0)
        if seconds >= most_seconds:
            raise subprocess.TimeoutExpired(child.args, most_seconds)
        if child.returncode:
            raise subprocess.CalledProcessError(child.returncode, child.args, output.read())
        return Process(seconds, usage.ru_maxrss / (1e9 if sys.platform == "darwin" else 1e6), output.read())


def kill(pid: int) -> None:
    """Kill a process and all that it started."""
    with suppress(psutil.NoSuchProcess):
        parent = psutil.Process(pid)
        for process in (parent, *parent.children(recursive=True)):
            with suppress(psutil.NoSuchProcess):
                process.kill()


def in_turns(works: Sequence[Callable[[], Result]], times: int = 5) -> list[tuple[Result, ...]]:
    """Each work's results. They take turns, so that a machine whose speed drifts does not distort their ratios."""
    return list(zip(*([work() for work in works] for _ in range(times)), strict=True))


def median_run(run: Callable[[], Process], times: int = 5) -> Process:
    return median_of([run() for _ in range(times)])


def median_of(runs: Sequence[Process]) -> Process:
    """The median time of several runs, with the largest peak of memory and the last output."""
    seconds, peak_gb = statistics.median(each.seconds for each in runs), max(each.peak_gb for each in runs)
    return replace(runs[-1], seconds=seconds, peak_gb=peak_gb)


def page_times(get: Callable[[str], object], pages: dict[str, str]) -> str:
    """A table of how long each page takes to fetch, first request included."""
    rows = []
    for name, page in pages.items():
        times = [1000 * timed(partial(get, page))[1] for _ in range(REQUESTS)]
        rows.append((name, f"{statistics.median(times):.0f}", f"{max(times):.0f}"))
    return table(("Page", "Median, ms", "Worst, ms"), rows)


def stages(seconds: dict[str, float], digits: int = 0) -> str:
    """Such as "bid 11, settle 7", without the stages that are too short to show."""
    return ", ".join(f"{stage} {spent:.{digits}f}" for stage, spent in seconds.items() if spent >= 10**-digits)


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    head, *body = (f"| {' | '.join(map(str, line))} |" for line in (header, *rows))
    return "\n".join([head, "|---" * len(header) + "|", *body])
