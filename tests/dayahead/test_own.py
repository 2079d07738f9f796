"""A plan of the user's own: from files, or from a function."""

import json
import sys

import pytest

from plugbid import api
from plugbid.errors import InputError

STAYS = """id,arrival,departure,energy_kwh,capacity_kwh,initial_kwh,max_discharge_kw
ann,2025-01-13 18:00,2025-01-14 07:00,3,40,5,7.5
bob,2025-01-13 20:10,2025-01-13 23:00,1,40,39,0
"""
GOOD = "vehicle_id,slot,energy_wh\nann,100,1500\nann,101,1500\nbob,85,1000\n"
VALLEYS = "plugbid.examples.valleys:solve"


@pytest.fixture
def plan(tmp_path, monkeypatch):
    """Takes the text of each file as a flag."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.delitem(sys.modules, "mine", raising=False)

    def run(command=api.plan, code=None, **flags):
        for name, text in {"sessions": STAYS, **flags}.items():
            if "\n" in str(text):
                (path := tmp_path / f"{name}.csv").write_text(text)
                flags[name] = path
        if code:
            (tmp_path / "mine.py").write_text(code)
        return command("day-ahead", **flags)

    return run


def test_a_runs_own_tables_give_the_same_bills_and_score(plan, tmp_path):
    ours = plan(out="ours")
    again = plan(schedule=tmp_path / "ours/schedule.csv", agreed_prices=tmp_path / "ours/prices.csv")
    assert list(again.tables["bills"]["total"]) == list(ours.tables["bills"]["total"])
    assert again.summary["scores"]["own"] == pytest.approx(again.summary["scores"]["plugbid"])


def test_the_flags_that_name_a_column_or_a_unit_apply_to_a_schedule(plan):
    odd = "plate,slot,planned\nann,100,1.5\nann,101,1.5\nbob,85,1\n"
    read = plan(schedule=odd, columns={"vehicle_id": "plate", "energy": "planned"}, unit="kWh")
    assert list(read.tables["schedule"]["energy_wh"]) == [1500, 1500, 1000]


def test_a_schedule_and_prices_are_settled_and_audited(plan, on_anvil):
    prices = "start,charge_price,discharge_price\n2025-01-14T01:00:00+00:00,0.4,0.39\n"
    settled = plan(api.replay, schedule=GOOD, agreed_prices=prices, out="run", **on_anvil)
    assert str(settled.tables["bills"]["energy_cost"][0]) == "1.200000"
    scores = settled.summary["scores"]
    assert scores["own"]["objective"] > scores["plugbid_at_own_prices"]["objective"] > scores["own"]["bound"] - 1e-9
    assert api.audit("run", **on_anvil)


@pytest.mark.parametrize(
    ("files", "words"),
    [
        (
            {"schedule": GOOD.replace("100,1500", "100,1876")},
            r"ann charges beyond its charger in slot 100 \(2025-01-14T01",
        ),
        ({"schedule": GOOD.replace("bob,85", "bob,80")}, "bob charges beyond its charger in slot 80"),
        ({"schedule": GOOD.replace("bob,85", "bob,79")}, "bob is scheduled while unplugged in slot 79"),
        ({"schedule": GOOD + "ann,80,-1800\n"}, "ann is discharged below its floor in slot 80"),
        ({"schedule": GOOD + "bob,86,1\n"}, "bob is charged beyond its battery in slot 86"),
        ({"schedule": GOOD.replace("bob,85,1000\n", "")}, "bob does not leave with its target after slot 91"),
        ({"schedule": GOOD + "cy,85,1\n"}, "row 5, column 'vehicle_id': This vehicle has no bid"),
        ({"schedule": GOOD + "bob,85,0\n"}, "row 5: An earlier row"),
        ({"schedule": GOOD + "bob,192,0\n"}, "slots 0 to 191"),
        ({"schedule": "vehicle_id,slot,start,energy_wh\nann,1,2025-01-12 00:15,1\n"}, "does not start then"),
        ({"schedule": GOOD, "solver": VALLEYS}, "both give the schedules"),
        ({"agreed_prices": "slot,charge_price\n3,0.6\n"}, r"slot 3 .* outside its band of 0.3 to 0.5"),
        ({"agreed_prices": "slot,charge_price\n0,0.3\n1,0.4\n"}, "slot 0 of the same period"),
        ({"agreed_prices": "slot,charge_price,discharge_price\n36,0.9,1.56\n"}, "slot 36 .* cycling"),
        ({"solver": "absent:solve"}, "absent, which was not found"),
        ({"solver": "mine"}, "exact, pso-ga or your own"),
        ({"solver": lambda problem: 0}, "top level of a module"),
        ({"solver": "mine.py"}, "not MODULE:FUNCTION"),
        ({"solver": "mine:other", "code": "x = 1"}, "no function other"),
        ({"solver": "mine:f", "code": "def f(problem):\n    return 1 / 0"}, r"line 2 of .*mine.py. ZeroDivisionError"),
        ({"solver": "mine:f", "code": "def f(problem): pass"}, r"returned a NoneType.\n.*\(2, 192\)"),
        ({"scenario": {"solver": {"name": VALLEYS}}}, "should be 'exact' or 'pso-ga'"),
    ],
)
def test_a_fault_is_bad_input_and_says_where(plan, files, words):
    with pytest.raises(InputError, match=words):
        plan(**files)


def test_a_function_may_return_fractions_and_prices(plan):
    code = """def f(p):
    share = p.needed_wh / p.max_charge_wh.sum(axis=1)
    return p.max_charge_wh * share[:, None], p.charge_band[:, 1], p.discharge_band[:, 0]"""
    tables = plan(solver="mine:f", code=code).tables
    assert sum(tables["schedule"]["energy_wh"]) == 4000
    assert set(map(float, tables["prices"]["charge_price"])) == {0.5, 0.8, 1.2}


def test_the_example_is_scored_beside_ours_and_the_bound(cli, tmp_path):
    said = cli(
        "plan", "day-ahead", "--vehicles", 5, "--set", "fleet.efficiency=0.9", "--solver", VALLEYS, "--out", "run"
    )
    summary = json.loads((tmp_path / "run/summary.json").read_text())
    assert summary["objective"] > summary["scores"]["plugbid"]["objective"] >= summary["bound"] - 1e-9
    assert "Your plan beside" in said.stdout and "Yours" in (tmp_path / "run/report.html").read_text()
