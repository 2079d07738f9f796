import html
import re
from decimal import Decimal

import pytest
import schemathesis
from hypothesis import given, settings
from hypothesis import strategies as st
from schemathesis.specs.openapi.checks import positive_data_acceptance

from plugbid.ledger.store import Ledger
from plugbid.units import money
from tests.ledger.history import NAMES, history

UNKNOWN = "0x" + "ab" * 32
SKIPPED = ("/api/tx/", "/api/block/")  # their pages are made from the same model


def statement_of(client, stage, index=0):
    play = history().days[stage]
    return client.get(f"/api/day/day-ahead/{play.day.id}/{play.owners[index]}").json()


def table_in(page, title):
    return next(block for section in page["sections"] for block in section["blocks"] if block.get("title") == title)


def headlines_of(page):
    return {figure["label"]: figure["value"] for figure in page["sections"][0]["blocks"][0].get("figures", [])}


@pytest.mark.slow
def test_every_link_leads_to_a_page_of_this_site_on_which_names_stay_text(client):
    waiting, seen = ["/"], {"/"}
    while waiting:
        answer = client.get(path := waiting.pop())
        assert answer.status_code == 200, path
        if answer.headers["content-type"].startswith("text/html") and path != "/docs":  # Swagger UI is a script
            assert not re.search("<script|<b>too|<i>[ <]", answer.text), path
            for link in re.findall(r'(?:href|src|action)="([^"#]*)', answer.text):
                link = path.partition("?")[0] + html.unescape(link) if link.startswith("?") else link or path
                if link.startswith("data:text/csv;"):  # a chart's data
                    continue
                assert link.startswith("/") and not link.startswith("//")
                if link not in seen and not link.startswith(SKIPPED):
                    seen.add(link)
                    waiting.append(link)
    assert {"/api/day/day-ahead/5", "/blocks?page=2", "/block/0", "/docs"} <= seen
    assert "&lt;script&gt;alert(1)" in client.get("/day/day-ahead/1").text


def test_the_home_page_gives_each_days_stage(client):
    days = client.get("/api").json()["days"]["items"]
    assert [(day["stage"], day["participants"]) for day in reversed(days)] == [
        *(("settled", 3), ("rejected", 1), ("metering", 1), ("bidding", 2), ("bidding", 0))
    ]


@pytest.mark.parametrize("index", range(3))
def test_a_statements_lines_add_up_to_what_left_the_deposit(client, index):
    play, page = history().days["settled"], statement_of(client, "settled", index)
    owner, lines = play.owners[index], dict(table_in(page, "Bill")["rows"])
    amounts = [Decimal(str(line["value"])) for line in lines.values()]
    left = money(play.deposits[owner] - play.account(owner)[0])
    assert sum(amounts[:6]) == amounts[6] == Decimal(page["paid"]) == left
    assert amounts[8] == money(history().bills.total[index])
    calls = {name: client.get(f"/api/tx/{line['target']}").json()["function"] for name, line in lines.items()}
    assert (calls["Agent's fee"], calls["Energy"], calls["Profit share"]) == ("openDay", "postReadings", "settle")


def test_a_statement_tells_a_missing_reading_from_zero(client):
    metered, scheduled = table_in(statement_of(client, "settled", 1), "Energy")["series"]
    assert (scheduled["values"], metered["values"]) == ([2, 0, 0, 0], [1, 0, None, 0])
    assert table_in(statement_of(client, "settled"), "Energy")["series"][0]["values"] == [2, -2, 2, 0]


def test_a_statement_opens_with_energy_payment_saving_and_battery(client):
    """On arrival 2 kWh cost 2 × (1.20 + 0.14 of wear) = 2.68. This driver pays 0.55, and 6 kWh of wear are 0.84."""
    page = statement_of(client, "settled")
    assert headlines_of(page) == {"Energy": "2.0", "Paid": 0.55, "Saved": 1.29, "Battery": "77 → 92"}
    assert "your total is 1.39 EUR against 2.68 EUR" in page["sections"][1]["text"]
    assert table_in(page, "Your battery")["series"][0]["values"] == pytest.approx(
        [kwh / 0.13 for kwh in (10, 12, 10, 12, 12)]
    )


