"""`--set`, and a dict as a scenario."""

import datetime as dt
from pathlib import Path

import pytest

from plugbid.dayahead.options import DayAheadOptions
from plugbid.dayahead.scenario.keys import DayAheadScenario
from plugbid.inputs.scenario import scenario_of
from plugbid.markets import MARKETS


def read(scenario=None, **settings):
    keys = {key.replace("__", "."): value for key, value in settings.items()}
    return scenario_of(DayAheadOptions.of(scenario=scenario, set=keys), DayAheadScenario)


def test_a_setting_replaces_one_key_and_its_path_starts_in_the_working_folder(tmp_path):
    (file := tmp_path / "s.toml").write_text('[market]\nfee = 1\nwear = 2\n[grid]\nprices = "p.csv"\nunits = "u.json"')
    scenario = read(file, market__fee="3", grid__prices="mine.csv", date="2024-05-06", market__fallback="off-peak")
    assert (scenario.market.fee, scenario.market.wear, scenario.market.fallback) == (3, 2, "off-peak")
    assert (scenario.grid.prices, scenario.grid.units) == ((Path("mine.csv"),), tmp_path / "u.json")
    assert scenario.date == dt.date(2024, 5, 6)


def test_a_dict_is_a_scenario_and_is_left_unchanged():
    given = {"market": {"fee": 1, "wear": 2}}
    market = read(given, market__fee=3).market
    assert (market.fee, market.wear, given["market"]["fee"]) == (3, 2, 1)


def test_a_number_names_an_entry_of_a_list():
    periods = read(periods__2__tariff="1.5", periods__0__charge="[0.1, 0.2]").periods
    assert [each.tariff for each in periods] == [0.365, 0.687, 1.5] and periods[0].charge == (0.1, 0.2)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["market.fee"], "is not KEY=VALUE"),
        (["market..fee=1"], "is not KEY=VALUE"),
        (["market.fees=1"], "Did you mean fee?"),
        (["vehicles=1"], "belongs under [fleet]"),
        (["market.fee=-1"], "market.fee is -1, but"),
        (["market.fee=1", "--set", "market.fee.x=1"], "a value, not a table"),
        (["market=1"], "market is 1"),
        (["periods.3.tariff=1"], "a list of 3"),
        (["seed=1", "--set", "seed=2"], "names seed twice"),
        (["fleet.vehicles=1", "--vehicles", "2"], "--vehicles would override"),
        (["solver.name=exact", "--solver", "pso-ga"], "--solver would override"),
    ],
)
def test_a_bad_setting_is_explained(cli, flags, message):
    assert message in cli("plan", "day-ahead", "--set", *flags, expect=2).stderr


@pytest.mark.parametrize("market", MARKETS)
def test_every_market_reads_settings(cli, market):
    assert "seed is -1" in cli("plan", market, "--set", "seed=-1", expect=2).stderr
