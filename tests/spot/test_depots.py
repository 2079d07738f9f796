"""Synthetic depots: many cars behind a limit that is only just enough."""

from dataclasses import replace

import numpy as np
import pytest

from plugbid.sites.model import JOULES_PER_WH, Prices, Site, Vehicles
from plugbid.spot.model import Stays
from plugbid.spot.solver.rolling import Part, Rolling, Timeline
from tests.sites.random_sites import HOUR
from tests.spot.files import BATTERY, load_kw, plan, write_prices

_FALLING = np.linspace(120_000, 60_000, 4 * 96).astype(np.int64)
TIMELINE = Timeline(Prices(0, _FALLING, _FALLING), np.array([-1, 96 * HOUR]), np.array([4 * 96] * 2), np.array([0]), 0)


def depot(cars, limit_w, **columns):
    """They come together, stay for 10 to 12 hours, and need 15 kWh on average."""
    random = np.random.default_rng(cars)
    usual = {
        "arrival": np.zeros(cars),
        "stated_departure": random.integers(10 * HOUR, 12 * HOUR, cars),
        "requested_wh": random.integers(5_000, 25_000, cars),
    }
    vehicles = Vehicles.of(max_charge_w=11_000, **usual | columns)
    stays = Stays(np.zeros(cars, dtype=np.int64), vehicles.stated_departure, vehicles, vehicles.max_charge_w)
    return Part(Site("depot", limit_w), stays)


def shortfall_wh(part):
    rolling = Rolling(TIMELINE, part)
    rolling.run()
    return part.stays.requested_wh.sum() - rolling.garage.joules.sum() / JOULES_PER_WH


@pytest.mark.parametrize("starts", [1, 3])
def test_cars_with_a_cap_on_starts_do_not_all_count_on_the_same_cheap_hours(starts):
    part = depot(30, 75_000, starts_left=starts)
    assert shortfall_wh(part) < 0.01 * part.stays.requested_wh.sum()


def test_a_large_site_hands_on_the_room_of_a_charge_that_has_ended():
    """Without that, the room kept for the minimum power costs these cars 2 kWh."""
    assert shortfall_wh(depot(100, 150_000)) < 1_000


def test_a_short_stay_of_unknown_need_does_not_wait_for_the_next_slot_at_a_large_site():
    """Each car needs 45 of its 50 minutes, and the last comes a minute into a slot."""
    arrival = np.array([0] * 45 + [60])
    part = depot(46, 600_000, arrival=arrival, stated_departure=arrival + 3_000, requested_wh=8_250)
    assert shortfall_wh(replace(part, told="departure")) < 1


def test_progress_goes_on_after_the_last_arrival():
    heard = []
    Rolling(TIMELINE, depot(100, 150_000)).run(heard.append)
    assert heard == sorted(heard) and heard[0] == 0.5 < heard[-1] < 1


def test_of_equally_dear_slots_a_car_discharges_in_the_last(tmp_path):
    """It can buy back 1 kWh, which one slot of discharge makes room for."""
    outcome = plan(
        tmp_path,
        ["a,10 17:00,10 21:00,60,30,30,11,11"],
        header=f"{BATTERY},max_discharge_kw",
        prices=lambda hour: 900 if hour < 20.75 else 10,
        scenario="[sites]\nlimit_kw = 4\nexport_limit_kw = 11",
    )
    assert load_kw(outcome) == {"10 20:30": -4, "10 20:45": 4}


@pytest.mark.parametrize("told", ["departure", "nothing"])
def test_regular_drivers_of_unknown_need_do_not_all_count_on_the_same_late_room(tmp_path, told):
    """The limit has room for a fifth more than they need, and prices fall until they leave."""
    random, needs = np.random.default_rng(0), np.linspace(8, 32, 12)
    rows = [
        f"d{n},2026-02-{day} {17 + n % 4}:00,2026-02-{day + 1} 06:{5 * n:02},{need * random.uniform(0.8, 1.2):.2f},11"
        for day in range(10, 20)
        for n, need in enumerate(needs)
    ]
    header = "driver,arrival,departure,energy_kwh,max_charge_kw"
    write_prices(tmp_path, lambda hour: 200 - 6 * ((hour - 12) % 24), days=12)
    summary = plan(tmp_path, rows, header=header, prices=None, told=told, site_limit=22).summary
    assert summary["shortfall_kwh"] < 0.01 * summary["requested_kwh"]


def test_a_shortfall_for_lack_of_history_is_explained_until_there_is_some(tmp_path):
    """The first car waits for the three cheap hours, which are all that the second has."""
    stays = ["a,2026-02-{0} 18:00,2026-02-{1} 04:00,30,11", "b,2026-02-{1} 01:00,2026-02-{1} 04:00,30,11"]
    rows = [stay.format(day, day + 1) for day in (10, 11) for stay in stays]
    flags = {"header": "driver,arrival,departure,energy_kwh,max_charge_kw", "site_limit": 11}
    assert "no history to tell it" in " ".join(plan(tmp_path, rows[:2], **flags).verdict)
    assert "no history" not in " ".join(plan(tmp_path, rows, from_="2026-02-11", **flags).verdict)
