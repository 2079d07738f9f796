"""The numbers that a chart draws, as a table to read and as a CSV file to save."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from urllib.parse import quote

import numpy as np

from plugbid.reports.axes import is_clock, is_dated_clock
from plugbid.reports.cells import texts_of
from plugbid.reports.content import Chart, Heatmap, Scatter, Table
from plugbid.reports.csv_cells import cell_of
from plugbid.reports.readouts import Headings
from plugbid.units import Floats
from plugbid.wording import inert

_MOST_CELLS = 12_000
"""A page shows this many numbers of one chart, which take about 150 kB. The file has them all."""


@dataclass(frozen=True)
class ChartData:
    title: str
    unit: str
    """Of every value. It is empty where each column's name has its own."""
    corner: str
    """The heading of the rows' names."""
    columns: Sequence[str]
    names: Sequence[str]
    values: Floats
    """A row for each name. NaN is a gap."""

    @property
    def shown(self) -> list[list[str]]:
        """The first rows as a page shows them, each beginning with its name."""
        most = max(_MOST_CELLS // len(self.columns), 1)
        rows = [[name, *row] for name, row in zip(self.names, self.values[:most].tolist(), strict=False)]
        return texts_of(Table("", (), rows))

    @property
    def csv(self) -> str:
        unit = f" ({self.unit})" if self.unit else ""
        lines: list[Sequence[object]] = [[self.corner, *(column + unit for column in self.columns)]]
        for name, row in zip(self.names, self.values.tolist(), strict=True):
            lines.append([name, *(value if math.isfinite(value) else None for value in row)])
        return "".join(inert(",".join(map(cell_of, line))) + "\n" for line in lines)

    @property
    def url(self) -> str:
        """The CSV file inside its own link, so that a page needs no script, no server and no file beside it."""
        return "data:text/csv;charset=utf-8," + quote(self.csv, safe=",:()")

    @property
    def file_name(self) -> str:
        return ("-".join(re.findall(r"\w+", self.title.lower().replace("'", "")))[:80] or "chart") + ".csv"


def of_chart(chart: Chart, values: Floats) -> ChartData:
    """A row for each label, and a column for each series."""
    corner = "Time" if is_clock(chart.labels) or is_dated_clock(chart.labels) else chart.axis or "Label"
    columns = [series.name for series in chart.series]
    return ChartData(chart.title, chart.unit, corner, columns, _names(chart.labels), values.T)


def of_heatmap(heatmap: Heatmap, values: Floats) -> ChartData:
    """Times run down the table, as they do for other charts. Any other heatmap keeps its rows and columns."""
    rows = [row.name for row in heatmap.rows[: len(values)]]
    if is_clock(heatmap.labels):
        return ChartData(heatmap.title, heatmap.unit, "Time", rows, _names(heatmap.labels), values.T)
    return ChartData(heatmap.title, heatmap.unit, "Name", heatmap.labels, rows, values)


def of_scatter(scatter: Scatter, points: Sequence[Floats]) -> ChartData:
    """A row for each point. `points` has the x and y of those that are drawn, for each group."""
    names = [group.name for group, drawn in zip(scatter.groups, points, strict=True) for _ in drawn]
    return ChartData(scatter.title, "", "Group", [scatter.x_unit, scatter.y_unit], names, np.concatenate(points))


def _names(labels: Sequence[str]) -> list[str]:
    headings = Headings(labels)
    return [headings.of(at, at + 1) for at in range(len(labels))]
