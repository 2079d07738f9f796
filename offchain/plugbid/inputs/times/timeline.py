"""The span of time that each row of a table covers."""

import datetime as dt
from dataclasses import dataclass, replace

import numpy as np

from plugbid.day import Day
from plugbid.errors import InputError
from plugbid.inputs.columns import vocabulary as names
from plugbid.inputs.columns.cells import rows_named
from plugbid.inputs.columns.doubts import OF_THE_START, TAKEN_AS_START
from plugbid.inputs.columns.headers import squashed
from plugbid.inputs.columns.matching import missing_column
from plugbid.inputs.table import Field, Table
from plugbid.inputs.times.moments import Moments, from_wall, to_wall
from plugbid.inputs.times.stamps import DAY_SECONDS
from plugbid.inputs.times.timing import UNTIL
from plugbid.units import Bools, Floats, Ints

HOUR = 3600
TIME_FIELDS = (
    Field(
        "time",
        "time",
        None,
        names.TIME,
        False,
        undated=True,
        pattern="^(?!.*(end|updat|creat|publi)).*(time|date|start|hour)",
    ),
    Field("end", "time", None, names.END, False, undated=True, pattern=r"^(?!week).*end(s|ing)?(time|date|at)* "),
    Field("slot", "count", aliases=("slot number", "time slot", "step", "time step"), required=False),
    Field("period", "count", aliases=names.PERIOD, required=False),
    Field("interval", "count", aliases=("delivery interval", "quarter", "quarter hour"), required=False),
    Field("repeated", "flag", aliases=("repeated hour", "repeated hour flag"), required=False),
)


@dataclass(frozen=True)
class Spans:
    """From `begin` to `end`: Unix seconds, or if not `dated`, seconds after midnight on any day."""

    begin: Ints
    end: Ints
    dated: bool = True

    def __getitem__(self, which: Bools | Ints) -> "Spans":
        return Spans(self.begin[which], self.end[which], self.dated)

    @property
    def hours(self) -> Floats:
        return (self.end - self.begin).clip(1).astype(np.float64) / HOUR


def skip_untimed(table: Table) -> None:
    """Leave only rows that say when they are."""
    mapping = table.reading.mapping
    if "time" in mapping and mapping.get("end", "").startswith(f"{mapping['time']} + "):
        table.forget("time")  # a date, and the clock time at which each interval ends
    name = next((name for name in ("time", "end", "slot", "period") if name in table), None)
    if name is None:
        raise missing_column(table.reading.path, table.reading.headers, "time")
    if not table.given(name).any():
        raise table.error(0, name, "The column holds no times.", "Give --column time=HEADER or --date-format.")
    table.skip(~table.given(name), "no time")
    if name in table.moments and table.moments[name].dated.any():
        table.skip(~table.moments[name].dated, "no date")
        if name == "time":
            _doubt_summer_time(
                table, table.moments[name].wall, table.moments[name].shift * ("participant" not in table)
            )
            table.skip(table.moments[name].shift < 0, "a time that the clocks skip")
    if "period" in table and name in table.moments and (table.moments[name].wall % DAY_SECONDS).any():
        table.forget("period")
    if "period" not in table or "slot" in table or "time" not in table:
        table.forget("interval", "repeated")
    if not len(table):
        raise InputError("Every row is at a time that the clocks skip.", "Check --timezone.", file=table.reading.path)
    if name in table.moments and not {"time", "end"} <= mapping.keys() and name + UNTIL not in table:
        _close_days(table, name)


def _close_days(table: Table, name: str) -> None:
    """Where each day's rows run from 00:15 to 23:45 and then 00:00 under one date, an end at 00:00 is 24:00."""
    moments, label = table.moments[name], table.reading.mapping[name]
    wall = moments.wall[np.append(True, np.diff(moments.wall) != 0)]
    midnights = np.flatnonzero(wall % DAY_SECONDS == 0)
    if not midnights.size or len(wall) < 23 or not 0 < wall[0] % DAY_SECONDS <= HOUR:
        return
    back = wall[midnights - 1] - wall[midnights]
    if not np.all((back >= DAY_SECONDS - HOUR) & (back < DAY_SECONDS)):
        return
    if name == "end":
        later = moments.wall + DAY_SECONDS * (moments.wall % DAY_SECONDS == 0)
        passed = from_wall(later, moments.zone)[0] - from_wall(moments.wall, moments.zone)[0]
        table.moments[name] = replace(moments, seconds=moments.seconds + passed, wall=later)
    elif not OF_THE_START.search(squashed(label)):
        table.reading.warnings.append(
            f"In {label!r} midnight comes last, and was taken as the start of its day. If the times end their "
            f'intervals, give --column "end={label.replace(" + ", "+")}".'
        )


