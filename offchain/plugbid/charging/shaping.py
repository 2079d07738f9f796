"""From energy by slot to runs that a charger can follow.

A slot is *weak* if its energy is too little for the charger's least power. Neighbouring weak slots are pooled into one
run at that power. If every vehicle began its run at the same moment, a fleet planned at 4 kW could draw 33, so each
run goes where the fleet's plan has most room for it.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum, auto
from itertools import pairwise

import numpy as np

from plugbid.charging.schedule import Run, Schedule
from plugbid.charging.supply import Supply
from plugbid.units import Floats

SHORTEST_RUN = 300
"""The shortest run, and the shortest pause between two runs, in seconds."""

_LEAVING_OWN_SLOTS = 0.25
"""The cost of a second outside the vehicle's own slots, where a second wholly above the fleet's plan costs 1."""
_DISTANCE = 1e-5


class _Freedom(Enum):
    """Where a pool's run may go."""

    OWN_SLOTS = auto()
    NEAR = auto()
    """Where the others leave room, near its own slots."""
    ANYWHERE = auto()
    """Where the others leave room. All weak slots between two strong ones are one pool."""


@dataclass(frozen=True)
class Bounds:
    """What one vehicle's charger can do. Powers are magnitudes."""

    supply: Supply
    min_power_w: float
    max_charge_w: float
    max_discharge_w: float
    max_periods: int | None = None
    """The most periods that the charger can store. It needs three, and two more for each change of direction."""

    def most_w(self, direction: float) -> float:
        return self.supply.rounded_down(self.max_charge_w if direction > 0 else self.max_discharge_w)

    def least_w(self, direction: float) -> float:
        """A rating below the minimum is taken as the minimum."""
        return min(self.supply.rounded_up(max(self.min_power_w, 1)), self.most_w(direction))

    def clipped(self, power_w: float, direction: float) -> float:
        size_w = power_w if direction > 0 else -power_w
        return math.copysign(min(max(size_w, self.least_w(direction)), self.most_w(direction)), direction)


@dataclass(frozen=True)
class _Piece:
    """A slot that stays as it is, or neighbouring slots that are pooled."""

    run: Run
    is_pool: bool
    highest_w: float


class PowerBySecond:
    """Power in each second, from the first arrival of some schedules to their last departure."""

    def __init__(self, schedules: Sequence[Schedule]) -> None:
        self._start = min(each.arrival for each in schedules)
        self.watts: Floats = np.zeros(max(each.departure for each in schedules) - self._start)

    def between(self, start: int, end: int) -> Floats:
        return self.watts[start - self._start : end - self._start]

    def add(self, runs: Sequence[Run], times: float = 1) -> None:
        for run in runs:
            self.between(run.start, run.end)[:] += times * run.power_w


def shaped(vehicles: Sequence[tuple[Schedule, Bounds]]) -> list[list[Run]]:
    """The runs of vehicles whose sum is to stay near the sum of their schedules.

    Runs leave their own slots only if the sum is otherwise above the plan by more than one run and a tenth of the
    peak, and only if that cuts the excess by a fifth.
    """
    planned_w = peak_w([run for schedule, _ in vehicles for run in schedule.even_runs()])
    tolerated_w = max(planned_w / 10, *(bounds.least_w(1) for _, bounds in vehicles))
    above_w, fleet = _fitted(vehicles, _Freedom.OWN_SLOTS)
    for freedom in (_Freedom.NEAR, _Freedom.ANYWHERE):
        if above_w > tolerated_w and (freer := _fitted(vehicles, freedom))[0] <= 0.8 * above_w:
            above_w, fleet = freer
    return fleet


def peak_w(runs: Sequence[Run]) -> float:
    """The most that these runs draw together."""
    if not runs:
        return 0
    starts, ends, powers_w = np.array(runs).T
    _, moments = np.unique(np.concatenate((starts, ends)), return_inverse=True)
    return float(np.cumsum(np.bincount(moments, np.concatenate((powers_w, -powers_w)))).max())


def periods_of(runs: Sequence[Run], start: int, end: int) -> list[tuple[int, float]]:
    """Each moment from `start` at which the power changes, and the power from then on."""
    power_from: dict[int, float] = {start: 0}
    for run in runs:
        power_from |= {run.start: run.power_w, run.end: 0}
    periods: list[tuple[int, float]] = []
    for moment, power_w in power_from.items():
        if moment < end and (not periods or periods[-1][1] != power_w):
            periods.append((moment, power_w))
    return periods


