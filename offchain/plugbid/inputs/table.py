"""One reader for every table: declare the fields, and get typed columns with an account of every row."""

import difflib
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import compress
from pathlib import Path

import numpy as np

from plugbid.day import Day
from plugbid.errors import InputError
from plugbid.inputs.columns.body import FOOTER, TOO_WIDE, Body, read_body
from plugbid.inputs.columns.cells import NO_TEXT, factorize, is_empty, rows_named, unguarded
from plugbid.inputs.columns.channels import settle_units
from plugbid.inputs.columns.doubts import settle_interval, settle_stay
from plugbid.inputs.columns.fields import Field
from plugbid.inputs.columns.layout import Layout
from plugbid.inputs.columns.matching import lay_out, missing_column
from plugbid.inputs.columns.scaling import CURRENCY_FIELD, UNIT_FIELD, read_numbers, with_row_units
from plugbid.inputs.formats.source import GIVE_ENCODING, Source, open_source
from plugbid.inputs.hints import Hints
from plugbid.inputs.reading import ReadReport
from plugbid.inputs.times.moments import Moments, from_wall
from plugbid.inputs.times.stamps import clock_seconds
from plugbid.inputs.times.timing import UNTIL, ZONE_FIELD, Timing, read_times
from plugbid.units import Bools, Floats, Ints
from plugbid.wording import inert

__all__ = ["Field", "ReadReport", "Table", "read_table"]

_GARBLED = re.compile(r"[^\0-\x7f]{3}|(?:[\u0152-\u2122].){2}")
"""What a word of another script looks like in Windows-1252."""

_SPACES = str.maketrans(dict.fromkeys("\xa0\u2007\u2009\u202f", " ") | dict.fromkeys("\u200b\u2060\ufeff"))
_AROUND_AN_HOUR = re.compile(r"(?i)^he? ?(?=\d)|(?<=\d) ?(?:[abx*]|:00)$")
_FLAGS = {
    **dict.fromkeys(
        ("1", "1.0", "1,0", "true", "t", "yes", "y", "x", "on", "ja", "wahr", "oui", "vrai", "si", "sí"), 1
    ),
    **dict.fromkeys(("0", "0.0", "0,0", "false", "f", "no", "n", "off", "nein", "falsch", "non", "faux", "nee"), 0),
}
_EXPECTED = {
    "number": ("a number", "Write one such as 12.5."),
    "count": ("a whole number", "Write one such as 7."),
    "time": ("a date and time", "Write one such as 2025-06-30 18:45, or give --date-format."),
    "clock": ("a clock time", "Write one such as 18:45."),
    "flag": ("yes or no", "Write yes, no, 1 or 0."),
}


