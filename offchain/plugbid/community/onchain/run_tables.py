"""Retail bills and batteries never reach the chain. A replay leaves them in the run folder, beside its ledger."""

import csv
from collections import defaultdict
from dataclasses import dataclass
from decimal import Decimal
from functools import lru_cache
from pathlib import Path

import numpy as np

from plugbid.errors import InputError
from plugbid.ledger.days import LedgerDay
from plugbid.reports.folder import SUMMARY, read_summary, unguarded
from plugbid.units import MICRO, Floats

BILL_LINES = ("fixed_cost", "retail_cost", "total", "fallback_cost")


@dataclass(frozen=True)
class Private:
    """What a run's tables say of one member. Amounts are in token units."""

    bill: dict[str, int]
    stored_wh: Floats


def private_by_name(day: LedgerDay) -> dict[str, Private]:
    """Empty unless the ledger lies in the folder of this very day's replay, and its tables can be read."""
    folder = day.ledger.path.parent
    try:
        if read_summary(folder).get("opened_in") != day.opened.transaction:
            return {}
        return _read(folder, (folder / SUMMARY).stat().st_mtime_ns, day.day.slots)
    except (InputError, OSError, csv.Error, LookupError, ValueError, TypeError, ArithmeticError):
        return {}


@lru_cache(maxsize=1)
def _read(folder: Path, written_at: int, slots: int) -> dict[str, Private]:
    """`written_at` only tells the cache of a newer run."""
    stored: dict[str, Floats] = defaultdict(lambda: np.zeros(slots))
    with (folder / "schedule.csv").open(encoding="utf-8-sig", newline="") as schedule:
        for row in csv.DictReader(schedule):
            stored[row["member_id"]][int(row["slot"])] = float(row["stored_wh"])
    with (folder / "bills.csv").open(encoding="utf-8-sig", newline="") as bills:
        return {
            unguarded(row["member_id"]): Private(
                {line: int(Decimal(row[line]) * MICRO) for line in BILL_LINES}, stored[row["member_id"]]
            )
            for row in csv.DictReader(bills)
        }
