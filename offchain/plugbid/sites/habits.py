"""Drivers' habits, learnt from the stays that have ended. docs/operators/habits.md explains the method.

Nothing is fitted or stored. Each past stay is one example of how the present one may go, with a weight for how alike
the two are. So the same history always gives the same answer.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numba import njit

from plugbid.sites.forecast import DAY_SECONDS
from plugbid.sites.history import PastStays, clock_ahead
from plugbid.sites.model import READINESS, UNKNOWN, Site, Vehicles
from plugbid.units import Floats, Ints

_HOUR = 3_600
_NEWEST = 300
"""At most this many of a driver's own stays are examples, and as many of other drivers'."""
_ARRIVALS_ALIKE_SECONDS = 1.5 * _HOUR
_HALF_LIFE_SECONDS = 60 * DAY_SECONDS
_WEIGHT_OF_OTHERS = 0.5
"""What all other drivers' stays count for together, where one of the driver's own counts for about 1."""
_SAME_WEEKDAY, _OTHER_KIND_OF_DAY = 1.5, 0.4
_LATEST_OWN = 5
"""A car's power and taper are learnt from this many stays, so that a new car is soon followed."""
_LEAST_SHARE, _WHOLE_SHARE = 0.1, 0.9
"""A car is taken to draw at least a tenth of its charger's setting, and all of it if it drew nine tenths."""
_RISKS = np.array([each.risk for each in READINESS])


class Examples(NamedTuple):
    """How the stays of some vehicles may go, vehicle after vehicle."""

    offsets: Ints
    """Vehicle `v` has the examples from `offsets[v]` up to `offsets[v + 1]`."""
    past: Ints
    """The position of the stay that each example is."""
    is_own: Ints
    weight: Floats
    """A stay of the same driver that is alike in every way, and has just ended, has about 1."""
    departure: Floats
    energy_wh: Floats
    usual_wh: Floats
    """By vehicle, what its driver takes on average."""


class Expected(NamedTuple):
    """What a driver usually does after an arrival like this one."""

    departure: int
    energy_wh: int
    own_stays: int
    """How many of the driver's own stays are remembered. With none, the figures are those of other drivers."""


def examples(site: Site, vehicles: Vehicles, past: PastStays, now: int) -> Examples:
    arrival, past_arrival = (each + clock_ahead(site.timezone, each, now) for each in (vehicles.arrival, past.arrival))
    stated = np.where(vehicles.stated_departure > now, vehicles.stated_departure, UNKNOWN)
    # A car that left before it was full wanted more than it got.
    wanted_wh = np.where(past.was_full, past.energy_wh, 1.25 * past.energy_wh + 2_000)
    present = vehicles.driver, vehicles.arrival, arrival, stated, vehicles.believed_wh
    return Examples(
        *_examples(*present, past.driver, past.arrival, past_arrival, past.departure, past.stated_departure, wanted_wh)
    )


def expected(site: Site, vehicles: Vehicles, past: PastStays, now: int) -> list[Expected | None]:
    """For each vehicle, the middle of its examples that have not yet left. None where there is no such example."""
    found, answers = examples(site, vehicles, past, now), list[Expected | None]()
    for vehicle in range(len(vehicles)):
        own = slice(*found.offsets[vehicle : vehicle + 2])
        weight = found.weight[own] * (found.departure[own] > now)
        middles = (round(_quantile(each[own], weight, 0.5)) for each in (found.departure, found.energy_wh))
        answers.append(Expected._make([*middles, int(found.is_own[own].sum())]) if weight.any() else None)
    return answers


def as_learnt(site: Site, vehicles: Vehicles, past: PastStays, now: int) -> Vehicles:
    """The vehicles with what their drivers' past says of their power, their taper and their stated departures.

    A car is taken to draw what it drew before. Its charge is to end early by as long as its taper has cost, and by as
    much as drivers have left before the time that they stated, on all but the few days that its readiness risks.
    """
    takes, margin = vehicles.takes.copy(), np.maximum(vehicles.margin_seconds, site.margin_seconds)
    early_by = np.where(past.stated_departure == UNKNOWN, 0, past.stated_departure - past.departure)
    if len(past) and (np.isnan(takes).any() or early_by.max() > 0 or past.slow_seconds.any()):
        found = examples(site, vehicles, past, now)
        has_stated = (vehicles.stated_departure > now) & (vehicles.requested_wh != UNKNOWN)
        risk = _RISKS[np.maximum(site.readiness, vehicles.readiness)]
        stated = np.where(has_stated, vehicles.stated_departure, UNKNOWN)
        power_w, slow_seconds, early_seconds = _shown(found, past.power_w, past.slow_seconds, stated, risk, now)
        takes = np.where(np.isnan(takes), (power_w / vehicles.max_charge_w).clip(_LEAST_SHARE, 1), takes)
        has_taper = vehicles.taper_w < vehicles.max_charge_w
        margin = np.maximum(margin, slow_seconds * ~has_taper) + early_seconds
    return replace(vehicles, takes=np.where(takes < _WHOLE_SHARE, takes, 1.0), margin_seconds=margin)


