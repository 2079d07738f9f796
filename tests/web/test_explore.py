import socket
import time

import httpx
import psutil
import pytest
from fastapi.testclient import TestClient

from plugbid.chain.deployment import deploy_for_development, record, require_recorded
from plugbid.chain.replay import ReplayChain
from plugbid.ledger.index import sync
from plugbid.ledger.store import Ledger
from plugbid.markets import CONTRACTS
from plugbid.progress import Progress
from plugbid.web.app import create_app
from plugbid.web.sources import following
from tests.chain.market_day import Play


def eventually(holds):
    give_up = time.monotonic() + 60
    while not holds():
        assert time.monotonic() < give_up
        time.sleep(0.05)


def test_a_busy_port_gets_a_clear_message(cli, run):
    with socket.create_server(("127.0.0.1", 0)) as busy:
        port = busy.getsockname()[1]
        message = cli("explore", run, "--port", port, expect=2).stderr
    assert f"Port {port}" in message and "in use" in message and "--port" in message


@pytest.mark.parametrize(("arguments", "message"), [([], "nothing to explore"), (["."], "`plugbid replay` writes")])
def test_a_missing_ledger_gets_a_clear_message(cli, arguments, message):
    assert message in cli("explore", *arguments, expect=2).stderr


def test_a_live_explorer_takes_a_runs_names_and_picks_up_a_new_day(devnet, tmp_path, exploring):
    chain = ReplayChain(CONTRACTS, Progress(), devnet.url, tmp_path / "deployments")
    first = Play(chain).planning()
    with Ledger.create(tmp_path / "run" / "ledger.sqlite", chain.deployment) as ledger:
        sync(ledger, chain.node)
        ledger.label({first.owners[0]: "the van"})
    before = ledger.path.read_bytes()

    with (
        exploring("run", "--rpc", devnet.url, cwd=tmp_path) as url,
        httpx.Client(base_url=url, trust_env=False) as site,
    ):
        assert "the van" in site.get("/day/day-ahead/1").text
        Play(chain)
        eventually(lambda: site.get("/day/day-ahead/2").status_code == 200)
    assert ledger.path.read_bytes() == before


def test_a_follower_reports_a_reset_and_moves_on_to_the_next_deployment(devnet, tmp_path):
    node, records = devnet.node, tmp_path / "deployments"
    with following(node, lambda: require_recorded(node, records), folder=tmp_path, every_seconds=0.02) as source:
        first = source.ledger
        node.request("anvil_reset")
        eventually(lambda: "reset" in (source.problem or ""))
        node.request("evm_mine")
        record(deployment := deploy_for_development(node, CONTRACTS), records)
        eventually(lambda: source.problem is None)
    with Ledger.open(source.ledger) as ledger:
        assert first.exists() and ledger.deployment == deployment


def test_a_frozen_node_does_not_pass_for_live(devnet, tmp_path, monkeypatch):
    monkeypatch.setattr("plugbid.web.sources._STALE_SECONDS", 0.5)
    with following(devnet.node, lambda: devnet.deployment, folder=tmp_path, every_seconds=0.02) as source:
        site, anvil = TestClient(create_app(source)), psutil.Process(devnet.process.pid)
        eventually(lambda: "badge live" in site.get("/").text)
        anvil.suspend()
        try:
            eventually(lambda: "not caught up" in (page := site.get("/").text) and "badge live" not in page)
        finally:
            anvil.resume()
        eventually(lambda: "badge live" in site.get("/").text)
