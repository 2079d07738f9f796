"""What every benchmark shares. A benchmark is a module here with a `TITLE` and a function `run() -> str`.

`run` measures, and returns the Markdown of its section of docs/benchmarks.md.
"""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

ROOT = Path(__file__).parent.parent.parent
DATA = Path(os.environ.get("PLUGBID_DATA", ROOT.parent / "shared" / "data")).resolve()
NO_DATA = "Not measured: set `PLUGBID_DATA` to the folder of real public files."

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


def python(*arguments: object, cwd: Path = ROOT) -> Process:
    """Wall time, peak memory and output of a fresh interpreter."""
    with tempfile.TemporaryFile("w+") as output:
        began = time.perf_counter()
        child = subprocess.Popen([sys.executable, *map(str, arguments)], cwd=cwd, stdout=output, text=True)
        _, status, usage = os.wait4(child.pid, 0)
        seconds = time.perf_counter() - began
        child.returncode = os.waitstatus_to_exitcode(status)
        output.seek(0)
        if child.returncode:
            raise subprocess.CalledProcessError(child.returncode, child.args, output.read())
        return Process(seconds, usage.ru_maxrss / (1e9 if sys.platform == "darwin" else 1e6), output.read())


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join(f"| {' | '.join(map(str, line))} |" for line in lines)


def targets(results: Iterable[Target]) -> str:
    rows = [(each.work, each.target, each.measured, "met" if each.met else "**missed**") for each in results]
    return table(("Work", "Target", "Measured", ""), rows)
