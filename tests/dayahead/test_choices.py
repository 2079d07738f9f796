"""The baselines, the verdict on them, the paper's choices, and what a driver who discharges keeps."""

from pathlib import Path

import numpy as np
import pytest

from plugbid import api
from plugbid.dayahead.accounts import settle
from plugbid.dayahead.scenario.keys import MarketSection
from plugbid.dayahead.solver.solve import solve
from plugbid.errors import InputError
from plugbid.progress import Progress
from tests.dayahead.cases import paper_case

V2G = Path(__file__).parent / "files" / "v2g-driver-gains-nothing"


def savings(outcome):
    bills = outcome.tables["bills"]
    return dict(zip(bills["vehicle_id"], map(float, bills["fallback_cost"] - bills["total"]), strict=True))


@pytest.fixture(scope="module")
def small_day():
    return api.plan(
        "day-ahead", vehicles=12, fallback="off-peak", set={"market.clusters": 2, "market.charge_groups": 6}
    )


def test_off_peak_drivers_sit_out_the_peak_unless_their_stay_is_too_short(tmp_path):
    (sessions := tmp_path / "sessions.csv").write_text(
        "id,arrival,departure,energy_kwh\n"
        "overnight,2024-05-06 18:00,2024-05-07 07:00,15\n"
        "hurried,2024-05-06 19:00,2024-05-06 22:00,15\n"
    )
    cost = paper_case(1, sessions=sessions).baselines["off-peak"].energy_cost
    assert cost.tolist() == [15 * 687_000, 7.5 * 687_000 + 7.5 * 1_082_000]


def test_the_verdict_counts_who_gains_nothing_against_each_baseline(small_day):
    saved, against = np.array(list(savings(small_day).values())), small_day.summary["drivers_against"]
    assert against["off-peak"]["paying_the_same"] == (saved < 0.005).sum() > 0
    assert against["off-peak"]["gain"] == pytest.approx(small_day.gains["drivers"])
    arrival, off_peak, cheapest = (line for line in small_day.verdict if line.startswith("Drivers pay"))
    assert "less than for charging on arrival" in arrival
    assert f"{(saved < 0.005).sum()} gain nothing" in off_peak
    assert f"{-against['orderly']['gain']:.2f} CNY more than for charging in the cheapest hours" in cheapest


def test_the_generators_of_each_strategy_serve_its_load(small_day):
    load, units = (
        small_day.tables["load"],
        {name: np.array(each) for name, each in small_day.tables["commitment"].items()},
    )
    for name, figures in small_day.summary["strategies"].items():
        total_kw, own = load["base_load_kw"] + load[f"{name}_kw"], units["strategy"] == name
        assert total_kw.max() == pytest.approx(figures["peak_kw"])
        served_kw = np.bincount(units["hour"][own], units["output_kw"][own] * units["on"][own])
        assert served_kw == pytest.approx(total_kw.reshape(24, 4).mean(axis=1), rel=1e-4)


def test_subgroups_follow_the_scenario(small_day):
    bids = small_day.tables["bids"]
    cluster, group = np.divmod(bids["subgroup"], 6)
    assert set(cluster) == {0, 1} and group.max() > 3
    for each in (0, 1):
        charge, own = bids["initial_wh"][cluster == each], group[cluster == each]
        assert charge[np.lexsort([charge, own])].tolist() == sorted(charge)


@pytest.mark.parametrize(
    ("keys", "weights"),
    [
        ({}, (0.25, 0.25, 0.5)),
        ({"agent_weight": 0.1}, (0.4, 0.1, 0.5)),
        ({"driver_weight": 0.6, "variance_weight": 0.1}, (0.6, 0.3, 0.1)),
        ({"driver_weight": 0.7, "agent_weight": 0.3}, (0.7, 0.3, 0)),
    ],
)
def test_weights_that_are_left_out_take_the_rest(keys, weights):
    assert MarketSection(**keys).weights == pytest.approx(weights)


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"clusters": 4}, "more than the 12 subgroups"),
        ({"driver_weight": 0.5}, "add up to 1"),
        ({"driver_weight": 0.2, "agent_weight": 0.2, "variance_weight": 0.2}, "add up to 1"),
    ],
)
def test_choices_that_do_not_fit_are_refused(keys, cause):
    with pytest.raises(InputError, match=cause):
        api.plan("day-ahead", {"market": keys}, vehicles=1)


def test_with_unequal_weights_the_objective_is_equation_19_on_the_bills():
    keys = {"driver_weight": 0.4, "agent_weight": 0.2, "fee": 5}  # the fee keeps every subgroup in profit
    case = paper_case(6, scenario_keys={"market": keys})
    plan = solve(case, Progress())
    bills, on_arrival = settle(case.fleet, case.terms, plan.agreement), case.baselines["disordered"]
    assert bills.subgroup_profit.min() >= 0
    refunds, fees = bills.cap_refund.sum(), bills.agent_fee.sum()
    money = 0.4 * (bills.total.sum() + refunds - 0.9 * fees) - 0.2 * (bills.agent_profit + refunds - 0.9 * fees)
    market, otherwise = (np.var(case.supply.base_load_kw + each.fleet_load_kw) for each in (plan, on_arrival))
    assert plan.objective == pytest.approx(money / on_arrival.cost.sum() + 0.4 * market / otherwise, abs=1e-5)


@pytest.mark.parametrize("noon", ["0.1", "3"])
def test_a_driver_who_discharges_keeps_a_third_of_what_it_saves(tmp_path, noon):
    """It sells 20 kWh at 0.40, buys them back at 0.05 and wears 1.20, whatever the price while it is away."""
    prices = tmp_path / "prices.csv"
    prices.write_text((V2G / "prices.csv").read_text().replace("14T12:00Z,0.1", f"14T12:00Z,{noon}"))
    outcome = api.plan("day-ahead", V2G / "scenario.toml", prices=prices)
    assert savings(outcome)["high"] >= 5.80 / 3
    assert outcome.summary["win_win"] and savings(outcome)["low"] > 0


@pytest.mark.parametrize("name", ["set", "columns"])
def test_a_list_in_place_of_a_dict_is_refused(name):
    with pytest.raises(InputError, match=f"`{name}` is not a dict"):
        api.plan("spot", **{name: ["site=Garage"]})
