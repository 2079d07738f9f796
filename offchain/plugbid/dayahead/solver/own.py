"""The prices and schedules that a user gives, checked against the terms and the bids. A fault is bad input."""

from typing import Any

import numpy as np

from plugbid.day import SLOT_SECONDS
from plugbid.dayahead.case import Case, OwnPlan
from plugbid.dayahead.check import first_fault
from plugbid.dayahead.model import MAX_QUANTITY, Prices, Profiles
from plugbid.dayahead.solver.problem import DayAheadProblem
from plugbid.errors import InputError
from plugbid.inputs.own_code import function_named
from plugbid.units import MICRO, Floats, Ints, to_micro


def check_files(case: Case, own: OwnPlan) -> None:
    """Find a fault before plugbid's own plan is made, which can take a while."""
    any_prices = Prices(case.terms.charge_high, case.terms.discharge_low)
    if own.prices is not None:
        own_prices(case, own.prices, any_prices, own.prices_file)
    if own.schedule_file:
        own_schedule(case, own, any_prices)


def own_prices(case: Case, by_slot: Floats, ours: Prices, source: object) -> Prices:
    """From a row of charging and one of discharging prices. A period whose slots are all NaN keeps `ours`."""
    terms, periods = case.terms, case.terms.periods
    sides = (
        ("charge", ours.charge.copy(), terms.charge_low, terms.charge_high),
        ("discharge", ours.discharge.copy(), terms.discharge_low, terms.discharge_high),
    )
    for row, (side, prices, low, high) in zip(by_slot, sides, strict=True):
        first_slots: dict[int, int] = {}
        for slot in np.flatnonzero(~np.isnan(row)).tolist():
            period, price = periods[slot], int(to_micro(row[slot].clip(-1e9, 1e9)))
            said = f"The {side}_price in {_named(case, slot)} is {row[slot]:g}"
            if not low[period] <= price <= high[period]:
                band = f"{low[period] / MICRO:g} to {high[period] / MICRO:g}"
                raise InputError(f"{said}, outside its band of {band}.", file=str(source))
            if (first := first_slots.setdefault(period, slot)) != slot and prices[period] != price:
                cause = f"{said}, and in slot {first} of the same period it is {row[first]:g}."
                raise InputError(cause, "The contract holds one price for each period.", file=str(source))
            prices[period] = price
    found, most = Prices(sides[0][1], sides[1][1]), 2 * terms.wear + terms.running_cost
    if (cycling := (found.discharge - found.charge > most)[periods]).any():
        cause = f"The prices in {_named(case, int(cycling.argmax()))} pay for cycling a battery."
        raise InputError(cause, f"Keep discharge_price at most {most / MICRO:g} above charge_price.", file=str(source))
    return found


def own_schedule(case: Case, own: OwnPlan, prices: Prices) -> tuple[Profiles, Prices] | None:
    """The user's schedules, if there are any, and the prices that go with them."""
    shape = len(case.fleet), len(case.terms.periods)
    if own.schedule_file:
        by_slot = np.array([own.schedule.get(name, np.zeros(shape[1])) for name in case.ids])
        return _checked(case, by_slot, own.schedule_file), prices
    if not own.solver:
        return None
    answer = function_named(own.solver)(DayAheadProblem.of(case, prices))
    if isinstance(answer, tuple) and len(answer) == 3:
        if own.prices_file:
            raise InputError(f"{own.solver} returns prices, and --agreed-prices gives others.", "Leave it out.")
        answer, *both = answer
        by_slot = np.array([_numbers(each, shape[1:], own.solver) for each in both])
        prices = own_prices(case, by_slot, prices, own.solver)
    return _checked(case, _numbers(answer, shape, own.solver), own.solver), prices


def _numbers(answer: Any, shape: tuple[int, ...], solver: str) -> Floats:
    try:
        numbers = np.asarray(answer, dtype=np.float64)
    except (TypeError, ValueError):
        numbers = np.zeros(())
    if numbers.shape != shape or not (np.abs(numbers) <= MAX_QUANTITY).all():
        what = f"an array of the shape {numbers.shape}" if numbers.ndim else f"a {type(answer).__name__}"
        raise InputError(
            f"{solver} returned {'NaN or a huge number' if numbers.shape == shape else what}.",
            f"It should be numbers of the shape {shape}: Wh by vehicle and slot, or prices by slot.",
        )
    return numbers


def _checked(case: Case, by_slot: Floats, source: object) -> Profiles:
    """Each vehicle's running total is rounded to whole Wh, so that fractions still add up to its target."""
    wh: Ints = np.diff(np.floor(by_slot.cumsum(axis=1).round(6) + 0.5).astype(np.int64), prepend=0)
    first, count = case.fleet.first_slot(case.terms.start), case.fleet.slot_count(case.terms.start)
    column = np.arange(wh.shape[1]) - first[:, None]
    plugged_in = (column >= 0) & (column < count[:, None])

    def broken(vehicle: int, slot: int, rule: str) -> InputError:
        cause = f"{case.ids[vehicle]} {rule} in {_named(case, slot)}, where it has {wh[vehicle, slot]:,} Wh."
        if "target" in rule:
            cause = f"{case.ids[vehicle]} {rule} after {_named(case, slot)}, with {wh[vehicle].sum():,} Wh in all."
        return InputError(cause, "The bids.csv of a run without your plan has each vehicle's limits.", file=str(source))

    for vehicle, slot in np.argwhere((wh != 0) & ~plugged_in)[:1].tolist():
        raise broken(vehicle, slot, "is scheduled while unplugged")
    profiles = np.zeros((len(wh), count.max()), dtype=np.int32)
    profiles[np.nonzero(plugged_in)[0], column[plugged_in]] = wh[plugged_in]
    if fault := first_fault(case.fleet, case.terms, profiles):
        raise broken(*fault)
    return profiles


def _named(case: Case, slot: int) -> str:
    return f"slot {slot} ({case.day.iso(case.terms.start + slot * SLOT_SECONDS)})"
