"""The public surface of every release may only grow. A backtest's columns and keys are held where it is resumed."""

import json
from functools import cache

import pytest

from tests.release1 import support as release1
from tests.release1 import surface
from tests.release1.support import command, get
from tests.release2 import support as release2

RELEASES = {"release1": release1, "release2": release2}
PLANS = {"release1": surface.PLANS, "release2": release2.PLANS}

EACH_RELEASE = pytest.mark.parametrize("release", RELEASES)
EACH_MARKET = pytest.mark.parametrize(("release", "market"), [(name, each) for name in PLANS for each in PLANS[name]])


def lost(release, part, now):
    return list(surface.losses(json.loads((RELEASES[release].HERE / "surface.json").read_text())[part], now))


@pytest.fixture(scope="module")
def replayed(tmp_path_factory):
    """Gives the folder of a new replay of a market."""

    @cache
    def replay(market):
        command("replay", market, *release2.REPLAYS[market], "--out", out := tmp_path_factory.mktemp(market))
        return out

    return replay


@EACH_RELEASE
def test_commands_keep_their_arguments_and_flags(release):
    assert lost(release, "commands", surface.commands()) == []


@EACH_RELEASE
def test_the_python_api_keeps_its_names_and_signatures(release):
    assert lost(release, "python", surface.python_api()) == []


@EACH_RELEASE
def test_the_explorer_and_the_bid_api_keep_their_routes(release, garage):
    assert lost(release, "routes", surface.routes(get(f"{garage.explorer}/openapi.json").json())) == []


def test_the_gateway_keeps_its_routes_and_the_keys_of_its_file(garage):
    """It refuses a key that it does not know, and has started on a file with all of them."""
    assert lost("release2", "gateway routes", surface.routes(get(f"{garage.gateway}/openapi.json").json())) == []
    assert lost("release2", "gateway.toml", surface.keys_of(garage.chain.folder / "gateway.toml")) == []


@pytest.mark.slow
@EACH_MARKET
def test_the_example_still_plans_and_a_plan_keeps_its_flags_keys_and_columns(release, market, tmp_path):
    examples = RELEASES[release].unpack("examples", tmp_path)
    assert lost(release, f"plan {market}", surface.planning(market, examples, PLANS[release])) == []


@pytest.mark.slow
@EACH_MARKET
def test_a_replay_keeps_its_keys_and_columns(release, market, replayed):
    assert lost(release, f"replay {market}", surface.files(replayed(market))) == []


@pytest.mark.parametrize(
    ("now", "count"),
    [
        ({"--a": {"required": True, "kind": "int"}, "columns": ["x"]}, 0),
        ({"--a": {"required": False, "kind": "int"}, "--b": {"required": False}, "columns": ["w", "x"]}, 0),
        ({"columns": ["x"]}, 1),
        ({"--a": {"required": True, "kind": "str"}, "columns": ["x"]}, 1),
        ({"--a": {"required": True, "kind": "int"}, "--b": {"required": True}, "columns": ["x"]}, 1),
        ({"--a": {"required": True, "kind": "int"}, "columns": ["w"]}, 1),
    ],
)
def test_only_growth_counts_as_no_loss(now, count):
    recorded = {"--a": {"required": True, "kind": "int"}, "columns": ["x"]}
    assert len(list(surface.losses(recorded, now))) == count