@dataclass
class Table:
    """Typed columns of the usable rows. `rows` has their numbers in the file, and `units` each column's unit."""

    reading: ReadReport
    rows: Ints
    units: dict[str, str] = field(default_factory=dict)
    moments: dict[str, Moments] = field(default_factory=dict)
    _given: dict[str, Bools] = field(default_factory=dict)
    _numbers: dict[str, Floats] = field(default_factory=dict)
    _texts: dict[str, list[str]] = field(default_factory=dict)

    @classmethod
    def of(cls, reading: ReadReport, rows: Ints, name: str, values: Floats) -> "Table":
        """A table of one column that was worked out from a file's rows."""
        return cls(reading, rows, _given={name: ~np.isnan(values)}, _numbers={name: values})

    def __len__(self) -> int:
        return len(self.rows)

    def __contains__(self, name: str) -> bool:
        return name in self._given

    @property
    def notes(self) -> list[str]:
        return self.reading.notes

    def given(self, name: str) -> Bools:
        """Which rows fill that field. None do where the file has no such column."""
        return self._given.get(name, np.zeros(len(self), dtype=bool))

    def text(self, name: str, default: str = "") -> list[str]:
        cells = self._texts.get(name) or [""] * len(self)
        return [cell or default for cell in cells] if default else list(cells)

    def numbers(self, name: str, default: float | Floats = np.nan) -> Floats:
        return np.where(self.given(name), self._numbers.get(name, np.nan), default)

    def flags(self, name: str, default: bool = False) -> Bools:
        return self.numbers(name, default).astype(bool)

    def clock_minutes(self, name: str, default: int = -1) -> Ints:
        """A clock field in minutes after midnight, from 0 to 1440."""
        return self.numbers(name, default).astype(np.int64)

    def times(self, name: str, day: Day | None = None, default: int = -1) -> Ints:
        """A time field in Unix seconds. Clock times of an `undated` field are placed on `day`."""
        if name not in self:
            return np.full(len(self), default, dtype=np.int64)
        moments = self.moments[name]
        seconds = moments.seconds
        if day is not None and not moments.dated.all():
            midnight = np.datetime64(day.date, "s").astype(np.int64)
            seconds = np.where(moments.dated, seconds, from_wall(midnight + moments.wall * ~moments.dated, day.zone)[0])
        return np.where(self.given(name), seconds, default)

    def error(self, position: int, name: str | None, cause: str, remedy: str | None = None) -> InputError:
        """An error that points at one cell, by its position among the usable rows."""
        column = self.reading.mapping.get(name or "", name)
        return InputError(cause, remedy, file=self.reading.path, row=int(self.rows[position]), column=column)

    def require(self, holds: Bools, name: str | None, cause: str, remedy: str | None = None) -> None:
        """Stop at the first row for which a rule does not hold."""
        if not np.all(holds):
            raise self.error(int(np.argmin(holds)), name, cause, remedy)

    def skip(self, unusable: Bools, reason: str) -> None:
        """Take rows out, and account for them."""
        if unusable.any():
            self.reading.skipped[reason] = sorted(self.reading.skipped.get(reason, []) + self.rows[unusable].tolist())
            self.keep(~unusable)

    def forget(self, *names: str) -> None:
        """Go on as if the file had no such columns, so that they are listed as unused."""
        for name in names:
            for known in (self._given, self.reading.mapping, self.reading.units):
                known.pop(name, None)

    def keep(self, wanted: Bools) -> None:
        """Narrow to the rows of interest. The others are sound, so they do not count as skipped."""
        self.rows = self.rows[wanted]
        self.moments = {name: column[wanted] for name, column in self.moments.items()}
        self._given = {name: column[wanted] for name, column in self._given.items()}
        self._numbers = {name: column[wanted] for name, column in self._numbers.items()}
        self._texts = {name: list(compress(column, wanted.tolist())) for name, column in self._texts.items()}


@dataclass(frozen=True)
class _Fault:
    rows: Bools
    name: str
    reason: str
    cause: str
    remedy: str


def read_table(
    path: Path | Source,
    fields: Sequence[Field],
    hints: Hints | None = None,
    *,
    strict: bool = False,
    timezone: str = "UTC",
    rest: Field | None = None,
) -> Table:
    """Read the table in a file of any format.

    A bad row is skipped and accounted for, or with `strict` stops the reading with its file, row and column. Times
    are in `timezone` unless the file or the hints give a zone. With `rest`, every other column is read as that field,
    under the name `f"{rest.name} {header}"`.
    """
    hints = hints or Hints()
    source = path if isinstance(path, Source) else open_source(path, hints.records, hints.encoding)
    describing = _describing(fields)
    layout = _settled_layout(source, [*fields, *describing], hints)
    found = [one for each in fields if each.name in layout.columns for one in _by_column(layout, each)]
    found += _rest(layout, rest) if rest else []
    body = read_body(layout, {column for columns in layout.columns.values() for column in columns})
    if strict and TOO_WIDE in body.skipped:
        remedy = "Put quotation marks around a cell that holds the separator."
        raise InputError(
            "The row has more cells than the header.", remedy, file=source.path, row=body.skipped[TOO_WIDE][0]
        )
    reading = ReadReport(
        source.path,
        rows=len(body.rows) + sum(map(len, body.skipped.values())),
        mapping={each.name: layout.label(each.name) for each in (*found, *describing) if each.name in layout.columns},
        skipped=body.skipped,
        warnings=layout.warnings,
        headers=[layout.named((at,)) for at, each in enumerate(layout.headers) if each.text or any(layout.cells(at))],
        export=layout.export,
        node=layout.node,
        parts=layout.view.parts,
        filtered_by=[layout.headers[column].text for column in layout.filters],
        left_out=layout.left_out,
    )
    table = Table(reading, body.rows)
    timing = read_times(layout, body, [each.name for each in found if each.kind == "time"], hints, timezone)
    reading.timezone = timing.declared_zone
    faults = [fault for each in found for fault in _fill(table, each, layout, body, timing, hints, strict=strict)]
    names = "".join(map("".join, table._texts.values())) if source.legacy_encoding else ""
    if not names.isascii() or (source.legacy_encoding and any(map(_GARBLED.search, reading.headers))):
        reading.warnings.append(
            "The file is not UTF-8, and was read as Windows-1252. If names look wrong, give --encoding."
        )
    _settle(table, [fault for fault in faults if fault.rows.any()], layout, body, strict=strict)
    if strict:
        reading.warnings += _misspelt(layout, fields)
    reading.warnings = list(dict.fromkeys(reading.warnings))
    return table


