"""Retail bills and batteries never reach the chain. A replay leaves them in the run folder, beside its ledger."""

from collections import defaultdict
from collections.abc import Callable, Iterable
from decimal import Decimal
from functools import lru_cache
from pathlib import Path
from typing import TypeVar

import numpy as np

from plugbid.errors import InputError
from plugbid.ledger.days import LedgerDay
from plugbid.reports.folder import table_path
from plugbid.reports.tables import read_records
from plugbid.units import MICRO, Floats

Bill = dict[str, int]
"""The amounts of a row of the bills, in token units."""

_Rows = Iterable[dict[str, str]]
_Value = TypeVar("_Value")
_AMOUNTS = ("fixed_cost", "retail_cost", "total", "fallback_cost", "saving")


def bills_of(day: LedgerDay) -> dict[str, Bill]:
    """By member's name. Empty unless the ledger has the folder of this very day's replay."""
    return _table(day, "bills", _bills)


def stored_wh_of(day: LedgerDay) -> dict[str, Floats]:
    """Likewise, what each battery that is ever charged holds after each slot."""
    return _table(day, "schedule", _stored_wh)


def _table(day: LedgerDay, name: str, parse: Callable[[_Rows], dict[str, _Value]]) -> dict[str, _Value]:
    path = table_path(day.ledger.run_folder, name)
    if not day.run_summary:
        return {}
    try:
        return _parsed(path, path.stat().st_mtime_ns, parse)
    except (OSError, LookupError, ValueError, TypeError, ArithmeticError):
        raise InputError("This is not the table that the replay wrote.", file=path) from None


@lru_cache(maxsize=2)
def _parsed(path: Path, written_at: int, parse: Callable[[_Rows], dict[str, _Value]]) -> dict[str, _Value]:
    """`written_at` only tells the cache of a change."""
    return parse(read_records(path))


def _bills(rows: _Rows) -> dict[str, Bill]:
    return {row["member_id"]: {name: int(Decimal(row[name]) * MICRO) for name in _AMOUNTS} for row in rows}


def _stored_wh(rows: _Rows) -> dict[str, Floats]:
    by_slot: dict[str, dict[int, float]] = defaultdict(dict)
    for row in rows:
        by_slot[row["member_id"]][int(row["slot"])] = float(row["stored_wh"])
    in_order = {name: np.array([own[slot] for slot in range(len(own))]) for name, own in by_slot.items()}
    return {name: stored for name, stored in in_order.items() if stored.any()}
