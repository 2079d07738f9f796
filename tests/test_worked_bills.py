"""docs/drivers/bills.md: each bill's terms and readings are read from the page, billed, and compared with its lines."""

import re
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pytest

from plugbid.community import accounts as community_accounts
from plugbid.community import metering
from plugbid.community import model as community_model
from plugbid.dayahead import accounts as day_ahead_accounts
from plugbid.dayahead import model as day_ahead_model
from plugbid.dayahead.solver.baselines import baseline
from plugbid.sites.model import Prices
from plugbid.spot import accounts as spot_accounts
from plugbid.spot import model as spot_model
from plugbid.units import MICRO, to_micro
from plugbid.vpp import accounts as vpp_accounts
from plugbid.vpp import model as vpp_model
from tests.community.communities import community, prosumer, vehicle
from tests.conftest import ROOT
from tests.dayahead.cases import DAY, fleet_of

PAGE = (ROOT / "docs/drivers/bills.md").read_text(encoding="utf-8").replace("−", "-")


class Given(NamedTuple):
    terms: list[float]
    """The bold numbers of the text."""
    rows: np.ndarray
    """The first table, without its last two rows."""
    planned: np.ndarray
    metered: np.ndarray


def wh(kwh):
    return np.rint(np.multiply(kwh, 1000)).astype(np.int64)


def by_quarter(hourly):
    return np.repeat(hourly, 4)


def spot(given):
    (kw, share, fee), prices = given.terms, by_quarter(to_micro(given.rows[0]))
    readings = by_quarter(wh(np.trim_zeros(given.metered, "b")) // 4)
    signed = {"power_w": wh(kw), "may_discharge": False, "wear_price": 0, "share_bps": round(100 * share)}
    stay = {"arrival": 0, "departure": 900 * len(readings), "fee": to_micro(fee)}
    basis = spot_accounts.BillingBasis(**{name: np.array([value]) for name, value in (signed | stay).items()})
    energy = spot_model.Energy.from_rows(np.array([0]), [readings])
    bill = spot_accounts.bills(basis, energy, Prices(0, prices, prices))
    charged_fee = bill.total - bill.plain_cost + bill.profit_share
    gains = bill.plain_cost - bill.total, bill.total - bill.energy_cost
    return bill.plain_cost, bill.energy_cost, bill.profit_share, charged_fee, bill.total, *gains


def day_ahead(given):
    kw, capacity, initial, target, cap, fee, share, compensation, sold_at, wear, deviation, tolerance = given.terms
    battery = {"capacity_wh": wh(capacity), "initial_wh": wh(initial), "target_wh": wh(target)}
    fleet = fleet_of(arrives=0, stays=4, max_charge_w=wh(kw), max_cost=to_micro(cap), **battery)
    (tariff, price), periods = to_micro(given.rows), by_quarter(range(4))
    terms = day_ahead_model.Terms(
        DAY.start,
        periods,
        tariff[periods],
        *[None] * 4,  # a bill does not depend on the bands
        *to_micro([fee, compensation, wear, 0, deviation]).tolist(),
        profit_share_bps=round(100 * share),
        tolerance_bps=round(100 * tolerance),
    )
    schedule, readings = (by_quarter(wh(each) // 4)[None].astype(np.int32) for each in (given.planned, given.metered))
    agreement = day_ahead_model.Agreement(
        day_ahead_model.Prices(price, to_micro([sold_at] * 4)), np.array([0]), schedule
    )
    metered = day_ahead_model.Metered(readings, np.zeros(readings.shape, dtype=bool))
    bill = day_ahead_accounts.settle(fleet, terms, agreement, metered)
    on_arrival = baseline("disordered", fleet, terms, energy_wh=readings.sum(axis=1)).cost
    assert given.planned.sum() == target - initial
    assert not bill.cap_refund.any()
    energy = bill.energy_cost - bill.deviation_charge, bill.deviation_charge
    with_agent = bill.agent_fee, bill.compensation, bill.subgroup_profit[0], bill.profit_share
    return *energy, *with_agent, bill.paid, bill.battery_wear, on_arrival, on_arrival - bill.total


def power_plant(given):
    (external, bid), (won, from_grid), none = to_micro(given.rows[:2]), wh(given.rows[2:]), np.array([0, 0])
    awards = vpp_model.Awards(np.array([0, 1]), none, bid, none, won, none, from_grid)
    paid = vpp_accounts.metered(awards, vpp_accounts.Flows(none, wh(given.metered)))
    parts = replace(paid, grid_wh=none), replace(paid, bought_wh=none), paid
    at_bids, at_grid, bill = (vpp_accounts.bills(each, external, none, swap_price=0, members=1) for each in parts)
    return at_bids.total, at_grid.total, bill.total, bill.fallback, bill.fallback - bill.total


def neighbours(given):
    (retail, export, agreed), hours = given.rows, [12, 13]
    members = prosumer("roof"), vehicle("car", price=retail[0])
    village = community(*members, export_price=dict(zip(hours, export, strict=True)))
    village = replace(village, terms=community_model.Terms(grid_fee=int(to_micro(given.terms[0]))))
    trades = community_model.Trades.of([(hour, 0, 1, each) for hour, each in zip(hours, wh(agreed), strict=True)])
    idle, alone = (community_model.MemberFlows.idle(village) for _ in range(2))
    alone.export_wh[0, hours] = alone.import_wh[1, hours] = wh(agreed)
    plan, fallback = (
        community_model.CommunityPlan(idle, trades),
        community_model.CommunityPlan(alone, community_model.Trades.of([])),
    )
    net_wh = np.zeros((2, 24), dtype=np.int64)
    net_wh[:, hours] = -wh(given.metered), wh(agreed)
    day = metering.settle(village, plan, fallback, metering.Readings(net_wh, np.zeros(net_wh.shape, dtype=bool)))
    parts = -day.market_costs[0], day.market_costs.sum(), day.retail_costs[1]
    total, otherwise = day.market_costs[1] + day.retail_costs[1], community_accounts.bills(village, fallback)[1]
    return *parts, total, otherwise, day.savings[1], day.savings[0]


BILLED_BY = {"Spot": spot, "Day-ahead": day_ahead, "Virtual power plant": power_plant, "Community": neighbours}


def cells(table):
    return [row.replace("*", "").split("|")[2:-1] for row in table.splitlines()[2:]]


def result_of(cell):
    """What stands after the equals sign, once the sum before it is seen to be right."""
    *working, result = cell.replace("×", "*").replace("%", "/100").split("=")
    assert [eval(each) for each in working] == pytest.approx([float(result)] * len(working)), cell
    return round(float(result) * MICRO)


@pytest.mark.parametrize("column", [0, 1], ids=["as planned", "with a deviation"])
@pytest.mark.parametrize("heading", re.findall(r"^## (.*)", PAGE, re.M))
def test_a_worked_bill_is_what_the_code_computes(heading, column):
    section = PAGE.split(f"\n## {heading}\n")[1].split("\n## ")[0]
    inputs, lines = map(cells, re.findall(r"(?:^\|.*\n)+", section, re.M))
    terms = [float(each) for each in re.findall(r"(?<!= )\*\*([\d.]+)\*\*", section)]
    rows = np.array(inputs, dtype=float)
    computed = BILLED_BY[heading](Given(terms, rows[:-2], planned=rows[-2], metered=rows[column - 2]))
    assert [result_of(line[column]) for line in lines] == [each.item() for each in computed]
