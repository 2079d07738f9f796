"""`replay spot` from files to audit, on the embedded chain and on a devnet."""

import json
import shutil
from contextlib import suppress
from decimal import Decimal

import pytest

from plugbid import api
from plugbid.chain.deployment import DeploymentTooOld, deploy_for_development, record
from plugbid.chain.nodes.devnet import devnet
from plugbid.chain.nodes.rpc import RpcNode
from plugbid.errors import InputError
from plugbid.ledger.audit.findings import Difference
from plugbid.ledger.store import Ledger
from plugbid.markets import CONTRACTS, DAY_MARKETS, day_market_named, market_named
from plugbid.spot.onchain import abi
from plugbid.spot.onchain.fleet import Fleet
from tests.ledger.test_audit import bump, edit_ledger, edit_table
from tests.spot.onchain.runs import write_case


@pytest.fixture(scope="module")
def net(tmp_path_factory, anvil_on_path):
    """A devnet, and the flags that lead to it."""
    folder = tmp_path_factory.mktemp("devnet")
    with devnet(CONTRACTS, 0, folder, folder) as running:
        yield running, {"rpc": running.url, "deployments": folder}


@pytest.fixture(scope="module")
def on_node(net, tmp_path_factory):
    folder = tmp_path_factory.mktemp("on-node")
    api.replay("spot", **write_case(folder), meters=folder / "meters.csv", out=folder / "run", **net[1])
    return folder / "run"


def fleet_of(run):
    return json.loads((run / "summary.json").read_text())["chain"]["fleet_id"]


def interrupted(doing, **flags):
    def interrupt(status):
        if status.startswith(doing):
            raise KeyboardInterrupt

    with suppress(KeyboardInterrupt):
        api.replay("spot", progress=api.Progress(interrupt), **flags)
        pytest.fail(f"no stage was {doing}")


def test_a_replay_bills_the_meters_as_a_plan_does_and_its_audit_reports_the_breach(replayed):
    run, outcome = replayed
    planned = api.plan("spot", **write_case(run.parent), meters=run.parent / "meters.csv")
    totals = dict(zip(outcome.tables["bills"]["vehicle_id"], outcome.tables["bills"]["total"], strict=True))
    assert list(totals.values()) == planned.tables["bills"]["total"]
    assert totals["=first"] == Decimal("3.60") - Decimal("0.7") * Decimal("4.40")
    verified = " ".join(api.audit(run))
    assert "3 mandates signed by their owners" in verified and "4 bills recomputed" in verified
    assert "limit in 1 slot, most by 0.080 kW at north on 2024-05-14 20:00" in verified
    assert "No lock is left" in verified


def test_chargers_get_each_stays_schedule_within_its_rating(replayed):
    schedules = market_named("spot").planned_schedules(replayed[0])
    assert list(schedules["=first"].energy_wh.values()) == [1000, 1000, 980, 980]
    assert [run.power_w for run in schedules["two-way"].even_runs()] == [4000, -4000, 4000, 4000, 4000]


def test_replays_at_other_prices_share_a_devnet(net, on_node, tmp_path):
    doubled = api.replay(
        "spot", **write_case(tmp_path, scale=2), meters=tmp_path / "meters.csv", out=tmp_path / "run", **net[1]
    )
    assert fleet_of(tmp_path / "run") > fleet_of(on_node)
    assert doubled.summary["energy_cost"] == 2 * json.loads((on_node / "summary.json").read_text())["energy_cost"]
    for run in (on_node, tmp_path / "run"):
        assert "bills.csv, schedule.csv agree with the chain." in api.audit(run, **net[1])


def test_a_replay_that_is_interrupted_at_every_stage_finishes_one_fleet(net, on_node, tmp_path):
    running, where = net
    flags = write_case(tmp_path) | where | {"meters": tmp_path / "meters.csv", "out": tmp_path / "run"}
    before = len(Fleet.all(running.node, running.deployment))
    for doing in ("Depositing", "Posting prices", "Signing", "Billing", "Freeing", "Indexing"):
        interrupted(doing, **flags)
    api.replay("spot", **flags)
    (fleet,) = Fleet.all(running.node, running.deployment)[before:]
    assert (tmp_path / "run" / "bills.csv").read_bytes() == (on_node / "bills.csv").read_bytes()
    assert not fleet.events(abi.StaySkipped) + fleet.events(abi.MandateSkipped)


def test_a_replay_with_other_readings_leaves_an_interrupted_fleet_alone_and_the_audit_allows_its_locks(net, tmp_path):
    flags = write_case(tmp_path) | net[1] | {"out": tmp_path / "run"}
    interrupted("Billing", meters=tmp_path / "meters.csv", **flags)
    api.replay("spot", **flags)
    verified = " ".join(api.audit(tmp_path / "run", **net[1]))
    assert f"Fleet {fleet_of(tmp_path / 'run') - 1} of the spot market, open" in verified
    assert "is locked" in verified


