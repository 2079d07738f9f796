"""How high a plan lets the month's peak go."""

from dataclasses import dataclass, replace

import numpy as np

from plugbid.day import SLOT_SECONDS
from plugbid.sites.forecast import DAYS_AVERAGED, SLOTS_IN_24_HOURS
from plugbid.sites.model import PeakRule
from plugbid.sites.peaks import Calendar
from plugbid.sites.solver.flow import cheapest_flow
from plugbid.sites.solver.problem import Problem
from plugbid.units import WH_PER_KWH, Floats, Ints

_STEPS = 4_096
"""The best peak is found to within this part of its range."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Peaks:
    """What a problem's periods add to the billed peaks."""

    rule: PeakRule
    interval: Ints
    """By period, counted from the problem's first."""

    # By interval.
    seconds: Ints
    fixed: Floats
    """The joules that the meter counts whatever is planned: the building's, and those already drawn."""
    day: Ints

    # By day.
    known_w: Floats
    """Its peak if nothing more were charged."""
    month: Ints
    """Negative where no peak is charged."""

    @classmethod
    def of(cls, problem: Problem, charged_until: int | None = None) -> "Peaks":
        """A plan counts all its days toward the current month. Foresight gives the last moment of a charged month."""
        situation, history, times = problem.situation, problem.situation.history, problem.times
        rule, now = situation.site.peak, situation.now
        calendar = Calendar.covering(situation.site.timezone, rule.minutes, now, int(times[-1]))
        joules = calendar.by_interval(history.first_slot, history.chargers_joules)
        if len(history.building_w):
            joules += calendar.by_interval(history.first_slot, history.building_w) * SLOT_SECONDS
        interval = calendar.interval_of(times[:-1] // SLOT_SECONDS)
        own, expected = slice(interval[0], interval[-1] + 1), joules
        if len(history.building_w) and (unseen := history.first_slot + len(history.building_w)) < calendar.starts[-1]:
            slots = np.arange(unseen, calendar.starts[-1])
            if unseen <= now // SLOT_SECONDS + 1:
                expected = (
                    joules + calendar.by_interval(unseen, _as_last_week(history.building_w, slots)) * SLOT_SECONDS
                )
            joules = joules + calendar.by_interval(unseen, situation.history.building_in(slots)) * SLOT_SECONDS
            expected[own] = joules[own]
        known_w, day = calendar.day_peaks_w(expected), calendar.day[own]
        known_w[0] = max(known_w[0], history.peak_w)
        if charged_until is None:
            month = np.zeros_like(calendar.month)
            known_w[(calendar.month > 0) & (np.arange(len(month)) > day[-1])] = 0
        else:
            last = calendar.month[calendar.day[calendar.interval_of(np.array(charged_until // SLOT_SECONDS))]]
            month = np.where(calendar.month <= last, calendar.month, -1)
        seconds = np.diff(calendar.starts)[own] * SLOT_SECONDS
        return cls(
            rule=rule, interval=interval - interval[0], seconds=seconds, fixed=joules[own], day=day, known_w=known_w,
            month=month,
        )  # fmt: skip

    @property
    def free_w(self) -> Floats:
        """By day, the peak up to which the bill does not rise."""
        highest_w = np.sort(self.known_w)[-self.rule.days :]
        free_w: Floats = np.maximum(self.known_w, highest_w[0])
        return np.maximum(free_w, self.rule.floor_w) if highest_w[-1] <= self.rule.floor_w else free_w

    def room_under(self, problem: Problem, peak_w: Floats, beside: Ints | None = None) -> Ints:
        """The room in each period that keeps each day within its peak, at an even power through each interval.

        Given what is already planned in each period, it is the room that is left beside that.
        """
        planned, allowed = np.bincount(self.interval, problem.seconds), peak_w[self.day] * self.seconds - self.fixed
        power_w = allowed / self.seconds
        # The first interval has begun. What was drawn too much is made up for, and what was not drawn is let go.
        building_w = problem.building_w[self.interval == 0] @ problem.seconds[self.interval == 0] / planned[0]
        power_w[0] = min(allowed[0] / planned[0], peak_w[self.day[0]] - building_w)
        if beside is not None:
            power_w -= np.bincount(self.interval, beside) / planned
        room: Ints = (power_w + 1e-6).astype(np.int64)[self.interval] * problem.seconds
        return room.clip(0, problem.room)

    def rise_w(self, problem: Problem, joules: Ints) -> int:
        """By how much this energy in each period, if kept up through its interval, would pass the free peak."""
        above_w = joules / problem.seconds + problem.building_w - self.free_w[self.day[self.interval]]
        return int(np.ceil(above_w[joules > 0].max(initial=0)))


def cheapest_room(problem: Problem, peaks: Peaks, lower: Ints, unrestrained: Ints) -> Ints:
    """The room under the peak at which all of the `unrestrained` flow's energy is delivered for the least.

    This is for a peak that is one slot's mean. Both the energy that does not fit and the cost are convex in the peak.
    So secants lead up to the lowest peak at which all fits, and bisection finds from there where a rise stops paying.
    """
    taken, free_w = problem.by_period(lower), peaks.free_w

    def room(rise_w: int) -> Ints:
        return np.maximum(peaks.room_under(problem, free_w + rise_w), taken)

    def flow(rise_w: int) -> Ints:
        within = room(rise_w)
        return cheapest_flow(replace(problem, room=within, below_headroom=within), lower, fair=False)

    # One charger can always run when the building's load is at its lowest, since a lower peak would be of no use.
    useful_w = int(np.ceil(problem.building_w.min() + problem.situation.vehicles.min_power_w.max() - free_w[0]))
    low, high = max(peaks.rise_w(problem, taken), useful_w), peaks.rise_w(problem, problem.by_period(unrestrained))
    if low >= high:
        return room(low)
    wanted, lowest = unrestrained.sum(), flow(low)
    unmet, slope = wanted - lowest.sum(), float(problem.seconds.sum())
    while unmet > 0 and low < high:
        step = min(int(np.ceil(unmet / slope)), high - low)
        low, lowest = low + step, flow(low + step)
        unmet, slope = wanted - lowest.sum(), max((unmet - wanted + lowest.sum()) / step, 1)

    step = max((high - low) // _STEPS, 1)

    def pays(rise_w: int, there: Ints) -> bool:
        return problem.cost(there) - problem.cost(flow(rise_w + step)) > peaks.rule.price * step / WH_PER_KWH

    if low >= high or not pays(low, lowest):
        return room(low)
    while high - low > step:
        middle = (low + high) // 2
        low, high = (middle, high) if pays(middle, flow(middle)) else (low, middle)
    return room(high)


def _as_last_week(building_w: Ints, slots: Ints) -> Ints:
    """The building's last days, over and over. A forecast is a mean, and would hide the peaks that are to come."""
    days = min(len(building_w) // SLOTS_IN_24_HOURS, DAYS_AVERAGED)
    return np.resize(building_w[-days * SLOTS_IN_24_HOURS :], len(slots))
