"""A check of each plan before it is used. It shares no code with the solver."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from plugbid.day import SLOT_SECONDS
from plugbid.errors import PlanError
from plugbid.sites.model import JOULES_PER_WH, SitePlan
from plugbid.sites.situation import Situation
from plugbid.units import Bools, Floats, Ints

_ROUNDING = JOULES_PER_WH
"""How far a battery's level may be off, since the plan of a two-way charger comes from floating point."""
_MOST_ON_ONE_PHASE_W = 7_680


class Fault(NamedTuple):
    """A broken rule, with when it is first broken and the positions of the vehicles that break it."""

    rule: str
    time: int
    vehicles: list[int]


def check(situation: Situation, plan: SitePlan) -> None:
    """Raise PlanError if the plan asks for something that a vehicle, a charger or the site cannot do."""
    if fault := fault_in(situation, plan):
        cause = f"A plan for site {situation.site.name} failed its check: {fault.rule}. It was not used."
        raise PlanError(cause, "This is a fault in plugbid. Please report it, with the input.")


def fault_in(situation: Situation, plan: SitePlan) -> Fault | None:
    """The first rule that the plan breaks. A site's rules are by period, and a vehicle's by entry."""
    for rule, where in _site_rules(situation, plan):
        if where.any():
            period = where.argmax()
            return Fault(rule, int(plan.times[period]), plan.vehicle[plan.period == period].tolist())
    for rule, where in _vehicle_rules(situation, plan):
        if where.any():
            entry = where.argmax()
            return Fault(rule, int(plan.times[plan.period[entry]]), [int(plan.vehicle[entry])])
    return None


def _vehicle_rules(situation: Situation, plan: SitePlan) -> Iterator[tuple[str, Bools]]:
    vehicles, vehicle, joules = situation.vehicles, plan.vehicle, plan.joules
    start, end = plan.times[plan.period], plan.times[plan.period + 1]
    seconds, leaves, charges = end - start, vehicles.stated_departure[vehicle], joules > 0
    yield "a vehicle is used after it has left", (end > leaves) & (leaves > situation.now)

    rating_w = np.where(charges, vehicles.max_charge_w[vehicle], vehicles.max_discharge_w[vehicle])
    least_w = np.minimum(vehicles.min_power_w[vehicle], np.minimum(rating_w, vehicles.taper_w[vehicle]))
    power_w, amount = np.abs(plan.power_w), np.abs(joules)
    yield "a charger exceeds its rating", (power_w > rating_w) | (amount > rating_w * seconds)
    yield "a charger is under its minimum power", power_w < least_w

    stored = np.where(charges, joules, joules / vehicles.efficiency[vehicle] ** 2)
    total = np.concatenate(([0], np.cumsum(stored)))
    after = (vehicles.charged - total[vehicle.searchsorted(np.arange(len(vehicles)))])[vehicle] + total[1:]
    is_last = np.append(vehicle[1:] != vehicle[:-1], True)[: len(vehicle)]
    final_most = np.maximum(vehicles.requested_wh * JOULES_PER_WH, vehicles.charged)[vehicle]
    nearly_full = after - stored >= vehicles.taper_wh[vehicle] * JOULES_PER_WH
    highest, lowest = vehicles.highest_wh[vehicle] * JOULES_PER_WH, vehicles.lowest_wh[vehicle] * JOULES_PER_WH
    yield "a nearly full battery is charged too fast", nearly_full & (joules > vehicles.taper_w[vehicle] * seconds)
    yield "a battery is overfilled", charges & (after > highest + _ROUNDING)
    yield "a battery is drained too far", ~charges & (after < lowest - _ROUNDING)
    yield "a vehicle gets more than it asked for", is_last & (after > final_most + _ROUNDING)


def _site_rules(situation: Situation, plan: SitePlan) -> Iterator[tuple[str, Bools]]:
    """Charging alone must fit each limit, and so must discharge, since any vehicle may leave at any moment."""
    site, times = situation.site, plan.times
    slots, seconds = times[:-1] // SLOT_SECONDS, times[1:] - times[:-1]
    misplaced = (times[:-1] < situation.now) | (slots != (times[1:] - 1) // SLOT_SECONDS)
    yield "a period is in the past, or crosses the end of a slot", misplaced
    if not site.is_limited and site.export_limit_w is None:
        return
    building_w = situation.history.building_in(slots)
    # A charger that stops within a period needs room for its power all the same.
    occupied = np.maximum(np.abs(plan.joules), np.abs(plan.power_w) * seconds[plan.period]) * np.sign(plan.joules)

    def exceeds(joules: Ints | Floats, room_w: Ints | Floats) -> Bools:
        total = np.bincount(plan.period, np.maximum(joules, 0), len(slots))
        return np.asarray(total > np.maximum(room_w, 0) * seconds + 1e-3)

    if site.limit_w is not None:
        yield "the site exceeds its limit", exceeds(occupied, site.limit_w - building_w)
    if site.export_limit_w is not None:
        yield "the site exceeds its export limit", exceeds(-occupied, site.export_limit_w + building_w)
    unsteered_w = situation.history.unsteered_w
    for limit, (name, watts, share, of_building) in enumerate(_inner_limits(situation), 1):
        taken_w = 0 if unsteered_w is None else unsteered_w[:, limit].take(slots - slots[0], mode="clip")
        for sign in (1, -1):
            room_w = watts - sign * of_building * building_w - (sign > 0) * taken_w
            yield f"{name} exceeds its limit", exceeds(sign * occupied * share[plan.vehicle], room_w)


def _inner_limits(situation: Situation) -> Iterator[tuple[str, float, Floats, float]]:
    """Each phase and circuit, with its watts, each vehicle's share in it, and the building's."""
    site, vehicles = situation.site, situation.vehicles
    if site.limit_a is None and not site.circuits:
        return
    parents = np.array([0, *(each.parent for each in site.circuits)])
    wired = np.array([vehicles.phases // bit % 2 for bit in (1, 2, 4)])
    at_worst = np.where(vehicles.max_charge_w > _MOST_ON_ONE_PHASE_W, 1 / site.phases, 1)
    on_phase = np.where(wired.any(axis=0), wired / wired.sum(axis=0).clip(1), at_worst)
    fuses = [(site.name, None, site.limit_a), *((each.name, each.limit_w, each.limit_a) for each in site.circuits)]
    for number, (name, limit_w, limit_a) in enumerate(fuses):
        behind, feeder = np.zeros(len(vehicles)), vehicles.circuit
        for _ in fuses:
            behind, feeder = np.maximum(behind, feeder == number), parents[feeder]
        if limit_w is not None:
            yield f"circuit {name}", limit_w, behind, 0
        if limit_a is not None:
            for phase, share in enumerate(on_phase, 1):
                watts = round(limit_a * site.voltage)
                yield f"phase L{phase} of {name}", watts, behind * share, (number == 0) / site.phases
