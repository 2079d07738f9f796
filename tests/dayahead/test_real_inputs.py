"""Real dates and wholesale prices: the timeline, the terms that follow the prices, and the true cost."""

import csv
import datetime as dt
from pathlib import Path

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import linprog

from plugbid import api
from plugbid.backtest.run import backtest
from plugbid.dayahead.options import DayAheadOptions
from plugbid.errors import InputError
from plugbid.progress import Progress
from tests.dayahead.cases import FILES, paper_case, rows, two_units

SESSIONS = """\
id,arrival,departure,energy_kwh
night,2026-02-10 18:00,2026-02-11 07:00,11
hurried,2026-02-10 12:00,2026-02-10 13:00,7
long,2026-02-10 08:00,2026-02-11 06:00,30
"""


def price_file(folder, hourly, currency="EUR"):
    start = dt.datetime(2026, 2, 10, tzinfo=dt.UTC)
    lines = [
        f"{start + dt.timedelta(hours=hour):%FT%RZ},{price}" for hour, price in enumerate(hourly) if price != "gap"
    ]
    (path := folder / "prices.csv").write_text("\n".join([f"time,price ({currency}/MWh)", *lines]))
    return path


@pytest.fixture
def inputs(tmp_path):
    """Tomorrow's night is the cheapest time, and today's the dearest."""
    (tmp_path / "sessions.csv").write_text(SESSIONS)
    prices = price_file(tmp_path, [200] * 6 + [80] * 11 + [150] * 7 + [20] * 6 + [90] * 18)
    return {"sessions": tmp_path / "sessions.csv", "prices": prices}


def scenario(folder, text):
    (path := folder / "scenario.toml").write_text(text)
    return path


def true_cost(outcome, prices: Path):
    """The schedule at a file's quarter-hourly prices, by plain look-up."""
    price = {row["time"]: float(row["price (EUR/MWh)"]) for row in rows(prices)}
    schedule = outcome.tables["schedule"]
    return sum(price[start] * wh for start, wh in zip(schedule["start"], schedule["energy_wh"], strict=True)) / 1e6


@pytest.mark.parametrize(
    ("case", "cost"),
    [("next-day-prices", 0.11), ("quarter-hours", 0.22), ("negative-prices", -1.65), ("price-search-stalls", 0.22)],
)
def test_the_schedule_is_the_cheapest_at_the_true_prices_and_all_three_gain(case, cost):
    outcome = api.plan("day-ahead", FILES / case / "scenario.toml")
    market, disordered = (outcome.summary["strategies"][name]["supply_cost"] for name in ("market", "disordered"))
    assert true_cost(outcome, FILES / case / "prices.csv") == pytest.approx(cost, abs=0.005)
    assert market == pytest.approx(cost, abs=0.005)
    assert sum(outcome.gains.values()) == pytest.approx(disordered - market, abs=1e-5)
    assert outcome.summary["win_win"] and outcome.summary["gap"] <= 1e-4


@pytest.mark.parametrize("case", ["phantom-peak", "dst-autumn"])
def test_vehicles_that_never_meet_make_no_peak(case):
    outcome = api.plan("day-ahead", FILES / case / "scenario.toml")
    assert max(each["peak_kw"] for each in outcome.summary["strategies"].values()) <= 11
    assert outcome.tables["prices"]["fleet_load_kw"].sum() / 4 == pytest.approx(outcome.summary["net_kwh"])


def test_a_tariff_changes_on_any_slot():
    table = api.plan("day-ahead", FILES / "half-hour-tariff" / "scenario.toml").tables["prices"]
    for column in ("charge_price", "tariff"):
        assert [float(table[column][slot]) for slot in (25, 26, 93, 94, 121, 122)] == [0.1, 0.4, 0.4, 0.1, 0.1, 0.4]


