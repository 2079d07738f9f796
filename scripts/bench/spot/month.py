"""A garage's pages and statements with a year behind them. Another size: `python -m scripts.bench.spot.month DAYS`."""

import datetime as dt
import socket
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

import httpx
import numpy as np

from plugbid.chain.sender import Sender
from plugbid.day import SLOT_SECONDS
from plugbid.gateway.journal import Status
from plugbid.gateway.market import identity_of
from plugbid.gateway.register import Member
from plugbid.gateway.store import BILLED, Lesson, Stay, Store
from plugbid.service import supervisor
from plugbid.service.config import RunConfig, load_run_config
from plugbid.service.state import State
from plugbid.service.treasurer import Treasurer
from plugbid.sites.model import Prices
from plugbid.spot.onchain import abi
from plugbid.spot.onchain.structs import readings_of
from plugbid.workers.spot.dispatcher import Dispatcher
from scripts.bench.measure import REQUESTS, page_times, python

TITLE = "A garage's pages after a year"

_DRIVERS, _SITES, _SLOTS_A_STAY, _DAY = 100, 4, 48, 86_400
_PASSWORD = "a password for the benchmark"
_FILE = """\
timezone = "UTC"
currency = "EUR"
letterhead = "A synthetic garage"
[service]
password = "{}"
port = {}
gateway_port = {}
chain_port = {}
[market]
prices = "prices.csv"
vat = 0.25
[terms]
reserve = 5000
"""


def run(days: int = 365) -> str:
    with TemporaryDirectory() as scratch:
        file = _write_files(Path(scratch))
        owner, number = fill(config := load_run_config(file), days)
        month = f"{dt.datetime.now(dt.UTC) - dt.timedelta(32 if days > 62 else 2):%Y-%m}"
        pages = {
            "The operator's first page": "/operator",
            "Drivers": "/operator/drivers",
            "Chargers": "/operator/chargers",
            "A month": f"/operator/month?month={month}",
            "The month's download, with every statement": f"/operator/month/download?month={month}",
            "One driver's statement for the month": f"/fleet/1/{owner}/month/{month}",
            "The fleet's page for the month": f"/fleet/1?month={month}",
            "The fleet's page for all stays": "/fleet/1",
            "A driver's page in the explorer": f"/fleet/1/{owner}",
            "A stay": f"/fleet/1/{owner}/{number}",
        }
        with _running(file, config) as client:
            times = page_times(client.get, pages)
        command = python("-m", "plugbid", "statements", file, "--month", month, "--out", Path(scratch, "month"))
    return f"""
A synthetic garage has {_DRIVERS} drivers and as many chargers, none connected, at {_SITES} sites. The contract has
billed {days * _DRIVERS:,} stays over {days} days. The store lacks their readings, which no page reads. Each page is
fetched {REQUESTS} times over HTTP from a new `plugbid run`, which reads the bills once as it starts.

{times}

`plugbid statements` must first start and read the bills, and takes {command.seconds:.1f} s for a month."""


