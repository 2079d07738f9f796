"""ACN-Data's `userInputs`, with invented values."""

import datetime as dt
import json
from pathlib import Path

import pytest

from plugbid.day import Day
from plugbid.inputs.hints import Hints
from plugbid.inputs.sessions import read_sessions

CASE = Path(__file__).with_name("cases") / "acn-user-inputs.json"
DAY = Day(dt.date(2025, 1, 14), "UTC")


def said(at, leaves, kwh=12):
    modified, departure = (f"Tue, 14 Jan 2025 {hour:02}:00:00 GMT" for hour in (at, leaves))
    return {"modifiedAt": modified, "requestedDeparture": departure, "kWhRequested": kwh}


def acn(write, *inputs):
    (record,) = json.loads(CASE.read_text())
    items = [record | {"sessionID": f"s{place}", "userInputs": each} for place, each in enumerate(inputs)]
    return write(json.dumps({"_meta": {"site": "x"}, "_items": items}), name="acn.json")


def hours(seconds):
    return ((seconds - DAY.start) / 3600).tolist()


def test_the_stated_departure_is_read_beside_the_real_one(cli):
    found = read_sessions(CASE)
    assert (hours(found.stated_departure), hours(found.departure), found.energy_wh[0]) == ([12], [17], 10_000)
    assert found.reading.left_out == found.reading.warnings == []
    assert "0 left before the time that they stated, and 1 after it" in cli("inspect", "sessions", CASE).stdout


def test_of_revised_statements_the_earliest_is_read_in_whatever_order_they_are_listed(write):
    found = read_sessions(acn(write, None, [said(9, 12), said(11, 16)], [said(11, 16), said(9, 13)], []))
    assert hours(found.stated_departure) == [17, 12, 13, 17]
    assert "revised in 2 records (rows 2" in found.notes[0]


def test_a_file_in_which_nobody_states_anything_has_no_stated_departures(write):
    assert "stated_departure" not in read_sessions(acn(write, None, None)).reading.mapping


@pytest.mark.parametrize("field", ["requested", "energy"])
def test_the_request_can_stand_in_for_the_energy_delivered(write, field):
    path = acn(write, [said(9, 12, kwh=30), said(10, 12, kwh=5)], None)
    found = read_sessions(path, Hints(columns={field: "userInputs.kWhRequested"}))
    assert (found.energy_wh.tolist(), found.reading.skipped) == ([30_000], {"no energy": [2]})
