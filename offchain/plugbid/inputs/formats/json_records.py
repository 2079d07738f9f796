"""The tables inside a JSON document, each with the path of keys that leads to it."""

import json
import re
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

from plugbid.errors import InputError
from plugbid.inputs.formats.limits import MAX_CELLS, MAX_COLUMNS, MAX_DEPTH, MAX_ROWS, check_json, limit, too_deep

TOP = "."
"""The path of the records that the document itself consists of."""

_Record = dict[str, Any]
_Keys = tuple[str, ...]
_MOST_KINDS = 20
_NESTING = {dict, list}
_NAMING_KEYS = ("id", "name", "area", "zone")
_ESCAPE = re.compile(r"(?i)(\\\\|\\ud[89ab]\w\w\\ud[c-f]\w\w)|\\ud[89a-f]\w\w")
"""Half of a surrogate pair, which is no character, unless it is the group: a whole pair or an escaped backslash."""
_DATE = re.compile(r"\d{4}-\d\d-\d\d$")
_TIME_KEY = re.compile(r"\d{4}-\d\d-\d\d.\d\d|\d{10,}$|\d\d?:\d\d")


@dataclass
class Records:
    """The records at one or more paths. Each comes with what it inherits from the objects around it.

    `lists` has the lists within the records, by a record's place and the list's key.
    """

    paths: list[str]
    own: list[_Record] = field(default_factory=list)
    inherited: list[_Record] = field(default_factory=list)
    lists: dict[tuple[int, str], list[_Record]] = field(default_factory=dict)

    @cached_property
    def header(self) -> list[str]:
        """The keys that hold a plain value anywhere, the records' own first."""
        shared = {id(each): each for each in self.inherited}.values()
        return list({key: None for record in (*self.own, *shared) for key in record})

    def rows(self) -> Iterator[list[Any]]:
        yield self.header
        for own, inherited in zip(self.own, self.inherited, strict=True):
            yield list(map((inherited | own if inherited else own).get, self.header))

    def with_one_of(self, key: str, choose: Callable[[list[_Record]], _Record]) -> "Records":
        """These records, each with one record of its list at `key`, under names such as `userInputs.modifiedAt`."""
        own = [{name: value for name, value in record.items() if name != key} for record in self.own]
        for (place, name), inner in self.lists.items():
            if name == key:
                own[place] |= _split(choose(inner), (key,), 0)[0]
        return replace(self, own=own)


def json_tables(path: Path, content: bytes, asked: str | None) -> list[Records]:
    """Every table, longest first. Lists side by side with the same keys are one, unless `asked` names one of them."""
    check_json(path, content)
    found: dict[_Keys, Records] = {}
    try:
        _gather(_parsed(path, content), (), {}, found, asked)
    except RecursionError:
        raise too_deep(path, "JSON") from None
    tables = [each for each in map(_joined, _alike(found, asked)) if any(each.own)]
    if not tables:
        raise InputError("The JSON holds no records.", "Give a list of objects, one for each row.", file=path)
    for table in tables:
        width = len(table.header)
        limit(path, len(table.own), MAX_ROWS, "rows")
        limit(path, width, MAX_COLUMNS, "columns")
        limit(path, width * len(table.own), MAX_CELLS, "cells in a table")
    return sorted(tables, key=lambda table: -len(table.own))


def names_path(asked: str, path: str) -> bool:
    """Whether `--records` means that path or sheet: the whole of it, or its last keys."""
    keys = re.sub(r"\[\d*\]|^\$", "", asked).replace("/", ".").strip(".") or TOP
    return path.lower() == asked.lower() or f".{path}".lower().endswith(f".{keys}".lower())


