"""Daily price files, through the command line of every market."""

import json

import pytest

from plugbid.markets import MARKETS
from tests.inputs.services.samples import hour

pytestmark = pytest.mark.slow

SMALL = {"day-ahead": ("--vehicles", 3), "vpp": ("--users", 3), "community": ("--users", 4)}
STAY = "a,2025-06-17 18:00,2025-06-18 07:00,10"


@pytest.fixture
def prices(write, tmp_path):
    """Three days, as one file and as a folder with a file for each."""
    rows = [f"{hour(h)},{50 + h * 37 % 90}" for h in range(72)]
    (tmp_path / "days").mkdir()
    for day in range(3):
        write("time,EUR/MWh", *rows[24 * day : 24 * day + 24], name=f"days/{day}.csv")
    write("time,EUR/MWh", *rows, name="whole.csv")
    write("id,arrival,departure,kWh", STAY, name="sessions.csv")


@pytest.mark.parametrize("market", MARKETS)
def test_daily_files_give_the_plan_that_one_file_gives(cli, prices, tmp_path, market):
    fleet = SMALL.get(market, ("--sessions", "sessions.csv"))
    ways = {"one": ["whole.csv"], "repeated": ["days/0.csv", "days/2.csv", "days/1.csv"], "pattern": ["days/*.csv"]}
    for name, paths in ways.items():
        flags = [f"--prices={path}" for path in paths]
        cli("plan", market, *fleet, *flags, "--date", "2025-06-17", "--timezone", "Europe/Brussels", "--out", name)
    summaries = [json.loads((tmp_path / name / "summary.json").read_text()) for name in ways]
    assert [each["currency"] for each in summaries] == ["EUR"] * 3
    assert len({(tmp_path / name / "bills.csv").read_text() for name in ways}) == 1


def test_a_backtest_ships_a_folder_and_a_scenarios_list(cli, prices, write, tmp_path):
    scenario = write("[grid]", 'prices = ["days/0.csv", "days/[12].csv"]', name="listed.toml")
    span = ("--from", "2025-06-17", "--to", "2025-06-18", "--timezone", "Europe/Brussels", "--vehicles", 3)
    ways = {"one": ("--prices", "whole.csv"), "folder": ("--prices", "days"), "list": (scenario,)}
    for name, given in ways.items():
        cli("backtest", "day-ahead", *given, *span, "--out", name)
    assert len({(tmp_path / name / "gains.csv").read_text() for name in ways}) == 1


def test_a_flag_for_one_file_reads_the_last_and_says_so(cli, prices):
    refused = cli("plan", "day-ahead", "--sessions", "sessions.csv", "--sessions", "absent.csv", expect=2)
    assert "--sessions takes one file, so only the last is read" in refused.stderr
    assert "absent.csv" in refused.stderr
