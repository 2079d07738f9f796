"""Fleets, statements and stays in the explorer."""

import html
import re
from decimal import Decimal

import pytest
from fastapi.testclient import TestClient

from plugbid.ledger.index import sync
from plugbid.ledger.store import Ledger
from plugbid.spot.onchain.audit import audit_fleet
from plugbid.spot.onchain.billed import BilledStays
from plugbid.spot.onchain.fleet import Fleet
from plugbid.web.app import create_app
from plugbid.web.sources import run_source
from tests.spot.onchain.fleets import UNIT, Garage


@pytest.fixture(scope="module")
def client(replayed):
    with TestClient(create_app(run_source(replayed[0]))) as started:
        yield started


def crawl(client):
    """By path, every page about a fleet that the home page leads to."""
    waiting, pages = ["/"], {}
    while waiting:
        if (path := waiting.pop()) not in pages:
            answer = client.get(path)
            assert answer.status_code == 200, path
            pages[path] = answer.text
            waiting += map(html.unescape, re.findall(r'href="(/(?:api/)?fleet[^"#]*)', answer.text))
    return pages


def test_every_link_leads_to_a_page_on_which_names_stay_text(client):
    pages = crawl(client)
    assert sum(bool(re.fullmatch(r"/fleet/1/0x\w+/\d", path)) for path in pages) == 4
    assert not any("<b>Åse" in text for path, text in pages.items() if not path.startswith("/api"))
    assert "&lt;b&gt;Åse" in pages["/fleet/1"]


def test_a_statement_adds_up_to_the_bills_and_leads_to_each_stay(client, replayed):
    bills, fleet = replayed[1].tables["bills"], client.get("/api/fleet/1").json()
    assert (fleet["stage"], fleet["drivers"], Decimal(fleet["totals"]["paid"])) == ("settled", 2, sum(bills["total"]))
    address = client.get("/api/search?q=Åse").json()["matches"][0]["detail"]
    assert [each["id"] for each in client.get(f"/api/address/{address}").json()["fleets"]] == [1]

    statement = client.get(path := f"/api/fleet/1/{address}").json()
    second, first = statement["stays"]["items"]
    assert (first["name"], first["site"], first["arrival"]) == ("=first", "north", "2024-05-14T18:00:00+02:00")
    assert (first["plain_cost"], first["paid"], first["saved"]) == ("3.600000", "0.520000", "3.080000")
    assert Decimal(statement["totals"]["saved"]) == Decimal(first["saved"]) + Decimal(second["saved"])
    assert [(each["power_w"], each["status"]) for each in statement["mandates"]] == [(8000, "released")]
    stay = client.get(f"{path}/{first['number']}").json()
    assert stay["readings_wh"] == [0] * 8 + [1020, 1020, 980, 980] + [0] * 4
    assert "Paid 0.520000 for 4.000 kWh" in client.get(f"/tx/{stay['transaction']}?owner={address}").text


@pytest.mark.parametrize("path", ["/fleet/2", f"/fleet/1/0x{'ab' * 20}", f"/fleet/1/0x{'ab' * 20}/0", "/day/spot/1"])
def test_what_is_not_there_is_not_found(client, path):
    assert client.get(path).status_code == client.get(f"/api{path}").status_code == 404


