"""`plugbid devnet` and `deploy`."""

from pathlib import Path
from typing import Annotated

import typer

from plugbid.cli.flags import DEPLOYMENTS, Deployments, Rpc
from plugbid.cli.status import until_stopped
from plugbid.errors import InputError
from plugbid.markets import CONTRACTS


def devnet(
    port: Annotated[
        int, typer.Option(min=0, max=65535, metavar="N", help="The port on 127.0.0.1, or 0 for any.")
    ] = 8545,
    state: Annotated[Path, typer.Option(metavar="DIR", help="Where the chain is kept.")] = Path(".plugbid/devnet"),
    deployments: Deployments = DEPLOYMENTS,
    fresh: Annotated[bool, typer.Option("--fresh", help="Set the saved chain aside and start a new one.")] = False,
    allow_origin: Annotated[
        list[str] | None,
        typer.Option(metavar="ORIGIN", help="Also answer this site's pages, or with '*' any. Repeatable."),
    ] = None,
    allow_host: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="Also answer under this name, as behind a proxy. Repeatable."),
    ] = None,
) -> None:
    """Run a local chain, kept across restarts, with the contracts deployed."""
    from plugbid.chain.nodes import devnet as local
    from plugbid.chain.nodes.access import Access

    access = Access(allow_origin or (), allow_host or ())
    chain = local.devnet(CONTRACTS, port, state, deployments, fresh=fresh, say=typer.echo, access=access)
    with until_stopped(), chain as running:
        typer.echo(
            f"\nThe devnet is ready at {running.url}, at block {running.node.head():,}. Ctrl-C saves and stops it."
        )
        typer.echo(f"  plugbid replay day-ahead --rpc {running.url} --out run-1\n  plugbid explore --rpc {running.url}")
        running.wait()
    typer.echo(f"Stopped. The chain is saved in {state}.")


def _address(what: str) -> typer.models.OptionInfo:
    return typer.Option(metavar="ADDRESS", help=what)  # type: ignore[no-any-return]


def deploy(
    rpc: Rpc,
    deployments: Deployments = DEPLOYMENTS,
    fresh: Annotated[
        bool, typer.Option("--fresh", help="Deploy again, and keep the old record beside the new.")
    ] = False,
    keystore: Annotated[Path | None, typer.Option(metavar="FILE", help="The administrator's encrypted key.")] = None,
    token: Annotated[str | None, _address("A 6-decimal ERC-20. By default play money.")] = None,
    operator: Annotated[
        str | None, _address("Proposes plans. Each of the three roles has a development key by default.")
    ] = None,
    dispatcher: Annotated[str | None, _address("Opens days, and speaks for the grid.")] = None,
    meter: Annotated[str | None, _address("Posts the readings.")] = None,
) -> None:
    """Deploy the contracts and record where they are. Safe to repeat, and carries on if it was interrupted."""
    from plugbid.chain import deployment as deployed
    from plugbid.chain.keys import checked_address
    from plugbid.chain.nodes.rpc import RpcNode
    from plugbid.chain.wallet import sender_for

    node = RpcNode(rpc)
    given = {"token": token, "operator": operator, "dispatcher": dispatcher, "meter": meter}
    named = {flag: checked_address(address, f"--{flag}") for flag, address in given.items() if address}
    if not fresh and (found := deployed.recorded(node, deployments)):
        standing = {"token": found.addresses["token"]} | vars(found.parties)
        if other := [flag for flag in named if named[flag] != standing[flag]]:
            raise InputError(f"The recorded deployment has another --{other[0]}.", "Add --fresh to deploy again.")
        typer.echo(f"Already deployed, as recorded in {deployed.record_path(node, deployments)}.")
        if deployed.is_unfinished(node, deployments):
            typer.echo("A later deployment was interrupted. Add --fresh to finish it.")
    else:
        if missing := [f"--{flag}" for flag in given if flag not in named]:
            node.require_development("Development keys and play money are public", f"Give {', '.join(missing)}.")
        parties = vars(deployed.Parties.for_development()) | {role: named[role] for role in named.keys() - {"token"}}
        deployed.require_folder(deployments)
        administrator = sender_for(node, "administrator", keystore)
        found = deployed.deploy(administrator, CONTRACTS, deployed.Parties(**parties), named.get("token"), deployments)
        typer.echo(f"Deployed, and recorded in {deployed.record(found, deployments)}.")
    for name, address in (*found.addresses.items(), *vars(found.parties).items()):
        version = f"  version {found.artifact(name).version}" if name in found.markets else ""
        typer.echo(f"  {name:<11} {address}{version}")
    for path in deployed.earlier_records(node, deployments):
        typer.echo(f"An earlier deployment is still on this chain. To explore or audit it, add --deployments {path}")
