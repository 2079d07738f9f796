"""The pages, the treasurer and the watch in this process, with a real chain and gateway. All drivers are invented."""

import datetime as dt
import io
import json
import os
import re
import socket
import sqlite3
import threading
import time
from contextlib import closing
from dataclasses import replace
from zipfile import ZipFile
from zoneinfo import ZoneInfo

import pytest
import uvicorn
from fastapi.testclient import TestClient

from plugbid.chain.abi import token_abi
from plugbid.chain.deployment import record
from plugbid.chain.nodes.node import to_hex
from plugbid.chain.sender import Sender
from plugbid.gateway.client import GatewayApi
from plugbid.gateway.http.app import create_app
from plugbid.gateway.http.overview import add_overview
from plugbid.gateway.journal import Notice, Status, UnbilledEnergy
from plugbid.gateway.market import MarketView, identity_of
from plugbid.gateway.metering import RegisterReading
from plugbid.gateway.service import Gateway, wall_clock
from plugbid.gateway.store import Stay, Store
from plugbid.live.deployment import LiveDeployment
from plugbid.live.funds import account_of
from plugbid.live.loop import ROLES
from plugbid.reports.tables import read_records
from plugbid.service import supervisor
from plugbid.service.config import write_example
from plugbid.service.garage import Garage
from plugbid.service.pages import access, chargers, drivers, month
from plugbid.service.pages import now as now_page
from plugbid.service.pages.app import pages_of
from plugbid.service.state import State
from plugbid.service.treasurer import ADMINISTRATOR, Treasurer
from plugbid.units import MICRO
from plugbid.web.sources import following
from plugbid.workers.spot.dispatcher import Dispatcher
from plugbid.workers.spot.meter import Meter
from plugbid.workers.spot.operator import Operator
from tests.live.children import until
from tests.service.running import act, adapt_example, agree, answer, kept, shown, sign_in
from tests.stand_in import StandIn

ORIGIN = "http://testserver"


@pytest.fixture(scope="module")
def stand_in():
    with StandIn(answer) as server:
        yield server


@pytest.fixture(scope="module")
def garage(chain, stand_in, tmp_path_factory):
    folder = tmp_path_factory.mktemp("garage")
    write_example(file := folder / "garage.toml")
    file.write_text(file.read_text().replace("reserve = 500", "reserve = 1"))
    config, node = adapt_example(file, stand_in.url), chain.node
    with (state := State(config.state)).claimed():
        live = LiveDeployment(node, supervisor._deploy(config, state, node))
    record(live.deployment, state.deployments)
    Treasurer(config, state, live).step()
    dispatcher = Dispatcher(live, Sender(node, state.key("dispatcher")), config.price_source(), "main")
    dispatcher.step()
    (market := MarketView(fleet := dispatcher.view.fleet)).refresh()
    fleet.keep_collateral(Sender(node, state.key("operator")), 100 * MICRO)
    with (
        closing(Store(config.store, identity_of(fleet))) as store,
        socket.create_server(("127.0.0.1", 0)) as listener,
        following(node, lambda: live.deployment, folder=state.ledgers, every_seconds=0.2) as source,
    ):
        add_overview(app := create_app(Gateway(config, store, market, wall_clock), 600), state.token("overview"))
        server = uvicorn.Server(uvicorn.Config(app, log_level="critical"))
        (thread := threading.Thread(target=server.run, args=([listener],))).start()
        yield Garage(config, state, live, market, GatewayApi(f"http://127.0.0.1:{listener.getsockname()[1]}"), source)
        server.should_exit = True
        thread.join()


@pytest.fixture(scope="module")
def _app(garage):
    return pages_of(garage)


@pytest.fixture
def browse(_app):
    _app.state.guesses = {kind: access.Guesses() for kind in _app.state.guesses}
    return lambda **more: TestClient(_app, headers={"Origin": ORIGIN}, follow_redirects=False, **more)


@pytest.fixture
def operator(browse, garage):
    return sign_in(browse(), garage.config.service.password)


@pytest.fixture
def invite(browse, operator):
    """Gives the driver's browser, with the `link` that it came by and its `address`."""

    def invite(name):
        driver = browse()
        driver.link = shown(operator.post("/operator/drivers/add", data={"name": name}), "link")
        assert driver.get(driver.link).headers["location"] == "/driver"
        (driver.address,) = kept(driver, "eth_accounts").json()
        return driver

    return invite


