"""`plugbid plan`, `replay`, `paper` and `example`."""

import atexit
import gc
import shlex
from pathlib import Path
from typing import Annotated

import typer

from plugbid.cli.flags import DEPLOYMENTS, SET, Deployments, MarketName, Out, Overwrite, Tables, takes_options
from plugbid.cli.status import shown_progress
from plugbid.inputs.settings import parse_settings
from plugbid.options import Options

_RUN, _PAPER = Path("run"), Path("paper")


@takes_options("parties", "plan")
def plan(
    market: MarketName, options: Options, out: Out = _RUN, overwrite: Overwrite = False, tables: Tables = "csv"
) -> None:
    """Solve a market day, without a chain."""
    from plugbid import api
    from plugbid.reports.terminal import show

    with shown_progress() as progress:
        outcome = api.plan_compactly(market, options, out, overwrite, tables, progress)
    show(outcome, out)
    atexit.register(gc.freeze)  # all is written, and Python's last search for garbage takes a third of a second


@takes_options("parties")
def replay(
    market: MarketName,
    options: Options,
    out: Out = _RUN,
    overwrite: Overwrite = False,
    tables: Tables = "csv",
    rpc: Annotated[
        str | None, typer.Option(metavar="URL", help="A development node. By default an embedded chain.")
    ] = None,
    deployments: Deployments = DEPLOYMENTS,
) -> None:
    """Bid, agree, meter and settle a market day on a chain."""
    from plugbid import api
    from plugbid.reports.terminal import show

    with shown_progress() as progress:
        outcome = api.replay(
            market,
            out=out,
            overwrite=overwrite,
            tables=tables,
            rpc=rpc,
            deployments=deployments,
            progress=progress,
            **vars(options),
        )
    show(outcome, out)


def paper(
    name: Annotated[str, typer.Argument(metavar="PAPER", help="wang, chung or faia.", show_default=False)],
    out: Out = _PAPER,
    overwrite: Overwrite = False,
    settings: Annotated[list[str] | None, SET] = None,
) -> None:
    """Write a paper's result figures and tables from our model, beside the published values."""
    from plugbid.papers.run import reproduce
    from plugbid.reports.terminal import show

    with shown_progress() as progress:
        outcome = reproduce(name, parse_settings(settings or ()), out, overwrite, progress)
    show(outcome, out)


def example(
    market: MarketName, folder: Annotated[Path, typer.Argument(metavar="DIR", help="A new or empty folder.")]
) -> None:
    """Write an editable scenario and its tables."""
    from plugbid import api
    from plugbid.reports.terminal import command

    for path in api.example(market, folder):
        typer.echo(f"Wrote {path}")
    scenario = shlex.quote(str(folder / "scenario.toml"))
    typer.echo(f"\nRun it with: {command()} replay {market} {scenario} --out run")