@pytest.mark.usefixtures("days_in_this_process")
def test_a_backtest_adds_the_last_night_to_the_next_morning(tmp_path):
    options = DayAheadOptions.of(scenario=FILES / "carry-over" / "scenario.toml")
    outcome = backtest("day-ahead", options, dt.date(2026, 2, 10), dt.date(2026, 2, 11), tmp_path, Progress(), jobs=1)
    load_kw = {}
    for schedule in tmp_path.glob("days/*/schedule.csv"):
        for row in rows(schedule):
            load_kw[row["start"]] = load_kw.get(row["start"], 0) + int(row["energy_wh"]) / 250
    peak_kw = max(load_kw.values())
    assert peak_kw > 5.9, "both cars draw at once"
    assert outcome.summary["peak_kw"] == {"market": pytest.approx(peak_kw), "disordered": 22}
    assert outcome.summary["net_kwh"]["market"] == pytest.approx(39)
    assert float(rows(tmp_path / "gains.csv")[1]["peak_kw"]) == pytest.approx(peak_kw)
    drawn = {row["start"]: float(row["market_kw"]) for row in rows(tmp_path / "load.csv") if float(row["market_kw"])}
    assert drawn == pytest.approx(load_kw)
    assert "Total load" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_without_terms_everything_follows_the_prices(inputs):
    outcome = api.plan("day-ahead", **inputs)
    table, summary = outcome.tables["prices"], outcome.summary
    assert (summary["currency"], summary["discharged_kwh"], summary["typical_day"]) == ("EUR", 0, False)
    assert table["start"][-1] == "2026-02-11T06:45:00+00:00"
    assert [float(table["tariff"][slot]) for slot in (0, 96)] == [0.2, 0.02]
    assert not table["base_load_kw"].any()
    # 41 kWh tomorrow night at 0.02 and 7 at noon at 0.08. On arrival, 11 kWh cost 0.15 and 37 cost 0.08.
    assert summary["strategies"]["market"]["supply_cost"] == pytest.approx(1.38)
    assert sum(outcome.gains.values()) == pytest.approx(4.61 - 1.38, abs=1e-5)
    assert summary["win_win"]
    assert any("The agent's fee is 0.101 EUR a stay" in note for note in outcome.notes)


def test_vehicles_take_turns_within_an_hour_since_that_costs_nothing(inputs, tmp_path):
    stays = [f"car-{number},2026-02-10 18:00,2026-02-11 07:00,1.875" for number in range(8)]
    inputs["sessions"].write_text("\n".join(["id,arrival,departure,energy_kwh", *stays]))
    price_file(tmp_path, [100] * 27 + [20] + [100] * 20)
    strategies = api.plan("day-ahead", **inputs).summary["strategies"]
    market, orderly = strategies["market"], strategies["orderly"]
    # Each needs one quarter-hour at 7.5 kW, and the cheap hour has four.
    assert (market["peak_kw"], orderly["peak_kw"]) == (15, 60)
    assert [market["supply_cost"], orderly["supply_cost"]] == pytest.approx([0.3, 0.3])


def test_a_peak_that_does_not_change_is_said_once(inputs):
    inputs["sessions"].write_text("\n".join(SESSIONS.splitlines()[:2]))
    assert "The peak load is 7.5 kW, the same as with charging on arrival." in api.plan("day-ahead", **inputs).verdict


def test_a_network_charge_raises_the_tariff_and_changes_no_saving(inputs, tmp_path):
    plain = api.plan("day-ahead", **inputs)
    charged = api.plan("day-ahead", scenario(tmp_path, "[market]\nnetwork_charge = 0.1"), **inputs)
    assert float(charged.tables["prices"]["tariff"][0]) == 0.3
    assert charged.gains == pytest.approx(plain.gains, abs=1e-3)
    with pytest.raises(InputError, match="network_charge is added to wholesale prices"):
        api.plan("day-ahead", tmp_path / "scenario.toml", vehicles=1)