def enrol(garage, driver):
    Treasurer(garage.config, garage.state, garage.live).step()
    agree(driver)
    with garage.store() as store:
        sender = Sender(garage.live.node, garage.state.key("operator"))
        Operator(garage.market.fleet, sender, garage.config, store).step()


def test_no_route_tells_a_stranger_of_drivers_or_chargers_or_changes_them(browse, operator, invite, garage, _app):
    ann, stranger = invite("Ann Private"), browse()
    operator.post("/operator/chargers/add", data={"id": "private-1", "site": "garage", "max_kw": "11"})
    until(lambda: "private-1" in operator.get("/operator").text, "the gateway to take the charger")
    _app.state.watch.look(time.monotonic())
    reads = ["/operator", "/operator/drivers", "/operator/chargers", "/", "/fleet/1", "/api/fleet/1", "/metrics"]
    reads += [f"/fleet/1/{ann.address}", f"/api/address/{ann.address}", "/api/transactions", "/api/search?q=ann"]
    reads += ["/search", "/operator/month", "/operator/month/download", f"/fleet/1/{ann.address}/month/2025-01"]
    for path in reads:
        assert operator.get(path).status_code in (200, 404), path
        assert stranger.get(path).status_code in (303, 401), path
    for path in ("/healthz", "/driver", "/operator/sign-in", "/api/fleet", "/openapi.json", *reads):
        assert "private" not in stranger.get(path).text.lower(), path

    form = {"id": "private-1", "site": "garage", "max_kw": "1", "name": "Eve", "driver": ann.address, "card": "E"}
    actions = ("add", "invite", "revoke", "remove", "link-card", "remove-card")
    changes = ["dismiss", "chargers/add", "chargers/remove", *(f"drivers/{action}" for action in actions)]
    posts = {
        route.path
        for page in (now_page, drivers, chargers, month)
        for route in page.router.routes
        if "POST" in route.methods
    }
    assert posts == {f"/operator/{each}" for each in (*changes[:3], "drivers/{action}")} and {*actions} == {
        *drivers._ACTIONS
    }
    forgeries = [
        {"Origin": "http://elsewhere.example"},
        {"Origin": "null"},
        {"Origin": ""},
        {"Sec-Fetch-Site": "same-site"},
    ]
    with garage.store() as store:
        before = store.register.members(), store.register.chargers(), store.register.cards()
        for path in (f"/operator/{each}" for each in changes):
            assert {each.post(path, data=form).status_code for each in (stranger, ann)} == {401}, path
            assert {operator.post(path, data=form, headers=each).status_code for each in forgeries} == {403}, path
        assert before == (store.register.members(), store.register.chargers(), store.register.cards())
    assert (
        ann.post("/api/driver/kept", json={"method": "eth_accounts", "params": []}, headers=forgeries[0]).status_code
        == 403
    )
    assert {stranger.post(f"/api/{each}", json={}).status_code for each in ("starts", "wishes", "mandates")} == {422}
    token = {"Authorization": f"Bearer {garage.state.token('metrics')}"}
    assert 'plugbid_site_limit_watts{site="garage"} 15000' in stranger.get("/metrics", headers=token).text
    assert stranger.get("/operator", headers=token).status_code == 303


def test_repeated_guesses_are_refused_and_a_sign_in_ends(browse, operator, garage, monkeypatch):
    guesser, password = browse(client=("192.0.2.1", 1)), garage.config.service.password
    attempts = [guesser.post("/operator/sign-in", data={"password": each}) for each in [*"abcde", password]]
    assert [each.status_code for each in attempts] == [401] * 5 + [429] and not guesser.cookies
    assert [guesser.get(f"/invitation/{each}").status_code for each in "abcdef"] == [404] * 5 + [429]

    second = sign_in(browse(), password)
    copied = browse(cookies=dict(second.cookies))
    assert copied.get("/operator/chargers").is_success and second.post("/operator/sign-out").status_code == 303
    assert copied.get("/operator/chargers").status_code == 303 and operator.get("/operator/chargers").is_success
    monkeypatch.setitem(vars(garage.config.service), "password", "another long password")
    assert operator.get("/operator/chargers").status_code == 303


