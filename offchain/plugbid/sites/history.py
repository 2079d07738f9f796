"""What a live operator has seen at a site: the stays that have ended, the building's load and the chargers'."""

import datetime as dt
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from plugbid.day import zone_named
from plugbid.sites.forecast import DAY_SECONDS, forecast
from plugbid.sites.model import UNKNOWN
from plugbid.units import Bools, Ints

DAYS_REMEMBERED = 112
"""An older stay says little about today."""


def _empty() -> Ints:
    return np.zeros(0, dtype=np.int64)


@dataclass(frozen=True, eq=False, kw_only=True)
class PastStays:
    """One entry for each stay that has ended, in order of departure."""

    driver: Ints
    arrival: Ints
    departure: Ints
    stated_departure: Ints
    """UNKNOWN where the driver said nothing."""
    energy_wh: Ints
    was_full: Bools
    """Whether the car had all that it wanted. If not, it wanted more than `energy_wh`."""
    power_w: Ints
    """The most that the car drew, when it was allowed as much as it would take."""
    slow_seconds: Ints
    """How much longer the charge took because the car tapered."""

    @classmethod
    def of(cls, **given: ArrayLike) -> "PastStays":
        """From columns in any order of stays. By default no driver is known or has said anything, and cars got full."""
        columns = {"driver": UNKNOWN, "stated_departure": UNKNOWN, "was_full": True, "slow_seconds": 0, **given}
        order = np.argsort(given["departure"], kind="stable")
        kinds: dict[str, Any] = dict.fromkeys(columns, np.int64) | {"was_full": np.bool_}
        return cls(**{name: np.full(len(order), column, kinds[name])[order] for name, column in columns.items()})

    def __len__(self) -> int:
        return len(self.arrival)

    def between(self, start: int, end: int) -> "PastStays":
        """Those that ended after `start`, and by `end`."""
        return self.take(slice(*self.departure.searchsorted((start, end), "right")))

    def take(self, chosen: Ints | slice) -> "PastStays":
        return PastStays(**{name: column[chosen] for name, column in vars(self).items()})


NO_STAYS = PastStays.of(arrival=[], departure=[], energy_wh=[], power_w=[])


@dataclass(frozen=True, eq=False, kw_only=True)
class History:
    """The past of one site. A new site has an empty one."""

    stays: PastStays = NO_STAYS
    first_slot: int = 0
    """The slot with which `building_w` and `chargers_joules` begin."""
    building_w: Ints = field(default_factory=_empty)
    """The load beside the chargers, which is negative where panels give more. It is empty if there is no building.

    It ends with the present reading, and later slots are forecast. A study that is told everything lets it run on.
    """
    chargers_joules: Ints = field(default_factory=_empty)
    """What the chargers have drawn together in each slot, up to now."""
    peak_w: int = 0
    """A peak that this month is known to have had before `first_slot`."""
    unsteered_w: Ints | None = None
    """What chargers that cannot be steered may draw, by slot from the current one and by limit (see wiring.py).

    The last slot's values hold from there on.
    """

    def building_in(self, slots: Ints) -> Ints:
        """The building's load in each of these ascending slots, as it is known or else as it is forecast."""
        return forecast(self.building_w, slots - self.first_slot) if len(self.building_w) else np.zeros_like(slots)


def clock_ahead(timezone: str, moments: Ints | int, now: int) -> Ints:
    """The seconds by which the local clock was ahead of UTC on the day of each moment, up to now."""
    today = now // DAY_SECONDS
    return np.asarray(_utc_offsets(timezone, today).take(today - moments // DAY_SECONDS, mode="clip"))


@lru_cache(maxsize=256)
def _utc_offsets(timezone: str, today: int) -> Ints:
    """Today's, and that of each day before."""
    noons = (
        dt.datetime.fromtimestamp((today - ago + 0.5) * DAY_SECONDS, dt.UTC) for ago in range(DAYS_REMEMBERED + 15)
    )
    return np.array(
        [(noon.astimezone(zone_named(timezone)).utcoffset() or dt.timedelta()).total_seconds() for noon in noons],
        np.int64,
    )
