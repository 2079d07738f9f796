"""A checked plan, and the measures of how good it is."""

from dataclasses import dataclass

from plugbid.progress import Progress
from plugbid.units import worth
from plugbid.vpp.accounts import Bills, bills
from plugbid.vpp.case import Case
from plugbid.vpp.check import check
from plugbid.vpp.model import Awards
from plugbid.vpp.solver.day import VppPlan, run_day, with_look_ahead
from plugbid.vpp.solver.foresight import external_cost, perfect_foresight_cost
from plugbid.vpp.solver.regret import Regret, max_regret

LOOK_AHEADS = (4, 8, 12, 16, 20)
"""The columns of the paper's Table 6."""


@dataclass(frozen=True)
class Study:
    plan: VppPlan
    limits: dict[int, str]
    """For each stay that ends short, the limit that forced it."""
    regret: Regret | None
    foresight_cost: int
    by_look_ahead: dict[int, tuple[int, int]]
    """The plant's profit and the cost of external energy."""


@dataclass(frozen=True)
class PlantAccount:
    """The plant's day in token units."""

    from_members: int
    exports: int
    """The homes' energy and the plant's own surplus, at the feed-in price."""
    grid_cost: int
    procurement_cost: int

    @property
    def profit(self) -> int:
        return self.from_members + self.exports - self.grid_cost - self.procurement_cost


def solve(case: Case, progress: Progress) -> Study:
    """Run and check the day, then measure it: regret, perfect foresight and other look-aheads."""
    with progress.stage("plan", "Running the market's day"):
        plan = run_day(case)
    with progress.stage("check", "Checking the plan"):
        limits = check(plan)
    with progress.stage("study", "Measuring regret and the worth of foresight"):
        by_look_ahead = {}
        for slots in sorted({*LOOK_AHEADS, case.rules.look_ahead}):
            progress.update(f"a look-ahead of {slots} slots")
            other = with_look_ahead(plan, slots)
            account = plant_account(other, other.awards, bills_of(case, other.awards))
            by_look_ahead[slots] = (account.profit, external_cost(other))
        return Study(plan, limits, max_regret(plan), perfect_foresight_cost(plan), by_look_ahead)


def bills_of(case: Case, paid: Awards) -> Bills:
    return bills(paid, case.external_price, case.feed_in_price, case.rules.swap_price, len(case.members))


def plant_account(plan: VppPlan, paid: Awards, billed: Bills) -> PlantAccount:
    """`paid` are the plan's awards, or the part of them that the meters confirm."""
    external, feed_in = plan.case.external_price, plan.case.feed_in_price
    return PlantAccount(
        from_members=int(billed.total.sum()),
        exports=worth(int(paid.delivered_wh @ feed_in[paid.slot] + plan.spilled_wh @ feed_in)),
        grid_cost=worth(int(paid.grid_wh @ external[paid.slot])),
        procurement_cost=worth(int(plan.procured_wh @ external)),
    )
