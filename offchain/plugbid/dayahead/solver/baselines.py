"""What drivers do and pay without the market."""

from dataclasses import dataclass

import numpy as np
from numba import njit

from plugbid.dayahead.accounts import asked_wh
from plugbid.dayahead.model import Fleet, Profiles, Terms
from plugbid.dayahead.scenario.keys import Fallback
from plugbid.dayahead.solver.objective import WH_PER_KW, volumes
from plugbid.dayahead.solver.stays import fill_cheapest, stays_of
from plugbid.pools import blocks, in_parallel
from plugbid.units import BASIS_POINTS, WH_PER_KWH, Floats, Ints, toward_zero


@dataclass(frozen=True, eq=False)
class Baseline:
    fleet_load_kw: Floats
    energy_cost: Ints
    """For each vehicle, in token units, as is `wear`."""
    wear: Ints

    @property
    def cost(self) -> Ints:
        return self.energy_cost + self.wear


def preference(name: Fallback, tariff: Ints) -> Ints:
    """A rank for each slot. Drivers charge in those of the lowest rank, and of equal ones in the earliest.

    Disordered drivers charge on arrival, and orderly ones in the cheapest slots. Off-peak drivers charge at once but
    sit out the peak, which is every slot in the top third of the tariff's range, as far as their stay allows.
    """
    if name == "off-peak":
        return np.asarray(3 * tariff > tariff.min() + 2 * tariff.max(), dtype=np.int64)
    return tariff if name == "orderly" else np.zeros_like(tariff)


def baseline(
    name: Fallback, fleet: Fleet, terms: Terms, load_slots: Ints | None = None, energy_wh: Ints | None = None
) -> Baseline:
    """The load and the bills of drivers who each charge alone at the tariff, and never discharge.

    They take `energy_wh` from the meter, or else what they ask for. Without `load_slots`, each slot has its own load.
    """
    stays, price = stays_of(fleet, terms.start), terms.tariff
    if energy_wh is not None:
        lossless = np.full_like(energy_wh, BASIS_POINTS)
        stays = stays._replace(target_wh=stays.initial_wh + energy_wh, efficiency_bps=lossless)
    order = preference(name, price)
    bins = np.arange(len(price)) if load_slots is None else load_slots
    cost, charged_wh = np.zeros((2, len(fleet)), dtype=np.int64)

    def load_wh(block: slice) -> Floats:
        some = stays.take(block)
        profiles = fill_cheapest(some, order)
        _add_up(some.first_slot, profiles, price, cost[block], charged_wh[block])
        return np.asarray(volumes(some.first_slot, profiles, bins)[0][0])

    return Baseline(
        fleet_load_kw=np.sum(in_parallel(load_wh, blocks(len(fleet))), axis=0) / WH_PER_KW,
        energy_cost=toward_zero(cost, WH_PER_KWH),
        wear=terms.wear * charged_wh // WH_PER_KWH,
    )


def for_what_was_taken(
    name: Fallback, fleet: Fleet, terms: Terms, planned_wh: Ints, net_wh: Ints, load_slots: Ints | None = None
) -> Baseline:
    """The baseline for the net energy that each vehicle took, so that energy which was never taken is not saved.

    Energy that a schedule loses by discharging and charging again would not have been needed, and is left out.
    """
    losses_wh = planned_wh - asked_wh(fleet, planned_wh)
    return baseline(name, fleet, terms, load_slots, (net_wh - losses_wh).clip(0))


@njit(cache=True, nogil=True)
def _add_up(first_slot: Ints, profiles: Profiles, price: Ints, cost: Ints, charged_wh: Ints) -> None:
    for i in range(len(profiles)):
        for t in range(min(profiles.shape[1], len(price) - first_slot[i])):
            cost[i] += price[first_slot[i] + t] * profiles[i, t]
            charged_wh[i] += profiles[i, t]
