"""docs/reference/keys.md, from the pydantic models of the files that users write.

A key's meaning is the docstring under it. If that ends in "Default: ...", those words stand for the model's default.
A class's docstring introduces its table. Docstrings are read from the source, so that plugbid starts no slower.
"""

import ast
import datetime as dt
import inspect
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path
from typing import Any, Literal, get_args, get_origin

from pydantic.fields import FieldInfo

from plugbid.community.scenario.keys import CommunityScenario
from plugbid.dayahead.scenario.keys import DayAheadScenario
from plugbid.gateway.config import Config
from plugbid.inputs.exports.entries import Export
from plugbid.inputs.scenario import Scenario, Section
from plugbid.reports.words import joined
from plugbid.service.config import RunConfig
from plugbid.sites.keys import SiteKeys
from plugbid.sites.tariff import TariffKeys
from plugbid.spot.scenario.keys import SpotScenario
from plugbid.vpp.scenario.keys import VppScenario
from scripts.reference.markdown import described, document, link, number, paragraph, table

_OPENING = """This page lists every key of the TOML files that you write: a market's scenario, the configuration of a
gateway or a garage, and an export entry. `plugbid example MARKET DIR` writes a scenario to start from."""
_RULES = """Prices are per kWh, a share is from 0 to 1, and other units are in a key's name. A path is relative to the
file that holds it. A key for "files" takes a file, a folder, a pattern or a list of those. An unknown key is refused.
A [flag](commands.md#market-flags) overrides the key of the same name, and `--set` overrides any key of a scenario."""

PARTS: dict[type[Section], tuple[str, str, str]] = {
    Scenario: ("Every scenario", "", ""),
    DayAheadScenario: (
        "Day-ahead",
        "",
        """The defaults are the paper's case. Some depend on [the supply](../research/day-ahead.md#supply), and others
        change [at wholesale prices](../research/day-ahead.md#at-wholesale-prices).""",
    ),
    VppScenario: ("Virtual power plant", "", "[The market's page](../research/vpp.md) gives the tables' columns."),
    CommunityScenario: ("Community", "", "[The market's page](../research/community.md) gives the tables' columns."),
    SpotScenario: ("Spot", "", "[The market's page](../operators/spot.md) explains how a plan is made."),
    SiteKeys: (
        "Sites",
        "",
        """These describe [a site](../operators/sites.md). They go under a spot scenario's `[sites]`, in the columns of
        a table of sites, or under the `[[sites]]` of a gateway or garage.""",
    ),
    TariffKeys: (
        "Tariff",
        "market",
        """These turn a spot price into [what a site pays](../operators/sites.md). They go under `[market]` in a spot
        scenario, a gateway's file or a garage's. Give all prices without VAT.""",
    ),
    Config: ("Gateway", "", "This is the file of [`plugbid gateway`](../operators/gateway.md)."),
    RunConfig: (
        "Garage",
        "",
        f"""This is the file of [`plugbid run`](../operators/garage.md). It takes all keys under {link("Gateway")}
        except `store`, and needs no `[[chargers]]`. It adds these.""",
    ),
    Export: (
        "Export entries",
        "export",
        """Each `[[export]]` in the file of `--export-entry` says how to read [an export of your own](files.md).
        Headers and cells are patterns, which ignore case and spacing. `*` matches anything, `|` separates alternatives,
        `#3` is the third column, and `Date+Time` joins columns.""",
    ),
}
"""For each part of the page: its heading, the TOML table that holds its keys, and its introduction."""


def page() -> str:
    blocks = ["# Keys", paragraph(_OPENING), paragraph(_RULES)]
    shown = set(PARTS)
    for model, (heading, path, introduction) in PARTS.items():
        blocks += [f"## {heading}", paragraph(introduction), *_tables(model, path, shown)]
    return document("the docstrings of the keys", blocks)


