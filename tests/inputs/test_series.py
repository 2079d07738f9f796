import datetime as dt
import json
from itertools import pairwise

import numpy as np
import pytest

from plugbid.day import Day
from plugbid.errors import InputError
from plugbid.inputs.hints import Hints
from plugbid.inputs.profiles import read_profiles
from plugbid.inputs.series import read_load, read_prices, read_renewables, series_days, series_timezone
from plugbid.reports.tables import write_table

DAY, SPRING, AUTUMN = (Day(dt.date(2025, *date), "Europe/Oslo") for date in ((3, 14), (3, 30), (10, 26)))
BY_HOUR = np.repeat(np.arange(24), 4)


def hours(row, count=24):
    """A row for each hour, in which {h} is the hour and {n} the next."""
    return [row.format(h=hour, n=hour + 1) for hour in range(count)]


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("time,price (EUR/kWh)", "2025-03-14 {h:02}:00,{h}"),
        ("Zeit;Preis in ct/kWh", "14.03.2025 {h:02}:00;{h}00,0"),
        ("Date,Hour,$/MWh", "2025-03-14,{h},{h}000"),
        ("Date,Hour Ending,LMP ($/MWHr)", "03/14/2025,{n},{h}000"),
        ("Delivery Date,Hour Ending,price_per_kwh", "03/14/2025,{n:02}:00,{h}"),
        ("Datum,von,bis,€/kWh", "14.03.2025,{h:02}:00,{n:02}:00,{h}"),
        ("Date,Period,price_eur_kwh", "2025-03-14,{h:02}:00-{n:02}:00,{h}"),
        (
            "MTU (CET/CEST),Area,Day-ahead Price (EUR/MWh)",
            "14/03/2025 {h:02}:00:00 - 14/03/2025 {n:02}:00:00,NO1,{h}000",
        ),
        ("Date,Hour,price_kwh", "2025-03-14,{h}:00,{h}"),
        ("timestamp,price_kwh", "2025-03-14 {n:02}:00,{h}"),
        ("time,price,unit", "{h}:00,{h}000,EUR/MWh"),
        ("hour,price_kwh", "{h},{h}"),
        ("slot,price_kwh", "{h},{h}"),
    ],
)
def test_hourly_prices_fill_their_quarters_however_the_hours_are_named(write, header, row):
    assert read_prices(write(header, *hours(row)), DAY).values.tolist() == BY_HOUR.tolist()


def test_quarter_hour_prices_after_hourly_ones_do_not_overlap(write):
    before = hours("2025-03-13 {h:02}:00,9") + hours("2025-03-12 {h:02}:00,9")
    path = write("time,EUR/kWh", *before, *(f"{start},{slot}" for slot, start in enumerate(DAY.labels())))
    assert read_prices(path, DAY).values.tolist() == list(range(96))
    assert read_prices(path, Day(dt.date(2025, 3, 13), "Europe/Oslo")).values.tolist() == [9] * 96


def test_five_minute_prices_are_averaged(write):
    path = write("time,EUR/kWh", *(f"{DAY.start + 300 * step},{step}" for step in range(288)))
    assert read_prices(path, DAY).values == pytest.approx(np.arange(96) * 3 + 1)


@pytest.mark.parametrize("day", [SPRING, AUTUMN])
@pytest.mark.parametrize("spelling", ["offsets", "local", "local backwards", "intervals", "numbered"])
def test_both_clock_changes_keep_every_slot(write, day, spelling):
    starts = day.labels(day.slots + 1)
    cells = {
        "offsets": starts,
        "intervals": [f"{start[:16]} - {end[:16]}" for start, end in pairwise(starts)],
        "numbered": [f"{day.date},{slot + 1}" for slot in range(day.slots)],
    }.get(spelling, [start[:16] for start in starts])
    rows = [f"{cells[slot]},{slot}" for slot in range(day.slots)][:: -1 if "backwards" in spelling else 1]
    path = write("date,period,EUR/kWh" if spelling == "numbered" else "time,EUR/kWh", *rows)
    assert read_prices(path, day).values.tolist() == list(range(day.slots))


def test_a_tariff_lists_only_its_changes_and_follows_the_clock(write):
    path = write("from,price per kWh", "07:00,0.3", "22:00,-0.1")
    assert read_prices(path, SPRING).values.tolist() == [-0.1] * 24 + [0.3] * 60 + [-0.1] * 8
    assert series_days(path) == []


def test_slots_past_midnight_come_from_the_file_and_then_from_the_same_clock_time(write):
    path = write("time,EUR/kWh", *hours("2025-03-14 {h:02}:00,{h}"), "2025-03-15 00:00,7")
    assert read_prices(path, DAY, slots=104).values[96:].tolist() == [7] * 4 + [1] * 4
    assert series_days(path) == [DAY.date]


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("", r"4 of the day's 96 slots, first at 2025-03-14T05:00:00\+01:00"),
        ("2025-03-14 05:00,", "row 7, column 'EUR/kWh': There is no price"),
        ("2025-03-14 04:00,9", "row 7.*different value"),
    ],
)
def test_a_gap_or_a_contradiction_is_never_filled_in(write, row, message):
    rows = hours("2025-03-14 {h:02}:00,{h}")
    with pytest.raises(InputError, match=message):
        read_prices(write("time,EUR/kWh", *rows[:5], row, *rows[6:]), DAY)


def test_a_profile_that_stops_early_is_not_stretched(write):
    with pytest.raises(InputError, match="first at 2025-03-14T06:00"):
        read_prices(write("time,EUR/kWh", *hours("{h}:00,{h}", 6)), DAY)


