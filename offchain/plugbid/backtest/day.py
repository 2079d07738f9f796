"""Planning one day in a process of its own, so that even a crash costs that day alone."""

import datetime as dt
import os
import pickle
import re
import shutil
import signal
import subprocess
import sys
import threading
from dataclasses import dataclass, replace
from pathlib import Path
from tempfile import TemporaryDirectory

from plugbid.backtest.job import Job
from plugbid.errors import InputError, PlugbidError
from plugbid.markets import market_named
from plugbid.progress import Progress
from plugbid.reports.content import Outcome

_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1")
_DATE_FLAG = re.compile("a (day with )?--date(?!-)")
"""Remedies speak of it, and a backtest has none."""


@dataclass(frozen=True)
class Planned:
    date: dt.date
    outcome: Outcome
    seconds: dict[str, float]


@dataclass(frozen=True)
class Failed:
    date: dt.date
    cause: str
    is_bad_input: bool = False


def plan_day(job: Job, date: dt.date) -> Planned | Failed:
    """Plan one day in a process of its own, so that a crash or a lack of memory fails that day alone."""
    command = [sys.executable, "-P", "-c", f"from {__name__} import _serve; _serve()"]
    try:
        with TemporaryDirectory(prefix="plugbid-day-", ignore_cleanup_errors=True) as scratch:
            task, result, log = (Path(scratch) / name for name in ("task", "result", "log"))
            task.write_bytes(pickle.dumps((job, date)))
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
                return Failed(date, _crash(code, log.read_text(errors="replace")))
            answer: Planned | Failed = pickle.loads(result.read_bytes())
            return answer
    except OSError as error:
        return Failed(date, f"Its process could not be run: {error}.")


def _crash(code: int, log: str) -> str:
    if code < 0:
        hint = ", perhaps for lack of memory" if code == -signal.SIGKILL else ""
        return f"Its process was ended by signal {-code} ({signal.strsignal(-code)}){hint}."
    last_line = log.strip().rpartition("\n")[2]
    return f"Its process crashed with exit code {code}. {last_line}".strip()


def _serve() -> None:
    scratch = Path(sys.argv[1])
    threading.Thread(target=_end_with_parent, args=[scratch], daemon=True).start()
    job, date = pickle.loads((scratch / "task").read_bytes())
    (scratch / "result").write_bytes(pickle.dumps(plan_day_here(job, date, scratch / "files")))


def plan_day_here(job: Job, date: dt.date, root: Path) -> Planned | Failed:
    """Plan one day in this process. It unpacks the job's files into `root`, and changes the working folder."""
    progress = Progress()
    try:
        outcome = market_named(job.market).planning().plan(replace(job.unpack(root), date=date), progress)
        return Planned(date, outcome, progress.seconds)
    except PlugbidError as error:
        cause = _DATE_FLAG.sub("days", str(error).replace(str(root), ""))
        return Failed(date, cause, isinstance(error, InputError))


def _end_with_parent(scratch: Path) -> None:
    """The parent writes nothing to the pipe, which closes however the parent ends."""
    os.read(sys.stdin.fileno(), 1)
    shutil.rmtree(scratch, ignore_errors=True)
    os._exit(1)
