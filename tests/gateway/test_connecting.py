"""Who may connect and how, who starts a car, and messages at random."""

import asyncio
import json
import random
from contextlib import nullcontext, suppress
from types import SimpleNamespace

import pytest
from pydantic import ValidationError
from websockets.exceptions import InvalidStatus
from websockets.sync.client import connect

from plugbid.charging.ocpp import utc
from plugbid.errors import PlugbidError
from plugbid.gateway import limits
from plugbid.gateway.client import GatewayClient
from plugbid.gateway.config import ChargerConfig
from plugbid.gateway.http.app import SOCKET_SETTINGS
from plugbid.gateway.protocol.v16 import Link16
from plugbid.simulation.hardware import Car
from plugbid.simulation.oddities import Oddity
from plugbid.simulation.reports import Event, Status, Transaction, Wording
from tests.gateway.garage import ANN, BOB, CAT, HOUR
from tests.gateway.nights import VERSIONS, billable_wh, charger, entries, notices, play, trip
from tests.gateway.test_ocpp import answer_to, at, call, socket_of

both = pytest.mark.parametrize("version", VERSIONS)


@both
def test_any_address_that_ends_in_the_id_connects(garage, version):
    with garage().serving() as url:
        for path in ("/ocpp/c0/c0", "/c0", "//c0", "/ocpp//c0", "/ocpp/c0/", "/ocpp/"):
            with socket_of(url, version=version, path=path) as socket:
                assert call(socket, "Heartbeat")[0] == 3


@both
def test_a_charger_with_no_password_is_refused_and_logged_once_unless_its_own_entry_allows_it(garage, version, caplog):
    site = garage(chargers=entries([charger("c0", version), charger("c1", version, Oddity.NO_PASSWORD)]))
    with site.serving() as url:

        def bare(name):
            return connect(f"ws{url[4:]}/{name}", subprotocols=[f"ocpp{version}"], proxy=None)

        for name, is_let_in in (("c0", False), ("c9", False), ("c1", True)):
            for attempt in (bare, lambda name: socket_of(url, name, f"{name}:".encode(), version)):
                with nullcontext() if is_let_in else pytest.raises(InvalidStatus, match="401"), attempt(name) as socket:
                    assert call(socket, "Heartbeat")[0] == 3
    assert (
        caplog.text.count("c0 was refused, because it gave no password") == caplog.text.count("'c9' was refused") == 1
    )
    for keys in ({}, {"without_password": True, "password": "x" * 16}, {"password": ""}):
        with pytest.raises(ValidationError):
            ChargerConfig(id="c0", site="garage", max_kw=11, **keys)


@both
def test_a_charger_that_answers_no_ping_stays_and_one_that_says_nothing_is_dropped(garage, version, monkeypatch):
    monkeypatch.setitem(SOCKET_SETTINGS, "ws_ping_interval", 0.02)
    monkeypatch.setattr(limits, "SILENT_SECONDS", 0.1)
    site, own = garage(), charger("c0", version, Oddity.NO_PONG)

    async def session(url):
        await at(site.clock.now, url, own)
        while [action for action, _ in own.requests].count("TriggerMessage") < 3:
            await asyncio.sleep(0.02)
        assert await own.call("Heartbeat", {}) and SOCKET_SETTINGS["ws_ping_timeout"] is None
        await own.disconnect()

    with site.serving() as url:
        asyncio.run(asyncio.wait_for(session(url), 60))
        monkeypatch.setattr(limits, "ANSWER_SECONDS", 0.1)
        with socket_of(url, "c1", version=version) as silent:
            assert "TriggerMessage" in [json.loads(each)[2] for each in _until_closed(silent)]


def _until_closed(socket):
    with suppress(Exception):
        while True:
            yield socket.recv(60)
    assert socket.close_code == 1008


@both
def test_a_driver_starts_a_waiting_car_once_and_only_with_a_mandate(garage, version):
    own = charger("c0", version, Oddity.REMOTE_START)
    site = garage(chargers=entries([own], tag=None))
    now = site.clock.now

    async def session(url):
        client = GatewayClient(url, site.market.view.fleet)
        own.plug_in(Car(11_000, 60_000), "", now)
        await at(now, url, own)
        (waiting,) = client.read(BOB, now)["waiting"]
        with pytest.raises(PlugbidError, match="409"):
            client.start(CAT, now, waiting)
        client.start(BOB, now, waiting)
        await at(now, url, own)
        with pytest.raises(PlugbidError, match="404"):
            client.start(ANN, now, waiting)
        await own.disconnect()

    with site.serving() as url:
        asyncio.run(session(url))
    assert [stay.owner for stay in site.store.open_stays()] == [BOB.address]


