"""Why a stay left short, worked out afterwards from the room that there was. A study and a live garage share this."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from plugbid.day import SLOT_SECONDS
from plugbid.sites.model import JOULES_PER_WH, Site
from plugbid.sites.wiring import limits_of
from plugbid.units import WH_PER_KWH, Floats, Ints

WH_IN_A_SLOT = SLOT_SECONDS / JOULES_PER_WH
"""At one watt."""
LESS_THAN_PLANNED = "Drew less than planned"
NEARLY_FULL = "A nearly full battery charges slowly"
WAITING = "Left while the plan was waiting"


def slots_to_judge(arrival: int, departure: int, stated: int) -> Ints:
    """Those of the stay, and those until its stated departure."""
    return np.arange(arrival // SLOT_SECONDS, -(-max(departure, stated) // SLOT_SECONDS))


@dataclass(frozen=True, eq=False)
class ShortStay:
    """A stay and its site, in the `slots_to_judge`. Tables are by slot and by the site's limit."""

    site: Site
    arrival: int
    departure: int
    stated: int
    least_w: int
    most_w: int
    share: Floats
    """By limit, the part of the vehicle's power that counts toward it."""
    drew_wh: Ints
    """By slot, until it left."""
    room_w: Floats
    """What the building left for the chargers."""
    drawn_w: Floats
    """What all chargers drew, this one included."""
    slack_wh: float = 2
    """A slot with no more room left than this was full."""

    def cause(self, shortfall_wh: float) -> str | None:
        """What explains at least half of the shortfall. None if that is room which the vehicle did not use.

        Leaving early is the cause only if the time that was lost would have made up that much, in the room there was.
        """
        half_wh, unused_wh = shortfall_wh / 2, self.unused_wh
        alone_wh = self._possible_wh(self._alone_w, self.departure, self.stated)
        later_wh = self._possible_wh(self._beside_w, self.departure, self.stated)
        if min(alone_wh.sum(), later_wh.sum() + unused_wh.sum()) >= half_wh:
            return f"Left {_duration(self.stated - self.departure)} early"
        at_rating_wh = self._possible_wh(np.full_like(self._alone_w, np.inf), self.arrival, self.departure)
        held_back = np.flatnonzero((unused_wh <= self.slack_wh) & (self._own_wh < at_rating_wh - self.slack_wh))
        if unused_wh[held_back[-1] if len(held_back) else 0 :].sum() >= half_wh:
            return None
        if not len(held_back):
            return "Too short a stay for its charger"
        tightest = int(np.bincount(self._beside_w[held_back].argmin(axis=1)).argmax())
        limit = limits_of(self.site)[np.flatnonzero(self.share)[tightest]]
        amount = (
            f"{limit.watts / WH_PER_KWH:g} kW" if limit.phase is None else f"{limit.watts / self.site.voltage:.4g} A"
        )
        is_unusable = bool(self._alone_w[:, tightest].max() < self.least_w)
        return f"The limit of {amount} at {limit.name}" + ", under the charger's minimum" * is_unusable

    @cached_property
    def slots(self) -> Ints:
        return slots_to_judge(self.arrival, self.departure, self.stated)

    @cached_property
    def unused_wh(self) -> Floats:
        """By slot, how much more it could have had beside the others."""
        return np.asarray((self._possible_wh(self._beside_w, self.arrival, self.departure) - self._own_wh).clip(0))

    def seconds_within(self, start: int, end: int) -> Ints:
        """By slot, how much of it lies between two moments."""
        begins = self.slots * SLOT_SECONDS
        return np.asarray((np.minimum(begins + SLOT_SECONDS, end) - np.maximum(begins, start)).clip(0))

    @cached_property
    def _own_wh(self) -> Ints:
        return np.pad(self.drew_wh.clip(0), (0, len(self.slots) - len(self.drew_wh)))

    @cached_property
    def _alone_w(self) -> Floats:
        """Under each limit that it loads, the power that the vehicle could have had with no other there."""
        return np.asarray(self.room_w[:, self.share > 0] / self.share[self.share > 0])

    @cached_property
    def _beside_w(self) -> Floats:
        all_w = self.drawn_w[:, self.share > 0] / self.share[self.share > 0]
        return np.asarray(self._alone_w - all_w + self._own_wh[:, np.newaxis] / WH_IN_A_SLOT)

    def _possible_wh(self, by_limit_w: Floats, start: int, end: int) -> Floats:
        power_w = np.minimum(by_limit_w.min(axis=1), self.most_w)
        return np.asarray(power_w * (power_w >= self.least_w) * self.seconds_within(start, end) / JOULES_PER_WH)


def _duration(seconds: int) -> str:
    hours, minutes = divmod(max(round(seconds / 60), 1), 60)
    return " ".join([f"{hours} h"] * bool(hours) + [f"{minutes} min"] * bool(minutes))
