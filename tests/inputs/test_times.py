import datetime as dt
from zoneinfo import ZoneInfo

import pytest
from hypothesis import given
from hypothesis import strategies as st

from plugbid.day import Day
from plugbid.errors import InputError
from plugbid.inputs.hints import Hints
from plugbid.inputs.table import Field, read_table

OSLO = ZoneInfo("Europe/Oslo")
EVENING = dt.datetime(2025, 3, 14, 18, 5, tzinfo=OSLO).timestamp()
START = [Field("start", "time")]


def starts(path, **hints):
    return read_table(path, START, Hints("Europe/Oslo", **hints), strict=True).times("start").tolist()


@pytest.mark.parametrize(
    "cell",
    [
        *("2025-03-14T18:05", "2025-03-14 18:05:00.000", "2025/3/14 18:05", "20250314T180500", "202503141805"),
        *("14.03.2025 18:05", "14.3.25, 18.05", "14/03/2025 18h05", "3/14/2025 6:05 PM", "3/14/25 06:05:00 p.m."),
        *("14-Mar-2025 18:05", "14. März 2025 um 18:05 Uhr", "March 14th, 2025 at 6:05pm", "14 de marzo de 2025 18:05"),
        *("vendredi 14 mars 2025 18:05", "Fri Mar 14 18:05:00 2025", "18:05 14.03.2025", "2025-03-14 18:04:59.999"),
        *("2025-03-14T17:05:00Z", "2025-03-14 12:35-04:30", "2025-03-14T19:05:00+0200", "2025-03-14 18:05 CET"),
        *("Fri, 14 Mar 2025 17:05:00 GMT", "2025-03-14 17:05:00+00", "2025-03-14T18:05+01:00[Europe/Oslo]"),
        *("45730.753472222", "45730,753472222", "1741971900", "1741971900000"),
    ],
)
def test_a_time_is_read_however_it_is_spelled(write, cell):
    assert starts(write("start;n", f"{cell};1")) == [EVENING]


@pytest.mark.parametrize("cell", ["2025-02-30 10:00", "2025-03-14 25:00", "2025-03-14 10:61", "18:05", "soon", "12"])
def test_what_is_no_time_is_refused_with_its_row_and_column(write, cell):
    with pytest.raises(InputError, match="row 3, column 'start'"):
        starts(write("start;n", "2025-03-14 18:05;1", f"{cell};1"))


def test_twelve_at_night_and_at_noon_and_the_end_of_the_day(write):
    cells = ("2025-03-14 12:00 AM", "2025-03-14 12:00 PM", "2025-03-14 24:00")
    midnight = Day(dt.date(2025, 3, 14), "Europe/Oslo").start
    assert starts(write("start", *cells)) == [midnight, midnight + 12 * 3600, midnight + 24 * 3600]


@pytest.mark.parametrize(
    "lines",
    [
        ("Start Date;Start Time", "14.03.2025;18:05"),
        ("Startzeit;Startdatum", "18:05;14.03.2025"),
        ("Date;Start", "2025-03-14T00:00:00;6:05 PM"),
        ("start date;start time", "45730;0.753472222"),
        ("Start (UTC);n", "2025-03-14 17:05;1"),
        ("Start UTC+02:00;n", "2025-03-14 19:05;1"),
        ("start;Time zone", "2025-03-14 13:05;America/New_York"),
        ("All times in UTC", "start;n", "2025-03-14 17:05;1"),
        ("Exported 2025-04-01 09:00 UTC", "start;n", "2025-03-14 18:05;1"),
        ("start (est.);n", "2025-03-14 18:05;1"),
    ],
)
def test_date_clock_and_zone_may_stand_apart_and_the_files_own_zone_beats_the_flag(write, lines):
    assert starts(write(*lines)) == [EVENING]


def test_day_or_month_first_is_never_guessed(write):
    path = write("start", "01/02/2025 10:00", "03/02/2025 10:00")
    with pytest.raises(InputError, match=r"(?s)row 2.*01/02/2025.*--date-format"):
        starts(path)
    for date_format, month, day in (("dmy", 2, 1), ("%m/%d/%Y %H:%M", 1, 2), ("DD/MM/YYYY", 2, 1)):
        assert starts(path, date_format=date_format)[0] == dt.datetime(2025, month, day, 10, tzinfo=OSLO).timestamp()


def test_one_date_that_can_go_only_one_way_settles_the_others(write):
    assert starts(write("start", "03/04/2025 18:05", "03/14/2025 18:05")) == [EVENING - 10 * 86_400, EVENING]


def test_dates_that_go_both_ways_are_refused(write):
    with pytest.raises(InputError, match=r"row 4.*the other way round"):
        starts(write("start", "14/03/2025 18:05", "15/03/2025 18:05", "03/16/2025 18:05"))


def test_a_date_format_meant_for_another_file_leaves_this_one_alone(write):
    assert starts(write("start", "14/03/2025 18:05"), date_format="%m/%d/%Y") == [EVENING]
    assert starts(write("start", "04.03.2025 18:05"), date_format="%m/%d/%Y") == [EVENING - 10 * 86_400]


def test_a_date_format_reads_a_spelling_of_its_own(write):
    assert starts(write("start", "2025:073:1805"), date_format="%Y:%j:%H%M") == [EVENING]


def test_times_with_no_zone_at_all_get_a_note(write):
    table = read_table(write("start", "2025-03-14 17:05"), START)
    assert table.times("start").tolist() == [EVENING]
    assert "--timezone" in table.notes[0]


@given(
    st.lists(st.datetimes(dt.datetime(2024, 3, 1), dt.datetime(2024, 11, 9)), max_size=20),
    st.sampled_from(["Europe/Oslo", "America/Santiago", "Australia/Lord_Howe", "Asia/Kathmandu"]),
)
def test_local_times_agree_with_the_standard_library(tmp_path_factory, moments, zone):
    changes = [dt.datetime(2024, *day) for day in ((3, 31), (10, 27), (4, 6), (9, 8), (10, 6))]
    moments += [day + dt.timedelta(minutes=50 * step) for day in changes for step in range(-2, 34)]
    moments = [moment.replace(microsecond=0, fold=0) for moment in moments]
    path = tmp_path_factory.getbasetemp() / "times.csv"
    path.write_text("\n".join(["start", *map(str, moments)]))
    expected = [moment.replace(tzinfo=ZoneInfo(zone)).timestamp() for moment in moments]
    assert read_table(path, START, Hints(zone)).times("start").tolist() == expected
