"""What a user asks of one run. Each market adds its own flags in a subclass of `Options`."""

import datetime as dt
import glob
import os
import sys
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, fields, replace
from pathlib import Path
from typing import Annotated, Any, Literal, NamedTuple, Self, get_args

from plugbid.errors import InputError
from plugbid.wording import listed

Audience = Literal["everyone", "parties", "plan"]
"""Which commands take a flag: all that read a scenario, all but a participant's `bid`, or `plan` alone."""


@dataclass(frozen=True)
class Flag:
    """How the command line shows an option."""

    form: str
    """What stands for the value, such as FILE. For a switch, its whole spelling, such as --fold."""
    help: str
    audience: Audience = "everyone"


class Files(tuple[Path, ...]):
    """The files of one series, as they were given: each a file, a folder or a pattern such as `prices/*.xml`.

    As the type of an option it makes the flag repeatable, and as that of a scenario's key it allows a list.
    """

    @classmethod
    def of(cls, given: Any) -> Self:
        paths = list(given) if isinstance(given, list | tuple) else [given]
        if not paths or not all(isinstance(each, str | os.PathLike) for each in paths):
            raise ValueError("it should be a path or a list of paths")
        return cls(map(Path, paths))

    @property
    def name(self) -> str:
        return listed([path.name for path in self], 2)

    def __str__(self) -> str:
        return listed(self, 2)

    def found(self) -> list[Path]:
        """The files that are there now, each once. A path that matches none stays, for its reader to complain of."""
        return list(dict.fromkeys(file for path in self for file in _files_at(path) or [path]))

    @classmethod
    def __get_pydantic_core_schema__(cls, *_: Any) -> Any:
        from pydantic_core import core_schema

        return core_schema.no_info_plain_validator_function(cls.of)


def _files_at(path: Path) -> list[Path]:
    if os.path.exists(path):  # noqa: PTH110 (Path's may raise)
        folder, pattern = path, "*"
    else:
        folder = next((each for each in path.parents if os.path.isdir(each)), Path())  # noqa: PTH112
        pattern = str(path.relative_to(folder))
    matches = (folder / name for name in glob.glob(pattern, root_dir=folder))  # noqa: PTH207 (leaves out hidden files)
    return sorted(filter(Path.is_file, matches))


def files_named(values: Mapping[str, Any]) -> dict[str, Path]:
    """Every file among options or a scenario's keys, by that name. Several under one name are numbered."""
    named = {name: value for name, value in values.items() if isinstance(value, Path)}
    for name, value in values.items():
        if isinstance(value, tuple) and value and isinstance(value[0], Path):
            found = Files(value).found()
            named |= {name if len(found) == 1 else f"{name} ({at})": path for at, path in enumerate(found, 1)}
    return named


class Declared(NamedTuple):
    name: str
    kind: Any
    """The type of the value, when one is given."""
    flag: Flag


