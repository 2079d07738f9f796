"""What each connector should hold: the plan until the horizon, and its safe share from then on.

The gateway keeps moving the horizon on. If it goes away, the horizon arrives, and every connector falls to its share.
Until then a default allows nothing, so idle connectors take no room from the plan.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from plugbid.day import SLOT_SECONDS
from plugbid.gateway.control.connector import Connector, Purpose, Visit
from plugbid.gateway.control.fuse import Limits
from plugbid.sites.control import control
from plugbid.sites.history import History
from plugbid.sites.model import JOULES_PER_WH, Site, Tariff, Vehicles
from plugbid.units import Ints

ENOUGH_WH = 100
"""A car that lacks less than this is not started again."""


@dataclass(frozen=True)
class Outlook:
    """What a site's plan is made from, beside its connectors."""

    now: int
    horizon: int
    """The first slot of the safe shares."""
    site: Site
    tariff: Tariff
    history: History
    taken: Limits
    """The ceilings of the connectors that cannot be steered."""

    @property
    def slot(self) -> int:
        return self.now // SLOT_SECONDS


def set_targets(connectors: Sequence[Connector], outlook: Outlook) -> int:
    """Plan the steerable connectors' stays, give each its targets, and return when to plan again at the latest."""
    steerable = [each for each in connectors if each.is_steerable]
    visits = [(each, each.visit) for each in steerable if each.visit]
    holds_until = _plan(sorted(visits, key=lambda each: each[1].stay.arrival), outlook)
    slots = outlook.horizon - outlook.slot
    for connector, share_w in _safe_shares(steerable, len(connectors), outlook).items():
        connector.targets = {Purpose.DEFAULT: Limits.of(outlook.slot, [0] * slots + [share_w])}
        if visit := connector.visit:
            watts = [*(visit.plan_w + [0] * slots)[:slots], share_w if visit.stay.is_allowed else 0]
            connector.targets[Purpose.STAY] = Limits.of(outlook.slot, watts)
    return holds_until


def lacks_wh(visit: Visit, now: int) -> float:
    """Infinite for a car that is to charge until it is full."""
    if not visit.stay.is_allowed or visit.vacated_at is not None:
        return 0
    if visit.stay.charge_now or visit.stay.owner is None:
        return math.inf
    lacking_wh = visit.stay.wanted_wh - visit.draw.energy_wh(now)
    is_running = any(visit.plan_w[:1]) and not visit.draw.is_full
    return lacking_wh if lacking_wh >= (1 if is_running else ENOUGH_WH) else 0


def _safe_shares(steerable: list[Connector], count: int, outlook: Outlook) -> dict[Connector, int]:
    """Equal parts of the limit. Where a part is below a charger's minimum, cars that lack energy are served first."""
    left_w = max((outlook.site.limit_w or 0) - max(outlook.taken.since(outlook.horizon).watts), 0)
    equal_w = min((outlook.site.limit_w or 0) // count, left_w // max(len(steerable), 1))
    shares = {}
    for connector in sorted(steerable, key=lambda each: not _is_hungry(each.visit, outlook.now)):
        shares[connector] = connector.followable(min(max(equal_w, connector.min_w), left_w))
        left_w -= shares[connector]
    return shares


def _is_hungry(visit: Visit | None, now: int) -> bool:
    return bool(visit and not visit.draw.is_full and lacks_wh(visit, now))


def _plan(visits: list[tuple[Connector, Visit]], outlook: Outlook) -> int:
    """Give each visit its watts by slot, and return when the first of them changes.

    A profile has one power for each slot. Where the plan changes within a slot, the site is planned again then.
    """
    now, holds_until = outlook.now, (outlook.slot + 1) * SLOT_SECONDS
    hungry = [(connector, visit) for connector, visit in visits if _is_hungry(visit, now)]
    full = [(connector, visit) for connector, visit in visits if visit.draw.is_full and lacks_wh(visit, now)]
    rows = [_vehicle(connector, visit, outlook) for connector, visit in hungry]
    power_w, shortfall_wh = np.zeros((0, 0), dtype=np.int64), []
    if rows:
        plan = control(outlook.site, outlook.tariff, Vehicles.from_rows(rows), outlook.history, now)
        power_w, shortfall_wh = plan.power_by_slot(), plan.shortfall_wh.tolist()
        holds_until = int(plan.stops()[plan.period == 0].min(initial=plan.times[1]))

    is_bounded = [lacks_wh(visit, now) < math.inf for _, visit in hungry]
    for _, visit in visits:
        visit.plan_w, visit.planned_from, visit.shortfall_wh = [], outlook.slot, 0
    for (connector, visit), watts, short_wh, counts in zip(
        hungry, power_w.tolist(), shortfall_wh, is_bounded, strict=True
    ):
        followable = {each: connector.followable(each) for each in set(watts)}
        visit.plan_w = [followable[each] for each in watts]
        visit.shortfall_wh = round(short_wh * visit.draw.takes) * counts
    if full:
        _offer_what_is_spare(full, power_w.sum(axis=0), outlook)
    return holds_until


def _offer_what_is_spare(full: list[tuple[Connector, Visit]], planned_w: Ints, outlook: Outlook) -> None:
    """A car that takes nothing is offered the minimum where there is room, so that it is noticed when it wakes."""
    slots = np.arange(outlook.slot, max(outlook.horizon, outlook.slot + len(planned_w)))
    spare_w = (outlook.site.limit_w or 0) - outlook.history.building_in(slots)
    spare_w -= np.pad(planned_w, (0, len(slots) - len(planned_w)))
    spare_w -= outlook.taken.window(outlook.slot, len(slots))
    for connector, visit in full:
        offered_w = np.where(spare_w >= connector.min_w, connector.min_w, 0)
        visit.plan_w, spare_w = offered_w.tolist(), spare_w - offered_w


def _vehicle(connector: Connector, visit: Visit, outlook: Outlook) -> dict[str, float]:
    """The car as the controller sees it, which is in the watts of its charger's limit.

    A one-phase car on a three-phase charger draws a third of its limit, so its need is tripled.
    """
    stay, draw, now = visit.stay, visit.draw, outlook.now
    max_w = connector.followable(
        max(min(round(stay.power_w / draw.takes), draw.cap_w or connector.max_w), connector.min_w)
    )
    charged_wh, departure = draw.energy_wh(now), stay.stated_departure
    need_wh = lacks_wh(visit, now) / draw.takes
    at_once_wh = max(stay.minimum_wh - charged_wh, 0) / draw.takes
    if need_wh == math.inf:
        departure = outlook.horizon * SLOT_SECONDS
        need_wh = at_once_wh = max_w * (departure - now) / 3600
    return {
        "arrival": stay.arrival,
        "stated_departure": departure,
        "requested_wh": charged_wh + int(need_wh) * (max_w > 0),
        "minimum_wh": charged_wh + int(min(at_once_wh, need_wh)),
        "max_charge_w": max(max_w, 1),
        "min_power_w": connector.min_w,
        "charged": charged_wh * JOULES_PER_WH,
        "charged_in_slot": round(visit.joules_in_slot / draw.takes),
        "running": bool(connector.hold.stay and connector.hold.stay.at(outlook.slot)),
    }
