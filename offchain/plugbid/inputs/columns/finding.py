"""Which sheet or list of a file is its table, and which row is the header."""

import re
from collections import Counter
from collections.abc import Sequence

from plugbid.errors import InputError
from plugbid.inputs.columns.fields import Field
from plugbid.inputs.columns.headers import header_of, is_currency, squashed, unit_named
from plugbid.inputs.columns.layout import Layout
from plugbid.inputs.columns.naming import rank
from plugbid.inputs.exports.recognition import recognise
from plugbid.inputs.exports.revisions import with_first_revisions
from plugbid.inputs.formats.json_records import TOP, names_path
from plugbid.inputs.formats.source import RowView, Source
from plugbid.inputs.hints import Hints
from plugbid.wording import counted, listed

_DATA_CELL = re.compile(r"\d+[-/.]\d\d?[-/.]\d|\d+:\d\d|-?\d+[.,]\d+$")
_TIME_FORM = re.compile(r"(?i)[(\[]?(?:[dmyhstj]{2,4}[-./: ]?){2,}[)\]]?")
_MOST_VIEWS = 100
_MOST_HEADERS = 200
_MOST_NAMES = 200
_TELLING_FIELDS = 3
"""An arrival, a departure and an energy make a list one of sessions. More columns do not make it more so."""

_SERIES_ROWS = 12
"""With so many to each outer record, the inner ones are the intervals of a day or the sessions of a charger."""


def find_table(source: Source, fields: Sequence[Field], hints: Hints) -> Layout:
    """The table of a known export, or else the one under the row that names the most fields."""
    warnings = list(source.warnings)
    views = _views_asked(source, hints, warnings)
    places = [(view, at) for view in views[:_MOST_VIEWS] for at in _possible_headers(view)]
    if not places:
        for view in views:
            next(view.rows(), None)  # a broken first row has its own error
        cause = "The file has no header row." if any(view.head for view in views) else "The file is empty."
        raise InputError(cause, "Its first row should name the columns.", file=source.path)
    scores = [_score(view, at, fields, hints) for view, at in places]
    ranked = [places[each] for each in sorted(range(len(places)), key=scores.__getitem__, reverse=True)]
    match = recognise(source.path, ranked[:_MOST_HEADERS], [each.name for each in fields], hints, warnings)
    view, at = (match.view, match.at) if match else ranked[0]
    whole, joined = with_first_revisions(view, match.export, warnings) if match else (view, [])
    layout = _layout(source, whole, at, hints, match.export.header if match else [])
    layout.warnings += warnings
    if match:
        layout.export, layout.date_format = match.export, match.export.date_format or hints.date_format
    own = scores[places.index((view, at))][:2]
    rivals = [other for (other, _), score in zip(places, scores, strict=True) if score[:2] == own]
    apart = [each for each in source.views if not each.parts or each.parts[0] not in joined]
    _account(layout, apart, [] if match and view.records else rivals)
    return layout


def _views_asked(source: Source, hints: Hints, warnings: list[str]) -> list[RowView]:
    parts = [part for view in source.views for part in view.parts]
    if not hints.records or not (parts or hints.one_file):
        return source.views

    def meant(view: RowView) -> bool:
        """`priceInfo` also means the lists `priceInfo.today` and `priceInfo.tomorrow`, which are read as one."""
        paths = [*view.parts, *[part.rpartition(".")[0] for part in view.parts[1:]]]
        return any(names_path(str(hints.records), path) for path in paths)

    if asked := list(filter(meant, source.views)):
        return asked
    remedy = f"It has {listed(list(map(repr, parts)), 12)}." if parts else "Leave it out."
    cause = f"--records {hints.records} names no sheet or list of this file."
    warnings.append(hints.misfit(InputError(cause, remedy, file=source.path)))
    return source.views


def _possible_headers(view: RowView) -> list[int]:
    def could_be(cells: list[str]) -> bool:
        filled = [cell.strip() for cell in cells if cell.strip()]
        return not any(map(_DATA_CELL.match, filled)) and not re.match(r"sep=.?$", filled[0], re.IGNORECASE)

    head = view.head if view.records is None else view.head[:1]
    found = [at for at, (_, cells) in enumerate(head) if could_be(cells)]
    second = [
        at for at in found if at - 1 in found and not all(map(str.strip, head[at][1])) and any(head[at - 1][1][1:])
    ]
    return [at for at in found if at not in second or not _units_under(head[at - 1][1], head[at][1])]


