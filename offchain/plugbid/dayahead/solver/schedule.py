"""A schedule for every vehicle at fixed prices, with a proof of how far it can be from the best."""

from dataclasses import dataclass

import numpy as np

from plugbid.dayahead.model import Prices, Profiles
from plugbid.dayahead.solver.objective import WH_PER_KW, Objective, fleet_load_kw, relative_gap
from plugbid.dayahead.solver.response import workspace
from plugbid.dayahead.solver.stays import Stays, fill_cheapest, whole_wh
from plugbid.dayahead.solver.sweep import Costs, cheapest, sweep
from plugbid.pools import blocks, in_parallel
from plugbid.units import BASIS_POINTS, Floats, Ints

_LEAST_RESPONSES = 500
"""A small fleet is swept until it has had this many best responses before anything is measured."""
_MOST_PASSES = 30
_SMALL_FLEET = 500
"""A larger one starts from a sample, and takes its turns in a new order in each pass."""
_LARGE_FLEET = 3_000
"""In a larger one no single vehicle matters, so neither branching nor many more passes would close a gap."""
_LEAST_PROGRESS = 0.05
"""The share of its gap that a pass over a large fleet must close for another to follow."""
_BLOCK_VEHICLES = 16_384
"""One pass leaves a gap of about 0.3 over the size of a block, which must stay well under the usual 0.01%."""
_SAMPLE_ONE_IN = 8
_RESPONSES_PER_BRANCH = 20_000
_RESPONSES_FOR_BRANCHING = 400_000


@dataclass(frozen=True, eq=False)
class FleetSchedules:
    profiles: Profiles
    objective: float
    """The objective of these schedules, after rounding to whole Wh."""
    bound: float
    """No schedule that the contract would take at these prices has a lower objective."""

    @property
    def gap(self) -> float:
        return relative_gap(self.objective, self.bound)


