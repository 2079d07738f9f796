"""Opening what is stored, and driving plugbid through its public surface alone."""

import csv
import os
import re
import sqlite3
import sys
import tarfile
import time
from contextlib import closing, contextmanager
from decimal import Decimal
from pathlib import Path

import requests
from typer.testing import CliRunner

from plugbid import api
from plugbid.cli.main import app
from tests.live.children import Child

HERE = Path(__file__).parent
STORED = HERE / "stored"
MARKETS = ("day-ahead", "vpp", "community")

PAPER_CASES = {
    "day-ahead": ("--vehicles", 4),
    "vpp": ("--users", 5),
    "community": ("--users", 10, "--seed", 2, "--export-price", 0.05),
}
"""The flags of the stored replays: small days on which vehicles still discharge, swap and trade."""
LIVE_DAY = 4
LIVE_CASE = ("--vehicles", 2, "--grid", "units.json")
"""One generator makes the day quick to plan, and leaves the grid a clear gain, so the dispatcher accepts it."""
BACKTEST_CASES = PAPER_CASES | {"day-ahead": LIVE_CASE}
BACKTEST_DATES = ("2020-01-13", "2020-01-14")

_PATIENCE = 120


def unpack(name, folder, stored=STORED):
    with tarfile.open(stored / f"{name}.tar.xz") as archive:
        archive.extraction_filter = getattr(tarfile, "data_filter", None)  # Python has it from 3.11.4 on
        archive.extractall(folder)
    return folder


def command(*arguments, expect=0):
    """Run `plugbid` in this process, and return its standard output."""
    result = CliRunner().invoke(app, list(map(str, arguments)))
    if isinstance(result.exception, api.PlugbidError):
        assert result.exception.exit_code == expect, result.exception
    elif result.exception and not isinstance(result.exception, SystemExit):
        raise result.exception
    else:
        assert result.exit_code == expect, result.output
    return result.stdout


def until(condition, explain=lambda: ""):
    give_up = time.monotonic() + _PATIENCE
    while not (result := condition()):
        assert time.monotonic() < give_up, f"waited in vain\n{explain()}"
        time.sleep(0.1)
    return result


class Process:
    """`plugbid` in a process of its own, for the commands that keep running or take over the signals."""

    def __init__(self, folder, *arguments):
        tools = [str(HERE.parent.parent / "node_modules" / ".bin"), str(Path(sys.executable).parent)]
        environment = {name: None for name in os.environ if name.startswith("PLUGBID_")}
        environment["PATH"] = os.pathsep.join([*tools, os.environ["PATH"]])
        self._child = Child(folder, folder / f"{arguments[0]}-{time.monotonic_ns()}.log", arguments, environment)
        self._process = self._child.process

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._process.terminate()
        self._process.join(_PATIENCE)
        assert not self._process.is_alive(), self.output()

    def output(self):
        return self._child.output

    def url(self, besides=None):
        """Wait for the address that it listens on. `besides` is its node's, which it may print too."""

        def printed():
            assert self._process.is_alive(), self.output()
            urls = re.findall(r"(http://127\.0\.0\.1:\d+)\D", self.output())
            return next((url for url in urls if url != besides), None)

        return until(printed, self.output)

    def finish(self):
        self._child.finish()


class Chain:
    """A running devnet, and the folder with its `deployments/`."""

    def __init__(self, folder, url):
        self.folder, self.url = folder, url
        self.flags = ("--rpc", url, "--deployments", folder / "deployments")

    def request(self, method, *params):
        body = {"jsonrpc": "2.0", "id": 1, "method": method, "params": params}
        answer = requests.post(self.url, json=body, timeout=_PATIENCE).json()
        assert "error" not in answer, answer
        return answer["result"]

    def last_block_time(self):
        return int(self.request("eth_getBlockByNumber", "latest", False)["timestamp"], 16)

    def pass_days(self, days):
        self.request("evm_mine", self.last_block_time() + days * 86_400)

    @contextmanager
    def as_recorded(self):
        """The chain at the moment of its recording. Whatever happens in the block is undone.

        Anvil takes up a saved chain at the time of the wall clock, by which every stored deadline has long passed.
        """
        snapshot = self.request("evm_snapshot")
        self.request("evm_setTime", self.last_block_time() + 1)
        try:
            yield self
        finally:
            assert self.request("evm_revert", snapshot)


@contextmanager
def devnet_in(folder):
    with Process(folder, "devnet", "--port", 0) as process:
        yield Chain(folder, process.url())


def get(url):
    answer = requests.get(url, timeout=_PATIENCE)
    assert answer.status_code == 200, f"{url}: {answer.status_code} {answer.text}"
    return answer


def query(database, statement, *parameters):
    with closing(sqlite3.connect(database)) as connection, connection:
        return connection.execute(statement, parameters).fetchall()


def rows_of(path):
    with path.open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def write_rows(path, rows):
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.DictWriter(file, rows[0], lineterminator="\n")
        writer.writeheader()
        writer.writerows(rows)


def payments_in(run, market, day):
    """By address, what each participant paid on that day, as a stored run's ledger has it."""
    closed = query(
        run / "ledger.sqlite",
        "SELECT address, json_extract(args, '$.paid') FROM history"
        " WHERE event = 'EntryClosed' AND contract = ? AND day = ?",
        market,
        day,
    )
    assert closed
    return {address: Decimal(paid) / 10**6 for address, paid in closed}


def recorded_part(now, recorded):
    """`now` without the keys and columns that were added since the recording."""
    if isinstance(now, dict) and isinstance(recorded, dict):
        return {key: recorded_part(now[key], recorded[key]) for key in recorded if key in now}
    if isinstance(now, list) and isinstance(recorded, list) and len(now) == len(recorded):
        return list(map(recorded_part, now, recorded))
    return now