def test_a_scenario_s_own_keys_stand_beside_the_defaults(inputs, tmp_path):
    own = scenario(tmp_path, "[fleet]\ndischarge_kw = 7.5\n[market]\nfee = 0.3\nrunning_cost = 0.002")
    case, outcome = paper_case(1, scenario=own, **inputs), api.plan("day-ahead", own, **inputs)
    summary, strategies = outcome.summary, outcome.summary["strategies"]
    assert (case.terms.fee, case.terms.wear, case.terms.compensation) == (300_000, 20_300, 105_000)
    assert summary["discharged_kwh"] > 0 and summary["win_win"]
    saved = strategies["disordered"]["supply_cost"] - strategies["market"]["supply_cost"]
    costs = 2 * 0.0203 * summary["discharged_kwh"] + 0.002 * (48 + summary["discharged_kwh"])
    assert sum(outcome.gains.values()) == pytest.approx(saved - costs, abs=1e-4)


def test_flat_load_counts_only_where_it_is_asked_for(inputs, tmp_path):
    def peak_kw(text, **flags):
        outcome = api.plan("day-ahead", scenario(tmp_path, text), **inputs, **flags)
        return outcome.summary["strategies"]["market"]["peak_kw"]

    no_load = {"base_load": FILES / "no-load.csv"}
    assert peak_kw("seed = 0") == peak_kw("market.variance_weight = 0", **no_load) == 7.5
    assert peak_kw("market.variance_weight = 0.5") == peak_kw("seed = 0", **no_load) < 7.1


@pytest.mark.parametrize("seed", range(8))
def test_nobody_loses_at_any_prices_and_the_gains_are_the_saving(tmp_path, seed):
    random = np.random.default_rng(seed)
    prices = price_file(tmp_path, random.normal(random.choice([-20, 60]), random.choice([0, 3, 50]), 24).round(2))
    own = scenario(tmp_path, f"fleet.discharge_kw = {7.5 * (seed % 2)}")
    fallback = "orderly" if seed % 4 > 1 else "disordered"
    outcome = api.plan("day-ahead", own, vehicles=int(random.choice([1, 9, 500])), prices=prices, fallback=fallback)
    market, otherwise = (outcome.summary["strategies"][name] for name in ("market", fallback))
    saved = sum(otherwise[key] - market[key] for key in ("supply_cost", "battery_wear"))
    assert sum(outcome.gains.values()) == pytest.approx(saved, abs=0.005)
    assert min(outcome.gains.values()) > -0.005
    assert outcome.summary["typical_day"] and len(outcome.tables["prices"]["slot"]) == 96


def test_a_file_that_ends_too_soon_repeats_its_last_day_and_says_so(inputs, tmp_path):
    outcome = api.plan("day-ahead", **inputs | {"prices": price_file(tmp_path, range(10, 34))})
    assert float(outcome.tables["prices"]["tariff"][100]) == 0.011
    assert any("prices.csv" in note and "repeat" in note for note in outcome.notes)


def test_a_gap_stops_a_plan_only_where_a_stay_meets_it(inputs, tmp_path):
    assert api.plan("day-ahead", **inputs | {"prices": price_file(tmp_path, [50] * 36 + ["gap"] * 8 + [50] * 28)})
    with pytest.raises(InputError, match="2026-02-11"):
        api.plan("day-ahead", **inputs | {"prices": price_file(tmp_path, [50] * 26 + ["gap"] * 8 + [50] * 38)})


def test_a_file_s_currency_is_never_converted_without_a_rate(inputs, tmp_path):
    inputs["prices"] = price_file(tmp_path, [500] * 48, "DKK")
    assert paper_case(1, **inputs).scenario.currency == "DKK"
    with pytest.raises(InputError, match=r"(?s)in DKK.*--cost-factor"):
        paper_case(1, scenario=scenario(tmp_path, 'currency = "cny"'), **inputs)
    assert paper_case(1, scenario=tmp_path / "scenario.toml", cost_factor=1.1, **inputs).terms.tariff[0] == 550_000
    inputs["prices"] = price_file(tmp_path, [50] * 48)
    assert paper_case(1, scenario=tmp_path / "scenario.toml", **inputs).terms.tariff[0] == 350_000