def test_a_driver_reaches_no_other_and_a_link_expires_or_is_revoked(browse, operator, invite, garage, monkeypatch):
    bob, cat = invite("Bob"), invite("Cat")
    enrol(garage, cat)
    until(lambda: cat.get(f"/fleet/1/{cat.address}").is_success, "the ledger")
    asking = {"owner": cat.address, "access": act(cat, "sign-in")}
    (step,) = cat.post("/api/driver/steps/sign-in", json=asking).json()

    def reaches_cat(client):
        return [
            client.post("/api/driver/parts", json=asking).is_success,
            client.get(
                f"/api/drivers/{cat.address}", headers={"Authorization": f"Bearer {asking['access']}"}
            ).is_success,
            client.get(f"/fleet/1/{cat.address}").is_success,
            kept(client, step["method"], *step["params"]).is_success,
        ]

    assert all(reaches_cat(cat)) and not any(reaches_cat(bob) + reaches_cat(browse()))
    assert not kept(bob, step["method"], bob.address, step["params"][1]).is_success
    assert bob.get("/fleet/1").status_code == 403 and "Try it without a wallet" not in browse().get("/driver").text

    operator.post("/operator/drivers/revoke", data={"driver": cat.address})
    assert not any(reaches_cat(cat)) and cat.get(cat.link).status_code == 404
    monkeypatch.setitem(access.DAYS, access.INVITATION, -1)
    expired = shown(operator.post("/operator/drivers/invite", data={"driver": cat.address}), "link")
    assert browse().get(expired).status_code == 404 and browse().get(bob.link).status_code == 303


def test_credit_cannot_be_taken_out_and_comes_back_when_the_driver_is_removed(operator, invite, garage):
    dan, live, fleet = invite("Dan"), garage.live, garage.market.fleet
    enrol(garage, dan)
    assert account_of(live, dan.address).locked == MICRO and account_of(live, dan.address).free >= MICRO
    vault = live.contract("vault")
    withdrawal = {"from": dan.address, "to": vault.address, "data": to_hex(vault.call("withdraw", 1).data)}
    assert kept(dan, "eth_sendTransaction", withdrawal).status_code == 422
    mandate = fleet.mandates(dan.address)[dan.address, 0] | {"nonce": 1}
    for reserve, status in ((MICRO, 200), (2 * MICRO, 422)):
        typed = json.dumps(fleet.typed_struct.typed_data() | {"message": mandate | {"reserve": reserve}})
        assert kept(dan, "eth_signTypedData_v4", dan.address, typed).status_code == status

    operator.post("/operator/drivers/remove", data={"driver": dan.address})
    Treasurer(garage.config, garage.state, live).step()
    assert account_of(live, dan.address).free == 0 and fleet.end_of(dan.address, 0) <= live.node.now() + 1
    assert live.contract("token").read(token_abi.balanceOf, garage.state.key(ADMINISTRATOR).address) >= MICRO
    assert kept(dan, "eth_accounts").status_code == 401


@pytest.mark.parametrize(
    ("path", "form", "words"),
    [
        ("chargers/add", {"id": "a b", "site": "garage", "max_kw": "11"}, "no spaces"),
        ("chargers/add", {"id": "a", "site": "yard", "max_kw": "11"}, "not among the sites"),
        ("chargers/add", {"id": "a", "site": "garage", "max_kw": "nan"}, "Power: "),
        ("chargers/add", {}, "Id: Field required"),
        ("drivers/add", {"name": " "}, "Give a name"),
        ("drivers/add", {"name": "Fay", "wallet": "0x12"}, "not an address"),
        ("drivers/add", {"name": "Fay", "card": "x" * 37}, "up to 36"),
        ("drivers/link-card", {"card": "A", "driver": "0x"}, "no such driver"),
    ],
)
def test_a_wrong_form_is_explained_and_changes_nothing(operator, path, form, words):
    refusal = operator.post(f"/operator/{path}", data=form)
    assert refusal.status_code == 422 and words in refusal.text and "Fay" not in operator.get("/operator/drivers").text


def bill_two_stays(garage, driver, charger):
    """Each has 0.9 kWh for 1.80, which is over the reserve of 1. The second has no mandate."""
    enrol(garage, driver)
    with garage.store() as store:
        start = garage.live.node.now() + 1
        for nonce in (0, 7):
            stay = Stay(site=0, charger=charger, connector=1, reference=f"{nonce}", rating_w=11_000, arrival=start)
            store.save(stay := replace(stay, departure=start + 2, owner=driver.address, nonce=nonce))
            store.add_readings(charger, 1, stay.id, [RegisterReading(start, 0), RegisterReading(start + 2, 900)])
        garage.live.node.advance_to(start + 3)
        Meter(garage.market.fleet, Sender(garage.live.node, garage.state.key("meter")), store).step()
    return start


