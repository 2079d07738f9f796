"""A case of the spot market as a simulated world: a charger for each car that is present, and a tag for each driver."""

import math
import secrets
from collections.abc import Sequence

import numpy as np

from plugbid.charging.supply import Supply, phases_for
from plugbid.day import SLOT_SECONDS
from plugbid.gateway.config import TermsConfig
from plugbid.simulation.charger import SimulatedCharger
from plugbid.simulation.earlier import earlier_stays
from plugbid.simulation.hardware import Car, Outlet
from plugbid.simulation.oddities import NEEDS_OWN_TAG, Oddity
from plugbid.simulation.premises import Premises
from plugbid.simulation.rig import Tariff
from plugbid.simulation.world import Trip, World
from plugbid.sites.keys import phase_bits, phase_text
from plugbid.sites.model import MIN_POWER_W, UNKNOWN, Prices, Site, Vehicles
from plugbid.sites.wiring import limits_of
from plugbid.spot.case import Case
from plugbid.units import BASIS_POINTS, MICRO, WH_PER_KWH

WEEK = 7 * 24 * 3600

_SLOTS_A_DAY = 24 * 3600 // SLOT_SECONDS


def shift_to(case: Case, now: int) -> int:
    """The seconds, in whole weeks, by which to delay the case to begin after `now`. A chain's clock cannot go back."""
    return max(math.ceil((now + SLOT_SECONDS - case.day.start) / WEEK), 0) * WEEK


def world_of(case: Case, positions: list[int], shift: int, oddities: Sequence[Oddity] = ()) -> World:
    """The chargers and cars that play the stays at these positions, `shift` seconds later.

    Stays share chargers where they have the same circuit and phases. A charger's minimum is 6 A on each of its phases,
    unless the site has its own. A driver has a tag for each minimum charge and cap on starts that their stays have.
    The chargers take the `oddities` in turn. One that needs a tag of its own serves only that tag.
    """
    stays, vehicles, trips = case.stays, case.stays.vehicles, []
    tags: dict[tuple[object, ...], str] = {}
    tag_of: dict[int, str] = {}
    sites: dict[str, list[SimulatedCharger]] = {}
    limits_w: dict[str, int] = {}
    premises: dict[str, Premises] = {}
    free_from: dict[SimulatedCharger, int] = {}
    for number in sorted(set(stays.site[positions].tolist())):
        site, own = case.sites[number], [each for each in positions if stays.site[each] == number]
        chargers, wired = sites.setdefault(site.name, []), {each: _wiring(site, vehicles, each) for each in own}
        ratings_w = {wired[each]: int(stays.max_charge_w[each]) for each in sorted(own, key=stays.max_charge_w.item)}
        for each in own:
            arrival, departure = int(stays.arrival[each]) + shift, int(stays.departure[each]) + shift
            alike = (other for other in chargers if (other.outlet.circuit, other.outlet.phase) == wired[each])
            tag_keys = _tag_keys(vehicles, each)
            tag = tags.setdefault((case.drivers[each], *tag_keys.values()), f"TAG{len(tags) + 1:06}")
            charger = next(
                (other for other in alike if free_from[other] <= arrival and other.own_tag in ("", tag)), None
            )
            if charger is None:
                odd = oddities[len(free_from) % len(oddities) :][:1] if oddities else ()
                charger = _charger(len(free_from) + 1, site, ratings_w[wired[each]], *wired[each], odd)
                charger.own_tag = tag if charger.oddities & NEEDS_OWN_TAG else ""
                chargers.append(charger)
            free_from[charger], wanted_wh = departure, int(stays.requested_wh[each])
            taper_wh = int(stays.vehicles.taper_wh[each]) if stays.vehicles.taper_wh[each] < wanted_wh else None
            room_wh = int(vehicles.highest_wh[each]) if case.told == "all" else wanted_wh
            trip = Trip(
                driver=case.drivers[each],
                tag=tag,
                tag_keys=tag_keys,
                charger=charger,
                car=Car(max(int(stays.max_charge_w[each]), 1), room_wh, taper_wh),
                arrival=arrival,
                departure=departure,
                stated_departure=max(int(stays.vehicles.stated_departure[each]) + shift, arrival + 1),
                wanted_wh=wanted_wh,
                told=case.told,
            )
            trips.append(trip)
            tag_of[int(vehicles.driver[each])] = trip.tag
        premises[site.name] = _premises(case, site, shift)
        limits_w[site.name] = _limit_w(site, chargers, premises[site.name])
    first = min(trip.arrival for trip in trips)
    start = first - first % SLOT_SECONDS - SLOT_SECONDS
    return World(sites, limits_w, trips, start, premises, earlier_stays(case, list(sites), tag_of, shift, start))


