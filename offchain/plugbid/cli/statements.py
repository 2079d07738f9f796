"""`plugbid statements`."""

import os
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from plugbid.cli.explore import follow
from plugbid.cli.flags import DEPLOYMENTS, Deployments
from plugbid.cli.live import DEVNET, text_option
from plugbid.errors import InputError
from plugbid.wording import counted, inert, listed

if TYPE_CHECKING:
    from plugbid.ledger.store import Ledger
    from plugbid.spot.onchain.books import LedgerFleet
    from plugbid.statements.month import Month

_EXPLORER = "http://127.0.0.1:8000"


def statements(
    month: Annotated[str, text_option("YYYY-MM", "Take the stays that began in this month.")],
    out: Annotated[Path, text_option("DIR", "The folder for the tables and the statements.")],
    run: Annotated[
        Path | None, typer.Argument(metavar="[RUN]", help="A replay's or a pilot's folder, or a garage's file.")
    ] = None,
    gateway: Annotated[
        Path | None, text_option("FILE.toml", "A live fleet's configuration, for names, VAT and why stays were short.")
    ] = None,
    rpc: Annotated[str | None, text_option("URL", "The node. Without RUN, PLUGBID_RPC or else the devnet.")] = None,
    deployments: Deployments = DEPLOYMENTS,
    fleet: Annotated[int | None, text_option("N", "The fleet's number, if the chain has several.")] = None,
    vat: Annotated[
        float | None, text_option("SHARE", "The VAT in the prices, such as 0.25. By default the tariff's.")
    ] = None,
    url: Annotated[
        str | None, text_option("URL", f"The explorer, for links. By default the garage's, or {_EXPLORER}.")
    ] = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace the statements in DIR.")] = False,
) -> None:
    """Close a spot fleet's month: tables for the accountant, and a statement for each driver."""
    from plugbid.service.config import RunConfig, load_either
    from plugbid.statements.files import write_folder
    from plugbid.statements.month import Month
    from plugbid.statements.period import Period
    from plugbid.statements.records import Office, fleet_served_by, records_of
    from plugbid.web.parameters import snapshot
    from plugbid.web.sources import run_source

    period = Period.of_month(month)
    if vat is not None and not 0 <= vat <= 1:
        raise InputError(f"--vat {vat:g} is not a share from 0 to 1.", "Give 0.25 for 25%.")
    if url and not url.startswith(("http://", "https://")):
        raise InputError(f"--url {url} is not an address.", "Begin it with http:// or https://.")
    if run and run.suffix == ".toml":
        if gateway:
            raise InputError("RUN and --gateway both name a gateway's file.", "Give one of them.")
        run, gateway = None, run
    if run and rpc:
        raise InputError("A run's folder has its own copy of the chain.", "Leave out RUN or --rpc.")
    config, source = load_either(gateway) if gateway else None, run_source(run) if run else None
    office = Office(config.store) if config else source.office if source else None
    if isinstance(config, RunConfig):
        office, url = config.office, url or config.pages_url
        if not (source or rpc):
            source = run_source(_ledger_in(config.state))
    served = fleet_served_by(office.store) if office else None
    with ExitStack() as stack:
        if source is None:
            node = rpc or os.environ.get("PLUGBID_RPC") or DEVNET
            records = config.state / "deployments" if isinstance(config, RunConfig) else deployments
            source = follow(stack, node, records, None)
        found = _fleet(stack.enter_context(snapshot(source)), fleet, served)
        closed = Month(stack.enter_context(records_of(found, office)), period, vat)
        _require_stays(closed)
        write_folder(closed, out, url or _EXPLORER, overwrite)
        _say(closed, out)


def _ledger_in(state: Path) -> Path:
    """The garage's own, so that it need not be running."""
    from plugbid.service.state import State

    if not (kept := sorted(State(state).ledgers.glob("*.sqlite"), key=lambda path: path.stat().st_mtime)):
        raise InputError("This garage has no ledger yet.", "Start it with `plugbid run`, which makes one.", file=state)
    return kept[-1]


def _fleet(ledger: "Ledger", number: int | None, served: str | None) -> "LedgerFleet":
    """The one that is asked for, the gateway's, the run's, or the only one."""
    from plugbid.gateway.market import identity_in
    from plugbid.spot.onchain.books import LedgerFleet

    fleets = [LedgerFleet(ledger, each) for _, each in ledger.fleets()]
    if not fleets:
        raise InputError("There is no fleet of the spot market here.", "For a day's market, use `plugbid statement`.")
    if served and not (fleets := [each for each in fleets if identity_in(each) == served]):
        raise InputError(f"The gateway serves {served}, which is not here.", "Check --rpc and --deployments.")
    chosen = [each for each in fleets if each.id == number or (number is None and each.labels)]
    if len(chosen := chosen or fleets * (number is None)) != 1:
        cause = "There are several fleets here." if number is None else f"There is no fleet {number} here."
        raise InputError(cause, f"Give --fleet with one of {listed([each.id for each in fleets])}.")
    return chosen[0]


def _require_stays(month: "Month") -> None:
    from plugbid.spot.onchain.billed import billed_stays, months_of

    if not (len(month.stays) or month.unbilled):
        months = months_of(month.fleet, billed_stays(month.fleet))[::-1]
        remedy = f"Give one of {listed(months)}." if months else "The fleet has no billed stay yet."
        raise InputError(f"No stay began in {month.period}.", remedy)


def _say(month: "Month", out: Path) -> None:
    from plugbid.ledger.headlines import in_cents, kwh

    stays, currency = month.stays, month.currency
    counts = f"{counted(len(stays), 'stay')} of {counted(len(month.drivers), 'driver')}"
    vat = f", of which {in_cents(month.vat_paid.sum(), currency)} is VAT" * (month.vat_rates is not None)
    totals = f"{kwh(stays.energy_wh.sum())} kWh for {in_cents(stays.paid.sum(), currency)}{vat}"
    remedies = ["Give --vat to show it."] * (month.vat_rates is None and not month.records.gap)
    remedies += ["Add --gateway FILE for what the gateway knows."] * (not month.fleet.labels)
    for line in (f"{month.period}: {counts}, {totals}.", *month.notes(), *remedies):
        typer.echo(inert(line))
    typer.echo(f"Wrote drivers.csv, sites.csv, stays.csv, unbilled.csv and each driver's statement to {out}.")
