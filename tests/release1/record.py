"""How stored/ and surface.json were made. It must be run with release 1 (commit 6fe7a3d), and is not to be run again.

PYTHONPATH=RELEASE_1/offchain:. python tests/release1/record.py
"""

# Some of release 1's modules are gone, and would be sorted as those of another package.
# isort: skip_file

import io
import json
import re
import shutil
import subprocess
import tarfile
import tempfile
from collections import Counter
from contextlib import chdir, suppress
from dataclasses import fields
from pathlib import Path

from plugbid import api
from tests.release1 import surface
from tests.release1.support import (
    BACKTEST_CASES,
    BACKTEST_DATES,
    HERE,
    LIVE_CASE,
    MARKETS,
    PAPER_CASES,
    STORED,
    Process,
    command,
    devnet_in,
    get,
    query,
    rows_of,
    until,
    write_rows,
)

RELEASE = "6fe7a3d"
EIGHT_VEHICLES = ("--vehicles", 8)

ONE_GENERATOR = {
    "time_periods": 24,
    "demand": [2] * 8 + [4] * 16,
    "reserves": [0] * 24,
    "renewable_generators": {},
    "thermal_generators": {
        "unit": {"must_run": 1, "power_output_minimum": 0, "power_output_maximum": 10}
        | dict.fromkeys(("ramp_up_limit", "ramp_down_limit", "ramp_startup_limit", "ramp_shutdown_limit"), 10)
        | {"time_up_minimum": 1, "time_down_minimum": 1, "startup": [{"lag": 1, "cost": 0}]}
        | {"power_output_t0": 2, "unit_on_t0": 1, "time_up_t0": 1, "time_down_t0": 0}
        | {"piecewise_production": [{"mw": 0, "cost": 0}, {"mw": 3, "cost": 90}, {"mw": 10, "cost": 2190}]}
    },
}

OTHER_KEYS = {
    "day-ahead": '[fleet]\nvehicles = 1\n\n[grid]\nprices = "hinted-prices.csv"\n',
    "vpp": """meters = "meters.csv"

[market]
external_price = 0.6
order_seconds = 30

[population]
users = 5
areas = 2
solar_kw = [3, 6]
battery_kwh = 15
initial_share = 0.5
ask_share = [0, 1]
vehicle_kwh = [30, 60]
charger_kw = 100
arrival_hour = [12, 20]
stay_hours = [2, 4]
""",
    "community": 'users = 4\nseed = 1\nprices = "hinted-prices.csv"\nmeters = "meters.csv"\n',
}
"""Those that exclude a key of the example."""


def main():
    source = Path(api.__file__).parent
    head = subprocess.run(["git", "-C", source, "rev-parse", "HEAD"], capture_output=True, text=True, check=True)
    assert head.stdout.startswith(RELEASE), f"This must be run with release 1, commit {RELEASE}."
    with tempfile.TemporaryDirectory() as scratch:
        found = {"commands": surface.commands(), "python": surface.python_api()}
        for record in (runs, examples, devnet, backtests):
            (folder := Path(scratch, record.__name__)).mkdir()
            with chdir(folder):
                found |= record(folder)
    (HERE / "surface.json").write_text(compact(found) + "\n")


def runs(folder):
    command("plan", "day-ahead", *EIGHT_VEHICLES, "--out", "plan")
    write_rows(Path("day-ahead-meters.csv"), list(day_ahead_meters(rows_of(Path("plan/schedule.csv")))))
    command("replay", "day-ahead", *EIGHT_VEHICLES, "--meters", "day-ahead-meters.csv", "--out", "day-ahead")
    for market, meters_of in (("vpp", vpp_meters), ("community", community_meters)):
        command("plan", market, *PAPER_CASES[market], "--out", planned := folder.parent / f"{market}-plan")
        write_rows(meters := Path(f"{market}-meters.csv"), list(meters_of(planned)))
        command("replay", market, *PAPER_CASES[market], "--meters", meters, "--out", market)
    for run in (*MARKETS, "plan"):
        command("ocpp", run, "--version", "2.1", "--out", f"{run}-ocpp.json")
    pack(folder)
    return {}