@njit(cache=True)
def _shown(
    found: Examples, past_w: Ints, past_slow: Ints, stated: Ints, risk: Floats, now: int
) -> tuple[Floats, Ints, Ints]:
    """By vehicle: its usual power or NaN, the most seconds that its taper cost, and how early its driver may leave."""
    power_w, slow, early = np.full(len(stated), np.nan), np.zeros_like(stated), np.zeros_like(stated)
    for vehicle in range(len(stated)):
        first, end = found.offsets[vehicle], found.offsets[vehicle + 1]
        own = found.past[first:end][found.is_own[first:end] > 0][:_LATEST_OWN]
        if len(own):
            ordered_w = past_w[own][np.argsort(1.0 * past_w[own], kind="mergesort")]
            power_w[vehicle] = (ordered_w[len(own) // 2] + ordered_w[(len(own) - 1) // 2]) / 2
            slow[vehicle] = past_slow[own].max()
        if stated[vehicle] != UNKNOWN:  # the statement itself is one more example
            leaves, weight = np.full(end - first + 1, 1.0 * stated[vehicle]), np.ones(end - first + 1)
            for example in range(first, end):
                leaves[example - first] = found.departure[example]
                weight[example - first] = found.weight[example] * (found.departure[example] > now)
            early[vehicle] = max(stated[vehicle] - _quantile(leaves, weight, risk[vehicle]), 0)
    return power_w, slow, early


@njit(cache=True)
def _quantile(values: Floats, weight: Floats, share: float) -> float:
    order = np.argsort(values, kind="mergesort")
    return float(values[order[np.searchsorted(np.cumsum(weight[order]), share * weight.sum())]])


@njit(cache=True)
def _examples(
    driver: Ints, arrival: Ints, local: Ints, stated: Ints, believed_wh: Ints,
    past_driver: Ints, past_arrival: Ints, past_local: Ints, past_departure: Ints, past_stated: Ints, past_wh: Floats,
) -> tuple[Ints, Ints, Ints, Floats, Floats, Floats, Floats]:  # fmt: skip
    """The fields of `Examples`, with each vehicle's newest example first."""
    most = len(driver) * min(len(past_driver), 2 * _NEWEST)
    offsets, past, is_own = np.zeros(len(driver) + 1, np.int64), np.empty(most, np.int64), np.empty(most, np.int64)
    weight, departure, energy_wh, usual_wh = np.empty(most), np.empty(most), np.empty(most), np.empty(len(driver))
    for vehicle in range(len(driver)):
        end, counts, sums_wh, of_others = offsets[vehicle], np.zeros(2), np.zeros(2), 0.0
        for stay in range(len(past_driver) - 1, -1, -1):
            same = int(past_driver[stay] == driver[vehicle] and driver[vehicle] != UNKNOWN)
            if counts[same] == _NEWEST:
                continue
            later = (local[vehicle] - past_local[stay] + 12 * _HOUR) % DAY_SECONDS - 12 * _HOUR
            alike = np.exp(-0.5 * (later / _ARRIVALS_ALIKE_SECONDS) ** 2) + (
                0.01 if stated[vehicle] == UNKNOWN else 0.3
            )
            alike *= _likeness_of_days(local[vehicle], past_local[stay])
            alike *= 0.5 ** ((arrival[vehicle] - past_departure[stay]) / _HALF_LIFE_SECONDS)
            lasted = past_departure[stay] - past_arrival[stay]
            if stated[vehicle] == UNKNOWN:  # a long stay ends mostly by the clock, and a short one after its errand
                leaves = arrival[vehicle] + max(lasted - later * (0.8 if lasted > 6 * _HOUR else 0.3), lasted / 3)
            elif past_stated[stay] == UNKNOWN:
                leaves = float(stated[vehicle])
            else:
                shorter = min((stated[vehicle] - arrival[vehicle]) / max(past_stated[stay] - past_arrival[stay], 1), 1)
                leaves = stated[vehicle] + (past_departure[stay] - past_stated[stay]) * shorter
            past[end], is_own[end], weight[end], departure[end], energy_wh[end] = (
                stay,
                same,
                alike,
                leaves,
                past_wh[stay],
            )
            counts[same], sums_wh[same] = counts[same] + 1, sums_wh[same] + past_wh[stay]
            end, of_others = end + 1, of_others + alike * (1 - same)

        # Other drivers' stays are scaled to what this one takes on average.
        others_wh = (sums_wh[0] + 2 * believed_wh[vehicle]) / (counts[0] + 2)
        usual_wh[vehicle], offsets[vehicle + 1] = (sums_wh[1] + 2 * others_wh) / (counts[1] + 2), end
        for example in range(offsets[vehicle], end):
            if not is_own[example]:
                weight[example] *= min(_WEIGHT_OF_OTHERS / of_others, 0.25)
                energy_wh[example] *= usual_wh[vehicle] / max(others_wh, 1)
    end = offsets[-1]
    return offsets, past[:end], is_own[:end], weight[:end], departure[:end], energy_wh[:end], usual_wh


@njit(cache=True)
def _likeness_of_days(one: int, other: int) -> float:
    """Of two local arrivals. One after 14:00 counts toward the next day, on which its driver is likely to leave."""
    first, second = ((one + 10 * _HOUR) // DAY_SECONDS + 3) % 7, ((other + 10 * _HOUR) // DAY_SECONDS + 3) % 7
    return _SAME_WEEKDAY if first == second else 1.0 if (first < 5) == (second < 5) else _OTHER_KIND_OF_DAY
