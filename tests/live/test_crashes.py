"""Processes that are killed, and a node that goes away. The bills must be those of an undisturbed day."""

import queue
import threading
import time
from collections import Counter
from functools import partial

import pytest

from plugbid.chain.abi.vault_abi import Deposited
from plugbid.chain.days import BidPlaced
from plugbid.chain.deployment import deploy_for_development
from plugbid.chain.stages import Stage
from plugbid.live.bids.client import ApiClient
from plugbid.live.deployment import LiveDeployment
from plugbid.live.funds import account_of
from plugbid.live.loop import ROLES
from plugbid.live.processes import flags_of
from plugbid.markets import CONTRACTS
from tests.live import days
from tests.live.children import PATIENCE, until
from tests.live.proxy import function_in

pytestmark = pytest.mark.slow

SEND = "eth_sendRawTransaction"
FUNDING = ("mint", "approve", "deposit")
COMMON = {"openDay", "submitBids", "postReadings", "settle"}
STEPS = {
    "day-ahead": COMMON | {"postPrices", "postSchedules", "propose", "accept"},
    "vpp": COMMON | {"openSlot", "quoteSlot", "clearSlot", "closeTrading"},
    "community": COMMON | {"postTrades", "closePlan"},
}


def outcome(live, day):
    """The payments, and what the day has added to each deposit."""
    paid, vault = days.payments(day), live.contract("vault")
    gains = Counter({owner: account_of(live, owner).balance for owner in (*paid, *vars(day.state().parties).values())})
    for event in vault.events(Deposited, live.deployment.first_block, live.node.head()):
        gains[event.args["owner"]] -= event.args["amount"]
    assert day.state().stage == Stage.SETTLED
    assert any(paid.values())
    return paid, dict(gains)


@pytest.fixture(scope="module")
def _outcomes():
    return {}


@pytest.fixture
def undisturbed(chain, _outcomes):
    def play(market):
        if market not in _outcomes:
            live, files = (
                LiveDeployment(chain.node, deploy_for_development(chain.node, CONTRACTS)),
                days.files_of(market),
            )
            days.place_bids(live, day := days.open_day(live, files), files)
            days.close_gate(day)
            days.work(days.workers_of(live, files), rounds=4)
            _outcomes[market] = outcome(live, day)
        return _outcomes[market]

    return play


class Trap:
    """Holds back the first and third transaction of each kind, so that the test can choose the moment of a kill."""

    def __init__(self, spared=()):
        self._spared = (*FUNDING, *spared)
        self.caught, self.counts, self.looked = queue.Queue(), Counter(), set()

    def fault(self, who, method, parameters, forward):
        if method == "eth_getTransactionCount" and parameters[1] == "pending":
            self.looked.add(who)
        if method != SEND or (function := function_in(parameters[0])) in self._spared:
            return forward()
        self.counts[function] += 1
        if self.counts[function] not in (1, 3):
            return forward()
        self.caught.put((who, function, forward, killed := threading.Event()))
        killed.wait(PATIENCE)
        return None

    def spring(self, node, children, *, mined):
        """Let a held transaction reach the node, kill every process before the answer, and start them again."""
        if self.caught.empty():
            return False
        who, _, forward, killed = self.caught.get()
        node.request("evm_setAutomine", mined)
        assert "result" in forward()
        for child in children:
            child.kill()
        killed.set()
        self.looked.clear()
        for child in children:
            child.start()
        if not mined:
            until(lambda: who in self.looked, f"the {who} to find its transaction in the pool")
            node.request("evm_mine")
            node.request("evm_setAutomine", True)
        return True


def start_all(start, market, url_for):
    flags = [*flags_of(days.files_of(market).options), "--market", market, "--poll", 0.2]
    own = {"dispatcher": ["--bidding", "1h"]}
    workers = [start("worker", role, *flags, *own.get(role, ()), PLUGBID_RPC=url_for(role)) for role in ROLES]
    return [*workers, start("serve", "--port", 0, "--poll", 0.2, PLUGBID_RPC=url_for("api"))]


