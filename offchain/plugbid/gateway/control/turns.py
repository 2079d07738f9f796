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


def flat_powers(visits: Mapping[Connector, Visit], now: int, room: Ints) -> dict[Connector, int]:
    """The present power of each of these hungry cars, which is taken from every slot of `room`.

    Cars that all want to charge at once, and cannot share, take turns: the one that has had the least goes first.
    """
    slot = now // SLOT_SECONDS
    planned_w = {each: sum(visit.plan_w[slot - visit.planned_from :][:1]) for each, visit in visits.items()}
    rivals = [each for each, visit in visits.items() if each.settings.profiles == "none" and is_at_once(visit)]
    left_w = sum(planned_w[each] for each in rivals)
    for connector in sorted(rivals, key=lambda each: _seconds_had(each, visits[each], now)):
        planned_w[connector] = connector.followable(left_w)
        left_w -= planned_w[connector]
    return {connector: take_for_good(connector, power_w, room) for connector, power_w in planned_w.items()}


def take_for_good(connector: Connector, wanted_w: int, room: Ints) -> int:
    power_w = connector.followable(min(wanted_w, *watts_within(room, connector.shares)))
    room -= np.outer([power_w], connector.shares)
    return power_w


def _seconds_had(connector: Connector, visit: Visit, now: int) -> float:
    """A running car counts as having had a slot less, so that a turn is not over as soon as it has begun."""
    return visit.draw.energy_wh(now) * 3600 / connector.max_w - SLOT_SECONDS * visit.is_running
