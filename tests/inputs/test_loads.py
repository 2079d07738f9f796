"""Utilities' meter exports as a building's load. The layouts are real ones, and the values are invented."""

import datetime as dt
import json
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from plugbid import api
from plugbid.day import Day
from plugbid.errors import InputError
from plugbid.inputs.hints import Hints
from plugbid.inputs.series import read_load

CASES = Path(__file__).with_name("cases")
DAY = Day(dt.date(2025, 1, 14), "UTC")
IN_BRISBANE = Day(DAY.date, "Australia/Brisbane")


def at(hour):
    return f"{dt.datetime(2025, 1, 14) + dt.timedelta(hours=hour):%Y-%m-%d %H:%M}"


def load(path, day=DAY, **hints):
    return read_load(path, day, Hints(day.timezone, one_file=True, **hints))


def kwh(series):
    return pytest.approx(series.values.sum() / 4)


def drawn(hour):
    """In a day these come to 60 kWh."""
    return 2 + hour % 2


def totals(write, readings, header="Meter (kWh)"):
    return write(f"time,{header}", *(f"{at(hour)},{reading}" for hour, reading in enumerate(readings)))


@pytest.mark.parametrize(
    ("name", "zone", "flags", "right_kwh"),
    [
        ("registers.csv", "Europe/Amsterdam", (), 60),
        ("registers.csv", "Europe/Amsterdam", ("--column", "load=Import T1 kWh"), 48),
        ("elhub.csv", "Europe/Oslo", (), 36),
        ("fluvius.csv", "Europe/Brussels", (), 21),
        ("repeated-headers.csv", "America/Chicago", ("--column", "load=#6"), 48),
        ("nem12.csv", "Australia/Brisbane", ("--date", "2025-01-15"), 24),
    ],
)
def test_an_export_is_inspected_to_its_right_energy(cli, name, zone, flags, right_kwh):
    found = json.loads(cli("inspect", "load", CASES / name, "--timezone", zone, *flags, "--json").stdout)
    assert found["energy_kwh"] == right_kwh
    assert ["running totals" in each for each in found["warnings"]] == [True] * (name == "registers.csv")


@pytest.mark.parametrize(
    ("name", "zone", "building_kw"),
    [
        ("registers.csv", "Europe/Amsterdam", 2.5),
        ("elhub.csv", "Europe/Oslo", 1.5),
        ("fluvius.csv", "Europe/Brussels", 1),
        ("repeated-headers.csv", "America/Chicago", 2),
        ("nem12.csv", "Australia/Brisbane", 1),
    ],
)
def test_a_plan_leaves_room_for_the_building_of_an_export(write, name, zone, building_kw):
    sessions = write("arrival,departure,energy_kwh,max_charge_kw", f"{at(1)},{at(3)},22,11", name="sessions.csv")
    prices = write("time,price (EUR/kWh)", "00:00,0.1", name="prices.csv")
    scenario = {"sites": {"limit_kw": 10, "base_load": CASES / name}}
    columns = {"load": "#6"} if name.startswith("repeated") else {}
    plan = api.plan("spot", scenario, sessions=sessions, prices=prices, timezone=zone, columns=columns)
    assert plan.summary["delivered_kwh"] == pytest.approx(2 * (10 - building_kw), abs=0.01)


