"""What the exports of market operators mean but do not say."""

import datetime as dt
import re
from collections.abc import Iterator
from dataclasses import replace

from plugbid.day import Day
from plugbid.errors import InputError
from plugbid.inputs._headers import squashed
from plugbid.inputs._source import Grid, Row, Source

CAISO_ZONE = "America/Los_Angeles"
CAISO_SYSTEM = "CA ISO-TAC"
OMIE_ZONE = "Europe/Madrid"

_OMIE_SYSTEMS = {"espa": "Spain (ES)", "portug": "Portugal (PT)"}
_CAISO_VALUES = ("mw", "value", "prc")


def as_plain_table(source: Source) -> tuple[Source, str | None]:
    """An operator's export as a table whose headers say what it holds, and the operator's time zone."""
    for grid in source.grids:
        for at, (number, cells) in enumerate(grid.head[:20]):
            if any(cell.strip().upper().startswith("OMIE") for cell in cells[:1]) and (rows := _omie(source, grid, at)):
                return replace(source, grids=[Grid(rows.__iter__, grid.separator)]), OMIE_ZONE
            keys = list(map(squashed, cells[:40]))
            if "intervalstarttimegmt" in keys and set(keys) & set(_CAISO_VALUES):
                return replace(source, grids=[_caiso(grid, number, keys)]), CAISO_ZONE
    return source, None


def _caiso(grid: Grid, header_row: int, keys: list[str]) -> Grid:
    """OASIS calls its column of values MW, even where it holds dollars per MWh."""
    column = next(keys.index(key) for key in _CAISO_VALUES if key in keys)
    meaning = "price, USD/MWh" if "lmptype" in keys else "output" if "renewabletype" in keys else "load"

    def rows() -> Iterator[Row]:
        for number, cells in grid.rows():
            if number == header_row:
                unit = "" if "lmptype" in keys or keys[column] == "mw" else ", MW"
                cells = [*cells[:column], f"{cells[column].strip()} ({meaning}{unit})", *cells[column + 1 :]]
            yield number, cells

    return replace(grid, rows=rows)


def _omie(source: Source, grid: Grid, title_at: int) -> list[Row]:
    """OMIE has the date in its title, the hours or quarter-hours across, and a row for each country."""
    (title_row, title), *below = grid.head[title_at:]
    dates = [match for cell in title if (match := re.fullmatch(r"(\d\d)/(\d\d)/(\d{4})", cell.strip()))]
    prices = [(number, cells) for number, cells in below if squashed(cells[0]).startswith("precio")]
    if not dates or not prices:
        return []
    try:
        day = Day(dt.date(*map(int, reversed(dates[0].groups()))), OMIE_ZONE)
    except ValueError:
        raise InputError(
            f"{dates[0][0]} is not a date.", "Download it again.", file=source.path, row=title_row
        ) from None
    periods = sum(bool(cell.strip()) for cell in below[0][1][1:])
    step = 900 if periods > 25 else 3600
    unit = re.search(r"\(.*?\)", prices[0][1][0])
    rows = [(title_row, ["Period start", "Period end", "System", f"Precio {unit[0] if unit else ''}"])]
    for number, (label, *cells) in prices:
        system = next((name for part, name in _OMIE_SYSTEMS.items() if part in label.lower()), label)
        for place, cell in enumerate(cells[:periods]):
            start = day.start + place * step
            rows.append((number, [day.iso(start), day.iso(start + step), system, cell]))
    return rows
