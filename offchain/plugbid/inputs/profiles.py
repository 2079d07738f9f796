"""Many members' load or generation in one table, on a day's slots."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from plugbid.day import Day
from plugbid.errors import InputError
from plugbid.inputs.columns import vocabulary as names
from plugbid.inputs.columns.cells import factorize, unguarded
from plugbid.inputs.columns.headers import squashed, unit_named
from plugbid.inputs.formats.source import open_source
from plugbid.inputs.hints import Hints
from plugbid.inputs.series import power_field
from plugbid.inputs.table import Field, ReadReport, read_table
from plugbid.inputs.times.slots import Track, on_slots
from plugbid.inputs.times.timeline import TIME_FIELDS, skip_untimed, spans_of
from plugbid.units import Floats
from plugbid.wording import listed

_MEMBER = Field("member", "text", aliases=names.PARTICIPANT, required=False)
_NAMES = {"load": (names.LOAD, names.LOAD_PATTERN), "pv": (("solar", *names.SOLAR, "generation"), names.SOLAR_PATTERN)}


@dataclass(frozen=True)
class Profiles:
    """`kw` has a row for each of `ids`, with its mean power in each slot."""

    ids: list[str]
    kw: Floats
    reading: ReadReport

    @property
    def notes(self) -> list[str]:
        return self.reading.notes

    def of(self, ids: Sequence[str], *, absent_is_zero: bool = False) -> Floats:
        """The profiles of those members, in their order. A profile that belongs to none of them is an error."""
        # In a wide table ids are headers, which may come in any case and spacing.
        known, spelled, path = set(ids), {squashed(member): member for member in ids}, self.reading.path
        mine = (each if each in known else spelled.get(squashed(each), each) for each in self.ids)
        places = {member: place for place, member in enumerate(mine)}
        if len(places) < len(self.ids):
            raise InputError("Two profiles are for the same member.", "Keep one for each.", file=path)
        if strangers := sorted(set(places) - known):
            raise InputError(f"{listed(strangers)}: no such member.", "Use the ids of the members' table.", file=path)
        if not absent_is_zero and (absent := [member for member in ids if member not in places]):
            raise InputError(f"There is no profile for {listed(absent)}.", "Add one for each.", file=path)
        padded = np.vstack([self.kw, np.zeros(self.kw.shape[1])])
        return padded[[places.get(member, -1) for member in ids]]


def read_profiles(
    path: Path, day: Day, hints: Hints | None = None, *, quantity: str = "load", unit: str | None = None
) -> Profiles:
    """Read a wide table (a time, then a column for each member) or a long one (member, time, value).

    Times may be dates with times, clock times or slot numbers, at any step. Values are power or energy by interval.
    `quantity` names the column of a long table, such as `load` or `pv`. `unit` serves where the file states none.
    """
    hints = hints or Hints()
    source = open_source(path, hints.records)
    aliases, pattern = _NAMES.get(quantity, ((), quantity))
    value = power_field(quantity, (*aliases, "power", "energy", "value", "kW"), pattern)
    value = replace(value, required=True, allow_empty=True)
    hints = replace(hints, unit=",".join(filter(None, (unit, hints.unit))))  # --unit load=W still overrules it
    long = "member" in read_table(source, (*TIME_FIELDS, _MEMBER), hints, timezone=day.timezone)
    fields = (*TIME_FIELDS, replace(_MEMBER, required=True), value) if long else TIME_FIELDS
    table = read_table(source, fields, hints, strict=True, timezone=day.timezone, rest=None if long else value)
    if not len(table):
        return Profiles([], np.zeros((0, day.slots)), table.reading)
    skip_untimed(table)
    ids, groups = factorize(table.text("member"))
    spans = spans_of(table, groups, day)
    if long:
        return Profiles(ids, on_slots([Track(table, quantity, spans, groups, ids)], day, day.slots)[0], table.reading)
    columns = {name: _member_in(header) for name, header in table.reading.mapping.items() if " " in name}
    if not columns:
        raise InputError("There is no column of numbers for any member.", "Add one for each.", file=source.path)
    tracks = (Track(table, name, spans, groups, [member]) for name, member in columns.items())
    kw = [on_slots([track], day, day.slots)[0][0] for track in tracks]
    return Profiles(list(columns.values()), np.array(kw), table.reading)


def _member_in(header: str) -> str:
    """`home_1` from `home_1_kw` or `home_1 (kWh)`, without a spreadsheet's guard."""
    match = re.fullmatch(r"(.+?)[\s_]*[\s_(\[]((?:[kKmM] ?)?[wW][hH]?)[)\]]?", header)
    return unguarded(match[1] if match and unit_named(match[2]) else header)
