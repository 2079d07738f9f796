import datetime as dt

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from plugbid.day import Day
from plugbid.errors import InputError
from plugbid.inputs.hints import Hints
from plugbid.inputs.meters import read_meters
from plugbid.reports.tables import write_table

DAY = Day(dt.date(2025, 10, 26), "Europe/Oslo")


def quarters(*readings, name="a", first=40):
    return [f"{name},{DAY.iso(DAY.start + 900 * slot)},{each}" for slot, each in enumerate(readings, first)]


def where(mask):
    return np.flatnonzero(mask).tolist()


@given(st.dictionaries(st.tuples(st.integers(0, 2), st.integers(0, 195)), st.integers(-9000, 9000), min_size=1))
def test_a_runs_own_schedule_rereads_exactly(tmp_path_factory, rows):
    ids, path = ["007", "=b", "c d"], tmp_path_factory.getbasetemp() / "schedule.csv"
    who, slots = zip(*rows, strict=True)
    starts = [DAY.iso(DAY.start + 900 * slot) for slot in slots]
    write_table(
        path, {"vehicle_id": [ids[each] for each in who], "slot": slots, "start": starts, "energy_wh": [*rows.values()]}
    )
    expected = np.zeros((3, 196), dtype=int)
    expected[who, slots] = [*rows.values()]
    found = read_meters(path, DAY).of(ids)
    assert np.array_equal(found.energy_wh, expected)
    assert where(found.missing.any(axis=1)) == sorted({0, 1, 2} - set(who))


def test_zero_an_empty_cell_an_absent_row_and_an_absent_participant_all_differ(write):
    found = read_meters(write("member_id,slot,energy_wh", "a,0,0", "a,1,NA", "a,3,500"), DAY, slots=4).of(["a", "b"])
    assert found.energy_wh.tolist() == [[0, 0, 0, 500], [0] * 4]
    assert (where(found.missing[0]), where(found.absent[0])) == ([1], [2])
    assert found.missing[1].all()
    assert "slots of a have no row" in found.notes[0]


def test_an_hour_is_split_into_whole_wh_that_keep_its_sum(write):
    found = read_meters(write("id,start,kWh", "a,2025-10-26 00:00,1.0030", "a,2025-10-26 01:00,0.5"), DAY)
    assert found.energy_wh[0, :4].sum() == 1003
    assert found.energy_wh[0, 4:9].tolist() == [125, 125, 125, 125, 0]
    assert any("60 minutes" in note for note in found.notes)


def test_import_and_export_columns_give_the_net_energy(write):
    found = read_meters(write("member_id,slot,load_wh,import_wh,export_wh", "a,0,9,300,0", "a,1,9,0,200"), DAY, slots=2)
    assert found.energy_wh.tolist() == [[300, -200]]


def test_a_register_gives_the_energy_between_its_readings_in_any_order(write):
    found = read_meters(write("id,time,Meter reading (kWh)", *reversed(quarters(100.5, 101.5, 101.5, 103))), DAY)
    assert found.energy_wh[0, 39:44].tolist() == [0, 1000, 0, 1500, 0]
    assert (found.missing.any(), where(~found.absent[0])) == (False, [40, 41, 42])


def test_a_register_read_at_odd_times_is_shared_between_slots(write):
    path = write("id,time,register_wh", "a,2025-10-26 00:05,1000", "a,2025-10-26 00:35,1900")
    assert read_meters(path, DAY, slots=3).energy_wh.tolist() == [[300, 450, 150]]


@pytest.mark.parametrize(
    ("readings", "energy", "missing"),
    [((5000, 5400, 0, 300), [400, 0, 300], [41]), ((5000, 5400, 0, 5900), [400, 0, 0], [41, 42])],
)
def test_a_falling_register_is_flagged_and_never_billed(write, readings, energy, missing):
    found = read_meters(write("id,time,register_wh", *quarters(*readings)), DAY)
    assert found.energy_wh[0, 40:43].tolist() == energy
    assert (where(found.falling[0]), where(found.missing[0])) == ([41], missing)
    assert "falls in row 4" in found.notes[0]


def test_an_empty_register_reading_leaves_both_sides_missing(write):
    found = read_meters(write("id,time,register_wh", *quarters(0, 400, "", 900)), DAY)
    assert where(found.missing[0]) == [41, 42]


def test_a_register_with_one_reading_has_measured_nothing(write):
    path = write("id,time,register_wh", *quarters(0, 400), *quarters(7000, name="b"))
    assert read_meters(path, DAY).of(["a", "b"]).missing.all(axis=1).tolist() == [False, True]


def test_two_readings_for_one_slot_count_once_if_they_agree_and_not_at_all_if_they_differ(write):
    found = read_meters(write("id,start,energy_wh", *quarters(100, 200), *quarters(100, 250)), DAY)
    assert (found.energy_wh[0, 40:42].tolist(), where(found.missing[0])) == ([100, 0], [41])
    assert any("closed twice" in note for note in found.notes)


@pytest.mark.parametrize("header", ["energy_kwh", "energy_wh"])
def test_readings_that_are_off_by_a_thousand_get_a_warning(write, header):
    reading = 1875 if header == "energy_kwh" else 1.875
    assert "factor of 1,000" in read_meters(write(f"id,start,{header}", *quarters(reading, 0)), DAY).notes[0]


def test_a_register_under_the_wrong_name_is_suspected_and_a_flag_puts_it_right(write):
    path = write("id,time,energy_wh", *quarters(*range(0, 900, 100)))
    assert "only ever rises" in read_meters(path, DAY).notes[0]
    assert read_meters(path, DAY, Hints(columns={"register": "energy_wh"})).energy_wh.sum() == 800


def test_a_file_for_another_day_or_other_participants_is_refused(write):
    path = write("id,start,energy_wh", *quarters(100, 200))
    with pytest.raises(InputError, match="No reading falls on 2025-03-14"):
        read_meters(path, Day(dt.date(2025, 3, 14)))
    with pytest.raises(InputError, match=r"None of the ids \(a\)"):
        read_meters(path, DAY).of(["b"])
