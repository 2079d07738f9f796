"""The folder of a backtest or a sweep: its inputs, a run folder for each day or point, and the results of all."""

import datetime as dt
import json
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from importlib.metadata import version
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

from filelock import FileLock, Timeout

from plugbid.backtest.day import Planned
from plugbid.backtest.job import Task
from plugbid.day import Day
from plugbid.errors import InputError, PlugbidError
from plugbid.legacy.backtests import is_outdated
from plugbid.reports.content import Load
from plugbid.reports.folder import SUMMARY, check_free, read_summary, write_run

FORMAT_VERSION = 1
SUPERSEDED = "superseded"
"""Holds the days that an earlier release planned by a rule since corrected."""

_DAY_FORMAT = 2
"""Rises when a release corrects a day's results. That, and not plugbid's version, says which days still hold."""
_BEGUN_BY = "plugbid's version"
_INPUTS = "inputs.json"


class Kind(NamedTuple):
    """A command that plans many runs, and its word for one of them."""

    name: str
    run: str

    @property
    def folder(self) -> str:
        return f"{self.run}s"


BACKTEST, SWEEP = Kind("backtest", "day"), Kind("sweep", "point")


@dataclass(frozen=True)
class Kept:
    """What the results say of a planned day."""

    participants: int
    gains: Mapping[str, float]
    notes: list[str]
    currency: str | None
    load: Load | None
    summary: Mapping[str, Any]


class Folder:
    """Nothing in it is changed until the first day is planned, so bad input loses nothing."""

    def __init__(self, kind: Kind, out: Path, identity: Mapping[str, Any], overwrite: bool, tables: str) -> None:
        if tables != "csv":  # release 1 wrote only CSV, and its backtests do not say so
            identity = {**identity, "--tables": tables}
        self.kind, self._out, self._identity, self._tables = kind, out, identity, tables
        self._runs, afresh = (
            out / kind.folder,
            f"Give another --out, or add --overwrite to plan every {kind.run} afresh.",
        )
        earlier = _identity_in(out / _INPUTS)
        if earlier is None:
            check_free(out, overwrite)
            if self._runs.exists():
                raise InputError(f"No {kind.name} wrote {self._runs}.", "Move it away, or give another --out.")
        elif not overwrite:
            if changed := [name for name in {**earlier, **identity} if earlier.get(name) != identity.get(name)]:
                raise InputError(f"{out} holds a {kind.name} that differs in {', '.join(changed)}.", afresh)
            if (out / SUMMARY).exists() and read_summary(out).get("kind") != kind.name:
                raise InputError(f"{out} already holds the results of another run.", afresh)
        self._is_ours = earlier is not None and not overwrite

    def kept(self, task: Task) -> Kept | None:
        """What an earlier run of this same command found for the task, if it got that far."""
        day = self._runs / str(task)
        if not (self._is_ours and (day / SUMMARY).exists()):
            return None
        summary = read_summary(day)
        if self.kind.name not in summary:
            raise InputError(f"{day} holds the results of another run.", "Move it away, and it is planned again.")
        if is_outdated(kept := summary[self.kind.name], self._identity):
            return None
        _check_format(kept.get("format_version", 1), _DAY_FORMAT, day / SUMMARY)
        load = _load_from(kept["load"], task) if kept.get("load") and isinstance(task, dt.date) else None
        return Kept(summary["participants"], kept["gains"], summary["notes"], summary.get("currency"), load, summary)

    @property
    def has_superseded_days(self) -> bool:
        return (self._out / SUPERSEDED).exists()

    def keep(self, planned: Planned) -> None:
        """summary.json comes last, so a day that an interruption cuts short is planned again."""
        if not self._is_ours:
            self._claim()
        outcome, day = planned.outcome, self._runs / str(planned.task)
        if (day / SUMMARY).exists():  # a day is planned again only if it is outdated
            (self._out / SUPERSEDED).mkdir(exist_ok=True)
            day.rename(self._out / SUPERSEDED / day.name)
        kept = {"format_version": _DAY_FORMAT, "gains": outcome.gains, "load": outcome.load and _stored(outcome.load)}
        outcome = replace(outcome, summary={**outcome.summary, self.kind.name: kept})
        day.mkdir(parents=True, exist_ok=True)
        with TemporaryDirectory(prefix=".writing-", dir=day) as hidden:
            write_run(draft := Path(hidden), outcome, planned.seconds, tables=self._tables)
            for name in read_summary(draft)["files"]:
                (draft / name).replace(day / name)

    def _claim(self) -> None:
        for summary in [*self._out.glob(SUMMARY), *self._runs.glob(f"*/{SUMMARY}")]:
            run = summary.parent
            listed = read_summary(run).get("files", [])
            for path in [summary, *(path for path in run.iterdir() if path.name in listed)]:
                path.unlink(missing_ok=True)
            with suppress(OSError):
                run.rmdir()
        draft = self._out / f".{_INPUTS}"
        inputs = {_BEGUN_BY: version("plugbid"), **self._identity}
        draft.write_text(json.dumps({"format_version": FORMAT_VERSION, "inputs": inputs}, indent=2) + "\n")
        draft.replace(self._out / _INPUTS)
        self._is_ours = True


@contextmanager
def opened(kind: Kind, out: Path, identity: Mapping[str, Any], overwrite: bool, tables: str) -> Iterator[Folder]:
    """The folder, for this command alone until the block is left."""
    check_free(out, overwrite=True)
    try:
        out.mkdir(parents=True, exist_ok=True)
        with FileLock(out / ".lock", timeout=0):
            yield Folder(kind, out, identity, overwrite, tables)
    except Timeout:
        raise InputError(f"Another {kind.name} is writing to {out}.", "Wait for it, or give another --out.") from None
    except OSError as error:
        raise PlugbidError(f"The {kind.name} in {out} stopped: {error}.", "The same command resumes it.") from None


def _stored(load: Load) -> dict[str, Any]:
    day = {"timezone": load.day.timezone, "slot_seconds": load.day.slot_seconds}
    return day | {"fleet_kw": load.fleet_kw, "base_kw": load.base_kw}


def _load_from(stored: Mapping[str, Any], date: dt.date) -> Load:
    return Load(Day(date, stored["timezone"], stored["slot_seconds"]), stored["fleet_kw"], stored["base_kw"])


def _identity_in(path: Path) -> dict[str, Any] | None:
    if not path.exists():
        return None
    try:
        record = json.loads(path.read_bytes())
        _check_format(record["format_version"], FORMAT_VERSION, path)
        return {name: value for name, value in dict(record["inputs"]).items() if name != _BEGUN_BY}
    except (ValueError, LookupError, TypeError):
        raise InputError(
            "No backtest or sweep wrote this.", "Move it away, or give another --out.", file=path
        ) from None


def _check_format(found: int, known: int, path: Path) -> None:
    if found > known:
        cause = f"Its format_version is {found}, and this plugbid knows up to {known}."
        raise InputError(cause, "Upgrade plugbid.", file=path)
