"""What the user has said about how to read the files of one run."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path

from plugbid.errors import InputError
from plugbid.options import Options


@dataclass(frozen=True)
class Hints:
    """The flags that settle what a file leaves open.

    One set serves every file of a run, so a hint that does not fit a file leaves that file alone. With `one_file`
    there is no other file that it could be meant for, and a misfit is an error. `timezone_from` names the file whose
    zone stands in for a `timezone` that the user did not give.
    """

    timezone: str | None = None
    columns: Mapping[str, str] = field(default_factory=dict)
    date_format: str | None = None
    unit: str | None = None
    node: str | None = None
    one_file: bool = False
    records: str | None = None
    export_entry: Path | None = None
    timezone_from: str | None = None
    encoding: str | None = None

    @classmethod
    def of(cls, options: Options, timezone: str | None = None) -> "Hints":
        """The hints among a run's options. `timezone` is the day's zone, where the market knows it already."""
        chosen = options.timezone or (None if timezone == "UTC" else timezone)
        shared = options.columns, options.date_format, options.unit, options.node
        return cls(
            chosen, *shared, records=options.records, export_entry=options.export_entry, encoding=options.encoding
        )

    @property
    def units(self) -> list[tuple[str, str]]:
        """The field (empty if none is named) and the unit of each part of `unit`, such as `EUR/MWh,energy=Wh`."""
        parts = (part.rpartition("=") for part in (self.unit or "").split(",") if part.strip())
        return [(name.strip(), unit.strip()) for name, _, unit in parts]

    def misfit(self, error: InputError) -> str:
        """A warning that a hint was not applied, or the error itself when the hint can mean no other file."""
        if self.one_file:
            raise error
        return error.cause


def parse_columns(pairs: Iterable[str]) -> dict[str, str]:
    """The values of repeated `--column FIELD=HEADER` flags."""
    columns = {}
    for pair in pairs:
        name, _, header = (part.strip() for part in pair.partition("="))
        if not name or not header:
            raise InputError(
                f"--column {pair} is not FIELD=HEADER.", 'Write, for example, --column "energy=Total kWh".'
            )
        columns[name] = header
    return columns
