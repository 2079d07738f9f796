import pytest

from plugbid.chain.contract import Refused
from plugbid.chain.deployment import development_sender
from plugbid.chain.keys import development_key
from plugbid.chain.stages import Refusal, Stage
from plugbid.errors import InputError
from plugbid.live.funds import Account, account_of, parse_amount
from plugbid.live.processes import flags_of
from plugbid.markets import NAMES
from tests.live import days
from tests.live.children import until

ANN = development_key("ann").address
STAY = ("--name", "ann", "--arrival", "18:30", "--departure", "07:00", "--energy-kwh")


@pytest.fixture
def day(site):
    return days.open_day(site, days.inputs_of("day-ahead"))


def wallet(site, address):
    return site.contract("token").view("balanceOf", address)


def test_a_driver_bids_replaces_cancels_and_withdraws(site, day, run):
    assert "Deposited" in run("bid", *STAY, 20, "--max-cost", 15)
    bid = day.bids()[ANN]
    assert (bid["arrival"] - day.day.start, bid["departure"] - day.day.start) == (18.5 * 3600, 31 * 3600)
    assert (bid["targetWh"] - bid["initialWh"], bid["maxCost"]) == (20_000, 15_000_000)
    lock = 15_000_000 + 36 * 1_200_000
    assert account_of(site, ANN) == Account(lock, lock)

    assert "already stands" in run("bid", *STAY, 20, "--max-cost", 15)
    assert "Deposited 1.000000 CNY" in run("bid", *STAY, 20, "--max-cost", 16)
    assert len(day.events("BidPlaced")) == 2
    assert "stay until it is settled" in run("withdraw", "--name", "ann")
    assert "Withdraw at most 0.000000" in run("withdraw", 1, "--name", "ann", expect=2)

    assert "Cancelled your bid" in run("cancel", "--name", "ann")
    run("withdraw", "0.25", "--name", "ann")
    assert wallet(site, ANN) == 250_000
    run("withdraw", "--name", "ann")
    assert (day.bids(), account_of(site, ANN), wallet(site, ANN)) == ({}, Account(0, 0), lock + 1_000_000)


def test_cancelling_voids_a_signed_bid_that_is_still_on_its_way(site, day, run):
    bid, lock = days.inputs_of("day-ahead").crew_for(day).bids(day)["ev-1"]
    days.deposit(site, "ann", lock)
    body = days.signed(day, "ann", bid | {"nonce": site.node.now()})
    run("cancel", "--name", "ann")
    call = day.contract.call("submitBids", [body["message"]], [bytes.fromhex(body["signature"][2:])])
    development_sender(site.node, "relay").send(call)
    assert day.by_owner("BidSkipped")[ANN]["refusal"] == Refusal.STALE_NONCE


def test_a_bid_through_the_api_costs_its_owner_no_transaction(site, day, run, start):
    url = start("serve", "--port", 0, "--poll", 0.1).url
    run("deposit", 100, "--name", "ann")
    nonce = site.node.nonce(ANN)
    assert "Your bid is placed" in run("bid", *STAY, 20, "--api", url)
    assert (list(day.bids()), site.node.nonce(ANN)) == ([ANN], nonce)


def test_a_member_of_the_plant_trades_through_the_api_until_the_day_ends(site, start):
    inputs = days.inputs_of("vpp")
    day, url = days.open_day(site, inputs), start("serve", "--port", 0, "--poll", 0.1).url
    name = next(name for name, (bid, _) in inputs.crew_for(day).bids(day).items() if bid["userType"] == 2)
    member = start("bid", "vpp", *flags_of(inputs.options), "--name", name, "--trade", "--api", url)
    member.says("Trading until")
    days.close_gate(day)
    operator = days.workers_of(site, inputs, ["operator"])

    def has_ordered():
        days.work(operator, 1)
        if day.contract.view("tradingOf", day.id)["phase"] == 1:
            site.node.advance_to(site.node.now() + 61)
        return day.events("OrderPlaced")

    (order, *_) = until(has_ordered, "an order")
    relay = site.node.request("eth_getTransactionByHash", order.transaction)["from"]
    assert (order.args["owner"], relay) == (development_key(name).address, development_key("relay", "role").address)
    development_sender(site.node, "operator").send(day.call("closeTrading"))
    assert "Trading is over" in member.finish()


@pytest.mark.parametrize("market", NAMES)
def test_with_the_operator_gone_for_good_everyone_gets_their_deposit_back(site, run, market):
    inputs = days.inputs_of(market)
    owners = days.place_bids(site, day := days.open_day(site, inputs), inputs)
    deposits = {name: account_of(site, owner).balance for name, owner in owners.items()}
    assert sum(account_of(site, owner).locked for owner in owners.values()) == sum(deposits.values()) > 0
    days.close_gate(day)
    with pytest.raises(Refused, match="DeadlineNotPassed"):
        development_sender(site.node, "relay").send(day.call("expire"))

    site.node.advance_to(day.state().deadlines.agree_by + 1)
    for name in owners:
        run("withdraw", "--name", name)
    assert day.state().stage == Stage.EXPIRED
    assert {name: wallet(site, owner) for name, owner in owners.items()} == deposits
    assert wallet(site, site.deployment.addresses["vault"]) == 0


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("bid", "--name NAME will do"),
        ("bid --name ann", "no participant called ann"),
        ("bid --name ann --arrival 18:00", "Give all three"),
        ("bid --name ann --arrival 25:00 --departure 7:00 --energy-kwh 5", "not a time of day"),
        ("bid --name ev-001 --date 2020-01-14", "It is open for 2020-01-13"),
        ("bid --name ev-001 --trade", "no trading after its gate"),
        ("bid --name ev-001 --api nowhere", "--api is not an http"),
        ("bid vpp --name ann", "takes no bids now"),
    ],
)
def test_a_bid_that_cannot_be_made_sends_nothing(site, day, run, arguments, words):
    head = site.node.head()
    assert words in run(*arguments.split(), expect=2)
    assert site.node.head() == head


@pytest.mark.parametrize("text", ["0", "-1", "0.0000001", "nan", "inf", "1e99", "1,5", ""])
def test_an_amount_is_exact_or_refused(text):
    assert parse_amount("0.29") == 290_000
    with pytest.raises(InputError):
        parse_amount(text)
