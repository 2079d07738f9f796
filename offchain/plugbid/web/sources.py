"""Where the explorer's ledger comes from: a run's folder, or a live chain that is indexed in the background."""

import logging
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

from plugbid.chain.deployment import Deployment
from plugbid.chain.nodes.node import Node
from plugbid.errors import InputError, PlugbidError
from plugbid.ledger.index import ChainReset, sync
from plugbid.ledger.notes import RunNotes
from plugbid.ledger.store import Ledger
from plugbid.progress import Progress
from plugbid.reports.folder import LEDGER, REPORT
from plugbid.statements.records import Office

LEDGERS = Path(".plugbid") / "ledgers"
_STALE_SECONDS = 15

_log = logging.getLogger(__name__)


@dataclass
class Source:
    """Each request opens `ledger` anew, so a follower may change any of this while the explorer runs."""

    ledger: Path
    title: str
    live: bool = False
    report: Path | None = None
    office: Office | None = None
    """For a fleet whose gateway's store is at hand."""
    notes: RunNotes | None = None
    """For a live chain, those of a run that was made on it."""
    failure: str | None = None
    caught_up_at: float = field(default_factory=time.monotonic)

    def borrow(self, run: "Source") -> None:
        """Show a live chain with all that a run on it knows: its report, its tables and its sites' and stays' names."""
        with Ledger.open(run.ledger) as ledger, Ledger.open(self.ledger) as live:
            if live.holds(notes := ledger.notes()):
                self.notes, self.report, self.office = notes, run.report, run.office

    @property
    def problem(self) -> str | None:
        """Why a live ledger has fallen behind its chain. A node that hangs raises nothing for minutes."""
        if self.live and not self.failure and time.monotonic() > self.caught_up_at + _STALE_SECONDS:
            return f"The index has not caught up with the node for over {_STALE_SECONDS} seconds."
        return self.failure


def run_source(folder: Path) -> Source:
    """The ledger of a replay, given its folder or the file itself."""
    if not folder.exists():
        raise InputError(f"There is no {folder}.", "Give the --out folder of a replay, or --rpc URL.")
    path = folder / LEDGER if folder.is_dir() else folder
    Ledger.open(path).close()
    report, store = path.with_name(REPORT), path.with_name("gateway.sqlite")  # a pilot leaves a store
    office = Office(store) if store.is_file() else None
    return Source(path, path.resolve().parent.name, report=report if report.is_file() else None, office=office)


@contextmanager
def following(
    node: Node,
    deployment: Callable[[], Deployment],
    *,
    folder: Path = LEDGERS,
    names: Mapping[str, str] | None = None,
    progress: Progress | None = None,
    every_seconds: float = 1.0,
) -> Iterator[Source]:
    """Catch up with the node, then keep up with it until the block is left.

    The index is kept in `folder`, a file for each deployment, so the next start resumes. After a reset of the chain,
    `deployment` is asked again and the new one is followed.
    """
    source = Source(_caught_up(node, deployment(), folder, names, progress), f"chain {node.chain_id}", live=True)
    stopped = threading.Event()

    def catch_up() -> None:
        try:
            with Ledger.open(source.ledger, write=True) as ledger:
                while not stopped.wait(every_seconds):
                    sync(ledger, node)
                    source.failure, source.caught_up_at = None, time.monotonic()
        except ChainReset:
            source.ledger, source.failure = _caught_up(node, deployment(), folder, names), None

    def keep_up() -> None:
        while not stopped.is_set():
            try:
                catch_up()
            except PlugbidError as error:
                source.failure = error.cause
            except Exception:  # whatever it is, stale pages must not pass for live ones
                _log.exception("Indexing failed")
                source.failure = "Indexing failed; the terminal says why."
            stopped.wait(every_seconds)

    thread = threading.Thread(target=keep_up, name="ledger index", daemon=True)
    thread.start()
    try:
        yield source
    finally:
        stopped.set()
        thread.join(timeout=3)  # a sync that is cut short resumes from its last commit


def index_of(deployment: Deployment, folder: Path = LEDGERS) -> Path:
    """Where `following` keeps a deployment's ledger."""
    return folder / f"{deployment.chain_id}-{deployment.first_block_hash[2:18]}.sqlite"


def _caught_up(
    node: Node, deployment: Deployment, folder: Path, names: Mapping[str, str] | None, progress: Progress | None = None
) -> Path:
    path = index_of(deployment, folder)
    try:
        ledger = Ledger.open(path, write=True) if path.exists() else Ledger.create(path, deployment)
    except OSError as error:
        raise InputError(f"The index cannot be kept in {folder}: {error.strerror}.", "Run this elsewhere.") from None
    with ledger:
        sync(ledger, node, progress)
        ledger.label(names or {})
    return path
