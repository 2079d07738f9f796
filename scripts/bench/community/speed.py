"""The community market's speed: the paper's case against its own program, and a thousand members."""

import json
import tempfile
from pathlib import Path
from typing import Any

from plugbid.community.options import CommunityOptions
from plugbid.community.scenario.load import load_case
from plugbid.community.solver import households, pairwise
from plugbid.community.solver.limits import SearchLimits, relative_gap
from plugbid.community.solver.solve import solve
from plugbid.units import MICRO
from scripts.bench.measure import Target, median_timed, python, table, targets, timed

TITLE = "Community market: speed"

EXPORT_PRICE = 0.05
GAP = 0.001
PAIRWISE_SECONDS = 90


def run() -> str:
    modes = [_paper_case(guarantee) for guarantee in (False, True)]
    return "\n\n".join(
        [
            f"The paper's synthetic case at an export price of {EXPORT_PRICE}. For 35 members a time covers the "
            "fallback, building and solving, rounding to whole Wh and, for the fast solver, the check. The pairwise "
            f"program is built in PuLP and stops at a gap of {GAP:.1%} or after {PAIRWISE_SECONDS} s. With the "
            "guarantee, the fast solver also solves without it to price it, and the pairwise program does not. "
            "The fast solver's time is the median of five runs. "
            "For 1,000 members the time and memory are those of the whole `plugbid plan` command.",
            targets([*modes[0][0], *_thousand(guarantee=False), *modes[1][0], *_thousand(guarantee=True)]),
            table(("35 members", "Solver", "Seconds", "Total cost", "Lower bound"), [*modes[0][1], *modes[1][1]]),
        ]
    )


def _mode(guarantee: bool) -> str:
    return "with the guarantee" if guarantee else "`--no-guarantee`"


def _paper_case(guarantee: bool) -> tuple[list[Target], list[tuple[object, ...]]]:
    community = load_case(CommunityOptions(export_price=EXPORT_PRICE)).community

    def papers_program() -> pairwise.Optimum:
        fallback = households.without_market(community, SearchLimits())
        return pairwise.solve(community, fallback, guarantee, SearchLimits(GAP, PAIRWISE_SECONDS))[0]

    fast, seconds = median_timed(lambda: solve(community, guarantee=guarantee))
    slow, slow_seconds = timed(papers_program)
    finished = relative_gap(slow.cost, slow.bound) <= GAP
    ratio = f"{'' if finished else 'over '}{slow_seconds / seconds:.0f} times"
    work = f"15 prosumers and 20 vehicles, {_mode(guarantee)}"
    found = [
        Target(work, "< 5 s, gap ≤ 0.1%", f"{seconds:.2f} s, gap {fast.gap:.4%}", seconds < 5 and fast.gap <= GAP),
        Target("The same against the pairwise program", "≥ 20 times faster", ratio, slow_seconds >= 20 * seconds),
    ]
    runs = (("fast", seconds, fast.bills.sum(), fast.bound), ("pairwise", slow_seconds, slow.cost, slow.bound))
    return found, [
        (_mode(guarantee), name, f"{spent:.2f}", f"{cost / MICRO:.4f}", f"{bound / MICRO:.4f}")
        for name, spent, cost, bound in runs
    ]


def _thousand(guarantee: bool) -> list[Target]:
    flags = ["--users", 1000, "--export-price", EXPORT_PRICE, *([] if guarantee else ["--no-guarantee"])]
    with tempfile.TemporaryDirectory() as out:
        process = python("-m", "plugbid", "plan", "community", *flags, "--out", out)
        summary: dict[str, Any] = json.loads((Path(out) / "summary.json").read_text())
    measured = f"{process.seconds:.0f} s, {process.peak_gb:.2f} GB, gap {summary['gap']:.3%}"
    met = process.seconds < 120 and process.peak_gb < 4 and summary["gap"] <= 0.005
    return [Target(f"1,000 members, {_mode(guarantee)}", "< 120 s, < 4 GB, gap ≤ 0.5%", measured, met)]
