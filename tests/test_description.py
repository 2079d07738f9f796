import subprocess
import sys
from dataclasses import fields

import pytest

from plugbid import api
from plugbid.description import Inspection, Market, Operation, Planning
from plugbid.errors import InputError
from plugbid.markets import MARKETS
from plugbid.options import spelling
from tests.conftest import ROOT


@pytest.mark.slow
def test_mypy_refuses_a_description_that_lacks_any_member(tmp_path):
    kinds = (Market, Planning, Operation, Inspection)
    calls = "".join(f"{kind.__name__}()\n" for kind in kinds)
    imports = ", ".join(kind.__name__ for kind in kinds)
    (tmp_path / "gaps.py").write_text(f"from plugbid.description import {imports}\n{calls}")
    command = [sys.executable, "-m", "mypy", "offchain/plugbid", tmp_path / "gaps.py"]
    said = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=False).stdout
    for kind in kinds:
        for member in fields(kind):
            assert f'Missing named argument "{member.name}" for "{kind.__name__}"' in said


def loaded_by(code):
    listing = subprocess.check_output([sys.executable, "-c", f"{code}\nimport sys; print(*sys.modules)"], text=True)
    return set(listing.split())


def test_the_command_line_is_built_without_the_solvers_and_planning_without_a_chain():
    assert not loaded_by("import plugbid.cli.main") & {"numpy", "pydantic", "web3"}
    planning = loaded_by("from plugbid.markets import MARKETS\nfor each in MARKETS.values(): each.planning()")
    assert "numpy" in planning
    assert not planning & {"web3", "eth_account", "plugbid.chain"}


@pytest.mark.parametrize("market", MARKETS)
def test_a_flag_of_another_market_is_refused_by_name(market):
    foreign = {name for other in MARKETS.values() for name in other.options.names()}
    for name in foreign - set(MARKETS[market].options.names()):
        with pytest.raises(InputError, match=f"The {market} market takes no {spelling(name)}"):
            api.plan(market, **{name: 1})
    with pytest.raises(InputError, match="Did you mean timezone"):
        api.plan(market, time_zone="UTC")


def test_a_replay_refuses_a_flag_that_only_a_plan_takes(tmp_path):
    with pytest.raises(InputError, match="takes no --all-scenarios"):
        api.replay("community", all_scenarios=True, out=tmp_path)


def test_the_plant_is_planned_without_scipys_slow_import_of_its_optimisers():
    assert "scipy.optimize" not in loaded_by("from plugbid import api; api.plan('vpp', users=5)")
