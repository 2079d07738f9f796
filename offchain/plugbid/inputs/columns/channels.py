"""The channels of a utility's meter export: what was drawn and what was fed in, perhaps by tariff or phase.

Each has a column of its own, or rows of its own that a column of labels tells apart.
"""

import re
from collections.abc import Iterable
from typing import NamedTuple

from plugbid.errors import InputError
from plugbid.inputs.columns import vocabulary as names
from plugbid.inputs.columns.fields import Field
from plugbid.inputs.columns.headers import header_of, unit_named, words_of
from plugbid.inputs.columns.layout import Layout
from plugbid.inputs.columns.naming import BY_PATTERN, rank
from plugbid.wording import listed

_OBIS = re.compile(r"(?<![\d.])([12])[._]8[._](\d)(?!\d)")
"""The standard code of a register: 1.8.0 is all that was drawn, and 2.8.1 what was fed in at the first tariff."""

_SHORT = re.compile(r"(?i)(?:A ?[+-]|[+-]A|(?P<part>[EB]\d)|(?:energy|grid|kwh)[ _](?:in|out))(?:[ _(\[]+k?wh?[)\]]?)?")
"""Active energy in either direction, as `A+` or `kWh out`, and Australia's channels: E1 is drawn and B1 fed in."""

_DIRECTED = "|".join((names.DRAWN, names.CONSUMED, names.FED_IN))
_MOST_LABELS = 16
_UNITS = {"energy": "kWh|Wh|MWh|GWh|", "power": "kW|W|MW|GW|watt*|"}


class Channel(NamedTuple):
    """`sign` is 1 for what is drawn and -1 for what is fed in. `part` is a tariff or phase, and empty for the whole."""

    sign: int
    part: str


def channel_of(text: str) -> Channel | None:
    """The channel that a header or a label names, if any: `Injection Night` is (-1, "night")."""
    if code := _OBIS.search(text):
        return Channel(1 if code[1] == "1" else -1, code[2].strip("0"))
    if code := _SHORT.fullmatch(text.strip()):
        return Channel(-1 if re.search(r"(?i)-|out|^b\d", code[0]) else 1, (code["part"] or "").lower())
    words, header = words_of(re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z\d])", " ", text)), header_of(text)
    joined, part = " ".join(words), " ".join(filter(re.compile(names.METER_PART).fullmatch, words))
    if re.search(names.NOT_METERED, joined) or header.is_money:
        return None
    if re.search(names.FED_IN, joined) or re.search(names.PRODUCED, joined):
        return Channel(-1, part)
    if re.search(names.DRAWN, joined) or re.search(names.CONSUMED, joined):
        return Channel(1, part)
    rest = [word for word in words if word not in part.split() and not unit_named(word)]
    named = re.search("[a-z]", part) and all(re.fullmatch(names.BESIDE_A_PART, word) for word in rest)
    return Channel(1, part) if named else None


def to_add(channels: Iterable[Channel]) -> set[Channel]:
    """Those that count. Where the whole is there, its parts do not, but a controlled load is metered apart."""
    found = set(channels)
    return {each for each in found if not each.part or "controlled" in each.part or (each.sign, "") not in found}


def claim_channels(layout: Layout, load: Field) -> None:
    """Find the columns of `import` and `export`, or else the `load` and its `channel`, unless they are settled."""
    measured = [column for column in layout.free() if _holds_amounts(layout, column)]
    ranks = {column: place for column in measured if (place := rank(layout.headers[column], load)) is not None}
    if not layout.export and not {"load", "import"} & layout.columns.keys():
        _claim_columns(layout, {at: each for at in measured if (each := _column_channel(layout, at))}, ranks)
    if not {"load", "import"} & layout.columns.keys() and not ranks:
        amounts = [column for column in measured if _says(layout, column, names.AMOUNT) and layout.has_numbers(column)]
        _claim(layout, "load", dict.fromkeys(amounts, Channel(1, "")))
    if not layout.export and not {"import", "export", "channel"} & layout.columns.keys():
        _claim_labels(layout)


