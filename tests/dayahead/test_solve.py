"""Subgroups, baselines, prices and supply."""

from dataclasses import fields, replace

import numpy as np
import pytest

from plugbid.dayahead.accounts import settle
from plugbid.dayahead.check import check
from plugbid.dayahead.model import Agreement
from plugbid.dayahead.solver.bands import Bands
from plugbid.dayahead.solver.estimates import NearCommitment
from plugbid.dayahead.solver.gains import Sample, gains_of
from plugbid.dayahead.solver.objective import fleet_load_kw
from plugbid.dayahead.solver.schedule import schedule
from plugbid.dayahead.solver.solve import assess, solve
from plugbid.dayahead.solver.stays import stays_of
from plugbid.dayahead.solver.subgroups import subgroups_of
from plugbid.errors import InputError
from plugbid.progress import Progress
from tests.dayahead.cases import (
    AUTUMN,
    DAY,
    SPRING,
    awkward_fleet,
    case_of,
    fleet_of,
    mixed_fleet,
    paper_case,
    two_units,
    wholesale,
)


def subgroups(fleet):
    return subgroups_of(stays_of(fleet, DAY.start), np.random.default_rng(0), 3, 4)


def true_gains(case, prices, subgroup):
    profiles = schedule(stays_of(case.fleet, DAY.start), case.objective, prices, 1e-3).profiles
    generation = case.supply.serve(fleet_load_kw(case.fleet.first_slot(DAY.start), profiles, case.objective.load_slots))
    return gains_of(case, settle(case.fleet, case.terms, Agreement(prices, subgroup, profiles)), generation), profiles


@pytest.fixture(scope="module")
def solved():
    case = case_of(paper_case(60).fleet, **wholesale())
    return case, solve(case, Progress())


