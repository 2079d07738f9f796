"""`--solver pso-ga`, the paper's method (section 2.4): a particle swarm over prices around a genetic algorithm.

It has the same representatives, cost estimates, corrections and objectives as the default search.
"""

import time
from dataclasses import dataclass
from itertools import count

import numpy as np

from plugbid.dayahead.model import MAX_SUBGROUPS, Prices, Profiles
from plugbid.dayahead.solver.bands import Bands
from plugbid.dayahead.solver.gains import Gains, Sample, fairness_score
from plugbid.dayahead.solver.pso_ga.genetic import States, Subgroups
from plugbid.dayahead.solver.stays import Stays, whole_wh
from plugbid.dayahead.solver.supply import Generation
from plugbid.units import Floats, Ints

_PARTICLES = 12
_INERTIA, _PULL = 0.7298, 1.4962
"""The usual constriction coefficients."""
_FIRST_SPEED = 0.2
"""A particle's first speed, as a share of each price band."""
_MOVES_PER_ROUND = 5 * _PARTICLES
"""Without a time limit."""
_GENERATIONS, _GENERATIONS_AT_FIRST = 12, 40
_EVOLUTIONS = 12
"""Of all subgroups in turn, at given prices and without a time limit."""


def evolved(sample: Sample, prices: Prices, seed: int, deadline: float) -> States:
    """The genetic algorithm alone, at given prices: until the deadline, or else for a set number of generations."""
    subgroups, random = Subgroups(sample.stays, sample.subgroup), np.random.default_rng(seed)
    costs = sample.objective.costs(prices.charge, prices.discharge)
    states = np.zeros((MAX_SUBGROUPS, len(costs.periods)), dtype=np.int8)
    for done in count(1):
        states = subgroups.evolve(states, sample.objective, costs, _GENERATIONS_AT_FIRST, random)
        if done == _EVOLUTIONS if np.isinf(deadline) else time.monotonic() > deadline:
            break
    return states


def profiles_under(states: States, stays: Stays, subgroup: Ints) -> Profiles:
    """The whole fleet's schedules, when each subgroup follows its chromosome."""
    return whole_wh(stays, Subgroups(stays, subgroup).metered(states))


@dataclass(frozen=True, eq=False)
class _Position:
    price_vector: Floats
    states: States
    score: float


class Swarm:
    """Each particle keeps its chromosomes as it moves, so the genetic algorithm never starts from nothing."""

    def __init__(self, sample: Sample, bands: Bands, seed: int) -> None:
        self._sample, self._bands, self._random = sample, bands, np.random.default_rng(seed)
        self._subgroups = Subgroups(sample.stays, sample.subgroup)
        states = np.zeros((MAX_SUBGROUPS, len(sample.objective.load_slots)), dtype=np.int8)
        for _ in range(3):
            states = self._visit((bands.low + bands.high) / 2, states, _GENERATIONS_AT_FIRST).states
        price_vectors = self._random.uniform(bands.low, bands.high, (_PARTICLES, len(bands.low)))
        self._now = [self._visit(price_vector, states, _GENERATIONS_AT_FIRST) for price_vector in price_vectors]
        self._best = list(self._now)

    def prices(self, deadline: float) -> Prices:
        """Fly until the deadline, or for a set number of moves if there is none."""
        width = self._bands.high - self._bands.low
        speed = self._random.uniform(-_FIRST_SPEED, _FIRST_SPEED, (_PARTICLES, len(width))) * width
        moves = 0
        while moves < _MOVES_PER_ROUND if np.isinf(deadline) else time.monotonic() < deadline:
            each, moves = moves % _PARTICLES, moves + 1
            now = self._now[each]
            cognitive, social = _PULL * self._random.random((2, len(width)))
            to_own_best = self._best[each].price_vector - now.price_vector
            to_leader = self._leader.price_vector - now.price_vector
            pull = cognitive * to_own_best + social * to_leader
            speed[each] = (_INERTIA * speed[each] + pull).clip(-width / 2, width / 2)
            self._now[each] = self._visit(now.price_vector + speed[each], now.states, _GENERATIONS)
            self._best[each] = max(self._best[each], self._now[each], key=lambda position: position.score)
        return self._bands.prices(self._leader.price_vector)

    def profiles(self, stays: Stays, subgroup: Ints) -> Profiles:
        """The whole fleet's schedules under the chromosomes that go with the last prices."""
        return profiles_under(self._leader.states, stays, subgroup)

    def learn(self, gains: Gains, generation: Generation) -> None:
        """Correct the sample by what the last prices gave on the whole fleet, and score each particle's best anew."""
        self._sample.correct(self._leader.price_vector, self._subgroups.metered(self._leader.states), gains, generation)
        self._best = [self._scored(each.price_vector, each.states) for each in self._best]

    @property
    def _leader(self) -> _Position:
        return max(self._best, key=lambda position: position.score)

    def _visit(self, price_vector: Floats, states: States, generations: int) -> _Position:
        price_vector, objective = self._bands.nearest(price_vector), self._sample.objective
        costs = objective.costs(*np.split(price_vector, 2))
        return self._scored(price_vector, self._subgroups.evolve(states, objective, costs, generations, self._random))

    def _scored(self, price_vector: Floats, states: States) -> _Position:
        estimate = self._sample.estimate(price_vector, self._subgroups.metered(states))
        return _Position(price_vector, states, fairness_score(estimate.gains))
