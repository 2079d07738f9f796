"""The search for the 48 prices that raise the smallest of the three gains.

It is sequential linear programming on a sample of the fleet. A price moves a gain twice: directly, as money changes
hands, and through the schedules. The second effect would take 48 trial schedules to measure, but volumes are the
gradient of the scheduling problem's optimal value in its prices, so their Jacobian is symmetric. Nudging every price
by what a kWh is worth to one party, and watching the 48 volumes, therefore gives that party's whole gradient at once.
"""

import time
from dataclasses import dataclass

import numpy as np
from scipy.optimize import linprog

from plugbid.dayahead.bands import Bands
from plugbid.dayahead.case import Case
from plugbid.dayahead.gains import Estimate, Estimator, Gains
from plugbid.dayahead.model import HOURS, Prices
from plugbid.dayahead.schedule import Scheduler
from plugbid.dayahead.stays import stays_of
from plugbid.units import MICRO, Floats, Ints

_STARTS = ((0.5, 0.5), (0.15, 0.85), (0.85, 0.15))
"""Where in their bands the charging and the discharging prices start."""
_STEPS = 20
_STEPS_TO_REBALANCE = 8
_FIRST_MOVE = 0.25
"""The most that a price moves in the first step, as a share of its band."""
_NUDGE = 0.02
"""As a share of the largest price."""
_LEAST_RESPONSES = 400
_OTHER_GAINS = 0.01
"""The weight of the sum of gains beside the smallest, so that nothing is left on the table."""


@dataclass(frozen=True, eq=False)
class _Trial:
    point: Floats
    scheduler: Scheduler
    estimate: Estimate


def merit(gains: Floats | Gains) -> float:
    return float(min(gains) + _OTHER_GAINS * sum(gains))


class PriceSearch:
    def __init__(self, case: Case, members: Ints, subgroup: Ints, deadline: float) -> None:
        """`members` are the representatives, in a mixed order, and `subgroup` is theirs."""
        self._bands, self._estimator = Bands(case.terms, case.fleet), Estimator(case, members, subgroup)
        self._objective = case.objective.shrunk(len(members) / len(case.fleet))
        self._stays = stays_of(case.fleet.take(members), case.terms.start)
        self._passes = max(2, _LEAST_RESPONSES // len(members))
        self._deadline = deadline
        self._error = np.zeros(3)

    def explore(self) -> Prices:
        """The best prices found from several starts."""
        bands, fresh = self._bands, Scheduler(self._stays, self._objective)
        points = (bands.low + np.repeat(start, HOURS) * (bands.high - bands.low) for start in _STARTS)
        self._best = max(
            (self._climb(self._try(point, fresh, 3), _FIRST_MOVE, _STEPS) for point in points), key=self._merit
        )
        return bands.prices(self._best.point)

    def rebalance(self, true_gains: Gains) -> Prices:
        """Prices near the last ones, given what those really gained with the whole fleet and unit commitment."""
        self._error = np.array(true_gains) * MICRO - self._best.estimate.gains
        self._best = self._climb(self._best, _FIRST_MOVE / 4, _STEPS_TO_REBALANCE)
        return self._bands.prices(self._best.point)

    def _merit(self, trial: _Trial) -> float:
        return merit(trial.estimate.gains + self._error)

    def _climb(self, trial: _Trial, first_move: float, steps: int) -> _Trial:
        """Each price has its own limit on a move, which grows while it keeps its direction and halves when it turns."""
        best, width = trial, self._bands.high - self._bands.low
        limit, last_move = first_move * width, np.zeros_like(width)
        for step in range(steps):
            if time.monotonic() > self._deadline:
                break
            move = self._best_move(trial, limit * min(1.0, (steps - step) / 5))
            trial = self._try(trial.point + move, trial.scheduler, 2)
            best = max(best, trial, key=self._merit)
            limit = np.minimum(limit * np.where(move * last_move < 0, 0.5, 1.15), first_move * width)
            last_move = move
        return best

    def _try(self, point: Floats, near: Scheduler, effort: int) -> _Trial:
        point, scheduler = self._bands.nearest(point), near.copy()
        scheduler.improve(self._objective.costs(*np.split(point, 2)), effort * self._passes)
        return _Trial(point, scheduler, self._estimator.estimate(point, scheduler.metered))

    def _best_move(self, trial: _Trial, limit: Floats) -> Floats:
        """Maximise the smallest of the linearised gains. The variables are the 48 moves and that gain."""
        bands, gains = self._bands, trial.estimate.gains + self._error
        slopes = trial.estimate.by_price + [self._through_schedules(trial, party) for party in range(3)]
        size = max(float(np.abs(slopes).max()), 1e-9)
        lowest, highest = np.maximum(bands.low - trial.point, -limit), np.minimum(bands.high - trial.point, limit)
        solved = linprog(
            -np.append(_OTHER_GAINS * slopes.sum(axis=0) / size, 1),
            A_ub=np.block([[-slopes / size, np.ones((3, 1))], [bands.rows, np.zeros((len(bands.rows), 1))]]),
            b_ub=np.append((gains - gains.min()) / size, (bands.limits - bands.rows @ trial.point).clip(0))
            / bands.scale,
            bounds=[*zip(lowest / bands.scale, highest / bands.scale, strict=True), (None, None)],
        )
        return np.asarray(solved.x[:-1] * bands.scale) if solved.success else np.zeros_like(limit)

    def _through_schedules(self, trial: _Trial, party: int) -> Floats:
        """How a party's gain moves with each price because the fleet reschedules, by central differences."""
        by_charge, by_discharge = trial.estimate.by_charge[party], trial.estimate.by_discharge[party]
        spread = float(np.ptp([by_charge, -by_discharge]))
        if spread == 0:
            return np.zeros_like(trial.point)
        nudge = 2 * _NUDGE * self._bands.scale / spread
        charge, discharge = np.split(trial.point, 2)
        sides = []
        for side in (nudge, -nudge):
            scheduler = trial.scheduler.copy()
            costs = self._objective.costs(charge + side * by_charge, discharge - side * by_discharge)
            scheduler.improve(costs, self._passes)
            charged, discharged = self._estimator.hourly_kwh(scheduler.metered)
            sides.append(np.concatenate([charged.sum(axis=0), -discharged.sum(axis=0)]))
        return np.asarray(sides[0] - sides[1]) / (2 * nudge) * self._estimator.weight
