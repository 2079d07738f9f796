"""Values out of a charger's message, in whatever form they come. One that is missing or unreadable is empty or None."""

import datetime as dt
import math
from collections.abc import Mapping
from typing import Any

Payload = Mapping[str, Any]

_LONGEST_TEXT = 255


def text(value: object) -> str:
    """A lone surrogate is replaced, since it could be neither stored nor logged."""
    words = str(value) if isinstance(value, str | int | float) else ""
    return words.strip()[:_LONGEST_TEXT].encode(errors="replace").decode()


def number(value: object) -> float | None:
    try:
        read = float(text(value))
    except ValueError:
        return None
    return read if math.isfinite(read) else None


def integer(value: object) -> int | None:
    read = number(value)
    return int(read) if read is not None and read.is_integer() and abs(read) < 2**31 else None


def positive(value: object) -> int | None:
    return max(integer(value) or 0, 0) or None


def seconds(value: object) -> float | None:
    """A time as Unix seconds. One with no offset is read as UTC, and clock.py notices if it is not."""
    try:
        moment = dt.datetime.fromisoformat(text(value).upper())
        return moment.replace(tzinfo=moment.tzinfo or dt.UTC).timestamp()
    except (ValueError, OverflowError):
        return None


def part(value: object) -> Payload:
    return value if isinstance(value, dict) else {}


def parts(value: object) -> list[Payload]:
    """A lone object counts as a list of one."""
    return [each for each in (value if isinstance(value, list) else [value]) if isinstance(each, dict)]
