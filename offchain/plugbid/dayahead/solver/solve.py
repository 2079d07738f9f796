"""From bids to a checked agreement."""

import time
from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace

import numpy as np

from plugbid.dayahead.accounts import Bills, settle
from plugbid.dayahead.case import Case, OwnPlan
from plugbid.dayahead.check import check
from plugbid.dayahead.model import Agreement, Fleet, Prices, Profiles
from plugbid.dayahead.solver.bands import Bands
from plugbid.dayahead.solver.gains import Gains, Sample, fairness_score, gains_of
from plugbid.dayahead.solver.objective import WH_PER_KW, fleet_load_kw
from plugbid.dayahead.solver.own import check_files, own_prices, own_schedule
from plugbid.dayahead.solver.pricing import GradientSearch
from plugbid.dayahead.solver.pso_ga.swarm import Swarm, evolved, profiles_under
from plugbid.dayahead.solver.schedule import FleetSchedules, schedule
from plugbid.dayahead.solver.stays import Stays, staggered, stays_of
from plugbid.dayahead.solver.subgroups import subgroups_of
from plugbid.dayahead.solver.supply import Generation
from plugbid.dayahead.solver.wholesale import Division, evenness
from plugbid.errors import InputError
from plugbid.progress import Progress
from plugbid.units import MICRO, WH_PER_KWH, Floats, Ints

_REPRESENTATIVES = 400
_ROUNDS = 4


@dataclass(frozen=True, eq=False)
class DayAheadPlan:
    """A day's agreed prices and schedules, with the load, the generation and the bills that follow from them."""

    agreement: Agreement
    objective: float
    """Eq. 19 for the agreed schedules, which are proven to be within `gap` of the best: at the agreed prices,
    or at the wholesale prices where those are the cost of supply."""
    bound: float
    gap: float
    fleet_load_kw: Floats
    generation: Generation
    """How the grid serves the agreed schedules. For a baseline, give its load to `case.supply.serve`."""
    bills: Bills
    """The bills if every vehicle keeps to its schedule. `gains` assumes the same."""
    gains: Gains
    rivals: Mapping[str, "DayAheadPlan"] = field(default_factory=dict)
    """If this plan is the user's own: `plugbid`'s, and `plugbid_at_own_prices` where that is a third plan."""


@dataclass(frozen=True, eq=False)
class Assessment:
    """What the dispatcher makes of an agreement. Money is in token units."""

    output_w: Ints
    """By unit and hour, base load included. Energy bought wholesale counts as one unit."""
    cost: int
    cost_without_fleet: int
    gain: int
    """The grid's gain over the fallback."""


def solve(case: Case, progress: Progress, prices: Prices | None = None) -> DayAheadPlan:
    """The same bids give the same plan in whatever order they come, unless a time limit cuts a search short.

    Given `prices`, only the schedules are found.
    """
    if not len(case.fleet):
        raise InputError("The fleet is empty: there is no bid to plan for.")
    if case.own:
        check_files(case, case.own)
    with progress.stage("commitment", "Costing the baselines"):
        others = [each.fleet_load_kw for each in case.baselines.values()]
        loads_kw = [case.fallback.fleet_load_kw, np.zeros_like(case.supply.base_load_kw), *others]
    with case.supply.serving_ahead(loads_kw):
        plan = _own(case, case.own, prices, progress) if case.own else _agree(case, prices, progress)
        with progress.stage("commitment", "Costing the baselines"):
            for load_kw in reversed(loads_kw):  # from the end, which the spare cores reach last
                case.supply.serve(load_kw)
    with progress.stage("check", "Checking the plan"):
        check(case.fleet, case.terms, plan.agreement)
    return plan