def _claim_columns(layout: Layout, found: dict[int, Channel], ranks: dict[int, int]) -> None:
    """`ranks` are the columns that could be the load. One that is named so, and is no channel, stands alone."""
    drawn, fed_in = ({at: each for at, each in found.items() if each.sign == sign} for sign in (1, -1))
    # Beside imports, consumption includes what the building's own panels gave.
    drawn = {at: each for at, each in drawn.items() if _says(layout, at, names.DRAWN)} or drawn
    others = [at for at in ranks.keys() - found.keys() if not _says(layout, at, names.NOT_METERED)]
    stands_alone = any(ranks[at] < BY_PATTERN or _says(layout, at, "load|demand") for at in others)
    if drawn and not stands_alone and (fed_in or (len(drawn) > 1 and any(each.part for each in drawn.values()))):
        _claim(layout, "import", drawn)
        _claim(layout, "export", {} if "export" in layout.columns else fed_in)
        return
    if len(drawn) == 1 and not stands_alone and min(ranks.values(), default=BY_PATTERN) == BY_PATTERN:
        _claim(layout, "load", drawn)
    produced = [at for at in ranks if _says(layout, at, names.PRODUCED) and _is_energy(layout, at)]
    for at in [*fed_in, *produced][: "export" not in layout.columns]:
        header = layout.named((at,))
        advice = f'was not taken off the load. If it went to the grid, give --column "export={header}".'
        layout.warnings.append(f"{header!r} {advice if drawn or ranks.keys() - {at} else 'may not be a load.'}")


def settle_units(layout: Layout) -> None:
    """Read only the rows in a unit of energy, or else of power, so that kvarh and m³ are not taken for kWh.

    Without a column of units, a label may name one.
    """
    for column in layout.free():
        texts = set(layout.cells(column)) - {""}
        if texts and all(unit and unit.quantity in _UNITS for unit in map(unit_named, texts)):
            layout.columns.setdefault("unit", (column,))
    if "unit" not in layout.columns:
        if any(header_of(text).unit for at in layout.columns.get("channel", ()) for text in set(layout.cells(at))):
            layout.columns["unit"] = layout.columns["channel"]
        return
    (column,) = layout.columns["unit"]
    quantities = {unit.quantity for text in set(layout.cells(column)) if (unit := unit_named(text))}
    if fitting := [units for quantity, units in _UNITS.items() if quantity in quantities]:
        layout.filters.setdefault(column, fitting[0])


def _holds_amounts(layout: Layout, column: int) -> bool:
    unit = layout.headers[column].unit
    if unit and unit.quantity not in ("energy", "power", "duration"):
        return False
    return layout.has_numbers(column) or not any(layout.cells(column))


def _is_energy(layout: Layout, column: int) -> bool:
    return bool((unit := layout.headers[column].unit) and unit.quantity == "energy")


def _says(layout: Layout, column: int, pattern: str) -> bool:
    return bool(re.search(pattern, " ".join(words_of(layout.headers[column].text))))


def _column_channel(layout: Layout, column: int) -> Channel | None:
    """A column of production may be the panels' whole output, and a bare `Day` is a date."""
    header = layout.headers[column]
    if _says(layout, column, names.PRODUCED) and not _says(layout, column, names.FED_IN):
        return None
    return channel_of(header.text) if header.unit or _says(layout, column, _DIRECTED) else None


def _claim(layout: Layout, name: str, found: dict[int, Channel]) -> None:
    """Take one column for each channel. Of the same channel as energy and as power, the energy is exact."""
    energies = [column for column in found if _is_energy(layout, column)]
    found = {column: found[column] for column in energies or found}
    counted = to_add(found.values())
    columns = tuple(column for column in found if found[column] in counted)
    if len(columns) > len(counted):
        texts = [layout.named((column,)) for column in columns]
        cause = f"Several columns could be the {name}: {listed(list(map(repr, texts)), 12)}."
        remedy = f'Choose one, as in --column "{name}={texts[0]}".' + " Join with + any that add up." * (name != "load")
        raise InputError(cause, remedy, file=layout.path)
    if columns:
        layout.columns[name] = columns


def _claim_labels(layout: Layout) -> None:
    """Take as the `channel` the column of texts that names the most channels, and directions before tariffs.

    Words such as `high` or `off` may describe anything, so without a direction every label must be a tariff.
    """
    named = {}
    for column in layout.free():
        labels = set(layout.cells(column)) - {""}
        found = list(filter(None, map(channel_of, labels))) if len(labels) <= _MOST_LABELS else []
        signs = len({each.sign for each in found})
        if found and (signs == 2 or not _says(layout, column, names.NOT_A_LABEL)):
            directed = signs == 2 or any(re.search(_DIRECTED, " ".join(words_of(each))) for each in labels)
            if directed or (len(found) == len(labels) and max(each.sign for each in found) > 0):
                named[column] = (signs, len(set(found)))
    if named:
        layout.columns["channel"] = (max(named, key=named.__getitem__),)