def day_ahead_meters(schedule):
    """Each vehicle deviates in a way of its own. Those that discharge most take the deviations that need discharge."""
    discharged = Counter()
    for row in schedule:
        discharged[row["vehicle_id"]] += max(0, -int(row["energy_wh"]))
    deviations = [
        lambda slot, wh: wh // 2 if wh < 0 else wh,  # less discharge
        lambda slot, wh: wh - 200 if wh < 0 else wh,  # extra discharge
        lambda slot, wh: 0,  # a no-show
        lambda slot, wh: "" if slot % 2 else wh,  # readings missing in some slots
        lambda slot, wh: wh,
        lambda slot, wh: wh + 300 if wh > 0 else wh,  # extra energy
        lambda slot, wh: wh * 3 // 4 if wh > 0 else wh,  # less energy
        None,  # no reading at all
    ]
    deviation_of = dict(zip((name for name, _ in discharged.most_common()), deviations, strict=True))
    for row in schedule:
        if deviate := deviation_of[row["vehicle_id"]]:
            energy_wh = deviate(int(row["slot"]), int(row["energy_wh"]))
            yield {"vehicle_id": row["vehicle_id"], "start": row["start"], "energy_wh": energy_wh}


def deviated(slot, wh):
    """By turns less, more, a missing reading and as planned."""
    return (wh // 2, wh * 5 // 4, "", wh)[slot % 4]


def vpp_meters(plan):
    energy_wh = Counter()
    for row in rows_of(plan / "trades.csv"):
        member, slot, wh = row["member_id"], int(row["slot"]), int(row["energy_wh"])
        if row["kind"] != "sell":
            energy_wh[member, slot] += wh
        if row["kind"] in ("sell", "swap"):
            energy_wh[member if member.startswith("home") else f"{member}/home", slot] -= wh
    for (meter, slot), wh in sorted(energy_wh.items()):
        yield {"participant": meter, "slot": slot, "energy_wh": deviated(slot + (wh < 0), wh)}


def community_meters(plan):
    for row in rows_of(plan / "schedule.csv"):
        wh = round(float(row["import_wh"]) + float(row["bought_wh"]) - float(row["export_wh"]) - float(row["sold_wh"]))
        energy_wh = deviated(int(row["slot"]), wh) if float(row["bought_wh"]) else wh
        yield {"member_id": row["member_id"], "start": row["start"], "energy_wh": energy_wh}


def examples(folder):
    prices = [
        {"time": f"13/01/2020 {hour:02}:00", "node": node, "cost": 30 if hour < 8 else 90}
        for node in "AB"
        for hour in range(24)
    ]
    for market in MARKETS:
        api.example(market, market)
        Path(market, "every-key.toml").write_text(with_every_key(market))
        Path(market, "other-keys.toml").write_text(OTHER_KEYS[market])
        write_rows(Path(market, "hinted-prices.csv"), prices)
        name = "driver-1" if market == "vpp" else "ev-1"
        readings = [{"participant": name, "slot": slot, "energy_wh": 100} for slot in range(96)]
        write_rows(Path(market, "meters.csv"), readings)
    Path("day-ahead/units.json").write_text(json.dumps(ONE_GENERATOR))
    write_rows(Path("day-ahead/two-sessions.csv"), rows_of(Path("day-ahead/sessions.csv"))[:2])
    pack(folder)
    found = {f"plan {market}": surface.planning(market, folder) for market in MARKETS}
    for market in MARKETS:
        require_complete(market, found[f"plan {market}"])
    return found


def with_every_key(market):
    """The example, with the keys that it leaves out."""
    added = {
        "day-ahead": {
            "format_version = 1": 'date = 2020-01-13\ntimezone = "UTC"',
            "[fleet]": "deposit = 100",
            "[grid]": 'units = "units.json"\ncost_factor = 7\nscale = 1',
            "[solver]": "time_limit = 60",
        },
        "vpp": {"format_version = 1": "seed = 1"},
        "community": {"format_version = 1": "gap = 0.01\ntime_limit = 60"},
    }
    text = Path(market, "scenario.toml").read_text()
    for line, keys in added[market].items():
        text = text.replace(f"\n{line}\n", f"\n{line}\n{keys}\n")
    return text


def require_complete(market, found):
    """Release 1's own modules show that the plans leave out no scenario key and no flag."""
    from plugbid.markets import Market
    from plugbid.options import Options

    keys = set(surface._dotted(json.loads(Market(market).scenario().model_dump_json())))
    assert keys == set(found["scenario_keys"]), keys ^ set(found["scenario_keys"])
    for flag in {each.name for each in fields(Options)} - {"scenario", *found["flags"]}:
        try:
            api.plan(market, **{flag: "1"})
        except api.InputError as error:
            assert "takes no" in error.cause, (market, flag, error)
        else:
            raise AssertionError(f"{market} takes {flag}")


def devnet(folder):
    """Day 1 of each market is its paper's case. Day-ahead day 2 was settled on deviating meters, and day 3 was
    interrupted after its gate. Day 4 is live and takes bids for a week: ev-1 has bid on the chain and ev-2 through the
    API, and cleo's bid still waits in the queue. ann has 25.50 on deposit and no lock."""
    Path("units.json").write_text(json.dumps(ONE_GENERATOR))
    meters = shutil.copy(folder.parent / "runs" / "day-ahead-meters.csv", "meters.csv")
    with devnet_in(folder) as chain:
        for market in MARKETS:
            command("replay", market, *PAPER_CASES[market], "--out", market, *chain.flags)
        command("replay", "day-ahead", *EIGHT_VEHICLES, "--meters", meters, "--out", "metered", *chain.flags)
        with suppress(KeyboardInterrupt):
            api.replay("day-ahead", vehicles=4, out="interrupted", rpc=chain.url, progress=api.Progress(interrupt))
        assert json.loads(Path("interrupted/.replay.json").read_text())["bids_are_in"]

        with Process(folder, "worker", "dispatcher", *LIVE_CASE, "--bidding", "7d", *chain.flags) as dispatcher:
            until(lambda: "Opened" in dispatcher.output(), dispatcher.output)
        command("deposit", "25.50", "--name", "ann", *chain.flags)
        command("bid", "--vehicles", 2, "--name", "ev-1", *chain.flags)
        with Process(folder, "serve", "--port", 0, *chain.flags) as server:
            url = server.url(besides=chain.url)
            command("bid", "--vehicles", 2, "--name", "ev-2", "--api", url, *chain.flags)
            found = {"routes": surface.routes(get(f"{url}/openapi.json").json())}
        (queue,) = Path(".plugbid/api").glob("bids-*.sqlite")
        stay = ("--arrival", "18:30", "--departure", "07:00", "--energy-kwh", 20)
        with (
            Process(folder, "serve", "--port", 0, "--poll", 600, *chain.flags) as server,  # too slow to relay
            Process(folder, "bid", *stay, "--name", "cleo", "--api", server.url(besides=chain.url), *chain.flags),
        ):
            until(lambda: len(query(queue, "SELECT id FROM signed")) == 2)
        assert query(queue, "SELECT status FROM signed ORDER BY rowid") == [("placed",), ("accepted",)]

        accounts = {name: account_of(chain, name) for name in ("ann", "cleo", "ev-1", "ev-2")}
        Path("accounts.json").write_text(json.dumps(accounts, indent=2))
    pack(folder, keep=lambda path: path.parts[0] != ".plugbid" or path in (queue, Path(".plugbid/devnet/state.json")))
    return found | {f"replay {market}": surface.files(folder / market) for market in MARKETS}


def interrupt(status):
    if status.startswith("Posting the schedules"):
        raise KeyboardInterrupt


def account_of(chain, name):
    from plugbid.chain.keys import development_key
    from plugbid.live import funds
    from plugbid.live.site import Site

    address = development_key(name).address
    return {"address": address, **vars(funds.account_of(Site.connect(chain.url, Path("deployments")), address))}


def backtests(folder):
    """Each ran over both days. Taking away the second day and the totals leaves what an interruption does."""
    Path("units.json").write_text(json.dumps(ONE_GENERATOR))
    first, last = BACKTEST_DATES
    found = {}
    for market in MARKETS:
        flags = (*BACKTEST_CASES[market], "--from", first, "--to", last, "--out", market)
        with Process(folder, "backtest", market, *flags) as backtest:
            backtest.finish()
        found[f"backtest {market}"] = surface.files(Path(market))
        shutil.rmtree(Path(market, "days", last))
        Path(market, "gains.csv").rename(f"{market}-gains.csv")
        for name in ("summary.json", "report.html"):
            Path(market, name).unlink()
    pack(folder)
    return found


def pack(folder, keep=lambda path: True, stored=STORED):
    """An archive that tells nothing of the machine: no owner, no time and no full path."""
    with tarfile.open(stored / f"{folder.name}.tar.xz", "w:xz", preset=9) as archive:
        for path in sorted(path.relative_to(folder) for path in folder.rglob("*") if path.is_file()):
            if keep(path) and not path.name.endswith((".log", ".lock")):
                content = (folder / path).read_bytes()
                for place in (folder.parent, HERE.parent.parent, Path(api.__file__).parent):
                    assert bytes(place) not in content, path
                member = tarfile.TarInfo(path.as_posix())
                member.size = len(content)
                archive.addfile(member, io.BytesIO(content))


def compact(document):
    """JSON with each innermost object or list on one line."""
    text = json.dumps(document, indent=1)
    return re.sub(r"[\[{]\n[^\[\]{}]*[\]}]", lambda leaf: json.dumps(json.loads(leaf[0])), text)


if __name__ == "__main__":
    main()
