"""What each of the supervisor's processes runs. Each imports only its own work."""

from pathlib import Path

from plugbid.chain.sender import Sender
from plugbid.errors import InputError
from plugbid.live.deployment import LiveDeployment
from plugbid.live.loop import ROLES
from plugbid.live.serving.server import listen
from plugbid.service.config import RunConfig
from plugbid.service.state import State
from plugbid.units import MICRO

_POLL = 1


def run_part(part: str, config: RunConfig, file: Path, rpc: str) -> None:
    state, keys = State(config.state), config.service
    if part in ROLES:
        _work(part, config, state, LiveDeployment.connect(rpc, state.deployments))
    elif part == "gateway":
        from plugbid.gateway.run import run_gateway

        with listen(keys.gateway_port, keys.gateway_host) as listener:
            live = LiveDeployment.connect(rpc, state.deployments, patience=5)
            run_gateway(config, file, live, listener, _POLL, None, state.token("overview"))
    elif part == "pages":
        from plugbid.service.pages.app import serve_pages

        with listen(keys.port, keys.host) as listener:
            serve_pages(config, state, LiveDeployment.connect(rpc, state.deployments, patience=5), listener)
    else:
        raise InputError(f"The service has no part called {part!r}.", "Leave out --part.")


def _work(role: str, config: RunConfig, state: State, live: LiveDeployment) -> None:
    from plugbid.workers.spot.dispatcher import Dispatcher
    from plugbid.workers.spot.worker import SpotFlags, SpotWorker

    prices = config.price_source() if role == "dispatcher" else None
    flags = SpotFlags(prices, config, config.fleet, round(config.service.collateral * MICRO))
    worker = SpotWorker(live, role, Sender(live.node, state.key(role)), flags, _POLL)

    def report() -> None:
        warnings = worker.party.warnings if isinstance(worker.party, Dispatcher) else []
        state.report(
            role, [*(("service", each) for each in worker.troubles()), *(("prices", each) for each in warnings)]
        )

    worker.run(report)
