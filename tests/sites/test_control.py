"""One replan of one site for drivers who tell everything, against an independent linear program and the rules."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import linprog

from plugbid.errors import PlanError
from plugbid.sites.check import check
from plugbid.sites.control import control
from plugbid.sites.forecast import forecast
from plugbid.sites.history import History
from plugbid.sites.model import Prices, Site, Tariff, Vehicles
from plugbid.sites.pace import planned_for_at
from plugbid.sites.solver.flow import at_once, cheapest_flow
from plugbid.sites.solver.problem import from_now
from tests.sites.random_sites import HOUR, random_situation
from tests.sites.twin import Twin

KWH = 3_600_000


def planned(situation):
    return control(**vars(situation))


def changed(situation, **columns):
    vehicles = situation.vehicles
    columns = {name: 0 * getattr(vehicles, name) + column for name, column in columns.items()}
    return replace(situation, vehicles=replace(vehicles, **columns))


def plan_for(site, hourly_prices, now=0, **columns):
    by_slot = np.repeat(hourly_prices, 4) * 1000
    vehicles = Vehicles.of(arrival=[now] * np.size(columns["requested_wh"]), **columns)
    return control(site, Tariff(Prices(0, by_slot, by_slot)), vehicles, History(), now)


def power_w(plan):
    """By vehicle and period."""
    watts = np.zeros((len(plan.shortfall_wh), len(plan.times) - 1), dtype=int)
    watts[plan.vehicle, plan.period] = plan.power_w
    return watts


@pytest.mark.parametrize(
    ("kinds", "seeds"), [({}, 80), ({"wired": True}, 40)], ids=["one limit", "phases and circuits"]
)
def test_a_plan_equals_a_plain_linear_program_in_energy_and_in_cost(kinds, seeds):
    short = sunny = 0
    for seed in range(seeds):
        situation = changed(random_situation(seed, min_power_w=0, **kinds), minimum_wh=0)
        twin, plan = Twin(situation), planned(situation)
        # The room on a phase is rounded down to whole Wh in a slot, which costs up to 4 W.
        assert twin.outcome(plan) == pytest.approx(twin.best(), abs=0.04 if kinds else 1e-5), seed
        short, sunny = short + plan.shortfall_wh.any(), sunny + (twin.building < 0).any()
    assert 0.2 * seeds < short < 0.9 * seeds and sunny > 0.2 * seeds  # all kinds of site were tried


@pytest.mark.parametrize("peak_price", [20_000, 5_000_000])
def test_the_peak_is_the_cheapest_that_a_plain_linear_program_finds(peak_price):
    for seed in range(20):
        situation = random_situation(seed, peak_price=peak_price, peak_w=1_000 * seed, min_power_w=0)
        situation = changed(situation, minimum_wh=0)
        twin = Twin(situation)
        assert twin.outcome(planned(situation)) == pytest.approx(twin.best(), abs=0.02), seed


def test_nobody_could_be_less_short_without_harming_one_who_is_as_short():
    tried = 0
    for seed in range(40):
        problem = from_now(random_situation(seed))
        lower = at_once(problem)
        got = problem.by_vehicle(cheapest_flow(problem, lower)) / KWH
        need = problem.need / KWH
        unmet = 1 - got / np.maximum(need, 1e-9)
        of_vehicle = (problem.vehicle == np.arange(len(got))[:, None]) * 1.0
        of_period = (problem.period == np.arange(len(problem.room))[:, None]) * 1.0
        for vehicle in np.flatnonzero(need - got > 1e-3)[:3]:
            protected = unmet > unmet[vehicle] - 1e-4
            best = linprog(
                -of_vehicle[vehicle],
                np.vstack([of_period, of_vehicle, -of_vehicle[protected]]),
                np.concatenate([problem.room / KWH, need, 1e-8 - got[protected]]),
                bounds=np.column_stack([lower, problem.upper]) / KWH,
            )
            assert -best.fun == pytest.approx(got[vehicle], abs=1e-4), seed
            tried += 1
    assert tried > 20


@pytest.mark.parametrize(("kinds", "most_lost"), [({}, 0.004), ({"wired": True}, 0.03)], ids=["one limit", "wired"])
def test_the_minimum_power_costs_little_energy_and_little_money(kinds, most_lost):
    totals = np.zeros((2, 2))
    for seed in range(100):
        situation = random_situation(seed, **kinds)
        totals += [Twin(situation).outcome(planned(each)) for each in (situation, changed(situation, min_power_w=0))]
    energy, cost = totals[0] / totals[1]
    assert 1 - most_lost < energy <= 1.0001 and cost < 1.015


@pytest.mark.parametrize("seed", range(12))
def test_discharge_is_never_dearer_than_one_way(seed):
    two_way = random_situation(seed, two_way=True, min_power_w=0)
    twin, plans = Twin(two_way), [planned(each) for each in (two_way, changed(two_way, max_discharge_w=0))]
    costs = [twin.outcome(plan).cost - plan.joules.clip(max=0).sum() / KWH * 0.01 for plan in plans]
    assert plans[0].joules.sum() == pytest.approx(plans[1].joules.sum(), abs=3_600)
    assert costs[0] <= costs[1] + 1e-4


@pytest.mark.parametrize("max_starts", [1, 2])
def test_no_vehicle_is_started_more_often_than_it_can_bear(max_starts):
    totals = np.zeros(2)
    for seed in range(40):
        situation = changed(random_situation(seed, max_starts=max_starts), running=False)
        plan = planned(situation)
        assert (np.diff(1 * (power_w(plan) > 0), prepend=0) > 0).sum(axis=1).max() <= max_starts, seed
        totals += plan.joules.sum(), planned(changed(situation, starts_left=-1)).joules.sum()
    assert totals[0] > 0.9 * totals[1]


def test_a_part_of_an_hour_joins_the_cheaper_hour_after_it():
    plan = plan_for(Site("a"), [20, 10, 30], requested_wh=8_800, stated_departure=3 * HOUR, max_charge_w=8_000)
    assert power_w(plan)[0].tolist() == [0, 0, 1_820, 1_380, *[8_000] * 4, 0, 0, 0, 0]


def test_the_limit_holds_in_the_minutes_before_a_departure():
    cars = {"requested_wh": [1_500, 500], "stated_departure": [900, 300], "max_charge_w": [9_000, 6_000]}
    plan = plan_for(Site("a", limit_w=8_000), [10], running=[True, False], **cars)
    assert plan.times.tolist() == [0, 300, 900]
    assert power_w(plan).tolist() == [[2_000, 8_000], [6_000, 0]]
    assert not plan.shortfall_wh.any()


def test_a_large_site_is_cut_only_for_vehicles_in_a_hurry():
    cars = {"requested_wh": [1_000] * 299 + [500], "stated_departure": [*range(2 * HOUR + 1, 2 * HOUR + 300), 300]}
    plan = plan_for(Site("a", limit_w=400_000), [20, 10, 5], max_charge_w=7_000, **cars)
    assert plan.times.tolist() == [0, 300, *range(900, 2 * HOUR + 1, 900)]
    assert not plan.shortfall_wh.any() and power_w(plan).sum(axis=0).max() <= 400_000


def test_a_large_site_that_is_tight_uses_the_last_minutes_of_its_last_vehicles():
    cars = {"requested_wh": [3_000] * 200, "stated_departure": 2 * HOUR + 630, "max_charge_w": 7_000}
    plan = plan_for(Site("a", limit_w=240_000, min_power_w=0), [10], min_power_w=0, **cars)
    assert plan.joules.sum() == pytest.approx(240_000 * (2 * HOUR + 600), rel=1e-4)


def test_newcomers_at_a_large_site_wait_for_the_next_slot_only_while_they_fit_in_cheaper_hours():
    cars = {"requested_wh": [1_000] * 50, "stated_departure": 2 * HOUR, "max_charge_w": 7_000}
    plan = plan_for(Site("a", limit_w=60_000), [20, 10], **cars)
    newcomers = Vehicles.of(arrival=[30, 100, 200], stated_departure=2 * HOUR, requested_wh=4_000, max_charge_w=7_000)
    assert plan.later_room == pytest.approx(10 * 3.6e6)
    assert planned_for_at(newcomers, 50, plan.later_room).tolist() == [900, 900, 240]


def test_a_shortfall_is_the_same_fraction_of_each_whole_request():
    cars = {"requested_wh": [30_000, 10_000], "charged": [20 * KWH, 0], "stated_departure": HOUR}
    plan = plan_for(Site("a", limit_w=12_000), [10], max_charge_w=11_000, **cars)
    assert plan.shortfall_wh.tolist() == pytest.approx([6_000, 2_000], abs=1)


def test_charge_now_and_a_missed_departure_do_not_wait_for_a_lower_price():
    cars = {"requested_wh": [2_000] * 3, "stated_departure": [9 * HOUR, 0, 9 * HOUR], "minimum_wh": [2_000, 0, 0]}
    plan = plan_for(Site("a"), [50, 50, *[10] * 8], HOUR + 840, max_charge_w=4_000, **cars)
    assert power_w(plan)[0, 0] == 4_000
    assert (power_w(plan)[:, :3] @ np.diff(plan.times)[:3] / HOUR).tolist() == pytest.approx([2_000, 2_000, 0], abs=1)


def test_a_charge_that_ends_under_the_minimum_power_has_room_for_the_minimum():
    cars = {"requested_wh": [100, 20_000], "stated_departure": [900, 9 * HOUR], "max_charge_w": 7_000}
    plan = plan_for(Site("a", limit_w=5_000), [10, 20], **cars)
    assert power_w(plan)[:, 0].tolist() == [1_380, 3_620] and plan.stops()[0] == 261
    assert not plan.shortfall_wh.any()


def test_a_limit_under_the_minimum_power_delivers_nothing():
    plan = plan_for(Site("a", limit_w=1_000), [10], requested_wh=5_000, stated_departure=4 * HOUR, max_charge_w=7_000)
    assert not len(plan.joules) and plan.shortfall_wh[0] == 5_000


def test_unpublished_prices_are_the_mean_of_the_last_week_at_that_time():
    published = np.concatenate([np.full(96, 9_999), *(np.arange(96) + 100 * day for day in range(7))])
    assert forecast(published, np.array([767, 768, 773, 869])).tolist() == [695, 300, 305, 305]
    assert forecast(np.array([10, 20]), np.array([1, 2, 500])).tolist() == [20, 15, 15]


@pytest.mark.parametrize(
    ("change", "fault"),
    [
        (lambda s: {"max_charge_w": s.max_charge_w // 2}, "rating"),
        (lambda s: {"max_discharge_w": 0}, "rating"),
        (lambda s: {"stated_departure": (s.stated_departure + s.arrival) // 2}, "after it has left"),
        (lambda s: {"requested_wh": s.requested_wh - 2}, "more than it asked for"),
        (lambda s: {"highest_wh": s.highest_wh // 2}, "overfilled"),
        (lambda s: {"lowest_wh": s.highest_wh}, "drained"),
        (lambda s: {"taper_wh": 0, "taper_w": s.taper_w // 2}, "too fast"),
        (lambda s: {"min_power_w": 5 * s.min_power_w}, "minimum power"),
    ],
)
def test_the_check_refuses_what_a_vehicle_cannot_do(change, fault):
    situation = random_situation(0, two_way=True)
    with pytest.raises(PlanError, match=fault):
        check(changed(situation, **change(situation.vehicles)), planned(situation))


def test_the_check_refuses_what_the_site_cannot_do():
    situation = random_situation(0, two_way=True)
    plan, site, wired = planned(situation), situation.site, random_situation(0, two_way=True, wired=True).site
    for changes, fault in [
        ({"site": replace(site, limit_w=5_000)}, "the site exceeds its limit"),
        ({"history": History(building_w=np.array([site.limit_w - 1_000]))}, "the site exceeds its limit"),
        ({"site": replace(site, export_limit_w=0), "history": History()}, "export limit"),
        ({"site": replace(site, limit_a=16, phases=3)}, "phase L1 of random"),
        ({"site": replace(wired, limit_a=None), "vehicles": changed(situation, circuit=2).vehicles}, "circuit a"),
        ({"now": situation.now + 3 * HOUR}, "in the past"),
    ]:
        with pytest.raises(PlanError, match=fault):
            check(replace(situation, **changes), plan)
