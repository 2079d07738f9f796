"""An agreement against its bids and terms, in exact integers. It shares no code with the solvers."""

import numpy as np
from numba import njit

from plugbid.day import SLOT_SECONDS
from plugbid.dayahead.model import MAX_QUANTITY, MAX_SUBGROUPS, Agreement, Fleet, Prices, Profiles, Terms
from plugbid.errors import PlanError
from plugbid.units import BASIS_POINTS, Bools, Ints

_FAULTS = (
    "is scheduled while unplugged",
    "charges beyond its charger",
    "discharges beyond its charger",
    "is charged beyond its battery",
    "is discharged below its floor",
    "does not leave with its target",
    "discharges more than the contract can count",
)
_UNPLUGGED, _CHARGE_POWER, _DISCHARGE_POWER, _CAPACITY, _FLOOR, _TARGET, _QUANTITY = range(len(_FAULTS))


def check(fleet: Fleet, terms: Terms, agreement: Agreement) -> None:
    """Raise `PlanError` on anything that the contract would refuse, or on a spread that pays for cycling."""
    check_limits(fleet, terms, agreement)
    spread = agreement.prices.discharge - agreement.prices.charge
    _refuse(spread > 2 * terms.wear + terms.running_cost, "period", "pays for cycling a battery")


def check_limits(fleet: Fleet, terms: Terms, agreement: Agreement) -> None:
    """Only the contract's own rules."""
    _check_prices(terms, agreement.prices)
    count, schedule = fleet.slot_count(terms.start), agreement.schedule
    if len(schedule) != len(fleet) or len(agreement.subgroup) != len(fleet) or schedule.shape[1] < count.max(initial=0):
        raise PlanError("The plan failed its check: it does not cover every bid and slot.")
    _refuse((agreement.subgroup < 0) | (agreement.subgroup >= MAX_SUBGROUPS), "vehicle", "is in no subgroup")

    for faulty, fault in zip(_faults_of(fleet, terms, schedule).T, _FAULTS, strict=True):
        _refuse(faulty, "vehicle", fault)


def first_fault(fleet: Fleet, terms: Terms, schedule: Profiles) -> tuple[int, int, str] | None:
    """The first vehicle whose schedule breaks its bid, the slot of the day in which it first does, and the rule."""
    if not (faulty := _faults_of(fleet, terms, schedule).any(axis=1)).any():
        return None
    vehicle = int(faulty.argmax())
    alone = fleet.take(np.array([vehicle]))
    first, count = int(alone.first_slot(terms.start)[0]), int(alone.slot_count(terms.start)[0])
    for column in range(schedule.shape[1]):
        so_far = _faults_of(alone, terms, schedule[[vehicle], : column + 1].copy())[0]
        so_far[_TARGET] = False
        if so_far.any():
            return vehicle, first + column, _FAULTS[so_far.argmax()]
    return vehicle, first + count - 1, _FAULTS[_TARGET]


def _faults_of(fleet: Fleet, terms: Terms, schedule: Profiles) -> Bools:
    """By vehicle, which of the `_FAULTS` it has."""
    first_start = terms.start + fleet.first_slot(terms.start) * SLOT_SECONDS
    stays = fleet.arrival - first_start, fleet.ready_by - first_start
    chargers = fleet.max_charge_w, fleet.max_discharge_w, fleet.efficiency_bps
    batteries = fleet.initial_wh, fleet.target_wh, fleet.floor_wh, fleet.capacity_wh
    faults = np.zeros((len(fleet), len(_FAULTS)), dtype=bool)
    _find_faults(schedule, *stays, *chargers, *batteries, faults)
    return faults


@njit(cache=True)
def _find_faults(
    schedule: Profiles,
    arrival: Ints,
    ready_by: Ints,
    max_charge_w: Ints,
    max_discharge_w: Ints,
    efficiency_bps: Ints,
    initial_wh: Ints,
    target_wh: Ints,
    floor_wh: Ints,
    capacity_wh: Ints,
    faults: Bools,
) -> None:
    """Mark each vehicle's `_FAULTS`. Times are seconds from the start of the vehicle's first slot."""
    for i in range(len(schedule)):
        # The battery is counted in 1 / (10,000 × efficiency_bps) Wh, so that no division is needed.
        one_wh = BASIS_POINTS * efficiency_bps[i]
        level, flat_out, discharged, fault = initial_wh[i] * one_wh, True, 0, faults[i]
        for column in range(schedule.shape[1]):
            wh, start = np.int64(schedule[i, column]), column * SLOT_SECONDS
            seconds = max(min(start + SLOT_SECONDS, ready_by[i]) - max(start, arrival[i]), 0)
            flat_out &= (wh + 1) * 3600 > max_charge_w[i] * seconds
            if wh != 0 and seconds == 0:
                fault[_UNPLUGGED] = True
            if wh > 0:
                level += wh * efficiency_bps[i] ** 2
                fault[_CHARGE_POWER] |= wh * 3600 > max_charge_w[i] * seconds
                fault[_CAPACITY] |= level > capacity_wh[i] * one_wh
            elif wh < 0:
                level += wh * BASIS_POINTS**2
                discharged -= int(wh)
                fault[_DISCHARGE_POWER] |= -wh * 3600 > max_discharge_w[i] * seconds
                fault[_FLOOR] |= level < floor_wh[i] * one_wh
        miss = level - target_wh[i] * one_wh
        fault[_TARGET] = abs(miss) >= one_wh and not (flat_out and miss < 0)
        fault[_QUANTITY] = discharged > MAX_QUANTITY


def _check_prices(terms: Terms, prices: Prices) -> None:
    charge, discharge = prices.charge, prices.discharge
    _refuse((charge < terms.charge_low) | (charge > terms.charge_high), "period", "charges outside its band")
    _refuse((discharge < terms.discharge_low) | (discharge > terms.discharge_high), "period", "pays outside its band")


def _refuse(faulty: Bools, noun: str, fault: str) -> None:
    if faulty.any():
        raise PlanError(f"The plan failed its check: {noun} {faulty.argmax()}, counted from 0, {fault}.")
