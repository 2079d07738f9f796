"""Run folders that release 1 wrote, opened without a node."""

import json
from decimal import Decimal

import numpy as np
import pytest

from plugbid import api
from tests.charging.protocol import followed, pulses, timetable_of
from tests.release1.support import (
    MARKETS,
    Process,
    command,
    get,
    payments_in,
    query,
    recorded_part,
    rows_of,
    write_rows,
)

DAYS_ON_THE_DEVNET = [*((market, market, 1) for market in MARKETS), ("metered", "day-ahead", 2)]


def assert_same_unless_it_pulsed(now, recorded):
    """Periods of under five minutes were wrong. A request that had one keeps all but its periods: its ids, times and
    energy, and to within five minutes' worth what it charges and the battery's extremes."""
    timetable = timetable_of(recorded)
    starts = [period["startPeriod"] for period in timetable["chargingSchedulePeriod"]]
    if np.diff(starts, append=timetable["duration"]).min() < 300:
        assert not pulses(now, "2.1")
        now_w, recorded_w = (followed(each, "2.1")[1] for each in (now, recorded))
        assert now_w.sum() == pytest.approx(recorded_w.sum(), abs=5 * 3600)
        five_minutes = 300 * float(abs(recorded_w).max())
        assert now_w.clip(0).sum() == pytest.approx(recorded_w.clip(0).sum(), abs=five_minutes)
        for extreme in (np.min, np.max):
            assert extreme(now_w.cumsum()) == pytest.approx(extreme(recorded_w.cumsum()), abs=five_minutes)
        del timetable["chargingSchedulePeriod"]
    assert recorded_part(now, recorded) == recorded


def raise_a_bill_in_the_table(run, market, day):
    bills = rows_of(run / "bills.csv")
    for column in ("total", "market_cost") if market == "community" else ("total",):
        bills[0][column] = Decimal(bills[0][column]) + Decimal("0.000001")
    write_rows(run / "bills.csv", bills)


def raise_a_bill_in_the_ledger(run, market, day):
    query(
        run / "ledger.sqlite",
        "UPDATE events SET args = json_set(args, '$.paid', json_extract(args, '$.paid') + 1) WHERE id ="
        " (SELECT min(id) FROM history WHERE event = 'EntryClosed' AND contract = ? AND day = ?)",
        market,
        day,
    )


CHANGES = pytest.mark.parametrize("change", [raise_a_bill_in_the_table, raise_a_bill_in_the_ledger])


@pytest.mark.parametrize("market", MARKETS)
def test_an_embedded_run_on_deviating_meters_passes_the_audit(runs, market):
    assert api.audit(runs / market)


@CHANGES
@pytest.mark.parametrize(("run", "market", "day"), DAYS_ON_THE_DEVNET)
def test_a_run_on_a_node_passes_the_audit_until_a_bill_is_a_millionth_off(stored, run, market, day, change):
    command("audit", stored / run)
    change(stored / run, market, day)
    command("audit", stored / run, expect=1)


@pytest.mark.slow
@CHANGES
@pytest.mark.parametrize("market", MARKETS)
def test_an_embedded_run_fails_the_audit_if_a_bill_is_a_millionth_off(runs, market, change):
    change(runs / market, market, 1)
    command("audit", runs / market, expect=1)


@pytest.mark.parametrize("run", [*MARKETS, "plan"])
def test_chargers_get_the_same_requests(runs, run):
    recorded = json.loads((runs / f"{run}-ocpp.json").read_text())
    now = json.loads(command("ocpp", runs / run, "--version", "2.1"))
    assert now.keys() == recorded.keys()
    for name, request in recorded.items():
        assert_same_unless_it_pulsed(now[name], request)


@pytest.mark.parametrize("market", MARKETS)
def test_the_explorer_shows_the_day_and_what_each_participant_paid(runs, market):
    paid = payments_in(runs / market, market, 1)
    with Process(runs, "explore", market, "--port", 0) as explorer:
        url, path = explorer.url(), f"/day/{market}/1"
        day = get(f"{url}/api{path}").json()
        assert (day["id"], day["participants"]) == (1, len(paid))
        assert {entry["account"]["address"]: Decimal(entry["paid"]) for entry in day["entries"]["items"]} == paid

        day_page = get(url + path).text.lower()
        for address, amount in paid.items():
            statement = get(f"{url}/api{path}/{address}").json()
            assert isinstance(statement["paid"], str)
            assert Decimal(statement["paid"]) == amount
            assert f"{path}/{address}" in day_page
            assert statement["transaction"] in get(f"{url}{path}/{address}").text

        pages = ["", "/days", "/blocks", "/block/1", "/transactions", f"/tx/{statement['transaction']}"]
        for page in [*pages, f"/address/{address}", "/search?q=1"]:
            assert get(url + page).headers["content-type"].startswith("text/html")
            assert get(f"{url}/api{page}").json()
        assert path in [match["path"] for match in get(f"{url}/api/search?q={day['date']}").json()["matches"]]
        assert "Back to the explorer" in get(f"{url}/report").text
        assert market != "day-ahead" or "g1" in day_page
        for page in ("/report", "/docs"):
            assert get(url + page).headers["content-type"].startswith("text/html")

        name, request = next(iter(json.loads((runs / f"{market}-ocpp.json").read_text()).items()))
        ((vehicle,),) = query(runs / market / "ledger.sqlite", "SELECT address FROM accounts WHERE name = ?", name)
        assert_same_unless_it_pulsed(get(f"{url}/api{path}/{vehicle}/ocpp?version=2.1").json(), request)
