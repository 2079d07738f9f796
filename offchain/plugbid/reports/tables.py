"""Writing a run's tables as CSV or Parquet, and reading them back."""

import csv
from collections.abc import Iterator
from pathlib import Path

from plugbid.reports.content import Columns
from plugbid.reports.csv_cells import unguarded


def write_table(path: Path, columns: Columns, timezone: str = "UTC") -> None:
    """Write Parquet, with its times in `timezone`, if the path ends so. Otherwise write UTF-8 CSV."""
    from plugbid.reports.arrow import write_csv, write_parquet

    if path.suffix == ".parquet":
        write_parquet(path, columns, timezone)
    else:
        write_csv(path, columns)


def read_rows(path: Path) -> Iterator[list[str]]:
    """The header and then each row of a table that `write_table` wrote, as text without guards.

    Raises OSError, or ValueError if the file is damaged.
    """
    if path.suffix == ".parquet":
        from plugbid.parquet import rows_of

        with path.open("rb") as binary:
            yield from rows_of(binary)
        return
    with path.open(encoding="utf-8-sig", newline="") as file:
        try:
            yield from (list(map(unguarded, row)) for row in csv.reader(file))
        except csv.Error as error:
            raise ValueError(error) from None


def read_records(path: Path) -> Iterator[dict[str, str]]:
    """As `read_rows`, with each row by the names of its columns."""
    rows = read_rows(path)
    header = next(rows, [])
    return (dict(zip(header, row, strict=False)) for row in rows if row)
