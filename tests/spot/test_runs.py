"""Whole runs: their input, their files, and where they are planned."""

import csv
import json

import numpy as np
import pytest
from typer.testing import CliRunner

from plugbid import api
from plugbid.cli.main import app
from plugbid.errors import InputError
from tests.spot.files import cheap_nights, load_kw, plan, write_prices

AT_SITES = "vehicle_id,site,arrival,departure,energy_kwh"
THREE = ["a,north,10 18:00,11 06:00,30", "b,south,10 19:00,11 06:00,30", "c,north,11 01:00,11 09:00,5"]


def test_a_sites_table_gives_each_site_its_own_terms(tmp_path):
    sites = "site,limit_kw,peak_price,phases\nnorth,5,,3\nsouth,,2,\nunused,1,,"
    outcome = plan(tmp_path, THREE, header=AT_SITES, sites=sites)
    table = outcome.tables["sites"]
    assert (table["site"], table["limit_kw"]) == (["north", "south"], [5, None])
    assert any("no limit for south" in note for note in outcome.notes)
    assert table["peak_kw"].tolist() == pytest.approx([5, 30 / 11], abs=0.01)
    assert list(map(float, table["peak_cost"])) == pytest.approx([0, 60 / 11], abs=0.02)
    assert min(list(load_kw(outcome, "a").values())[:-1]) >= 4.14


def test_power_is_the_rating_then_the_measured_then_the_default_and_enough(tmp_path):
    cells = ["10,11,5", "10,,5", "10,,", "30,11,"]
    sessions = [f"{number},10 18:00,10 20:00,{each}" for number, each in enumerate(cells)]
    outcome = plan(tmp_path, sessions, header="vehicle_id,arrival,departure,energy_kwh,max_charge_kw,peak_power_kw")
    assert outcome.tables["bills"]["max_charge_w"].tolist() == [11_000, 5_000, 7_500, 15_000]
    assert outcome.summary["shortfall_kwh"] == 0 and any("flatters" in note for note in outcome.notes)


def test_a_range_takes_the_sessions_that_arrive_in_it(tmp_path):
    for flags, ids in [({"date": "2026-02-10"}, "ab"), ({"from_": "2026-02-11"}, "c"), ({"to": "2026-02-11"}, "abc")]:
        assert "".join(plan(tmp_path, THREE, header=AT_SITES, **flags).tables["bills"]["vehicle_id"]) == ids


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (
            {"sites": "site,limit_kw\nnorth,5\nsuoth,5"},
            r"row 3, column 'site'.* has no site 'south'.\nDid you mean suoth",
        ),
        ({"sites": "site,limit_kw\nnorth,5\nnorth,6"}, "row 3.*north comes twice"),
        ({"sites": "site,limit_kw\nnorth,-5\nsouth,6"}, "row 2, column 'limit_kw'.* greater than or equal to 0"),
        ({"sites": "site,limit_kw,phases\nnorth,5,1.5\nsouth,6,1"}, "column 'phases'"),
        ({"sites": "site,limit_kw\nnorth,5", "site_limit": 5}, "Give one of them"),
        ({"site_limit": -1}, "--site-limit is -1"),
        ({"compare_limits": "11,lots"}, "such as 11,15,22"),
        ({"compare_limits": "nan"}, "not a list of limits"),
        ({"from_": "2026-03-01", "to": "2026-03-02"}, "They arrive from 2026-02-10 to 2026-02-11"),
        ({"from_": "2026-03-01"}, "No session arrives from 2026-03-01 in"),
        ({"to": "2026-01-31"}, "No session arrives up to 2026-01-31 in"),
        ({"from_": "2026-02-11", "to": "2026-02-10"}, "Swap"),
        ({"date": "2026-02-11", "to": "2026-02-11"}, "one or the other"),
        ({"jobs": 2, "scheduler": "tcp://127.0.0.1:1"}, "Leave one of them out"),
        ({"scenario": 'currency = "NOK"'}, "prices are in EUR"),
    ],
)
def test_bad_input_is_refused_with_its_cause(tmp_path, flags, message):
    with pytest.raises(InputError, match=message):
        plan(tmp_path, THREE, header=AT_SITES, **flags)


def test_missing_prices_are_named(tmp_path):
    with pytest.raises(InputError, match=r"no price .* first at 2026-02-11T02:00"):
        plan(tmp_path, THREE, header=AT_SITES, prices=lambda hour: "" if 26 <= hour < 27 else 50)
    write_prices(tmp_path, cheap_nights, days=1)
    with pytest.raises(InputError, match="prices run from 2026-02-10 to 2026-02-10, and sessions arrive from"):
        plan(tmp_path, THREE, header=AT_SITES, prices=None)
    assert any(
        "last day was repeated" in note for note in plan(tmp_path, THREE[:2], header=AT_SITES, prices=None).notes
    )
    with pytest.raises(InputError, match="Add --prices"):
        api.plan("spot", sessions=tmp_path / "sessions.csv")


def test_the_example_is_the_synthetic_week_and_its_files_add_up(tmp_path):
    api.example("spot", tmp_path / "example")
    api.plan("spot", tmp_path / "example" / "scenario.toml", out=tmp_path / "run")
    summary, default = json.loads((tmp_path / "run" / "summary.json").read_text()), api.plan("spot")
    assert summary["energy_cost"] == default.summary["energy_cost"] < 0.7 * summary["plain_cost"]
    assert "synthetic" in default.notes[0]

    def total(name, column):
        with (tmp_path / "run" / f"{name}.csv").open() as file:
            return sum(float(row[column]) for row in csv.DictReader(file))

    for name in ("schedule", "bills", "sites"):
        assert total(name, "energy_wh") == pytest.approx(1000 * summary["delivered_kwh"])
    assert total("bills", "plain_cost") - total("bills", "total") == pytest.approx(summary["gains"]["drivers"])
    assert total("bills", "total") - total("sites", "energy_cost") == pytest.approx(summary["gains"]["operator"])


