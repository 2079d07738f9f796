"""Billing the spot market's stays on the devnet, with every reading 2% off the plan."""

import math
from collections import Counter, defaultdict
from dataclasses import dataclass, replace
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from plugbid.chain.nodes.devnet import FORK, devnet
from plugbid.chain.replay import ReplayChain
from plugbid.day import Day
from plugbid.markets import CONTRACTS
from plugbid.progress import Progress
from plugbid.reports.tables import write_table
from plugbid.spot.onchain.replay import settle
from plugbid.spot.options import NAME, SpotOptions
from plugbid.spot.scenario import synthetic
from plugbid.spot.scenario.load import load_case
from plugbid.spot.solver.solve import solve
from scripts.bench.measure import DATA, NO_DATA, table
from scripts.bench.spot.savings import TRONDHEIM

TITLE = "The spot market on chain"

STAYS = 50_000
_STAGES = {"plan": "Planning", "enrol": "Enrolling", "settle": "Billing", "release": "Freeing reserves"}
_STAYS_AT_A_GARAGE = 95
"""In the synthetic week, at least on average."""


@dataclass(frozen=True)
class Billed:
    stays: int
    drivers: int
    slots_a_stay: float
    priced_slots: int
    gas: Counter[str]
    """By the contract's function."""
    seconds: dict[str, float]

    @property
    def gas_a_stay(self) -> int:
        return self.gas["billStays"] // self.stays


def run(stays: int = STAYS) -> str:
    with TemporaryDirectory() as scratch:
        runs = {"Synthetic garages, a week": _billed(_garages(Path(scratch), stays))}
    if DATA.is_dir():
        runs["Trondheim, November 2019"] = _billed(replace(TRONDHEIM, site_limit=15))
    seconds = next(iter(runs.values())).seconds
    times = [f"{seconds[stage]:.0f} s" for stage in _STAGES]
    rows = [
        (
            name,
            f"{each.stays:,}",
            f"{each.slots_a_stay:.0f}",
            f"{each.gas_a_stay:,}",
            f"{each.gas['enrol'] // each.drivers:,}",
            f"{each.gas['releaseReserves'] // each.drivers:,}",
            f"{96 * each.gas['postPrices'] // each.priced_slots:,}",
        )
        for name, each in runs.items()
    ]
    header = ("Fleet", "Stays", "Slots a stay", "Gas a stay", "To enrol a driver", "To free a reserve")
    return f"""
Stays are billed on the devnet in full batches, and every bill is checked against Python's. Each slot's reading is 2%
above or below the plan, so an idle slot reads zero. Gas is at the {FORK.capitalize()} fork. A day's prices are posted
once for a whole fleet.

{table((*header, "To post a day's prices"), rows)}

The synthetic week takes these times:

{table(list(_STAGES.values()), [times])}

{"" if DATA.is_dir() else f"Trondheim: {NO_DATA}"}"""


def _garages(folder: Path, stays: int) -> SpotOptions:
    first, columns = Day(synthetic.FIRST_DAY), defaultdict(list)
    for garage in range(math.ceil(stays / _STAYS_AT_A_GARAGE) + 1):
        for name, cells in synthetic.sessions(first, synthetic.DAYS, seed=garage).items():
            columns[name] += (
                [f"{cell}/{garage}" for cell in cells] if name in ("vehicle_id", "site", "driver") else cells
            )
    write_table(folder / "sessions.csv", {name: cells[:stays] for name, cells in columns.items()})
    write_table(folder / "prices.csv", synthetic.prices(first, synthetic.DAYS, seed=0))
    return SpotOptions.of(sessions=folder / "sessions.csv", prices=folder / "prices.csv", site_limit=synthetic.LIMIT_KW)


def _billed(options: SpotOptions) -> Billed:
    progress = Progress()
    case = load_case(options, progress)
    planned = solve(case, options, progress).energy
    noise = np.random.default_rng(0).choice([0.98, 1.02], len(planned.wh))
    energy = replace(planned, wh=np.rint(planned.wh * noise).astype(np.int64))
    with TemporaryDirectory() as scratch, devnet(CONTRACTS, 0, Path(scratch), Path(scratch)) as net:
        chain = ReplayChain(CONTRACTS, progress, net.url, Path(scratch))
        settle(case, energy, chain, progress)
        gas = _gas_by_function(chain)
        net.process.kill()  # this chain is not worth saving
    stays, slots = len(case.ids), len(case.prices.import_price)
    return Billed(stays, len(set(case.drivers)), len(energy.wh) / stays, slots, gas, progress.seconds)


def _gas_by_function(chain: ReplayChain) -> Counter[str]:
    contract, gas = chain.deployment.contract(chain.node, NAME), Counter[str]()
    names = {function.selector: name for name, function in contract.interface.functions.items()}
    for block in filter(None, map(chain.node.block, range(chain.node.head() + 1))):
        for sent in block.transactions:
            if sent.to == contract.address and (receipt := chain.node.receipt(sent.hash)):
                gas[names[sent.data[:4]]] += receipt.gas_used
    return gas
