"""The central system over real WebSockets."""

import asyncio
import base64
import json
import os
import shutil
import subprocess
import threading
from contextlib import contextmanager
from pathlib import Path

import pytest
import requests
from websockets.exceptions import ConnectionClosed, InvalidStatus
from websockets.sync.client import connect

from plugbid.charging.ocpp import utc
from plugbid.gateway import limits
from plugbid.gateway.metering import energy_by_slot
from plugbid.simulation.charger import SimulatedCharger
from plugbid.simulation.hardware import Car, Outlet
from tests.gateway.garage import HOUR, PASSWORD

VERSIONS = pytest.mark.parametrize("version", ["1.6", "2.0.1"])


@contextmanager
def socket_of(url, name="c0", credentials=None, version="1.6", path=None):
    header = "Basic " + base64.b64encode(credentials or f"{name}:{PASSWORD}".encode()).decode()
    address = f"ws{url[4:]}{path or f'/ocpp/{name}'}"
    with connect(
        address, subprotocols=[f"ocpp{version}"], additional_headers={"Authorization": header}, proxy=None
    ) as each:
        yield each


def answer_to(socket, text):
    """The gateway's own questions are left unanswered."""
    socket.send(text)
    while (frame := json.loads(socket.recv(60)))[0] == 2:
        pass
    return frame


def call(socket, action, **payload):
    return answer_to(socket, json.dumps([2, "1", action, payload]))


async def at(moment, url, *chargers):
    for _ in range(2):
        await asyncio.to_thread(requests.post, f"{url}/simulation/clock", json={"now": moment}, timeout=60)
        await asyncio.gather(*(charger.catch_up(url) for charger in chargers))


def test_only_a_known_charger_with_its_password_and_a_known_version_connects(garage):
    with garage(password="00112233445566778899aabbccddeeff").serving() as url:
        right = b"c0:00112233445566778899aabbccddeeff"
        for name, credentials, version, status in [
            ("c0", b"c0:wrong", "1.6", 401),
            ("c1", right, "1.6", 401),
            ("c9", right.replace(b"c0", b"c9"), "1.6", 401),
            ("c0", right, "1.5", 400),
        ]:
            with pytest.raises(InvalidStatus, match=str(status)), socket_of(url, name, credentials, version):
                pass
        for credentials in (right, b"c0:" + bytes.fromhex(right[3:].decode())):
            with socket_of(url, credentials=credentials) as socket:
                assert call(socket, "Authorize", idTag="ann")[2] == {"idTagInfo": {"status": "Accepted"}}
                assert call(socket, "Authorize", idTag="nobody")[2] == {"idTagInfo": {"status": "Invalid"}}


@VERSIONS
def test_a_charger_is_asked_what_it_takes_and_survives_a_reboot_a_time_offline_and_a_second_stop(garage, version):
    site = garage(chargers=1)
    charger = SimulatedCharger("c0", PASSWORD, version, Outlet(11_000, units=("W",), max_periods=2, register_wh=5000))
    charger.outlet.profiles["TxDefaultProfile"] = {"left by": "another system"}
    start = site.clock.now + 2 * HOUR

    async def session(url):
        await at(start, url, charger)
        charger.plug_in(Car(11_000, 60_000), "ann", start)
        await at(start, url, charger)
        assert charger.outlet.allowed_w(start) == pytest.approx(11_000)
        await charger.reboot()
        assert charger.outlet.allowed_w(start) == 0
        await at(start, url, charger)
        await charger.disconnect()
        for moment in range(start, start + 1800, 300):
            charger.outlet.run(moment, moment + 300)
            charger.read_meter(moment + 300)
        charger.plug_out(start + 1800, times=2)
        await at(start + HOUR, url, charger)
        await charger.disconnect()

    with site.serving() as url:
        asyncio.run(session(url))
    (stay,) = site.store.unbilled()
    assert (stay.arrival, stay.departure) == (start, start + 1800) and not charger.queue
    assert site.store.readings(stay) == sorted(set(charger.acknowledged))
    assert energy_by_slot(site.store.readings(stay), 11_000, start, start + 1800) == pytest.approx([2750, 2750], abs=1)


