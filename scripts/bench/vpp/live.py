"""A live VPP operator's looks and the explorer's pages on a large day. The `vpp.speed` benchmark calls this."""

import json
import shutil
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory
from typing import Any

from plugbid.chain.nodes.devnet import devnet
from plugbid.chain.replay import ReplayChain
from plugbid.markets import CONTRACTS
from plugbid.progress import Progress
from plugbid.vpp.onchain import abi
from plugbid.vpp.onchain.replay import replay
from plugbid.vpp.options import NAME, VppOptions
from plugbid.vpp.scenario.load import load_case
from plugbid.vpp.solver.day import run_day
from scripts.bench.measure import python, table
from scripts.bench.vpp.probe import Plant

LOOKS, REQUESTS, STARTS = 4, 3, 3
_QUOTED = 2

_Row = tuple[str, str, str]


def measure(users: int = 2_000) -> str:
    options = VppOptions(users=users)
    case = load_case(options)
    awards = run_day(case).awards
    with TemporaryDirectory() as scratch:
        records, early, whole = (Path(scratch) / name for name in ("records", "early.sqlite", "whole.sqlite"))
        with devnet(CONTRACTS, 0, Path(scratch) / "devnet", records) as net:
            watch = _Watch(net.url, records, users, int(awards.slot[0]) + 1, int(awards.slot[-1]), early)
            chain = ReplayChain(CONTRACTS, watch, net.url, records)
            replay(options, chain, watch)
            shutil.copy(early, whole)
            count = _probe("index", net.url, records, whole)
            net.process.kill()  # this chain is not worth saving
        day, driver = f"/day/{NAME}/1", chain.address_of(case.members.ids[awards.member[-1]])
        pages = {
            "The day's page, early": (early, day),
            "The day's page, settled": (whole, day),
            "Its JSON": (whole, f"/api{day}"),
            "A driver's statement": (whole, f"{day}/{driver}"),
        }
        rows = [*watch.rows, *_pages(pages)]
    return f"""### Running live

A synthetic day of {users:,} users on the devnet has {count:,} awards. Early is its second slot with business, after
{watch.early_awards:,} awards, and late is its last. A look is the operator's step while it waits for bids, with nothing
new on the chain. Pages are asked for without a network. Figures are medians, except a look after a restart.

{table(("Work", "First after a restart, ms", "Afterwards, ms"), rows)}

A look that takes in a whole slot's orders and awards needs {1000 * median(watch.each_slot):,.0f} ms at the median, and
{1000 * max(watch.each_slot):,.0f} ms at most."""


class _Watch(Progress):
    """Follows a replay, and measures whenever its plant has quoted a slot and is about to clear it."""

    def __init__(self, rpc: str, records: Path, users: int, early: int, late: int, ledger: Path) -> None:
        super().__init__(self._look)
        self._place, self._slots, self._ledger = (rpc, records, users), {early: "early", late: "late"}, ledger
        self._plant = Plant(*self._place)
        self.rows: list[_Row] = []
        self.each_slot: list[float] = []
        self.early_awards = 0

    def _look(self, status: str) -> None:
        if not status.startswith("Trading: "):
            return
        trading = self._plant.live.contract(NAME).read(abi.tradingOf, 1)
        if trading["phase"] != _QUOTED:
            return
        self.each_slot.append(self._plant.look())
        if when := self._slots.get(trading["nextSlot"] - 1):
            first, *later = _probe("looks", LOOKS, *self._place)
            self.rows.append(_row(f"A look, {when}", [first], later))
        if when == "early":
            self.early_awards = _probe("index", *self._place[:2], self._ledger)


def _pages(pages: dict[str, tuple[Path, str]]) -> list[_Row]:
    asked = [each for page in pages.values() for each in page]
    starts = [_probe("pages", REQUESTS, *asked) for _ in range(STARTS)]
    return [
        _row(name, [each[0] for each in times], [median(each[1:]) for each in times])
        for name, *times in zip(pages, *starts, strict=True)
    ]


def _row(work: str, first: list[float], later: list[float]) -> _Row:
    return work, f"{1000 * median(first):,.0f}", f"{1000 * median(later):,.0f}"


def _probe(*arguments: object) -> Any:
    return json.loads(python("-W", "ignore", "-m", "scripts.bench.vpp.probe", *arguments).output)
