"""Prices, load and renewable output, as one value for each slot of a day."""

import datetime as dt
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from plugbid.day import Day, zone_named
from plugbid.errors import InputError
from plugbid.inputs.columns import vocabulary as names
from plugbid.inputs.columns.cells import factorize
from plugbid.inputs.columns.headers import DOLLAR, squashed
from plugbid.inputs.columns.matching import missing_column
from plugbid.inputs.columns.naming import choose_node, meant_by
from plugbid.inputs.exports.entries import fits
from plugbid.inputs.hints import Hints
from plugbid.inputs.loads import implausible_load, load_track
from plugbid.inputs.table import Field, ReadReport, Table, read_table
from plugbid.inputs.times.moments import date_of, to_wall
from plugbid.inputs.times.slots import Track, on_slots
from plugbid.inputs.times.stamps import DAY_SECONDS
from plugbid.inputs.times.timeline import HOUR, TIME_FIELDS, is_dated, skip_untimed, spans_of
from plugbid.inputs.times.timing import common_zone
from plugbid.options import Files, Options
from plugbid.units import Floats
from plugbid.wording import counted, listed

_NODE = Field("node", "text", aliases=names.NODE, required=False)
_VARIANT = Field("variant", "text", aliases=("market run id",), required=False)
_TECHNOLOGY = Field("technology", "text", aliases=names.TECHNOLOGY, required=False)
_OF_A_METER = (Field("channel", "text", required=False), Field("status", "text", required=False))
_PRICE = Field(
    "price",
    unit="/kWh",
    aliases=names.PRICE,
    allow_empty=True,
    pattern=rf"{names.PRICE_PATTERN}|^value \[|\[price\]",
    typical=(0.0005, 15),
    unit_required=True,
)


def power_field(name: str, aliases: Sequence[str], pattern: str | None = None) -> Field:
    """An optional column of mean power, or of energy in each interval."""
    return Field(name, "number", "kW", tuple(aliases), False, pattern=pattern, other_unit="kWh", unit_required=True)


@dataclass(frozen=True)
class TimeSeries:
    """One value for each slot from a day's start.

    Attributes:
        covered: How many of the slots have values of their own. Any after them repeat a day by clock time.
        node: The place that was read, where the file names any.
        currency: That of prices, where the file, its export or --unit states one: an ISO code, `kr` or `¥`.
    """

    values: Floats
    reading: ReadReport
    covered: int
    node: str | None = None
    currency: str | None = None

    @property
    def notes(self) -> list[str]:
        return self.reading.notes


@dataclass(frozen=True)
class Renewables:
    """Output in each slot, summed over the file's places and never negative."""

    solar_kw: Floats
    wind_kw: Floats
    reading: ReadReport

    @property
    def notes(self) -> list[str]:
        return self.reading.notes


def read_prices(
    files: Path | Files, day: Day, hints: Hints | None = None, *, slots: int | None = None, typical: bool = False
) -> TimeSeries:
    """Prices per kWh for any number of `slots`, by default the day's. With `typical`, later days repeat the first."""
    tables = [_read_one(path, day, hints or Hints(), "price nodes", _PRICE) for path in Files.of(files).found()]
    return _prices(tables, day, slots or day.slots, typical=typical)


def read_known_prices(files: Path | Files, day: Day, hints: Hints) -> TimeSeries:
    """The day's prices per kWh, with NaN in each slot that has none. Raises InputError if no slot has one."""
    tables = [_read_one(path, day, hints, "price nodes", _PRICE) for path in Files.of(files).found()]
    return _prices(tables, day, day.slots, typical=False, gaps=True)


