"""What all days of a backtest share, with the content of every file, so that any machine can plan one."""

import hashlib
import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

from plugbid.errors import InputError
from plugbid.inputs.scenario import scenario_of
from plugbid.markets import market_named
from plugbid.options import Options, files_named, spelling
from plugbid.reports.plain import to_plain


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
    def of(cls, market: str, options: Options) -> Self:
        """Read every file that the options or the scenario name, so that the job can go to another machine."""
        keys = _scenario_keys(market, options)
        named = files_named({_flag(name): value for name, value in vars(options).items()})
        # A flag may override a key whose file is missing. If none does, planning says so.
        named |= {key: path for key, path in files_named(keys).items() if path.exists()}
        currency = next(value for key, value in keys.items() if key.endswith("currency"))
        return cls(market, options, currency, Path.cwd(), {name: (path, _read(path)) for name, path in named.items()})

    def identity(self) -> dict[str, Any]:
        """The inputs that the results depend on, wherever the files lie."""
        flags = {_flag(name): value for name, value in vars(self.options).items() if value not in (None, {})}
        digests = {name: f"sha256:{hashlib.sha256(content).hexdigest()}" for name, (_, content) in self.files.items()}
        return {"market": self.market, **to_plain(flags), **digests}

    def unpack(self, root: Path) -> Options:
        """Copy the files to their own paths under `root`, enter the working folder there, and give the options."""

        def copy_of(path: Path) -> Path:
            return root.joinpath(*(self.folder / path).parts[1:])

        copy_of(self.folder).mkdir(parents=True)
        os.chdir(copy_of(self.folder))
        for path, content in self.files.values():
            copy_of(path).parent.mkdir(parents=True, exist_ok=True)
            copy_of(path).write_bytes(content)
        options = self.options.with_paths(lambda path: copy_of(path) if path.is_absolute() else path)
        for key, path in files_named(_scenario_keys(self.market, options)).items():
            if key in self.files and not (path.is_file() and _read(path) == self.files[key][1]):
                cause = f"The scenario gives {key} as a full path, where the worker has no such file or another."
                raise InputError(cause, "Give the path relative to the scenario, and the file is sent along.")
        return options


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
