"""What a reader does without a mouse, and the files that pages hand out."""

import pytest
from fastapi.testclient import TestClient
from playwright.sync_api import expect

from plugbid.reports.folder import write_run
from plugbid.web.app import create_app
from plugbid.web.sources import run_source
from tests.ledger.history import history
from tests.reports.conftest import outcome  # noqa: F401
from tests.web.tour import Servers


@pytest.fixture
def folder(outcome, tmp_path):  # noqa: F811
    """A run with a report, tables and a ledger."""
    write_run(run := tmp_path / "run", outcome, {}, ledger=history().write(tmp_path))
    return run


@pytest.fixture
def page(browser):
    with browser.new_page() as page:
        yield page


@pytest.fixture
def url(folder):
    with Servers().serving(create_app(run_source(folder))) as url:
        yield url


def downloaded(page, link):
    with page.expect_download() as download:
        link.press("Enter")
    return download.value.suggested_filename, download.value.path().read_text(encoding="utf-8")


@pytest.mark.slow
def test_a_report_gives_its_tables_and_its_charts_data_from_disk_and_in_the_explorer(page, folder, url):
    for place in ((folder / "report.html").as_uri(), f"{url}/report"):
        page.goto(place)
        bills = downloaded(page, page.get_by_role("link", name="bills.csv"))
        assert bills == ("bills.csv", (folder / "bills.csv").read_text())
        page.get_by_text("Show the data").press("Enter")
        assert page.locator(".data").get_by_role("row").last.inner_text().split() == ["b", "2.00", "-1.00"]
        assert downloaded(page, page.get_by_role("link", name="Download as CSV"))[1].endswith("\nb,2,-1\n")
        assert page.locator("script").count() == 0


@pytest.mark.slow
def test_a_days_volumes_are_in_a_table_and_a_file(page, url):
    page.goto(f"{url}/day/day-ahead/1")
    page.get_by_text("Show the data of Contract volume").press("Enter")
    rows = page.get_by_role("table", name="Contract volume").get_by_role("row")
    assert rows.first.inner_text().split() == ["Time", "Charge", "Discharge"]
    name, text = downloaded(page, page.get_by_role("link", name="Download as CSV"))
    charged_kwh = sum(float(line.split(",")[1]) for line in text.splitlines()[1:])
    assert (name, charged_kwh, rows.count()) == ("contract-volume.csv", 8, len(text.splitlines()))


@pytest.mark.slow
def test_three_presses_of_tab_lead_from_a_statement_to_its_transaction(page, url):
    play = history().days["settled"]
    page.goto(f"{url}/day/day-ahead/{play.day.id}/{play.owners[0]}")
    for key in ("Tab", "Enter", "Tab", "Tab", "Enter"):
        page.keyboard.press(key)
    expect(page.locator("h1")).to_contain_text("settle succeeded", ignore_case=True, timeout=60_000)


def test_the_explorer_hands_out_only_the_files_that_the_run_wrote(folder, outcome, tmp_path):  # noqa: F811
    client = TestClient(create_app(run_source(folder)))
    (folder / "mine.csv").write_text("private")
    assert [client.get(f"/{name}").status_code for name in ("bills.csv", "summary.json", "mine.csv")] == [200, 200, 404]
    assert client.get("/openapi.json").json()["info"]["title"] == "plugbid"
    (folder / "bills.csv").unlink()
    (folder / "bills.csv").symlink_to(folder / "mine.csv")
    assert client.get("/bills.csv").status_code == 404

    write_run(other := tmp_path / "other", outcome, {}, ledger=history().write(tmp_path), tables="parquet")
    client = TestClient(create_app(run_source(other)))
    assert 'href="bills.parquet"' in client.get("/report").text
    assert client.get("/bills.parquet").content == (other / "bills.parquet").read_bytes()
