"""What a live operator has seen at a site: the stays that have ended, the building's load and the chargers'."""

from dataclasses import dataclass, field

import numpy as np

from plugbid.sites.forecast import forecast
from plugbid.units import Ints

DAYS_REMEMBERED = 56
"""An older stay says little about today."""


def _empty() -> Ints:
    return np.zeros(0, dtype=np.int64)


@dataclass(frozen=True, eq=False, kw_only=True)
class PastStays:
    """One entry for each stay that has ended, in order of departure."""

    arrival: Ints = field(default_factory=_empty)
    departure: Ints = field(default_factory=_empty)
    energy_wh: Ints = field(default_factory=_empty)
    power_w: Ints = field(default_factory=_empty)
    """The most that the car could draw."""

    def __len__(self) -> int:
        return len(self.arrival)

    def between(self, start: int, end: int) -> "PastStays":
        """Those that ended after `start`, and by `end`."""
        chosen = slice(*self.departure.searchsorted((start, end), "right"))
        return PastStays(**{name: column[chosen] for name, column in vars(self).items()})


@dataclass(frozen=True, eq=False, kw_only=True)
class History:
    """The past of one site. A new site has an empty one."""

    stays: PastStays = field(default_factory=PastStays)
    first_slot: int = 0
    """Of the next two columns."""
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
