"""The community market's speed: the paper's case against its own program, and a thousand members."""

import json
import tempfile
from pathlib import Path
from typing import Any

from plugbid.community.options import CommunityOptions
from plugbid.community.scenario.load import load_case
from plugbid.community.solver import households, pairwise
from plugbid.community.solver.limits import SearchLimits
from plugbid.community.solver.solve import solve
from plugbid.units import MICRO
from scripts.bench.measure import median_timed, python, table, timed

TITLE = "Community market: speed"

EXPORT_PRICE = 0.05
GAP = 0.001
PAIRWISE_SECONDS = 90
MEMBERS = 1_000
_GUARANTEE = {False: "no", True: "yes"}


def run() -> str:
    small = [row for guarantee in _GUARANTEE for row in _paper_case(guarantee)]
    large = [_large_case(guarantee) for guarantee in _GUARANTEE]
    return f"""
The paper's synthetic case of 35 members, at an export price of {EXPORT_PRICE}. `pairwise` is the paper's own program,
built in PuLP, and stops at a gap of {GAP:.1%} or after {PAIRWISE_SECONDS} s. A time covers the fallback, building,
solving and rounding. That of `fast` is the median of five, and also covers the check and pricing the guarantee.

{table(("Guarantee", "Solver", "Seconds", "Total cost", "Lower bound"), small)}

The whole `plugbid plan community` for {MEMBERS:,} members:

{table(("Guarantee", "Seconds", "Peak GB", "Gap"), large)}"""


def _paper_case(guarantee: bool) -> list[tuple[str, ...]]:
    community = load_case(CommunityOptions(export_price=EXPORT_PRICE)).community

    def papers_program() -> pairwise.Optimum:
        fallback = households.without_market(community, SearchLimits())
        return pairwise.solve(community, fallback, guarantee, SearchLimits(GAP, PAIRWISE_SECONDS))[0]

    fast, seconds = median_timed(lambda: solve(community, guarantee=guarantee))
    slow, slow_seconds = timed(papers_program)
    runs = (("fast", seconds, fast.bills.sum(), fast.bound), ("pairwise", slow_seconds, slow.cost, slow.bound))
    return [
        (_GUARANTEE[guarantee], name, f"{spent:.2f}", f"{cost / MICRO:.4f}", f"{bound / MICRO:.4f}")
        for name, spent, cost, bound in runs
    ]


def _large_case(guarantee: bool) -> tuple[str, ...]:
    flags = ["--users", MEMBERS, "--export-price", EXPORT_PRICE, *([] if guarantee else ["--no-guarantee"])]
    with tempfile.TemporaryDirectory() as out:
        process = python("-m", "plugbid", "plan", "community", *flags, "--out", out)
        summary: dict[str, Any] = json.loads((Path(out) / "summary.json").read_text())
    return _GUARANTEE[guarantee], f"{process.seconds:.0f}", f"{process.peak_gb:.2f}", f"{summary['gap']:.3%}"
