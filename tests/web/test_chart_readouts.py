"""Charts give their values to a mouse and to a finger, in a real browser and with no script."""

import numpy as np
import pytest

from plugbid.reports.content import Chart, Heatmap, Outcome, Points, Scatter, Section, Series
from plugbid.reports.html import report

HOURS = [f"{hour:02}:00" for hour in range(24)]
LONG = "A name that is far too long for one line of a readout on a phone"
RISING = [Series(LONG, np.arange(24) + 1), Series("Limit", [30] * 24)]
NAMES = [f"household-{number}" for number in range(5)]
POINTED = [  # a chart, where it is pointed at as shares of its width and height, and what it then says
    (Chart("Left", "step", HOURS, RISING, "kW"), 0.02, 0.5, f"00:00 {LONG} 1 kW Limit 30 kW"),
    (Chart("Right", "line", HOURS, RISING, "kW"), 0.98, 0.1, f"23:00 {LONG} 24 kW Limit 30 kW"),
    (Chart("Stacked", "stacked", HOURS, RISING, "kWh"), 0.52, 0.9, f"12:00 {LONG} 13 kWh Limit 30 kWh"),
    (Chart("Lying", "bars", NAMES, [Series("Bill", range(5))], "EUR"), 0.5, 0.7, "household-3 Bill 3 EUR"),
    (Heatmap("Heat", HOURS, RISING, "MW"), 0.98, 0.75, "Limit 00:00 to 24:00 30 MW"),
    (Scatter("Dots", [Points("Cars", [0, 10], [0, 5])], "x", "y"), 0.97, 0.04, "Points here Cars 1 x 10 y 5"),
]


@pytest.mark.parametrize(("width", "touch"), [(1280, False), (390, True)], ids=["mouse", "finger"])
def test_each_kind_of_chart_gives_its_values_within_the_screen(browser, width, touch):
    outcome = Outcome("vpp", "", 1, [], [], [], [Section("", [chart for chart, *_ in POINTED])], {}, {})
    page = browser.new_page(viewport={"width": width, "height": 600}, has_touch=touch, is_mobile=touch)
    page.set_content(report(outcome, {"seconds": {}, "files": []}))
    assert page.locator(".canvas [tabindex], script").count() == 0

    for chart, across, down, words in POINTED:
        plot = page.get_by_role("img", name=chart.title)
        for edge in ("start", "end"):
            plot.evaluate("(plot, block) => plot.scrollIntoView({block})", edge)
            box = plot.bounding_box()
            point = box["x"] + across * box["width"], box["y"] + down * box["height"]
            (page.touchscreen.tap if touch else page.mouse.move)(*point)
            readout = page.locator(".canvas span:visible")
            assert readout.inner_text().split() == words.split()
            shown = readout.bounding_box()
            assert 0 <= shown["x"] <= width - shown["width"] and 0 <= shown["y"] <= 600 - shown["height"]
    page.close()