def test_a_live_month_keeps_its_vat_names_what_is_unbilled_and_is_private(
    browse, operator, invite, garage, cli, tmp_path, monkeypatch
):
    ida, jon = invite("Ida Private"), invite("Jon")
    start = bill_two_stays(garage, ida, "private-2")
    with garage.store() as store:
        store.journal.note_vat(start + 1, 0.1)
        running = Stay(site=0, charger="private-2", connector=2, reference="on", rating_w=11_000, arrival=start)
        store.save(running := replace(running, owner=ida.address, nonce=0))
    chosen = f"{dt.datetime.fromtimestamp(start, ZoneInfo('Europe/Oslo')):%Y-%m}"
    statement, fleet = f"/fleet/1/{ida.address}/month/{chosen}", f"/fleet/1?month={chosen}"
    until(lambda: ida.get(statement).is_success, "the ledger")
    assert all(words in ida.get(statement).text for words in ("Ida Private", "To pay", "1.00 NOK", "25%", "Not final"))
    assert (
        jon.get(statement).status_code == 403 and "Ida Private" in operator.get(f"/operator/month?month={chosen}").text
    )
    assert all(words in operator.get(fleet).text for words in ("still plugged in", "mandate was never", "private-2"))

    ZipFile(io.BytesIO(operator.get(f"/operator/month/download?month={chosen}").content)).extractall(tmp_path / "page")
    file = garage.state.folder.with_name("garage.toml")
    cli("statements", file, "--month", chosen, "--out", "file")
    cli("statements", "--gateway", file, "--rpc", garage.live.node.url, "--month", chosen, "--out", "node")
    for name in ("drivers.csv", "sites.csv", "stays.csv", "unbilled.csv"):
        assert len({(tmp_path / way / name).read_bytes() for way in ("page", "file", "node")}) == 1
    (own,) = (row for row in read_records(tmp_path / "page" / "drivers.csv") if row["driver"] == "Ida Private")
    assert [own[key] for key in ("total", "vat", "uncollected")] == ["1.000000", "0.200000", "0.800000"]
    unbilled = [
        row["energy_wh"] for row in read_records(tmp_path / "page" / "unbilled.csv") if row["driver"] == own["driver"]
    ]
    assert sorted(unbilled) == ["", "900"]

    monkeypatch.setitem(vars(garage.config.service), "public_explorer", True)
    for path in (fleet, f"/api{fleet}", statement, f"/fleet/1/{ida.address}"):
        assert all(
            page.is_success and "private" not in page.text.lower() for page in (browse().get(path), jon.get(path))
        )
    assert browse().get("/operator/month/download").status_code == 303
    with garage.store() as store:
        store.conclude(running, "it was a test")


def test_each_kind_of_alert_reaches_the_page_and_once_the_webhook(
    operator, invite, garage, stand_in, _app, monkeypatch
):
    gus, state, now, watch = invite("Gus"), garage.state, int(time.time()), _app.state.watch
    operator.post("/operator/chargers/add", data={"id": "far", "site": "garage", "max_kw": "11"})
    bill_two_stays(garage, gus, "far")
    with garage.store() as store:
        store.journal.add_status(Status("far", 1, now, "Faulted", "GroundFailure"))
        store.judge(store.stay("far", "0"), 4000, "The limit of 3 kW at garage")
        store.journal.add_notice(Notice("far", "clock", now, "far has a clock that is off."))
        store.journal.replace_unbilled("far", 2, 0, [], [UnbilledEnergy("far", 2, 0, now, "no stay ran", 2500)])
    for part in (*ROLES, "treasurer"):
        state.report(part, [("prices", "The prices of tomorrow are missing.")] * (part == "dispatcher"))
    os.utime(state.folder / "health" / "meter.json", (0, now - 200))
    expected = ["The meter has done no work since", "far reported GroundFailure", "far is not connected"]
    expected += ["tomorrow are missing", "2.5 kWh in the last week", "cannot be billed, because its mandate"]
    expected += [
        "cost 0.80 NOK more than its reserve",
        "a clock that is off",
        "4.0 kWh short. Cause: The limit of 3 kW",
    ]

    def page():
        """Without Ida's alerts, which another test leaves in the same words before Gus's bill is indexed."""
        return re.sub("[^<>]*Ida[^<>]*", "", operator.get("/operator").text)

    until(lambda: all(words in page() for words in expected), page, 30)

    def sent_by(seconds):
        watch.look(time.monotonic() + seconds)
        texts = [json.loads(body)["text"] for path, body in stand_in.requests if path == "/hook"]
        return [sum(words in text for text in texts if "Ida" not in text) for words in expected]

    monkeypatch.setattr(stand_in, "answer", (500, ""))
    sent_by(0)
    assert "The webhook answers with HTTP 500" in operator.get("/operator").text
    stand_in.answer, stand_in.requests[:] = (200, ""), []
    assert sent_by(61) == [1, 1, 0, 1, 1, 1, 1, 1, 0] and sent_by(301) == [1] * 9
    _app.state.watch = watch = type(watch)(garage)
    assert sent_by(0) == sent_by(400) == [1] * 9 and operator.get("/healthz").status_code == 503

    for alert in watch.alerts:
        operator.post("/operator/dismiss", data={"alert": alert.key})
    sent_by(401)
    assert operator.get("/healthz").json() == {"ok": True, "attention": []}


