"""A plain load balancer, which is what a site would have without a plan. It knows nothing of prices or departures.

Every vehicle charges from plug-in. Each gets its charger's minimum power, in order of arrival for as long as that fits,
and the room that is left under the limits is shared equally.
"""

import numpy as np
from numba import njit

from plugbid.day import SLOT_SECONDS
from plugbid.sites.model import JOULES_PER_WH
from plugbid.sites.wiring import WHOLE, building_shares, charger_shares, limits_of
from plugbid.spot.accounts import plain_charging
from plugbid.spot.case import Case
from plugbid.spot.model import Energy
from plugbid.units import Floats, Ints

_TINY = 1e-3
"""In joules, and in watts."""


def balanced(case: Case, wanted_wh: Ints) -> Floats:
    """The Wh of each stay in each slot, laid out like an `Energy`, if each stay stops at `wanted_wh`."""
    stays, layout = case.stays, Energy.zeros(case.stays)
    layout.wh[layout.offsets[:-1]] = wanted_wh
    wh = plain_charging(stays.arrival, stays.departure, stays.max_charge_w, layout).wh.astype(np.float64)
    for place, (site, members) in enumerate(zip(case.sites, case.stays_by_site, strict=True)):
        if not site.is_limited:
            continue
        cars = stays.take(members)
        vehicles = cars.vehicles
        wh[layout.entries_of(members)] = 0
        _balance(
            cars.arrival,
            cars.departure,
            wanted_wh[members].astype(np.float64) * JOULES_PER_WH,
            vehicles.least_w.astype(np.float64),
            vehicles.max_charge_w.astype(np.float64),
            charger_shares(site, vehicles.circuit, vehicles.phases, vehicles.max_charge_w) / WHOLE,
            room_by_slot_w(case, place),
            case.prices.first_slot,
            (layout.offsets[:-1] - layout.first_slot)[members],
            wh,
        )
    return wh


def room_by_slot_w(case: Case, site: int) -> Floats:
    """By slot of the prices and by limit, what the building leaves for the chargers. It may be negative."""
    building_w = case.building_w.get(case.sites[site].name, np.zeros(len(case.prices.import_price)))
    watts = np.array([limit.watts for limit in limits_of(case.sites[site])])
    return np.asarray(watts - np.outer(building_w, building_shares(case.sites[site]) / WHOLE))


@njit(cache=True)
def _balance(
    arrival: Ints, departure: Ints, need: Floats, least_w: Floats, most_w: Floats, share: Floats, room_w: Floats,
    first_slot: int, entry_of_slot_zero: Ints, wh: Floats,
) -> None:  # fmt: skip
    """From event to event: an arrival, a departure, a full battery or the end of a slot."""
    present, power_w = np.zeros(len(arrival), dtype=np.int64), np.zeros(len(arrival))
    now, come, count = 0.0, 0, 0
    while come < len(arrival) or count:
        now = now if count else 1.0 * arrival[come]
        while come < len(arrival) and arrival[come] <= now:
            present[count], come, count = come, come + 1, count + 1
        slot = int(now // SLOT_SECONDS)
        _share(present[:count], need, least_w, most_w, share, room_w[slot - first_slot].copy(), power_w)
        until = (slot + 1.0) * SLOT_SECONDS
        if come < len(arrival):
            until = min(until, arrival[come])
        for car in present[:count]:
            until = min(until, departure[car])
            if power_w[car]:
                until = min(until, now + need[car] / power_w[car] + _TINY)
        staying = 0
        for car in present[:count]:
            joules = min(power_w[car] * (until - now), need[car])
            need[car] -= joules
            wh[entry_of_slot_zero[car] + slot] += joules / JOULES_PER_WH
            if need[car] > _TINY and departure[car] > until:
                present[staying], staying = car, staying + 1
        now, count = until, staying


@njit(cache=True)
def _share(
    cars: Ints, need: Floats, least_w: Floats, most_w: Floats, share: Floats, spare_w: Floats, power_w: Floats
) -> None:
    """Set these cars' power. Above their minimum they rise together, and each stops at its rating or a full limit."""
    limits, rising = range(len(spare_w)), np.zeros(len(cars), dtype=np.bool_)
    for place, car in enumerate(cars):
        rising[place] = need[car] > 0
        for limit in limits:
            rising[place] &= least_w[car] * share[car, limit] <= max(spare_w[limit], 0) + _TINY
        power_w[car] = least_w[car] * rising[place]
        for limit in limits:
            spare_w[limit] -= power_w[car] * share[car, limit]
    goes_on = True
    while goes_on:
        step_w, goes_on = 1e12, False
        for limit in limits:
            weight = 0.0
            for place, car in enumerate(cars):
                weight += share[car, limit] * rising[place]
            if weight:
                step_w = min(step_w, max(spare_w[limit], 0) / weight)
        for place, car in enumerate(cars):
            rise_w = min(step_w, most_w[car] - power_w[car]) * rising[place]
            power_w[car] += rise_w
            for limit in limits:
                spare_w[limit] -= rise_w * share[car, limit]
        for place, car in enumerate(cars):
            rising[place] &= power_w[car] < most_w[car] - _TINY
            for limit in limits:
                rising[place] &= spare_w[limit] > _TINY or not share[car, limit]
            goes_on |= rising[place]
