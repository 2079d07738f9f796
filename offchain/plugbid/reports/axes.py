"""Where a chart's ticks go. Positions are percentages of the plot, so that it can take any width."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from plugbid.day import Day
from plugbid.units import Floats, Ints

PHONE_CHARACTERS = 40
"""How many characters of tick labels fit across a phone. A wide screen shows twice as many ticks."""

_SLANTED_ROOM = 18
_SLANTED_CHARACTERS = 14
_CLOCK = re.compile(r"(\d\d):(\d\d)")
_DATE_AND_CLOCK = re.compile(r"(.+) \d\d:\d\d")


@dataclass(frozen=True)
class Tick:
    at: float
    label: str
    minor: bool = False
    """Left out on a narrow screen."""
    slanted: bool = False


@dataclass(frozen=True)
class Scale:
    """A range of numbers that starts and ends on a round one."""

    low: float
    high: float
    step: float

    @classmethod
    def covering(cls, values: ArrayLike, *, zero: bool) -> "Scale":
        """A scale around the finite values. Without `zero`, it takes in zero only if they come near it."""
        numbers = np.asarray(values, dtype=np.float64)
        numbers = numbers[np.isfinite(numbers)]
        low, high = (float(numbers.min()), float(numbers.max())) if numbers.size else (0.0, 0.0)
        if zero or 0 < low < high / 3 or math.isclose(low, high, rel_tol=1e-6):
            low, high = min(low, 0.0), max(high, 0.0)
        if high - low < 1e-9:
            low, high = 0.0, 1.0
        power = 10.0 ** math.floor(math.log10((high - low) / 6.5))
        step = next(power * factor for factor in (1, 2, 5, 10) if power * factor * 6.5 >= high - low)
        return cls(math.floor(low / step + 1e-6) * step, math.ceil(high / step - 1e-6) * step, step)

    def percent(self, values: ArrayLike) -> Floats:
        """How far along the axis each value lies, from 0 to 100."""
        return (np.asarray(values, dtype=np.float64) - self.low) / (self.high - self.low) * 100

    def values(self) -> Floats:
        """Where the ticks go, in the data's own unit."""
        return np.arange(round(self.low / self.step), round(self.high / self.step) + 1, dtype=np.float64) * self.step

    def ticks(self) -> list[Tick]:
        largest = max(-self.low, self.high)
        sizes = ((1e12, "T"), (1e9, "G"), (1e6, "M"), (1e3, "k")) if largest >= 10_000 else ()
        size, suffix = next((each for each in sizes if largest >= each[0]), (1, ""))
        decimals = max(0, -math.floor(math.log10(self.step / size) + 1e-6))
        return [
            Tick(float(self.percent(value)), f"{value / size:,.{decimals}f}{suffix}" if value else "0")
            for value in self.values()
        ]


def busy_hours(day: Day, busy: Ints, slots: int) -> slice:
    """Of `slots` slots, the whole hours from just before the first `busy` one to just after the last, or else all."""
    if not len(busy):
        return slice(slots)
    hour = math.ceil(1 / day.slot_hours)
    return slice(max(int(busy.min()) - 1, 0) // hour * hour, min((int(busy.max()) + 1) // hour * hour + hour, slots))


def is_clock(labels: Sequence[str]) -> bool:
    return all(_CLOCK.fullmatch(label) for label in labels)


def is_dated_clock(labels: Sequence[str]) -> bool:
    """Whether all are such as `9 Dec 18:15`."""
    return all(_DATE_AND_CLOCK.fullmatch(label) for label in labels)


def minutes_of(clock: str) -> int:
    return int(clock[:2]) * 60 + int(clock[3:])


def _all_fit(labels: Sequence[str]) -> bool:
    return len(labels) * (max(map(len, labels), default=0) + 1) <= PHONE_CHARACTERS


def are_crowded_names(labels: Sequence[str]) -> bool:
    """Unlike numbers and times, names cannot be told from their neighbours, so a chart should show every one."""
    return not _all_fit(labels) and any(label[:1].isalpha() for label in labels)


def label_ticks(labels: Sequence[str], positions: Floats) -> list[Tick]:
    """As many of the labels as fit, evenly spaced. Clock times keep to round hours, and dated ones to days."""
    if _all_fit(labels):
        return [Tick(float(at), label) for at, label in zip(positions, labels, strict=True)]
    if len(days := _day_starts(labels)) > 2:
        return label_ticks(list(days), positions[list(days.values())])
    if are_crowded_names(labels):
        major, minor = _every_nth(len(labels), _SLANTED_ROOM)
        return [Tick(float(positions[index]), _cut(labels[index]), index not in major, slanted=True) for index in minor]
    room = max(2, PHONE_CHARACTERS // (max(map(len, labels)) + 2))
    major, minor = _round_hours(labels, room) or _every_nth(len(labels), room)
    return [Tick(float(positions[index]), labels[index], index not in major) for index in sorted({*major, *minor})]


def _day_starts(labels: Sequence[str]) -> dict[str, int]:
    """Where each date begins, among labels such as `9 Dec 18:15`. Empty if they are not all such, or a date recurs."""
    dates = [found[1] for label in labels if (found := _DATE_AND_CLOCK.fullmatch(label))]
    starts = [at for at, date in enumerate(dates) if not at or date != dates[at - 1]]
    by_date = {dates[at]: at for at in starts}
    return by_date if len(dates) == len(labels) and len(by_date) == len(starts) else {}


def _cut(name: str) -> str:
    """Names tend to differ at the end."""
    return name if len(name) <= _SLANTED_CHARACTERS else f"…{name[1 - _SLANTED_CHARACTERS :]}"


def _round_hours(labels: Sequence[str], room: int) -> tuple[Sequence[int], Sequence[int]] | None:
    if not is_clock(labels):
        return None
    minutes = list(map(minutes_of, labels))

    def every(span: int) -> list[int]:
        """An hour that the clock repeats is marked once."""
        found = [index for index, minute in enumerate(minutes) if minute % span == 0]
        return [
            index
            for before, index in zip([None, *found], found, strict=False)
            if before is None or span == 1440 or minutes[before] != minutes[index]
        ]

    for span in (30, 60, 120, 240, 360, 720, 1440):
        if 2 <= len(major := every(span)) <= room + 1:
            return major, every(span // 2)
    return None


def _every_nth(count: int, room: int) -> tuple[Sequence[int], Sequence[int]]:
    stride = math.ceil(count / (2 * room))
    return range(0, count, 2 * stride), range(0, count, stride)
