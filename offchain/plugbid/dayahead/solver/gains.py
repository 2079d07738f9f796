"""What each party gains over its fallback: exactly from bills, and quickly from a sample for the price searches."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from plugbid.dayahead.accounts import Bills
from plugbid.dayahead.case import Case
from plugbid.dayahead.model import MAX_SUBGROUPS
from plugbid.dayahead.solver.baselines import Baseline
from plugbid.dayahead.solver.estimates import NearCommitment
from plugbid.dayahead.solver.objective import fleet_load_kw, volumes
from plugbid.dayahead.solver.stays import stays_of
from plugbid.dayahead.solver.supply import Generation
from plugbid.units import BASIS_POINTS, MICRO, WH_PER_KWH, Floats, Ints

OTHER_GAINS = 0.01
"""The weight of the sum of the gains beside the smallest, so that a search leaves nothing on the table."""

DRIVERS, AGENT, GRID = range(3)
"""The parties, in the order of `Gains`."""


class Gains(NamedTuple):
    """In currency units."""

    drivers: float
    agent: float
    grid: float

    @property
    def win_win(self) -> bool:
        """Whether each gains at least a cent, once rounded."""
        return round(min(self), 2) > 0


def gains_of(case: Case, bills: Bills, generation: Generation, fallback: Baseline | None = None) -> Gains:
    """Drivers gain what their bills fall by, the agent its profit, and the grid its saving plus its added income."""
    fallback = fallback or case.fallback
    saved = case.supply.serve(fallback.fleet_load_kw).cost - generation.cost
    return Gains(
        drivers=int(fallback.cost.sum() - bills.total.sum()) / MICRO,
        agent=bills.agent_profit / MICRO,
        grid=saved + (bills.grid_income - int(fallback.energy_cost.sum())) / MICRO,
    )


def fairness_score(gains: Floats | Gains) -> float:
    """What the price searches maximise: the smallest gain, and a little of their sum."""
    return float(min(gains) + OTHER_GAINS * sum(gains))


@dataclass(frozen=True, eq=False)
class Estimate:
    """The whole fleet's gains in token units, and how they move. The first axis is the party, except in `bills`."""

    bills: Floats
    """Each representative's total."""
    gains: Floats
    by_price: Floats
    """For each price, with the schedules held."""
    by_charge: Floats
    """For each representative and period: the worth of one more kWh, with the prices held."""
    by_discharge: Floats


@dataclass(frozen=True, eq=False)
class _Account:
    """Money for each representative: the fee + charged kWh @ `per_charge` + discharged kWh @ `per_discharge`."""

    per_charge: Floats
    """By period, as is `per_discharge`."""
    per_discharge: Floats
    amount: Floats


@dataclass(frozen=True, eq=False)
class _Split:
    """How drivers and agent divide the money. Each gains of_cost @ cost + of_profit @ profit + caps_paid."""

    of_cost: Floats
    """A row for drivers and one for the agent, by representative, as is `of_profit`."""
    of_profit: Floats
    caps_paid: Floats
    bills: Floats


