"""A market day: a calendar date in a time zone, cut into slots."""

import datetime as dt
from dataclasses import dataclass
from functools import cached_property
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError, available_timezones

import numpy as np

from plugbid.errors import InputError
from plugbid.units import Ints
from plugbid.wording import did_you_mean

SLOT_SECONDS = 900


def zone_named(name: str) -> ZoneInfo:
    """The IANA time zone of that name, or an error that suggests the nearest."""
    try:
        return ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        remedy = did_you_mean(name, available_timezones()) or "Give an IANA name such as Europe/Oslo."
        raise InputError(f"{name!r} is not a time zone.", remedy) from None


@dataclass(frozen=True)
class Day:
    """Slot 0 starts at local midnight, and slot numbers count on past the next midnight.

    A day has 92, 96 or 100 quarter-hours, so take the count from `slots`.
    """

    date: dt.date
    timezone: str = "UTC"
    slot_seconds: int = SLOT_SECONDS

    @cached_property
    def zone(self) -> ZoneInfo:
        return zone_named(self.timezone)

    @cached_property
    def start(self) -> int:
        """Local midnight in Unix seconds."""
        return self._midnight(self.date)

    @cached_property
    def end(self) -> int:
        return self._midnight(self.date + dt.timedelta(days=1))

    @property
    def slots(self) -> int:
        return (self.end - self.start) // self.slot_seconds

    @property
    def slot_hours(self) -> float:
        return self.slot_seconds / 3600

    def starts(self, count: int | None = None) -> Ints:
        """When each of the first `count` slots starts, in Unix seconds. By default, the day's own slots."""
        return self.start + self.slot_seconds * np.arange(self.slots if count is None else count, dtype=np.int64)

    def local(self, moment: int) -> dt.datetime:
        return dt.datetime.fromtimestamp(int(moment), self.zone)

    def iso(self, moment: int) -> str:
        """A moment in Unix seconds as local ISO 8601 with its offset."""
        return self.local(moment).isoformat()

    def labels(self, count: int | None = None) -> list[str]:
        """The `start` column of a table by slot."""
        return [self.iso(start) for start in self.starts(count)]

    def clock_minutes(self, count: int | None = None) -> Ints:
        """What the local clock shows as each slot starts, in minutes after 00:00."""
        clocks = (self.local(start) for start in self.starts(count))
        return np.array([clock.hour * 60 + clock.minute for clock in clocks], dtype=np.int64)

    def typical_slots(self, count: int) -> Ints:
        """For each of `count` slots, the slot of this day at the same clock time.

        The day's own slots map to themselves. Where the clock time comes twice, a later slot takes the first;
        where it does not come at all, the next that does.
        """
        clock = self.clock_minutes(max(count, self.slots))
        ahead = (clock[None, : self.slots] - clock[:, None]) % (24 * 60)
        typical: Ints = ahead.argmin(axis=1)
        typical[: self.slots] = np.arange(self.slots)
        return typical[:count]

    def _midnight(self, date: dt.date) -> int:
        return int(dt.datetime.combine(date, dt.time(), self.zone).timestamp())
