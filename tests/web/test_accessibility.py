"""Every kind of page, in Chromium: it passes axe-core, and needs no mouse. `tour.py` visits the pages."""

import os
import re
from dataclasses import dataclass, field
from itertools import chain as joined
from pathlib import Path

import pytest
from jinja2 import Template, meta
from playwright.sync_api import expect

import plugbid
from plugbid.service.pages.app import pages_of
from tests.service.test_pages import garage, stand_in  # noqa: F401
from tests.web import tour
from tests.web.inspecting import LOOKS, broken_rules, needs_for_a_mouse

pytestmark = pytest.mark.slow

NOT_PAGES = r".*\.(css|js|svg|ico|json|csv|parquet)|/driver/\{name\}|/healthz|/metrics|/operator/month/download"
"""The routes that answer with no page, apart from those of the JSON API."""


@dataclass
class Findings:
    """By the name of the page."""

    broken_rules: dict = field(default_factory=dict)
    needs_for_a_mouse: dict = field(default_factory=dict)
    templates: set = field(default_factory=set)
    servers: tour.Servers = field(default_factory=tour.Servers)


@pytest.fixture(scope="module")
def found(browser, garage, tmp_path_factory):  # noqa: F811
    """With PLUGBID_SCREENSHOTS set to a folder, each page is also saved there."""
    found, page, new = Findings(), browser.new_page(), lambda: tmp_path_factory.mktemp("tour")
    page.set_default_timeout(120_000)
    servers = found.servers
    with pytest.MonkeyPatch.context() as patch:
        note_templates(patch, found.templates)
        for name in joined(
            tour.explorer(page, servers, new()),
            tour.markets(page, servers, new()),
            tour.studies(page, new()),
            tour.drivers(page, servers, new()),
            tour.operator(page, servers, new(), garage),
        ):
            found.needs_for_a_mouse[name] = needs_for_a_mouse(page)
            found.broken_rules[name] = broken_rules(page)
            if folder := os.environ.get("PLUGBID_SCREENSHOTS"):
                save_screenshots(page, Path(folder), name)
    page.close()
    return found


def note_templates(patch, files):
    """Add to `files` each template that is rendered, and all that it extends or imports."""
    new_context = Template.new_context

    def note(template):
        if (file := Path(template.filename)) not in files and file.is_file():
            files.add(file)
            for name in meta.find_referenced_templates(template.environment.parse(file.read_text(encoding="utf-8"))):
                note(template.environment.get_template(name))

    patch.setattr(Template, "new_context", lambda self, *args, **more: note(self) or new_context(self, *args, **more))


def save_screenshots(page, folder, name):
    for scheme, width in LOOKS.items():
        page.emulate_media(color_scheme=scheme)
        page.set_viewport_size({"width": width, "height": 800})
        page.screenshot(path=folder / f"{re.sub(r'[^a-z0-9]+', '-', name.lower())[:40]}-{width}.png", full_page=True)


def listed(faults_by_page):
    return "\n".join(f"{name}: {fault}" for name, faults in faults_by_page.items() for fault in faults)


def test_every_kind_of_page_passes_axe_core(found):
    assert not any(found.broken_rules.values()), listed(found.broken_rules)


def test_no_page_needs_a_mouse(found):
    assert not any(found.needs_for_a_mouse.values()), listed(found.needs_for_a_mouse)


def test_the_tour_leaves_out_no_template(found):
    assert found.templates == set(Path(plugbid.__file__).parent.rglob("*.html"))


def test_the_tour_leaves_out_no_route(found):
    routes = {path for app in found.servers.apps for path in tour.paths_outside_the_api(app)}
    assert {"/", "/driver", "/operator"} < routes
    assert {path for path in routes if not re.fullmatch(NOT_PAGES, path)} - found.servers.routes_with_pages == set()


def test_a_driver_keeps_their_place_while_the_page_changes(browser, tmp_path):
    with tour.drivers_page(tour.Servers(), tmp_path) as (_, url), browser.new_page() as page:
        page.goto(f"{url}?name=ann")
        page.get_by_role("button", name="Try it without a wallet").press("Enter")
        page.get_by_text("Show the data").press("Enter")
        expect(page.get_by_role("table", name="Your plan")).to_contain_text("Price (EUR per kWh)")
        page.get_by_text("Change departure").press("Enter")
        page.get_by_label("Energy to add").fill("5")
        page.keyboard.press("Enter")
        page.get_by_text("Your plan is updated").wait_for()
        expect(page.locator("#wishes")).to_be_focused()
        expect(page.locator(".hero:has(.data[open])")).to_contain_text("0 of 5 kWh")
        page.keyboard.press("Tab")
        page.keyboard.press("Enter")
        page.get_by_text("Back to the cheapest plan").wait_for()


def test_the_operators_page_updates_under_the_focus_can_be_paused_and_says_when_it_is_stale(browser, garage):  # noqa: F811
    def report(words):
        garage.state.report("dispatcher", [("prices", words)])

    with browser.new_page() as page:
        with tour.Servers().serving(pages_of(garage)) as url:
            report("The first trouble.")
            page.clock.install()
            page.goto(f"{url}/operator")
            page.get_by_label("Password").fill(garage.config.service.password)
            page.keyboard.press("Enter")
            (switch := page.get_by_label("Update this page")).wait_for()
            (dismiss := page.get_by_role("button", name="Dismiss").last).focus()
            focused = dismiss.get_attribute("value")
            report("The second trouble.")
            page.clock.fast_forward(15_000)
            page.get_by_text("The second trouble.").wait_for()
            assert page.locator(":focus").get_attribute("value") == focused
            switch.press("Space")
        page.evaluate("() => { const ask = fetch; window.asked = 0; fetch = (...all) => (asked++, ask(...all)); }")
        page.clock.fast_forward(15_000)
        assert page.evaluate("asked") == 0
        switch.press("Space")
        page.clock.fast_forward(15_000)
        expect(page.get_by_role("alert")).to_contain_text("may be out of date", timeout=60_000)


@pytest.mark.parametrize(
    ("html", "fault"),
    [
        ('<button style="outline: 0">Go</button>', "Its focus is not seen"),
        ('<a href="/" style="position: fixed; left: -999px">Go</a>', "Its focus is not seen"),
        ('<a href="/" tabindex="-1">Go</a>', "Tab does not reach it"),
        ('<div onclick="go()">Go</div>', "It only takes clicks"),
        ('<b title="1.2345">1.23</b>', "Its title shows only on hover"),
        ('<svg role="img"></svg>', "No table has its values"),
        ('<div tabindex="-1" style="overflow: auto; height: 5px">Tall</div>', "Keys cannot scroll it"),
        ('<a href="#gone">Skip</a>', "It leads nowhere"),
    ],
)
def test_a_planted_need_for_a_mouse_is_found(browser, html, fault):
    with browser.new_page() as page:
        page.set_content(html)
        assert [each.partition(":")[0] for each in needs_for_a_mouse(page)] == [fault]


def test_a_planted_fault_of_the_dark_scheme_is_found(browser):
    with browser.new_page() as page:
        page.set_content("<style>@media (prefers-color-scheme: dark) { p { color: #ccc } }</style><p>Faint</p>")
        assert [each[:4] for each in broken_rules(page) if "color-contrast" in each] == ["dark"]