def read_load(
    files: Path | Files, day: Day, hints: Hints | None = None, *, slots: int | None = None, typical: bool = False
) -> TimeSeries:
    """Mean load in kW, from power, energy by interval or a meter's running totals. The rest is as for prices."""
    hints = hints or Hints()
    register = hints.columns.get("register")  # a way to name imports that are running totals
    hints = replace(hints, columns={"import" if k == "register" else k: text for k, text in hints.columns.items()})
    load = power_field("load", names.LOAD, rf"{names.LOAD_PATTERN}|^value \[|\[(power|energy)\]")
    channels = (replace(power_field(name, ()), several=True) for name in ("import", "export"))
    fields = (replace(load, required=True, allow_empty=True, unless="import"), *channels, *_OF_A_METER)
    tables = [_read_one(path, day, hints, "areas", *fields) for path in Files.of(files).found()]
    tracks = [load_track(table, day, registers=_imports_are(table, register)) for table in tables]
    series = _series(tracks, day, slots or day.slots, typical=typical)
    series.reading.warnings = list(dict.fromkeys(series.reading.warnings))
    series.reading.warnings += implausible_load(series.values, series.reading)
    return series


def _imports_are(table: Table, asked: str | None) -> bool:
    """Whether the imports are the columns that a flag names. In a run, it may be meant for another file."""
    headers = [header for name, header in table.reading.mapping.items() if name.startswith("import")]
    return bool(asked and headers and ("#" in asked or all(squashed(each) in squashed(asked) for each in headers)))


def read_renewables(path: Path, day: Day, hints: Hints | None = None, *, slots: int | None = None) -> Renewables:
    """Solar and wind output in kW, from a column for each or from rows that name their technology."""
    hints = hints or Hints()
    columns = (
        power_field("solar", names.SOLAR, names.SOLAR_PATTERN),
        power_field("wind_offshore", (), "wind.*offshore|offshore.*wind"),
        power_field("wind", names.WIND, "wind(?!.*speed)"),
        replace(power_field("output", ("generation", "power", "value", "MW"), "output"), unless="solar"),
    )
    table = _read(path, day.timezone, hints, *columns, _TECHNOLOGY, _NODE, _VARIANT)
    _choose_variant(table, hints)
    if hints.node and len(meant_by(hints.node, list(set(table.text("node"))))) == 1:
        _choose_node(table, "places", hints)
        table.reading.warnings.append(f"Only {table.reading.node} was read, as --node asks.")
    long = "output" in table and "technology" in table
    if not (long or "solar" in table or "wind" in table):
        raise missing_column(table.reading.path, table.reading.headers, "solar")
    if long:
        known = [bool(re.search("solar|pv|photovolt|wind", text.lower())) for text in table.text("technology")]
        table.skip(~np.array(known), "neither solar nor wind")
        if not len(table):
            raise InputError("No row is for solar or wind.", "Check the column of technologies.", file=path)
    pairs = zip(table.text("technology") if long else [""] * len(table), table.text("node"), strict=True)
    labels, groups = factorize([" at ".join(filter(None, pair)) for pair in pairs])
    spans, count = spans_of(table, groups, day), slots or day.slots
    output = {"solar": np.zeros(count), "wind": np.zeros(count)}
    found = set()
    for name in ["output"] if long else [name for name in ("solar", "wind", "wind_offshore") if name in table]:
        by_label, _ = on_slots([Track(table, name, spans, groups, labels)], day, count)
        for label, values in zip(labels, by_label, strict=True):
            kind = "wind" if "wind" in (label.lower().partition(" at ")[0] if long else name) else "solar"
            output[kind] += values
            found.add(kind)
    table.reading.warnings += [
        f"The file has no {kind}, which was taken as zero." for kind in output if kind not in found
    ]
    if negative := int(np.sum((output["solar"] < 0) | (output["wind"] < 0))):
        table.reading.warnings.append(f"Output is below zero in {negative} of the slots, and was taken as zero there.")
    table.reading.warnings = list(dict.fromkeys(table.reading.warnings))
    return Renewables(np.maximum(output["solar"], 0), np.maximum(output["wind"], 0), table.reading)


