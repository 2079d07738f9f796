"""Plans and bounds from prices, against the mixed-integer program."""

import time
from dataclasses import replace
from math import inf

import numpy as np
import pytest

from plugbid.errors import PlanError
from plugbid.grid import commitment, decomposition
from plugbid.grid.commitment import commit
from plugbid.grid.model import least_cost
from plugbid.grid.pglib import read_system
from plugbid.grid.reference import ten_units
from plugbid.grid.responses import FREE, Responder
from plugbid.grid.solver import OutOfTime, solve
from plugbid.grid.system import Piecewise, System, Unit
from tests.grid.test_brute_force import random_system, random_unit


@pytest.fixture
def no_program(monkeypatch):
    """As if its time had run out before its first plan."""

    def give_up(*arguments):
        raise OutOfTime

    return lambda: monkeypatch.setattr(commitment, "least_cost", give_up)


def least_loss(unit, prices, held):
    """The program for one unit, with its output and reserve paid for and not required."""
    hours = len(held)
    model = least_cost(System.thermal("alone", (unit,), np.zeros(hours)), np.full((3, hours), 1e4), 1, lambda: None)
    (group,), problem = model.groups, model.problem
    loss = problem.objective - model.shortfall(model.system.shortfall_prices)
    for hour, state in enumerate(held):
        reserve = model.series(f"sold_reserve{hour}", 0, inf)[0]
        problem.get_constraint_by_name(f"reserve_{hour:03}").addInPlace(-1 * reserve)
        model.shortfalls[0][hour].upBound = 0
        loss -= float(prices[hour]) * group.output(hour) + float(prices[hours + hour]) * reserve
        if state != FREE:
            problem.addConstraint(group.on[hour] == int(state))
    problem.setObjective(loss)
    solution = solve(model, 0, inf, lambda gap: None, None)
    return solution.objective if solution else inf


@pytest.mark.parametrize("seed", range(40))
@pytest.mark.slow
def test_a_unit_responds_to_prices_as_the_program_would(seed):
    random = np.random.default_rng(seed)
    unit = replace(random_unit(random), ramp_up_mw=random.uniform(3, 40), ramp_down_mw=random.uniform(3, 40))
    prices = np.r_[random.uniform(-25, 70, 12), np.maximum(random.uniform(-15, 20, 12), 0)]
    responder = Responder(System.thermal("alone", (unit,), np.zeros(12)))
    held = np.where(responder.held == FREE, random.choice([FREE] * 12 + [0, 1], 12), responder.held)
    offer = responder.respond(prices, held)
    assert offer.cost[0] - offer.supply_mw[0] @ prices == pytest.approx(least_loss(unit, prices, held[0]), abs=1e-3)


@pytest.mark.parametrize("seed", range(4))
def test_the_optimum_lies_between_the_bound_and_the_plan(seed, no_program):
    system = random_system(seed, kinds=range(7), hours=6)
    best = commit(system, gap=0)
    no_program()
    plan = commit(system)
    assert plan.timed_out or plan.gap <= 1e-5
    assert plan.bound <= best.total_cost + 1e-3
    assert plan.severity > best.severity + 1e-3 or plan.total_cost >= best.total_cost - 1e-3


def test_quadratic_costs_get_a_true_bound_and_a_near_plan(no_program):
    no_program()
    plan = commit(ten_units(4), gap=0.02)
    assert plan.bound < 2_242_575 < plan.total_cost  # the published optimum
    assert plan.gap <= 0.02
    assert plan.shortfall_cost == 0


def test_a_unit_is_not_rounded_up_into_a_surplus(no_program, monkeypatch):
    """Part of the cheap unit would serve the demand. The whole of it gives too much."""
    cheap = Unit("cheap", 90, 100, Piecewise((90, 100), (90, 100)), ramp_up_mw=5)
    dear = Unit("dear", 10, 60, Piecewise((10, 60), (100, 600)))
    no_program()
    monkeypatch.setattr(decomposition, "_SETTLINGS", (0,))
    plan = commit(System.thermal("by hand", (cheap, dear), [40, 40]))
    assert plan.output_mw.tolist() == [[0, 0], pytest.approx([40, 40])]


def many_units():
    return random_system(0, kinds=range(120), hours=6)


def test_many_units_get_the_same_plan_twice_without_the_program(monkeypatch):
    monkeypatch.delattr(commitment, "least_cost")
    first, second = (commit(many_units(), gap=0.02) for _ in range(2))
    assert first.gap <= 0.02
    assert np.array_equal(first.output_mw, second.output_mw)


def test_the_program_goes_on_from_a_plan_that_is_not_near_enough(monkeypatch):
    monkeypatch.setattr(commitment, "_MANY_KINDS", 0)
    plan = commit(ten_units(2), ten_units(2).demand_mw[:5])
    assert plan.gap <= 1e-5
    assert not plan.timed_out


def test_a_clock_that_runs_out_at_the_first_prices_still_leaves_a_plan(monkeypatch):
    respond, later = Responder.respond, time.monotonic() + 1000
    monkeypatch.setattr(
        Responder, "respond", lambda *given: (monkeypatch.setattr(time, "monotonic", lambda: later), respond(*given))[1]
    )
    plan = commit(many_units(), gap=0)
    assert plan.timed_out
    assert 0 < plan.bound < plan.total_cost


def test_a_long_horizon_is_left_to_the_program_which_keeps_to_its_time_limit(no_program):
    """A first plan from prices is finished whatever the clock says. For a year that would ask for over 30 GB."""
    no_program()
    with pytest.raises(OutOfTime):
        commit(ten_units(), np.tile(ten_units().demand_mw, 9))


def test_a_unit_that_cannot_keep_its_own_rules_is_an_error_among_many():
    system = many_units()
    stuck = Unit("stuck", 10, 20, Piecewise((10, 20), (1, 2)), start_mw=5, must_run=True)
    with pytest.raises(PlanError, match="within its own limits"):
        commit(replace(system, units=(*system.units, stuck)))


@pytest.mark.slow
@pytest.mark.parametrize("name", ["ca-2015-03-01", "ferc-2015-07-01"])
def test_a_large_published_system_is_served_in_full_within_the_default_gap(data, name):
    plan = commit(read_system(data / "unit-commitment" / f"{name}.json"))
    assert plan.gap <= 0.005
    assert plan.shortfall_cost == 0
