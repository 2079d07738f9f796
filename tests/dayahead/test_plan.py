"""`plan` as a user meets it: files in, words and tables out."""

import datetime as dt
import json
from collections import defaultdict
from dataclasses import fields
from decimal import Decimal

import numpy as np
import pytest

from plugbid import api
from plugbid.dayahead.accounts import settle
from plugbid.dayahead.model import Metered
from plugbid.dayahead.report.delivery import shortfall_wh
from plugbid.dayahead.report.outcome import present
from plugbid.dayahead.scenario.example import write_example
from plugbid.dayahead.solver.solve import solve
from plugbid.dayahead.solver.stays import fill_cheapest, stays_of
from plugbid.errors import InputError
from plugbid.progress import Progress
from plugbid.reports.columns import expanded
from plugbid.reports.folder import write_run
from tests.dayahead.cases import case_of, fleet_of, mixed_fleet, paper_case, rows, wholesale

SESSIONS = """\
id,arrival,departure,energy_kwh
home,2024-05-06 18:10,2024-05-07 07:00,20
fast,2024-05-06 12:00,2024-05-06 12:20,50
airport,2024-05-06 06:00,2024-05-12 06:00,70.5
full,2024-05-06 09:00,2024-05-06 17:00,0
"""


@pytest.fixture
def file(tmp_path):
    def write(name, text):
        (tmp_path / name).write_text(text, encoding="utf-8")
        return tmp_path / name

    return write


@pytest.fixture
def prices(file):
    """Negative at midday, and dear in the evening."""
    hours = [
        f"2024-05-06 {hour:02}:00,{-40 if 11 <= hour < 15 else 250 if 17 <= hour < 21 else 60}" for hour in range(24)
    ]
    return file("prices.csv", "\n".join(["time,price (EUR/MWh)", *hours]))


def planned(**options):
    return api.plan("day-ahead", **options)


def test_the_paper_s_case_is_a_proven_win_for_all_three():
    outcome = planned()
    summary, bills = outcome.summary, outcome.tables["bills"]
    assert outcome.participants == 50_000
    assert summary["gap"] <= 1e-4
    assert summary["win_win"] and min(summary["gains"].values()) > 0
    assert (bills["total"] <= bills["fallback_cost"]).all()
    market, disordered = (summary["strategies"][name] for name in ("market", "disordered"))
    assert market["load_variance"] <= 0.3 * disordered["load_variance"]
    assert summary["gains"]["grid"] == pytest.approx(disordered["dispatch_cost"] - market["dispatch_cost"])
    assert outcome.verdict[0].startswith(
        f"Compared with charging on arrival, the market saves {sum(outcome.gains.values()):,.0f} CNY: drivers gain"
    )
    assert "synthetic" in outcome.notes[0]


def test_the_command_writes_tables_that_agree_with_each_other(cli, file, prices, tmp_path):
    done = cli("plan", "day-ahead", "--sessions", file("s.csv", SESSIONS), "--prices", prices, "--out", "run")
    assert "4 vehicles" in done.stdout
    bids, schedule, slots, bills = (
        rows(tmp_path / "run" / f"{name}.csv") for name in ("bids", "schedule", "prices", "bills")
    )
    net, cost = defaultdict(int), defaultdict(Decimal)
    for row in schedule:
        wh, bid = int(row["energy_wh"]), next(bid for bid in bids if bid["vehicle_id"] == row["vehicle_id"])
        start, arrival, departure = map(dt.datetime.fromisoformat, (row["start"], bid["arrival"], bid["departure"]))
        assert wh and arrival - dt.timedelta(minutes=15) < start < min(departure, arrival + dt.timedelta(days=1))
        net[row["vehicle_id"]] += wh
        cost[row["vehicle_id"]] += max(wh, 0) * Decimal(slots[int(row["slot"])]["charge_price"]) / 1000
    assert [net[bid["vehicle_id"]] for bid in bids] == [20_000, 50_000, 70_500, 0]
    assert sum(float(slot["fleet_load_kw"]) for slot in slots) / 4 == pytest.approx(140.5)
    for bid, bill in zip(bids, bills, strict=True):
        lines = list(map(Decimal, list(bill.values())[1:]))
        assert 0 <= cost[bill["vehicle_id"]] - lines[0] < Decimal("0.000001")
        assert sum(lines[:3]) - sum(lines[3:6]) == lines[6] <= lines[7] == Decimal(bid["max_cost"])
    assert list(bills[0])[-3:] == ["total", "fallback_cost", "deviation_charge"]
    assert set(json.loads((tmp_path / "run" / "summary.json").read_text())["strategies"]) == {
        "market",
        "off-peak",
        "orderly",
        "disordered",
    }