def test_a_mandate_is_renewed_before_it_ends_or_on_new_terms(operator, invite, garage, monkeypatch):
    kim, warning = invite("Kim"), "The mandate of Kim ends on"

    def offered():
        return kim.post("/api/driver/parts", json={"owner": kim.address, "access": act(kim, "sign-in")}).json()["setup"]

    with monkeypatch.context() as patch:
        patch.setattr("plugbid.web.driver.offer._VALID_SECONDS", 10 * 86_400)
        enrol(garage, kim)
    until(lambda: warning in operator.get("/operator").text and "ends soon" in offered(), "the warning")
    enrol(garage, kim)
    until(lambda: warning not in operator.get("/operator").text and not offered(), "the new mandate")
    monkeypatch.setitem(vars(garage.config.terms), "reserve", 2)
    assert "The operator has new terms" in offered()
    enrol(garage, kim)
    garage.market.refresh()
    assert garage.market.mandate(kim.address, int(time.time()))["reserve"] == 2 * MICRO


def test_a_full_disk_is_not_taken_for_success(operator, monkeypatch):
    def refuse(*arguments):
        raise sqlite3.OperationalError("database or disk is full")

    monkeypatch.setattr("plugbid.gateway.register.Register.add_pass", refuse)
    refusal = operator.post("/operator/drivers/add", data={"name": "Hal"})
    assert refusal.status_code == 503 and "disk is full" in refusal.text
    assert "Hal" not in operator.get("/operator/drivers").text


def test_an_invited_driver_is_shown_no_link_that_is_closed_to_them(operator, invite, garage):
    linus = invite("Linus")
    bill_two_stays(garage, linus, "linked-1")
    own = f"/fleet/1/{linus.address}"
    until(lambda: "/month/" in linus.get(own).text, "the ledger")
    refusal = linus.get("/fleet/1")
    waiting, seen = [linus.get(own), refusal], {own}
    while waiting:
        page = waiting.pop().text
        assert 'action="/search"' not in page
        for link in set(re.findall(rf'<a [^>]*href="(?:{ORIGIN})?(/[^"#]*)', page)) - seen:
            seen.add(link)
            waiting.append(linus.get(link))
            assert waiting[-1].status_code == 200, link
    stay = linus.get(f"/api{own}").json()["stays"]["items"][0]
    stay_page, transaction = f"{own}/{stay['number']}", f"/tx/{stay['transaction']}"
    assert {"/driver", f"/address/{linus.address}", stay_page} <= seen
    assert refusal.status_code == linus.get(transaction).status_code == 403
    assert f'href="{transaction}' in operator.get(stay_page).text


def test_only_the_operator_finds_a_driver_or_a_site_by_name(browse, operator, invite, garage, monkeypatch):
    driver = invite("Sølvi Fernández")
    enrol(garage, driver)
    until(lambda: operator.get(f"/fleet/1/{driver.address}").is_success, "the ledger")
    assert operator.get("/search?q=solvi fernandez").headers["location"] == f"/fleet/1/{driver.address}"
    assert [match["kind"] for match in operator.get("/api/search?q=GARAGE").json()["matches"]] == ["site"]
    assert "a driver already" in operator.post("/operator/drivers/add", data={"name": "sølvi Ferna\u0301ndez"}).text
    monkeypatch.setitem(vars(garage.config.service), "public_explorer", True)
    for visitor in (browse(), driver):
        assert not any(visitor.get(f"/api/search?q={words}").json()["matches"] for words in ("solvi", "garage"))
