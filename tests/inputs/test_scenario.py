from pathlib import Path

import pytest
from pydantic import Field

from plugbid.errors import InputError
from plugbid.inputs.scenario import Scenario, Section, load_scenario


class Terms(Section):
    agent_fee: float = Field(0.05, ge=0)
    tables: tuple[Path, ...] = ()


class Case(Scenario):
    members: Path | None = None
    terms: Terms = Terms()


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_paths_are_relative_to_the_scenario_in_any_encoding(write, tmp_path, encoding):
    case = load_scenario(write('members = "café.csv"\r', "[terms]", 'tables = ["a.csv"]', encoding=encoding), Case)
    assert (case.members, case.terms.tables) == (tmp_path / "café.csv", (tmp_path / "a.csv",))


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        (("[terms]", "agent_fees = 1"), r"row 2: The key terms\.agent_fees is not known\.\nDid you mean agent_fee\?"),
        (("[term]",), r"Did you mean terms\?"),
        (("agent_fee = 1",), r"belongs under \[terms\]"),
        (("[terms]", 'member = "a"'), "members, which belongs at the top"),
        (("zzz = 1",), "The keys here are format_version, members, terms"),
        (("[terms]", "agent_fee = -1"), r"row 2: terms\.agent_fee is -1, but it should be greater than or equal to 0"),
        (("[terms]", "agent_fee = nan"), "finite"),
        (("[terms]", "agent_fee = 0,5"), "not valid TOML.*line 2"),
        (("format_version = 2", "new_key = 1"), "Upgrade plugbid"),
        ((), "empty"),
    ],
)
def test_a_fault_in_a_scenario_is_named_with_its_remedy(write, lines, message):
    with pytest.raises(InputError, match=message):
        load_scenario(write(*lines, name="scenario.toml"), Case)
