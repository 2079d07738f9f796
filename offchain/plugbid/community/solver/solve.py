"""A community's market day off the chain: the fallback, the plan, what the guarantee costs, and the check."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import numpy as np

from plugbid.community import accounts
from plugbid.community.check import check
from plugbid.community.model import Community, CommunityPlan, Solution, Trades
from plugbid.community.solver import households, neighbourhoods
from plugbid.community.solver.fast import FastSolver
from plugbid.community.solver.limits import SearchLimits, relative_gap
from plugbid.progress import Progress
from plugbid.units import Ints

Solver = Literal["fast", "pairwise"]


@dataclass(frozen=True)
class Result:
    community: Community
    plan: CommunityPlan
    fallback: CommunityPlan
    bound: float
    guarantee: bool
    cheapest: CommunityPlan
    """The best plan found without the guarantee."""
    timed_out: bool

    @cached_property
    def bills(self) -> Ints:
        return accounts.bills(self.community, self.plan)

    @cached_property
    def fallback_bills(self) -> Ints:
        return accounts.bills(self.community, self.fallback)

    @property
    def guarantee_cost(self) -> int:
        """What the members pay in all, above the cheapest plan found, so that none of them loses."""
        return int(self.bills.sum()) - accounts.total_cost(self.community, self.cheapest)

    @property
    def gap(self) -> float:
        return relative_gap(int(self.bills.sum()), self.bound)


def solve(
    community: Community,
    *,
    guarantee: bool = True,
    solver: Solver = "fast",
    limits: SearchLimits | None = None,
    progress: Progress | None = None,
) -> Result:
    """The best plan found within the limits. The fallback and one lower bound are worked out however short they are."""
    limits, progress = limits or SearchLimits(), progress or Progress()

    def cost(solution: Solution) -> int:
        return accounts.total_cost(community, solution.plan)

    with progress.stage("fallback", "Planning each member without the market"):
        fallback = households.without_market(community, limits.share(3))
    with progress.stage("solve", "Matching prosumers with vehicles"):
        first_limits = limits.share(2 if guarantee else 1)
        best = cheapest = _best(community, fallback, False, solver, first_limits, progress)
        timed_out = not first_limits.seconds_left
    if guarantee and np.any(accounts.bills(community, cheapest.plan) > accounts.bills(community, fallback)):
        with progress.stage("guarantee", "Matching again so that nobody loses"):
            fair = _best(community, fallback, True, solver, limits, progress)
            best = Solution(fair.plan, max(fair.bound, cheapest.bound))
    with progress.stage("check", "Checking the plan"):
        check(community, fallback)
        check(community, best.plan, fallback if guarantee else None)
        check(community, cheapest.plan)
    bound, timed_out = min(best.bound, cost(best)), timed_out or not limits.seconds_left
    return Result(community, best.plan, fallback, bound, guarantee, min(cheapest, best, key=cost).plan, timed_out)


def with_trades(result: Result, trades: Trades, guarantee: bool) -> Result:
    """The same day planned around other trades. The guarantee drops those that would make a member lose."""
    plan = households.around(result.community, trades, result.fallback, guarantee, SearchLimits())
    check(result.community, plan, result.fallback if guarantee else None)
    cheapest = min(result.cheapest, plan, key=lambda each: accounts.total_cost(result.community, each))
    return replace(result, plan=plan, cheapest=cheapest)


def _best(
    community: Community,
    fallback: CommunityPlan,
    guarantee: bool,
    solver: Solver,
    limits: SearchLimits,
    progress: Progress,
) -> Solution:
    if not len(community.prosumers) or not len(community.vehicles):
        return Solution(fallback, accounts.total_cost(community, fallback))
    if solver == "pairwise":
        return _pairwise(community, fallback, guarantee, limits)
    if len(community) > neighbourhoods.LARGEST_SOLVED_WHOLE:
        return neighbourhoods.solve(community, fallback, guarantee, limits, progress)
    fast = FastSolver(community, fallback, guarantee, limits)
    fast.match()
    fast.branch()
    return fast.solution


def _pairwise(community: Community, fallback: CommunityPlan, guarantee: bool, limits: SearchLimits) -> Solution:
    """Solve the paper's own program, which has a binary variable for each pair.

    If time runs out or the guarantee holds, the fast solver also plans the same pairs. The cheaper plan and the higher
    bound are kept.
    """
    from plugbid.community.solver import pairwise

    optimum, plan = pairwise.solve(community, fallback, guarantee, limits)
    plans, bound = [plan, fallback], optimum.bound
    if guarantee or not limits.seconds_left:
        fast = FastSolver(community, fallback, guarantee, limits)
        fast.adopt(optimum.flows_wh)
        plans, bound = [*plans, fast.solution.plan], max(bound, fast.solution.bound)
    return Solution(min(plans, key=lambda each: accounts.total_cost(community, each)), bound)
