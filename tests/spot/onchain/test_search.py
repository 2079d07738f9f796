"""Finding a fleet's drivers, sites, stays and dates."""

import pytest
from fastapi.testclient import TestClient

from plugbid.web.app import create_app
from plugbid.web.sources import run_source

STAYS = [("stay", name) for name in ("two-way", "=first", "second", "next-day")]


@pytest.fixture(scope="module")
def client(replayed):
    with TestClient(create_app(run_source(replayed[0]))) as started:
        yield started


@pytest.mark.parametrize(
    ("words", "expected"),
    [
        ("åse", [("participant", "<b>Åse")]),
        ("A\u030aSE", [("participant", "<b>Åse")]),
        ("NORTH", [("site", "north")]),
        ("th", [("site", "north"), ("site", "south")]),
        ("Two-Way", STAYS[:1]),
        ("stay 0", STAYS[:1]),
        ("0", [("block", "0"), STAYS[0]]),
        *((day, [("fleet", "14 May 2024"), *STAYS]) for day in ("2024-05-14", "14 may 2024", "14.5.2024", "5/14/2024")),
        *((month, [("fleet", "May 2024")]) for month in ("2024-05", "May 2024")),
        *((words, []) for words in ("2024-05-15", "2024-02-30", "9999-12-31", "stay 99", "9" * 19, "\u0301")),
    ],
)
def test_each_kind_of_match_leads_to_its_page(client, words, expected):
    matches = client.get("/api/search", params={"q": words}).json()["matches"]
    assert [(match["kind"], match["title"]) for match in matches] == expected
    assert all(client.get(root + match["path"]).status_code == 200 for match in matches for root in ("", "/api"))
    assert "<b>Åse" not in client.get("/search", params={"q": words}).text


def test_a_site_leads_to_the_table_of_sites_and_a_stay_to_its_bill(client):
    page = client.get("/search?q=north")
    section = page.text.partition(f'id="{page.url.fragment}"')[2].partition("</section>")[0]
    assert "north" in section and "Slots over the limit" in section
    assert "At south, until 14 May 2024, 23:00" in client.get("/search?q=two-way").text


def test_a_search_says_when_it_leaves_matches_out(client, monkeypatch):
    assert not client.get("/api/search?q=2024-05-14").json()["has_more"]
    monkeypatch.setattr("plugbid.web.search.PAGE_SIZE", 4)
    assert "Only the first 4 matches" in client.get("/search?q=2024-05-14").text
