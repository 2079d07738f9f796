"""A paper's figure or table as we reproduce it, and its data."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from string import ascii_lowercase

from plugbid.reports.content import Cell, Chart, Columns, Section, Table


@dataclass(frozen=True)
class Exhibit:
    number: str
    """As the paper has it, such as `Figure 4`."""
    title: str
    parts: Sequence[Chart | Table]
    published: str
    """What the paper shows. Its charts come without numbers, so this is what its text says of them."""
    difference: str

    def section(self) -> Section:
        text = f"{self.title}.\nPublished: {self.published}\nHere: {self.difference}"
        return Section(self.number, self.parts, text)

    def tables(self) -> dict[str, Columns]:
        """By the name of the file: `figure-4`, or for several parts `figure-5a` and so on."""
        name, letters = self.number.lower().replace(" ", "-"), ascii_lowercase if len(self.parts) > 1 else [""]
        return {name + letter: _columns(part) for letter, part in zip(letters, self.parts, strict=False)}


@dataclass(frozen=True)
class Reproduction:
    market: str
    paper: str
    participants: int
    verdict: Sequence[str]
    exhibits: Sequence[Exhibit]
    notes: Sequence[str]


def beside(names: Sequence[str]) -> list[str]:
    """The header for `paired` cells."""
    return [each for name in names for each in (name, f"{name}, published")]


def paired(ours: Sequence[float | None], published: Sequence[float | None]) -> list[Cell]:
    """Each of our values, and after it the paper's."""
    pairs = zip(ours, published, strict=True)
    return [None if value is None else round(float(value), 3) for pair in pairs for value in pair]


def _columns(part: Chart | Table) -> Columns:
    if isinstance(part, Table):
        return {_column_name(name): [row[at] for row in part.rows] for at, name in enumerate(part.header)}
    values = {
        _column_name(f"{each.name} {part.unit}"): [round(float(v), 6) for v in each.values] for each in part.series
    }
    return {_column_name(part.axis or "time"): list(part.labels), **values}


def _column_name(header: str) -> str:
    return "_".join(re.findall("[a-z0-9]+", header.lower().replace("'", "").replace("%", "percent")))
