"""The `plugbid` command."""

import gc
import sys
from typing import Annotated

import typer

from plugbid.cli import (
    audit,
    backtest,
    dispatch,
    explore,
    flags,
    gateway,
    inspect,
    live,
    network,
    ocpp,
    participant,
    runs,
    service,
    statement,
    statements,
)
from plugbid.errors import PlugbidError

app = typer.Typer(
    help="Electricity markets for electric vehicles, planned in Python and settled by contracts.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for command in (
    runs.plan,
    runs.replay,
    runs.example,
    backtest.backtest,
    backtest.sweep,
    runs.paper,
    dispatch.dispatch,
    explore.explore,
    audit.audit,
    ocpp.ocpp,
    service.run,
    network.devnet,
    network.deploy,
    live.pilot,
    live.worker,
    live.serve,
    gateway.gateway,
    participant.bid,
    participant.cancel,
    participant.deposit,
    participant.withdraw,
    statement.statement,
    statements.statements,
):
    app.command(cls=flags.Command)(command)
app.add_typer(inspect.app, name="inspect")


def _show_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        typer.echo(f"plugbid {version('plugbid')}")
        raise typer.Exit


@app.callback()
def _top(
    version: Annotated[bool, typer.Option("--version", callback=_show_version, help="Show the version.")] = False,
) -> None:
    pass


def main() -> None:
    """Run the command line. One of our own errors ends it with its message and exit code, and no traceback."""
    gc.set_threshold(50_000)  # a large day keeps a million objects, and by default they are scanned again and again
    try:
        app(prog_name="plugbid")
    except PlugbidError as error:
        typer.echo(f"{typer.style('Error:', fg='red', bold=True)} {error}", err=True)
        sys.exit(error.exit_code)
