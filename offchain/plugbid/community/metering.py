"""What the meters make of a plan.

A trade is paid on the least of what was agreed, what the seller's meter gave out and what the buyer's took in.
Nobody is fined for the rest: each side settles it with its own retailer, as it would without the market.
"""

from dataclasses import dataclass, replace

import numpy as np

from plugbid.charging.readings import Expected
from plugbid.community import accounts
from plugbid.community.model import Community, CommunityPlan, MemberFlows, Trades
from plugbid.inputs.meters import Meters
from plugbid.units import WH_PER_KWH, Bools, Floats, Ints

_TRIP_SLACK_SECONDS = 3600
"""Trips are forecasts, so a vehicle may still be charging this far into one, or be back this much sooner."""


@dataclass(frozen=True)
class Readings:
    """Each member's net energy in each slot, positive when drawn. A missing reading holds zero."""

    net_wh: Ints
    missing: Bools
    measured: bool = True

    @classmethod
    def of(cls, community: Community, plan: CommunityPlan, meters: Meters | None) -> "Readings":
        """The readings of a file or, with none, those of a day that goes exactly to plan."""
        if meters:
            return cls(meters.energy_wh, meters.missing)
        net_wh = np.rint(planned_net_wh(community, plan)).astype(np.int64)
        return cls(net_wh, np.zeros(net_wh.shape, dtype=np.bool_), measured=False)

    def of_trades(self, trades: Trades) -> tuple[Ints, Ints]:
        """For each trade, the Wh that left the seller and those that entered the buyer."""
        given, taken = -self.net_wh[trades.seller, trades.slot], self.net_wh[trades.buyer, trades.slot]
        return np.maximum(given, 0), np.maximum(taken, 0)


@dataclass(frozen=True)
class Settlement:
    """A day as it took place. Amounts are by member.

    Attributes:
        paid: The plan's trades, each cut to what the meters confirm, which may be nothing.
        schedule: The plan's, with each member's import and export as metered.
        savings: What the bill would have been without the market, less the bill.
        shortfall_wh: What a vehicle drew less than planned over the day, away from its home.
    """

    paid: Trades
    schedule: MemberFlows
    retail_costs: Ints
    market_costs: Ints
    savings: Ints
    shortfall_wh: Ints


def planned_net_wh(community: Community, plan: CommunityPlan) -> Floats:
    """What each member takes from the grid and from trades in each slot, less what it gives to them."""
    return plan.schedule.import_wh - plan.schedule.export_wh + inflow_wh(community, plan.trades)


def inflow_wh(community: Community, trades: Trades) -> Ints:
    """What each member buys in each slot, or as a negative amount sells."""
    return trades.by_member(community) * np.where(community.is_vehicle, 1, -1)[:, None]


def expected_of(community: Community, net_wh: Floats | Ints) -> Expected:
    """What a meter file is checked against. A prosumer's ratings are those of its connection."""
    slack = _TRIP_SLACK_SECONDS // community.day.slot_seconds
    parked = np.pad(~community.driving, ((0, 0), (slack, slack)))
    present = np.lib.stride_tricks.sliding_window_view(parked, 2 * slack + 1, axis=1).any(axis=2)
    most_out_w = np.maximum(community.contracted_w, community.export_limit_w + community.trade_limit_w)
    return Expected(
        community.day,
        np.rint(net_wh).astype(np.int64),
        np.asarray(present),
        max_charge_w=np.where(community.is_vehicle, community.charge_w, community.contracted_w),
        max_discharge_w=most_out_w * ~community.is_vehicle,
    )


def settle(community: Community, plan: CommunityPlan, fallback: CommunityPlan, readings: Readings) -> Settlement:
    """The payments that the contract must arrive at. Where a reading is missing, the retail bill keeps to the plan."""
    paid = replace(
        plan.trades, energy_wh=np.minimum(plan.trades.energy_wh, np.minimum(*readings.of_trades(plan.trades)))
    )
    schedule, planned_wh = plan.schedule, planned_net_wh(community, plan)
    savings = accounts.bills(community, fallback) - accounts.bills(community, plan)
    # A vehicle at home is behind its home's meter.
    net_wh = np.where(readings.missing | community.at_home, planned_wh, readings.net_wh)
    if readings.measured:
        retail_wh = net_wh - inflow_wh(community, paid)
        schedule = replace(schedule, import_wh=np.maximum(retail_wh, 0), export_wh=np.maximum(-retail_wh, 0))
        savings = _metered_savings(community, plan.trades, paid, net_wh, savings)
    lacking_wh = (np.rint(planned_wh) - np.rint(net_wh)).sum(axis=1).astype(np.int64)
    return Settlement(
        paid,
        schedule,
        accounts.retail_costs(community, schedule),
        accounts.market_costs(community, paid),
        savings,
        np.maximum(lacking_wh, 0) * community.is_vehicle,
    )


def _metered_savings(community: Community, agreed: Trades, paid: Trades, net_wh: Floats, planned: Ints) -> Ints:
    """What each member saved by trading, given the meter readings.

    A deviation that has nothing to do with a trade would cost the same without the market, so it is no gain or loss.

    A planned saving is what the trades save in their own slots, less what it costs to move energy into those slots.
    The first part is had on the trades as paid. The second is borne in the share to which the household's own meters
    kept to its trades: in full by a seller whose buyer stayed away, and not at all by that buyer.
    """
    agreed_wh = inflow_wh(community, agreed)
    kept_wh = np.clip(np.rint(net_wh) * np.sign(agreed_wh), 0, np.abs(agreed_wh))
    kept, due = (np.bincount(community.household, each.sum(axis=1)) for each in (kept_wh, np.abs(agreed_wh)))
    share = (kept / np.maximum(due, 1))[community.household]
    moving_cost = _saved_in_their_slots(community, agreed) - planned
    return np.rint(_saved_in_their_slots(community, paid) - share * moving_cost).astype(np.int64)


def _saved_in_their_slots(community: Community, trades: Trades) -> Floats:
    """What each member would pay its retailer for the energy of these trades, less what it pays for them."""
    price = np.where(community.is_vehicle[:, None], community.retail_price, community.export_price)
    at_retail = (inflow_wh(community, trades) * price).sum(axis=1) / WH_PER_KWH
    return np.asarray(at_retail - accounts.market_costs(community, trades))