def is_dated(table: Table) -> bool:
    return any(table.moments[name].dated.any() for name in ("time", "end") if name in table)


def instants(table: Table, groups: Ints, day: Day) -> Ints:
    """When each row is, in Unix seconds. Without dates, on `day`."""
    name = "time" if "time" in table else "end"
    if name not in table:
        index, step = _numbered(table, day, sparse=True)
        return day.start + index * step
    moments = table.moments[name]
    if not is_dated(table):
        midnight = np.datetime64(day.date, "s").astype(np.int64)
        seconds, shift = from_wall(midnight + moments.wall, day.zone)
        moments = Moments(seconds, moments.wall, shift, moments.dated, day.zone)
    elif _has_periods(table, day):
        return _period_starts(table, groups, *_numbered(table, day, sparse=True))
    return _unfolded(table, moments, groups)


def spans_of(table: Table, groups: Ints, day: Day, *, sparse: bool = False) -> Spans:
    """Each row's span. Unless the file gives ends, it is the usual step between rows around that day.

    A `sparse` file may leave out most rows, so its step is the longest one that fits all of them.
    """
    timed = "time" in table or "end" in table
    if not timed or _has_periods(table, day):
        index, step = _numbered(table, day, sparse=sparse)
        extent = (index.max() + 1) * step
        if timed or sparse or extent == day.end - day.start or extent > DAY_SECONDS + HOUR:
            begin = _period_starts(table, groups, index, step) if timed else day.start + index * step
            return Spans(begin, begin + step)
        return Spans(index * step, (index + 1) * step, dated=False)
    dated = is_dated(table) or sparse
    at = instants(table, groups, day) if dated else table.moments["time" if "time" in table else "end"].wall
    step = _sparse_step(table, at, day) if sparse else _usual_step(at, day if dated else None)
    length = _daily_steps(at, step, day) if dated and not sparse else np.full(len(at), step)
    if "time" not in table or _marks_ends(table, step, sparse=sparse):
        return Spans(at - (_lengths_until(table, at, step, day) if dated and not sparse else step), at, dated)
    if not sparse:
        distinct, place = np.unique(at, return_inverse=True)
        gaps = np.diff(distinct, append=(distinct[-1] if dated else distinct[0]) + DAY_SECONDS)
        # A tariff lists only the times at which it changes.
        changes_only = not dated and (len(gaps) < 3 or step > HOUR or np.mean(gaps == step) < 0.6)
        if not dated and not changes_only and _is_typed_tariff(table, gaps, step):
            changes_only = True
            table.reading.warnings.append("Some times of day are not listed, so each price holds until the next.")
        length = gaps[place] if changes_only else np.minimum(gaps[place], length)
    for name in ("time" + UNTIL, "end"):
        if name in table:
            length = np.where(table.given(name), _stated_length(table, name, at), length)
            length += 60 * ((length % 900 == 840) & (not sparse))  # 00:00 to 00:14 includes its last minute
            table.require(length > 0, "end" if name == "end" else "time", "The interval does not end after it starts.")
    return Spans(at, at + length, dated)


def _is_typed_tariff(table: Table, gaps: Ints, step: int) -> bool:
    """Whether prices by clock time leave out too much of the day for that to be a few lost rows, or a cut file."""
    if "price" not in table or "end" in table or "time" + UNTIL in table:
        return False
    share = len(gaps) * step / DAY_SECONDS
    return bool(share <= 3 / 4 and np.any(gaps[:-1] > step))


def _doubt_summer_time(table: Table, wall: Ints, shift: Ints) -> None:
    """Some markets keep standard time all year. Their rows run through a clock change as through any other hour."""
    measured = [table.given(name) for name in table.units]
    filled = np.logical_or.reduce(measured) if measured else np.zeros(len(table), dtype=bool)
    twice = np.unique(wall[filled & (shift > 0)], return_counts=True)[1]
    if (twice.size and twice.max() == 1) or (filled & (shift < 0)).any():
        zone = table.moments["time" if "time" in table else "end"].zone
        standard = dt.datetime(1970, 1, 1, tzinfo=zone) + dt.timedelta(seconds=int(wall[shift != 0][0]))
        hours = ((standard.utcoffset() or dt.timedelta()) - (standard.dst() or dt.timedelta())).total_seconds() / HOUR
        table.reading.warnings.append(
            f"The rows ignore a clock change of {zone.key}. If the file keeps standard time all year, its summer is "
            f"read an hour early: add (UTC{hours:+g}) to the header of its times."
        )


def _has_periods(table: Table, day: Day) -> bool:
    """Whether rows are given as a date and the number of an hour or quarter-hour."""
    if "time" not in table or not ("period" in table or "slot" in table) or not is_dated(table):
        return False
    dates = table.moments["time"]
    return not (dates.wall % DAY_SECONDS).any() and not _slots_agree(table, dates.seconds, day)


