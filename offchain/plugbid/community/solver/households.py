"""Each household's cheapest schedule once the trades are decided. With no trades, that is the fallback."""

import math

import numpy as np

from plugbid.community import accounts
from plugbid.community.model import Community, CommunityPlan, MemberFlows, Trades
from plugbid.community.solver.diagnosis import explain_infeasible
from plugbid.community.solver.limits import SearchLimits
from plugbid.community.solver.program import Program, tempting
from plugbid.community.solver.repair import DirectionRepair
from plugbid.units import Bools, Floats, Ints

_MEMBERS_AT_ONCE = 40
_MOST_EXACT_SLOTS = 26
"""In a day of more slots, branching can take minutes for one household, so `DirectionRepair` has to do."""
_CLOSE_ENOUGH = 0.05
"""Thousandths of the currency by which a household's schedule may miss its best."""


def without_market(community: Community, limits: SearchLimits) -> CommunityPlan:
    """What every member would do alone. Raises an error that names the member and slot if one cannot get by."""
    plan = CommunityPlan(MemberFlows.idle(community), Trades.of([]))
    stuck = _reschedule(community, plan, np.arange(len(community)), None, limits)
    if len(stuck):
        raise explain_infeasible(community.only(np.flatnonzero(community.household == community.household[stuck[0]])))
    return plan


def around(
    community: Community, trades: Trades, fallback: CommunityPlan, guarantee: bool, limits: SearchLimits
) -> CommunityPlan:
    """The best plan that includes these trades.

    A household's trades are dropped if it cannot keep them or, under the guarantee, would lose money by them.
    """
    fallback_bills = accounts.bills(community, fallback)
    everyone = np.arange(len(community))
    schedule = fallback.schedule.only(everyone)
    changed = np.union1d(trades.seller, trades.buyer)
    while True:
        plan = CommunityPlan(schedule, trades)
        trading = _households_of(community, np.union1d(trades.seller, trades.buyer))
        alone = np.setdiff1d(everyone, trading)
        schedule.put(alone, fallback.schedule.only(alone))
        # A retail bill is rounded to the nearest unit, so it may be a little above the whole number that it must meet.
        most_retail = fallback_bills - community.fixed_cost - accounts.market_costs(community, trades) + 0.4
        members = np.intersect1d(_households_of(community, changed), trading)
        failed = _reschedule(community, plan, members, most_retail if guarantee else None, limits)
        if guarantee:
            failed = np.union1d(failed, np.flatnonzero(accounts.bills(community, plan) > fallback_bills))
        if not len(failed):
            return plan
        failed = _households_of(community, failed)
        dropped = np.isin(trades.seller, failed) | np.isin(trades.buyer, failed)
        changed = np.union1d(trades.seller[dropped], trades.buyer[dropped])
        trades = Trades.of(trades.rows[~dropped])


def _households_of(community: Community, members: Ints) -> Ints:
    return np.flatnonzero(np.isin(community.household, community.household[members]))


def _reschedule(
    community: Community, plan: CommunityPlan, members: Ints, most_retail: Floats | None, limits: SearchLimits
) -> Ints:
    """Write these members' best schedules into the plan, and return those who have none.

    Many households share one linear program. The few that break a rule in it get a program of their own, with binaries.
    """
    traded_wh = plan.trades.by_member(community)

    def program_of(group: Ints, exact: Bools | None = None) -> Program:
        most_costs = None if most_retail is None else most_retail[group]
        program = Program(community.only(group), traded_wh=traded_wh[group], most_costs=most_costs, exact=exact)
        program.break_ties()
        return program

    def alone(household: Ints) -> MemberFlows | None:
        relaxed = program = program_of(household)
        if not relaxed.solve():
            return None
        best = _by_rounding(program_of(household))
        if best and best.objective <= relaxed.objective + _CLOSE_ENOUGH:
            return best.schedule()
        while (broken := program.broken()).any():
            exact = program.exact | tempting(program.community, broken)
            if best and relaxed.community.day.slots > _MOST_EXACT_SLOTS:
                break
            program = program_of(household, exact)
            if not program.solve(limits.seconds_left if best else math.inf, _CLOSE_ENOUGH):
                return best.schedule() if best else None
            # A binary is whole only to a tolerance, so the flows come from a linear program that follows it.
            rounded, unsettled = program_of(household), program.broken() & ~program.exact
            rounded.keep_directions(program.exact if unsettled.any() else ~unsettled, program.schedule())
            if _by_rounding(rounded) and (not best or rounded.objective < best.objective):
                best = rounded
            if not unsettled.any():
                break
        return best.schedule() if best else None

    stuck: list[int] = []
    labels = np.unique(community.household[members])
    for batch in np.array_split(labels, math.ceil(len(members) / _MEMBERS_AT_ONCE)) if len(members) else ():
        group = _households_of(community, batch)
        program = program_of(group)
        if program.solve():
            plan.schedule.put(group, program.schedule())
            group = group[program.broken().any(axis=1)]
        for label in np.unique(community.household[group]):
            household = np.flatnonzero(community.household == label)
            if schedule := alone(household):
                plan.schedule.put(household, schedule)
            else:
                stuck.extend(household)
    return np.array(stuck, dtype=np.int64)


def _by_rounding(program: Program) -> Program | None:
    """Solve until the solution keeps every rule, without binaries."""
    repair = DirectionRepair(program)
    while program.solve():
        if repair.restrict() is None:
            return program
    return None
