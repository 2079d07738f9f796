"""The controller: from what an operator knows at one moment, each vehicle's power from then on."""

from dataclasses import replace

import numpy as np

from plugbid.day import SLOT_SECONDS
from plugbid.errors import PlanError
from plugbid.sites.check import check
from plugbid.sites.habits import as_learnt
from plugbid.sites.history import History
from plugbid.sites.model import JOULES_PER_WH, READINESS, UNKNOWN, Prices, Site, SitePlan, Tariff, Vehicles
from plugbid.sites.situation import Situation
from plugbid.sites.solver.peak import Peaks
from plugbid.sites.solver.problem import Problem, from_now
from plugbid.sites.solver.silent import SilentPlanner
from plugbid.sites.solver.told import plan_told
from plugbid.units import Ints

_LOOK_AHEAD_SECONDS = 36 * 3600
"""How far a plan reaches for a driver who has not said when they leave."""


def control(site: Site, tariff: Tariff, vehicles: Vehicles, history: History, now: int) -> SitePlan:
    """The checked plan for the vehicles present, of which there is at least one.

    It is a pure function: studies, the pilot and the gateway all call it, and it reads no file, chain or clock.
    Raises PlanError if there is no price to go by, or if the plan fails its check.
    """
    if not len(tariff.prices.import_price) or tariff.prices.first_slot > now // SLOT_SECONDS:
        raise PlanError(f"Site {site.name} has no price for the present or any earlier slot.")
    learnt = as_learnt(site, vehicles, history.stays, now)
    situation = Situation(site, tariff, as_planned(site, learnt, now), history, now)
    problem = from_now(situation)
    flow, shortfall = _solved(problem, learnt)
    plan = problem.as_plan(flow, shortfall * learnt.takes)
    check(situation, plan)
    return plan


def warm_up(*, silent: bool = True) -> None:
    """Load the compiled solver, or compile it if this is its first use, so that no real plan has to wait."""
    requested_wh = [10_000, 10_000, UNKNOWN if silent else 0]
    crowd = Vehicles.of(arrival=[0] * 3, stated_departure=SLOT_SECONDS, requested_wh=requested_wh, max_charge_w=7_000)
    free = np.zeros(1, dtype=np.int64)
    control(Site("", limit_w=5_000), Tariff(Prices(0, free, free)), crowd, History(), 0)


def as_planned(site: Site, vehicles: Vehicles, now: int) -> Vehicles:
    """Each vehicle with a departure and a request, in the joules of its charger's setting.

    Where a driver has not said, they are only the bounds of the plan, and so far off that no guess stops a charge.
    A one-phase car on a three-phase charger takes a third of the setting, so what it still needs is tripled.
    """
    readiness, is_silent = np.maximum(vehicles.readiness, site.readiness), vehicles.is_silent
    if not is_silent.any() and vehicles.takes.min() == 1 and readiness.max() < len(READINESS) - 1:
        return vehicles
    charged_wh, stated = vehicles.charged // JOULES_PER_WH, vehicles.stated_departure
    horizon = (now + _LOOK_AHEAD_SECONDS) // SLOT_SECONDS * SLOT_SECONDS

    def scaled(wh: Ints) -> Ints:
        return np.where(wh > charged_wh, charged_wh + (wh - charged_wh) / vehicles.takes, wh).astype(np.int64)

    endless_wh = charged_wh + vehicles.max_charge_w * (np.maximum(horizon, stated) - now) // 3600 + 1
    requested_wh = np.where(vehicles.requested_wh == UNKNOWN, endless_wh, scaled(vehicles.requested_wh))
    is_hurried = ~is_silent & (readiness == len(READINESS) - 1)
    return replace(
        vehicles,
        stated_departure=np.where(is_silent & (stated <= now), horizon, stated),
        requested_wh=requested_wh,
        minimum_wh=np.where(is_hurried, requested_wh, np.minimum(scaled(vehicles.minimum_wh), requested_wh)),
        max_discharge_w=vehicles.max_discharge_w * ~(is_silent | is_hurried),
        highest_wh=np.where(is_silent, requested_wh, scaled(vehicles.highest_wh)),
        taper_wh=np.where(is_silent, requested_wh, scaled(vehicles.taper_wh)),
        margin_seconds=vehicles.margin_seconds * ~is_silent,
        readiness=np.where(is_silent & (stated != UNKNOWN) & (stated <= now), len(READINESS) - 1, readiness),
    )


def _solved(problem: Problem, learnt: Vehicles) -> tuple[Ints, Ints]:
    """The energy in each cell, and each vehicle's expected shortfall.

    Drivers who have told everything are served first. Their plan leaves the others what those are expected to draw,
    wherever it can, and the others are then planned in the room that is left.
    """
    is_silent, peaks = learnt.is_silent, Peaks.of(problem) if problem.situation.site.peak.price else None
    if not is_silent.any():
        flow = plan_told(problem, peaks)
        return flow, problem.unmet(flow)
    flow, silent = np.zeros_like(problem.upper), problem.only(is_silent)
    planner = SilentPlanner(silent, learnt.take(np.flatnonzero(is_silent)))
    plan = planner.plan(silent, peaks, 0 * problem.room)
    if not is_silent.all():
        told = problem.only(~is_silent)
        flow[~is_silent[problem.vehicle]] = plan_told(
            replace(told, below_headroom=told.below_headroom - plan.expected.astype(np.int64)), peaks
        )
        plan = planner.plan(problem.beside(flow).only(is_silent), peaks, problem.by_period(flow))
    shortfall = problem.unmet(flow)
    flow[is_silent[problem.vehicle]], shortfall[is_silent] = plan.flow, plan.shortfall
    return flow, shortfall