def test_a_live_fleet_shows_and_audits_its_skipped_unpaid_and_revoked(chain, tmp_path):
    garage = Garage(chain)
    mandate = garage.enrol(reserve=UNIT // 4, validUntil=2**40 - 1)
    garage.enrol(nonce=1)
    garage.post(garage.stay(mandate, [1000, 1000, 0, 0, 0]), garage.stay(mandate, [0, 1], nonce=7))
    garage.fleet.revoke(garage.sender("ada"), 1)
    Fleet.open(chain.dispatcher, chain.deployment, b"empty".ljust(32), "no zone", "<i>")
    with Ledger.create(tmp_path / "ledger.sqlite", chain.deployment) as ledger:
        sync(ledger, chain.node)
        assert "the operator bore 0.450000 of 1 stay" in audit_fleet(ledger, 1, chain.node).verified
        assert "0 bills" in audit_fleet(ledger, 2, chain.node).verified
    with TestClient(create_app(run_source(tmp_path))) as client:
        pages, path = crawl(client), f"/fleet/1/{mandate['owner']}"
        assert [each["status"] for each in client.get(f"/api{path}").json()["mandates"]] == ["open", "ended"]
        totals = client.get("/api/fleet/1").json()["totals"]
    assert [Decimal(totals[key]) for key in ("paid", "saved", "uncollected")] == [Decimal("0.25"), 0, Decimal("0.45")]
    assert "Its mandate was never enrolled" in pages["/fleet/1"] and "/fleet/2" in pages
    assert "The operator&#39;s loss" in pages["/fleet/1"] and "chain does not know which" in pages["/fleet/1"]
    assert "Not billed: its mandate was never enrolled" in pages[path]
    assert "Over the reserve, borne by the operator" in pages[f"{path}/1"]
    assert "the operator bore 0.45 EUR" in pages[f"{path}/1"]


def test_the_home_page_adds_each_new_stay_once_and_forgets_one_that_is_rolled_back(chain, tmp_path):
    """Each stay is the example of docs/reference/spot-contract.md: 2 kWh for 0.42, against 0.70 on arrival."""
    garage = Garage(chain)
    mandate, path = garage.enrol(), tmp_path / "ledger.sqlite"
    Ledger.create(path, chain.deployment).close()

    def look():
        with Ledger.open(path, write=True) as ledger:
            sync(ledger, chain.node)
        totals = client.get("/api").json()["fleets"]["items"][0]["totals"]
        return totals["energy_wh"], float(totals["paid"]), float(totals["saved"])

    with TestClient(create_app(run_source(tmp_path))) as client:
        assert "No day or fleet has been opened" in client.get("/").text
        assert look() == (0, 0, 0)
        garage.post(garage.stay(mandate, [0, 0, 1000, 1000]))
        assert look() == look() == (2000, 0.42, 0.28)
        earlier = path.read_bytes()
        garage.post(garage.stay(mandate, [0, 0, 1000, 1000]))
        assert look() == (4000, 0.84, 0.56)
        path.write_bytes(earlier)
        assert client.get("/api").json()["fleets"]["items"][0]["totals"]["energy_wh"] == 2000


def test_a_stay_that_is_indexed_while_the_explorer_starts_is_counted(chain, tmp_path, monkeypatch):
    garage, add_up = Garage(chain), BilledStays.of
    mandate = garage.enrol()
    with Ledger.create(tmp_path / "ledger.sqlite", chain.deployment) as ledger:

        def bill_a_stay():
            garage.post(garage.stay(mandate, [0, 0, 1000, 1000]))
            sync(ledger, chain.node)

        def add_up_and_be_overtaken(events):
            if events and events[0].args["fleetId"] == garage.fleet.id:
                bill_a_stay()
            return add_up(events)

        bill_a_stay()
        with monkeypatch.context() as patch:
            patch.setattr(BilledStays, "of", add_up_and_be_overtaken)
            app = create_app(run_source(tmp_path))
        assert TestClient(app).get("/api/fleets").json()["items"][0]["totals"]["energy_wh"] == 4000


def test_the_served_report_and_a_printed_month_lead_back(client, replayed):
    report, back = client.get("/report").text, '<a href="/">&larr; Back to the explorer</a>'
    assert report.index("<main") < report.index(back) < report.index("<h1")
    assert back not in (replayed[0] / "report.html").read_text(encoding="utf-8")
    driver = "/fleet/1/" + client.get("/api/search?q=bo").json()["matches"][0]["detail"]
    assert f'<a href="{driver}">← All stays of bo</a>' in client.get(f"{driver}/month/2024-05").text
