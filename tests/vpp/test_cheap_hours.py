"""A driver does not wait for the market through hours in which the grid is cheaper."""

from decimal import Decimal
from pathlib import Path

import numpy as np
import pytest

from plugbid import api
from plugbid.vpp.model import Band, Vehicles
from plugbid.vpp.solver.topup import cheaper_now

CASE = Path(__file__).parent / "files" / "cheap-hours-missed" / "scenario.toml"


@pytest.mark.parametrize(
    ("keys", "bill"),
    [({}, "1.00"), ({"plant.look_ahead": 0}, "1.00"), ({"market.network_charge": 0.32}, "2.40")],
    ids=["the market is closed", "with no look-ahead", "the market is open"],
)
def test_a_driver_pays_no_more_than_on_arrival_before_a_rise(keys, bill):
    bills = api.plan("vpp", CASE, set=keys).tables["bills"]
    assert bills["on_arrival_cost"][1] == Decimal(bill) >= bills["total"][1]


def test_the_verdict_says_when_waiting_cost_more():
    outcome = api.plan("vpp", CASE, look_ahead=0, set={"market.network_charge": 0.32})
    driver = outcome.summary["gains"]["type_2"]
    lost = driver["total"] - driver["on_arrival_cost"]
    assert lost > 1
    assert any(
        f"Drivers pay {lost:.2f} EUR more than for charging from the grid on arrival" in s for s in outcome.verdict
    )


@pytest.mark.parametrize(("later", "wh"), [(360_000, 0), (600_000, 2_750)])
def test_a_vehicle_goes_on_waiting_for_the_market_through_a_small_rise(later, wh):
    one = np.ones(1, dtype=np.int64)
    waiting = Vehicles(one, one, 5_000 * one, 8 * one, 2_750 * one, 0 * one)
    assert cheaper_now(waiting, 0 * one, Band(100_000, 300_000), np.array([300_000, later])).tolist() == [wh]
