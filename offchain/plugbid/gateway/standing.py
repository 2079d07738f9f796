"""What holds for a stay until somebody says more: its driver's standing plan, and the keys of its tag and its site."""

import datetime as dt
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self
from zoneinfo import ZoneInfo

from plugbid.gateway.config import SiteConfig, TagConfig
from plugbid.gateway.store import Stay, Store, ToldBy
from plugbid.sites.model import READINESS_NAMES, UNKNOWN
from plugbid.units import WH_PER_KWH

WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")


@dataclass(frozen=True)
class StandingPlan:
    """What a driver wants of every stay. The default says nothing."""

    ready_by: Sequence[str] = ("",) * len(WEEKDAYS)
    """A time such as "07:00" for each day from Monday, or "" for a day without one."""
    energy_wh: int | None = None
    """The most that a stay is to add. With None the car charges until it is full."""
    readiness: str = READINESS_NAMES[0]
    """The safer of this and the site's holds."""
    nonce: int = 0
    """The one that the next signed plan must have."""

    @classmethod
    def of(cls, owner: str, store: Store) -> Self:
        return cls(**store.standing_plan(owner))


@dataclass(frozen=True)
class Usual:
    """All that was said of one tag's stays before any of them began."""

    plan: StandingPlan
    tag: TagConfig
    site: SiteConfig
    zone: ZoneInfo

    def begin(self, stay: Stay) -> None:
        """Give a stay its first beliefs, and whatever has been stated for it."""
        tag, site = self.tag, self.site
        stay.believed_wh = round(WH_PER_KWH * (site.energy_kwh if tag.energy_kwh is None else tag.energy_kwh))
        stay.believed_seconds = round(3600 * (tag.stay_hours or site.stay_hours))
        stay.minimum_wh, stay.max_starts = round(WH_PER_KWH * tag.minimum_kwh), tag.max_starts
        self.apply(stay, stay.arrival)

    def apply(self, stay: Stay, now: int) -> None:
        """Have a stay follow the standing plan from now on. What was said of that very stay prevails."""
        stay.readiness = READINESS_NAMES.index(self.plan.readiness)
        if stay.told_by in (ToldBy.DRIVER, ToldBy.CHARGER):
            return
        stay.wanted_wh = UNKNOWN if self.plan.energy_wh is None else min(self.plan.energy_wh, stay.most_wh)
        planned = [dt.time.fromisoformat(each) if each else None for each in self.plan.ready_by]
        for told_by, times in ((ToldBy.PLAN, planned), (ToldBy.TAG, [self.tag.departure] * len(WEEKDAYS))):
            if (departure := self._next_of(times, now)) != UNKNOWN:
                stay.told_by, stay.stated_departure = told_by, departure
                return
        stay.told_by, stay.stated_departure = ToldBy.NOBODY, UNKNOWN

    def adopt(self, stay: Stay) -> None:
        """Take over a running stay of version 1, which stored a guess as if it had been stated.

        A value that differs from the configuration's guess came from the driver or the charger, and is kept.
        """
        departure, wanted_wh = stay.stated_departure, stay.wanted_wh
        self.begin(stay)
        if stay.wishes or departure not in (stay.stated_departure, stay.arrival + stay.believed_seconds):
            stay.told_by, stay.stated_departure = ToldBy.DRIVER if stay.wishes else ToldBy.CHARGER, departure
        if stay.wishes or wanted_wh != stay.believed_wh:
            stay.told_by, stay.wanted_wh = ToldBy.DRIVER if stay.wishes else ToldBy.CHARGER, wanted_wh

    def _next_of(self, times: Sequence[dt.time | None], after: int) -> int:
        """The first of these times of the week that comes within a day.

        A later one states nothing: who plugs in on Friday evening may well drive before Monday at 07:00.
        """
        local = dt.datetime.fromtimestamp(after, self.zone)
        for date in (local.date(), local.date() + dt.timedelta(days=1)):
            if (time := times[date.weekday()]) is not None:
                moment = dt.datetime.combine(date, time, self.zone)
                if after < moment.timestamp() and moment <= local + dt.timedelta(days=1):
                    return int(moment.timestamp())
        return UNKNOWN
