"""`plugbid gateway`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from plugbid.cli.flags import DEPLOYMENTS, Deployments, Rpc
from plugbid.cli.live import DEVNET
from plugbid.cli.status import until_stopped
from plugbid.errors import InputError, PlugbidError

if TYPE_CHECKING:
    from plugbid.gateway.config import Config


def gateway(
    file: Annotated[
        Path,
        typer.Argument(metavar="FILE.toml", help="The configuration: sites, chargers and tags.", show_default=False),
    ],
    example: Annotated[bool, typer.Option("--example", help="Write FILE.toml to start from, and stop.")] = False,
    check: Annotated[
        str | None, typer.Option(metavar="CHARGER", help="Try that one charger with a car, say what to set, and stop.")
    ] = None,
    host: Annotated[str, typer.Option(metavar="ADDRESS", help="The address to listen on.")] = "127.0.0.1",
    port: Annotated[
        int, typer.Option(min=0, max=65535, metavar="N", help="The port for OCPP and HTTP, or 0 for any.")
    ] = 9000,
    rpc: Rpc = DEVNET,
    deployments: Deployments = DEPLOYMENTS,
    poll: Annotated[
        float, typer.Option(min=0.01, max=600, metavar="SECONDS", help="The time between looks at the chain.")
    ] = 2,
    simulated_clock: Annotated[
        int | None,
        typer.Option(
            min=0, max=2**32, metavar="UNIX", help="For simulations: hold the clock at this time until it is moved on."
        ),
    ] = None,
) -> None:
    """Steer chargers by the spot market's plans, over OCPP 1.6J, OCPP 2.0.1 or HTTP."""
    from plugbid.gateway.config import load_config, write_example

    if example:
        write_example(file)
        typer.echo(f"Wrote {file}. Put in your sites, chargers and tags.")
        return
    if check is not None:
        from plugbid.service.config import load_either

        _check(load_either(file), check, host, port, simulated_clock)
        return
    config = load_config(file)
    with until_stopped():
        from plugbid.gateway.run import run_gateway
        from plugbid.live.deployment import LiveDeployment
        from plugbid.live.log import log_to_stderr
        from plugbid.live.serving.server import listen

        log_to_stderr()
        with listen(port, host) as listener:
            live = LiveDeployment.connect(rpc, deployments, patience=5)
            run_gateway(config, file, live, listener, poll, simulated_clock)


def _check(config: "Config", charger: str, host: str, port: int, simulated_clock: int | None) -> None:
    import logging

    from plugbid.gateway.check import check_charger
    from plugbid.gateway.service import wall_clock
    from plugbid.live.log import log
    from plugbid.live.serving.server import listen

    if simulated_clock is not None:
        raise InputError("A check runs in real time.", "Leave out --simulated-clock.")
    log.addHandler(logging.NullHandler())  # the check says the same in its own order
    with until_stopped(), listen(port, host) as listener:
        check_charger(config, charger, listener, wall_clock, typer.echo)
        return
    raise PlugbidError("The check was cut short.", "Run it again, so that no limit is left on the charger.")
