"""A replay from its files to the audit and the explorer."""

import csv
import re
import shutil
from dataclasses import replace
from decimal import Decimal

import pytest
from fastapi.testclient import TestClient

from plugbid import api
from plugbid.chain.keys import development_key
from plugbid.ledger.audit.findings import AuditedDay, Difference
from plugbid.ledger.days import LedgerDay
from plugbid.ledger.headlines import TRADED_WITH
from plugbid.ledger.store import Ledger
from plugbid.units import money
from plugbid.vpp.onchain import audit, pages
from plugbid.web.app import create_app
from plugbid.web.sources import run_source

FILES = {
    "members.csv": "id,type,area,initial_kwh,ask_share\n<b>barn,1,1,10,0.2\n=van,2,2,,\nvilla,3,1,2,\nidle,2,2,,\n",
    "stays.csv": "member_id,arrival,departure,energy_kwh\n=van,01:00,01:15,7.6\nvilla,23:45,00:15,1.9\n",
    "meters.csv": "participant,slot,energy_wh\n<b>barn,4,-5000\n=van,4,9000\nvilla,99,2000\nvilla/home,99,-1500\n",
    "scenario.toml": """
        date = 2019-11-03
        timezone = "America/Los_Angeles"
        members = "members.csv"
        stays = "stays.csv"
        meters = "meters.csv"
        market.external_price = 0.6
        plant = {capacity_kwh = 100, discharge_kw = 60}
    """,
}


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    """A 25-hour day with a stay past midnight, deviations on the meter, and names that must stay text."""
    folder = tmp_path_factory.mktemp("vpp")
    for name, text in FILES.items():
        (folder / name).write_text(text)
    api.replay("vpp", folder / "scenario.toml", out=folder / "run")
    return folder / "run"


def test_the_contracts_bills_are_those_worked_out_by_hand_and_the_tables_are_the_plans(run):
    totals = [row["total"] for row in csv.DictReader((run / "bills.csv").read_text().splitlines())]
    assert totals == ["-1.000000", "4.800000", "0.301500", "0.000000"]
    api.plan("vpp", run.parent / "scenario.toml", out=run.parent / "plan")
    for name in ("bills.csv", "trades.csv", "metered_trades.csv", "slots.csv"):
        assert (run / name).read_text() == (run.parent / "plan" / name).read_text()


def test_the_explorer_and_the_report_give_the_same_figures(run):
    report = api.plan("vpp", run.parent / "scenario.toml")
    headline = {figure.label: figure for figure in report.highlights[0].figures}
    with Ledger.open(run / "ledger.sqlite") as ledger:
        day = LedgerDay(ledger, "vpp", 1)
        totals, members = pages.totals(day), pages.day_page(day)[1].blocks[0]
    assert money(totals.saved) == headline["Members' gain"].value
    assert f"with {totals.energy_wh / 1000:.2f} kWh billed" in headline["Energy charged"].note
    assert members.rows == report.highlights[1].rows


def test_the_run_passes_the_audit_until_a_trade_is_changed(run, tmp_path):
    assert api.audit(run)
    trades = shutil.copytree(run, tmp_path / "changed") / "trades.csv"
    trades.write_text(trades.read_text().replace("sell,8000", "sell,8001"))
    with pytest.raises(Difference, match=r"trades.csv, row 2.*8001"):
        api.audit(trades.parent)


@pytest.mark.parametrize(
    ("name", "part", "change", "finding"),
    [
        ("OrderPlaced", "order", {"energyWh": 1}, "not what its owner signed"),
        ("MemberAwarded", "award", {"soldWh": 10**6}, "more than its sell order"),
        ("MemberAwarded", "award", {"soldWh": 7_999}, "the Wh bought"),
        ("MemberAwarded", "award", {"price": 200_001}, "a price that it did not sign"),
        ("SlotOpened", None, {"feedInPrice": 200_001}, "outside the band"),
        ("SlotCleared", None, {"procuredWh": 40_001}, "imports more"),
        ("MemberMetered", None, {"value": 1}, "value of <b>barn's slot 4"),
    ],
)
def test_the_recomputation_names_an_event_that_the_contract_could_not_have_emitted(run, name, part, change, finding):
    class Forged(AuditedDay):
        def events_named(self, asked, owner=None):
            events = super().events_named(asked, owner)
            if asked == name:
                args = events[0].args
                events[0] = replace(events[0], args=args | ({part: args[part] | change} if part else change))
            return events

    with Ledger.open(run / "ledger.sqlite") as ledger, pytest.raises(Difference, match=finding):
        audit.recompute(Forged(ledger, "vpp", 1))


