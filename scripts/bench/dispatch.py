"""Unit commitment against published optima, and against PyPSA on the same problems."""

import json
import subprocess
import sys
import tempfile
from dataclasses import asdict, dataclass
from importlib.metadata import version
from math import isfinite
from pathlib import Path

from plugbid.grid.commitment import default_gap
from plugbid.grid.pglib import read_system
from plugbid.grid.reference import ten_units
from plugbid.grid.system import System
from scripts.bench.measure import DATA, NO_DATA, ROOT, Target, python, table, targets

TITLE = "Unit commitment"

PYPSA = "pypsa==1.4.0"
PYPSA_PYTHON = ROOT / ".venv-pypsa" / "bin" / "python"
PYPSA_SECONDS = 60
TANGENT_ERROR = 0.1


@dataclass(frozen=True)
class Case:
    name: str
    reference: float
    tolerance: float
    seconds: float | None = None
    copies: int = 1
    file: Path | None = None
    in_pypsa: bool = True

    def system(self) -> System:
        return read_system(self.file) if self.file else ten_units(self.copies)


CASES = (
    Case("Ten units", 563_937.69, 1e-5),
    Case("Two copies", 1_123_297.73, 1e-5, copies=2, in_pypsa=False),
    Case("Ten copies", 5_597_770, 1e-4, 15, copies=10),
    Case("RTS-GMLC, 6 July", 3_729_194.92, 5e-3, 120, file=DATA / "unit-commitment" / "rts-2020-07-06.json"),
    Case("RTS-GMLC, 27 January", 1_230_475.37, 5e-3, 120, file=DATA / "unit-commitment" / "rts-2020-01-27.json"),
)


def install_pypsa() -> None:
    """PyPSA gets an environment of its own, with our version of HiGHS."""
    uv = [sys.executable, "-m", "uv", "--quiet"]
    if not PYPSA_PYTHON.exists():
        subprocess.run([*uv, "venv", "--python", sys.executable, PYPSA_PYTHON.parent.parent], check=True)
    packages = [PYPSA, f"highspy=={version('highspy')}"]
    subprocess.run([*uv, "pip", "install", "--python", PYPSA_PYTHON, *packages], check=True)


def solve_in_pypsa(system: System) -> dict[str, float]:
    units = [
        asdict(unit) | {"cost": asdict(unit.cost.from_below(unit.min_mw, unit.max_mw, TANGENT_ERROR))}
        for unit in system.units
    ]
    case = {name: getattr(system, name).tolist() for name in ("demand_mw", "renewable_min_mw", "renewable_max_mw")}
    case |= {"reserve_mw": system.required_reserve_mw.tolist(), "units": units}
    case |= {"gap": default_gap(system), "time_limit": PYPSA_SECONDS}
    with tempfile.TemporaryDirectory() as folder:
        source, result = Path(folder, "case.json"), Path(folder, "result.json")
        source.write_text(json.dumps(case))
        script = Path(__file__).with_name("pypsa_commitment.py")
        subprocess.run([PYPSA_PYTHON, "-P", script, source, result], check=True, stdout=subprocess.DEVNULL)
        return json.loads(result.read_text())


def judge(case: Case, cost: float, seconds: float) -> Target:
    off = cost / case.reference - 1
    limit = f" in ≤ {case.seconds} s" if case.seconds else ""
    return Target(
        case.name,
        f"within {100 * case.tolerance:g}% of {case.reference:,.2f}{limit}",
        f"{cost:,.2f} ({off:+.5%}) in {seconds:.1f} s",
        abs(off) <= case.tolerance and seconds <= (case.seconds or seconds),
    )


def cells(result: dict[str, float]) -> tuple[str, str, str]:
    found = isfinite(result["total_cost"])
    outcome = (f"{result['total_cost']:,.2f}", f"{result['gap']:.4%}") if found else ("no plan", "")
    return *outcome, f"{result['seconds']:.1f} s"


def run() -> str:
    install_pypsa()
    cases = [case for case in CASES if not case.file or case.file.exists()]
    verdicts, rows = [], []
    for case in cases:
        process = python("-m", "plugbid", "dispatch", *filter(None, [case.file]), "--copies", case.copies, "--json")
        ours = json.loads(process.output)
        verdicts.append(judge(case, ours["total_cost"], process.seconds))
        if case.in_pypsa:
            rows.append((case.name, *cells(ours), *cells(solve_in_pypsa(case.system()))))
    parts = [
        f"`plugbid dispatch --json` with default flags, start to exit, on one thread of HiGHS {version('highspy')}."
        " The RTS-GMLC references are a third party's results with Gurobi.",
        targets(verdicts),
        f"The same problems in PyPSA {PYPSA.partition('==')[2]}, with the same solver, thread and target gap, stopped"
        f" after {PYPSA_SECONDS} s of search. Times cover building and solving the model, without imports."
        " [The grid](grid.md#beside-pypsa) lists the differences of model.",
        table(("System", "Our cost", "Gap", "Time", "PyPSA's cost", "Gap", "Time"), rows),
    ]
    return "\n\n".join(parts if len(cases) == len(CASES) else [*parts, f"RTS-GMLC: {NO_DATA}"])
