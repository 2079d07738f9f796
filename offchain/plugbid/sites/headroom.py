"""The room that a plan keeps free for vehicles that have not yet come."""

import numpy as np

from plugbid.day import SLOT_SECONDS
from plugbid.sites.forecast import DAY_SECONDS, DAYS_AVERAGED, SLOTS_IN_24_HOURS
from plugbid.sites.history import PastStays
from plugbid.sites.model import JOULES_PER_WH
from plugbid.units import Floats


def expected_arrivals_w(past: PastStays, now: int) -> Floats:
    """What vehicles yet to come would draw if they charged on arrival, in each slot of the 24 hours from now.

    It is the mean of the last seven days, or of as many whole days as have passed since the first stay.
    """
    days = min((now - int(past.arrival.min(initial=now))) // DAY_SECONDS, DAYS_AVERAGED)
    if not days:
        return np.zeros(1)
    recent = past.arrival >= now - days * DAY_SECONDS
    power_w = past.power_w[recent]
    comes = now % SLOT_SECONDS + (past.arrival[recent] - now) % DAY_SECONDS
    done = comes + past.energy_wh[recent] * JOULES_PER_WH // power_w
    begun, ended = (
        np.bincount(-(-moments // SLOT_SECONDS), power_w, SLOTS_IN_24_HOURS)[:SLOTS_IN_24_HOURS]
        for moments in (comes, done)
    )
    return np.cumsum(begun - ended) / days