def test_the_explorer_shows_the_day_and_each_members_statement(run):
    with TestClient(create_app(run_source(run))) as client:
        day = client.get("/day/vpp/1").text
        assert all(title in day for title in ("Who gains", "of each area", "sources of energy", "battery"))
        assert "<b>barn" not in day
        statements = {
            name: client.get(f"/day/vpp/1/{development_key(name).address}").text
            for name in ("<b>barn", "villa", "idle")
        }
    assert "1.000000" in statements["<b>barn"] and "<b>barn" not in statements["<b>barn"]
    assert all(figure in statements["villa"] for figure in ("Swapped from home", "0.001500", "0.300000", "0.301500"))
    assert "Adds -1.000000 to the bill" in statements["<b>barn"]
    assert "Enrolment" in statements["idle"] and "By slot" not in statements["idle"]


def test_statements_and_the_home_page_give_the_savings_of_the_runs_table_and_explain_the_meter(run):
    bills = list(csv.DictReader((run / "bills.csv").read_text().splitlines()))
    saved = [Decimal(row["fallback_cost"]) - Decimal(row["total"]) for row in bills]
    with TestClient(create_app(run_source(run))) as client:
        (market,) = client.get("/api").json()["markets"]
        paths = [f"/api/day/vpp/1/{development_key(name).address}" for name in ("<b>barn", "=van", "villa")]
        pages = [client.get(path).json()["sections"] for path in paths]
    assert (Decimal(market["totals"]["saved"]), market["totals"]["paid"]) == (sum(saved), "5.101500")
    assert [page[0]["blocks"][0]["figures"][2]["value"] for page in pages] == [float(round(s, 2)) for s in saved[:3]]
    barn, van, villa = (page[1]["text"] for page in pages)
    assert "You earned 1.00 USD" in barn and "confirms 5.0 of the 8.0 kWh" in barn
    assert "1.0 kWh beyond your awards" in van and "Your home gave 0.5 kWh less" in villa


def test_a_statement_names_the_plant_and_those_on_the_other_side(run, cli):
    barn, van, villa = (development_key(name).address for name in ("<b>barn", "=van", "villa"))
    with TestClient(create_app(run_source(run))) as client:
        plant = client.get("/api/day/vpp/1").json()["parties"]["operator"]["address"]
        seller, buyer, swapper = (
            next(s for s in client.get(f"/api/day/vpp/1/{owner}").json()["sections"] if s["title"] == TRADED_WITH)
            for owner in (barn, van, villa)
        )
        assert f'href="/day/vpp/1/{barn}"' in client.get(f"/day/vpp/1/{van}").text
    for section, other in ((seller, van), (buyer, barn)):
        ((link, slots, kwh),) = section["blocks"][0]["rows"]
        assert (link["target"], slots, kwh) == (other, 1, "8.0")
        assert plant in section["text"] and "pairs no seller with a buyer" in section["text"]
    assert not swapper["blocks"] and "your own home" in swapper["text"]
    assert re.search(rf"{TRADED_WITH}.*<b>barn +1 +8\.0", cli("statement", run, "--name", "=van").stdout, re.S)


def test_a_long_list_of_partners_ends_with_the_sum_of_the_rest(run, cli, monkeypatch):
    monkeypatch.setattr("plugbid.vpp.onchain.partners._MOST_LISTED", 0)
    assert re.search(r"1 other +8\.0", cli("statement", run, "--name", "=van").stdout)
