"""The search for the prices that raise the smallest of the three gains.

It is sequential linear programming on a sample of the fleet. A price moves a gain twice: directly, as money changes
hands, and through the schedules. The second effect would take a trial schedule for each price, but volumes are the
gradient of the scheduling problem's optimal value in its prices, so their Jacobian is symmetric. Nudging every price
by what a kWh is worth to one party, and watching the volumes, therefore gives that party's whole gradient at once.
"""

import time
from dataclasses import dataclass

import numpy as np

from plugbid.dayahead.model import Prices
from plugbid.dayahead.solver.bands import Bands
from plugbid.dayahead.solver.gains import DRIVERS, OTHER_GAINS, Estimate, Gains, Sample, fairness_score
from plugbid.dayahead.solver.schedule import Scheduler
from plugbid.dayahead.solver.supply import Generation
from plugbid.linear import LinearProgram
from plugbid.pools import in_parallel
from plugbid.units import Floats

_START = (0.75, 0.25)
"""Where in their bands the charging and the discharging prices start."""
_FIRST_STEPS, _STEPS = 8, 18
_LONGEST_MOVE = 0.2
"""In one step, as a share of a price's band."""
_NUDGE = 0.04
"""As a share of the largest price."""
_LEAST_RESPONSES = 400
_WORTH_TRYING = 0.01
"""New prices are tried on the whole fleet if they promise to raise the fairness score by this share."""


@dataclass(frozen=True, eq=False)
class _Trial:
    price_vector: Floats
    scheduler: Scheduler
    estimate: Estimate

    @property
    def score(self) -> float:
        return fairness_score(self.estimate.gains)