def test_stays_that_have_not_ended_need_the_embedded_chain(net, tmp_path):
    flags = write_case(tmp_path) | {"out": tmp_path / "run"}
    for name in ("sessions", "prices"):
        flags[name].write_text(flags[name].read_text(encoding="utf-8").replace("2024-", "2099-"), encoding="utf-8")
    with pytest.raises(InputError, match="replayed after plug-out"):
        api.replay("spot", **flags, **net[1])
    assert api.replay("spot", **flags).summary["stays"] == 4


def test_a_deployment_without_the_market_and_a_command_for_days_each_say_so(net, tmp_path):
    record(deploy_for_development(net[0].node, {name: CONTRACTS[name] for name in DAY_MARKETS}), tmp_path)
    with pytest.raises(DeploymentTooOld, match="The spot market needs a newer contract"):
        api.replay("spot", out=tmp_path / "run", rpc=net[0].url, deployments=tmp_path)
    with pytest.raises(InputError, match="has no days and takes no bids"):
        day_market_named("spot")


@pytest.mark.parametrize(
    ("event", "path", "named"),
    [
        ("MandateEnrolled", "mandate.shareBps", "is not what its owner signed"),
        ("PricesPosted", "importPrices[80]", "its plain_cost|its energy_cost"),
        ("StayBilled", "bill.energyWh", "other energy"),
        ("StayBilled", "bill.profitShare", "its profit_share"),
        ("StayBilled", "paid", "its payment"),
        ("StayBilled", "stay.nonce", "has no mandate"),
        ("StayBilled", "stay.site", "site is south"),
        ("Posted", "balanceChange", "differ from the bills"),
    ],
)
def test_the_audit_names_an_edited_event(on_node, tmp_path, event, path, named):
    run = shutil.copytree(on_node, tmp_path / "run")
    edit_ledger(run, bump(event, path))
    with pytest.raises(Difference, match=named):
        api.audit(run)


@pytest.mark.parametrize(("table", "column"), [("bills", "total"), ("bills", "driver"), ("schedule", "energy_wh")])
def test_the_audit_names_an_edited_table(on_node, tmp_path, table, column):
    run = shutil.copytree(on_node, tmp_path / "run")
    edit_table(run / f"{table}.csv", lambda rows: rows[0].update({column: "7"}))
    with pytest.raises(Difference, match=f"{table}.csv, row 2 .* {column} is 7"):
        api.audit(run)


@pytest.mark.slow
def test_a_month_in_trondheim_is_billed_within_its_limits(data, tmp_path):
    files = {"sessions": data / "sessions" / "trondheim.csv", "prices": data / "prices" / "entsoe-2019.csv"}
    month = {"timezone": "Europe/Oslo", "from_": "2019-11-01", "to": "2019-11-30", "columns": {"site": "Garage_ID"}}
    summary = api.replay("spot", **files, **month, site_limit=15, out=tmp_path).summary
    assert (summary["delivered_kwh"], round(summary["plain_cost"], 2)) == (14_091.95, 621.48)
    assert summary["energy_cost"] <= 489.40
    assert "1,107 bills recomputed to the last unit; every site kept within" in " ".join(api.audit(tmp_path))


def test_a_statement_from_the_node_equals_the_ledgers_and_reads_nobody_elses_stays(on_node, net, cli, monkeypatch):
    node, asked, read = ("--rpc", net[1]["rpc"], "--deployments", net[1]["deployments"]), set(), []
    request = RpcNode.request

    def watched(self, method, *parameters):
        answer = request(self, method, *parameters)
        asked.add(method)
        read.extend(answer if method == "eth_getLogs" else [])
        return answer

    monkeypatch.setattr(RpcNode, "request", watched)
    with Ledger.open(on_node / "ledger.sqlite") as ledger:
        drivers = ledger.names()
    assert len(drivers) > 1
    for address, name in drivers.items():
        read.clear()
        of_run = cli("statement", on_node, "--name", name).stdout.partition("\n")[2]
        assert "By slot" in of_run
        assert of_run in cli("statement", on_node, "--name", name, *node).stdout
        assert {"0x" + topic[-40:] for log in read for topic in log["topics"][2:]} == {address}
    assert "eth_getTransactionReceipt" not in asked
    assert "Nobody here" in cli("statement", "--name", "nobody", *node, expect=2).stderr
    assert "no such bid" in cli("statement", "--name", address, "--market", "vpp", *node, expect=2).stderr


@pytest.mark.slow
def test_the_statement_of_a_day_comes_from_the_node_too(cli, shared_devnet, tmp_path):
    cli("replay", "day-ahead", "--vehicles", 1, "--rpc", shared_devnet.url, "--out", "run")
    with Ledger.open(tmp_path / "run" / "ledger.sqlite") as ledger:
        (name,) = ledger.names().values()
    of_run = cli("statement", "run", "--name", name).stdout
    assert cli("statement", "run", "--name", name, "--rpc", shared_devnet.url).stdout == of_run
