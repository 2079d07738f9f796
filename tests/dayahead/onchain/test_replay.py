import json
import subprocess
import sys
from collections import Counter
from datetime import datetime, timedelta
from decimal import Decimal

import pytest

from plugbid import api
from plugbid.chain.profiles import MISSING
from plugbid.dayahead.onchain.steps import DayAheadSteps
from plugbid.dayahead.onchain.structs import PostedSchedules
from plugbid.dayahead.options import DayAheadOptions
from plugbid.progress import Progress
from tests.chain.market_day import Play, make_agreement, make_fleet, make_terms
from tests.dayahead.cases import FILES, rows

BIDS = """vehicle_id,arrival,departure,capacity_wh,initial_wh,target_wh,max_charge_w
steady,2024-05-14T18:00+02:00,2024-05-15T07:00+02:00,36000,12000,30000,7500
early,2024-05-14T17:10+02:00,2024-05-15T06:00+02:00,36000,12000,32000,7500
silent,2024-05-14T19:00+02:00,2024-05-15T08:00+02:00,36000,20000,30000,7500
hurried,2024-05-14T12:00+02:00,2024-05-14T13:00+02:00,90000,10000,80000,3000
"""


def bills(run):
    return {row.pop("vehicle_id"): {line: Decimal(row[line]) for line in row} for row in rows(run / "bills.csv")}


@pytest.fixture(scope="module")
def day(tmp_path_factory):
    folder = tmp_path_factory.mktemp("day")
    (folder / "bids.csv").write_text(BIDS)
    hourly = [f"{hour:02}:00,{30 + 5 * hour}" for hour in range(24)]
    (folder / "prices.csv").write_text("\n".join(["time,price (EUR/MWh)", *hourly]))
    flags = {"sessions": folder / "bids.csv", "prices": folder / "prices.csv", "timezone": "Europe/Oslo"}
    api.plan("day-ahead", out=folder / "plan", **flags)
    return folder, flags


def test_a_replay_settles_exactly_the_plan_and_reports_a_shortfall(day, tmp_path):
    folder, flags = day
    outcome = api.replay("day-ahead", out=tmp_path, **flags)
    for table in ("bids.csv", "schedule.csv", "prices.csv", "bills.csv"):
        assert (tmp_path / table).read_text() == (folder / "plan" / table).read_text()
    assert [row["shortfall_wh"] for row in rows(tmp_path / "bids.csv")] == ["0", "0", "0", "67000"]
    assert any("schedule was taken as the readings" in note for note in outcome.notes)
    assert not outcome.summary["dispatcher_would_reject"]
    chain = json.loads((tmp_path / "summary.json").read_text())["chain"]
    assert 0 < chain["max_transaction_gas"] < chain["gas_used"]


def test_readings_change_only_what_they_should(day, on_anvil, tmp_path):
    folder, flags = day
    schedule = rows(folder / "plan" / "schedule.csv")
    kept = [row for row in schedule if row["vehicle_id"] in ("steady", "hurried")]
    kept += [row for row in schedule if row["vehicle_id"] == "early"][:3]
    lines = [f"{row['vehicle_id']},{row['start']},{row['energy_wh']}" for row in kept]
    (tmp_path / "meters.csv").write_text("\n".join(["vehicle_id,start,energy_wh", *lines]))
    outcome = api.replay("day-ahead", out=tmp_path / "run", meters=tmp_path / "meters.csv", **flags, **on_anvil)

    planned, settled = bills(folder / "plan"), bills(tmp_path / "run")
    assert [name for name, bill in settled.items() if bill["deviation_charge"]] == ["early"]
    assert settled["early"]["total"] < planned["early"]["total"]
    assert settled["silent"]["energy_cost"] == planned["silent"]["energy_cost"]
    assert any("missing for silent" in sentence for sentence in outcome.verdict)
    assert api.audit(tmp_path / "run", **on_anvil)


@pytest.mark.parametrize(
    ("case", "net_kwh", "short_kwh", "total"),
    [
        # The deviation price is held to the lowest price of the stay, 0.10, over 1.05. The fee is 0.10 less its share.
        ("min-soc", 0, 27, 0.09 + 27 * 0.1 / 1.05),
        ("taper", 27.5, 5.5, 0.09 + 27.5 * 0.1 + (33 - 1.05 * 27.5) * 0.1 / 1.05),
    ],
)
def test_gains_and_shortfall_follow_the_meter(on_anvil, tmp_path, case, net_kwh, short_kwh, total):
    scenario, meters = FILES / case / "scenario.toml", FILES / case / "meters.csv"
    outcome = api.replay("day-ahead", scenario, meters=meters, out=tmp_path, **on_anvil)
    bill = bills(tmp_path)["van"]
    assert (outcome.summary["net_kwh"], outcome.summary["shortfall_kwh"]) == (net_kwh, short_kwh)
    assert float(bill["total"]) == pytest.approx(total, abs=1e-4)
    assert outcome.gains["drivers"] == float(bill["fallback_cost"] - bill["total"])
    says_so = "more than for charging on arrival" in " ".join(outcome.verdict)
    assert (outcome.gains["drivers"] < 0) == (net_kwh == 0) == says_so
    assert any(f"shortfall is {short_kwh:.3f} kWh" in sentence for sentence in outcome.verdict)


def test_a_replay_says_when_a_live_dispatcher_would_have_rejected_the_day(on_anvil, tmp_path):
    outcome = api.replay("day-ahead", FILES / "min-soc" / "scenario.toml", out=tmp_path, **on_anvil)
    assert outcome.summary["dispatcher_would_reject"] and outcome.gains["grid"] < 0
    assert outcome.verdict[-1].startswith("A live dispatcher would have rejected this plan")


