"""What `plugbid run` says before it starts anything."""

import pytest

from plugbid.service import supervisor
from plugbid.service.config import load_either
from plugbid.service.state import State
from tests.service.running import adapt_example
from tests.stand_in import StandIn


@pytest.fixture
def file(cli, tmp_path, monkeypatch):
    monkeypatch.delenv("PLUGBID_RPC", raising=False)
    cli("run", file := tmp_path / "garage.toml", "--example")
    with StandIn((404, "")) as stand_in:
        adapt_example(file, stand_in.url)
        yield file


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ('password = "', 'password = "short" # ', "service.password is set, but"),
        ('currency = "NOK"', "", "currency is missing"),
        ('"NO1"', '"NO9"', "does not know the area"),
        ("vat = 0.25", "vat = 25", "such as 0.25"),
        ("vat = 0.25", 'prices = "prices.csv"', "and not both"),
        ('state = "state"', 'store = "x.sqlite"', "leave out the key `store`"),
        ('state = "state"', 'state = "garage.toml"', "Not a directory"),
        ("[service]", f'[service]\ntoken = "0x{"a" * 40}"', "give --rpc"),
        ('\nhost = "127.0.0.1"', '\nhost = "192.0.2.1"', "another `host`"),
    ],
)
def test_a_wrong_file_is_explained(cli, file, old, new, words):
    file.write_text(file.read_text().replace(old, new, 1))
    assert words in cli("run", file, expect=2).stderr


def test_a_first_step_that_is_missing_is_named(cli, file):
    assert "add --example" in cli("run", "other.toml", expect=2).stderr
    assert "Start it with `plugbid run`" in cli("statements", file, "--month", "2025-01", "--out", "x", expect=2).stderr


def test_other_commands_take_the_file_for_its_gateway(cli, file):
    cli("gateway", other := file.with_name("gateway.toml"), "--example")
    assert load_either(file).store == file.parent / "state" / "gateway.sqlite"
    assert load_either(other).store == file.with_name("gateway.sqlite")


def test_a_folder_serves_one_process_one_chain_and_one_seed(cli, file):
    state = State(file.with_name("state"))
    with state.claimed():
        assert "Another `plugbid run`" in cli("run", file, expect=2).stderr
    with (other := State(file.with_name("other"))).claimed():
        assert other.key("meter").address != state.key("meter").address != state.key("operator").address
    state.deployments.mkdir()
    assert "on another chain" in cli("run", file, expect=2).stderr
    state.chain.mkdir()
    state.seed_file.unlink()
    assert "Restore it from a backup" in cli("run", file, expect=2).stderr and not state.seed_file.exists()
    assert "not a whole backup" in cli("run", file, "--restore", file, expect=2).stderr


def test_another_chain_is_deployed_on_once_with_keys_of_the_garages_own(file, chain):
    config, found = load_either(file), []
    with (state := State(config.state)).claimed():
        for _ in range(2):
            with supervisor._chain(config, state, chain.node.url) as (_, live, _):
                found.append(live.deployment)
    assert found[0] == found[1] and found[0].parties.meter == state.key("meter").address and not state.chain.exists()
