"""A quick convex estimate of what a system's generation costs, for searches that cannot afford unit commitment."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from plugbid.grid.system import System
from plugbid.units import Floats, Ints

_POINTS = 513
_ENERGY_PRICES = 257
_RESERVE_PRICES = 33


@dataclass(frozen=True, eq=False)
class SupplyCurve:
    """Cost as a convex, piecewise linear function of each hour's demand. The last axis of a demand is its hours."""

    _mw: Floats
    _cost: Floats
    _slope: Floats

    def cost(self, demand_mw: ArrayLike) -> Floats:
        """The cost of each hour."""
        demand, at = self._locate(demand_mw)
        return np.asarray(self._cost[at] + self._slope[at] * (demand - self._mw[at[1]]))

    def price(self, demand_mw: ArrayLike) -> Floats:
        """The cost of one more MWh in each hour."""
        return np.asarray(self._slope[self._locate(demand_mw)[1]])

    def _locate(self, demand_mw: ArrayLike) -> tuple[Floats, tuple[Ints, Ints]]:
        """The demand, and the hour and segment of each value. Hours past the last take its curve."""
        demand = np.asarray(demand_mw, dtype=np.float64)
        hours = np.minimum(np.arange(demand.shape[-1]), len(self._cost) - 1)
        return demand, (hours, np.searchsorted(self._mw[1:-1], demand, side="right"))


def supply_curve(system: System) -> SupplyCurve:
    """Each hour alone, with units that may be partly on: fuel, no-load cost, reserve and shortfalls, but no starts.

    By duality, an hour's cost is the most, over a price λ of energy and μ of running capacity, of what demand and
    reserve would pay at those prices less what the units would profit.
    """
    dearest = system.reserve_price
    capacity = np.linspace(0, 1, _RESERVE_PRICES)[:, None] ** 2 * dearest
    ordinary = np.tile(np.linspace(-dearest, 2 * dearest, _ENERGY_PRICES), (len(capacity), 1))
    energy = np.column_stack([ordinary, -system.imbalance_price - capacity, system.imbalance_price - capacity])
    profit = np.zeros(energy.shape)
    for unit in system.units:
        curve = unit.cost.from_below(unit.min_mw, unit.max_mw, 1e-6 * dearest * system.capacity_mw)
        running = (energy[..., None] * curve.mw - curve.cost).max(axis=-1) + capacity * unit.max_mw
        profit += running if unit.must_run else np.maximum(running, 0)

    top = system.capacity_mw + system.renewable_max_mw.max()
    mw = np.linspace(-0.05 * top, 1.05 * top, _POINTS)
    worth = energy + capacity
    curves: dict[tuple[float, ...], Floats] = {}
    hours = list(zip(system.reserve_mw, system.renewable_min_mw, system.renewable_max_mw, strict=True))
    for reserve, low, high in set(hours):
        fixed = capacity * reserve - profit - np.maximum(worth * low, worth * high)
        paid = (worth[..., None] * mw + fixed[..., None]).max(axis=1)
        curves[reserve, low, high] = (paid + capacity * system.reserve_share * np.maximum(mw, 0)).max(axis=0)
    cost = np.array([curves[hour] for hour in hours])
    return SupplyCurve(mw, cost, np.diff(cost) / np.diff(mw))
