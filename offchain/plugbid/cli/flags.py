"""The flags that several commands share."""

import functools
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer

from plugbid.inputs.hints import parse_columns
from plugbid.options import Options

MarketName = Annotated[str, typer.Argument(metavar="MARKET", help="day-ahead, vpp or community.", show_default=False)]
Out = Annotated[Path, typer.Option(metavar="DIR", help="The folder for the results.")]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace the results of an earlier run in --out.")]
Rpc = Annotated[str, typer.Option(metavar="URL", envvar="PLUGBID_RPC", help="The node, such as http://127.0.0.1:8545.")]
Deployments = Annotated[
    Path, typer.Option(metavar="DIR", envvar="PLUGBID_DEPLOYMENTS", help="The folder of deployment records.")
]
DEPLOYMENTS = Path("deployments")

_FLAGS: list[tuple[str, Any, str, str]] = [
    ("date", str, "YYYY-MM-DD", "The day. Of a file of sessions, those that arrive on it."),
    ("timezone", str, "ZONE", "Such as Europe/Oslo. By default the files' own, or UTC."),
    ("seed", int, "N", "For synthetic data and searches."),
    ("prices", Path, "FILE", "Wholesale prices; for a community, export prices."),
    ("meters", Path, "FILE", "Readings to settle on. By default the plan is taken as metered."),
    ("solver", str, "NAME", "day-ahead: exact or pso-ga. community: fast or pairwise."),
    ("time_limit", float, "SECONDS", "day-ahead, community: stop with the best plan so far."),
    ("sessions", Path, "FILE", "day-ahead: charging sessions to take as bids."),
    ("fold", bool, "--fold", "day-ahead: lay all sessions on one day by clock time."),
    ("vehicles", int, "N", "day-ahead: the size of the paper's fleet."),
    ("base_load", Path, "FILE", "day-ahead: the grid's load without the fleet."),
    ("grid", Path, "FILE", "day-ahead: generating units in the PGLib-UC format."),
    ("cost_factor", float, "X", "day-ahead: multiplies the cost of supply."),
    ("fallback", str, "NAME", "day-ahead: disordered or orderly, what gains are measured against."),
    ("users", int, "N", "vpp, community: the size of the paper's case."),
    ("renewables", Path, "FILE", "vpp: solar and wind output."),
    ("procurement", str, "NAME", "vpp: mpc or gradient."),
    ("look_ahead", int, "SLOTS", "vpp: how many prices the plant sees ahead."),
    ("export_price", float, "X", "community: what the grid pays per kWh."),
    ("guarantee", bool, "--guarantee/--no-guarantee", "community: whether no member may pay more than alone."),
    ("all_scenarios", bool, "--all-scenarios", "community: plan the paper's six scenarios."),
    ("column", list[str], "FIELD=HEADER", "Which column of a file holds a field. Repeatable."),
    ("date_format", str, "FORMAT", "dmy, mdy or a pattern such as %d/%m/%Y %H:%M."),
    ("unit", list[str], "[FIELD=]UNIT", "For a column that states none, such as EUR/MWh. Repeatable."),
    ("node", str, "NAME", "The price node or zone, where a file has several."),
]


def takes_options(*, without: tuple[str, ...] = ()) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """Give a command the scenario argument and the markets' flags, gathered into its parameter `options`."""
    scenario = typer.Argument(metavar="[SCENARIO.toml]", help="By default the paper's case.", show_default=False)
    shared = [_parameter("scenario", Path, scenario)]
    for name, kind, form, text in _FLAGS:
        if name not in without:
            flag, metavar = (form, None) if kind is bool else (f"--{name.replace('_', '-')}", form)
            shared.append(_parameter(name, kind, typer.Option(flag, metavar=metavar, help=text, show_default=False)))

    def decorate(command: Callable[..., None]) -> Callable[..., None]:
        own = [
            each.replace(kind=each.KEYWORD_ONLY)
            for each in inspect.signature(command).parameters.values()
            if each.name != "options"
        ]

        @functools.wraps(command)
        def gathering(**given: Any) -> None:
            flags = {each.name: given.pop(each.name) for each in shared}
            flags["columns"] = parse_columns(flags.pop("column") or ())
            flags["unit"] = ",".join(flags["unit"] or ()) or None
            command(**given, options=Options.of(**flags))

        gathering.__signature__ = inspect.Signature(own + shared)  # type: ignore[attr-defined]
        gathering.__annotations__ = {each.name: each.annotation for each in own + shared}
        return gathering

    return decorate


def _parameter(name: str, kind: Any, declaration: Any) -> inspect.Parameter:
    annotation = Annotated[kind | None, declaration]
    return inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation)
