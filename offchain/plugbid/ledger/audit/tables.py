"""Comparing a run's tables with what the chain says."""

from collections.abc import Iterator, Sequence
from decimal import Decimal, InvalidOperation
from pathlib import Path

import numpy as np

from plugbid.ledger.audit.findings import ChainTable, Difference
from plugbid.reports.columns import expanded
from plugbid.reports.tables import read_rows
from plugbid.wording import counted


def compare_table(path: Path, table: ChainTable) -> None:
    """Rows may come in any order, and a number in any spelling."""
    names = [*table.key, *(name for name in table.columns if name not in table.key)]
    columns = [np.asarray(expanded(table.columns[name]), dtype=object).tolist() for name in names]
    width = len(table.key)
    right = {row[:width]: row[width:] for row in zip(*(map(str, column) for column in columns), strict=True)}

    def describe(key: Sequence[str]) -> str:
        return ", ".join(f"{name} {value}" for name, value in zip(table.key, key, strict=True))

    for number, row in _rows(path, names):
        key, found = row[:width], row[width:]
        expected = right.pop(key, None)
        if expected is None:
            raise Difference(f"{path.name}, row {number}: the chain has no row, or no second row, for {describe(key)}.")
        if found != expected:
            for name, ours, theirs in zip(names[width:], found, expected, strict=True):
                if not _same(ours, theirs):
                    where = f"{path.name}, row {number} ({describe(key)})"
                    raise Difference(f"{where}: {name} is {ours}, and the chain has {theirs}.")
    for key in right:
        raise Difference(f"{path.name} lacks the row for {describe(key)}.")


def _rows(path: Path, names: Sequence[str]) -> Iterator[tuple[int, tuple[str, ...]]]:
    try:
        rows = read_rows(path)
        header = next(rows, [])
        for name in names:
            if header.count(name) != 1:
                raise Difference(f"{path.name} should have one column {name}, and has {header.count(name)}.")
        places = [header.index(name) for name in names]
        for number, row in enumerate(rows, 2):
            if row and len(row) != len(header):
                raise Difference(f"{path.name}, row {number}: it has {counted(len(row), 'cell')}, not {len(header)}.")
            if row:
                yield number, tuple([row[place] for place in places])
    except (OSError, ValueError) as error:
        raise Difference(f"{path.name} cannot be read: {getattr(error, 'strerror', error)}.") from None


def _same(found: str, right: str) -> bool:
    try:
        return found == right or Decimal(found) == Decimal(right)
    except InvalidOperation:
        return False
