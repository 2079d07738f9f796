import json

import pytest
from distributed import LocalCluster

from plugbid import api
from plugbid.reports.tables import read_records
from tests.commands import in_a_new_process

SWEEP = ("sweep", "vpp", "--users", 6, "--jobs", 1)


def write_prices(path, level, day="2021-05-01"):
    rows = (f"{day}T{hour:02}:00Z,{level + 3 * hour}\n" for hour in range(24))
    path.write_text("time,price_usd_per_mwh\n" + "".join(rows))


def test_each_point_is_what_plan_gives_and_a_wider_sweep_plans_only_the_new(cli, tmp_path, days_in_this_process):
    out = tmp_path / "sweep"
    flags = (*SWEEP, "--vary", "population.stay_hours=[1,2],[3,4]", "--out", out)
    cli(*flags, "--seeds", 1)
    first = {path: path.stat().st_mtime_ns for path in out.glob("points/*/summary.json")}
    assert "Resuming with 2 of 4 points" in cli(*flags, "--seeds", 2).stderr
    assert len(first) == 2 and first == {path: path.stat().st_mtime_ns for path in first}

    rows = list(read_records(out / "sweep.csv"))
    assert [(row["population.stay_hours"], row["seed"]) for row in rows] == [
        (hours, seed) for hours in ("[1,2]", "[3,4]") for seed in "01"
    ]
    alone = api.plan("vpp", {"population": {"stay_hours": [3, 4]}}, users=6, seed=1)
    assert float(rows[3]["total_gain"]) == pytest.approx(sum(alone.gains.values()))
    assert float(rows[3]["energy_kwh.traded"]) == alone.summary["energy_kwh"]["traded"]
    report = (out / "report.html").read_text()
    assert f"{(float(rows[2]['total_gain']) + float(rows[3]['total_gain'])) / 2:.2f}" in report
    assert "members are synthetic" in report and "as a mean over 2 seeds." in report
    assert "differs in --set" in cli(*flags, "--set", "market.urgency=1", expect=2).stderr


def test_a_point_that_fails_is_named_and_the_others_are_kept(cli, tmp_path, days_in_this_process):
    write_prices(tmp_path / "good.csv", 20)
    (tmp_path / "bad.csv").write_text("no prices")
    done = cli(*SWEEP, "--vary", "prices=good.csv,bad.csv", "--out", tmp_path / "sweep", expect=1)
    assert "1 of the points failed" in done.stderr
    good, bad = read_records(tmp_path / "sweep" / "sweep.csv")
    assert good["total_gain"] and not good["failure"]
    assert "bad.csv" in bad["failure"] and not bad["total_gain"]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ((), "nothing to sweep"),
        (("--vary", "market.urgency=1,-1"), "market.urgency is -1"),
        (("--vary", "market.urgency=1,1"), "one value twice"),
        (("--vary", "market.urgency=1,"), "an empty value"),
        (("--vary", "population.users=1,2"), "--users would override"),
        (("--vary", "seed=1,2", "--seeds", 2), "both give the seeds"),
        (("--seeds", 2, "--set", "seed=1"), "both set and varied"),
        (("--seeds", 10**12), "takes up to"),
    ],
)
def test_bad_input_stops_a_sweep_before_anything_is_written(cli, tmp_path, flags, message):
    assert message in cli(*SWEEP, *flags, expect=2).stderr
    assert not list(tmp_path.iterdir())


@pytest.mark.slow
def test_a_solver_in_the_working_folder_is_swept_and_a_changed_one_is_not_resumed(tmp_path):
    (tmp_path / "beside.py").write_text("from plugbid.examples.valleys import solve")
    (tmp_path / "mine.py").write_text("from beside import solve")
    flags = "sweep", "day-ahead", "--vehicles", 3, "--solver", "mine:solve", "--seeds", 1
    in_a_new_process(*flags, cwd=tmp_path)
    (row,) = read_records(tmp_path / "sweep" / "sweep.csv")
    assert float(row["scores.own.objective"]) > float(row["scores.plugbid.objective"])
    (tmp_path / "mine.py").write_text("solve = print")
    assert "differs in the solver's module" in in_a_new_process(*flags, cwd=tmp_path, expect=2).stderr


@pytest.mark.slow
def test_a_cluster_is_sent_the_files_that_vary(cli, tmp_path):
    for name, level in (("low", 20), ("high", 200)):
        write_prices(tmp_path / f"{name}.csv", level)
    with LocalCluster(n_workers=1, processes=False, host="127.0.0.1", protocol="tcp", dashboard_address=None) as pool:
        cli(*SWEEP[:4], "--vary", "prices=low.csv,high.csv", "--scheduler", pool.scheduler_address)
    _, high = read_records(tmp_path / "sweep" / "sweep.csv")
    assert float(high["plant_gain"]) == api.plan("vpp", users=6, prices=tmp_path / "high.csv").gains["Plant"]
    assert not json.loads((tmp_path / "sweep" / "summary.json").read_text())["failed"]
