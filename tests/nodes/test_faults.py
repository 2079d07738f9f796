"""What real nodes and providers do, behind a proxy to anvil. Every bill must be that of an undisturbed run."""

import json
import shutil
import ssl
import subprocess
from collections import Counter
from contextlib import ExitStack, closing
from functools import partial
from itertools import count

import pytest
from typer.testing import CliRunner

import plugbid.api
from plugbid.chain.abi.token_abi import Transfer
from plugbid.chain.days import MarketDay
from plugbid.chain.deployment import deploy_for_development, development_sender, require_recorded
from plugbid.chain.keys import development_key
from plugbid.chain.nodes import rpc
from plugbid.chain.nodes.node import DEVELOPMENT_VARIABLE, HistoryMissing, NodeUnreachable
from plugbid.chain.nodes.rpc import RpcNode
from plugbid.cli.main import app
from plugbid.errors import ChainError, InputError, PlugbidError
from plugbid.live.bids.client import ApiClient
from plugbid.live.deployment import LiveDeployment
from plugbid.live.log import log_failure
from plugbid.markets import CONTRACTS
from plugbid.workers.days import DayWorker
from tests.live import days
from tests.live.proxy import Proxy, passing, refusal
from tests.nodes import faults
from tests.nodes.clients import anvil, mined, replay
from tests.nodes.faults import BESU, GETH, RECEIPT, SEND, Posing

INDEXING = refusal("transaction indexing is in progress")
WIDE_RANGE = refusal("Requested range exceeds maximum RPC range limit", -32005)
OVER_THE_CAP = "tx fee ({ether:.2f} ether) exceeds the configured cap (1.00 ether)"
FAULTS = {
    "indexing": (GETH, lambda: faults.now_and_then(INDEXING, RECEIPT, every=2)),
    "a rate limit under HTTP 200": (GETH, lambda: faults.now_and_then(refusal("limit exceeded", -32005), every=23)),
    "429 from the first request": (GETH, lambda: faults.now_and_then((429, refusal("slow down")), every=23)),
    "a backend one block behind": (GETH, faults.a_backend_behind),
    "ten blocks a query": (BESU, lambda: faults.logs_of_ten_blocks(WIDE_RANGE)),
}
CAPS = {
    "geth's fee cap": (GETH, faults.fee_cap(OVER_THE_CAP)),
    "Besu's fee cap": (BESU, faults.fee_cap("Transaction fee cap exceeded")),
    "geth's gas cap": (GETH, faults.gas_cap(refusal("transaction gas limit too high (cap: 7000000)"), 7_000_000)),
    "Besu's gas cap": (BESU, faults.gas_cap(refusal("Transaction gas limit cap exceeded", -32005), 7_000_000)),
}
SOMEONE = development_key("someone").address


@pytest.fixture
def stack():
    with ExitStack() as entered:
        yield entered


@pytest.fixture
def url(stack):
    return stack.enter_context(anvil())


@pytest.fixture
def behind(stack, url):
    """Gives the address of a proxy to the node."""
    return lambda fault: stack.enter_context(closing(Proxy(url, fault))).url


@pytest.fixture
def declared(monkeypatch):
    monkeypatch.setenv(DEVELOPMENT_VARIABLE, "31337")


def command(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False).output


@pytest.mark.slow
@pytest.mark.parametrize("name", FAULTS)
def test_a_fault_that_passes_changes_no_bill(name, behind, declared, tmp_path, undisturbed, monkeypatch):
    client, fault = FAULTS[name]
    way = behind(node := Posing(client, fault()))
    assert replay("day-ahead", tmp_path, way) == undisturbed("day-ahead")
    monkeypatch.delenv(DEVELOPMENT_VARIABLE)  # so the audit reads the chain as it reads a public one
    assert "8 bills recomputed" in " ".join(plugbid.api.audit(rpc=way, deployments=tmp_path / "deployments"))
    assert node.hits