@pytest.mark.parametrize(
    ("header", "cells"),
    [
        ("Import (kWh),Export (kWh)", "{whole},1"),
        ("Consumption kWh,Feed-in kWh", "{whole},-1"),
        ("Netzbezug [Wh],Einspeisung [Wh]", "{whole}000,1000"),
        ("Consumption kWh,Production kWh,Grid import kWh,Grid export kWh", "9,7,{whole},1"),
        ("Import total kWh,Import T1 kWh,Import T2 kWh,Export kWh", "{whole},{rest},2,1"),
        ("Import kWh,Import kW,Import kvarh,Import cost,Export kWh", "{whole},7,7,7,1"),
        ("Consumption (day) kWh,Consumption (night) kWh", "{rest},1"),
        ("Peak (kWh),Off-peak (kWh),Shoulder (kWh)", "{rest},1,0"),
        ("A+ (kWh),A- (kWh),R+ (kvarh)", "{whole},1,7"),
        ("kWh in,kWh out", "{whole},1"),
        ("Bezug kWh,Lieferung kWh", "{whole},1"),
        ("Mængde,Måleenhed", "{net},KWH"),
        ("HT kWh,NT kWh", "{rest},1"),
        ("General usage kWh,Controlled load kWh", "{rest},1"),
        ("1-0:1.8.1 (kWh),1-0:1.8.2 (kWh),1-0:2.8.0 (kWh)", "{rest},2,1"),
        ("Levering normaal kWh,Levering dal kWh,Teruglevering normaal kWh", "{rest},2,1"),
        ("energy_delivered_kwh,energy_returned_kwh", "{whole},1"),
        ("ImportKwh,ExportKwh", "{whole},1"),
        ("TYPE,IMPORT (kWh),EXPORT (kWh),COST", "Electric usage,{whole},1,$0.40"),
        ("TYPE,USAGE,UNITS,COST", "Electric usage,{net},kWh,$0.40"),
        ("Import,Export,Unit", "{whole},1,kWh"),
        ("Value,Unit", "{net}000,Wh"),
        ("Meter reading (kWh),Consumption (kWh)", "5000,{net}"),
        ("load_kw,import_kw,export_kw", "{net},7,1"),
        ("consumption_kw,generation_kw", "{net},1"),
        ("Weather,Level,Share,kWh", "solar,high,1.5,{net}"),
        ("Import kWh,Max demand kW", "{net},7"),
    ],
)
def test_channels_in_columns_are_netted(write, header, cells):
    rows = (cells.format(net=drawn(h), whole=drawn(h) + 1, rest=drawn(h) - 1) for h in range(24))
    found = load(write(f"time,{header}", *(f"{at(hour)},{row}" for hour, row in enumerate(rows))))
    assert found.values[::4].tolist() == list(map(drawn, range(24)))


@pytest.mark.parametrize(
    ("header", "rows"),
    [
        ("Register,kWh", ("E1,{whole}", "B1,1", "Q1,7")),
        ("Name,Volume,Unit", ("KWH 60 Consumption,{whole},kWh", "KWH 60 Production,1,kWh")),
        ("Direction,kWh", ("Import,{whole}", "Export,1")),
        ("Flow,Quantity,UOM", ("Consumption,{whole},kWh", "Generation,1,kWh", "Reactive import,7,kVArh")),
        ("OBIS,Wert,Einheit", ("1.8.0,{whole},kWh", "1.8.1,{whole},kWh", "2.8.0,1,kWh", "5.8.0,7,kvarh")),
        ("Rate,Usage (kWh)", ("General usage,{whole}", "Controlled load,1", "Solar,2")),
        ("Value,Unit", ("{net},kWh", "7,kW", "7,kVArh")),
        ("Tariff,Direction,kWh", ("Day,Import,{whole}", "Day,Export,1")),
    ],
)
def test_channels_in_rows_are_netted(write, header, rows):
    lines = (f"{at(h)},{row.format(net=drawn(h), whole=drawn(h) + 1)}" for row in rows for h in range(24))
    assert load(write(f"time,{header}", *lines)).values[::4].tolist() == list(map(drawn, range(24)))


def test_an_interval_may_end_on_its_last_minute(write):
    rows = (f"Electric usage,2025-01-14,{h:02}:00,{h:02}:59,{drawn(h)}" for h in range(24))
    assert kwh(load(write("TYPE,DATE,START TIME,END TIME,USAGE (kWh)", *rows))) == 60


