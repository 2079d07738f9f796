"""What days and fleets came to. Each is added up once, since that reads an event for every participant.

Read the books from a `snapshot`. Otherwise a block that is indexed during the adding would be marked as counted.
"""

from collections.abc import Sequence
from pathlib import Path

from plugbid.chain.stages import Stage
from plugbid.ledger.books import Book
from plugbid.ledger.days import LedgerDay
from plugbid.ledger.headlines import ON_ARRIVAL, Totals
from plugbid.markets import inspection_of
from plugbid.spot.onchain import pages
from plugbid.spot.onchain.billed import billed_stays
from plugbid.spot.onchain.books import LedgerFleet

_KEPT: dict[tuple[Path, str, int], tuple[str, Totals]] = {}
"""By ledger and book: its totals, and the hash of the last block that they cover."""


def of_day(day: LedgerDay) -> Totals | None:
    """None until it is settled, after which they cannot change."""
    if day.stage != Stage.SETTLED:
        return None
    return _recall(day) or _keep(day, inspection_of(day).totals(day))


def of_fleet(fleet: LedgerFleet) -> Totals:
    """Of the stays billed so far."""
    return pages.totals(billed_stays(fleet), f"for drivers, {ON_ARRIVAL}")


def summed(parts: Sequence[Totals]) -> Totals:
    """Of books of one market and currency. The saving is not known unless that of each is."""
    unknown = [each for each in parts if each.saved is None]
    saved = None if unknown else sum(each.saved or 0 for each in parts)
    energy_wh, paid = sum(each.energy_wh for each in parts), sum(each.paid for each in parts)
    return Totals(energy_wh, paid, saved, (unknown or parts)[0].basis, sum(each.wear for each in parts))


def _recall(book: Book) -> Totals | None:
    """None if a reorganisation has dropped the last block that was added up."""
    hash_, totals = _KEPT.get((book.ledger.path, book.market, book.id), ("", None))
    return totals if book.ledger.block(hash_, transactions=False) else None


def _keep(book: Book, totals: Totals) -> Totals:
    head = book.ledger.head()
    assert head is not None
    _KEPT[book.ledger.path, book.market, book.id] = head.hash, totals
    return totals
