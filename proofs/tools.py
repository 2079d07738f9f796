"""Running Foundry and halmos on the shipped bytecode, or on bytecode with a planted bug."""

import json
import os
import re
import subprocess
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import solcx

from scripts import build_contracts, solc_shim

ROOT = build_contracts.ROOT
HALMOS_BIN = ROOT / ".venv-halmos" / "bin"

_COUNTEREXAMPLE = 1
_BUILD = ROOT / ".cache" / "foundry" / os.environ.get("PYTEST_XDIST_WORKER", "alone")
"""Each of pytest's processes has its own, so that none reads what another is still writing."""
_STEPS, _STEPS_FOR = 300_000, {"a_driver_pays_at_most_the_reserve": 40_000}
"""How hard z3 may try to rule out a branch. Halmos explores the rest, so no proof is weaker for a low limit."""
_YICES = "yices-smt2 --smt2-model-format --bvconst-in-decimal"


@dataclass(frozen=True)
class Bug:
    """In a file of contracts/, one piece of text is replaced by another, and the contract is compiled again."""

    contract: str
    file: str
    right: str
    wrong: str


@dataclass(frozen=True)
class Verdict:
    is_proved: bool
    """No assertion can fail, some path reached the end, and no path was left unexplored."""
    is_refuted: bool
    output: str


def environment(bug: Bug | None = None) -> dict[str, str]:
    """For forge and halmos. It has each contract's bytecode under the contract's name, for Shipped.sol."""
    code = {file.stem: json.loads(file.read_text())["bytecode"] for file in build_contracts.ARTIFACTS.glob("*.json")}
    if bug:
        code[bug.contract] = compiled_with(bug)["bytecode"]["object"]
    path = os.pathsep.join([str(ROOT / "node_modules" / ".bin"), os.environ["PATH"], str(HALMOS_BIN)])
    tools = {"PATH": path, "FOUNDRY_SOLC": str(solc_shim.install()), "PYTHONHASHSEED": "0"}
    folders = {"FOUNDRY_OUT": str(_BUILD / "out"), "FOUNDRY_CACHE_PATH": str(_BUILD / "cache")}
    return {**os.environ, **tools, **folders, **{name: f"0x{text}" for name, text in code.items()}}


def halmos(proof: str, bug: Bug | None = None, loop: int = 12) -> Verdict:
    """Run the function `check_PROOF`. Halmos says PASS even where a loop's bound cut paths off, and this does not."""
    with TemporaryDirectory() as folder:
        report, lemmas, solver = (Path(folder) / name for name in ("report.json", "lemmas.sed", "solver"))
        lemmas.write_text(proved_lemmas())
        solver.write_text(f'#!/bin/sh\nsed -f "{lemmas}" "$1" > "$1.in" && exec {_YICES} "$1.in"\n')
        solver.chmod(0o755)
        options = {
            "--match-test": f"^check_{proof}\\(",
            "--forge-build-out": _BUILD / "out",
            "--loop": loop,
            "--default-array-lengths": "0,1,2",
            "--solver-command": solver,
            "--solver-threads": 1,
            "--solver-timeout-assertion": 0,
            "--json-output": report,
        }
        command = [
            HALMOS_BIN / "python",
            ROOT / "proofs" / "steady_halmos.py",
            str(_STEPS_FOR.get(proof, _STEPS)),
            "--no-status",
            "--early-exit",
            *(f"{key}={value}" for key, value in options.items()),
        ]
        variables = environment(bug) | {"TMPDIR": folder}  # halmos keeps the queries of a proof that fails
        done = subprocess.run(command, cwd=ROOT, env=variables, capture_output=True, text=True, check=False)
        output = re.sub(r"WARNING +unknown deployed bytecode:[\sx\da-f]+", "", done.stdout + done.stderr)
        found = json.loads(report.read_text())["test_results"] if report.exists() else None
    results = [result for each in (found or {}).values() for result in each]
    assert len(results) == 1, output
    (result,) = results
    is_whole = not result["num_bounded_loops"] and "not been fully explored" not in " ".join(output.split())
    return Verdict(result["exitcode"] == 0 and is_whole, result["exitcode"] == _COUNTEREXAMPLE, output)


@cache
def proved_lemmas() -> str:
    return subprocess.check_output([HALMOS_BIN / "python", ROOT / "proofs" / "lemmas.py"], text=True)


@cache
def compiled_with(bug: Bug) -> dict[str, Any]:
    """The compiler's output under "evm", for the contract with the bug."""
    main, changed = f"contracts/{bug.contract}.sol", f"contracts/{bug.file}"
    source = (ROOT / changed).read_text()
    assert source.count(bug.right) == 1, f"{changed} should have `{bug.right}` once"
    sources = {main: {"content": (ROOT / main).read_text()}, changed: {"content": source.replace(bug.right, bug.wrong)}}
    settings = build_contracts.SETTINGS | {"outputSelection": {main: {bug.contract: build_contracts.OUTPUTS}}}
    request = {"language": "Solidity", "sources": sources, "settings": settings}
    answer = solcx.compile_standard(request, solc_binary=solc_shim.install())
    return dict(answer["contracts"][main][bug.contract]["evm"])