def _parsed(path: Path, content: bytes) -> Any:
    """The document, or a list of several as in JSON Lines. Numbers stay as they were written."""
    decoder = json.JSONDecoder(parse_float=str, parse_int=str, parse_constant=str)
    text, documents, position = content.decode(), [], 0
    if half := next((found for found in _ESCAPE.finditer(text) if not found[1]), None):
        line = text.count("\n", 0, half.start()) + 1
        raise InputError(f"{half[0]} at line {line} is only half of a character.", "Remove it.", file=path)
    try:
        while start := re.compile(r"\S").search(text, position):
            document, position = decoder.raw_decode(text, start.start())
            documents.append(document)
    except json.JSONDecodeError as error:
        cause = f"The JSON is broken at line {error.lineno}, character {error.colno}: {error.msg}."
        raise InputError(cause, "Mend it there, or export it again if it was cut short.", file=path) from None
    return documents[0] if len(documents) == 1 else documents


def _alike(found: dict[_Keys, Records], asked: str | None) -> list[list[Records]]:
    """Lists side by side in groups. Those of a group have the same keys, apart from optional ones."""
    beside: dict[_Keys | str, list[list[Records]]] = defaultdict(list)
    for keys, records in found.items():
        apart = not keys or (asked and names_path(asked, records.paths[0]))
        groups, own = beside[records.paths[0] if apart else keys[:-1]], set(records.header)
        for group in groups[:_MOST_KINDS]:
            fewer, more = sorted((own, set(group[0].header)), key=len)
            if fewer <= more and 3 * len(fewer) > 2 * len(more):
                group.append(records)
                break
        else:
            groups.append([records])
    return [group for groups in beside.values() for group in groups]


def _joined(parts: list[Records]) -> Records:
    if len(parts) == 1:
        return parts[0]
    whole = Records([])
    for part in parts:
        whole.paths += part.paths
        whole.lists |= {(len(whole.own) + place, key): inner for (place, key), inner in part.lists.items()}
        whole.own += part.own
        whole.inherited += part.inherited
    return whole


def _gather(node: Any, keys: _Keys, around: _Record, found: dict[_Keys, Records], asked: str | None) -> None:
    """Put the records of a list or an object, and all that are nested in them, under their paths."""
    records = _as_records(node, keys)
    if records is None:
        records = [node] if isinstance(node, dict) else []
    if not records:
        return
    table = found.setdefault(keys, Records([".".join(keys) or TOP]))
    dated = any(isinstance(value, str) and len(value) > 9 and value[0].isdigit() for value in records[0].values())
    inherited = {key: value for key, value in around.items() if not (dated and _DATE.match(value))}
    inner = _inner_record(records[0], keys, asked, alone=not keys and len(records) == 1)
    for record in records:
        if inner and len(keys) < MAX_DEPTH and isinstance(record.get(inner), dict):
            own, nested = _split({key: value for key, value in record.items() if key != inner}, (), len(keys))
            nested.append(((inner,), record[inner]))
        else:
            own, nested = _split(record, (), len(keys))
        table.own.append(own)
        table.inherited.append(inherited)
        for below, child in nested:
            if isinstance(child, list) and all(isinstance(each, dict) for each in child):
                table.lists[len(table.own) - 1, ".".join(below)] = child
            _gather(child, (*keys, *below), around | _inheritable(own, below), found, asked)


def _inner_record(record: _Record, keys: _Keys, asked: str | None, *, alone: bool) -> str | None:
    """The key of an object that is a record itself, rather than a part of this one.

    That is the one that --records names, the `data` of a response, or the `node` of an edge in GraphQL.
    """
    for key, value in record.items():
        if isinstance(value, dict) and (
            (asked and names_path(asked, ".".join((*keys, key))))
            or (alone and key == "data" and len(value) >= len(record))
            or (keys[-1:] == ("edges",) and key == "node")
        ):
            return key
    return None


