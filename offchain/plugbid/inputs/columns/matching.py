"""Which column holds each field: as flags say, as the entry of a known export says, or else by the headers."""

import difflib
from collections import defaultdict
from collections.abc import Collection, Sequence
from pathlib import Path

from plugbid.errors import InputError
from plugbid.inputs.columns.channels import claim_channels
from plugbid.inputs.columns.fields import Field
from plugbid.inputs.columns.finding import find_table
from plugbid.inputs.columns.headers import squashed
from plugbid.inputs.columns.layout import Layout
from plugbid.inputs.columns.naming import BY_PATTERN, meant_by, names_field, rank, stem
from plugbid.inputs.exports.applying import apply_export
from plugbid.inputs.formats.source import Source
from plugbid.inputs.hints import Hints
from plugbid.wording import listed


def missing_column(path: Path, headers: Sequence[str], name: str) -> InputError:
    cause = f"No column for {name} was recognised among {listed([repr(each[:60]) for each in headers if each], 20)}."
    return InputError(cause, f"Name it with --column {name}=HEADER, or add it.", file=path)


def lay_out(source: Source, fields: Sequence[Field], hints: Hints) -> Layout:
    layout = find_table(source, fields, hints)
    _follow_hints(layout, fields, hints)
    _check_unit_names(fields, hints)
    asked = set(layout.columns)
    if layout.export:
        apply_export(layout, layout.export, fields, hints)
    _follow_node(layout, fields, hints)
    settled = set(layout.columns)
    if any(each.name == "import" for each in fields):
        claim_channels(layout, next(each for each in fields if each.name == "load"))
    # Once an export's entry has said when each row is, no other column has a say in that.
    timeline = {each.name for each in fields if each.undated or each.kind == "count"}
    closed = timeline if {"time", "end"} & (settled - asked) else set()
    for by_pattern in (False, True):
        for wanted in (each for each in fields if each.name not in closed and not each.several):
            if wanted.name not in layout.columns and (columns := _recognise(layout, wanted, by_pattern=by_pattern)):
                layout.columns[wanted.name] = columns
    for wanted in fields:
        if wanted.unless in layout.columns and wanted.name in layout.columns:
            chosen = any(wanted.name in names and wanted.unless not in names for names in (asked, settled))
            del layout.columns[str(wanted.unless) if chosen and wanted.unless not in asked else wanted.name]
    layout.guessed = layout.columns.keys() - settled
    return layout


def _follow_node(layout: Layout, fields: Sequence[Field], hints: Hints) -> None:
    """Where each node has a column of prices, `--node` chooses the column."""
    price = next((each for each in fields if each.name == "price"), None)
    if not hints.node or not price or "price" in layout.columns:
        return
    numeric = {layout.headers[column].text: column for column in layout.free() if layout.has_numbers(column)}
    found = meant_by(hints.node, list(numeric))
    if len(found) > 1:
        found = [text for text in found if rank(layout.headers[numeric[text]], price) is not None]
    if len(found) == 1:
        layout.columns["price"], layout.node = (numeric[found[0]],), hints.node


def _follow_hints(layout: Layout, fields: Sequence[Field], hints: Hints) -> None:
    texts = [header.text for header in layout.headers]
    for name, asked in hints.columns.items():
        wanted = next((each for each in fields if names_field(name, each)), None)
        columns = _columns_named(layout, asked)
        layout.aside |= {other for column in columns[:1] for other in _of_other_groups(texts, column)}
        if wanted and columns and (len(columns) == 1 or wanted.kind == "time" or wanted.several):
            timed = wanted.kind == "time" and len(columns) == 1
            layout.columns[wanted.name] = completed(layout, columns[0]) if timed else columns
        elif wanted:
            nearest = difflib.get_close_matches(asked, texts, n=1)
            remedy = f"Did you mean {nearest[0]!r}?" if nearest else f"Its columns are {listed(texts, 20)}."
            cause = f"There is no column {asked!r}, so --column {name} does not apply to this file."
            layout.warnings.append(hints.misfit(InputError(cause, remedy, file=layout.path)))
        elif hints.one_file or (columns and difflib.get_close_matches(name, [each.name for each in fields], 1, 0.8)):
            cause = f"--column {name} names none of this table's fields: {listed([each.name for each in fields], 30)}."
            layout.warnings.append(hints.misfit(InputError(cause, "Use one of those.", file=layout.path)))


def _check_unit_names(fields: Sequence[Field], hints: Hints) -> None:
    measured = [each for each in fields if each.unit]
    for name, _ in hints.units if hints.one_file else ():
        if name and not any(names_field(name, each) for each in measured):
            remedy = f"Use one of {listed([each.name for each in measured], 30)}."
            raise InputError(f"--unit {name}=... names no field with a unit.", remedy)


