"""docs/reference/commands.md, from the Typer app.

Each flag is explained once: as its key, in a group at the end of the page, or else under the first command that has it.
"""

import re
from collections import defaultdict
from collections.abc import Container, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import typer

from plugbid.cli.main import app
from plugbid.inputs.scenario import Section
from plugbid.markets import MARKETS
from plugbid.options import Files, Options, spelling
from plugbid.reports.words import joined
from scripts.reference import keys
from scripts.reference.markdown import anchor, described, document, link, number, paragraph, table

_OPENING = f"""This page lists every command with its arguments and flags, as `plugbid COMMAND --help` does.
`plugbid --version` shows the version. `MARKET` is {joined([f"`{name}`" for name in MARKETS], "or")}, and
where it may be left out, the first of these. Flags that many commands share are at the end:
the {link("market flags")}, the {link("file flags")} and the {link("chain flags")}."""

_MARKET_FLAGS = """A flag for files of prices or load may be repeated, or name a folder or a pattern. The first table
is for every market."""
_FILE_FLAGS = """These say how to read [your files](files.md). A run applies each only to the files that it fits. In
`inspect`, one that does not fit is an error."""
_CHAIN_FLAGS = "These say which chain to use, and who signs."

_FOR_FILES = ("timezone", "column", "unit", "date_format", "node", "records", "export_entry", "encoding")
_FOR_CHAINS = ("rpc", "deployments", "keystore", "name", "confirmations", "max_fee")
_FOR_EVERY_MARKET = ("scenario", "set", *(each.name for each in Options.declared() if each.name not in _FOR_FILES))
_WIDEST_RANGE = 1000
"""A wider range of values only keeps out nonsense, and is not shown."""


class Row(NamedTuple):
    """An argument or a flag. Two commands share one if its whole row is the same."""

    name: str
    form: str
    """The name, with what stands for its value."""
    meaning: str


def page() -> str:
    commands = dict(_commands("plugbid", typer.main.get_command(app)))
    rows = {name: _rows(name, command) for name, command in commands.items()}
    plan, on_chain = rows["plugbid plan"], rows["plugbid bid"] | rows["plugbid worker"]
    of_markets = {*_FOR_EVERY_MARKET, *(each.name for market in MARKETS.values() for each in market.options.declared())}
    groups = {
        "market flags": [row for name, row in plan.items() if name in of_markets and name not in _FOR_FILES],
        "file flags": [plan[name] for name in _FOR_FILES],
        "chain flags": [on_chain[name] for name in _FOR_CHAINS],
    }
    homes = {row: group for group, members in groups.items() for row in members}

    blocks = ["# Commands", paragraph(_OPENING)]
    for name, command in commands.items():
        shared = defaultdict(list)
        for row in rows[name].values():
            if row.name != "MARKET":  # the opening explains it
                shared[homes.setdefault(row, name)].append(row)
        own = shared.pop(name, [])
        blocks += [
            f"{'#' * len(name.split())} {name}",
            paragraph(_usage(name, command), _marked(described(command.help, name))),
            _table(own),
            _also(shared, groups, {row.name for row in rows[name].values()}),
        ]
    blocks += ["## Market flags", paragraph(_MARKET_FLAGS), _table([plan[name] for name in _FOR_EVERY_MARKET])]
    for name, market in MARKETS.items():
        blocks += _market_flags(name, market.options, market.planning().scenario)
    blocks += ["## File flags", paragraph(_FILE_FLAGS), _table(groups["file flags"])]
    blocks += ["## Chain flags", paragraph(_CHAIN_FLAGS), _table(groups["chain flags"])]
    return document("the commands' help", blocks)


def _commands(prefix: str, group: Any) -> Iterator[tuple[str, Any]]:
    for name, command in getattr(group, "commands", {}).items():
        yield f"{prefix} {name}", command
        yield from _commands(f"{prefix} {name}", command)


def _rows(name: str, command: Any) -> dict[str, Row]:
    shown = sorted((each for each in command.params if not each.hidden), key=_is_argument, reverse=True)
    return {each.name: _row(name, each) for each in shown}


