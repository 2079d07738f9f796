"""How one driver's statement and the devnet's restart after a crash grow with a chain's history."""

import os
import shutil
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

from plugbid.chain.nodes.journal import MOST_STEPS
from plugbid.chain.nodes.rpc import RpcNode
from scripts.bench.beside import Figures, Trial
from scripts.bench.measure import ROOT, median_timed, table
from scripts.bench.spot.past import DRIVER, HER_STAYS, STAYS_A_DAY

TITLE = "A year of history"

SIZES, YEAR = (200, 2_000), 365 * STAYS_A_DAY
_HEADER = ("Billed stays", "Blocks", "Statement, s", "Restart, s", "Blocks in the journal", "On disk, MB")
_MOST_BLOCKS = 2_000
"""Anvil hashes its whole state for each block, so beyond this the stays share blocks, or the setup would take long."""


@dataclass(frozen=True)
class Measured:
    stays: int
    blocks: int
    statement: float
    restart: float
    in_journal: int
    megabytes: float

    def row(self) -> tuple[str, ...]:
        seconds = f"{self.statement:.1f}", f"{self.restart:.1f}"
        return f"{self.stays:,}", f"{self.blocks:,}", *seconds, f"{self.in_journal:,}", f"{self.megabytes:.0f}"


def run() -> str:
    rows = [measure(stays).row() for stays in (*SIZES, YEAR)]
    return f"""
A synthetic garage bills {STAYS_A_DAY} stays a day on the devnet, each in its own transaction, and one driver has
{HER_STAYS} in all. The devnet is then killed and restarted. The statement is that driver's whole `plugbid statement
--rpc` with no index at hand, as the median of three. The year's stays share blocks, and empty blocks fill its journal
almost to the bound.

{table(_HEADER, rows)}"""


def trials() -> dict[str, Trial]:
    def trial(stays: int) -> Figures:
        found = measure(stays)
        return {"statement, s": found.statement, "restart, s": found.restart, "MB on disk": found.megabytes}

    return {f"{stays:,} stays": partial(trial, stays) for stays in SIZES}


def measure(stays: int) -> Measured:
    path = os.pathsep.join(filter(None, [os.environ.get("PYTHONPATH"), str(ROOT)]))
    environment = os.environ | {"PYTHONPATH": path, "no_proxy": "127.0.0.1"}
    with TemporaryDirectory() as scratch:
        folder = Path(scratch)

        def python(*arguments: object) -> str:
            command = [sys.executable, "-m", *map(str, arguments)]
            return subprocess.check_output(command, cwd=folder, env=environment, text=True)

        def first_statement() -> str:
            shutil.rmtree(folder / ".plugbid" / "ledgers", ignore_errors=True)
            return python("plugbid", "statement", "--rpc", url, "--name", DRIVER)

        chain = folder / ".plugbid" / "devnet"
        with _devnet(folder, environment) as (url, blocks, _):
            python("scripts.bench.spot.past", url, stays, -(-stays // _MOST_BLOCKS))
            if stays >= YEAR:
                RpcNode(url).request("anvil_mine", max(MOST_STEPS - 10 - _blocks_in_journal(chain), 0))
        in_journal = _blocks_in_journal(chain)
        megabytes = sum((chain / name).stat().st_size for name in ("state.json", "journal.jsonl")) / 1e6
        with _devnet(folder, environment) as (url, blocks, restart):
            said, statement = median_timed(first_statement, 3)
        assert f"in {HER_STAYS} stays" in said, said
    return Measured(stays, blocks, statement, restart, in_journal, megabytes)


def _blocks_in_journal(chain: Path) -> int:
    return (chain / "journal.jsonl").read_bytes().count(b'{"block"')


@contextmanager
def _devnet(folder: Path, environment: dict[str, str]) -> Iterator[tuple[str, int, float]]:
    """Its address, its latest block, and the seconds until it was ready. Leaving the block kills it."""
    began, command = time.perf_counter(), [sys.executable, "-m", "plugbid", "devnet", "--port", "0"]
    with subprocess.Popen(command, cwd=folder, env=environment, stdout=subprocess.PIPE, text=True) as process:
        try:
            assert process.stdout
            words = next(line for line in process.stdout if "is ready" in line or "new hashes" in line).split()
            yield words[5].rstrip(","), int(words[8].strip(".").replace(",", "")), time.perf_counter() - began
        finally:
            process.kill()
