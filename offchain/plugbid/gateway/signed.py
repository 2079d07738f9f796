"""What a driver signs for the gateway, as EIP-712 types. Their domain is not the contract's, so it takes neither."""

from typing import NamedTuple

from eth_abi.abi import encode

from plugbid.chain.nodes.node import Node, Reverted
from plugbid.chain.signing import TypedStruct
from plugbid.gateway.standing import WEEKDAYS
from plugbid.spot.onchain.fleet import Fleet

LONGEST_SIGNATURE = 24 * 3600
"""Seconds from now in which one must expire."""
SAME_DEPARTURE, UNTIL_FULL = 2**40 - 1, 2**32 - 1
"""The highest values of their fields: a departure that changes nothing, and an energy that sets no limit."""

_IS_VALID_SIGNATURE = bytes.fromhex("1626ba7e")
"""The selector of ERC-1271's function, which is also its answer for a good signature."""
_COMMON = {"fleetId": "uint256", "owner": "address", "expires": "uint40"}
_WISH = {"stay": "uint64", "nonce": "uint32", "departure": "uint40", "energyWh": "uint32", "chargeNow": "bool"}
_PLAN = {"nonce": "uint32", **dict.fromkeys(WEEKDAYS, "string"), "energyWh": "uint32", "readiness": "string"}


class DriverTypes(NamedTuple):
    access: TypedStruct
    """Lets whoever holds it read the owner's running stays until it expires."""
    wish: TypedStruct
    """Changes one stay, once."""
    plan: TypedStruct
    """Sets the owner's standing plan, which holds until the next."""
    start: TypedStruct
    """Starts one car that waits at a charger, at the owner's cost."""


def driver_types(fleet: Fleet) -> DriverTypes:
    def struct(name: str, fields: dict[str, str]) -> TypedStruct:
        components = [{"name": field, "type": kind} for field, kind in fields.items()]
        parameter = {"type": "tuple", "internalType": f"struct {name}", "components": components}
        return TypedStruct("gateway", fleet.node.chain_id, fleet.contract.address, parameter)

    return DriverTypes(
        struct("Access", _COMMON),
        struct("Wish", _COMMON | _WISH),
        struct("StandingPlan", _COMMON | _PLAN),
        struct("Start", _COMMON | {"car": "uint64"}),
    )


def wallet_accepts(node: Node, wallet: str, digest: bytes, signature: bytes) -> bool:
    """Whether a contract wallet takes the signature for its own (ERC-1271)."""
    try:
        answer = node.call(wallet, _IS_VALID_SIGNATURE + encode(["bytes32", "bytes"], [digest, signature]))
    except Reverted:
        return False
    return answer[:32] == _IS_VALID_SIGNATURE.ljust(32, b"\0")
