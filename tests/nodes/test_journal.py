"""The devnet under SIGKILL."""

import json

import psutil
import pytest
import requests
from websockets.exceptions import ConnectionClosed
from websockets.sync.client import connect

from plugbid.chain.abi.token_abi import balanceOf
from plugbid.chain.deployment import development_sender
from plugbid.chain.keys import development_key
from plugbid.chain.nodes.devnet import devnet as start_devnet
from plugbid.chain.nodes.journal import Journal
from plugbid.chain.sender import Policy, Sender
from plugbid.errors import ChainError, InputError
from plugbid.live.deployment import LiveDeployment
from plugbid.markets import CONTRACTS
from tests.live import days
from tests.live.children import Child, until
from tests.live.proxy import Proxy, function_in
from tests.live.test_crashes import assert_placed_once, outcome, post_bids, start_all
from tests.nodes.bare_devnet import request
from tests.nodes.clients import free_port

ANN = development_key("ann").address


def hashes(node):
    return [node.block(number, transactions=False).hash for number in range(1, node.head() + 1)]


def mint(running, amount, sender=None):
    token = running.deployment.contract(running.node, "token")
    return (sender or development_sender(running.node, "administrator")).send(token.call("mint", ANN, amount))


def held(running):
    return running.deployment.contract(running.node, "token").read(balanceOf, ANN)


def kill_anvil(running):
    killed = running.process
    killed.kill()
    until(lambda: running.process is not killed, "another anvil")


def test_a_killed_anvil_comes_back_with_every_block_edit_and_waiting_transaction(devnet):
    node = devnet.node
    mint(devnet, 1)
    snapshot = node.request("evm_snapshot")
    mint(devnet, 20)
    node.request("evm_revert", snapshot)
    node.request("anvil_setBalance", ANN, hex(7))
    node.request("eth_sendTransaction", {"from": node.request("eth_accounts")[0], "to": ANN, "value": hex(2)})
    node.advance_to(node.now() + 3600)
    mint(devnet, 300)
    node.request("evm_setAutomine", False)
    with pytest.raises(ChainError, match="not confirmed"):
        mint(devnet, 4000, Sender(node, development_key("administrator", "role"), Policy(timeout=0)))
    node.request("evm_increaseTime", 86_400)
    before, now = hashes(node), node.now()

    kill_anvil(devnet)
    assert hashes(node)[: len(before)] == before
    assert node.now() >= now
    until(lambda: held(devnet) == 4301, "the waiting transaction")
    assert node.request("eth_getBalance", ANN, "latest") == hex(9)


@pytest.mark.slow
@pytest.mark.parametrize("crash", ["none", "in the middle of a line", "while saving"])
def test_a_restart_has_the_same_chain_and_its_clock_has_not_gone_back(tmp_path, monkeypatch, crash):
    with monkeypatch.context() as patch, start_devnet(CONTRACTS, 0, tmp_path, tmp_path) as first:
        mint(first, 5)
        first.node.request("evm_increaseTime", 86_400)
        before, now = hashes(first.node), first.node.now()
        if crash == "in the middle of a line":
            patch.setattr(Journal, "keep_dump", lambda _: None)
        if crash == "while saving":
            patch.setattr(Journal, "keep_dump", lambda journal: journal.dump.replace(tmp_path / "state.next"))
    if crash == "in the middle of a line":
        with (tmp_path / "journal.jsonl").open("a") as journal:
            journal.write('{"transaction": "0x12')
    with start_devnet(CONTRACTS, 0, tmp_path, tmp_path) as second:
        assert (hashes(second.node), held(second)) == (before, 5)
        assert second.node.now() >= now
        mint(second, 1)
        kill_anvil(second)
        assert held(second) == 6


def test_batches_that_share_a_block_come_back_in_it(devnet):
    node, sender = devnet.node, development_sender(devnet.node, "administrator")
    token, vault = (devnet.deployment.contract(node, name) for name in ("token", "vault"))
    sender.send(token.call("mint", sender.address, 5))
    sender.send(token.call("approve", vault.address, 5))
    sender.send_batches([ANN] * 5, 10_000_000, lambda batch: vault.call("depositFor", batch, [1] * len(batch)))
    assert len(node.block(node.head()).transactions) == 4
    before = hashes(node)
    kill_anvil(devnet)
    assert hashes(node) == before


def test_a_damaged_journal_is_kept_and_its_line_named(tmp_path):
    with start_devnet(CONTRACTS, 0, tmp_path, tmp_path):
        pass
    (tmp_path / "journal.jsonl").write_text(damaged := '{"format_version": 1}\nnonsense\n')
    with (
        pytest.raises(InputError, match="row 2: The journal is damaged"),
        start_devnet(CONTRACTS, 0, tmp_path, tmp_path),
    ):
        pass
    with start_devnet(CONTRACTS, 0, tmp_path, tmp_path, fresh=True):
        assert [path.read_text() for path in tmp_path.glob("journal-*")] == [damaged]