def _tables(model: type[Section], path: str, shown: set[type[Section]]) -> Iterator[str]:
    """The keys that a model adds to those it inherits, and then each table within it that is not yet `shown`."""
    docstrings = own_keys(model)
    inner = {key: found for key in docstrings if (found := table_in(model.model_fields[key]))}
    rows = [_row(model, key, text) for key, text in docstrings.items() if key not in inner]
    yield table(("Key", "Default", "Meaning"), rows)
    for key, section in inner.items():
        name = f"{path}.{key}".lstrip(".")
        is_list = get_origin(model.model_fields[key].annotation) in (list, tuple)
        title = f"**`[[{name}]]`**" if is_list else f"**`[{name}]`**"
        if section in PARTS:
            yield paragraph(title, docstrings[key] or "", f"This table takes the keys under {link(PARTS[section][0])}.")
        elif section not in shown:
            shown.add(section)
            bases = [
                f"This table also takes the keys under {link(PARTS[each][0])}."
                for each in section.__bases__
                if each in PARTS
            ]
            yield paragraph(title, section.__doc__ or "", *bases)
            yield from _tables(section, name, shown)


def own_keys(model: type[Section]) -> dict[str, str | None]:
    """The docstring of each key that the class itself declares."""
    (definition,) = ast.parse(inspect.getsource(model)).body
    assert isinstance(definition, ast.ClassDef)
    keys: dict[str, str | None] = {}
    for statement, following in pairwise([*definition.body, None]):
        match statement, following:
            case ast.AnnAssign(target=ast.Name(key)), ast.Expr(ast.Constant(str(text))):
                keys[key] = text
            case ast.AnnAssign(target=ast.Name(key)), _:
                keys[key] = None
    return keys


def names(model: type[Section]) -> Iterator[str]:
    """Every key that holds a value, in the model or in a table within it."""
    for key, field in model.model_fields.items():
        yield from names(inner) if (inner := table_in(field)) else [key]


def table_in(field: FieldInfo) -> type[Section] | None:
    """The model of a key that holds a table, or a list of them."""
    kinds = (each for each in _within(field.annotation) if isinstance(each, type) and not get_origin(each))
    return next((each for each in kinds if issubclass(each, Section)), None)


def _row(model: type[Section], key: str, docstring: str | None) -> tuple[str, str, str]:
    field = model.model_fields[key]
    meaning, _, default = described(docstring, f"{model.__name__}.{key}").partition(" Default: ")
    choices = [
        f"`{value}`" for each in _within(field.annotation) if get_origin(each) is Literal for value in get_args(each)
    ]
    if not all(choice in meaning for choice in choices):
        meaning += f" It is {joined(choices, 'or')}."
    elif bounds := _bounds(field):
        meaning += "" if key.endswith(("port", "version")) else f" From {bounds}."
    return (
        f"`{key}`",
        default.removesuffix(".") or ("required" if field.is_required() else _shown(field.default)),
        meaning,
    )


def _bounds(field: FieldInfo) -> str | None:
    """Those of a whole number. The bounds of other numbers only keep out nonsense, and an error names them."""
    kinds = list(_within(field.annotation))
    rules = [rule for each in (field, *kinds) if isinstance(each, FieldInfo) for rule in each.metadata]
    ends = {end: getattr(rule, end) for rule in rules for end in ("ge", "le") if hasattr(rule, end)}
    return f"{number(ends['ge'])} to {number(ends['le'])}" if int in kinds and len(ends) == 2 else None


def _within(annotation: Any) -> Iterator[Any]:
    yield annotation
    for each in get_args(annotation):
        yield from _within(each)


def _shown(default: Any) -> str:
    match default:
        case bool():
            return f"`{str(default).lower()}`"
        case int() | float():
            return number(default)
        case dt.time():
            return f"{default:%H:%M}"
        case dt.date():
            return default.isoformat()
        case tuple():
            return f"[{', '.join(map(_shown, default))}]"
        case str() | Path() if default:
            return f"`{default}`"
    return ""