@pytest.mark.slow
@pytest.mark.parametrize("name", CAPS)
def test_batches_are_cut_to_a_cap_that_only_a_refusal_shows(name, url, behind, declared, tmp_path, undisturbed):
    way = behind(node := Posing(*CAPS[name]))
    assert replay("day-ahead", tmp_path, way, vehicles=200) == undisturbed("day-ahead", vehicles=200)
    assert node.asked[SEND] > len(transactions := mined(RpcNode(url)))
    assert all(receipt.succeeded for _, receipt in transactions)


def test_a_call_that_no_cap_allows_names_the_cap(behind, declared):
    too_dear = RpcNode(behind(Posing(GETH, faults.fee_cap(OVER_THE_CAP, gwei=1))))
    too_dear.request("anvil_setNextBlockBaseFeePerGas", hex(480 * 10**9))
    too_dear.request("evm_mine")
    with pytest.raises(ChainError, match=r"(?s)deploying .* above the node's cap on fees.*--rpc.txfeecap"):
        deploy_for_development(too_dear, CONTRACTS)
    too_small = RpcNode(behind(Posing(GETH, faults.gas_cap(refusal("exceeds block gas limit"), 2_000_000))))
    with pytest.raises(ChainError, match="gas, which is more than the node takes in one transaction"):
        deploy_for_development(too_small, CONTRACTS)


@pytest.mark.slow
def test_a_network_without_fees_needs_no_ether(stack, declared, tmp_path, undisturbed):
    def without_a_faucet(method, parameters, forward):
        return refusal("Method not found", -32601) if method.startswith(("hardhat", "eth_accounts")) else forward()

    def with_a_clock_to_move(method, parameters, forward):
        """A replay would otherwise wait two minutes for its gate."""
        return {"result": None} if method == "hardhat_setBalance" else forward()

    free = stack.enter_context(anvil("--gas-price", 0, "--block-base-fee-per-gas", 0, "--disable-min-priority-fee"))
    node = RpcNode(stack.enter_context(closing(Proxy(free, Posing(BESU, without_a_faucet)))).url)
    deployment = deploy_for_development(node, CONTRACTS)
    way = stack.enter_context(closing(Proxy(free, Posing(BESU, with_a_clock_to_move)))).url
    assert replay("day-ahead", tmp_path, way) == undisturbed("day-ahead")
    for address in (deployment.administrator, *vars(deployment.parties).values()):
        assert node.request("eth_getBalance", address, "latest") == "0x0"


@pytest.mark.parametrize("reaches_the_node", [True, pytest.param(False, marks=pytest.mark.slow)])
@pytest.mark.slow
def test_a_deployment_that_is_interrupted_at_every_step_sends_each_once(
    url, behind, tmp_path, undisturbed, reaches_the_node
):
    sends, records = count(), tmp_path / "deployments"

    def end_the_command_at_every_other(method, parameters, forward):
        if method != SEND or (not reaches_the_node and next(sends) % 2):
            return forward()
        if reaches_the_node:
            forward()
        return 401, {}

    way, interruptions = behind(end_the_command_at_every_other), 0
    while not (records / "31337.json").exists():
        try:
            command("deploy", "--rpc", way, "--deployments", records)
        except PlugbidError:
            interruptions += 1
        assert interruptions < 50
    transactions = [sent for sent, _ in mined(RpcNode(url))]
    assert len(transactions) == len({(sent.to, sent.data) for sent in transactions}) == interruptions
    assert [path.name for path in records.iterdir()] == ["31337.json"]
    assert replay("day-ahead", tmp_path, url) == undisturbed("day-ahead")


