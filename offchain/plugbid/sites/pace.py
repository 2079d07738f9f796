"""When a site is planned again, in a study and in the gateway.

A small site is planned again at once whenever something changes. At a large one that would take too long, so changes
are gathered until the next minute or the next slot, and one plan answers them all. `crowd` is the number of vehicles
that the last plan was made for.
"""

import numpy as np

from plugbid.day import SLOT_SECONDS
from plugbid.sites.model import SitePlan, Vehicles
from plugbid.units import Ints

_SMALL_SITE = 40
"""With no more vehicles than this to plan for, every arrival and departure brings a new plan at once."""
_MEDIUM_SITE = 150
"""With more vehicles than this, a plan for each charge that ends would take several times as long, and add little."""
_FIVE_MINUTES = 300


def is_large(crowd: int) -> bool:
    return crowd > _SMALL_SITE


def room_is_freed_at(plan: SitePlan) -> Ints:
    """When a study plans again because a charge has ended within a period in which the site is full.

    The plan kept the charger's minimum power free for the whole period, and others can have it now. A large site is
    planned for that only if a vehicle would leave short, and at most every five minutes.
    """
    crowd = len(plan.shortfall_wh)
    if not 1 < crowd <= _MEDIUM_SITE or (is_large(crowd) and not plan.shortfall_wh.any()):
        return np.zeros(0, dtype=np.int64)
    stops, step = plan.stops(), _FIVE_MINUTES if is_large(crowd) else 1
    return np.asarray(-(-stops[(stops < plan.times[plan.period + 1] - 1) & plan.is_full[plan.period]] // step) * step)


def headroom_is_freed_at(now: int) -> int:
    """The next whole hour, when a study plans again so that the cars present can use headroom that nobody came for.

    The gateway does so in every slot, which saves next to nothing more.
    """
    return (now // 3600 + 1) * 3600


def planned_for_at(newcomers: Vehicles, crowd: int, later_room: float) -> Ints:
    """When each of these vehicles gets its first plan, if it joins `crowd` others.

    At a large site it waits for the next slot to begin, so that one plan serves all who came meanwhile. It waits only
    for the next minute if it has a minimum charge, has less than two slots to spare, or may have, since its need or
    its departure is not known. So do those whose needs, added up, exceed the last plan's `later_room`: the cheaper
    hours are then full, and the site should charge now.
    """
    arrival = newcomers.arrival
    if not is_large(crowd):
        return arrival
    slowest_w = np.minimum(newcomers.max_charge_w, newcomers.taper_w)
    to_spare = newcomers.stated_departure - arrival - newcomers.need // slowest_w
    is_hurried = (newcomers.minimum_wh > 0) | (to_spare < 2 * SLOT_SECONDS) | newcomers.is_silent
    step = np.where(is_hurried | (np.cumsum(newcomers.need) > later_room), 60, SLOT_SECONDS)
    return np.asarray(-(-arrival // step) * step)


def heeded_at(moment: int, crowd: int) -> int:
    """When a live site is planned for other news, such as a driver's wish: at a large site, with the next minute."""
    return -(-moment // 60) * 60 if is_large(crowd) else moment


def noticed_at(moments: Ints, crowd: int) -> Ints:
    """When the room that a vehicle frees at each of these moments is handed on: at a large site, with the next slot."""
    return -(-moments // SLOT_SECONDS) * SLOT_SECONDS if is_large(crowd) else moments
