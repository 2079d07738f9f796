"""Compile the contracts into the artifacts that the package ships, and generate Python types from their ABIs.

    python scripts/build_contracts.py [--check] [NAME ...]

With --check, write nothing, and fail if an artifact or a module of types differs from what the sources give.
"""

import argparse
import json
import sys
from contextlib import chdir
from pathlib import Path
from typing import Any

import solcx
from solcx.exceptions import SolcError

sys.path.insert(0, str(Path(__file__).parent.parent))  # run as a file, this would not find its neighbours

from plugbid.markets import MARKETS
from scripts import abi_types, solc_shim

ROOT = Path(__file__).resolve().parent.parent
SHARED_TYPES = ROOT / "offchain" / "plugbid" / "chain" / "abi"
ARTIFACTS = SHARED_TYPES / "artifacts"
LIFE_CYCLE = "IMarket"
MAX_CODE_BYTES = 24_576  # EIP-170

SETTINGS = {
    "evmVersion": "prague",
    "viaIR": True,
    "optimizer": {"enabled": True, "runs": 200},
}
OUTPUTS = ["abi", "evm.bytecode.object", "evm.deployedBytecode.object", "evm.deployedBytecode.immutableReferences"]


def deployable() -> list[str]:
    sources = sorted((ROOT / "contracts").glob("*.sol"))
    return [source.stem for source in sources if f"\ncontract {source.stem} " in source.read_text()]


def compile_contracts(names: list[str]) -> dict[str, Any]:
    """By name, the compiler's output for these contracts and for the interface of a day's life cycle.

    A warning about our own sources counts as an error.
    """
    files = {name: f"contracts/{name}.sol" for name in names} | {LIFE_CYCLE: f"contracts/interfaces/{LIFE_CYCLE}.sol"}
    request = {
        "language": "Solidity",
        "sources": {file: {"urls": [file]} for file in files.values()},
        "settings": SETTINGS | {"outputSelection": {file: {name: OUTPUTS} for name, file in files.items()}},
    }
    try:
        with chdir(ROOT):
            answer = solcx.compile_standard(request, solc_binary=solc_shim.install())
    except SolcError as error:
        sys.exit(error.message if error.error_dict else str(error))
    warnings = [
        warning["formattedMessage"]
        for warning in answer.get("errors", [])
        if warning.get("sourceLocation", {}).get("file", "").startswith("contracts/")
    ]
    if warnings:
        sys.exit("\n".join(warnings))
    return {name: answer["contracts"][file][name] for name, file in files.items()}


def type_modules(abis: dict[str, abi_types.Abi]) -> dict[Path, str]:
    """The text of each module of types that these ABIs give. A market's goes into the folder of its description."""
    shared = {LIFE_CYCLE: "life_cycle.py", "Vault": "vault_abi.py", "TestToken": "token_abi.py"}
    modules = {
        SHARED_TYPES / file: abi_types.module_text(abis[name], name) for name, file in shared.items() if name in abis
    }
    for market in MARKETS.values():
        if market.contract in abis:
            folder = ROOT.joinpath("offchain", *market.options.__module__.split(".")).parent
            text = abi_types.module_text(abis[market.contract], market.contract, shared=abis[LIFE_CYCLE])
            modules[folder / "onchain" / "abi.py"] = text
    return modules


def _artifact(name: str, compiled: dict[str, Any]) -> str:
    runtime = compiled["evm"]["deployedBytecode"]
    if len(runtime["object"]) // 2 > MAX_CODE_BYTES:
        sys.exit(f"{name} is {len(runtime['object']) // 2} bytes, over the limit of {MAX_CODE_BYTES}.")
    immutables = sorted(place["start"] for places in runtime["immutableReferences"].values() for place in places)
    abi = ",\n".join(f"  {json.dumps(entry, separators=(',', ':'))}" for entry in compiled["abi"])
    return (
        f'{{\n "abi": [\n{abi}\n ],\n "immutables": {json.dumps(immutables)},\n'
        f' "bytecode": "{compiled["evm"]["bytecode"]["object"]}",\n "runtime": "{runtime["object"]}"\n}}\n'
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help="contracts to compile (default: all)")
    parser.add_argument("--check", action="store_true")
    arguments = parser.parse_args()
    names = arguments.names or deployable()
    compiled = compile_contracts(names)
    files = {ARTIFACTS / f"{name}.json": _artifact(name, compiled[name]) for name in names}
    files |= type_modules({name: output["abi"] for name, output in compiled.items()})
    for file, text in files.items():
        if file.exists() and file.read_text() == text:
            continue
        if arguments.check:
            sys.exit(f"{file.relative_to(ROOT)} does not match its sources. Run `make contracts`.")
        file.write_text(text)
    for name in names:
        print(f"{name}: {len(compiled[name]['evm']['deployedBytecode']['object']) // 2:,} bytes")


if __name__ == "__main__":
    main()
