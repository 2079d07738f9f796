from dataclasses import replace

import numpy as np
import pytest

from plugbid.community import accounts
from plugbid.community.check import violations
from plugbid.community.model import Trades
from plugbid.community.scenario import synthetic
from plugbid.community.scenario.members import assemble
from plugbid.community.solver import households, neighbourhoods, pairwise
from plugbid.community.solver.limits import SearchLimits
from plugbid.community.solver.solve import solve
from plugbid.day import Day
from plugbid.errors import InputError
from plugbid.progress import Progress
from plugbid.units import to_micro
from tests.community.communities import HOURLY, community, prosumer, random_community, trip, vehicle

both_solvers = pytest.mark.parametrize("solver", ["fast", "pairwise"])
EXACT = SearchLimits(gap=1e-7)


def hourly_paper_case(users, export_price=0.05):
    day = Day(synthetic.DAY.date, synthetic.DAY.timezone, 3600)
    return assemble(day, synthetic.paper_members(day, users), to_micro([export_price] * 24))


@both_solvers
def test_a_surplus_goes_to_a_parked_vehicle_at_the_midpoint_price(solver):
    members = prosumer("home", pv={12: 3000}), vehicle("car", trip(18, 19, 5000), price={3: 0.1}, charge_kw=3)
    result = solve(community(*members, export_price=0.04), solver=solver)

    assert result.plan.trades.rows.tolist() == [[12, 0, 1, 3000]]
    assert result.fallback_bills.tolist() == [-3 * 40_000, 3 * 100_000 + 2 * 200_000]
    assert result.bills.tolist() == [-3 * 70_000, 3 * 70_000 + 2 * 100_000]


@both_solvers
def test_a_vehicle_buys_from_only_one_of_two_sellers_in_a_slot(solver):
    sellers = prosumer("small", pv={12: 2000}), prosumer("large", pv={12: 3000})
    result = solve(community(*sellers, vehicle("car", trip(18, 19, 9000))), solver=solver)

    assert result.plan.trades.rows.tolist() == [[12, 1, 2, 3000]]
    assert result.gap < 0.001


@both_solvers
def test_a_seller_serves_only_one_of_two_vehicles_in_a_slot(solver):
    buyers = vehicle("slow", trip(18, 19, 9000), charge_kw=1), vehicle("quick", trip(18, 19, 9000), charge_kw=2)
    result = solve(community(prosumer("home", pv={12: 5000}), *buyers), solver=solver)

    assert result.plan.trades.rows.tolist() == [[12, 0, 2, 2000]]


@both_solvers
def test_a_vehicle_buys_nothing_while_driving_or_at_home(solver):
    seller, home = prosumer("seller", pv={5: 1000, 8: 1000, 12: 1000, 20: 1000}), prosumer("home")
    car = vehicle("car", trip(8, 9, 4000), trip(17, 18, 4000, home=True), home="home")
    result = solve(community(seller, home, car), solver=solver, guarantee=False)

    assert result.plan.trades.rows.tolist() == [[12, 0, 2, 1000]]


@both_solvers
def test_a_home_pays_for_what_its_vehicle_charges_there(solver):
    home = prosumer("home", price={2: 0.05}, load=1000, contracted_kw=4)
    result = solve(community(home, vehicle("car", trip(8, 9, 5000), home="home", price=0.1)), solver=solver)

    assert result.plan.schedule.home_wh[1, 2] == pytest.approx(3000)
    assert result.bills.tolist() == [23 * 200_000 + 4 * 50_000 + 2 * 200_000, 0]


@both_solvers
def test_a_prosumer_cannot_resell_cheap_retail_energy(solver):
    result = solve(community(prosumer("home", price=0.01), vehicle("car", trip(8, 9, 5000))), solver=solver)

    assert len(result.plan.trades) == 0


