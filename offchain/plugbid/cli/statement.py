"""`plugbid statement`."""

import datetime as dt
import os
from collections.abc import Callable, Iterable
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from plugbid.cli.flags import DEPLOYMENTS, MARKET_NAMES, Deployments
from plugbid.cli.live import DEVNET, Keystore, text_option
from plugbid.errors import InputError
from plugbid.ledger.names import composed, folded
from plugbid.markets import inspection_of, market_named
from plugbid.options import parse_date
from plugbid.wording import did_you_mean, inert, listed

if TYPE_CHECKING:
    from plugbid.cli.statement_sources import FromNode, FromRun
    from plugbid.ledger.store import Ledger
    from plugbid.reports.content import Section

_Statements = dict[str, list["Section"]]
"""By title."""


def statement(
    folder: Annotated[
        Path | None, typer.Argument(metavar="[DIR]", help="A replay's folder. By default a node is read.")
    ] = None,
    name: Annotated[
        str | None, text_option("NAME", "Whose statement: a name in the run or on a devnet, or an address.")
    ] = None,
    market: Annotated[str | None, text_option("NAME", f"Only this market. {MARKET_NAMES}")] = None,
    date: Annotated[str | None, text_option("YYYY-MM-DD", "The day. By default your last in each market.")] = None,
    stay: Annotated[str | None, text_option("ID", "spot: the stay to show in full. By default your last.")] = None,
    rpc: Annotated[str | None, text_option("URL", "The node. Without DIR, PLUGBID_RPC or else the devnet.")] = None,
    deployments: Deployments = DEPLOYMENTS,
    keystore: Keystore = None,
) -> None:
    """Show your energy, your bill and your saving, from a run's folder or a node."""
    from plugbid.cli.statement_sources import FromNode, FromRun
    from plugbid.reports.terminal import show_sections
    from plugbid.web.sources import run_source

    only, day = market and market_named(market).name, parse_date(date) if date else None
    if day and stay is not None:
        raise InputError("--date chooses a day, and --stay a stay in the spot market.", "Give one of them.")
    with ExitStack() as stack:
        source = run_source(folder) if folder else None
        url = rpc or os.environ.get("PLUGBID_RPC") or DEVNET
        earlier = partial(_earlier, None if folder else url, deployments)
        place = FromRun(stack, source) if source and not rpc else FromNode(stack, url, deployments, source)
        owner, found = _owner(place, name and composed(name), keystore, earlier), {}
        name = name and (place.names.get(owner) or name)
        if stay is None and (ledger := place.ledger_with_days(owner, only)):
            found = _of_days(ledger, owner, only, day)
        found |= {} if day else _of_fleets(place, owner, only, stay)
    if not found:
        narrowed = only or day or stay is not None
        remedy = "Leave out --market, --date and --stay to see what there is." if narrowed else "Check --name."
        raise InputError(
            f"{name or owner} has no {'such ' if narrowed else ''}bid or mandate here.", remedy + earlier()
        )
    typer.echo(inert(f"The statement of {owner if name in (None, owner) else f'{name}, {owner}'}"))
    for title, sections in found.items():
        typer.echo()
        show_sections(title, list(map(_unrounded, sections)))


def _unrounded(section: "Section") -> "Section":
    """The terminal rounds money to the cent, so the exact figures are handed to it as text."""
    from plugbid.ledger.headlines import EXACT
    from plugbid.reports.cells import texts_of
    from plugbid.reports.content import Table

    if section.title != EXACT:
        return section
    return replace(section, blocks=[replace(b, rows=texts_of(b)) for b in section.blocks if isinstance(b, Table)])


def _earlier(url: str | None, deployments: Path) -> str:
    """Where else to look, for someone whom today's deployment does not know."""
    from plugbid.chain.deployment import earlier_records
    from plugbid.chain.nodes.rpc import RpcNode

    records = earlier_records(RpcNode(url, patience=2), deployments) if url else {}
    return "".join(f"\nFor an earlier deployment, add --deployments {path}" for path in records)


def _owner(place: "FromRun | FromNode", name: str | None, keystore: Path | None, earlier: Callable[[], str]) -> str:
    """Nothing is signed, so a name may stand for its development key's address on any chain."""
    from plugbid.chain.keys import checked_address, development_key
    from plugbid.chain.wallet import own_key

    addresses = {each: address for address, each in place.names.items()}
    known = f"Give --name with {f'one of {listed(sorted(addresses))}, or ' if addresses else ''}an address."
    if name is None:
        if key := own_key(keystore):
            return key.address
        raise InputError("Whose statement?", known)
    if name in addresses:
        return addresses[name]
    if name.startswith("0x"):
        return checked_address(name, "--name")
    if place.knows(address := development_key(name).address):
        return address
    if meant := _meant(name, addresses, "--name"):
        return addresses[meant]
    raise InputError(f"Nobody here is called {name!r}.", (did_you_mean(name, addresses) or known) + earlier())


def _meant(typed: str, names: Iterable[str], flag: str) -> str | None:
    """The one name that differs from what was typed only in case and accents, if there is any."""
    alike = sorted({each for each in names if folded(each) == folded(typed)})
    if len(alike) > 1:
        raise InputError(f"{flag} {typed} could mean any of {listed(alike)}.", "Give one with its case and accents.")
    return alike[0] if alike else None


def _of_days(ledger: "Ledger", owner: str, only: str | None, date: dt.date | None) -> _Statements:
    from plugbid.ledger.days import LedgerDay
    from plugbid.reports.content import Section
    from plugbid.web import rows

    last = {}
    for market, number in ledger.days_of(owner):
        row = rows.day(day := LedgerDay(ledger, market, number))
        if only in (None, market) and row.date and date in (None, row.date):
            last[market] = day, row
    found = {}
    for day, row in last.values():
        entry = rows.entry(day, owner)
        assert entry is not None
        title = f"{row.market} day {row.id} ({row.date}): the day is {row.stage}, and your bid is {entry.status}"
        standing = [] if entry.status == "settled" else [Section("", [], rows.standing_in_words(day, entry))]
        found[title] = [*standing, *inspection_of(day).statement(day, owner)]
    return found


def _of_fleets(place: "FromRun | FromNode", owner: str, only: str | None, stay: str | None) -> _Statements:
    """Stays are numbered within a fleet, so `stay` is looked for in the owner's last."""
    from plugbid.spot.onchain import pages
    from plugbid.spot.options import NAME

    own, found = place.fleets_of(owner) if only in (None, NAME) else [], {}
    for fleet in own if stay is None else own[-1:]:
        shown = None if stay is None else _number_of(composed(stay), place.stay_ids(fleet.id))
        found[f"{NAME} fleet {fleet.id}"] = pages.statement(fleet, owner, shown)
    return found


def _number_of(stay: str, ids: list[str]) -> int:
    """A replay knows a stay by its id in bills.csv. The chain alone knows only its number."""
    if meant := stay if stay in ids else _meant(stay, ids, "--stay"):
        return ids.index(meant)
    if not stay.isdecimal():
        raise InputError(f"No stay here is called {stay!r}.", "Leave out --stay to see a list of yours.")
    return int(stay)
