"""How stored/ and surface.json were made. It must be run with release 2 (commit 3358008), and is not to be run again.

PYTHONPATH=RELEASE_2/offchain:. python tests/release2/record.py
"""

import datetime as dt
import hashlib
import json
import shutil
import subprocess
import tempfile
from contextlib import chdir
from dataclasses import fields
from pathlib import Path

from plugbid import api
from tests.release1 import support as release1
from tests.release1 import surface
from tests.release1.record import EIGHT_VEHICLES, compact, day_ahead_meters, deviated, pack
from tests.release1.support import Process, command, devnet_in, get, query, rows_of, until, write_rows
from tests.release2.support import HERE, HOUR, PASSWORD, PLANS, REPLAYS, STORED, garage_on, iso

RELEASE = "3358008"
DAY = 24 * HOUR
MIDNIGHT = int(dt.datetime(2020, 1, 13, tzinfo=dt.UTC).timestamp())

NEW_KEYS = {
    "day-ahead": """date = 2020-01-13
fleet = { vehicles = 2, typical_day = true }
market = { network_charge = 0.01, tolerance = 0.1 }
""",
    "community": 'date = 2020-01-13\nusers = 4\nprice_rule = "lowest"\ngrid_fee = 0.02\n',
}

EVERY_SPOT_KEY = """# Synthetic.
format_version = 1
currency = "EUR"
first_day = 2020-01-13
last_day = 2020-01-13
timezone = "UTC"
seed = 1

[fleet]
sessions = "few-sessions.csv"
charge_kw = 7.4
discharge_kw = 7.4
minimum_kwh = 1
minimum_soc = 0.25
discharge_floor = 0.2
taper_from = 0.8
taper_power = 0.5

[sites]
table = "two-sites.csv"
limit_kw = 15
export_limit_kw = 5
peak_price = 0.1
min_power_kw = 1.38
phases = 1
reserve = 1.25
base_load = "load.csv"

[market]
prices = "few-prices.csv"
published_at = 13:00:00
network_charge = 0.02
export_charge = 0.01
share = 0.6
fee = 0.01
wear = 0.02
"""

EVERY_GATEWAY_KEY = """# Synthetic.
format_version = 1
fleet = "depot"
timezone = "Europe/Oslo"
store = "gateway.sqlite"

[terms]
share = 0.6
fee = 0.01
reserve = 25

[[sites]]
name = "garage"
limit_kw = 15
unknown_tags = "refuse"
voltage = 230
peak_price = 0.1
fallback_minutes = 180
margin_minutes = 15
energy_kwh = 20
stay_hours = 8

[[sites]]
name = "yard"
limit_kw = 22
unknown_tags = "plain"

[[chargers]]
id = "left"
site = "garage"
password = "{password}"
max_kw = 22
protocol = "http"
unit = "W"
phases = 3
min_kw = 1.4

[[chargers]]
id = "right"
site = "garage"
password = "sha256:{hashed}"
max_kw = 11
protocol = "http"
unit = "W"
max_periods = 48

[[chargers]]
id = "gate"
site = "yard"
password = "{password}"
max_kw = 7.4
connectors = 2

[[tags]]
id = "ann"
owner = "{ann}"
mandate = 0
energy_kwh = 12
minimum_kwh = 2
departure = 07:00:00

[[tags]]
id = "ben"
owner = "{ben}"
stay_hours = 4

[[tags]]
id = "cleo"
owner = "{cleo}"
"""


def main():
    source = Path(api.__file__).parent
    head = subprocess.run(["git", "-C", source, "rev-parse", "HEAD"], capture_output=True, text=True, check=True)
    assert head.stdout.startswith(RELEASE), f"This must be run with release 2, commit {RELEASE}."
    with tempfile.TemporaryDirectory() as scratch:
        found = {"commands": surface.commands(), "python": surface.python_api()}
        for record in (examples, runs, devnet):
            (folder := Path(scratch, record.__name__)).mkdir()
            with chdir(folder):
                found |= record(folder)
    (HERE / "surface.json").write_text(compact(found) + "\n")


def hourly_prices(midnight, days):
    """In EUR/MWh by Unix time: cheap at night, and dear in the evening."""
    hours = range(24 * days)
    return {midnight + hour * HOUR: 30 if hour % 24 < 6 else 200 if 17 <= hour % 24 < 20 else 90 for hour in hours}


def write_prices(path, prices):
    write_rows(path, [{"time": iso(moment), "price (EUR/MWh)": price} for moment, price in prices.items()])