def test_another_date_is_told_the_files_range(write):
    with pytest.raises(InputError, match="from 2025-03-14 to 2025-03-14"):
        read_prices(write("time,EUR/kWh", *hours("2025-03-14 {h:02}:00,{h}")), SPRING)


@pytest.mark.parametrize(("unit", "price"), [("MWh", 0.05), ("EUR/MWh", 0.05), ("price=ct/kWh", 0.5), ("$/kWh", 50)])
def test_a_price_with_no_unit_waits_for_the_flag(write, unit, price):
    path = write("time,price", *hours("{h}:00,50"))
    with pytest.raises(InputError, match="--unit price="):
        read_prices(path, DAY)
    found = read_prices(path, DAY, Hints(unit=unit))
    assert found.values[0] == price
    assert any("factor of 1,000" in note for note in found.notes) == (price == 50)


@pytest.mark.parametrize(
    "lines",
    [
        ("time,zone,EUR/kWh", *hours("{h}:00,NO1,1"), *hours("{h}:00,NO2,2")),
        ("time,NO1 [EUR/kWh],NO2 [EUR/kWh]", *hours("{h}:00,1,2")),
    ],
)
def test_several_nodes_wait_for_the_flag(write, lines):
    with pytest.raises(InputError, match=r"(?s)NO1.*NO2.*--(node|column)"):
        read_prices(write(*lines), DAY)
    assert read_prices(write(*lines), DAY, Hints(node="no2")).values[0] == 2


def test_an_oasis_export_has_its_price_in_the_column_mw(write):
    header = "INTERVALSTARTTIME_GMT,NODE,LMP_TYPE,MW"
    path = write(
        header, *hours("2025-03-14T{h:02}:00:00-00:00,A,MCC,5"), *hours("2025-03-14T{h:02}:00:00-00:00,A,LMP,{h}")
    )
    assert read_prices(path, Day(DAY.date)).values == pytest.approx(BY_HOUR / 1000)
    assert series_timezone(path) == "America/Los_Angeles"


def test_omie_reports_and_lists_count_the_periods_of_a_25_hour_day(write):
    title = "OMIE - Mercado de electricidad;Fecha Emisión :25/10/2025 - 13:00;;26/10/2025;Precio (EUR/MWh);"
    spain = "Precio marginal en el sistema español (EUR/MWh);" + "".join(hours(" {h},00;", 25))
    report = write(title, "", ";" + "".join(hours("{n};", 25)), spain, encoding="latin-1")
    listing = write("MARGINALPDBC;", *hours("2025;10;26;{n};9.00;{h}.00;", 25), "*", name="marginalpdbc.1")
    for path in (report, listing):
        assert read_prices(path, AUTUMN, Hints(node="ES")).values * 1000 == pytest.approx(np.repeat(range(25), 4))


def test_a_price_api_answers_in_json_with_unix_times(write):
    answer = {"unix_seconds": DAY.starts()[::4].tolist(), "price": list(range(24)), "unit": "EUR / MWh"}
    assert read_prices(write(json.dumps(answer)), DAY).values == pytest.approx(BY_HOUR / 1000)


def test_a_runs_own_prices_reread_as_prices_and_as_base_load(tmp_path):
    path, slots = tmp_path / "prices.csv", np.arange(AUTUMN.slots)
    prices = {"charge_price": slots / 100, "discharge_price": slots / 50}
    loads = {"base_load_kw": slots * 1000.125, "fleet_load_kw": slots}
    write_table(path, {"slot": slots, "start": AUTUMN.labels(), **prices, **loads})
    with pytest.raises(InputError, match='--column "price=charge_price"'):
        read_prices(path, AUTUMN)
    assert Day(series_days(path)[0], series_timezone(path)).labels() == AUTUMN.labels()
    hints = Hints(columns={"price": "charge_price"})
    assert read_prices(path, AUTUMN, hints).values.tolist() == prices["charge_price"].tolist()
    assert read_load(path, AUTUMN, hints).values.tolist() == loads["base_load_kw"].tolist()


def test_energy_by_interval_is_read_as_mean_power(write):
    path = write("time,Consumption (kWh)", *(f"{start},2" for start in DAY.labels()[::2]))
    assert read_load(path, DAY).values.tolist() == [4] * 96


def test_renewables_may_have_a_column_for_each_technology(write):
    path = write("time,Solar [MW],Wind Offshore [MW],Wind Onshore [kW]", *hours("{h}:00,-1,2,{h}"))
    found = read_renewables(path, DAY)
    assert (found.solar_kw.max(), found.wind_kw.tolist()) == (0, (2000 + BY_HOUR).tolist())


@pytest.mark.parametrize("slot_seconds", [900, 1800, 3600])
@pytest.mark.parametrize(
    "lines",
    [
        ("time,Home 1 (kW),b_wh,Remarks", *hours("{h}:00,{h},1000,fine")),
        ("member_id,start,pv_kw,load_kw", *hours("b,2025-03-14 {h}:00,9,1"), *hours("home_1,2025-03-14 {h}:00,9,{h}")),
    ],
)
def test_profiles_may_be_wide_or_long_and_meet_any_slot_length(write, lines, slot_seconds):
    day = Day(DAY.date, DAY.timezone, slot_seconds)
    kw = read_profiles(write(*lines), day).of(["home_1", "b", "c"], absent_is_zero=True)
    assert kw.tolist() == [np.repeat(range(24), day.slots // 24).tolist(), [1] * day.slots, [0] * day.slots]


def test_profiles_and_members_must_match(write):
    profiles = read_profiles(write("hour,a,b", *hours("{h},1,2")), DAY, unit="kW")
    with pytest.raises(InputError, match="b: no such member"):
        profiles.of(["a"])
    with pytest.raises(InputError, match="no profile for c"):
        profiles.of(["a", "b", "c"])