def test_a_session_gets_the_power_and_battery_that_it_needed_and_each_assumption_is_told(file):
    case = paper_case(1, sessions=file("s.csv", SESSIONS))
    assert case.fleet.max_charge_w.tolist() == [7_500, pytest.approx(150_000, abs=20), 7_500, 7_500]
    assert case.fleet.capacity_wh.tolist() == [36_000, 56_000, 79_000, 36_000]
    assert (case.fleet.initial_wh >= case.fleet.floor_wh).all()
    assert any("size, so 36 kWh was assumed. For 2 sessions that was too small" in note for note in case.notes)
    assert any("7.5 kW was assumed. For 1 session that was too little" in note for note in case.notes)


def test_an_unreachable_target_gets_full_power_and_a_reported_shortfall(file, prices):
    text = "id,arrival,departure,energy_kwh,max_charge_kw\nrushed,2024-05-06 10:05,2024-05-06 11:05,20,6\n"
    outcome = planned(sessions=file("s.csv", text), prices=prices)
    assert outcome.tables["schedule"]["energy_wh"].tolist() == [1_000, 1_500, 1_500, 1_500, 500]
    assert outcome.tables["bids"]["shortfall_wh"].tolist() == [14_000]
    assert "out of reach for 1 vehicle" in outcome.verdict[-1] and "14.000 kWh" in outcome.verdict[-1]


def test_a_loser_is_named_with_the_amount(file, prices):
    costly = file("s.toml", "market.running_cost = 0.1")
    outcome = planned(scenario=costly, vehicles=20, prices=prices, fallback="orderly")
    party, loss = min(outcome.gains.items(), key=lambda each: each[1])
    assert loss < 0 and not outcome.summary["win_win"]
    assert outcome.verdict[0].startswith("Compared with charging in the cheapest hours, the market costs an extra")
    assert f": the {party} loses {-loss:,.2f} EUR" in outcome.verdict[0]


@pytest.mark.parametrize("base_kw", [0, 3], ids=["no load", "flat load"])
def test_one_vehicle_that_needs_nothing_has_an_outcome_in_finite_numbers(base_kw):
    fleet = fleet_of(target_wh=12_000, max_discharge_w=0)
    case = case_of(fleet, base_load_kw=np.full(96, float(base_kw)), **wholesale())
    found = solve(case, Progress())
    outcome = present(case, found, found.bills)
    assert (outcome.summary["objective"], outcome.summary["gap"]) == (0, 0)
    assert outcome.verdict[0].endswith("drivers break even, the agent breaks even and the grid breaks even.")
    assert "nothing to share" in outcome.verdict[1]


def test_beside_the_paper_s_periods_wholesale_prices_are_converted_and_the_assumption_is_told(prices, tmp_path):
    outcome = planned(scenario=write_example(tmp_path / "example")[0], vehicles=5, prices=prices)
    assert (outcome.summary["date"], outcome.summary["cost_factor"]) == (dt.date(2024, 5, 6), 7)
    assert any("multiplied by 7 to give CNY" in note for note in outcome.notes)
    assert any("the bands are the scenario's" in note for note in outcome.notes)


