"""Whole columns of cells at once. A million cells have a handful of shapes, so each shape is examined only once."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Sequence
from itertools import count

import numpy as np

from plugbid.units import Ints
from plugbid.wording import listed

NO_TEXT = frozenset({"NA", "N/A", "#N/A", "n/a", "NULL", "null", "NaN", "nan", "\\N"})
_NO_VALUE = {"", "-", "--", "–", "—", "?", "none", "nat", "n/e", "n.a.", "#nv", *(word.lower() for word in NO_TEXT)}
_GUARDED = re.compile(r"^'(?='*[\t\r]|['\s]*[=+@-])|^=\"(.*)\"$")
_ZEROS = bytes.maketrans(b"123456789", b"000000000")


def is_empty(cell: str) -> bool:
    return cell.lower() in _NO_VALUE


def unguarded(cell: str) -> str:
    """Text without what keeps a spreadsheet from changing it: our apostrophe before a formula, or ="007"."""
    return _GUARDED.sub(r"\1", cell)


def factorize(cells: Sequence[str]) -> tuple[list[str], Ints]:
    """The distinct cells in order of appearance, and each cell's place among them."""
    places: dict[str, int] = defaultdict(count().__next__)
    codes = np.fromiter(map(places.__getitem__, cells), np.int64, len(cells))
    return list(places), codes


Shapes = list[tuple[str, Ints, list[str]]]
"""Each shape (a cell with every digit as 0), with the positions and texts of the cells that have it."""


def by_shape(cells: Sequence[str]) -> Shapes:
    joined = "\0".join(cells)
    if not joined.isascii() or joined.count("\0") >= len(cells):
        # Full-width digits and no-break spaces become plain ones.
        cells = [unicodedata.normalize("NFKC", cell).replace("\0", "") for cell in cells]
        joined = "\0".join(cells)
    zeroed = joined.encode(errors="replace").translate(_ZEROS).decode()
    first = zeroed[: len(cells[0])] if cells else ""
    if cells and len(zeroed) >= len(first) * len(cells) and zeroed == (first + "\0") * (len(cells) - 1) + first:
        return [(first, np.arange(len(cells)), list(cells))]
    shapes, codes = factorize(zeroed.split("\0") if cells else [])
    groups = np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1])
    return [(shape, at, [cells[each] for each in at.tolist()]) for shape, at in zip(shapes, groups, strict=False)]


def rows_named(rows: Sequence[int] | Ints) -> str:
    distinct = list(dict.fromkeys(rows))  # a row of a day's values is many rows once it is turned
    return f"{'row' if len(distinct) == 1 else 'rows'} {listed(distinct)}"