def _of_other_groups(texts: list[str], column: int) -> list[int]:
    """Where headers repeat, as in `Usage, Unit, Usage, Unit`, the columns that go with another `Usage` than this."""
    places = defaultdict(list)
    for at, text in enumerate(texts):
        places[text].append(at)
    own = places[texts[column]]
    alike = [each for text, each in places.items() if text and texts[column] and len(each) == len(own)]
    return [at for each in alike for at in each if at != each[own.index(column)]]


def _columns_named(layout: Layout, asked: str) -> tuple[int, ...]:
    """The columns that a flag names: by their headers, or by their numbers as in `#1`."""
    backwards = range(len(layout.headers))[::-1]
    for same in (str.strip, squashed):
        known = {f"#{at + 1}": at for at in backwards} | {same(layout.written[at]): at for at in backwards}
        known |= {same(text): at for at in backwards for text in (layout.named((at,)), layout.headers[at].text)}
        for parts in ([asked], asked.split("+", 1), asked.split("+")):
            if all(same(part) in known for part in parts):
                return tuple(known[same(part)] for part in parts)
    return ()


def _recognise(layout: Layout, wanted: Field, *, by_pattern: bool) -> tuple[int, ...]:
    if wanted.unless in layout.columns:
        return ()
    ranked = ((column, rank(layout.headers[column], wanted)) for column in layout.free())
    named = {column: place for column, place in ranked if place is not None}
    ranks = {column: place for column, place in named.items() if by_pattern or place < BY_PATTERN}
    if wanted.kind == "time":
        if (column := _time_column(layout, wanted, ranks)) is not None:
            return completed(layout, column, named)
        # Cells that are no times at all are blamed on a column only if nothing else could be meant.
        last_resort = by_pattern and (wanted.required or wanted.allow_empty)
        ranks = {column: place for column, place in ranks.items() if last_resort and place < BY_PATTERN}
    elif wanted.kind in ("number", "count"):
        ranks = {column: place for column, place in ranks.items() if not layout.has_dates(column)}
        if wanted.kind == "count":  # an `Interval` of 15min is a length
            ranks = {column: place for column, place in ranks.items() if "min" not in "".join(layout.cells(column))}
        ranks = {column: place for column, place in ranks.items() if place < BY_PATTERN or layout.has_numbers(column)}
    return (_choose(layout, wanted, ranks),) if ranks else ()


def _time_column(layout: Layout, wanted: Field, ranks: dict[int, int]) -> int | None:
    """The best named of the columns that hold times, and among equals the one that says most."""
    contents = {column: layout.content(column) for column in ranks}
    if not wanted.undated and "moment" in contents.values():  # 7.25 may pass for a clock time, but it has no date
        lone = (column for column in ranks if contents[column] == "clock" and len(completed(layout, column)) == 1)
        contents |= dict.fromkeys(lone)
    best = min((ranks[column] for column in ranks if contents[column]), default=0)
    for content in ("moment", "date", "clock"):
        if fitting := {column: best for column in ranks if contents[column] == content and ranks[column] == best}:
            column, likeliest = _choose(layout, wanted, fitting), min(ranks, key=ranks.__getitem__)
            if ranks[likeliest] < best == BY_PATTERN and not wanted.undated:
                passed, taken = layout.headers[likeliest].text, layout.headers[column].text
                layout.warnings.append(f"{passed!r} holds no times, so the {wanted.name} was read from {taken!r}.")
            return column
    return None


def _choose(layout: Layout, wanted: Field, ranks: dict[int, int]) -> int:
    best = [column for column, place in ranks.items() if place == min(ranks.values())]
    if wanted.kind == "time":
        best = [column for column in best if layout.headers[column].zone] or best
        best = [column for column in best if layout.headers[column].zone == "UTC"] or best
    elif wanted.unit:
        best = [column for column in best if layout.headers[column].unit] or best
    if any(layout.cells(column) != layout.cells(best[0]) for column in best):
        texts = [layout.named((column,)) for column in best]
        remedy = f'Choose one, as in --column "{wanted.name}={texts[0]}".'
        cause = f"Several columns could be the {wanted.name}: {listed(list(map(repr, texts)), 12)}."
        raise InputError(cause, remedy, file=layout.path)
    return best[0]


def completed(layout: Layout, column: int, named: Collection[int] = ()) -> tuple[int, ...]:
    """A column of dates with its column of clock times, or the other way round. `named` fit the same field."""
    content = layout.content(column)
    if content not in ("date", "clock"):
        return (column,)
    stems = [stem(header.names[0]) if header.names[0] else None for header in layout.headers]
    partners = [other for other, each in enumerate(stems) if each == stems[column]]
    if content == "date":
        partners += [other for other in layout.free() if other == column + 1 and not stems[other]]
        partners += [other for other in named if other != column]
    else:
        partners += [other for other, each in enumerate(stems) if each in ("", "delivery", "session", "charge")]
        partners += [columns[0] for columns in layout.columns.values() if len(columns) == 2]
    for other in sorted(partners, key=lambda other: (stems[other] != stems[column], abs(other - column))):
        if {content, layout.content(other)} == {"date", "clock"}:
            return (column, other) if content == "date" else (other, column)
    return (column,)
