"""From bids to a checked agreement."""

import time
from dataclasses import dataclass, fields

import numpy as np

from plugbid.dayahead.accounts import Bills, settle
from plugbid.dayahead.case import Case
from plugbid.dayahead.check import check
from plugbid.dayahead.gains import Gains, gains_of
from plugbid.dayahead.model import Agreement, Fleet, Prices
from plugbid.dayahead.objective import fleet_load_kw
from plugbid.dayahead.pricing import PriceSearch, merit
from plugbid.dayahead.schedule import Schedule, schedule
from plugbid.dayahead.stays import Stays, stays_of
from plugbid.dayahead.subgroups import subgroups_of
from plugbid.dayahead.supply import Generation
from plugbid.errors import InputError
from plugbid.progress import Progress
from plugbid.units import MICRO, WH_PER_KWH, Floats, Ints

_REPRESENTATIVES = 400
_ROUNDS = 3


@dataclass(frozen=True, eq=False)
class Plan:
    agreement: Agreement
    objective: float
    """Eq. 19 for the agreed schedules, which are proven to be within `gap` of the best at the agreed prices."""
    bound: float
    gap: float
    fleet_load_kw: Floats
    generation: Generation
    """For the base load and the agreed schedules. The baselines' own are `case.supply.serve(baseline.fleet_load_kw)`."""
    bills: Bills
    """If every vehicle keeps to its schedule, as are `gains`."""
    gains: Gains


@dataclass(frozen=True, eq=False)
class Assessment:
    """What the dispatcher makes of an agreement. Money is in token units."""

    generation_wh: Ints
    """For each hour of the day, base load included."""
    cost: int
    cost_without_fleet: int
    gain: int
    """The grid's, over the fallback."""


def solve(case: Case, progress: Progress) -> Plan:
    """The same bids give the same plan in whatever order they come, unless a time limit cuts a search short."""
    if not len(case.fleet):
        raise InputError("The fleet is empty: there is no bid to plan for.")
    random = np.random.default_rng(case.settings.seed)
    with progress.stage("cluster", "Forming subgroups"):
        order = _mixed_order(case.fleet, random)
        stays = stays_of(case.fleet, case.terms.start).take(order)
        subgroup = subgroups_of(stays, random)
    with progress.stage("commitment", "Committing units for the baselines"):
        for load_kw in (
            np.zeros_like(case.supply.base_load_kw),
            *(each.fleet_load_kw for each in case.baselines.values()),
        ):
            case.supply.serve(load_kw)
    plan = _exact(case, stays, order, subgroup, progress)
    with progress.stage("check", "Checking the plan"):
        check(case.fleet, case.terms, plan.agreement)
    return plan


def assess(case: Case, agreement: Agreement) -> Assessment:
    """Only the grid's part of a plan, for anyone's agreement on `case.fleet`."""
    generation = case.supply.serve(_load_kw(case, agreement))
    return Assessment(
        generation_wh=np.rint(generation.hourly_kw * WH_PER_KWH).astype(np.int64),
        cost=round(generation.cost * MICRO),
        cost_without_fleet=round(case.supply.without_fleet.cost * MICRO),
        gain=round(gains_of(case, settle(case.fleet, case.terms, agreement), generation).grid * MICRO),
    )


def _exact(case: Case, stays: Stays, order: Ints, subgroup: Ints, progress: Progress) -> Plan:
    """Search on representatives, try the prices on everyone, and correct the search by what it got wrong."""
    with progress.stage("prices", "Searching for prices"):
        deadline = time.monotonic() + (case.settings.solver.time_limit or np.inf)
        sample = _representatives(stays, subgroup)
        search = PriceSearch(case, order[sample], subgroup[sample], deadline)
        prices = search.explore()
    best = None
    for remaining in reversed(range(_ROUNDS)):
        with progress.stage("schedule", "Scheduling every vehicle"):
            found = schedule(stays, case.objective, prices, case.settings.solver.gap)
        with progress.stage("commitment", "Committing units for the plan"):
            plan = _plan(case, order, subgroup, prices, found)
        best = plan if best is None or merit(plan.gains) > merit(best.gains) else best
        if not remaining or time.monotonic() > deadline:
            break
        with progress.stage("prices", "Balancing the gains"):
            prices = search.rebalance(plan.gains)
    assert best
    return best


def _plan(case: Case, order: Ints, subgroup: Ints, prices: Prices, found: Schedule) -> Plan:
    place = np.argsort(order)
    agreement = Agreement(prices, subgroup[place], found.profiles[place])
    load_kw, bills = _load_kw(case, agreement), settle(case.fleet, case.terms, agreement)
    generation = case.supply.serve(load_kw)
    gains = gains_of(case, bills, generation)
    return Plan(agreement, found.objective, found.bound, found.gap, load_kw, generation, bills, gains)


def _load_kw(case: Case, agreement: Agreement) -> Floats:
    return fleet_load_kw(case.fleet.first_slot(case.terms.start), agreement.schedule, case.objective.typical)


def _mixed_order(fleet: Fleet, random: np.random.Generator) -> Ints:
    """A shuffle that depends on what the bids say, and not on the order that they came in."""
    return random.permutation(np.lexsort([getattr(fleet, column.name) for column in fields(fleet)]))


def _representatives(stays: Stays, subgroup: Ints) -> Ints:
    """Vehicles at even steps through the fleet, sorted by subgroup and energy needed."""
    count = min(len(subgroup), _REPRESENTATIVES)
    ranked = np.lexsort([stays.target_wh - stays.initial_wh, subgroup])
    return np.sort(ranked[(2 * np.arange(count) + 1) * len(ranked) // (2 * count)])
