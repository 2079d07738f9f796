"""An entry describes one export: how it is recognised, and what its columns hold."""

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
    """What `inspect` calls the export."""
    recognise: list[str] = Field(default_factory=list)
    """The headers that identify the export. Default: those in `columns`."""
    cells: dict[str, re.Pattern[str]] = Field(default_factory=dict)
    """For exports with translated headers: by header, a regular expression that most of the column's first cells must
    match."""
    header: list[str] = Field(default_factory=list)
    """Column names for a file without a header. They replace the recognised row."""
    columns: dict[str, str] = Field(default_factory=dict)
    """Each field's header. Fields that you leave out are found as usual."""
    optional: list[str] = Field(default_factory=list)
    """Fields in `columns` that may be absent without a warning. Text fields always may."""
    nodes: str | dict[str, str] = Field(default_factory=dict)
    """If each area has its own price column: a pattern for those headers, or a header for each area."""
    units: dict[str, str] = Field(default_factory=dict)
    """By header, the unit of a column that states none."""
    rows: dict[str, str] = Field(default_factory=dict)
    """By header, the value that a row must have to be read. A header that the file lacks is a warning, or an error if
    it looks misspelt."""
    revisions: dict[str, str] = Field(default_factory=dict)
    """For JSON: by the key of a list within each record, the key of the time that orders it. The earliest item becomes
    columns, such as `userInputs.kWhRequested`."""
    prefer: dict[str, str] = Field(default_factory=dict)
    """The `node` or `variant` to read when `--node` is not given."""
    timezone: str | None = None
    """The zone of times that state none."""
    date_format: str | None = None
    """How dates are written."""
    longest_minutes: int | None = Field(None, gt=0)
    """If each time ends its interval and the step varies: a row reaches back to the one before, if that is at most so
    far away."""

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
