"""The routes of operators and drivers, and the workers that take up what they leave in the store."""

import pytest
import requests
from eth_account import Account
from eth_account.messages import encode_typed_data

from plugbid.chain.sender import Sender
from plugbid.charging.ocpp import utc
from plugbid.errors import PlugbidError
from plugbid.gateway.client import GatewayClient
from plugbid.gateway.config import TagConfig
from plugbid.gateway.signed import driver_types
from plugbid.simulation.hardware import Car
from plugbid.spot.onchain import abi
from plugbid.spot.onchain.structs import Standing
from plugbid.workers.spot.meter import Meter
from plugbid.workers.spot.operator import Operator
from tests.chain.test_wallets import approving, next_address, wallet
from tests.gateway.garage import ANN, BOB, CAT, DAY, HOUR, PASSWORD, Garage, open_market


def ask(url, charger, path, body=None, password=PASSWORD):
    method = "GET" if body is None else "POST"
    return requests.request(
        method, f"{url}/api/chargers/{charger}/{path}", json=body, auth=(charger, password), timeout=60
    )


def fetch(url, charger, confirm=True):
    """The first limit of the stay's profile, if there is one."""
    profiles = ask(url, charger, "connectors/1/profile").json()
    if confirm:
        assert ask(url, charger, "connectors/1/profile", {"revision": profiles["revision"]}).ok
    firsts = [
        each["chargingProfile"]["chargingSchedule"][0]["chargingSchedulePeriod"][0] for each in profiles["requests"]
    ]
    return firsts[1]["limit"] if len(firsts) > 1 else None


def test_an_operators_system_is_raised_only_once_it_has_confirmed_a_lowering(garage):
    site = garage(protocol="http", unit="W", limit_kw=11)
    now = site.clock.now = site.clock.now + 2 * HOUR
    plug_in = {"time": utc(now), "register_wh": 100, "tag": "ann"}
    with site.serving() as url:
        assert [fetch(url, charger) for charger in ("c0", "c1", "c0")] == [None] * 3
        first, again = (ask(url, "c0", "stays/a/plug-in", plug_in).json() for _ in range(2))
        assert first == again and first["status"] == "planned"
        assert (fetch(url, "c0"), fetch(url, "c1")) == (11_000, None)

        ask(url, "c1", "stays/b/plug-in", plug_in | {"tag": "bob", "departure": utc(now + HOUR), "energy_wh": 11_000})
        assert (fetch(url, "c0", confirm=False), fetch(url, "c1")) == (0, 0)
        assert ask(url, "c0", "connectors/1/profile", {"revision": "stale"}).status_code == 409
        assert (fetch(url, "c0"), fetch(url, "c1")) == (0, 11_000)

        assert ask(url, "c1", "stays/b/readings", [{"time": utc(now + 120), "register_wh": 450}]).ok
        for register_wh in (800, 900):
            assert ask(url, "c1", "stays/b/plug-out", {"time": utc(now + 240), "register_wh": register_wh}).json()[
                "has_ended"
            ]
    assert [wh for _, wh in site.store.readings(site.stations[1].find("b"))] == [100, 450, 800]


def test_the_operators_routes_refuse_strangers_and_nonsense(garage):
    site = garage(protocol="http")
    good = {"time": utc(site.clock.now), "register_wh": 0, "tag": "ann"}
    with site.serving() as url:
        assert ask(url, "c0", "stays/a/plug-in", good, password="wrong").status_code == 401
        assert requests.get(f"{url}/api/chargers/c0/connectors/1/profile", timeout=60).status_code == 401
        for change in (
            {"connector": 2},
            {"register_wh": -1},
            {"time": "2026-01-01T00:00"},
            {"tag": "\ud800"},
            {"\ud800": 1},
        ):
            assert ask(url, "c0", "stays/a/plug-in", good | change).status_code == 422
        assert ask(url, "c0", "stays/a/plug-in", good | {"tag": "x" * 300_000}).status_code == 413
        assert ask(url, "c0", "stays/a/readings", []).status_code == 404
        site.stations[0].allowance.left = 0
        assert ask(url, "c0", "connectors/1/profile").status_code == 429 and ask(url, "c1", "connectors/1/profile").ok
    assert not site.store.open_stays()


