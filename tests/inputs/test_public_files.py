"""The known answers of real exports."""

import csv
import datetime as dt
import json

import numpy as np
import pytest

from plugbid.day import Day
from plugbid.errors import InputError
from plugbid.inputs.hints import Hints
from plugbid.inputs.series import read_load, read_prices, read_renewables, series_days
from plugbid.inputs.sessions import read_sessions

CALIFORNIA = "America/Los_Angeles"


@pytest.fixture
def inspect(cli, data):
    def run(kind, name, *flags):
        return json.loads(cli("inspect", kind, data / kind / name, *flags, "--json").stdout)

    return run


def test_trondheim_accounts_for_every_row(inspect):
    found = inspect("sessions", "trondheim.csv", "--timezone", "Europe/Oslo", "--date", "2020-01-22")
    assert (found["rows"], found["used"]) == (6878, 6827)
    assert found["skipped"] == {"no departure": 34, "zero length": 17}
    assert found["energy_kwh"] == pytest.approx(87_107.30, abs=0.005)
    assert found["day"] == {"date": "2020-01-22", "sessions": 49, "energy_kwh": pytest.approx(512.00, abs=0.005)}


def test_trondheim_has_twenty_arrivals_on_its_25_hour_day(inspect):
    day = inspect("sessions", "trondheim.csv", "--timezone", "Europe/Oslo", "--date", "2019-10-27")["day"]
    assert (day["sessions"], day["energy_kwh"]) == (20, pytest.approx(361.35, abs=0.005))


@pytest.mark.parametrize(
    ("name", "rows", "energy_kwh", "timezone"),
    [("acn-office.json", 1481, 25_099.70, CALIFORNIA), ("elaadnl.csv", 10_000, 136_352.16, "UTC")],
)
def test_a_file_that_declares_its_zone_needs_no_flags(inspect, name, rows, energy_kwh, timezone):
    found = inspect("sessions", name)
    assert (found["rows"], found["used"], found["timezone"]) == (rows, rows, timezone)
    assert found["energy_kwh"] == pytest.approx(energy_kwh, abs=0.006)


def test_the_epfl_workbook_is_in_wh_with_states_of_charge(inspect):
    found = inspect("sessions", "epfl.xlsx")
    assert (found["rows"], found["used"]) == (1878, 1878)
    assert (found["units"]["energy"], found["units"]["initial_soc"]) == ("Wh", "%")


def test_perth_is_warned_of_its_swapped_days_and_months(inspect):
    found = inspect("sessions", "perth.csv")
    assert found["rows"] == found["used"] + sum(found["skipped"].values()) == 13_676
    assert any("Day and month are likely swapped" in warning for warning in found["warnings"])


@pytest.mark.parametrize("name", ["trondheim.csv", "acn-office.json", "elaadnl.csv", "epfl.xlsx", "perth.csv"])
def test_every_session_file_folds_onto_one_day(data, name):
    sessions = read_sessions(data / "sessions" / name)
    day, folded = sessions.select(None, None, fold=True)
    assert len(set(folded.ids)) == sessions.reading.used
    assert day.start <= folded.arrival.min() <= folded.arrival.max() < day.end
    assert np.array_equal(folded.departure - folded.arrival, sessions.departure - sessions.arrival)


@pytest.mark.parametrize(
    ("name", "date", "timezone", "hours", "mean_per_mwh"),
    [
        ("caiso-2019-04.csv", "2019-04-21", CALIFORNIA, 24, 9.808),
        ("caiso-2019-07.csv", "2019-07-20", CALIFORNIA, 24, 27.024),
        ("caiso-2019-11.csv", "2019-11-03", CALIFORNIA, 25, 38.571),
        ("entsoe-2019.csv", "2019-03-31", "Europe/Berlin", 23, 28.627),
        ("entsoe-2019.csv", "2019-10-27", "Europe/Berlin", 25, 20.762),
    ],
)
def test_a_day_of_wholesale_prices_has_its_known_mean(inspect, name, date, timezone, hours, mean_per_mwh):
    prices = inspect("prices", name, "--date", date, "--timezone", timezone)["prices"]
    assert len(prices) == 4 * hours
    assert np.mean(prices) * 1000 == pytest.approx(mean_per_mwh, abs=0.0005)


