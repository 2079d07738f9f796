"""A series from one or more files, laid on the slots that follow a day's start."""

from dataclasses import dataclass, field

import numpy as np

from plugbid.day import Day, zone_named
from plugbid.errors import InputError
from plugbid.inputs.table import ReadReport, Table
from plugbid.inputs.times.moments import date_of, to_wall
from plugbid.inputs.times.stamps import DAY_SECONDS
from plugbid.inputs.times.timeline import Spans, repeats, spread
from plugbid.units import Bools, Floats, Ints
from plugbid.wording import counted, listed

_WHOLE = 1 - 1e-9
_LONGEST_GAP = 7 * DAY_SECONDS
"""Rows that go on only after a longer pause are another period, such as another month in a folder."""


@dataclass(frozen=True)
class Track:
    """One field of one file, with the span of each row. `groups` gives each row's place among `labels`.

    With `signs`, the groups are a meter's channels, and are added into one with those signs.
    """

    table: Table
    name: str
    spans: Spans
    groups: Ints
    labels: list[str] = field(default_factory=lambda: [""])
    signs: Ints | None = None


def on_slots(tracks: list[Track], day: Day, slots: int, *, gaps: bool = False) -> tuple[Floats, int]:
    """The mean by group and slot, with energy turned into power, and how many slots the files cover.

    The day itself must be covered whole. Where the files end before the last slot, their last day is repeated by
    clock time, with a warning. A gap before their end is an error. With `gaps`, any slot without a value is NaN
    instead, so long as one has a value.
    """
    count = max(slots, day.slots)
    total, covered = _laid(tracks[0], day, count)
    for track in tracks[1:]:
        more, also = _laid(track, day, count)
        twice = covered + also > 2 - _WHOLE
        if (clash := np.argwhere(twice & ~(np.isclose(total, more) & np.isclose(covered, also)))).size:
            cause = f"An earlier file gives a different {track.name} for {_start(day, clash[0, 1])}."
            raise InputError(cause, "Give one file for each time.", file=track.table.reading.path)
        total, covered = total + more * ~twice, covered + also * ~twice
    if late := _summer_slots(tracks[0], covered, day):
        total[:, :late], covered[:, :late] = total[:, late : late + 1], covered[:, late : late + 1]
        tracks[0].table.reading.warnings.append(
            f"This export keeps standard time, so its first day begins at {_start(day, late)}. Its first value was "
            "also taken for the hour before."
        )
    whole = covered > _WHOLE
    reach = count if whole.all() else int(np.argmin(whole.all(axis=0)))
    if gaps and whole.any():
        return np.where(whole, total, np.nan)[:, :slots], min(reach, slots)
    if reach < day.slots or (reach < count and _goes_on(tracks, day, reach, count)):
        raise _gap(tracks, whole, day)
    if reach < count:
        total[:, reach:] = total[:, _same_clock(day, reach, count)]
        tracks[0].table.reading.warnings.append(
            f"The rows end at {_start(day, reach)}. Their last day was repeated by clock time for the "
            f"{counted(count - reach, 'slot')} after that."
        )
    return total[:, :slots], min(reach, slots)


def _summer_slots(track: Track, covered: Floats, day: Day) -> int:
    """How many slots of a summer's day come before the first midnight of an export that keeps standard time."""
    export, midnight = track.table.reading.export, day.local(day.start)
    if not (export and export.timezone and (ahead := midnight.dst())):
        return 0
    late = int(ahead.total_seconds()) // day.slot_seconds
    is_standard = (midnight + ahead).astimezone(zone_named(export.timezone)).time() == midnight.time()
    return late if late > 0 and is_standard and not covered[:, :late].any() and covered[:, late].all() else 0


def _laid(track: Track, day: Day, count: int) -> tuple[Floats, Floats]:
    table, name, spans, groups = track.table, track.name, track.spans, track.groups
    values = table.numbers(name) / (spans.hours if table.units.get(name) == "kWh" else 1)
    horizon = day.start + count * day.slot_seconds
    near = ~np.isnan(values) & ((spans.end > day.start) & (spans.begin < horizon) if spans.dated else True)
    copies, clashes = repeats(spans[near], groups[near], values[near])
    if clashes.any():
        cause = "Another row gives a different value for this time."
        remedy = _telling_apart(table.reading)
        raise table.error(np.flatnonzero(near)[clashes][0], name, cause, remedy)
    near[np.flatnonzero(near)[copies]] = False
    total, covered = spread(spans[near], groups[near], values[near], (len(track.labels), count), day)
    if (twice := np.argwhere(covered > 2 - _WHOLE)).size:
        cause = f"Several rows cover {_start(day, twice[0, 1])}."
        raise InputError(cause, "Keep one row for each time.", file=table.reading.path)
    return (total, covered) if track.signs is None else _net(track, track.signs, total, covered)


