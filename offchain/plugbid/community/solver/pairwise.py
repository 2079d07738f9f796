"""The paper's own program, with a binary for every pair and slot. It is slow, and is the reference for the fast solver.

It is written equation by equation in PuLP, and not on `plugbid.linear`, so that a fault in the fast solver's
constraints or in that layer cannot appear in both. Energy is in kWh a slot.
"""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pulp

from plugbid.community import accounts
from plugbid.community.model import Community, CommunityPlan, Trades
from plugbid.community.solver import households
from plugbid.community.solver.limits import SearchLimits
from plugbid.errors import InputError
from plugbid.linear import interruptibly
from plugbid.units import MICRO, WH_PER_KWH

_MOST_PAIRS = 250_000


@dataclass(frozen=True)
class Optimum:
    """The program's answer before trades are rounded to whole Wh. Costs are in token units."""

    cost: float
    bound: float
    flows_wh: dict[tuple[int, int, int], float]
    """By slot, seller and buyer."""


def solve(
    community: Community, fallback: CommunityPlan, guarantee: bool, limits: SearchLimits
) -> tuple[Optimum, CommunityPlan]:
    """The optimum, and the plan in whole Wh that follows it."""
    found = optimum(community, fallback if guarantee else None, limits)
    trades = Trades.of([(*pair, math.floor(energy + 1e-3)) for pair, energy in found.flows_wh.items()])
    return found, households.around(community, trades, fallback, guarantee, limits)


def optimum(community: Community, fallback: CommunityPlan | None, limits: SearchLimits) -> Optimum:
    """Minimise (1). Given a fallback, no member's bill may exceed its bill there."""
    pairs = len(community.prosumers) * len(community.vehicles) * community.day.slots
    if pairs > _MOST_PAIRS:
        raise InputError(
            f"The pairwise program would have {pairs:,} binaries for its trades, and takes at most {_MOST_PAIRS:,}.",
            "Use --solver fast.",
        )
    program = _Paper(community)
    program.add_trades()
    costs = {j: program.add_vehicle(j) for j in map(int, community.vehicles)}
    costs |= {i: program.add_prosumer(i) for i in map(int, community.prosumers)}
    problem = program.problem
    # The fixed costs ride on a variable, so that HiGHS measures its gap on the whole cost.
    fixed = program.variable("fixed", 1, 1) * (int(community.fixed_cost.sum()) / MICRO)
    problem.setObjective(pulp.lpSum([*costs.values(), fixed]))
    if fallback:
        for member, most in enumerate(accounts.bills(community, fallback) - community.fixed_cost):
            problem += costs[member] <= (most + 0.5) / MICRO

    seconds = limits.seconds_left if math.isfinite(limits.seconds) else None
    interruptibly(lambda: problem.solve(pulp.HiGHS(msg=False, timeLimit=seconds, gapRel=limits.gap, gapAbs=1e-7)))
    info = problem.solverModel.getInfo()
    if problem.sol_status not in (pulp.LpSolutionOptimal, pulp.LpSolutionIntegerFeasible):
        return Optimum(math.inf, -math.inf, {})
    flows = {key: flow.value() * WH_PER_KWH for key, (flow, chosen) in program.trades.items() if chosen.value() > 0.5}
    return Optimum(info.objective_function_value * MICRO, info.mip_dual_bound * MICRO, flows)


