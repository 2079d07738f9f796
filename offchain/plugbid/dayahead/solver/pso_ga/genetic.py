"""The paper's inner method: a genetic algorithm over each subgroup's charge, idle and discharge states (eq. 2).

A chromosome has one state for each slot. Every vehicle of the subgroup follows it at full power, as far as its stay,
its battery and its target allow, so that every chromosome is feasible and no effort goes into penalties.
"""

import numpy as np
from numba import njit
from numpy.typing import NDArray

from plugbid.day import SLOT_SECONDS
from plugbid.dayahead.solver.objective import WH_PER_KW, Objective
from plugbid.dayahead.solver.stays import Stays, most_wh
from plugbid.dayahead.solver.sweep import Costs
from plugbid.units import BASIS_POINTS, Floats, Ints

States = NDArray[np.int8]
"""1 to charge, 0 to idle and −1 to discharge. The last axis is every slot that a stay can reach."""

_POPULATION = 24
_LONGEST_RUN = 8
"""A mutation gives one state to up to this many slots in a row."""


class Subgroups:
    """A fleet cut into its subgroups, ready to follow chromosomes."""

    def __init__(self, stays: Stays, subgroup: Ints) -> None:
        self._stays, self._first_slot, self._width = stays, stays.first_slot, stays.width
        self._members = {int(each): np.flatnonzero(subgroup == each) for each in np.unique(subgroup)}
        self._limits: dict[int, _Limits] = {}

    def metered(self, states: States) -> Floats:
        """Every vehicle's schedule, when each subgroup follows its row of `states`."""
        metered = np.zeros((len(self._first_slot), self._width))
        for each, members in self._members.items():
            limits = self._limits.get(each) or _Limits(self._stays.take(members))
            limits.follow(states[None, each])
            slots = self._first_slot[members, None] - limits.slots.start + np.arange(self._width)
            metered[members] = np.take_along_axis(np.pad(limits.metered, ((0, self._width), (0, 0))).T, slots, axis=1)
        return metered

    def evolve(
        self, states: States, objective: Objective, costs: Costs, generations: int, random: np.random.Generator
    ) -> States:
        """Improve the rows of `states` one after the other, each on the load that the others leave."""
        self._limits = self._limits or {each: _Limits(self._stays.take(who)) for each, who in self._members.items()}
        states = states.copy()
        to_day = np.eye(len(objective.base_load_kw))[costs.load_slots]
        buy, sell = costs.buy[0, costs.periods], costs.sell[0, costs.periods]

        def traded(each: int, population: States) -> tuple[Floats, Floats]:
            slots = self._limits[each].slots
            charged, discharged = self._limits[each].follow(population)
            return charged @ buy[slots] - discharged @ sell[slots], (charged - discharged) @ to_day[slots]

        subgroup_load = {each: traded(each, states[None, each])[1][0] for each in self._members}
        for each, limits in self._limits.items():
            others = objective.base_load_kw * WH_PER_KW + sum(subgroup_load.values()) - subgroup_load[each]
            population = _mutated(np.tile(states[each], (_POPULATION, 1)), limits.slots, random)
            for _ in range(generations):
                population[0] = states[each]
                money, load = traded(each, population)
                fitness = money + costs.weight * len(others) * (others + load).var(axis=1)
                states[each], subgroup_load[each] = population[fitness.argmin()], load[fitness.argmin()]
                population = _mutated(_crossed(population, fitness, limits.slots, random), limits.slots, random)
        return states


class _Limits:
    """By slot and vehicle of one subgroup: the most Wh in and out, and the charge that still leads to the target."""

    def __init__(self, stays: Stays) -> None:
        self.slots = slice(int(stays.first_slot.min()), int(stays.ready_by.max() - 1) // SLOT_SECONDS + 1)
        efficiency, slots = stays.efficiency_bps / BASIS_POINTS, np.arange(self.slots.start, self.slots.stop)
        most_in = _most_wh(stays.max_charge_w, stays, slots) * efficiency
        most_out = _most_wh(stays.max_discharge_w, stays, slots) / efficiency
        lowest = stays.target_wh - (most_in.sum(axis=0) - most_in.cumsum(axis=0))
        highest = np.minimum(stays.target_wh + most_out.sum(axis=0) - most_out.cumsum(axis=0), stays.capacity_wh)
        self._by_slot = np.array([most_in, most_out, lowest, highest])
        self._by_vehicle = np.array([stays.initial_wh, stays.floor_wh, efficiency, 1 / efficiency])
        self.metered = np.zeros(most_in.shape)
        """Under the last chromosome that was followed."""

    def follow(self, population: States) -> tuple[Floats, Floats]:
        """Wh charged and discharged by the whole subgroup, for each chromosome and slot."""
        return _follow(np.ascontiguousarray(population[:, self.slots]), self._by_slot, self._by_vehicle, self.metered)


def _crossed(population: States, fitness: Floats, slots: slice, random: np.random.Generator) -> States:
    """Two-point crossover of parents that each won a tournament of three."""
    rivals = random.integers(len(population), size=(2, len(population), 3))
    mothers, fathers = np.take_along_axis(rivals, fitness[rivals].argmin(axis=2, keepdims=True), axis=2)[..., 0]
    cuts = random.integers(slots.start, slots.stop + 1, size=(2, len(population), 1))
    genes = np.arange(population.shape[1])
    children: States = np.where((genes < cuts[0]) ^ (genes < cuts[1]), population[fathers], population[mothers])
    return children


def _mutated(population: States, slots: slice, random: np.random.Generator) -> States:
    """Each chromosome gets one run of slots, mostly a short one, set to one state."""
    draws, genes = random.random((3, len(population), 1)), np.arange(population.shape[1])
    first = slots.start + np.floor(draws[0] * (slots.stop - slots.start))
    inside = (genes >= first) & (genes <= first + draws[1] ** 3 * _LONGEST_RUN)
    return np.asarray(np.where(inside, (3 * draws[2]).astype(np.int8) - 1, population))


@njit(cache=True)
def _most_wh(watts: Ints, stays: Stays, slots: Ints) -> Floats:
    most = np.zeros((len(slots), len(watts)))
    for t, slot in enumerate(slots):
        for i in range(len(watts)):
            most[t, i] = max(0, most_wh(watts[i], stays.arrival[i], stays.ready_by[i], slot))
    return most


@njit(cache=True, fastmath=True)
def _follow(population: States, by_slot: Floats, by_vehicle: Floats, metered: Floats) -> tuple[Floats, Floats]:
    charged, discharged = np.zeros(population.shape), np.zeros(population.shape)
    floor, efficiency, inverse = by_vehicle[1], by_vehicle[2], by_vehicle[3]
    for chromosome in range(len(population)):
        level = by_vehicle[0].copy()
        for t in range(population.shape[1]):
            charging, discharging = population[chromosome, t] > 0, population[chromosome, t] < 0
            total_in, total_out = 0.0, 0.0
            for i in range(len(level)):
                most_in, most_out = by_slot[0, t, i], by_slot[1, t, i]
                wish = most_in * charging - min(most_out, max(level[i] - floor[i], 0.0)) * discharging
                stored = min(max(min(wish, by_slot[3, t, i] - level[i]), by_slot[2, t, i] - level[i]), most_in)
                level[i] += stored
                wh_in, wh_out = max(stored, 0.0) * inverse[i], max(-stored, 0.0) * efficiency[i]
                metered[t, i] = wh_in - wh_out
                total_in += wh_in
                total_out += wh_out
            charged[chromosome, t], discharged[chromosome, t] = total_in, total_out
    return charged, discharged