def _slots_agree(table: Table, at: Ints, day: Day) -> bool:
    return "slot" in table and np.array_equal(table.numbers("slot") * day.slot_seconds, at - day.start)


def _marks_ends(table: Table, step: int, *, sparse: bool) -> bool:
    """Times that run from one step past midnight to midnight are the ends of their intervals."""
    wall = np.unique(table.moments["time"].wall)
    if {"end", "time" + UNTIL, "slot"} & {*table.reading.mapping, *table.moments} or step > HOUR:
        return False
    if OF_THE_START.search(squashed(table.reading.mapping["time"])):
        return False
    if wall[0] % DAY_SECONDS != step or wall[-1] % DAY_SECONDS or (sparse and len(wall) * step < DAY_SECONDS - HOUR):
        return False
    table.reading.warnings = [each for each in table.reading.warnings if TAKEN_AS_START not in each]
    table.reading.warnings.append("The times run up to midnight, so each was taken as the end of its interval.")
    return True


def _numbered(table: Table, day: Day, *, sparse: bool) -> tuple[Ints, int]:
    """Each row's place in its day, from 0, and the seconds of one place.

    In a file that lists whole days, the numbers show where they start and how long a step is.
    """
    name = "slot" if "slot" in table else "period"
    numbers = table.numbers(name)
    whole = (numbers >= 0) & (numbers < 1e6) & (numbers == np.rint(numbers))
    table.require(whole, name, f"The {name} is not a whole number from 0 up.", "Correct it, or add a column of times.")
    index, first = numbers.astype(np.int64), min(int(numbers.min()), 1)
    step = next((step for step in (HOUR, 1800, 900) if (index.max() - first) * step < DAY_SECONDS + HOUR), 300)
    if name == "slot" and (sparse or abs((index.max() + 1 - first) * step - DAY_SECONDS) > HOUR):
        return index, day.slot_seconds
    if "interval" in table:
        part = table.numbers("interval")
        table.require(np.isin(part, np.arange(1, 13)), "interval", "The interval is not from 1 to 12.", "Correct it.")
        parts = 4 if part.max() <= 4 else 12
        return (index - first) * parts + part.astype(np.int64) - 1, HOUR // parts
    if sparse:
        table.reading.warnings.append(f"Periods were taken to last {step // 60} minutes and to count from {first}.")
    return index - first, step


def _period_starts(table: Table, groups: Ints, index: Ints, step: int) -> Ints:
    """When each numbered period starts. On a day that the clocks change, the numbers count on or follow the clock.

    They follow it if they end where they do on any other day, or if a column marks the repeated hour.
    """
    dates = table.moments["time"]
    midnights, date = np.unique(dates.wall, return_inverse=True)
    last = np.zeros(len(midnights), dtype=np.int64)
    np.maximum.at(last, date, index)
    by_clock = ((last + 1) * step == DAY_SECONDS)[date] | ("repeated" in table)
    wall = dates.wall + index * step
    seconds, shift = from_wall(wall, dates.zone)
    _doubt_summer_time(table, wall, shift * by_clock * (from_wall(dates.wall, dates.zone)[0] == dates.seconds))
    if "repeated" in table:
        seconds += np.maximum(shift, 0) * table.flags("repeated")
    else:
        seconds = _unfolded(table, Moments(seconds, wall, shift * by_clock, dates.dated, dates.zone), groups)
    own_zone = from_wall(dates.wall, dates.zone)[0] == dates.seconds  # a date may come with an offset
    return np.where(by_clock & own_zone, seconds, dates.seconds + index * step)


def _unfolded(table: Table, moments: Moments, groups: Ints) -> Ints:
    """Of two rows with a local time that comes twice, the later in the file's direction is the later in time."""
    seconds, twice = moments.seconds.copy(), np.flatnonzero(moments.shift > 0)
    steps = np.diff(moments.wall)[np.diff(groups) == 0] if (np.diff(groups) == 0).any() else np.diff(moments.wall)
    backwards = np.sum(steps < 0) > np.sum(steps > 0)
    seen = set()
    for position in twice[::-1] if backwards else twice:
        key = (groups[position], moments.wall[position])
        seconds[position] += moments.shift[position] * (key in seen)
        seen.add(key)
    if len(seen) < len(twice) and min(np.sum(steps < 0), np.sum(steps > 0)) > len(steps) / 5:
        table.reading.warnings.append(
            f"The rows are unsorted, so the two of each time in the hour that comes twice "
            f"({rows_named(table.rows[twice])}) were taken in the file's order. Offsets would settle it."
        )
    return seconds


