"""Numbers as people write them: either decimal mark, thousands separators, units in the cell, and durations."""

import re
from dataclasses import dataclass, field

import numpy as np

from plugbid.inputs.columns.cells import Shapes, is_empty
from plugbid.inputs.columns.headers import ColumnUnit, is_currency, unit_named
from plugbid.units import Bools, Floats, Ints

_SPACES = " '’"
_NUMBER = re.compile(
    r"(?P<open>\()?(?P<sign>[-+−–])?\s*(?P<before>[€$£¥]|[A-Z]{3}\s)?\s*(?P<late_sign>[-−])?"
    rf"(?P<digits>[.,]?0(?:[0.,{_SPACES}]*0)?[.,]?(?:[eE][-+]?0+)?)"
    r"(?P<last_sign>-)?\s*(?P<after>[^-+0()]*?)(?(open)\))"
)
_WITH_MARK = {
    mark: re.compile(rf"(?:0*|0{{1,3}}(?:[{other}{_SPACES}]000)+)(?:[{mark}]0*)?(?:[eE][-+]?0+)?")
    for mark, other in (".,", ",.")
}
_TO_PYTHON = {mark: str.maketrans(mark, ".", other + _SPACES) for mark, other in (".,", ",.")}
_PART = r"(\d+(?:\.\d+)?)\s*"
_DURATIONS = (
    re.compile(r"(?:(\d+)(?:\s*d[a-z]*,?\s*|[.:](?=\d+:\d+:)))?(\d+):([0-5]\d)(?::([0-5]\d(?:\.\d+)?))?(?: ?h)?"),
    re.compile(rf"p?(?:{_PART}d[a-z]*,?\s*)?t?(?:{_PART}h[a-z]*,?\s*)?(?:{_PART}m[a-z]*,?\s*)?(?:{_PART}s[a-z]*)?"),
)
_SECONDS = ColumnUnit("duration", 1, "s")


@dataclass
class Numbers:
    """A column as written. `values` is NaN where a cell is empty or unreadable, and `labels` stand beside numbers."""

    values: Floats
    empty: Bools
    cell_units: list[tuple[Ints, ColumnUnit]] = field(default_factory=list)
    labels: set[str] = field(default_factory=set)


@dataclass(frozen=True)
class Marks:
    """What a column shows of its decimal mark."""

    votes: dict[str, int]
    doubtful: int | None
    """The position of a cell such as 1,234, which is a number with either mark."""


def marks_in(shapes: Shapes) -> Marks:
    votes, doubtful = {".": 0, ",": 0}, None
    for shape, positions, texts in shapes:
        match = _NUMBER.fullmatch(shape)
        if not match or not (written := set(match["digits"]) & set(votes)):
            continue
        possible = [mark for mark in votes if _WITH_MARK[mark].fullmatch(match["digits"])]
        if len(possible) == 1:
            votes[possible[0]] += len(texts)
        elif possible and any(text[match.start("digits")] == "0" for text in texts):
            votes[written.pop()] += 1
        elif possible and doubtful is None:
            doubtful = int(positions[0])
    return Marks(votes, doubtful)


def parse_numbers(shapes: Shapes, mark: str, *, durations: bool = False) -> Numbers:
    """`mark` decides only the cells that are a number with either decimal mark."""
    count = sum(len(positions) for _, positions, _ in shapes)
    numbers = Numbers(np.full(count, np.nan), np.zeros(count, dtype=bool))
    for shape, positions, texts in shapes:
        if is_empty(shape):
            numbers.empty[positions] = True
        elif read := _plain(shape, texts, mark):
            numbers.values[positions] = read[0]
            numbers.labels.add(read[1])
            if read[1] and (unit := unit_named(read[1])):
                numbers.cell_units.append((positions, unit))
        elif durations:
            numbers.values[positions] = list(map(_duration_seconds, texts))
            numbers.cell_units.append((positions, _SECONDS))
    numbers.values[np.abs(numbers.values) > 1e15] = np.nan
    return numbers


def _plain(shape: str, texts: list[str], preferred: str) -> tuple[Floats, str] | None:
    """The numbers of one shape, and the unit or currency that stands beside them."""
    match = _NUMBER.fullmatch(shape)
    if not match:
        return None
    if match["digits"][:2] in ("0.", "0,") and any(text[match.start("digits")] == "0" for text in texts):
        preferred = match["digits"][1]  # 0,123 is no count of thousands
    mark = next((mark for mark in (preferred, ".", ",") if _WITH_MARK[mark].fullmatch(match["digits"])), None)
    label = f"{match['before'] or ''} {match['after']}".strip()
    unit = unit_named(label) if label else None
    if not mark or (label and not unit and not (is_currency(label) and re.search(r"[\w€$£¥]", label))):
        return None
    start, end = match.span("digits")
    if end - start < len(shape):
        texts = [text[start:end] for text in texts]
    if match["digits"].translate(_TO_PYTHON[mark]) != match["digits"]:
        texts = "\n".join(texts).translate(_TO_PYTHON[mark]).split("\n")
    negative = match["open"] or match["late_sign"] or match["last_sign"] or match["sign"] not in (None, "+")
    return np.fromiter(map(float, texts), np.float64, len(texts)) * (-1 if negative else 1), label


def _duration_seconds(text: str) -> float:
    for pattern in _DURATIONS:
        if (match := pattern.fullmatch(text.lower())) and any(match.groups()):
            return sum(float(part or 0) * size for part, size in zip(match.groups(), (86400, 3600, 60, 1), strict=True))
    return np.nan
