import csv
import json
import os
import shutil
import signal
import socket
import subprocess
import sys
import urllib.request
from contextlib import contextmanager
from pathlib import Path

import pytest

from plugbid.chain.deployment import development_sender
from plugbid.chain.nodes import anvil
from plugbid.chain.nodes.devnet import devnet as start_devnet
from plugbid.chain.nodes.rpc import RpcNode
from plugbid.errors import ChainError
from plugbid.markets import CONTRACTS
from tests.conftest import ROOT

pytestmark = pytest.mark.usefixtures("anvil_on_path")


@contextmanager
def serving(folder, *arguments):
    """The URL that a long-running command announces. Leaving the block stops it as Ctrl-C would."""
    command = [sys.executable, "-m", "plugbid", *arguments, "--port", "0"]
    with subprocess.Popen(command, cwd=folder, stdout=subprocess.PIPE, text=True) as process:
        try:
            yield next(word.rstrip(",/") for line in process.stdout for word in line.split() if "http://" in word)
        finally:
            process.send_signal(signal.SIGINT)
            process.communicate()
    assert process.returncode == 0


@pytest.mark.slow
def test_two_days_outlive_a_restart_and_a_third_joins_them(cli, tmp_path):
    with serving(tmp_path, "devnet") as url:
        cli("replay", "day-ahead", "--vehicles", 3, "--date", "2024-05-01", "--rpc", url, "--out", "one")
        cli("replay", "community", "--users", 4, "--date", "2024-05-02", "--rpc", url, "--out", "two")
    with serving(tmp_path, "devnet") as url:
        cli("replay", "day-ahead", "--vehicles", 3, "--date", "2024-05-01", "--rpc", url, "--out", "three")
        audited = cli("audit", "--rpc", url).stdout
        assert [audited.count(f"{date}, settled") for date in ("2024-05-01", "2024-05-02")] == [2, 1]
        assert "bills.csv" in cli("audit", "one", "--rpc", url).stdout
        with serving(tmp_path, "explore", "--rpc", url) as explorer, urllib.request.urlopen(explorer) as answer:
            home = answer.read().decode()
    assert "1 May 2024" in home
    assert "2 May 2024" in home
    assert "taken as it stands" in cli("audit", "two").stdout
    assert (tmp_path / "one" / "bills.csv").read_text() == (tmp_path / "three" / "bills.csv").read_text()


@pytest.mark.slow
def test_deploying_again_changes_nothing_and_a_stale_record_names_its_remedy(cli, tmp_path, devnet):
    record, head = tmp_path / "deployments" / "31337.json", devnet.node.head()
    assert "Already deployed" in cli("deploy", "--rpc", devnet.url).stdout
    assert devnet.node.head() == head

    with start_devnet(CONTRACTS, 0, tmp_path / "other", tmp_path / "other") as other:
        stored = json.loads(record.read_text())
        record.write_text(json.dumps(stored | {"first_block_hash": "0x" + "ab" * 32}))
        for command in (("deploy",), ("audit",), ("replay", "day-ahead", "--vehicles", 1)):
            assert "--fresh" in cli(*command, "--rpc", other.url, expect=2).stderr
        cli("deploy", "--rpc", other.url, "--fresh")
        assert "passed" in cli("audit", "--rpc", other.url).stdout
    assert len(list(record.parent.glob("31337.before-*.json"))) == 1

    record.write_text(json.dumps(stored | {"format_version": 99}))
    assert "Upgrade plugbid" in cli("deploy", "--rpc", devnet.url, expect=2).stderr


@pytest.mark.slow
def test_the_replay_script_settles_a_file_of_bids_on_the_devnet(tmp_path, devnet):
    (tmp_path / "bids.csv").write_text("id,arrival,departure,energy_kwh\nvan,2024-05-14 18:00,2024-05-15 07:00,12\n")
    command = [sys.executable, ROOT / "scripts" / "replay.py", "bids.csv", "--timezone", "UTC", "--rpc", devnet.url]
    printed = subprocess.check_output(command, cwd=tmp_path, text=True)
    total = next(csv.DictReader((tmp_path / "run" / "bills.csv").read_text().splitlines()))["total"]
    assert ["van", total] in [line.split() for line in printed.splitlines()]
    assert "1 bid signed by its owner" in printed and "1 bill recomputed" in printed


