"""The plan for the cars at a site: what the controller is told of each, and what it answers."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from plugbid.day import SLOT_SECONDS
from plugbid.gateway.control.connector import Connector, Visit
from plugbid.gateway.control.ended import ENOUGH_WH, driver_of
from plugbid.sites.control import control
from plugbid.sites.history import History
from plugbid.sites.model import JOULES_PER_WH, UNKNOWN, Site, Tariff, Vehicles
from plugbid.sites.pace import heeded_at, planned_for_at

_WORTH_A_WARNING_WH = 1000
"""A car that charges until it is full always has some small chance of wanting more."""


@dataclass(frozen=True)
class Outlook:
    """What a site's plan is made from, beside its connectors."""

    now: int
    horizon: int
    """The first slot of the safe shares."""
    site: Site
    tariff: Tariff
    history: History

    @property
    def slot(self) -> int:
        return self.now // SLOT_SECONDS


def lacks_wh(visit: Visit, now: int) -> float:
    """Infinite for a car that is to charge until it is full."""
    if not visit.stay.is_allowed or visit.vacated_at is not None:
        return 0
    if is_at_once(visit) or visit.stay.wanted_wh == UNKNOWN:
        return math.inf
    lacking_wh = visit.stay.wanted_wh - visit.draw.energy_wh(now)
    is_running = any(visit.plan_w[:1]) and not visit.draw.is_full
    return lacking_wh if lacking_wh >= (1 if is_running else ENOUGH_WH) else 0


def is_at_once(visit: Visit) -> bool:
    return visit.stay.charge_now or visit.stay.owner is None


def is_hungry(visit: Visit | None, now: int) -> bool:
    return bool(visit and not visit.draw.is_full and lacks_wh(visit, now))


def first_plan_at(newcomers: Sequence[Connector], crowd: int, later_room: float, outlook: Outlook) -> int:
    """When the site is to be planned for the cars that have just come to these connectors, beside `crowd` others."""
    now = outlook.now
    rows = [_vehicle(each, each.visit, outlook) for each in newcomers if each.visit and is_hungry(each.visit, now)]
    if not rows:
        return heeded_at(now, crowd)
    vehicles = replace(Vehicles.from_rows(rows), arrival=np.full(len(rows), now))
    return int(planned_for_at(vehicles, crowd, later_room).min())


def make_plan(connectors: Sequence[Connector], outlook: Outlook) -> tuple[int, int, float]:
    """Give each steerable visit its watts by slot.

    Returns when the first of them changes, how many were planned, and the plan's `later_room`.
    A profile has one power for each slot. Where the plan changes within a slot, the site is planned again then.
    """
    now, holds_until = outlook.now, (outlook.slot + 1) * SLOT_SECONDS
    visits = [(each, each.visit) for each in connectors if each.visit and each.is_steerable]
    visits.sort(key=lambda each: each[1].stay.arrival)
    hungry = [(connector, visit) for connector, visit in visits if is_hungry(visit, now)]
    rows = [_vehicle(connector, visit, outlook) | _wiring(connector, visit) for connector, visit in hungry]
    power_w, shortfall_wh, later_room = np.zeros((0, 0), dtype=np.int64), [], math.inf
    if rows:
        plan = control(outlook.site, outlook.tariff, Vehicles.from_rows(rows), outlook.history, now)
        power_w, shortfall_wh, later_room = plan.power_by_slot(), plan.shortfall_wh.tolist(), plan.later_room
        holds_until = int(plan.stops()[plan.period == 0].min(initial=plan.times[1]))

    for _, visit in visits:
        visit.plan_w, visit.planned_from, visit.shortfall_wh = [], outlook.slot, 0
    for (connector, visit), watts, short_wh in zip(hungry, power_w.tolist(), shortfall_wh, strict=True):
        followable = {each: connector.followable(each) for each in set(watts)}
        visit.plan_w = [followable[each] for each in watts]
        is_promised = visit.stay.stated_departure != UNKNOWN and not is_at_once(visit)
        if is_promised and (visit.stay.wanted_wh != UNKNOWN or short_wh >= _WORTH_A_WARNING_WH):
            visit.shortfall_wh = round(short_wh)
    return heeded_at(holds_until, len(rows)), len(rows), later_room


def _wiring(connector: Connector, visit: Visit) -> dict[str, float]:
    """A car that has had all its starts and still lacks energy is tried once more, in case it wakes."""
    most = visit.stay.max_starts
    starts_left = UNKNOWN if most is None else max(most - visit.starts, not visit.is_running)
    return {"circuit": connector.circuit, "phases": connector.phases, "starts_left": starts_left}


def _vehicle(connector: Connector, visit: Visit, outlook: Outlook) -> dict[str, float]:
    """The car as the controller sees it. It is told only what was stated, and learns the rest from earlier stays."""
    stay, draw, now = visit.stay, visit.draw, outlook.now
    max_w = connector.followable(
        max(min(round(stay.power_w / draw.takes), draw.cap_w or connector.max_w), connector.min_w)
    )
    charged_wh, departure, requested_wh = draw.energy_wh(now), stay.stated_departure, stay.wanted_wh
    minimum_wh = stay.minimum_wh if requested_wh == UNKNOWN else min(stay.minimum_wh, requested_wh)
    if is_at_once(visit):  # all that it can take until the horizon, by when it is planned again
        departure = outlook.horizon * SLOT_SECONDS
        requested_wh = minimum_wh = charged_wh + int(max_w * draw.takes * (departure - now) / 3600)
    return {
        "arrival": stay.arrival,
        "stated_departure": departure,
        "requested_wh": requested_wh if max_w else charged_wh,
        "minimum_wh": minimum_wh if max_w else 0,
        "driver": driver_of(stay),
        "readiness": stay.readiness,
        "believed_wh": stay.believed_wh,
        "believed_seconds": stay.believed_seconds,
        "max_charge_w": max(max_w, 1),
        "min_power_w": connector.min_w,
        "takes": draw.takes if draw.fastest_w or is_at_once(visit) else math.nan,
        "charged": charged_wh * JOULES_PER_WH,
        "charged_in_slot": round(visit.joules_in_slot / draw.takes),
        "running": bool(connector.hold.stay and connector.hold.stay.at(outlook.slot)),
    }
