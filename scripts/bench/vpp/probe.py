"""The parts of `vpp.live` that need a new process, as after a restart. Each prints JSON."""

import json
import sys
from functools import partial
from pathlib import Path

from fastapi.testclient import TestClient

from plugbid.chain.deployment import development_sender
from plugbid.ledger.index import sync
from plugbid.ledger.store import Ledger
from plugbid.live.deployment import LiveDeployment
from plugbid.progress import Progress
from plugbid.vpp.onchain.steps import VppSteps
from plugbid.vpp.options import NAME, VppOptions
from plugbid.web.app import create_app
from plugbid.web.sources import run_source
from scripts.bench.measure import timed


class Plant:
    """A live operator on the first day of a deployment."""

    def __init__(self, rpc: str, records: str | Path, users: str | int) -> None:
        self.live = LiveDeployment.connect(rpc, Path(records))
        self._steps = VppSteps(VppOptions(users=int(users)), lambda name: None, Progress())
        self._sender = development_sender(self.live.node, "operator")

    def look(self) -> float:
        """The seconds for a look while the plant waits for bids. It sends nothing, so it can be repeated."""
        head = self.live.node.head()
        _, seconds = timed(lambda: self._steps.operate(self.live.day(NAME, 1), self._sender))
        if self.live.node.head() != head:
            raise RuntimeError("The plant was not waiting.")
        return seconds


def index(rpc: str, records: str, path: str) -> int:
    """Bring a ledger up to date, and count the awards in it."""
    live, file = LiveDeployment.connect(rpc, Path(records)), Path(path)
    with Ledger.open(file, write=True) if file.exists() else Ledger.create(file, live.deployment) as ledger:
        sync(ledger, live.node)
        return ledger.count_events(NAME, 1, "MemberAwarded")


def looks(times: str, *place: str) -> list[float]:
    plant = Plant(*place)
    return [plant.look() for _ in range(int(times))]


def pages(times: str, *ledgers_and_paths: str) -> list[list[float]]:
    """For each ledger and path, the seconds of each request. The home page takes what any first request costs."""
    seconds = []
    for ledger, path in zip(ledgers_and_paths[::2], ledgers_and_paths[1::2], strict=True):
        with TestClient(create_app(run_source(Path(ledger)))) as client:
            client.get("/")
            answers = [timed(partial(client.get, path)) for _ in range(int(times))]
        for answer, _ in answers:
            answer.raise_for_status()
        seconds.append([each for _, each in answers])
    return seconds


if __name__ == "__main__":
    parts = {part.__name__: part for part in (index, looks, pages)}
    print(json.dumps(parts[sys.argv[1]](*sys.argv[2:])))
