"""A local anvil whose chain outlives the process, however that ends."""

import subprocess
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path

from filelock import FileLock, Timeout

from plugbid.chain.deployment import (
    RECORDS,
    Deployment,
    MarketContracts,
    deploy_for_development,
    is_unfinished,
    record,
    recorded,
    require_folder,
)
from plugbid.chain.nodes.access import Access
from plugbid.chain.nodes.anvil import Anvil, AnvilGone, find_anvil, hidden_host
from plugbid.chain.nodes.front import Front
from plugbid.chain.nodes.journal import Journal
from plugbid.chain.nodes.rpc import RpcNode
from plugbid.chain.nodes.storage import NotStored
from plugbid.errors import InputError, PlugbidError

FOLDER = Path(".plugbid") / "devnet"
FORK = "prague"

_BLOCK_GAS = 900_000_000
"""Room for many full transactions. See `Node.transactions_at_once`."""
_STATES_KEPT = 2
"""Anvil copies the whole state for each block that it can answer calls on, which a large fleet makes costly."""
_DUMP_SECONDS = 365 * 86_400
"""Anvil is to write its state only as it stops. By default it also does so every minute, which nothing reads."""
_MOST_STARTS_IN_A_ROW = 3


class _Supervisor:
    """Keeps an anvil with the whole chain behind the front, and saves the chain at the end."""

    def __init__(self, front: Front, journal: Journal, log: Path, say: Callable[[str], None]) -> None:
        self._front, self._journal, self._log, self._say = front, journal, log, say
        self._binary, self._stopping = find_anvil(say), threading.Event()
        self._watcher = threading.Thread(target=self._watch, name="anvil", daemon=True)
        self._failure: Exception | None = None
        self.anvil: Anvil

    @contextmanager
    def running(self) -> Iterator[None]:
        self._start()
        self._watcher.start()
        threading.Thread(target=self._front.serve_forever, args=(0.05,), name="devnet", daemon=True).start()
        try:
            yield
        finally:
            self._stopping.set()
            self._front.shutdown()
            self._watcher.join()
            self._stop()

    def wait(self) -> None:
        while self._watcher.is_alive():
            time.sleep(0.2)
        self.check()

    def check(self) -> None:
        if self._failure:
            raise self._failure

    def _start(self) -> None:
        journal, has_chain = self._journal, self._journal.has_chain()
        flags = ["--hardfork", FORK, "--quiet", "--no-cors", "--prune-history", _STATES_KEPT, "--gas-limit", _BLOCK_GAS]
        flags += ["--dump-state", journal.dump, "--state-interval", _DUMP_SECONDS]
        flags += ["--load-state", journal.state] if has_chain else []
        self.anvil = Anvil(self._binary, flags, self._log, hidden_host())
        try:
            self.anvil.wait_until_ready()
            with self._front.lock:
                journal.restore(self.anvil)
                self._front.anvil = self.anvil
        except BaseException:
            self.anvil.stop(gently=False)
            raise

    def _watch(self) -> None:
        while not self._stopping.wait(0.1):
            if self.anvil.process.poll() is None:
                with suppress(PlugbidError, OSError):  # if anvil has stopped, the next round sees it
                    self._journal.tidy(self.anvil, self._front.lock)
                continue
            if self._stopping.wait(0.1):
                return
            with self._front.lock:
                self._front.anvil = None
            self.anvil.stop(gently=False)
            self._say("anvil has stopped. Starting it again.")
            for tries_left in reversed(range(_MOST_STARTS_IN_A_ROW)):
                try:
                    self._start()
                    break
                except Exception as failure:
                    if not tries_left:
                        self._failure = failure
                        return

    def _stop(self) -> None:
        """If anvil does not get to write its state, the journal stays and serves as well."""
        with self._front.lock:
            self._front.anvil = None
            with suppress(AnvilGone, NotStored):
                self._journal.note_clock(self.anvil)
                self._journal.store(self.anvil)
            self._journal.dump.unlink(missing_ok=True)
            if self.anvil.stop(gently=True) and self._journal.dump.exists():
                self._journal.keep_dump()


@dataclass(frozen=True)
class Devnet:
    url: str
    node: RpcNode
    deployment: Deployment
    log: Path
    _supervisor: _Supervisor
    own_url: str = field(repr=False)
    """A secret address, at which even a guarded chain takes control calls. `node` uses it."""

    @property
    def process(self) -> subprocess.Popen[bytes]:
        """The present anvil."""
        return self._supervisor.anvil.process

    def wait(self) -> None:
        """Until Ctrl-C. Raises if anvil stops and cannot be started again."""
        self._supervisor.wait()

    def check(self) -> None:
        """Raises if anvil has stopped and cannot be started again."""
        self._supervisor.check()


@contextmanager
def devnet(
    markets: MarketContracts,
    port: int = 8545,
    folder: Path = FOLDER,
    records: Path = RECORDS,
    *,
    fresh: bool = False,
    say: Callable[[str], None] = lambda line: None,
    deploy: Callable[[RpcNode], Deployment] | None = None,
    access: Access | None = None,
) -> Iterator[Devnet]:
    """Run anvil with the contracts deployed. Leaving the block stops it and saves its chain. Port 0 is any free one.

    `deploy` takes the place of deploying `markets` with the public development keys.
    """
    journal, log, access = Journal(folder, say), folder / "anvil.log", access or Access()
    with Front(port, journal, access) as front, _only_user_of(folder):
        supervisor = _Supervisor(front, journal, log, say)
        if fresh and journal.has_chain():
            say(f"Setting the earlier chain aside as {journal.set_aside()}.")
        resumed = journal.has_chain()
        say(f"Loading the chain from {journal.state}." if resumed else f"Starting a new chain, kept in {folder}.")
        with supervisor.running():
            node = RpcNode(own_url := front.url + access.own_path * access.is_guarded)
            deployment = _surviving(node, records) if resumed else None
            if deployment is None:
                require_folder(records)
                deployment = deploy(node) if deploy else deploy_for_development(node, markets, records)
                say(f"Deployed the contracts, recorded in {record(deployment, records)}.")
            yield Devnet(front.url, node, deployment, log, supervisor, own_url)


def _surviving(node: RpcNode, records: Path) -> Deployment | None:
    """The recorded deployment, unless the devnet was killed before it had made its own."""
    try:
        return recorded(node, records) if node.head() else None
    except InputError:  # the record may be that of a chain which --fresh set aside
        if is_unfinished(node, records):
            return None
        raise


@contextmanager
def _only_user_of(folder: Path) -> Iterator[None]:
    lock = FileLock(folder / "lock")
    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock.acquire(blocking=False)
    except Timeout:
        raise InputError(f"Another devnet is running on {folder}.", "Use that one, or give another --state.") from None
    except OSError as error:
        raise InputError(f"{folder} cannot be written to: {error.strerror}.", "Give another --state.") from None
    try:
        yield
    finally:
        lock.release()
