"""A site through time."""

from dataclasses import replace

import numpy as np
import pytest

from plugbid.sites.model import Prices
from plugbid.spot.model import Energy
from plugbid.spot.solver.foresight import with_foresight
from plugbid.spot.solver.rolling import Rolling
from plugbid.spot.solver.rounding import in_whole_wh
from tests.sites.random_sites import HOUR, random_days

KINDS = [{}, {"taper": True}, {"peak_price": 3_000_000}, {"two_way": True}, {"limit_w": None}]
KINDS += [{"wired": True}, {"max_starts": 1}, {"peak_price": 3_000_000, "peak_rule": (60, 3)}]
EVERYTHING = {"taper": True, "peak_price": 300_000, "two_way": True, "wired": True}


def rolled(timeline, part, drawn=None):
    rolling = Rolling(timeline, part, drawn)
    rolling.run()
    return replace(Energy.zeros(part.stays), wh=in_whole_wh(part, rolling.garage.joules, 0))


def told(stays, **columns):
    return replace(stays, vehicles=replace(stays.vehicles, **columns))


def before(energy, slot):
    chosen = (energy.slot < slot) & (energy.wh != 0)
    return list(zip(energy.stay[chosen], energy.slot[chosen], energy.wh[chosen], strict=True))


def assert_keeps_the_rules(timeline, part):
    stays, site, energy = part.stays, part.site, rolled(timeline, part)
    if site.limit_w:
        for sign in (1, -1):
            load_w = 4 * np.bincount(energy.slot, (sign * energy.wh).clip(0), len(part.building_w))
            assert (load_w + sign * part.building_w <= site.limit_w).all()
    start = energy.slot * 900
    seconds = np.minimum(start + 900, stays.departure[energy.stay]) - np.maximum(start, stays.arrival[energy.stay])
    assert (energy.wh <= stays.max_charge_w[energy.stay] * seconds / HOUR + 2).all()
    assert (-energy.wh <= stays.vehicles.max_discharge_w[energy.stay] * seconds / HOUR + 2).all()
    too_little_to_give_back = 345 * (stays.vehicles.max_discharge_w > 0)
    assert (energy.by_stay(energy.wh) <= stays.requested_wh + too_little_to_give_back).all()
    for stay in range(len(stays)):
        level = np.cumsum(energy.of(stay))
        assert (
            min(stays.vehicles.lowest_wh[stay], 0) - 1 <= level.min()
            and level.max() <= stays.vehicles.highest_wh[stay] + 1
        )
    assert energy.wh.sum() <= with_foresight(timeline, part).sum() / HOUR + len(stays)
    return energy


@pytest.mark.parametrize("kind", [*KINDS, EVERYTHING], ids=str)
def test_whole_days_keep_every_limit(kind):
    for seed in range(2):
        assert_keeps_the_rules(*random_days(seed, 16, **kind))


@pytest.mark.slow
@pytest.mark.parametrize("kind", [*KINDS, EVERYTHING], ids=str)
def test_many_more_days_keep_every_limit(kind):
    for seed in range(2, 12):
        assert_keeps_the_rules(*random_days(seed, **kind))


@pytest.mark.parametrize("two_way", [False, True])
def test_without_a_limit_every_request_is_met_to_the_wh(two_way):
    timeline, part = random_days(3, 20, limit_w=None, two_way=two_way)
    energy = rolled(timeline, part)
    assert (energy.by_stay(energy.wh) == part.stays.requested_wh).all()
    assert (energy.wh < 0).any() == two_way


@pytest.mark.parametrize("kind", KINDS[:4], ids=str)
def test_a_later_arrival_changes_no_earlier_slot(kind):
    timeline, part = random_days(5, 20, **kind)
    stays, later = part.stays, np.arange(20) >= 12
    changed = told(stays, requested_wh=np.where(later, stays.vehicles.minimum_wh, stays.requested_wh))
    slot = stays.first_slot[12]
    whole = rolled(timeline, part)
    for other in (changed, stays.take(np.arange(12))):
        energy = rolled(timeline, replace(part, stays=other))
        assert before(energy, slot) == before(whole, slot) != []
        assert before(energy, 1000) != before(whole, 1000)


def test_a_price_changes_no_slot_before_it_is_published():
    timeline, part = random_days(6, 20, limit_w=30_000)
    long_stays = told(replace(part.stays, departure=np.full(20, 90 * HOUR)), stated_departure=np.full(20, 90 * HOUR))
    part, cheap = replace(part, stays=long_stays), timeline.prices.import_price.copy()
    cheap[2 * 96 :] = -1_000_000
    ours, theirs = (
        rolled(timeline, part),
        rolled(replace(timeline, prices=replace(timeline.prices, import_price=cheap)), part),
    )
    published = 96 + 13 * 4
    assert before(ours, published) == before(theirs, published) != []
    assert before(ours, 2 * 96) != before(theirs, 2 * 96)


def test_leaving_early_changes_no_earlier_slot():
    timeline, part = random_days(7, 30)
    stay = int(part.stays.requested_wh.argmax())
    departure = part.stays.departure.copy()
    departure[stay] = (departure[stay] + part.stays.arrival[stay]) // 2
    whole, cut = rolled(timeline, part), rolled(timeline, replace(part, stays=replace(part.stays, departure=departure)))
    assert before(cut, departure[stay] // 900) == before(whole, departure[stay] // 900)
    assert cut.of(stay).sum() < whole.of(stay).sum()


def test_vehicles_that_draw_less_than_planned_are_planned_again():
    timeline, part = random_days(8, limit_w=None)
    energy = rolled(timeline, part, lambda joules: joules * 9 // 10)
    assert energy.wh.sum() > 0.97 * part.stays.requested_wh.sum()


def test_room_is_left_for_those_who_usually_come_later():
    """Each day one car may wait for a cheaper hour, and a second then needs the whole limit in that hour."""
    timeline, part = random_days(0, 6, limit_w=8_000)
    hours = np.array([16, 18, 40, 42, 64, 66])
    leaves, same = (hours // 24 * 24 + 19) * HOUR, np.ones(6, dtype=np.int64)
    energies = dict.fromkeys(("requested_wh", "highest_wh", "taper_wh", "max_charge_w", "taper_w"), 8_000 * same)
    stays = replace(part.stays, departure=leaves)
    stays = told(stays, arrival=hours * HOUR, stated_departure=leaves, minimum_wh=0 * same, **energies)
    falling = np.tile(np.arange(24, 0, -1).repeat(4), 4) * 1000
    timeline = replace(timeline, prices=Prices(0, falling, falling))
    for headroom, delivered in [(0, [8_000, 8_000, 8_000]), (1, [8_000, 16_000, 16_000])]:
        site = replace(part.site, headroom=headroom)
        energy = rolled(timeline, replace(part, site=site, stays=stays, building_w=0 * part.building_w))
        assert energy.by_stay(energy.wh).reshape(3, 2).sum(axis=1).tolist() == delivered
