from dataclasses import replace

import numpy as np
import pytest

from plugbid.vpp.model import Stays
from plugbid.vpp.solver.day import run_day
from plugbid.vpp.solver.foresight import external_cost, perfect_foresight_cost
from plugbid.vpp.solver.procurement import OnlineGradient, ProcurementOutlook
from tests.vpp.cases import hand_case, ints, random_case, vehicles, with_rules


def empty_plant_before_a_dear_slot(**rules):
    """The driver needs 6 kWh in each of two slots, and the plant has nothing. Only the dear second has a market."""
    case = hand_case()
    stays = Stays(ints(2), ints(0), ints(2), ints(12_000), ints(6_000))
    case = replace(case, plant=replace(case.plant, initial_wh=0), stays=stays, external_price=ints(90_000, 500_000))
    return run_day(with_rules(case, trickle_wh=0, **rules))


def test_receding_horizon_buys_ahead_of_a_dear_slot_that_it_can_see():
    seeing, blind = empty_plant_before_a_dear_slot(look_ahead=1), empty_plant_before_a_dear_slot(look_ahead=0)
    assert (seeing.procured_wh.tolist(), blind.procured_wh.tolist()) == ([6_000, 0], [0, 0])
    assert (external_cost(seeing), external_cost(blind)) == (1_080_000, 3_540_000)
    assert perfect_foresight_cost(blind) == 1_080_000


@pytest.mark.parametrize("seed", range(40))
def test_no_method_beats_perfect_foresight(seed):
    plan = run_day(random_case(seed))
    assert perfect_foresight_cost(plan) <= external_cost(plan) + 1


def steady_purchases(price, behind_wh, room_wh=40_000):
    buyer = OnlineGradient()
    outlook = ProcurementOutlook(np.full(5, price), 100_000, room_wh, 0, 0, vehicles(behind_wh, 1), ints(0), 0)
    purchases = []
    for _ in range(150):
        purchase, buyer = buyer.buy(outlook)
        purchases.append(purchase)
    return purchases


def test_algorithm_3_settles_at_the_saddle_point_of_eq_24():
    # There δ equals the price, and the purchase is y − Γδ: 10 kWh less 2.5 × 0.30.
    assert steady_purchases(300_000, 10_000)[-1] == pytest.approx(9_250, abs=5)


def test_algorithm_3_buys_nothing_for_a_fleet_that_keeps_pace_and_never_more_than_fits():
    assert not any(steady_purchases(300_000, 0))
    assert max(steady_purchases(300_000, 10_000, room_wh=3_000)) == 3_000
