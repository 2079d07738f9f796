"""`plugbid explore`."""

import os
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from plugbid.cli.flags import DEPLOYMENTS, Deployments
from plugbid.cli.status import shown_progress, until_stopped
from plugbid.errors import InputError

if TYPE_CHECKING:
    from plugbid.chain.deployment import Deployment
    from plugbid.chain.nodes.node import Node
    from plugbid.web.sources import Source


def explore(
    folder: Annotated[
        Path | None,
        typer.Argument(
            metavar="[DIR]", help="A replay's folder. With --rpc, it gives the names, the tables and the report."
        ),
    ] = None,
    rpc: Annotated[
        str | None,
        typer.Option(metavar="URL", help="Follow this node's chain as it grows. Without DIR, by default PLUGBID_RPC."),
    ] = None,
    port: Annotated[
        int, typer.Option(min=0, max=65535, metavar="N", help="The port on 127.0.0.1, or 0 for any.")
    ] = 8000,
    deployments: Deployments = DEPLOYMENTS,
    gateway: Annotated[
        Path | None, typer.Option(metavar="FILE.toml", help="Show this gateway's names, and short and unbilled stays.")
    ] = None,
) -> None:
    """Browse a run or a live chain: days, statements, blocks and transactions."""
    rpc = rpc or (None if folder else os.environ.get("PLUGBID_RPC"))
    if not folder and not rpc:
        raise InputError("There is nothing to explore.", "Give the --out folder of a replay, or --rpc URL.")
    with until_stopped(), ExitStack() as stack:
        from plugbid.live.serving.server import listen, serve, url_of
        from plugbid.web.app import create_app
        from plugbid.web.sources import run_source

        source = run_source(folder) if folder else None
        listener = stack.enter_context(listen(port))
        if rpc:
            source = follow(stack, rpc, deployments, source)
        assert source is not None
        if gateway:
            from plugbid.service.config import office_in

            source.office = office_in(gateway)
        app = create_app(source)
        typer.echo(f"The explorer is at {url_of(listener)}  (Ctrl-C stops it)")
        serve(app, listener)


def follow(stack: ExitStack, rpc: str, deployments: Path, run: "Source | None") -> "Source":
    """Index what `connect` finds, and keep up with it."""
    from plugbid.web.sources import following

    node, deployment, names = connect(rpc, deployments, run)
    with shown_progress() as progress, progress.stage("index", "Indexing the chain"):
        source = stack.enter_context(following(node, deployment, names=names, progress=progress))
    if run:
        source.borrow(run)
    return source


def connect(
    rpc: str, deployments: Path, run: "Source | None"
) -> tuple["Node", Callable[[], "Deployment"], dict[str, str]]:
    """The node, and the recorded deployment or that of a run, whose participants then keep their names."""
    from plugbid.chain.deployment import require_recorded
    from plugbid.chain.nodes.rpc import RpcNode
    from plugbid.ledger.store import Ledger

    node, names, of_run = RpcNode(rpc, patience=2), {}, None
    if run:
        with Ledger.open(run.ledger) as ledger:
            names, of_run = ledger.names(), ledger.deployment
        if mismatch := of_run.mismatch(node):
            raise InputError(f"That run was not made on this chain: {mismatch}.", "Leave out DIR or --rpc.")
    return node, lambda: of_run or require_recorded(node, deployments), names
