"""What the days of a backtest or the points of a sweep share, with the content of every file, for any machine."""

import datetime as dt
import hashlib
import os
import sys
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self
from urllib.parse import quote

from plugbid.errors import InputError
from plugbid.inputs.own_code import file_of
from plugbid.inputs.scenario import scenario_of
from plugbid.markets import market_named
from plugbid.options import Options, files_named, spelling
from plugbid.reports.plain import to_plain

_LONGEST_NAME = 120


@dataclass(frozen=True)
class Point:
    """One run of a sweep: the text of a value for each key that varies."""

    settings: tuple[tuple[str, str], ...]

    def __str__(self) -> str:
        """The name of its folder, such as market.fee=0.1,seed=0."""
        name = ",".join(f"{quote(key, safe='')}={quote(value, safe='')}" for key, value in self.settings)
        return name if len(name) <= _LONGEST_NAME else hashlib.sha256(name.encode()).hexdigest()[:16]


Task = dt.date | Point
"""What sets one run of a job apart from the others."""


@dataclass(frozen=True)
class Job:
    market: str
    options: Options
    currency: str
    """The scenario's, for a market whose days do not state their own."""
    folder: Path
    """The user's working folder, where relative paths start."""
    files: Mapping[str, tuple[Path, bytes]]
    """By the flag or the scenario's key that names it."""

    @classmethod
    def of(cls, market: str, options: Options, points: Sequence[Point] = ()) -> Self:
        """Check the scenario at every point, and read every file named, so that the job can go to another machine."""
        variants = [_scenario_keys(market, each) for each in [_at(options, point) for point in points] or [options]]
        keys, files = variants[0], list(map(files_named, variants))
        named = files_named({_flag(name): value for name, value in vars(options).items()})
        # A flag may override a key whose file is missing. If none does, planning says so.
        for key, path in dict.fromkeys(each for found in files for each in found.items()):
            if path.exists():
                named[key if all(found.get(key) == path for found in files) else f"{key} {path}"] = path
        if ":" in (solver := options.own_solver or "") and (code := file_of(solver)):
            named["the solver's module"] = code
        currency = next(value for key, value in keys.items() if key.endswith("currency"))
        return cls(market, options, currency, Path.cwd(), {name: (path, _read(path)) for name, path in named.items()})

    def identity(self) -> dict[str, Any]:
        """The inputs that the results depend on, wherever the files lie."""
        flags = {_flag(name): value for name, value in vars(self.options).items() if value not in (None, {})}
        digests = {name: f"sha256:{hashlib.sha256(content).hexdigest()}" for name, (_, content) in self.files.items()}
        return {"market": self.market, **to_plain(flags), **digests}

    def unpack(self, root: Path, task: Task) -> Options:
        """Copy the files to their own paths under `root`, enter the working folder there, and give the options."""

        def copy_of(path: Path) -> Path:
            return root.joinpath(*(self.folder / path).parts[1:])

        copy_of(self.folder).mkdir(parents=True)
        os.chdir(copy_of(self.folder))
        for path, content in self.files.values():
            copy_of(path).parent.mkdir(parents=True, exist_ok=True)
            copy_of(path).write_bytes(content)
        if self.options.own_solver:  # for the modules that it imports, where this is the user's machine
            sys.path.append(str(self.folder))
        options = _at(self.options, task).with_paths(lambda path: copy_of(path) if path.is_absolute() else path)
        for key, path in files_named(_scenario_keys(self.market, options)).items():
            sent = self.files.get(key) or self.files.get(f"{key} {path}")
            if sent and not (path.is_file() and _read(path) == sent[1]):
                cause = f"The scenario gives {key} as a full path, where the worker has no such file or another."
                raise InputError(cause, "Give the path relative to the scenario, and the file is sent along.")
        return options


def _at(options: Options, task: Task) -> Options:
    if isinstance(task, Point):
        return replace(options, set={**options.set, **dict(task.settings)})
    return replace(options, date=task)


def _flag(option: str) -> str:
    return {"scenario": "the scenario", "columns": "--column"}.get(option, spelling(option))


def _scenario_keys(market: str, options: Options) -> dict[str, Any]:
    def flattened(table: Mapping[str, Any], prefix: str) -> Iterator[tuple[str, Any]]:
        for key, value in table.items():
            yield from flattened(value, f"{prefix}{key}.") if isinstance(value, dict) else [(prefix + key, value)]

    return dict(flattened(scenario_of(options, market_named(market).planning().scenario).model_dump(), ""))


def _read(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"{error.strerror}.", "Check the path.", file=path) from None
