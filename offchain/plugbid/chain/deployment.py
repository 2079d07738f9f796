"""Deploying the contracts, and the record of where they are."""

import json
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any, Self

from eth_hash.auto import keccak

from plugbid.chain.artifact import artifact
from plugbid.chain.contract import Call, Contract
from plugbid.chain.keys import development_key
from plugbid.chain.node import Node, to_hex
from plugbid.chain.sender import Sender
from plugbid.errors import ChainError, InputError

FORMAT_VERSION = 1
RECORDS = Path("deployments")

MARKET_CONTRACTS = {"day-ahead": "DayAheadMarket", "vpp": "VppMarket", "community": "CommunityMarket"}
CONTRACTS = {"token": "TestToken", "vault": "Vault", "roles": "Roles"} | MARKET_CONTRACTS
"""The artifact of each contract, by its name in a deployment."""


@dataclass(frozen=True)
class Parties:
    """The addresses that run a day."""

    operator: str
    dispatcher: str
    meter: str

    @classmethod
    def for_development(cls) -> Self:
        return cls(*(development_key(role, "role").address for role in ("operator", "dispatcher", "meter")))


@dataclass(frozen=True)
class Deployment:
    chain_id: int
    first_block: int
    first_block_hash: str
    administrator: str
    parties: Parties
    addresses: Mapping[str, str]
    code_hashes: Mapping[str, str]

    @property
    def markets(self) -> list[str]:
        return [name for name in MARKET_CONTRACTS if name in self.addresses]

    def contract(self, node: Node, name: str) -> Contract:
        return Contract(node, name, self.addresses[name], artifact(CONTRACTS[name]).interface)

    def to_json(self) -> str:
        return json.dumps({"format_version": FORMAT_VERSION} | asdict(self), indent=2) + "\n"

    @classmethod
    def from_json(cls, text: str | bytes, file: Path | str) -> Self:
        try:
            stored = json.loads(text)
            if stored.pop("format_version") > FORMAT_VERSION:
                raise InputError("This deployment record is from a later plugbid.", "Upgrade plugbid.", file=file)
            deployment = cls(**stored | {"parties": Parties(**stored["parties"])})
            if not {"token", "vault", "roles"} <= deployment.addresses.keys() <= deployment.code_hashes.keys():
                raise KeyError("addresses")
        except (ValueError, KeyError, TypeError, AttributeError):
            raise InputError("This is not a deployment record.", "Restore it, or delete it.", file=file) from None
        return deployment

    def mismatch(self, node: Node) -> str | None:
        """How the chain differs from the record, if it does."""
        first = node.block(self.first_block, transactions=False)
        if node.chain_id != self.chain_id:
            return f"it is for chain {self.chain_id}, and the node is on chain {node.chain_id}"
        if first is None or first.hash != self.first_block_hash:
            return f"block {self.first_block} is not the one that it was deployed in, so the chain has been reset"
        for name, address in self.addresses.items():
            if _code_hash(node, address) != self.code_hashes[name]:
                return f"the code at {address} is not the {name} contract"
        if self.contract(node, "vault").view("markets") != [self.addresses[market] for market in self.markets]:
            return "its vault obeys other markets than those on record, which could take every deposit"
        return None


def development_sender(node: Node, role: str) -> Sender:
    """The administrator, operator, dispatcher or meter of a development chain, with ether for gas."""
    node.require_development("Development keys are public", "Give the role its own key.")
    key = development_key(role, "role")
    node.give_gas(key.address)
    return Sender(node, key)


def deploy(administrator: Sender, parties: Parties, token: str | None = None) -> Deployment:
    """Deploy everything afresh. Without the address of a 6-decimal `token`, deploy play money too."""
    node, blocks = administrator.node, []

    def create(name: str, *arguments: Any) -> str:
        contract = artifact(CONTRACTS[name])
        receipt = administrator.send(Call(f"deploying {contract.name}", None, contract.creation(*arguments)))
        blocks.append(receipt.block)
        return str(receipt.created)

    if token is None:
        node.require_development("Play money is minted only in development", "Name a 6-decimal ERC-20 with --token.")
    else:
        _check_token(node, token)
    addresses = {"token": token or create("token"), "roles": create("roles")}
    addresses["vault"] = create("vault", addresses["token"])
    addresses |= {market: create(market, addresses["vault"], addresses["roles"]) for market in MARKET_CONTRACTS}
    first = node.block(blocks[0], transactions=False)
    assert first is not None
    code_hashes = {name: _code_hash(node, address) for name, address in addresses.items()}
    deployment = Deployment(
        node.chain_id, first.number, first.hash, administrator.address, parties, addresses, code_hashes
    )

    vault, roles = deployment.contract(node, "vault"), deployment.contract(node, "roles")
    administrator.send(vault.call("bindMarkets", [addresses[market] for market in MARKET_CONTRACTS]))
    for role, address in asdict(parties).items():
        administrator.send(roles.call("grantRole", keccak(f"{role.upper()}_ROLE".encode()), address))
    return deployment


def deploy_for_development(node: Node) -> Deployment:
    return deploy(development_sender(node, "administrator"), Parties.for_development())


def record_path(node: Node, folder: Path = RECORDS) -> Path:
    return folder / f"{node.chain_id}.json"


def recorded(node: Node, folder: Path = RECORDS) -> Deployment | None:
    """The deployment on record for this chain. A record that the chain does not bear out is refused."""
    path = record_path(node, folder)
    if not path.exists():
        return None
    deployment = Deployment.from_json(path.read_bytes(), path)
    if mismatch := deployment.mismatch(node):
        raise InputError(
            f"The record no longer matches the chain: {mismatch}.",
            "Point --rpc at the chain that it was made for, or run `plugbid deploy --rpc URL --fresh` to start anew.",
            file=path,
        )
    return deployment


def require_recorded(node: Node, folder: Path = RECORDS) -> Deployment:
    if deployment := recorded(node, folder):
        return deployment
    raise InputError(
        f"There is no record of a deployment on chain {node.chain_id}.",
        "Run `plugbid deploy --rpc URL`, or name the folder that holds the record with --deployments.",
        file=record_path(node, folder),
    )


def record(deployment: Deployment, folder: Path = RECORDS) -> Path:
    """Write the record. An earlier one is kept beside it, since deposits may still lie in its vault."""
    path = folder / f"{deployment.chain_id}.json"
    folder.mkdir(parents=True, exist_ok=True)
    if path.exists():
        path.rename(path.with_name(f"{path.stem}.before-{deployment.first_block_hash[2:10]}.json"))
    draft = path.with_suffix(".draft")
    draft.write_text(deployment.to_json())
    return draft.replace(path)


def _check_token(node: Node, token: str) -> None:
    try:
        decimals = Contract(node, "token", token, artifact("TestToken").interface).view("decimals")
    except (ChainError, ValueError):
        raise InputError(f"There is no ERC-20 token at {token}.", "Correct --token.") from None
    if decimals != 6:
        raise InputError(f"The token at {token} has {decimals} decimals.", "The markets need one with 6.")


def _code_hash(node: Node, address: str) -> str:
    return to_hex(keccak(node.code(address)))
