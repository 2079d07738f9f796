"""The tables of a day-ahead run. The audit builds the same tables from the chain."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from plugbid.day import Day
from plugbid.dayahead.accounts import Bills
from plugbid.dayahead.case import Case
from plugbid.dayahead.model import SLOTS_PER_HOUR, Agreement, Fleet, Prices, Profiles, Terms, slots_in_use
from plugbid.dayahead.report.delivery import Delivery
from plugbid.dayahead.report.strategies import Strategy
from plugbid.pools import blocks
from plugbid.reports.columns import Amounts, Coded
from plugbid.reports.content import Columns
from plugbid.units import BASIS_POINTS, Ints


def tables_of(
    case: Case, agreement: Agreement, delivery: Delivery, strategies: dict[str, Strategy]
) -> dict[str, Columns]:
    if len(case.ids) != len(case.fleet):
        raise ValueError(f"The case has {len(case.fleet)} bids and {len(case.ids)} ids: replace both together.")
    ids = np.array(case.ids, dtype=object)
    day, prices = case.day, prices_table(case.day, case.fleet, case.terms, agreement.prices)
    slots = len(prices["slot"])
    loads = {"base_load_kw": case.supply.base_load_kw[:slots].round(6), "fleet_load_kw": delivery.fleet_load_kw[:slots]}
    lines = dict(bills_table(ids, delivery.bills))
    deviation = {"deviation_charge": lines.pop("deviation_charge")}
    return {
        "bids": bids_table(ids, day, case.fleet, agreement, delivery.shortfall_wh),
        "schedule": schedule_table(ids, day, case.fleet, agreement.schedule),
        "prices": {**prices, **loads, "tariff": Amounts(case.terms.tariff[:slots])},
        "bills": {**lines, "fallback_cost": Amounts(delivery.fallback.cost), **deviation},
        "load": _load_table(case, strategies),
        **({"commitment": _commitment_table(case, strategies)} if case.supply.wholesale is None else {}),
    }


def _load_table(case: Case, strategies: dict[str, Strategy]) -> Columns:
    base_kw = case.supply.base_load_kw
    fleet_kw = {f"{name}_kw": (each.load_kw - base_kw).round(6) + 0.0 for name, each in strategies.items()}
    slots: Columns = {"slot": np.arange(case.slots), "start": case.day.labels(case.slots)}
    return {**slots, "base_load_kw": base_kw.round(6), **fleet_kw}


def _commitment_table(case: Case, strategies: dict[str, Strategy]) -> Columns:
    starts = case.day.labels(case.slots)[::SLOTS_PER_HOUR]
    rows = [
        (name, unit.name, hour, starts[hour], int(on[hour]), round(float(output_mw[hour]) * 1000, 6))
        for name, strategy in strategies.items()
        if (units := strategy.generation.commitment)
        for unit, on, output_mw in zip(units.system.units, units.on, units.output_mw, strict=True)
        for hour in range(len(on))
    ]
    return dict(zip(("strategy", "unit", "hour", "start", "on", "output_kw"), zip(*rows, strict=True), strict=True))


def bids_table(ids: NDArray[Any], day: Day, fleet: Fleet, agreement: Agreement, shortfall_wh: Ints) -> Columns:
    return {
        "vehicle_id": ids,
        "subgroup": agreement.subgroup,
        "arrival": Coded.of(day.iso, fleet.arrival),
        "departure": Coded.of(day.iso, fleet.departure),
        "capacity_wh": fleet.capacity_wh,
        "initial_wh": fleet.initial_wh,
        "target_wh": fleet.target_wh,
        "floor_wh": fleet.floor_wh,
        "max_charge_w": fleet.max_charge_w,
        "max_discharge_w": fleet.max_discharge_w,
        "max_cost": Amounts(fleet.max_cost),
        "shortfall_wh": shortfall_wh,
        "efficiency": fleet.efficiency_bps / BASIS_POINTS,
    }


def schedule_table(ids: NDArray[Any], day: Day, fleet: Fleet, schedule: Profiles) -> Columns:
    """A million vehicles have 30 million rows, so these are found by blocks and kept in narrow types."""
    first_slot, count = fleet.first_slot(day.start), np.count_nonzero(schedule)
    vehicle, slot, energy_wh = np.empty(count, np.int32), np.empty(count, np.int16), np.empty(count, schedule.dtype)
    rows = slice(0, 0)
    for block in blocks(len(schedule)):
        busy = np.flatnonzero(schedule[block] != 0)
        within, column = np.divmod(busy, schedule.shape[1])
        rows = slice(rows.stop, rows.stop + len(busy))
        vehicle[rows], slot[rows] = block.start + within, first_slot[block][within] + column
        energy_wh[rows] = schedule[block].take(busy)
    slots = int(slot.max(initial=0)) + 1
    return {
        "vehicle_id": Coded(ids, vehicle),
        "slot": Coded(np.arange(slots), slot),
        "start": Coded(np.array(day.labels(slots), dtype=object), slot),
        "energy_wh": energy_wh,
    }


def prices_table(day: Day, fleet: Fleet, terms: Terms, prices: Prices) -> Columns:
    """Where tomorrow has prices of its own, the table runs on until the last stay has ended."""
    periods = terms.periods[: slots_in_use(day, fleet) if terms.runs_on else day.slots]
    return {
        "slot": np.arange(len(periods)),
        "start": day.labels(len(periods)),
        "charge_price": Amounts(prices.charge[periods]),
        "discharge_price": Amounts(prices.discharge[periods]),
    }


def bills_table(ids: NDArray[Any], bills: Bills) -> Columns:
    lines = {
        "energy_cost": bills.energy_cost,
        "battery_wear": bills.battery_wear,
        "agent_fee": bills.agent_fee,
        "compensation": bills.compensation,
        "profit_share": bills.profit_share,
        "cap_refund": bills.cap_refund,
        "total": bills.total,
        "deviation_charge": bills.deviation_charge,
    }
    return {"vehicle_id": ids} | {name: Amounts(amounts) for name, amounts in lines.items()}
