import csv
import json
import subprocess
import sys
from decimal import Decimal

import numpy as np
import pytest

from plugbid import api
from plugbid.community.options import CommunityOptions
from plugbid.community.scenario.load import load_case
from plugbid.errors import InputError
from tests.community.communities import write_village


def rows(path):
    with path.open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def test_the_papers_case_writes_tables_that_agree_with_each_other(cli, tmp_path):
    printed = cli("plan", "community", "--export-price", 0.05, "--out", "run").stdout
    summary = json.loads((tmp_path / "run/summary.json").read_text())
    bills, trades, schedule = (rows(tmp_path / f"run/{name}.csv") for name in ("bills", "trades", "schedule"))

    assert "No member pays more" in printed
    assert "synthetic" in printed
    assert summary["gap"] <= 0.001
    assert summary["guarantee_cost"] > 0
    assert summary["saving_percent"] == pytest.approx(
        100 * (1 - summary["total_cost"] / summary["fallback_cost"]), abs=1e-3
    )
    assert sum(Decimal(bill["total"]) for bill in bills) == Decimal(str(summary["total_cost"]))
    assert all(Decimal(bill["total"]) <= Decimal(bill["fallback_cost"]) for bill in bills)
    assert {trade["price"] for trade in trades} == {"0.075500"}
    assert sum(int(trade["energy_wh"]) for trade in trades) == sum(int(row["sold_wh"]) for row in schedule) > 0
    for row in schedule:
        wh = {name.removesuffix("_wh"): float(cell) for name, cell in row.items() if name.endswith("_wh")}
        through_home = wh["home_charging"] if row["place"] else -wh["home_charging"]
        sources = wh["pv"] + wh["import"] + wh["discharge"] + wh["bought"] + through_home
        assert sources == pytest.approx(wh["load"] + wh["export"] + wh["charge"] + wh["sold"], abs=0.01)


@pytest.mark.slow
def test_the_saving_grows_over_the_six_scenarios_as_the_export_price_falls():
    table = api.plan("community", all_scenarios=True).tables["scenarios"]

    assert table["scenario"] == [1, 2, 3, 4, 5, 6]
    assert table["paper_total_cost"] == [74.76, 73.60, 75.66, 73.79, 76.66, 73.99]
    assert 0 < table["saving_percent"][1] < table["saving_percent"][3] < table["saving_percent"][5]


def test_planning_never_imports_web3():
    code = "import sys; from plugbid import api; api.plan('community', users=2); assert 'web3' not in sys.modules"

    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


def test_the_example_is_the_papers_case(tmp_path):
    scenario = api.example("community", tmp_path / "example")[0]
    ours, papers = load_case(CommunityOptions(scenario=scenario)), load_case(CommunityOptions())

    assert ours.notes == []
    for name, value in vars(papers.community).items():
        assert np.array_equal(getattr(ours.community, name), value), name


@pytest.mark.parametrize("minutes", [15, 30, 60])
def test_own_tables_give_the_same_bills_at_any_slot_length(tmp_path, minutes):
    outcome = api.plan("community", write_village(tmp_path, f"slot_minutes = {minutes}"))

    assert len(outcome.tables["schedule"]["slot"]) == 3 * 24 * 60 // minutes
    # The roof sells 4 kWh at (0.10 + 0.04) / 2, and the car buys its other 2 kWh by night.
    assert outcome.tables["bills"]["total"] == [Decimal("0.22"), Decimal("3.8"), Decimal("0.48")]
    assert outcome.tables["bills"]["fallback_cost"] == [Decimal("0.34"), Decimal("3.8"), Decimal("0.6")]


def test_a_file_of_prices_sets_the_export_price_by_slot(tmp_path):
    prices = "".join(f"2021-06-01 {hour:02}:00,{-20 if hour == 12 else 30}\n" for hour in range(24))
    (tmp_path / "prices.csv").write_text(f"time,price (EUR/MWh)\n{prices}")

    trades = api.plan("community", write_village(tmp_path), prices=tmp_path / "prices.csv").tables["trades"]

    assert {(start[11:13], price) for start, price in zip(trades["start"], trades["price"], strict=True)} == {
        ("12", Decimal("0.04")),
        ("13", Decimal("0.065")),
    }


def test_a_real_day_of_negative_prices_plans(data):
    flags = {"date": "2019-04-21", "timezone": "America/Los_Angeles", "users": 10, "guarantee": False}
    summary = api.plan("community", prices=data / "prices/caiso-2019-04.csv", **flags).summary

    assert summary["total_cost"] < summary["fallback_cost"]
    assert summary["gap"] <= 0.001


