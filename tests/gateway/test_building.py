"""Phases, circuits and the building's meter. The sites are invented, and the tests add up their currents."""

import asyncio
import json
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, HTTPServer

import numpy as np
import pytest
import requests
from pydantic import ValidationError

from plugbid.gateway import loads, polling
from plugbid.gateway.config import MeterConfig
from plugbid.gateway.control.building import MeterReading
from plugbid.simulation.charger import SimulatedCharger
from plugbid.simulation.hardware import Car
from tests.gateway.garage import DAY, HOUR, PASSWORD

PHASES = ("L1", "L2", "L3")
CIRCUITS = [
    {"name": "cellar", "parent": "garage", "limit_a": 20},
    {"name": "corner", "parent": "cellar", "limit_kw": 3},
]
CHARGERS = [
    {},
    {"site": "cellar", "phase": "L2+L3+L1"},
    {"site": "corner", "phase": "L2", "max_kw": 3.68},
    {"phase": "L1", "max_kw": 7.36},
    {"site": "cellar", "phase": "L3", "max_kw": 3.68},
]


def meter(measures="building", **keys):
    return {"measures": measures, "password": PASSWORD} | keys


def wired(garage, **site):
    """3 x 32 A, with a cellar behind 20 A, and within that a corner behind 3 kW. Every car charges at once."""
    keys = {"limit_a": 32, "phases": 3, "unknown_tags": "plain"} | site
    return garage(chargers=CHARGERS, limit_kw=None, site=keys, circuits=CIRCUITS)


def amperes(outlets, now):
    powers_w = [(outlet.wires, outlet.power_w(now)) for outlet in outlets]
    return np.array([sum(w / len(wires) / 230 for wires, w in powers_w if phase in wires) for phase in PHASES])


def assert_circuits_hold(site, now):
    _, cellar, corner, _, also_cellar = site.outlets
    assert amperes([cellar, corner, also_cellar], now).max() <= 20 + 1e-9 and corner.power_w(now) <= 3000


def building_a(second):
    """It jumps on one phase, then on all three, and falls. It jumps again while its meter is silent."""
    steps = {0: (4, 4, 4), 100: (24, 6, 6), 200: (22, 22, 22), 330: (4, 4, 4), 505: (24, 24, 24), 620: (4, 4, 4)}
    return np.array(steps[max(start for start in steps if start <= second)])


@pytest.mark.parametrize(("measures", "allowed_seconds"), [("building", 0), ("site", 25)])
def test_live_no_phase_or_circuit_passes_its_limit_for_longer_than_the_manual_allows(garage, measures, allowed_seconds):
    """Over OCPP and HTTP, with a reading every 5 s. One car is full, and one uses one phase of its charger's three."""
    site = wired(garage, meter=meter(measures, worst_a=24))
    start = site.clock.now = site.clock.now + 600
    chargers = [SimulatedCharger(f"c{n}", PASSWORD, ["1.6", "2.0.1"][n % 2], o) for n, o in enumerate(site.outlets)]
    cars = [Car(11_000, 60_000), Car(3680, 60_000, phases=1), Car(3680, 60_000), Car(7360, 60_000), Car(3680, 0)]
    drawn_a, session = {}, requests.Session()

    async def play(url):
        async def post(path, body):
            auth = ("meter", PASSWORD)
            assert (await asyncio.to_thread(session.post, url + path, json=body, auth=auth, timeout=60)).ok

        for charger, car in zip(chargers, cars, strict=True):
            charger.plug_in(car, "guest", start)
            assert await charger.catch_up(url)
        for second in range(0, 720, 5):
            now = site.clock.now = start + second
            for charger in chargers * (second % 300 == 0):
                charger.read_meter(now)
                await charger.catch_up(url)
            if not 500 < second < 640:
                shown_a = building_a(second) + (measures == "site") * amperes(site.outlets, now)
                await post("/api/sites/garage/meter", {"power_w": 230 * shown_a.sum(), "currents_a": shown_a.tolist()})
            await post("/simulation/clock", {"now": now})
            drawn_a[second] = amperes(site.outlets, now)
            assert_circuits_hold(site, now)
            for outlet in site.outlets:
                outlet.run(now, now + 5)
        await asyncio.gather(*(charger.disconnect() for charger in chargers))

    with site.serving() as url:
        asyncio.run(play(url))

    over = {second for second, own_a in drawn_a.items() if (own_a + building_a(second)).max() > 32 + 1e-9}
    unheard = set(range(505, 535, 5))  # until the meter has been silent for 30 s
    assert unheard <= over and not over & set(range(535, 640))
    assert not [each for each in over - unheard if set(range(each, each + allowed_seconds + 1, 5)) <= over - unheard]
    assert drawn_a[95].max() > 24 and drawn_a[495].max() > 24 and drawn_a[715].max() > 24
    assert drawn_a[195][1] > 12, "a jump on L1 leaves L2 its room"
    assert 6 <= drawn_a[600].max() <= 8

    gone_at = site.clock.now
    for later in (1800, HOUR, 3 * HOUR, 100 * HOUR):
        assert amperes(site.outlets, gone_at + later).max() <= 32 - 24
        assert_circuits_hold(site, gone_at + later)


