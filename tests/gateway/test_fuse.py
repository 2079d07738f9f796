"""The site's limit and the plan, with the network left out so that every order of events can be tried."""

import random
from dataclasses import replace

import pytest

from plugbid.gateway.metering import RegisterReading
from plugbid.simulation.hardware import Car
from tests.gateway.garage import HOUR

EVENTS = {"send": 9, "answer": 12, "plug": 3, "wish": 3, "wait": 3, "calm": 2, "drop": 1, "reboot": 0.3, "crash": 0.4}
WIRED = {
    "site": {"limit_a": 25, "phases": 3},
    "circuits": [{"name": "shed", "parent": "garage", "limit_kw": 6}],
    "chargers": [
        {},
        {"phase": "L1", "max_kw": 7.36},
        {"phase": "L1", "max_kw": 7.36, "site": "shed"},
        {"phase": "L2", "max_kw": 7.36, "site": "shed"},
    ],
}
FULL_W = pytest.approx(11_000, abs=69)


class Unruly(Car):
    def takes_w(self, allowed_w):
        return 11_000


def most_w(outlet, moment):
    """With this car, or with one that takes its place while the gateway is away."""
    default = {purpose: each for purpose, each in outlet.profiles.items() if purpose != "TxProfile"}
    return max(outlet.allowed_w(moment), replace(outlet, profiles=default).allowed_w(moment))


@pytest.mark.parametrize("seed", [*range(3), *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(3, 30))])
def test_the_limit_would_hold_for_ever_if_everything_stopped_after_any_event(garage, seed):
    dice = random.Random(seed)
    wiring = WIRED if seed % 2 else {"chargers": 4}
    site = garage(**wiring, limit_kw=15, unit=dice.choice("AW"), max_periods=dice.choice([1, 2, 4, 24]))
    site.settle()
    flying = [[] for _ in site.outlets]
    highest_w = 0
    for _ in range(400):
        number, now = dice.randrange(4), site.clock.now
        station, outlet, connector = site.stations[number], site.outlets[number], site.site.connectors[number]
        match dice.choices(list(EVENTS), list(EVENTS.values()))[0]:
            case "send" if not flying[number]:
                station.reach(True)
                flying[number] = site.offers(number)
            case "answer" if flying[number]:
                offer, fate = flying[number].pop(0), dice.choices(["confirmed", "refused", "unanswered"], [8, 1, 1])[0]
                if fate != "refused" and site.deliver(number, offer) and fate == "confirmed":
                    site.site.confirm(connector, offer, now)
                else:
                    site.site.fail(connector, offer, now, fate)
            case "plug" if outlet.car:
                site.plug_out(number)
            case "plug":
                site.plug_in(number, dice.choice(["ann", "bob"]), Car(11_000, 60_000))
            case "wish" if outlet.car:
                station.wish(connector.visit.stay, now + dice.randrange(5 * HOUR), dice.randrange(40_000))
            case "wait":
                site.clock.now += dice.choice([30, 400, 900, 2000])
            case "calm":
                site.settle(but=[each for each, offers in enumerate(flying) if offers])
            case "drop":
                flying[number] = []
                station.reach(False)
            case "reboot":
                flying[number] = []
                outlet.profiles.pop("TxProfile", None)
                station.rebooted()
            case "crash":
                for each, offers in enumerate(flying):
                    if offers and dice.random() < 0.5:
                        site.deliver(each, offers[0])
                flying = [[] for _ in site.outlets]
                site.restart()
        moments = [site.clock.now + 900 * slot for slot in range(10)]
        assert max(sum(most_w(each, moment) for each in site.outlets) for moment in moments) <= 15_000
        for moment in moments if wiring is WIRED else ():
            whole, first, second, third = (most_w(each, moment) for each in site.outlets)
            assert whole / 3 + max(first + second, third) <= 25 * 230 + 1e-6 and second + third <= 6000
        highest_w = max(highest_w, sum(each.power_w(site.clock.now) for each in site.outlets))
    assert highest_w > 8000


def test_a_car_charges_in_the_cheapest_hours_and_idle_chargers_take_none_of_its_room(garage):
    site = garage(chargers=10)
    site.plug_in(0, "ann", car := Car(11_000, 60_000))
    powers_w = site.run(6 * HOUR)[:, 0]
    assert not powers_w[:24].any() and not powers_w[48:].any() and powers_w.max() == FULL_W
    assert car.charged_wh == pytest.approx(11_000, abs=350)


