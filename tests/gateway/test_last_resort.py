"""Chargers that cannot be steered, or are not there, beside others at a tight site."""

import random

import pytest

from plugbid.gateway import unbilled
from plugbid.simulation.oddities import UNSTEERABLE, Oddity
from tests.gateway.garage import HOUR
from tests.gateway.nights import VERSIONS, billable_wh, charger, entries, notices, play, trip, unbilled_wh


def powers_w(chargers, moment):
    return [each.outlet.power_w(moment) for each in chargers]


@pytest.mark.parametrize("oddity", [Oddity.NO_PROFILES, Oddity.IGNORES_PROFILES])
def test_two_cars_that_cannot_be_limited_take_turns_and_each_has_one_stay(garage, oddity):
    chargers, seen = [charger(f"c{n}", version, oddity) for n, version in enumerate(VERSIONS)], []
    site = garage(limit_kw=11, chargers=entries(chargers), site={"unknown_tags": "plain"})
    start = site.clock.now
    trips = [trip(each, start + 300, start + 2 * HOUR + 300, tag="guest") for each in chargers]
    play(site, chargers, trips, start + 2 * HOUR + 300, lambda moment: seen.append(sum(powers_w(chargers, moment))))
    until_found_out = 2 * 2 * (oddity == Oddity.IGNORES_PROFILES)  # two readings of each
    assert seen.count(22_000) == until_found_out and seen.count(11_000) == 24 - until_found_out
    assert all(8000 <= each.car.charged_wh <= 15_000 for each in trips)
    entered = site.store.journal.unbilled_energy()
    assert sorted((each.charger, each.reason) for each in entered) == [(c.name, unbilled.NO_MANDATE) for c in chargers]


@pytest.mark.parametrize(("vendor", "failed_starts"), [("Huawei Technologies", 0), ("nobody known", 2)])
def test_a_charger_that_cannot_hold_zero_is_known_by_its_make_or_found_out(garage, vendor, failed_starts):
    own = charger("c0", "1.6", Oddity.NO_ZERO)
    own.vendor = vendor
    site = garage(limit_kw=7, chargers=entries([own], pauses=None), site={"unknown_tags": "plain"})
    start = site.clock.now
    trips = [trip(own, start + 300 + 900 * n, start + 900 * (n + 1), tag="guest") for n in range(3)]
    play(site, [own], trips, start + 2700)
    assert [each.car.charged_wh for each in trips] == pytest.approx(
        [0] * failed_starts + [1162] * (3 - failed_starts), abs=5
    )


def test_a_missing_charger_is_named_until_it_is_marked_as_not_installed(garage):
    for is_installed, power_w in ((True, 0), (False, 10_971)):
        own, absent = charger("c0", "1.6"), charger("c1", "1.6", Oddity.ABSENT)
        site = garage(limit_kw=12, chargers=entries([own]) + entries([absent], installed=is_installed))
        start = site.clock.now
        play(site, [own], [trip(own, start, start + HOUR)], start + 600)
        assert own.outlet.power_w(start + 600) == power_w
        words = notices(site, "c1").get("absent", "")
        assert ("without 11.0 of 12 kW. As things stand, 1 car will lack 11 kWh" in words) == is_installed


@pytest.mark.parametrize("seed", [0, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(1, 8))])
def test_every_wh_is_billed_or_reported_and_the_limit_holds_through_oddities_outages_and_reboots(garage, seed):
    """The limit is that of docs/operators/real-chargers.md: it leaves out a charger that no limit holds, while the
    gateway cannot stop it or has not found it out."""
    dice, oddities = random.Random(seed), [each for each in Oddity if each != Oddity.ABSENT]
    chargers = [charger(f"c{n}", dice.choice(VERSIONS), *dice.sample(oddities, 3)) for n in range(5)]
    site = garage(limit_kw=25, chargers=entries(chargers), site={"unknown_tags": "plain"})
    start, trips, back_at, highest_w = site.clock.now, [], {}, []
    for each in chargers:
        first, second, third, fourth = (start + 300 * n for n in sorted(dice.sample(range(2, 44, 2), 4)))
        for times in ((first, second), (third, fourth)):
            trips.append(trip(each, *times, dice.randrange(3000, 15_000), dice.choice(["ann", "ann", "guest"])))

    def is_held(own):
        if not own.oddities & UNSTEERABLE:
            return True
        connector = site.gateway.stations[own.name].connectors[0]
        is_known = connector.settings.is_switched and connector.charger.rating_w > 0.99 * own.outlet.rating_w
        return is_known and connector.is_reachable and not own.is_cut_off

    async def mishaps(moment):
        held = {(each.name, *each.oddities): each.outlet.power_w(moment) for each in filter(is_held, chargers)}
        assert sum(held.values()) <= 25_000, (moment - start, str(held))
        highest_w.append(sum(held.values()))
        own, chance = dice.choice(chargers), dice.random()
        if chance < 0.12 and start < moment < start + 3 * HOUR:
            back_at[own] = moment + dice.choice([600, 1800, 2700])
        elif chance < 0.25:
            await own.reboot()
        for each, until in back_at.items():
            each.is_cut_off = moment < until

    play(site, chargers, trips, start + 4 * HOUR, mishaps)
    assert max(highest_w) > 10_000 and not site.store.open_stays()
    billed, reported = billable_wh(site.store), unbilled_wh(site.store)
    for each in chargers:
        assert billed[each.name] + reported[each.name] == int(each.outlet.register_wh) - 50_000, each.oddities
    assert {each.reason for each in site.store.journal.unbilled_energy()} <= {unbilled.NO_MANDATE}
