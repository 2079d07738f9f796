"""The table of tariffs: prices from clock times, which serve any day, or from dates and times."""

import re
from collections import defaultdict
from dataclasses import replace
from pathlib import Path

import numpy as np

from plugbid.community.model import MOST_PRICE
from plugbid.community.scenario.members import tariff_by_slot
from plugbid.day import Day
from plugbid.errors import InputError
from plugbid.inputs.hints import Hints
from plugbid.inputs.hours import DAY_MINUTES
from plugbid.inputs.table import Field, Table, read_table
from plugbid.inputs.times.stamps import DAY_SECONDS
from plugbid.units import Floats, Ints, to_micro

_NAME = Field("tariff", "text", aliases=("name",))
_PRICE = Field("price", unit="/kWh", minimum=-MOST_PRICE, maximum=MOST_PRICE)
_FROM = Field("from", "clock", aliases=("start", "time"))
_DATE = re.compile(r"(?!1899|190[04])\b\d{1,4}([/.-])\w{1,3}\1\d{2,4}")
"""Matches a date, except those of 1899, 1900 and 1904, which spreadsheets put before a bare clock time."""
_FIRST_DATE = 366 * DAY_SECONDS


class Tariffs:
    """A file of named tariffs, in which each price holds until that tariff's next row.

    Only the tariffs that members use must cover the day.
    """

    def __init__(self, path: Path, day: Day, hints: Hints) -> None:
        self._table, self._day = _read(path, hints, day.timezone), day
        self.reading = self._table.reading
        self._rows: dict[str, list[int]] = defaultdict(list)
        for row, name in enumerate(self._table.text("tariff")):
            self._rows[name].append(row)
        self.names = list(self._rows)

    def is_dated(self, name: str) -> bool:
        return "from" in self._table.moments and bool(self._table.moments["from"].dated[self._rows[name]].any())

    def by_slot(self, name: str) -> Ints:
        """A slot that spans several prices takes their mean by time."""
        return self._by_date(name) if self.is_dated(name) else self._by_clock(name)

    def _by_clock(self, name: str) -> Ints:
        table, periods = self._table, dict[int, float]()
        minutes = table.moments["from"].wall // 60 if "from" in table.moments else table.clock_minutes("from")
        prices = table.numbers("price")
        for row in self._rows[name]:
            if (minute := int(minutes[row]) % DAY_MINUTES) in periods:
                raise table.error(row, "from", f"{name} has two prices from this time.", "Remove one.")
            periods[minute] = float(prices[row])
        return tariff_by_slot(periods, self._day)

    def _by_date(self, name: str) -> Ints:
        day, (starts, prices) = self._day, self._timeline(name)
        # Rows that come more than once a day are a series, which has to be given for each day anew.
        step = int(np.median(np.diff(starts))) if len(starts) > 1 else DAY_SECONDS
        today = starts[(starts >= day.start) & (starts < day.end)]
        if starts[0] > day.start or (step < DAY_SECONDS - 3600 and not today.size):
            raise InputError(
                f"{name} has no price for {day.iso(day.start)}. Its rows run from {day.iso(starts[0])} to "
                f"{day.iso(starts[-1])}.",
                f"Add the day's rows, or check --date and --timezone ({day.timezone}).",
                file=self.reading.path,
            )
        held = np.diff([day.start, *today, day.end])
        if step <= 3600 and held.max() > step:
            since = day.iso([day.start, *today][held.argmax()])
            self.reading.warnings.append(
                f"{name} has a row every {step // 60} minutes, but the same price was kept for "
                f"{held.max() / 3600:g} hours from {since}, where it has none."
            )
        minutes = day.starts()[:, None] + np.arange(0, day.slot_seconds, 60)
        return to_micro(prices[np.searchsorted(starts, minutes, side="right") - 1].mean(axis=1))

    def _timeline(self, name: str) -> tuple[Ints, Floats]:
        """When each price begins, in order. Of a local time that comes twice, the second row is the later one."""
        table, moments, prices = self._table, self._table.moments["from"], self._table.numbers("price")
        price_from: dict[int, float] = {}
        # A time that the clocks skip comes last, and so gives way to a row for the same moment.
        for row in sorted(self._rows[name], key=lambda row: bool(moments.shift[row] < 0)):
            if not moments.dated[row]:
                raise table.error(row, "from", f"This row of {name} has no date, and others have one.", "Add it.")
            start, shift = int(moments.seconds[row]), int(moments.shift[row])
            start += shift if shift > 0 and start in price_from else 0
            if price_from.setdefault(start, prices[row]) != prices[row] and shift >= 0:
                raise table.error(row, "from", f"{name} has two prices from this time.", "Remove one.")
        starts = sorted(price_from)
        return np.array(starts, dtype=np.int64), np.array([price_from[start] for start in starts])


def _read(path: Path, hints: Hints, timezone: str) -> Table:
    """Read the `from` column as dates and times if it has any date, and otherwise as times of day.

    The two are read apart because a time of day has more spellings, such as a bare 7 for 07:00.
    """

    def read(start: Field) -> Table:
        return read_table(path, (_NAME, start, _PRICE), hints, strict=True, timezone=timezone)

    try:
        table = read(replace(_FROM, kind="time", undated=True))
        if len(table) and (table.moments["from"].seconds > _FIRST_DATE).any():
            return table
    except InputError:
        if any(map(_DATE.match, read(replace(_FROM, kind="text")).text("from"))):
            raise
    return read(_FROM)
