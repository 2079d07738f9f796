"""`plugbid audit`."""

from pathlib import Path
from typing import Annotated

import typer

from plugbid.cli.flags import DEPLOYMENTS, Deployments
from plugbid.cli.status import shown_progress


def audit(
    folder: Annotated[Path | None, typer.Argument(metavar="[DIR]", help="A replay's folder.")] = None,
    rpc: Annotated[str | None, typer.Option(metavar="URL", help="Audit this node's chain, and DIR against it.")] = None,
    deployments: Deployments = DEPLOYMENTS,
    gateway: Annotated[
        Path | None, typer.Option(metavar="FILE.toml", help="Also count the energy that this gateway has not billed.")
    ] = None,
) -> None:
    """Check code, signatures, awards, bills and money from chain data alone."""
    from plugbid import api

    with shown_progress() as progress:
        verified = api.audit(folder, rpc=rpc, deployments=deployments, progress=progress, gateway=gateway)
    for sentence in verified:
        typer.echo(f"  {sentence}")
    typer.secho("The audit passed.", fg="green", bold=True)
