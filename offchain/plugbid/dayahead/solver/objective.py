"""Wang et al. eq. 19 for a whole fleet, and the volumes that it is computed from."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from plugbid.dayahead.model import SLOTS_PER_HOUR, Prices, Profiles, Terms
from plugbid.dayahead.solver.sweep import Costs, add_volumes
from plugbid.pools import blocks, in_parallel
from plugbid.units import BASIS_POINTS, MICRO, WH_PER_KWH, Floats, Ints

WH_PER_KW = WH_PER_KWH / SLOTS_PER_HOUR
"""What a kW comes to in one slot."""

_LEAST_VARIANCE_KW2 = 0.01
_LEAST_OBJECTIVE = 0.01


def volumes(
    first_slot: Ints, metered: Profiles | Floats, bins: Ints, rows: Ints | None = None
) -> tuple[Floats, Floats]:
    """Wh charged and discharged, summed by the row of each vehicle (or into one row) and the bin of each slot."""
    rows = np.zeros(len(metered), dtype=np.int64) if rows is None else rows
    shape = (2, rows.max(initial=0) + 1, bins.max() + 1)

    def of_block(block: slice) -> Floats:
        sums = np.zeros(shape)
        add_volumes(first_slot[block], metered[block], bins, rows[block], *sums)
        return sums

    charged, discharged = np.sum(in_parallel(of_block, blocks(len(metered))), axis=0)
    return charged, discharged


def fleet_load_kw(first_slot: Ints, metered: Profiles | Floats, load_slots: Ints) -> Floats:
    """The fleet's net load by slot. `load_slots` says which of them each slot of a stay adds to."""
    charged, discharged = volumes(first_slot, metered, load_slots)
    return np.asarray((charged[0] - discharged[0]) / WH_PER_KW)


def relative_gap(objective: float, bound: float) -> float:
    """Disordered charging scores about 0.75, and a plan may score below zero, so the divisor has a floor."""
    return max(objective - bound, 0.0) / max(abs(objective), _LEAST_OBJECTIVE)


@dataclass(frozen=True, eq=False)
class Objective:
    """λ₁ × drivers' cost / C − λ₂ × agent's profit / C + λ₃ × load variance / D.

    With λ₁ = λ₂, whatever passes between drivers and agent cancels: fee, compensation, profit share and cap refunds.
    That leaves energy bought and sold, wear and running cost, which are linear in the schedule. At wholesale prices
    the same sum is the true cost. With other weights it stays linear because the fees, which are fixed, and the cap
    refunds are left out, and a loss counts as shared like a profit.
    """

    terms: Terms
    periods: Ints
    """Which price applies in every slot that a stay can reach."""
    load_slots: Ints
    base_load_kw: Floats
    per_money: float = 1.0
    """λ₁ / C, for a unit of currency."""
    per_variance: float = 1.0
    """λ₃ / D, for a kW²."""
    per_profit: float = 1.0
    """What a unit of profit before sharing counts, where a unit of the drivers' cost counts 1."""

    def against(self, cost: float, variance: float, weights: tuple[float, float, float]) -> Self:
        """Scaled by C and D, the cost and the load variance of disordered charging.

        C is at least the price of one kWh at the top of the bands, and D at least (0.1 kW)², so neither is zero.
        """
        least_cost = max(int(np.abs([self.terms.charge_low, self.terms.charge_high]).max()), 1) / MICRO
        (drivers, agent, flatness), kept = weights, 1 - self.terms.profit_share_bps / BASIS_POINTS
        return replace(
            self,
            per_money=drivers / max(abs(cost), least_cost),
            per_variance=flatness / max(variance, _LEAST_VARIANCE_KW2),
            per_profit=1 + kept * (agent / drivers - 1) if drivers else 1.0,
        )

    def shrunk(self, share: float) -> Self:
        """The same objective for a sample of the fleet, on that share of the base load."""
        base_load_kw, per_variance = self.base_load_kw * share, self.per_variance / share**2
        return replace(self, base_load_kw=base_load_kw, per_money=self.per_money / share, per_variance=per_variance)

    def costs(self, charge_price: Floats | Ints, discharge_price: Floats | Ints) -> Costs:
        """Prices are in token units per kWh, by period or by vehicle and period."""
        terms, per_wh = self.terms, self.per_money / MICRO / WH_PER_KWH
        buy = charge_price + terms.wear + self.per_profit * terms.running_cost
        sell = self.per_profit * discharge_price + (1 - self.per_profit) * terms.compensation - terms.wear
        return Costs(
            buy=np.array(buy, np.float64, ndmin=2) * per_wh,
            sell=np.array(sell, np.float64, ndmin=2) * per_wh,
            weight=self.per_variance / WH_PER_KW**2 / len(self.base_load_kw),
            periods=np.array(self.periods, dtype=np.int64),
            load_slots=self.load_slots,
        )

    def value(self, prices: Prices, first_slot: Ints, metered: Profiles | Floats) -> float:
        """Eq. 19 for these schedules at these prices. Lower is better."""
        costs = self.costs(prices.charge, prices.discharge)
        (charged,), (discharged,) = volumes(first_slot, metered, np.arange(len(self.load_slots)))
        money = costs.buy[0, costs.periods] @ charged - costs.sell[0, costs.periods] @ discharged
        load_kw = self.base_load_kw + np.bincount(self.load_slots, charged - discharged) / WH_PER_KW
        return float(money + self.per_variance * load_kw.var())
