"""The chain API as a user's tests would use it. Most run on anvil, which is quicker than eth-tester."""

import datetime as dt
from decimal import Decimal

import pytest
from web3.exceptions import ContractCustomError

from plugbid import api
from plugbid.errors import ChainError, InputError
from plugbid.testing import Chain, Refused

NIGHT = {"arrival": "18:00", "departure": "07:00"}


@pytest.fixture
def chain(shared_devnet, tmp_path):
    return Chain.connect(shared_devnet.url, tmp_path / "deployments")


@pytest.fixture
def audit(shared_devnet, tmp_path):
    return lambda: api.audit(rpc=shared_devnet.url, deployments=tmp_path / "deployments")


def test_a_schedule_prices_and_readings_of_ones_own_are_billed_as_worked_out_by_hand(chain, audit):
    ann, day = chain.account("ann", deposit=100), chain.open_day("day-ahead", set={"market.profit_share": 0})
    day.bid(ann, **NIGHT, energy_kwh=3)
    assert day.stage == "bidding" and 0 < ann.locked < 100
    day.agree(schedule={ann: {"01:00": 1.5, 101: 1.5}}, prices={"01:00": (0.4, 0.39)})
    assert day.schedule(ann) == {100: Decimal("1.5"), 101: Decimal("1.5")}
    day.meter(readings={ann: {"01:00": 1.5, "01:15": 1.45}})
    day.settle()
    bill = day.bill(ann)
    assert bill.cash == Decimal("2.95") * Decimal("0.4") + Decimal("0.1") == 100 - ann.balance
    assert (bill.energy_kwh, bill.lines["agent_fee"], ann.locked) == (Decimal("2.95"), Decimal("0.1"), 0)
    assert [event.args["owner"] for event in day.events("EntryClosed")] == [ann.address]
    assert audit()


def test_each_refusal_is_the_contracts_own_and_the_day_goes_on(chain):
    ann, poor, day = chain.account("ann", deposit=100), chain.account("poor"), chain.open_day("day-ahead")
    with pytest.raises(Refused, match="Unfunded") as refused:
        day.bid(poor, **NIGHT, energy_kwh=3)
    assert (refused.value.error, refused.value.arguments["owner"]) == ("BidRefused", poor.address)
    day.bid(ann, **NIGHT, energy_kwh=3)
    for step in (day.meter, day.settle):
        with pytest.raises(Refused, match="WrongStage"):
            step()
    with pytest.raises(Refused, match="InsufficientFunds"):
        ann.withdraw(100)
    with pytest.raises(Refused, match="PriceOutsideBand"):
        day.agree(prices={"01:00": (5, 0.39)})
    errors = set()
    for schedule in ({"01:00": 3}, {"12:00": 1.5, "12:15": 1.5}, {"01:00": 1}):
        with pytest.raises(Refused) as refused:
            day.agree(schedule={ann: schedule})
        errors.add(refused.value.error)
    assert len(errors) == 3
    day.propose()
    assert day.stage == "proposed"
    day.agree()
    with pytest.raises(ChainError, match="no bills"):
        day.bill(ann)
    chain.advance(days=29)
    with pytest.raises(Refused, match="DeadlinePassed"):
        day.meter()
    day.expire()
    assert (day.stage, ann.balance, ann.locked) == ("expired", 100, 0)


def test_a_vpp_home_sells_to_a_driver_and_each_is_billed_on_its_readings(chain, audit):
    driver, home = chain.account("driver", deposit=100), chain.account("home")
    day = chain.open_day("vpp", {"plant": {"discharge_kw": 4, "wind_kw": 0, "solar_kw": 0}})
    day.bid(driver, arrival="23:00", departure="01:00", energy_kwh=8)
    day.offer(home, stored_kwh=10, ask_share=0)
    day.agree()
    agreed = day.schedule(driver)
    assert sum(agreed.values()) == 8 and set(agreed) <= set(range(92, 100))
    day.meter(readings={driver: dict(list(agreed.items())[1:])})
    day.settle()
    assert day.bill(driver).energy_kwh == 8 - next(iter(agreed.values()))
    assert 0 < day.bill(driver).cash == 100 - driver.balance == day.bill(driver).lines["total"]
    assert 0 < home.balance == -day.bill(home).cash
    assert audit()


def test_a_community_trades_at_the_midpoint_and_pays_for_what_both_meters_confirm(chain, audit):
    car, roof, day = chain.account("car", deposit=100), chain.account("roof"), chain.open_day("community")
    day.bid(car, arrival="12:00", departure="13:00", energy_kwh=4, tariff=0.3)
    day.offer(roof, start="10:00", end="14:00", solar_kw=4, export_price=0.1)
    other = chain.account("other", deposit=100)
    with pytest.raises(InputError, match=r"gives 5\.625 in"):
        day.bid(other, arrival="10:10", departure="11:05", energy_kwh=5.626)
    by_hand = day.events("BidPlaced")[0].args["bid"] | {"owner": other.address}
    chain.contract("community").functions.submitBid(by_hand).transact({"from": other.address})
    with pytest.warns(match=f"{other.address.lower()} gets no trade"):
        day.agree()
    assert day.schedule(car) == dict.fromkeys(range(48, 52), 1)
    day.meter(readings={roof: {"12:00": -1, "12:15": -1, "12:30": -0.5}})
    day.settle()
    assert day.bill(car).cash == roof.balance == Decimal("2.5") * Decimal("0.2")
    assert day.bill(roof).energy_kwh == Decimal("-2.5")
    assert audit()


