"""What each party gains over its fallback: exactly from bills, and quickly from volumes for the price searches."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from plugbid.dayahead.accounts import Bills
from plugbid.dayahead.case import Case
from plugbid.dayahead.model import HOURS, MAX_SUBGROUPS, Profiles
from plugbid.dayahead.objective import fleet_load_kw, volumes
from plugbid.dayahead.supply import Generation
from plugbid.units import BASIS_POINTS, MICRO, WH_PER_KWH, Floats, Ints


class Gains(NamedTuple):
    """In currency units."""

    drivers: float
    agent: float
    grid: float

    @property
    def win_win(self) -> bool:
        """Whether each gains at least a cent, once rounded."""
        return round(min(self), 2) > 0


def gains_of(case: Case, bills: Bills, generation: Generation) -> Gains:
    fallback = case.fallback
    saved = case.supply.serve(fallback.fleet_load_kw).cost - generation.cost
    return Gains(
        drivers=int(fallback.cost.sum() - bills.total.sum()) / MICRO,
        agent=bills.agent_profit / MICRO,
        grid=saved + (bills.grid_income - int(fallback.energy_cost.sum())) / MICRO,
    )


@dataclass(frozen=True, eq=False)
class Estimate:
    """Gains in token units, and how they move. The first axis of every field is the party."""

    gains: Floats
    by_price: Floats
    """For each of the 48 prices, with the schedules held."""
    by_charge: Floats
    """For each vehicle and clock hour: the worth of a kWh more charged, with the prices held."""
    by_discharge: Floats


class Estimator:
    """Eqs. 4-13 in floats, with cap refunds, for vehicles that each stand for `weight` of the fleet."""

    def __init__(self, case: Case, members: Ints, subgroup: Ints) -> None:
        self._case, self._subgroup = case, subgroup
        self._first_slot = case.fleet.first_slot(case.terms.start)[members]
        self._cap = case.fleet.max_cost[members]
        self.weight = len(case.fleet) / len(members)
        fallback = case.fallback
        generation = case.supply.estimate(fallback.fleet_load_kw) * MICRO
        self._without_market = np.array([fallback.cost.sum(), 0, generation - fallback.energy_cost.sum()], dtype=float)

    def hourly_kwh(self, metered: Profiles | Floats) -> tuple[Floats, Floats]:
        """Charged and discharged by each vehicle in each clock hour."""
        rows = np.arange(len(metered))
        charged, discharged = volumes(self._first_slot, metered, self._case.terms.clock_hours, rows)
        return charged / WH_PER_KWH, discharged / WH_PER_KWH

    def estimate(self, point: Floats, metered: Profiles | Floats) -> Estimate:
        case, terms, group = self._case, self._case.terms, self._subgroup
        charge_price, discharge_price = np.split(point, 2)
        charged, discharged = self.hourly_kwh(metered)
        out = discharged.sum(axis=1)
        cost = terms.fee + charged @ (charge_price + terms.wear) + out * (terms.wear - terms.compensation)
        profit = (
            terms.fee + discharged @ (discharge_price - terms.compensation) - terms.running_cost * charged.sum(axis=1)
        )

        def in_subgroup(values: Floats) -> Floats:
            return np.bincount(group, values, MAX_SUBGROUPS)[group]

        part = np.where(in_subgroup(out) > 0, out, 1.0)
        rate = part / in_subgroup(part) * (in_subgroup(profit) > 0) * terms.profit_share_bps / BASIS_POINTS
        capped = cost - rate * in_subgroup(profit) > self._cap
        shared = in_subgroup(rate * ~capped)

        # A capped driver pays the cap whatever happens, so the agent bears that driver's cost and keeps the share.
        on_cost, on_profit = -np.array([~capped, capped], dtype=float), np.array([shared, 1 - shared])
        own = on_cost @ cost + on_profit @ profit + np.array([-1, 1]) * self._cap[capped].sum()
        volume = np.concatenate([charged.sum(axis=0), -discharged.sum(axis=0)])
        load_kw = fleet_load_kw(self._first_slot, metered, case.objective.typical) * self.weight
        gains = np.append(own, volume @ point) * self.weight + self._without_market
        gains[2] -= case.supply.estimate(load_kw) * MICRO

        marginal = case.supply.marginal_cost(load_kw)[case.objective.typical] * MICRO
        marginal = np.bincount(terms.clock_hours, marginal, HOURS) / np.bincount(terms.clock_hours).clip(1)
        by_price = np.vstack([np.hstack([on_cost @ charged, on_profit @ discharged]), volume]) * self.weight
        on_cost, on_profit = on_cost[..., None], on_profit[..., None]
        by_charge = on_cost * (charge_price + terms.wear) - on_profit * terms.running_cost
        by_discharge = on_cost * (terms.wear - terms.compensation) + on_profit * (discharge_price - terms.compensation)
        everyone = np.ones((1, len(metered), 1))
        return Estimate(
            gains=gains,
            by_price=by_price,
            by_charge=np.vstack([by_charge, everyone * (charge_price - marginal)]),
            by_discharge=np.vstack([by_discharge, everyone * (marginal - discharge_price)]),
        )
