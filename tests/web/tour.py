"""A browser's visit to every kind of page. Each part yields a name whenever the page shows something to check.

All drivers, chargers and prices are invented.
"""

import datetime as dt
import re
import socket
import threading
import time
from contextlib import closing, contextmanager
from zipfile import ZipFile
from zoneinfo import ZoneInfo

import uvicorn
from fastapi.routing import iter_route_contexts
from fastapi.testclient import TestClient

from plugbid.gateway.client import GatewayApi
from plugbid.gateway.journal import Status
from plugbid.live.deployment import LiveDeployment
from plugbid.service.pages.app import pages_of
from plugbid.service.treasurer import Treasurer
from plugbid.simulation.hardware import Car
from plugbid.web.app import create_app
from plugbid.web.driver.routes import add_driver_page
from plugbid.web.sources import following, run_source
from tests.backtest.test_backtest import COMMAND, write_case
from tests.commands import in_this_process
from tests.gateway.garage import Garage, open_market
from tests.ledger.history import NAMES, history
from tests.live.children import until
from tests.release2.support import REPLAYS
from tests.service.test_pages import ORIGIN, bill_two_stays


class Servers:
    """Puts apps on ports, and notes which of their routes have answered with a page."""

    def __init__(self):
        self.apps, self.routes_with_pages = [], set()

    @contextmanager
    def serving(self, app):
        async def noting(scope, receive, send):
            async def note(message):
                if b"text/html" in dict(message.get("headers", [])).get(b"content-type", b"") and "route" in scope:
                    self.routes_with_pages.add(scope["route"].path)
                await send(message)

            await app(scope, receive, note)

        self.apps.append(app)
        server = uvicorn.Server(uvicorn.Config(noting, log_level="critical", lifespan="off", interface="asgi3"))
        with socket.create_server(("127.0.0.1", 0)) as listener:
            (thread := threading.Thread(target=server.run, args=([listener],))).start()
            try:
                yield f"http://127.0.0.1:{listener.getsockname()[1]}"
            finally:
                server.should_exit = server.force_exit = True
                thread.join()


def paths_outside_the_api(app):
    """Of the routes that a browser can open."""
    routes = iter_route_contexts(app.routes)
    return {each.path for each in routes if "GET" in (each.methods or ()) and not each.include_in_schema}


def _follow(page, pattern):
    """Go where the first link whose path is like this leads."""
    links = page.locator("a[href]").evaluate_all("links => links.map(link => link.href)")
    page.goto(next(link for link in links if re.search(pattern, link)))


def markets(page, servers, folder):
    """A replay of each market: its report, its day or fleet, and a statement."""
    for market, flags in REPLAYS.items():
        in_this_process("replay", market, *flags, "--out", run := folder / market)
        with servers.serving(create_app(run_source(run))) as url:
            page.goto(f"{url}/report")
            yield f"{market}: report"
            page.goto(url)
            if market == "spot":
                yield "spot: home"
            _follow(page, r"/(day/[\w-]+|fleet)/\d+$")
            yield f"{market}: day or fleet"
            _follow(page, r"/\d+/0x\w{40}$")
            yield f"{market}: statement"
            if market == "spot":
                _follow(page, r"/0x\w{40}/\d+$")
                yield "spot: stay"
                page.goto(f"{url}/fleets")
                yield "spot: fleets"


def studies(page, folder):
    """The other kinds of report, opened from disk."""
    write_case(folder)
    backtest = [folder / word if str(word).endswith(".toml") else word for word in COMMAND]
    for words, code in (
        (backtest, 1),  # since one of its days has no prices
        (["sweep", "vpp", "--users", 6, "--jobs", 1, "--vary", "population.stay_hours=[1,2],[3,4]"], 0),
        (["paper", "wang", "--set", "fleet.vehicles=8"], 0),
    ):
        in_this_process(*words, "--out", out := folder / words[0], expect=code)
        page.goto((out / "report.html").as_uri())
        yield f"{words[0]}: report"


def explorer(page, servers, folder):
    """The pages that no market has to itself, on a chain with a day at every stage."""
    with servers.serving(app := create_app(run_source(history().write(folder)))) as url:
        settled, bidding = (history().days[stage] for stage in ("settled", "bidding"))
        paths = ["/", "/days", "/blocks", "/block/3", "/transactions?page=2", f"/address/{settled.owners[0]}"]
        paths += [f"/day/day-ahead/{bidding.day.id}", f"/day/day-ahead/{bidding.day.id}/{bidding.owners[0]}"]
        for path in (*paths, f"/search?q={NAMES[2]}", "/search?q=nobody", "/block/99999"):
            page.goto(url + path)
            yield path
        page.goto(f"{url}/day/day-ahead/{settled.day.id}/{settled.owners[0]}")
        page.get_by_role("link", name="the settling transaction").click()
        page.wait_for_url("**/tx/*")
        yield "a transaction"
        listed = (TestClient(app).get(f"/api/transactions?page={number}").json()["items"] for number in range(1, 9))
        page.goto(f"{url}/tx/{next(each['hash'] for items in listed for each in items if not each['succeeded'])}")
        yield "a failed transaction"
        page.goto(f"{url}/api/docs")
        page.get_by_role("button").filter(has_text="/api/tx/").press("Enter")
        page.get_by_role("tab", name="Schema").first.press("Enter")
        yield "the API's reference, with a schema"
        page.goto(f"{url}/docs")
        for words in ("/api/days", "Try it out", "Execute"):
            page.get_by_role("button").filter(has_text=words).press("Enter")
        page.locator(".live-responses-table").wait_for()
        yield "the API's reference"