def test_a_backtest_plans_its_range_as_one(tmp_path):
    alone = plan(tmp_path, THREE, header=AT_SITES, site_limit=4).summary
    files = [f"--{name}={tmp_path / name}.csv" for name in ("sessions", "prices")]
    flags = ["--from=2026-02-10", "--to=2026-02-11", "--timezone=Europe/Berlin", "--site-limit=4", "--jobs=1"]
    assert CliRunner().invoke(app, ["backtest", "spot", *files, *flags, f"--out={tmp_path / 'run'}"]).exit_code == 0
    summary = json.loads((tmp_path / "run" / "summary.json").read_text())
    assert (summary["peak_kw"], summary["energy_cost"]) == (4, alone["energy_cost"])


def assert_same_results(folder, **where):
    flags = {"header": AT_SITES, "site_limit": 6, "compare_limits": "4"}
    here, there = plan(folder, THREE, jobs=1, **flags), plan(folder, THREE, **where, **flags)
    assert here.summary == there.summary and load_kw(here) == load_kw(there)


def test_a_cluster_gives_the_same_results(tmp_path):
    distributed = pytest.importorskip("distributed")
    with distributed.LocalCluster(
        n_workers=2, processes=False, protocol="tcp", host="127.0.0.1", dashboard_address=None
    ) as cluster:
        assert_same_results(tmp_path, scheduler=cluster.scheduler_address)


@pytest.mark.slow
def test_two_processes_give_the_same_results(tmp_path):
    assert_same_results(tmp_path, jobs=2)


def november(data, limit_kw, **flags):
    files = {"sessions": data / "sessions" / "trondheim.csv", "prices": data / "prices" / "entsoe-2019.csv"}
    days = {"timezone": "Europe/Oslo", "from_": "2019-11-01", "to": "2019-11-30"}
    return api.plan("spot", **files, **days | flags, columns={"site": "Garage_ID"}, site_limit=limit_kw)


@pytest.mark.slow
def test_a_real_month_at_15_kw(data):
    outcome = november(data, 15)
    summary, schedule = outcome.summary, outcome.tables["schedule"]
    assert (summary["stays"], summary["sites"], summary["delivered_kwh"]) == (1_107, 20, 14_091.95)
    assert (summary["plain_cost"], summary["foresight_cost"]) == pytest.approx((621.48, 485.28), abs=0.005)
    assert summary["energy_cost"] <= 489.40 and summary["starts_per_stay"] <= 2.5
    assert (summary["peak_kw"], summary["plain_peak_kw"]) == (15, 44.4)
    arrival = dict(zip(*map(outcome.tables["bills"].get, ("vehicle_id", "arrival")), strict=True))
    goes_on = schedule["vehicle_id"][:-1] == schedule["vehicle_id"][1:]
    for row in np.flatnonzero(goes_on & (schedule["energy_wh"][:-1] < 345)):
        minutes = 15 - int(arrival[schedule["vehicle_id"][row]][14:16]) % 15
        assert schedule["start"][row] < arrival[schedule["vehicle_id"][row]]
        assert schedule["energy_wh"][row] >= 1_380 * minutes / 60


@pytest.mark.slow
@pytest.mark.parametrize(("first", "last"), [("2019-10-01", "2019-10-31"), ("2019-11-01", "2019-11-30")])
@pytest.mark.parametrize(("told", "delivered", "kept"), [("nothing", 0.99, 0.35), ("departure", 0.998, 0.84)])
def test_a_real_month_of_drivers_who_do_not_tell_everything(data, monkeypatch, first, last, told, delivered, kept):
    monkeypatch.setattr("plugbid.spot.scenario.load.knows_habits", lambda *_: False)  # the other answers are not needed
    summary = november(data, 15, from_=first, to=last, told=told).summary
    everything = november(data, 15, from_=first, to=last).summary
    assert summary["delivered_kwh"] >= delivered * summary["requested_kwh"]
    possible = everything["plain_cost"] - everything["foresight_cost"]
    assert summary["plain_cost"] - summary["energy_cost"] >= kept * possible


@pytest.mark.slow
def test_a_real_month_at_11_kw(data):
    summary = november(data, 11).summary
    assert summary["requested_kwh"] - summary["foresight_kwh"] == pytest.approx(13, abs=0.5)
    assert summary["shortfall_kwh"] <= 29 and summary["peak_kw"] == 11


@pytest.mark.slow
def test_a_real_year_gets_nearly_all_of_the_possible_saving(data, monkeypatch):
    monkeypatch.setattr("plugbid.spot.scenario.load.knows_habits", lambda *_: False)
    files = {"sessions": data / "sessions" / "elaadnl.csv", "prices": data / "prices" / "netherlands-2019.csv"}
    summary = api.plan("spot", **files).summary
    assert (summary["plain_cost"], summary["foresight_cost"]) == pytest.approx((5_811.22, 5_243.51), abs=0.02)
    assert summary["plain_cost"] - summary["energy_cost"] >= 0.97 * (5_811.22 - 5_243.51)


def test_prices_of_another_year_bring_no_advice_to_narrow_the_range(tmp_path):
    with pytest.raises(InputError, match="Give the prices of the sessions' days"):
        plan(tmp_path, ["a,2025-02-10 08:00,2025-02-10 12:00,60,20,31,11"])
