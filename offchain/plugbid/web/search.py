"""One box for blocks, hashes, addresses and names."""

import re
from collections.abc import Iterator
from typing import Annotated

from fastapi import Query

from plugbid.chain.keys import development_key
from plugbid.ledger.records import Label
from plugbid.ledger.store import Ledger
from plugbid.web.models import Match, Search
from plugbid.web.parameters import ADDRESS, HASH, PAGE_SIZE, OpenLedger

_Words = Annotated[str, Query(max_length=500, description="A block's number, a hash, an address, or part of a name.")]


def search(ledger: OpenLedger, q: _Words = "") -> Search:
    """The blocks, transactions and addresses that match, and up to 25 names, the closest first."""
    words = q.strip()
    matches = [*_on_chain(ledger, words.lower()), *_by_name(ledger, words)] if words else []
    return Search(query=words, matches=matches)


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
    for label in ledger.named(words, PAGE_SIZE):
        yield _address(label, exact=str(label.name).lower() == words.lower())
    # A node knows no names. But a replay derives each participant's key from its name, so the name finds the address.
    if (derived := ledger.label_of(development_key(words).address)) and derived.name is None:
        yield _address(Label(derived.address, words, "participant"), exact=True)


def _address(label: Label, exact: bool) -> Match:
    path, title = f"/address/{label.address}", label.name or "Address"
    return Match(kind=label.role or "address", title=title, detail=label.address, path=path, exact=exact)