def test_a_short_delivery_is_paid_as_metered_and_the_rest_goes_to_the_retailer(tmp_path):
    scenario = write_village(tmp_path, 'slot_minutes = 60\nmeters = "meters.csv"')
    readings = [("roof", 12, -500), ("roof", 13, -2000), ("car", 3, 2000), ("car", 12, 2000), ("car", 13, 2000)]
    lines = "".join(f"{name},2021-06-01T{hour:02}:00Z,{wh}\n" for name, hour, wh in readings)
    (tmp_path / "meters.csv").write_text(f"member_id,start,energy_wh\n{lines}")

    outcome = api.plan("community", scenario)

    assert outcome.tables["trades"]["paid_wh"].tolist() == [500, 2000]
    assert outcome.tables["bills"]["market_cost"] == [Decimal("-0.175"), 0, Decimal("0.175")]
    assert outcome.tables["bills"]["retail_cost"] == [0, Decimal("3.8"), Decimal("0.5")]
    assert "The meters differ from the plan" in outcome.verdict[-1]


@pytest.mark.parametrize(
    ("file", "old", "new", "message"),
    [
        (
            "members.csv",
            "car,vehicle",
            "car,vehicel",
            "row 4, column 'type': 'vehicel' is not .*\nDid you mean vehicle",
        ),
        (
            "members.csv",
            "shop,commercial,night",
            "shop,commercial,nihgt",
            "row 3, column 'tariff'.*\nDid you mean night",
        ),
        ("members.csv", "shop,", "roof,", "row 3, column 'member_id'"),
        ("members.csv", "40,,7,1,", "40,,7,1,car", "row 4, column 'home': 'car' is not a prosumer"),
        ("members.csv", "0.5,,,,,", "0.5,,,,,shop", "row 2, column 'home': Only a vehicle"),
        ("members.csv", "40,,7", ",,7", "row 4, column 'battery_kwh': A vehicle needs a battery"),
        ("members.csv", "40,,7", "40,,", "row 4, column 'charge_kw'"),
        ("members.csv", "40,,7", "40,41,7", "row 4, column 'initial_kwh': This is more than the battery holds"),
        ("members.csv", "contracted_kw", "colour", "contracted"),
        ("tariffs.csv", "22:00", "08:00", "row 3, column 'from': night has two prices"),
        ("trips.csv", "car,17:00", "cart,17:00", "row 2, column 'member_id'.*\nDid you mean car"),
        ("trips.csv", "18:00", "16:00", "row 2, column 'arrival': This is not after the departure"),
        ("trips.csv", "6\n", "6\ncar,17:30,19:00,1\n", "row 3, column 'departure': car is still on the trip of row 2"),
        ("trips.csv", "17:00,18:00", "2020-01-01 17:00,2020-01-01 18:00", "No trip falls on 2021-06-01"),
        ("trips.csv", ",6", ",60", r"car falls below .* in slot 70 \(17:30\)"),
        ("load.csv", "05:00,0,1", "05:00,0,11", r"shop needs 11 kW after PV in slot 20 \(05:00\)"),
        ("load.csv", "05:00,0,1", "05:00,0,-1", "shop has a load of -1 kW at 2021-06-01T05:00"),
        ("load.csv", "shop", "shed", "shed.*no such member"),
        ("pv.csv", "roof", "car", "car is a vehicle"),
        ("scenario.toml", 'tariffs = "tariffs.csv"', "", "members but no tariffs"),
        ("scenario.toml", 'members = "members.csv"', "", "but no members"),
        ("scenario.toml", "export_price", "export_prize", "Did you mean export_price"),
    ],
)
def test_a_fault_in_own_tables_is_named_with_its_place(tmp_path, file, old, new, message):
    scenario, text = write_village(tmp_path), (tmp_path / file).read_text()
    assert old in text
    (tmp_path / file).write_text(text.replace(old, new))

    with pytest.raises(InputError, match=message):
        api.plan("community", scenario)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ({"users": 1}, "--users is 1"),
        ({"solver": "cplex"}, "'fast' or 'pairwise'"),
        ({"export_price": float("nan")}, "--export-price"),
        ({"time_limit": 0}, "--time-limit"),
        ({"seed": -1}, "--seed"),
        ({"vehicles": 5}, "takes no --vehicles"),
        ({"export_price": 0.1, "prices": "prices.csv"}, "Give one of them"),
    ],
)
def test_a_flag_that_cannot_be_used_is_named(flags, message):
    with pytest.raises(InputError, match=message):
        api.plan("community", **flags)