@pytest.mark.parametrize("attitude", ["refusing", pytest.param("silent", marks=pytest.mark.slow)])
def test_a_charger_that_will_not_be_lowered_keeps_its_room(garage, attitude):
    site = garage(limit_kw=16)
    stubborn, hurried = (SimulatedCharger(f"c{n}", PASSWORD, v, Outlet(11_000)) for n, v in enumerate(["1.6", "2.0.1"]))
    now = site.clock.now + 2 * HOUR

    async def session(url):
        stubborn.plug_in(Car(11_000, 60_000), "ann", now)
        await at(now, url, stubborn, hurried)
        await at(now, url)
        stubborn.attitude = attitude
        hurried.plug_in(Car(11_000, 60_000), "bob", now)
        await at(now, url, hurried)
        needs = {"energyAmount": 11_000, "evMinCurrent": 6, "evMaxCurrent": 16, "evMaxVoltage": 400}
        wish = {
            "requestedEnergyTransfer": "AC_three_phase",
            "departureTime": utc(now + HOUR),
            "acChargingParameters": needs,
        }
        await hurried.call("NotifyEVChargingNeeds", {"evseId": 1, "chargingNeeds": wish})
        await at(now, url)
        assert [each.outlet.power_w(now) for each in (stubborn, hurried)] == pytest.approx([11_000, 5000], abs=69)
        stubborn.attitude = "obliging"
        await at(now + limits.RETRY_SECONDS, url)
        assert hurried.outlet.power_w(now + limits.RETRY_SECONDS) == pytest.approx(11_000, abs=69)
        await asyncio.gather(stubborn.disconnect(), hurried.disconnect())

    with site.serving() as url:
        asyncio.run(session(url))


def test_a_new_charger_gets_no_profile_until_it_has_cleared_those_of_another_system(garage, monkeypatch):
    monkeypatch.setattr(limits, "ANSWER_SECONDS", 0.1)
    with garage().serving() as url, socket_of(url) as socket:
        call(socket, "Heartbeat")
        asked = [json.loads(socket.recv(60))[2] for _ in range(3)]
    assert asked == ["GetConfiguration", "ClearChargingProfile", "ClearChargingProfile"]


def test_a_reading_is_not_acknowledged_until_it_is_on_the_disk(garage, monkeypatch):
    site, disk = garage(), threading.Event()
    values = [{"timestamp": utc(site.clock.now), "sampledValue": [{"value": "5"}]}]
    with site.serving() as url, socket_of(url) as socket:
        call(socket, "Heartbeat")
        assert json.loads(socket.recv(60))[2] == "GetConfiguration"
        monkeypatch.setattr(os, "fsync", lambda _: disk.wait())
        socket.send(json.dumps([2, "1", "MeterValues", {"connectorId": 1, "meterValue": values}]))
        try:
            with pytest.raises(TimeoutError):
                socket.recv(0.3)
        finally:
            disk.set()
        assert json.loads(socket.recv(60)) == [3, "1", {}]


def test_a_start_that_is_sent_twice_is_one_stay_and_nobody_can_stop_anothers(garage):
    site = garage()
    start = {"connectorId": 1, "idTag": "ann", "meterStart": 0, "timestamp": "1970-01-01T00:00:07Z"}
    with site.serving() as url, socket_of(url) as own, socket_of(url, "c1") as other:
        first, again = (call(own, "StartTransaction", **start)[2]["transactionId"] for _ in range(2))
        for number in (first, -1, 10**30):
            assert (
                call(other, "StopTransaction", transactionId=number, meterStop=9, timestamp=utc(site.clock.now))[0] == 3
            )
    (stay,) = site.store.unbilled()
    assert (first, stay.arrival, stay.departure) == (again, site.clock.now, None)


