"""Tables as CSV and Parquet, through Apache Arrow. Arrow is slow to import, so import this only to write.

A table is written a block of rows at a time, so a compact column is never expanded whole.
"""

import datetime as dt
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from plugbid.pools import blocks, in_parallel
from plugbid.reports.columns import Amounts, Coded, Column, Values
from plugbid.reports.content import Columns
from plugbid.reports.csv_cells import MAY_NEED_CARE, cell_of
from plugbid.units import Ints

TIMES = ("start", "arrival", "departure")
"""The columns that hold times. They are known by name and not by content, because an id may look like a time."""

_MONEY = pa.decimal128(38, 6)
_CSV_ROWS = 32_768
_CSV_BLOCKS_AT_ONCE = 16
_PARQUET_ROWS = 500_000

_Cells = tuple[pa.Array, Ints]
"""A block of a column: some texts, and which of them each row holds."""


def write_csv(path: Path, columns: Columns) -> None:
    """Arrow's own CSV writer quotes either all text or none, so the cells are laid end to end here."""
    count, cells = _count_rows(columns), [_csv_cells(column) for column in columns.values()]
    nothing, *endings = pa.array(["", *"," * (len(cells) - 1), "\n"])  # Arrow is slow to convert a str at each call

    def lines(rows: slice) -> pa.Buffer:
        """The texts of all columns go into one array, and one `take` copies them out in the order of the file."""
        ended: list[pa.Array] = []
        order = np.empty((rows.stop - rows.start, len(cells)), dtype=np.int64)
        for place, (column, ending) in enumerate(zip(cells, endings, strict=True)):
            texts, order[:, place] = column(rows)
            order[:, place] += sum(map(len, ended))
            ended.append(pc.binary_join_element_wise(texts, nothing, ending))
        laid = pa.concat_arrays(ended).take(order.ravel())
        _, offsets, text = laid.buffers()
        return text[: np.frombuffer(offsets, np.int32)[len(laid)]]

    parts = blocks(count, _CSV_ROWS) if count else []
    with path.open("wb") as file:
        file.write(",".join(map(cell_of, columns)).encode() + b"\n")
        for first in range(0, len(parts), _CSV_BLOCKS_AT_ONCE):
            file.writelines(in_parallel(lines, parts[first : first + _CSV_BLOCKS_AT_ONCE]))


def write_parquet(path: Path, columns: Columns, timezone: str) -> None:
    """Money is an exact decimal, a time carries `timezone`, and None and NaN are null."""
    from pyarrow.parquet import ParquetWriter

    typed = {name: _typed(column, timezone if name in TIMES else None) for name, column in columns.items()}

    def table(rows: slice) -> pa.Table:
        return pa.table({name: column(rows) for name, column in typed.items()})

    with path.open("wb") as file, ParquetWriter(file, table(slice(0)).schema, compression="zstd") as writer:
        for rows in blocks(_count_rows(columns), _PARQUET_ROWS):
            writer.write_table(table(rows))


def _count_rows(columns: Columns) -> int:
    lengths = {name: len(column) for name, column in columns.items()}
    if len(set(lengths.values())) > 1:
        raise ValueError(f"The columns differ in length: {lengths}")
    return max(lengths.values(), default=0)


def _csv_cells(column: Column) -> Callable[[slice], _Cells]:
    if isinstance(column, Amounts):
        return lambda rows: _cells(column.micro[rows], lambda micro: _decimals(micro).cast(pa.string()))
    if isinstance(column, Coded):
        texts = _texts(column.values)
        return lambda rows: _cells(column.codes[rows], texts.take)
    if isinstance(column, np.ndarray) and column.dtype.kind == "i":
        return lambda rows: _cells(column[rows], lambda numbers: pa.array(numbers).cast(pa.string()))
    if isinstance(column, np.ndarray) and column.dtype.kind in "fb":
        return _csv_cells(Coded(*np.unique(column, return_inverse=True)))
    texts = _texts(column)
    return lambda rows: (texts[rows], np.arange(rows.stop - rows.start))


def _cells(numbers: NDArray[Any], texts_of: Callable[[Ints], pa.Array]) -> _Cells:
    """Numbers as cells. If their range is smaller than their count, each value in the range is formatted only once."""
    low, high = int(numbers.min()), int(numbers.max())
    if high - low < len(numbers):
        return texts_of(low + np.arange(high - low + 1)), numbers.astype(np.int64) - low
    return texts_of(numbers), np.arange(len(numbers))


def _texts(values: Values) -> pa.Array:
    """Values as cells. Arrow finds the few texts that may need quotes or a guard, and only those go through Python."""
    values = values.tolist() if isinstance(values, np.ndarray) else values
    if set(map(type, values)) != {str}:
        return pa.array(list(map(cell_of, values)), pa.string())
    texts = pa.array(values, pa.string())
    doubtful = pc.match_substring_regex(texts, MAY_NEED_CARE)
    return pc.replace_with_mask(
        texts, doubtful, pa.array(map(cell_of, texts.filter(doubtful).to_pylist()), pa.string())
    )


def _typed(column: Column, timezone: str | None) -> Callable[[slice], pa.Array]:
    """With a `timezone`, the column holds times in ISO 8601."""
    if isinstance(column, Amounts):
        return lambda rows: _decimals(column.micro[rows])
    if isinstance(column, Coded):
        values = _typed(column.values, timezone)(slice(None))
        return lambda rows: values.take(column.codes[rows])
    whole = _times(column, timezone) if timezone else pa.array(column, from_pandas=True)  # which makes NaN null
    # One type for all whole numbers and one for all money, so that the files of any two runs can be joined.
    kind = pa.int64() if pa.types.is_integer(whole.type) else _MONEY if pa.types.is_decimal(whole.type) else whole.type
    return lambda rows: whole[rows].cast(kind)


def _times(texts: Values, timezone: str) -> pa.Array:
    milliseconds = {text: round(1000 * dt.datetime.fromisoformat(text).timestamp()) for text in set(texts)}
    return pa.array([milliseconds[text] for text in texts], pa.timestamp("ms", timezone))


def _decimals(micro: Ints) -> pa.Array:
    return pa.array(micro, pa.int64()).cast(pa.decimal128(_MONEY.precision, 0)).view(_MONEY)
