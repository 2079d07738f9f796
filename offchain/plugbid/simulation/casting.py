"""A case of the spot market as a simulated world: a charger for each car that is present, and a tag for each driver."""

import math
import secrets

import numpy as np

from plugbid.charging.supply import Supply, phases_for
from plugbid.day import SLOT_SECONDS
from plugbid.gateway.config import TermsConfig
from plugbid.simulation.charger import SimulatedCharger
from plugbid.simulation.hardware import Car, Outlet
from plugbid.simulation.rig import Tariff
from plugbid.simulation.world import Trip, World
from plugbid.sites.keys import SiteKeys
from plugbid.sites.model import MIN_POWER_W, Prices
from plugbid.spot.case import Case
from plugbid.units import BASIS_POINTS, MICRO, WH_PER_KWH

WEEK = 7 * 24 * 3600

_SLOTS_A_DAY = 24 * 3600 // SLOT_SECONDS


def shift_to(case: Case, now: int) -> int:
    """The seconds, in whole weeks, by which to delay the case to begin after `now`. A chain's clock cannot go back."""
    return max(math.ceil((now + SLOT_SECONDS - case.day.start) / WEEK), 0) * WEEK


def world_of(case: Case, positions: list[int], shift: int) -> World:
    """The chargers and cars that play the stays at these positions, `shift` seconds later.

    A site's limit is lowered by the peak of its other load. A charger's minimum is 6 A on each of its phases, unless
    the site has its own.
    """
    stays, trips = case.stays, []
    tags = {driver: f"TAG{number:06}" for number, driver in enumerate(dict.fromkeys(case.drivers), 1)}
    sites: dict[str, list[SimulatedCharger]] = {}
    limits_w: dict[str, int] = {}
    free_from: dict[SimulatedCharger, int] = {}
    for number in sorted(set(stays.site[positions].tolist())):
        site, own = case.sites[number], [each for each in positions if stays.site[each] == number]
        chargers, rating_w = sites.setdefault(site.name, []), max(int(stays.max_charge_w[own].max()), MIN_POWER_W)
        for each in own:
            arrival, departure = int(stays.arrival[each]) + shift, int(stays.departure[each]) + shift
            charger = next((charger for charger in chargers if free_from[charger] <= arrival), None)
            if charger is None:
                chargers.append(charger := _charger(len(free_from) + 1, rating_w, site.min_power_w))
            free_from[charger], wanted_wh = departure, int(stays.requested_wh[each])
            taper_wh = int(stays.vehicles.taper_wh[each]) if stays.vehicles.taper_wh[each] < wanted_wh else None
            trip = Trip(
                driver=case.drivers[each],
                tag=tags[case.drivers[each]],
                charger=charger,
                car=Car(max(int(stays.max_charge_w[each]), 1), int(stays.vehicles.highest_wh[each]), taper_wh),
                arrival=arrival,
                departure=departure,
                stated_departure=max(int(stays.vehicles.stated_departure[each]) + shift, arrival + 1),
                wanted_wh=wanted_wh,
            )
            trips.append(trip)
        other_w = int(np.max(case.building_w.get(site.name, 0)))
        limits_w[site.name] = rating_w * len(chargers) if site.limit_w is None else max(site.limit_w - other_w, 0)
    first = min(trip.arrival for trip in trips)
    shared = set(SiteKeys.model_fields) - {"limit_kw", "min_power_kw"}
    site_keys = {name: keys.model_dump(include=shared, exclude_defaults=True) for name, keys in case.site_keys.items()}
    return World(sites, limits_w, trips, first - first % SLOT_SECONDS - SLOT_SECONDS, site_keys)


def tariff_of(case: Case, shift: int, more_days: int = 0) -> Tariff:
    """The case's prices and terms, with its last day repeated `more_days` times.

    The dispatcher posts whole days, so a few are added at each end, at the nearest price. A mandate's reserve is
    made large enough for the largest stay at the highest price.
    """
    own = case.prices.import_price
    padded = np.pad(
        np.append(own, np.tile(own[-_SLOTS_A_DAY:], more_days)), (2 * _SLOTS_A_DAY, 3 * _SLOTS_A_DAY), mode="edge"
    )
    prices = Prices(case.prices.first_slot + shift // SLOT_SECONDS - 2 * _SLOTS_A_DAY, padded, padded)
    dearest = (
        (max(int(padded.max()), 0) + case.terms.fee) * int(case.stays.vehicles.highest_wh.max()) / WH_PER_KWH / MICRO
    )
    terms = TermsConfig(share=case.terms.share_bps / BASIS_POINTS, fee=case.terms.fee / MICRO, reserve=int(dearest) + 1)
    return Tariff(prices, case.currency, case.day.timezone, case.published_at, terms)


def _charger(number: int, rating_w: int, least_w: int | None) -> SimulatedCharger:
    """A charger of a mixed fleet: odd ones speak OCPP 1.6 and even ones 2.0.1. Every third takes limits in watts."""
    supply = Supply("A" if number % 3 else "W", phases_for(rating_w))
    outlet = Outlet(rating_w, supply.phases, (supply.unit,))
    if least_w is not None:
        outlet.least_w = min(max(least_w, 1), supply.rounded_down(rating_w))
    return SimulatedCharger(f"simulated-{number:02}", secrets.token_hex(16), "1.6" if number % 2 else "2.0.1", outlet)
