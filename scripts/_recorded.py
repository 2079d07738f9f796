"""The deployment record, for Ape's scripts and console.

Ape's environment lacks plugbid's dependencies. The markets' descriptions need none, so those can be imported.
"""

import json
import os
import sys
from pathlib import Path
from typing import Any

from ape import chain, project
from ape.contracts import ContractInstance
from ape.exceptions import ApeException
from eth_utils import keccak, to_checksum_address, to_hex

sys.path.append(str(Path(__file__).parent.parent / "offchain"))
from plugbid.chain.old_records import upgraded_record
from plugbid.markets import CONTRACTS as MARKETS

CONTRACTS = {"token": "TestToken", "roles": "Roles", "vault": "Vault"} | MARKETS


def record_path() -> Path:
    return Path(os.environ.get("PLUGBID_DEPLOYMENTS", project.path / "deployments")) / f"{chain.chain_id}.json"


def is_throwaway() -> bool:
    """Ape's own test chain ends with the command, so nothing is recorded for it."""
    return bool(chain.provider.name == "test")


def code_hash(address: str) -> str:
    return str(to_hex(keccak(chain.provider.get_code(to_checksum_address(address)))))


def artifact_hash(name: str) -> str:
    return str(to_hex(keccak(hexstr=project.get_contract(CONTRACTS[name]).contract_type.deployment_bytecode.bytecode)))


def recorded() -> dict[str, ContractInstance]:
    """The recorded contracts by name, or nothing if there is no record."""
    if is_throwaway() or not record_path().exists():
        return {}
    record: dict[str, Any] = upgraded_record(json.loads(record_path().read_text()))
    if any(code_hash(address) != record["code_hashes"][name] for name, address in record["addresses"].items()):
        raise ApeException(f"{record_path()} no longer matches the chain. Run `plugbid deploy --rpc URL --fresh`.")
    if any(artifact_hash(name) != hash_ for name, hash_ in record["artifact_hashes"].items()):
        cause = f"{record_path()} is of other versions of the contracts than these sources."
        raise ApeException(f"{cause} Use the `plugbid` command on it, or run `plugbid deploy --rpc URL --fresh`.")
    return {
        name: ContractInstance(to_checksum_address(address), project.get_contract(CONTRACTS[name]).contract_type)
        for name, address in record["addresses"].items()
    }
