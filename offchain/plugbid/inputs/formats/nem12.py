"""Australia's interval meter data, as in AEMO's Meter Data File Format Specification NEM12 & NEM13.

A 200 record opens a channel of a meter, each 300 record under it is one day's values, and a 400 record gives the
quality of some of those.
"""

import datetime as dt
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

from plugbid.errors import InputError
from plugbid.inputs.formats.across import Row
from plugbid.inputs.formats.limits import MAX_ROWS, limit
from plugbid.wording import counted, listed

_HEADER = ["NMI", "NMISuffix", "IntervalStart", "IntervalEnd", "IntervalValue", "UOM"]
_DIRECTIONS = {"E": "import", "N": "import", "B": "export"}
"""By a suffix's first letter, as the building sees it. N is a net value. The others are reactive, or check meters."""

_DAY_MINUTES = 1440


@dataclass
class _Day:
    """A 300 record. `qualities` has a letter for each value: A for actual, N for none, and others for estimates."""

    row: int
    unit: str
    values: list[str]
    qualities: list[str]
    updated: str


def is_nem12(head: list[Row]) -> bool:
    first = {cells[0].strip(): cells for _, cells in reversed(head[:12])}
    day = first.get("300", [])
    return "200" in first and len(day) > 24 and bool(re.match(r"\s*20\d{6}\b", day[1]))


def nem12_table(path: Path, records: Iterable[Row]) -> tuple[list[Row], list[str]]:
    """A row for each interval of each channel, under the number of its record's row, and warnings."""
    days: dict[tuple[str, str, dt.datetime], _Day] = {}
    channel: list[str] = []
    day, replaced = None, 0
    for row, padded in records:
        kind, *cells = [cell.strip() for cell in padded] + [""] * 9
        try:
            if kind == "200":
                channel, day = cells, None
            elif kind == "300":
                day = _day(row, channel, cells)
                key = (channel[0], channel[3].upper(), dt.datetime.strptime(cells[0], "%Y%m%d"))
                replaced += key in days and days[key].values != day.values
                days[key] = max(day, days.get(key, day), key=lambda each: each.updated)
            elif kind == "400" and day:
                for place in range(int(cells[0]) - 1, int(cells[1])):
                    day.qualities[place] = cells[2][:1]
            elif channel and kind not in ("", "100", "500", "900"):
                raise ValueError
        except (ValueError, IndexError, ZeroDivisionError):
            cause = f"This is no valid {kind[:20]} record of a NEM12 file."
            remedy = "A 300 record has a date, and a value for each interval of the 200 record above it."
            raise InputError(cause, f"{remedy} Download the file again.", file=path, row=row) from None
    if not any(suffix[:1] in _DIRECTIONS for _, suffix, _ in days):
        cause = f"There is no channel of energy, only {listed(sorted({suffix for _, suffix, _ in days}))}."
        raise InputError(cause, "Ask for the channels E1 and B1.", file=path)
    limit(path, sum(len(each.values) for each in days.values()), MAX_ROWS, "rows")
    warnings = []
    if replaced:
        warnings.append(f"Values come twice for {counted(replaced, 'day')} of a channel. The later ones were read.")
    if estimated := sum(quality in ("E", "S", "F") for each in days.values() for quality in each.qualities):
        warnings.append(f"The meter's provider estimated {counted(estimated, 'value')}.")
    return [(0, _HEADER), *(row for key, each in days.items() for row in _intervals(*key, each))], warnings


def _day(row: int, channel: list[str], cells: list[str]) -> _Day:
    count, rest = divmod(_DAY_MINUTES, int(channel[7]))
    values, (quality, _, _, updated) = cells[1 : count + 1], cells[count + 1 : count + 5]
    if rest or not re.fullmatch(r"([A-Z]\d*)?", quality) or not (quality or values[-1]):
        raise ValueError
    if any(value[:1].isalpha() for value in values):
        raise ValueError
    return _Day(row, channel[6], values, [quality[:1]] * count, updated)


def _intervals(nmi: str, suffix: str, date: dt.datetime, day: _Day) -> Iterator[Row]:
    step = dt.timedelta(days=1) / len(day.values)
    label = f"{suffix} {_DIRECTIONS[suffix[0]]}" if suffix[:1] in _DIRECTIONS else suffix
    edges = [(date + place * step).isoformat() for place in range(len(day.values) + 1)]
    for place, (value, quality) in enumerate(zip(day.values, day.qualities, strict=True)):
        yield day.row, [nmi, label, edges[place], edges[place + 1], "" if quality == "N" else value, day.unit]
