"""`plugbid gateway FILE --check CHARGER`, on simulated chargers and a simulated clock."""

import asyncio
import socket
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import pytest
import requests

from plugbid.errors import PlugbidError
from plugbid.gateway.check import check_charger
from plugbid.gateway.config import Config, write_example
from plugbid.gateway.service import SimulatedClock
from plugbid.simulation.hardware import Car
from plugbid.simulation.oddities import Oddity
from tests.gateway.nights import charger
from tests.gateway.test_ocpp import at


def checked(own, car):
    entry = {"id": "c0", "site": "garage", "max_kw": 11, "password": own.password}
    config, said = Config(sites=[{"name": "garage", "limit_kw": 7}], chargers=[entry]), []
    clock = SimulatedClock(1_800_000_000)

    async def operator(url, checking):
        while not checking.done():
            if own.outlet.car is None and any("Plug in" in each for each in said):
                own.plug_in(car, "any card", clock.now)
            own.outlet.run(clock.now, moment := clock.now + 20)
            own.read_meter(moment)
            with suppress(requests.ConnectionError):
                await at(moment, url, own)
            await asyncio.sleep(0.03)

    with socket.create_server(("127.0.0.1", 0)) as listener, ThreadPoolExecutor() as pool:
        listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        url, checking = (
            f"http://127.0.0.1:{listener.getsockname()[1]}",
            pool.submit(check_charger, config, "c0", listener, clock, said.append),
        )
        asyncio.run(operator(url, checking))
        checking.result()
    return "\n".join(said)


@pytest.mark.parametrize(
    ("version", "oddities", "findings"),
    [
        ("1.6", [], ["limit of 4.1 kW, the car drew 4.1 kW", "pauses at 0", "needs nothing more"]),
        ("2.0.1", [Oddity.RELATIVE_ONLY, Oddity.REMOTE_START], ['profiles = "relative"', "tag = "]),
        ("1.6", [Oddity.IGNORES_PROFILES, Oddity.HOUR_BEHIND], ['profiles = "none"', "is stopped", "minutes behind"]),
    ],
)
def test_a_check_says_what_works_and_what_to_set_and_leaves_no_limit(version, oddities, findings):
    own = charger("c0", version, *oddities)
    said = checked(own, Car(11_000, 60_000))
    assert [each for each in findings if each not in said] == [], said
    assert "c0 works with the gateway" in said and not own.outlet.profiles


def test_a_check_fails_with_a_remedy(cli, tmp_path):
    with pytest.raises(PlugbidError, match="draws nothing"):
        checked(charger("c0", "1.6"), Car(11_000, 0))
    write_example(path := tmp_path / "gateway.toml")
    done = cli("gateway", path, "--check", "lefft", "--port", 0, expect=2)
    assert "Did you mean left?" in done.stderr