@pytest.mark.parametrize("market", ["day-ahead", "vpp", "community"])
def test_a_day_whose_only_bid_was_cancelled_still_ends(chain, market):
    ann, day = chain.account("ann", deposit=100), chain.open_day(market)
    day.bid(ann, arrival="12:00", departure="13:00", energy_kwh=4)
    day.cancel(ann)
    day.agree()
    day.meter()
    day.settle()
    assert (day.stage, ann.balance, ann.locked, day.schedule(ann)) == ("settled", 100, 0, {})


def test_a_spot_stay_is_billed_as_the_docs_work_it_out(chain, audit):
    ann, fleet = (
        chain.account("ann", deposit=30),
        chain.open_fleet({"00:00": 0.4, "00:15": 0.3, "00:30": 0.1, "00:45": 0.2}),
    )
    with pytest.raises(Refused, match="Unfunded"):
        fleet.enrol(ann, reserve=31)
    fleet.enrol(ann, power_kw=4)
    hour = {"arrival": "00:00", "departure": "01:00"}
    read = fleet.stay(ann, **hour, readings={"00:30": 1, "00:45": 1})
    assert (read.cash, read.lines["plain_cost"], read.energy_kwh) == (Decimal("0.42"), Decimal("0.7"), 2)
    midnight = dt.datetime.combine(fleet.date + dt.timedelta(days=1), dt.time())
    assert fleet.stay(ann, arrival=midnight, departure="01:00", energy_kwh=2) == read
    fleet.revoke(ann)
    later = chain.now + dt.timedelta(minutes=1)
    chain.advance(hours=1)
    with pytest.raises(Refused, match="OutsideMandate"):
        fleet.stay(ann, arrival=later, departure=later + dt.timedelta(minutes=30), readings={})
    fleet.close()
    assert (ann.balance, ann.locked, len(fleet.events("StayBilled"))) == (Decimal("29.16"), 0, 2)
    assert audit()


@pytest.mark.parametrize("where", ["eth-tester", "devnet"])
def test_a_contract_is_a_plain_web3_object_on_the_same_chain(where, request):
    chain = Chain.deploy(request.getfixturevalue("shared_devnet").url if where == "devnet" else None)
    vault, ann = chain.contract("vault"), chain.account("ann", deposit=5)
    sent = vault.functions.withdraw(2_000_000).transact({"from": ann.address})
    receipt = chain.web3.eth.wait_for_transaction_receipt(sent)
    assert vault.events.Withdrawn().get_logs(from_block=receipt.blockNumber)[0].args.owner == ann.address
    assert (ann.balance, chain.events("vault", "Withdrawn")[0].args["amount"]) == (3, 2_000_000)
    assert chain.contract("token").functions.balanceOf(ann.address).call() == 2_000_000
    for way in ("call", "transact"):
        with pytest.raises(Refused, match="withdraw: InsufficientFunds") as refused:
            getattr(vault.functions.withdraw(4_000_000), way)({"from": ann.address})
        assert isinstance(refused.value, ContractCustomError) and refused.value.arguments["needed"] == 4_000_000
    before = chain.now
    chain.advance(days=2)
    ann.deposit(1)
    assert chain.web3.eth.get_block("latest").timestamp >= before.timestamp() + 2 * 86_400
    if where == "eth-tester":
        other = Chain.deploy()
        assert other.account("ann").balance == 0 and other.now < chain.now - dt.timedelta(days=1)


def test_bad_input_is_an_input_error(chain):
    ann, day = chain.account("ann", deposit=100), chain.open_day("day-ahead")
    day.bid(ann, **NIGHT, energy_kwh=1)
    attempts = {
        "open_fleet": lambda: chain.open_day("spot"),
        "takes no `vehicles`": lambda: chain.open_day("day-ahead", vehicles=3),
        "energy_kwh is -1": lambda: day.bid(ann, **NIGHT, energy_kwh=-1),
        "energy_kwh is nan": lambda: day.bid(ann, **NIGHT, energy_kwh=float("nan")),
        "not a time of day": lambda: day.bid(ann, arrival="6pm", departure="07:00", energy_kwh=1),
        "deposit is '5'": lambda: ann.deposit("5"),
        "'ann' is not an Account": lambda: day.agree(schedule={"ann": {}}),
        "BidPlaced": lambda: day.events("BidPlace"),
        "Choose one of": lambda: chain.contract("bank"),
        "step in seconds": lambda: chain.advance(hours=-1),
    }
    for words, attempt in attempts.items():
        with pytest.raises(InputError, match=words):
            attempt()
