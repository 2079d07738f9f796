"""The geometry of charts; templates/charts.html turns it into inline SVG.

Shapes are drawn in a 100 × 100 box that stretches to the page, and text is placed by percentage outside that box.
So a chart fills any width without scripts, and its text keeps its size on a phone.
"""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from plugbid.reports import chart_data, readouts
from plugbid.reports.axes import Scale, Tick, are_crowded_names, is_clock, label_ticks
from plugbid.reports.chart_data import ChartData
from plugbid.reports.content import Chart, Heatmap, Numbers, Scatter, Series
from plugbid.reports.readouts import Readout, amount
from plugbid.units import Bools, Floats

_COLOURS = 12
_SHADES = 6
_MAX_NAMED_BARS = 12
_MAX_MARKED = 16
"""A line of no more points than this has a dot on each."""
_MAX_DOTS = 3_000
_MAX_HEATMAP_ROWS = 60


@dataclass(frozen=True)
class Shape:
    path: str
    style: str


@dataclass(frozen=True)
class LegendEntry:
    name: str
    style: str


@dataclass(frozen=True)
class Drawing:
    layout: str
    """`plot` has two axes, `bars` a named row for each label, and `heat` a named row for each series."""
    data: ChartData
    """What is drawn, for the table under the chart."""
    shapes: Sequence[Shape]
    readouts: Sequence[Readout]
    x_ticks: Sequence[Tick]
    y_ticks: Sequence[Tick]
    legend: Sequence[LegendEntry] = field(default_factory=list)
    height: int = 230
    """The least, in pixels. A chart grows to fill its card."""
    y_unit: str = ""
    x_unit: str = ""
    caveat: str = ""


def draw(block: Chart | Scatter | Heatmap) -> Drawing | None:
    """The block's shapes and ticks, or None if it holds nothing to draw."""
    if isinstance(block, Scatter):
        return _scatter(block) if any(len(group.x) for group in block.groups) else None
    if not len(block.labels):
        return None
    if isinstance(block, Heatmap):
        return _heatmap(block) if block.rows else None
    values = _matrix(block.series, len(block.labels))
    if not np.isfinite(values).any():
        return None
    return _bars(block, values) if block.kind in ("bars", "stacked") else _lines(block, values)


def colour(index: int) -> str:
    """The class that colours the series at this position."""
    return f"c{index % _COLOURS}"


def _lines(chart: Chart, values: Floats) -> Drawing:
    count, is_step = len(chart.labels), chart.kind == "step"
    scale = Scale.covering(values, zero=False)
    edges = np.linspace(0, 100, count + 1)
    middles = edges[:-1] + 50 / count
    places = edges[:-1] if is_step or is_clock(chart.labels) else middles
    lines, dots, styles = [], [], []
    for index, (series, heights) in enumerate(zip(chart.series, 100 - scale.percent(values), strict=True)):
        dot_style = f"dots {colour(index)}{' small' * (count > _MAX_MARKED)}{' halo' * (series.dots and series.dashed)}"
        styles.append(dot_style if series.dots else f"line {colour(index)}{' dashed' * series.dashed}")
        if not series.dots:
            corners = (np.repeat(edges, 2)[1:-1], np.repeat(heights, 2)) if is_step else (places, heights)
            lines.append(Shape(_through(*corners), styles[-1]))
        all_marked = series.dots or (count <= _MAX_MARKED and not is_step)
        dots.append(Shape(_dots(middles if is_step else places, heights if all_marked else _alone(heights)), dot_style))
    # The first series goes on top, but under dashes, which it would hide where they agree.
    lines.reverse()
    shapes = [*sorted(lines, key=lambda shape: "dashed" in shape.style), *reversed(dots)]
    legend = _legend(chart, styles, np.isfinite(values))
    ticks, bands = label_ticks(chart.labels, places), readouts.of_chart(chart, values, upright=True)
    data = chart_data.of_chart(chart, values)
    return Drawing("plot", data, shapes, bands, ticks, scale.ticks(), legend, y_unit=chart.unit, x_unit=chart.axis)


def _bars(chart: Chart, values: Floats) -> Drawing:
    """Upright bars, or lying ones where the labels are names too long to stand side by side."""
    labels, count = chart.labels, len(chart.labels)
    stacked = chart.kind == "stacked"
    sizes = np.nan_to_num(values, nan=0, posinf=0, neginf=0)
    ends = np.where(sizes < 0, np.minimum(sizes, 0).cumsum(0), np.maximum(sizes, 0).cumsum(0)) if stacked else sizes
    scale = Scale.covering(ends, zero=True)
    upright = count > _MAX_NAMED_BARS or not are_crowded_names(labels)

    band, lanes = 100 / count, 1 if stacked else len(values)
    height = 230 if upright else count * (26 + 12 * lanes)
    filled = min(band * (0.86 if count > 30 else 0.72), 12 * lanes) if upright else 1200 * lanes / height
    firsts = np.arange(count) * band + ((band - filled) / 2 if upright else 2000 / height)
    styles = [f"area {colour(index)}" for index in range(len(values))]
    shapes = []
    for index, style in enumerate(styles):
        starts = firsts + (0 if stacked else index * filled / lanes)
        spans = zip(starts, scale.percent(ends[index] - sizes[index]), scale.percent(ends[index]), strict=True)
        boxes = (_box(start, filled / lanes, low, high, upright) for start, low, high in spans if low != high)
        shapes.append(Shape("".join(boxes), style))

    legend, bands = _legend(chart, styles, sizes != 0), readouts.of_chart(chart, values, upright)
    data = chart_data.of_chart(chart, values)
    if upright:
        ticks = label_ticks(labels, np.arange(count) * band + (0 if is_clock(labels) else band / 2))
        return Drawing("plot", data, shapes, bands, ticks, scale.ticks(), legend, height, chart.unit, chart.axis)
    names = [Tick(float(first), label) for first, label in zip(firsts, labels, strict=True)]
    return Drawing("bars", data, shapes, bands, scale.ticks(), names, legend, height, chart.axis, chart.unit)


