"""The cars of a study: what they really do with a plan, and how much of that an operator gets to see."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from plugbid.day import SLOT_SECONDS
from plugbid.sites.forecast import DAY_SECONDS
from plugbid.sites.history import DAYS_REMEMBERED, PastStays
from plugbid.sites.model import JOULES_PER_WH, NEGLIGIBLE_JOULES, UNKNOWN, Prices, SitePlan, Vehicles
from plugbid.spot.model import Energy, Stays, Told
from plugbid.units import Ints

Drawn = Callable[[Ints], Ints]
"""From the joules that were planned to those that the meters read."""

_SECONDS_TO_NOTICE = 300
"""A gateway learns that a car is full from its next readings."""


class Garage:
    """Only this class reads a stay's real need, battery and power. `vehicles` and `ended_by` give what can be seen."""

    def __init__(self, stays: Stays, earlier: Sequence[Stays], told: Told, prices: Prices, drawn: Drawn | None) -> None:
        self._stays, self._told, self._drawn, self._first_slot = stays, told, drawn, prices.first_slot
        self._requested = stays.requested_wh * JOULES_PER_WH
        self._slows_at = np.minimum(stays.vehicles.taper_wh * JOULES_PER_WH, self._requested)
        self._charged, self._running_until, self._starts = np.zeros((3, len(stays)), dtype=np.int64)
        self._seen = _as_told(stays, told)
        layout = Energy.zeros(stays)
        self._entry_of_slot_zero = layout.offsets[:-1] - layout.first_slot
        known = [stays, *earlier]
        columns = [_ended(each, told) for each in known]
        self._past = PastStays.of(**{name: np.concatenate([each[name] for each in columns]) for name in columns[0]})
        self._place = np.argsort(np.argsort(np.concatenate([each.departure for each in known]), kind="stable"))
        self.joules = np.zeros_like(layout.wh)
        """What each stay has drawn in each slot, laid out like an `Energy`."""
        self.load = np.zeros(len(prices.import_price), dtype=np.int64)
        """What all have drawn in each slot of the prices."""

    def plug_in(self, newcomers: Ints, now: int) -> None:
        """A rating that was raised to fit its own stay would tell of that stay. Only earlier stays may raise it."""
        if self._told == "all":
            return
        past, seen = self.ended_by(now), self._seen
        for stay in newcomers[seen.max_charge_w[newcomers] < self._stays.max_charge_w[newcomers]]:
            shown_w = past.power_w[past.driver == seen.driver[stay]].max(initial=seen.max_charge_w[stay])
            seen.max_charge_w[stay] = min(shown_w, self._stays.max_charge_w[stay])

    def still_to_plan(self, present: Ints, now: int) -> Ints:
        wants = self._requested[present] - self._charged[present] > NEGLIGIBLE_JOULES
        return present[(self._stays.departure[present] > now) & (wants | (self._seen.max_discharge_w[present] > 0))]

    def vehicles(self, present: Ints, now: int) -> Vehicles:
        seen, charged = self._seen.take(present), self._charged[present]
        starts_left = np.maximum(seen.starts_left - self._starts[present], 0)
        entries = self._entry_of_slot_zero[present] + np.maximum(now, seen.arrival) // SLOT_SECONDS
        power_w = seen.max_charge_w
        if self._told != "all":
            power_w = np.minimum(power_w, np.where(charged < self._slows_at[present], power_w, self._taper_w(present)))
        return replace(
            seen,
            max_charge_w=power_w,
            taper_w=seen.taper_w if self._told == "all" else power_w,
            starts_left=np.where(seen.starts_left == UNKNOWN, UNKNOWN, starts_left),
            charged=charged,
            charged_in_slot=self.joules[entries],
            running=self._running_until[present] == now,
        )

    def ended_by(self, now: int) -> PastStays:
        return self._past.between(now - DAYS_REMEMBERED * DAY_SECONDS, now)

    def surprises(self, plan: SitePlan, present: Ints, *, frees_room: bool) -> Ints:
        """When cars that follow this plan would be seen to slow down, or to be full, without having said so."""
        if self._told == "all":
            return present[:0]
        stay, before = present[plan.vehicle], self._level_before(plan, present)
        is_quick = self._charged[stay] < self._slows_at[stay]
        to_go = np.where(is_quick, self._slows_at[stay], self._requested[stay]) - before
        fills = before + to_go == self._requested[stay]
        reached = (to_go > 0) & (to_go <= plan.joules) & (frees_room | ~fills)
        moments = np.minimum(plan.times[plan.period] - (-to_go // plan.power_w.clip(1)), plan.times[plan.period + 1])
        return np.asarray((moments + _SECONDS_TO_NOTICE * fills)[reached])

    def follow(self, plan: SitePlan, present: Ints, until: int) -> None:
        """Let the cars draw what the plan gives them up to a moment, or until they leave or are full."""
        stay, start, end = present[plan.vehicle], plan.times[plan.period], plan.times[plan.period + 1]
        stop, planned = np.minimum(np.minimum(end, until), self._stays.departure[stay]), np.abs(plan.joules)
        evenly = planned - planned * (end - stop) // (end - start)
        joules = np.clip(np.abs(plan.power_w) * (stop - start), evenly, planned) * np.sign(plan.joules)
        if self._told != "all":
            joules = np.minimum(joules, (self._requested[stay] - self._level_before(plan, present)).clip(0))
        begun = (start < stop) & (joules != 0)
        stay, start, stop, joules = stay[begun], start[begun], stop[begun], joules[begun]
        if self._drawn:
            joules = self._drawn(joules)
        np.add.at(self.joules, self._entry_of_slot_zero[stay] + start // SLOT_SECONDS, joules)
        np.add.at(self.load, start // SLOT_SECONDS - self._first_slot, joules)
        stored = np.where(joules > 0, joules, joules / self._stays.vehicles.efficiency[stay] ** 2)
        np.add.at(self._charged, stay, np.rint(stored).astype(np.int64))
        self._count_starts(stay[joules > 0], start[joules > 0], stop[joules > 0])
        if self._told != "all":
            place, charged = self._place[present], self._charged[present]
            self._past.energy_wh[place] = charged // JOULES_PER_WH
            self._past.was_full[place] = self._requested[present] - charged <= NEGLIGIBLE_JOULES
            self._past.slow_seconds[place] = _slow_seconds(self._stays.vehicles.take(present), charged)

    def _count_starts(self, stay: Ints, start: Ints, stop: Ints) -> None:
        follows_own = np.append(False, stay[1:] == stay[:-1])[: len(stay)]
        np.add.at(self._starts, stay, np.where(follows_own, np.roll(stop, 1), self._running_until[stay]) != start)
        self._running_until[stay] = stop

    def _level_before(self, plan: SitePlan, present: Ints) -> Ints:
        """For each entry of a one-way plan, what its car would have had by then."""
        before = np.cumsum(plan.joules) - plan.joules
        return np.asarray(
            before - before[plan.vehicle.searchsorted(plan.vehicle)] + self._charged[present][plan.vehicle]
        )

    def _taper_w(self, present: Ints) -> Ints:
        return self._stays.vehicles.taper_w[present]


def _as_told(stays: Stays, told: Told) -> Vehicles:
    """Each vehicle on arrival, without what its driver keeps to themselves. A file gives the power that a car takes."""
    vehicles = replace(stays.vehicles, takes=np.ones(len(stays)))
    if told == "all":
        return vehicles
    unknown = np.full(len(stays), UNKNOWN)
    return replace(
        vehicles,
        stated_departure=vehicles.stated_departure if told == "departure" else unknown,
        requested_wh=unknown,
        max_charge_w=np.minimum(vehicles.max_charge_w, stays.rated_w),
        max_discharge_w=0 * unknown,
        lowest_wh=0 * unknown,
        highest_wh=unknown,
        taper_wh=unknown,
    )


def _ended(stays: Stays, told: Told) -> dict[str, Ints]:
    """The columns of `PastStays`, if each car got all that it wanted."""
    vehicles = stays.vehicles
    return {
        "driver": vehicles.driver,
        "arrival": stays.arrival,
        "departure": stays.departure,
        "stated_departure": vehicles.stated_departure if told != "nothing" else np.full(len(stays), UNKNOWN),
        "energy_wh": stays.requested_wh,
        "power_w": stays.max_charge_w,
        "slow_seconds": _slow_seconds(vehicles, stays.requested_wh * JOULES_PER_WH) * (told != "all"),
    }


def _slow_seconds(vehicles: Vehicles, charged: Ints) -> Ints:
    in_taper = (charged - vehicles.taper_wh.clip(0) * JOULES_PER_WH).clip(0)
    return np.asarray(in_taper // vehicles.taper_w.clip(1) - in_taper // vehicles.max_charge_w)
