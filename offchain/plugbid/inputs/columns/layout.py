"""Where the table lies in a file, and what its first rows show of each column."""

import re
from collections import Counter
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Literal

import numpy as np

from plugbid.inputs.columns.cells import by_shape
from plugbid.inputs.columns.headers import Header
from plugbid.inputs.columns.naming import stem
from plugbid.inputs.columns.numbers import marks_in
from plugbid.inputs.exports.entries import Export
from plugbid.inputs.formats.source import RowView
from plugbid.inputs.times.moments import order_asked
from plugbid.inputs.times.stamps import Stamps, Style, joined_stamps

Content = Literal["moment", "date", "clock"]

_DATE = re.compile(r"\d{1,4}[-/]\d\d?[-/]\d|\d\d?\.\d\d?\.\d{4}")


@dataclass
class Layout:
    """A table's header and first rows, and which of its columns hold each field.

    Attributes:
        columns: Each field's column, or the columns of a time: a date and a clock time, or a year, month and day.
        written: The header's cells, without any row of units below them.
        guessed: The fields that no flag and no export's entry has settled.
        filters: By column, the pattern that the cell of a wanted row fits.
        aside: Columns that repeat a header, and go with another column than the one that a flag chose.
        node: The place whose prices were chosen, where each has a column.
        left_out: A sentence for each sheet, list or other part of the file that is not this table.
    """

    path: Path
    view: RowView
    header_row: int
    headers: list[Header]
    titles: list[str]
    sample: list[list[str]]
    date_format: str | None
    written: list[str]
    export: Export | None = None
    columns: dict[str, tuple[int, ...]] = field(default_factory=dict)
    guessed: set[str] = field(default_factory=set)
    filters: dict[int, str] = field(default_factory=dict)
    aside: set[int] = field(default_factory=set)
    node: str | None = None
    left_out: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def label(self, name: str) -> str:
        return self.named(self.columns[name])

    def named(self, columns: tuple[int, ...]) -> str:
        """The headers of those columns. One that has none goes by its number, as `#1`, and a repeated one by both."""
        return " + ".join(self._names[column] for column in columns)

    @cached_property
    def _names(self) -> list[str]:
        counts = Counter(texts := [header.text for header in self.headers])
        return [text if text and counts[text] == 1 else f"{text} #{at + 1}".strip() for at, text in enumerate(texts)]

    def cells(self, column: int) -> list[str]:
        return [row[column].strip() if column < len(row) else "" for row in self.sample]

    def stamps(self, columns: tuple[int, ...]) -> Stamps:
        return joined_stamps(list(map(self.cells, columns)), self.date_format)

    def has_numbers(self, column: int) -> bool:
        return any(re.match(r"\W*\d", cell) and not _DATE.match(cell) for cell in self.cells(column))

    def has_dates(self, column: int) -> bool:
        return any(map(_DATE.match, self.cells(column))) and not self.has_numbers(column)

    def content(self, column: int) -> Content | None:
        """Whether a column holds moments, dates alone or clock times alone."""
        stamps = self.stamps((column,))
        dated, undated = stamps.style >= Style.PLAIN, stamps.style == Style.UNDATED
        if 3 * np.sum(dated | undated) <= np.sum(stamps.style != Style.EMPTY):
            return None
        return "clock" if undated.sum() > dated.sum() else "moment" if (stamps.clock[dated] > 0).any() else "date"

    @cached_property
    def decimal_votes(self) -> dict[str, int]:
        """What the first rows show of the file's decimal mark. Clock times such as 18.30 have no say."""
        timed = {column for column, header in enumerate(self.headers) if stem(header.names[0]) != header.names[0]}
        cells = [cell.strip() for row in self.sample for at, cell in enumerate(row) if at not in timed]
        return marks_in(by_shape(cells)).votes

    @cached_property
    def month_comes_first(self) -> bool:
        proven = any(re.match(r"\d\d?/(1[3-9]|[23]\d)/", cell) for row in self.sample for cell in row[:100])
        return proven or order_asked(self.date_format) == "mdy"

    def free(self) -> list[int]:
        taken = {column for columns in self.columns.values() for column in columns} | self.aside
        return [column for column in range(len(self.headers)) if column not in taken]
