"""The Python API, which docs/reference/python.md describes.

Everything else in the package may change between releases.
"""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from plugbid.errors import InputError, PlugbidError
from plugbid.markets import CONTRACTS, any_market_in, audit_all, market_named, options_for
from plugbid.options import Options, spelling
from plugbid.progress import Progress
from plugbid.reports.columns import expanded
from plugbid.reports.content import Outcome
from plugbid.reports.folder import check_free, check_table_format, write_run

__all__ = ["InputError", "Outcome", "PlugbidError", "Progress", "audit", "example", "plan", "replay"]

_BOOKMARK = ".replay.json"


def plan(
    market: str,
    scenario: Path | str | Mapping[str, Any] | None = None,
    *,
    out: Path | str | None = None,
    overwrite: bool = False,
    tables: str = "csv",
    progress: Progress | None = None,
    **flags: Any,
) -> Outcome:
    """Solve a market. `flags` are those of the command, such as `vehicles=500`. With `out`, write a run folder."""
    options, folder = options_for(market, {"scenario": scenario, **flags}), None if out is None else Path(out)
    return _expanded(plan_compactly(market, options, folder, overwrite, tables, progress or Progress()))


def plan_compactly(
    market: str, options: Options, out: Path | None, overwrite: bool, tables: str, progress: Progress
) -> Outcome:
    """`plan` for the commands, which need no value for each cell. A million vehicles' would take gigabytes."""
    check_table_format(tables)
    if out is not None:
        check_free(out, overwrite)
    outcome = market_named(market).planning().plan(options, progress)
    if out is not None:
        write_run(out, outcome, progress.seconds, tables=tables)
    return outcome


def replay(
    market: str,
    scenario: Path | str | Mapping[str, Any] | None = None,
    *,
    out: Path | str,
    overwrite: bool = False,
    tables: str = "csv",
    rpc: str | None = None,
    deployments: Path | str = "deployments",
    progress: Progress | None = None,
    **flags: Any,
) -> Outcome:
    """Sign, meter and settle a market on the embedded chain or a development node, and write a run folder."""
    from plugbid.chain.replay import ReplayChain
    from plugbid.ledger.replay import ledger_of

    options, progress = options_for(market, {"scenario": scenario, **flags}), progress or Progress()
    for option in options.declared():
        if option.flag.audience == "plan" and getattr(options, option.name) is not None:
            raise InputError(f"A replay takes no {spelling(option.name)}.", "Leave it out, or use `plan`.")
    check_table_format(tables)
    check_free(out := Path(out), overwrite)
    chain = ReplayChain(CONTRACTS, progress, rpc, Path(deployments), out / _BOOKMARK)
    chosen = any_market_in(chain.on_record, market) if chain.on_record else market_named(market)
    with ledger_of(chain) as ledger:
        outcome = chosen.replay(options, chain, progress)
        on_chain = ledger.finish(progress)
        write_run(out, outcome, progress.seconds, on_chain, ledger.path, tables=tables)
    chain.done()
    return _expanded(outcome)


def audit(
    folder: Path | str | None = None,
    *,
    rpc: str | None = None,
    deployments: Path | str = "deployments",
    progress: Progress | None = None,
    gateway: Path | str | None = None,
) -> list[str]:
    """Check a run, a node's whole deployment, or a run against its node.

    Returns what was verified, a sentence each. Raises PlugbidError naming the first difference. With `gateway`, a
    gateway.toml, it also counts the energy that was drawn and not billed. A pilot's folder has its own.
    """
    verified = audit_all(None if folder is None else Path(folder), rpc, Path(deployments), progress or Progress())
    if (
        gateway is None
        and folder is not None
        and all(Path(folder, f"gateway.{e}").exists() for e in ("toml", "sqlite"))
    ):
        gateway = Path(folder, "gateway.toml")
    if gateway is not None:
        from plugbid.gateway.unbilled import audit_sentences
        from plugbid.service.config import load_either

        verified += audit_sentences(load_either(Path(gateway)).store)
    return verified


def example(market: str, folder: Path | str) -> list[Path]:
    """Write an editable scenario and its tables into a new or empty folder."""
    chosen, folder = market_named(market), Path(folder)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        if any(folder.glob("[!.]*")):
            raise InputError(f"{folder} is not empty.", "Give a new folder, so that nothing of yours is replaced.")
        return chosen.planning().write_example(folder)
    except OSError as error:
        raise InputError(f"{folder} cannot be written to: {error.strerror}.", "Give another folder.") from None


def _expanded(outcome: Outcome) -> Outcome:
    tables = {name: {key: expanded(column) for key, column in table.items()} for name, table in outcome.tables.items()}
    return replace(outcome, tables=tables)
