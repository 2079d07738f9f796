"""The default solver for a few dozen members: bound with a pool, match, and add binaries only if a gap remains."""

from collections.abc import Iterable

import numpy as np

from plugbid.community import accounts
from plugbid.community.model import Community, CommunityPlan, Solution
from plugbid.community.solver import households
from plugbid.community.solver.limits import SearchLimits, relative_gap
from plugbid.community.solver.matching import MatchingSearch, match, match_pool
from plugbid.community.solver.program import NOTHING_WH, TOKENS_PER_COST, Program, tempting
from plugbid.community.solver.trading import Pairs, Pool
from plugbid.errors import PlanError
from plugbid.units import Bools, Floats

_MOST_EFFORT = 1_500
"""The most branching to try, counted in binary variables for pairs. More takes too long for what it gains."""
_EFFORT_PER_EXACT_SLOT = 10
"""The effort of deciding by binaries whether a battery charges or discharges in one slot.

These choices depend on each other all day, so they are far harder than choosing partners. The figure is for a day of 24
slots, and grows with their number.
"""


def most_costs(community: Community, fallback: CommunityPlan, guarantee: bool) -> Floats | None:
    """Under the guarantee, the most that each member's energy may cost it. Half a unit allows for a bill's rounding."""
    return accounts.bills(community, fallback) - community.fixed_cost + 0.5 if guarantee else None


def pooled_bound(program: Program) -> float:
    """Solve a program that has a pool, and return the total cost that no plan can go below."""
    if not program.solve():
        raise PlanError("The solver failed on the pooled program, although every member has a schedule of its own.")
    return _total(program.community, program.bound)


class FastSolver:
    def __init__(self, community: Community, fallback: CommunityPlan, guarantee: bool, limits: SearchLimits) -> None:
        self._community, self._fallback, self._guarantee, self._limits = community, fallback, guarantee, limits
        self._most_costs = most_costs(community, fallback, guarantee)
        self._plan, self._cost = fallback, accounts.total_cost(community, fallback)

        self._program = Program(community, most_costs=self._most_costs)
        self._pool = Pool(self._program, np.ones(community.day.slots, dtype=np.bool_))
        self._bound = pooled_bound(self._program)
        self.pool_prices = self._pool.prices()
        self._pooled_wh = self._pool.traded_wh()
        self._broken = self._program.broken(self._pooled_wh)

    @property
    def solution(self) -> Solution:
        return Solution(self._plan, self._bound)

    def match(self) -> None:
        """Turn the pool's trades into pairs."""
        search = MatchingSearch(self._program, Pairs(self._program), self._limits)
        self._program.break_ties()
        if search.obey_rules(self._pool):
            matched = match_pool(self._program, search.pairs, self._pool.traded_wh())
            self._pool.close()
            self._improve(search, matched)

    def adopt(self, pairs: Iterable[tuple[int, int, int]]) -> None:
        """Plan for another solver's slots, sellers and buyers, with the margins for rounding that a guarantee needs."""
        community, search = self._community, MatchingSearch(self._program, Pairs(self._program), SearchLimits())
        matched = np.zeros((community.day.slots, len(community), len(community)), dtype=np.bool_)
        for pair in pairs:
            matched[pair] = True
        self._pool.close()
        self._program.break_ties()
        self._keep_best(search, search.improve(matched[:, community.prosumers][:, :, community.vehicles], np.inf))

    def branch(self) -> None:
        """Restore the paper's binaries where the relaxation broke a rule, until the gap closes or they are too many.

        With every rule restored this is the paper's program, so a small community ends at its optimum.
        """
        community, broken, pooled_wh = self._community, self._broken, self._pooled_wh
        exact, paired = np.zeros_like(broken), np.zeros(community.day.slots, dtype=np.bool_)
        everywhere, every_slot = ~exact, ~paired
        while relative_gap(self._cost, self._bound) > self._limits.gap and self._limits.seconds_left:
            crowded = self._crowded(pooled_wh)
            if not (broken & ~exact).any() and not crowded.any():
                return
            # A rule that is restored in one slot tends to break in the next, so a second round restores them all.
            again = exact.any() or paired.any()
            if again and self._effort(everywhere, every_slot) <= _MOST_EFFORT:
                exact, paired = everywhere, every_slot
            exact, paired = exact | tempting(community, broken), paired | crowded
            if self._effort(exact, paired) > _MOST_EFFORT:
                return
            program = Program(community, most_costs=self._most_costs, exact=exact)
            pool, pairs = Pool(program, ~paired), Pairs(program)
            pairs.choose_among(paired)
            solved = program.solve(0.8 * self._limits.seconds_left, self._tolerance / 2 / TOKENS_PER_COST)
            self._bound = max(self._bound, _total(community, program.bound))
            if not solved:
                return
            pooled_wh, flows = pool.traded_wh(), pairs.flows_wh()
            traded_wh = pooled_wh + pairs.by_member(flows)
            broken = program.broken(traded_wh)

            linear = Program(community, most_costs=self._most_costs)
            linear.break_ties()
            search = MatchingSearch(linear, Pairs(linear), self._limits)
            search.pairs.bar_sellers(linear.keep_directions(exact, program.schedule(), traded_wh))
            shared = np.minimum(pooled_wh[community.prosumers].T[:, :, None], pooled_wh[community.vehicles].T[:, None])
            self._improve(search, match(flows + shared))

    def _effort(self, exact: Bools, paired: Bools) -> int:
        community, trading = self._community, (self._program.most_traded_wh > 0) & paired
        pairs = trading[community.prosumers].sum(axis=0) @ trading[community.vehicles].sum(axis=0)
        return int(pairs + _EFFORT_PER_EXACT_SLOT * exact[community.prosumers].sum() * community.day.slots / 24)

    @property
    def _tolerance(self) -> float:
        """The gap that is allowed, in token units."""
        return self._limits.gap * abs(self._cost)

    def _improve(self, search: MatchingSearch, matched: Bools) -> None:
        good_enough = (self._bound + self._tolerance / 4 - self._community.fixed_cost.sum()) / TOKENS_PER_COST
        self._keep_best(search, search.improve(matched, good_enough))

    def _keep_best(self, search: MatchingSearch, flows: Floats | None) -> None:
        """Round the flows, and keep the plan that they lead to if it is the best so far."""
        if flows is None:
            return
        for trades in search.roundings(flows, self._most_costs):
            plan = households.around(self._community, trades, self._fallback, self._guarantee, self._limits)
            if (cost := accounts.total_cost(self._community, plan)) < self._cost:
                self._plan, self._cost = plan, cost
            if len(plan.trades) == len(trades):
                return

    def _crowded(self, pooled_wh: Floats) -> Bools:
        """The slots in which the pool may promise more than real pairs can give.

        Those are the slots with more than two traders. Under the guarantee, every slot with any trade counts, because
        the pool's prices are too favourable.
        """
        traders = (pooled_wh > NOTHING_WH).sum(axis=0)
        return np.asarray(traders > (0 if self._guarantee else 2))


def _total(community: Community, objective: float) -> float:
    return objective * TOKENS_PER_COST + int(community.fixed_cost.sum())