def test_one_charger_is_lowered_before_another_is_raised(garage):
    site = garage(limit_kw=11)
    site.clock.now += 2 * HOUR
    site.plug_in(1, "ann", Car(11_000, 60_000))
    assert site.settle()[-1] == (1, FULL_W)
    site.stations[0].wish(site.plug_in(0, "bob", Car(11_000, 60_000)), site.clock.now + HOUR, 11_000)
    assert site.settle() == [(0, 0), (1, 0), (0, FULL_W)]


def test_a_charger_that_was_never_seen_counts_at_its_rating(garage):
    site = garage(limit_kw=16)
    site.clock.now += 2 * HOUR
    site.plug_in(0, "ann", Car(11_000, 60_000))
    assert site.run(900, but=[1]).max() == pytest.approx(5000, abs=69)
    assert site.run(300).max() == FULL_W


def test_a_charger_that_drops_out_keeps_the_room_of_its_profile_and_then_only_its_share(garage):
    site = garage(limit_kw=16)
    site.clock.now += 2 * HOUR
    site.stations[0].wish(site.plug_in(0, "ann", Car(11_000, 90_000)), site.clock.now + 8 * HOUR, 88_000)
    site.settle()
    site.stations[0].reach(False)
    site.stations[1].wish(site.plug_in(1, "bob", Car(11_000, 90_000)), site.clock.now + 4 * HOUR, 44_000)
    powers_w = site.run(3 * HOUR, but=[0])
    assert powers_w[0].tolist() == pytest.approx([11_000, 5000], abs=69)
    assert powers_w[-1].tolist() == pytest.approx([8000, 8000], abs=69)
    assert powers_w.sum(axis=1).max() <= 16_000


@pytest.mark.parametrize(("limit_kw", "shares_w"), [(30, [7500] * 4), (10, [4140, 0, 0, 4140])])
def test_with_the_gateway_away_all_fall_to_safe_shares_and_a_waiting_car_has_one(garage, limit_kw, shares_w):
    site = garage(chargers=4, limit_kw=limit_kw)
    site.plug_in(3, "ann", Car(11_000, 60_000))
    site.settle()
    assert [outlet.allowed_w(site.clock.now + 1800) for outlet in site.outlets] == [0] * 4
    for later in (2 * HOUR, 1000 * HOUR):
        assert [outlet.allowed_w(site.clock.now + later) for outlet in site.outlets] == pytest.approx(shares_w, abs=69)


def test_what_a_car_does_not_take_goes_to_another(garage):
    site = garage(limit_kw=17, site={"unknown_tags": "plain"})
    site.plug_in(0, "guest", Car(5000, 5000))
    site.run(300)
    site.stations[1].wish(site.plug_in(1, "bob", Car(11_000, 60_000)), site.clock.now + 3 * HOUR, 33_000)
    powers_w = site.run(2 * HOUR)
    assert powers_w[0].tolist() == [5000, FULL_W]
    assert site.site.connectors[0].visit.draw.is_full and site.outlets[0].allowed_w(site.clock.now) == 4140


def test_a_charge_is_planned_to_end_early_enough_for_a_taper(garage):
    short_wh = []
    for margin_minutes in (0, 60):
        site = garage(site={"stay_hours": 3, "margin_minutes": margin_minutes})
        site.plug_in(0, "ann", car := Car(11_000, 11_000, taper_wh=8000))
        site.run(3 * HOUR)
        short_wh.append(11_000 - car.charged_wh)
    assert short_wh[0] > 500 and short_wh[1] < 100


@pytest.mark.parametrize(("margin_minutes", "short_wh"), [(30, 2000), (120, 0)])
def test_a_taper_over_half_the_charge_needs_a_longer_margin_as_the_manual_says(garage, margin_minutes, short_wh):
    site = garage(chargers=1, site={"stay_hours": 4, "energy_kwh": 20, "margin_minutes": margin_minutes})
    site.plug_in(0, "ann", car := Car(11_000, 20_000, taper_wh=10_000))
    site.run(4 * HOUR)
    assert 20_000 - car.charged_wh == pytest.approx(short_wh, abs=100)


def test_a_one_phase_car_on_three_phases_gets_three_times_as_long(garage):
    class OnePhase(Car):
        def takes_w(self, allowed_w):
            return super().takes_w(allowed_w / 3)

    site = garage()
    site.plug_in(0, "ann", car := OnePhase(3700, 60_000))
    site.run(6 * HOUR)
    assert car.charged_wh == pytest.approx(11_000, abs=350)


