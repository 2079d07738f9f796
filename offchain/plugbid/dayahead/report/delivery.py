"""What a day comes to: as planned, or as the meter shows it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numba import njit

from plugbid.dayahead.accounts import Bills
from plugbid.dayahead.case import Case
from plugbid.dayahead.model import Fleet, Metered, Profiles
from plugbid.dayahead.scenario.keys import Fallback
from plugbid.dayahead.solver.baselines import Baseline, for_what_was_taken
from plugbid.dayahead.solver.gains import Gains, gains_of
from plugbid.dayahead.solver.solve import DayAheadPlan
from plugbid.reports.against import Against
from plugbid.units import BASIS_POINTS, Bools, Floats, Ints


@dataclass(frozen=True, eq=False)
class Delivery:
    energy_wh: Profiles
    """The readings, with the schedule where there are none."""
    off_schedule: Bools
    """By vehicle, as are `unread` (a reading is missing) and `shortfall_wh`."""
    unread: Bools
    shortfall_wh: Ints
    fleet_load_kw: Floats
    bills: Bills
    baselines: dict[Fallback, Baseline]
    """For the energy that each vehicle took, so that energy which was never taken does not count as saved."""
    fallback: Baseline
    gains: Gains

    @cached_property
    def drivers_against(self) -> dict[Fallback, Against]:
        return {name: Against.of(each.cost - self.bills.total) for name, each in self.baselines.items()}


def delivery_of(case: Case, plan: DayAheadPlan, bills: Bills, metered: Metered | None) -> Delivery:
    fleet, terms, schedule = case.fleet, case.terms, plan.agreement.schedule
    energy_wh, baselines, load_kw = schedule, case.baselines, plan.fleet_load_kw
    off_schedule, unread = np.zeros((2, len(fleet)), dtype=bool)
    if metered:
        energy_wh = metered.energy_wh
        off_schedule[:], unread[:] = (energy_wh != schedule).any(axis=1), metered.missing.any(axis=1)
    if off_schedule.any():
        planned_wh, net_wh = (each.sum(axis=1, dtype=np.int64) for each in (schedule, energy_wh))
        baselines = {
            name: for_what_was_taken(name, fleet, terms, planned_wh, net_wh, case.load_slots) for name in baselines
        }
        load_kw = case.load_kw(energy_wh)
    fallback = baselines[case.scenario.market.fallback]
    gains = gains_of(case, bills, case.supply.serve(load_kw), fallback)
    short_wh = shortfall_wh(fleet, energy_wh)
    return Delivery(energy_wh, off_schedule, unread, short_wh, load_kw, bills, baselines, fallback, gains)


@njit(cache=True)
def charged_and_discharged_wh(energy_wh: Profiles) -> tuple[Ints, Ints]:
    """By vehicle. Neither is negative."""
    charged, discharged = np.zeros(len(energy_wh), dtype=np.int64), np.zeros(len(energy_wh), dtype=np.int64)
    for vehicle in range(len(energy_wh)):
        for wh in energy_wh[vehicle]:
            charged[vehicle] += max(wh, 0)
            discharged[vehicle] -= min(wh, 0)
    return charged, discharged


def shortfall_wh(fleet: Fleet, energy_wh: Profiles) -> Ints:
    """The whole Wh by which each battery misses its target."""
    charged, discharged = charged_and_discharged_wh(energy_wh)
    # In units of 1 / (10,000 × efficiency_bps) Wh, every step is a whole number.
    one_wh = BASIS_POINTS * fleet.efficiency_bps
    stored = charged * fleet.efficiency_bps**2 - discharged * BASIS_POINTS**2
    return np.asarray((((fleet.target_wh - fleet.initial_wh) * one_wh - stored) // one_wh).clip(0))