@pytest.mark.parametrize("oddity", [Oddity.NO_TOKEN, Oddity.NO_AUTHORIZATION])
@pytest.mark.parametrize(("rule", "power_w"), [("plain", 10_971), ("refuse", 0)])
def test_a_start_with_no_token_at_a_charger_with_no_tag_follows_the_sites_rule(garage, oddity, rule, power_w):
    own = charger("c0", "2.0.1", oddity)
    site = garage(chargers=entries([own], tag=None), site={"unknown_tags": rule})
    play(site, [own], [trip(own, site.clock.now, site.clock.now + HOUR, tag="")], site.clock.now)
    assert own.outlet.power_w(site.clock.now) == power_w


JUNK = [
    None,
    True,
    -1,
    0,
    1,
    2,
    2**31,
    10**40,
    1e308,
    float("nan"),
    "",
    "\ud800",
    "\0",
    "x" * 500,
    "1e999",
    [],
    {},
    [[]],
]
JUNK += ["0001-01-01T00:00:00+23:59", "9999-12-31T23:59:59Z", "Ended", "RemoteStop", "Available", "Preparing", "ann"]


def mutated(value, dice):
    if dice.random() < 0.06:
        return dice.choice(JUNK)
    if isinstance(value, dict):
        return {key: mutated(each, dice) for key, each in value.items() if dice.random() > 0.04}
    return [mutated(each, dice) for each in value] if isinstance(value, list) else value


@both
@pytest.mark.parametrize("rounds", [2, pytest.param(20, marks=pytest.mark.slow)])
def test_messages_at_random_crash_nothing_and_leave_another_chargers_bill_alone(garage, version, rounds, caplog):
    good, dice = charger("good", version), random.Random(rounds)
    site = garage(limit_kw=40, chargers=entries([good]) + entries([charger("c0", version)], connectors=2))
    start = site.clock.now = site.clock.now + 2 * HOUR

    def frames(now):
        wording = Wording(version, set(dice.sample(list(Oddity), 5)))
        transaction = Transaction("bob", dice.randrange(1, 12), 0)
        needs = {"departureTime": utc(now + HOUR), "acChargingParameters": {"energyAmount": 5000}}
        for action, payload in [
            ("BootNotification", wording.boot("wallbox")),
            *wording.status(Status("Faulted", now)),
            *(wording.event(Event(kind, transaction, now, now - start)) for kind in ("Started", "Updated", "Ended")),
            ("Authorize", {"idTag": "bob", "idToken": {"idToken": "bob"}}),
            ("NotifyEVChargingNeeds", {"evseId": 1, "chargingNeeds": needs}),
        ]:
            text = json.dumps([2, "1", action, mutated(payload, dice)])
            yield text[: dice.randrange(len(text))] if dice.random() < 0.03 else text

    def fuzz(moment):
        with socket_of(site.url, version=version) as socket:
            for text in (text for _ in range(12) for text in frames(moment)):
                assert answer_to(socket, text)[0] in (3, 4)

    own = trip(good, start, start + 300 * rounds, wanted_wh=60_000)
    play(site, [good], [own], own.departure, lambda moment: asyncio.to_thread(fuzz, moment))
    assert not [each for each in caplog.records if each.levelname in ("ERROR", "CRITICAL")]
    assert own.car.charged_wh == pytest.approx(10_971 * rounds / 12) and not notices(site, "good")
    assert billable_wh(site.store)["good"] == int(own.car.charged_wh)


def test_nothing_goes_on_steering_a_charger_that_is_hung_up_on_right_after_its_first_message(garage):
    async def tasks_left():
        messages = [json.dumps([2, "1", "Heartbeat", {}])]

        async def recv():
            if not messages:
                serving.cancel()
                await asyncio.Event().wait()
            return messages.pop()

        async def send(text):
            pass

        socket = SimpleNamespace(recv=recv, send=send)
        serving = asyncio.create_task(Link16(garage().gateway.stations["c0"], socket).serve())
        await asyncio.wait([serving])
        for _ in range(10):
            await asyncio.sleep(0)
        return asyncio.all_tasks() - {asyncio.current_task()}

    assert not asyncio.run(tasks_left())