def _fitted(vehicles: Sequence[tuple[Schedule, Bounds]], freedom: _Freedom) -> tuple[float, list[list[Run]]]:
    """The most by which the sum is above the plan, and the runs."""
    above_plan = PowerBySecond([schedule for schedule, _ in vehicles])
    pieces = []
    for schedule, bounds in vehicles:
        pieces.append(_pieces(slots := schedule.even_runs(), bounds, freedom))
        kept = {piece.run for piece in pieces[-1] if not piece.is_pool}
        above_plan.add([slot for slot in slots if slot not in kept], -1)
    fleet = []
    for (schedule, bounds), own in zip(vehicles, pieces, strict=True):
        runs = _laid_out(own, schedule, bounds, above_plan, freedom)
        runs = _fewer(runs, schedule, bounds)
        runs = _with_energy(runs, sum(piece.run.joules for piece in own), bounds)
        fleet.append(runs := _in_steps(runs, bounds))
        above_plan.add(runs)
        above_plan.add([piece.run for piece in own if not piece.is_pool], -1)
    return float(above_plan.watts.max()), fleet


def _pieces(slots: list[Run], bounds: Bounds, freedom: _Freedom) -> list[_Piece]:
    def is_strong(slot: Run) -> bool:
        return abs(slot.power_w) >= bounds.least_w(slot.power_w) > 0

    # The first and last slot of a stay may be short. One that runs on into its neighbour is no pulse.
    joined = {slot for pair in pairwise(slots) if _touch(*pair) and all(map(is_strong, pair)) for slot in pair}
    pieces: list[_Piece] = []
    for slot in slots:
        is_weak = not is_strong(slot) or (slot.seconds < SHORTEST_RUN and slot not in joined)
        pool = pieces[-1] if is_weak and pieces and pieces[-1].is_pool else None
        if pool and (_touch(pool.run, slot) or (freedom is _Freedom.ANYWHERE and pool.run.power_w * slot.power_w > 0)):
            power_w = (pool.run.joules + slot.joules) / (slot.end - pool.run.start)
            pieces[-1] = _Piece(Run(pool.run.start, slot.end, power_w), True, max(pool.highest_w, abs(slot.power_w)))
        else:
            pieces.append(_Piece(slot, is_weak, abs(slot.power_w)))
    return pieces


def _touch(first: Run, second: Run) -> bool:
    return first.end == second.start and first.power_w * second.power_w > 0


def _laid_out(
    pieces: list[_Piece], schedule: Schedule, bounds: Bounds, above_plan: PowerBySecond, freedom: _Freedom
) -> list[Run]:
    """Runs in the order of the pieces, so the battery stays between its planned extremes.

    A pool that is too small for a run is carried into the next. The last that charges is rounded up to a run instead,
    unless the vehicle's other runs can take its energy.
    """
    shortest = min(SHORTEST_RUN, schedule.departure - schedule.arrival)
    last = max((i for i, piece in enumerate(pieces) if piece.is_pool and piece.run.power_w > 0), default=None)
    runs: list[Run] = []
    carried = 0.0
    for index, piece in enumerate(pieces):
        if not piece.is_pool:
            runs.append(piece.run)
            continue
        carried += piece.run.joules
        direction = math.copysign(1, piece.run.power_w)
        later = pieces[index + 1 :]
        start, end = runs[-1].end if runs else schedule.arrival, later[0].run.start if later else schedule.departure
        power_w = bounds.clipped(direction * min(piece.highest_w, abs(carried) / shortest), direction)
        if not power_w or end - start < shortest:
            continue
        seconds = min(round(carried / power_w), end - start)
        if seconds < shortest:
            others = [*runs, *(each.run for each in later if not each.is_pool)]
            if index != last or carried <= sum(_slack(run, 1, bounds) for run in others if run.power_w > 0):
                continue
            seconds = shortest
        neighbours = bool(runs), bool(later) and not later[0].is_pool
        window = Run(start, end, power_w)
        runs.append(_placed(window, seconds, piece.run, neighbours, above_plan, freedom))
        carried -= runs[-1].joules
    return runs


