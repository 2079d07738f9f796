"""The configuration and the store."""

import asyncio
import datetime as dt
import hashlib
import logging
import sqlite3
from contextlib import closing

import pytest

from plugbid.errors import InputError
from plugbid.gateway import tag_file
from plugbid.gateway.config import load_config, write_example
from plugbid.gateway.store import Store
from plugbid.spot.options import SpotOptions
from plugbid.workers.spot.prices import PriceSource


@pytest.fixture
def example(tmp_path):
    write_example(path := tmp_path / "gateway.toml")
    return path


def test_the_example_loads_is_private_and_is_not_written_over(example):
    config = load_config(example)
    assert config.store == example.with_name("gateway.sqlite") and example.stat().st_mode & 0o077 == 0
    assert config.chargers[0].password != config.chargers[1].password
    with pytest.raises(InputError, match="new file"):
        write_example(example)


def test_a_password_may_be_given_as_its_hash(example):
    password = load_config(example).chargers[0].password
    hashed = f"sha256:{hashlib.sha256(password.encode()).hexdigest()}"
    example.write_text(example.read_text().replace(password, hashed))
    charger = load_config(example).chargers[0]
    assert charger.has_password(password.encode()) and not charger.has_password(hashed.encode())


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("limit_kw", "limit_kW", "Did you mean limit_kw"),
        ('id = "right"', 'id = "left"', "'left' is listed twice"),
        ('name = "garage"', 'name = "yard"', "not among the sites"),
        ('password = "', 'password = "short" # ', "password is set, but it should have 16 to 40 characters"),
        ("0x00", "0x", "40 hex digits"),
        ("Europe/Oslo", "Oslo", "IANA time zone"),
        ("07:00:00", "7.5", "departure is 7.5, but it should be a time of day"),
        ("energy_kwh = 12", "stay_hours = 3", "not both"),
        ("format_version = 1", "format_version = 2", "configuration has format_version 2"),
    ],
)
def test_a_wrong_configuration_is_explained(example, old, new, words):
    example.write_text(example.read_text().replace(old, new))
    with pytest.raises(InputError, match=words):
        load_config(example)


def test_a_new_tag_needs_no_restart_and_a_broken_file_changes_none(example, garage, monkeypatch, caplog):
    gateway, text = garage().gateway, example.read_text()
    monkeypatch.setattr(tag_file, "_LOOK_SECONDS", 0.01)
    monkeypatch.setattr(tag_file, "_SETTLE_SECONDS", 0)
    monkeypatch.setattr(tag_file, "log", logging.getLogger(__name__))

    async def edit_until(new_text, condition):
        while not condition():
            example.write_text(new_text)
            await asyncio.sleep(0.05)

    async def edit():
        running = asyncio.create_task(gateway.run(600, example))
        await edit_until(text.replace("04A2B3C4D5E680", "new"), lambda: "NEW" in gateway.shared.tags)
        await edit_until("[[tags", lambda: "not valid TOML" in caplog.text)
        running.cancel()

    asyncio.run(asyncio.wait_for(edit(), 60))
    assert list(gateway.shared.tags) == ["NEW"]


def test_a_half_saved_file_drops_no_tag_until_it_has_rested(example, monkeypatch):
    config, text, seen = load_config(example), example.read_text(), []
    monkeypatch.setattr(tag_file, "_LOOK_SECONDS", 0.01)

    async def save(settle_seconds, saved):
        monkeypatch.setattr(tag_file, "_SETTLE_SECONDS", settle_seconds)
        changes = tag_file.follow_tags(example, config)
        asyncio.get_running_loop().call_later(0.001, example.write_text, saved)
        seen.append([tag.id for tag in await anext(changes)])

    asyncio.run(save(600, text.replace("04A2B3C4D5E680", "new")))
    asyncio.run(save(0.1, text.partition("[[tags]]")[0]))
    assert seen == [["04A2B3C4D5E680", "new"], []]


@pytest.mark.parametrize("written", ["7", '"7"', '"07:00"'])
def test_a_bare_departure_is_an_hour(example, written):
    example.write_text(example.read_text().replace("07:00:00", written))
    assert load_config(example).tags[0].departure == dt.time(7)


def test_a_store_is_private_and_an_older_one_becomes_so(tmp_path):
    for _ in range(2):
        with closing(store := Store(path := tmp_path / "store.sqlite", "fleet 1")):
            store.site_number("garage")
            assert [file.stat().st_mode & 0o777 for file in tmp_path.iterdir()] == [0o600] * 3
        path.chmod(0o644)


def test_a_store_serves_one_fleet_and_refuses_a_later_format_or_another_file(tmp_path, example):
    Store(path := tmp_path / "store.sqlite", "fleet 1").close()
    with pytest.raises(InputError, match="belongs to fleet 1"):
        Store(path, "fleet 2")
    with closing(sqlite3.connect(path)) as sql, sql:
        sql.execute("UPDATE meta SET value = 3 WHERE key = 'format_version'")
    with pytest.raises(InputError, match="later plugbid"):
        Store(path, "fleet 1")
    with pytest.raises(InputError, match="cannot be used as a gateway's store"):
        Store(example, "fleet 1")


def test_the_tariff_has_a_scenarios_keys_and_reaches_the_peak_and_the_dispatcher(example):
    (prices := example.with_name("prices.csv")).write_text(
        "time,price (EUR/kWh)\n2025-01-01 00:00,1\n2025-01-01 01:00,1"
    )
    (scenario := example.with_name("scenario.toml")).write_text("[market]\nvat = 0.1\n")
    text = example.read_text().replace("limit_kw = 15", "peak_price = 8\nlimit_kw = 15")
    example.write_text(text)
    assert PriceSource.of(SpotOptions(prices=prices, scenario=scenario), load_config(example)).tariff.vat == 0.1

    example.write_text(text + "[market]\nvat = 0.25\n")
    config = load_config(example)
    source = PriceSource.of(SpotOptions(prices=prices), config)
    assert (config.wired()[0][1].peak.price, source.tariff.vat, source.timezone) == (10**7, 0.25, "Europe/Oslo")
    with pytest.raises(InputError, match="differ in vat"):
        PriceSource.of(SpotOptions(prices=prices, scenario=scenario), config)
