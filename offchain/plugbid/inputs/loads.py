"""A building's load from a meter's channels: what it drew less what it fed in, by interval or as running totals."""

import re
from dataclasses import dataclass, replace
from itertools import compress

import numpy as np

from plugbid.day import Day
from plugbid.errors import InputError
from plugbid.inputs.columns import vocabulary as names
from plugbid.inputs.columns.cells import factorize, rows_named
from plugbid.inputs.columns.channels import Channel, channel_of, to_add
from plugbid.inputs.columns.headers import words_of
from plugbid.inputs.table import ReadReport, Table
from plugbid.inputs.times.moments import to_wall
from plugbid.inputs.times.slots import Track
from plugbid.inputs.times.stamps import DAY_SECONDS
from plugbid.inputs.times.timeline import HOUR, Spans, instants, repeats, spans_of
from plugbid.units import Bools, Floats, Ints
from plugbid.wording import listed

_STEPS_IN_A_TOTAL = 200
"""A running total is the sum of many steps. The energy of an interval is seldom so far above its own changes."""

_BUILDING_KW = (0.02, 1_000)
_SPIKE = 200


@dataclass(frozen=True)
class _Series:
    """One channel's amounts in order of time, with the position of each in the table."""

    label: str
    sign: int
    rows: Ints
    amounts: Floats
    is_energy: bool


def load_track(table: Table, day: Day, *, registers: bool = False) -> Track:
    """The power of each channel's rows. With `registers`, energies are known to be running totals."""
    labels, signs, groups = _by_rows(table) if "channel" in table else ([""], [1], np.zeros(len(table), np.int64))
    spans, given = spans_of(table, groups, day), np.zeros(len(table), dtype=bool)
    unused = [bool(re.fullmatch(names.NOTHING_USED, text.lower())) for text in table.text("status")]
    series = []
    for name, header in table.reading.mapping.items():
        if name.partition(" ")[0] not in ("load", "import", "export"):
            continue
        values = table.numbers(name, np.where(unused, 0, np.nan))
        given |= ~np.isnan(values)
        for group, label in enumerate(labels):
            rows = np.flatnonzero(groups == group)
            rows, sign = rows[np.argsort(spans.begin[rows], kind="stable")], -1 if "export" in name else signs[group]
            amounts = np.abs(values[rows]) if sign < 0 else values[rows]
            series.append(_Series(label or header, sign, rows, amounts, table.units.get(name) == "kWh"))
    totals = _running_totals(table, series, registers) if spans.dated else [False] * len(series)
    at = _read_at(table, groups, day) if any(totals) else spans.begin
    parts = [
        _between_readings(table, each.rows, at[each.rows], each.amounts, day)
        if is_total
        else (each.rows, spans[each.rows], each.amounts / (spans[each.rows].hours if each.is_energy else 1))
        for each, is_total in zip(series, totals, strict=True)
    ]
    track = _stacked(table, series, parts)
    table.skip(~given, "no load")
    return track


def _stacked(table: Table, series: list[_Series], parts: list[tuple[Ints, Spans, Floats]]) -> Track:
    rows, spans, power = zip(*parts, strict=True)
    whole = Table.of(table.reading, table.rows[np.concatenate(rows)], "load", np.concatenate(power))
    begin, end = (np.concatenate([getattr(each, edge) for each in spans]) for edge in ("begin", "end"))
    track = Track(whole, "load", Spans(begin, end, spans[0].dated), np.repeat(range(len(rows)), list(map(len, rows))))
    signs = [each.sign for each in series]
    if max(signs) < 0:
        table.reading.warnings.append("The file has only what was fed in, so the load lacks what was drawn.")
    return track if signs == [1] else replace(track, labels=[each.label for each in series], signs=np.array(signs))


def _by_rows(table: Table) -> tuple[list[str], list[int], Ints]:
    """The label and sign of each channel, and each row's. Rows that are of none, or part of a total, are skipped."""
    labels, codes = factorize(table.text("channel"))
    channels, header = list(map(channel_of, labels)), table.reading.mapping["channel"]
    counted = to_add(filter(None, channels))
    if not counted:
        cause = f"No label says whether energy was drawn or fed in: {listed(list(map(repr, labels)))}."
        remedy = "Call them import and export, or choose one with --column node=HEADER and --node."
        raise InputError(cause, remedy, file=table.reading.path, column=header)
    first: dict[Channel | None, str] = {}
    for label, channel in zip(labels, channels, strict=True):
        first.setdefault(channel, label)
    order = sorted(counted, key=channels.index)
    groups = np.array([order.index(each) if each in counted else -1 for each in channels])[codes]
    others = [repr(label) for label, channel in zip(labels, channels, strict=True) if channel not in counted]
    table.skip(groups < 0, f"{header} is {listed(others)}")
    return [first[each] for each in order], [each.sign for each in order], groups[groups >= 0]


def _running_totals(table: Table, series: list[_Series], registers: bool) -> list[bool]:
    """Which channels are running totals. Beside one that is, so is any that seldom falls, such as an idle export."""
    export, warnings = table.reading.export, table.reading.warnings
    if export and "load" in export.columns and "end" in table:
        return [False] * len(series)
    if registers:
        return [each.is_energy for each in series]
    is_sure, steady, doubts = False, [], []
    for each in series:
        steps = np.diff(known := each.amounts[each.amounts > 0])
        rises, falls = steps[steps > 0], int(np.sum(steps < 0))
        is_idle = 2 * len(known) < np.sum(each.amounts == 0) and np.any(np.diff(each.amounts) < 0)
        steady.append(each.is_energy and falls <= len(steps) / 20 and not is_idle)
        if steady[-1] and len(rises) > falls:
            is_sure |= bool(re.search(names.RUNNING_TOTAL, " ".join(words_of(each.label))))
        if steady[-1] and len(rises) >= max(3, len(steps) / 20, 5 * falls):
            is_sure |= bool(np.median(known) > _STEPS_IN_A_TOTAL * np.median(rises))
            is_sure |= not falls and _spans_a_day(table)
            doubts.append(each.label)
    if is_sure:
        which = listed([repr(each.label) for each in compress(series, steady)], 8)
        warnings.append(f"The load is the rise from each reading to the next, since these are running totals: {which}.")
    elif doubts:
        flag = f'--column "register={"+".join(doubts)}"'
        warnings.append(f"{doubts[0]!r} hardly ever falls. If it is a running total, give {flag}.")
    return [is_sure and each for each in steady]