@both_solvers
def test_the_guarantee_stops_a_sale_of_stored_energy_under_its_cost(solver):
    """The home can store at 0.08 to save the car 0.30, but the trade's price is (0.10 + 0) / 2."""
    home = prosumer("home", price=0.08, battery_kwh=4, charge_kw=4, efficiency=1.0)
    car = vehicle("car", trip(0, 10, 0), trip(12, 13, 4000), price={**dict.fromkeys(range(24), 0.3), 0: 0.1})
    market = community(home, car)

    free, fair = (solve(market, solver=solver, guarantee=guarantee) for guarantee in (False, True))

    assert (free.bills - free.fallback_bills).tolist() == [4 * (80_000 - 50_000), 4 * (50_000 - 300_000)]
    assert free.guarantee_cost == 0
    assert fair.bills.tolist() == fair.fallback_bills.tolist()
    assert fair.guarantee_cost == 4 * (300_000 - 80_000)


def test_a_negative_price_does_not_make_a_battery_burn_energy():
    home = prosumer("home", price=-0.1, battery_kwh=1, charge_kw=5, efficiency=0.5, export_limit_kw=0)
    result = solve(community(home))

    assert result.plan.schedule.discharge_wh.sum() == 0
    assert result.bills.tolist() == [-2 * 100_000]


def test_buying_below_the_export_price_earns_nothing_without_a_battery():
    assert solve(community(prosumer("home", price=0.05), export_price=0.3)).bills.tolist() == [0]


def test_a_battery_ends_the_day_no_lower_than_it_began_unless_told_otherwise():
    home = prosumer("home", load=1000, battery_kwh=5, initial_kwh=5, charge_kw=5, efficiency=1.0)

    assert solve(community(home)).bills.tolist() == [24 * 200_000]
    assert solve(community(replace(home, final_kwh=1))).bills.tolist() == [20 * 200_000]


def test_only_pv_beyond_the_export_limit_is_curtailed_unless_told_otherwise():
    home = prosumer("home", pv={12: 5000}, export_limit_kw=2)

    assert solve(community(home, export_price=-0.1)).plan.schedule.curtailed_wh.sum() == pytest.approx(3000)
    assert solve(community(home, export_price=-0.1, curtail="surplus")).bills.tolist() == [0]


@pytest.mark.parametrize("seed", range(16))
@pytest.mark.slow
def test_the_fast_solver_is_within_a_thousandth_of_the_pairwise_optimum(seed):
    market = random_community(seed, negative=seed % 2)
    result, best = solve(market, guarantee=False), pairwise.optimum(market, None, EXACT).cost
    rounding = len(market)

    assert best - rounding <= result.bills.sum() <= best + 0.001 * abs(best)
    assert result.bound <= best + rounding


@both_solvers
@pytest.mark.parametrize("seed", [1, 2, 5, 13])
def test_under_the_guarantee_nobody_loses_and_the_bound_holds(solver, seed):
    market = random_community(seed, negative=seed % 2)
    result = solve(market, solver=solver)
    best = pairwise.optimum(market, result.fallback, EXACT).cost

    assert (result.bills <= result.fallback_bills).all()
    assert result.bound - len(market) <= best <= result.bills.sum() + len(market) <= best + 0.002 * abs(best)