def test_caiso_keeps_its_negative_prices(data):
    prices = read_prices(data / "prices/caiso-2019-04.csv", Day(dt.date(2019, 4, 21), CALIFORNIA))
    assert prices.values.min() * 1000 == pytest.approx(-10.665, abs=0.0005)


def test_real_time_prices_need_a_unit_and_keep_both_passes_of_the_autumn_hour(cli, data, inspect):
    flags = ("--date", "2019-11-03", "--timezone", CALIFORNIA)
    path = data / "prices/caiso-realtime-2019.csv"
    assert "--unit" in cli("inspect", "prices", path, *flags, expect=2).stderr
    found = inspect("prices", path.name, *flags, "--unit", "$/kWh")
    in_file = [float(line.split(",")[1]) for line in path.read_text().splitlines() if line.startswith("2019-11-03")]
    assert (found["rows"], len(found["prices"])) == (35_040, 100)
    assert found["prices"] == pytest.approx(in_file)


def test_omie_asks_for_a_country_and_gives_its_24_hours(cli, data, inspect):
    path = data / "prices/omie-2020-10-22.txt"
    refusal = cli("inspect", "prices", path, expect=2).stderr
    assert all(word in refusal for word in ("Spain", "Portugal", "--node"))
    portugal = [float(cell.replace(",", ".")) for cell in path.read_text("latin-1").split("\n")[4].split(";")[1:25]]
    assert inspect("prices", path.name, "--node", "PT")["prices"] == pytest.approx(np.repeat(portugal, 4) / 1000)


def hourly_kw(path, date, column, value):
    """The sum of an OASIS file's matching rows by its own operating date and hour."""
    with path.open() as file:
        rows = [row for row in csv.DictReader(file) if row["OPR_DT"] == str(date) and row[column] == value]
    starts = sorted({row["INTERVALSTARTTIME_GMT"] for row in rows})
    return [1000 * sum(float(row["MW"]) for row in rows if row["INTERVALSTARTTIME_GMT"] == each) for each in starts]


@pytest.mark.parametrize("date", [dt.date(2019, 4, 21), dt.date(2019, 7, 20), dt.date(2019, 11, 3)])
def test_renewables_are_summed_over_hubs_and_never_negative(data, date):
    path = data / f"renewables/caiso-{date:%Y-%m}.csv"
    found = read_renewables(path, Day(date, CALIFORNIA))
    for kind, kw in (("Solar", found.solar_kw), ("Wind", found.wind_kw)):
        assert kw == pytest.approx(np.repeat(hourly_kw(path, date, "RENEWABLE_TYPE", kind), 4).clip(0))


def test_demand_is_that_of_the_whole_system_whatever_the_price_node(data):
    path, date = data / "demand/caiso-2019-07.csv", dt.date(2019, 7, 20)
    found = read_load(path, Day(date, CALIFORNIA), Hints(node="DLAP_PGAE-APND", unit="EUR/MWh"))
    assert found.values == pytest.approx(np.repeat(hourly_kw(path, date, "TAC_AREA_NAME", "CA ISO-TAC"), 4))


def test_a_month_of_prices_lists_its_days(data):
    assert series_days(data / "prices/caiso-2019-07.csv") == [dt.date(2019, 7, day) for day in range(1, 32)]


def test_an_export_given_to_the_wrong_flag_is_named_for_what_it_holds(data):
    with pytest.raises(InputError, match="holds prices, not load"):
        read_load(data / "prices/caiso-2019-07.csv", Day(dt.date(2019, 7, 20), CALIFORNIA))
