"""From a charger's energy register to the energy of a stay. A doubt is settled in the driver's favour."""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from plugbid.day import SLOT_SECONDS
from plugbid.units import Ints

MAX_REGISTER_WH = 2**53
COARSEST_STEP_WH = 1000
"""Some registers count whole kWh."""
RATING_MARGIN = 1.25

_USUAL_W, _FASTEST_W = 22_000, 400_000
"""A charger may be listed too low. The first is believed of any, and up to the second if it keeps that up."""
_ROUNDING_WH = 10
_UNTIMED_WH = 100_000
"""A large battery. Readings that were queued under a clock that was never set all fall into one slot."""
_GAP_SECONDS = SLOT_SECONDS + 60


class RegisterReading(NamedTuple):
    at: int
    register_wh: int


class Metered(NamedTuple):
    energy: list[tuple[int, int]]
    """Each believable reading's time, and the Wh drawn from the first until then."""
    jumped_wh: int
    """What the register rose by beside that, faster than the charger could deliver."""
    misfits: int = 0
    """How many readings did not fit those around them."""

    @property
    def drawn_wh(self) -> int:
        return self.energy[-1][1] if self.energy else 0


def metered(readings: Sequence[RegisterReading], rating_w: int) -> Metered:
    """What a register shows. Readings are in order of time.

    A register that falls to less than half has been reset, and counts again from zero. One that falls by less, or
    jumps by more than the charger could deliver, adds nothing.
    """
    if not readings:
        return Metered([], 0)
    most_w = _most_w(readings, rating_w)
    believed = _without_glitches(readings, most_w)
    last, total_wh, jumped_wh = readings[0], 0, 0
    energy = [(last.at, 0)]
    for reading in believed[1:]:
        was_reset = 2 * reading.register_wh + _ROUNDING_WH < last.register_wh
        step_wh = reading.register_wh - (0 if was_reset else last.register_wh)
        if not -COARSEST_STEP_WH <= step_wh < 0:  # that is rounding, and the next step counts from the higher value
            if _could_draw(step_wh, reading.at - last.at, most_w):
                total_wh += step_wh
            else:
                jumped_wh += max(step_wh, 0)
            last = reading
        energy.append((reading.at, total_wh))
    return Metered(energy, jumped_wh, len({*readings} - {*believed}))


def energy_since_first(readings: Sequence[RegisterReading], rating_w: int) -> list[tuple[int, int]]:
    return metered(readings, rating_w).energy


def energy_by_slot(readings: Sequence[RegisterReading], rating_w: int, arrival: int, departure: int) -> Ints:
    """Wh in each slot that a stay touches. Between two readings the power is taken to be even."""
    ends = np.arange(arrival // SLOT_SECONDS + 1, (departure - 1) // SLOT_SECONDS + 2) * SLOT_SECONDS
    times, wh = zip(*(energy_since_first(readings, rating_w) or [(arrival, 0)]), strict=True)
    by_end_wh = np.interp(np.minimum(ends, departure), times, wh).astype(np.int64)
    most_wh = int(RATING_MARGIN * _most_w(readings, rating_w) * SLOT_SECONDS / 3600) + _UNTIMED_WH
    return np.asarray(np.minimum(np.diff(by_end_wh, prepend=0), most_wh))


def has_gaps(readings: Sequence[RegisterReading]) -> bool:
    """Whether energy was drawn between two readings that are too far apart to say in which slot."""
    return any(
        b.at - a.at > _GAP_SECONDS and abs(b.register_wh - a.register_wh) > _ROUNDING_WH for a, b in pairwise(readings)
    )


def _could_draw(wh: int, seconds: int, most_w: float) -> bool:
    return 0 <= wh <= RATING_MARGIN * most_w * seconds / 3600 + COARSEST_STEP_WH


def _most_w(readings: Sequence[RegisterReading], rating_w: int) -> float:
    powers_w = [(b.register_wh - a.register_wh) * 3600 / max(b.at - a.at, 1) for a, b in pairwise(readings)]
    kept_up_w = (min(pair) for pair in pairwise(powers_w) if max(pair) <= _FASTEST_W)
    return max(rating_w, _USUAL_W, *kept_up_w)


def _without_glitches(readings: Sequence[RegisterReading], most_w: float) -> list[RegisterReading]:
    """A glitch is a lone value outside its neighbours, or a run that the register leaps into and back out of."""

    def follows(before: RegisterReading, after: RegisterReading) -> bool:
        return _could_draw(after.register_wh - before.register_wh + _ROUNDING_WH, after.at - before.at, most_w)

    def returns_to(run: int, reading: RegisterReading) -> bool:
        before = runs[run][-1]
        return follows(before, reading) and _is_leap(before, runs[run + 1][0], runs[-1][-1], reading)

    runs = [[readings[0]]]
    for reading, following in zip(readings[1:], [*readings[2:], None], strict=False):
        last = runs[-1][-1]
        if following and follows(last, following):
            is_between = last.register_wh - _ROUNDING_WH <= reading.register_wh <= following.register_wh + _ROUNDING_WH
            if not is_between:
                continue
        if follows(last, reading):
            runs[-1].append(reading)
        elif len(runs) > 1 and (homes := [run for run in (len(runs) - 2, 0) if returns_to(run, reading)]):
            away = [each for run in runs[homes[0] + 1 :] for each in run]
            del runs[homes[0] + 1 :]
            runs[-1] += [*_fitted(runs[-1][-1], away, reading), reading]
        else:
            runs.append([reading])
    return [reading for run in runs for reading in run]


def _fitted(before: RegisterReading, away: list[RegisterReading], after: RegisterReading) -> list[RegisterReading]:
    """Readings from another zero or in another unit, moved in between two sound ones. They then say when the energy
    was drawn, and never how much. None are left unless they rise, and cover at least half of the time.

    Between 5,000 and 9,000 Wh, readings of 0, 3,000 and 4,000 become 5,000, 8,000 and 9,000.
    """
    first, last = away[0], away[-1]
    risen_wh, drawn_wh = last.register_wh - first.register_wh, after.register_wh - before.register_wh
    ever_falls = any(b.register_wh < a.register_wh for a, b in pairwise(away))
    if ever_falls or min(risen_wh, drawn_wh) <= 0 or 2 * (last.at - first.at) < after.at - before.at:
        return []
    inner_wh = risen_wh if drawn_wh / 2 <= risen_wh <= drawn_wh else drawn_wh  # the first is of the same unit
    lead, trail = first.at - before.at, after.at - last.at
    first_wh = before.register_wh + (drawn_wh - inner_wh) * lead // max(lead + trail, 1)
    return [RegisterReading(at, first_wh + (wh - first.register_wh) * inner_wh // risen_wh) for at, wh in away]


def _is_leap(before: RegisterReading, first: RegisterReading, last: RegisterReading, after: RegisterReading) -> bool:
    """Away and back again. A register that rises in two large steps, as after a time offline, has not come back."""
    return (first.register_wh < before.register_wh) != (after.register_wh < last.register_wh)
