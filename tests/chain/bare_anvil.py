"""An anvil for the contracts' own tests. It runs them in under half the time that py-evm needs."""

import json
from contextlib import contextmanager

from plugbid.chain.deployment import deploy_for_development
from plugbid.chain.nodes.anvil import HOST, Anvil, find_anvil
from plugbid.chain.nodes.devnet import FORK
from plugbid.chain.nodes.rpc import RpcNode
from plugbid.chain.replay import ReplayChain
from plugbid.markets import CONTRACTS
from plugbid.progress import Progress


class _SteppedNode(RpcNode):
    """Keeps time as the embedded chain does, so that a test can meet a deadline to the second."""

    def __init__(self, anvil):
        self._anvil, self.url = anvil, f"http://{HOST}:{anvil.port}"
        super().__init__(self.url)
        self._connection._provider.make_request = self._ask_directly  # `requests` takes longer than anvil does

    def now(self):
        return int(self.request("eth_getBlockByNumber", "latest", False)["timestamp"], 16) + 1

    def advance_to(self, moment):
        if moment > self.now():
            self.request("evm_mine", moment - 1)

    def _ask_directly(self, method, parameters):
        body = json.dumps({"jsonrpc": "2.0", "id": 1, "method": method, "params": parameters})
        return json.loads(self._anvil.exchange(body.encode()).body)


@contextmanager
def deployed_anvil(log):
    """A running anvil that mines each block a second after the last, and the deployment on it."""
    anvil = Anvil(find_anvil(print), ["--hardfork", FORK, "--quiet"], log)
    try:
        anvil.wait_until_ready()
        anvil.request("anvil_setBlockTimestampInterval", 1)
        yield anvil, deploy_for_development(_SteppedNode(anvil), CONTRACTS)
    finally:
        anvil.stop(gently=False)


@contextmanager
def undone_afterwards(anvil, deployment):
    """A chain to play on, which is put back as it was when the block ends."""
    chain = ReplayChain(CONTRACTS, Progress())
    chain.node, chain.deployment = _SteppedNode(anvil), deployment
    snapshot = anvil.request("evm_snapshot")
    yield chain
    assert anvil.request("evm_revert", snapshot)
