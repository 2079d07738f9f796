"""An independent check of a commitment: plain loops over units and hours that share no code with the program."""

from collections.abc import Iterator
from itertools import groupby
from math import isclose

from plugbid.errors import PlanError
from plugbid.grid.result import Commitment
from plugbid.grid.system import Unit

_TOLERANCE = 1e-6
"""The error allowed, as a share of the largest unit's power or of the total cost."""


def check(plan: Commitment) -> None:
    """Raise a PlanError for the first rule that the plan breaks."""
    for fault in _faults(plan):
        raise PlanError(
            f"the unit commitment failed its check: {fault}", "This is a fault in plugbid. Please report it."
        )


def _faults(plan: Commitment) -> Iterator[str]:
    system = plan.system
    slack = _TOLERANCE * max(unit.max_mw for unit in system.units)
    histories = list(zip(system.units, plan.on.tolist(), plan.output_mw.tolist(), strict=True))
    reserves = []
    for unit, on, output in histories:
        reserves.append(list(_spinning_reserve(unit, on, output)))
        faults = (*_timing_faults(unit, on), *_output_faults(unit, on, output, reserves[-1], slack))
        yield from (f"unit {unit.name} {fault}" for fault in faults)
    yield from _hourly_faults(plan, [sum(hour) for hour in zip(*reserves, strict=True)], slack)
    yield from _cost_faults(plan, histories)


def _runs(unit: Unit, on: list[bool]) -> list[tuple[bool, int]]:
    """The state and length of each spell that ends within the plan, hours before the plan included."""
    runs = [(state, len(list(hours))) for state, hours in groupby([unit.initial_hours > 0, *on])]
    runs[0] = (runs[0][0], runs[0][1] - 1 + abs(unit.initial_hours))
    return runs[:-1]


def _timing_faults(unit: Unit, on: list[bool]) -> Iterator[str]:
    if unit.must_run and not all(on):
        yield "must run and is off"
    for state, length in _runs(unit, on):
        if length < (unit.min_up if state else unit.min_down):
            yield f"is {'up' if state else 'down'} for only {length} h"


def _spinning_reserve(unit: Unit, on: list[bool], output: list[float]) -> Iterator[float]:
    """How much more the unit could give in each hour."""
    was_on, before = unit.initial_hours > 0, unit.initial_mw
    for is_on, stays_on, power in zip(on, [*on[1:], True], output, strict=True):
        limit = min(unit.max_mw, (before if was_on else unit.min_mw) + unit.ramp_up_mw)
        if not was_on:
            limit = min(limit, unit.start_mw)
        if not stays_on:
            limit = min(limit, unit.stop_mw)
        yield (limit if is_on else 0) - power
        was_on, before = is_on, power


def _output_faults(
    unit: Unit, on: list[bool], output: list[float], headroom: list[float], slack: float
) -> Iterator[str]:
    was_on, before = unit.initial_hours > 0, unit.initial_mw
    if was_on and not on[0] and before > unit.stop_mw + slack:
        yield "stops from too high an output in hour 1"
    for hour, (is_on, power, room) in enumerate(zip(on, output, headroom, strict=True), start=1):
        if not power >= unit.min_mw * is_on - slack:
            yield f"is under its minimum in hour {hour}"
        if room < -slack:
            yield f"gives more than it can reach in hour {hour}"
        if was_on and before - max(power, unit.min_mw) > unit.ramp_down_mw + slack:
            yield f"ramps down too fast in hour {hour}"
        was_on, before = is_on, power


def _hourly_faults(plan: Commitment, reserves: list[float], slack: float) -> Iterator[str]:
    system = plan.system
    for hour, required in enumerate(system.required_reserve_mw):
        renewable = plan.renewable_mw[hour]
        supply = sum(plan.output_mw[:, hour]) + renewable + plan.unserved_mw[hour] - plan.surplus_mw[hour]
        if not abs(supply - system.demand_mw[hour]) <= slack * len(system.units):
            yield f"supply differs from demand in hour {hour + 1}"
        if not system.renewable_min_mw[hour] - slack <= renewable <= system.renewable_max_mw[hour] + slack:
            yield f"renewables are outside their limits in hour {hour + 1}"
        if reserves[hour] + plan.reserve_shortfall_mw[hour] < required - slack * len(system.units):
            yield f"reserve is missing and not reported in hour {hour + 1}"


def _cost_faults(plan: Commitment, histories: list[tuple[Unit, list[bool], list[float]]]) -> Iterator[str]:
    system = plan.system
    total = system.reserve_price * sum(plan.reserve_shortfall_mw)
    total += system.imbalance_price * (sum(plan.unserved_mw) + sum(plan.surplus_mw))
    for unit, on, output in histories:
        total += sum(float(unit.cost.at(power)) for is_on, power in zip(on, output, strict=True) if is_on)
        for length in (length for state, length in _runs(unit, on) if not state):
            reached = [start for start in unit.starts if start.hours_off <= length] or unit.starts[:1]
            total += reached[-1].cost
    slack = _TOLERANCE * max(abs(total), system.reserve_price * system.capacity_mw)
    if not isclose(total, plan.total_cost, abs_tol=slack):
        yield f"its cost is {total}, not {plan.total_cost}"
    if plan.bound > total + slack:
        yield f"its lower bound {plan.bound} is above its cost {total}"
