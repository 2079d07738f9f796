"""The plan beside the baselines, as in Table 5 of Wang et al."""

from dataclasses import dataclass

from plugbid.dayahead.case import Case
from plugbid.dayahead.report.delivery import Delivery
from plugbid.dayahead.solver.supply import Generation
from plugbid.units import MICRO, Floats

WAYS = ("market", "disordered", "off-peak", "orderly")
"""The strategies in the order in which they are shown."""


@dataclass(frozen=True, eq=False)
class Strategy:
    """Money is in currency units."""

    load_kw: Floats
    """Base load and fleet together."""
    generation: Generation
    supply_cost: float
    """What the fleet adds to the cost of supply."""
    dispatch_cost: float
    """Eq. 13: that, less what the grid earns from the fleet."""
    battery_wear: float
    driver_cost: float
    agent_profit: float

    @property
    def load_variance(self) -> float:
        return float(self.load_kw.var())

    @property
    def peak_kw(self) -> float:
        return float(self.load_kw.max())


def strategies_of(case: Case, delivery: Delivery) -> dict[str, Strategy]:
    """By name: the market, and each baseline."""
    supply, bills = case.supply, delivery.bills

    def strategy(fleet_load_kw: Floats, grid_income: int, wear: int, driver_cost: int, agent_profit: int) -> Strategy:
        generation = supply.serve(fleet_load_kw)
        supply_cost = generation.cost - supply.without_fleet.cost
        dispatch_cost = supply_cost - grid_income / MICRO
        amounts = (int(each) / MICRO for each in (wear, driver_cost, agent_profit))
        return Strategy(supply.base_load_kw + fleet_load_kw, generation, supply_cost, dispatch_cost, *amounts)

    market = (bills.grid_income, bills.battery_wear.sum(), bills.total.sum(), bills.agent_profit)
    strategies = {"market": strategy(delivery.fleet_load_kw, *market)}
    for name, each in delivery.baselines.items():
        strategies[name] = strategy(
            each.fleet_load_kw, int(each.energy_cost.sum()), each.wear.sum(), each.cost.sum(), 0
        )
    return strategies
