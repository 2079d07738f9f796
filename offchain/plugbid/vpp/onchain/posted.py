"""A day's members, awards and readings for the explorer, which takes only what is new from the ledger."""

from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path

import numpy as np

from plugbid.chain.abi import life_cycle
from plugbid.chain.days import column
from plugbid.chain.nodes.node import Block
from plugbid.ledger.days import LedgerDay
from plugbid.units import Ints
from plugbid.vpp.onchain import abi

_DAYS_KEPT = 16
_AWARD = ("slot", "award.price", "award.soldWh", "award.boughtWh", "award.swappedWh", "award.gridWh")
_READING = ("reading.deliveredWh", "reading.chargedWh")


@dataclass(frozen=True)
class Enrolled:
    """Members are numbered in the order of their enrolment."""

    place: dict[str, int]
    types: Ints
    area: Ints


@dataclass(frozen=True)
class PostedDay:
    """A day as the chain held it at one block. It never changes, so requests can share it."""

    head: Block | None = None
    members: Enrolled = field(default_factory=lambda: Enrolled({}, column([]), column([])))
    awards: Ints = field(default_factory=lambda: np.zeros((7, 0), dtype=np.int64))
    """The columns of `Awards`, with those of a slot that is not cleared."""
    readings: Ints = field(default_factory=lambda: np.zeros((2, 0), dtype=np.int64))
    """The columns of `Flows`, in the order of the awards."""


@dataclass
class _Kept:
    posted: PostedDay = field(default_factory=PostedDay)


@lru_cache(maxsize=_DAYS_KEPT)
def _kept(ledger: Path, day_id: int) -> _Kept:
    return _Kept()


def posted_on(day: LedgerDay) -> PostedDay:
    """Carries on from the last answer for this day, if the ledger still has the block that it ended on."""
    kept = _kept(day.ledger.path, day.id)
    before = kept.posted
    if before.head is None or day.ledger.block(before.head.hash, transactions=False) is None:
        before = PostedDay()
    kept.posted = posted = _extended(before, day)
    return posted


def _extended(before: PostedDay, day: LedgerDay) -> PostedDay:
    head, since = day.ledger.head(), before.head.number if before.head else None
    if head == before.head:
        return before
    members = before.members
    if since is None or any(day.numbers(kind, (), since)[0] for kind in (abi.BidPlaced, life_cycle.BidCancelled)):
        bids = day.bids_as(abi.Bid)
        types, area = column([bid["userType"] for bid in bids.values()]), column([bid["area"] for bid in bids.values()])
        members = Enrolled({owner: place for place, owner in enumerate(bids)}, types, area)
    owners, awarded = day.numbers(abi.MemberAwarded, _AWARD, since)
    awards = np.insert(awarded, 1, column([members.place[owner] for owner in owners]), axis=0)
    _, readings = day.numbers(abi.MemberMetered, _READING, since)
    return PostedDay(head, members, np.hstack([before.awards, awards]), np.hstack([before.readings, readings]))
