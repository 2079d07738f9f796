"""The controller: from what an operator knows at one moment, each vehicle's power from then on."""

import numpy as np

from plugbid.day import SLOT_SECONDS
from plugbid.errors import PlanError
from plugbid.sites.check import check
from plugbid.sites.history import History
from plugbid.sites.model import Prices, Site, SitePlan, Tariff, Vehicles
from plugbid.sites.situation import Situation
from plugbid.sites.solver.problem import from_now
from plugbid.sites.solver.told import plan_told


def control(site: Site, tariff: Tariff, vehicles: Vehicles, history: History, now: int) -> SitePlan:
    """The checked plan for the vehicles present, of which there is at least one.

    It is a pure function: studies, the pilot and the gateway all call it, and it reads no file, chain or clock.
    Raises PlanError if there is no price to go by, or if the plan fails its check.
    """
    if not len(tariff.prices.import_price) or tariff.prices.first_slot > now // SLOT_SECONDS:
        raise PlanError(f"Site {site.name} has no price for the present or any earlier slot.")
    situation = Situation(site, tariff, vehicles, history, now)
    problem = from_now(situation)
    plan = problem.as_plan(plan_told(problem))
    check(situation, plan)
    return plan


def warm_up() -> None:
    """Load the compiled solver, or compile it if this is its first use, so that no real plan has to wait."""
    crowd = Vehicles.of(arrival=[0, 0], stated_departure=SLOT_SECONDS, requested_wh=10_000, max_charge_w=7_000)
    free = np.zeros(1, dtype=np.int64)
    control(Site("", limit_w=5_000), Tariff(Prices(0, free, free)), crowd, History(), 0)