def fill(config: RunConfig, days: int) -> tuple[str, int]:
    """Gives the garage its past, which ends yesterday. Returns the owner and the number of the last stay."""
    state, random = State(config.state), np.random.default_rng(0)
    with state.claimed(), supervisor._chain(config, state, None) as (_, live, _):
        dispatcher, operator, meter = (Sender(live.node, state.key(r)) for r in ("dispatcher", "operator", "meter"))
        (treasurer := Treasurer(config, state, live)).step()
        fleet = Dispatcher(live, dispatcher, config.price_source(), config.fleet).view.fleet
        start = (live.node.now() // _DAY - days - 1) * _DAY
        prices = random.integers(50_000, 300_000, (days + 1) * _DAY // SLOT_SECONDS)
        fleet.post_prices(dispatcher, Prices(start // SLOT_SECONDS, prices, prices))
        fleet.keep_collateral(operator, 100 * 10**6)
        keys = [state.key(f"driver {each}") for each in range(_DRIVERS)]
        with closing(Store(config.store, identity_of(fleet))) as store:
            sites = [store.site_number(site.name) for site in config.sites]
            for each, key in enumerate(keys):
                store.register.add_member(Member(key.address, f"Driver {each}", f"driver {each}"))
                store.register.add_card(f"CARD{each}", key.address)
                charger = {"id": f"c{each}", "site": config.sites[each % _SITES].name, "max_kw": 11}
                store.register.add_charger(charger | {"password": _PASSWORD})
            treasurer.step()
            terms = {"power_w": 11_000, "may_discharge": False, "reserve": config.terms.least_reserve}
            terms |= {"valid_from": start, "valid_until": live.node.now() + 365 * _DAY}
            mandates = [fleet.sign(fleet.mandate(k.address, 0, config.terms.offered, **terms), k) for k in keys]
            assert not fleet.enrol(operator, mandates)
            stays = []
            with store.writing():
                for day in range(days):
                    for each, key in enumerate(keys):
                        arrival = start + day * _DAY + int(random.integers(60, 90)) * SLOT_SECONDS
                        stays.append(_stay(store, key.address, sites[each % _SITES], f"c{each}", arrival, random))
            assert not fleet.bill(meter, stays)
    return stays[-1]["owner"], stays[-1]["number"]


def _stay(store: Store, owner: str, site: int, charger: str, arrival: int, random: np.random.Generator) -> abi.Stay:
    """It charges for two of its twelve hours. One in twenty left short."""
    departure, wh = arrival + _SLOTS_A_STAY * SLOT_SECONDS, np.zeros(_SLOTS_A_STAY, dtype=np.int64)
    wh[int(random.integers(40)) :][:8] = random.integers(500, 2750)
    where = {"site": site, "arrival": arrival, "departure": departure, "owner": owner, "nonce": 0}
    store.save(
        stay := Stay(**where, charger=charger, connector=1, reference=str(arrival), rating_w=11_000, is_allowed=True)
    )
    store.conclude(stay, BILLED, int(wh.sum()))
    store.save_lesson(stay, Lesson(int(wh.sum()), 11_000, True, 0))
    store.judge(stay, *((0, "") if stay.id % 20 else (2000, "Left 1 h early")))
    for hours, status in enumerate(("Preparing", "Charging", "SuspendedEV", "Available")):
        store.journal.add_status(Status(charger, 1, arrival + 4 * 3600 * hours, status))
    return abi.Stay(**where, number=store.number_of(stay), chargerW=11_000, readings=readings_of(wh), local=b"")


def _write_files(folder: Path) -> Path:
    with ExitStack() as stack:
        ports = [stack.enter_context(socket.create_server(("127.0.0.1", 0))).getsockname()[1] for _ in range(3)]
    sites = "".join(f'[[sites]]\nname = "floor {each + 1}"\nlimit_kw = 300\n' for each in range(_SITES))
    (folder / "garage.toml").write_text(_FILE.format(_PASSWORD, *ports) + sites)
    midnight = int(time.time()) // _DAY * _DAY
    hours = (dt.datetime.fromtimestamp(midnight + 3600 * hour, dt.UTC) for hour in range(72))
    rows = (f"{hour.isoformat()},{0.1 + hour.hour / 200:.3f}" for hour in hours)
    (folder / "prices.csv").write_text("\n".join(["time,price (EUR/kWh)", *rows]))
    return folder / "garage.toml"


@contextmanager
def _running(file: Path, config: RunConfig) -> Iterator[httpx.Client]:
    """Signed in, once every process has started and has had time for its first round."""
    with subprocess.Popen([sys.executable, "-m", "plugbid", "run", file], stderr=subprocess.PIPE, text=True) as service:
        try:
            next(line for line in service.stderr if "The operator's page is" in line)
            url, hooks = config.pages_url, {"response": [httpx.Response.raise_for_status]}
            with httpx.Client(base_url=url, headers={"Origin": url}, trust_env=False, timeout=60) as client:
                client.post("/operator/sign-in", data={"password": _PASSWORD})
                deadline = time.monotonic() + 600
                while "service" in client.get("/healthz").json()["attention"]:
                    assert time.monotonic() < deadline, "The service does not become ready."
                    time.sleep(1)
                client.event_hooks = hooks
                yield client
        finally:
            service.terminate()


if __name__ == "__main__":
    print(run(int(sys.argv[1])))