def test_an_unfunded_driver_is_reported_and_the_others_settle(cli, day, shared_devnet, tmp_path):
    unused = {"rpc": shared_devnet.url, "deployments": tmp_path / "deployments"}  # where no driver has money yet
    scenario = tmp_path / "scenario.toml"
    scenario.write_text("format_version = 1\n[fleet]\ndeposit = 10\n")  # too little for the battery of 90 kWh
    flags = {"sessions": day[0] / "bids.csv", "prices": day[0] / "prices.csv"} | unused
    told = cli("replay", "day-ahead", scenario, *(f"--{name}={value}" for name, value in flags.items())).stdout
    assert "deposit does not cover it" in " ".join(told.split())
    assert json.loads((tmp_path / "run" / "summary.json").read_text())["refused"] == {"hurried": "unfunded"}
    assert list(bills(tmp_path / "run")) == ["steady", "early", "silent"]
    assert api.audit(tmp_path / "run", **unused)

    scenario.write_text("format_version = 1\n[fleet]\ndeposit = 0\n")
    with pytest.raises(api.InputError, match="No bid was taken"):
        api.replay("day-ahead", scenario, **day[1], out=tmp_path / "none")


def test_bad_input_stops_a_replay_before_anything_is_sent(day, chain, on_anvil, tmp_path):
    (tmp_path / "empty.csv").write_text(BIDS.splitlines()[0])
    (tmp_path / "short.csv").write_text("vehicle_id,arrival,energy_kwh\na,2024-05-14 18:00,3\n")
    (tmp_path / "meters.csv").write_text("vehicle_id,start,energy_wh\nstranger,2024-05-14T18:00+02:00,5\n")
    head, where = chain.node.head(), on_anvil | {"out": tmp_path / "run"}
    for flags, cause in (
        ({"sessions": tmp_path / "empty.csv"}, "empty.csv"),
        ({"sessions": tmp_path / "short.csv"}, "departure"),
        (day[1] | {"meters": tmp_path / "meters.csv"}, "stranger"),
        ({"users": 5}, "takes no --users"),
        ({"vehicle": 5}, "Did you mean vehicles"),
    ):
        with pytest.raises(api.InputError, match=cause):
            api.replay("day-ahead", **flags, **where)
    assert chain.node.head() == head


@pytest.mark.slow
@pytest.mark.parametrize(("date", "sessions", "net_wh"), [("2020-01-22", 49, 512_000), ("2019-10-27", 20, 361_350)])
def test_real_days_in_trondheim_settle_within_every_bid(cli, data, tmp_path, date, sessions, net_wh):
    cli(
        "replay",
        "day-ahead",
        "--sessions",
        data / "sessions" / "trondheim.csv",
        "--date",
        date,
        "--timezone",
        "Europe/Oslo",
    )
    bids = {row["vehicle_id"]: row for row in rows(tmp_path / "run" / "bids.csv")}
    net = Counter()
    for row in rows(tmp_path / "run" / "schedule.csv"):
        bid, start, wh = bids[row["vehicle_id"]], datetime.fromisoformat(row["start"]), int(row["energy_wh"])
        arrival, departure = (datetime.fromisoformat(bid[end]) for end in ("arrival", "departure"))
        plugged = min(start + timedelta(minutes=15), departure) - max(start, arrival)
        assert abs(wh) * 3600 <= int(bid["max_charge_w" if wh > 0 else "max_discharge_w"]) * plugged.total_seconds()
        net[row["vehicle_id"]] += wh
        assert 0 <= int(bid["initial_wh"]) + net[row["vehicle_id"]] <= int(bid["capacity_wh"])
    assert (len(bills(tmp_path / "run")), net.total()) == (sessions, net_wh)


def test_planning_never_loads_web3():
    script = "import sys; from plugbid import api; api.plan('day-ahead', sys.argv[1]); print(*sys.modules)"
    loaded = subprocess.check_output(
        [sys.executable, "-c", script, FILES / "taper" / "scenario.toml"], text=True
    ).split()
    assert "plugbid.dayahead.solver.solve" in loaded
    assert not {"web3", "eth_abi", "plugbid.chain"} & set(loaded)


def test_a_bidder_without_a_meter_reads_zero_and_a_known_one_is_missing(day, chain, tmp_path):
    (tmp_path / "meters.csv").write_text("vehicle_id,slot,energy_wh\nsteady,72,500\n")
    steps = DayAheadSteps(
        DayAheadOptions.of(**day[1], meters=tmp_path / "meters.csv", accept_readings=True), chain.address_of, Progress()
    )
    owners = [chain.address_of(name) for name in ("steady", "silent", "an invented vehicle")]
    posted = PostedSchedules(owners, make_fleet(3), make_terms(), make_agreement(*[[-2000, 2000, 2000, 0]] * 3))
    assert steps.readings(posted)[0].tolist() == [[500, 0, 0, 0], [MISSING] * 4, [0] * 4]


def test_a_live_day_at_wholesale_prices_is_real_and_a_bidder_needs_no_prices(chain):
    flags = {"date": "2026-02-10", "timezone": "Europe/Berlin"}
    options = DayAheadOptions.of(prices=FILES / "next-day-prices" / "prices.csv", **flags)
    case = DayAheadSteps(options, chain.address_of, Progress()).case
    assert case.terms.runs_on and case.terms.wear > 0

    day = Play(chain, terms=case.terms, day=case.day).day
    own = DayAheadOptions.of(sessions=FILES / "next-day-prices" / "sessions.csv", **flags)
    ((bid, _),) = DayAheadSteps(own, chain.address_of, Progress()).bids(day).values()
    assert bid["maxCost"] == 11 * (case.terms.tariff[72] + case.terms.wear)
