"""The devnet without contracts, which starts in a fraction of a second."""

import shutil
import time
from contextlib import contextmanager

import requests
from eth_account import Account

from plugbid.chain.keys import development_key
from plugbid.chain.nodes.access import Access
from plugbid.chain.nodes.devnet import _Supervisor
from plugbid.chain.nodes.front import Front
from plugbid.chain.nodes.journal import Journal
from plugbid.chain.nodes.node import to_hex

ANN = development_key("ann")


class Unavailable(Exception):
    pass


def request(method, *parameters):
    return {"jsonrpc": "2.0", "id": method, "method": method, "params": parameters}


def payment(nonce):
    """Of one wei by Ann, signed."""
    fields = {"chainId": 31337, "nonce": nonce, "to": b"\x11" * 20, "value": 1, "gas": 21_000, "gasPrice": 10**9}
    return to_hex(Account.sign_transaction(fields, ANN.secret).raw_transaction)


class Bare:
    def __init__(self, folder, front, supervisor, said):
        self.folder, self.front, self.supervisor, self.said, self.url = folder, front, supervisor, said, front.url
        self._copies = 0

    def ask(self, method, *parameters):
        answer = requests.post(self.url, json=request(method, *parameters), timeout=60)
        if answer.status_code == 503:
            raise Unavailable(answer.text)
        return answer.json()["result"]

    def holdings(self):
        """Ann's nonce and balance, once all that she has sent is mined."""
        while self.ask("txpool_status")["pending"] != "0x0":
            time.sleep(0.005)
        return tuple(
            self.ask(method, ANN.address, "latest") for method in ("eth_getTransactionCount", "eth_getBalance")
        )

    def head(self):
        return self.ask("eth_getBlockByNumber", "latest", False)["hash"]

    def crash_image(self):
        """A folder with what a crash at this moment would leave."""
        self._copies += 1
        with self.front.lock:
            return shutil.copytree(self.folder, self.folder.with_name(f"{self.folder.name}-{self._copies}"))


@contextmanager
def bare_devnet(folder, access=None):
    folder.mkdir(exist_ok=True)
    journal = Journal(folder, (said := []).append)
    with Front(0, journal, access or Access()) as front:
        supervisor = _Supervisor(front, journal, folder / "anvil.log", said.append)
        with supervisor.running():
            yield Bare(folder, front, supervisor, said)
