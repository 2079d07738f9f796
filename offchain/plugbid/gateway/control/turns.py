"""Chargers that hold one power until they are told another, and those that can only be stopped and started.

They are planned like any other: the second kind as a charger whose least power is its rating. But the fuse must count
such a power in every future slot, so the others' later slots and safe shares give way to it.
"""

from collections.abc import Mapping

import numpy as np

from plugbid.day import SLOT_SECONDS
from plugbid.gateway.control.connector import Connector, Visit
from plugbid.gateway.control.fuse import watts_within
from plugbid.gateway.control.planning import is_at_once
from plugbid.units import Ints


def take_turns(hungry: Mapping[Connector, Visit], now: int) -> None:
    """Where one of the cars that want to charge at once cannot share, their present power goes to those that have had
    the least. The controller would leave it with whoever has it."""
    rivals = {each: visit for each, visit in hungry.items() if is_at_once(visit)}
    if not any(each.settings.profiles == "none" for each in rivals):
        return
    planned_w = {each: present_w(visit, now) for each, visit in rivals.items()}
    # A full limit in amperes is rounded down, and would fall just short of a switched charger's equal rating.
    left_w = sum(each.charger.rating_w if watts == each.max_w else watts for each, watts in planned_w.items())
    for connector, visit in sorted(rivals.items(), key=lambda each: _seconds_had(each[0], each[1], now)):
        power_w = connector.followable(min(left_w, max(visit.draw.cap_w or left_w, connector.min_w)))
        later_w = visit.plan_w[now // SLOT_SECONDS - visit.planned_from + 1 :]
        visit.plan_w, visit.planned_from, left_w = [power_w, *later_w], now // SLOT_SECONDS, left_w - power_w


def present_w(visit: Visit, now: int) -> int:
    return sum(visit.plan_w[now // SLOT_SECONDS - visit.planned_from :][:1])


def take_for_good(connector: Connector, wanted_w: int, room: Ints) -> int:
    """As much of `wanted_w` as fits in every slot of `room`, from which it is taken."""
    power_w = connector.followable(min(wanted_w, *watts_within(room, connector.shares)))
    room -= np.outer([power_w], connector.shares)
    return power_w


def _seconds_had(connector: Connector, visit: Visit, now: int) -> float:
    """A running car counts as having had a slot less, so that a turn is not over as soon as it has begun."""
    return visit.draw.energy_wh(now) * 3600 / connector.max_w - SLOT_SECONDS * visit.is_running