def test_production_is_not_taken_off_unasked_and_exports_alone_are_no_load(write):
    found = load(write("time,Forbruk kWh,Produksjon kWh", *(f"{at(h)},{drawn(h)},1" for h in range(24))))
    assert kwh(found) == 60 and '--column "export=Produksjon kWh"' in found.notes[0]
    assert "may not be a load" in load(totals(write, map(drawn, range(24)), "Export kWh")).notes[0]


def test_day_and_night_columns_may_take_turns(write):
    rows = (f"{at(h)},{drawn(h)}," if 7 <= h < 22 else f"{at(h)},,{drawn(h)}" for h in range(24))
    found = load(write("time,Day kWh,Night kWh", *rows))
    assert (kwh(found), found.notes) == (60, [])


def test_a_missing_export_counts_as_zero_with_a_warning_and_a_missing_import_is_an_error(write):
    found = load(write("time,import_kwh,export_kwh", *(f"{at(h)},{drawn(h)},{'1' * (h == 12)}" for h in range(24))))
    assert kwh(found) == 59 and "In 92 slots a value is missing among 'export_kwh'" in found.notes[0]
    with pytest.raises(InputError, match=r"(?s)row 14.*no load for 4 of"):
        load(write("time,import_kwh,export_kwh", *(f"{at(h)},{'1' * (h != 12)},0" for h in range(24))))


def test_flags_name_channels_that_no_header_does(write):
    path = write("time,a,b,c", *(f"{at(h)},{drawn(h)},2,1" for h in range(24)))
    assert kwh(load(path, columns={"import": "a+b", "export": "c"}, unit="load=kWh")) == 84
    assert kwh(load(path, columns={"load": "a", "export": "c"}, unit="kWh")) == 36


def test_a_register_flag_that_is_meant_for_a_runs_meters_leaves_the_load_alone(write):
    path = write("time,import_kwh,export_kwh", *(f"{at(h)},{drawn(h)},0" for h in range(24)))
    assert kwh(read_load(path, DAY, Hints("UTC", {"register": "Counter"}))) == 60


def test_columns_that_may_or_may_not_add_up_are_not_guessed_at(write):
    path = write("time,Import shop kWh,Import site kWh,Export kWh", *(f"{at(h)},1,2,0" for h in range(24)))
    with pytest.raises(InputError, match=r"Join with \+"):
        load(path)
    with pytest.raises(InputError, match='--column "load=Usage #3"'):
        load(CASES / "repeated-headers.csv")


def test_fluvius_through_the_hour_that_comes_twice_and_with_empty_volumes(write):
    day = Day(dt.date(2024, 10, 27), "Europe/Brussels")
    header = "Van (datum);Van (tijdstip);Tot (datum);Tot (tijdstip);EAN-code;Register;Volume;Eenheid;Validatiestatus"
    edges = [f"{dt.datetime.fromtimestamp(each, ZoneInfo(day.timezone)):%d-%m-%Y;%H:%M:%S}" for each in day.starts(101)]
    cells = ("Afname Nacht;0,250;kWh;Uitgelezen", "Injectie Nacht;;kWh;Geen verbruik")
    found = load(write(header, *(f"{edges[n]};{edges[n + 1]};54;{each}" for n in range(100) for each in cells)), day)
    assert (found.values.tolist(), found.notes) == ([1] * 100, [])


READINGS = [5000 + 2 * hour for hour in range(25)]


@pytest.mark.parametrize(
    ("readings", "header", "said"),
    [
        (READINGS, "kWh", "running totals"),
        ([2 * hour for hour in range(25)], "Energy kWh", "running totals"),
        (READINGS[:-1], "kWh", "no reading at the first or last midnight"),
        ([*READINGS[:9], "", *READINGS[10:]], "kWh", "spread evenly"),
        ([*READINGS[:9], 0, 0, *READINGS[11:]], "kWh", "dips and comes back in rows 11"),
        ([*READINGS[:9], 4000, *READINGS[10:]], "kWh", "dips and comes back in row 11"),
        ([*READINGS[:20], 0, 2, 4, 6, 8], "kWh", "starts anew in row 22"),
        ([1000 * each for each in READINGS], "Zählerstand (Wh)", "running totals"),
    ],
)
def test_running_totals_give_their_rise(write, readings, header, said):
    found = load(totals(write, readings, header))
    assert found.values.tolist() == [2] * 96
    assert said in " ".join(found.notes)


