"""Meter files, as energy by interval or as cumulative registers."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from plugbid.day import Day
from plugbid.errors import InputError
from plugbid.inputs.columns import vocabulary as names
from plugbid.inputs.columns.cells import factorize, rows_named
from plugbid.inputs.columns.matching import missing_column
from plugbid.inputs.hints import Hints
from plugbid.inputs.table import Field, ReadReport, Table, read_table
from plugbid.inputs.times.stamps import DAY_SECONDS
from plugbid.inputs.times.timeline import TIME_FIELDS, Spans, instants, repeats, skip_untimed, spans_of, spread
from plugbid.units import Bools, Floats, Ints
from plugbid.wording import counted, listed

_PLAUSIBLE_W = (20, 1_000_000)
_MOST_WH = 1e12
_MOST_CELLS = 20_000_000
_Cell = TypeVar("_Cell", np.int64, np.bool_)


def _energy(name: str, *aliases: str, unless: str | None = None, pattern: str | None = None) -> Field:
    return Field(name, "number", "Wh", aliases, False, pattern=pattern, unit_required=True, unless=unless)


_FIELDS = (
    *TIME_FIELDS,
    Field("participant", "text", aliases=names.PARTICIPANT),
    _energy("export_register", "register export", "energy active export register", "cumulative export"),
    _energy("register", *names.REGISTER, pattern="regist|cumul"),
    _energy("export", "exported", "energy export", "export energy", "einspeisung"),
    replace(
        _energy("energy", "net", "import", "imported", "bezug", *names.ENERGY, "power", "value", unless="register"),
        other_unit="W",
        pattern=r"\[energy\]",
    ),
)


@dataclass(frozen=True)
class Meters:
    """Whole Wh by participant and slot: positive when drawn, negative when given back.

    Attributes:
        missing: The file lacks this reading: an empty cell, rows that disagree or a falling register. It is no zero,
            although `energy_wh` holds 0 there.
        absent: No row covers this slot. For a participant who has other rows that means zero, since a file may list
            only the slots in which energy flowed.
        falling: The part of `missing` in which a register fell.
        first_slot: The slot at which each row begins. It is 0 unless the file was read by stays.
    """

    ids: list[str]
    energy_wh: Ints
    missing: Bools
    absent: Bools
    falling: Bools
    first_slot: Ints
    reading: ReadReport

    @property
    def notes(self) -> list[str]:
        return self.reading.notes

    def with_zeros_for(self, ids: Sequence[str]) -> "Meters":
        """These readings, and zero in every slot for those of `ids` that have no rows."""
        added = sorted(set(ids) - set(self.ids))
        grown = {
            name: np.pad(getattr(self, name), ((0, len(added)), (0, 0)))
            for name in ("energy_wh", "missing", "absent", "falling")
        }
        first_slot = np.pad(self.first_slot, (0, len(added)))
        return replace(self, ids=[*self.ids, *added], first_slot=first_slot, **grown)  # type: ignore[arg-type]

    def of(self, ids: Sequence[str]) -> "Meters":
        """The readings of those participants, in their order. One with no rows at all is missing in every slot."""
        places, path = {name: place for place, name in enumerate(self.ids)}, self.reading.path
        chosen = np.array([places.get(name, -1) for name in ids], dtype=np.int64)
        warnings = list(self.reading.warnings)
        if strangers := sorted(set(places) - set(ids)):
            if len(strangers) == len(places):
                remedy = f"Use the run's own ids, such as {listed(ids, 3)}."
                raise InputError(f"None of the ids ({listed(strangers, 3)}) takes part in this day.", remedy, file=path)
            warnings.append(f"Readings for {listed(strangers)} were not used: no such participant.")
        if unread := [name for name in ids if name not in places]:
            warnings.append(f"There are no readings for {counted(len(unread), 'participant')}: {listed(unread)}.")

        def picked(column: NDArray[_Cell], unlisted: int) -> NDArray[_Cell]:
            return np.pad(column, ((0, 1), (0, 0)), constant_values=unlisted)[chosen]

        energy, falling = picked(self.energy_wh, 0), picked(self.falling, False)
        missing, absent = picked(self.missing, True), picked(self.absent, True)
        first_slot, reading = np.append(self.first_slot, 0)[chosen], replace(self.reading, warnings=warnings)
        return Meters(list(ids), energy, missing, absent, falling, first_slot, reading)


def read_meters(
    path: Path,
    day: Day,
    hints: Hints | None = None,
    *,
    slots: int | None = None,
    stays: Mapping[str, range] | None = None,
) -> Meters:
    """Read a table of participant, time or slot, and energy or register.

    Slots count on past midnight: by default for 24 hours more. Rows beyond them are skipped and accounted for.
    Given the slots of each id's stay, a row spans only that stay and its readings, so that a year's file fits.
    """
    table = read_table(path, _FIELDS, hints, timezone=day.timezone)
    if "energy" not in table and "register" not in table:
        raise missing_column(table.reading.path, table.reading.headers, "energy")
    skip_untimed(table)
    net = "register" in table or "net" in table.reading.mapping["energy"].lower()
    table.forget(*["export"] * net, *["export_register"] * ("register" not in table))
    slots = slots or day.slots + DAY_SECONDS // day.slot_seconds
    read = _from_registers if "register" in table else _from_intervals
    ids, groups, spans, energy, fell = read(table, day, day.start + slots * day.slot_seconds)

    first_slot, width, in_rows = np.zeros(len(ids), dtype=np.int64), slots, spans
    if stays and spans.dated:
        first_slot, width, in_rows = _rows_by_stay(stays, ids, groups, spans, day, slots)
    if stays and (count := max(len(ids), len(stays))) * width > _MOST_CELLS:
        cause = f"The readings of {count:,} stays, over up to {width:,} slots each, are too many to check at once."
        remedy = "Check that each id has only its own stay's readings, or take a shorter range with --from and --to."
        raise InputError(cause, remedy, file=table.reading.path)

    def on_slots(rates: Floats) -> Floats:
        return spread(in_rows, groups, rates, (len(ids), width), day)[0]

    power = np.where(np.abs(energy) < _MOST_WH, energy, np.nan) / spans.hours
    missing, absent = on_slots(np.isnan(power).astype(np.float64)) > 0, on_slots(np.ones(len(power))) == 0
    if absent.all():
        remedy = f"Check --date and --timezone ({day.timezone})."
        raise InputError(f"No reading falls on {day.date}.", remedy, file=table.reading.path)
    # Rounding the running total keeps each participant's sum when an hour is split into quarters.
    running = np.rint(np.cumsum(np.where(missing, 0, on_slots(power)) * day.slot_hours, axis=1)).astype(np.int64)
    table.reading.warnings += _implausible(power, groups, ids)
    table.reading.warnings += _holes(absent, groups[energy == 0], ids)
    if missing.any():
        whose = listed([ids[place] for place in np.flatnonzero(missing.any(axis=1))])
        table.reading.warnings.append(f"Readings are missing in {counted(int(missing.sum()), 'slot')}, for {whose}.")
    falling = on_slots(fell.astype(np.float64)) > 0
    return Meters(ids, np.diff(running, prepend=0), missing, absent, falling, first_slot, table.reading)


def _rows_by_stay(
    stays: Mapping[str, range], ids: list[str], groups: Ints, spans: Spans, day: Day, slots: int
) -> tuple[Ints, int, Spans]:
    """Each row's first slot, a width that holds any stay with its readings, and the spans as if rows began the day."""
    step = day.slot_seconds
    begin, end = (np.clip(edge - day.start, 0, slots * step) for edge in (spans.begin, spans.end))
    first_slot = np.array([stays[name].start if name in stays else slots for name in ids], dtype=np.int64)
    end_slot = np.array([stays[name].stop if name in stays else 0 for name in ids], dtype=np.int64)
    np.minimum.at(first_slot, groups, begin // step)
    np.maximum.at(end_slot, groups, -(-end // step))
    width = int((end_slot - first_slot).max(initial=max(map(len, stays.values()))))
    origin = day.start - first_slot[groups] * step
    return first_slot, width, Spans(origin + begin, origin + end)


_Intervals = tuple[list[str], Ints, Spans, Floats, Bools]
"""The ids; then by interval whose it is, its span, its Wh (NaN if unknown) and whether a register fell."""


def _from_intervals(table: Table, day: Day, horizon: int) -> _Intervals:
    ids, groups = factorize(table.text("participant"))
    spans = spans_of(table, groups, day, sparse=True)
    energy = table.numbers("energy") * (spans.hours if table.units["energy"] == "W" else 1)
    if "export" in table:
        energy = energy - np.abs(table.numbers("export"))
    copies, clashes = repeats(spans, groups, energy)
    if clashes.any():
        _warn_of_clashes(table, clashes)
        energy[clashes] = np.nan
    outside = (spans.end <= day.start) | (spans.begin >= horizon)
    _warn_of_rising(table, spans, groups, energy)
    table.skip(outside, "outside the day")
    table.skip(copies[~outside], "duplicate")
    kept = ~outside & ~copies
    present, groups = np.unique(groups[kept], return_inverse=True)
    return [ids[place] for place in present], groups, spans[kept], energy[kept], np.zeros(len(groups), dtype=bool)


def _from_registers(table: Table, day: Day, horizon: int) -> _Intervals:
    ids, groups = factorize(table.text("participant"))
    at = instants(table, groups, day)
    registers = np.array([table.numbers(name) for name in ("register", "export_register") if name in table])
    copies, clashes = repeats(Spans(at, at + 1), groups, registers.sum(axis=0))
    if clashes.any():
        _warn_of_clashes(table, clashes)
        registers[:, np.isin(groups << 34 | at, (groups << 34 | at)[clashes])] = np.nan
    order = np.lexsort((at, groups))
    order = order[~(copies | clashes)[order]]
    pairs = groups[order[:-1]] == groups[order[1:]]
    before, after = order[:-1][pairs], order[1:][pairs]
    rises = registers[:, after] - registers[:, before]
    fell = np.asarray((rises < 0).any(axis=0))
    if fell.sum() > max(3, len(fell) / 4):
        remedy = f'If it holds the energy of each interval, give --column "energy={table.reading.mapping["register"]}".'
        raise table.error(after[fell][0], "register", f"The register falls {fell.sum():,} times.", remedy)
    # After a dip, the leap back to where the register stood is no energy either.
    leapt = np.zeros_like(fell)
    recovered = (registers[:, after[1:]] >= registers[:, before[:-1]]).all(axis=0)
    leapt[1:] = fell[:-1] & (before[1:] == after[:-1]) & recovered
    within = (at[after] > day.start) & (at[before] < horizon)
    if (fell & within).any():
        table.reading.warnings.append(
            f"The register falls in {rows_named(table.rows[after[fell & within]])}, as when a meter is reset or "
            "replaced. The energy of those intervals counts as missing."
        )
    energy = np.where(fell | leapt, np.nan, rises[0] - rises[1:].sum(axis=0))
    spans = Spans(at[before], at[after])
    if (long := within & (spans.hours > 1) & (energy != 0)).any():
        rows = rows_named(table.rows[after[long]])
        table.reading.warnings.append(
            f"Over an hour passes before the reading in {rows}. Its energy was spread evenly."
        )
    table.skip(copies, "duplicate")
    present, groups = np.unique(groups[after][within], return_inverse=True)
    return [ids[place] for place in present], groups, spans[within], energy[within], fell[within]


def _warn_of_clashes(table: Table, clashes: Bools) -> None:
    table.reading.warnings.append(
        f"A different reading for the same participant and time comes again in {rows_named(table.rows[clashes])}, as "
        "when a session is closed twice. Neither was used."
    )


def _warn_of_rising(table: Table, spans: Spans, groups: Ints, energy: Floats) -> None:
    order = np.lexsort((spans.begin, groups))
    steps = np.diff(energy[order])[np.diff(groups[order]) == 0]
    if np.sum(steps > 0) >= max(6, len(steps) / 4) and not (steps < 0).any():
        header = table.reading.mapping["energy"]
        table.reading.warnings.append(
            f'{header!r} only ever rises. If it is cumulative, give --column "register={header}".'
        )


def _holes(absent: Bools, with_zeros: Ints, ids: list[str]) -> list[str]:
    """A warning about missing rows of meters that do write their zeros, since such a row was probably lost."""
    inside = np.logical_or.accumulate(~absent, axis=1) & np.logical_or.accumulate(~absent[:, ::-1], axis=1)[:, ::-1]
    holed = np.intersect1d(np.flatnonzero((absent & inside).any(axis=1)), with_zeros)
    if not holed.size:
        return []
    return [
        f"Some slots of {listed([ids[place] for place in holed])} have no row, and were read as zero. To mark a "
        "reading as missing, give it a row with an empty cell."
    ]


def _implausible(power: Floats, groups: Ints, ids: list[str]) -> list[str]:
    peaks = np.zeros(len(ids))
    np.maximum.at(peaks, groups, np.abs(np.nan_to_num(power)))
    low, high = _PLAUSIBLE_W
    odd = np.flatnonzero((peaks > high) | ((peaks > 0) & (np.median(peaks[peaks > 0] if peaks.any() else 0) < low)))
    if not odd.size:
        return []
    return [
        f"The readings of {listed([ids[place] for place in odd])} peak at {peaks[odd[0]] / 1000:,.6g} kW, and may be "
        "off by a factor of 1,000. Check the unit in the header, or give --unit."
    ]
