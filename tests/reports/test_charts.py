import datetime as dt
import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from plugbid.day import Day
from plugbid.reports.axes import Scale
from plugbid.reports.charts import draw
from plugbid.reports.content import Chart, Heatmap, Points, Scatter, Series, clock_labels

NAN = float("nan")


@settings(max_examples=200)
@given(st.lists(st.floats(-1e13, 1e13) | st.just(NAN), max_size=4), st.booleans())
def test_a_scale_holds_its_values_between_a_few_distinct_ticks(values, zero):
    scale = Scale.covering(values, zero=zero)
    labels = [tick.label for tick in scale.ticks()]
    assert 2 <= len(set(labels)) == len(labels) <= 9
    assert all(-0.01 <= place <= 100.01 for place in scale.percent(values) if not np.isnan(place))


def test_ticks_are_round_numbers():
    assert [tick.label for tick in Scale.covering([-0.03, 0.17], zero=False).ticks()] == [
        *("-0.05", "0", "0.05", "0.10", "0.15", "0.20")
    ]
    assert [tick.label for tick in Scale.covering([27_000], zero=True).ticks()][-2:] == ["25k", "30k"]


@pytest.mark.parametrize(("date", "slots", "noon"), [("2019-03-31", 92, 44), ("2019-10-27", 100, 52)])
def test_a_day_of_clock_change_is_marked_at_round_hours(date, slots, noon):
    labels = clock_labels(Day(dt.date.fromisoformat(date), "Europe/Oslo"))
    ticks = {tick.label: tick for tick in draw(Chart("", "step", labels, [Series("a", [1] * slots)], "")).x_ticks}
    assert [label for label, tick in ticks.items() if not tick.minor] == [f"{hour:02}:00" for hour in range(0, 24, 4)]
    assert ticks["12:00"].at == pytest.approx(100 * noon / slots)


def test_stacked_bars_grow_away_from_zero_on_both_sides():
    drawing = draw(Chart("", "stacked", ["1"], [Series("a", [2]), Series("b", [-1]), Series("c", [2])], "kWh"))
    spans = [re.fullmatch(r"M\S+ (\S+)h\S+V(\S+)H\S+", shape.path).groups() for shape in drawing.shapes[:3]]
    assert spans == [("80.00", "40.00"), ("80.00", "100.00"), ("40.00", "0.00")]
    assert drawing.shapes[-1].title == "1\na: 2 kWh\nb: -1 kWh\nc: 2 kWh"


def test_a_missing_value_breaks_the_line():
    drawing = draw(Chart("", "line", [str(n) for n in range(20)], [Series("a", [1] * 9 + [NAN] + [2] * 10)], ""))
    assert drawing.shapes[0].path.count("M") == 2 and "nan" not in drawing.shapes[0].path


def test_a_heatmap_joins_equal_neighbours_and_leaves_zero_blank():
    drawing = draw(Heatmap("", list("abcd"), [Series("unit", [0, 5, 5, -1])], "MW"))
    assert [shape.title for shape in drawing.shapes] == ["unit, b to c: 5 MW", "unit, d: -1 MW"]


def test_a_crowd_is_thinned_and_the_chart_says_so():
    drawing = draw(Scatter("", [Points("all", np.arange(30_000), np.arange(30_000))], "", ""))
    assert drawing.shapes[0].path.count("M") == 3_000 and "One in 10" in drawing.caveat


@pytest.mark.parametrize(
    "block", [Chart("", "bars", [], [Series("a", [])], ""), Scatter("", [], "", ""), Heatmap("", ["a"], [], "")]
)
def test_an_empty_chart_draws_nothing(block):
    assert draw(block) is None


@pytest.mark.parametrize(("count", "layout"), [(5, "bars"), (30, "plot")])
def test_every_name_of_a_small_group_is_shown(count, layout):
    names = [f"household-{number}" for number in range(count)]
    drawing = draw(Chart("", "bars", names, [Series("bill", range(count))], "EUR"))
    assert drawing.layout == layout
    assert [tick.label for tick in (drawing.y_ticks if layout == "bars" else drawing.x_ticks)] == names
