"""How a value reads to a person, the same in the terminal, the report and the explorer."""

import math
from decimal import Decimal
from numbers import Integral, Real

from plugbid.reports.content import Cell, Link, Table

_NOTHING = "–"


def text_of(cell: Cell) -> str:
    """Whole numbers and `Decimal`s in full, other numbers to the digits that matter."""
    value = _unlinked(cell)
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, Integral):
        return f"{int(value):,}"
    if isinstance(value, Decimal):
        return f"{value if value else abs(value):,f}"
    if isinstance(value, Real):
        return _rounded(float(value))
    return _NOTHING if value is None else str(value)


def headline_of(cell: Cell) -> str:
    """As `text_of`, but money goes to the cent, unless that would hide it."""
    value = _unlinked(cell)
    if isinstance(value, Decimal) and (not value or abs(value) >= Decimal("0.01")):
        return f"{value if value else abs(value):,.2f}"
    return text_of(value)


def numeric_columns(table: Table) -> list[bool]:
    """Which columns hold mostly numbers, and so line up on the right."""
    leanings = [0] * len(table.header)
    for row in table.rows:
        for index, cell in enumerate(row[: len(leanings)]):
            if (value := _unlinked(cell)) not in (None, ""):
                leanings[index] += 1 if _is_number(value) else -1
    return [leaning > 0 for leaning in leanings]


def _unlinked(cell: Cell) -> Cell:
    return cell.value if isinstance(cell, Link) else cell


def _is_number(value: Cell) -> bool:
    if isinstance(value, str):
        return value.strip("+-−%").replace(",", "").replace(".", "", 1).isdecimal()
    return not isinstance(value, bool)


def _rounded(value: float) -> str:
    size = abs(value)
    if not math.isfinite(value):
        return _NOTHING
    if size < 1e-9:
        return "0"
    if size >= 1:
        return f"{value:,.0f}" if size >= 10_000 else f"{value:,.2f}"
    whole, _, decimals = f"{value:.{2 - math.floor(math.log10(size))}f}".partition(".")
    return f"{whole}.{decimals.rstrip('0'):0<2}"
