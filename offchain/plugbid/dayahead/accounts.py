"""Wang et al. eqs. 4-11 in whole token units: what the contract must arrive at.

docs/reference/contracts.md gives the rules.
"""

from dataclasses import dataclass

import numpy as np
from numba import njit

from plugbid.day import SLOT_SECONDS
from plugbid.dayahead.model import MAX_SUBGROUPS, SLOTS_PER_HOUR, Agreement, Fleet, Metered, Profiles, Terms
from plugbid.units import BASIS_POINTS, WH_PER_KWH, Bools, Ints, toward_zero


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
class Lines:
    """One profile of every vehicle at the agreed prices, before any deviation charge or cap."""

    energy_cost: Ints
    compensation: Ints
    revenue: Ints
    profit: Ints
    charged_wh: Ints
    discharged_wh: Ints
    """Only what was both scheduled and measured."""
    net_wh: Ints
    moved_wh: Ints


def settle(fleet: Fleet, terms: Terms, agreement: Agreement, metered: Metered | None = None) -> Bills:
    """Bill the fleet on its readings, or on its schedule if there are none. Unscheduled discharge counts as zero."""
    planned = actual = lines_of(fleet, terms, agreement)
    if metered:
        metered = Metered(np.maximum(metered.energy_wh, np.minimum(agreement.schedule, 0)), metered.missing)
        actual = lines_of(fleet, terms, agreement, metered)
    share = shares(terms, agreement.subgroup, planned, actual.discharged_wh)
    unearned = _unearned(fleet, terms, planned, actual)
    return capped_bills(fleet, terms, agreement, metered, planned, actual, share=share, unearned=unearned)


def capped_bills(
    fleet: Fleet,
    terms: Terms,
    agreement: Agreement,
    metered: Metered | None,
    planned: Lines,
    actual: Lines,
    *,
    share: Ints,
    unearned: Ints,
) -> Bills:
    """Add the deviation charges and the two caps. `unearned` is the part of each `reward` that is withheld."""
    tolerated_wh = planned.moved_wh * terms.tolerance_bps // BASIS_POINTS
    taken_wh = actual.net_wh.clip(0, planned.net_wh + tolerated_wh + fleet.capacity_wh)
    extra_wh = (taken_wh - planned.net_wh - tolerated_wh).clip(0)
    worn_wh, asked = planned.net_wh + 2 * actual.discharged_wh, asked_wh(fleet, planned.net_wh)

    # Both caps are on cash. The signed one rises by the tariff of any energy beyond the schedule and the tolerance.
    signed_cap = fleet.max_cost - worth(terms.wear * worn_wh) + unearned
    if extra_wh.any():
        more = _on_arrival(fleet, terms, planned.net_wh + extra_wh) - _on_arrival(fleet, terms, planned.net_wh)
        signed_cap += worth(more.clip(0))
    tariff_cap = worth(_on_arrival(fleet, terms, taken_wh)) + terms.fee
    cap = np.minimum(signed_cap, tariff_cap + _for_not_taking(fleet, terms, agreement, short(terms, asked, taken_wh)))

    # The agent refunds only of the schedule's energy cost. The dispatcher forgoes whatever else a cap takes off.
    uncapped = actual.energy_cost + _for_not_taking(fleet, terms, agreement, short(terms, asked, actual.charged_wh))
    if metered:
        uncapped += _for_moving(fleet, terms, agreement, metered, tolerated_wh)
    energy_cost = np.minimum(uncapped, np.maximum(planned.energy_cost.clip(0), cap - terms.fee + actual.compensation))

    return Bills(
        energy_cost=energy_cost,
        battery_wear=worth(terms.wear * np.minimum(actual.moved_wh, worn_wh + extra_wh)),
        agent_fee=np.full(len(fleet), terms.fee, dtype=np.int64),
        compensation=actual.compensation,
        profit_share=share,
        cap_refund=(energy_cost + terms.fee - actual.compensation - share - cap).clip(0),
        deviation_charge=(energy_cost - actual.energy_cost).clip(0),
        subgroup_profit=by_subgroup(agreement.subgroup, actual.profit),
        grid_income=int((energy_cost - actual.revenue).sum()),
    )


def locks(fleet: Fleet, terms: Terms) -> Ints:
    """The most that each driver can come to owe: the cap, and a full battery beyond the bid at the highest tariff."""
    return np.maximum(fleet.max_cost, 0) + worth(max(int(terms.tariff.max()), 0) * fleet.capacity_wh)