def test_clustering_finds_the_centres_and_shares_of_table_4():
    fleet = paper_case(8_000).fleet
    subgroup = subgroups(fleet)
    found = [
        (
            *((np.mean(each[members]) - DAY.start) / 3600 % 24 for each in (fleet.arrival, fleet.departure)),
            members.mean(),
        )
        for members in (subgroup // 4 == cluster for cluster in range(3))
    ]
    expected = [(19.03, 7.60, 0.5), (13.32, 9.04, 0.3), (18.75, 14.04, 0.2)]
    assert np.allclose(sorted(found, key=lambda centre: centre[1]), expected, atol=[0.15, 0.15, 0.02])
    for lower in (0, 1, 2, 4, 5, 6, 8, 9, 10):
        assert fleet.initial_wh[subgroup == lower].max() <= fleet.initial_wh[subgroup == lower + 1].min()
        assert abs((subgroup == lower).sum() - (subgroup == lower + 1).sum()) <= 1


def test_a_tiny_fleet_has_fewer_subgroups():
    assert subgroups(fleet_of()).tolist() == [0]
    assert subgroups(fleet_of(arrives=[18, 9, 18], initial_wh=[9_000, 5_000, 4_000])).tolist() == [6, 0, 4]


def test_the_baselines_cost_what_table_2_gives_by_hand():
    case = case_of(fleet_of(arrives=20, stays=10))
    disordered, orderly = case.baselines["disordered"], case.baselines["orderly"]
    assert disordered.energy_cost.tolist() == [7_500 * 1_082 + 14_500 * 687]
    assert orderly.energy_cost.tolist() == [22_000 * 365]
    assert disordered.wear.tolist() == orderly.wear.tolist() == [22_000 * 140]
    assert disordered.fleet_load_kw[79:93].tolist() == [0, *[7.5] * 11, 5.5, 0]
    assert orderly.fleet_load_kw[:13].tolist() == [*[7.5] * 11, 5.5, 0]
    assert case.fleet.max_cost.tolist() == disordered.cost.tolist()


def test_the_sample_of_a_whole_fleet_estimates_its_gains_exactly(solved):
    case, plan = solved
    prices, sample = plan.agreement.prices, Sample(case, np.arange(60), plan.agreement.subgroup)
    estimate = sample.estimate(np.concatenate([prices.charge, prices.discharge]), plan.agreement.schedule)
    assert plan.bills.cap_refund.any()
    assert estimate.gains / 1e6 == pytest.approx(plan.gains, abs=1e-3)


def test_the_gains_add_up_to_the_cost_saved_less_wear_and_running_cost(solved):
    case, plan = solved
    saved = case.grid.wholesale @ (case.fallback.fleet_load_kw - plan.fleet_load_kw) / 4
    charged, discharged = (np.maximum(sign * plan.agreement.schedule, 0).sum() / 1000 for sign in (1, -1))
    assert sum(plan.gains) == pytest.approx(saved - 2 * 0.14 * discharged - 0.1 * charged, abs=1e-3)


def test_no_prices_near_the_agreed_ones_or_far_from_them_raise_the_smallest_gain_much():
    case = two_units(paper_case(60))
    plan = solve(case, Progress())
    bands, random = Bands(case.terms, 10_000), np.random.default_rng(0)
    agreed = np.concatenate([plan.agreement.prices.charge, plan.agreement.prices.discharge])
    for reach in np.repeat([0.02, 0.1, 1], 5):
        prices = bands.prices(agreed + reach * (random.uniform(bands.low, bands.high) - agreed))
        assert min(true_gains(case, prices, plan.agreement.subgroup)[0]) < min(plan.gains) + 0.02 * abs(min(plan.gains))


def test_drivers_whom_the_first_prices_hold_at_their_caps_still_come_to_gain():
    case = two_units(paper_case(40, fallback="orderly"))
    plan, bands = solve(case, Progress()), Bands(case.terms, 10_000)
    cheapest, _ = true_gains(case, bands.prices(bands.low), plan.agreement.subgroup)
    assert min(plan.gains) >= min(cheapest)


def test_the_same_bids_in_another_order_get_the_same_plan(solved):
    case, plan = solved
    order = np.random.default_rng(1).permutation(60)
    other = solve(replace(case_of(fleet_of(), **wholesale()), fleet=case.fleet.take(order)), Progress())
    assert (other.agreement.schedule == plan.agreement.schedule[order]).all()
    assert (other.agreement.subgroup == plan.agreement.subgroup[order]).all()
    assert (other.bills.total == plan.bills.total[order]).all()


def test_the_dispatcher_arrives_at_the_grid_s_gain_alone(solved):
    case, plan = solved
    seen = assess(replace(case), plan.agreement)
    assert seen.gain == round(plan.gains.grid * 1e6)
    assert (seen.cost - seen.cost_without_fleet) / 1e6 == pytest.approx(case.grid.wholesale @ plan.fleet_load_kw / 4)
    assert seen.output_w.sum() == pytest.approx(
        250 * case.supply.base_load_kw.sum() + plan.agreement.schedule.sum(), abs=12
    )


@pytest.mark.parametrize("solver", ["exact", "pso-ga"])
def test_both_solvers_plan_awkward_bids_within_the_rules(solver):
    day = AUTUMN if solver == "exact" else SPRING
    case = case_of(awkward_fleet(150, 5, day), day, **wholesale(day))
    case = replace(case, scenario=paper_case(1, solver=solver, time_limit=1).scenario)
    plan = solve(case, Progress())
    check(case.fleet, case.terms, plan.agreement)
    assert plan.bound <= plan.objective
    assert (plan.bills.total <= case.fallback.cost).all()


@pytest.mark.slow
def test_the_paper_s_method_comes_near_the_exact_schedules_but_does_not_beat_them(solved):
    for case in (solved[0], two_units(paper_case(60))):
        heuristic = replace(case, scenario=paper_case(1, solver="pso-ga", time_limit=0.01).scenario)
        assert 0.001 < solve(heuristic, Progress()).gap < 0.15


def test_agreed_spreads_never_pay_for_cycling_even_with_losses_at_negative_prices():
    case = case_of(fleet_of())
    wide = {
        field.name: np.full(24, 3_000_000 * (-1 if "low" in field.name else 1)) for field in fields(case.terms)[3:7]
    }
    bands = Bands(replace(case.terms, **wide), 8_000)
    for point in np.random.default_rng(0).uniform(-4e6, 4e6, (50, 48)):
        prices = bands.prices(point)
        assert np.abs([prices.charge, prices.discharge]).max() <= 3_000_000
        for returned in (0.64, 1):
            assert (returned * (prices.discharge - 140_000) <= prices.charge + 240_000).all()


def test_bands_that_always_pay_for_cycling_are_refused():
    case = case_of(mixed_fleet(2, 0), **wholesale())
    terms = replace(case.terms, discharge_low=case.terms.charge_high + 400_000, discharge_high=np.full(24, 2_000_000))
    with pytest.raises(InputError, match="At 0:00 every price within the bands pays for cycling"):
        solve(replace(case, terms=terms), Progress())


def test_an_empty_fleet_is_refused(solved):
    with pytest.raises(InputError, match="fleet is empty"):
        solve(replace(solved[0], fleet=solved[0].fleet.take(slice(0))), Progress())


def test_the_reference_grid_follows_the_fleet_s_energy_and_serves_a_fast_charger():
    assert paper_case(5_000).supply.scale == 0.1
    assert paper_case(5_000).supply.base_load_kw[44] == pytest.approx(0.1 * 0.85 * 1_500_000)
    case = case_of(fleet_of(arrives=11, stays=0.2, max_charge_w=150_000))
    assert case.supply.serve(case.fallback.fleet_load_kw).commitment.shortfall_cost == 0


def test_the_staircase_foresees_the_unit_that_a_higher_peak_needs():
    supply = paper_case(1).supply
    flat = np.zeros(96)
    estimate = NearCommitment(supply.without_fleet.commitment, flat)
    for more_mw in (5, 30):  # at noon the units that run have room for 8.6 MW more
        load_kw = np.where(np.arange(96) // 4 == 11, more_mw * 1000 * supply.scale, 0)
        true_rise = supply.serve(load_kw).cost - supply.without_fleet.cost
        assert estimate(load_kw)[0] - estimate(flat)[0] == pytest.approx(true_rise, rel=0.25)