class GradientSearch:
    def __init__(self, sample: Sample, bands: Bands) -> None:
        self._sample, self._bands = sample, bands
        self._passes = max(2, _LEAST_RESPONSES // len(sample.subgroup))
        self._start = bands.low + np.repeat(_START, len(bands.low) // 2) * (bands.high - bands.low)
        self._last = self._try(self._start, Scheduler.in_the_valleys(sample.stays, sample.objective), 3)
        self._corrections = 0

    def prices(self, deadline: float) -> Prices | None:
        """The best prices on the sample as it is now corrected, or None where they promise too little over the last."""
        price_vector, scheduler = self._last.price_vector, self._last.scheduler
        last = _Trial(price_vector, scheduler, self._sample.estimate(price_vector, scheduler.metered))
        self._last = self._climb(last, _STEPS if self._corrections else _FIRST_STEPS, deadline)
        if self._corrections == 1:  # the first correction can be large, so the search also sets out afresh
            self._restart(self._start, deadline)
            gains = self._last.estimate.gains
            if gains[DRIVERS] < gains.mean() / 2:  # drivers at their caps feel no price, so no slope leads toward them
                self._restart(self._bands.low, deadline)
        if self._corrections and self._last.score - last.score <= _WORTH_TRYING * abs(last.score):
            return None
        return self._bands.prices(self._last.price_vector)

    def learn(self, gains: Gains, generation: Generation) -> None:
        """Correct the sample by what the last prices gave on the whole fleet."""
        self._sample.correct(self._last.price_vector, self._last.scheduler.metered, gains, generation)
        self._corrections += 1

    def _restart(self, price_vector: Floats, deadline: float) -> None:
        found = self._climb(self._try(price_vector, self._last.scheduler, 3), _STEPS, deadline)
        self._last = max(self._last, found, key=lambda trial: trial.score)

    def _climb(self, trial: _Trial, steps: int, deadline: float) -> _Trial:
        """Each price has its own limit on a move, which grows while it keeps its direction and halves when it turns."""
        best, longest = trial, _LONGEST_MOVE * (self._bands.high - self._bands.low)
        limit, last_move = longest, np.zeros_like(longest)
        for remaining in range(steps, 0, -1):
            if time.monotonic() > deadline:
                break
            move = self._best_move(trial, limit * min(1.0, remaining / 5))
            trial = self._try(trial.price_vector + move, trial.scheduler, 2)
            best = trial if trial.score > best.score else best
            limit, last_move = np.minimum(limit * np.where(move * last_move < 0, 0.5, 1.15), longest), move
        return best

    def _try(self, price_vector: Floats, near: Scheduler, effort: int) -> _Trial:
        price_vector, scheduler = self._bands.nearest(price_vector), near.copy()
        scheduler.improve(self._sample.objective.costs(*np.split(price_vector, 2)), effort * self._passes)
        return _Trial(price_vector, scheduler, self._sample.estimate(price_vector, scheduler.metered))

    def _best_move(self, trial: _Trial, limit: Floats) -> Floats:
        """Maximise the fairness score of the linearised gains, over the moves and the rise of the smallest gain.

        maximise    rise + OTHER_GAINS × Σ slopes @ moves
        subject to  smallest gain + rise ≤ gain + slopes @ moves   for each party,
                    the bands, their limits on spreads, and `limit`.

        Moves are measured in `bands.scale`, and gains in the steepest slope times that, so that all are near 1.
        """
        bands, gains, now = self._bands, trial.estimate.gains, trial.price_vector
        slopes = trial.estimate.by_price + self._through_schedules(trial)
        steepest = max(float(np.abs(slopes).max()), 1e-9)
        lowest = np.maximum(bands.low - now, -limit) / bands.scale
        highest = np.minimum(bands.high - now, limit) / bands.scale
        lead_over_smallest = (gains - gains.min()) / steepest / bands.scale
        room_in_spreads = (bands.limits - bands.rows @ now).clip(0) / bands.scale

        program = LinearProgram()
        sum_of_gains = OTHER_GAINS * slopes.sum(axis=0) / steepest
        moves = program.add_columns(np.ones(len(now), dtype=np.bool_), lowest, highest, cost=-sum_of_gains)
        rise = program.add_columns(np.ones(1, dtype=np.bool_), -np.inf, np.inf, cost=-1)
        rise_less_gain = np.column_stack([-slopes / steepest, np.ones(len(gains))])
        program.add_matrix_rows(-np.inf, lead_over_smallest, rise_less_gain, np.append(moves, rise))
        program.add_matrix_rows(-np.inf, room_in_spreads, bands.rows, moves)
        # Periods with equal slopes tie, and another choice among them would lead the search to other prices.
        return program.values(moves) * bands.scale if program.solve_with_scipy() else np.zeros_like(limit)

    def _through_schedules(self, trial: _Trial) -> Floats:
        """How each party's gain moves with each price because the fleet reschedules, by central differences."""
        estimate, (charge, discharge) = trial.estimate, np.split(trial.price_vector, 2)
        # The objective weighs a discharging price by `per_profit`, and the Jacobian is symmetric in weighted prices.
        weight = self._sample.objective.per_profit
        by_discharge = estimate.by_discharge / weight
        spreads = np.ptp([estimate.by_charge, -estimate.by_discharge], axis=(0, 2, 3))
        nudges = {party: _NUDGE * self._bands.scale / spread for party, spread in enumerate(spreads) if spread}

        def traded(party_and_nudge: tuple[int, float]) -> Floats:
            (party, nudge), scheduler = party_and_nudge, trial.scheduler.copy()
            nudged = charge + nudge * estimate.by_charge[party], discharge - nudge * by_discharge[party]
            scheduler.improve(self._sample.objective.costs(*nudged), self._passes)
            charged, discharged = self._sample.kwh_by_period(scheduler.metered)
            return np.concatenate([charged.sum(axis=0), -weight * discharged.sum(axis=0)])

        found = in_parallel(traded, [(party, side * nudge) for party, nudge in nudges.items() for side in (1, -1)])
        slopes = np.zeros_like(estimate.by_price)
        for (party, nudge), up, down in zip(nudges.items(), found[::2], found[1::2], strict=True):
            slopes[party] = (up - down) / (2 * nudge) * self._sample.weight
        return slopes
