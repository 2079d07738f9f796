"""`plugbid gateway`."""

import socket
from contextlib import closing, suppress
from pathlib import Path

from filelock import FileLock, Timeout

from plugbid.errors import InputError
from plugbid.gateway.config import Config
from plugbid.gateway.http.app import SOCKET_SETTINGS, create_app
from plugbid.gateway.http.overview import add_overview
from plugbid.gateway.market import MarketView, identity_of, opened_fleet
from plugbid.gateway.service import Gateway, SimulatedClock, wall_clock
from plugbid.gateway.store import Store
from plugbid.live.deployment import LiveDeployment
from plugbid.live.log import log
from plugbid.live.serving import server
from plugbid.sites.control import warm_up
from plugbid.wording import counted


def run_gateway(
    config: Config,
    file: Path,
    live: LiveDeployment,
    listener: socket.socket,
    poll: float,
    simulated_from: int | None,
    overview_token: str | None = None,
) -> None:
    """Until Ctrl-C or SIGTERM. With a token, whoever holds it can read the overview."""
    is_local = listener.getsockname()[0].startswith("127.")
    if simulated_from is not None and not (is_local and live.node.is_development):
        cause = (
            "Anyone who can reach a simulated clock can set it, so it runs only on loopback and a development chain."
        )
        raise InputError(cause, "Leave out --simulated-clock.")
    market = MarketView(opened_fleet(live, config.fleet, poll))
    with closing(Store(config.store, identity_of(market.fleet))) as store:
        try:
            lock = FileLock(f"{config.store.resolve()}.lock", timeout=0).acquire()
        except Timeout:
            raise InputError("Another gateway is using this store.", "Stop it first.", file=config.store) from None
        with lock:
            _allow_many_sockets()
            market.refresh()
            warm_up()
            clock = wall_clock if simulated_from is None else SimulatedClock(simulated_from)
            app = create_app(gateway := Gateway(config, store, market, clock), poll, file)
            if overview_token:
                add_overview(app, overview_token)
            url, chargers = server.url_of(listener), counted(len(gateway.stations), "charger")
            log.info("The gateway is at %s for %s, which connect to ws%s/ocpp/ID", url, chargers, url[len("http") :])
            if simulated_from is not None:
                log.warning("The clock is simulated.")
            if not is_local:
                log.warning(
                    "Passwords travel in the clear unless a proxy in front adds TLS: see docs/operators/gateway.md."
                )
            server.serve(app, listener, **SOCKET_SETTINGS)


def _allow_many_sockets() -> None:
    """Many systems start a process with room for 1,024 open files, and let it ask for more."""
    with suppress(ImportError, ValueError, OSError):
        import resource

        _, most = resource.getrlimit(resource.RLIMIT_NOFILE)
        resource.setrlimit(resource.RLIMIT_NOFILE, (most, most))
