"""A day as a solver of the user's own sees it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from plugbid.day import SLOT_SECONDS
from plugbid.dayahead.case import Case
from plugbid.dayahead.model import Prices
from plugbid.units import BASIS_POINTS, MICRO, Floats, Ints


@dataclass(frozen=True, eq=False, kw_only=True)
class DayAheadProblem:
    """Slots count from the day's midnight, and run on for 24 hours after the day. Prices are in currency per kWh."""

    ids: Sequence[str]
    max_charge_wh: Ints
    """By vehicle and slot, as is `max_discharge_wh`. Both are zero while the vehicle is away."""
    max_discharge_wh: Ints
    needed_wh: Ints
    """By vehicle, as are the next five: what reaches the target without discharge, counted at the meter."""
    initial_wh: Ints
    target_wh: Ints
    floor_wh: Ints
    capacity_wh: Ints
    efficiency: Floats
    """Charging stores this share of the metered energy, and discharging draws its inverse."""
    charge_price: Floats
    """By slot, as are the rest: the agreed prices, unless the solver returns its own."""
    discharge_price: Floats
    charge_band: Floats
    """The lowest and the highest price allowed, as is `discharge_band`."""
    discharge_band: Floats
    period: Ints
    """Slots of one period share their prices."""
    tariff: Floats
    base_load_kw: Floats
    wholesale_price: Floats | None
    """What supply costs, if it is bought at wholesale prices."""

    @classmethod
    def of(cls, case: Case, prices: Prices) -> Self:
        """Every array is a copy, so a solver may change it."""
        fleet, terms, periods = case.fleet, case.terms, case.terms.periods
        starts = case.day.starts(len(periods))
        plugged_in = np.minimum(starts + SLOT_SECONDS, fleet.ready_by[:, None]) - np.maximum(
            starts, fleet.arrival[:, None]
        )
        seconds = plugged_in.clip(0)
        return cls(
            ids=list(case.ids),
            max_charge_wh=fleet.max_charge_w[:, None] * seconds // 3600,
            max_discharge_wh=fleet.max_discharge_w[:, None] * seconds // 3600,
            needed_wh=(fleet.target_wh - fleet.initial_wh) * BASIS_POINTS // fleet.efficiency_bps,
            initial_wh=fleet.initial_wh.copy(),
            target_wh=fleet.target_wh.copy(),
            floor_wh=fleet.floor_wh.copy(),
            capacity_wh=fleet.capacity_wh.copy(),
            efficiency=fleet.efficiency_bps / BASIS_POINTS,
            charge_price=prices.charge[periods] / MICRO,
            discharge_price=prices.discharge[periods] / MICRO,
            charge_band=np.column_stack([terms.charge_low, terms.charge_high])[periods] / MICRO,
            discharge_band=np.column_stack([terms.discharge_low, terms.discharge_high])[periods] / MICRO,
            period=periods.copy(),
            tariff=terms.tariff / MICRO,
            base_load_kw=case.supply.base_load_kw[case.load_slots],
            wholesale_price=case.true_prices.charge / MICRO if case.true_prices else None,
        )
