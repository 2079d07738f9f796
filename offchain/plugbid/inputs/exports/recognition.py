"""Which known export a file is, if any."""

from collections.abc import Collection, Iterator
from pathlib import Path
from typing import NamedTuple

from plugbid.errors import InputError
from plugbid.inputs.exports.entries import Export, columns_for, known_exports, read_exports
from plugbid.inputs.formats.across import Row
from plugbid.inputs.formats.source import RowView
from plugbid.inputs.hints import Hints
from plugbid.wording import listed

CONTENTS = {"arrival": "sessions", "price": "prices", "load": "load", "output": "renewable output"}
"""The field that tells each kind of file."""

_ROWS_TO_CHECK = 20
_COLUMNS_TO_CHECK = 200


class ExportMatch(NamedTuple):
    """A known export that a file fits. `at` is the position of the header among the file's first rows."""

    export: Export
    view: RowView
    at: int


def recognise(
    path: Path, candidates: list[tuple[RowView, int]], fields: Collection[str], hints: Hints, warnings: list[str]
) -> ExportMatch | None:
    """The first entry, the user's before ours, that fits one of the rows that could be a header."""
    wanted = next((name for name in CONTENTS if name in fields), None)

    def serves(export: Export) -> bool:
        return not wanted or wanted in export.fields or wanted in hints.columns or not _contents(export)

    own = list(filter(serves, read_exports(hints.export_entry))) if hints.export_entry else []
    if match := next(_matches(own, candidates), None):
        return match
    if hints.export_entry and wanted and (own or hints.one_file):
        cause = f"No entry for {CONTENTS[wanted]} in {hints.export_entry.name} fits this file."
        remedy = f"{own[0].name} needs the columns {listed(own[0].signs, 12)}." if own else "Add one."
        warnings.append(hints.misfit(InputError(cause, remedy, file=path)))
    found = list(_matches(known_exports(), candidates))
    match = next((each for each in found if serves(each.export)), None)
    if found and wanted and not match:
        export = found[0].export
        cause = f"This export ({export.name}) holds {' and '.join(_contents(export))}, not {CONTENTS[wanted]}."
        raise InputError(cause, "Check which file goes with which flag.", file=path)
    return match


def _contents(export: Export) -> list[str]:
    return [content for name, content in CONTENTS.items() if name in export.fields]


def _matches(exports: list[Export], candidates: list[tuple[RowView, int]]) -> Iterator[ExportMatch]:
    for export in exports:
        for view, at in candidates:
            headers, below = view.head[at][1][:_COLUMNS_TO_CHECK], view.head[at + 1 : at + 1 + _ROWS_TO_CHECK]
            if all(columns_for(sign, headers) for sign in export.signs) and _cells_fit(export, headers, below):
                yield ExportMatch(export, view, at)
                break


def _cells_fit(export: Export, headers: list[str], below: list[Row]) -> bool:
    for header, shape in export.cells.items():
        columns = columns_for(header, export.header or headers)
        cells = [row[at].strip() for at in columns[:1] for _, row in below if at < len(row) and row[at].strip()]
        if 2 * sum(bool(shape.fullmatch(cell)) for cell in cells or [""]) <= len(cells):
            return False
    return True
