"""Local energy, and the wear price that pays for losses."""

import shutil
from decimal import Decimal
from pathlib import Path

import numpy as np
import pytest

from plugbid import api
from plugbid.spot.local import split_local
from tests.spot.files import plan

CASES = Path(__file__).parent / "site_cases"


def test_cars_share_a_surplus_in_proportion_to_their_readings():
    assert split_local(np.array([4000, 2000, 500]), np.array([0, 0, 1]), np.array([-12_000, 400])).tolist() == [
        2000,
        1000,
        0,
    ]


@pytest.mark.parametrize("seed", range(5))
def test_the_stays_costs_add_up_to_what_they_add_at_the_sites_meter(seed):
    random, import_price, export_price = np.random.default_rng(seed), 23, 8
    building_wh, place = random.integers(-3000, 3000, 40), random.integers(0, 40, 120)
    wh = random.integers(-2000, 3000, 120) * random.integers(0, 2, 120)
    local = split_local(wh, place, 4 * building_wh)

    def bill(site_wh):
        return site_wh * np.where(site_wh > 0, import_price, export_price)

    own = bill(wh - local) + local * np.where(wh > 0, export_price, import_price)
    assert (local * (wh - local) >= 0).all()
    assert (np.bincount(place, own, 40) == bill(building_wh + np.bincount(place, wh, 40)) - bill(building_wh)).all()


@pytest.mark.parametrize(
    ("name", "with_wear", "local_cost"),
    [("solar-surplus", "1.60", "1.60"), ("discharge-into-building", "-0.10", "-3.50")],
)
def test_a_plan_and_the_contract_bill_a_case_at_the_sites_meter(name, with_wear, local_cost, tmp_path, on_anvil):
    scenario = Path(shutil.copytree(CASES / name, tmp_path / name)) / "scenario.toml"
    planned = api.plan("spot", scenario=scenario).tables["bills"]
    replayed = api.replay("spot", scenario=scenario, out=tmp_path / "run", **on_anvil).tables["bills"]
    for bills in (planned, replayed):
        assert sum(bills["energy_cost"]) + sum(bills["battery_wear"]) == Decimal(with_wear)
        assert sum(bills["local_cost"]) == Decimal(local_cost)
    api.audit(tmp_path / "run", **on_anvil)


def test_by_default_a_driver_whose_car_is_cycled_does_not_pay_for_the_losses(tmp_path):
    header = (
        "vehicle_id,arrival,departure,capacity_kwh,initial_kwh,target_kwh,max_charge_kw,max_discharge_kw,efficiency"
    )

    def paid(discharge_kw, wear=""):
        rows, market = [f"car,10 17:00,11 07:00,80,40,45,10,{discharge_kw},0.9"], f"[market]\nshare = 0\n{wear}"
        outcome = plan(tmp_path, rows, header=header, prices=lambda hour: 400 if hour < 20 else 20, scenario=market)
        return outcome.tables["bills"]["total"][0]

    assert paid(10) < paid(0) < paid(10, "wear = 0")
