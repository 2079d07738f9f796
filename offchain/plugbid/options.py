"""What a user asks of one run."""

import datetime as dt
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any, Self

from plugbid.errors import InputError
from plugbid.wording import did_you_mean


@dataclass(frozen=True, kw_only=True)
class Options:
    """A scenario file and the flags that override it. None leaves a choice to the scenario, then to the paper."""

    scenario: Path | None = None
    date: dt.date | None = None
    timezone: str | None = None
    seed: int | None = None
    solver: str | None = None
    time_limit: float | None = None

    sessions: Path | None = None
    fold: bool | None = None
    prices: Path | None = None
    renewables: Path | None = None
    base_load: Path | None = None
    grid: Path | None = None
    meters: Path | None = None

    vehicles: int | None = None
    users: int | None = None
    fallback: str | None = None
    cost_factor: float | None = None
    procurement: str | None = None
    look_ahead: int | None = None
    export_price: float | None = None
    guarantee: bool | None = None
    all_scenarios: bool | None = None

    columns: Mapping[str, str] = field(default_factory=dict)
    date_format: str | None = None
    unit: str | None = None
    node: str | None = None

    @classmethod
    def of(cls, **flags: Any) -> Self:
        """Options from a command line or a caller, who may give paths and the date as text."""
        names = [option.name for option in fields(cls)]
        for name in flags.keys() - names:
            raise InputError(f"There is no option {name!r}.", did_you_mean(name, names))
        given = {name: value for name, value in flags.items() if value is not None}
        given |= {name: Path(given[name]) for name in _PATHS if name in given}
        if "date" in given:
            given["date"] = parse_date(str(given["date"]))
        return cls(**given)

    def refuse_all_but(self, market: str, accepted: Collection[str]) -> None:
        """Stop on an option that this market has no use for, so that none is ignored in silence."""
        for option in fields(self):
            if option.name not in (*_EVERY_MARKET, *accepted) and getattr(self, option.name) is not None:
                raise InputError(f"The {market} market takes no --{option.name.replace('_', '-')}.", "Leave it out.")


def parse_date(text: str, flag: str = "--date") -> dt.date:
    try:
        date = dt.date.fromisoformat(text)
    except ValueError:
        raise InputError(f"{flag} {text} is not a date.", "Write it as YYYY-MM-DD.") from None
    if not 1971 <= date.year < 2200:
        raise InputError(f"{flag} {text} is out of range.", "Give a year from 1971 to 2199.")
    return date


_PATHS = ("scenario", "sessions", "prices", "renewables", "base_load", "grid", "meters")
_EVERY_MARKET = ("scenario", "date", "timezone", "seed", "meters", "columns", "date_format", "unit", "node")
