"""The day-ahead market at full size on the devnet, the demo on the embedded chain, and the command's start-up."""

import csv
import json
import random
import re
import subprocess
import sys
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from web3 import HTTPProvider, Web3

from plugbid.chain.nodes.devnet import FORK
from plugbid.chain.nodes.node import GAS_CAP
from plugbid.chain.nodes.rpc import RpcNode
from plugbid.ledger.store import Ledger
from scripts.bench.beside import Figures, Trial
from scripts.bench.dayahead import explorer
from scripts.bench.measure import Process, kill, median_run, median_timed, python, stages, table

TITLE = "The day-ahead market on chain"

VEHICLES = 50_000
FAITHFUL_VEHICLES = 3_000
_STEPS = {"submitBids": "Bid", "postSchedules": "Schedule", "postReadings": "Reading", "settle": "Payment"}


@dataclass(frozen=True)
class Replayed:
    process: Process
    summary: dict[str, Any]
    gas: dict[str, int]
    """A vehicle's, by step."""

    @property
    def all_gas(self) -> int:
        return self.summary["chain"]["gas_used"] // self.summary["participants"]


def run(vehicles: int = VEHICLES) -> str:
    faithful_vehicles = min(vehicles, FAITHFUL_VEHICLES)
    with TemporaryDirectory() as scratch:
        folder, small = Path(scratch, "noisy"), Path(scratch, "faithful")
        with _devnet(folder) as url:
            noisy = _replay(folder, url, vehicles, _noisy_meters(folder, vehicles))
            audit = python("-m", "plugbid", "audit", "run", "--rpc", url, cwd=folder)
            assert "passed" in audit.output, audit.output
            formatters = _against_formatters(folder / "run", url)
        with _devnet(small) as url:
            faithful = _replay(small, url, faithful_vehicles)
        start_up = median_run(lambda: python("-m", "plugbid", "--help"), 9).seconds
        demo = python("-m", "plugbid", "replay", "day-ahead", "--out", "demo", cwd=folder)
        pages = explorer.measure(folder / "run")

    chain = noisy.summary["chain"]
    times = [
        (f"Replay of {vehicles:,} vehicles", f"{noisy.process.seconds:.0f} s"),
        ("Its audit against the node, which passes", f"{audit.seconds:.0f} s"),
        ("Replay of 200 vehicles on the embedded chain", f"{demo.seconds:.0f} s"),
        ("`plugbid --help`, median of nine", f"{start_up:.2f} s"),
    ]
    gas = [
        (label, *(f"{each:,}" for each in (day.summary["participants"], *day.gas.values(), day.all_gas)))
        for label, day in (("2% off", noisy), ("As scheduled", faithful))
    ]
    return f"""
The replay runs on a new devnet ({chain["client"]}), which shares the cores with Python. Every bid is signed by its own
key and every bill is computed on chain. The synthetic meter file is the schedule, with each slot up to 2% off at
random. Reading it counts towards the time.

{table(("Work", "Time"), times)}

The large replay needs {noisy.process.peak_gb:.2f} GB. Seconds by stage: {stages(noisy.summary["seconds"])}.
{formatters}

Gas per vehicle ({FORK.capitalize()}) counts every transaction of the day except deposits. The largest of
{chain["transactions"]:,} uses {chain["max_transaction_gas"]:,}, where {GAS_CAP:,} is allowed. A smaller fleet costs
more for each vehicle, since its schedules have more runs and fewer vehicles share the day's own costs.

{table(("Readings", "Vehicles", *noisy.gas, "All"), gas)}

{pages}"""


def trials() -> dict[str, Trial]:
    def trial() -> Figures:
        with TemporaryDirectory() as scratch, _devnet(folder := Path(scratch, "noisy")) as url:
            day = _replay(folder, url, VEHICLES, _noisy_meters(folder, VEHICLES))
        return {"seconds": day.process.seconds, "peak GB": day.process.peak_gb, "gas a vehicle": day.all_gas}

    return {f"Replay {VEHICLES:,} vehicles": trial}


@contextmanager
def _devnet(folder: Path) -> Iterator[str]:
    """The address of a new devnet, recorded in a new folder. It is killed, since its chain is not worth saving."""
    folder.mkdir()
    command = [sys.executable, "-u", "-m", "plugbid", "devnet", "--port", "0"]
    with subprocess.Popen(command, cwd=folder, stdout=subprocess.PIPE, text=True) as devnet:
        try:
            yield next(ready[1] for line in devnet.stdout if (ready := re.search(r"ready at (\S+),", line)))
        finally:
            kill(devnet.pid)


def _noisy_meters(folder: Path, vehicles: int) -> Path:
    """Row by row, since on Linux a child starts with its parent's peak memory."""
    python("-m", "plugbid", "plan", "day-ahead", "--vehicles", vehicles, "--out", "plan", cwd=folder)
    path, dice = folder / "meters.csv", random.Random(0)
    with (folder / "plan" / "schedule.csv").open(newline="") as schedule, path.open("w", newline="") as meters:
        rows, writer = csv.reader(schedule), csv.writer(meters)
        writer.writerow(header := next(rows))
        energy = header.index("energy_wh")
        for row in rows:
            row[energy] = str(round(int(row[energy]) * dice.uniform(0.98, 1.02)))
            writer.writerow(row)
    return path


def _replay(folder: Path, url: str, vehicles: int, meters: Path | None = None) -> Replayed:
    flags = ("--vehicles", vehicles, "--rpc", url, "--out", "run", *(("--meters", meters) if meters else ()))
    process = python("-m", "plugbid", "replay", "day-ahead", *flags, cwd=folder)
    gas = Counter(dict.fromkeys([*_STEPS.values(), "The day's own"], 0))
    with Ledger.open(folder / "run" / "ledger.sqlite") as ledger:
        for mined in ledger.transactions(address=ledger.deployment.addresses["day-ahead"]):
            gas[_STEPS.get(mined.function or "", "The day's own")] += mined.gas_used
    summary = json.loads((folder / "run" / "summary.json").read_text())
    return Replayed(process, summary, {step: used // vehicles for step, used in gas.items()})


def _against_formatters(run: Path, url: str) -> str:
    with Ledger.open(run / "ledger.sqlite") as ledger:
        payments = (mined for mined in ledger.transactions() if mined.function == "settle")
        largest = max(payments, key=lambda mined: mined.gas_used).hash
    node, web3 = RpcNode(url), Web3(HTTPProvider(url))
    receipt, ours = median_timed(lambda: node.receipt(largest), 15)
    _, theirs = median_timed(lambda: web3.eth.get_transaction_receipt(largest), 15)
    return (
        f"plugbid fetches a receipt with {len(receipt.logs):,} logs in {ours * 1000:.0f} ms, where web3's formatters"
        f" take {theirs * 1000:.0f} ms (medians of 15)."
    )


if __name__ == "__main__":
    print(run(*map(int, sys.argv[1:])))
