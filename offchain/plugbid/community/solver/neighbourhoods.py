"""A large community as neighbourhoods that trade within themselves, with a bound that holds for the whole.

One partner a slot limits what a larger market can add, so neighbourhoods with the same mix of members lose little.
How little is proved by Lagrangian relaxation: at any prices for the pool, the members' least costs add up to a
lower bound on the whole community's, trades between neighbourhoods included.
"""

import math

import numpy as np

from plugbid.community import accounts
from plugbid.community.model import Community, CommunityPlan, MemberFlows, Solution, Trades
from plugbid.community.solver.fast import FastSolver, most_costs, pooled_bound
from plugbid.community.solver.limits import SearchLimits
from plugbid.community.solver.program import Program
from plugbid.community.solver.trading import Pool
from plugbid.progress import Progress
from plugbid.units import MICRO, Floats, Ints

LARGEST_SOLVED_WHOLE = 80
_MEMBERS_EACH = 50
_EASED_GAP = 4
"""A neighbourhood stops at this multiple of the gap asked for, since splitting loses about as much anyway."""


def solve(
    community: Community, fallback: CommunityPlan, guarantee: bool, limits: SearchLimits, progress: Progress
) -> Solution:
    """Plan each neighbourhood alone. One that the time does not reach keeps its fallback."""
    groups = split(community, fallback, math.ceil(len(community) / _MEMBERS_EACH))
    neighbourhoods = [
        (community.only(group), CommunityPlan(fallback.schedule.only(group), Trades.of([]))) for group in groups
    ]
    schedule, rows, prices = MemberFlows.idle(community), [], []
    for number, (group, (neighbourhood, plan)) in enumerate(zip(groups, neighbourhoods, strict=True)):
        progress.update(f"neighbourhood {number + 1} of {len(groups)}")
        if len(neighbourhood.prosumers) and len(neighbourhood.vehicles) and limits.seconds_left:
            solver = FastSolver(
                neighbourhood, plan, guarantee, SearchLimits(_EASED_GAP * limits.gap, limits.seconds_left)
            )
            solver.match()
            plan = solver.solution.plan
            prices.append(solver.pool_prices)
        schedule.put(group, plan.schedule)
        trades = plan.trades
        rows.append(Trades(trades.slot, group[trades.seller], group[trades.buyer], trades.energy_wh).rows)

    progress.update("proving the gap")
    common = np.median(prices, axis=0) if prices else _vehicles_prices(community)
    bound = sum(
        _least_cost(neighbourhood, alone, guarantee, community, common) for neighbourhood, alone in neighbourhoods
    )
    return Solution(CommunityPlan(schedule, Trades.of(np.concatenate(rows))), bound)


def split(community: Community, fallback: CommunityPlan, count: int) -> list[Ints]:
    """Split the community into `count` neighbourhoods with a similar mix of sellers and buyers.

    Households stay whole. They are sorted from the largest seller to the largest buyer, and dealt out back and forth:
    1, 2, 3, 3, 2, 1 and so on.
    """
    flows = fallback.schedule
    spare_wh = (flows.export_wh + flows.curtailed_wh).sum(axis=1) * ~community.is_vehicle
    wanted_wh = flows.import_wh.sum(axis=1) * community.is_vehicle
    labels, sizes = np.unique(community.household, return_counts=True)
    price = community.retail_price.mean(axis=1)[labels]
    order = labels[np.lexsort((price, (wanted_wh - spare_wh)[labels], sizes, community.is_vehicle[labels]))]
    lap, place = np.divmod(np.arange(len(order)), count)
    neighbourhood = np.zeros(len(community), dtype=np.int64)
    neighbourhood[order] = np.where(lap % 2, count - 1 - place, place)
    return [np.flatnonzero(neighbourhood[community.household] == each) for each in range(min(count, len(labels)))]


def _least_cost(
    neighbourhood: Community, fallback: CommunityPlan, guarantee: bool, market: Community, prices: Floats
) -> float:
    program = Program(neighbourhood, most_costs=most_costs(neighbourhood, fallback, guarantee))
    Pool(program, np.ones(neighbourhood.day.slots, dtype=np.bool_), market, prices)
    return pooled_bound(program)


def _vehicles_prices(community: Community) -> Floats:
    """A guess at the pool's prices when there was no time to find them: what vehicles would pay their retailers."""
    retail = np.median(accounts.buyers_prices(community)[community.vehicles], axis=0)
    return np.asarray((retail - community.terms.grid_fee) / MICRO)
