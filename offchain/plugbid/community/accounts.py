"""Prices, payments and bills in whole token units, rounded exactly as the contract rounds them."""

import numpy as np
from numpy.typing import ArrayLike

from plugbid.community.model import Community, CommunityPlan, MemberFlows, Trades
from plugbid.units import WH_PER_KWH, Ints, toward_zero


def midpoint(buyers_price: ArrayLike, export_price: ArrayLike) -> Ints:
    """The price of a trade (45), rounded toward zero."""
    return toward_zero(np.add(buyers_price, export_price), 2)


def buyers_prices(community: Community) -> Ints:
    """The buyer's retail price that goes into a trade's price, by member and slot.

    It is the lowest price of the buyer's day (α in eq. 46), or under the `slot` rule the price in that slot.
    """
    retail = community.retail_price
    if community.terms.price_rule == "slot":
        return retail
    return np.broadcast_to(retail.min(axis=1, keepdims=True), retail.shape)


def prices(community: Community, slot: Ints, seller: Ints, buyer: Ints) -> Ints:
    """The mid-market price (45) of each slot, seller and buyer, in token units per kWh."""
    return midpoint(buyers_prices(community)[buyer, slot], community.export_price[seller, slot])


def payments(community: Community, trades: Trades) -> Ints:
    """What the buyer pays in each trade, rounded toward zero. At a negative price the seller pays."""
    price = prices(community, trades.slot, trades.seller, trades.buyer)
    return toward_zero(price * trades.energy_wh, WH_PER_KWH)


def grid_fees(community: Community, trades: Trades) -> Ints:
    """What the buyer pays the network in each trade, rounded down."""
    return community.terms.grid_fee * trades.energy_wh // WH_PER_KWH


def market_costs(community: Community, trades: Trades) -> Ints:
    """What each member pays for these trades and their grid fees, less what it receives. The sum is the fees."""
    costs, paid = np.zeros(len(community), dtype=np.int64), payments(community, trades)
    np.add.at(costs, trades.buyer, paid + grid_fees(community, trades))
    np.subtract.at(costs, trades.seller, paid)
    return costs


def retail_costs(community: Community, schedule: MemberFlows) -> Ints:
    """What each member pays its retailer for energy, less what its exports earn."""
    owed = schedule.import_wh * community.retail_price - schedule.export_wh * community.export_price
    return np.asarray(np.rint(owed.sum(axis=1) / WH_PER_KWH), dtype=np.int64)


def bills(community: Community, plan: CommunityPlan) -> Ints:
    """Each member's whole cost of the day (2, 3)."""
    return community.fixed_cost + retail_costs(community, plan.schedule) + market_costs(community, plan.trades)


def total_cost(community: Community, plan: CommunityPlan) -> int:
    """The community's cost (1)."""
    return int(bills(community, plan).sum())


def saving_percent(fallback_cost: int, cost: int) -> float:
    """The saving in percent. It is positive for a saving, even where the community earns more than it pays."""
    return round(100 * (fallback_cost - cost) / abs(fallback_cost), 4) if fallback_cost else 0.0