def _settled_layout(source: Source, fields: Sequence[Field], hints: Hints) -> Layout:
    layout, kinds = lay_out(source, fields, hints), {each.name: each.kind for each in fields}
    garbled = [each for each in layout.written if source.legacy_encoding and _GARBLED.search(each)]
    not_decoded = InputError("The file is not UTF-8, so its headers cannot be read.", GIVE_ENCODING, file=source.path)
    if garbled and not (layout.columns or hints.columns):
        raise not_decoded
    if kinds.get("arrival") == "time" and "duration" in kinds:
        settle_stay(layout)
    if kinds.get("time") == kinds.get("end") == "time":
        settle_interval(layout)
    if "import" in kinds:
        settle_units(layout)
    for wanted in fields:
        if wanted.required and wanted.name not in layout.columns and wanted.unless not in layout.columns:
            headers = [header.text for header in layout.headers]
            raise not_decoded if garbled else missing_column(source.path, headers, wanted.name)
    return layout


def _describing(fields: Sequence[Field]) -> list[Field]:
    """The columns that say how to read other columns."""
    useful = {
        ZONE_FIELD: any(each.kind == "time" for each in fields),
        UNIT_FIELD: any(each.unit for each in fields),
        CURRENCY_FIELD: any(each.name == "price" for each in fields),
    }
    return [extra for extra in useful if useful[extra] and all(each.name != extra.name for each in fields)]


def _by_column(layout: Layout, wanted: Field) -> list[Field]:
    if not wanted.several or len(layout.columns[wanted.name]) == 1:
        return [wanted]
    columns = {f"{wanted.name} {place}": (at,) for place, at in enumerate(layout.columns.pop(wanted.name), 1)}
    layout.columns |= columns
    return [replace(wanted, name=name) for name in columns]


def _rest(layout: Layout, template: Field) -> list[Field]:
    fields = []
    for column in layout.free():
        header = layout.headers[column].text
        if header and not layout.has_numbers(column):
            layout.warnings.append(f"The column {header!r} holds no numbers, and was not used.")
        elif header:
            fields.append(replace(template, name=f"{template.name} {header}"))
            if layout.columns.setdefault(fields[-1].name, (column,)) != (column,):
                raise InputError(f"Two columns are named {header!r}.", "Rename or remove one.", file=layout.path)
    return fields


def _fill(
    table: Table, wanted: Field, layout: Layout, body: Body, timing: Timing, hints: Hints, *, strict: bool
) -> list[_Fault]:
    """Put one field into the table, and say which rows break its rules."""
    name, cells = wanted.name, body.cells[layout.columns[wanted.name][0]]
    faults = []
    if wanted.kind == "text":
        table._texts[name] = texts = _texts(cells, wanted)
        given = np.fromiter(map(bool, texts), bool, len(texts))
        empty = ~given
        if wanted.unique:
            again = given.copy()
            again[np.unique(factorize(texts)[1], return_index=True)[1]] = False
            faults.append(
                _Fault(again, name, f"repeated {name}", "{} is in an earlier row too.", "Make each one unique.")
            )
    elif wanted.kind == "time":
        for key in {name, name + UNTIL} & set(timing.moments):
            table.moments[key], table._given[key] = timing.moments[key], timing.readable[key]
        given, empty = timing.readable[name] & (timing.moments[name].dated | wanted.undated), timing.empty[name]
    else:
        values, empty = _values(table, wanted, layout, body, hints)
        if wanted.only_blank:
            empty = np.array([not cell.strip() for cell in cells], dtype=np.bool_)
        table._numbers[name] = values
        given = ~np.isnan(values)
        for limit, word, beyond in ((wanted.minimum, "below", np.less), (wanted.maximum, "above", np.greater)):
            if limit is not None:
                bound = f"{word} {limit:g} {wanted.unit or ''}".replace(" fraction", "").strip()
                faults.append(
                    _Fault(beyond(values, limit), name, f"{name} {bound}", f"{{}} is {bound}.", "Correct it.")
                )
    table._given[name] = given
    needed = wanted.required and not wanted.allow_empty
    if needed:
        faults.append(_Fault(empty, name, f"no {name}", "The cell is empty.", "Fill it in, or remove the row."))
    if (unreadable := ~given & ~empty).any():
        expected, remedy = _EXPECTED[wanted.kind]
        if wanted.only_blank:
            remedy += " Only an empty cell means that there is none."
        if strict or needed:
            faults.append(_Fault(unreadable, name, f"unreadable {name}", f"{{}} is not {expected}.", remedy))
        else:
            example, rows = cells[np.argmax(unreadable)][:40], rows_named(body.rows[unreadable])
            layout.warnings.append(
                f"{layout.label(name)!r} is not {expected} in {rows} ({example!r}), and was taken as empty there."
            )
    return faults