def _spans_a_day(table: Table) -> bool:
    """Whether the rows are readings at moments, not intervals, and go on for a whole day."""
    if "time" not in table or "end" in table:
        return False
    return bool(np.ptp(table.moments["time"].wall) >= DAY_SECONDS)


def _read_at(table: Table, groups: Ints, day: Day) -> Ints:
    """When each reading was taken: at the end of its row's interval, if it has one."""
    table.reading.warnings = [
        each for each in table.reading.warnings if not re.search("taken as the (start|end) of", each)
    ]
    if "time" in table and "end" in table:
        return spans_of(table, groups, day).end
    return instants(table, groups, day)


def _between_readings(table: Table, rows: Ints, at: Ints, totals: Floats, day: Day) -> tuple[Ints, Spans, Floats]:
    """The row that ends each interval between two readings, its span, and its mean power."""
    kept = ~np.isnan(totals)
    rows, at, totals = rows[kept], at[kept], totals[kept]
    copies, clashes = repeats(Spans(at, at + 1), np.zeros(len(at), np.int64), totals)
    if clashes.any():
        cause = "Another row gives a different reading for this time."
        raise table.error(rows[clashes][0], None, cause, "Keep one meter's rows, with one for each time.")
    lost = _dips(totals)
    stray, kept = table.rows[rows[lost]], ~(copies | lost)
    rows, at, totals = rows[kept], at[kept], totals[kept]
    spans = Spans(at[:-1], at[1:])
    power = np.diff(totals) / spans.hours
    fell = power < 0
    if fell.any() and not fell.all():
        power[fell] = np.interp(spans.begin[fell], spans.begin[~fell], power[~fell])
    long = (spans.end - spans.begin > HOUR + 60) & (power != 0)
    for found, sentence in (
        (stray, "A running total dips and comes back in {}. Such a reading was passed over."),
        (table.rows[rows[1:][fell]], "A running total starts anew in {}. The load there was taken from either side."),
        (table.rows[rows[1:][long]], "Over an hour passes before the reading in {}. Its energy was spread evenly."),
    ):
        table.reading.warnings += [sentence.format(rows_named(found))] if len(found) else []
    return rows[1:], _to_midnight(table.reading, spans, day), np.where(power < 0, np.nan, power)


def _dips(totals: Floats) -> Bools:
    """The readings that a logger lost and wrote as zero, and single ones below those on both sides of them."""
    before, after = np.append(-np.inf, totals[:-1]), np.append(totals[1:], -np.inf)
    places = np.arange(len(totals))
    last = np.maximum.accumulate(np.where(totals > 0, places, 0))
    following = np.minimum.accumulate(np.where(totals > 0, places, len(totals) - 1)[::-1])[::-1]
    zeros = (totals == 0) & (totals[last] > 0) & (totals[following] >= totals[last])
    return np.asarray(zeros | ((totals < before) & (after >= before)))


def _to_midnight(reading: ReadReport, spans: Spans, day: Day) -> Spans:
    """An export of whole days stops one reading short of midnight, or begins one after it."""
    if not len(spans.begin):
        return spans
    begin, end = spans.begin.copy(), spans.end.copy()
    first, last = to_wall(np.array([begin[0], end[-1]]), day.zone) % DAY_SECONDS
    early, late = (
        int(gap) * (0 < gap <= min(length + 60, HOUR))
        for gap, length in ((first, end[0] - begin[0]), (-last % DAY_SECONDS, end[-1] - begin[-1]))
    )
    if early or late:
        reading.warnings.append(
            "There is no reading at the first or last midnight, so the load there was taken to be that next to it."
        )
    begin[0], end[-1] = begin[0] - early, end[-1] + late
    return replace(spans, begin=begin, end=end)


def implausible_load(load_kw: Floats, reading: ReadReport) -> list[str]:
    """Warnings about a load that can be read, but is unlikely to be true. A grid's comes in MW, and may be any size."""
    size, (least, most) = np.abs(load_kw), _BUILDING_KW
    of_a_grid = any(re.search("[MG]W", unit) for unit in reading.units.values()) or "base_load" in reading.mapping.get(
        "load", ""
    )
    usual, peak = float(np.median(size[size > 0])) if size.any() else 0, float(size.max())
    by_unit = "Check the unit, or give --unit load=UNIT."
    doubts = {
        "is zero throughout. Check the column.": not peak,
        f"never passes {peak:.3g} kW, and may be off by a factor of 1,000. {by_unit}": 0 < peak < least,
        f"is about {usual:,.0f} kW, which is implausible for a building. {by_unit} If it is a running total, give "
        "--column register=HEADER.": usual >= most and not of_a_grid,
        f"leaps to {peak:,.0f} kW from a usual {usual:,.3g}. Check for a faulty reading.": peak
        > max(_SPIKE * usual, 100),
        "is negative throughout. What a building draws should be positive.": bool(np.all(load_kw < 0)),
    }
    return [f"The load {what}" for what, holds in doubts.items() if holds]
