"""Scenario files: TOML, checked against a market's pydantic model."""

import datetime as dt
import difflib
import os
import re
import tomllib
from collections.abc import Container, Sequence
from pathlib import Path
from typing import Annotated, Any, TypeVar, get_args

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError, ValidationInfo, field_validator
from pydantic_core import ErrorDetails

from plugbid.errors import InputError
from plugbid.inputs.formats.limits import check_toml
from plugbid.inputs.formats.source import as_utf8, read_bytes
from plugbid.inputs.settings import leaves, value_of, with_settings
from plugbid.options import Files, Options, spelling
from plugbid.wording import did_you_mean

FORMAT_VERSION = 1


def _clock_time(value: Any) -> Any:
    """A bare number is an hour. Pydantic would take it for seconds after midnight."""
    if isinstance(value, str) and value.isdecimal():
        value = int(value)
    if type(value) is int and 0 <= value < 24:
        return dt.time(value)
    if isinstance(value, int | float):
        raise ValueError('it should be a time of day, such as "07:30"')
    return value


ClockTime = Annotated[dt.time, BeforeValidator(_clock_time)]


class Section(BaseModel):
    """A table of a scenario. Unknown keys are refused, and a `Path` is relative to the scenario's file."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    @field_validator("*")
    @classmethod
    def _beside_the_file(cls, value: Any, info: ValidationInfo) -> Any:
        if not info.context:
            return value
        typed = {path for name, path in info.context.get("typed", ()) if name == info.field_name}
        return _resolved(value, info.context["folder"], typed)

    @field_validator("currency", check_fields=False)
    @classmethod
    def _in_capitals(cls, value: str | None) -> str | None:
        return value.upper() if value and len(value) == 3 else value


class Scenario(Section):
    """The base of each market's scenario."""

    format_version: Annotated[int, Field(ge=1, le=FORMAT_VERSION)] = FORMAT_VERSION
    """The version of the file's format. A newer one than plugbid knows is refused."""


Model = TypeVar("Model", bound=Section)


def load_scenario(path: Path | None, model: type[Model]) -> Model:
    """The scenario in a file, or with no file the model's defaults."""
    return scenario_of(Options.of(scenario=path), model)


def scenario_of(options: Options, model: type[Model]) -> Model:
    """The scenario of a run: its file or dict, with the keys of `--set`, whose paths start in the working folder."""
    path = options.scenario
    text = _text_of(path) if path else ""
    document = _parsed(text, path) if path else options.scenario_keys
    version = document.get("format_version", FORMAT_VERSION)
    if isinstance(version, int) and version > FORMAT_VERSION:
        cause = f"The scenario has format_version {version}, and this plugbid reads up to {FORMAT_VERSION}."
        raise InputError(cause, "Upgrade plugbid.", file=path)
    typed = []
    if options.set:
        _refuse_twice(options, {each.name: each.name for each in options.declared()})
        document = with_settings(document, options.set, model().model_dump(by_alias=True, exclude_none=True))
        given = leaves("", {key.rpartition(".")[2]: value_of(value) for key, value in options.set.items()})
        typed = [(name, Path(value)) for name, value in given if isinstance(value, str | Path)]
    try:
        return model.model_validate(document, context={"folder": path.parent if path else Path(), "typed": typed})
    except ValidationError as error:
        problem = min(error.errors(), key=lambda each: each["type"] != "extra_forbidden")
        cause, remedy = _explained(problem, model)
        at = "".join(f"{part}." for part in problem["loc"])
        if keys := [key for key in options.set if at.startswith(f"{key}.") or f"{key}.".startswith(at)]:
            raise InputError(cause, remedy, file=", ".join(f"{key}={options.set[key]}" for key in keys)) from None
        raise InputError(cause, remedy, file=path, row=_line_of(problem["loc"], text)) from None


def _text_of(path: Path) -> str:
    content = as_utf8(path, read_bytes(path))[0]
    check_toml(path, content)
    text = content.decode().replace("\r\n", "\n").replace("\r", "\n").replace("\xa0", " ")
    if not text.strip():
        raise InputError("The scenario is empty.", "`plugbid example` writes one to start from.", file=path)
    return text