def post_bids(live, day, url):
    """Each is posted once, and never again after it has been accepted."""
    api, accepted = ApiClient(url, day.market), []
    for name, (bid, lock) in days.files_of(day.market).steps_for(day).bids(day).items():
        days.deposit(live, name, lock)
        body = days.signed(day, name, bid)
        accepted += api.post("bid", [(body["message"], bytes.fromhex(body["signature"][2:]))])
    return accepted


def assert_placed_once(day, url, accepted):
    placed = [ApiClient(url, day.market).outcome(each) for each in accepted]
    events = day.events(BidPlaced)
    assert [(each.status, each.transaction) for each in placed] == [("placed", event.transaction) for event in events]


@pytest.mark.parametrize(("market", "mined"), [("day-ahead", False), ("vpp", True), ("community", True)])
def test_killing_every_process_at_every_step_changes_no_bill(live, start, proxy, undisturbed, market, mined):
    expected, trap, stages = undisturbed(market), Trap(), set()
    children = start_all(start, market, lambda who: proxy(partial(trap.fault, who)).url)

    def stage():
        return live.day(market, 1).state().stage if live.day_count(market) else Stage.UNOPENED

    def keep_killing_until(condition):
        def is_done():
            if not trap.caught.empty():
                stages.add(stage())
                trap.spring(live.node, children, mined=mined)
            return condition() and trap.caught.empty()

        until(is_done, stage, 2 * PATIENCE)

    keep_killing_until(lambda: live.day_count(market))
    day = live.day(market, 1)
    accepted = post_bids(live, day, children[-1].url)
    keep_killing_until(lambda: len(day.bids()) == len(accepted))
    days.close_gate(day)
    keep_killing_until(lambda: day.state().is_over)

    assert trap.counts.keys() >= STEPS[market]
    assert stages == set(range(Stage.SETTLED)) - (set() if market == "day-ahead" else {Stage.PROPOSED})
    assert live.day_count(market) == 1
    assert outcome(live, day) == expected
    assert_placed_once(day, children[-1].url, accepted)
    assert not any("Traceback" in child.output for child in children)


def test_a_node_that_is_away_for_30_seconds_loses_no_bid_and_changes_no_bill(live, start, proxy, undisturbed):
    expected, left_at = undisturbed("community"), []

    def away_after_the_trades(method, parameters, forward):
        if left_at and time.monotonic() < left_at[0] + 30:
            return None
        if not left_at and method == SEND and function_in(parameters[0]) == "postTrades":
            forward()
            left_at.append(time.monotonic())
            return None
        return forward()

    way = proxy(away_after_the_trades)
    other = days.open_day(live, days.files_of("vpp"), bidding=24 * 3600)
    children = start_all(start, "community", lambda who: way.url)
    until(lambda: live.day_count("community"), "the opening")
    day, url = live.day("community", 1), children[-1].url
    assert_placed_once(day, url, post_bids(live, day, url))
    days.close_gate(day)

    until(lambda: left_at, "the trades")
    accepted = post_bids(live, other, url)
    assert not other.bids(), "the bids were accepted while the node was away"
    until(lambda: day.state().is_over, "the settlement")
    assert time.monotonic() > left_at[0] + 30
    assert_placed_once(other, url, accepted)
    assert days.payments(day) == expected[0]
    assert all(child.process.is_alive() for child in children)


@pytest.mark.parametrize("market", ["day-ahead", "community"])
def test_a_replay_that_is_killed_again_and_again_resumes_with_the_same_bills(live, start, proxy, undisturbed, market):
    spared = {"openDay", "postPrices", "propose", "accept"} if market == "day-ahead" else set()  # each start solves
    expected, trap = undisturbed(market), Trap(spared)
    flags = flags_of(days.files_of(market).options)
    replay = start("replay", market, *flags, "--rpc", proxy(partial(trap.fault, "replay")).url, "--out", "run")

    def has_ended():
        return not trap.spring(live.node, [replay], mined=True) and not replay.process.is_alive()

    until(has_ended, "the replay", 2 * PATIENCE)
    replay.finish()
    assert trap.counts.keys() >= STEPS[market] - spared
    assert live.day_count(market) == 1
    assert outcome(live, live.day(market, 1)) == expected