@pytest.mark.parametrize(
    "supply", [pytest.param("", marks=pytest.mark.slow), '[grid]\nprices = "prices.csv"\ncost_factor = 11']
)
def test_a_user_s_own_currency_is_the_only_one_shown(file, prices, tmp_path, supply):
    outcome = planned(
        scenario=file("own.toml", f'currency = "NOK"\n{supply}'), vehicles=3, time_limit=0.5 if supply else None
    )
    write_run(tmp_path / "run", outcome, {})
    report = (tmp_path / "run" / "report.html").read_text(encoding="utf-8")
    assert "NOK" in report and "CNY" not in report


def test_a_pglib_file_is_the_grid_at_its_own_size(file):
    def unit(most_mw, price):
        limits = (
            "ramp_up_limit",
            "ramp_down_limit",
            "ramp_startup_limit",
            "ramp_shutdown_limit",
            "power_output_maximum",
        )
        zeros = ("must_run", "power_output_minimum", "power_output_t0", "time_down_t0")
        ones = ("time_up_minimum", "time_down_minimum", "unit_on_t0", "time_up_t0")
        return (
            dict.fromkeys(limits, most_mw)
            | dict.fromkeys(zeros, 0)
            | dict.fromkeys(ones, 1)
            | {
                "startup": [{"lag": 1, "cost": 0}],
                "piecewise_production": [{"mw": 0, "cost": 0}, {"mw": most_mw, "cost": most_mw * price}],
            }
        )

    system = {"time_periods": 24, "demand": [0.3] * 8 + [1.0] * 16, "reserves": [0] * 24, "renewable_generators": {}}
    system["thermal_generators"] = {"cheap": unit(0.6, 100), "dear": unit(2, 300)}
    case = paper_case(10, grid=file("grid.json", json.dumps(system)), cost_factor=5)
    found = solve(case, Progress())
    assert case.supply.base_load_kw[[0, 40]].tolist() == [300, 1_000]
    added = np.where(np.arange(96) < 32, 0.5, 1.5) @ found.fleet_load_kw / 4
    assert found.generation.cost - case.supply.without_fleet.cost == pytest.approx(added, abs=0.01)


def test_readings_off_schedule_change_the_gains_and_the_verdict():
    case = case_of(mixed_fleet(4, 0), **wholesale())
    found = solve(case, Progress())
    metered = Metered(found.agreement.schedule.copy(), np.zeros(found.agreement.schedule.shape, dtype=bool))
    metered.energy_wh[0] = 0
    bills = settle(case.fleet, case.terms, found.agreement, metered)
    kept, deviated = present(case, found, found.bills), present(case, found, bills, metered)
    assert not any("off schedule" in sentence for sentence in kept.verdict)
    assert "1 vehicle off schedule" in deviated.verdict[-2]
    assert deviated.gains["drivers"] == pytest.approx((case.fallback.cost[1:].sum() - bills.total.sum()) / 1e6)
    assert expanded(deviated.tables["bills"]["deviation_charge"])[0] > 0


def test_the_example_is_the_paper_s_case_and_a_run_s_bids_can_be_read_again(tmp_path):
    example, paper = paper_case(1, scenario=write_example(tmp_path / "example")[0]), paper_case(200)
    assert example.supply.base_load_kw == pytest.approx(paper.supply.base_load_kw)
    assert (example.scenario.periods, example.scenario.market) == (paper.scenario.periods, paper.scenario.market)
    lossy = case_of(mixed_fleet(4, 0), **wholesale())
    found = solve(lossy, Progress())
    write_run(tmp_path / "run", present(lossy, found, found.bills), {})
    for read, original in ((example, paper), (paper_case(1, sessions=tmp_path / "run" / "bids.csv"), lossy)):
        for column in fields(read.fleet):
            assert (getattr(read.fleet, column.name) == getattr(original.fleet, column.name)).all(), column.name