def test_a_statement_lists_the_compensation_for_a_discharge_and_not_the_agents_price(client):
    rows = table_in(statement_of(client, "settled"), "By slot")["rows"]
    assert [row[-1]["value"] for row in rows] == [0.4, 0.5, 0.4]


def test_a_statement_explains_a_deviation_in_its_own_numbers(client):
    said = statement_of(client, "settled", 1)["sections"][1]["text"]
    assert "shows 1.0 kWh charged where 2.0 were scheduled" in said and "no reading for 1 slot" in said
    assert "charge of 0.05 EUR is for 1.00 kWh that you asked for and did not take, at 0.05 per kWh" in said
    assert "meter" not in statement_of(client, "settled", 2)["sections"][1]["text"]


def test_the_home_page_adds_up_the_statements_of_settled_days_alone(client):
    home, shown = (
        client.get("/api").json(),
        [headlines_of(statement_of(client, "settled", index)) for index in range(3)],
    )
    (market,) = home["markets"]
    assert (market["numbers"], market["totals"]["energy_wh"]) == ([1], 5000)
    assert float(market["totals"]["paid"]) == pytest.approx(sum(each["Paid"] for each in shown))
    assert float(market["totals"]["saved"]) == pytest.approx(sum(each["Saved"] for each in shown))
    assert [day["totals"] for day in home["days"]["items"]] == [None] * 4 + [market["totals"]]


def test_the_home_page_reads_no_participants_events(client, monkeypatch):
    asked, events = [], Ledger.events
    monkeypatch.setattr(
        Ledger, "events", lambda *args, **more: asked.extend(found := list(events(*args, **more))) or iter(found)
    )
    assert "3.44" in client.get("/").text
    assert {event.name for event in asked} == {"DayOpened", "StageReached"}


def test_a_days_charts_hold_the_posted_prices_and_the_sum_of_the_schedules(client):
    page = client.get("/api/day/day-ahead/1").json()
    volume = table_in(page, "Contract volume")
    assert client.get("/day/day-ahead/1").text.count("as scheduled") == 3
    evening = slice(volume["labels"].index("18:00"), volume["labels"].index("19:00"))
    assert [series["values"][evening] for series in volume["series"]] == [[4, 1, 3, 0], [0, -2, 0, 0]]
    assert [set(series["values"]) for series in table_in(page, "Prices")["series"]] == [{0.4}, {1.5}, {1.2}]
    parts = [series["values"][0] for series in table_in(page, "Profit by subgroup")["series"]]
    assert sum(parts) == pytest.approx(history().bills.subgroup_profit[0] / 1e6)


@pytest.mark.parametrize(
    ("stage", "index", "status", "words", "figures"),
    [
        ("bidding", 0, "open", "until bidding closes", ["Energy asked for", "Your cap"]),
        ("metering", 0, "open", "once the meter", ["Energy planned", "Charging costs", "Your cap", "Battery"]),
        ("rejected", 0, "released", "was rejected, so you pay nothing", []),
        ("bidding", 1, "cancelled", "You cancelled", []),
        ("bidding", 2, "skipped", "its signature is not its owner's", []),
    ],
)
def test_a_statement_says_what_became_of_a_bid_and_shows_no_saving_without_a_bill(
    client, stage, index, status, words, figures
):
    page = statement_of(client, stage, index)
    assert page["status"] == status and words in page["summary"]
    assert list(headlines_of(page) if page["sections"] else []) == figures


def test_a_failed_transaction_gives_its_call_and_reason(client):
    rows = [row for page in (1, 2, 3) for row in client.get(f"/api/transactions?page={page}").json()["items"]]
    (failed,) = (row["hash"] for row in rows if not row["succeeded"])
    assert client.get(f"/api/tx/{failed}").json()["call"] == {"name": "settle", "args": {"dayId": 1, "owners": []}}
    assert "WrongStage(dayId=1, stage=Settled, needed=Settling)" in client.get(f"/tx/{failed}").text


