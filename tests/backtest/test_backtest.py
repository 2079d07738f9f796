import csv
import datetime as dt
import json
import pickle
import shutil
import socket
import subprocess
import sys
import time
from importlib.metadata import version
from pathlib import Path

import psutil
import pyarrow.parquet as pq
import pytest
from distributed import LocalCluster
from filelock import FileLock

from plugbid import api, pools
from plugbid.backtest.day import plan_day
from plugbid.backtest.job import Job
from plugbid.backtest.run import backtest
from plugbid.dayahead.options import DayAheadOptions
from plugbid.errors import InputError
from plugbid.progress import Progress
from plugbid.vpp.options import VppOptions

DAYS = [dt.date(2021, 5, each) for each in (1, 2, 3)]
SCENARIO = 'prices = "../prices.csv"\npopulation.users = 6\n'
COMMAND = ["backtest", "vpp", "case/scenario.toml", "--from", DAYS[0], "--to", DAYS[-1], "--jobs", 1]


def write_case(folder):
    """Invented prices, which lack the second day."""
    (folder / "case").mkdir(parents=True)
    (folder / "case" / "scenario.toml").write_text(SCENARIO)
    rows = (f"{day}T{hour:02}:00Z,{20 * day.day + 3 * hour}\n" for day in DAYS[::2] for hour in range(24))
    (folder / "prices.csv").write_text("time,price_usd_per_mwh\n" + "".join(rows))


def run(folder, first=DAYS[0], last=DAYS[-1], flags=None, **settings):
    options = VppOptions.of(scenario=folder / "case" / "scenario.toml", **flags or {})
    return backtest("vpp", options, first, last, folder / "backtest", Progress(), **settings)


def gains(folder):
    with (folder / "backtest" / "gains.csv").open() as file:
        return [row | {"failure": bool(row["failure"])} for row in csv.DictReader(file)]


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    write_case(folder := tmp_path_factory.mktemp("finished"))
    run(folder)
    return folder


@pytest.fixture
def moved(finished, tmp_path):
    return shutil.copytree(finished, tmp_path / "moved")


def test_each_day_is_what_plan_gives_and_a_bad_day_is_named_with_its_cause(finished):
    summary = json.loads((finished / "backtest" / "summary.json").read_text())
    alone = [api.plan("vpp", finished / "case" / "scenario.toml", date=day) for day in DAYS[::2]]
    assert alone[0].gains != alone[1].gains
    for row, day in zip(gains(finished)[::2], alone, strict=True):
        assert [float(row[key]) for key in row if key.endswith("_gain")] == pytest.approx(list(day.gains.values()))
        kept = json.loads((finished / "backtest" / "days" / row["date"] / "summary.json").read_text())
        assert kept["notes"] == list(day.notes)
    assert summary["gains"] == pytest.approx(
        {party: sum(day.gains[party] for day in alone) for party in alone[0].gains}
    )
    assert list(summary["failed"]) == ["2021-05-02"]
    assert summary["failed"]["2021-05-02"].startswith(str(finished / "case" / ".." / "prices.csv"))
    assert "Gains by day" in (finished / "backtest" / "report.html").read_text()


@pytest.mark.usefixtures("days_in_this_process")
def test_an_assumption_of_every_day_is_stated_although_one_day_adds_to_it(tmp_path):
    stays = "".join(f"{day}T10:00Z,{day}T11:00Z,{kwh}\n" for day, kwh in zip(DAYS, (10, 5), strict=False))
    (tmp_path / "sessions.csv").write_text("arrival,departure,energy_kwh\n" + stays)
    (tmp_path / "prices.csv").write_text("time,price (EUR/MWh)\n00:00,50\n")
    options = DayAheadOptions.of(sessions=tmp_path / "sessions.csv", prices=tmp_path / "prices.csv")
    backtest("day-ahead", options, DAYS[0], DAYS[1], tmp_path / "out", Progress(), jobs=1)
    notes = json.loads((tmp_path / "out" / "summary.json").read_text())["notes"]
    assert "The file gives no charger's power, so 7.5 kW was assumed." in notes


def test_resuming_goes_by_content_and_leaves_planned_days_alone(moved):
    before = contents(moved / "backtest" / "days")
    assert run(moved, DAYS[2]).summary["planned"] == [DAYS[2]]
    assert contents(moved / "backtest" / "days") == before


def test_another_release_resumes_a_backtest_unless_its_days_are_of_a_newer_format(moved):
    record = json.loads((inputs := moved / "backtest" / "inputs.json").read_text())
    assert record["inputs"]["plugbid's version"] == version("plugbid")
    record["inputs"]["plugbid's version"] = "0.0.1"
    inputs.write_text(json.dumps(record))
    before = contents(moved / "backtest" / "days")
    assert run(moved, DAYS[2]).summary["planned"] == [DAYS[2]]
    assert contents(moved / "backtest" / "days") == before

    summary = json.loads((day := moved / "backtest" / "days" / str(DAYS[2]) / "summary.json").read_text())
    summary["backtest"]["format_version"] = 99
    day.write_text(json.dumps(summary))
    with pytest.raises(InputError, match="format_version is 99"):
        run(moved, DAYS[2])


