"""Who the devnet answers. Every request goes to the test's own devnet: only its headers name other places."""

import json
import socket

import pytest
import requests
from websockets.exceptions import InvalidStatus
from websockets.sync.client import connect

from plugbid.chain.nodes.access import Access
from tests.nodes.bare_devnet import ANN, bare_devnet, payment, request

SITE = "https://site.example"


def status(chain, verb="POST", **headers):
    answer = requests.request(verb, chain.url, json=request("evm_mine"), headers=headers)
    assert ("Access-Control-Allow-Origin" in answer.headers) == answer.ok
    return answer.status_code


def websocket(chain, name="127.0.0.1", **options):
    return connect(f"ws://{name}", sock=socket.create_connection(chain.front.server_address), **options)


def test_foreign_origins_and_hosts_are_refused(tmp_path):
    with bare_devnet(tmp_path) as chain:
        for origin in (SITE, "null", "http://localhost.site.example", "http://127.0.0.1@site.example", "http://["):
            assert status(chain, Origin=origin) == status(chain, "OPTIONS", Origin=origin) == 403
        for host in ("site.example", "localhost.site.example:8545", "["):
            assert status(chain, Host=host) == 403
        for foreign in ({"origin": SITE}, {"name": "site.example"}):
            with pytest.raises(InvalidStatus, match="403"):
                websocket(chain, **foreign)
        assert chain.ask("eth_blockNumber") == "0x0"
        for origin in ("http://127.0.0.1:8000", "http://localhost", "http://[::1]:3000", "chrome-extension://wallet"):
            assert status(chain, Origin=origin, Host="localhost:8545") == 200

        anvil = chain.supervisor.anvil
        asking = {"Origin": SITE, "Access-Control-Request-Method": "POST"}
        with requests.Session() as direct:
            direct.trust_env = False
            behind = direct.options(f"http://{anvil.host}:{anvil.port}", headers=asking)
        assert "Access-Control-Allow-Origin" not in behind.headers


def test_named_origins_and_hosts_are_answered(tmp_path):
    with bare_devnet(tmp_path, Access([f"{SITE}/"], ["Devnet.example:443"])) as chain:
        assert status(chain, Origin=SITE, Host="devnet.example") == 200
        assert status(chain, Origin=f"{SITE}:444") == status(chain, Host="site.example") == 403
        with websocket(chain, "devnet.example", origin=SITE):
            pass
    assert Access(["*"], ["*"]).refusal(["any.example"], ["null"]) is None


@pytest.mark.parametrize("flag", [("--allow-origin", "site.example"), ("--allow-host", SITE)])
def test_a_malformed_origin_or_host_is_named(cli, flag):
    assert flag[0] in cli("devnet", "--port", 0, *flag, expect=2).stderr


def test_a_guarded_chain_takes_control_calls_only_at_its_own_address(tmp_path):
    with bare_devnet(tmp_path, access := Access(is_guarded=True)) as chain:
        gift = request("anvil_setBalance", ANN.address, hex(10**18))
        controls = [gift, request("evm_mine"), request("evm_increaseTime", 9), request("hardhat_reset")]
        controls += [request("tenderly_setBalance", *gift["params"]), request("eth_sendTransaction", {})]
        for control in controls:
            for url in (chain.url, f"{chain.url}/{'0' * 32}"):
                assert "belongs to a garage" in requests.post(url, json=control).json()["error"]["message"]
        answers = requests.post(chain.url, json=[request("eth_chainId"), gift, 5, [gift]]).json()
        assert ["result" in each for each in answers] == [True, False, False, False]
        twice = json.dumps(gift)[:-1] + ', "method": "eth_chainId"}'
        requests.post(chain.url, data=twice)
        with websocket(chain) as link:
            for message in (gift, [request("eth_subscribe", "newHeads"), gift]):
                link.send(json.dumps(message))
                assert "belongs to a garage" in link.recv(10)
        assert (chain.holdings(), chain.ask("eth_blockNumber")) == (("0x0", "0x0"), "0x0")

        assert "result" in requests.post(chain.url + access.own_path, json=gift).json()
        chain.ask("eth_sendRawTransaction", payment(0))
        assert chain.holdings()[0] == "0x1"


def test_a_change_beside_a_malformed_request_is_stored(tmp_path):
    with bare_devnet(tmp_path / "chain") as chain:
        answers = requests.post(chain.url, json=[request("anvil_setBalance", ANN.address, "0x5"), 5]).json()
        assert ["result" in each for each in answers] == [True, False]
        with bare_devnet(chain.crash_image()) as again:
            assert again.holdings()[1] == "0x5"
