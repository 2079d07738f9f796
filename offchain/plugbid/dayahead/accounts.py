"""Wang et al. eqs. 4-11 in whole token units: what the contract must arrive at. docs/contracts.md gives the rules."""

from dataclasses import dataclass

import numpy as np

from plugbid.dayahead.model import MAX_SUBGROUPS, Agreement, Fleet, Profiles, Terms
from plugbid.units import BASIS_POINTS, WH_PER_KWH, Ints, toward_zero


@dataclass(frozen=True, eq=False)
class Bills:
    """The lines of every vehicle's bill, and what the other two parties come out with, in token units."""

    energy_cost: Ints
    """Includes `deviation_charge`."""
    battery_wear: Ints
    agent_fee: Ints
    compensation: Ints
    profit_share: Ints
    cap_refund: Ints
    deviation_charge: Ints
    subgroup_profit: Ints
    """The agent's profit on each of the `MAX_SUBGROUPS` subgroups, before sharing and refunds."""
    grid_income: int
    """What the dispatcher is paid for charging, less what it pays for discharge."""

    @property
    def total(self) -> Ints:
        credit = self.compensation + self.profit_share + self.cap_refund
        return self.energy_cost + self.battery_wear + self.agent_fee - credit

    @property
    def paid(self) -> Ints:
        """What leaves each deposit. Wear is paid to nobody."""
        return self.total - self.battery_wear

    @property
    def agent_profit(self) -> int:
        """After running cost, sharing and refunds (eq. 10)."""
        return int(self.subgroup_profit.sum() - self.profit_share.sum() - self.cap_refund.sum())


@dataclass(frozen=True, eq=False)
class _Lines:
    """One profile of every vehicle, priced."""

    energy_cost: Ints
    wear: Ints
    compensation: Ints
    revenue: Ints
    profit: Ints
    discharged_wh: Ints
    net_wh: Ints
    deviation_wh: Ints

    @property
    def cost(self) -> Ints:
        return self.energy_cost + self.wear - self.compensation


def settle(fleet: Fleet, terms: Terms, agreement: Agreement, metered: Profiles | None = None) -> Bills:
    """Bill the fleet on its readings, or on its schedule if there are none."""
    planned = _price(fleet, terms, agreement, agreement.schedule)
    actual = planned if metered is None else _price(fleet, terms, agreement, metered)

    # A deviation never lowers a bill nor lifts it over the cap, but energy beyond the bid is paid for on top.
    excess_wh = np.clip(actual.net_wh - planned.net_wh, 0, fleet.capacity_wh)
    excess = _worth(top_price(terms) * excess_wh)
    penalised = actual.cost + _worth(terms.deviation_price * actual.deviation_wh) - excess
    ceiling = np.maximum(fleet.max_cost - terms.fee, 0)  # where the cap is lower still, the agent refunds the rest
    cost = np.clip(penalised, planned.cost, np.maximum(planned.cost, ceiling)) + excess

    share = np.minimum(_shares(terms, agreement.subgroup, actual), _shares(terms, agreement.subgroup, planned))
    energy_cost = actual.energy_cost + cost - actual.cost
    return Bills(
        energy_cost=energy_cost,
        battery_wear=actual.wear,
        agent_fee=np.full(len(fleet), terms.fee, dtype=np.int64),
        compensation=actual.compensation,
        profit_share=share,
        cap_refund=np.maximum(0, cost + terms.fee - share - (fleet.max_cost + excess)),
        deviation_charge=cost - actual.cost,
        subgroup_profit=_by_subgroup(agreement.subgroup, actual.profit),
        grid_income=int((energy_cost - actual.revenue).sum()),
    )


def top_price(terms: Terms) -> int:
    """What energy beyond a bid costs: the top of the day's charging bands."""
    return max(0, int(terms.charge_high.max()))


def locks(fleet: Fleet, terms: Terms) -> Ints:
    """The most that each driver can come to owe: the cap, and a full battery beyond the bid."""
    return np.maximum(fleet.max_cost, 0) + _worth(top_price(terms) * fleet.capacity_wh)


def _price(fleet: Fleet, terms: Terms, agreement: Agreement, profile: Profiles) -> _Lines:
    """Only scheduled discharge is paid for, and only as much wear as was scheduled counts."""
    first_slot = fleet.first_slot(terms.start)
    cost, revenue, charged, discharged, moved, scheduled, net, deviation = np.zeros((8, len(fleet)), dtype=np.int64)
    for column in range(profile.shape[1]):
        hour = terms.clock_hours.take(first_slot + column, mode="clip")
        wh, planned_wh = profile[:, column].astype(np.int64), agreement.schedule[:, column].astype(np.int64)
        charge_wh, discharge_wh = np.maximum(wh, 0), np.maximum(-np.maximum(wh, planned_wh), 0)
        cost += agreement.prices.charge[hour] * charge_wh
        revenue += agreement.prices.discharge[hour] * discharge_wh
        charged += charge_wh
        discharged += discharge_wh
        moved += np.abs(wh)
        scheduled += np.abs(planned_wh)
        net += wh
        deviation += np.abs(wh - planned_wh)
    compensation = _worth(terms.compensation * discharged)
    return _Lines(
        energy_cost=_worth(cost),
        wear=_worth(terms.wear * np.minimum(moved, scheduled)),
        compensation=compensation,
        revenue=_worth(revenue),
        profit=terms.fee + _worth(revenue) - _worth(terms.running_cost * charged) - compensation,
        discharged_wh=discharged,
        net_wh=net,
        deviation_wh=deviation,
    )


def _shares(terms: Terms, subgroup: Ints, lines: _Lines) -> Ints:
    """Eq. 11: nothing on a loss; split by discharged energy, or equally if there was none; rounded down."""
    pool = np.maximum(_by_subgroup(subgroup, lines.profit), 0).astype(object) * terms.profit_share_bps // BASIS_POINTS
    weight = np.where(_by_subgroup(subgroup, lines.discharged_wh)[subgroup] > 0, lines.discharged_wh, 1)
    shares: Ints = (pool[subgroup] * weight // _by_subgroup(subgroup, weight)[subgroup]).astype(np.int64)
    return shares


def _by_subgroup(subgroup: Ints, values: Ints) -> Ints:
    sums = np.zeros(MAX_SUBGROUPS, dtype=np.int64)
    np.add.at(sums, subgroup, values)
    return sums


def _worth(price_times_wh: Ints) -> Ints:
    return toward_zero(price_times_wh, WH_PER_KWH)
