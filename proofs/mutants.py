"""How many small faults the tests notice, in a seeded sample of mutants of the vault and both billing libraries.

    python -m proofs.mutants [controls] [FILE[:LINE] ...]

A mutant has one operator replaced, or one `require` left out. It is compiled, and its contract's own tests run on it
until one fails. This takes minutes, so it is no part of `make prove`.
"""

import multiprocessing
import os
import re
import sys
from dataclasses import replace
from importlib import import_module
from random import Random

import pytest

from plugbid.chain.abi import artifact
from proofs.tools import ROOT, Bug, compiled_with
from scripts.build_contracts import MAX_CODE_BYTES

SAMPLE = 12
TARGETS = {
    "Vault.sol": ("Vault", "chain", ["vault"]),
    "libraries/SpotBills.sol": ("SpotMarket", "spot/onchain", ["bills", "promises"]),
    "libraries/Bills.sol": ("DayAheadMarket", "dayahead/onchain", ["bills", "promises", "model"]),
}
"""Each file's contract, and the folder and names of its tests."""

CONTROLS = {
    "libraries/SpotBills.sol": ("bySlotEnd >= wantedWh", "bySlotEnd > wantedWh"),
    "libraries/Bills.sol": ("movedWh >= promisedWh", "movedWh > promisedWh"),
    "Vault.sol": ("_markets.length != 0", "_markets.length >= 1"),
}
"""Changes that alter no result. They must survive, or else the tests would fail on any mutant."""

_SWAPS = {" + ": " - ", " - ": " + ", " * ": " + ", " += ": " -= ", " -= ": " += ", " == ": " != ", " != ": " == "}
_SWAPS |= {" < ": " <= ", " <= ": " < ", " > ": " >= ", " >= ": " > ", " && ": " || ", " || ": " && "}
_SWAPS |= {".min(": ".max(", ".max(": ".min(", ".positivePart()": ""}
_MUTABLE = re.compile("|".join([r"//.*", r"require(?=\(.*;)", *map(re.escape, _SWAPS)]))


def mutants(file: str) -> list[tuple[int, str, Bug]]:
    """The sample of one file: each mutant's line number, that line as changed, and the bug."""
    source, found = (ROOT / "contracts" / file).read_text(), []
    for match in _MUTABLE.finditer(source):
        if not match[0].startswith("//"):
            changed = source[: match.start()] + _SWAPS.get(match[0], "// require") + source[match.end() :]
            line = source.count("\n", 0, match.start())
            found.append((line + 1, changed.splitlines()[line].strip(), Bug(TARGETS[file][0], file, source, changed)))
    return sorted(Random(0).sample(found, SAMPLE), key=lambda each: each[0])


def fate(bug: Bug) -> str:
    code = compiled_with(bug)
    if len(code["deployedBytecode"]["object"]) // 2 > MAX_CODE_BYTES:
        return "too large"
    child = multiprocessing.get_context("fork").Process(target=_test, args=(bug, code))
    child.start()
    child.join()
    return {pytest.ExitCode.OK: "survived", pytest.ExitCode.TESTS_FAILED: "killed"}[child.exitcode]


def _test(bug: Bug, code: dict) -> None:
    """Runs the tests with the mutant in the place of today's build."""
    runtime, right = code["deployedBytecode"], artifact.artifact(bug.contract)
    mutant = replace(
        right,
        bytecode=bytes.fromhex(code["bytecode"]["object"]),
        runtime=bytes.fromhex(runtime["object"]),
        immutables=[place["start"] for places in runtime["immutableReferences"].values() for place in places],
    )
    builds = artifact._shipped()
    builds[builds.index(right)] = mutant
    _, folder, names = TARGETS[bug.file]
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    sys.exit(pytest.main(["-x", "--tb=no", *(str(ROOT / "tests" / folder / f"test_{name}.py") for name in names)]))


if __name__ == "__main__":
    import_module("tests.chain.market_day")  # once, and not again for each mutant
    if len(sys.argv) == 1 or "controls" in sys.argv:
        for file, change in CONTROLS.items():
            assert fate(Bug(TARGETS[file][0], file, *change)) == "survived", f"The control in {file} must survive"
    for file in TARGETS:
        for line, text, bug in mutants(file):
            if len(sys.argv) == 1 or {file, f"{file}:{line}"} & set(sys.argv):
                print(f"{fate(bug):9} {file}:{line}  {text}", flush=True)
