"""A web3 connection to the same chain, which signs for its accounts and names the contracts' errors."""

from collections.abc import Mapping
from typing import Any

from eth_tester import EthereumTester
from web3 import EthereumTesterProvider, HTTPProvider, Web3
from web3.exceptions import ContractCustomError
from web3.middleware import SignAndSendRawMiddlewareBuilder, Web3Middleware
from web3.providers.eth_tester.defaults import API_ENDPOINTS

from plugbid.chain.contract import Call, Refused
from plugbid.chain.deployment import Deployment
from plugbid.chain.nodes.embedded import EmbeddedNode
from plugbid.chain.nodes.node import GAS_CAP, Node, Reverted, from_hex, to_hex
from plugbid.errors import ChainError


class _Refusal(Refused, ContractCustomError):
    """Both what plugbid raises and what web3 does."""

    def __init__(self, call: Call, data: bytes) -> None:
        vars(self).update(vars(refused := Refused(call, data)))
        ContractCustomError.__init__(self, str(refused), data=to_hex(data))

    def __str__(self) -> str:
        return self.cause


def web3_for(node: Node, rpc: str | None, deployment: Deployment, secrets: Mapping[str, bytes]) -> Web3:
    """`secrets` has the keys by address, and may grow."""
    interfaces = {address: deployment.artifact(name).interface for name, address in deployment.addresses.items()}

    def refusal(transaction: Mapping[str, Any], data: bytes) -> _Refusal:
        interface = interfaces.get(str(transaction.get("to")).lower())
        called = interface and interface.decode(Web3.to_bytes(hexstr=transaction.get("data", "0x")))
        return _Refusal(Call(called[0] if called else "the call", None, b"", interface), data)

    class Middleware(Web3Middleware):
        def wrap_make_request(self, make_request: Any) -> Any:
            def request(method: Any, params: Any) -> Any:
                if method == "eth_sendTransaction" and (secret := secrets.get(params[0].get("from", "").lower())):
                    signer = SignAndSendRawMiddlewareBuilder.build(secret, self._w3)
                    method, params = signer.request_processor(method, params)
                try:
                    response = make_request(method, params)
                except Reverted as reverted:
                    raise refusal(params[0], reverted.data) from None
                data = response.get("error", {}).get("data") if method in ("eth_call", "eth_estimateGas") else None
                if data := data.get("data") if isinstance(data, dict) else data:  # Hardhat nests it
                    raise refusal(params[0], from_hex(data))
                return response

            return request

    web3 = Web3(_provider_of(node) if isinstance(node, EmbeddedNode) else HTTPProvider(rpc))
    web3.middleware_onion.inject(Middleware, layer=0)
    return web3


def _provider_of(node: EmbeddedNode) -> EthereumTesterProvider:
    """eth-tester answers what is read. Whatever runs goes through the node, which keeps the clock and the receipts."""

    def call(_: object, params: Any) -> str:
        transaction, block = params[0], params[1] if params[1:] and isinstance(params[1], int) else None
        return to_hex(
            node.call(transaction.get("to"), from_hex(transaction.get("data", "0x")), transaction["from"], block)
        )

    def estimate(tester: object, params: Any) -> int:
        """web3 adds a margin of 100,000. A real estimate would run the call many times, and gas is free here."""
        call(tester, params)
        return GAS_CAP - 100_000

    def send(_: object, params: Any) -> str:
        return node.mine(node.now(), [from_hex(params[0])]).transactions[0].hash

    def unknown_sender(*_: object) -> None:
        raise ChainError("The chain has no key for this sender.", 'Give {"from": chain.account(NAME).address}.')

    def no_filters(*_: object) -> None:
        raise ChainError("The embedded chain keeps no filters.", "Use get_logs.")

    own = {"call": call, "estimateGas": estimate, "sendRawTransaction": send, "sendTransaction": unknown_sender}
    own |= dict.fromkeys(("newFilter", "newBlockFilter", "newPendingTransactionFilter"), no_filters)
    endpoints: Any = API_ENDPOINTS
    served = {"eth": endpoints["eth"] | own, "net": endpoints["net"], "web3": endpoints["web3"]}
    return EthereumTesterProvider(EthereumTester(node.backend), served)
