"""Dated tariffs, the price rule, the grid fee and the currency. The files in cases/ are synthetic."""

import datetime as dt
from dataclasses import replace
from decimal import Decimal
from pathlib import Path

import pytest

from plugbid import api
from plugbid.community import accounts
from plugbid.community.model import Terms
from plugbid.community.scenario.tariffs import Tariffs
from plugbid.community.solver import pairwise
from plugbid.community.solver.limits import SearchLimits
from plugbid.community.solver.solve import solve
from plugbid.day import Day
from plugbid.errors import InputError
from plugbid.inputs.hints import Hints
from tests.community.communities import random_community, write_village

CASES = Path(__file__).with_name("cases")


def planned(case, **flags):
    summary = api.plan("community", CASES / f"{case}.toml", **flags).summary
    return summary["price_rule"], summary["traded_wh"], summary["fallback_cost"] - summary["total_cost"]


def test_one_cheap_quarter_hour_stops_all_trade_only_under_the_papers_rule():
    assert planned("cheap-quarter", price_rule="lowest") == ("lowest", 0, 0)
    for rule in ("slot", None):
        assert planned("cheap-quarter", price_rule=rule) == ("slot", 7250, Decimal("0.22") * Decimal("7.25"))


def test_a_dated_tariff_gives_the_days_rows_and_prices_by_the_slot():
    trades = api.plan("community", CASES / "dated-tariff.toml").tables["trades"]
    assert len(trades["slot"]) > 0
    for slot, price in zip(trades["slot"].tolist(), trades["price"], strict=True):
        assert price == (Decimal("0.20") + Decimal("0.01") * (slot // 4) + Decimal("0.08")) / 2
    assert planned("dated-tariff") == ("slot", 10_000, Decimal("0.12") * 10)


def test_the_grid_fee_is_the_buyers_and_counts_in_the_plan_and_the_guarantee():
    outcome = api.plan("community", CASES / "grid-fee.toml")
    assert outcome.tables["bills"]["grid_fee"] == [0, Decimal("0.6")]
    assert outcome.tables["bills"]["market_cost"] == [Decimal("-1.9"), Decimal("2.5")]
    assert outcome.summary["grid_fees"] == Decimal("0.6")
    # The spread is 0.22, and the buyer's half of it 0.11.
    assert planned("grid-fee", grid_fee=0.12)[1:] == (0, 0)
    assert planned("grid-fee", grid_fee=0.12, guarantee=False)[1:] == (10_000, 1)
    assert planned("grid-fee", grid_fee=0.23, guarantee=False)[1:] == (0, 0)


@pytest.mark.parametrize("guarantee", [True, False])
@pytest.mark.parametrize("seed", range(6))
@pytest.mark.slow
def test_on_any_terms_the_fast_solver_reaches_the_pairwise_optimum(seed, guarantee):
    terms = Terms(("slot", "lowest")[seed % 3 == 2], (0, 15_000, 30_000)[seed % 3])
    community = replace(random_community(seed, negative=seed > 3), terms=terms)
    result = solve(community, guarantee=guarantee, limits=SearchLimits(0))
    best = pairwise.optimum(community, result.fallback if guarantee else None, SearchLimits(0)).cost

    assert result.bound - 50 <= best <= accounts.total_cost(community, result.plan) + 50
    assert accounts.total_cost(community, result.plan) <= best + 5_000  # trades are whole Wh


def tariff(folder, rows, date="2026-02-10"):
    (folder / "tariffs.csv").write_text("\n".join(["tariff,from,price_per_kwh", *rows]))
    tariffs = Tariffs(
        folder / "tariffs.csv", Day(dt.date.fromisoformat(date), "Europe/Berlin", 3600), Hints(timezone="Europe/Berlin")
    )
    return (tariffs.by_slot("a") / 10**6).tolist(), tariffs.reading.warnings


def hourly(date, hours):
    return [f"a,{date} {hour:02}:00,{number}" for number, hour in enumerate(hours)]


@pytest.mark.parametrize(
    ("rows", "date", "prices"),
    [
        (["a,2026-01-01,3", "a,2026-02-01,2", "a,2026-03-01,1"], "2026-02-10", [2] * 24),
        (["a,2026-02-10T11:30Z,3", "a,2026-02-09T23:00Z,1"], "2026-02-10", [1] * 12 + [2] + [3] * 11),
        (["a,08:00,2", "a,22:00,1", "b,2020-01-01 00:00,9"], "2026-02-10", [1] * 8 + [2] * 14 + [1] * 2),
        (["a,1899-12-30 08:00,2", "a,1899-12-30 22:00,1"], "2026-02-10", [1] * 8 + [2] * 14 + [1] * 2),
        (hourly("2025-10-26", [0, 1, 2, *range(2, 24)]), "2025-10-26", list(range(25))),
        (hourly("2026-03-29", [0, 1, *range(3, 24)]), "2026-03-29", list(range(23))),
        (hourly("2026-03-29", range(24)), "2026-03-29", [0, 1, *range(3, 24)]),
    ],
    ids=[
        "monthly",
        "offsets",
        "beside a dated one",
        "a spreadsheet's clock",
        "autumn",
        "spring",
        "spring with a row too many",
    ],
)
def test_each_price_holds_until_the_next(tmp_path, rows, date, prices):
    assert tariff(tmp_path, rows, date) == (prices, [])


def test_a_hole_in_a_series_is_named(tmp_path):
    _, (warning,) = tariff(tmp_path, hourly("2026-02-10", range(20)))
    assert "kept for 5 hours from 2026-02-10T19:00" in warning


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        (hourly("2026-02-09", range(24)), "a has no price for 2026-02-10T00:00"),
        (hourly("2026-02-10", range(1, 24)), "rows run from 2026-02-10T01:00"),
        (["a,2026-02-10 00:00,1", "a,2026-02-10 00:00,2"], "row 3.*two prices"),
        (["a,2026-02-10 00:00,1", "a,08:00,2"], "row 3.*has no date"),
        (["a,10/02/2026 00:00,1", "a,11/02/2026 00:00,2"], "--date-format"),
        (["a,08:00,1", "a,soon,2"], "row 3.*'soon' is not a clock time"),
        (["a,2026-02-10 00:00,1", "a,soon,2"], "row 3.*'soon' is not a date and time"),
    ],
)
def test_a_tariff_that_does_not_give_the_day_is_refused(tmp_path, rows, message):
    with pytest.raises(InputError, match=message):
        tariff(tmp_path, rows)


def in_currencies(folder, stated=None, tariffs=None):
    scenario = write_village(folder, f'currency = "{stated}"' if stated else "")
    (folder / "prices.csv").write_text("time,price (NOK/kWh)\n" + "".join(f"{hour:02}:00,0.04\n" for hour in range(24)))
    if tariffs:
        (folder / "tariffs.csv").write_text(f"tariff,from,price ({tariffs}/kWh)\nnight,00:00,0.2\n")
    return api.plan("community", scenario, prices=folder / "prices.csv").summary["currency"]


def test_the_currency_is_that_of_the_files_and_is_never_converted(tmp_path):
    assert in_currencies(tmp_path) == in_currencies(tmp_path, "nok", "nok") == "NOK"
    for other in ({"stated": "EUR"}, {"tariffs": "EUR"}):
        with pytest.raises(InputError, match="are in NOK, and the run is in EUR"):
            in_currencies(tmp_path, **other)
