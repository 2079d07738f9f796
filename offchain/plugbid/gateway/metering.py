"""From a charger's energy register to the energy of a stay. A doubt is settled in the driver's favour."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from plugbid.day import SLOT_SECONDS
from plugbid.units import Ints

MAX_REGISTER_WH = 2**53
COARSEST_STEP_WH = 1000
"""Some registers count whole kWh."""

_RATING_MARGIN = 1.25
_ROUNDING_WH = 10
_UNTIMED_WH = 100_000
"""A large battery. Readings that were queued under a clock that was never set all fall into one slot."""


class RegisterReading(NamedTuple):
    at: int
    register_wh: int


def energy_since_first(readings: Sequence[RegisterReading], rating_w: int) -> list[tuple[int, int]]:
    """Each believable reading's time, and the Wh drawn from the first until then. Readings are in order of time.

    A lone value outside its neighbours is a glitch. A register that falls to less than half has been reset, and counts
    again from zero. One that falls by less, or jumps by more than the charger could deliver, adds nothing.
    """

    def could_draw(wh: int, before: RegisterReading, after: RegisterReading) -> bool:
        return 0 <= wh <= _RATING_MARGIN * rating_w * (after.at - before.at) / 3600 + COARSEST_STEP_WH

    if not readings:
        return []
    last, total_wh = readings[0], 0
    energy = [(last.at, 0)]
    for reading, following in zip(readings[1:], [*readings[2:], None], strict=False):
        if following and could_draw(following.register_wh - last.register_wh, last, following):
            is_between = last.register_wh <= reading.register_wh <= following.register_wh + _ROUNDING_WH
            if not is_between:
                continue
        was_reset = 2 * reading.register_wh < last.register_wh
        step_wh = reading.register_wh - (0 if was_reset else last.register_wh)
        if -COARSEST_STEP_WH <= step_wh < 0:
            continue  # rounding: the next step counts from the higher value
        total_wh += step_wh if could_draw(step_wh, last, reading) else 0
        last = reading
        energy.append((reading.at, total_wh))
    return energy


def energy_by_slot(readings: Sequence[RegisterReading], rating_w: int, arrival: int, departure: int) -> Ints:
    """Wh in each slot that a stay touches. Between two readings the power is taken to be even."""
    ends = np.arange(arrival // SLOT_SECONDS + 1, (departure - 1) // SLOT_SECONDS + 2) * SLOT_SECONDS
    times, wh = zip(*(energy_since_first(readings, rating_w) or [(arrival, 0)]), strict=True)
    by_end_wh = np.interp(np.minimum(ends, departure), times, wh).astype(np.int64)
    most_wh = int(_RATING_MARGIN * rating_w * SLOT_SECONDS / 3600) + _UNTIMED_WH
    return np.asarray(np.minimum(np.diff(by_end_wh, prepend=0), most_wh))