def test_safe_shares_fill_each_phase_and_circuit_and_pass_none(garage):
    site = wired(garage, limit_a=63)
    site.settle()
    for outlet in site.outlets:
        outlet.car = Car(11_000, 60_000)
    later = site.clock.now + 3 * HOUR
    assert_circuits_hold(site, later)
    assert all(outlet.power_w(later) for outlet in site.outlets) and 40 < amperes(site.outlets, later).max() <= 63


@pytest.mark.parametrize(("phases", "together"), [(("L1", "L2"), 2), (("L1", "L1"), 1), (("L1", None), 1)])
def test_two_cars_share_a_phase_unless_they_are_known_not_to(garage, phases, together):
    chargers = [{"max_kw": 3.68, "phase": phase} for phase in phases]
    site = garage(chargers=chargers, limit_kw=None, site={"limit_a": 16, "phases": 3, "unknown_tags": "plain"})
    for number in (0, 1):
        site.plug_in(number, "guest", Car(3680, 60_000))
    assert site.run(900).sum(axis=1) == pytest.approx(together * 3680, abs=50)


def test_a_meter_that_includes_the_chargers_does_not_take_a_slow_car_for_the_building(garage):
    """The car follows each limit 6 s late. The building stays at 5 kW, but for a jump to 12."""
    site = garage(
        chargers=1, limit_kw=17, site={"meter": meter("site", worst_kw=17), "unknown_tags": "plain"}, unit="W"
    )
    site.plug_in(0, "guest", Car(11_000, 60_000))
    allowed_w = [0] * 3
    for second in range(0, 400, 2):
        site.site.read_meter(MeterReading((12_000 if 100 <= second < 200 else 5000) + allowed_w[-3]), site.clock.now)
        site.settle()
        allowed_w.append(site.outlets[0].allowed_w(site.clock.now))
        site.clock.now += 2
    assert allowed_w[3:] == [11_000] * 50 + [5000] * 79 + [11_000] * 71


def test_a_restless_building_changes_few_profiles(garage):
    site = garage(chargers=1, site={"meter": meter(worst_kw=10), "unknown_tags": "plain"})
    site.plug_in(0, "guest", Car(11_000, 60_000))
    sent = []
    for power_w in np.random.default_rng(0).uniform(5000, 6000, 300):
        site.site.read_meter(MeterReading(power_w), site.clock.now)
        sent += site.settle()
        site.clock.now += 2
    assert len(sent) < 8 and sent[-1][1] == pytest.approx(9000, abs=69)


@pytest.mark.parametrize("measures", ["building", "site"])
def test_the_store_has_each_slots_true_mean_and_none_where_the_meter_was_silent(garage, measures):
    keys = {"meter": meter(measures, worst_kw=9, silent_seconds=300), "unknown_tags": "plain"}
    site = garage(chargers=1, limit_kw=40, site=keys, unit="W")
    site.plug_in(0, "guest", Car(11_000, 60_000))
    for power_w in (9000, 0, 0, -3000, -3000, -6000, None, None, None, 1000, 1000, 1000, 0):
        if power_w is not None:
            site.site.read_meter(MeterReading(power_w + 11_000 * (measures == "site")), site.clock.now)
        site.run(300)
    first = site.market.start // 900
    means_w = loads.building_w(site.store, site.site.number, first, first + 4)
    assert means_w == pytest.approx([3000, -4000, np.nan, 1000], abs=5, nan_ok=True)


@pytest.mark.parametrize("restarts", [False, True])
def test_the_months_peak_and_the_buildings_habit_outlive_a_restart(garage, restarts):
    """Yesterday the building drew 9 kW in the cheap hours, and else 2. To keep that peak, a car avoids them."""
    keys = {"meter": meter(worst_kw=9, silent_seconds=900), "peak_price": 50, "peak_minutes": 60}
    site = garage(chargers=1, limit_kw=30, site=keys, unit="W")
    site.clock.now -= DAY
    site.restart()
    for slot in range(97):
        site.clock.now = site.market.start - DAY + 900 * slot
        site.site.read_meter(MeterReading(9000 if 8 <= slot < 16 else 2000), site.clock.now)
    if restarts:
        site.restart()
        site.site.read_meter(MeterReading(2000), site.clock.now)
    site.stations[0].wish(site.plug_in(0, "ann", Car(11_000, 60_000)), site.clock.now + 6 * HOUR, 10_500)
    site.settle()
    assert site.site.connectors[0].visit.plan_w[:22] == pytest.approx([0] * 16 + [7000] * 6, abs=5)


