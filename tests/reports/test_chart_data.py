import datetime as dt
from urllib.parse import unquote

import numpy as np
import pytest

from plugbid.day import Day
from plugbid.reports.charts import draw
from plugbid.reports.content import Chart, Heatmap, Points, Scatter, Series, clock_labels

TWO = [Series("a", [1.5, np.nan]), Series("b", [-2])]


@pytest.mark.parametrize(
    ("block", "lines"),
    [
        (Chart("", "step", ["08:00", "09:00"], TWO, "kW", "UTC"), ["Time,a (kW),b (kW)", "08:00,1.5,-2", "09:00,,"]),
        (Chart("", "stacked", ["x", "y"], TWO, "", "Member"), ["Member,a,b", "x,1.5,-2", "y,,"]),
        (Heatmap("", ["08:00", "09:00"], TWO, "MW"), ["Time,a (MW),b (MW)", "08:00,1.5,-2", "09:00,,"]),
        (Heatmap("", ["x", "y"], TWO, "kWh"), ["Name,x (kWh),y (kWh)", "a,1.5,", "b,-2,"]),
        (Scatter("", [Points("a", [1], [2]), Points("b", [], [])], "Comes", "Goes"), ["Group,Comes,Goes", "a,1,2"]),
    ],
)
def test_each_kind_of_chart_gives_its_values_and_leaves_gaps_empty(block, lines):
    assert draw(block).data.csv.splitlines() == lines


def test_a_table_rounds_and_its_file_does_not():
    data = draw(Chart("", "bars", ["x", "y"], [Series("a", [1234.56789, 0])], "")).data
    assert data.shown == [["x", "1,235"], ["y", "0"]] and "x,1234.56789" in data.csv


def test_names_cannot_run_as_formulas_steer_a_terminal_or_cut_the_link_short():
    data = draw(Chart("../Åse's bill", "bars", ["=1+1", 'a,"#\x1b'], [Series("@SUM(1)", [-1, 2])], "%")).data
    assert unquote(data.url.partition(",")[2]) == data.csv == 'Label,\'@SUM(1) (%)\n\'=1+1,-1\n"a,""#\ufffd",2\n'
    assert "#" not in data.url and data.file_name == "åses-bill.csv"


def test_a_time_that_comes_round_again_names_its_day():
    labels = clock_labels(Day(dt.date(2020, 1, 1), "UTC"), 97)
    names = draw(Chart("", "step", labels, [Series("a", [1] * 97)], "")).data.names
    assert (names[0], names[-1]) == ("Day 1, 00:00", "Day 2, 00:00")


def test_a_year_of_slots_is_cut_short_on_the_page_and_whole_in_the_file():
    slots = 365 * 96
    data = draw(Chart("", "step", list(map(str, range(slots))), [Series("a", np.arange(slots))] * 4, "")).data
    assert (len(data.shown), len(data.csv.splitlines())) == (3_000, slots + 1)
