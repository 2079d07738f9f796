"""What a request may ask for, and its way to the ledger."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Annotated, Any, TypeVar

from fastapi import Depends, HTTPException, Path, Query, Request
from pydantic import AfterValidator

from plugbid.ledger.records import MAX_INTEGER, Window
from plugbid.ledger.store import Ledger
from plugbid.web.models import Paged
from plugbid.web.sources import Source

Item = TypeVar("Item")

PAGE_SIZE = 25
HASH = "^0x[0-9a-fA-F]{64}$"
ADDRESS = "^0x[0-9a-fA-F]{40}$"


def _source(request: Request) -> Source:
    source: Source = request.app.state.source
    return source


OpenSource = Annotated[Source, Depends(_source)]


@contextmanager
def snapshot(source: Source) -> Iterator[Ledger]:
    """The ledger at one state of the chain, whatever is indexed meanwhile."""
    with Ledger.open(source.ledger) as ledger:
        ledger.sql.execute("BEGIN")
        if source.notes:
            ledger.borrow(source.notes)
        yield ledger


def _ledger(source: OpenSource) -> Iterator[Ledger]:
    with snapshot(source) as ledger:
        yield ledger


OpenLedger = Annotated[Ledger, Depends(_ledger, scope="function")]
PageNumber = Annotated[int, Query(ge=1, le=10**9, description="Counts from 1.")]
Hash = Annotated[str, Path(pattern=HASH, description="0x and 64 hex digits."), AfterValidator(str.lower)]
Owner = Annotated[str, Path(pattern=ADDRESS, description="0x and 40 hex digits."), AfterValidator(str.lower)]
OnlyOwner = Annotated[str, Query(pattern=f"{ADDRESS}|^$", description="An address."), AfterValidator(str.lower)]
Number = Annotated[int, Path(ge=0, le=MAX_INTEGER, description="A whole number.")]
MarketName = Annotated[str, Path(max_length=40, description="day-ahead, vpp or community.")]


def paged(
    total: int, page: int, rows: Callable[[Window], Iterable[Item]], *, newest_first: bool = True, size: int = PAGE_SIZE
) -> Paged[Any]:
    """One page of a list. A page past the end is empty."""
    items = list(rows(Window((page - 1) * size, size, newest_first)))
    return Paged(items=items, page=page, pages=max(1, -(-total // size)), total=total)


def not_found(what: str) -> HTTPException:
    return HTTPException(404, f"This ledger has no {what}.")