def test_a_transaction_may_name_its_outlet_and_its_driver_late_but_the_tag_that_stops_it_is_not_billed(garage):
    site = garage(connectors=2)

    def event(socket, transaction, kind, **more):
        common = {"timestamp": utc(site.clock.now), "triggerReason": "Trigger", "seqNo": 0} | more
        return call(
            socket, "TransactionEvent", eventType=kind, transactionInfo={"transactionId": transaction}, **common
        )

    ann = {"idToken": "ann", "type": "ISO14443"}
    with site.serving() as url, socket_of(url, version="2.0.1") as socket:
        event(socket, "late", "Started")
        event(socket, "late", "Updated", evse={"id": 2})
        assert event(socket, "late", "Updated", idToken=ann)[2] == {"idTokenInfo": {"status": "Accepted"}}
        event(socket, "anonymous", "Started", evse={"id": 1})
        event(socket, "anonymous", "Updated", idToken=ann, triggerReason="StopAuthorized")
        event(socket, "anonymous", "Ended", idToken=ann)
    assert [(stay.reference, stay.connector) for stay in site.store.unbilled()] == [("late", 2)]


@VERSIONS
def test_only_what_cannot_be_used_is_refused_and_too_much_of_it_closes_only_that_connection(garage, version, caplog):
    site = garage()
    malformed = "FormationViolation" if version == "1.6" else "FormatViolation"
    outlet = "connectorId" if version == "1.6" else "evseId"

    def meter_values(number=1, time="2026-01-01T00:00:00Z", value="5"):
        sample = {"value": value if version == "1.6" else "NUMBER"}
        payload = {outlet: number, "meterValue": [{"timestamp": time, "sampledValue": [sample]}]}
        return json.dumps([2, "1", "MeterValues", payload]).replace('"NUMBER"', value)

    with site.serving() as url, socket_of(url, version=version) as bad, socket_of(url, "c1", version=version) as good:
        for text in [
            *(meter_values(), meter_values(time="yesterday"), meter_values(value="1e400")),
            *('[2, "1", "Heartbeat", {"extra": NaN}]', '[2, 1, "Heartbeat", null]', b'[2, "1", "Heartbeat"]'),
            *('[2, "1", "Authorize", {"idTag": "\\ud800"}]', '[2, "1", "Authorize", {}]'),
        ]:
            assert answer_to(bad, text)[0] == 3, text
        for text, code in [
            *((text, malformed) for text in ("", "{", "[]", "[9]", b"\0", "[" * 30_000, '[2, [], "Heartbeat", {}]')),
            ('[2, "1", "Teleport", {}]', "NotSupported"),
            (meter_values(number=7), "PropertyConstraintViolation"),
        ]:
            assert answer_to(bad, text)[::2][:2] == [4, code], text[:80]
        assert call(bad, "Heartbeat")[0] == 3
        with pytest.raises(ConnectionClosed, match="1008"):
            for _ in range(limits.FAULTS + 1):
                answer_to(bad, "{")
        assert call(good, "Heartbeat")[0] == 3
    for words in ("It is not OCPP-J. Set the", "no use for 'Teleport'", "no connector 7. Set", "too many of its"):
        assert caplog.text.count(words) == 1


def test_an_oversized_message_closes_only_that_connection(garage):
    with garage().serving() as url, socket_of(url) as bad, socket_of(url, "c1") as good:
        assert call(bad, "DataTransfer", vendorId="v", data="x" * (limits.MESSAGE_BYTES - 100))[0] == 3
        with pytest.raises(ConnectionClosed, match="1009"):
            call(bad, "DataTransfer", vendorId="v", data="x" * limits.MESSAGE_BYTES)
        assert call(good, "Heartbeat")[0] == 3


def test_a_flood_is_refused_even_after_connecting_again_but_queued_readings_are_only_slowed(garage):
    site = garage()
    values = [{"timestamp": utc(site.clock.now), "sampledValue": [{"value": "5"}]}]
    with site.serving() as url, socket_of(url, "c1") as good:
        with socket_of(url) as bad:
            taken = limits.BURST - limits.MESSAGES_PER_CONNECTION
            answers = [call(bad, "Heartbeat") for _ in range(taken + 2)]
            assert [each[0] for each in answers] == [3] * taken + [4] * 2 and "20 messages a second" in answers[-1][3]
            assert call(bad, "MeterValues", connectorId=1, meterValue=values)[0] == 3
        with pytest.raises(InvalidStatus, match="429"), socket_of(url):
            pass
        assert call(good, "Heartbeat")[0] == 3
        site.clock.now += 1
        with socket_of(url) as bad:
            assert call(bad, "Heartbeat")[0] == 3


