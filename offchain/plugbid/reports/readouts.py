"""What a chart says under the pointer or a finger. charts.css shows a readout while its area is hovered or tapped."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np

from plugbid.reports.axes import Scale, is_clock, minutes_of
from plugbid.reports.cells import text_of
from plugbid.reports.content import Chart, Heatmap, Scatter
from plugbid.units import Floats

_MOST_BANDS = 400
"""Enough for each day of a year. Narrower bands could not be pointed at, and would only make the page heavy."""
_SCATTER_COLUMNS, _SCATTER_ROWS = 16, 12
_DAY_MINUTES = 24 * 60


class ReadoutLine(NamedTuple):
    name: str
    value: str
    series: int | None = None
    """Its position in the chart, which gives its colour."""


@dataclass(frozen=True)
class Readout:
    across: tuple[float, float]
    """Where its area starts and ends, in percent of the plot from the left. `down` is from the top."""
    down: tuple[float, float]
    heading: str
    lines: Sequence[ReadoutLine]

    @property
    def inset(self) -> str:
        """The area as CSS takes it."""
        edges = (self.down[0], 100 - self.across[1], 100 - self.down[1], self.across[0])
        return " ".join(f"{round(edge, 2):zg}%" if edge else "0" for edge in edges)


def of_chart(chart: Chart, values: Floats, upright: bool) -> list[Readout]:
    """A band for each label. In a long chart a band covers several, and gives each series' lowest and highest value."""
    count, headings = len(chart.labels), Headings(chart.labels)
    axis = f"{chart.axis}: " if chart.axis and not headings.are_times else ""
    readouts = []
    for first, end in pairwise([*range(0, count, math.ceil(count / _MOST_BANDS)), count]):
        lines = [
            ReadoutLine(series.name, _range(known, "" if series.name.lower() == chart.unit else chart.unit), index)
            for index, (series, row) in enumerate(zip(chart.series, values[:, first:end].tolist(), strict=True))
            if (known := list(filter(math.isfinite, row)))
        ]
        if lines:
            band = (100 * first / count, 100 * end / count)
            across, down = (band, (0.0, 100.0)) if upright else ((0.0, 100.0), band)
            readouts.append(Readout(across, down, axis + headings.of(first, end), lines))
    return readouts


def of_heatmap(heatmap: Heatmap, values: Floats) -> list[Readout]:
    """One for each cell that is not blank. Times in a row that have the same value share one."""
    (height, width), headings = values.shape, Headings(heatmap.labels)
    readouts = []
    for index, (row, cells) in enumerate(zip(heatmap.rows, values.tolist(), strict=False)):
        firsts = [at for at in range(width) if not (at and headings.are_times and cells[at] == cells[at - 1])]
        down = (100 * index / height, 100 * (index + 1) / height)
        for first, end in pairwise([*firsts, width]):
            if cells[first]:
                line = ReadoutLine(headings.of(first, end), amount(cells[first], heatmap.unit))
                readouts.append(Readout((100 * first / width, 100 * end / width), down, row.name, [line]))
    return readouts


def of_scatter(scatter: Scatter, across: Scale, up: Scale) -> list[Readout]:
    """The plot is cut into tiles that a finger can hit, and each tells of the points in it."""
    width, height = 100 / _SCATTER_COLUMNS, 100 / _SCATTER_ROWS
    tiles: defaultdict[tuple[int, int], list[tuple[int, float, float]]] = defaultdict(list)
    for index, group in enumerate(scatter.groups):
        points = np.column_stack([group.x, group.y]).astype(np.float64)
        points = points[np.isfinite(points).all(axis=1)]
        columns = (across.percent(points[:, 0]) // width).clip(0, _SCATTER_COLUMNS - 1)
        rows = ((100 - up.percent(points[:, 1])) // height).clip(0, _SCATTER_ROWS - 1)
        for column, row, (x, y) in zip(columns, rows, points.tolist(), strict=True):
            tiles[int(column), int(row)].append((index, x, y))
    readouts = []
    for (column, row), found in tiles.items():
        groups, xs, ys = zip(*found, strict=True)
        lines = [
            ReadoutLine(scatter.groups[each].name, f"{groups.count(each):,}", each) for each in sorted(set(groups))
        ]
        lines += [ReadoutLine(scatter.x_unit, _range(xs, "")), ReadoutLine(scatter.y_unit, _range(ys, ""))]
        area = (column * width, (column + 1) * width), (row * height, (row + 1) * height)
        readouts.append(Readout(*area, "Points here", lines))
    return readouts


def amount(value: float, unit: str) -> str:
    return f"{text_of(int(value) if value.is_integer() else value)} {unit}".strip()


def _range(values: Sequence[float], unit: str) -> str:
    low, high = min(values), max(values)
    return amount(high, unit) if amount(low, "") == amount(high, "") else f"{amount(low, '')} to {amount(high, unit)}"


class Headings:
    """Words for a run of labels. Clock times mark the starts of slots, and name their day if there are several."""

    def __init__(self, labels: Sequence[str]) -> None:
        self._labels, self.are_times = labels, is_clock(labels)
        self._minutes = list(map(minutes_of, labels)) if self.are_times else []
        # A clock that is put back goes back by under an hour, and midnight by more.
        midnights = (before - after > 60 for before, after in pairwise(self._minutes))
        self._days = list(accumulate(midnights, initial=1))
        self._repeats = self._days[-1] > 2 or (self._days[-1] == 2 and self._minutes[-1] >= self._minutes[0])

    def of(self, first: int, end: int) -> str:
        start = f"Day {self._days[first]}, {self._labels[first]}" if self._repeats else self._labels[first]
        if end - first == 1:
            return start
        return f"{start} to {self._end_of(end - 1) if self.are_times else self._labels[end - 1]}"

    def _end_of(self, slot: int) -> str:
        if slot + 1 < len(self._labels):
            return self._labels[slot + 1]
        hours, minutes = divmod(
            self._minutes[slot] + (self._minutes[slot] - self._minutes[slot - 1]) % _DAY_MINUTES, 60
        )
        return f"{hours:02}:{minutes:02}"
