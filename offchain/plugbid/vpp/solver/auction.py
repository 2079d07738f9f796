"""Problem P1 (Chung et al. eq. 21), solved exactly by sorting.

    minimise   Σ ask · sold  −  Σ bid · bought  +  c ‖x‖      with c one cent per kWh
    such that  Σ sold = Σ bought ≤ what the plant can supply, and nobody trades more than they put in,

where x is the energy that each area has delivered so far, this slot's sales included.

Since ‖x‖ = min over n of (‖x‖² / 2n + n / 2), fixing n makes the program separable: a further Wh from an area costs
its ask plus c · x / n. Each offer is then a ramp in the marginal price, supply is the sum of the ramps, and it meets
the steps of demand in one pass. What remains is one root in one variable, n = ‖x(n)‖.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from plugbid.units import Floats, Ints
from plugbid.vpp.model import CENT, Bids, Offers, fill_in_turn

_LEAST_NORM_WH = 1e-3
_TOLERANCE = 1e-9
_MOST_STEPS = 200


@dataclass(frozen=True)
class Auction:
    """One slot's auction, which is the paper's problem P1."""

    offers: Offers
    bids: Bids
    precedence: Ints
    """Among equal bids, the lower goes first."""
    area_wh: Ints
    """What each area has delivered before these sales (eq. 10)."""
    limit_wh: int

    def solve(self) -> tuple[Ints, Ints]:
        """The whole Wh sold by each offer and bought by each bid."""
        most = min(self.limit_wh, int(self.offers.energy_wh.sum()), int(self.bids.energy_wh.sum()))
        sold, bought = np.zeros_like(self.offers.energy_wh), np.zeros_like(self.bids.energy_wh)
        if most <= 0:
            return sold, bought
        queue = np.lexsort((self.precedence, -self.bids.price))
        bid_prices, demand = self.bids.price[queue], np.minimum(np.cumsum(self.bids.energy_wh[queue]), most)
        supply = SupplyCurve(self.offers, self.area_wh)

        def sales_at(norm: float) -> Floats:
            prices, totals = supply.curve(norm)
            volume = np.minimum(demand, np.interp(bid_prices, prices, totals)).max()
            return supply.sales(float(np.interp(volume, totals, prices)), norm)

        def excess(norm: float) -> float:
            return 1 - norm / max(supply.norm_after(sales_at(norm)), _LEAST_NORM_WH)

        least = max(float(np.linalg.norm(self.area_wh)), _LEAST_NORM_WH)
        sold = _whole(sales_at(_falling_root(excess, least, least + most)))
        bought[queue] = fill_in_turn(self.bids.energy_wh[queue], int(sold.sum()))
        return sold, bought


class SupplyCurve:
    """The homes' supply as a function of the marginal price, for any fixed value of the norm."""

    def __init__(self, offers: Offers, area_wh: Ints) -> None:
        self._offers, self._area_wh = offers, area_wh
        merit_order = np.lexsort((offers.price, offers.area))
        area, energy = offers.area[merit_order], offers.energy_wh[merit_order]
        ahead = np.cumsum(energy) - energy
        self._ahead_wh = np.empty_like(ahead)
        self._ahead_wh[merit_order] = area_wh[area] + ahead - ahead[np.searchsorted(area, area)]

    def curve(self, norm: float) -> tuple[Floats, Floats]:
        """The corners of total supply: rising prices, and the Wh on sale at each."""
        starts = self._starts(norm)
        corners = np.concatenate([starts, starts + self._offers.energy_wh * (CENT / norm)])
        order = np.argsort(corners)
        prices, ramps = corners[order], np.cumsum(np.where(order < len(starts), 1, -1))
        return prices, np.concatenate([[0.0], np.cumsum(ramps[:-1] * np.diff(prices))]) * (norm / CENT)

    def sales(self, price: float, norm: float) -> Floats:
        return np.minimum(np.maximum((price - self._starts(norm)) * (norm / CENT), 0), self._offers.energy_wh)

    def norm_after(self, sales: Floats | Ints) -> float:
        return float(np.linalg.norm(self._area_wh + np.bincount(self._offers.area, sales, len(self._area_wh))))

    def _starts(self, norm: float) -> Floats:
        return self._offers.price + self._ahead_wh * (CENT / norm)


def _falling_root(function: Callable[[float], float], low: float, high: float) -> float:
    """The root of a falling function, by the Illinois method. Importing scipy's would take longer than the auctions."""
    at_low = function(low)
    if at_low <= _TOLERANCE:
        return low
    last, at_last, other, at_other = high, function(high), low, at_low
    for _ in range(_MOST_STEPS):
        if abs(at_last) <= _TOLERANCE or abs(last - other) <= _TOLERANCE * last:
            break
        guess = last - at_last * (last - other) / (at_last - at_other)
        at_guess = function(guess)
        other, at_other = (last, at_last) if at_guess * at_last < 0 else (other, at_other / 2)
        last, at_last = guess, at_guess
    return last


def _whole(amounts: Floats) -> Ints:
    """Round by largest remainder, so that the total is the nearest whole number too."""
    whole = amounts.astype(np.int64)
    missing = round(float(amounts.sum())) - int(whole.sum())
    whole[np.argsort(whole - amounts, kind="stable")[:missing]] += 1
    return whole