def assess(case: Case, agreement: Agreement) -> Assessment:
    """Only the grid's part of a plan, for anyone's agreement on `case.fleet`."""
    generation = case.supply.serve(case.load_kw(agreement.schedule))
    output_kw = generation.commitment.output_mw * 1000 if generation.commitment else generation.hourly_kw[None]
    return Assessment(
        output_w=np.rint(output_kw * WH_PER_KWH).astype(np.int64),
        cost=round(generation.cost * MICRO),
        cost_without_fleet=round(case.supply.without_fleet.cost * MICRO),
        gain=round(gains_of(case, settle(case.fleet, case.terms, agreement), generation).grid * MICRO),
    )


def _own(case: Case, own: OwnPlan, posted: Prices | None, progress: Progress) -> DayAheadPlan:
    """The user's prices and schedules. plugbid's plan gives what they leave out, the subgroups and the bound."""
    ours = _agree(case, None, progress)
    prices = ours.agreement.prices
    if own.prices is not None:
        prices = own_prices(case, own.prices, prices, own.prices_file)
    with progress.stage("own", "Taking your plan"):
        profiles, prices = own_schedule(case, own, posted or prices) or (None, prices)
    prices, usual = posted or prices, ours.agreement.prices
    is_usual = np.array_equal([prices.charge, prices.discharge], [usual.charge, usual.discharge])
    best = ours if is_usual else _agree(case, prices, progress)
    if profiles is None:
        return replace(best, rivals={"plugbid": ours})
    score = case.objective.value(case.true_prices or prices, case.fleet.first_slot(case.terms.start), profiles)
    plan = _plan(case, ours.agreement.subgroup, FleetSchedules(profiles, score, best.bound), prices)
    return replace(plan, rivals=({} if is_usual else {"plugbid_at_own_prices": best}) | {"plugbid": ours})


def _agree(case: Case, prices: Prices | None, progress: Progress) -> DayAheadPlan:
    random = np.random.default_rng(case.scenario.seed)
    with progress.stage("cluster", "Forming subgroups"):
        order = _mixed_order(case.fleet, random)
        stays = stays_of(case.fleet, case.terms.start).take(order)
        subgroup = subgroups_of(stays, random, case.scenario.market.clusters, case.scenario.market.charge_groups)
    if case.true_prices:
        return _at_wholesale(case, case.true_prices, stays, order, subgroup, prices, progress)
    if prices is None:
        return _negotiate(case, stays, order, subgroup, progress)
    with progress.stage("schedule", "Scheduling every vehicle"):
        found = schedule(stays, case.objective, prices, case.scenario.solver.gap)
        return _plan(case, *_in_the_bids_order(order, subgroup, found), prices)


def _negotiate(case: Case, stays: Stays, order: Ints, subgroup: Ints, progress: Progress) -> DayAheadPlan:
    """Search on representatives, try the prices on everyone, correct the search by what it got wrong, and repeat."""
    solver = case.scenario.solver
    with progress.stage("prices", "Searching for prices"):
        members = _representatives(stays, subgroup)
        sample = Sample(case, order[members], subgroup[members])
        bands = Bands(case.terms, int(case.fleet.efficiency_bps.min()))
        search = Swarm(sample, bands, case.scenario.seed) if solver.name == "pso-ga" else GradientSearch(sample, bands)
    best = None
    for attempt in range(1, _ROUNDS + 1):
        with progress.stage("prices", f"Searching for prices: round {attempt}"):
            prices = search.prices(time.monotonic() + (solver.time_limit or np.inf) / _ROUNDS)
        if prices is None:
            break
        with progress.stage("schedule", f"Scheduling every vehicle: round {attempt}"):
            found = schedule(stays, case.objective, prices, solver.gap)
            if isinstance(search, Swarm):
                found = _heuristic(case, prices, stays, search.profiles(stays, subgroup), found)
        with progress.stage("commitment", f"Committing units and billing: round {attempt}"):
            plan = _plan(case, *_in_the_bids_order(order, subgroup, found), prices)
        search.learn(plan.gains, plan.generation)
        best = plan if best is None or fairness_score(plan.gains) > fairness_score(best.gains) else best
        del found, plan  # each holds 400 MB for a million vehicles
    assert best
    return best