class Scheduler:
    """A fleet's schedules in fractional Wh, and the means to improve them. Vehicles should come in a mixed order."""

    def __init__(self, stays: Stays, objective: Objective, metered: Floats, expected_kw: Floats | None = None) -> None:
        """Given `expected_kw`, `metered` is empty, and that load stands in for each vehicle until its first turn."""
        self.stays, self.objective, self.first_slot, self.metered = stays, objective, stays.first_slot, metered
        self.responses = 0
        unscheduled = expected_kw is not None
        load_kw = self._load_kw() if expected_kw is None else expected_kw
        self._load = (objective.base_load_kw + load_kw) * WH_PER_KW
        self._stand_in = unscheduled * load_kw * WH_PER_KW / len(metered)
        self._stale = np.full(len(metered), unscheduled)
        self._lifts: Ints = np.tile([0, metered.shape[1]], (len(metered), 1))
        self._blocks = blocks(len(metered), _BLOCK_VEHICLES)

    @classmethod
    def in_the_valleys(cls, stays: Stays, objective: Objective) -> "Scheduler":
        """Every vehicle starts by charging where the base load is lowest."""
        rank_by_load = np.argsort(np.argsort(objective.base_load_kw, kind="stable"))[objective.load_slots]
        return cls(stays, objective, fill_cheapest(stays, rank_by_load).astype(np.float64))

    @classmethod
    def from_a_sample(cls, stays: Stays, objective: Objective, prices: Prices) -> "Scheduler":
        """Start from the load of a small sample, scheduled first and scaled up to the whole fleet.

        Even the first vehicle to be scheduled then sees nearly the final marginal prices.
        """
        vehicles = len(stays.arrival)
        if vehicles <= _SMALL_FLEET:
            return cls.in_the_valleys(stays, objective)
        size = vehicles // _SAMPLE_ONE_IN
        sample = cls.from_a_sample(stays.take(slice(size)), objective.shrunk(size / vehicles), prices)
        sample.improve(sample.objective.costs(prices.charge, prices.discharge), 1 + 2 * _LEAST_RESPONSES // size)
        return cls(stays, objective, np.zeros((vehicles, stays.width)), sample._load_kw() * vehicles / size)

    def copy(self) -> "Scheduler":
        twin = Scheduler(self.stays, self.objective, self.metered.copy())
        twin._lifts[:] = self._lifts
        return twin

    def improve(self, costs: Costs, passes: int, strict: bool = False) -> Floats:
        """Sweep over the fleet `passes` times, and return the mean marginal price that the vehicles met.

        Unless `strict`, a vehicle under its floor may take any blend of schedules: a convex problem.

        The n blocks are swept side by side, each as if all made the same change to the load as it does. The real
        change is the mean of those n, and the variance is convex, so the objective falls at least as far as they think.
        """
        parts = len(self._blocks)
        costs = costs._replace(weight=costs.weight * parts)

        def of_block(block: slice) -> tuple[Floats, Floats]:
            turns, load = self._turns(block, passes), self._load / parts
            state = (self.metered[block], load, self._stand_in, *workspace())
            return sweep(
                self.stays.take(block), costs, self._lifts[block], self._stale[block], strict, turns, *state
            ), load

        met, self._load = np.sum(in_parallel(of_block, self._blocks), axis=0)
        self._stand_in = np.zeros_like(self._load)
        self.responses += passes * len(self.metered)
        return np.asarray((met - met.mean()) / (passes * len(self.metered)))

    def converge(self, prices: Prices, gap: float, *, strict: bool, cutoff: float = np.inf) -> float:
        """Sweep until the gap is proven, the bound passes `cutoff` or more work is not worth it. Returns the bound."""
        costs, vehicles = self.objective.costs(prices.charge, prices.discharge), len(self.metered)
        passes, bound, value = 0, -np.inf, np.inf
        most = max(_MOST_PASSES, _RESPONSES_PER_BRANCH // vehicles)
        while passes < most:
            more = max(1, passes // 4, _LEAST_RESPONSES // vehicles)
            passes += more
            marginal = self.improve(costs, more, strict)
            before, value = value, self.objective.value(prices, self.first_slot, self.metered)
            if vehicles > _LARGE_FLEET or relative_gap(before, value) < 4 * gap or passes >= most or more > 1:
                open_before, bound = before - bound, max(bound, self._bound(costs, marginal))
                stalled = vehicles > _LARGE_FLEET and value - bound > (1 - _LEAST_PROGRESS) * open_before
                if relative_gap(value, bound) < 0.9 * gap or bound >= cutoff or stalled:
                    break
        return bound

    def rounded(self, prices: Prices, bound: float) -> FleetSchedules:
        """The present schedules in whole Wh, with a bound that the caller has proved."""
        profiles = whole_wh(self.stays, self.metered)
        return FleetSchedules(profiles, self.objective.value(prices, self.first_slot, profiles), bound)

    def branches(self, prices: Prices) -> list["Scheduler"] | None:
        """Split at the worst discharge under a floor, if any: the floor is reached before that slot, or it is not."""
        efficiency = self.stays.efficiency_bps[:, None] / BASIS_POINTS
        stored = np.minimum(self.metered * efficiency, self.metered / efficiency)
        under = (self.stays.floor_wh - self.stays.initial_wh)[:, None] - stored.cumsum(axis=1)
        fault = np.minimum(under, -stored)
        vehicle, slot = np.unravel_index(fault.argmax(), fault.shape)
        if fault[vehicle, slot] < 0.5:
            return None
        before, later = self.copy(), self.copy()
        before._lifts[vehicle, 1], later._lifts[vehicle, 0] = slot - 1, slot
        before._stale[vehicle] = later._stale[vehicle] = True
        costs, flat = self.objective.costs(prices.charge, prices.discharge), np.zeros(len(self._load))
        return [branch for branch in (before, later) if np.isfinite(branch._bound(costs, flat))]

    def _load_kw(self) -> Floats:
        return fleet_load_kw(self.first_slot, self.metered, self.objective.load_slots)

    def _turns(self, block: slice, passes: int) -> Ints:
        """The order in which a block's vehicles are rescheduled. A large fleet is shuffled anew each time.

        Where slots tie, a vehicle mostly takes over the load that those before it have just given up. In a fixed order,
        each pass would repeat the price swings of the last, and the gap could take dozens of passes to close.
        """
        turns = np.tile(np.arange(block.stop - block.start), passes)
        if len(self.metered) > _SMALL_FLEET and self.responses:
            np.random.default_rng([self.responses, block.start]).shuffle(turns)
        return turns

    def _bound(self, costs: Costs, marginal: Floats) -> float:
        """For any prices m that sum to zero, weight × Σ (load − mean)² ≥ m · load − Σ m² / (4 × weight).

        The right side falls apart by vehicle, so its least value is the sum of their best responses.
        """
        base = marginal @ self.objective.base_load_kw * WH_PER_KW
        if costs.weight:  # otherwise m is zero
            base -= marginal @ marginal / (4 * costs.weight)

        def of_block(block: slice) -> float:
            return cheapest(self.stays.take(block), costs, marginal, self._lifts[block], *workspace())

        return float(sum(in_parallel(of_block, self._blocks)) + base)


def schedule(stays: Stays, objective: Objective, prices: Prices, gap: float) -> FleetSchedules:
    """Aim for a proven `gap`. Sweeping alone gets there unless the fleet is so small that one vehicle matters."""
    root = Scheduler.from_a_sample(stays, objective, prices)
    best = root.rounded(prices, root.converge(prices, gap, strict=True))
    if best.gap <= gap or len(stays.arrival) > _LARGE_FLEET:
        return best

    # Branch and bound on the slots in which vehicles reach their floors: down one branch, then from the lowest bound.
    waiting, settled, responses = [(best.bound, root)], np.inf, 0
    while waiting and responses < _RESPONSES_FOR_BRANCHING:
        inherited, node = waiting.pop()
        cutoff = best.objective - 0.9 * gap * abs(best.objective)
        bound, branches = inherited, None
        if bound < cutoff:
            bound = max(bound, node.converge(prices, gap / 2, strict=False, cutoff=cutoff))
        responses += node.responses
        if bound < cutoff:
            best = min(best, node.rounded(prices, bound), key=lambda found: found.objective)
            branches = node.branches(prices)
        if branches is None:
            settled = min(settled, bound)
            waiting.sort(key=lambda entry: -entry[0])
        else:
            waiting += [(bound, branch) for branch in branches]
    return FleetSchedules(best.profiles, best.objective, min([settled, *(bound for bound, _ in waiting)]))