def _usual_step(at: Ints, day: Day | None) -> int:
    distinct = np.unique(at)
    near = distinct[(distinct >= day.start) & (distinct < day.end)] if day else distinct
    gaps, counts = np.unique(np.diff(near if len(near) > 2 else distinct), return_counts=True)
    return int(gaps[counts.argmax()]) if gaps.size else HOUR


def _daily_steps(at: Ints, usual: int, day: Day) -> Ints:
    """For each row, the commonest step of its own day, since markets have moved from hours to quarter-hours."""
    distinct, place = np.unique(at, return_inverse=True)
    dates = to_wall(distinct, day.zone) // DAY_SECONDS
    steps = np.full(len(distinct), usual)
    for rows in np.split(np.arange(len(distinct)), np.flatnonzero(np.diff(dates)) + 1):
        if len(rows) > 2:
            steps[rows] = _usual_step(distinct[rows], None)
    return steps[place]


def _lengths_until(table: Table, at: Ints, usual: int, day: Day) -> Ints:
    """The length of each interval that ends at `at`. An export's entry may let it reach back to the one before."""
    lengths, export = _daily_steps(at - 1, usual, day), table.reading.export
    distinct, place = np.unique(at, return_inverse=True)
    if not (export and export.longest_minutes) or len(distinct) < 2:
        return lengths
    gaps = np.diff(distinct, prepend=2 * distinct[0] - distinct[1])[place]
    return np.where(gaps <= 60 * export.longest_minutes, gaps, lengths)


def _sparse_step(table: Table, at: Ints, day: Day) -> int:
    if _slots_agree(table, at, day):
        return day.slot_seconds
    step = int(np.gcd.reduce(np.append(at - day.start, HOUR)))
    if step != day.slot_seconds and "end" not in table and "time" + UNTIL not in table:
        table.reading.warnings.append(
            f"Each row was taken to cover {step / 60:g} minutes, going by the times. If not, add a column `end`."
        )
    return step


def _stated_length(table: Table, name: str, at: Ints) -> Ints:
    end = table.moments[name]
    by_clock = (end.wall - table.moments["time"].wall - 1) % DAY_SECONDS + 1
    length = end.seconds - at
    length = np.where(length <= 0, length + np.maximum(end.shift, 0), length)
    # In the first pass of a repeated hour, "02:00 - 03:00" lasts one hour although 03:00 is two hours away.
    by_date = (length > 0) & ((table.moments["time"].shift <= 0) | (length < by_clock))
    length = np.where(end.dated & (by_date | (length < -DAY_SECONDS)), length, by_clock)
    return np.where(length % 60 == 59, length + 1, length)


def repeats(spans: Spans, groups: Ints, values: Floats) -> tuple[Bools, Bools]:
    """The rows that copy an earlier one, and those that overlap an earlier one of their group and differ from it."""
    order = np.lexsort((spans.begin, groups))
    earlier, later = order[:-1], order[1:]
    overlap = (groups[earlier] == groups[later]) & (spans.begin[later] < spans.end[earlier])
    same = (spans.begin[earlier] == spans.begin[later]) & (spans.end[earlier] == spans.end[later])
    same &= np.isclose(values[earlier], values[later], rtol=1e-12, atol=0, equal_nan=True)
    copies, clashes = np.zeros(len(groups), dtype=bool), np.zeros(len(groups), dtype=bool)
    copies[later], clashes[later] = overlap & same, overlap & ~same
    return copies, clashes


def spread(spans: Spans, groups: Ints, rates: Floats, shape: tuple[int, int], day: Day) -> tuple[Floats, Floats]:
    """By group and slot: the rates weighted by the share of the slot that each covers, and the share covered."""
    step, count = day.slot_seconds, shape[1] if spans.dated else 2 * DAY_SECONDS // day.slot_seconds
    origin = day.start if spans.dated else 0
    begin, end = (np.clip(edge - origin, 0, count * step) for edge in (spans.begin, spans.end))
    touched = np.where((end > begin) & ~np.isnan(rates), -(-end // step) - begin // step, 0)
    row = np.repeat(np.arange(len(begin)), touched)
    slot = begin[row] // step + np.arange(len(row)) - np.repeat(np.cumsum(touched) - touched, touched)
    share = (np.minimum(end[row], (slot + 1) * step) - np.maximum(begin[row], slot * step)) / step
    total, covered = (
        np.bincount(groups[row] * count + slot, weights, shape[0] * count).reshape(-1, count).astype(np.float64)
        for weights in (rates[row] * share, share)
    )
    if spans.dated:
        return total, covered
    clock = day.clock_minutes(shape[1]) * 60 // step
    return total[:, clock] + total[:, clock + count // 2], covered[:, clock] + covered[:, clock + count // 2]
