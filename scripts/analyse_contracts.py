"""Run Slither on the contracts, and fail on any finding that the source does not answer.

See docs/reference/security.md.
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