def _texts(cells: list[str], wanted: Field) -> list[str]:
    if not wanted.required and not NO_TEXT.isdisjoint(cells):
        cells = ["" if cell in NO_TEXT else cell for cell in cells]
    joined = "".join(cells)
    if not (joined.isascii() and joined.isprintable()):
        cells = [inert(unicodedata.normalize("NFC", cell).translate(_SPACES)).strip(" ") for cell in cells]
    return list(map(unguarded, cells)) if "'" in joined or "=" in joined else cells


def _values(table: Table, wanted: Field, layout: Layout, body: Body, hints: Hints) -> tuple[Floats, Bools]:
    """A number, flag or clock field as floats that are NaN where there is none, and which cells are empty."""
    (column,) = layout.columns[wanted.name]
    cells = (
        [_AROUND_AN_HOUR.sub("", cell) for cell in body.cells[column]] if wanted.kind == "count" else body.cells[column]
    )
    if wanted.kind in ("number", "count"):
        units, currencies = (
            body.cells[layout.columns[each.name][0]] if each.name in layout.columns else []
            for each in (UNIT_FIELD, CURRENCY_FIELD)
        )
        if wanted.unit and units and not layout.headers[column].unit:
            cells = with_row_units(wanted, cells, units)
        named = {*currencies} - {""} or {text for text in set(units) if "/" in text}
        scaled = read_numbers(layout, wanted, cells, table.rows, hints, named)
        if scaled.written_in and scaled.converted_to:
            table.reading.units[wanted.name], table.units[wanted.name] = scaled.written_in, scaled.converted_to
        table.reading.currency = table.reading.currency or scaled.currency
        return scaled.values, scaled.empty
    empty = np.fromiter(map(is_empty, cells), bool, len(cells))
    if wanted.kind == "flag":
        return np.array([_FLAGS.get(cell.lower(), np.nan) for cell in cells], dtype=np.float64), empty
    clock = clock_seconds(cells)
    return np.where(clock >= 0, clock // 60, np.nan), empty


def _settle(table: Table, faults: list[_Fault], layout: Layout, body: Body, *, strict: bool) -> None:
    """Stop at the first bad row, or skip each one under its first fault. A table with no good row is an error."""
    if not len(table):
        if rows := body.skipped.get(TOO_WIDE):
            remedy = "If numbers have decimal commas, separate the cells with semicolons."
            raise InputError("Every row has more cells than the header.", remedy, file=layout.path, row=rows[0])
        if not strict or FOOTER in body.skipped:
            raise InputError("The file has a header but no rows.", "Export a period that has some.", file=layout.path)
    if faults and (strict or np.logical_or.reduce([fault.rows for fault in faults]).all()):
        fault = min(faults, key=lambda each: int(np.argmax(each.rows)))
        position = int(np.argmax(fault.rows))
        cell = " ".join(body.cells[column][position] for column in layout.columns[fault.name])
        raise table.error(position, fault.name, fault.cause.format(repr(cell[:60])), fault.remedy)
    left = np.ones(len(table), dtype=bool)
    for fault in faults:
        table.skip(fault.rows[left], fault.reason)
        left &= ~fault.rows


def _misspelt(layout: Layout, fields: Sequence[Field]) -> list[str]:
    """An optional column with a slip in its name would otherwise fall back to its default unnoticed."""
    absent = [each.name for each in fields if each.name not in layout.columns]
    unused = (layout.headers[column].text for column in layout.free())
    return [
        f"The column {text!r} was not used. Did you mean {nearest[0]!r}?"
        for text in unused
        if (nearest := difflib.get_close_matches(text.lower(), absent, n=1, cutoff=0.8))
    ]