def test_each_blocks_logs_are_read_once_from_a_provider_of_ten_blocks_a_query(url, behind, tmp_path):
    direct, read = RpcNode(url), Counter()
    command("deploy", "--rpc", url, "--deployments", tmp_path)
    live, files = LiveDeployment(direct, require_recorded(direct, tmp_path)), days.files_of("day-ahead")
    direct.request("anvil_mine", hex(600))
    day = days.open_day(live, files)
    before_the_bids = direct.request("evm_snapshot")
    direct.request("anvil_mine", hex(300))
    days.place_bids(live, day, files)
    bids = day.bids()

    def counting(method, parameters, forward):
        answer = faults.logs_of_ten_blocks(WIDE_RANGE)(method, parameters, forward)
        read.update(faults.blocks_in(parameters[0]) if method == "eth_getLogs" and "result" in answer else ())
        return answer

    far = RpcNode(behind(provider := Posing(BESU, counting)))
    for _ in range(3):
        assert MarketDay(far, live.deployment, "day-ahead", 1).bids() == bids != {}
    assert set(read.values()) == {1}
    assert provider.asked["eth_getLogs"] < 70

    head = direct.head()
    direct.request("evm_revert", before_the_bids)
    direct.request("anvil_mine", hex(head - day.opened.block))
    assert MarketDay(far, live.deployment, "day-ahead", 1).bids() == {}


def test_a_backend_many_blocks_behind_hides_no_bid(url, behind, tmp_path):
    command("deploy", "--rpc", url, "--deployments", tmp_path)
    live, files = LiveDeployment.connect(url, tmp_path), days.files_of("day-ahead")
    days.place_bids(live, day := days.open_day(live, files), files)
    live.node.request("anvil_mine", hex(20))
    far = RpcNode(behind(provider := Posing(GETH)))
    far.head()
    provider.fault = faults.a_backend_behind(blocks=22, share=1 / 4)
    for _ in range(8):
        assert MarketDay(far, live.deployment, "day-ahead", 1).bids() == day.bids()
    assert provider.asked["eth_getBlockByHash"] < 2 * live.node.head()


def test_a_resumed_deployment_that_misses_a_receipt_records_no_market_that_the_vault_lacks(url, behind, tmp_path):
    deployment = deploy_for_development(RpcNode(url), CONTRACTS, tmp_path)

    def hiding_a_market(method, parameters, forward):
        answer = forward()
        created = method == RECEIPT and answer["result"] and answer["result"]["contractAddress"]
        return {"result": None} if created == deployment.addresses["vpp"] else answer

    with pytest.raises(ChainError, match="bindMarkets"):
        deploy_for_development(RpcNode(behind(hiding_a_market)), CONTRACTS, tmp_path)
    assert deploy_for_development(RpcNode(url), CONTRACTS, tmp_path) == deployment


@pytest.mark.slow
def test_a_node_that_finds_no_receipt_by_its_hash_gives_them_by_block(url, behind, declared, tmp_path):
    replay("day-ahead", tmp_path, url)
    way = behind(Posing(GETH, faults.no_receipts_by_hash(INDEXING)))
    assert "bills.csv" in " ".join(plugbid.api.audit(tmp_path / "day-ahead", rpc=way))
    node = RpcNode(way)
    token = require_recorded(node, tmp_path / "deployments").contract(node, "token")
    receipt = development_sender(node, "administrator").send(token.call("mint", SOMEONE, 5))
    assert token.events_in(receipt.logs, Transfer)[0].args["value"] == 5


@pytest.mark.parametrize("answer", [{"result": None}, refusal("pruned history unavailable", 4444)])
def test_history_that_a_node_has_dropped_is_named(url, behind, tmp_path, monkeypatch, answer):
    monkeypatch.setattr(rpc, "_LAG_SECONDS", 0.1)
    command("deploy", "--rpc", url, "--deployments", tmp_path)
    with pytest.raises(HistoryMissing, match=r"(?s)does not keep enough history.*archive node"):
        plugbid.api.audit(rpc=behind(Posing(GETH, faults.no_receipts_by_hash(answer, False))), deployments=tmp_path)


@pytest.mark.parametrize(
    ("answer", "words", "exit_code"),
    [
        ((401, {}), r"denies access to eth_chainId \(HTTP 401\)", 2),
        ((403, refusal("invalid project id")), r"denies access to eth_chainId \(HTTP 403\)", 2),
        ((404, {}), "answers with HTTP 404", 2),
        (refusal("Unauthorized", -40100), "refused eth_chainId: Unauthorized", 2),
        ((429, {}), r"is limiting our requests \(HTTP 429\)", 1),
        (refusal("request rate limited", -32005), "keeps answering eth_chainId with: request rate limited", 1),
    ],
)
def test_a_node_that_will_not_serve_is_quoted(stack, answer, words, exit_code):
    way = stack.enter_context(closing(Proxy("http://127.0.0.1:0", lambda *_: answer)))
    with pytest.raises(NodeUnreachable, match=words) as failure:
        RpcNode(way.url, patience=0.1)
    assert failure.value.exit_code == exit_code