def _row(command: str, parameter: Any) -> Row:
    name = re.sub(r"[][]", "", parameter.metavar) if _is_argument(parameter) else parameter.opts[0]
    sentences = [_marked(described(parameter.help, f"{name} of {command}"))]
    low, high = parameter.min, parameter.max
    if low is not None and high is not None and high <= _WIDEST_RANGE:
        sentences.append(f"From {number(low)} to {number(high)}.")
    elif low is not None and low > 1:
        sentences.append(f"At least {number(low)}.")
    defaults = [f"`{parameter.envvar}`"] if parameter.envvar else []
    if isinstance(default := parameter.default, str | Path):
        defaults.append(f"`{default.as_posix() if isinstance(default, Path) else default}`")
    elif default is not None and not isinstance(default, bool):
        defaults.append(number(default))
    if defaults:
        sentences.append(f"Default {', or else '.join(defaults)}.")
    return Row(name, name if _is_argument(parameter) else _form(parameter), " ".join(sentences))


def _market_flags(name: str, options: type[Options], scenario: type[Section]) -> list[str]:
    """A flag that has the name of a scenario's key is only listed, because the page of keys explains it."""
    rows, keyed = list(_market_rows(options)), {spelling(key) for key in keys.names(scenario)}
    listed = joined([f"`{row.form.split()[0]}`" for row in rows if row.name in keyed])
    where = anchor(keys.PARTS[scenario][0])
    return [
        paragraph(f"**For `{name}`,** these override [the keys](keys.md#{where}) of the same names: {listed}."),
        _table([row for row in rows if row.name not in keyed], "Other flag"),
    ]


def _market_rows(options: type[Options]) -> Iterator[Row]:
    """A market's own flags. `--help` joins what a flag means in each market, and here each stands alone."""
    for name, kind, flag in options.declared():
        if name not in Options.names():
            form = flag.form if kind is bool else f"{spelling(name)} {'FILES' if kind is Files else flag.form}"
            meaning = _marked(described(flag.help, spelling(name)))
            yield Row(spelling(name), form, meaning[0].upper() + meaning[1:])


def _usage(name: str, command: Any) -> str:
    """The command with its arguments and required flags, if it has any. What is optional is in brackets."""
    arguments = [
        each.metavar if each.required or "[" in each.metavar else f"[{each.metavar}]"
        for each in command.params
        if _is_argument(each)
    ]
    flags = [_form(each) for each in command.params if each.required and not _is_argument(each)]
    return f"`{' '.join([name, *arguments, *flags])}`:" if arguments or flags else ""


def _also(shared: Mapping[str, Sequence[Row]], groups: Mapping[str, Sequence[Row]], names: Container[str]) -> str:
    """A sentence that links to a command's flags that are explained elsewhere. `names` are all that it has."""
    single, whole, exceptions = [], [], []
    for home, taken in shared.items():
        lacking = [f"`{row.name}`" for row in groups.get(home, ()) if row.name not in names]
        if home in groups and len(taken) > 2 * len(lacking) + 1:
            whole.append(f"the {link(home)}")
            exceptions += lacking
        else:
            single += [link(home, f"`{row.name}`") for row in taken]
    but = f", but not {joined(exceptions, 'or')}" if exceptions else ""
    return paragraph(f"It also takes {joined([*single, *whole])}{but}.") if shared else ""


def _table(rows: Sequence[Row], header: str = "Flag") -> str:
    header = header if all(row.name.startswith("--") for row in rows) else "Argument"
    return table((header, "Meaning"), [(f"`{row.form}`", row.meaning) for row in rows])


def _is_argument(parameter: Any) -> bool:
    return bool(parameter.param_type_name == "argument")


def _form(option: Any) -> str:
    return " ".join(filter(None, ["/".join([*option.opts, *option.secondary_opts]), option.metavar]))


def _marked(text: str) -> str:
    """Plain help, with flags, variables, settings and tables' names set as code."""
    return re.sub(
        r"`.*?`|(--[a-z-]+|PLUGBID_\w+|[\w.]+=\S*\w|\[\[\w+\]\]|'\*')", lambda m: f"`{m[1]}`" if m[1] else m[0], text
    )
