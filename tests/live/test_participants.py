import re
import shlex

import pytest

from plugbid.chain.abi.life_cycle import BidSkipped
from plugbid.chain.contract import Refused
from plugbid.chain.days import BidPlaced
from plugbid.chain.deployment import development_sender
from plugbid.chain.keys import development_key
from plugbid.chain.stages import Refusal, Stage
from plugbid.errors import InputError
from plugbid.live.funds import Account, account_of, parse_amount
from plugbid.live.participant import Participant
from plugbid.live.processes import flags_of
from plugbid.markets import DAY_MARKETS
from plugbid.vpp.onchain.abi import OrderPlaced
from plugbid.wording import exact_money
from tests.conftest import ROOT
from tests.live import days
from tests.live.children import until

ANN = development_key("ann").address
STAY = ("--name", "ann", "--arrival", "18:30", "--departure", "07:00", "--energy-kwh")


@pytest.fixture
def day(live):
    return days.open_day(live, days.files_of("day-ahead"))


def wallet(live, address):
    return live.contract("token").view("balanceOf", address)


def test_a_driver_bids_replaces_cancels_and_withdraws(live, day, run):
    said = " ".join(run("bid", *STAY, 20, "--max-cost", 15).split())
    for words in ("Deposited", "most it can cost 15.00 EUR", "Locked 22.20 EUR", "may be discharged, at up to 7.5 kW"):
        assert words in said
    assert f"/day/day-ahead/{day.id}/{ANN}" in said
    bid = day.bids()[ANN]
    assert (bid["arrival"] - day.day.start, bid["departure"] - day.day.start) == (18.5 * 3600, 31 * 3600)
    assert (bid["targetWh"] - bid["initialWh"], bid["maxCost"]) == (20_000, 15_000_000)
    lock = 15_000_000 + 36 * 200_000  # the cap, and a whole battery at the top price
    assert account_of(live, ANN) == Account(lock, lock)

    assert "already stands" in run("bid", *STAY, 20, "--max-cost", 15)
    assert "Deposited 1.000000 EUR" in run("bid", *STAY, 20, "--max-cost", 16)
    assert len(day.events(BidPlaced)) == 2
    assert "stay until it is settled" in run("withdraw", "--name", "ann")
    assert "Withdraw at most 0.000000" in run("withdraw", 1, "--name", "ann", expect=2)

    assert "Cancelled your bid" in run("cancel", "--name", "ann")
    run("withdraw", "0.25", "--name", "ann")
    assert wallet(live, ANN) == 250_000
    run("withdraw", "--name", "ann")
    assert (day.bids(), account_of(live, ANN), wallet(live, ANN)) == ({}, Account(0, 0), lock + 1_000_000)


def test_cancelling_voids_a_signed_bid_that_is_still_on_its_way(live, day, run):
    bid, lock = days.files_of("day-ahead").steps_for(day).bids(day)["ev-1"]
    days.deposit(live, "ann", lock)
    body = days.signed(day, "ann", bid | {"nonce": live.node.now()})
    run("cancel", "--name", "ann")
    call = day.contract.call("submitBids", [body["message"]], [bytes.fromhex(body["signature"][2:])])
    development_sender(live.node, "relay").send(call)
    assert day.by_owner(BidSkipped)[ANN]["refusal"] == Refusal.STALE_NONCE


def test_a_bid_through_the_api_costs_its_owner_no_transaction(live, day, run, start):
    url = start("serve", "--port", 0, "--poll", 0.1).url
    run("deposit", 100, "--name", "ann")
    nonce = live.node.nonce(ANN)
    assert "Your bid is placed" in run("bid", *STAY, 20, "--api", url)
    assert (list(day.bids()), live.node.nonce(ANN)) == ([ANN], nonce)


