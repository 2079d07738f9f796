"""Drivers who say nothing, or say it once: first beliefs, standing plans, and what an ended stay teaches."""

import datetime as dt
from contextlib import contextmanager
from zoneinfo import ZoneInfo

import pytest

from plugbid.gateway.client import GatewayClient, GatewayRefusal
from plugbid.gateway.config import SiteConfig, TagConfig
from plugbid.gateway.control.ended import EndedStays
from plugbid.gateway.standing import StandingPlan, Usual
from plugbid.gateway.store import Stay
from plugbid.simulation.hardware import Car
from plugbid.sites.model import UNKNOWN
from tests.gateway.garage import ANN, BOB, DAY, HOUR

OSLO = ZoneInfo("Europe/Oslo")


class OnePhase(Car):
    def takes_w(self, allowed_w):
        return super().takes_w(allowed_w / 3)


@contextmanager
def client_of(site):
    with site.serving() as url:
        yield GatewayClient(url, site.market.view.fleet)


def learnt(site):
    return EndedStays(site.site.number, site.store, site.clock.now).at(site.clock.now)


def as_version_1(site):
    site.store._sql.executescript("UPDATE stays SET told_by = 'version 1'; DELETE FROM lessons")
    site.restart()


def test_a_first_belief_does_not_stop_a_charge(garage):
    site = garage(site={"energy_kwh": 5, "stay_hours": 2})
    site.plug_in(0, "ann", car := Car(11_000, 40_000), is_silent=True)
    site.run(8 * HOUR)
    assert car.charged_wh == 40_000


@pytest.mark.parametrize(
    ("arrival", "tags_time", "departure"),
    [
        ("2026-03-23 18:00", None, "2026-03-24 07:00"),
        ("2026-03-24 02:00", None, "2026-03-24 07:00"),
        ("2026-03-24 07:00", None, "2026-03-25 07:00"),
        ("2026-03-27 18:00", None, None),  # a Friday
        ("2026-03-27 18:00", dt.time(9), "2026-03-28 09:00"),
        ("2026-03-28 06:00", None, None),
        ("2026-03-28 22:00", dt.time(9), "2026-03-29 10:00"),  # the clocks go forward
    ],
)
def test_a_standing_plan_states_the_next_of_its_times_within_a_day(arrival, tags_time, departure):
    def seconds(text):
        return int(dt.datetime.fromisoformat(text).replace(tzinfo=OSLO).timestamp()) if text else UNKNOWN

    stay = Stay(site=0, charger="c", connector=1, reference="", rating_w=11_000, arrival=seconds(arrival))
    tag = TagConfig(id="a", owner=ANN.address, departure=tags_time, energy_kwh=12)
    Usual(StandingPlan(["07:00"] * 5 + ["", "10:00"]), tag, SiteConfig(name="s", limit_kw=9), OSLO).begin(stay)
    assert (stay.stated_departure, stay.wanted_wh, stay.believed_wh) == (seconds(departure), UNKNOWN, 12_000)


def test_a_standing_plan_is_its_owners_counts_once_outlives_a_restart_and_yields_to_a_wish(garage):
    site = garage()
    now = site.clock.now
    today = f"{dt.datetime.fromtimestamp(now, dt.UTC):%A}".lower()
    site.plug_in(0, "ann", Car(11_000, 60_000), is_silent=True)
    with client_of(site) as client:
        client.wish(ANN, now, client.read(ANN, now)["stays"][0], charge_now=False)
        (stay,) = client.read(ANN, now)["stays"]
        assert (stay["is_stated"], stay["is_limited"], stay["told_by"]) == (False, False, "nobody")
        client.set_standing_plan(ANN, now, energyWh=9000, **{today: "05:00"})
        (stay,) = client.read(ANN, now)["stays"]
        assert (stay["departure"] - now, stay["energy_wh"], stay["told_by"]) == (5 * HOUR, 9000, "standing plan")
        for key, fields, status in (
            (ANN, {"nonce": 0}, 409),
            (BOB, {"owner": ANN.address, "nonce": 1}, 401),
            (ANN, {"monday": "24:00"}, 422),
            (ANN, {"readiness": "reckless"}, 422),
        ):
            with pytest.raises(GatewayRefusal) as refusal:
                client.set_standing_plan(key, now, **fields)
            assert refusal.value.status == status
        client.wish(ANN, now, stay, departure=now + 3 * HOUR)
        client.set_standing_plan(ANN, now, energyWh=7000, **{today: "06:00"})
        (stay,) = client.read(ANN, now)["stays"]
        assert (stay["departure"] - now, stay["energy_wh"], stay["told_by"]) == (3 * HOUR, 9000, "driver")
    site.restart()
    site.plug_in(1, "ann", car := Car(11_000, 60_000), is_silent=True)
    assert not site.run(6 * HOUR)[:24, 1].any()  # the two dear hours
    assert car.charged_wh == pytest.approx(7000, abs=350)


