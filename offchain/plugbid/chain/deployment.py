"""Deploying the contracts, and the record of where they are."""

import json
import logging
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any, Self

from eth_hash.auto import keccak

from plugbid.chain.abi import token_abi, vault_abi
from plugbid.chain.abi.artifact import Artifact, artifact, artifact_with
from plugbid.chain.contract import Call, Contract
from plugbid.chain.keys import development_key
from plugbid.chain.nodes.node import Node, to_hex
from plugbid.chain.old_records import upgraded_record
from plugbid.chain.resuming import ResumableSender
from plugbid.chain.sender import Sender
from plugbid.errors import ChainError, InputError

FORMAT_VERSION = 2
RECORDS = Path("deployments")

MarketContracts = Mapping[str, str]
"""By market, the name of its contract in Solidity."""

_SHARED = {"token": "TestToken", "roles": "Roles", "vault": "Vault"}


class DeploymentTooOld(InputError):
    """A deployment's contracts can be neither replaced nor added to, so something new needs a new deployment."""

    def __init__(self, what: str) -> None:
        super().__init__(
            f"{what} needs a newer contract than this deployment has.",
            "Run `plugbid deploy --rpc URL --fresh`. The old days can still be explored and audited, "
            "and `plugbid withdraw` still returns the old deposits.",
        )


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
    """The hash of the code at each address, by which to check that the record still matches the chain."""
    artifact_hashes: Mapping[str, str]
    """The hash of each contract's creation code, which selects its ABI, its typed data and its billing rule."""

    @property
    def markets(self) -> list[str]:
        return [name for name in self.addresses if name not in _SHARED]

    @property
    def day_markets(self) -> list[str]:
        """The markets that take bids for one day at a time, by the life cycle of Market.sol."""
        return [name for name in self.markets if "DayOpened" in self.artifact(name).interface.events]

    def artifact(self, name: str) -> Artifact:
        """The build that a contract was created from. A token may be anyone's, and is used as a plain ERC-20."""
        if name not in self.addresses:
            raise DeploymentTooOld(f"The {name} market")
        found = artifact(_SHARED[name]) if name == "token" else artifact_with(self.artifact_hashes[name])
        if found is None:
            cause = f"The {name} contract at {self.addresses[name]} is of a version that this plugbid does not know."
            raise InputError(cause, "Upgrade plugbid, or use the one that deployed it.")
        return found

    def contract(self, node: Node, name: str) -> Contract:
        interface = self.artifact(name).interface
        node.follow(address for each, address in self.addresses.items() if each != "token")
        return Contract(node, name, self.addresses[name], interface)

    def to_json(self) -> str:
        return json.dumps({"format_version": FORMAT_VERSION} | asdict(self), indent=2) + "\n"

    @classmethod
    def from_json(cls, text: str | bytes, file: Path | str) -> Self:
        """Read a record of this format or an earlier one. `file` only names it in an error."""
        try:
            stored = upgraded_record(json.loads(text))
            if stored.pop("format_version") > FORMAT_VERSION:
                raise InputError("This deployment record is from a later plugbid.", "Upgrade plugbid.", file=file)
            deployment = cls(parties=Parties(**stored.pop("parties")), **stored)
            hashed = deployment.code_hashes.keys() & {"token", *deployment.artifact_hashes}
            if not _SHARED.keys() <= deployment.addresses.keys() <= hashed:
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
            return f"block {self.first_block} differs, so this is another chain, or it has been reset"
        for name, address in self.addresses.items():
            if _code_hash(node, address) != self.code_hashes[name]:
                return f"the code at {address} is not the {name} contract"
        if self.contract(node, "vault").read(vault_abi.markets) != [self.addresses[market] for market in self.markets]:
            return "its vault obeys other markets than those on record, which could take every deposit"
        return None


def development_sender(node: Node, role: str) -> Sender:
    """The administrator, operator, dispatcher or meter of a development chain, with ether for gas."""
    node.require_development("Development keys are public", "Give the role its own key.")
    key = development_key(role, "role")
    node.give_gas(key.address)
    return Sender(node, key)


