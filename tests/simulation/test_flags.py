"""A pilot honours every flag that it accepts, or refuses it before anything starts. No test here needs a chain."""

import datetime as dt
import json
import re
import tomllib
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import pytest
import typer

from plugbid.cli.flags import Command, takes_options
from plugbid.cli.main import app
from plugbid.errors import InputError
from plugbid.gateway.config import load_config
from plugbid.gateway.control.ended import EndedStays
from plugbid.gateway.store import Store
from plugbid.markets import DAY_MARKETS, options_for
from plugbid.options import Files, spelling
from plugbid.simulation import days
from plugbid.simulation.earlier import remember
from plugbid.simulation.pilot import Pilot
from plugbid.simulation.rig import write_config
from plugbid.spot.options import SpotOptions

OWN_FLAGS = {"market", "out", "port", "devnet_port", "window", "keep", "oddities"}
"""The pilot's own, which the tests of whole pilots use: live/test_pilot.py, test_two_days.py and test_driver.py."""

SESSIONS = """\
id,arrival,departure,energy_kwh,spare
a,2025-01-02 18:00,2025-01-03 07:00,10,3
b,2025-01-03 18:00,2025-01-04 07:00,12,4
c,2025-01-04 18:00,2025-01-05 07:00,14,5
"""
HOURS = [dt.datetime(2025, 1, 1) + dt.timedelta(hours=hour) for hour in range(35 * 24)]
PRICES = [(f"{hour:%Y-%m-%d %H:%M}", 0.1 + hour.hour / 100) for hour in HOURS]
RECORDS = [{"time": time, "price (EUR/kWh)": price} for time, price in PRICES]
FILES = {
    "sessions.csv": SESSIONS,
    "fewer.csv": SESSIONS.replace("a,2025-01-02 18:00,2025-01-03 07:00,10,3\n", ""),
    "slashes.csv": "id,arrival,departure,energy_kwh\na,01/02/2025 18:00,01/02/2025 23:00,10\n",
    "prices.csv": "time,price (EUR/kWh)\n" + "".join(f"{time},{price}\n" for time, price in PRICES),
    "flat.csv": "time,price (EUR/kWh)\n" + "".join(f"{time},0.2\n" for time, _ in PRICES),
    "bare.csv": "time,price\n" + "".join(f"{time},{price}\n" for time, price in PRICES),
    "nodes.csv": "time,node,price (EUR/kWh)\n" + "".join(f"{t},A,{p}\n{t},B,{2 * p}\n" for t, p in PRICES),
    "lists.json": json.dumps({"a": RECORDS, "b": [each | {"price (EUR/kWh)": 0.2} for each in RECORDS]}),
    "load.csv": "time,load_kw\n" + "".join(f"{time},2\n" for time, _ in PRICES),
    "sites.csv": "site,limit_kw\ngarage,9\n",
    "scenario.toml": "[market]\nshare = 0.5\n",
    "own.toml": '[[export]]\nname = "Ours"\ncolumns = { arrival = "arrival", energy = "spare" }\nunits.spare = "kWh"',
}
USUAL = {"sessions": "sessions.csv", "prices": "prices.csv"}

HONOURED = {
    "scenario": ("scenario.toml", None, USUAL),
    "date": ("2025-01-03", None, USUAL),
    "from_": ("2025-01-03", None, USUAL),
    "to": ("2025-01-04", None, USUAL),
    "timezone": ("Europe/Oslo", None, USUAL),
    "seed": (1, None, {"date": "2025-01-13"}),
    "sessions": ("fewer.csv", "sessions.csv", USUAL),
    "prices": ("flat.csv", "prices.csv", USUAL),
    "site_limit": (5, None, USUAL),
    "sites": ("sites.csv", None, USUAL),
    "base_load": ("load.csv", None, USUAL | {"site_limit": 9}),
    "peak_price": (8, None, USUAL),
    "min_power_kw": (1.38, None, USUAL),
    "readiness": ("careful", None, USUAL),
    "told": ("all", "nothing", USUAL),
    "set": ({"sites.limit_kw": 5}, {}, USUAL),
    "scenario_keys": ({"sites": {"limit_kw": 5}}, {}, USUAL),
    "columns": ({"energy": "spare"}, None, USUAL),
    "date_format": ("dmy", "mdy", USUAL | {"sessions": "slashes.csv"}),
    "unit": ("price=EUR/MWh", "price=EUR/kWh", USUAL | {"prices": "bare.csv"}),
    "node": ("A", "B", USUAL | {"prices": "nodes.csv"}),
    "records": ("a", "b", USUAL | {"prices": "lists.json"}),
    "export_entry": ("own.toml", None, USUAL),
    "encoding": ("cp1251", None, USUAL | {"sessions": "cyrillic.csv", "columns": {"energy": "заряд kWh"}}),
}
"""For each flag of the spot market: two values, and the other flags beside which those must play differently."""
REFUSED = {"meters": "m.csv", "accept_readings": True, "compare_limits": "7,9", "jobs": 1, "scheduler": "unused"}
REFUSED["solver"] = "own:control"


