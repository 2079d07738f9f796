"""An entry describes one export: how it is recognised, and what its columns hold.

docs/reference/files.md has the keys.
"""

import re
from collections.abc import Sequence
from functools import cache, lru_cache
from pathlib import Path

from pydantic import Field, ValidationInfo, field_validator

from plugbid.day import zone_named
from plugbid.errors import InputError
from plugbid.inputs.columns.headers import squashed, unit_named
from plugbid.inputs.scenario import Scenario, Section, load_scenario
from plugbid.inputs.times.moments import order_asked


class Export(Section):
    """Headers and cells are given as patterns: see `fits`. `#3` is the third column, and `+` joins a time's columns."""

    name: str
    recognise: list[str] = Field(default_factory=list)
    cells: dict[str, re.Pattern[str]] = Field(default_factory=dict)
    header: list[str] = Field(default_factory=list)
    columns: dict[str, str] = Field(default_factory=dict)
    optional: list[str] = Field(default_factory=list)
    nodes: str | dict[str, str] = Field(default_factory=dict)
    units: dict[str, str] = Field(default_factory=dict)
    rows: dict[str, str] = Field(default_factory=dict)
    revisions: dict[str, str] = Field(default_factory=dict)
    prefer: dict[str, str] = Field(default_factory=dict)
    timezone: str | None = None
    date_format: str | None = None
    longest_minutes: int | None = Field(None, gt=0)

    @field_validator("units")
    @classmethod
    def _known_units(cls, units: dict[str, str]) -> dict[str, str]:
        for unit in units.values():
            if not unit_named(unit):
                raise ValueError(f"{unit} is not a unit such as kWh, MW, EUR/MWh or min")
        return units

    @field_validator("timezone", "date_format")
    @classmethod
    def _usable(cls, text: str, info: ValidationInfo) -> str:
        try:
            zone_named(text) if info.field_name == "timezone" else order_asked(text)
        except InputError as error:
            raise ValueError(f"{error.cause} {error.remedy}") from None
        return text

    @property
    def signs(self) -> list[str]:
        """The headers by which it is recognised: unless it lists any, all that it needs."""
        needed = [each for name, text in self.columns.items() if name not in self.optional for each in text.split("+")]
        return self.recognise or ([] if self.cells else needed)

    @property
    def fields(self) -> set[str]:
        return {*self.columns, *["price"] * bool(self.nodes), *["load"] * ("import" in self.columns)}


class _Entries(Scenario):
    export: list[Export] = Field(min_length=1)


@cache
def known_exports() -> list[Export]:
    return [each for path in sorted(Path(__file__).with_name("known").glob("*.toml")) for each in read_exports(path)]


def read_exports(path: Path) -> list[Export]:
    return load_scenario(path, _Entries).export


def fits(pattern: str, text: str) -> bool:
    """`|` parts alternatives, and `*` stands for anything. Case, accents, spacing and punctuation do not count."""
    return any(each.fullmatch(squashed(text)) for each in _alternatives(pattern))


def columns_for(pattern: str, headers: Sequence[str]) -> list[int]:
    """The columns that fit the first of a pattern's alternatives to fit any."""
    if place := re.fullmatch(r"#([1-9]\d*)", pattern.strip()):
        return [int(place[1]) - 1] if int(place[1]) <= len(headers) else []
    keys = list(map(squashed, headers))
    found = ([at for at, key in enumerate(keys) if each.fullmatch(key)] for each in _alternatives(pattern))
    return next(filter(None, found), [])


@lru_cache(maxsize=1024)
def _alternatives(pattern: str) -> list[re.Pattern[str]]:
    return [re.compile(".*".join(map(squashed, each.split("*")))) for each in pattern.split("|")]
