"""A stand-in for a wallet, with the public development key of a name. Its route exists only on a development chain."""

import json
import threading
from typing import Any

from eth_account import Account
from eth_utils.exceptions import ValidationError

from plugbid.chain.contract import Call
from plugbid.chain.keys import development_key
from plugbid.chain.nodes.node import from_hex, to_hex
from plugbid.chain.sender import Sender
from plugbid.errors import InputError
from plugbid.live.deployment import LiveDeployment
from plugbid.spot.options import NAME

_sending = threading.Lock()
"""One transaction at a time, since two tabs that use the same name would otherwise use the same nonce."""


def answer(live: LiveDeployment, name: str, method: str, params: list[Any]) -> Any:
    """What an EIP-1193 provider would return. It sends only to the contracts that the page uses."""
    key = development_key(name)
    contracts = [live.contract(each).address for each in ("token", "vault", NAME)]
    try:
        match method, params:
            case "eth_chainId", _:
                return hex(live.node.chain_id)
            case (("eth_accounts" | "eth_requestAccounts"), _):
                return [key.address]
            case "eth_signTypedData_v4", [key.address, str(typed)]:
                return to_hex(Account.sign_typed_data(key.secret, full_message=json.loads(typed)).signature)
            case "eth_sendTransaction", [{"from": key.address, "to": to, "data": str(data)}] if to in contracts:
                with _sending:
                    return Sender(live.node, key).send(Call("the transaction", to, from_hex(data))).transaction
            case "eth_getTransactionReceipt", [str()]:
                return {"status": "0x1"}  # sending has waited for it, and raises if it fails
    except (ValueError, LookupError, TypeError, AttributeError, ValidationError):
        pass
    raise InputError("The practice wallet does not take that request.")