def _placed(
    window: Run, seconds: int, pool: Run, neighbours: tuple[bool, bool], above_plan: PowerBySecond, freedom: _Freedom
) -> Run:
    """The best place for a run in a window. If every place leaves too short a pause, it fills the window."""
    pause_before = np.arange(window.seconds - seconds + 1)
    allowed = np.ones(len(pause_before), dtype=bool)
    for has_neighbour, pause in zip(neighbours, (pause_before, pause_before[::-1]), strict=True):
        if has_neighbour:
            allowed &= (pause == 0) | (pause >= SHORTEST_RUN)
    if not allowed.any():
        return window

    near = window if freedom is _Freedom.ANYWHERE else pool
    cost = np.full(window.seconds, _LEAVING_OWN_SLOTS)
    if freedom is not _Freedom.OWN_SLOTS:
        # The excess is counted in quarters of this run's power, so that a ripple in the plan leaves no gaps.
        excess = np.rint(4 * above_plan.between(window.start, window.end) / window.power_w) / 4 + 1
        cost += excess if freedom is _Freedom.ANYWHERE else np.maximum(excess, 0)
    cost[max(near.start - window.start, 0) : near.end - window.start] -= _LEAVING_OWN_SLOTS
    summed = np.concatenate(([0], np.cumsum(cost)))
    total = summed[seconds:] - summed[:-seconds] + _DISTANCE * np.abs(window.start + pause_before - near.start)
    for has_neighbour, place in zip(neighbours, (0, -1), strict=True):
        total[place] -= has_neighbour  # of equal places, one that saves a start
    start = window.start + int(np.argmin(np.where(allowed, total, np.inf)))
    return Run(start, start + seconds, window.power_w)


def _fewer(runs: list[Run], schedule: Schedule, bounds: Bounds) -> list[Run]:
    """Join neighbouring runs, always the two that move least energy, until the charger can hold the periods."""
    while bounds.max_periods and len(periods_of(runs, schedule.arrival, schedule.departure)) > bounds.max_periods:
        pairs = enumerate(pairwise(runs))
        costs = {index: _moved_by_joining(a, b) for index, (a, b) in pairs if a.power_w * b.power_w > 0}
        index = min(costs, key=costs.__getitem__)
        first, second = runs[index : index + 2]
        seconds = first.seconds + second.seconds
        start = first.start if abs(first.joules) >= abs(second.joules) else second.end - seconds
        runs = [
            *runs[:index],
            Run(start, start + seconds, (first.joules + second.joules) / seconds),
            *runs[index + 2 :],
        ]
    return runs


def _moved_by_joining(first: Run, second: Run) -> float:
    levelled = abs(first.power_w - second.power_w) * first.seconds * second.seconds / (first.seconds + second.seconds)
    return levelled + (0 if first.end == second.start else min(abs(first.joules), abs(second.joules)))


def _slack(run: Run, change: float, bounds: Bounds) -> float:
    """The joules that a run can gain, or for a negative `change` lose, by another power."""
    grows = change * run.power_w > 0
    bound_w = bounds.most_w(run.power_w) if grows else bounds.least_w(run.power_w)
    return max((bound_w - abs(run.power_w)) * (1 if grows else -1), 0) * run.seconds


def _with_energy(runs: list[Run], joules: float, bounds: Bounds) -> list[Run]:
    """Share what is still missing, or too much, among the runs by their slack. Less than a second's worth is left."""
    runs = [run._replace(power_w=bounds.clipped(run.power_w, run.power_w)) for run in runs]
    missing = joules - sum(run.joules for run in runs)
    slack = [_slack(run, missing, bounds) for run in runs]
    if abs(missing) < bounds.least_w(1) or not any(slack):
        return runs
    share = math.copysign(min(abs(missing) / sum(slack), 1), missing)
    return [run._replace(power_w=run.power_w + share * own / run.seconds) for run, own in zip(runs, slack, strict=True)]


def _in_steps(runs: list[Run], bounds: Bounds) -> list[Run]:
    """Round each run's power to a limit that the charger can be sent: whole watts, or tenths of an ampere.

    Neighbouring runs of equal power are rounded as one, and each rounding error is carried into the next run.
    """
    level: list[Run] = []
    for run in runs:
        if level and (level[-1].end, level[-1].power_w) == (run.start, run.power_w):
            run = run._replace(start=level.pop().start)
        level.append(run)
    step_w, owed, rounded = bounds.supply.step_w, 0.0, []
    for run in level:
        power_w = bounds.clipped(round((run.joules + owed) / run.seconds / step_w) * step_w, run.power_w)
        rounded.append(run._replace(power_w=power_w))
        owed += run.joules - rounded[-1].joules
    return rounded
