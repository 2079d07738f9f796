"""Times of day, and the ranges of them in which a tariff's prices hold.

A time of day is what the local clock shows, in minutes after midnight, as `Day.clock_minutes` gives it. So an hour
that comes twice when the clocks go back has the same price both times.
"""

from collections.abc import Iterable, Mapping
from typing import Annotated

import numpy as np
from pydantic import BeforeValidator, Field

from plugbid.inputs.times.stamps import clock_seconds
from plugbid.units import Bools, Floats, Ints

DAY_MINUTES = 24 * 60


def _parse_hour(value: object) -> object:
    """Read a text such as "06:30" as a table's clock times are read. Pydantic checks anything else as a number."""
    if not isinstance(value, str) or ":" not in value:
        return value
    seconds = int(clock_seconds([value.strip()])[0])
    if seconds < 0 or seconds % 900:
        raise ValueError('it should be a time of day on a quarter-hour, such as 6.5 or "06:30"')
    return seconds / 3600


_Hour = Annotated[float, Field(ge=0, le=24, multiple_of=0.25), BeforeValidator(_parse_hour)]

Hours = tuple[tuple[_Hour, _Hour], ...]
"""The type of a scenario's `hours` key: ranges such as `[[8, 12], [22, 6.5]]` or `[["22:00", "06:30"]]`."""


def in_hours(hours: Iterable[tuple[float, float]], minutes: Ints) -> Bools:
    """Which of these times of day lie in one of the ranges.

    A range holds its start but not its end. [22, 6.5] runs over midnight, and [8, 8] is empty.
    """
    inside = np.zeros(minutes.shape, dtype=bool)
    for start, end in hours:
        begun, not_ended = minutes >= start * 60, minutes < end * 60
        inside |= begun & not_ended if start <= end else begun | not_ended
    return inside


def prices_at(price_from: Mapping[int, float], minutes: Ints) -> Floats:
    """The price at each of these times of day, given the time at which each price begins.

    A price holds until the next begins, and the day's last runs over midnight: with {480: 0.2, 1320: 0.1}, the price is
    0.2 from 08:00 and 0.1 from 22:00 until 08:00.
    """
    starts = sorted(price_from)
    prices = np.array([price_from[start] for start in starts], dtype=np.float64)
    return prices[np.searchsorted(starts, minutes, side="right") - 1]