def test_a_busy_port_and_a_chain_in_use_are_named(cli, tmp_path, devnet):
    assert "--port" in cli("devnet", "--port", devnet.url.rpartition(":")[2], expect=2).stderr
    assert "Another devnet" in cli("devnet", "--port", 0, "--state", tmp_path / "devnet", expect=2).stderr


def test_a_damaged_chain_is_kept_and_the_remedy_named(tmp_path):
    (tmp_path / "state.json").write_text("{ cut off")
    with pytest.raises(ChainError, match="--fresh"), start_devnet(CONTRACTS, 0, tmp_path, tmp_path):
        pass
    with start_devnet(CONTRACTS, 0, tmp_path, tmp_path, fresh=True) as running:
        assert running.deployment.mismatch(running.node) is None
    assert [path.read_text() for path in tmp_path.glob("state-*.json")] == ["{ cut off"]


def test_a_dead_node_is_named_without_its_secrets(cli):
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))
        place = f"127.0.0.1:{ours.getsockname()[1]}"
        told = cli("replay", "day-ahead", "--rpc", f"http://me:hush@{place}/v3/hush", expect=2).stderr
    assert f"No Ethereum node answers at http://{place}." in told
    assert "hush" not in told
    assert "not an http" in cli("audit", "--rpc", "localhost", expect=2).stderr


def test_development_keys_are_refused_on_any_other_chain(cli, devnet):
    devnet.node.request("anvil_setChainId", 100)
    with pytest.raises(ChainError, match="does not identify as a development chain"):
        development_sender(RpcNode(devnet.url), "operator")
    head = devnet.node.head()
    assert "plugbid worker" in cli("replay", "day-ahead", "--vehicles", 1, "--rpc", devnet.url, expect=1).stderr
    assert "--token" in cli("deploy", "--rpc", devnet.url, expect=1).stderr
    assert devnet.node.head() == head


@pytest.mark.slow
def test_without_anvil_the_pinned_release_is_installed_once(tmp_path, monkeypatch):
    paths = [folder for folder in os.environ["PATH"].split(os.pathsep) if not shutil.which("anvil", path=folder)]
    monkeypatch.setenv("PATH", os.pathsep.join(paths))
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    said = []
    binaries = {anvil.find_anvil(said.append) for _ in range(2)}
    assert sum("Installing @foundry-rs/anvil" in line for line in said) == 1
    assert anvil.VERSION in subprocess.check_output([*binaries, "--version"], text=True)
    assert json.loads(Path(ROOT, "package.json").read_text())["devDependencies"]["@foundry-rs/anvil"] == anvil.VERSION


@pytest.mark.slow
@pytest.mark.skipif(not (ROOT / ".venv-ape").exists(), reason="`make ape` installs Ape")
def test_ape_and_plugbid_reach_the_same_contracts(cli, tmp_path, devnet, monkeypatch):
    def ape(*arguments, stdin=None):
        command = [ROOT / "scripts" / "ape", *arguments, "--network", devnet.url]
        return subprocess.check_output(command, cwd=ROOT, text=True, input=stdin).lower()

    monkeypatch.setenv("PLUGBID_DEPLOYMENTS", str(tmp_path / "by-ape"))
    ape("run", "deploy")
    cli("replay", "day-ahead", "--vehicles", 2, "--rpc", devnet.url)
    assert "passed" in cli("audit", "--rpc", devnet.url).stdout
    market = json.loads((tmp_path / "by-ape" / "31337.json").read_text())["addresses"]["day-ahead"]
    assert f"{market}  1 days" in ape("run", "deploy")
    assert f"{market} 1" in ape("console", stdin="print(day_ahead.address, day_ahead.dayCount())\n")