def _at_wholesale(
    case: Case,
    true_prices: Prices,
    stays: Stays,
    order: Ints,
    subgroup: Ints,
    prices: Prices | None,
    progress: Progress,
) -> DayAheadPlan:
    """Schedule at the true cost, and then find `prices` that divide the saving, unless they are given."""
    solver, members = case.scenario.solver, _representatives(stays, subgroup)
    sample = Sample(case, order[members], subgroup[members])
    with progress.stage("schedule", "Scheduling every vehicle"):
        found = schedule(stays, case.objective, true_prices, solver.gap)
        if solver.name == "pso-ga":
            states = evolved(sample, true_prices, case.scenario.seed, time.monotonic() + (solver.time_limit or np.inf))
            found = _heuristic(case, true_prices, stays, profiles_under(states, stays, subgroup), found)
        elif not case.objective.per_variance:
            load_kw = case.supply.base_load_kw + fleet_load_kw(stays.first_slot, found.profiles, case.load_slots)
            profiles = staggered(stays, found.profiles, true_prices.charge, case.load_slots, load_kw * WH_PER_KW)
            found = replace(found, profiles=profiles)
        of_members = found.profiles[members]
        subgroup, found = _in_the_bids_order(order, subgroup, found)
    if prices:
        return _plan(case, subgroup, found, prices)
    with progress.stage("prices", "Dividing the saving"):
        division = Division(sample, case, of_members)
        plans = [_plan(case, subgroup, found, division.fairest())]
        if len(members) < len(order):
            division.learn(plans[0].gains, plans[0].generation)
            plans.append(_plan(case, subgroup, found, division.fairest()))
        if min(plans[-1].gains) < 0:  # the search sees neither rounding nor the vehicles outside its sample
            plans.append(_plan(case, subgroup, found, division.at_the_tariff()))
    return max(plans, key=lambda plan: evenness(plan.gains))


def _in_the_bids_order(order: Ints, subgroup: Ints, found: FleetSchedules) -> tuple[Ints, FleetSchedules]:
    place = np.empty_like(order)
    place[order] = np.arange(len(order))
    return subgroup[place], replace(found, profiles=found.profiles.take(place, axis=0))


def _plan(case: Case, subgroup: Ints, found: FleetSchedules, prices: Prices) -> DayAheadPlan:
    agreement = Agreement(prices, subgroup, found.profiles)
    load_kw, bills = case.load_kw(agreement.schedule), settle(case.fleet, case.terms, agreement)
    generation = case.supply.serve(load_kw)
    gains = gains_of(case, bills, generation)
    return DayAheadPlan(agreement, found.objective, found.bound, found.gap, load_kw, generation, bills, gains)


def _heuristic(case: Case, prices: Prices, stays: Stays, profiles: Profiles, exact: FleetSchedules) -> FleetSchedules:
    """The schedules from the paper's heuristic. The exact solver's schedules then give only the bound."""
    return FleetSchedules(profiles, case.objective.value(prices, stays.first_slot, profiles), exact.bound)


def _mixed_order(fleet: Fleet, random: np.random.Generator) -> Ints:
    """A shuffle that depends on what the bids say, and not on the order that they came in."""
    return random.permutation(np.lexsort([getattr(fleet, column.name) for column in fields(fleet)]))


def _representatives(stays: Stays, subgroup: Ints) -> Ints:
    """Vehicles at even steps through the fleet, sorted by subgroup and energy needed."""
    count = min(len(subgroup), _REPRESENTATIVES)
    ranked = np.lexsort([stays.target_wh - stays.initial_wh, subgroup])
    return np.sort(ranked[(2 * np.arange(count) + 1) * len(ranked) // (2 * count)])
