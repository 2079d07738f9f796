"""The wallet of an invited driver. The service keeps the key, and signs when that driver's browser asks.

The deposit behind that key is the operator's money. So it signs only what the driver's page needs, and moves none.
"""

import json
import threading
from typing import Annotated, Any

from fastapi import APIRouter, Body, Depends, HTTPException, Request

from plugbid.chain.keys import Key
from plugbid.chain.nodes.node import from_hex, to_hex
from plugbid.chain.sender import Sender
from plugbid.gateway.signed import driver_types
from plugbid.service.garage import Garage
from plugbid.service.pages import access
from plugbid.web.driver.offer import Offer

router = APIRouter(include_in_schema=False, dependencies=[Depends(access.require_same_origin)])

_sending = threading.Lock()


def invitee(request: Request, owner: str | None) -> str | None:
    """The name of the invited driver who is signed in, if the page is theirs. Raises if it is another's."""
    if (driver := access.invited_driver(request)) and owner in (None, driver.address):
        return driver.name
    with access.garage_of(request).store() as store:
        if (member := store.register.members().get(owner or "")) and member.key_salt:
            raise HTTPException(403, "You are signed out. Open your link again, or ask the operator for a new one.")
    return None


@router.post("/api/driver/kept")
def ask_kept_wallet(
    request: Request, garage: access.TheGarage, method: Annotated[str, Body()], params: Annotated[list[Any], Body()]
) -> Any:
    """What an EIP-1193 provider would return."""
    if (driver := access.invited_driver(request)) is None or driver.key_salt is None:
        raise HTTPException(401, "You are signed out. Open your link again, or ask the operator for a new one.")
    key = garage.state.key(driver.key_salt)
    try:
        match method, params:
            case "eth_chainId", _:
                return hex(garage.live.node.chain_id)
            case (("eth_accounts" | "eth_requestAccounts"), _):
                return [key.address]
            case "eth_signTypedData_v4", [key.address, str(typed)]:
                return _signature(garage, key, json.loads(typed))
            case "eth_sendTransaction", [{"data": str(data)}]:
                return _revocation(garage, key, from_hex(data))
            case "eth_getTransactionReceipt", [str()]:
                return {"status": "0x1"}  # sending has waited for it, and raises if it fails
    except (ValueError, LookupError, TypeError, AttributeError, OverflowError, RecursionError):
        pass
    raise HTTPException(422, "The service does not sign that for you.")


def _signature(garage: Garage, key: Key, typed: dict[str, Any]) -> str:
    """The types and the domain are our own, whatever the request says."""
    fleet, message = garage.market.fleet, typed["message"]
    structs = {each.typed_data()["primaryType"]: each for each in (*driver_types(fleet), fleet.typed_struct)}
    struct = structs[typed["primaryType"]]
    terms = Offer.of(garage.gateway, garage.live).terms if struct is fleet.typed_struct else {}
    if not (terms | {"owner": key.address, "fleetId": fleet.id}).items() <= message.items():
        raise ValueError("It is another's, or not on the operator's terms.")
    return to_hex(key.sign(struct.digest(message)))


def _revocation(garage: Garage, key: Key, data: bytes) -> str:
    """The only transaction that it sends."""
    fleet = garage.market.fleet
    calls = {(call := fleet.call("revoke", nonce)).data: call for _, nonce in fleet.unreleased(key.address)}
    with _sending:
        return Sender(fleet.node, key).send(calls[data]).transaction
