"""What every benchmark shares. A benchmark is a module here with a `TITLE` and a function `run() -> str`.

`run` measures, and returns the Markdown of its section of docs/benchmarks.md.
"""

import io
import os
import statistics
import subprocess
import sys
import tempfile
import time
import zipfile
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from typing import TypeVar

ROOT = Path(__file__).parent.parent.parent
DATA = Path(os.environ.get("PLUGBID_DATA", ROOT.parent / "shared" / "data")).resolve()
NO_DATA = "Not measured: set `PLUGBID_DATA` to the folder of real public files."
RELEASE_1, RELEASE_2 = "6fe7a3d", "3358008"

Result = TypeVar("Result")


@dataclass(frozen=True)
class Target:
    work: str
    target: str
    measured: str
    met: bool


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


def environment(release_1: bool) -> dict[str, str]:
    return os.environ | ({"PYTHONPATH": str(package_of(RELEASE_1))} if release_1 else {})


def python(*arguments: object, cwd: Path = ROOT, release_1: bool = False) -> Process:
    """Wall time, peak memory and output of a fresh interpreter. It imports today's plugbid, or release 1's."""
    env = environment(release_1)
    with tempfile.TemporaryFile("w+") as output:
        began = time.perf_counter()
        child = subprocess.Popen([sys.executable, *map(str, arguments)], cwd=cwd, env=env, stdout=output, text=True)
        _, status, usage = os.wait4(child.pid, 0)
        seconds = time.perf_counter() - began
        child.returncode = os.waitstatus_to_exitcode(status)
        output.seek(0)
        if child.returncode:
            raise subprocess.CalledProcessError(child.returncode, child.args, output.read())
        return Process(seconds, usage.ru_maxrss / (1e9 if sys.platform == "darwin" else 1e6), output.read())


def in_turns(works: Sequence[Callable[[], Result]], times: int = 5) -> list[tuple[Result, ...]]:
    """Each work's results. They take turns, so that a machine whose speed drifts does not distort their ratios."""
    return list(zip(*([work() for work in works] for _ in range(times)), strict=True))


def median_run(run: Callable[[], Process], times: int = 5) -> Process:
    return median_of([run() for _ in range(times)])


def median_of(runs: Sequence[Process]) -> Process:
    """The median time of several runs, with the largest peak of memory and the last output."""
    seconds, peak_gb = statistics.median(each.seconds for each in runs), max(each.peak_gb for each in runs)
    return replace(runs[-1], seconds=seconds, peak_gb=peak_gb)


def beside_release_1(seconds: float, before: float) -> str:
    """Such as "4.0 s: 0.40 of release 1's 10.0 s"."""
    digits = 2 if seconds < 1 else 1 if seconds < 20 else 0
    return f"{seconds:.{digits}f} s: {seconds / before:.2f} of release 1's {before:.{digits}f} s"


@cache
def package_of(release: str) -> Path:
    """A release's package, out of git. It is kept, so that Python and numba compile it only once."""
    folder = ROOT / ".build" / release
    if not folder.exists():
        packed = subprocess.check_output(["git", "archive", "--format=zip", f"{release}:offchain"], cwd=ROOT)
        zipfile.ZipFile(io.BytesIO(packed)).extractall(folder)
    return folder


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join(f"| {' | '.join(map(str, line))} |" for line in lines)


def targets(results: Iterable[Target]) -> str:
    rows = [(each.work, each.target, each.measured, "met" if each.met else "**missed**") for each in results]
    return table(("Work", "Target", "Measured", ""), rows)