@pytest.mark.usefixtures("days_in_this_process")
def test_other_inputs_or_options_replace_nothing_unasked(moved):
    before = contents(moved / "backtest")
    with pytest.raises(InputError, match="differs in --seed"):
        run(moved, flags={"seed": 0})
    (moved / "prices.csv").write_text((moved / "prices.csv").read_text().replace(",20\n", ",21\n"))
    with pytest.raises(InputError, match="differs in prices"):
        run(moved)
    with FileLock(moved / "backtest" / ".lock"), pytest.raises(InputError, match="Another backtest"):
        run(moved, overwrite=True)
    assert contents(moved / "backtest") == before

    (mine := moved / "backtest" / "days" / str(DAYS[2]) / "mine.txt").write_text("kept")
    run(moved, last=DAYS[0], overwrite=True)
    assert list(mine.parent.iterdir()) == [mine]


@pytest.mark.usefixtures("days_in_this_process")
def test_a_backtest_keeps_to_one_format_of_tables(moved):
    with pytest.raises(InputError, match="differs in --tables"):
        run(moved, tables="parquet")
    run(moved, last=DAYS[0], overwrite=True, tables="parquet")
    before = contents(moved / "backtest" / "days")
    assert {path.suffix for path in before} == {".parquet", ".json", ".html"}
    run(moved, last=DAYS[0], tables="parquet")
    assert contents(moved / "backtest" / "days") == before
    assert pq.read_table(moved / "backtest" / "gains.parquet")["date"].to_pylist() == DAYS[:1]
    with pytest.raises(InputError, match="differs in --tables"):
        run(moved)


def test_a_folder_of_other_results_or_of_a_newer_format_is_refused(moved):
    (moved / "backtest" / "inputs.json").write_text('{"format_version": 2}')
    with pytest.raises(InputError, match="format_version is 2"):
        run(moved, overwrite=True)
    (moved / "backtest" / "inputs.json").unlink()
    with pytest.raises(InputError, match="already holds"):
        run(moved)


@pytest.mark.usefixtures("days_in_this_process")
def test_bad_input_common_to_all_days_stops_at_once_and_loses_nothing(moved):
    before = contents(moved / "backtest")
    with pytest.raises(InputError, match=r"^--procurement oracle is not known"):
        run(moved, last=dt.date(2031, 5, 1), flags={"procurement": "oracle"}, overwrite=True, jobs=1)
    with pytest.raises(InputError, match=r"nowhere\.csv: No such file"):
        run(moved, flags={"prices": "nowhere.csv"}, overwrite=True)
    with pytest.raises(InputError, match="before --from"):
        run(moved, DAYS[1], DAYS[0])
    assert contents(moved / "backtest") == before


def wait_for(condition):
    deadline = time.monotonic() + 300
    while not (found := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.02)
    return found


@pytest.mark.slow
def test_a_killed_backtest_resumes_and_a_crashed_day_is_reported_and_tried_again(finished, tmp_path, cli):
    write_case(tmp_path)
    command = [sys.executable, "-m", "plugbid", *map(str, COMMAND)]
    with subprocess.Popen(command, cwd=tmp_path) as process:
        wait_for((tmp_path / "backtest" / "days" / str(DAYS[0]) / "summary.json").exists)
        process.kill()
    with subprocess.Popen(
        command, cwd=tmp_path, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True
    ) as process:
        wait_for(psutil.Process(process.pid).children)[0].kill()
        assert "Resuming with 1 of 3" in process.stderr.read()
    failed = json.loads((tmp_path / "backtest" / "summary.json").read_text())["failed"]
    assert process.returncode == 1 and list(failed) == ["2021-05-02"] and "signal 9" in failed["2021-05-02"]

    assert "prices.csv" in cli(*COMMAND, expect=1).stdout
    assert gains(tmp_path) == gains(finished)


@pytest.mark.slow
def test_a_worker_needs_none_of_the_users_files_unless_the_scenario_gives_a_full_path(finished, tmp_path, monkeypatch):
    write_case(home := tmp_path / "home")
    monkeypatch.chdir(home)
    Path("full.toml").write_text(f"prices = '{home / 'prices.csv'}'")
    jobs = [pickle.dumps(Job.of("vpp", VppOptions.of(scenario=name))) for name in ("case/scenario.toml", "full.toml")]
    monkeypatch.chdir(tmp_path)
    shutil.rmtree(home)
    relative, full = (plan_day(pickle.loads(job), DAYS[0]) for job in jobs)
    assert relative.outcome.gains["Plant"] == pytest.approx(float(gains(finished)[0]["plant_gain"]))
    assert "gives prices as a full path" in full.cause


@pytest.mark.slow
def test_a_dask_cluster_gives_the_same_results(finished, tmp_path):
    write_case(tmp_path)
    with LocalCluster(
        n_workers=1,
        threads_per_worker=2,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard_address": "127.0.0.1:0", "dashboard": False},
        local_directory=tmp_path / "dask",
    ) as cluster:
        run(tmp_path, scheduler=cluster.scheduler_address)
    assert gains(tmp_path) == gains(finished)
    ours, theirs = (sorted(folder.glob("backtest/days/*/*.csv")) for folder in (tmp_path, finished))
    assert ours and [path.read_bytes() for path in ours] == [path.read_bytes() for path in theirs]


def test_a_scheduler_that_does_not_answer_and_a_missing_dask_are_explained(tmp_path, monkeypatch):
    write_case(tmp_path)
    monkeypatch.setattr(pools, "_PATIENCE_SECONDS", 0.2)
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{silent.getsockname()[1]}"
        with pytest.raises(InputError, match="No Dask scheduler answers"):
            run(tmp_path, scheduler=address)
        monkeypatch.setitem(sys.modules, "distributed", None)
        with pytest.raises(InputError, match=r"plugbid\[dask\]"):
            run(tmp_path, scheduler=address)
