"""A month or a range of days. A stay belongs to the day on which it began, in its fleet's time zone."""

import calendar
import datetime as dt
import re
from dataclasses import dataclass
from typing import Self

from plugbid.errors import InputError
from plugbid.ledger.records import MAX_INTEGER
from plugbid.options import parse_date
from plugbid.spot.onchain.billed import BilledStays


@dataclass(frozen=True)
class Period:
    """Both days are included. None leaves that end open."""

    first: dt.date | None = None
    last: dt.date | None = None

    @classmethod
    def of_month(cls, text: str) -> Self:
        if not re.fullmatch(r"(19[7-9]|2[01][0-9])[0-9]-(0[1-9]|1[0-2])", text):
            raise InputError(f"{text!r} is not a month.", "Write it as YYYY-MM, such as 2025-01.")
        year, month = map(int, text.split("-"))
        return cls(dt.date(year, month, 1), dt.date(year, month, calendar.monthrange(year, month)[1]))

    @classmethod
    def of(cls, month: str, first: str, last: str) -> Self:
        """From what a request gives. Any of them may be empty."""
        if month and (first or last):
            raise InputError("A period is a month or a range of days.", "Give `month`, or `from` and `to`.")
        if month:
            return cls.of_month(month)
        period = cls(parse_date(first, "from") if first else None, parse_date(last, "to") if last else None)
        if period.first and period.last and period.last < period.first:
            raise InputError(f"The period ends on {last}, before it begins on {first}.", "Swap the two.")
        return period

    @property
    def month(self) -> str | None:
        """As YYYY-MM, if it is one whole month."""
        return text if self.first and self == self.of_month(text := f"{self.first:%Y-%m}") else None

    def __str__(self) -> str:
        if self.month:
            return f"{self.first:%B %Y}"
        ends = [f"{word} {day.day} {day:%B %Y}" for word, day in (("from", self.first), ("to", self.last)) if day]
        return " ".join(ends) or "all stays"

    def bounds(self, zone: dt.tzinfo) -> tuple[int, int]:
        """Its first second, and the first after it."""
        start = midnight(self.first, zone) if self.first else 0
        return start, midnight(self.last + dt.timedelta(days=1), zone) if self.last else MAX_INTEGER

    def stays_in(self, stays: BilledStays, zone: dt.tzinfo) -> BilledStays:
        start, end = self.bounds(zone)
        return stays[(stays.arrival >= start) & (stays.arrival < end)]


def midnight(day: dt.date, zone: dt.tzinfo) -> int:
    return int(dt.datetime.combine(day, dt.time(), zone).timestamp())