@pytest.fixture
def inputs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, text in FILES.items():
        Path(name).write_text(text)
    Path("cyrillic.csv").write_text(SESSIONS.replace("spare", "заряд kWh"), encoding="cp1251")


def pilot_of(market, flags, **own):
    return Pilot(market, options_for(market, flags), Path("out"), print, **own)


def staged(flags):
    """All that a spot pilot hands to the gateway, the dispatcher and the simulated cars."""
    world, tariff = pilot_of("spot", flags).play().cast(0)
    write_config(Path("gateway.toml"), world, tariff)
    config = tomllib.loads(re.sub("password = .*", "", Path("gateway.toml").read_text()))
    return (
        config,
        tariff.prices.import_price.tolist(),
        [(t.arrival, t.departure, t.wanted_wh, t.told) for t in world.trips],
    )


def test_these_tests_cover_every_flag_of_the_command():
    accepted = {each.name for each in typer.main.get_command(app).commands["pilot"].params}
    of_days = {name for market in DAY_MARKETS for name in every_flag(market)}
    assert set(SpotOptions.names()) == {*HONOURED, *REFUSED}
    assert accepted - {"column"} == {*OWN_FLAGS, *of_days, *HONOURED, *REFUSED} - {"columns", "scenario_keys"}


@pytest.mark.usefixtures("inputs")
def test_the_chargers_take_the_oddities_that_are_named():
    world, _ = pilot_of("spot", USUAL, oddities="hour-behind").play().cast(0)
    assert {each for trip in world.trips for each in trip.charger.oddities} == {"hour-behind"}


@pytest.mark.usefixtures("inputs")
@pytest.mark.parametrize("flag", HONOURED)
def test_a_spot_flag_changes_what_is_played(flag):
    one, other, beside = HONOURED[flag]
    assert staged(beside | {flag: one}) != staged(beside | {flag: other})


@pytest.mark.usefixtures("inputs")
def test_the_drivers_are_silent_unless_asked_and_the_gateway_remembers_the_sessions_before_the_first_day():
    world, _ = pilot_of("spot", USUAL | {"date": "2025-01-04"}).play().cast(0)
    assert [(trip.told, trip.car.room_wh) for trip in world.trips] == [("nothing", 14_000)]
    remember(world.earlier, list(world.sites), Path("store"), "a fleet")
    with closing(Store(Path("store"), "a fleet")) as store:
        assert EndedStays(0, store, world.now).at(world.now).energy_wh.tolist() == [10_000, 12_000]
        assert not store.unbilled()
    Path("scenario.toml").write_text('[fleet]\ntold = "departure"\n')
    assert pilot_of("spot", USUAL | {"scenario": "scenario.toml"}).play().cast(0)[0].trips[0].told == "departure"


@pytest.mark.usefixtures("inputs")
def test_the_gateway_and_the_chargers_get_the_peak_price_and_the_minimum_power():
    world, tariff = pilot_of("spot", USUAL | {"peak_price": 8, "min_power_kw": 2.5}).play().cast(0)
    write_config(Path("gateway.toml"), world, tariff)
    config = load_config(Path("gateway.toml"))
    assert [site.peak_price for site in config.sites] == [8]
    assert {each.min_kw for each in config.chargers} == {2.5}
    assert {each.outlet.least_w for each in world.chargers} == {2500}


@pytest.mark.usefixtures("inputs")
@pytest.mark.parametrize("flag", [*REFUSED, "window"])
def test_a_flag_that_the_spot_pilot_cannot_honour_is_refused_before_anything_is_written(flag):
    pilot = pilot_of("spot", {flag: REFUSED[flag]}) if flag in REFUSED else pilot_of("spot", {}, window=5)
    with pytest.raises(InputError, match=f"Leave out {spelling(flag)}"):
        pilot.run()
    assert not Path("out").exists()


def every_flag(market):
    samples = {Path: "sites.csv", Files: ["prices.csv", "flat.csv"], dt.date: "2025-01-13", str: "UTC", bool: True}
    declared = [each for each in DAY_MARKETS[market].options.declared() if each.flag.audience != "plan"]
    flags = {each.name: samples.get(each.kind, 3) for each in declared}
    return flags | {"scenario": Path("scenario.toml").resolve(), "columns": {"price": "cost"}, "unit": "price=EUR/MWh"}


@pytest.mark.usefixtures("inputs")
@pytest.mark.parametrize("market", DAY_MARKETS)
def test_the_bidders_and_the_workers_of_a_day_get_every_flag(market, monkeypatch):
    """Reading the files is left out. From the same options, the roles' steps read them as in a replay."""
    got = []

    def steps(options, *_):
        got.append(options)
        return SimpleNamespace(offer=lambda: SimpleNamespace(day=options))

    described = DAY_MARKETS[market]
    listening = replace(described, operation=lambda: replace(described.operation(), steps=steps))
    monkeypatch.setattr(days, "day_market_named", lambda name: listening)
    worker = typer.Typer()

    @worker.command(cls=Command)
    @takes_options("parties")
    def parse(options, market: str = ""):
        got.append(options)

    pilot = pilot_of(market, every_flag(market))
    worker(pilot.play().worker_flags, standalone_mode=False)
    assert got == [pilot.options, pilot.options]
