"""At wholesale prices the schedules minimise the true cost, and the agreed prices only divide the saving.

With the schedules fixed, the three gains have a fixed sum. Prices start at the tariff and move together toward one end
of their bands, so they keep the shape of the wholesale prices. That leaves two numbers to search for: how far the
charging prices move, and how far the discharging prices.

Even gains for the three parties are not enough. A higher charging price takes the grid's part from drivers who only
shift their charging, but a driver who discharges pays it too, on every kWh charged back, and may be left nothing.
"""

from itertools import product

import numpy as np

from plugbid.dayahead.case import Case
from plugbid.dayahead.model import Prices, Profiles
from plugbid.dayahead.solver.bands import Bands
from plugbid.dayahead.solver.baselines import preference
from plugbid.dayahead.solver.gains import Gains, Sample
from plugbid.dayahead.solver.stays import fill_cheapest
from plugbid.dayahead.solver.supply import Generation
from plugbid.units import BASIS_POINTS, Floats

_ZOOMS = 10
_STEPS = np.array([0, -1, 1, -2, 2, -3, 3]) / 3
"""Nearest first, so that of equally fair prices those closest to the last are kept."""
_MIDDLE_GAIN = 0.01
_DUE_SHARE = 0.34
"""Of the saving that a discharging driver creates, what it should keep: a third, with room for rounding."""
_PER_UNPAID = 10
"""What a unit that such a driver lacks counts, against a unit of the smallest gain."""
_LEAST_SHARE, _PER_TAKEN = 0.1, 1_000
"""The share of the whole saving below which no party is pushed for those drivers, and what a unit below it counts."""


def evenness(gains: Floats | Gains) -> float:
    """The smallest gain, and a little of the next: where one party's gain is fixed, the other two still share."""
    smallest, middle, _ = sorted(gains)
    return float(smallest + _MIDDLE_GAIN * middle)


class Division:
    """`schedule` is that of the sample's representatives."""

    def __init__(self, sample: Sample, case: Case, schedule: Profiles) -> None:
        terms = case.terms
        self._sample, self._schedule = sample, schedule.astype(np.float64)
        # No schedule responds to these prices, so losses need not narrow the spreads.
        self._bands = Bands(terms, BASIS_POINTS)
        tariff = np.bincount(terms.periods, terms.tariff) / np.bincount(terms.periods)
        self._tariff = np.tile(tariff, 2).clip(self._bands.low, self._bands.high)
        self._last = self._tariff
        self._discharges = schedule.min(axis=1) < 0
        otherwise = fill_cheapest(sample.stays, preference(case.scenario.market.fallback, terms.tariff))
        self._due = _DUE_SHARE * (self._true_cost(case, otherwise) - self._true_cost(case, schedule)).clip(0)

    def at_the_tariff(self) -> Prices:
        return self._bands.prices(self._tariff, tick=1)

    def fairest(self) -> Prices:
        """Each round tries a grid of moves around the best so far, at half the spacing of the last."""
        best, discharge_steps = np.zeros(2), _STEPS if self._schedule.min() < 0 else [0]
        for zoom in range(_ZOOMS):
            tried = [(best + np.array(step) / 2**zoom).clip(-1, 1) for step in product(_STEPS, discharge_steps)]
            best = max(tried, key=lambda moves: self._score(self._moved(moves)))
        self._last = self._moved(best)
        return self._bands.prices(self._last, tick=1)

    def learn(self, gains: Gains, generation: Generation) -> None:
        """Correct the sample by what the last prices gave on the whole fleet."""
        self._sample.correct(self._last, self._schedule, gains, generation)

    def _moved(self, moves: Floats) -> Floats:
        """A move of 1 is to the top of the bands, and −1 to the bottom."""
        move = np.repeat(moves, len(self._tariff) // 2)
        end = np.where(move > 0, self._bands.high, self._bands.low)
        return self._bands.nearest(self._tariff + np.abs(move) * (end - self._tariff))

    def _score(self, price_vector: Floats) -> float:
        estimate = self._sample.estimate(price_vector, self._schedule)
        gains = estimate.gains.round()
        if not self._discharges.any():
            return evenness(gains)
        kept = self._sample.fallback_cost - estimate.bills
        unpaid = (self._due - kept).clip(0)[self._discharges].sum() * self._sample.weight
        taken = max(_LEAST_SHARE * gains.sum() - gains.min(), 0)
        return float(evenness(gains) - _PER_UNPAID * unpaid - _PER_TAKEN * taken)

    def _true_cost(self, case: Case, profiles: Profiles) -> Floats:
        """For each representative: energy at wholesale prices, and wear."""
        assert case.true_prices
        terms, (charged, discharged) = case.terms, self._sample.kwh_by_period(profiles.astype(np.float64))
        price = np.bincount(terms.periods, case.true_prices.charge) / np.bincount(terms.periods)
        return np.asarray(charged @ (price + terms.wear) - discharged @ (price - terms.wear))
