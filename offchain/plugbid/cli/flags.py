"""The flags that several commands share."""

import datetime as dt
import functools
import inspect
from collections import defaultdict
from collections.abc import Callable, Collection, Mapping
from copy import copy
from pathlib import Path
from typing import Annotated, Any

import typer
from typer.core import TyperCommand

from plugbid.inputs.hints import parse_columns
from plugbid.inputs.settings import parse_settings
from plugbid.markets import MARKETS, market_named, options_for
from plugbid.options import Audience, Declared, Files, Options, spelling

MARKET_NAMES = f"One of {', '.join(MARKETS)}."
MarketName = Annotated[str, typer.Argument(metavar="MARKET", help=MARKET_NAMES, show_default=False)]
Out = Annotated[Path, typer.Option(metavar="DIR", help="The folder for the results.")]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace the results of an earlier run in --out.")]
Tables = Annotated[str, typer.Option(metavar="FORMAT", help="The format of the tables in --out: csv or parquet.")]
Rpc = Annotated[str, typer.Option(metavar="URL", envvar="PLUGBID_RPC", help="The node's JSON-RPC address.")]
Deployments = Annotated[
    Path,
    typer.Option(metavar="DIR", envvar="PLUGBID_DEPLOYMENTS", help="The folder of deployment records, or one record."),
]
DEPLOYMENTS = Path("deployments")

_FILES, _PATHS = "plugbid.files", (Path, Files)
SET = typer.Option("--set", metavar="KEY=VALUE", help="Override a scenario's key, as in market.fee=0.2. Repeatable.")
COLUMN = typer.Option(
    "--column",
    metavar="FIELD=HEADER",
    help="Which column holds a field, by header or number: energy=Total, arrival=Day+Hour or time=#1. Repeatable.",
)
UNIT = typer.Option(
    "--unit",
    metavar="[FIELD=]UNIT",
    help="The unit of a column that states none, such as EUR/MWh. With a field, it also overrides the header, as in "
    "energy=Wh,duration=min. Repeatable.",
)
_GATHERED = {"set": SET, "column": COLUMN, "unit": UNIT}
"""Repeatable flags, whose values are gathered into one option each."""


class Command(TyperCommand):
    """Keeps every value of a flag that names a file, where the last would otherwise win in silence."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        files = {name for market in MARKETS.values() for name, kind, _ in market.options.declared() if kind in _PATHS}
        repeating = copy(self)
        repeating.params = [copy(each) for each in self.params]
        for each in repeating.params:
            each.multiple |= each.name in files and each.param_type_name == "option"
        given = repeating.make_parser(ctx).parse_args(list(args))[0]
        ctx.meta[_FILES] = {name: values for name, values in given.items() if name in files}
        return super().parse_args(ctx, args)


def common_flag(name: str) -> Any:
    """A flag of `Options`, for a command that takes no scenario."""
    flag = next(each.flag for each in Options.declared() if each.name == name)
    return typer.Option(spelling(name), metavar=flag.form, help=flag.help)


def takes_options(
    *audiences: Audience, without: Collection[str] = ()
) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """Give a command the scenario argument and the markets' flags, gathered into its parameter `options`.

    The command has a parameter `market`. It gets the flags that are for everyone, and those of `audiences`.
    """
    scenario = typer.Argument(
        metavar="[SCENARIO.toml]",
        help="A scenario. By default the paper's case, or for spot a synthetic garage.",
        show_default=False,
    )
    shared = [_parameter("scenario", Path, scenario)]
    for name, by_market in _declarations(("everyone", *audiences)).items():
        if name not in without:
            shared.append(_market_flag(by_market))
    shared += [_parameter(name, list[str], declaration) for name, declaration in _GATHERED.items()]

    def decorate(command: Callable[..., None]) -> Callable[..., None]:
        own = [
            each.replace(kind=each.KEYWORD_ONLY)
            for each in inspect.signature(command).parameters.values()
            if each.name != "options"
        ]

        @functools.wraps(command)
        def gathering(context: typer.Context, **given: Any) -> None:
            files = _repeated_files(given["market"], context.meta.get(_FILES, {}))
            flags = {each.name: files.get(each.name, given.pop(each.name)) for each in shared}
            flags["columns"] = parse_columns(flags.pop("column") or ())
            flags["set"] = parse_settings(flags["set"] or ())
            flags["unit"] = ",".join(flags["unit"] or ()) or None
            command(**given, options=options_for(given["market"], flags))

        parameters = [
            inspect.Parameter("context", inspect.Parameter.KEYWORD_ONLY, annotation=typer.Context),
            *own,
            *shared,
        ]
        gathering.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        gathering.__annotations__ = {each.name: each.annotation for each in parameters}
        return gathering

    return decorate


def _repeated_files(market: str, given: Mapping[str, list[str]]) -> dict[str, list[str]]:
    """The flags that take several files in this market. Of any other the last value counts, and that is said."""
    several = {name for name, kind, _ in market_named(market).options.declared() if kind is Files}
    for name, values in given.items():
        if name not in several and len(values) > 1:
            typer.echo(f"Warning: {spelling(name)} takes one file, so only the last is read.", err=True)
    return {name: values for name, values in given.items() if name in several}


def _declarations(audiences: Collection[Audience]) -> dict[str, dict[str, Declared]]:
    """By option, how each market that has it declares it."""
    found: dict[str, dict[str, Declared]] = defaultdict(dict)
    for market in MARKETS.values():
        for option in market.options.declared():
            if option.flag.audience in audiences:
                found[option.name][market.name] = option
    return found


def _market_flag(by_market: Mapping[str, Declared]) -> inspect.Parameter:
    """One flag for all markets that have it. Its help says what it means in each."""
    name, kind, flag = next(iter(by_market.values()))
    meanings = defaultdict(list)
    for market, option in by_market.items():
        meanings[option.flag.help].append(market)
    by_meaning = " ".join(f"{', '.join(markets)}: {meaning}" for meaning, markets in meanings.items())
    text = flag.help if name in Options.names() else by_meaning
    spelt, metavar = (flag.form, None) if kind is bool else (spelling(name), flag.form)
    typed = {dt.date: str, Files: Path}.get(kind, kind)  # for `Options.of` to check
    text += " Repeatable, or a folder or pattern." if kind is Files else ""
    return _parameter(name, typed, typer.Option(spelt, metavar=metavar, help=text, show_default=False))


def _parameter(name: str, kind: Any, declaration: Any) -> inspect.Parameter:
    annotation = Annotated[kind | None, declaration]
    return inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation)