def test_a_member_of_the_plant_trades_through_the_api_until_the_day_ends(live, start):
    files = days.files_of("vpp")
    day, url = days.open_day(live, files), start("serve", "--port", 0, "--poll", 0.1).url
    name = next(name for name, (bid, _) in files.steps_for(day).bids(day).items() if bid["userType"] == 2)
    member = start("bid", "vpp", *flags_of(files.options), "--name", name, "--trade", "--api", url)
    member.says("Trading until")
    days.close_gate(day)
    operator = days.workers_of(live, files, ["operator"])

    def has_ordered():
        days.work(operator, 1)
        if day.contract.view("tradingOf", day.id)["phase"] == 1:
            live.node.advance_to(live.node.now() + 61)
        return day.events(OrderPlaced)

    (order, *_) = until(has_ordered, "an order")
    relay = live.node.request("eth_getTransactionByHash", order.transaction)["from"]
    assert (order.args["owner"], relay) == (development_key(name).address, development_key("relay", "role").address)
    development_sender(live.node, "operator").send(day.call("closeTrading"))
    assert "Trading is over" in member.finish()


@pytest.mark.parametrize("market", DAY_MARKETS)
def test_with_the_operator_gone_for_good_everyone_gets_their_deposit_back(live, run, market):
    files = days.files_of(market)
    owners = days.place_bids(live, day := days.open_day(live, files), files)
    deposits = {name: account_of(live, owner).balance for name, owner in owners.items()}
    assert sum(account_of(live, owner).locked for owner in owners.values()) == sum(deposits.values()) > 0
    days.close_gate(day)
    with pytest.raises(Refused, match="DeadlineNotPassed"):
        development_sender(live.node, "relay").send(day.call("expire"))

    live.node.advance_to(day.state().deadlines.agree_by + 1)
    for name in owners:
        run("withdraw", "--name", name)
    assert day.state().stage == Stage.EXPIRED
    assert {name: wallet(live, owner) for name, owner in owners.items()} == deposits
    assert wallet(live, live.deployment.addresses["vault"]) == 0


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
        ("bid --name ev-001 --power-kw 11", "takes no --power-kw"),
        ("bid spot --name ann", "Add --api"),
        ("bid spot --name ann --max-cost 5", "give only --power-kw"),
        ("cancel spot --name ann", "No fleet is open"),
    ],
)
def test_a_bid_that_cannot_be_made_sends_nothing(live, day, run, arguments, words):
    head = live.node.head()
    assert words in run(*arguments.split(), expect=2)
    assert live.node.head() == head


@pytest.mark.parametrize("market", ["vpp", "community"])
def test_a_members_bid_is_explained_with_its_lock(live, market):
    day = days.open_day(live, files := days.files_of(market))
    first, *_, last = files.steps_for(day).bids(day).items()
    for name, (bid, deposit) in (first, last):
        key = development_key(name)
        said = " ".join(" ".join(Participant(live, key).bid(day, bid, deposit)).split())
        lock = account_of(live, key.address).locked
        assert f"Locked {exact_money(lock, day.currency) if lock else 'Nothing'}" in said
        assert all(words in said for words in ("The most it can cost", "No car is discharged", f"/day/{market}/"))


@pytest.mark.parametrize("text", ["0", "-1", "0.0000001", "nan", "inf", "1e99", "1,5", ""])
def test_an_amount_is_exact_or_refused(text):
    assert parse_amount("0.29") == 290_000
    with pytest.raises(InputError):
        parse_amount(text)


@pytest.mark.slow
def test_the_operator_pages_walkthrough_reaches_a_bill(live, start, run):
    """Its commands as they stand, but on the test's devnet, and with the clock moved on to the gate."""
    page = (ROOT / "docs/research/live.md").read_text().partition("## By hand on a devnet")[2].partition("\n## ")[0]
    commands = [shlex.split(line) for line in re.findall(r"^plugbid ((?:worker|bid) .*)", page, re.M)]
    workers = [start(*words, "--poll", 0.1) for words in commands if words[0] == "worker"]
    workers[0].says("Opened")
    bidders = [run(*words) for words in commands if words[0] == "bid"]
    days.close_gate(day := live.day("day-ahead", 1))
    for worker in workers:
        worker.says("Settled")
    assert len(paid := days.payments(day)) == len(bidders) == 2
    assert all(paid.values())
    assert "Withdrew" in run("withdraw", "--name", "ann")
