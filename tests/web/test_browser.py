from decimal import Decimal

import pytest
from playwright.sync_api import expect

from plugbid.reports.content import Outcome, Table
from plugbid.reports.html import report
from tests.ledger.history import NAMES


@pytest.fixture(scope="module")
def site(browser, run, exploring):
    with exploring(run) as url:
        yield url


@pytest.mark.parametrize("width", [1280, 360])
@pytest.mark.slow
def test_a_visitor_goes_from_home_to_a_day_a_driver_and_the_settling_transaction(browser, site, width):
    page = browser.new_page(viewport={"width": width, "height": 800})
    complaints, requested = [], []
    for kind in ("console", "pageerror", "dialog", "requestfailed"):
        page.on(kind, lambda complaint: complaints.append(complaint))
    page.on("request", lambda request: requested.append(request.url))

    def arrive(heading):
        expect(page.locator("h1")).to_contain_text(heading)
        page.wait_for_load_state()
        assert page.evaluate("document.documentElement.scrollWidth") <= width

    page.goto(site)
    arrive("Energy, money and savings")
    page.get_by_role("row").filter(has_text="3.44").get_by_role("link", name="14 May 2024").click()
    arrive("14 May 2024")
    assert page.get_by_role("img", name="Contract volume").bounding_box()["width"] > 200
    page.get_by_role("link", name=NAMES[0]).click()
    arrive(NAMES[0])
    tops = [page.get_by_text(words, exact=True).first.bounding_box()["y"] for words in ("Saved", "Total", "Bid")]
    assert tops == sorted(tops) and tops[0] < 600
    assert page.get_by_role("img", name="Your battery").bounding_box()["height"] > 100
    page.get_by_role("link", name="the settling transaction").click()
    arrive("settle")
    expect(page.get_by_text("VehicleBilled")).to_have_count(1)
    page.get_by_role("link", name="Show everyone's").click()
    expect(page.get_by_text("VehicleBilled")).to_have_count(3)
    page.get_by_role("searchbox").fill(NAMES[1])
    page.keyboard.press("Enter")
    arrive(NAMES[1])
    page.get_by_role("link", name="API").click()
    page.get_by_text("/api/days", exact=True).click()
    page.get_by_role("button", name="Try it out").click()
    page.get_by_role("button", name="Execute").click()
    expect(page.locator(".live-responses-table")).to_contain_text("2024-05-14")
    page.get_by_role("link", name="the explorer", exact=True).wait_for()

    assert complaints == [] and all(url.startswith(site) for url in requested)
    page.close()


@pytest.mark.parametrize(("key", "in_view", "hidden"), [(None, "2.41", "7,777"), (10, "7,777", "2.41")])
def test_on_a_phone_a_wide_table_keeps_its_money_or_its_key_column_in_view(browser, key, in_view, hidden):
    table = Table("", list("abcdefghijkl"), [["name", *[1_000_000] * 8, Decimal("2.41"), 7777, "x"]], key=key)
    page = browser.new_page(viewport={"width": 390, "height": 800})
    page.set_content(report(Outcome("vpp", "", 0, [], [table], [], [], {}, {}), {"seconds": {}, "files": []}))
    shown, other = (page.get_by_role("cell", name=name, exact=True).bounding_box() for name in (in_view, hidden))
    assert shown["x"] + shown["width"] <= 390 < other["x"]
    page.close()