@contextmanager
def drivers_page(servers, folder):
    """Gives the app and the page's address. Ann's car is charging, Bob has a mandate, and Cat has only a tag."""
    market = open_market()
    live = LiveDeployment(market.chain.node, market.chain.deployment)
    with (
        closing(Garage(folder / "gateway", market)) as garage,
        following(live.node, lambda: live.deployment, folder=folder, every_seconds=600) as source,
    ):
        garage.plug_in(0, "ann", Car(11_000, 40_000), is_silent=True)
        garage.settle()
        with garage.serving() as gateway:
            add_driver_page(app := create_app(source), live, GatewayApi(gateway))
            with servers.serving(app) as url:
                yield app, f"{url}/driver"


def drivers(page, servers, folder):
    """The driver's page, for drivers with a wallet."""
    with drivers_page(servers, folder) as (app, url):
        page.goto(url)
        page.get_by_role("button", name="Connect your wallet").press("Enter")
        page.get_by_text("This browser has no wallet").wait_for()
        yield "driver: welcome, and a failure"
        states = {"nobody": "link your card", "cat": "sign your mandate", "bob": "Ready when", "ann": "Show the data"}
        for name, words in states.items():
            page.evaluate("sessionStorage.clear()")
            page.goto(f"{url}?name={name}")
            page.get_by_role("button", name="Try it without a wallet").press("Enter")
            page.get_by_text(words).wait_for()
            page.locator("#parts:not([disabled])").wait_for()
            yield f"driver: {words}"
        app.state.gateway = None
        page.get_by_text("not linked to any chargers").wait_for()
        yield "driver: no gateway"
        page.goto("about:blank")


def operator(page, servers, folder, garage):
    """The pages of `plugbid run`, an invited driver's page, and a month's statement."""

    def press(name, then):
        page.get_by_role("button", name=name, exact=True).press("Enter")
        page.get_by_text(then).first.wait_for()
        page.wait_for_load_state()

    with servers.serving(app := pages_of(garage)) as url:
        page.goto(f"{url}/invitation/unknown")
        yield "operator: a dead invitation"
        page.goto(f"{url}/operator")
        page.get_by_label("Password").fill("wrong")
        press("Sign in", "not the password")
        yield "operator: signing in"
        page.get_by_label("Password").fill(garage.config.service.password)
        press("Sign in", "attention")

        page.goto(f"{url}/operator/chargers")
        page.get_by_label("Id, as the charger has it").fill("left")
        press("Add", "Put these into left")
        yield "operator: chargers"
        page.goto(f"{url}/operator/drivers")
        page.get_by_label("Name").fill("Ann Berg")
        page.get_by_label("Card, if you know").fill("04A2")
        press("Invite", "Send this link")
        yield "operator: drivers"

        Treasurer(garage.config, garage.state, garage.live).step()
        page.goto(link := url + re.search("/invitation/.*", page.inner_text("#link"))[0])
        page.get_by_role("button", name="I agree").wait_for()
        page.locator("#parts:not([disabled])").wait_for()
        yield "driver: invited"
        ann = TestClient(app, headers={"Origin": ORIGIN})
        ann.get(link.removeprefix(url))
        ann.address = page.locator(".who a").get_attribute("href").rpartition("/")[2]
        garage.live.node.advance_to(int(time.time()))  # the mandate will go by the wall clock
        start = bill_two_stays(garage, ann, "left")
        page.get_by_text("Your full statement").wait_for()
        yield "driver: stays"

        with garage.store() as store:
            store.journal.add_status(Status("left", 1, int(time.time()), "Faulted", "GroundFailure"))
        until(lambda: page.goto(f"{url}/operator") and "Offline" in page.inner_text("main"), "the charger")
        yield "operator: now"
        month = f"{dt.datetime.fromtimestamp(start, ZoneInfo(garage.config.timezone)):%Y-%m}"
        page.goto(f"{url}/operator/month?month={month}")
        yield "operator: month"
        with page.expect_download() as download:
            page.get_by_role("button", name="Download the month").press("Enter")
        _follow(page, r"/fleet/1\?month")
        yield "a fleet with unbilled stays"
        page.goto(f"{url}/fleet/1/{ann.address}/month/{month}")
        yield "a month's statement"
        ZipFile(download.value.path()).extractall(folder)
        page.goto(next(folder.glob("statement-*.html")).as_uri())
        yield "a month's statement, from disk"