@pytest.mark.skipif(not shutil.which("openssl"), reason="it makes the certificate")
def test_a_certificate_that_is_not_trusted_is_named_and_the_remedy_works(stack, url, tmp_path, monkeypatch):
    certificate, key, tls = tmp_path / "node.pem", tmp_path / "node.key", ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    making = "openssl req -x509 -newkey rsa:2048 -nodes -subj /CN=node -addext subjectAltName=IP:127.0.0.1"
    subprocess.run([*making.split(), "-out", certificate, "-keyout", key], check=True, capture_output=True)
    tls.load_cert_chain(certificate, key)
    way = stack.enter_context(closing(Proxy(url, tls=tls))).url
    monkeypatch.setattr("plugbid.live.bids.client._FIRST_CONTACT_SECONDS", 0)
    for connect in (RpcNode, partial(ApiClient, market="vpp")):
        with pytest.raises(PlugbidError, match=r"(?s)self.signed certificate\)\..*REQUESTS_CA_BUNDLE") as failure:
            connect(f"{way}/projectkey456")
        assert "projectkey456" not in str(failure.value)
    monkeypatch.setenv("REQUESTS_CA_BUNDLE", str(certificate))
    assert RpcNode(way).chain_id == 31337


def test_a_service_that_waits_for_its_node_asks_nobody_to_run_it_again(url, stack, caplog):
    node = RpcNode((way := stack.enter_context(closing(Proxy(url)))).url, patience=0)
    way.fault = lambda *_: None
    with pytest.raises(NodeUnreachable, match="Run the command again") as failure:
        node.head()
    log_failure("Relaying", failure.value, 2)
    assert caplog.messages == [f"Relaying: The node at {way.url} has stopped answering. Trying again in 2 s."]


def test_a_private_network_with_id_1337_is_for_development_only_on_the_users_word(
    stack, tmp_path, monkeypatch, undisturbed
):
    own = stack.enter_context(anvil("--chain-id", 1337))
    deployment = deploy_for_development(direct := RpcNode(own), CONTRACTS)
    besu, head = stack.enter_context(closing(Proxy(own, Posing(BESU, passing)))).url, direct.head()
    for word in ("", "31337"):
        monkeypatch.setenv(DEVELOPMENT_VARIABLE, word)
        with pytest.raises(ChainError, match=f"{DEVELOPMENT_VARIABLE}=1337"):
            replay("day-ahead", tmp_path, besu)
    meter = development_sender(direct, "meter")
    with pytest.raises(InputError, match="no readings to post"):
        DayWorker(LiveDeployment(RpcNode(besu), deployment), "meter", meter, days.files_of("day-ahead"))
    assert direct.head() == head
    monkeypatch.setenv(DEVELOPMENT_VARIABLE, "yes")
    with pytest.raises(InputError, match="is not a chain id"):
        RpcNode(besu)
    monkeypatch.setenv(DEVELOPMENT_VARIABLE, "1337")
    assert replay("day-ahead", tmp_path, besu) == undisturbed("day-ahead")


def test_an_unreadable_earlier_record_stops_nothing(url, tmp_path, caplog):
    where = ("--rpc", url, "--deployments", tmp_path)
    command("deploy", *where)
    later = json.loads((tmp_path / "31337.json").read_text())
    later["artifact_hashes"]["vault"] = "0x" + "ab" * 32
    (tmp_path / "31337.before-later.json").write_text(json.dumps(later))
    (tmp_path / "31337.json").write_text("{ cut off")
    assert "Deployed" in command("deploy", *where, "--fresh")
    assert "nothing to withdraw" in command("withdraw", *where, "--name", "ann")
    assert "31337.before-later.json. The vault contract" in caplog.text
    assert "This is not a deployment record." in caplog.text