def _as_records(node: Any, keys: _Keys) -> list[_Record] | None:
    """The rows of a list, or of an object that is a table in one of the usual ways. None for any other object."""
    if isinstance(node, list):
        if not node or not all(isinstance(each, list) for each in node):
            return [each if isinstance(each, dict) else {"": each} for each in node] if dict in map(type, node) else []
        if any(each and isinstance(each[0], dict) for each in node):  # pages of records
            return _as_records([record for page in node for record in page], keys)
        return _rows(node[0], node[1:])
    if not isinstance(node, dict) or not node:
        return None
    values = list(node.values())
    if _is_plain(values):
        by_time = len(node) > 1 and all(map(_TIME_KEY.match, node))
        return [{"time": key, keys[-1] if keys else "value": value} for key, value in node.items()] if by_time else None
    header, data = node.get("columns") or node.get("fields"), node.get("data")
    if isinstance(header, list) and isinstance(data, list):
        names = [each.get("name") if isinstance(each, dict) else each for each in header]
        return _indexed(node.get("index"), _rows(names, data))
    if all(isinstance(each, dict) and each for each in values):
        if all(key.isdigit() or _TIME_KEY.match(key) for key in values[0]):  # a data frame, by column
            rows = [{name: column.get(key) for name, column in node.items()} for key in values[0]]
            return _indexed(list(values[0]), rows)
        if _keyed_by_id(node, keys):
            return [{"time" if _TIME_KEY.match(key) else "id": key, **record} for key, record in node.items()]
    columns = {key: each for key, each in node.items() if isinstance(each, list) and each and _is_plain(each)}
    holds_records = any(isinstance(each, list) and not _is_plain(each) for each in values)
    if len(columns) > 1 and len(set(map(len, columns.values()))) == 1 and not holds_records:
        shared = {key: value for key, value in node.items() if isinstance(value, str)}
        return [dict(zip(columns, row, strict=True)) | shared for row in zip(*columns.values(), strict=True)]
    return None


def _is_plain(values: Any) -> bool:
    return _NESTING.isdisjoint(map(type, values))


def _keyed_by_id(node: _Record, keys: _Keys) -> bool:
    """Whether an object's values are records of one kind, rather than the parts of one record."""
    first = next(iter(node.values()))
    if len(node) == 1:
        return not keys and _is_plain(first.values())
    alike = all(2 * len(first.keys() & each.keys()) > len(first) for each in node.values())
    return alike and (not keys or any(letter.isdigit() for letter in next(iter(node))))


def _rows(header: list[Any], rows: list[Any]) -> list[_Record]:
    """Rows as records. One that does not fit the header has none of its fields, and so is skipped and listed."""
    names = [str(name) for name in header]

    def record(row: Any) -> _Record:
        if isinstance(row, list) and len(row) <= len(names):
            return dict(zip(names, row, strict=False))
        return row if isinstance(row, dict) else {"": str(row)}

    return list(map(record, rows))


def _indexed(index: Any, rows: list[_Record]) -> list[_Record]:
    """Rows with the index of their data frame, where that holds times."""
    if not isinstance(index, list) or len(index) != len(rows) or not all(_TIME_KEY.match(str(key)) for key in index):
        return rows
    return [{"": key, **row} for key, row in zip(index, rows, strict=True)]


def _split(record: _Record, keys: _Keys, depth: int) -> tuple[_Record, list[tuple[_Keys, Any]]]:
    """A record's plain values, with those of inner objects under dotted names, and the tables within it."""
    if depth >= MAX_DEPTH:
        raise RecursionError
    prefix = ".".join((*keys, ""))
    if _is_plain(record.values()):
        return {prefix + key: value for key, value in record.items()} if keys else record, []
    own: _Record = {}
    nested: list[tuple[_Keys, Any]] = []
    for key, value in record.items():
        if type(value) not in _NESTING or (isinstance(value, list) and _is_plain(value)):
            own[prefix + key] = value
        elif isinstance(value, list) or _as_records(value, (*keys, key)):
            nested.append(((*keys, key), value))
        else:
            more, deeper = _split(value, (*keys, key), depth + 1)
            own |= more
            nested += deeper
    return own, nested


def _inheritable(own: _Record, below: _Keys) -> _Record:
    """What describes all records of an inner list: names, units, ids and a date. Amounts and times are the outer's."""
    shared = {}
    for name, value in own.items():
        *holders, key = name.split(".")
        if not isinstance(value, str) or tuple(holders) != below[: len(holders)]:
            continue
        if not re.match(r"-?\d", value) or _DATE.match(value) or key.lower().endswith(_NAMING_KEYS):
            shared[key] = value
    return shared
