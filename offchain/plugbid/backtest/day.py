"""Planning one day, or one point of a sweep, in a process of its own, so that a crash costs nothing else."""

import os
import pickle
import re
import shutil
import signal
import subprocess
import sys
import threading
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory

from plugbid.backtest.job import Job, Point, Task
from plugbid.errors import InputError, PlugbidError
from plugbid.markets import market_named
from plugbid.progress import Progress
from plugbid.reports.content import Outcome

_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1")
_DATE_FLAG = re.compile("a (day with )?--date(?!-)")
"""Remedies speak of it, and a backtest has none."""


@dataclass(frozen=True)
class Planned:
    task: Task
    outcome: Outcome
    seconds: dict[str, float]


@dataclass(frozen=True)
class Failed:
    task: Task
    cause: str
    is_bad_input: bool = False


def plan_day(job: Job, task: Task) -> Planned | Failed:
    """Plan one day in a process of its own, so that a crash or a lack of memory fails that day alone."""
    command = [sys.executable, "-P", "-c", f"from {__name__} import _serve; _serve()"]
    try:
        with TemporaryDirectory(prefix="plugbid-day-", ignore_cleanup_errors=True) as scratch:
            given, result, log = (Path(scratch) / name for name in ("task", "result", "log"))
            given.write_bytes(pickle.dumps((job, task)))
            with (
                log.open("wb") as output,
                subprocess.Popen(
                    [*command, scratch],
                    stdin=subprocess.PIPE,
                    stdout=output,
                    stderr=output,
                    env=_ONE_THREAD | os.environ,
                ) as process,
            ):
                code = process.wait()
            if code:
                return Failed(task, _crash(code, log.read_text(errors="replace")))
            answer: Planned | Failed = pickle.loads(result.read_bytes())
            return answer
    except OSError as error:
        return Failed(task, f"Its process could not be run: {error}.")


def _crash(code: int, log: str) -> str:
    if code < 0:
        hint = ", perhaps for lack of memory" if code == -signal.SIGKILL else ""
        return f"Its process was ended by signal {-code} ({signal.strsignal(-code)}){hint}."
    last_line = log.strip().rpartition("\n")[2]
    return f"Its process crashed with exit code {code}. {last_line}".strip()


def _serve() -> None:
    scratch = Path(sys.argv[1])
    threading.Thread(target=_end_with_parent, args=[scratch], daemon=True).start()
    job, task = pickle.loads((scratch / "task").read_bytes())
    (scratch / "result").write_bytes(pickle.dumps(plan_day_here(job, task, scratch / "files")))


def plan_day_here(job: Job, task: Task, root: Path) -> Planned | Failed:
    """Plan one day in this process. It unpacks the job's files into `root`, and changes the working folder."""
    progress = Progress()
    try:
        outcome = market_named(job.market).planning().plan(job.unpack(root, task), progress)
        return Planned(task, outcome, progress.seconds)
    except PlugbidError as error:
        cause = str(error).replace(str(root), "")
        cause = cause if isinstance(task, Point) else _DATE_FLAG.sub("days", cause)
        return Failed(task, cause, isinstance(error, InputError))


def _end_with_parent(scratch: Path) -> None:
    """The parent writes nothing to the pipe, which closes however the parent ends."""
    os.read(sys.stdin.fileno(), 1)
    shutil.rmtree(scratch, ignore_errors=True)
    os._exit(1)
