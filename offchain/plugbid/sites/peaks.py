"""A site's peak as the grid bills it: by interval, by day and by calendar month."""

import datetime as dt
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from plugbid.day import SLOT_SECONDS, Day, zone_named
from plugbid.sites.model import PeakRule
from plugbid.units import Floats, Ints


@dataclass(frozen=True, eq=False)
class Calendar:
    """Whole calendar months, cut into a peak rule's intervals. Intervals, days and months are numbered from zero."""

    starts: Ints
    """The first slot of each interval. One more entry ends the last."""
    day: Ints
    """By interval."""
    month: Ints
    """By day."""

    @classmethod
    def covering(cls, timezone: str, minutes: int, first: int, last: int) -> "Calendar":
        """The months from that of the moment `first` to that of `last`."""
        moments = (dt.datetime.fromtimestamp(each, zone_named(timezone)) for each in (first, last))
        return _calendar(timezone, minutes, *(each.year * 12 + each.month - 1 for each in moments))

    def interval_of(self, slots: Ints) -> Ints:
        return self.starts.searchsorted(slots, "right") - 1

    def by_interval(self, first_slot: int, by_slot: Ints | Floats) -> Floats:
        """Add up values that begin at `first_slot`. Slots outside them count as zero."""
        places = (self.starts - first_slot).clip(0, len(by_slot))
        inside = np.append(0.0, np.cumsum(by_slot[places[0] : places[-1]]))
        return np.asarray(np.diff(inside[places - places[0]]))

    def day_peaks_w(self, joules: Floats) -> Floats:
        """Each day's highest mean power, from the energy in each interval. Export is no peak."""
        mean_w = joules / (np.diff(self.starts) * SLOT_SECONDS)
        return np.maximum.reduceat(mean_w, self.day.searchsorted(np.arange(len(self.month)))).clip(0)


def billed_w(rule: PeakRule, day_peaks_w: Floats) -> float:
    """The peak that one month is charged for. With peaks of 9, 6, 3 and 2 kW and three days, it is 6 kW."""
    return max(float(np.sort(day_peaks_w)[-rule.days :].mean()), rule.floor_w)


@lru_cache(maxsize=64)
def _calendar(timezone: str, minutes: int, first_month: int, last_month: int) -> Calendar:
    first, end = (dt.date(each // 12, each % 12 + 1, 1) for each in (first_month, last_month + 1))
    days = [Day(first + dt.timedelta(number), timezone) for number in range((end - first).days)]
    starts = [np.arange(day.start, day.end, 60 * minutes) // SLOT_SECONDS for day in days]
    return Calendar(
        starts=np.concatenate([*starts, [days[-1].end // SLOT_SECONDS]]),
        day=np.arange(len(days)).repeat([len(each) for each in starts]),
        month=np.array([day.date.year * 12 + day.date.month - 1 - first_month for day in days]),
    )
