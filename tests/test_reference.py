"""The pages of commands and keys, which are generated from the code."""

import re

import pytest
import typer

from plugbid.cli.main import app
from plugbid.inputs.scenario import Section
from scripts.reference import commands, keys
from scripts.reference.markdown import Undescribed
from scripts.reference.pages import PAGES
from tests.conftest import ROOT


class Bare(Section):
    told: int = 0
    """It has a description."""
    untold: int = 0


@pytest.mark.parametrize("path", PAGES, ids=lambda path: path.name)
def test_a_page_is_what_the_code_gives(path):
    assert path.read_text(encoding="utf-8") == PAGES[path](), "Run `make reference`."


def test_a_key_without_a_description_is_refused(monkeypatch):
    monkeypatch.setitem(keys.PARTS, Bare, ("Bare", "", ""))
    with pytest.raises(Undescribed, match=r"Bare\.untold"):
        keys.page()


def test_a_flag_without_help_is_refused(monkeypatch):
    def bare(untold: int = 0):
        """It has a description."""

    monkeypatch.setattr(app, "registered_commands", list(app.registered_commands))
    app.command()(bare)
    with pytest.raises(Undescribed, match="--untold of plugbid bare"):
        commands.page()


def test_every_key_of_every_model_has_a_row():
    def below(model):
        return [found for each in model.__subclasses__() for found in (each, *below(each))]

    page = keys.page()
    for model in below(Section):
        if model.__module__.startswith("plugbid."):
            for key, docstring in keys.own_keys(model).items():
                if not keys.table_in(model.model_fields[key]):
                    start = " ".join(docstring.split()).partition(" Default: ")[0]
                    assert re.search(rf"^`{key}` \|.* {re.escape(start)}", page, re.M), f"{model.__name__}.{key}"


def test_every_flag_of_every_command_has_a_row_of_its_own_or_as_a_key():
    page = (ROOT / "docs/reference/commands.md").read_text(encoding="utf-8")
    as_keys = re.findall(r"`(--[a-z-]+)", "".join(re.findall(r"same\snames:(.*?)\n\n", page, re.S)))
    assert [flag for flag in as_keys if f"\n`{flag[2:].replace('-', '_')}` |" not in keys.page()] == []
    for name, command in typer.main.get_command(app).commands.items():
        assert f"\n## plugbid {name}\n" in page
        for each in command.params:
            if each.param_type_name == "option" and not each.hidden and each.opts[0] not in as_keys:
                assert re.search(rf"^`{each.opts[0]}[ /`]", page, re.M), f"{name} {each.opts[0]}"