class Sample:
    """Representatives of a fleet, and eqs. 4-13 on them in floats, cap refunds included."""

    def __init__(self, case: Case, members: Ints, subgroup: Ints) -> None:
        fleet, fallback = case.fleet.take(members), case.fallback
        self.stays, self.subgroup = stays_of(fleet, case.terms.start), subgroup
        self.weight = len(case.fleet) / len(fleet)
        self.objective = case.objective.shrunk(1 / self.weight)
        self._terms, self._first_slot = case.terms, self.stays.first_slot
        self._cap = np.minimum(fleet.max_cost, case.baselines["disordered"].cost[members] + case.terms.fee)
        self.fallback_cost = fallback.cost[members]
        self._supply = case.supply.estimate
        dispatch_cost = self._supply(fallback.fleet_load_kw)[0] * MICRO - int(fallback.energy_cost.sum())
        self._offset = np.array([fallback.cost.sum(), 0, dispatch_cost], dtype=np.float64)

    def correct(self, price_vector: Floats, metered: Floats, gains: Gains, generation: Generation) -> None:
        """Make estimates exact at prices that have been tried on the whole fleet, with real unit commitment."""
        if generation.commitment:
            self._supply = NearCommitment(generation.commitment, self._load_kw(metered))
        self._offset += np.array(gains) * MICRO - self.estimate(price_vector, metered).gains

    def kwh_by_period(self, metered: Floats) -> tuple[Floats, Floats]:
        """Charged and discharged by each representative in each period."""
        charged, discharged = volumes(self._first_slot, metered, self._terms.periods, np.arange(len(metered)))
        return charged / WH_PER_KWH, discharged / WH_PER_KWH

    def estimate(self, price_vector: Floats, metered: Floats) -> Estimate:
        """The gains if the representatives keep to `metered` at these prices, and the slopes of those gains."""
        charge_price, discharge_price = np.split(price_vector, 2)
        charged, discharged = self.kwh_by_period(metered)
        cost = self._drivers_cost(charge_price, charged, discharged)
        profit = self._agents_profit(discharge_price, charged, discharged)
        split = self._split(cost.amount, profit.amount, discharged.sum(axis=1))
        supply_cost, marginal_cost = self._cost_of_supply(metered)

        # The grid gains what it sells the fleet, less what it buys back, less the cost of supply.
        sold_by_grid = np.concatenate([charged.sum(axis=0), -discharged.sum(axis=0)])
        drivers_and_agent = split.of_cost @ cost.amount + split.of_profit @ profit.amount + split.caps_paid
        gains = np.append(drivers_and_agent, sold_by_grid @ price_vector) * self.weight
        gains[GRID] -= supply_cost

        # A charging price enters only the cost, and a discharging price only the profit.
        by_price = np.vstack([np.hstack([split.of_cost @ charged, split.of_profit @ discharged]), sold_by_grid])

        def worth_of_a_kwh(to_cost: Floats, to_profit: Floats, to_grid: Floats) -> Floats:
            to_drivers_and_agent = split.of_cost[..., None] * to_cost + split.of_profit[..., None] * to_profit
            return np.vstack([to_drivers_and_agent, np.broadcast_to(to_grid, (1, *charged.shape))])

        return Estimate(
            bills=split.bills,
            gains=gains + self._offset,
            by_price=by_price * self.weight,
            by_charge=worth_of_a_kwh(cost.per_charge, profit.per_charge, charge_price - marginal_cost),
            by_discharge=worth_of_a_kwh(cost.per_discharge, profit.per_discharge, marginal_cost - discharge_price),
        )

    def _drivers_cost(self, charge_price: Floats, charged: Floats, discharged: Floats) -> _Account:
        """fee + (charging price + wear) × charged + (wear − compensation) × discharged, before profit share and cap."""
        terms = self._terms
        per_charge, per_discharge = (
            charge_price + terms.wear,
            np.full(len(charge_price), terms.wear - terms.compensation),
        )
        return _Account(per_charge, per_discharge, terms.fee + charged @ per_charge + discharged @ per_discharge)

    def _agents_profit(self, discharge_price: Floats, charged: Floats, discharged: Floats) -> _Account:
        """fee − running cost × charged + (discharging price − compensation) × discharged, before any is shared."""
        terms = self._terms
        per_charge, per_discharge = (
            np.full(len(discharge_price), -terms.running_cost),
            discharge_price - terms.compensation,
        )
        return _Account(per_charge, per_discharge, terms.fee + charged @ per_charge + discharged @ per_discharge)

    def _split(self, cost: Floats, profit: Floats, discharged_kwh: Floats) -> _Split:
        """A driver pays min(cost − rate × its subgroup's profit, cap), and the agent keeps the rest.

        rate = profit share × the driver's kWh / the subgroup's kWh of discharge. Where nobody in a subgroup discharges
        they share equally, and a loss is not shared. A capped driver pays the cap whatever happens, so the agent bears
        that driver's cost and in effect keeps the profit share.
        """
        claim = np.where(self._in_subgroup(discharged_kwh) > 0, discharged_kwh, 1.0)
        subgroup_profit = self._in_subgroup(profit)
        share_of_claims = claim / self._in_subgroup(claim)
        rate = np.where(subgroup_profit > 0, share_of_claims * self._terms.profit_share_bps / BASIS_POINTS, 0.0)
        capped = cost - rate * subgroup_profit > self._cap
        paid_out = self._in_subgroup(np.where(capped, 0.0, rate))
        caps = self._cap[capped].sum()
        return _Split(
            of_cost=-np.array([~capped, capped], dtype=np.float64),
            of_profit=np.array([paid_out, 1 - paid_out]),
            caps_paid=np.array([-caps, caps]),
            bills=np.minimum(cost - rate * subgroup_profit, self._cap),
        )

    def _cost_of_supply(self, metered: Floats) -> tuple[float, Floats]:
        """In token units: for the whole fleet's day, and for one more kWh in each period."""
        cost, marginal_by_slot = self._supply(self._load_kw(metered))
        periods, by_reachable_slot = self._terms.periods, marginal_by_slot[self.objective.load_slots] * MICRO
        return cost * MICRO, np.bincount(periods, by_reachable_slot) / np.bincount(periods)

    def _in_subgroup(self, values: Floats) -> Floats:
        """For each representative, the sum over its subgroup."""
        return np.asarray(np.bincount(self.subgroup, values, MAX_SUBGROUPS)[self.subgroup], dtype=np.float64)

    def _load_kw(self, metered: Floats) -> Floats:
        return fleet_load_kw(self._first_slot, metered, self.objective.load_slots) * self.weight