@pytest.mark.parametrize("guarantee", [False, True])
def test_neighbourhoods_bound_the_cost_of_the_undivided_community(monkeypatch, guarantee):
    market = hourly_paper_case(40)
    market = replace(market, pv_wh=market.pv_wh * 3 // 2, curtailable_wh=market.pv_wh / 2)
    whole = solve(market, guarantee=guarantee)
    monkeypatch.setattr(neighbourhoods, "_MEMBERS_EACH", 10)

    split = neighbourhoods.solve(market, whole.fallback, guarantee, SearchLimits(), Progress())

    assert violations(market, split.plan, whole.fallback if guarantee else None) == []
    assert 0.99 * whole.bills.sum() < split.bound <= whole.bills.sum()
    assert accounts.total_cost(market, split.plan) < whole.fallback_bills.sum()


@pytest.mark.parametrize(("solver", "users"), [("fast", 20), ("fast", 100), ("pairwise", 10)])
def test_a_time_limit_returns_a_valid_plan_with_an_honest_gap(solver, users):
    market = hourly_paper_case(users, export_price=0.0)
    hurried = solve(market, solver=solver, guarantee=False, limits=SearchLimits(seconds=0))
    best = solve(market, guarantee=False)

    assert hurried.timed_out
    assert not best.timed_out
    assert violations(market, hurried.plan) == []
    assert hurried.bound - users <= best.bills.sum() < hurried.bills.sum()
    assert 0 < hurried.gap < 0.2


def test_trades_that_make_a_member_lose_are_dropped_under_the_guarantee():
    home = prosumer("home", load={20: 1000}, pv={12: 1000}, battery_kwh=1, charge_kw=1, efficiency=1.0)
    market = community(home, prosumer("roof", pv={13: 1000}), vehicle("car", trip(18, 19, 5000)))
    fallback, trades = (
        households.without_market(market, SearchLimits()),
        Trades.of([(12, 0, 2, 1000), (13, 1, 2, 1000)]),
    )

    assert len(households.around(market, trades, fallback, False, SearchLimits()).trades) == 2
    assert households.around(market, trades, fallback, True, SearchLimits()).trades.rows.tolist() == [[13, 1, 2, 1000]]


@pytest.mark.parametrize("members", [[prosumer("idle")], [vehicle("car")], [prosumer("idle"), vehicle("car")]])
def test_a_community_with_nothing_to_trade_has_a_plan_and_no_gap(members):
    result = solve(community(*members))

    assert (len(result.plan.trades), result.bills.sum(), result.gap) == (0, 0, 0)


def test_the_pairwise_program_refuses_a_community_too_large_for_it():
    with pytest.raises(InputError, match="Use --solver fast"):
        pairwise.optimum(hourly_paper_case(400), None, SearchLimits())


def test_an_export_price_above_retail_gives_a_valid_plan_that_trades_through_the_batteries():
    market = assemble(synthetic.DAY, synthetic.paper_members(synthetic.DAY, 7), to_micro([0.15] * synthetic.DAY.slots))
    result = solve(market, guarantee=False)
    at_night = market.pv_wh == 0

    assert violations(market, result.plan) == []
    assert result.plan.schedule.export_wh[at_night].sum() > 1000
    assert result.bound <= result.bills.sum() <= result.fallback_bills.sum()


def test_the_same_community_gets_the_same_plan():
    first, second = (solve(hourly_paper_case(35)) for _ in range(2))

    assert np.array_equal(first.plan.trades.rows, second.plan.trades.rows)
    assert np.array_equal(first.bills, second.bills)


@pytest.mark.parametrize(
    ("members", "message"),
    [
        ([prosumer("shop", load={14: 12_000})], r"shop needs 12 kW after PV in slot 14 \(14:00\).* contracted 10 kW\."),
        (
            [prosumer("shop", load={14: 12_000, 15: 12_000}, battery_kwh=3, charge_kw=5, efficiency=1.0)],
            r"shop needs 12 kW after PV in slot 15 .* the 1 kW that its battery can add",
        ),
        (
            [prosumer("shop", load=10_000, battery_kwh=3, charge_kw=5, final_kwh=2)],
            r"shop's battery can hold at most 0 kWh after slot 23",
        ),
        ([vehicle("van", trip(2, 5, 30_000))], r"van falls below its minimum of 0 kWh in slot 4 .* 10 kWh short"),
        ([vehicle("van", trip(9, 10, 41_000))], r"van falls below .* in slot 9 \(09:00\).* 1 kWh short"),
        (
            [vehicle("van", trip(21, 23, 35_000), initial_kwh=20)],
            r"van cannot recharge to 20 kWh by the end of slot 23 .* 5 kWh short",
        ),
        (
            [prosumer("house", load=9000), vehicle("van", trip(3, 4, 5000), home="house")],
            r"van falls below .* in slot 3 .* 2 kWh short\. At home it shares the contracted power of house",
        ),
    ],
)
def test_an_impossible_day_names_the_member_and_the_slot(members, message):
    with pytest.raises(InputError, match=message):
        solve(community(prosumer("fine", load=500), *members, vehicle("also fine", trip(8, 9, 500))))


def test_a_battery_may_carry_a_load_above_the_contracted_power():
    shop = prosumer("shop", load={14: 12_000}, battery_kwh=3, charge_kw=5, efficiency=1.0)

    assert solve(community(shop)).plan.schedule.import_wh.max() <= 10_000 * HOURLY.slot_hours
