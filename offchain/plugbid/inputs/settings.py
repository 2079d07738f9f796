"""`--set KEY=VALUE`: scenario keys that are given outside the scenario's file."""

import re
import tomllib
from collections.abc import Iterable, Iterator, Mapping
from copy import deepcopy
from typing import Any

from plugbid.errors import InputError

_MOST_CHARACTERS = 4_000
"""Keeps a value within what Python converts to a number."""


def parse_settings(given: Iterable[str], flag: str = "--set") -> dict[str, str]:
    """The text of each value, by its key."""
    settings: dict[str, str] = {}
    for each in given:
        key, equals, value = map(str.strip, each.partition("="))
        if not (equals and value and all(key.split("."))):
            raise InputError(f"{flag} {each} is not KEY=VALUE.", f"Write it as in {flag} market.fee=0.2.")
        if key in settings:
            raise InputError(f"{flag} names {key} twice.", "Leave one out.")
        settings[key] = value
    return settings


def split_values(text: str) -> list[str]:
    """The values of `--vary`, which commas separate except inside brackets or quotation marks.

    >>> split_values('1, [2, 3],"a,b"')
    ['1', '[2, 3]', '"a,b"']
    """
    values, depth = [""], 0
    for piece in re.findall(r"""'[^']*'|"[^"]*"|.""", text, re.DOTALL):
        depth += (piece in ("[", "{")) - (piece in ("]", "}"))
        if piece == "," and not depth:
            values.append("")
        else:
            values[-1] += piece
    return [value.strip() for value in values]


def value_of(given: Any) -> Any:
    """Text as a scenario file would mean it. What is no TOML, such as a word without quotation marks, stays text.

    >>> [value_of(text) for text in ("0.2", "true", "[2, 4]", "off-peak", '"7"')]
    [0.2, True, [2, 4], 'off-peak', '7']
    """
    if not isinstance(given, str) or len(given) > _MOST_CHARACTERS:
        return given
    try:
        (value,) = tomllib.loads(f"value = {given}").values()
    except (ValueError, RecursionError):
        return given
    return value


def with_settings(document: Mapping[str, Any], settings: Mapping[str, Any], defaults: Any) -> dict[str, Any]:
    """A scenario's tables with these keys replaced.

    A number in a key is a place in a list, from 0, as in `periods.2.tariff`. A list that the document lacks is taken
    from `defaults`.
    """
    changed = _editable(document)
    for key, value in settings.items():
        parts, table, usual = key.split("."), changed, defaults
        for part, following in zip(parts, [*parts[1:], None], strict=True):
            place = _place(table, part, key)
            usual = usual.get(part) if isinstance(usual, Mapping) else None
            if following is None:
                table[place] = _editable(value_of(value))
                break
            if isinstance(table, dict) and place not in table:
                table[place] = _editable(usual) if isinstance(usual, tuple | list) else {}
            table = table[place]
    return dict(changed)


def leaves(name: str, value: Any) -> Iterator[tuple[str, Any]]:
    """Each single value inside tables and lists, with the name of the key that holds it."""
    if isinstance(value, Mapping):
        for key, each in value.items():
            yield from leaves(key, each)
    elif isinstance(value, list | tuple):
        for each in value:
            yield from leaves(name, each)
    else:
        yield name, value


def _place(table: Any, part: str, key: str) -> Any:
    if isinstance(table, dict):
        return part
    if not isinstance(table, list):
        raise InputError(f"The key {key} is not known: what stands before .{part} is a value, not a table.")
    if part not in map(str, range(len(table))):
        raise InputError(f"The key {key} leads into a list of {len(table)}.", "Number its entries from 0.")
    return int(part)


def _editable(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {key: _editable(each) for key, each in value.items()}
    return list(map(_editable, value)) if isinstance(value, list | tuple) else deepcopy(value)
