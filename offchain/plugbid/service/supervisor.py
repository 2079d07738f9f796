"""The first process of `plugbid run`. It holds the chain and the money, and keeps every other process running."""

import os
import shutil
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from urllib.parse import urlsplit

from plugbid.chain.deployment import Deployment, Parties, deploy, record, recorded
from plugbid.chain.nodes.access import Access
from plugbid.chain.nodes.devnet import devnet
from plugbid.chain.nodes.node import Node
from plugbid.chain.nodes.rpc import RpcNode
from plugbid.chain.sender import Sender
from plugbid.errors import InputError
from plugbid.live.deployment import LiveDeployment
from plugbid.live.log import log, pause_after
from plugbid.live.loop import ROLES
from plugbid.live.processes import Processes
from plugbid.live.serving import server
from plugbid.markets import CONTRACTS
from plugbid.service.config import RunConfig
from plugbid.service.state import State
from plugbid.service.treasurer import ADMINISTRATOR, Treasurer
from plugbid.spot.options import NAME
from plugbid.workers.spot.dispatcher import published_days

PARTS = (*ROLES, "gateway", "pages")

_STEADY_SECONDS = 60
"""A process that has run for this long is started again at once. One that dies sooner waits longer each time."""
_LOG_BYTES = 10 * 2**20


def supervise(config: RunConfig, file: Path, rpc: str | None) -> None:
    """Until Ctrl-C or SIGTERM. The other processes stop before the chain does, and also if this one is killed."""
    state = State(config.state)
    _check(config, state, rpc)
    with state.claimed():
        _check_ports(config, own_chain=not rpc)
        if not config.store.exists():
            _check_prices(config)
        with _chain(config, state, rpc) as (url, live, check_chain), Processes(state.logs) as processes:
            treasurer = Treasurer(config, state, live)
            treasurer.attempt()
            threading.Thread(target=treasurer.run, name="treasurer", daemon=True).start()
            os.environ["PLUGBID_RPC"] = url  # on a command line, anyone on the machine could read a provider's key
            children, began = [_Child(name, file, processes) for name in PARTS], time.time()
            is_ready = False
            while True:
                check_chain()
                for child in children:
                    child.keep_running()
                if not is_ready and (is_ready := state.last_report("pages")[1] >= began):
                    log.info("The operator's page is %s/operator and its password is in %s.", config.pages_url, file)
                time.sleep(0.25)


@dataclass
class _Child:
    name: str
    file: Path
    processes: Processes
    started_at: float | None = None
    due: float = 0
    failures: int = 0

    def keep_running(self) -> None:
        now, its_log = time.monotonic(), self.processes.log_of(self.name)
        if self.started_at is None and now >= self.due:
            try:
                self.processes.start(self.name, None, ["run", self.file, "--part", self.name])
            except OSError as error:
                self._rest(f"cannot be started: {error.strerror}")
            else:
                self.started_at = now
                log.info("Started the %s as process %d.", self.name, self.processes.id_of(self.name))
        elif self.started_at is not None and (code := self.processes.exit_code(self.name)) is not None:
            self.failures *= now < self.started_at + _STEADY_SECONDS
            self._rest(f"has stopped with code {code} (see {its_log})")
        with suppress(OSError):
            if its_log.stat().st_size > _LOG_BYTES:
                shutil.copyfile(its_log, its_log.with_suffix(".old"))
                os.truncate(its_log, 0)

    def _rest(self, why: str) -> None:
        pause = pause_after(self.failures, 0.5)
        log.warning("The %s process %s. Starting it again in %g s.", self.name, why, pause)
        self.started_at, self.due, self.failures = None, time.monotonic() + pause, self.failures + 1


def _check(config: RunConfig, state: State, rpc: str | None) -> None:
    if rpc and state.chain.exists():
        remedy = "Leave out --rpc and unset PLUGBID_RPC, or give another `state`."
        raise InputError("This garage has a chain of its own.", remedy, file=state.folder)
    if not rpc and state.deployments.exists() and not state.chain.exists():
        raise InputError("This garage is on another chain.", "Give its node with --rpc.", file=state.folder)
    if not rpc and config.service.token:
        raise InputError("The service's own chain has no other token.", "Leave out `token`, or give --rpc.")


def _check_prices(config: RunConfig) -> None:
    """A new fleet is opened with today's prices. Later, the garage starts without them."""
    source = config.price_source()
    today = next(published_days(int(time.time()), source.market_timezone, source.published_at))
    try:
        source.read(source.files_for(today), today)
    except InputError as error:
        cause = f"A new garage needs today's prices. {error.cause}"
        raise InputError(cause, "Check `currency` and the keys under [market], or try again later.") from None


def _check_ports(config: RunConfig, own_chain: bool) -> None:
    keys = config.service
    places = [
        ("host", keys.host, "port", keys.port),
        ("gateway_host", keys.gateway_host, "gateway_port", keys.gateway_port),
    ]
    for host_key, host, port_key, port in places + [("", server.LOOPBACK, "chain_port", keys.chain_port)] * own_chain:
        try:
            server.listen(port, host).close()
        except InputError as error:
            key = host_key if "--host" in error.cause else port_key
            raise InputError(
                error.cause.replace("--host", "The host"), f"Give another `{key}` under [service]."
            ) from None


@contextmanager
def _chain(
    config: RunConfig, state: State, rpc: str | None
) -> Iterator[tuple[str, LiveDeployment, Callable[[], None]]]:
    """The node's address, the garage's contracts on it, and a check that raises if our own chain is gone for good.

    The contracts are deployed at the first start.
    """
    deployed = partial(_deploy, config, state)
    if rpc:
        node = RpcNode(rpc)
        if (deployment := recorded(node, state.deployments)) is None:
            if any(state.deployments.glob("*.json")):
                cause = f"This garage is not on chain {node.chain_id}."
                raise InputError(cause, "Correct --rpc, or give another `state`.", file=state.folder)
            record(deployment := deployed(node), state.deployments)
        yield rpc, LiveDeployment(node, deployment), lambda: None
        return
    proxy = urlsplit(config.service.public_rpc or "").netloc.rpartition("@")[2]
    port, access = config.service.chain_port, Access(hosts=[proxy] if proxy else [], is_guarded=True)
    with devnet({}, port, state.chain, state.deployments, say=log.info, deploy=deployed, access=access) as chain:
        yield chain.own_url, LiveDeployment(chain.node, chain.deployment), chain.check


def _deploy(config: RunConfig, state: State, node: Node) -> Deployment:
    administrator, parties = state.key(ADMINISTRATOR), Parties(*(state.key(role).address for role in ROLES))
    if node.is_development:
        node.give_gas(administrator.address)
    elif not config.service.token:
        cause = f"Chain {node.chain_id} is not a development chain, so it gets no token of the service's own."
        raise InputError(cause, "Name a 6-decimal ERC-20 as `token` under [service].")
    else:
        for role in (ADMINISTRATOR, *ROLES):
            log.info("The %s is %s, and needs ether for gas.", role, state.key(role).address)
    return deploy(
        Sender(node, administrator), {NAME: CONTRACTS[NAME]}, parties, config.service.token, state.deployments
    )
