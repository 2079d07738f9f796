"""`explore DIR --rpc` shows all that `explore DIR` does, and the chain alone says what it does not know."""

import csv
import re
from contextlib import ExitStack, contextmanager
from dataclasses import replace

import pytest
from fastapi.testclient import TestClient

from plugbid import api
from plugbid.chain.keys import development_key
from plugbid.cli.explore import follow
from plugbid.ledger.headlines import TRADED_WITH
from plugbid.ledger.store import Ledger
from plugbid.web.app import create_app
from plugbid.web.sources import run_source
from tests.spot.onchain.runs import write_case


@pytest.fixture
def node(shared_devnet, tmp_path, monkeypatch):
    """The flags of a replay on a node."""
    monkeypatch.chdir(tmp_path)
    return {"rpc": shared_devnet.url, "deployments": tmp_path / "deployments"}


@contextmanager
def live(node, run=None):
    with ExitStack() as stack:
        yield TestClient(create_app(follow(stack, node["rpc"], node["deployments"], run and run_source(run))))


def block_in(page, title):
    return next(block for section in page["sections"] for block in section["blocks"] if block.get("title") == title)


def test_a_fleet_keeps_its_names_and_its_report(node, tmp_path, cli):
    api.replay("spot", **write_case(tmp_path), **node, out=(run := tmp_path / "run"))
    alone, driver = TestClient(create_app(run_source(run))), f"/fleet/1/{development_key('bo').address}"
    with live(node, run) as site:
        for path in ("/report", "/api/fleet/1", f"/api{driver}", f"/api{driver}/0", "/api/search?q=south"):
            assert site.get(path).text == alone.get(path).raise_for_status().text, path
        assert "At south," in site.get(f"{driver}/0").text and 'href="/report"' in site.get("/").text

        source = site.app.state.source
        source.notes = replace(source.notes, last_block="0x" + "ab" * 32)
        assert "south" not in site.get(f"{driver}/0").text
    asked = ("statement", run, "--name", "bo", "--stay", "two-way")
    assert cli(*asked, "--rpc", node["rpc"]).stdout == cli(*asked).stdout

    with live(node) as site:
        assert re.search(r"At site \d \(its name is not on the chain\)", site.get(f"{driver}/0").text)
        for path in (driver, f"{driver}/month/2024-05"):
            assert "the operator has the names" in site.get(path).text and "has the names" not in alone.get(path).text
        assert site.get("/search?q=site 0").url.path == "/fleet/1"


def test_a_run_that_the_chain_no_longer_holds_lends_no_report(node, tmp_path, monkeypatch):
    api.replay("spot", **write_case(tmp_path), **node, out=(run := tmp_path / "run"))
    notes = Ledger.notes
    monkeypatch.setattr(Ledger, "notes", lambda ledger: replace(notes(ledger), last_block="0x" + "ab" * 32))
    with live(node, run) as site:
        assert site.get("/report").status_code == site.get("/bills.csv").status_code == 404


def test_generators_have_the_reports_names_and_unit(node, tmp_path):
    outcome = api.replay("day-ahead", vehicles=2, **node, out=(run := tmp_path / "run"))
    blocks = (block for section in outcome.sections for block in section.blocks)
    in_report = next(each for each in blocks if getattr(each, "title", "") == "Generators running with the market")
    with live(node) as site:
        chart = block_in(site.get("/api/day/day-ahead/1").json(), "Generation")
    assert chart["unit"] == in_report.unit == "kW" and "no names" in chart["note"]
    assert {each["name"]: each["values"] for each in chart["series"]} == {
        row.name: pytest.approx(list(row.values), abs=0.001) for row in in_report.rows
    }

    table = run / "commitment.csv"
    table.write_bytes(table.read_bytes().replace(b",G1,", b",Hydro,"))
    with live(node, run) as site:
        chart = block_in(site.get("/api/day/day-ahead/1").json(), "Generation")
    assert [each["name"] for each in chart["series"][:2]] == ["Hydro", "G2"] and not chart["note"]


@pytest.mark.slow
def test_a_community_keeps_its_savings_and_a_statement_sums_each_partners_trades(node, tmp_path):
    api.replay("community", **node, out=(run := tmp_path / "run"))
    trades = list(csv.DictReader((run / "trades.csv").read_text(encoding="utf-8-sig").splitlines()))
    buyer = trades[0]["buyer_id"]
    sellers = [each["seller_id"] for each in trades if each["buyer_id"] == buyer]
    path = f"/api/day/community/1/{development_key(buyer).address}"
    with live(node, run) as site:
        page = site.get(path).json()
    assert page == TestClient(create_app(run_source(run))).get(path).json() and block_in(page, "Bill")
    (table,) = next(section["blocks"] for section in page["sections"] if section["title"] == TRADED_WITH)
    assert {link["value"]: count for link, count, _ in table["rows"]} == {each: sellers.count(each) for each in sellers}


def test_a_days_page_says_how_much_wear_its_payments_leave_out(node, tmp_path):
    wear = sum(
        api.replay("day-ahead", vehicles=2, **node, out=(run := tmp_path / "run")).tables["bills"]["battery_wear"]
    )
    assert (
        f"without {wear:,.2f} of battery wear" in TestClient(create_app(run_source(run))).get("/day/day-ahead/1").text
    )
