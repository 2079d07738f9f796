"""A garage under `plugbid run`, with a stand-in for its price service and its webhook. The prices are synthetic."""

import datetime as dt
import json
import re
import socket
import time
from contextlib import ExitStack, closing
from functools import partial
from unittest.mock import patch

import httpx

from plugbid.day import Day
from plugbid.gateway.market import fleet_key, identity_of
from plugbid.gateway.store import Store
from plugbid.live.deployment import LiveDeployment
from plugbid.service.config import load_run_config
from plugbid.spot.onchain.fleet import Fleet
from tests.gateway.test_dispatcher import nordic
from tests.live.children import Child, until


def answer(path):
    """As hvakosterstrommen.no would, but every hour costs the same. Any other path is the webhook."""
    if not path.endswith("_NO1.json"):
        return 200, ""
    hours = json.loads(nordic(Day(dt.date.fromisoformat(path[1:11]), "Europe/Oslo")))
    return 200, json.dumps([each | {"NOK_per_kWh": 1.2} for each in hours])


def adapt_example(file, stand_in_url):
    """The example, on free ports, with nothing but the stand-in to call."""
    with ExitStack() as stack:
        ports = [stack.enter_context(socket.create_server(("127.0.0.1", 0))).getsockname()[1] for _ in range(3)]
    text = file.read_text().replace("port = 8000", f"port = {ports[0]}\nchain_port = {ports[1]}")
    text = text.replace("gateway_port = 9000", f'gateway_port = {ports[2]}\nwebhook = "{stand_in_url}/hook"')
    file.write_text(text.replace('area = "NO1"', f'area = "NO1"\nurl = "{stand_in_url}/{{date}}_{{area}}.json"'))
    config = load_run_config(file)
    assert config.market.feed.url.startswith(stand_in_url)
    return config


class Running:
    def __init__(self, file, *flags):
        self.config = config = load_run_config(file)
        self.url, self.gateway_url, self.rpc = (
            f"http://127.0.0.1:{port}"
            for port in (config.service.port, config.service.gateway_port, config.service.chain_port)
        )
        self.supervisor = Child(file.parent, file.parent / "run.log", ["run", file.name, *flags], {"PLUGBID_RPC": None})

    def wait(self):
        """Five interpreters start at once, which is slow on a busy machine."""
        with patch("tests.live.children.until", partial(until, seconds=400)):
            self.supervisor.says("The operator's page is")

    def id_of(self, part):
        return int(re.findall(rf"Started the {part} as process (\d+)", self.supervisor.output)[-1])

    def fleet(self):
        live = LiveDeployment.connect(self.rpc, self.config.state / "deployments")
        return Fleet.find(live.node, live.deployment, fleet_key("main"))

    def store(self):
        return closing(Store(self.config.store, identity_of(self.fleet())))

    def client(self):
        return httpx.Client(base_url=self.url, headers={"Origin": self.url}, trust_env=False, timeout=120)


def sign_in(client, password):
    assert client.post("/operator/sign-in", data={"password": password}).status_code == 303
    return client


def shown(answer, name):
    """A secret that a page shows once."""
    return re.search(f'id="{name}">([^<]+)', answer.text)[1]


def act(client, action, **form):
    """Press a button on an invited driver's page, as its script would."""
    (owner,) = kept(client, "eth_accounts").json()
    asking = {"owner": owner, "access": "", "form": form}
    if action != "sign-in":
        asking["access"] = act(client, "sign-in")
    (step,) = client.post(f"/api/driver/steps/{action}", json=asking).raise_for_status().json()
    signature = kept(client, step["method"], *step["params"]).raise_for_status().json()
    if action == "mandate":
        client.post("/api/mandates", json={"mandate": step["message"], "signature": signature}).raise_for_status()
    return f"{step['message']['expires']}.{signature}" if action == "sign-in" else owner


def kept(client, method, *params):
    return client.post("/api/driver/kept", json={"method": method, "params": params})


def agree(client):
    """Returns the driver's address."""
    until(lambda: client.get("/api/fleet").is_success, "the gateway")
    terms = json.dumps(client.get("/api/fleet").json()["terms"], sort_keys=True)
    (owner,) = kept(client, "eth_accounts").json()

    def may_agree():
        asking = {"owner": owner, "access": act(client, "sign-in")}
        return "I agree" in client.post("/api/driver/parts", json=asking).json()["setup"] or time.sleep(0.5)

    until(may_agree, "credit")
    return act(client, "mandate", terms=terms, power_kw="11")
