"""A recognised export's entry, applied to the layout of its file."""

import difflib
import re
from collections.abc import Sequence
from dataclasses import replace

from plugbid.errors import InputError
from plugbid.inputs.columns.fields import Field
from plugbid.inputs.columns.headers import SHARED_SIGNS, header_of
from plugbid.inputs.columns.layout import Layout
from plugbid.inputs.columns.naming import choose_node, meant_by, names_field
from plugbid.inputs.exports.entries import Export, columns_for, fits, known_exports
from plugbid.inputs.hints import Hints
from plugbid.wording import did_you_mean


def apply_export(layout: Layout, export: Export, fields: Sequence[Field], hints: Hints) -> None:
    """Give the layout the entry's units and columns, except for fields and columns that flags have settled."""
    texts = layout.written
    if export not in known_exports():
        _check_headers(layout, export)
    for pattern, unit in export.units.items():
        known = header_of(unit)
        for column in columns_for(pattern, texts):
            header = layout.headers[column]
            # A header's own unit stands, unless it is of another quantity: CAISO's column MW holds prices.
            stands = header.unit and known.unit and header.unit.serving([known.unit.quantity])
            vague = header.currency is None or header.currency in SHARED_SIGNS
            currency = (known.currency or header.currency) if vague else header.currency
            layout.headers[column] = replace(header, unit=header.unit if stands else known.unit, currency=currency)
    layout.filters = {at: kept for pattern, kept in export.rows.items() for at in columns_for(pattern, texts)[:1]}
    if export.nodes and "price" not in layout.columns and any(each.name == "price" for each in fields):
        _choose_node(layout, export, texts, hints)
    free = set(layout.free())
    for name, pattern in export.columns.items():
        wanted = next((each for each in fields if names_field(name, each)), None)
        if wanted is None:
            _check_spelling(layout, export, name, fields)
        if wanted is None or wanted.name in layout.columns:
            continue
        found = [columns_for(part, texts) for part in pattern.split("+")]
        if not all(found) and wanted.kind != "text" and name not in export.optional:
            layout.warnings.append(
                f"This export ({export.name}) usually has a column {pattern.partition('|')[0]!r} for the {name}, which "
                "this file lacks. Check the columns that were read."
            )
        elif wanted.several and all(found):
            layout.columns[wanted.name] = tuple(column for each in found for column in each)
        elif all(len(each) == 1 and each[0] in free for each in found):
            layout.columns[wanted.name] = tuple(each[0] for each in found)
        elif name == "end" and found == [list(layout.columns.get("time", ()))]:
            layout.warnings.append(
                f"In this export ({export.name}) {layout.label('time')!r} ends each interval, but --column time makes "
                "it the start."
            )


def _check_headers(layout: Layout, export: Export) -> None:
    """A user's filter or unit on a header that the file lacks. A built-in entry serves several layouts, so it may."""
    for key, patterns in (("rows", export.rows), ("units", export.units)):
        for pattern in (each for each in patterns if not columns_for(each, layout.written)):
            cause = f"The entry {export.name!r} has {pattern!r} under {key}, and this file has no such column."
            unnamed = [each for each in layout.written if not any(fits(other, each) for other in patterns)]
            if remedy := did_you_mean(pattern, unnamed):
                raise InputError(cause, remedy, file=layout.path)
            layout.warnings.append(f"{cause} It was not applied.")


def _check_spelling(layout: Layout, export: Export, name: str, fields: Sequence[Field]) -> None:
    """An entry may describe fields of other kinds of file, so only a near miss is taken for a slip."""
    if nearest := difflib.get_close_matches(name, [each.name for each in fields], 1, 0.8):
        cause = f"The entry {export.name!r} names a field {name}, and there is none."
        raise InputError(cause, f"Did you mean {nearest[0]}?", file=layout.path)


def _choose_node(layout: Layout, export: Export, texts: list[str], hints: Hints) -> None:
    """Take the price from the column of one node."""
    if isinstance(export.nodes, str):
        found = columns_for(export.nodes, texts)
        columns = {_node_in(texts[at]): at for at in found}
        if len(columns) < len(found):
            columns = {texts[at]: at for at in found}
    else:
        columns = {node: at for node, pattern in export.nodes.items() for at in columns_for(pattern, texts)[:1]}
    if not columns:
        if "price" not in export.columns:
            layout.warnings.append(f"This export ({export.name}) usually has a column for each node. This has none.")
        return
    if hints.node and not meant_by(
        hints.node, list(columns)
    ):  # it may be the column's header, or a word in a script without spaces
        asked = hints.node if hints.node.isascii() else f"*{hints.node}*"
        by_header = [node for node, at in columns.items() if fits(asked, texts[at])]
        hints = replace(hints, node=by_header[0]) if len(by_header) == 1 else hints
    layout.node = choose_node(layout.path, list(columns), "price nodes", hints, layout.warnings)
    layout.columns["price"] = (columns[layout.node],)


def _node_in(header: str) -> str:
    """`DE-LU` from `DE-LU Price (EUR)` or `entryPerArea.DE-LU`."""
    name = re.sub(r"(?i)\(.*?\)|\[.*?\]|\bprices?\b", " ", header).rpartition(".")[2]
    return " ".join(name.split()) or header