def test_a_charger_that_accepts_profiles_and_ignores_them_counts_at_its_rating(garage):
    site = garage(limit_kw=16)
    site.plug_in(0, "ann", Unruly(11_000, 90_000))
    site.run(900)
    site.stations[1].wish(site.plug_in(1, "bob", Car(11_000, 60_000)), site.clock.now + 2 * HOUR, 22_000)
    assert site.run(HOUR)[:, 1] == pytest.approx(5000, abs=69)


def test_an_unknown_tag_or_one_without_a_mandate_is_refused_or_charged_plainly(garage):
    for tag in ("stranger", "cat"):
        strict, lenient = garage(), garage(site={"unknown_tags": "plain"})
        for site, power_w in ((strict, 0), (lenient, FULL_W)):
            assert site.stations[0].allows(tag) == (site is lenient) and site.stations[0].allows("ANN")
            site.plug_in(0, tag, Car(11_000, 60_000))
            assert site.run(300)[0, 0] == power_w and not site.store.unbilled()


def test_an_earlier_stay_that_is_reported_late_leaves_the_running_one_its_room(garage):
    site = garage(limit_kw=16, site={"unknown_tags": "plain"})
    running = site.plug_in(0, "guest", Car(11_000, 60_000))
    site.settle()
    site.stations[0].plug_in("earlier", 1, "ann", site.clock.now - 2 * HOUR, [])
    site.restart()
    site.stations[0].plug_out(site.stations[0].find("earlier"), site.clock.now - HOUR, [])
    site.plug_in(1, "guest", Car(11_000, 60_000))
    assert site.run(300, but=[0])[0].tolist() == pytest.approx([11_000, 5000], abs=69)
    assert site.site.connectors[0].visit.stay.id == running.id


def test_a_stay_whose_stop_never_comes_ends_at_its_last_reading(garage):
    site = garage()
    first, second = (site.plug_in(number, "ann", Car(11_000, 60_000)) for number in (0, 1))
    site.run(600)
    last_read = site.clock.now
    site.clock.now += 300
    site.plug_in(0, "bob", Car(11_000, 60_000))
    site.stations[1].report_status(1, is_free=True)
    site.stations[1].look()
    assert (first.departure, second.departure) == (last_read, None)
    site.clock.now += HOUR + 1
    site.stations[1].look()
    assert second.departure == last_read


def in_whole_kwh(site):
    site.reading = lambda number: [
        RegisterReading(site.clock.now, int(site.outlets[number].register_wh) // 1000 * 1000)
    ]
    return site


@pytest.mark.parametrize("limit_kw", [7, 8.5, 9])
def test_a_register_that_counts_whole_kwh_is_not_taken_for_a_full_car_or_an_unruly_charger(garage, limit_kw):
    site = in_whole_kwh(garage(chargers=1, limit_kw=limit_kw, site={"energy_kwh": 5 * limit_kw}))
    site.plug_in(0, "ann", car := Car(11_000, 90_000))
    site.run(6 * HOUR)
    assert car.charged_wh == pytest.approx(5000 * limit_kw, abs=1000) and site.site.connectors[0].is_steerable


def test_a_register_that_counts_whole_kwh_still_shows_a_full_car_and_an_unruly_charger(garage):
    site = in_whole_kwh(garage(limit_kw=30, site={"unknown_tags": "plain"}))
    site.plug_in(0, "guest", Car(11_000, 2500))
    site.plug_in(1, "ann", Unruly(11_000, 90_000))
    site.run(HOUR)
    full, unruly = site.site.connectors
    assert full.visit.draw.is_full and unruly.ignores_profiles


def test_a_large_site_is_planned_for_its_newcomers_together_and_a_small_one_at_once(garage):
    site = garage(chargers=43, limit_kw=500)
    site.clock.now += 2 * HOUR + 10

    def comes(number, seconds):
        site.stations[number].wish(site.plug_in(number, "ann", Car(11_000, 60_000)), site.clock.now + seconds, 11_000)

    for number in range(41):
        comes(number, HOUR)
    site.settle()
    comes(41, HOUR)
    assert site.settle() == [(41, 0)]
    site.clock.now += 50
    assert (41, FULL_W) in site.settle()
    for number in range(42):
        site.plug_out(number)
    comes(42, HOUR)
    assert (42, FULL_W) in site.settle()
