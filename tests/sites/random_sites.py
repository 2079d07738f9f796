"""Seeded random sites: tight limits, negative prices, a building with panels, and times off the quarter-hour."""

from dataclasses import replace

import numpy as np

from plugbid.sites.history import History
from plugbid.sites.model import Circuit, PeakRule, Prices, Site, Tariff, Vehicles
from plugbid.sites.situation import Situation
from plugbid.spot.model import Stays
from plugbid.spot.solver.rolling import Part, Timeline

HOUR = 3600
SLOTS = 4 * 96


def random_prices(random):
    wholesale = random.integers(-50, 200, SLOTS) * 1000
    if random.random() < 0.6:
        wholesale = wholesale[::4].repeat(4)
    return Prices(0, wholesale + 20_000, wholesale)


def random_vehicles(random, arrival, *, min_power_w=1_380, two_way=False, taper=False, wired=False, max_starts=None):
    count = len(arrival)
    seconds = random.integers(600, 10 * HOUR, count)
    power_w = random.choice([2_300, 3_700, 7_400, 11_000], count)
    requested_wh = (random.uniform(0, 0.9, count) * power_w * seconds / HOUR).astype(np.int64)
    minimum_wh = (requested_wh * random.random(count) * (random.random(count) < 0.2)).astype(np.int64)
    discharge_w = power_w * (random.random(count) < 0.6) * two_way
    highest_wh = requested_wh + 8_000 * (discharge_w > 0)
    tapers = (random.random(count) < 0.5) & taper
    wiring = {"circuit": random.integers(0, 4, count), "phases": random.choice([0, 1, 1, 2, 3, 4, 7], count)}
    return Vehicles.of(
        arrival=arrival,
        stated_departure=arrival + seconds,
        requested_wh=requested_wh,
        minimum_wh=minimum_wh,
        max_charge_w=power_w,
        min_power_w=min_power_w,
        max_discharge_w=discharge_w,
        lowest_wh=np.where(minimum_wh > 0, minimum_wh, -5_000),
        highest_wh=highest_wh,
        taper_wh=np.where(tapers, requested_wh * 2 // 3, highest_wh),
        taper_w=np.where(tapers, power_w // 2, power_w),
        starts_left=-1 if max_starts is None else max_starts,
        **(wiring if wired else {}),
    )


def with_wiring(site):
    """Fuses on three phases, and three circuits, of which one lies behind another."""
    amperes = site.limit_w / 230
    circuits = (Circuit("a", 0, site.limit_w // 2), Circuit("b", 1, None, 16), Circuit("c", 0, 9_000, amperes / 4))
    return replace(site, limit_a=round(0.4 * amperes), phases=3, circuits=circuits)


def random_situation(seed, *, peak_price=0, peak_w=0, **kinds):
    random = np.random.default_rng(seed)
    count, now = int(random.integers(1, 14)), int(random.integers(0, 24 * HOUR))
    limit_w = 4 * int(random.uniform(125, 1_000) * count) + 2_000
    site = Site("random", limit_w, limit_w // 2, peak=PeakRule(peak_price))
    vehicles = random_vehicles(random, np.full(count, now), **kinds)
    building_w = 12 * random.integers(-500, limit_w // 24, 60 if random.random() < 0.5 else 0)
    building_w = np.pad(building_w, (0, 32 * 96 * bool(len(building_w))))
    return Situation(
        with_wiring(site) if kinds.get("wired") else site,
        Tariff(random_prices(random), wear=10_000),
        replace(vehicles, running=random.random(count) < 0.3),
        History(first_slot=now // 900, building_w=building_w, peak_w=peak_w),
        now,
    )


def random_days(seed, count=25, *, limit_w=12_000, peak_price=0, peak_rule=(), **kinds):
    """Three days of arrivals at one site, with each day's prices published at 13:00 on the day before."""
    random = np.random.default_rng(seed)
    vehicles = random_vehicles(random, np.sort(random.integers(0, 72 * HOUR, count)), **kinds)
    stays = Stays(np.zeros(count, dtype=np.int64), vehicles.stated_departure, vehicles, vehicles.max_charge_w)
    days = np.arange(-1, 6)
    publications, months = (24 * days + 13) * HOUR, np.array([0, 31 * 24]) * HOUR
    timeline = Timeline(random_prices(random), publications, (days + 2) * 96, months, wear=10_000)
    site = Site("random", limit_w, limit_w, peak=PeakRule(peak_price, *peak_rule), headroom=1)
    building_w = random.integers(-1_000, 4_000, SLOTS if limit_w else 0)
    return timeline, Part(with_wiring(site) if kinds.get("wired") else site, stays, building_w)
