import numpy as np
import pytest

from plugbid.errors import InputError
from plugbid.inputs.hours import Hours, in_hours, prices_at
from plugbid.inputs.scenario import Section, load_scenario


class Period(Section):
    hours: Hours = ()


def read(tmp_path, hours):
    (path := tmp_path / "scenario.toml").write_text(f"hours = {hours}\n")
    return load_scenario(path, Period).hours


@pytest.mark.parametrize(
    ("hours", "inside"),
    [
        ([(6.5, 22)], [390, 1319]),
        ([(22, 6.5)], [0, 389, 1320, 1439]),
        ([(0, 6.5), (6, 7), (23, 24)], [0, 389, 390, 1439]),
        ([(0, 24)], [0, 389, 390, 1319, 1320, 1439]),
        ([(6.5, 6.5)], []),
        ([], []),
    ],
)
def test_a_range_holds_its_start_but_not_its_end(hours, inside):
    minutes = np.array([0, 389, 390, 1319, 1320, 1439])
    assert minutes[in_hours(hours, minutes)].tolist() == inside


def test_the_last_price_of_a_day_runs_over_midnight():
    assert prices_at({1320: 0.1, 480: 0.2}, np.array([0, 479, 480, 1319, 1320])).tolist() == [0.1, 0.1, 0.2, 0.2, 0.1]


@pytest.mark.parametrize("hours", ["[[6.5, 24]]", '[["6.5", "24"]]', '[["06:30", "24:00"]]', '[["6:30 am", 24]]'])
def test_hours_are_numbers_or_clock_times(tmp_path, hours):
    assert read(tmp_path, hours) == ((6.5, 24),)


@pytest.mark.parametrize("start", ["25", "-1", "6.3", "nan", '"06:20"', '"25:00"', '"six:"', '""'])
def test_a_time_that_is_no_quarter_hour_of_a_day_is_refused(tmp_path, start):
    with pytest.raises(InputError, match=r"hours\.0\.0 is .*, but it should"):
        read(tmp_path, f"[[{start}, 8]]")