def test_only_the_owner_reads_a_plan_and_each_wish_counts_once(garage):
    site = garage()
    now = site.clock.now
    site.plug_in(0, "ann", Car(11_000, 60_000))
    site.settle()
    with site.serving() as url:
        client = GatewayClient(url, site.market.view.fleet)
        assert client.read(BOB, now)["stays"] == []
        (stay,) = client.read(ANN, now)["stays"]
        assert [(each["start"] - now, each["power_w"]) for each in stay["plan"][:2]] == [(0, 0), (2 * HOUR, 10_971)]

        # A wallet knows only what /api/fleet says.
        wish = {"fleetId": 1, "owner": ANN.address, "expires": now + 60, "stay": stay["stay"], "nonce": 0}
        wish |= {"departure": now + HOUR, "energyWh": 20_000, "chargeNow": False}
        typed = client.request("/api/fleet")["typed_data"]["wish"]

        def post(key, signed=None, **changes):
            message = encode_typed_data(full_message=typed | {"message": signed or wish | changes})
            body = {
                "wish": wish | changes,
                "signature": Account.sign_message(message, key.secret).signature.to_0x_hex(),
            }
            return requests.post(f"{url}/api/wishes", json=body, timeout=60)

        refused = [
            post(BOB),
            post(ANN, wish, chargeNow=True),
            post(ANN, expires=now - 1),
            post(ANN, expires=now + 2 * DAY),
        ]
        refused += [post(BOB, owner=BOB.address), post(ANN, fleetId=2), post(ANN, departure=now)]
        assert [each.status_code for each in refused] == [401, 401, 401, 401, 404, 422, 422]
        hurried = post(ANN).json()
        assert (hurried["plan"][0]["power_w"], hurried["shortfall_wh"]) == (10_971, pytest.approx(9029, abs=2))
        assert post(ANN).status_code == 409

        at_once = client.wish(ANN, now, hurried, departure=now + 9 * HOUR, charge_now=True)
        assert (at_once["plan"][0]["power_w"], at_once["shortfall_wh"], at_once["wish_nonce"]) == (10_971, 0, 2)
        with pytest.raises(PlugbidError, match="401"):
            client.request(f"/api/drivers/{ANN.address}")
    site.restart()
    with site.serving() as url:
        assert post(ANN).status_code == 409


def test_a_contract_wallet_has_the_access_that_it_approves_and_no_other(garage):
    site = garage()
    chain, fleet = site.market.chain, site.market.view.fleet
    access = {"fleetId": fleet.id, "owner": (owner := next_address(chain)), "expires": site.clock.now + 60}
    wallet(chain, approving(driver_types(fleet).access.digest(access)))
    site.gateway.shared.tags["SAFE"] = TagConfig(id="safe", owner=owner)
    with site.serving() as url:
        for expires, status in ((access["expires"], 200), (access["expires"] + 1, 401)):
            headers = {"Authorization": f"Bearer {expires}.0x00"}
            assert requests.get(f"{url}/api/drivers/{owner}", headers=headers, timeout=60).status_code == status


def test_a_mandate_is_handed_in_enrolled_used_billed_once_and_freed(tmp_path, monkeypatch):
    market = open_market()
    site, chain, fleet = Garage(tmp_path / "garage", market), market.chain, market.view.fleet
    operator = Operator(fleet, chain.operator, site.config, site.store)
    with site.serving() as url:
        client = GatewayClient(url, fleet)
        for key, changes, words in [
            (CAT, {"shareBps": 9000}, "offers 70%"),
            (CAT, {"reserve": 1}, "at least 30"),
            (BOB, {}, "401"),
        ]:
            with pytest.raises(PlugbidError, match=words):
                client.hand_in(market.mandate(CAT, **changes), key)
        client.hand_in(market.mandate(CAT), CAT)
        client.hand_in(market.mandate(CAT, 1, reserve=10**12), CAT)
        operator.step()
        outcomes = client.read(CAT, site.clock.now)["mandates"]
        assert outcomes["0"] == "enrolled" and "does not cover the reserve" in outcomes["1"]
    site.restart()
    meter = Meter(fleet, chain.meter, site.store)
    market.view.refresh()
    site.plug_in(0, "cat", Car(11_000, 11_000))
    site.run(5 * HOUR)
    chain.node.advance_to(site.clock.now)
    chain.node.give_gas(CAT.address)
    fleet.revoke(Sender(chain.node, CAT), 0)
    chain.node.advance_to(site.clock.now + HOUR)
    meter.step()
    market.view.refresh()
    assert fleet.enrolment(CAT.address, 0)["standing"] == Standing.ENROLLED
    assert market.view.mandate(CAT.address, site.clock.now + HOUR) is None

    site.plug_out(0)
    site.store.save_heard_until(site.clock.now + HOUR)
    with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):
        patch.setattr(site.store, "conclude", lambda *_: 1 / 0)  # a crash between the chain and the store
        meter.step()
    meter.step()
    (bill,) = (event.args["bill"] for event in fleet.events(abi.StayBilled))
    assert (bill["plainCost"], bill["energyCost"]) == (300 * bill["energyWh"], 100 * bill["energyWh"])
    assert bill["energyWh"] == pytest.approx(11_000, abs=100) and not site.store.unbilled()
    assert fleet.enrolment(CAT.address, 0)["standing"] == Standing.RELEASED
    site.close()