def test_running_totals_may_be_in_rows_and_newest_first(write):
    rows = (f"{at(h)},{row}" for h in range(24, -1, -1) for row in (f"1.8.0,{900 + 3 * h}", f"2.8.0,{70 + h // 12}"))
    assert kwh(load(write("time,Register,Reading (kWh)", *rows))) == 70


def test_a_rise_that_could_be_either_is_read_by_interval_until_a_flag_says_otherwise(write):
    path = totals(write, range(24), "Today kWh")
    found = load(path)
    assert kwh(found) == 276 and '--column "register=Today kWh"' in found.notes[0]
    assert kwh(load(path, columns={"register": "Today kWh"})) == 24


@pytest.mark.parametrize(
    ("values", "header", "said"),
    [
        ([1000 * drawn(h) for h in range(24)], "kWh", "about 2,500 kW, which is implausible"),
        ([drawn(h) for h in range(24)], "Wh", "never passes 0.003 kW"),
        ([9999 if h == 5 else drawn(h) for h in range(24)], "kWh", "leaps to 9,999 kW"),
        ([-drawn(h) for h in range(24)], "kWh", "negative throughout"),
        ([0] * 24, "kWh", "zero throughout"),
    ],
)
def test_an_implausible_load_gets_a_warning(write, values, header, said):
    (note,) = load(totals(write, values, header)).notes
    assert said in note


def channel(suffix, value, *, minutes=30, unit="KWH", nmi="N1", quality="A", updated=1):
    values = ",".join([str(value)] * (1440 // minutes))
    return f"200,{nmi},E1B1,1,{suffix},,7,{unit},{minutes},\n300,20250114,{values},{quality},,,2025011500000{updated},"


def nem12(write, *records):
    return write("100,NEM12,202501150000,FROM,TO", *records, "900")


def test_nem12_adds_imports_takes_off_exports_and_lists_the_rest(write):
    records = channel("E1", 1), channel("E2", 50, minutes=5, unit="Wh"), channel("B1", 0.25, quality="S14")
    found = load(nem12(write, *records, channel("Q1", 9, unit="KVARH"), "500,O,S01,20250115000000,"), IN_BRISBANE)
    assert found.values == pytest.approx(np.full(96, 2 + 0.6 - 0.5))
    assert "(row 9)" in found.notes[0] and "estimated 48 values" in found.notes[1]


def test_nem12_reads_the_later_version_of_a_day_and_one_meter_of_several(write):
    path = nem12(write, channel("E1", 1, updated=2), channel("E1", 5), channel("E1", 2, nmi="N2"))
    assert [kwh(load(path, IN_BRISBANE, node=node)) for node in ("N1", "N2")] == [48, 96]
    with pytest.raises(InputError, match="--node"):
        load(path, IN_BRISBANE)


@pytest.mark.parametrize(
    ("records", "said"),
    [
        ((channel("E1", 0, quality="V"), "400,1,46,A,,", "400,47,48,N,,"), "no load for 4 of the day's 96 slots"),
        ((channel("E1", 1).replace(",30,", ",15,"),), "row 3: This is no valid 300 record"),
        ((channel("E1", 1, minutes=15).replace(",15,", ",30,"),), "row 3: This is no valid 300 record"),
        ((channel("Q1", 1, unit="KVARH"),), "Q1"),
    ],
)
def test_nem12_with_null_data_or_a_wrong_count_is_refused(write, records, said):
    with pytest.raises(InputError, match=said):
        load(nem12(write, *records), IN_BRISBANE)