def _net(track: Track, signs: Ints, total: Floats, covered: Floats) -> tuple[Floats, Floats]:
    """Channels as one. A slot is known if something says what was drawn in it, or if energy was fed in."""
    drawn, fed_in = (covered[signs == sign].sum(axis=0).clip(max=1) for sign in (1, -1))
    known = np.where(total[signs < 0].any(axis=0) | (signs.max() < 0), np.maximum(drawn, fed_in), drawn)
    for sign in (1, -1):
        own = covered[signs == sign]
        # Day and night registers take turns. Channels that run side by side should each be whole.
        lacking = (own if (own.sum(axis=0) > 2 - _WHOLE).any() else own.sum(axis=0, keepdims=True)) < _WHOLE
        if len(own) and (slots := int(np.sum(lacking.any(axis=0) & (known > _WHOLE)))):
            labels = listed([repr(label) for label, each in zip(track.labels, signs, strict=True) if each == sign])
            track.table.reading.warnings.append(
                f"In {counted(slots, 'slot')} a value is missing among {labels}, and was taken as zero."
            )
    return (signs @ total)[None], known[None]


def _telling_apart(reading: ReadReport) -> str:
    lists = f"Choose one list with --records: {listed(reading.parts)}." if len(reading.parts) > 1 else ""
    unused = f" Not read: {listed(list(map(repr, reading.unused_columns)), 12)}." if reading.unused_columns else ""
    by_column = f"If a column tells them apart, give --column node=HEADER and --node.{unused}"
    return f"{lists or 'Keep one row for each time.'} {by_column}"


def _goes_on(tracks: list[Track], day: Day, reach: int, count: int) -> bool:
    """Whether there are values after the first slot that lacks one."""
    lacking, horizon = (day.start + slot * day.slot_seconds for slot in (reach + 1, count))
    until = max(horizon, lacking + _LONGEST_GAP)
    return any(
        np.any(each.table.given(each.name) & (each.spans.end > lacking) & (each.spans.begin < until)) for each in tracks
    )


def _same_clock(day: Day, reach: int, count: int) -> Ints:
    """For each slot from `reach` on, the last one before `reach` at its clock time, or at the next that there is."""
    clock = to_wall(day.starts(count), day.zone) % DAY_SECONDS
    known, from_the_end = np.unique(clock[:reach][::-1], return_index=True)
    same: Ints = reach - 1 - from_the_end[np.searchsorted(known, clock[reach:]) % len(known)]
    return same


def _gap(tracks: list[Track], whole: Bools, day: Day) -> InputError:
    first = tracks[0]
    what, path = first.name.partition(" ")[0], first.table.reading.path
    begin, end = (np.concatenate([getattr(each.spans, edge) for each in tracks]) for edge in ("begin", "end"))
    if first.spans.dated and not ((end > day.start) & (begin < day.end)).any():
        since, until = (date_of(each // DAY_SECONDS) for each in to_wall(np.sort(begin)[[0, -1]], day.zone))
        remedy = "Add that day's rows." if since < day.date < until else f"Choose a --date from {since} to {until}."
        return InputError(f"There is no {what} for {day.date}.", remedy, file=path if len(tracks) == 1 else None)
    slot, group = np.argwhere(~whole.T)[0]
    whose = f" of {first.labels[group]}" if first.labels[group] and first.signs is None else ""
    share = f"{np.sum(~whole[group, : day.slots])} of the day's {day.slots} slots"
    if slot >= day.slots:
        share = f"{np.sum(~whole[group]):,} of the {whole.shape[1]:,} slots from {day.date} on"
    cause = f"There is no {what}{whose} for {share}, first at {_start(day, slot)}."
    for each in tracks:
        spans = each.spans
        moment = day.start + slot * day.slot_seconds if spans.dated else day.clock_minutes(slot + 1)[slot] * 60
        own = each.groups == group if each.signs is None else each.signs[each.groups] > 0
        blank = own & (spans.begin <= moment) & (moment < spans.end) & ~each.table.given(each.name)
        if blank.any():
            remedy = "Fill in the cell, or choose another --date."
            return each.table.error(int(blank.argmax()), each.name, cause, remedy)
    remedy = f"Add the rows, or check --date and --timezone ({day.timezone})."
    return InputError(cause, remedy, file=path if len(tracks) == 1 else None)


def _start(day: Day, slot: int) -> str:
    return day.iso(day.start + slot * day.slot_seconds)
