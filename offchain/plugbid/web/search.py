"""One box for blocks, hashes, addresses, names, sites, stays and dates."""

import datetime as dt
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import islice
from typing import Annotated

import numpy as np
from fastapi import Query, Request

from plugbid.chain.keys import development_key
from plugbid.errors import InputError
from plugbid.ledger.days import LedgerDay
from plugbid.ledger.names import composed, folded
from plugbid.ledger.records import Label, Window
from plugbid.ledger.store import Ledger
from plugbid.options import parse_date
from plugbid.spot.onchain.billed import BilledStays, billed_stays
from plugbid.spot.onchain.books import LedgerFleet
from plugbid.statements.period import Period
from plugbid.statements.records import Records, records_of
from plugbid.web import rows
from plugbid.web.models import Match, Search
from plugbid.web.parameters import ADDRESS, HASH, PAGE_SIZE, OpenLedger
from plugbid.web.rendering import shortened, title_of, written_out
from plugbid.wording import counted

_Words = Annotated[
    str,
    Query(
        max_length=500,
        description="Part of the name of a participant, a site or a stay, in any case and with or without accents. "
        "Or a date, a month, an address, a hash, or the number of a block or a stay.",
    ),
]
_NEWEST_FIRST = Window(newest_first=True)
_ENOUGH = PAGE_SIZE + 1
"""One match more than is shown tells that some were left out."""
_DAY_FORMATS = ("%Y %m %d", "%d %B %Y", "%d %b %Y", "%B %d %Y", "%b %d %Y", "%d %m %Y", "%m %d %Y")
_MONTH_FORMATS = ("%Y %m", "%B %Y", "%b %Y")
_SITES = "#section-2"
"""The part of a fleet's page that has the table of its sites."""


def search(request: Request, ledger: OpenLedger, q: _Words = "") -> Search:
    """Up to 25 matches, the closest first: participants, sites, stays, days, blocks, transactions and addresses."""
    words = composed(q).strip()
    if not folded(words).strip():
        return Search(query=words, matches=[], has_more=False)
    periods = _periods_in(words)
    found = [*_on_chain(ledger, words.lower()), *_days(ledger, periods), *_by_name(ledger, words)]
    for _, number in ledger.fleets(_NEWEST_FIRST):
        with records_of(LedgerFleet(ledger, number), request.app.state.office_for(request)) as records:
            for matches in (_drivers(records, words), _sites(records, words), _stays(records, words)):
                found += islice(matches, _ENOUGH)
            found += islice(_stays_during(records, periods), _ENOUGH)
    distinct: dict[tuple[str, str], Match] = {}
    for match in sorted(found, key=lambda match: not match.exact):
        distinct.setdefault((match.path, match.title if match.kind == "site" else ""), match)
    return Search(query=words, matches=list(distinct.values())[:PAGE_SIZE], has_more=len(distinct) > PAGE_SIZE)


def _on_chain(ledger: Ledger, words: str) -> Iterator[Match]:
    digits, hexed = words.removeprefix("#").replace(",", ""), "0x" + words.removeprefix("0x")
    key = hexed if re.fullmatch(HASH, hexed) else int(digits) if digits.isdecimal() else None
    if key is not None and (block := ledger.block(key, transactions=False)):
        yield Match(kind="block", title=str(block.number), detail=block.hash, path=f"/block/{block.number}", exact=True)
    if mined := ledger.receipt(hexed):
        yield Match(
            kind="transaction", title=mined.function or "Transaction", detail=hexed, path=f"/tx/{hexed}", exact=True
        )
    if re.fullmatch(ADDRESS, hexed):
        yield _address(ledger.label_of(hexed) or Label(hexed), exact=True)


def _by_name(ledger: Ledger, words: str) -> Iterator[Match]:
    for label in ledger.named(words, _ENOUGH):
        yield _address(label, exact=folded(str(label.name)) == folded(words))
    # A node knows no names. But a replay derives each participant's key from its name, so the name finds the address.
    if (derived := ledger.label_of(development_key(words).address)) and derived.name is None:
        yield _address(Label(derived.address, words, "participant"), exact=True)


def _address(label: Label, exact: bool) -> Match:
    path, title = f"/address/{label.address}", label.name or "Address"
    return Match(kind=label.role or "address", title=title, detail=label.address, path=path, exact=exact)


def _places_of(words: str, names: Sequence[str]) -> list[tuple[int, bool]]:
    """The place of each name that holds the words, and whether they are all of it. The shortest names come first."""
    part = folded(words)
    found = sorted((len(name), place) for place, name in enumerate(map(folded, names)) if part in name)
    return [(place, length == len(part)) for length, place in found]


