import csv
from decimal import Decimal

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from plugbid.reports.tables import guarded, unguarded, write_table


def written(folder, columns):
    write_table(folder / "table.csv", columns)
    with (folder / "table.csv").open(encoding="utf-8", newline="") as file:
        return list(csv.reader(file))[1:]


@pytest.mark.parametrize("text", ["=1+1", "+1", "-1+1", "@SUM(A1)", "\t1", " =1+1", "'=1+1"])
def test_text_that_a_spreadsheet_would_run_is_guarded(tmp_path, text):
    assert written(tmp_path, {"list": [text], "array": np.array([text])}) == [[f"'{text}"] * 2]


def test_numbers_are_exact_and_never_guarded(tmp_path):
    columns = {
        "wh": np.array([-5, 2**62]),
        "price": np.array([-0.1 - 0.2, np.nan]),
        "money": [Decimal("-123456789012.000001"), Decimal("-0.000000")],
        "mixed": [np.int64(-3), None],
        "text": ["-0.5", "o'clock"],
        "flag": np.array([True, False]),
    }
    assert written(tmp_path, columns) == [
        ["-5", "-0.3", "-123456789012.000001", "-3", "-0.5", "true"],
        ["4611686018427387904", "", "0.000000", "", "o'clock", "false"],
    ]


def test_no_row_is_lost_between_chunks(tmp_path):
    assert [int(row[0]) for row in written(tmp_path, {"n": np.arange(200_001)})] == list(range(200_001))


@settings(max_examples=300)
@given(st.text(alphabet="'=+-@\t\r\n ,\"1.é", max_size=5))
def test_any_text_comes_back_as_it_was(tmp_path_factory, text):
    [[cell, _]] = written(tmp_path_factory.getbasetemp(), {"name": [text], "n": [1]})
    assert cell == guarded(text) and unguarded(cell) == text
