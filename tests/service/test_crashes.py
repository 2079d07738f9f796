"""One garage through every failure in turn. The charger and its cars are simulated."""

import os
import resource
import signal
import socket
import sys
import time
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from pathlib import Path

import pytest
from anyio.from_thread import start_blocking_portal

from plugbid.chain.nodes.node import NodeRefused
from plugbid.chain.nodes.rpc import RpcNode
from plugbid.service.supervisor import PARTS
from plugbid.simulation.charger import SimulatedCharger
from plugbid.simulation.hardware import Car, Outlet
from plugbid.spot.onchain import abi
from tests.live.children import until
from tests.service.running import Running, adapt_example, agree, answer, shown, sign_in
from tests.stand_in import StandIn

pytestmark = [pytest.mark.slow, pytest.mark.skipif(sys.platform != "linux", reason="it uses /proc and prlimit")]

STAY_WH = 600


class Scene:
    """A garage with one charger and one invited driver."""

    def __init__(self, file, portal):
        self.garage, self.portal, self.stays = Running(file), portal, 0

    def furnish(self):
        self.garage.wait()
        operator, self.driver = sign_in(self.garage.client(), self.garage.config.service.password), self.garage.client()
        self.operator = operator
        added = operator.post("/operator/chargers/add", data={"id": "left", "site": "garage", "max_kw": "11"})
        self.charger = SimulatedCharger("left", shown(added, "password"), "1.6", Outlet(11_000))
        self.driver.get(shown(operator.post("/operator/drivers/add", data={"name": "Ann", "card": "A1"}), "link"))
        agree(self.driver)
        self.send()
        ask = self.charger.call, "Authorize", {"idTag": "A1"}
        until(lambda: self.portal.call(*ask)["idTagInfo"]["status"] == "Accepted" or time.sleep(0.5), "the mandate")

    def try_sending(self):
        return self.portal.call(self.charger.catch_up, self.garage.gateway_url)

    def send(self):
        until(lambda: self.try_sending() or time.sleep(0.5), "the gateway", seconds=400)

    def draw(self):
        time.sleep(1.1)
        self.charger.outlet.register_wh += STAY_WH // 2
        return int(time.time())

    def begin_stay(self):
        self.charger.plug_in(Car(11_000, 40_000), "A1", int(time.time()))
        self.charger.read_meter(self.draw())
        self.send()

    def end_stay(self):
        """It is reported with the next sending."""
        self.charger.plug_out(self.draw())
        self.stays += 1
        time.sleep(1)

    def bills(self):
        return [event.args["bill"]["energyWh"] for event in self.garage.fleet().events(abi.StayBilled)]

    def check(self):
        """Every acknowledged reading is in the store, and every stay has one bill."""
        self.send()
        with self.garage.store() as store:
            until(lambda: not store.unbilled(), "the bills")
            kept = {reading.register_wh for stay in store.billed() for reading in store.readings(stay)}
        assert kept >= {wh for _, wh in self.charger.acknowledged}
        assert self.bills() == [STAY_WH] * self.stays
        page = partial(self.operator.get, "/api/fleet/1")
        until(lambda: page().json()["totals"]["energy_wh"] == STAY_WH * self.stays or time.sleep(0.5), "the ledger")

    def children(self):
        tasks = Path(f"/proc/{self.garage.supervisor.process.pid}/task").glob("*/children")
        return [int(each) for task in tasks for each in task.read_text().split()]


@contextmanager
def disk_full_for(process):
    """No write to a file succeeds."""
    usual = resource.prlimit(process, resource.RLIMIT_FSIZE)
    resource.prlimit(process, resource.RLIMIT_FSIZE, (0, usual[1]))
    yield
    with suppress(ProcessLookupError):
        resource.prlimit(process, resource.RLIMIT_FSIZE, usual)


def is_closed(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) != 0


@pytest.fixture
def scene(cli, tmp_path, anvil_on_path):
    cli("run", file := tmp_path / "garage.toml", "--example")
    with StandIn(answer) as stand_in, start_blocking_portal() as portal:
        adapt_example(file, stand_in.url)
        scene = Scene(file, portal)
        try:
            scene.furnish()
            yield scene
        finally:
            scene.garage.supervisor.process.terminate()
            scene.garage.supervisor.process.join()


def test_no_reading_is_lost_and_nothing_is_billed_twice(scene, cli, tmp_path):
    garage, supervisor = scene.garage, scene.garage.supervisor

    with pytest.raises(NodeRefused, match="belongs to a garage"):
        RpcNode(garage.rpc).request("evm_increaseTime", 3600)

    scene.begin_stay()
    scene.end_stay()
    with disk_full_for(garage.id_of("meter")):
        with disk_full_for(garage.id_of("gateway")):
            assert not scene.try_sending() and scene.charger.queue
        scene.send()
        until(lambda: scene.bills() or time.sleep(0.5), "a bill that the meter cannot note")
    scene.check()

    scene.begin_stay()
    scene.end_stay()
    with ExitStack() as stack:
        for process in (supervisor.process.pid, *map(garage.id_of, ("operator", "dispatcher", "pages"))):
            stack.enter_context(disk_full_for(process))
        scene.send()
        assert scene.operator.post("/operator/drivers/add", data={"name": "Bo"}).status_code == 503
        time.sleep(8)
    scene.check()

    scene.begin_stay()
    scene.end_stay()
    scene.send()
    (anvil,) = (each for each in scene.children() if Path(f"/proc/{each}/comm").read_text().strip() == "anvil")
    for process in (*map(garage.id_of, PARTS), anvil):
        os.kill(process, signal.SIGKILL)
    scene.begin_stay()
    cli("run", "garage.toml", "--backup", "backup.zip")
    scene.end_stay()
    scene.send()
    children = scene.children()
    supervisor.kill()
    until(lambda: all(map(is_closed, (garage.config.service.port, garage.config.service.gateway_port))), "the end")
    supervisor.start()
    garage.wait()
    scene.check()
    assert not [each for each in children if Path(f"/proc/{each}/fd/1").exists()]
    assert "The audit passed" in cli("audit", "--rpc", garage.rpc, "--deployments", "state/deployments").stdout
    supervisor.process.terminate()
    supervisor.process.join()
    assert supervisor.process.exitcode == 0
    assert not [
        path for path in (tmp_path / "backup.zip", *garage.config.state.rglob("*")) if path.stat().st_mode & 0o077
    ]

    assert "not empty" in cli("run", "garage.toml", "--restore", "backup.zip", expect=2).stderr
    (elsewhere := tmp_path / "elsewhere").mkdir()
    cli("run", elsewhere / "garage.toml", "--restore", "backup.zip")
    scene.garage = Running(elsewhere / "garage.toml")
    scene.garage.wait()
    assert 'data-invited="Ann"' in scene.driver.get("/driver").text
    scene.begin_stay()
    scene.end_stay()
    scene.send()
    until(lambda: len(scene.bills()) == 5 or time.sleep(0.5), "the bills after the restore")
    assert scene.bills() == [STAY_WH] * 3 + [STAY_WH // 2, STAY_WH]
    assert (
        "The audit passed" in cli("audit", "--rpc", garage.rpc, "--deployments", "elsewhere/state/deployments").stdout
    )
