"""What the audit asks of a market, and how a difference is reported."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from plugbid.chain.days import DayHistory
from plugbid.errors import PlugbidError
from plugbid.reports.content import Columns


class Difference(PlugbidError):
    """The first thing that the audit found to be other than it should be."""


def expect(what: str, found: object, right: object) -> None:
    if found != right:
        raise Difference(f"{what} is {found}, and should be {right}.")


class AuditedDay(DayHistory):
    """A day as a ledger holds it."""

    name_of: Callable[[str], str]
    """A participant's name if the ledger has it, or else its address."""
    calls: Callable[[str], Iterator[tuple[str, Mapping[str, Any]]]]
    """The sender and the arguments of each successful call of that function on the market's contract, on any day."""


@dataclass(frozen=True)
class ChainTable:
    """What the chain says that a run's CSV file holds: all of its rows, and some or all of its columns."""

    key: Sequence[str]
    """The columns that identify a row."""
    columns: Columns


@dataclass(frozen=True)
class Recomputed:
    """A day worked out again from its bids, awards and readings."""

    paid: Mapping[str, int] = field(default_factory=dict)
    """By address, what should leave each deposit. Anyone not listed should pay nothing."""
    dispatcher_income: int = 0
    tables: Mapping[str, ChainTable] = field(default_factory=dict)
    """By file name, without the suffix."""