def deploy(
    administrator: Sender,
    markets: MarketContracts,
    parties: Parties,
    token: str | None = None,
    folder: Path | None = None,
) -> Deployment:
    """Deploy everything afresh. Without the address of a 6-decimal `token`, deploy play money too.

    Given the `folder` that it will be recorded in, it keeps notes there, and carries on after an interruption.
    """
    node, blocks = administrator.node, []
    builds = {name: artifact(contract) for name, contract in {**_SHARED, **markets}.items()}
    plan = repr((administrator.address, parties, token, [build.hash for build in builds.values()]))
    steps = ResumableSender(administrator, folder and _unfinished(node.chain_id, folder), plan)

    def create(name: str, *arguments: Any) -> str:
        receipt = steps.send(Call(f"deploying {builds[name].name}", None, builds[name].creation(*arguments)))
        blocks.append(receipt.block)
        return str(receipt.created)

    if token is None:
        node.require_development("Play money is minted only in development", "Name a 6-decimal ERC-20 with --token.")
    else:
        _check_token(node, token)
    addresses = {"token": token or create("token"), "roles": create("roles")}
    addresses["vault"] = create("vault", addresses["token"])
    addresses |= {market: create(market, addresses["vault"], addresses["roles"]) for market in markets}
    first = node.block(blocks[0], transactions=False)
    assert first is not None
    code_hashes = {name: _code_hash(node, address) for name, address in addresses.items()}
    artifact_hashes = {name: build.hash for name, build in builds.items() if name != "token"}
    deployment = Deployment(
        node.chain_id, first.number, first.hash, administrator.address, parties, addresses, code_hashes, artifact_hashes
    )

    vault, roles = deployment.contract(node, "vault"), deployment.contract(node, "roles")
    if list(vault.read(vault_abi.markets)) != (bound := [addresses[market] for market in markets]):
        steps.send(vault.call("bindMarkets", bound))
    for role, address in asdict(parties).items():
        steps.send(roles.call("grantRole", keccak(f"{role.upper()}_ROLE".encode()), address))
    return deployment


def deploy_for_development(node: Node, markets: MarketContracts, folder: Path | None = None) -> Deployment:
    """Deploy with play money, and with the public development keys in every role."""
    return deploy(development_sender(node, "administrator"), markets, Parties.for_development(), folder=folder)


def record_path(node: Node, folder: Path = RECORDS) -> Path:
    """In place of a folder a user may name one record, such as an earlier deployment's."""
    return folder if folder.is_file() else folder / f"{node.chain_id}.json"


def recorded(node: Node, folder: Path = RECORDS) -> Deployment | None:
    """The deployment on record for this chain. A record that does not match the chain is refused."""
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
    """Like `recorded`, but a missing record is an InputError too."""
    if deployment := recorded(node, folder):
        return deployment
    raise InputError(
        f"There is no record of a deployment on chain {node.chain_id}.",
        "Run `plugbid deploy --rpc URL`, or name the folder that holds the record with --deployments.",
        file=record_path(node, folder),
    )


def earlier_records(node: Node, folder: Path = RECORDS) -> dict[Path, Deployment]:
    """The deployments that `record` set aside and that are still on this chain. One unreadable record stops nothing."""
    kept = {}
    for path in sorted(folder.glob(f"{node.chain_id}.before-*.json")):
        try:
            if not (deployment := Deployment.from_json(path.read_bytes(), path)).mismatch(node):
                kept[path] = deployment
        except (InputError, OSError) as error:
            reason = error.cause.removeprefix(f"{path}: ") if isinstance(error, InputError) else f"{error.strerror}."
            logging.getLogger("plugbid").warning("Passing over %s. %s", path, reason)
    return kept


def require_folder(folder: Path) -> None:
    """Call this before deploying, so that no deployment is left without its record."""
    if folder.is_file():
        raise InputError("A new deployment is recorded in a folder.", "Give one as --deployments.", file=folder)


def record(deployment: Deployment, folder: Path = RECORDS) -> Path:
    """Write the record. An earlier one is kept beside it, since deposits may still lie in its vault."""
    path = folder / f"{deployment.chain_id}.json"
    folder.mkdir(parents=True, exist_ok=True)
    if path.exists():
        path.rename(path.with_name(f"{path.stem}.before-{deployment.first_block_hash[2:10]}.json"))
    draft = path.with_suffix(".draft")
    draft.write_text(deployment.to_json())
    draft.replace(path)
    _unfinished(deployment.chain_id, folder).unlink(missing_ok=True)
    return path


def is_unfinished(node: Node, folder: Path = RECORDS) -> bool:
    """Whether a deployment was begun, and interrupted before its record was written."""
    return _unfinished(node.chain_id, folder).exists()


def _unfinished(chain_id: int, folder: Path) -> Path:
    return folder / f"{chain_id}.unfinished"


def _check_token(node: Node, token: str) -> None:
    try:
        decimals = Contract(node, "token", token, artifact("TestToken").interface).read(token_abi.decimals)
    except (ChainError, ValueError):
        raise InputError(f"There is no ERC-20 token at {token}.", "Correct --token.") from None
    if decimals != 6:
        raise InputError(f"The token at {token} has {decimals} decimals.", "The markets need one with 6.")


def _code_hash(node: Node, address: str) -> str:
    return to_hex(keccak(node.code(address)))
