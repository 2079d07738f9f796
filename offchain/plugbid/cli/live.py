"""`plugbid worker`, `serve` and `pilot`."""

import os
import threading
import time
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any

import typer

from plugbid.cli.flags import DEPLOYMENTS, MARKET_NAMES, Deployments, MarketName, Rpc, takes_options
from plugbid.cli.status import until_stopped
from plugbid.errors import InputError, PlugbidError
from plugbid.live.bids import limits
from plugbid.options import Options
from plugbid.spot.options import NAME as SPOT
from plugbid.spot.options import SpotOptions

DEVNET = "http://127.0.0.1:8545"
Keystore = Annotated[
    Path | None,
    typer.Option(
        metavar="FILE",
        help="Your encrypted key. Type its password, or set PLUGBID_PASSWORD. By default the key in PLUGBID_KEY.",
    ),
]
_Port = Annotated[
    int, typer.Option(min=0, max=65535, metavar="N", help="The port of the explorer and API, or 0 for any.")
]
_Poll = Annotated[
    float, typer.Option(min=0.01, max=600, metavar="SECONDS", help="The time between looks at the chain.")
]
_Confirmations = Annotated[int, typer.Option(min=1, metavar="N", help="Blocks until a transaction counts as mined.")]
_MaxFee = Annotated[
    int, typer.Option(min=1, max=10**9, metavar="GWEI", help="The highest gas price that is ever paid.")
]


def text_option(metavar: str, text: str) -> Any:
    return typer.Option(metavar=metavar, help=text, show_default=False)


@takes_options("parties")
def worker(
    role: Annotated[str, typer.Argument(metavar="ROLE", help="operator, dispatcher or meter.", show_default=False)],
    options: Options,
    market: Annotated[str, typer.Option(metavar="NAME", help=MARKET_NAMES)] = "day-ahead",
    rpc: Rpc = DEVNET,
    deployments: Deployments = DEPLOYMENTS,
    keystore: Keystore = None,
    roster: Annotated[Path | None, text_option("FILE", "A table of each participant's name and address.")] = None,
    daily: Annotated[
        str | None, text_option("HH:MM", "dispatcher: open tomorrow's market at this time each day.")
    ] = None,
    gate: Annotated[
        str | None, text_option("HH:MM", "dispatcher: when bidding ends on the day before. Default 12:00.")
    ] = None,
    bidding: Annotated[
        str | None,
        text_option("DURATION", "dispatcher: end bidding this long after opening instead, such as 90s, 30m, 6h or 2d."),
    ] = None,
    agree_within: Annotated[
        str | None,
        text_option(
            "DURATION",
            "dispatcher: the time from the gate to the deadline for agreement. By default until the day starts, and "
            "at least an hour.",
        ),
    ] = None,
    meter_within: Annotated[
        str | None,
        text_option("DURATION", "dispatcher: the time for readings, after delivery and agreement. Default 3d."),
    ] = None,
    plan_as_readings: Annotated[
        bool, typer.Option("--plan-as-readings", help="meter: without --meters, post the plan as if it were metered.")
    ] = False,
    accept_loss: Annotated[
        bool, typer.Option("--accept-loss", help="dispatcher: accept a plan even if the grid loses by it.")
    ] = False,
    reopen: Annotated[
        bool, typer.Option("--reopen", help="dispatcher: open a date again if its day was rejected or expired.")
    ] = False,
    gateway: Annotated[Path | None, text_option("FILE", "spot: the gateway's configuration.")] = None,
    fleet: Annotated[str | None, text_option("NAME", "spot dispatcher: the fleet to price. Default main.")] = None,
    collateral: Annotated[
        str | None, text_option("AMOUNT", "spot: the money to keep locked for losses. Default 100.")
    ] = None,
    poll: _Poll = 2,
    confirmations: _Confirmations = 1,
    max_fee: _MaxFee = 500,
) -> None:
    """Run the operator, the dispatcher or the meter of a market, with only its own key."""
    with until_stopped():
        from plugbid.chain.sender import Policy
        from plugbid.chain.wallet import sender_for
        from plugbid.live.deployment import LiveDeployment
        from plugbid.live.files import PartyFiles
        from plugbid.live.log import log_to_stderr
        from plugbid.live.loop import ROLES
        from plugbid.live.opening import Timetable
        from plugbid.workers.days import DayWorker

        if role not in ROLES:
            raise InputError(f"There is no role called {role!r}.", f"Choose one of {', '.join(ROLES)}.")
        times = (daily, gate, bidding, agree_within, meter_within)
        policy = Policy(confirmations, max_fee=max_fee * 10**9)
        if isinstance(options, SpotOptions):
            from plugbid.workers.spot.worker import SpotFlags, SpotWorker

            if any((*times, roster, plan_as_readings, accept_loss, reopen)):
                cause = "The spot market has no days, and its workers take no timetable, roster or plan."
                raise InputError(cause, "Leave out those flags.")
            flags = SpotFlags.of(role, options, gateway, fleet, collateral)
            log_to_stderr()
            live = LiveDeployment.connect(rpc, deployments)
            SpotWorker(live, role, sender_for(live.node, role, keystore, policy), flags, poll).run()
        if gateway or fleet or collateral:
            raise InputError("--gateway, --fleet and --collateral are for the spot market.", "Add --market spot.")
        files, timetable = PartyFiles(market, options, roster), None
        if any(times):
            if role != "dispatcher":
                raise InputError("Only the dispatcher opens days and sets their deadlines.", "Leave out those flags.")
            timetable = Timetable.of(*times)
        if (accept_loss or reopen) and role != "dispatcher":
            raise InputError(
                "Only the dispatcher accepts plans and opens days.", "Leave out --accept-loss and --reopen."
            )
        log_to_stderr()
        live = LiveDeployment.connect(rpc, deployments)
        sender = sender_for(live.node, role, keystore, policy)
        choices = {"plan_as_readings": plan_as_readings, "accept_loss": accept_loss, "reopen": reopen}
        DayWorker(live, role, sender, files, timetable, poll=poll, **choices).run()


