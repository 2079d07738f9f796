"""Run Slither on the contracts, and fail on any finding that the source does not answer.

A finding that is silenced in a contract has its reason beside it, except two in SpotBills.sol: the long number is a
mask of bits, and the division finds the whole slot in which a stay begins.

slither.config.json silences these everywhere:

- reentrancy-benign, reentrancy-events: a market writes only to the vault, whose address is fixed and whose `tryLock`
  and `post` call nothing. The vault's token calls are guarded.
- timestamp: deadlines are times.
- uninitialized-local: sums and blank structs start at zero.
- assembly: it reads packed data, indexes tables, shortens arrays and calls contract wallets. Solhint refuses unmarked
  assembly.
- naming-convention: immutables are in capitals, as Solhint requires.

Slither cannot parse a library call on an expression that starts with a minus sign or a narrower integer. That is why
the contracts say `Money.positivePart(-x)`.
"""

import json
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

from scripts.build_contracts import ROOT, SETTINGS, deployable


def main() -> None:
    sources = {f"contracts/{name}.sol": {"urls": [f"contracts/{name}.sol"]} for name in deployable()}
    settings = {
        "evmVersion": SETTINGS["evmVersion"],
        "remappings": ["@openzeppelin/=node_modules/@openzeppelin/"],
        "outputSelection": {"*": {"": ["ast"]}},  # Slither reads the syntax tree, and bytecode would take a minute
    }
    with TemporaryDirectory() as scratch:
        # Run from the checkout, Slither would take it for a Foundry project.
        for folder in ("contracts", "node_modules"):
            (Path(scratch) / folder).symlink_to(ROOT / folder)
        request = Path(scratch) / "contracts.json"
        request.write_text(json.dumps({"language": "Solidity", "sources": sources, "settings": settings}))
        command = [ROOT / ".venv-slither" / "bin" / "slither", request, "--compile-force-framework", "solc-json"]
        command += ["--solc", ROOT / "scripts" / "solc.js", "--solc-disable-warnings"]
        # Otherwise Slither passes over any function that it cannot read, and still succeeds.
        command += ["--disallow-partial", "--config-file", ROOT / "slither.config.json", *sys.argv[1:]]
        sys.exit(subprocess.call(command, cwd=scratch))


if __name__ == "__main__":
    main()
