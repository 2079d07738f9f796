"""How a value reads to a person, the same in the terminal, the report and the explorer."""

import math
from collections import defaultdict
from collections.abc import Callable
from decimal import Decimal
from numbers import Integral, Real
from typing import TypeGuard

from plugbid.reports.content import Cell, Link, Table

_NOTHING = "–"
_NEGLIGIBLE = 1e-9


def text_of(cell: Cell) -> str:
    """Whole numbers and `Decimal`s in full, other numbers to the digits that matter."""
    value = _unlinked(cell)
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, Integral):
        return f"{int(value):,}"
    if isinstance(value, Decimal):
        return f"{value:z,f}"
    if isinstance(value, Real):
        return _rounded(float(value))
    return _NOTHING if value is None else str(value)


def headline_of(cell: Cell) -> str:
    """As `text_of`, but money goes to the cent, unless that would hide it."""
    value = _unlinked(cell)
    if isinstance(value, Decimal) and (not value or abs(value) >= Decimal("0.01")):
        return f"{value:z,.2f}"
    return text_of(value)


def texts_of(table: Table, text: Callable[[Cell], str] = text_of) -> list[list[str]]:
    """Each cell's text. A column's floats have two decimals, or none if all are large; small ones keep their digits."""
    sizes: defaultdict[int, list[float]] = defaultdict(list)
    for row in table.rows:
        for column, value in enumerate(map(_unlinked, row)):
            if _is_float(value) and abs(value) >= _NEGLIGIBLE:
                sizes[column].append(abs(value))
    decimals = {column: 0 if min(found) >= 1000 else 2 for column, found in sizes.items()}

    def aligned(column: int, cell: Cell) -> str:
        value = _unlinked(cell)
        if _is_float(value) and not _NEGLIGIBLE <= abs(value) < 1:
            return f"{value:z,.{decimals.get(column, 2)}f}"
        return text(cell)

    return [[aligned(column, cell) for column, cell in enumerate(row)] for row in table.rows]


def numeric_columns(table: Table) -> list[bool]:
    """Which columns hold mostly numbers, and so line up on the right. The first names its rows, and never does."""
    leanings = [0] * len(table.header)
    for row in table.rows:
        for index, cell in enumerate(row[: len(leanings)]):
            if (value := _unlinked(cell)) not in (None, ""):
                leanings[index] += 1 if _is_number(value) else -1
    return [column > 0 and leaning > 0 for column, leaning in enumerate(leanings)]


def key_column(table: Table) -> int | None:
    """The column that matters most. Money is written as `Decimal`."""
    if table.key is not None:
        return table.key
    numeric = [column for column, is_numeric in enumerate(numeric_columns(table)) if is_numeric]
    exact = {column for row in table.rows for column, cell in enumerate(row) if isinstance(_unlinked(cell), Decimal)}
    return max(exact.intersection(numeric) or numeric, default=None)


def count_links(table: Table) -> int:
    return sum(isinstance(cell, Link) for row in table.rows for cell in row)


def _unlinked(cell: Cell) -> Cell:
    return cell.value if isinstance(cell, Link) else cell


def _is_float(value: Cell) -> TypeGuard[float]:
    return isinstance(value, float) and math.isfinite(value)


def _is_number(value: Cell) -> bool:
    if isinstance(value, str):
        return value.strip("+-−%").replace(",", "").replace(".", "", 1).isdecimal()
    return not isinstance(value, bool)


def _rounded(value: float) -> str:
    size = abs(value)
    if not math.isfinite(value):
        return _NOTHING
    if size < _NEGLIGIBLE:
        return "0"
    if size >= 1:
        return f"{value:,.0f}" if size >= 10_000 else f"{value:,.2f}"
    whole, _, decimals = f"{value:.{2 - math.floor(math.log10(size))}f}".partition(".")
    return f"{whole}.{decimals.rstrip('0'):0<2}"
