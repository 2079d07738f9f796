"""Run folders that release 2 wrote, opened without a node."""

import json
from decimal import Decimal

import pytest

from plugbid import api
from tests.release1.support import MARKETS, Process, command, get, query, recorded_part, rows_of, write_rows
from tests.release2.support import unpack


@pytest.mark.parametrize("run", ["spot", "parquet"])
def test_an_embedded_run_on_deviating_meters_passes_the_audit(runs, run):
    assert any("recomputed" in sentence for sentence in api.audit(runs / run))


def test_a_spot_run_fails_the_audit_if_a_bill_is_a_millionth_off(runs):
    bills = rows_of(runs / "spot" / "bills.csv")
    bills[0]["total"] = Decimal(bills[0]["total"]) + Decimal("0.000001")
    write_rows(runs / "spot" / "bills.csv", bills)
    command("audit", runs / "spot", expect=1)


@pytest.mark.parametrize("market", MARKETS)
def test_a_run_on_a_node_passes_the_audit(tmp_path, market):
    assert any("recomputed" in sentence for sentence in api.audit(unpack("devnet", tmp_path) / market))


@pytest.mark.parametrize("run", ["spot", "parquet"])
def test_chargers_get_the_same_requests(runs, run):
    recorded = json.loads((runs / f"{run}-ocpp.json").read_text())
    now = json.loads(command("ocpp", runs / run, "--version", "2.1"))
    assert now.keys() == recorded.keys()
    assert recorded_part(now, recorded) == recorded


def test_a_statement_shows_the_bill_of_the_spot_runs_table(runs):
    bill = max(rows_of(runs / "spot" / "bills.csv"), key=lambda row: Decimal(row["total"]))
    assert f" {Decimal(bill['total']):,.2f}" in command("statement", runs / "spot", "--name", bill["driver"])


def test_the_explorer_shows_each_stay_of_the_spot_run_with_its_bill(runs):
    totals = {}
    with Process(runs, "explore", "spot", "--port", 0) as explorer:
        url = explorer.url()
        for name in ("ann", "ben", "cleo"):
            ((address,),) = query(runs / "spot" / "ledger.sqlite", "SELECT address FROM accounts WHERE name = ?", name)
            for stay in get(f"{url}/api/fleet/1/{address}").json()["stays"]["items"]:
                found = get(f"{url}/api/search?q={stay['name'].upper()}").json()["matches"]
                assert f"/fleet/1/{address}/{stay['number']}" in [match["path"] for match in found]
                totals[stay["name"]] = Decimal(stay["total"])
                assert stay["transaction"] in get(f"{url}/fleet/1/{address}/{stay['number']}").text
    assert totals == {row["vehicle_id"]: Decimal(row["total"]) for row in rows_of(runs / "spot" / "bills.csv")}


def test_the_spot_runs_scenario_still_plans_its_stays(runs, tmp_path):
    planned = api.plan("spot", unpack("examples", tmp_path) / "spot" / "every-key.toml", jobs=1).tables["bills"]
    recorded = {row["vehicle_id"]: int(row["requested_wh"]) for row in rows_of(runs / "spot" / "bills.csv")}
    assert dict(zip(planned["vehicle_id"], planned["energy_wh"], strict=True)) == recorded
