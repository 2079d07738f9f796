"""A value as a cell of a CSV file, written so that it reads back exactly and no spreadsheet runs it as a formula."""

import datetime as dt
import math
import re
from decimal import Decimal

import numpy as np

MAY_NEED_CARE = r'^[^0-9A-Za-z]|[",\r\n]'
"""A pattern that matches, among others, every text that `cell_of` changes."""

_FORMULA = re.compile(r"'*[\t\r]|['\s]*[=+@-]")
"""The start of a formula. Text such as '=1 counts too, so that `unguarded` never strips an apostrophe of the user's."""
_NEEDS_QUOTES = re.compile(r'[",\r\n]')
_NEGATIVE_NUMBER = re.compile(r"-[0-9]+(\.[0-9]+)?")


def guarded(text: str) -> str:
    """Put an apostrophe before text that a spreadsheet would run, such as =1+1. Other text is left as it is."""
    return f"'{text}" if _is_formula(text) else text


def unguarded(cell: str) -> str:
    """The text that `guarded` was given."""
    return cell[1:] if cell.startswith("'") and _is_formula(cell[1:]) else cell


def cell_of(value: object) -> str:
    """A value in CSV. `Decimal`s are exact, floats keep 15 digits, and None and NaN leave the cell empty."""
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


def _is_formula(text: str) -> bool:
    return bool(_FORMULA.match(text)) and not _NEGATIVE_NUMBER.fullmatch(text)
