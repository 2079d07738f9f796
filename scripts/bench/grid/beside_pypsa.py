"""Unit commitment against PyPSA on the same problems."""

import json
import subprocess
import sys
import tempfile
from dataclasses import asdict
from importlib.metadata import version
from math import isfinite
from pathlib import Path

from plugbid.grid.commitment import default_gap
from plugbid.grid.pglib import read_system
from plugbid.grid.reference import ten_units
from plugbid.grid.system import System
from scripts.bench.grid.dispatch import CASES, dispatch
from scripts.bench.measure import NO_DATA, ROOT, table

TITLE = "Unit commitment beside PyPSA"

PYPSA = "pypsa==1.4.0"
PYPSA_PYTHON = ROOT / ".venv-pypsa" / "bin" / "python"
PYPSA_SECONDS = 60
TANGENT_ERROR = 0.1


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


def cells(result: dict[str, float]) -> tuple[str, str, str]:
    found = isfinite(result["total_cost"])
    outcome = (f"{result['total_cost']:,.2f}", f"{result['gap']:.4%}") if found else ("no plan", "")
    return *outcome, f"{result['seconds']:.1f}"


def run() -> str:
    install_pypsa()
    cases = [case for case in CASES if case.in_pypsa]
    rows = []
    for case in cases:
        if not case.file or case.file.exists():
            ours = json.loads(dispatch(*case.arguments).output)
            theirs = solve_in_pypsa(read_system(case.file) if case.file else ten_units(case.copies))
            rows.append((case.name, *cells(ours), *cells(theirs)))
    parts = [
        f"The same problems in PyPSA {PYPSA.partition('==')[2]}, with the same solver, thread and gap, stopped"
        f" after {PYPSA_SECONDS} s of search. Times cover building and solving the model, without imports."
        " [The grid](research/grid.md#beside-pypsa) lists the differences of model.",
        table(("System", "Our cost", "Gap", "Seconds", "PyPSA's cost", "Gap", "Seconds"), rows),
    ]
    return "\n\n".join(parts if len(rows) == len(cases) else [*parts, f"RTS-GMLC: {NO_DATA}"])
