"""What a user asks of one run."""

import datetime as dt
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, fields
from pathlib import Path

from plugbid.errors import InputError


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

    def refuse_all_but(self, market: str, accepted: Collection[str]) -> None:
        """Stop on an option that this market has no use for, so that none is ignored in silence."""
        for option in fields(self):
            if option.name not in (*_EVERY_MARKET, *accepted) and getattr(self, option.name) is not None:
                raise InputError(f"The {market} market takes no --{option.name.replace('_', '-')}.", "Leave it out.")


_EVERY_MARKET = ("scenario", "date", "timezone", "seed", "meters", "columns", "date_format", "unit", "node")
