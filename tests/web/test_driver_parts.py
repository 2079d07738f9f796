"""The driver's page and commands, as far as they can be tried without a browser."""

import datetime as dt
from contextlib import ExitStack

import pytest
from fastapi.testclient import TestClient

from plugbid.chain.keys import development_key
from plugbid.errors import InputError
from plugbid.live.deployment import LiveDeployment
from plugbid.live.funds import Account
from plugbid.spot.onchain.consent import explain_mandate
from plugbid.web.app import create_app
from plugbid.web.driver import actions
from plugbid.web.driver.holdings import Holdings
from plugbid.web.driver.offer import Offer
from plugbid.web.driver.plan import PlanChart, week_in_words
from plugbid.web.driver.routes import add_driver_page
from plugbid.web.driver.state import Driver
from plugbid.web.sources import following
from plugbid.wording import exact_money
from tests.gateway.garage import ANN, HOUR, open_market


@pytest.fixture(scope="module")
def market():
    return open_market()


@pytest.fixture(scope="module")
def live(market):
    return LiveDeployment(market.chain.node, market.chain.deployment)


@pytest.fixture
def serve(live, tmp_path):
    """Makes a server without a gateway."""
    with ExitStack() as stack:

        def make():
            source = stack.enter_context(
                following(live.node, lambda: live.deployment, folder=tmp_path, every_seconds=600)
            )
            add_driver_page(app := create_app(source), live, None)
            return TestClient(app)

        yield make


@pytest.mark.parametrize(
    ("micro", "words"), [(0, "0.00"), (12_500, "0.0125"), (-1, "-0.000001"), (1234 * 10**6, "1,234.00")]
)
def test_money_in_terms_is_not_rounded(micro, words):
    assert exact_money(micro, "EUR") == f"{words} EUR"


def test_a_fee_and_leave_to_discharge_are_spelt_out(market):
    mandate = market.mandate(ANN) | {"fee": 12_500, "mayDischarge": True, "wearPrice": 40_000, "shareBps": 6250}
    words = explain_mandate(mandate, "NOK", dt.UTC, 50 * 10**6)
    assert "never above 50.00 NOK" in words["Prices"]
    assert "62.5%" in words["Your share"]
    assert words["Fee"] == "0.0125 NOK for each kWh."
    assert "plus the fee" in words["The most it can cost"]
    assert words["Discharge"] == "Your car may be discharged. Each kWh earns you 0.04 NOK for wear."


def stay_with(**changes):
    stay = {"stay": 7, "wish_nonce": 0, "energy_wh": 8000, "delivered_wh": 0, "state": "following"}
    return stay | {"charge_now": False, "is_stated": True, "is_limited": True} | changes


def test_stating_a_departure_would_save_what_charging_early_costs_beyond_the_cheapest_hours(market):
    """Of the usual 8 kWh, 4 are charged at 0.30 and 4 at 0.10. All would fit into the hours at 0.10."""
    now = market.start
    periods = [{"start": now + hours * HOUR, "power_w": w} for hours, w in ((0, 4000), (1, 0), (2, 4000), (5, 0))]
    stay = stay_with(departure=now + 6 * HOUR, plan=periods, is_stated=False)
    plan = PlanChart.of(stay, now, market.view.fleet, dt.UTC)
    assert (plan.saving_if_stated, plan.ready_at.timestamp()) == (800_000, now + 3 * HOUR)


@pytest.mark.parametrize(
    ("ready_by", "words"),
    [
        (["07:00"] * 5 + ["", "10:30"], "07:00 Mon\N{EN DASH}Fri, 10:30 Sun"),
        (["06:00"] * 7, "06:00 every day"),
        ([""] * 7, ""),
    ],
)
def test_a_week_is_put_in_few_words(ready_by, words):
    assert week_in_words(ready_by) == words


def test_a_plan_joins_adjoining_periods_and_ends_at_the_departure(market):
    now = market.start
    periods = [
        {"start": now + hours * HOUR, "power_w": w} for hours, w in ((0, 0), (1, 4000), (2, 2000), (3, 0), (4, 4000))
    ]
    plan = PlanChart.of(stay_with(departure=now + 5 * HOUR, plan=periods), now, market.view.fleet, dt.UTC)
    assert [(start.hour, end.hour) for start, end in plan.runs] == [(1, 3), (4, 5)]
    assert (plan.power_now_w, min(plan.prices), max(plan.prices)) == (0, 100_000, 300_000)
    assert plan.data("EUR").csv.splitlines() == [
        *("From,Power (kW),Price (EUR per kWh)", "00:00,0,0.3", "01:00,4,0.3", "02:00,2,0.1", "03:00,0,0.1"),
        "04:00,4,0.2",
    ]


def test_the_practice_wallet_exists_only_on_a_development_chain(serve, live, monkeypatch):
    def accounts(client):
        return client.post("/api/driver/practice?name=ann", json={"method": "eth_accounts", "params": []})

    assert accounts(serve()).json() == [development_key("ann").address]
    monkeypatch.setattr(live.node, "is_development", False)
    client = serve()
    assert accounts(client).status_code == 404
    assert "without a wallet" not in client.get("/driver").text


@pytest.mark.parametrize(
    ("method", "params"),
    [
        ("eth_sendTransaction", [{"from": ANN.address, "to": ANN.address, "data": "0x"}]),
        ("eth_signTypedData_v4", [ANN.address, "{}"]),
        ("evm_mine", []),
    ],
)
def test_the_practice_wallet_does_only_what_the_page_asks(serve, method, params):
    assert serve().post("/api/driver/practice?name=ann", json={"method": method, "params": params}).status_code == 422


def test_without_a_gateway_a_driver_can_still_revoke_and_withdraw(serve):
    client = serve()
    parts = client.post("/api/driver/parts", json={"owner": ANN.address}).json()
    assert "not linked to any chargers" in parts["status"]
    assert "Revoke the mandate" in parts["mandates"]
    assert "Withdraw" in parts["money"]
    refused = client.post("/api/driver/steps/deposit", json={"owner": ANN.address, "form": {"amount": "-1"}})
    assert (refused.status_code, refused.json()["detail"][:20]) == (422, "-1 is not an amount.")


@pytest.mark.parametrize(
    ("action", "form", "words"),
    [
        ("mandate", {"terms": '{"fee": 0}', "power_kw": "11"}, "terms have changed"),
        ("wish", {"stay": "8"}, "no such stay"),
        ("wish", {"stay": "7", "departure": "2020-01-01T07:00"}, "has passed"),
        ("wish", {"stay": "7", "departure": "soon"}, "the day and the time"),
        ("wish", {"stay": "7", "energy_kwh": "nan"}, "between 0 and"),
        ("plan", {"readiness": "careful", "monday": "on", "monday_at": ""}, "a time for Monday"),
        ("plan", {"readiness": "reckless"}, "how ready"),
        ("withdraw", {}, "nothing to withdraw"),
    ],
)
def test_a_form_that_cannot_be_followed_is_refused_before_the_wallet_is_asked(market, live, action, form, words):
    offer = Offer(market.view.fleet, market.start, dt.UTC, "EUR", {"fee": 1})
    driver = Driver(ANN.address, live, Holdings(Account(0, 0), "EUR", [], []), offer=offer, running=[stay_with()])
    driver.standing_plan = {"nonce": 0}
    with pytest.raises(InputError, match=words):
        list(actions.ACTIONS[action](driver, form))