def serve(
    rpc: Rpc = DEVNET,
    deployments: Deployments = DEPLOYMENTS,
    keystore: Keystore = None,
    host: Annotated[str, typer.Option(metavar="ADDRESS", help="The address to listen on.")] = "127.0.0.1",
    port: _Port = 8000,
    state: Annotated[Path, typer.Option(metavar="DIR", help="The folder for accepted bids and the index.")] = Path(
        ".plugbid/api"
    ),
    roster: Annotated[Path | None, text_option("FILE", "Relay only for the addresses in this table.")] = None,
    gateway: Annotated[str | None, text_option("URL", "spot: the gateway behind the driver's page.")] = None,
    public_rpc: Annotated[str | None, text_option("URL", "spot: a node for wallets that lack the chain.")] = None,
    rate: Annotated[
        int, typer.Option(min=1, metavar="N", help="The most bids a second from one client address.")
    ] = limits.RATE,
    margin: Annotated[
        int | None,
        typer.Option(min=0, metavar="SECONDS", help="Refuse bids this near the gate. Default 60, or 2 on a devnet."),
    ] = None,
    poll: _Poll = 0.5,
    confirmations: _Confirmations = 1,
    max_fee: _MaxFee = 500,
) -> None:
    """Run the explorer, the driver's page, and an API that takes signed bids and relays them."""
    with until_stopped():
        from plugbid.chain.nodes.connection import without_secrets
        from plugbid.chain.sender import Policy
        from plugbid.chain.wallet import sender_for
        from plugbid.gateway.client import GatewayApi
        from plugbid.live.bids.service import bid_service
        from plugbid.live.deployment import LiveDeployment
        from plugbid.live.log import log, log_to_stderr
        from plugbid.live.roster import read_roster
        from plugbid.live.serving import server
        from plugbid.web.app import create_app
        from plugbid.web.bids import add_bid_api
        from plugbid.web.driver.routes import PATIENCE_SECONDS, add_driver_page
        from plugbid.web.sources import following

        log_to_stderr()
        behind = GatewayApi(gateway, "--gateway", PATIENCE_SECONDS) if gateway else None
        place = without_secrets(public_rpc, "--public-rpc") if public_rpc else without_secrets(rpc)
        allowed = set(read_roster(roster).values()) if roster else None
        listener, live = server.listen(port, host), LiveDeployment.connect(rpc, deployments, patience=5)
        if behind:
            live.contract(SPOT)  # refuses a deployment that is older than the spot market
        sender = sender_for(live.node, "relay", keystore, Policy(confirmations, max_fee=max_fee * 10**9))
        margin = (2 if live.node.is_development else 60) if margin is None else margin
        with (
            listener,
            bid_service(live, sender, state, margin=margin, poll=poll, allowed=allowed) as service,
            following(live.node, lambda: live.deployment, folder=state) as source,
        ):
            add_bid_api(app := create_app(source), service, rate)
            if SPOT in live.deployment.markets:
                add_driver_page(app, live, behind, public_rpc or (place if live.node.is_development else None))
            log.info("The explorer and the API are at %s and relay as %s.", server.url_of(listener), sender.address)
            if behind:
                log.info("The driver's page is %s/driver", server.url_of(listener))
            server.serve(app, listener)


@takes_options("parties")
def pilot(
    options: Options,
    market: MarketName = "day-ahead",
    out: Annotated[
        Path | None, text_option("DIR", "A new folder for bills, ledger and logs. By default under .plugbid/pilots.")
    ] = None,
    port: _Port = 0,
    devnet_port: Annotated[
        int, typer.Option(min=0, max=65535, metavar="N", help="The devnet's port, or 0 for any.")
    ] = 0,
    window: Annotated[
        int,
        typer.Option(
            min=0,
            max=86_400,
            metavar="SECONDS",
            help="Keep bidding open this long, for your own bids. Enter ends it early.",
        ),
    ] = 0,
    keep: Annotated[bool, typer.Option("--keep", help="Leave everything running after payment, until Ctrl-C.")] = False,
    oddities: Annotated[
        str | None, text_option("NAMES", "spot: oddities of real chargers to simulate in turn, or `all`.")
    ] = None,
) -> None:
    """Start a devnet, the API and the three workers, and take one day from opening to payment.

    For the spot market it starts a gateway, and plays two days with simulated chargers.
    """
    from plugbid.simulation.pilot import Pilot

    out = out or Path(".plugbid", "pilots", time.strftime("%Y%m%d-%H%M%S"))
    run = Pilot(market, options, out, typer.echo, port, window, keep, devnet_port, oddities)
    if window:
        threading.Thread(target=_set_on_enter, args=(run.go_on,), daemon=True).start()
    with until_stopped():
        run.run()
        return
    if not keep:
        raise PlugbidError("Interrupted. Every process of the pilot has been stopped.")


def _set_on_enter(pressed: threading.Event) -> None:
    with suppress(OSError):
        if os.read(0, 1024):
            pressed.set()
