"""The `plugbid` command."""

import sys

import typer

from plugbid.errors import PlugbidError

app = typer.Typer(
    help="Electricity markets for electric vehicles, planned in Python and settled by contracts.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)


def main() -> None:
    try:
        app()
    except PlugbidError as error:
        typer.echo(f"{typer.style('Error:', fg='red', bold=True)} {error}", err=True)
        sys.exit(error.exit_code)
