"""A fleet's day on meters that deviate, and on meter files that are wrong. Cash is a bill's total less its wear."""

import datetime as dt
import json
import shutil
from collections import defaultdict
from dataclasses import replace
from decimal import Decimal

import numpy as np
import pytest

from plugbid import api
from plugbid.dayahead.accounts import settle
from plugbid.dayahead.model import Metered
from plugbid.dayahead.onchain import steps as roles
from plugbid.dayahead.onchain.pages import day_page, totals
from plugbid.dayahead.onchain.statement import statement
from plugbid.dayahead.options import DayAheadOptions
from plugbid.dayahead.report.outcome import present
from plugbid.dayahead.scenario.load import load_case
from plugbid.errors import InputError
from plugbid.ledger.days import LedgerDay
from plugbid.ledger.store import Ledger
from plugbid.progress import Progress
from plugbid.units import money
from tests.dayahead.cases import FILES, rows, two_units

FLAGS = {"sessions": FILES / "fleet.csv", "date": "2020-01-13", "timezone": "UTC"}
FEE, DEVIATION_PRICE = 0.1, 0.2


@pytest.fixture(scope="module")
def day():
    """The fleet's case and plan, which every replay here then reuses."""
    case = two_units(load_case(DayAheadOptions.of(**FLAGS), Progress(), 1))
    plan = roles.solve(case, Progress())
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(roles, "load_case", lambda *_, **__: case)
        patch.setattr(roles, "solve", lambda *_: plan)
        yield case, plan


def tariff_for(case, name, kwh):
    """Table 2, minute by minute from the arrival at 7.5 kW."""
    minute, cost = int(case.fleet.arrival[case.ids.index(name)]) // 60, 0.0
    while kwh > 0:
        hour = minute // 60 % 24
        cost += min(kwh, 0.125) * (0.365 if hour < 8 else 1.082 if hour < 12 or 17 <= hour < 21 else 0.687)
        minute, kwh = minute + 1, kwh - 0.125
    return cost


def scheduled(day):
    """By name and Unix time, the Wh of each busy slot."""
    case, plan = day
    first = case.day.start + 900 * case.fleet.first_slot(case.day.start)
    return {
        name: {int(first[i]) + 900 * slot: wh for slot, wh in enumerate(plan.agreement.schedule[i].tolist()) if wh}
        for i, name in enumerate(case.ids)
    }


def meter_file(folder, readings):
    lines = [
        f"{name},{dt.datetime.fromtimestamp(start, dt.UTC).isoformat()},{wh / 1000}"
        for name, slots in readings.items()
        for start, wh in sorted(slots.items())
    ]
    (path := folder / "meters.csv").write_text("\n".join(["vehicle_id,start,energy_kwh", *lines]))
    return path


def cash_in(run):
    return {row["vehicle_id"]: float(row["total"]) - float(row["battery_wear"]) for row in rows(run / "bills.csv")}


