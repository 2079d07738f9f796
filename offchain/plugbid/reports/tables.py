"""Writing CSV that any tool reads back exactly, and that no spreadsheet runs."""

import datetime as dt
import math
import re
from collections.abc import Iterable, Sequence
from decimal import Decimal
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from plugbid.reports.content import Columns

_CHUNK_ROWS = 100_000
_FORMULA = re.compile(r"'*[\t\r]|['\s]*[=+@-]")
"""Apostrophes before a formula count as part of it, so that a guard can always be told from the text's own."""
_NEEDS_QUOTES = re.compile(r'[",\r\n]')
_NEGATIVE_NUMBER = re.compile(r"-[0-9]+(\.[0-9]+)?")


def guarded(text: str) -> str:
    """Text that a spreadsheet would run, such as =1+1, behind an apostrophe. Other text as it is."""
    return f"'{text}" if _is_formula(text) else text


def unguarded(cell: str) -> str:
    """The text that `guarded` was given."""
    return cell[1:] if cell.startswith("'") and _is_formula(cell[1:]) else cell


def write_table(path: Path, columns: Columns) -> None:
    """Write UTF-8 CSV. `Decimal`s are exact, floats keep 15 digits, and None and NaN leave the cell empty."""
    lengths = {name: len(column) for name, column in columns.items()}
    if len(set(lengths.values())) > 1:
        raise ValueError(f"The columns of {path.name} differ in length: {lengths}")
    with path.open("w", encoding="utf-8", newline="") as file:
        file.write(",".join(map(_cell, columns)) + "\n")
        for first in range(0, max(lengths.values(), default=0), _CHUNK_ROWS):
            chunk = (_cells(column[first : first + _CHUNK_ROWS]) for column in columns.values())
            file.write("\n".join(map(",".join, zip(*chunk, strict=True))) + "\n")


def _is_formula(text: str) -> bool:
    return bool(_FORMULA.match(text)) and not _NEGATIVE_NUMBER.fullmatch(text)


def _cells(column: Sequence[Any] | NDArray[Any]) -> Iterable[str]:
    values: Sequence[Any] = column.tolist() if isinstance(column, np.ndarray) else column
    kinds = set(map(type, values))
    if len(kinds) == 1 and Decimal not in kinds:  # most values repeat, and formatting each once beats csv.writer
        return map({value: _cell(value) for value in set(values)}.__getitem__, values)
    return map(_cell, values)


def _cell(value: object) -> str:
    value = value.item() if isinstance(value, np.generic) else value
    match value:
        case None:
            return ""
        case bool():
            return "true" if value else "false"
        case int():
            return str(value)
        case float():
            return "" if math.isnan(value) else f"{value:z.15g}"
        case Decimal():
            return f"{value:zf}"
        case dt.date():
            return value.isoformat()
    text = guarded(str(value))
    return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text