def _number_in(words: str, kind: str) -> int | None:
    """The 3 of `stay 3` or `stay no. 3`."""
    found = re.fullmatch(rf"{kind} *(?:no\.?|#)? *([0-9]{{1,19}})", words, re.IGNORECASE)
    return int(found[1]) if found else None


def _drivers(records: Records, words: str) -> Iterator[Match]:
    """Those whom the operator registered. One who has signed nothing yet has no statement to lead to."""
    fleet, registered = records.fleet, records.registered()
    addresses = list(registered)
    for place, exact in _places_of(words, list(registered.values())):
        owner = addresses[place]
        has_statement = fleet.ledger.count_events(fleet.market, fleet.id, account=owner)
        path = f"/fleet/{fleet.id}/{owner}" if has_statement else f"/address/{owner}"
        yield Match(kind="participant", title=registered[owner], detail=owner, path=path, exact=exact)


def _sites(records: Records, words: str) -> Iterator[Match]:
    fleet, number = records.fleet, _number_in(words, "site")
    found = _places_of(words, fleet.labels.get("site", []))
    if number is not None and not fleet.has_name("site", number) and number in billed_stays(fleet).site.tolist():
        found.insert(0, (number, True))
    for site, exact in found:
        detail = f"Fleet {fleet.id}, {counted(int((billed_stays(fleet).site == site).sum()), 'billed stay')}"
        title, path = fleet.label_of("site", site), f"/fleet/{fleet.id}{_SITES}"
        yield Match(kind="site", title=title, detail=detail, path=path, exact=exact)


def _stays(records: Records, words: str) -> Iterator[Match]:
    """By a stay's id in the run's files, or by its number on the chain. Only a billed stay has a page."""
    found = _places_of(words, records.fleet.labels.get("stay", []))
    if (number := _number_in(words, "(?:stay)?")) is not None:
        found.insert(sum(exact for _, exact in found), (number, True))
    for number, exact in found:
        stays = billed_stays(records.fleet)
        for row in np.flatnonzero(stays.number == np.uint64(number)).tolist():
            yield _stay(records, stays, row, exact)


def _stay(records: Records, stays: BilledStays, row: int, exact: bool) -> Match:
    fleet, owner, number = records.fleet, stays.owner[row], int(stays.number[row])
    arrival, site = fleet.local(int(stays.arrival[row])), fleet.label_of("site", int(stays.site[row]))
    driver = records.name_of(owner) or shortened(owner)
    detail = f"{driver} at {site}, from {arrival.day} {arrival:%b %Y, %H:%M}, in fleet {fleet.id}"
    path = f"/fleet/{fleet.id}/{owner}/{number}"
    return Match(kind="stay", title=fleet.label_of("stay", number), detail=detail, path=path, exact=exact)


def _periods_in(words: str) -> list[Period]:
    """Each day or month that the words can mean. `3/4/2025` can mean two days."""
    text, periods = re.sub(r"[-/.,\s]+", " ", words).strip(), []
    for format_ in (*_DAY_FORMATS, *_MONTH_FORMATS):
        with suppress(ValueError, InputError):
            date = parse_date(dt.datetime.strptime(text, format_).date().isoformat())
            periods.append(Period(date, date) if format_ in _DAY_FORMATS else Period.of_month(f"{date:%Y-%m}"))
    return list(dict.fromkeys(periods))


def _days(ledger: Ledger, periods: Sequence[Period]) -> Iterator[Match]:
    for market, number in ledger.days(_NEWEST_FIRST) if periods else ():
        date = rows.date_of(LedgerDay(ledger, market, number))
        if date and any(each.first and each.last and each.first <= date <= each.last for each in periods):
            title, detail = written_out(date), f"{title_of(market)} no. {number}"
            yield Match(kind="day", title=title, detail=detail, path=f"/day/{market}/{number}", exact=True)


def _stays_during(records: Records, periods: Sequence[Period]) -> Iterator[Match]:
    """The fleet's page for each period in which a stay began, and then the stays of each single day."""
    fleet = records.fleet
    began = {period: period.stays_in(billed_stays(fleet), fleet.zone) for period in periods}
    for period, stays in began.items():
        if period.first and len(stays):
            title = str(period) if period.month else written_out(period.first)
            query = f"month={period.month}" if period.month else f"from={period.first}&to={period.last}"
            detail = f"Fleet {fleet.id}, {counted(len(stays), 'billed stay')}"
            yield Match(kind="fleet", title=title, detail=detail, path=f"/fleet/{fleet.id}?{query}", exact=True)
    for period, stays in began.items():
        for row in () if period.month else np.argsort(stays.arrival, kind="stable").tolist():
            yield _stay(records, stays, row, exact=True)
