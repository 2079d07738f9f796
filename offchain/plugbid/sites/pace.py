"""When a site is planned again, in a study and in the gateway."""

import numpy as np

from plugbid.day import SLOT_SECONDS
from plugbid.sites.model import SitePlan, Vehicles
from plugbid.units import Ints

_SMALL_SITE = 40
"""With no more vehicles than this to plan for, every arrival and departure brings a new plan at once."""


def is_large(crowd: int) -> bool:
    return crowd > _SMALL_SITE


def room_is_freed_at(plan: SitePlan) -> Ints:
    """The moments at which a charge ends within a period, while the others are short of room."""
    if (crowd := len(plan.shortfall_wh)) < 2 or is_large(crowd):
        return np.zeros(0, dtype=np.int64)
    stops = plan.stops()
    return np.asarray(stops[(stops < plan.times[plan.period + 1] - 1) & plan.is_full[plan.period]])


def headroom_is_freed_at(now: int) -> int:
    """The next whole hour, when a study plans again so that the cars present can use headroom that nobody came for.

    The gateway does so in every slot, which saves next to nothing more.
    """
    return (now // 3600 + 1) * 3600


def planned_for_at(newcomers: Vehicles, crowd: int, later_room: float) -> Ints:
    """When each of these vehicles gets its first plan, if it joins `crowd` others.

    At a large site it waits for the next slot to begin, so that one plan serves all who came meanwhile. One that has
    a minimum charge, or less than two slots to spare, waits only for the next minute. So do those who no longer fit
    in the last plan's `later_room`, since the site should then charge now.
    """
    arrival = newcomers.arrival
    if not is_large(crowd):
        return arrival
    slowest_w = np.minimum(newcomers.max_charge_w, newcomers.taper_w)
    to_spare = newcomers.stated_departure - arrival - newcomers.need // slowest_w
    is_hurried = (newcomers.minimum_wh > 0) | (to_spare < 2 * SLOT_SECONDS) | (np.cumsum(newcomers.need) > later_room)
    step = np.where(is_hurried, 60, SLOT_SECONDS)
    return np.asarray(-(-arrival // step) * step)


def heeded_at(moment: int, crowd: int) -> int:
    """When a live site is planned for other news, such as a driver's wish: at a large site, with the next minute."""
    return -(-moment // 60) * 60 if is_large(crowd) else moment


def noticed_at(moments: Ints, crowd: int) -> Ints:
    """When the room that a vehicle frees at each of these moments is handed on: at a large site, with the next slot."""
    return -(-moments // SLOT_SECONDS) * SLOT_SECONDS if is_large(crowd) else moments