@VERSIONS
@pytest.mark.usefixtures("anvil_on_path")
def test_an_independent_client_in_strict_mode_completes_a_session(garage, version):
    site = garage(chargers=1)
    site.clock.now += 2 * HOUR
    script = Path(__file__).with_name("independent_charger.mjs")
    with site.serving() as url:
        words = [shutil.which("node"), script, f"ws{url[4:]}/ocpp", "c0", PASSWORD, version, "ann"]
        done = subprocess.run(words, capture_output=True, text=True, timeout=120, check=False)
    assert done.returncode == 0, done.stderr
    assert json.loads(done.stdout) == {"authorised": "Accepted", "unit": "A", "limit": 15.9, "phases": 3, "faults": []}
    (stay,) = site.store.unbilled()
    assert energy_by_slot(site.store.readings(stay), 11_000, stay.arrival, stay.departure).sum() == 700


@VERSIONS
def test_a_stay_that_goes_on_reporting_is_not_ended_by_a_status_that_says_free(garage, version):
    """In 2.0.1 the status may be of the EVSE's other plug. The charger would keep a profile that nobody counts."""
    site = garage(chargers=1, site={"energy_kwh": 40})
    charger, start = SimulatedCharger("c0", PASSWORD, version, Outlet(11_000)), site.clock.now + 2 * HOUR
    status = {"connectorId": 1, "errorCode": "NoError", "status": "Available"}
    if version == "2.0.1":
        status = {"evseId": 1, "connectorId": 2, "connectorStatus": "Available", "timestamp": utc(start)}

    async def session(url):
        charger.plug_in(Car(11_000, 60_000), "ann", start)
        await at(start, url, charger)
        await charger.call("StatusNotification", status)
        for moment in range(start, start + HOUR + 600, 300):
            charger.outlet.run(moment, moment + 300)
            charger.read_meter(moment + 300)
            await at(moment + 300, url, charger)
        await charger.disconnect()

    with site.serving() as url:
        asyncio.run(session(url))
    assert len(site.store.open_stays()) == 1 and charger.outlet.car.charged_wh > 11_000


@VERSIONS
def test_a_start_or_a_stop_counts_even_if_one_of_its_readings_is_no_energy(garage, version):
    site = garage()
    start = site.clock.now

    def values(*by_seconds):
        as_sent = str if version == "1.6" else int
        return [{"timestamp": utc(start + s), "sampledValue": [{"value": as_sent(wh)}]} for s, wh in by_seconds]

    with site.serving() as url, socket_of(url, version=version) as socket:
        if version == "1.6":
            begun = call(socket, "StartTransaction", connectorId=1, idTag="ann", meterStart=-1, timestamp=utc(start))
            stop = {"transactionId": begun[2]["transactionId"], "meterStop": 700, "timestamp": utc(start + 240)}
            call(socket, "StopTransaction", **stop, transactionData=values((60, 100), (120, -1)))
        else:
            common = {"triggerReason": "Trigger", "seqNo": 0, "transactionInfo": {"transactionId": "t"}}
            first = {"idToken": {"idToken": "ann", "type": "ISO14443"}, "meterValue": values((0, -1))}
            call(socket, "TransactionEvent", eventType="Started", timestamp=utc(start), **common, **first)
            last = {"timestamp": utc(start + 240), "meterValue": values((60, 100), (120, -1), (240, 700))}
            call(socket, "TransactionEvent", eventType="Ended", **common, **last)
    (stay,) = site.store.unbilled()
    assert (stay.departure, site.store.readings(stay)) == (start + 240, [(start + 60, 100), (start + 240, 700)])
