"""The CSV files of a day-ahead run."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from plugbid.day import SLOT_SECONDS
from plugbid.dayahead.accounts import Bills
from plugbid.dayahead.case import Case
from plugbid.dayahead.model import Fleet, Profiles
from plugbid.dayahead.solve import Plan
from plugbid.reports.content import Columns
from plugbid.units import BASIS_POINTS, Ints, money


def tables_of(case: Case, plan: Plan, bills: Bills) -> dict[str, Columns]:
    if len(case.ids) != len(case.fleet):
        raise ValueError(f"The case has {len(case.fleet)} bids and {len(case.ids)} ids: replace both together.")
    ids = np.array(case.ids, dtype=object)
    return {
        "bids": _bids(case, plan, ids),
        "schedule": _schedule(case, plan.agreement.schedule, ids),
        "prices": _prices(case, plan),
        "bills": _bills(case, bills, ids),
    }


def shortfall_wh(fleet: Fleet, schedule: Profiles) -> Ints:
    """The whole Wh by which each battery misses its target. Only a vehicle that never discharges can."""
    stored = schedule.sum(axis=1, dtype=np.int64) * fleet.efficiency_bps
    missing = ((fleet.target_wh - fleet.initial_wh) * BASIS_POINTS - stored) // BASIS_POINTS
    return np.asarray(np.where(schedule.min(axis=1) < 0, 0, missing.clip(0)))


def _bids(case: Case, plan: Plan, ids: NDArray[Any]) -> Columns:
    fleet = case.fleet
    return {
        "vehicle_id": ids,
        "subgroup": plan.agreement.subgroup,
        "arrival": _each(case.day.iso, fleet.arrival),
        "departure": _each(case.day.iso, fleet.departure),
        "capacity_wh": fleet.capacity_wh,
        "initial_wh": fleet.initial_wh,
        "target_wh": fleet.target_wh,
        "floor_wh": fleet.floor_wh,
        "max_charge_w": fleet.max_charge_w,
        "max_discharge_w": fleet.max_discharge_w,
        "max_cost": _each(money, fleet.max_cost),
        "shortfall_wh": shortfall_wh(fleet, plan.agreement.schedule),
        "efficiency": fleet.efficiency_bps / BASIS_POINTS,
    }


def _schedule(case: Case, schedule: Profiles, ids: NDArray[Any]) -> Columns:
    vehicle, column = np.nonzero(schedule)
    slot = case.fleet.first_slot(case.terms.start)[vehicle] + column
    starts = _starts(case, len(case.terms.clock_hours))
    return {"vehicle_id": ids[vehicle], "slot": slot, "start": starts[slot], "energy_wh": schedule[vehicle, column]}


def _prices(case: Case, plan: Plan) -> Columns:
    slots = len(plan.fleet_load_kw)
    prices, hours = plan.agreement.prices, case.terms.clock_hours[:slots]
    return {
        "slot": np.arange(slots),
        "start": _starts(case, slots),
        "charge_price": _each(money, prices.charge[hours]),
        "discharge_price": _each(money, prices.discharge[hours]),
        "base_load_kw": case.supply.base_load_kw.round(6),
        "fleet_load_kw": plan.fleet_load_kw,
    }


def _bills(case: Case, bills: Bills, ids: NDArray[Any]) -> Columns:
    lines = {
        "energy_cost": bills.energy_cost,
        "battery_wear": bills.battery_wear,
        "agent_fee": bills.agent_fee,
        "compensation": bills.compensation,
        "profit_share": bills.profit_share,
        "cap_refund": bills.cap_refund,
        "total": bills.total,
        "fallback_cost": case.fallback.cost,
        "deviation_charge": bills.deviation_charge,
    }
    return {"vehicle_id": ids} | {name: _each(money, amounts) for name, amounts in lines.items()}


def _starts(case: Case, count: int) -> NDArray[Any]:
    return _each(case.day.iso, case.terms.start + SLOT_SECONDS * np.arange(count))


def _each(convert: Callable[[int], object], values: Ints) -> NDArray[Any]:
    """Equal values share one object."""
    distinct, position = np.unique(values, return_inverse=True)
    return np.array(list(map(convert, distinct.tolist())), dtype=object)[position]