def test_flags_override_the_scenario(file):
    scenario = file("s.toml", 'seed = 1\n[fleet]\nsessions = "absent.csv"\nfold = true\n[market]\nfallback = "orderly"')
    case = paper_case(200, scenario=scenario, vehicles=3, seed=2)
    assert (case.fleet.arrival == paper_case(3, seed=2).fleet.arrival).all()
    assert (case.fleet.max_cost == case.baselines["orderly"].cost).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"vehicles": 0}, "fleet empty"),
        ({"vehicles": 10**9}, "--vehicles is 1000000000"),
        ({"fold": True}, "--sessions FILE"),
        ({"vehicles": 5, "sessions": SESSIONS}, "one of them"),
        ({"solver": "magic"}, "no solver called magic"),
        ({"fallback": "none"}, "--fallback"),
        ({"cost_factor": 0}, "--cost-factor"),
        ({"time_limit": float("nan")}, "--time-limit"),
        ({"seed": -1}, "--seed"),
        ({"timezone": "Europe/Olso"}, "Europe/Oslo"),
        ({"meters": SESSIONS}, "plugbid replay"),
        ({"sessions": "id,arrival,departure,energy_kwh\n"}, "(?i)no rows|no session|empty"),
        ({"sessions": "id,arrival,departure\na,2024-05-06 10:00,2024-05-06 12:00\n"}, "energy"),
        ({"sessions": SESSIONS + "b,2024-05-07 09:00,2024-05-07 10:00,1\n"}, "2024-05-06 .4 sessions"),
        ({"sessions": SESSIONS + "ship,2024-05-06 09:00,2024-05-06 10:00,90000\n"}, "row 6.*a bid holds up to"),
        ({"scenario": "[market]\nwaer = 1"}, "Did you mean wear"),
        (
            {"scenario": "[[periods]]\nhours = [[0, 23]]\ntariff = 1\ncharge = [1, 2]\ndischarge = [1, 2]"},
            "23:00 is in 0",
        ),
        ({"scenario": "[[periods]]\nhours = [[0, 24]]\ntariff = 1\ncharge = [2, 1]\ndischarge = [1, 2]"}, "lower end"),
        ({"scenario": "[[periods]]\nhours = [[0, 23.9]]\ntariff = 1\ncharge = [1, 2]\ndischarge = [1, 2]"}, "0.25"),
    ],
)
def test_bad_input_is_refused_with_its_cause(file, options, message):
    suffixes = {"sessions": "csv", "meters": "csv", "scenario": "toml"}
    options = {
        key: file(f"{key}.{suffixes[key]}", value) if key in suffixes else value for key, value in options.items()
    }
    with pytest.raises(InputError, match=message):
        planned(**options)


@pytest.mark.parametrize(
    ("name", "kwh"),
    [
        ("trondheim.csv", 87_107.30),
        ("acn-office.json", 25_099.70),
        ("elaadnl.csv", 136_352.16),
        ("epfl.xlsx", None),
        ("perth.csv", None),
    ],
)
def test_every_real_session_can_be_served_in_full_when_folded(data, name, kwh):
    case = paper_case(1, sessions=data / "sessions" / name, fold=True)
    on_arrival = fill_cheapest(stays_of(case.fleet, case.terms.start), np.zeros_like(case.terms.periods))
    assert not shortfall_wh(case.fleet, on_arrival).any()
    assert kwh is None or on_arrival.sum() / 1000 == pytest.approx(kwh, abs=0.05)


@pytest.mark.parametrize(
    ("sessions", "prices", "date", "slots"),
    [("epfl.xlsx", "entsoe-2019.csv", "2019-03-31", 92), ("acn-office.json", "caiso-2019-04.csv", "2019-04-21", 96)],
)
def test_folded_sessions_are_planned_at_real_wholesale_prices(data, sessions, prices, date, slots):
    files = {"sessions": data / "sessions" / sessions, "prices": data / "prices" / prices}
    outcome = planned(fold=True, date=dt.date.fromisoformat(date), **files)
    assert len(outcome.tables["prices"]["slot"]) == slots
    assert outcome.summary["gap"] <= 1e-3 and outcome.summary["shortfall_kwh"] == 0