def asked_wh(fleet: Fleet, planned_net_wh: Ints) -> Ints:
    """What each driver asked for at the meter, as far as the stay allows."""
    return np.minimum(planned_net_wh, (fleet.target_wh - fleet.initial_wh) * BASIS_POINTS // fleet.efficiency_bps)


def lines_of(fleet: Fleet, terms: Terms, agreement: Agreement, metered: Metered | None = None) -> Lines:
    """The readings or else the schedule, priced. Only discharge that was scheduled and measured is paid for."""
    by_slot = agreement.prices.charge[terms.periods], agreement.prices.discharge[terms.periods]
    energy_wh, missing = metered or (agreement.schedule, None)
    cost, revenue, charged, discharged, net = _sums(
        fleet.first_slot(terms.start), agreement.schedule, energy_wh, missing, *by_slot
    )
    compensation = worth(terms.compensation * discharged)
    return Lines(
        energy_cost=worth(cost),
        compensation=compensation,
        revenue=worth(revenue),
        profit=terms.fee + worth(revenue) - worth(terms.running_cost * charged) - compensation,
        charged_wh=charged,
        discharged_wh=discharged,
        net_wh=net,
        moved_wh=2 * charged - net,
    )


@njit(cache=True)
def _sums(
    first_slot: Ints, schedule: Profiles, energy_wh: Profiles, missing: Bools | None, charge: Ints, discharge: Ints
) -> tuple[Ints, Ints, Ints, Ints, Ints]:
    """By vehicle: price × Wh of charge and of paid discharge, the Wh of each, and the net Wh. Prices are by slot."""
    cost, revenue = np.zeros_like(first_slot), np.zeros_like(first_slot)
    charged, discharged, net = np.zeros_like(first_slot), np.zeros_like(first_slot), np.zeros_like(first_slot)
    for vehicle in range(len(first_slot)):
        for column in range(schedule.shape[1]):
            slot, wh = min(first_slot[vehicle] + column, len(charge) - 1), energy_wh[vehicle, column]
            net[vehicle] += wh
            if wh > 0:
                cost[vehicle] += charge[slot] * wh
                charged[vehicle] += wh
            elif wh < 0 and (missing is None or not missing[vehicle, column]):
                paid_wh = max(-max(wh, schedule[vehicle, column]), 0)
                revenue[vehicle] += discharge[slot] * paid_wh
                discharged[vehicle] += paid_wh
    return cost, revenue, charged, discharged, net


def pools(terms: Terms, subgroup_profit: Ints) -> Ints:
    """Eq. 11: the drivers' part of each subgroup's profit, in Python's integers. It is nothing on a loss."""
    return np.asarray(np.maximum(subgroup_profit, 0).astype(object) * terms.profit_share_bps // BASIS_POINTS)


def shares(terms: Terms, subgroup: Ints, lines: Lines, delivered_wh: Ints | None = None) -> Ints:
    """Each vehicle's part of the pool that these lines make, rounded down.

    Each Wh of their discharge has an equal part, which a vehicle earns by its `delivered_wh`: by default, all of its
    own. In a subgroup without discharge, each vehicle has an equal part.
    """
    pool, all_wh = pools(terms, by_subgroup(subgroup, lines.profit)), by_subgroup(subgroup, lines.discharged_wh)
    weight = np.where(all_wh[subgroup] > 0, lines.discharged_wh if delivered_wh is None else delivered_wh, 1)
    parts = np.where(all_wh > 0, all_wh, np.bincount(subgroup, minlength=MAX_SUBGROUPS))
    if max(pool) * int(weight.max(initial=1)) < 2**63:  # otherwise Python's slower integers keep the products exact
        pool = pool.astype(np.int64)
    return np.asarray(pool[subgroup] * weight // parts[subgroup], dtype=np.int64)


def earned_pools(fleet: Fleet, terms: Terms, agreement: Agreement, metered: Metered) -> Ints:
    """What the drivers of each subgroup earn together, before each one's share is rounded down."""
    planned, actual = lines_of(fleet, terms, agreement), lines_of(fleet, terms, agreement, metered)
    pool = pools(terms, by_subgroup(agreement.subgroup, planned.profit))
    scheduled_wh, delivered_wh = (by_subgroup(agreement.subgroup, each.discharged_wh) for each in (planned, actual))
    return np.where(scheduled_wh > 0, pool * delivered_wh // np.maximum(scheduled_wh, 1), pool)


def reward(fleet: Fleet, terms: Terms, planned: Lines) -> Ints:
    """What a cap below the wear of the planned energy pays each driver."""
    return np.asarray(worth(terms.wear * planned.net_wh) - fleet.max_cost).clip(0)


def short(terms: Terms, promised_wh: Ints, moved_wh: Ints) -> Ints:
    """The energy promised and not moved, in 1 / 10,000 Wh. Each Wh moved counts with its tolerance."""
    return np.asarray(promised_wh * BASIS_POINTS - moved_wh * (BASIS_POINTS + terms.tolerance_bps)).clip(0)


def by_subgroup(subgroup: Ints, values: Ints) -> Ints:
    sums = np.zeros(MAX_SUBGROUPS, dtype=np.int64)
    np.add.at(sums, subgroup, values)
    return sums


def worth(price_times_wh: Ints) -> Ints:
    return toward_zero(price_times_wh, WH_PER_KWH)


def _on_arrival(fleet: Fleet, terms: Terms, wh: Ints) -> Ints:
    """Tariff × Wh for charging at full power from arrival. The last slot of a stay takes whatever is left."""
    first = fleet.first_slot(terms.start)
    last = first + fleet.slot_count(terms.start) - 1
    first_wh = fleet.max_charge_w * (terms.start + (first + 1) * SLOT_SECONDS - fleet.arrival) // 3600
    return _filled(terms.tariff, first, last, first_wh, fleet.max_charge_w // SLOTS_PER_HOUR, wh)


@njit(cache=True)
def _filled(tariff: Ints, first: Ints, last: Ints, first_wh: Ints, later_wh: Ints, wh: Ints) -> Ints:
    value = np.zeros_like(first)
    for vehicle in range(len(first)):
        left, slot, most = wh[vehicle], first[vehicle], first_wh[vehicle]
        while left:
            in_slot = min(left, most) if slot < last[vehicle] else left
            value[vehicle] += tariff[min(slot, len(tariff) - 1)] * in_slot
            left, slot, most = left - in_slot, slot + 1, later_wh[vehicle]
    return value


def _unearned(fleet: Fleet, terms: Terms, planned: Lines, actual: Lines) -> Ints:
    """A `reward` is earned evenly over the energy asked for and the scheduled discharge. This is the rest of it."""
    whole = reward(fleet, terms, planned)
    if not whole.any():
        return whole
    asked = asked_wh(fleet, planned.net_wh)
    promised = (asked + planned.discharged_wh) * BASIS_POINTS
    undone = short(terms, asked, actual.charged_wh) + short(terms, planned.discharged_wh, actual.discharged_wh)
    return np.where(promised > 0, whole.astype(object) * undone // np.maximum(promised, 1), whole).astype(np.int64)


def _for_not_taking(fleet: Fleet, terms: Terms, agreement: Agreement, untaken: Ints) -> Ints:
    """The deviation price, held under every price and tariff of the stay so that less energy never costs more."""
    generous_bps = BASIS_POINTS + terms.tolerance_bps
    lower = np.minimum(terms.tariff, agreement.prices.charge[terms.periods]).clip(0)
    first, count, charges = fleet.first_slot(terms.start), fleet.slot_count(terms.start), np.zeros_like(untaken)
    for i in np.flatnonzero(untaken):
        rate = min(
            terms.deviation_price, int(lower[first[i] : first[i] + count[i]].min()) * BASIS_POINTS // generous_bps
        )
        charges[i] = int(rate) * int(untaken[i]) // (BASIS_POINTS * WH_PER_KWH)
    return charges


def _for_moving(fleet: Fleet, terms: Terms, agreement: Agreement, metered: Metered, tolerated_wh: Ints) -> Ints:
    """What it adds to bill unscheduled energy beyond the tolerance at the schedule's dearest price at least."""
    schedule = agreement.schedule
    slots = fleet.first_slot(terms.start)[:, None] + np.arange(schedule.shape[1])
    price = agreement.prices.charge[terms.periods].take(slots, mode="clip")
    unscheduled = (metered.energy_wh - schedule.clip(0)).clip(0).astype(np.int64)
    wh, dearest = unscheduled.sum(axis=1), price.max(axis=1, initial=0, where=schedule > 0)
    saved = (dearest * wh - (price * unscheduled).sum(axis=1)).clip(0).astype(object)
    return np.asarray(saved * (wh - tolerated_wh).clip(0) // np.maximum(wh, 1) // WH_PER_KWH, dtype=np.int64)