def _units_under(names: list[str], cells: list[str]) -> list[str]:
    """The unit of each column, if these cells are a header's second row: `kW`, or `Price (EUR/MWh, EUR/tCO2)`.

    Such a row may give the form of the times, as `dd.mm.yyyy`.
    """
    units = [cell.strip(" ()[]-") for cell in cells]
    if any(units) and all(is_currency(cell) or unit_named(cell) or header_of(cell).zone for cell in units):
        return units
    filled = ["" if _TIME_FORM.fullmatch(cell) else cell for cell in map(str.strip, cells)]
    named = list(zip(map(str.strip, names), filled, strict=False))
    if not any(name and not cell for name, cell in named) or any(cell and not name for name, cell in named):
        return []
    units = [found[1] if (found := re.search(r"[(\[]([^,)\]]+)", cell)) else cell for cell in filled]
    others = [
        cell for cell in filled if re.match(r"\W*\d", cell) or (cell and "(" not in cell and not header_of(cell).unit)
    ]
    return units if not others and any(header_of(cell).unit for cell in units) else []


def _score(view: RowView, at: int, fields: Sequence[Field], hints: Hints) -> tuple[int, ...]:
    """How likely a row is to be the header of the table that is wanted."""
    asked = {squashed(part) for header in hints.columns.values() for part in (header, *header.split("+"))}
    cells = view.head[at][1]
    filled = [cell.strip() for cell in cells if cell.strip()]
    words = [cell for cell in filled[:_MOST_NAMES] if not cell.isdigit()]
    if view.records is None:
        known = sum(squashed(c) in asked or any(rank(header_of(c), f) is not None for f in fields) for c in words)
        alike = Counter(len(other) for _, other in view.head)[len(cells)]
        return len(filled) > 1, known, alike, len(words)
    # In JSON a series is the longest list with times, whichever of its fields are wanted.
    of_time = [each for each in fields if each.undated or each.kind == "count"]
    series = any(each.name == "time" for each in of_time)
    telling = of_time if series else [each for each in fields if each.kind != "text" or each.required]
    known = sum(any(rank(header_of(c), f) is not None for c in words) for f in telling)
    known += sum(squashed(c) in asked for c in words) + ("" in cells)
    if series:
        known = min(known, 1) if view.records > 1 else 0
    return True, min(known, _TELLING_FIELDS), view.records


def _layout(source: Source, view: RowView, at: int, hints: Hints, own_header: list[str]) -> Layout:
    (number, names), below = view.head[at], view.head[at + 1 :]
    written = names = own_header or names
    if below and view.records is None and (units := _units_under(names, below[0][1])):
        names = [f"{name} {unit}" for name, unit in zip(names, units + [""] * len(names), strict=False)]
        number, below = below[0][0], below[1:]
    titles = [" ".join(cells) for _, cells in view.head[:at]]
    headers = [header_of(name.strip().lstrip("#").strip() or name) for name in names]
    sample = [cells for _, cells in below]
    return Layout(source.path, view, number, headers, titles, sample, hints.date_format, written)


def _account(layout: Layout, views: list[RowView], rivals: list[RowView]) -> None:
    """List the sheets and lists that are not read, and warn of those that could have been meant as well."""
    view, kind = layout.view, "sheet" if layout.view.records is None else "list"
    if view.dropped:
        layout.left_out.append(f"What follows the last time in each row: {listed(list(map(repr, view.dropped)), 8)}.")
    others = [each for each in views if each.parts != view.parts]
    for other in others[:_MOST_VIEWS]:
        if other.records is None:
            layout.left_out += [f"The sheet {other.parts[0]!r}."] if other.head else []
        elif (other.parts, other.records) != ((TOP,), 1):
            layout.left_out.append(f"{counted(other.records, 'record')} at {_shown(other)}.")
    if len(others) > _MOST_VIEWS:
        layout.left_out.append(f"{len(others) - _MOST_VIEWS:,} more {kind}s.")
    rivals = [each for each in others if each in rivals]
    for rival in rivals:
        around = rival.parts[0] == TOP or view.parts[0].startswith(f"{rival.parts[0]}.")
        if around and (rival.records or 0) > 1 and (view.records or 0) < _SERIES_ROWS * (rival.records or 0):
            cause = f"Both the records at {_shown(rival)} and those within them at {_shown(view)} could be the rows."
            raise InputError(cause, f"Choose with --records, as in --records {rival.parts[0]}", file=layout.path)
    if rivals:
        layout.warnings.append(
            f"Only the {kind} {_shown(view)} was read, not {listed(list(map(_shown, rivals)))}. --records chooses."
        )
    if len(view.parts) > 1 and not layout.export:
        layout.warnings.append(f"The lists {_shown(view)} were read as one. --records chooses one of them.")


def _shown(view: RowView) -> str:
    return listed(list(map(repr, view.parts)), 3)
