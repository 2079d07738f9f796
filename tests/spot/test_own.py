"""A controller of the user's own."""

import json
import sys

import numpy as np
import pytest

from plugbid import api
from plugbid.algorithms import Vehicles, control, plan_from_watts
from plugbid.errors import InputError

DAY = {"date": "2025-01-13", "site_limit": 11}
EARLIEST_FIRST = "plugbid.examples.earliest_first:control"


def test_watts_by_slot_stop_where_a_car_leaves_slows_or_is_full():
    cars = Vehicles.of(
        arrival=[0] * 3,
        stated_departure=[1200, 9000, 9000],
        requested_wh=[9000, 1500, 9000],
        max_charge_w=7200,
        taper_wh=[9000, 1500, 600],
        taper_w=3600,
    )
    plan = plan_from_watts(cars, 300, np.full((3, 2), 7200))
    assert plan.times.tolist() == [300, 900, 1200, 1800]
    assert (np.bincount(plan.vehicle, plan.joules) / 3600).tolist() == [1800, 1500, 600 + 1200]
    assert plan.shortfall_wh.tolist() == [7200, 0, 7200]


def test_plugbids_controller_scores_the_same_when_it_is_given_as_the_users():
    scores = api.plan("spot", solver=control, **DAY).summary["scores"]
    assert scores["own"] == scores["plugbid"]


def test_a_scripts_own_function_is_run_in_its_process(monkeypatch):
    monkeypatch.setattr(sys.modules["__main__"], "mine", control, raising=False)
    assert api.plan("spot", solver="__main__:mine", jobs=2, compare_limits="22", **DAY).summary["scores"]


@pytest.mark.parametrize("told", ["all", "nothing"])
def test_the_example_is_settled_and_scored(cli, tmp_path, on_anvil, told):
    flags = "--date", DAY["date"], "--site-limit", 11, "--told", told, "--solver", EARLIEST_FIRST, "--out", "run"
    said = cli("replay", "spot", *flags, "--rpc", on_anvil["rpc"], "--deployments", on_anvil["deployments"])
    summary = json.loads((tmp_path / "run/summary.json").read_text())
    own, ours, best = summary["scores"].values()
    assert (own["site_bill"], own["peak_kw"]) == (summary["site_bill"], pytest.approx(11, abs=0.01))
    assert own["site_bill"] != ours["site_bill"] == api.plan("spot", told=told, **DAY).summary["site_bill"]
    assert own["saving"] < best["saving"] and own["delivered_kwh"] > 0.9 * best["delivered_kwh"]
    assert "Your controller beside" in said.stdout


@pytest.mark.parametrize(
    ("returns", "words"),
    [
        ("plan_from_watts(cars, now, cars.max_charge_w[:, None])", r"with \S+.* at 2025-01-13T.*: the site exceeds"),
        ("plan_from_watts(cars, now, [[0, 100]] * len(cars))", r"with \S+ at 2025-01-13T\S+: a charger is under its"),
        ("plan_from_watts(cars, now, [[-1500]] * len(cars))", "exceeds its rating"),
        ("plan_from_watts(cars, now, [1])", r"line 3 of .*mine.py. ValueError: watts has the shape"),
        ("[[0]]", "did not return a SitePlan"),
    ],
)
def test_a_broken_rule_is_bad_input_and_says_who_and_when(tmp_path, monkeypatch, returns, words):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delitem(sys.modules, "mine", raising=False)
    code = f"from plugbid.algorithms import *\ndef f(site, tariff, cars, history, now):\n    return {returns}"
    (tmp_path / "mine.py").write_text(code)
    with pytest.raises(InputError, match=words):
        api.plan("spot", solver="mine:f", **DAY | {"site_limit": 2})
