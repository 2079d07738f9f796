"""The room that a plan keeps free for vehicles that have not yet come.

Each of the last weeks' days is an example of who may still come. Its cars are charged late in their stays, which is all
that they need, and which leaves the cheap hours to the cars that are here. The plan keeps free, slot by slot, what
sufficed on most of those days.
"""

import numpy as np
from numba import njit

from plugbid.day import SLOT_SECONDS
from plugbid.sites.forecast import DAY_SECONDS, SLOTS_IN_24_HOURS
from plugbid.sites.history import PastStays, clock_ahead
from plugbid.sites.model import JOULES_PER_WH
from plugbid.units import Floats, Ints

DAYS_COMPARED = 28
_SHARE_OF_DAYS = 0.85
_SLACK_USED = 0.3
"""A charge is spread over this much of the time that its stay has to spare, since no stay repeats exactly."""
_MOST_SLACK_SECONDS = 16 * 3600
_SLOTS = 2 * SLOTS_IN_24_HOURS


def headroom_w(past: PastStays, now: int, limit_w: int, timezone: str) -> Floats:
    """By slot from the current one, for two days. A site's first day has no example, and keeps no room free."""
    days = min((now - int(past.arrival.min(initial=now))) // DAY_SECONDS, DAYS_COMPARED)
    if not days:
        return np.zeros(1)
    # Drivers come by the local clock, which may have changed since.
    shift = clock_ahead(timezone, past.arrival, now) - clock_ahead(timezone, now, now)
    needed_w = _needed_w(past.arrival + shift, past.departure + shift, past.energy_wh, past.power_w, now, days, limit_w)
    needed_w.sort(axis=0)
    return np.asarray(needed_w[round(_SHARE_OF_DAYS * (days - 1))])


@njit(cache=True)
def _needed_w(
    arrival: Ints, departure: Ints, energy_wh: Ints, power_w: Ints, now: int, days: int, limit_w: int
) -> Floats:
    """By past day and slot, what the cars that came in the 24 hours from this time of day had to draw."""
    needed_w = np.zeros((days, _SLOTS))
    for stay in range(len(arrival)):
        day, comes = divmod(arrival[stay] - now + days * DAY_SECONDS, DAY_SECONDS)
        if day < 0 or day >= days or not energy_wh[stay]:
            continue
        joules = energy_wh[stay] * JOULES_PER_WH
        charging = joules / max(power_w[stay], 1)
        slack = min(max(departure[stay] - arrival[stay] - charging, 0), _MOST_SLACK_SECONDS)
        end = (now % SLOT_SECONDS + comes + charging + slack) / SLOT_SECONDS
        start = end - (charging + _SLACK_USED * slack) / SLOT_SECONDS
        for slot in range(int(start), min(int(end) + 1, _SLOTS)):
            needed_w[day, slot] += joules / SLOT_SECONDS * (min(slot + 1, end) - max(slot, start)) / (end - start)
    for day in range(days):  # what does not fit under the limit has to be charged earlier
        for slot in range(_SLOTS - 1, 0, -1):
            excess_w = max(needed_w[day, slot] - limit_w, 0)
            needed_w[day, slot] -= excess_w
            needed_w[day, slot - 1] += excess_w
    return needed_w