def _scatter(scatter: Scatter) -> Drawing:
    groups = scatter.groups
    across = Scale.covering(np.concatenate([_floats(group.x) for group in groups]), zero=False)
    up = Scale.covering(np.concatenate([_floats(group.y) for group in groups]), zero=False)
    total = sum(len(group.x) for group in groups)
    stride = math.ceil(total / _MAX_DOTS)
    points = [np.column_stack([_floats(group.x), _floats(group.y)])[::stride] for group in groups]
    shapes = [
        Shape(
            _dots(across.percent(drawn[:, 0]), 100 - up.percent(drawn[:, 1])),
            f"dots {colour(index)}{' crowded' * (total > 400)}",
        )
        for index, drawn in enumerate(points)
    ]
    legend = [LegendEntry(group.name, f"dots {colour(index)}") for index, group in enumerate(groups)]
    caveat = f"One in {stride} of the {total:,} points is drawn and listed." if stride > 1 else ""
    tiles, units = readouts.of_scatter(scatter, across, up), (scatter.y_unit, scatter.x_unit)
    data = chart_data.of_scatter(scatter, points)
    return Drawing("plot", data, shapes, tiles, across.ticks(), up.ticks(), legend, 230, *units, caveat)


def _heatmap(heatmap: Heatmap) -> Drawing:
    rows, labels = heatmap.rows[:_MAX_HEATMAP_ROWS], heatmap.labels
    given = _matrix(rows, len(labels))
    data, values = chart_data.of_heatmap(heatmap, given), np.nan_to_num(given, nan=0, posinf=0, neginf=0)
    largest = float(np.abs(values).max()) or 1.0
    width, band = 100 / len(labels), 100 / len(rows)
    boxes = defaultdict(list)
    for index, row in enumerate(values):
        firsts = [0, *(np.flatnonzero(np.diff(row)) + 1)]
        for first, end in zip(firsts, [*firsts[1:], len(labels)], strict=True):
            if value := float(row[first]):
                box = _box((index + 0.07) * band, 0.86 * band, first * width, end * width, upright=False)
                boxes[_shade(value, largest)].append(box)
    shapes = [Shape("".join(each), shade) for shade, each in boxes.items()]
    marks = sorted(set(values.ravel().tolist()))
    if len(marks) > 4:
        scale = Scale.covering(values, zero=True)
        marks = [mark for mark in scale.values().tolist() if marks[0] <= mark <= marks[-1]]
    legend = [LegendEntry(amount(mark, heatmap.unit), _shade(mark, largest)) for mark in marks if mark]
    places = np.arange(len(labels)) * width + (0 if is_clock(labels) else width / 2)
    names = [Tick((index + 0.5) * band, row.name) for index, row in enumerate(rows)]
    total = len(heatmap.rows)
    caveat = f"The first {len(rows)} of {total:,} rows are drawn and listed." if total > len(rows) else ""
    height = len(rows) * (22 if len(rows) <= 12 else 16)
    ticks, cells = label_ticks(labels, places), readouts.of_heatmap(heatmap, values)
    return Drawing("heat", data, shapes, cells, ticks, names, legend, height, caveat=caveat)


def _legend(chart: Chart, styles: Sequence[str], marks: Bools) -> list[LegendEntry]:
    """The legend. It leaves out a series that draws nothing, and is empty if the chart has only one series."""
    keys = [
        LegendEntry(each.name, style) for each, style, row in zip(chart.series, styles, marks, strict=True) if row.any()
    ]
    return keys if len(chart.series) > 1 else []


def _floats(values: Numbers) -> Floats:
    return np.asarray(values, dtype=np.float64)


def _matrix(series: Sequence[Series], count: int) -> Floats:
    """A row for each series. One that ends early leaves a gap."""
    values = np.full((len(series), count), np.nan)
    for row, each in zip(values, series, strict=True):
        row[: len(each.values)] = _floats(each.values)
    return values


def _through(xs: Floats, ys: Floats) -> str:
    """A line through the points, lifted wherever one is missing."""
    path, drawing = [], False
    for x, y in zip(xs.tolist(), ys.tolist(), strict=True):
        if math.isfinite(y):
            path.append(f"L{x:.2f} {y:.2f}" if drawing else f"M{x:.2f} {y:.2f}h0")
        drawing = math.isfinite(y)
    return "".join(path)


def _alone(values: Floats) -> Floats:
    """Only the values with a gap on both sides, which a line would not show."""
    known = np.pad(np.isfinite(values), 1)
    return np.where(known[:-2] | known[2:], np.nan, values)


def _dots(xs: Floats, ys: Floats) -> str:
    """Strokes of no length, whose round caps stay round however the box stretches."""
    return "".join(
        f"M{x:.1f} {y:.1f}h.001" for x, y in zip(xs.tolist(), ys.tolist(), strict=True) if math.isfinite(x + y)
    )


def _box(start: float, thickness: float, low: float, high: float, upright: bool) -> str:
    if upright:
        return f"M{start:.2f} {100 - low:.2f}h{thickness:.2f}V{100 - high:.2f}H{start:.2f}z"
    return f"M{low:.2f} {start:.2f}H{high:.2f}v{thickness:.2f}H{low:.2f}z"


def _shade(value: float, largest: float) -> str:
    return f"area {colour(value < 0)} shade{math.ceil(abs(value) / largest * _SHADES)}"