def _parsed(text: str, path: Path) -> dict[str, Any]:
    try:
        document = tomllib.loads(text)
        repr(document)  # Python writes no number of over 4,300 digits, and reads one only in hexadecimal
    except tomllib.TOMLDecodeError as error:
        remedy = "Write key = value, with quotation marks around text, a point in decimals and / in paths."
        raise InputError(f"This is not valid TOML: {error}.", remedy, file=path) from None
    except ValueError:
        raise InputError("A number has too many digits.", "Write a shorter one.", file=path) from None
    return document


def _refuse_twice(options: Options, flags: dict[str, str]) -> None:
    """A flag overrides its key, so a key that is also set or varied would be ignored. `flags` is by key."""
    for key in options.set:
        if (flag := flags.get(key.rpartition(".")[2])) and getattr(options, flag) is not None:
            raise InputError(f"{spelling(flag)} would override the value given for {key}.", "Leave one of them out.")


def with_flags(section: Model, options: Options, *same: str, **renamed: str) -> Model:
    """A section with keys replaced by the options that were given, under the scenario's own checks.

    `same` are keys that have their option's name, and `renamed` gives the option of any other.
    """
    flags = {key: key for key in same} | renamed
    _refuse_twice(options, {key: flag for key, flag in renamed.items() if key in section.model_fields_set})
    given = {key: value for key, flag in flags.items() if (value := getattr(options, flag)) is not None}
    try:
        return section.model_validate(dict(section) | given)
    except ValidationError as error:
        problem = error.errors()[0]
        flag = flags[str(problem["loc"][0])].replace("_", "-")
        raise InputError(f"--{flag} is {problem['input']}, but {problem['msg'].replace('Input', 'it')}.") from None


def _resolved(value: Any, folder: Path, typed: Container[Path]) -> Any:
    if type(value) in (list, tuple, Files):
        return type(value)(_resolved(each, folder, typed) for each in value)
    if not isinstance(value, Path):
        return value
    return (Path() if value in typed else folder) / os.path.expanduser(value)  # noqa: PTH111 (Path's may raise)


def _explained(problem: ErrorDetails, model: type[BaseModel]) -> tuple[str, str]:
    location = problem["loc"]
    key = ".".join(map(str, location))
    if problem["type"] == "extra_forbidden":
        return f"The key {key} is not known.", _suggestion(location, model)
    if problem["type"] == "missing":
        return f"The key {key} is missing.", "Add it."
    message = problem["msg"].removeprefix("Value error, ").replace("Input should", "it should").rstrip(".")
    if isinstance(problem["input"], dict):
        return f"{f'In [{key}]: ' if key else ''}{message}.", "Correct the scenario."
    value = (
        "set" if location[-1:] in (("password",), ("key",), ("webhook",)) else repr(problem["input"])
    )  # errors end up in logs
    return f"{key} is {value}, but {message}.", "Correct it."


def _suggestion(location: Sequence[str | int], model: type[BaseModel]) -> str:
    """The nearest key of the same table, or else of any table."""
    table, typed = [part for part in location[:-1] if isinstance(part, str)], str(location[-1]).lower()
    keys = _keys(model)
    beside = [key[-1] for key in keys if key[:-1] == table]
    homes = {key[-1]: ".".join(key[:-1]) for key in reversed(keys) if key[-1] not in beside}
    if typed not in homes and (remedy := did_you_mean(typed, beside)):
        return remedy
    if nearest := difflib.get_close_matches(typed, list(homes), n=1):
        home = f"under [{homes[nearest[0]]}]" if homes[nearest[0]] else "at the top, before any [table]"
        return f"Did you mean {nearest[0]}, which belongs {home}?"
    return f"The keys here are {', '.join(beside)}."


def _keys(annotation: Any) -> list[list[str]]:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        fields = {field.alias or name: field.annotation for name, field in annotation.model_fields.items()}
        return [[name, *rest] for name, inner in fields.items() for rest in ([], *_keys(inner))]
    return [key for inner in get_args(annotation) for key in _keys(inner)]


def _line_of(location: Sequence[str | int], text: str) -> int | None:
    """The line that sets a key, where only one line could."""
    key = next((part for part in reversed(location) if isinstance(part, str)), "\0")
    setting = re.compile(rf"\s*(?:{re.escape(key)}\s*=|\[+{re.escape(key)}\])")
    lines = [number for number, line in enumerate(text.split("\n"), 1) if setting.match(line)]
    return lines[0] if len(lines) == 1 else None
