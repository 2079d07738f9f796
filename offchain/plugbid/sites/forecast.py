"""What a plan assumes of prices that are not yet published, and of the building's load."""

import numpy as np

from plugbid.day import SLOT_SECONDS
from plugbid.units import Ints

DAYS_AVERAGED = 7
DAY_SECONDS = 24 * 3600
SLOTS_IN_24_HOURS = DAY_SECONDS // SLOT_SECONDS


def forecast(known: Ints, slots: Ints) -> Ints:
    """A price or a load in each of the ascending `slots`, which count from the first known one.

    Beyond the known values it is the mean at that time of day over the last seven days, or as many as there are.
    With less than a day to go on it is the mean of them all.
    """
    count = len(known)
    if slots[-1] < count:
        return known[slots]
    if days := min(count // SLOTS_IN_24_HOURS, DAYS_AVERAGED):
        typical = known[count - days * SLOTS_IN_24_HOURS :].reshape(days, -1).sum(axis=0) // days
    else:
        typical = np.array([known.sum() // count])
    return np.where(slots < count, known.take(slots, mode="clip"), typical[(slots - count) % len(typical)])
