import datetime as dt

import pytest

from plugbid.day import Day
from plugbid.errors import InputError
from plugbid.inputs.hints import Hints, parse_columns
from plugbid.inputs.table import Field, read_table
from plugbid.reports.tables import write_table

MEMBERS = (
    Field("member_id", "text", aliases=("name",), unique=True),
    Field("battery_kwh", unit="kWh", required=False, minimum=0),
    Field("soc", unit="fraction", required=False),
    Field("price", unit="/kWh", required=False),
    Field("leaves", "clock", required=False),
    Field("v2g", "flag", required=False),
)


def test_columns_are_typed_and_converted_and_empty_cells_take_the_default(write):
    path = write("Name;Battery [Wh];SoC (%);Price ct/kWh;Leaves;V2G", "01;13500;80;12,5;7:30 pm;ja", "02;NA;;;24:00;")
    table = read_table(path, MEMBERS, strict=True)
    assert table.text("member_id") == ["01", "02"]
    assert table.numbers("battery_kwh", 5).tolist() == [13.5, 5]
    assert (table.numbers("soc")[0], table.numbers("price")[0]) == (0.8, 0.125)
    assert table.clock_minutes("leaves").tolist() == [1170, 1440]
    assert table.flags("v2g").tolist() == table.given("soc").tolist() == [True, False]
    assert table.notes == []


@pytest.mark.parametrize(
    ("row", "column", "cause"),
    [
        ("b,lots,no", "battery_kwh", "'lots' is not a number"),
        ("b,-1,no", "battery_kwh", "'-1' is below 0 kWh"),
        ("b,1,perhaps", "v2g", "'perhaps' is not yes or no"),
        ("a,1,no", "member_id", "'a' is in an earlier row"),
        (",1,no", "member_id", "The cell is empty"),
    ],
)
def test_in_strict_mode_a_bad_row_stops_with_its_place(write, row, column, cause):
    with pytest.raises(InputError, match=rf"table\.csv, row 5, column '{column}': {cause}"):
        read_table(write("Our members", "member_id,battery_kwh,v2g", "a,1,yes", "", row), MEMBERS, strict=True)


def test_otherwise_each_bad_row_is_skipped_once_under_its_first_fault(write):
    path = write("member_id,battery_kwh", "a,1", "a,-1", "b,-1", "c,1,2", "d,2", "Total,3")
    table = read_table(path, MEMBERS)
    assert table.rows.tolist() == [2, 6]
    assert (table.reading.rows, table.reading.used) == (6, 2)
    assert table.reading.skipped == {
        "repeated member_id": [3],
        "battery_kwh below 0 kWh": [4],
        "more cells than the header": [5],
        "title, note or total": [7],
    }


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["1,234", "2,5"], [1.234, 2.5]),
        (["1,234", "2.5"], [1234, 2.5]),
        (["1.234", "1.234,5"], [1234, 1234.5]),
        (["0,125", "7"], [0.125, 7]),
        (["0,125", *["2.5"] * 11], [0.125, *[2.5] * 11]),
        (["−1'234.5", "(2)", "3-", "€ 4", "１２"], [-1234.5, -2, -3, 4, 12]),
    ],
)
def test_the_column_shows_which_mark_is_its_decimal_mark(write, cells, expected):
    path = write("id\tamount", *(f"x\t{cell}" for cell in cells))
    assert read_table(path, [Field("amount")], strict=True).numbers("amount").tolist() == expected


@pytest.mark.parametrize(
    "lines", [("id,energy_wh", 'a,"1,875"'), ("id;energy_wh", "a;1.875"), ("id;energy_wh", "a;1,875")]
)
def test_a_number_that_could_be_a_thousand_times_larger_is_refused(write, lines):
    with pytest.raises(InputError, match=r"row 2.*thousands separator"):
        read_table(write(*lines), [Field("energy", unit="Wh")])


def test_two_columns_for_one_field_are_not_chosen_between(write):
    path = write("member_id,battery_kwh,battery_wh", "a,1,2000")
    with pytest.raises(InputError, match=r"(?s)Several columns.*--column"):
        read_table(path, [Field("battery", unit="kWh")])
    chosen = read_table(path, MEMBERS, Hints(columns={"battery": "Battery Wh"}))
    assert chosen.numbers("battery_kwh").tolist() == [2]


def test_flags_for_other_files_of_a_run_leave_this_one_alone(write):
    hints = Hints(columns={"price": "Spot", "arrival": "Plug-in"}, unit="MWh,energy=Wh", date_format="dmy", node="NO1")
    table = read_table(write("member_id,battery_kwh,price", "a,10,0.2"), MEMBERS, hints, strict=True)
    assert (table.numbers("battery_kwh")[0], table.numbers("price")[0]) == (10, 0.2)
    assert "no column 'Spot'" in table.notes[0]


def test_a_unit_given_by_field_overrules_the_header(write):
    table = read_table(write("member_id,battery_kwh", "a,10000"), MEMBERS, Hints(unit="battery=Wh"))
    assert table.numbers("battery_kwh").tolist() == [10]


def test_a_misspelt_optional_column_is_pointed_out(write):
    table = read_table(write("member_id,batery_kwh", "a,10"), MEMBERS, strict=True)
    assert "Did you mean 'battery_kwh'?" in table.notes[0]


def test_a_clock_time_is_placed_on_the_day_even_when_the_clocks_change(write):
    day = Day(dt.date(2025, 3, 30), "Europe/Oslo")
    path = write("start", "12:00", "2025-03-31T00:00+02:00")
    assert read_table(path, [Field("start", "time", undated=True)]).times("start", day).tolist() == [
        day.start + 11 * 3600,
        day.end,
    ]


def test_text_that_we_guard_against_spreadsheets_rereads_as_it_was(tmp_path):
    ids = ["=1+1", "+47 000", "-x", "@home", "'t Hof", "'=quoted", "a,b", "NA", "-5"]
    write_table(tmp_path / "ours.csv", {"member_id": ids, "soc": [0.5] * len(ids)})
    assert read_table(tmp_path / "ours.csv", MEMBERS, strict=True).text("member_id") == ids


def test_a_column_flag_needs_a_field_and_a_header():
    assert parse_columns(["energy = a=b"]) == {"energy": "a=b"}
    with pytest.raises(InputError, match="FIELD=HEADER"):
        parse_columns(["energy"])
