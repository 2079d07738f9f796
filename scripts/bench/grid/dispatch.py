"""Unit commitment against reference costs, and on two large systems."""

import json
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path

from scripts.bench.measure import DATA, NO_DATA, Process, median_run, python, table

TITLE = "Unit commitment"

FILES = DATA / "unit-commitment"
SHORT_SECONDS = 15
LARGE_SECONDS = 30


@dataclass(frozen=True)
class Case:
    name: str
    reference: float
    copies: int = 1
    file: Path | None = None
    in_pypsa: bool = True

    @property
    def arguments(self) -> tuple[object, ...]:
        return (*filter(None, [self.file]), "--copies", self.copies)


CASES = (
    Case("Ten units", 563_937.69),
    Case("Two copies", 1_123_297.73, copies=2, in_pypsa=False),
    Case("Ten copies", 5_597_770, copies=10),
    Case("RTS-GMLC, 6 July", 3_729_194.92, file=FILES / "rts-2020-07-06.json"),
    Case("RTS-GMLC, 27 January", 1_230_475.37, file=FILES / "rts-2020-01-27.json"),
)
LARGE_CASES = {
    "California, 610 units": FILES / "ca-2015-03-01.json",
    "FERC, 978 units": FILES / "ferc-2015-07-01.json",
}
"""These have no reference, so a plan is held against its own proven bound."""


def dispatch(*arguments: object) -> Process:
    """One run, or the median of three more if that was short."""

    def once() -> Process:
        return python("-m", "plugbid", "dispatch", *arguments, "--json")

    first = once()
    return median_run(once, 3) if first.seconds < SHORT_SECONDS else first


def run() -> str:
    known = [_beside_reference(case) for case in CASES if not case.file or case.file.exists()]
    large = [_beside_bound(name, file) for name, file in LARGE_CASES.items() if file.exists()]
    text = f"""
`plugbid dispatch --json` with the default gap, from start to exit, on one thread of HiGHS {version("highspy")}. A time
under {SHORT_SECONDS} s is the median of three. The RTS-GMLC references are a third party's results with Gurobi, and the
others are published costs of the [ten-unit system](research/grid.md#the-ten-units).

{table(("System", "Our cost", "Reference", "Difference", "Seconds"), known)}

Two larger systems have no reference. Their time limit is {LARGE_SECONDS} s.

{table(("System", "Our cost", "Proven gap", "Seconds"), large)}"""
    complete = len(known) + len(large) == len(CASES) + len(LARGE_CASES)
    return text if complete else f"{text}\n\nPGLib-UC systems: {NO_DATA}"


def _beside_reference(case: Case) -> tuple[str, ...]:
    process = dispatch(*case.arguments)
    cost = json.loads(process.output)["total_cost"]
    difference = f"{cost / case.reference - 1:+z.5%}"
    return case.name, f"{cost:,.2f}", f"{case.reference:,.2f}", difference, f"{process.seconds:.1f}"


def _beside_bound(name: str, file: Path) -> tuple[str, ...]:
    process = dispatch(file, "--time-limit", LARGE_SECONDS)
    plan = json.loads(process.output)
    return name, f"{plan['total_cost']:,.2f}", f"{plan['gap']:.3%}", f"{process.seconds:.1f}"