@pytest.mark.parametrize(("max_starts", "starts"), [(None, 2), (1, 1)])
def test_a_tag_can_cap_its_cars_starts(garage, max_starts, starts):
    """The minimum charge is wanted at once, and the rest is cheapest two hours later."""
    site = garage(chargers=1)
    tags = site.gateway.shared.tags
    tags["ANN"] = tags["ANN"].model_copy(update={"max_starts": max_starts, "minimum_kwh": 3})
    site.stations[0].wish(site.plug_in(0, "ann", car := Car(11_000, 60_000)), site.clock.now + 6 * HOUR, 20_000)
    before = site.run(600)
    site.restart()
    charges = np.concatenate(([0], before[:, 0], site.run(5 * HOUR)[:, 0])) > 0
    assert (charges[1:] > charges[:-1]).sum() == starts and car.charged_wh == pytest.approx(20_000, abs=1000)


def test_only_the_meters_own_password_and_sound_numbers_are_taken(garage):
    site = garage(site={"meter": meter(worst_kw=5, password="the meter's own password")})
    with site.serving() as url:

        def post(text, name="garage", password="the meter's own password"):
            auth, headers = ("meter", password), {"Content-Type": "application/json"}
            return requests.post(f"{url}/api/sites/{name}/meter", text, auth=auth, headers=headers, timeout=60)

        good = '{"power_w": -250.5}'
        assert [post(good, password=PASSWORD).status_code, post(good, name="shed").status_code] == [401, 401]
        for text in ('{"power_w": NaN}', '{"power_w": 1e30}', '{"power_kw": 1}', '{"power_w": 1, "currents_a": [1]}'):
            assert post(text).status_code == 422
        assert site.site.building.read_at is None
        assert post(good).status_code == 204 and site.site.building.power_w(site.clock.now) == -250


@contextmanager
def stand_in(answers):
    """A meter on loopback. It gives the last of `answers`, a status and a text, to whoever has its token."""

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            status, text = answers[-1] if self.headers["Authorization"] == "Bearer secret" else (401, "")
            self.send_response(status)
            self.send_header("Location", "/elsewhere")
            self.end_headers()
            self.wfile.write(text.encode())

        def log_message(self, *_):
            pass

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        try:
            yield {"measures": "building", "url": f"http://127.0.0.1:{server.server_port}/", "token": "secret"}
        finally:
            server.shutdown()


def test_a_polled_meter_is_read_by_its_paths_and_again_after_a_fault(garage):
    answers = [(500, "")]
    with stand_in(answers) as keys:
        paths = {"power": "total.kw", "power_unit": "kW", "currents": [f"legs.{n}.a" for n in range(3)]}
        site = wired(garage, meter=keys | paths | {"worst_a": 20, "poll_seconds": 0.1})
        building = site.site.building

        async def poll():
            task = asyncio.create_task(polling.poll_meters(site.gateway))
            await asyncio.sleep(0.15)
            assert building.counted_w(site.clock.now)[:4].tolist() == [13_800, 4600, 4600, 4600]
            answers.append((200, json.dumps({"total": {"kw": "2.5"}, "legs": [{"a": 10}, {"a": 2}, {"a": -1}]})))
            while building.read_at is None:
                await asyncio.sleep(0.01)
            task.cancel()

        asyncio.run(asyncio.wait_for(poll(), 60))
    assert building.counted_w(site.clock.now)[:4].tolist() == [2500, 2300, 460, -230]


@pytest.mark.parametrize(
    ("status", "text", "words"),
    [
        (302, "", "status 302"),
        (200, "<html>", "in JSON"),
        (200, " " * 70_000, "more than"),
        *((200, f'{{"power_w": {value}}}', "no usable number") for value in ("null", '"unavailable"', "NaN", "true")),
    ],
    ids=range(7),
)
def test_an_answer_that_is_no_reading_is_not_taken_for_one(status, text, words):
    with (
        stand_in([(status, text)]) as keys,
        requests.Session() as session,
        pytest.raises(polling.NoReading, match=words),
    ):
        session.trust_env = False
        polling.ask(MeterConfig(**keys, worst_kw=1), session)


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"limit_kw": None}, "give limit_kw, limit_a or both"),
        ({"site": {"meter": meter()}}, "give worst_kw or worst_a"),
        ({"site": {"meter": meter(worst_kw=3), "limit_a": 25}}, "needs its meter's worst_a"),
        ({"site": {"meter": meter(worst_kw=3, power="p")}}, "only a meter with a url has power"),
        ({"site": {"meter": {"measures": "site", "worst_kw": 3}}}, "give a password"),
        ({"circuits": [{"name": "a", "parent": "garage", "meter": meter(worst_kw=3)}]}, "only a site without a parent"),
        ({"circuits": [{"name": "a", "parent": "garge"}]}, "garage"),
        ({"phase": "L1", "phases": 3}, "is on L1"),
        ({"phase": "L2", "site": {"limit_a": 25}}, "phases = 3"),
    ],
)
def test_wiring_that_makes_no_sense_is_refused(garage, settings, words):
    with pytest.raises(ValidationError, match=words):
        garage(**settings)