def series_days(files: Path | Files, hints: Hints | None = None) -> list[dt.date]:
    """The dates that a series covers from midnight to midnight, in the hinted zone or else the file's own.

    A profile by clock time has no dates, and serves any day.
    """
    hints = _for_times(hints)
    tables = [table for path in Files.of(files).found() if is_dated(table := _read(path, "UTC", hints))]
    if not tables:
        return []
    anchor = tables[0].moments["time" if "time" in tables[0] else "end"].seconds[0]
    day = Day(
        date_of(anchor // DAY_SECONDS),
        hints.timezone or common_zone([each.reading.timezone for each in tables]) or "UTC",
    )
    spans = [spans_of(table, np.zeros(len(table), dtype=np.int64), day) for table in tables]
    begun = to_wall(np.concatenate([each.begin for each in spans]), day.zone)
    ended = to_wall(np.concatenate([each.end for each in spans]) - 1, day.zone)
    mornings, evenings = begun[begun % DAY_SECONDS < HOUR], ended[ended % DAY_SECONDS >= DAY_SECONDS - HOUR]
    return list(map(date_of, np.intersect1d(mornings // DAY_SECONDS, evenings // DAY_SECONDS)))


def only_day(files: Path | Files, hints: Hints) -> dt.date:
    """The one date that a series covers. A profile by clock time covers today as well as any."""
    days, path = series_days(files, hints), Files.of(files).found()[0]
    if len(days) > 1:
        cause = f"The file covers {len(days):,} days, from {days[0]} to {days[-1]}."
        raise InputError(cause, "Choose one with --date.", file=Files.of(files))
    if not days and is_dated(_read(path, "UTC", _for_times(hints))):
        raise InputError("The file covers no day from midnight to midnight.", "Check --timezone.", file=path)
    return days[0] if days else dt.date.today()


def first_day(path: Path, hints: Hints) -> dt.date:
    """The date of a file's earliest row, or today where rows have no dates."""
    table = _read(path, "UTC", _for_times(hints))
    if not is_dated(table):
        return dt.date.today()
    earliest = table.moments["time"].seconds.min() if "time" in table else table.moments["end"].seconds.min() - 1
    zone = zone_named(hints.timezone or table.reading.timezone or "UTC")
    return date_of(to_wall(np.array([earliest]), zone)[0] // DAY_SECONDS)


def series_timezone(files: Path | Files, hints: Hints | None = None) -> str | None:
    """The zone that a series declares, which a market may take for its day."""
    return common_zone([_read(path, "UTC", _for_times(hints)).reading.timezone for path in Files.of(files).found()])


def hints_beside(series: Sequence[Path | Files], options: Options, timezone: str | None) -> Hints:
    """The hints for a run's sessions. Unless a zone was chosen, they borrow that of the first series to declare one."""
    hints = Hints.of(options, timezone)
    for files in () if timezone or options.timezone else series:
        if declared := series_timezone(files, hints):
            return replace(Hints.of(options, declared), timezone_from=Files.of(files).name)
    return hints


def _for_times(hints: Hints | None) -> Hints:
    """Flags that name other fields are no misfit while only the times are read."""
    return replace(hints or Hints(), one_file=False)


def _read(path: Path, timezone: str, hints: Hints, *fields: Field) -> Table:
    table = read_table(path, (*TIME_FIELDS, *fields), hints, timezone=timezone)
    skip_untimed(table)
    return table


def _read_one(path: Path, day: Day, hints: Hints, places: str, value: Field, *more: Field) -> Table:
    """The rows of one place and one variant."""
    table = _read(path, day.timezone, hints, value, *more, _NODE, _VARIANT)
    header = table.reading.mapping.get(value.name, "")
    if value.name not in hints.columns and re.search("(?i)forecast|prognos|intra.?day|imbalance", header):
        table.reading.warnings.append(
            f"The {value.name} was read from {header!r}. If another is meant, give --column {value.name}=HEADER."
        )
    variants = list(set(table.text("variant")))
    of_variant = bool(hints.node and meant_by(hints.node, variants))
    if "node" in table and not table.reading.node:
        among = hints.node and meant_by(hints.node, list(set(table.text("node"))))
        _choose_node(table, places, replace(hints, node=None) if of_variant and not among else hints)
    elif hints.node and hints.one_file and not (table.reading.node or of_variant or value.name in hints.columns):
        cause = f"There is no column of nodes, and --node {hints.node} names no one column of prices."
        raise InputError(cause, "Leave it out, or give --column node=HEADER.", file=path)
    _choose_variant(table, hints)
    return table


def _choose_node(table: Table, places: str, hints: Hints) -> None:
    reading = table.reading
    choices = factorize(table.text("node"))[0]
    usual = reading.export.prefer.get("node") if reading.export else None
    reading.node = choose_node(reading.path, choices, places, hints, reading.warnings, usual)
    _narrow(table, "node", [reading.node])


def _choose_variant(table: Table, hints: Hints) -> None:
    """Of several auctions or forecasts, keep the one that --node names, or else the one that the export prefers."""
    reading, choices = table.reading, factorize(table.text("variant"))[0]
    if len(choices) < 2:
        return
    usual = reading.export.prefer.get("variant") if reading.export else None
    asked = meant_by(hints.node, choices) if hints.node else []
    chosen = asked or [each for each in choices if usual and fits(usual, each)]
    header = reading.mapping["variant"]
    if not chosen:
        cause = f"The file has {len(choices)} series: {listed(sorted(choices), 20)}."
        raise InputError(cause, "Choose one with --node.", file=reading.path, column=header)
    if not asked and len(chosen) < len(choices):
        reading.warnings.append(f"Only the rows whose {header} is {max(chosen)!r} were read. --node chooses others.")
    _narrow(table, "variant", chosen)


def _narrow(table: Table, name: str, chosen: list[str]) -> None:
    choices, codes = factorize(table.text(name))
    wanted = np.isin(codes, [choices.index(each) for each in chosen])
    if others := sorted(set(choices) - set(chosen)):
        rows = counted(int(np.sum(~wanted)), "row")
        table.reading.left_out.append(f"{rows} whose {table.reading.mapping[name]} is {listed(others)}.")
    table.keep(wanted)


def _prices(tables: list[Table], day: Day, slots: int, *, typical: bool, gaps: bool = False) -> TimeSeries:
    tracks = []
    for table in tables:
        one = np.zeros(len(table), dtype=np.int64)
        prices = Table.of(table.reading, table.rows, "price", table.numbers("price"))
        tracks.append(Track(prices, "price", spans_of(table, one, day), one))
        table.skip(~table.given("price"), "no price")
    return _series(tracks, day, slots, typical=typical, gaps=gaps)


def _series(tracks: list[Track], day: Day, slots: int, *, typical: bool, gaps: bool = False) -> TimeSeries:
    """One or more files as one series."""
    tables = [track.table for track in tracks]
    currencies = ["USD" if table.reading.currency == DOLLAR else table.reading.currency for table in tables]
    node, currency = _shared(tables, [table.reading.node for table in tables], "for"), _shared(tables, currencies, "in")
    (values,), covered = on_slots(tracks, day, min(slots, day.slots) if typical else slots, gaps=gaps)
    reading = ReadReport.joined([table.reading for table in tables])
    return TimeSeries(values[day.typical_slots(slots)] if typical else values, reading, covered, node, currency)


def _shared(tables: list[Table], stated: list[str | None], word: str) -> str | None:
    """The one node or currency of all files that state any."""
    first = next(filter(None, stated), None)
    for table, own in zip(tables, stated, strict=True):
        if own and own != first:
            cause = f"This file is {word} {own}, and {tables[stated.index(first)].reading.name} is {word} {first}."
            raise InputError(cause, "Give files of one series.", file=table.reading.path)
    return first