def tariff_of(case: Case, shift: int, more_days: int = 0) -> Tariff:
    """The case's prices and terms, with its last day repeated `more_days` times.

    The dispatcher posts whole days, so a few are added at each end, at the nearest price. A mandate's reserve is
    made large enough for the largest stay at the highest price.
    """
    padded, sold = (
        np.pad(np.append(own, np.tile(own[-_SLOTS_A_DAY:], more_days)), (2 * _SLOTS_A_DAY, 3 * _SLOTS_A_DAY), "edge")
        for own in (case.prices.import_price, case.prices.export_price)
    )
    prices = Prices(case.prices.first_slot + shift // SLOT_SECONDS - 2 * _SLOTS_A_DAY, padded, sold)
    dearest = (
        (max(int(padded.max()), 0) + case.terms.fee) * int(case.stays.vehicles.highest_wh.max()) / WH_PER_KWH / MICRO
    )
    terms = TermsConfig(share=case.terms.share_bps / BASIS_POINTS, fee=case.terms.fee / MICRO, reserve=int(dearest) + 1)
    return Tariff(prices, case.currency, case.day.timezone, case.published_at, terms, case.tariff)


def _wiring(site: Site, vehicles: Vehicles, position: int) -> tuple[str | None, str | None]:
    """A stay's circuit and its phases, if it has any."""
    circuit = int(vehicles.circuit[position])
    return site.circuits[circuit - 1].name if circuit else None, phase_text(int(vehicles.phases[position])) or None


def _tag_keys(vehicles: Vehicles, position: int) -> dict[str, object]:
    minimum_wh, starts = int(vehicles.minimum_wh[position]), int(vehicles.starts_left[position])
    return {"minimum_kwh": minimum_wh / WH_PER_KWH or None, "max_starts": None if starts == UNKNOWN else starts}


def _premises(case: Case, site: Site, shift: int) -> Premises:
    rows = {name: case.site_keys[name] for name in (site.name, *(circuit.name for circuit in site.circuits))}
    building_w = case.building_w[site.name].tolist() if site.name in case.building_w else []
    return Premises(site.name, rows, case.prices.first_slot + shift // SLOT_SECONDS, building_w)


def _limit_w(site: Site, chargers: list[SimulatedCharger], premises: Premises) -> int:
    """A site without a limit on its power gets one that it cannot pass."""
    if site.limit_w is not None:
        return site.limit_w
    return round(sum(each.outlet.rating_w for each in chargers)) + max([0, *premises.building_w])


def _charger(
    number: int, site: Site, rating_w: int, circuit: str | None, phase: str | None, oddities: Sequence[Oddity]
) -> SimulatedCharger:
    """A charger of a mixed fleet: odd ones speak OCPP 1.6 and even ones 2.0.1. Every third takes limits in watts."""
    rating_w, least_w = max(rating_w, MIN_POWER_W), site.min_power_w
    most = site.phases if any(limit.phase for limit in limits_of(site)) else 3
    supply = Supply("A" if number % 3 else "W", phase_bits(phase).bit_count() or min(phases_for(rating_w), most))
    outlet = Outlet(rating_w, supply.phases, (supply.unit,), circuit=circuit, phase=phase)
    if least_w is not None:
        outlet.least_w = min(max(least_w, 1), supply.rounded_down(rating_w))
    versions = ["1.6", "2.0.1"] if number % 2 else ["2.0.1", "1.6"]
    version = next(each for each in versions if all(oddity.exists_in(each) for oddity in oddities))
    return SimulatedCharger(f"simulated-{number:02}", secrets.token_hex(16), version, outlet, oddities)
