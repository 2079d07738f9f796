"""The account of how a file was read, and of all that was left out."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from plugbid.inputs.columns.body import FOOTER
from plugbid.inputs.columns.cells import rows_named
from plugbid.inputs.exports.entries import Export
from plugbid.options import Files
from plugbid.wording import counted, listed

_IN_WORDS = {
    "zero length": "with the same arrival and departure",
    "a time that the clocks skip": "with a time in the hour that is lost when the clocks go forward",
    "duplicate": "that another row repeats",
    "closed twice": "with a later closing of the same session",
    FOOTER: "with a title, a note or a total",
    "outside the day": "outside the day",
}
"""The reasons for skipping rows that do not read well after "with"."""


@dataclass
class ReadReport:
    """How a file was read. Every row under the header that is not blank is either used or in `skipped`.

    Attributes:
        mapping: The header of each field that was found.
        units: The unit in which each of those columns was written.
        skipped: Row numbers by reason.
        timezone: The zone that the file itself declares, if any.
        currency: That of its prices, as an ISO code or a sign that several share.
        export: The entry of the export that was recognised.
        node: The place whose prices were read, where each has a column.
        parts: The sheet or the lists that were read.
        filtered_by: The headers by which the export's entry chose rows.
        left_out: A sentence for each other sheet, list or place in the file.
        others: The further files of a series that has several.
    """

    path: Path
    rows: int
    mapping: dict[str, str] = field(default_factory=dict)
    units: dict[str, str] = field(default_factory=dict)
    skipped: dict[str, list[int]] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    timezone: str | None = None
    headers: list[str] = field(default_factory=list)
    currency: str | None = None
    export: Export | None = None
    node: str | None = None
    parts: tuple[str, ...] = ()
    filtered_by: list[str] = field(default_factory=list)
    left_out: list[str] = field(default_factory=list)
    others: list[Path] = field(default_factory=list)

    @classmethod
    def joined(cls, parts: Sequence["ReadReport"]) -> "ReadReport":
        """One report for several files. The columns are described as in the first file."""
        if len(parts) == 1:
            return parts[0]
        return replace(
            parts[0],
            rows=sum(each.rows for each in parts),
            skipped={f"{why} in {each.path.name}": rows for each in parts for why, rows in each.skipped.items()},
            warnings=list(dict.fromkeys(warning for each in parts for warning in each.warnings)),
            left_out=list(dict.fromkeys(part for each in parts for part in each.left_out)),
            currency=next(filter(None, (each.currency for each in parts)), None),
            others=[each.path for each in parts[1:]],
        )

    @property
    def name(self) -> str:
        return Files([self.path, *self.others]).name

    @property
    def unused_columns(self) -> list[str]:
        read = {*self.filtered_by, *(part for label in self.mapping.values() for part in (label, *label.split(" + ")))}
        return [header for header in self.headers if header not in read]

    def unused_notes(self, *fields: str) -> list[str]:
        """A sentence on the columns that no other note names. `fields` were read, but are of no use to the run."""
        unused = [*self.unused_columns, *(self.mapping[name] for name in fields if name in self.mapping)]
        unused = [repr(each) for each in unused if not any(repr(each) in warning for warning in self.warnings)]
        return [f"{self.name}: Columns that were not used: {listed(unused, 30)}."] if unused else []

    @property
    def used(self) -> int:
        return self.rows - sum(map(len, self.skipped.values()))

    @property
    def notes(self) -> list[str]:
        """The skipped rows and the warnings as sentences that name the file, for a run's report."""
        skips = [
            f"Skipped {counted(len(rows), 'row')} {_in_words(why)} ({rows_named(rows)})."
            for why, rows in self.skipped.items()
        ]
        return [f"{self.name}: {note}" for note in (*skips, *self.warnings)]


def _in_words(why: str) -> str:
    """A reason for skipping rows, worded to follow "Skipped 3 rows". It may end with a file's name."""
    known = (words + why.removeprefix(reason) for reason, words in _IN_WORDS.items() if why.startswith(reason))
    return next(known, f"{'whose' if ' is ' in why else 'with'} {why}")
