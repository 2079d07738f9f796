import csv
import datetime as dt
from decimal import Decimal

import numpy as np
import pyarrow.parquet as pq
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from plugbid.reports import arrow
from plugbid.reports.columns import Amounts, Coded, expanded
from plugbid.reports.csv_cells import guarded, unguarded
from plugbid.reports.tables import read_rows, write_table
from plugbid.units import money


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


def plain_csv(columns):
    """The writer's plain twin."""

    def cell(value):
        value = value.item() if isinstance(value, np.generic) else value
        if value is None or value != value:
            return ""
        if isinstance(value, bool):
            return str(value).lower()
        if isinstance(value, int | float | Decimal):
            return format(value, {int: "d", float: "z.15g", Decimal: "zf"}[type(value)])
        text = value.isoformat() if isinstance(value, dt.date) else guarded(value)
        return '"{}"'.format(text.replace('"', '""')) if set(text) & set('",\r\n') else text

    rows = [list(columns), *zip(*map(expanded, columns.values()), strict=True)]
    return "".join(",".join(map(cell, row)) + "\n" for row in rows).encode()


TEXTS = st.text(alphabet="'=+-@\t\r\n\0 \xa0\u2003,\"1.aé", max_size=4)
WHOLE = st.integers(-(2**63), 2**63 - 1) | st.integers(-2_000_000, 2_000_000) | st.integers(-11, 11)
ANYTHING = st.one_of(
    st.none(), st.booleans(), st.integers(), st.floats(), TEXTS, st.dates(), WHOLE.map(money), WHOLE.map(np.int64)
)


def columns_of(rows):
    def cells(values, dtype=None):
        lists = st.lists(values, min_size=rows, max_size=rows)
        return lists.map(lambda each: np.array(each, dtype=dtype)) if dtype else lists

    arrays = st.one_of(
        cells(WHOLE, np.int64),
        cells(st.integers(0, 255), np.uint8),
        cells(st.floats(), np.float64),
        cells(st.floats(width=32), np.float32),
        cells(st.booleans(), bool),
        cells(TEXTS, str),
        cells(TEXTS, object),
        cells(ANYTHING, object),
    )
    coded = st.builds(Coded, arrays, cells(st.integers(0, max(rows - 1, 0)), np.int16))
    return st.one_of(arrays, coded, cells(TEXTS), cells(ANYTHING), cells(WHOLE, np.int64).map(Amounts))


@settings(max_examples=200, derandomize=True, deadline=None)
@given(st.integers(0, 7).flatmap(lambda rows: st.dictionaries(TEXTS, columns_of(rows), min_size=1, max_size=4)))
def test_any_table_is_written_byte_for_byte_as_its_plain_twin_writes_it(tmp_path_factory, columns):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(arrow, "_CSV_ROWS", 2)
        patch.setattr(arrow, "_CSV_BLOCKS_AT_ONCE", 2)
        write_table(path := tmp_path_factory.getbasetemp() / "twin.csv", columns)
    assert path.read_bytes() == plain_csv(columns)


def test_parquet_has_exact_money_times_in_their_zone_and_text_as_it_is(tmp_path, monkeypatch):
    monkeypatch.setattr(arrow, "_PARQUET_ROWS", 1)
    twice_half_past_two = ["2025-10-26T02:30:00+02:00", "2025-10-26T02:30:00+01:00"]
    columns = {
        "vehicle_id": Coded(np.array(["=1+1", "2025-10-26T00:00:00+00:00"], dtype=object), np.array([1, 0])),
        "start": twice_half_past_two,
        "energy_wh": np.array([-5, 7], dtype=np.int32),
        "total": Amounts(np.array([-1, 2**63 - 1])),
        "mean": [Decimal("0.250000"), None],
        "peak_kw": np.array([0.1 + 0.2, np.nan]),
    }
    write_table(path := tmp_path / "table.parquet", columns, "Europe/Oslo")
    table = pq.read_table(path)
    kinds = ["string", "timestamp[ms, tz=Europe/Oslo]", "int64", "decimal128(38, 6)", "decimal128(38, 6)", "double"]
    assert list(map(str, table.schema.types)) == kinds
    assert table["start"].cast("int64").to_pylist() == [1_761_438_600_000, 1_761_442_200_000]
    assert list(read_rows(path)) == [
        list(columns),
        ["2025-10-26T00:00:00+00:00", twice_half_past_two[0], "-5", "-0.000001", "0.250000", "0.30000000000000004"],
        ["=1+1", twice_half_past_two[1], "7", "9223372036854.775807", "", ""],
    ]


def test_a_parquet_table_without_rows_keeps_its_header(tmp_path):
    write_table(path := tmp_path / "table.parquet", {"start": [], "price": [], "total": Amounts(np.zeros(0, int))})
    assert list(read_rows(path)) == [["start", "price", "total"]]
