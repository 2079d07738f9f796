"""What release 2's fixtures need beyond the helpers of release 1: their flags, and a garage driven over HTTP."""

import datetime as dt
import json
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import requests

from tests.release1 import support
from tests.release1.support import PAPER_CASES, Process, devnet_in, get

HERE = Path(__file__).parent
STORED = HERE / "stored"
unpack = partial(support.unpack, stored=STORED)

REPLAYS = PAPER_CASES | {"spot": ("--date", "2025-01-18")}
"""By market, the flags of a small replay."""

_READING = {"prices": "prices.json", "records": "final", "export_entry": "utility.toml", "accept_readings": True}
_HINTED = {"columns": {"price": "cost"}, "date_format": "dmy", "unit": "price=EUR/MWh", "node": "A"}

PLANS = {
    "day-ahead": [("scenario.toml", {}), ("new-keys.toml", _READING)],
    "vpp": [("scenario.toml", {}), (None, _READING | {"users": 5, "date": "2020-01-13"})],
    "community": [("scenario.toml", {}), ("new-keys.toml", _READING | {"price_rule": "slot", "grid_fee": 0.01})],
    "spot": [
        ("scenario.toml", {"date": "2025-01-18", "site_limit": 22, "jobs": 1}),
        ("every-key.toml", {"compare_limits": "5,22", "jobs": 1}),
        ("every-key.toml", {"meters": "meters.csv", "jobs": 1, **_READING}),
        (
            None,
            {"sessions": "few-sessions.csv", "from_": "2020-01-13", "to": "2020-01-13", "timezone": "UTC", "seed": 1}
            | {"sites": "two-sites.csv", "base_load": "load.csv", "peak_price": 1, "min_power_kw": 2}
            | {"prices": "hinted-prices.csv", "jobs": 1, **_HINTED},
        ),
    ],
}
"""Scenarios and flags, to be planned in each market's example folder. They use every key and flag that release 2
added, but for `scheduler`, which needs a cluster."""

PASSWORD = "a synthetic password"
HOUR = 3600


def iso(moment):
    return dt.datetime.fromtimestamp(moment, dt.UTC).isoformat()


class Garage:
    """A gateway on a simulated clock, driven as an operator's own system drives it, and the explorer beside it."""

    def __init__(self, chain, gateway, explorer, now):
        self.chain, self.gateway, self.explorer, self.now = chain, gateway, explorer, now

    def worker(self, role):
        prices = ["dispatcher.toml"] if role == "dispatcher" else []
        flags = ("--market", "spot", "--gateway", "gateway.toml", "--poll", 0.2, *self.chain.flags)
        return Process(self.chain.folder, "worker", role, *prices, *flags)

    def pass_hours(self, hours):
        self.now += round(hours * HOUR)
        self.chain.request("evm_mine", self.now)
        self._request("POST", "/simulation/clock", {"now": self.now})

    def plug_in(self, charger, transaction, tag, register_wh, *, energy_wh, hours):
        wish = {"tag": tag, "energy_wh": energy_wh, "departure": iso(self.now + hours * HOUR)}
        return self._of_charger(charger, f"stays/{transaction}/plug-in", self._reading(register_wh) | wish)

    def report(self, charger, transaction, register_wh):
        return self._of_charger(charger, f"stays/{transaction}/readings", [self._reading(register_wh)])

    def plug_out(self, charger, transaction, register_wh):
        return self._of_charger(charger, f"stays/{transaction}/plug-out", self._reading(register_wh))

    def take_profiles(self, charger):
        """Fetch and confirm until nothing is new. Returns the power in W that the last profile allows at first."""
        for _ in range(3):  # the first round only tells the gateway that the charger is there
            offered = self._of_charger(charger, "connectors/1/profile")
            self._of_charger(charger, "connectors/1/profile", {"revision": offered["revision"]})
        (schedule,) = offered["requests"][-1]["chargingProfile"]["chargingSchedule"]
        return schedule["chargingSchedulePeriod"][0]["limit"]

    def statement_of(self, address):
        return get(f"{self.explorer}/api/fleet/1/{address}").json()

    def _reading(self, register_wh):
        return {"time": iso(self.now), "register_wh": register_wh}

    def _of_charger(self, charger, route, body=None):
        method = "GET" if body is None else "POST"
        return self._request(method, f"/api/chargers/{charger}/{route}", body, (charger, PASSWORD)).json()

    def _request(self, method, route, body, auth=None):
        answer = requests.request(method, self.gateway + route, json=body, auth=auth, timeout=120)
        assert answer.ok, f"{route}: {answer.status_code} {answer.text}"
        return answer


@contextmanager
def garage_on(chain, now):
    """The gateway and `plugbid serve`, in the chain's folder."""
    flags = ("--port", 0, "--poll", 0.2, *chain.flags)
    with Process(chain.folder, "gateway", "gateway.toml", "--simulated-clock", now, *flags) as gateway:
        url = gateway.url(besides=chain.url)
        with Process(chain.folder, "serve", "--gateway", url, *flags) as explorer:
            yield Garage(chain, url, explorer.url(besides=chain.url), now)


def facts_in(folder):
    """What release 2 answered as it was recorded. `record.devnet` writes them."""
    return json.loads((folder / "facts.json").read_text())


@contextmanager
def stored_garage(folder):
    """The stored devnet and gateway, started again at the moment of their recording."""
    now = facts_in(unpack("devnet", folder))["now"]
    with devnet_in(folder) as chain, chain.as_recorded(), garage_on(chain, now) as garage:
        yield garage