def test_the_devnet_answers_browsers_batches_and_websockets_as_anvil_does(devnet):
    asking = {"Origin": "http://localhost:3000", "Access-Control-Request-Method": "POST"}
    assert requests.options(devnet.url, headers=asking).headers["Access-Control-Allow-Origin"] == "*"
    batch = [request("anvil_setBalance", ANN, "0x5"), request("eth_getBalance", ANN, "latest"), request("nothing")]
    answers = requests.post(devnet.url, json=batch).json()
    assert (answers[1]["result"], answers[2]["error"]["code"]) == ("0x5", -32601)
    assert "error" in requests.post(devnet.url, data="{", headers={"Content-Type": "application/json"}).json()
    with connect(devnet.url.replace("http", "ws"), proxy=None) as socket:
        socket.send(json.dumps(request("eth_chainId")))
        assert json.loads(socket.recv())["result"] == hex(31337)


def test_what_a_websocket_was_told_outlives_anvil(devnet):
    with connect(devnet.url.replace("http", "ws"), proxy=None) as socket:
        for each in (request("eth_subscribe", "newHeads"), request("anvil_setBalance", ANN, "0x5")):
            socket.send(json.dumps(each))
            assert "result" in json.loads(socket.recv(10))
        socket.send(json.dumps(request("evm_mine")))
        (news,) = (each for each in (json.loads(socket.recv(10)) for _ in range(2)) if "params" in each)
        kill_anvil(devnet)
        with pytest.raises(ConnectionClosed):
            socket.recv(10)
    assert devnet.node.request("eth_getBalance", ANN, "latest") == "0x5"
    assert hashes(devnet.node)[-1] == news["params"]["result"]["hash"]


def test_a_transaction_that_was_dropped_stays_dropped(devnet):
    sender = Sender(devnet.node, development_key("administrator", "role"), Policy(timeout=0))
    devnet.node.request("evm_setAutomine", False)
    with pytest.raises(ChainError, match="not confirmed"):
        mint(devnet, 1, sender)
    devnet.node.request("anvil_dropAllTransactions")
    kill_anvil(devnet)
    devnet.node.request("evm_mine")
    assert held(devnet) == 0


@pytest.mark.slow
@pytest.mark.parametrize("victim", ["devnet", "anvil"])
def test_a_kill_after_each_step_of_a_live_day_loses_nothing(victim, tmp_path, devnet):
    """The kill comes the moment that the devnet has acknowledged the step's transaction."""
    files, reference = days.files_of("day-ahead"), LiveDeployment(devnet.node, devnet.deployment)
    days.place_bids(reference, calm := days.open_day(reference, files), files)
    days.close_gate(calm)
    days.work(days.workers_of(reference, files), rounds=4)

    folder, url, children, killed_at = tmp_path / "killed", f"http://127.0.0.1:{free_port()}", [], []
    folder.mkdir()

    def start(*arguments, **environment):
        children.append(Child(folder, folder / f"{len(children)}.log", arguments, environment))
        return children[-1]

    def kill_after_each_kind(method, parameters, forward):
        answer = forward()
        if method == "eth_sendRawTransaction" and (step := function_in(parameters[0])) in steps and "result" in answer:
            steps.remove(step)
            (anvil,) = (each for each in psutil.Process(chain.process.pid).children() if "anvil" in each.name())
            if victim == "anvil":
                anvil.kill()
            else:
                chain.kill()
                until(lambda: not anvil.is_running() or anvil.status() == psutil.STATUS_ZOMBIE, "anvil to follow")
                chain.start()
            killed_at.append(answer["result"])
        return answer

    steps = {"openDay", "submitBids", "postSchedules", "accept", "postReadings", "settle"}
    way = Proxy(url, kill_after_each_kind)
    try:
        (chain := start("devnet", "--port", url.rpartition(":")[2])).says("is ready")
        live = LiveDeployment.connect(url, folder / "deployments")
        *_, api = parties = start_all(start, "day-ahead", lambda who: way.url)
        until(lambda: live.day_count("day-ahead"), "the day")
        until(lambda: requests.get(f"{api.url}/api/open-days").json()["days"], "the API to know it")
        accepted = post_bids(live, day := live.day("day-ahead", 1), api.url)
        assert_placed_once(day, api.url, accepted)
        days.close_gate(day)
        until(lambda: len(killed_at) == 6 and day.state().is_over, lambda: [child.output for child in children])
        assert outcome(live, day) == outcome(reference, calm)
        assert all(live.node.receipt(transaction).succeeded for transaction in killed_at)
        times = [live.node.block(number).timestamp for number in range(1, live.node.head() + 1)]
        assert times == sorted(times)
        assert all(party.process.is_alive() and "rolled back" not in party.output for party in parties)
        assert "new hashes" not in chain.output
    finally:
        way.close()
        for child in children:
            child.kill()