def examples(folder):
    prices = hourly_prices(MIDNIGHT, 3)
    exported = [{"Stamp": iso(moment), "Val": price} for moment, price in prices.items()]
    entry = 'name = "Ours"\ncolumns = { time = "Stamp", price = "Val" }\nunits = { Val = "EUR/MWh" }\n'
    for market in PLANS:
        api.example(market, market)
        Path(market, "prices.json").write_text(json.dumps({"forecast": exported[:24], "final": exported}))
        Path(market, "utility.toml").write_text(f"[[export]]\n{entry}")
    for market, text in NEW_KEYS.items():
        Path(market, "new-keys.toml").write_text(text)
    earlier = release1.unpack("examples", folder.parent / "release1")
    for name in ("units.json", "meters.csv"):
        shutil.copy(earlier / "day-ahead" / name, "day-ahead")
    with chdir("spot"):
        spot_inputs(prices)
    pack(folder, stored=STORED)
    found = {f"plan {market}": surface.planning(market, folder, PLANS) for market in PLANS}
    for market in PLANS:
        require_complete(market, found[f"plan {market}"])
    return found


def spot_inputs(prices):
    """Four stays at two sites, and meters that deviate from their plan."""
    Path("every-key.toml").write_text(EVERY_SPOT_KEY)
    Path("two-sites.csv").write_text("site,limit_kw\ngarage,11\nyard,22\n")
    Path("few-sessions.csv").write_text(
        "vehicle_id,site,driver,arrival,departure,energy_kwh,battery_kwh,arrival_kwh\n"
        "stay-1,garage,ann,2020-01-13 08:10,2020-01-13 12:00,6,60,10\n"
        "stay-2,garage,ben,2020-01-13 16:20,2020-01-14 07:00,20,60,36\n"
        "stay-3,garage,ann,2020-01-13 18:05,2020-01-14 06:30,25,60,20\n"
        "stay-4,yard,cleo,2020-01-13 15:00,2020-01-14 05:00,10,60,40\n"
    )
    write_prices(Path("few-prices.csv"), prices)
    write_rows(Path("load.csv"), [{"time": iso(moment), "load_kw": 2} for moment in prices])
    times = {moment: f"{dt.datetime.fromtimestamp(moment, dt.UTC):%d/%m/%Y %H:%M}" for moment in prices}
    hinted = [{"time": times[moment], "node": node, "cost": prices[moment]} for node in "AB" for moment in prices]
    write_rows(Path("hinted-prices.csv"), hinted)
    plan = api.plan("spot", "every-key.toml", jobs=1).tables["schedule"]
    rows = enumerate(zip(plan["vehicle_id"], plan["start"], plan["energy_wh"], strict=True))
    readings = [{"vehicle_id": name, "start": at, "energy_wh": deviated(i, int(wh))} for i, (name, at, wh) in rows]
    write_rows(Path("meters.csv"), readings)


def require_complete(market, found):
    """Release 2's own modules show that the plans of the two releases leave out no scenario key and no flag."""
    from plugbid.inputs.scenario import _keys
    from plugbid.markets import MARKETS

    earlier = json.loads((release1.HERE / "surface.json").read_text()).get(f"plan {market}", {})
    keys = {".".join(key) for key in _keys(MARKETS[market].planning().scenario)}
    flags = {each.name for each in fields(MARKETS[market].options)} - {"scenario", "scheduler"}
    for part, declared in (("scenario_keys", keys), ("flags", flags)):
        assert not (missing := declared - {*found[part], *earlier.get(part, ())}), (market, missing)


def runs(folder):
    """Each run is on the embedded chain, and settled on meters that deviate."""
    inputs = shutil.copytree(folder.parent / "examples" / "spot", "scenario", ignore=shutil.ignore_patterns("plan-*"))
    with chdir(inputs):
        command("replay", "spot", "every-key.toml", "--meters", "meters.csv", "--accept-readings", "--out", "../spot")
    command("plan", "day-ahead", *EIGHT_VEHICLES, "--out", planned := folder.parent / "plan")
    write_rows(meters := Path("meters.csv"), list(day_ahead_meters(rows_of(planned / "schedule.csv"))))
    command("replay", "day-ahead", *EIGHT_VEHICLES, "--meters", meters, "--tables", "parquet", "--out", "parquet")
    for run in ("spot", "parquet"):
        command("ocpp", run, "--version", "2.1", "--out", f"{run}-ocpp.json")
    pack(folder, keep=lambda path: path.parts[0] != "scenario", stored=STORED)
    return {}