def test_an_address_gives_its_role_and_deposit_in_any_case(client):
    play = history().days["metering"]
    for address, role in ((play.owners[0], "participant"), (play.chain.operator.address, "operator")):
        page = client.get(f"/api/address/0x{address[2:].upper()}").json()
        assert page["role"] == role
        assert (Decimal(page["balance"]), Decimal(page["locked"])) == tuple(map(money, play.account(address)))


def test_pages_of_a_list_leave_nothing_out_and_repeat_nothing(client):
    head = history().chain.node.head()
    pages = [client.get(f"/api/blocks?page={page}").json() for page in range(1, head // 25 + 3)]
    assert [block["number"] for page in pages for block in page["items"]] == list(range(head, -1, -1))
    assert len(pages[0]["items"]) == 25 and pages[-1]["items"] == []


def test_search_goes_straight_to_a_single_match(client):
    play = history().days["settled"]
    opened, block = play.day.opened.transaction, play.node.block(3).hash
    for words, path in {
        " 3 ": "/block/3",
        block: "/block/3",
        opened.upper(): f"/tx/{opened}",
        play.owners[2]: f"/address/{play.owners[2]}",
        NAMES[0]: f"/address/{play.owners[0]}",
        NAMES[1]: f"/address/{play.owners[1]}",
        "day 2 driver 0": f"/address/{history().days['rejected'].owners[0]}",
    }.items():
        assert client.get("/search", params={"q": words}).url.path == path


def test_search_finds_the_days_of_a_date_or_a_month(client):
    days = [day for day in client.get("/api/days").json()["items"] if day["date"]]
    date = days[0]["date"]
    for words in (date, date[:7]):
        paths = [match["path"] for match in client.get("/api/search", params={"q": words}).json()["matches"]]
        assert paths == [f"/day/day-ahead/{day['id']}" for day in days if day["date"].startswith(words)]
    assert client.get("/search?q=1999-01-01").status_code == 404


def test_search_offers_both_a_block_and_a_vehicle_of_the_same_number(client):
    assert [match["kind"] for match in client.get("/api/search?q=7").json()["matches"]] == ["block", "participant"]
    assert client.get("/search?q=7").url.path == "/search"


@pytest.mark.parametrize("prefix", ["", "/api"])
@pytest.mark.parametrize(
    ("path", "status"),
    [
        (f"/tx/{UNKNOWN}", 404),
        ("/block/9999", 404),
        ("/day/day-ahead/99", 404),
        ("/day/vault/1", 404),
        (f"/day/day-ahead/1/{UNKNOWN[:42]}", 404),
        ("/report", 404),
        ("/tx/0x12", 422),
        (f"/tx/{UNKNOWN}%0A", 422),
        ("/address/me", 422),
        ("/block/-1", 422),
        (f"/block/{2**64}", 422),
        ("/blocks?page=0", 422),
    ],
)
def test_the_unknown_is_404_and_the_malformed_422(client, prefix, path, status):
    answer = client.get(prefix + path)
    assert answer.status_code == status
    assert answer.headers["content-type"].startswith("application/json" if prefix else "text/html")


@settings(max_examples=60)
@given(st.text(max_size=50) | st.text("0123456789²٣,#x\0"))
def test_no_search_fails(client, words):
    assert client.get("/search", params={"q": words}).status_code in (200, 404)


def test_the_api_keeps_to_its_description(client):
    @settings(max_examples=60)
    @given(schemathesis.openapi.from_asgi("/openapi.json", client.app).as_strategy())
    def check(case):
        # What a transaction's id may be depends on the version of OCPP, which a schema cannot say.
        has_transaction = "transaction" in (case.query or {})
        case.call_and_validate(excluded_checks=[positive_data_acceptance] if has_transaction else [])

    check()