@pytest.fixture(scope="module")
def disturbed(day, on_anvil, tmp_path_factory):
    """One replay in which five drivers each do something else: the run folder, its outcome and the readings."""
    (case, _), folder, readings = day, tmp_path_factory.mktemp("disturbed"), scheduled(day)
    arrival, departure = (
        dict(zip(case.ids, each.tolist(), strict=True)) for each in (case.fleet.arrival, case.fleet.ready_by)
    )
    readings["ev-001"] = dict.fromkeys(readings["ev-001"], 0)
    readings["ev-013"] = {start: round(0.8 * wh) for start, wh in readings["ev-013"].items()}
    wanted, late = sum(readings["ev-027"].values()), arrival["ev-027"] // 900 * 900 + 4500
    readings["ev-027"] = {late + 900 * slot: min(1875, wanted - 1875 * slot) for slot in range(-(-wanted // 1875))}
    assert min(wh for start, wh in readings["ev-016"].items() if start >= departure["ev-016"] - 7200) < 0
    readings["ev-016"] = {start: wh for start, wh in readings["ev-016"].items() if start < departure["ev-016"] - 7200}
    assert min(readings.pop("ev-026").values()) < 0
    outcome = api.replay("day-ahead", meters=meter_file(folder, readings), out=folder / "run", **FLAGS, **on_anvil)
    return folder / "run", outcome, {name: sum(slots.values()) / 1000 for name, slots in readings.items()}


def planned_cash(day, name):
    return day[1].bills.paid[day[0].ids.index(name)] / 1e6


def test_staying_away_costs_the_fee_and_the_deviation_price_on_what_was_asked_for(disturbed):
    assert cash_in(disturbed[0])["ev-001"] == pytest.approx(FEE + DEVIATION_PRICE * 33.729)


def test_the_explorers_savings_are_those_of_the_runs_table(disturbed):
    bills = rows(disturbed[0] / "bills.csv")
    saved = {row["vehicle_id"]: Decimal(row["fallback_cost"]) - Decimal(row["total"]) for row in bills}
    with Ledger.open(disturbed[0] / "ledger.sqlite") as ledger:
        found = LedgerDay(ledger, "day-ahead", 1)
        assert money(totals(found).saved) == sum(saved.values())
        shown = {name: statement(found, owner) for owner, name in ledger.names().items()}
    for name, sections in shown.items():
        figure = sections[0].blocks[0].figures[2]
        assert abs(figure.value * {"Worse off by": -1}.get(figure.label, 1) - saved[name]) <= Decimal("0.005"), name
    assert "no charging at all" in shown["ev-001"][1].text
    assert "6.75 CNY is for 33.73 kWh that you asked for and did not take, at 0.20 per kWh" in shown["ev-001"][1].text
    assert "no reading for your stay" in shown["ev-026"][1].text


def page_of(ledger_file):
    with Ledger.open(ledger_file) as ledger:
        day = LedgerDay(ledger, "day-ahead", 1)
        (costs,) = day_page(day)[-1].blocks
        return totals(day), {figure.label: figure.value for figure in costs.figures}


def test_the_explorer_and_the_report_give_the_same_figures(disturbed):
    folder, outcome, _ = disturbed
    (day, costs), table = page_of(folder / "ledger.sqlite"), outcome.highlights[1]
    reported = dict(zip(table.header, table.rows[0], strict=True))
    assert costs["Dispatch cost"] == reported["Dispatch cost"]
    assert costs["Cost of supply"] == round(outcome.summary["strategies"]["market"]["supply_cost"], 2)
    assert day.paid / 1e6 == pytest.approx(reported["Drivers' cost"] - reported["Battery wear"], abs=0.01)
    assert (day.energy_wh / 1000, day.saved / 1e6) == (outcome.summary["net_kwh"], outcome.gains["drivers"])


def test_the_explorer_takes_the_fallback_from_the_run_and_without_it_claims_no_dispatch_cost(disturbed, tmp_path):
    folder, outcome, _ = disturbed
    ledger = shutil.copy(folder / "ledger.sqlite", tmp_path / "ledger.sqlite")
    assert "Dispatch cost" not in page_of(ledger)[1]
    summary = json.loads((folder / "summary.json").read_text())
    (tmp_path / "summary.json").write_text(json.dumps(summary | {"fallback": "off-peak"}))
    assert page_of(ledger)[0].saved / 1e6 == outcome.summary["drivers_against"]["off-peak"]["gain"]


def test_less_energy_costs_less(day, disturbed):
    assert cash_in(disturbed[0])["ev-013"] < planned_cash(day, "ev-013")


def test_coming_late_costs_at_most_the_tariff_and_the_fee(day, disturbed):
    run, _, taken_kwh = disturbed
    assert (
        planned_cash(day, "ev-027") <= cash_in(run)["ev-027"] <= tariff_for(day[0], "ev-027", taken_kwh["ev-027"]) + FEE
    )


def test_leaving_before_a_discharge_costs_the_tariff_for_the_extra_energy(day, disturbed):
    (case, _), (run, _, taken_kwh) = day, disturbed
    asked_kwh = sum(scheduled(day)["ev-016"].values()) / 1000
    assert taken_kwh["ev-016"] > asked_kwh
    assert cash_in(run)["ev-016"] <= tariff_for(case, "ev-016", taken_kwh["ev-016"]) + FEE
    assert float(next(row for row in rows(run / "bills.csv") if row["vehicle_id"] == "ev-016")["deviation_charge"]) == 0


def test_a_vehicle_with_no_readings_is_named_and_earns_nothing(day, disturbed):
    run, outcome, _ = disturbed
    bill = next(row for row in rows(run / "bills.csv") if row["vehicle_id"] == "ev-026")
    assert float(bill["compensation"]) == float(bill["profit_share"]) == 0
    assert cash_in(run)["ev-026"] <= tariff_for(day[0], "ev-026", sum(scheduled(day)["ev-026"].values()) / 1000) + FEE
    assert "Readings are missing for ev-026." in outcome.verdict


def test_every_figure_follows_the_meter_and_the_run_passes_the_audit(day, disturbed, on_anvil):
    run, outcome, taken_kwh = disturbed
    bills, short_wh = (
        rows(run / "bills.csv"),
        {row["vehicle_id"]: int(row["shortfall_wh"]) for row in rows(run / "bids.csv")},
    )
    net_kwh = sum(taken_kwh.values()) + sum(scheduled(day)["ev-026"].values()) / 1000
    assert outcome.summary["net_kwh"] == pytest.approx(net_kwh)
    assert sum(float(row["fleet_load_kw"]) for row in rows(run / "prices.csv")) / 4 == pytest.approx(net_kwh)
    assert (short_wh["ev-001"], float(bills[0]["fallback_cost"])) == (33_729, 0)
    assert outcome.summary["shortfall_kwh"] == sum(short_wh.values()) / 1000
    assert outcome.gains["drivers"] == pytest.approx(
        sum(float(row["fallback_cost"]) - float(row["total"]) for row in bills)
    )
    assert any("for charging on arrival:" in each and each.endswith("CNY more.") for each in outcome.verdict)
    assert any(sentence.endswith("ev-001, ev-013 left short.") for sentence in outcome.verdict)
    assert api.audit(run, **on_anvil)


@pytest.mark.parametrize("noise", ["uniform", "normal", "all high", "all low"])
def test_noise_carries_no_penalty(day, noise):
    (case, plan), random = day, np.random.default_rng(0)
    schedule = plan.agreement.schedule
    draws = {"uniform": random.uniform(-1, 1, schedule.shape), "normal": random.normal(size=schedule.shape)}
    off = 0.02 * (draws | {"all high": 1, "all low": -1})[noise]
    metered = Metered(np.rint(schedule * (1 + off)).astype(np.int32), np.zeros(schedule.shape, dtype=bool))
    bills = settle(case.fleet, case.terms, plan.agreement, metered)
    assert not bills.deviation_charge.any()
    assert (bills.total <= case.fleet.max_cost + 1).all()
    assert bills.paid.sum() == pytest.approx(plan.bills.paid.sum(), rel=0.03)
    assert "left short" not in " ".join(present(case, plan, bills, metered).verdict)


def cumulative(readings):
    totals = defaultdict(dict)
    for name, slots in readings.items():
        totals[name] = dict(zip(slots, 1_200_000 + np.cumsum(np.abs(list(slots.values()))), strict=True))
    return totals


WRONG_FILES = {
    "cumulative": cumulative,
    "no export at all": lambda read: {
        name: {at: max(wh, 0) for at, wh in slots.items()} for name, slots in read.items()
    },
    "day": lambda read: {name: {at - 86_400: wh for at, wh in slots.items()} for name, slots in read.items()},
}


@pytest.mark.parametrize("cause", WRONG_FILES)
def test_a_wrong_file_stops_the_replay_before_anything_is_sent(day, tmp_path, monkeypatch, cause):
    monkeypatch.setattr("plugbid.chain.replay.ReplayChain.open_day", lambda *_: pytest.fail("a day was opened"))
    meters = meter_file(tmp_path, WRONG_FILES[cause](scheduled(day)))
    with pytest.raises(InputError, match=rf"(?s){cause}.*--accept-readings"):
        api.replay("day-ahead", meters=meters, out=tmp_path / "run", **FLAGS)


def test_the_live_meter_checks_too_unless_the_readings_are_accepted(day, chain, tmp_path):
    case, plan = day
    options = DayAheadOptions.of(meters=meter_file(tmp_path, cumulative(scheduled(day))), **FLAGS)
    posted = roles.structs.PostedSchedules(
        [chain.address_of(name) for name in case.ids], case.fleet, case.terms, plan.agreement
    )
    with pytest.raises(InputError, match="cumulative"):
        roles.DayAheadSteps(options, chain.address_of, Progress()).readings(posted)
    accepting = roles.DayAheadSteps(replace(options, accept_readings=True), chain.address_of, Progress())
    readings, notes = accepting.readings(posted)
    assert readings.max() > 1_200_000 and any("cumulative" in note for note in notes)
