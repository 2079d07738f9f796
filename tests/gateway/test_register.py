"""What the operator's page adds to a running gateway, and what it is shown."""

import asyncio
import socket
from contextlib import closing

import pytest
from filelock import FileLock

from plugbid.errors import InputError
from plugbid.gateway.control.connector import Waiting
from plugbid.gateway.http.overview import overview_of
from plugbid.gateway.market import identity_of
from plugbid.gateway.register import Member
from plugbid.gateway.run import run_gateway
from plugbid.gateway.store import Store
from plugbid.live.deployment import LiveDeployment
from plugbid.simulation.hardware import Car, Outlet
from tests.gateway.garage import ANN, BOB, HOUR, PASSWORD


def change(garage, method, *arguments):
    """From another connection, as the page does."""
    with closing(Store(garage.config.store, identity_of(garage.market.view.fleet))) as store:
        getattr(store.register, method)(*arguments)
    asyncio.run(garage.gateway.look())
    garage.stations = list(garage.gateway.stations.values())


def doings(garage):
    return [each.stay and each.stay.doing for each in overview_of(garage.gateway).sites[0].connectors]


def test_a_charger_is_added_under_the_fuse_outlives_a_restart_and_is_removed(garage):
    garage = garage(chargers=1, site={"unknown_tags": "plain"})
    garage.plug_in(0, "guest", Car(11_000, 90_000))
    assert garage.run(300)[0, 0] > 10_000

    change(garage, "add_charger", {"id": "new", "site": "garage", "password": PASSWORD, "max_kw": 7.4})
    garage.outlets.append(Outlet(7_400, phases=1, units=("A", "W")))
    assert 7_000 < garage.run(300, but=[1])[0, 0] <= 15_000 - 7_400
    stay = garage.plug_in(1, "visitor", Car(7_400, 90_000))
    garage.run(300)
    garage.restart()
    powers_w = garage.run(HOUR)
    assert powers_w.sum(axis=1).max() <= 15_000 and garage.site.connectors[1].visit.stay.id == stay.id

    change(garage, "remove_charger", "new")
    garage.outlets.pop()
    assert list(garage.gateway.stations) == ["c0"] and garage.store.stay("new", stay.id).departure == garage.clock.now
    assert garage.run(300)[0, 0] > 10_000


def test_a_refused_car_charges_once_its_card_is_linked(garage):
    garage = garage(chargers=1)
    stay = garage.plug_in(0, "04ab", Car(11_000, 11_000))
    assert not garage.run(600).any() and doings(garage) == ["refused"]
    assert overview_of(garage.gateway).held_up == {"04AB": ("c0", stay.arrival)}

    change(garage, "add_member", Member(ANN.address, "Ann"))
    change(garage, "add_card", "04ab", ANN.address)
    assert garage.run(6 * HOUR).any() and garage.store.unbilled()[0].owner == ANN.address
    change(garage, "remove_member", ANN.address)
    assert not garage.stations[0].allows("04ab") and garage.stations[0].allows("ann")


def test_a_car_that_was_turned_away_is_started_once_its_own_card_is_linked(garage):
    garage = garage(chargers=1)
    station, connector = garage.stations[0], garage.site.connectors[0]
    assert not station.allows("earlier")
    garage.clock.now += 60
    connector.waiting = Waiting(garage.clock.now)
    assert not station.allows("own")
    change(garage, "add_card", "earlier", BOB.address)
    assert connector.tag_to_start(garage.clock.now) is None
    change(garage, "add_card", "own", ANN.address)
    assert connector.tag_to_start(garage.clock.now) == "OWN"


def test_the_overview_says_why_a_car_waits(garage):
    garage = garage(chargers=2, limit_kw=11)
    garage.stations[0].wish(garage.plug_in(0, "ann", Car(11_000, 11_000)), garage.clock.now + 6 * HOUR, 11_000)
    garage.settle()
    assert doings(garage) == ["cheaper later", None]
    hurried = garage.plug_in(1, "bob", Car(11_000, 90_000))
    garage.stations[1].wish(hurried, garage.clock.now + HOUR, 11_000)
    garage.settle()
    assert doings(garage) == ["no room", "charging"]
    garage.stations[1].reach(False)
    assert doings(garage)[1] == "unsteered"


def test_a_second_gateway_is_refused_through_a_symlink(garage, tmp_path):
    garage = garage()
    (link := tmp_path / "link.sqlite").symlink_to(garage.config.store)
    config, chain = garage.config.model_copy(update={"store": link}), garage.market.chain
    with (
        FileLock(f"{garage.config.store}.lock"),
        socket.create_server(("127.0.0.1", 0)) as listener,
        pytest.raises(InputError, match="Another gateway"),
    ):
        run_gateway(config, link, LiveDeployment(chain.node, chain.deployment), listener, 1, None)
