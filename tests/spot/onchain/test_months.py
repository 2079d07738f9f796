"""`plugbid statements` and the fleet's page, on a synthetic run across a month's end in Oslo. A kWh costs 1.25."""

import json
from decimal import Decimal

import pytest
from fastapi.testclient import TestClient

from plugbid import api
from plugbid.reports.tables import read_records
from plugbid.web.app import create_app
from plugbid.web.sources import run_source

SESSIONS = """vehicle_id,site,driver,arrival,departure,stated_departure,energy_kwh,max_charge_kw
held,north,=Åse/<b>,2025-01-30 18:00,2025-01-30 23:53,2025-01-31 00:00,40,7.4
last,south,=Åse/<b>,2025-01-31 23:30,2025-02-01 03:00,,4,7.4
bos,north,bo,2025-01-31 10:00,2025-01-31 14:00,,8,7.4
first,south,bo,2025-02-01 00:30,2025-02-01 06:00,,2,7.4
"""


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("months")
    prices = [f"2025-{day} {hour:02}:00,1" for day in ("01-30", "01-31", "02-01", "02-02") for hour in range(24)]
    (folder / "prices.csv").write_text("\n".join(["time,price (EUR/kWh)", *prices]))
    (folder / "sessions.csv").write_text(SESSIONS, encoding="utf-8")
    (folder / "scenario.toml").write_text("[market]\nvat = 0.25\n")
    files = {"scenario": "scenario.toml", "sessions": "sessions.csv", "prices": "prices.csv", "out": "run"}
    api.replay("spot", **{k: folder / name for k, name in files.items()}, timezone="Europe/Oslo", site_limit=3, jobs=1)
    return folder / "run"


def rows(path, *columns):
    return [tuple(row[column] for column in columns) for row in read_records(path)]


def test_a_month_has_the_stays_that_began_in_it_and_its_tables_agree(cli, run, tmp_path):
    """The first car gets 3 kW for 5 h 53 min, which is 17.65 kWh."""
    said = cli("statements", run, "--month", "2025-01", "--out", out := tmp_path / "january").stdout
    assert "3 stays of 2 drivers, 29.6 kWh for 37.06 EUR, of which 7.41 EUR is VAT" in said
    assert rows(out / "drivers.csv", "driver", "total", "vat") == [
        ("=Åse/<b>", "27.062500", "5.412500"),
        ("bo", "10.000000", "2.000000"),
    ]
    assert rows(out / "sites.csv", "site", "total", "short_stays") == [
        ("north", "32.062500", "1"),
        ("south", "5.000000", "0"),
    ]
    assert rows(out / "stays.csv", "stay", "shortfall_wh", "shortfall_cause") == [
        ("held", "22350", "The limit of 3 kW at north"),
        ("bos", "0", ""),
        ("last", "0", ""),
    ]
    assert "\n'=Åse" in (out / "drivers.csv").read_text(encoding="utf-8")

    (name,), _ = rows(out / "drivers.csv", "statement")
    page, own = (out / name).read_text(encoding="utf-8"), rows(out / "stays.csv", "transaction")[::2]
    assert all(words in page for words in ("27.06 EUR", "VAT at 25%", "5.41", "21.65", *(each for (each,) in own)))
    assert "/<b>" not in page and "Not final" not in page and "bo<" not in page

    cli("statements", run, "--month", "2025-02", "--out", tmp_path / "february")
    totals = [Decimal(json.loads(each.read_bytes())["total"]) for each in tmp_path.glob("*/month.json")]
    assert sum(totals) == sum(Decimal(total) for (total,) in rows(run / "bills.csv", "total"))


def test_only_earlier_statements_are_replaced_and_only_when_asked(cli, run, tmp_path):
    command = ("statements", run, "--out", tmp_path, "--month")
    cli(*command, "2025-01")
    (tmp_path / "mine.txt").touch()
    assert "--overwrite" in cli(*command, "2025-02", expect=2).stderr
    cli(*command, "2025-02", "--overwrite", "--vat", "0.1")
    assert len(list(tmp_path.glob("*.html"))) == 1 and (tmp_path / "mine.txt").exists()
    assert rows(tmp_path / "drivers.csv", "total", "vat") == [("2.500000", "0.227273")]
    before = (run / "sites.csv").read_bytes()
    assert (
        "of another kind" in cli("statements", run, "--month", "2025-01", "--out", run, "--overwrite", expect=2).stderr
    )
    assert (run / "sites.csv").read_bytes() == before


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--month", "2025-13"], "YYYY-MM"),
        (["--month", "2025-03"], "Give one of 2025-02, 2025-01"),
        (["--month", "2025-01", "--vat", "25"], "0.25 for 25%"),
        (["--month", "2025-01", "--fleet", "2"], "no fleet 2"),
    ],
)
def test_a_wrong_flag_is_explained(cli, run, tmp_path, flags, words):
    assert words in cli("statements", run, "--out", tmp_path / "out", *flags, expect=2).stderr
    assert not (tmp_path / "out").exists()


def test_the_fleets_page_takes_a_period_and_gives_money_by_site_and_each_cause(run):
    client = TestClient(create_app(run_source(run)))

    def by_site(query):
        return {
            each["name"]: float(each["totals"]["paid"]) for each in client.get(f"/api/fleet/1?{query}").json()["sites"]
        }

    assert by_site("from=&to=") == {"north": 32.0625, "south": 7.5} and by_site("month=2025-02") == {"south": 2.5}
    assert by_site("from=2025-01-31&to=2025-01-31") == {"north": 10, "south": 5} and not by_site("to=2025-01-29")
    assert "The limit of 3 kW at north" in client.get("/fleet/1?month=2025-01").text
    assert "There were none" in client.get("/fleet/1?month=2025-03").text
    for query in ("month=2025", "from=x", "from=2025-02-02&to=2025-02-01", "month=2025-01&to=2025-02-01"):
        assert client.get(f"/fleet/1?{query}").status_code == 422