def test_a_driver_can_choose_to_be_ready_at_once(garage):
    site = garage()
    with client_of(site) as client:
        client.set_standing_plan(ANN, site.clock.now, readiness="at-once")
    site.restart()
    for number, tag in enumerate(("ann", "bob")):
        site.plug_in(number, tag, Car(11_000, 60_000))
    assert (site.run(300)[0] > 0).tolist() == [True, False]


def test_a_departure_within_the_current_slot_shows_its_shortfall(garage):
    site = garage()
    site.clock.now += 120
    site.stations[0].wish(site.plug_in(0, "ann", Car(11_000, 60_000)), site.clock.now + 360, 30_000)
    site.settle()
    assert site.site.connectors[0].visit.shortfall_wh == pytest.approx(28_900, abs=10)


@pytest.mark.parametrize(
    ("car", "limit_kw", "was_full", "power_w", "slow_minutes"),
    [
        (Car(11_000, 15_000), 15, True, 11_000, 0),
        (Car(11_000, 90_000), 5, False, 11_000, 0),  # the site held it back
        (Car(7000, 15_000), 15, True, 7000, 0),
        (OnePhase(3700, 90_000), 6, False, 3667, 0),
        (Car(11_000, 15_000, taper_wh=10_000), 15, True, 11_000, 55),
    ],
)
def test_an_ended_stay_teaches_whether_the_car_was_full_how_fast_it_is_and_what_its_taper_costs(
    garage, car, limit_kw, was_full, power_w, slow_minutes
):
    site = garage(chargers=1, limit_kw=limit_kw)
    site.plug_in(0, "ann", car, is_silent=True).charge_now = True
    site.run(4 * HOUR)
    site.plug_out(0)
    site.restart()
    past = learnt(site)
    assert (past.energy_wh[0], past.was_full[0], past.stated_departure[0]) == (int(car.charged_wh), was_full, UNKNOWN)
    assert past.power_w[0] == pytest.approx(power_w, rel=0.01)
    assert past.slow_seconds[0] / 60 == pytest.approx(slow_minutes, abs=slow_minutes / 5)


def test_version_1s_guesses_teach_no_statement_and_stop_no_running_stay(garage):
    site = garage(chargers=3, limit_kw=33)
    for number, room_wh in enumerate((60_000, 4000)):
        site.plug_in(number, "ann", Car(11_000, room_wh))  # with the site's guess, as version 1 stored it
    site.run(6 * HOUR)
    for number in (0, 1):
        site.plug_out(number)
    cars = [Car(11_000, 20_000) for _ in range(3)]
    _, by_car, by_driver = (site.plug_in(number, "bob", car) for number, car in enumerate(cars))
    by_driver.wishes = 1
    site.stations[1].wish(by_car, None, 5000)
    site.stations[2].wish(by_driver, None, None)
    as_version_1(site)
    past = learnt(site)
    assert past.energy_wh[past.was_full].tolist() == [4000] and past.stated_departure.tolist() == [UNKNOWN] * 2
    site.run(7 * HOUR)
    assert [car.charged_wh for car in cars] == pytest.approx([20_000, 5000, 11_000], abs=350)


def test_a_driver_is_told_what_is_usual_for_them_and_of_a_stay_that_awaits_its_bill(garage):
    site = garage(chargers=1)
    for day in range(3):
        site.clock.now = site.market.start + day * DAY + HOUR
        site.plug_in(0, "ann", Car(11_000, 6000), is_silent=True).charge_now = True
        if day < 2:
            site.run(HOUR)
            site.clock.now += 5 * HOUR + 600
            site.plug_out(0)
    site.restart()
    with client_of(site) as client:
        said = client.read(ANN, site.clock.now)
    (stay,) = said["stays"]
    assert (stay["departure"] % DAY, stay["energy_wh"], stay["learnt_from"]) == (7 * HOUR + 600, 6000, 2)
    assert [(each["delivered_wh"], each["outcome"]) for each in said["ended"]] == [(6000, "waiting")] * 2
