"""A controller of the user's own, in the place of `sites.control.control`."""

import datetime as dt
from collections.abc import Sequence

import numpy as np

from plugbid.day import zone_named
from plugbid.errors import InputError
from plugbid.inputs.own_code import function_named
from plugbid.sites.check import fault_in
from plugbid.sites.control import as_planned
from plugbid.sites.history import History
from plugbid.sites.model import Site, SitePlan, Tariff, Vehicles
from plugbid.sites.situation import Situation
from plugbid.wording import listed


def own_plan(
    name: str, ids: Sequence[str], site: Site, tariff: Tariff, vehicles: Vehicles, history: History, now: int
) -> SitePlan:
    """The checked plan of the controller that `name` gives as MODULE:FUNCTION. `ids` are those of the vehicles."""

    def local(moment: int) -> str:
        return dt.datetime.fromtimestamp(moment, zone_named(site.timezone)).isoformat()

    plan: SitePlan = function_named(name)(site, tariff, vehicles.take(np.arange(len(vehicles))), history, now)
    if not _is_whole(plan, len(vehicles), now):
        cause = f"At {local(now)}, {name} did not return a SitePlan for these vehicles from then on."
        raise InputError(cause, "Return plugbid.algorithms.plan_from_watts(vehicles, now, watts).")
    if fault := fault_in(Situation(site, tariff, as_planned(site, vehicles, now), history, now), plan):
        who = listed([ids[vehicle] for vehicle in fault.vehicles]) or "no vehicle"
        cause = f"{name} broke a rule at site {site.name}, with {who} at {local(fault.time)}: {fault.rule}."
        raise InputError(cause, f"It made that plan at {local(now)}, when `now` was {now}.")
    return plan


def _is_whole(plan: object, vehicles: int, now: int) -> bool:
    """Whether the plan is laid out as `SitePlan` says, which the check takes for granted."""
    if not isinstance(plan, SitePlan):
        return False
    columns = (plan.times, plan.vehicle, plan.period, plan.power_w, plan.joules, plan.shortfall_wh, plan.is_full)
    if not all(isinstance(each, np.ndarray) and each.ndim == 1 and each.dtype.kind in "ib" for each in columns):
        return False
    periods, entries = (
        len(plan.times) - 1,
        {len(each) for each in (plan.vehicle, plan.period, plan.power_w, plan.joules)},
    )
    return bool(
        (len(entries), len(plan.shortfall_wh), len(plan.is_full)) == (1, vehicles, max(periods, 1))
        and periods > 0
        and plan.times[0] == now
        and (np.diff(plan.times) > 0).all()
        and ((plan.vehicle >= 0) & (plan.vehicle < vehicles) & (plan.period >= 0) & (plan.period < periods)).all()
        and (np.diff(plan.vehicle * periods + plan.period) > 0).all()
        and (plan.joules * np.sign(plan.power_w) >= 0).all()
    )