def test_generators_serve_tomorrow_s_hours_too(inputs):
    case = two_units(paper_case(1, sessions=inputs["sessions"]))
    assert (case.slots, len(case.terms.charge_low)) == (124, 48)
    assert case.supply.base_load_kw[96:].tolist() == case.supply.base_load_kw[:28].tolist()
    assert case.supply.serve(case.fallback.fleet_load_kw).commitment.system.hours == 31


def trondheim(data):
    files = {"sessions": data / "sessions" / "trondheim.csv", "prices": data / "prices" / "entsoe-2019.csv"}
    return files | {"timezone": "Europe/Oslo"}


def test_a_real_day_with_no_scenario_is_in_euros_and_nobody_loses(data):
    outcome = api.plan("day-ahead", date="2019-12-10", **trondheim(data))
    assert (outcome.summary["currency"], outcome.summary["discharged_kwh"]) == ("EUR", 0)
    assert outcome.summary["win_win"]
    assert (outcome.tables["bills"]["total"] <= outcome.tables["bills"]["fallback_cost"]).all()


def entsoe_prices(path):
    """EUR per Wh by the Unix time of each hour from November on, when Central European Time does not change."""
    with path.open(encoding="utf-8-sig") as file:
        records = [
            (dt.datetime.strptime(f"{row[0][:16]} +0100", "%d.%m.%Y %H:%M %z"), row[1])
            for row in [*csv.reader(file)][1:]
        ]
    return {int(start.timestamp()): float(price) / 1e6 for start, price in records if start.month >= 11}


def by_linear_program(bids, price):
    """The cost of charging on arrival and the least cost, with no code of the market's."""
    costs, limits, owners, wanted, on_arrival = [], [], [], [], 0.0
    for number, bid in enumerate(bids):
        arrival, departure = (int(dt.datetime.fromisoformat(bid[end]).timestamp()) for end in ("arrival", "departure"))
        departure, left = min(departure, arrival + 86_400), int(bid["target_wh"]) - int(bid["initial_wh"])
        wanted.append(left)
        for hour in range(arrival - arrival % 3600, departure, 3600):
            limit = int(bid["max_charge_w"]) * (min(hour + 3600, departure) - max(hour, arrival)) / 3600
            on_arrival += price[hour] * min(left, limit)
            left -= min(left, limit)
            costs, limits, owners = [*costs, price[hour]], [*limits, (0, limit)], [*owners, number]
    sums = sparse.coo_array((np.ones(len(owners)), (owners, np.arange(len(owners)))))
    return on_arrival, linprog(np.array(costs) * 1e6, A_eq=sums, b_eq=wanted, bounds=limits).fun / 1e6


@pytest.mark.slow
def test_a_month_gets_the_saving_that_a_linear_program_finds(data, tmp_path):
    flags = trondheim(data)
    first, last = dt.date(2019, 11, 1), dt.date(2019, 11, 30)
    outcome = backtest("day-ahead", DayAheadOptions.of(**flags), first, last, tmp_path, Progress())
    price, possible, saved = entsoe_prices(flags["prices"]), 0.0, 0.0
    for day in sorted((tmp_path / "days").iterdir()):
        on_arrival, least = by_linear_program(rows(day / "bids.csv"), price)
        starts = [(int(dt.datetime.fromisoformat(row["start"]).timestamp()), row) for row in rows(day / "schedule.csv")]
        possible += on_arrival - least
        saved += on_arrival - sum(price[start - start % 3600] * int(row["energy_wh"]) for start, row in starts)
    print(f"saved {saved:.4f} of {possible:.4f} EUR, with gains of {outcome.gains}")
    assert (len(outcome.summary["planned"]), outcome.summary["currency"]) == (30, "EUR")
    assert saved >= 0.99 * possible
    assert sum(outcome.gains.values()) == pytest.approx(saved, abs=0.005)
    assert outcome.verdict[1] == "No party loses on any day."