@dataclass(frozen=True, kw_only=True)
class Options:
    """A scenario file and the flags that override it. None leaves a choice to the scenario, then to the paper."""

    scenario: Path | None = None
    scenario_keys: Mapping[str, Any] = field(default_factory=dict)
    """The tables of a scenario that was given as a dict, in place of a file."""
    set: Mapping[str, Any] = field(default_factory=dict)
    """Values that replace the scenario's, by keys such as `market.fee`: see `inputs.settings`."""
    date: Annotated[dt.date | None, Flag("YYYY-MM-DD", "The day. Sessions count if they arrive on it.")] = None
    timezone: Annotated[
        str | None,
        Flag(
            "ZONE",
            "The zone of the day and of times that state none, as Europe/Oslo. By default the files', or UTC.",
        ),
    ] = None
    seed: Annotated[int | None, Flag("N", "The random seed of synthetic data and searches.")] = None
    meters: Annotated[
        Path | None,
        Flag(
            "FILE",
            "Readings to check and bill on. By default the plan counts as metered. Not for `plan day-ahead`.",
            "parties",
        ),
    ] = None

    accept_readings: Annotated[
        bool | None, Flag("--accept-readings", "Bill on --meters even where they look wrong.", "parties")
    ] = None

    # How to read the files: see `inputs.hints`.
    columns: Mapping[str, str] = field(default_factory=dict)
    date_format: Annotated[
        str | None, Flag("FORMAT", "How dates are written: dmy, mdy or a pattern such as %d/%m/%Y %H:%M.")
    ] = None
    unit: str | None = None
    node: Annotated[str | None, Flag("NAME", "Which of several price areas or auctions to read, such as NO1.")] = None
    records: Annotated[
        str | None,
        Flag(
            "PATH",
            "The sheet to read, or the end of a path in JSON, such as data.today. A dot is the outermost.",
        ),
    ] = None
    export_entry: Annotated[Path | None, Flag("FILE", "Your own description of an export, in TOML.")] = None
    encoding: Annotated[
        str | None, Flag("NAME", "The encoding of files that are not Unicode, such as shift-jis, gbk, big5 or euc-kr.")
    ] = None

    @classmethod
    def of(cls, **flags: Any) -> Self:
        """Options from a command line or a caller, who may give paths and dates as text, and a scenario as a dict."""
        kinds = {"scenario": Path} | {each.name: each.kind for each in cls.declared()}
        given = {name: value for name, value in flags.items() if value is not None}
        if isinstance(given.get("scenario"), Mapping):
            given["scenario_keys"] = given.pop("scenario")
        for name, example in (("set", '{"market.fee": 0.2}'), ("columns", '{"site": "Garage"}')):
            if not isinstance(given.get(name) or {}, Mapping):
                raise InputError(f"`{name}` is not a dict.", f"Write it as in {name}={example}.")
        for name, value in given.items():
            if kinds.get(name) is Path:
                given[name] = Path(value)
            elif kinds.get(name) is Files:
                given[name] = Files.of(value)
            elif kinds.get(name) is dt.date:
                given[name] = parse_date(str(value), spelling(name))
            elif name == "solver" and callable(value):
                given[name] = _name_of(value)
        return cls(**given)

    def with_paths(self, change: Callable[[Path], Path]) -> Self:
        """These options with every path changed, such as made absolute."""
        changed: dict[str, Any] = {
            name: change(value) if isinstance(value, Path) else Files(map(change, value))
            for name, value in vars(self).items()
            if isinstance(value, Path | Files)
        }
        return replace(self, **changed)

    @property
    def own_solver(self) -> str | None:
        """The MODULE:FUNCTION that `--solver` names, in a market that takes one."""
        return None

    @classmethod
    def names(cls) -> list[str]:
        return [option.name for option in fields(cls)]

    @classmethod
    def declared(cls) -> Iterator[Declared]:
        """The options that are annotated with a `Flag`, each of which the command line offers as it stands."""
        for option in fields(cls):
            match get_args(option.type):
                case optional, Flag() as flag:
                    yield Declared(option.name, get_args(optional)[0], flag)


def _name_of(function: Callable[..., Any]) -> str:
    """As MODULE:FUNCTION, by which another process can find it."""
    module, name = getattr(function, "__module__", ""), getattr(function, "__qualname__", "")
    if getattr(sys.modules.get(module), name, None) is not function:
        raise InputError("The solver cannot be found by its name.", "Give a function from the top level of a module.")
    return f"{module}:{name}"


def spelling(option: str) -> str:
    """An option's name as a flag: `base_load` is --base-load, and `from_` is --from."""
    return f"--{option.rstrip('_').replace('_', '-')}"


def parse_date(text: str, flag: str = "--date") -> dt.date:
    try:
        date = dt.date.fromisoformat(text)
    except ValueError:
        raise InputError(f"{flag} {text} is not a date.", "Write it as YYYY-MM-DD.") from None
    if not 1971 <= date.year < 2200:
        raise InputError(f"{flag} {text} is out of range.", "Give a year from 1971 to 2199.")
    return date