def devnet(folder):
    """The saved state has day 1 of each paper's market. The journal has all of fleet 1, which is open.

    ann's first stay is billed, and her second is running at `left`, which holds a profile. ben's stay at `right` has
    ended and waits for the meter. cleo's mandate waits for the operator. The files are taken while the devnet and the
    gateway run, so they are as a crash leaves them.
    """
    from plugbid.chain.keys import development_key
    from plugbid.gateway.config import Config
    from plugbid.inputs.scenario import _keys

    drivers = {name: development_key(name).address for name in ("ann", "ben", "cleo")}
    hashed = hashlib.sha256(PASSWORD.encode()).hexdigest()
    (config := Path("gateway.toml")).write_text(EVERY_GATEWAY_KEY.format(password=PASSWORD, hashed=hashed, **drivers))
    assert set(surface.keys_of(config)) == {".".join(key) for key in _keys(Config)}
    Path("dispatcher.toml").write_text('timezone = "Europe/Oslo"\n\n[market]\nprices = "prices.csv"\n')

    with devnet_in(folder) as chain:
        for market in release1.MARKETS:
            command("replay", market, *REPLAYS[market], "--out", market, *chain.flags)
    command("replay", "spot", *REPLAYS["spot"], "--out", folder.parent / "spot")
    found = {f"replay {market}": surface.files(folder / market) for market in release1.MARKETS}
    found["replay spot"] = surface.files(folder.parent / "spot")

    with devnet_in(folder) as chain:
        midnight = (chain.last_block_time() // DAY + 2) * DAY
        write_prices(Path("prices.csv"), hourly_prices(midnight - DAY, 6))
        chain.request("evm_mine", midnight + 14 * HOUR)
        flags = ("--market", "spot", "--gateway", config, "--poll", 0.2, *chain.flags)
        with Process(folder, "worker", "dispatcher", "dispatcher.toml", *flags) as dispatcher:
            until(lambda: dispatcher.output().count("Posted the prices") == 2, dispatcher.output)
        with garage_on(chain, midnight + 14 * HOUR) as garage:
            facts = {"drivers": drivers} | an_evening(garage, drivers)
            Path("facts.json").write_text(json.dumps(facts, indent=2))
            pack(folder, keep=is_stored_by_the_devnet_or_gateway, stored=STORED)
            found["routes"] = surface.routes(get(f"{garage.explorer}/openapi.json").json())
            found["gateway routes"] = surface.routes(get(f"{garage.gateway}/openapi.json").json())
    return found | {"gateway.toml": surface.keys_of(config)}


def an_evening(garage, drivers):
    chain, store = garage.chain, Path("gateway.sqlite")
    sign = ("bid", "spot", "--api", garage.gateway, *chain.flags)
    with garage.worker("operator"), garage.worker("meter") as meter:
        for name, power_kw in (("ann", 7), ("ben", 11)):
            command("deposit", 50, "--name", name, *chain.flags)
            command(*sign, "--name", name, "--power-kw", power_kw)
        garage.pass_hours(1)
        garage.take_profiles("left"), garage.take_profiles("right")
        garage.plug_in("left", 1, "ann", 100_000, energy_wh=5_000, hours=1)
        garage.plug_in("right", 1, "ben", 200_000, energy_wh=8_000, hours=2)
        garage.pass_hours(1)
        garage.plug_out("left", 1, 105_000)
        garage.pass_hours(1)
        until(lambda: "is billed" in meter.output(), meter.output)
    garage.plug_out("right", 1, 208_000)
    with Process(chain.folder, *sign, "--name", "cleo"):
        until(lambda: query(store, "SELECT 1 FROM mandates WHERE outcome IS NULL"))
    running = garage.plug_in("left", 2, "ann", 105_000, energy_wh=28_000, hours=4)
    garage.take_profiles("right"), garage.take_profiles("left")
    garage.pass_hours(0.25)
    garage.report("left", 2, 106_750)
    garage.take_profiles("right")
    held_w = garage.take_profiles("left")
    assert query(store, "SELECT outcome FROM stays ORDER BY id") == [("billed",), (None,), (None,)]
    assert held_w == 7000, held_w
    head = chain.request("eth_getBlockByNumber", "latest", False)["hash"]
    (billed,) = garage.statement_of(drivers["ann"])["stays"]["items"]
    return {"now": garage.now, "head": head, "billed": billed, "running": running["stay"], "held_w": held_w}


def is_stored_by_the_devnet_or_gateway(path):
    return path.parts[:2] != (".plugbid", "api") and path.name not in ("lock", "gateway.sqlite-shm")


if __name__ == "__main__":
    main()
