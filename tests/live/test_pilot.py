"""The documented command, as a user runs it."""

import csv
import os
import re
import subprocess
import sys
from contextlib import suppress
from decimal import Decimal

import psutil
import pytest

from plugbid.chain.keys import Key
from plugbid.ledger.store import Ledger
from plugbid.live.processes import flags_of
from tests.conftest import ROOT
from tests.live import days
from tests.live.children import until
from tests.nodes.clients import free_port

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("anvil_on_path")]


@pytest.fixture
def pilot(tmp_path):
    started = []

    def start(market, *flags):
        command = [sys.executable, "-m", "plugbid", "pilot", market, "--out", "out", *map(str, flags)]
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
        started.append(subprocess.Popen(command, cwd=tmp_path, text=True, **pipes))
        return started[-1]

    yield start
    for process in started:
        process.terminate()
        process.wait()


def read_until(process, words):
    text = ""
    while words not in text:
        text += (line := process.stdout.readline())
        assert line, text
    return text


def test_a_bid_that_viem_signs_is_settled_in_a_pilot(pilot, run, tmp_path):
    process, outsider = (
        pilot("day-ahead", *flags_of(days.files_of("day-ahead").options), "--window", 600),
        os.urandom(32),
    )
    text = read_until(process, "open-days")
    children = [psutil.Process(int(number)) for number in re.findall(r"process (\d+)", text)]
    keys = [child.environ().get("PLUGBID_KEY") for child in children]
    assert (len(children), keys[0], len(set(keys))) == (5, None, 5)

    run("deposit", 100, *re.search("--rpc .*", text)[0].split(), PLUGBID_KEY=outsider.hex())
    viem = ["node", ROOT / "scripts" / "bid_with_viem.mjs", re.search(r"are at (\S+)", text)[1]]
    subprocess.run(viem, env=os.environ | {"PLUGBID_KEY": outsider.hex()}, check=True, timeout=120)
    text += process.communicate("\n", timeout=240)[0]
    assert process.returncode == 0, text

    with (tmp_path / "out" / "payments.csv").open() as file:
        paid = {row["address"]: Decimal(row["paid"]) for row in csv.DictReader(file)}
    with Ledger.open(tmp_path / "out" / "ledger.sqlite") as ledger:
        balance, locked = ledger.deposit_of(owner := Key(outsider).address)
    assert len(paid) == 4
    assert 0 != paid[owner] <= 25
    assert (balance, locked) == ((100 - paid[owner]) * 10**6, 0)
    assert re.search(rf"{owner} +{paid[owner]}", text)
    assert not any(child.is_running() for child in children)
    written = text + "".join(log.read_text() for log in (tmp_path / "out" / "logs").iterdir())
    assert not [key for key in keys[1:] if key[2:] in written]
    assert "has recomputed every bill, and agrees" in text


def test_no_process_outlives_a_pilot_that_is_killed(pilot):
    process = pilot("day-ahead", *flags_of(days.files_of("day-ahead").options), "--window", 600)
    read_until(process, "\napi ")
    children = psutil.Process(process.pid).children()
    process.kill()

    def has_ended(child):
        with suppress(psutil.NoSuchProcess):
            return child.status() == psutil.STATUS_ZOMBIE
        return True

    assert len(children) >= 5
    until(lambda: all(map(has_ended, children)), "its children to follow")


def test_a_meter_file_that_is_missing_or_refused_stops_a_pilot_with_the_reason(pilot, tmp_path):
    flags = (*flags_of(days.files_of("day-ahead").options), "--meters", "meters.csv")
    text = (process := pilot("day-ahead", *flags)).communicate(timeout=60)[0]
    assert (process.returncode, "meters.csv: There is no such file" in text) == (2, True), text

    rows = (f"ev-{vehicle},2020-01-13T{hour}:00,90" for vehicle in (1, 2, 3) for hour in (22, 23))
    (tmp_path / "meters.csv").write_text("\n".join(["vehicle_id,time,energy_kwh", *rows]))
    text = (process := pilot("day-ahead", *flags)).communicate(timeout=240)[0]
    assert (process.returncode, "give --accept-readings" in text) == (1, True), text


def test_members_who_trade_through_the_api_pay_what_a_replay_bills(pilot, chain, live, run, tmp_path):
    flags = flags_of(days.files_of("vpp").options)
    process = pilot("vpp", *flags, "--devnet-port", port := free_port())
    run("replay", "vpp", *flags, "--rpc", chain.url, "--out", "replayed")
    text = process.communicate(timeout=240)[0]
    assert process.returncode == 0, text
    assert re.search(rf"devnet .* http://127.0.0.1:{port}\n", text)
    with Ledger.open(tmp_path / "out" / "ledger.sqlite") as ledger:
        paid = {event.args["owner"]: event.args["paid"] for event in ledger.events("vpp", name="EntryClosed")}
        assert ledger.count_events("vpp", name="OrderPlaced") > 0
    assert paid == days.payments(live.day("vpp", 1))
