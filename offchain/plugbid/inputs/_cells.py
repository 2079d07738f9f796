"""Whole columns of cells at once. A million cells have a handful of shapes, so each shape is examined only once."""

import unicodedata
from collections.abc import Iterator, Sequence

import numpy as np

from plugbid.units import Ints

NO_TEXT = frozenset({"NA", "N/A", "#N/A", "n/a", "NULL", "null", "NaN", "nan", "\\N"})
_NO_VALUE = {"", "-", "--", "–", "—", "?", "none", "nat", "n/e", "n.a.", "#nv", *(word.lower() for word in NO_TEXT)}
_ZEROS = bytes.maketrans(b"123456789", b"000000000")


def is_empty(cell: str) -> bool:
    return cell.lower() in _NO_VALUE


def factorize(cells: Sequence[str]) -> tuple[list[str], Ints]:
    """The distinct cells in order of appearance, and each cell's place among them."""
    places = {cell: place for place, cell in enumerate(dict.fromkeys(cells))}
    return list(places), np.fromiter(map(places.__getitem__, cells), np.int64, len(cells))


def by_shape(cells: Sequence[str]) -> Iterator[tuple[str, Ints, list[str]]]:
    """Each shape (a cell with every digit as 0), with the positions and texts of the cells that have it."""
    joined = "\0".join(cells)
    if not joined.isascii() and not unicodedata.is_normalized("NFKC", joined):  # full-width digits, no-break spaces
        cells = [unicodedata.normalize("NFKC", cell) for cell in cells]
        joined = "\0".join(cells)
    zeroed = joined.encode(errors="replace").translate(_ZEROS).decode().split("\0")
    if len(zeroed) != len(cells):
        zeroed = [cell.encode(errors="replace").translate(_ZEROS).decode() for cell in cells]
    shapes, codes = factorize(zeroed)
    ends = np.cumsum(np.bincount(codes, minlength=1))
    for shape, positions in zip(shapes, np.split(np.argsort(codes, kind="stable"), ends[:-1]), strict=False):
        yield shape, positions, [cells[position] for position in positions.tolist()]


def listed(items: Sequence[object], most: int = 5) -> str:
    """The first few of a list, for a message."""
    shown = ", ".join(map(str, items[:most]))
    return f"{shown} and {len(items) - most:,} more" if len(items) > most else shown


def rows_named(rows: Sequence[int] | Ints) -> str:
    return f"{'row' if len(rows) == 1 else 'rows'} {listed(list(rows))}"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
