"""What each connector should hold: the plan until the horizon, and its safe share from then on.

The gateway keeps moving the horizon on. If it goes away, the horizon arrives, and every connector falls to its share.
Until then a default allows nothing, so idle connectors take no room from the plan. The targets always fit the fuse
together, also where the plan is older than the building's last reading.
"""

from collections.abc import Sequence

import numpy as np

from plugbid.gateway.control.connector import Connector, Purpose, Visit
from plugbid.gateway.control.fuse import Limits, watts_within
from plugbid.gateway.control.planning import Outlook, is_hungry, lacks_wh
from plugbid.gateway.control.turns import present_w, take_for_good, take_turns
from plugbid.units import Ints


def set_targets(connectors: Sequence[Connector], outlook: Outlook, capacity: Ints, taken: Ints) -> None:
    """Give the steerable connectors their targets.

    `capacity` is the fuse's, and `taken` the part of it that the other connectors hold.
    """
    steerable, slots = [each for each in connectors if each.is_steerable], outlook.horizon - outlook.slot
    hungry = {each: each.visit for each in steerable if each.visit and is_hungry(each.visit, outlook.now)}
    room = np.maximum(capacity - taken, 0)
    take_turns(hungry, outlook.now)
    flat = {each: hungry.pop(each) for each in [*hungry] if each.settings.is_flat}
    flat_w = {each: take_for_good(each, present_w(visit, outlook.now), room) for each, visit in flat.items()}
    watts = _planned(hungry, outlook.slot, room[:slots])
    for each in steerable:
        if each.visit and each.visit.draw.is_full and lacks_wh(each.visit, outlook.now):
            # A car that takes nothing is offered the minimum where there is room, so that it is noticed when it wakes.
            if each.settings.is_flat:
                flat_w[each] = take_for_good(each, each.min_w, room)
            else:
                watts[each] = _take(each, [each.min_w] * slots, room[:slots])
    for each in steerable:
        if each.settings.is_flat:
            each.targets = {Purpose.DEFAULT: Limits(outlook.slot, (0,))}
            each.targets |= {Purpose.STAY: Limits(outlook.slot, (flat_w.get(each, 0),))} if each.visit else {}

    waiting_first = sorted((each for each in steerable if not each.settings.is_flat), key=lambda e: e not in hungry)
    shares_w = _safe_shares(waiting_first, connectors, capacity[-1], room[slots:].min(axis=0))
    for connector, share_w in shares_w.items():
        connector.targets = {Purpose.DEFAULT: Limits.of(outlook.slot, [0] * slots + [share_w])}
        if visit := connector.visit:
            planned_w = watts.get(connector, [0] * slots)
            connector.targets[Purpose.STAY] = Limits.of(outlook.slot, [*planned_w, share_w * visit.stay.is_allowed])


def _planned(visits: dict[Connector, Visit], slot: int, room: Ints) -> dict[Connector, list[int]]:
    """The plan, cut to fit `room`, from which it is taken. A car that may fall asleep is cut last, and before it
    those that leave soonest."""
    watts = {
        connector: (visit.plan_w[slot - visit.planned_from :][: len(room)] + [0] * len(room))[: len(room)]
        for connector, visit in visits.items()
    }
    used = np.array(list(watts.values())).T @ np.array([each.shares for each in watts]) if watts else 0
    if (used <= room).all():
        room -= used
        return watts
    order = sorted(visits.items(), key=lambda each: (each[1].stay.max_starts is None, each[1].stay.leaves_about))
    return {connector: _take(connector, watts[connector], room) for connector, _ in order}


def _take(connector: Connector, wanted_w: list[int], room: Ints) -> list[int]:
    """As much of `wanted_w` in each slot as fits, which is taken from `room`."""
    watts = list(map(connector.followable, map(min, wanted_w, watts_within(room, connector.shares))))
    room -= np.outer(watts, connector.shares)
    return watts


def _safe_shares(
    steerable: list[Connector], connectors: Sequence[Connector], capacity: Ints, room: Ints
) -> dict[Connector, int]:
    """Equal parts of each limit. Where a part is below a charger's minimum, the first in the list are served first."""
    of_all, of_steerable = (np.sum([each.shares for each in some], axis=0) for some in (connectors, steerable))
    equal_w = np.minimum(capacity // np.maximum(of_all, 1), room // np.maximum(of_steerable, 1)).tolist()
    left, shares_w = room.tolist(), {}
    for connector in steerable:
        own = [(limit, share) for limit, share in enumerate(connector.shares.tolist()) if share]
        wanted_w = max(min(equal_w[limit] for limit, _ in own), connector.min_w)
        shares_w[connector] = connector.followable(min(wanted_w, *(left[limit] // share for limit, share in own)))
        for limit, share in own:
            left[limit] -= share * shares_w[connector]
    return shares_w
