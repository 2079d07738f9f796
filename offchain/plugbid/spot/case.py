"""Everything that a run of the spot market depends on, read and checked."""

import datetime as dt
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from plugbid.day import SLOT_SECONDS, Day
from plugbid.sites.keys import SiteKeys
from plugbid.sites.model import Prices, Site
from plugbid.sites.tariff import TariffKeys
from plugbid.spot.model import Stays, Terms, Told
from plugbid.units import Ints, to_micro


@dataclass(frozen=True, eq=False, kw_only=True)
class Case:
    day: Day
    """The first day of arrivals, with the time zone of the run."""
    last_date: dt.date
    """The last day of arrivals."""
    stays: Stays
    """In order of arrival."""
    earlier: Stays
    """The stays at the same sites that arrived before the first day. They are only learnt from."""
    told: Told
    ids: Sequence[str]
    """One for each stay, and no two alike."""
    drivers: Sequence[str]
    """One for each stay. Where the file names no driver, each stay has its own."""
    sites: Sequence[Site]
    site_keys: Mapping[str, SiteKeys]
    """What each site and circuit was made from, which a gateway can be given as it is."""
    building_w: Mapping[str, Ints]
    """For each site that has load beside its chargers, the mean power in each slot of `prices`."""
    prices: Prices
    """From the start of `day` to the end of the last stay, at least."""
    tariff: TariffKeys
    """What `prices` were made with. Its VAT is in each site's peak price too."""
    published_at: dt.time
    """When, by the local clock, the next day's prices become known."""
    terms: Terms
    currency: str
    compared_limits_w: Sequence[int]
    knows_habits: bool
    """Whether the file names drivers over some weeks and states no departures, so that both answers can be given."""
    notes: Sequence[str]
    controller: str | None = None
    """The user's own, as MODULE:FUNCTION."""

    @cached_property
    def stays_by_site(self) -> list[Ints]:
        """For each site, the positions of its stays."""
        order = np.argsort(self.stays.site, kind="stable")
        return np.split(order, np.cumsum(np.bincount(self.stays.site, minlength=len(self.sites)))[:-1])

    @cached_property
    def network_price(self) -> Ints:
        """The network's part of each import price."""
        slots = len(self.prices.import_price)
        return to_micro(self.tariff.network_charges(self.prices.first_slot, slots, self.day.timezone))

    @cached_property
    def month_starts(self) -> Ints:
        """When each local calendar month begins, from that of `day` to the one after the prices end."""
        first, last = self.day.date, self.day.local(self.prices.end_slot * SLOT_SECONDS)
        months = range(first.year * 12 + first.month - 1, last.year * 12 + last.month + 1)
        return np.array([Day(dt.date(month // 12, month % 12 + 1, 1), self.day.timezone).start for month in months])
