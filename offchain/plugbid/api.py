"""The Python API, which docs/python.md describes. Everything else in the package may change between releases."""

import tempfile
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from plugbid.errors import InputError, PlugbidError
from plugbid.markets import Market
from plugbid.options import Options
from plugbid.progress import Progress
from plugbid.reports.content import Figure, Figures, Outcome
from plugbid.reports.folder import LEDGER, check_free, write_run

if TYPE_CHECKING:
    from plugbid.chain.venue import Venue

__all__ = ["InputError", "Outcome", "PlugbidError", "Progress", "audit", "example", "plan", "replay"]

_BOOKMARK = ".replay.json"


def plan(
    market: str,
    scenario: Path | str | None = None,
    *,
    out: Path | str | None = None,
    overwrite: bool = False,
    progress: Progress | None = None,
    **flags: Any,
) -> Outcome:
    """Solve a market day. `flags` are those of the command, such as `vehicles=500`. With `out`, write a run folder."""
    chosen, options, progress = Market(market), Options.of(scenario=scenario, **flags), progress or Progress()
    if out is not None:
        check_free(Path(out), overwrite)
    outcome = chosen.plan(options, progress)
    if out is not None:
        write_run(Path(out), outcome, progress.seconds)
    return outcome


def replay(
    market: str,
    scenario: Path | str | None = None,
    *,
    out: Path | str,
    overwrite: bool = False,
    rpc: str | None = None,
    deployments: Path | str = "deployments",
    progress: Progress | None = None,
    **flags: Any,
) -> Outcome:
    """Bid, agree, meter and settle a market day on the embedded chain or a development node, and write a run folder."""
    from plugbid.chain.venue import Venue

    chosen, options, progress = Market(market), Options.of(scenario=scenario, **flags), progress or Progress()
    check_free(out := Path(out), overwrite)
    venue = Venue(progress, rpc, Path(deployments), out / _BOOKMARK)
    outcome = chosen.replay(options, venue, progress)
    with tempfile.TemporaryDirectory() as scratch:
        chain = _index(venue, Path(scratch) / LEDGER, progress)
        gas = Figure(
            "Gas", chain["gas_used"], note=f"in {chain['transactions']:,} transactions, from opening to payment"
        )
        outcome = replace(outcome, highlights=[*outcome.highlights, Figures([gas])])
        write_run(out, outcome, progress.seconds, chain, Path(scratch) / LEDGER)
    venue.done()
    return outcome


def audit(
    folder: Path | str | None = None,
    *,
    rpc: str | None = None,
    deployments: Path | str = "deployments",
    progress: Progress | None = None,
) -> list[str]:
    """Check a run, a node's whole deployment, or a run against its node.

    Returns what was verified, a sentence each. Raises PlugbidError naming the first difference.
    """
    from plugbid.ledger.audit.run import audit as run_audit

    run = None if folder is None else Path(folder)
    return run_audit(run, rpc, Path(deployments), lambda day: Market(day.market).recompute(day), progress or Progress())


def example(market: str, folder: Path | str) -> list[Path]:
    """Write an editable scenario and its tables into a new or empty folder."""
    chosen, folder = Market(market), Path(folder)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        if any(folder.glob("[!.]*")):
            raise InputError(f"{folder} is not empty.", "Give a new folder, so that nothing of yours is replaced.")
        return chosen.write_example(folder)
    except OSError as error:
        raise InputError(f"{folder} cannot be written to: {error.strerror}.", "Give another folder.") from None


def _index(venue: "Venue", path: Path, progress: Progress) -> dict[str, Any]:
    """Write the ledger, and return summary.json's `chain`."""
    from plugbid.ledger.index import sync
    from plugbid.ledger.store import Ledger

    day, node = venue.day, venue.node
    assert day is not None
    with progress.stage("index", "Indexing the chain"), Ledger.create(path, venue.deployment) as ledger:
        sync(ledger, node, progress)
        ledger.label(venue.names())
        where = {"chain_id": node.chain_id, "client": node.client, "contract": day.contract.address, "day_id": day.id}
        return ledger.gas_of(day.market, day.id) | where