@dataclass
class _Paper:
    community: Community
    problem: Any = field(default_factory=lambda: pulp.LpProblem("community", pulp.LpMinimize))
    trades: dict[tuple[int, int, int], tuple[Any, Any]] = field(default_factory=dict)
    """The flow and the binary of each slot, seller and buyer."""
    deals: dict[tuple[int, int], list[tuple[Any, Any, float]]] = field(default_factory=dict)
    """The flows, binaries and prices of each member and slot."""
    home_charging: dict[tuple[int, int], list[Any]] = field(default_factory=dict)

    def variable(self, name: str, upper_kwh: float, lower_kwh: float = 0.0) -> Any:
        return self.problem.add_variable(name, lower_kwh, upper_kwh)

    def switched(self, name: str, upper_kwh: float) -> tuple[Any, Any]:
        """A flow, and the binary that lets it run."""
        flow, binary = self.variable(name, upper_kwh), self.problem.add_variable(f"bin_{name}", cat=pulp.LpBinary)
        self.problem += flow <= upper_kwh * binary
        return flow, binary

    def kwh(self, power_w: int) -> float:
        return float(power_w) * self.community.day.slot_hours / WH_PER_KWH

    def add_trades(self) -> None:
        """Add the limits on trade (eqs. 7, 23 and 35), with each pair's flow tied to its own binary."""
        c = self.community
        retail = accounts.buyers_prices(c)
        for j, t in np.argwhere(c.available & c.is_vehicle[:, None]).tolist():
            for i in map(int, c.prosumers):
                most = min(c.trade_limit_wh[i, t], c.trade_limit_wh[j, t]) / WH_PER_KWH
                self.trades[t, i, j] = flow, chosen = self.switched(f"p2v_{i}_{j}_{t}", most)
                price = int(accounts.midpoint(retail[j, t], c.export_price[i, t])) / MICRO  # (45)
                for member in (i, j):
                    self.deals.setdefault((member, t), []).append((flow, chosen, price))

    def add_vehicle(self, j: int) -> Any:
        """Add a vehicle's rules (eqs. 13 and 31 to 44), and return its cost (eq. 3)."""
        c, costs, fee = self.community, [], self.community.terms.grid_fee / MICRO
        stored: Any = c.initial_wh[j] / WH_PER_KWH
        for t in range(c.day.slots):
            deals = self.deals.get((j, t), [])
            buy, buying = self.switched(f"buy_{j}_{t}", self.kwh(c.contracted_w[j]) * c.available[j, t])  # (34)
            home, at_home = self.switched(f"home_{j}_{t}", self.kwh(c.charge_w[j]) * c.at_home[j, t])  # (13)
            charge = self.variable(f"charge_{j}_{t}", self.kwh(c.charge_w[j]))  # (40)
            partners = pulp.lpSum(chosen for _, chosen, _ in deals)
            self.problem += buy + pulp.lpSum(flow for flow, _, _ in deals) + home == charge  # (31)
            self.problem += buying + at_home <= 1  # (36)
            self.problem += partners + at_home <= 1  # (37), (38)
            stored = self._stored(j, t, stored + charge * float(c.efficiency[j]) - c.trip_wh[j, t] / WH_PER_KWH)
            self.home_charging.setdefault((int(c.home[j]), t), []).append(home)
            costs += [buy * (c.retail_price[j, t] / MICRO), *(flow * (price + fee) for flow, _, price in deals)]
        return pulp.lpSum(costs)

    def add_prosumer(self, i: int) -> Any:
        """Add a prosumer's rules (eqs. 4 to 30), and return its cost (eq. 2)."""
        c, costs = self.community, []
        efficiency = float(c.efficiency[i])
        stored: Any = c.initial_wh[i] / WH_PER_KWH
        for t in range(c.day.slots):
            deals = self.deals.get((i, t), [])
            buy, buying = self.switched(f"buy_{i}_{t}", self.kwh(c.contracted_w[i]))  # (5)
            sell, selling = self.switched(f"sell_{i}_{t}", self.kwh(c.export_limit_w[i]))  # (6)
            charge, charging = self.switched(f"charge_{i}_{t}", self.kwh(c.charge_w[i]))  # (11)
            discharge, discharging = self.switched(f"discharge_{i}_{t}", self.kwh(c.discharge_w[i]))  # (12)
            curtailed = self.variable(f"curtailed_{i}_{t}", c.curtailable_wh[i, t] / WH_PER_KWH)
            uses = pulp.lpSum([sell, *(flow for flow, _, _ in deals), charge, *self.home_charging.get((i, t), [])])
            self.problem += buy + discharge - curtailed - uses == (c.load_wh[i, t] - c.pv_wh[i, t]) / WH_PER_KWH  # (4)
            self.problem += buying + selling <= 1  # (9)
            self.problem += buying + pulp.lpSum(chosen for _, chosen, _ in deals) <= 1  # (8), (10)
            self.problem += charging + discharging <= 1  # (14)
            stored = self._stored(i, t, stored + charge * efficiency - discharge * (1 / efficiency))
            costs += [buy * (c.retail_price[i, t] / MICRO), sell * (-c.export_price[i, t] / MICRO)]
            costs += [flow * -price for flow, _, price in deals]
        return pulp.lpSum(costs)

    def _stored(self, member: int, t: int, level: Any) -> Any:
        """A battery's balance and limits: eqs. 15, 16 and 21 for a prosumer, or 32, 33 and 41 for a vehicle."""
        c = self.community
        least = max(c.minimum_wh[member], c.final_wh[member] if t == c.day.slots - 1 else 0)
        stored = self.variable(f"stored_{member}_{t}", c.capacity_wh[member] / WH_PER_KWH, least / WH_PER_KWH)
        self.problem += stored == level
        return stored
