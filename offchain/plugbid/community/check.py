"""The independent check of a plan: every rule of the paper, worked out afresh from the members' data.

It uses nothing of the solvers, nor the community's derived arrays, so that a fault in those cannot hide itself.
"""

from collections.abc import Iterator

import numpy as np

from plugbid.community.model import NO_HOME, VEHICLE, Community, CommunityPlan
from plugbid.errors import PlanError
from plugbid.units import Bools, Floats, Ints

TOLERANCE_WH = 0.01


def check(community: Community, plan: CommunityPlan, fallback: CommunityPlan | None = None) -> None:
    """Raise if the plan breaks a rule or, given a fallback, has a member pay more than there."""
    if faults := violations(community, plan, fallback):
        more = f" ({len(faults) - 1} more rules are broken.)" if len(faults) > 1 else ""
        raise PlanError(
            f"The plan failed its check: {faults[0]}.{more}", "This is a fault of plugbid. Please report it."
        )


def violations(community: Community, plan: CommunityPlan, fallback: CommunityPlan | None = None) -> list[str]:
    """For each broken rule, the first member and slot that break it."""
    faults = []
    for rule, broken in _rules(community, plan):
        if broken.any():
            member, slot = np.argwhere(broken)[0]
            faults.append(f"{community.ids[member]} {rule} in {community.when(int(slot))}")
    if fallback and (losers := np.flatnonzero(_costs(community, plan) > _costs(community, fallback))).size:
        faults.append(f"{community.ids[losers[0]]} pays more than without the market")
    return faults


def _rules(community: Community, plan: CommunityPlan) -> Iterator[tuple[str, Bools]]:
    c, flows, trades = community, plan.schedule, plan.trades
    vehicle = (c.types == VEHICLE)[:, None]
    sold, bought, partners, to_vehicles = np.zeros((4, *c.load_wh.shape))
    for slot, seller, buyer, energy in trades.rows.tolist():
        sold[seller, slot] += energy
        bought[buyer, slot] += energy
        partners[[seller, buyer], slot] += 1
    for member in np.flatnonzero(c.home != NO_HOME):
        to_vehicles[c.home[member]] += flows.home_wh[member]

    def above(energy: Floats, power_w: Ints) -> Bools:
        return np.asarray(energy > power_w[:, None] * c.day.slot_seconds / 3600 + TOLERANCE_WH)

    def runs(energy: Floats) -> Bools:
        return np.asarray(energy > TOLERANCE_WH)

    every_flow = np.array([sold, bought, *vars(flows).values()])
    sources = c.pv_wh - flows.curtailed_wh + flows.import_wh + flows.discharge_wh + bought + flows.home_wh
    uses = c.load_wh + flows.export_wh + sold + flows.charge_wh + to_vehicles
    yield "has a negative or undefined flow (17–24, 39, 40)", ~np.all(every_flow >= -TOLERANCE_WH, axis=0)
    yield "is out of balance (4, 31)", runs(np.abs(sources - uses))
    yield "imports above its contracted power (5, 34)", above(flows.import_wh, c.contracted_w)
    yield "exports above its limit (6)", above(flows.export_wh, c.export_limit_w)
    yield "trades above its limit (7, 35)", above(sold + bought, c.trade_limit_w)
    yield "trades without having agreed to", (sold + bought > 0) & ~c.willing
    yield "has two partners (8, 38)", partners > 1
    yield "trades on the wrong side of the market", np.where(vehicle, sold, bought) > 0
    yield "imports and exports at once (9)", runs(flows.import_wh) & runs(flows.export_wh)
    yield "imports while selling to a vehicle (10)", runs(flows.import_wh) & runs(sold)
    yield "charges above its limit (11, 13, 40)", above(flows.charge_wh, c.charge_w)
    yield "discharges above its limit (12)", above(flows.discharge_wh, c.discharge_w)
    yield "charges and discharges at once (14)", runs(flows.charge_wh) & runs(flows.discharge_wh)
    yield "gives energy back, which no vehicle does", vehicle & runs(flows.discharge_wh + flows.export_wh)
    yield "curtails PV that it must use or export", runs(flows.curtailed_wh - c.curtailable_wh)
    yield "charges through a home where it is not (13)", runs(flows.home_wh) & ~c.at_home
    yield "buys while at home (34–37)", runs(flows.import_wh + bought) & c.at_home
    yield "charges while driving (34, 35)", runs(flows.charge_wh) & c.driving

    stored, level = np.zeros(c.load_wh.shape), c.initial_wh.astype(np.float64)
    for slot in range(c.day.slots):
        gained = flows.charge_wh[:, slot] * c.efficiency - flows.discharge_wh[:, slot] / c.efficiency
        stored[:, slot] = level = level + gained - c.trip_wh[:, slot]
    yield "overfills its battery (21, 41)", runs(stored - c.capacity_wh[:, None])
    yield "drains its battery below the minimum (21, 41)", runs(c.minimum_wh[:, None] - stored)
    is_last = np.arange(c.day.slots) == c.day.slots - 1
    yield "ends the day below its final charge", runs(c.final_wh[:, None] - stored) & is_last


def _costs(community: Community, plan: CommunityPlan) -> Ints:
    """Each member's cost by eqs. 2, 3, 45 and 46, with the grid fee and without the fixed costs."""
    flows = plan.schedule
    retail = (flows.import_wh * community.retail_price - flows.export_wh * community.export_price).sum(axis=1)
    costs: Ints = np.rint(retail / 1000).astype(np.int64)
    for slot, seller, buyer, energy in plan.trades.rows.tolist():
        tariff = community.retail_price[buyer]
        retail_price = tariff[slot] if community.terms.price_rule == "slot" else tariff.min()
        price = int((retail_price + community.export_price[seller, slot]) / 2)
        costs[buyer] += int(price * energy / 1000) + community.terms.grid_fee * energy // 1000
        costs[seller] -= int(price * energy / 1000)
    return costs
