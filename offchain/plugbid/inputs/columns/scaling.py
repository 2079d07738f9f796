"""A column of numbers in the unit that its field wants."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from plugbid.errors import InputError
from plugbid.inputs.columns import vocabulary as names
from plugbid.inputs.columns.cells import by_shape
from plugbid.inputs.columns.fields import Field
from plugbid.inputs.columns.headers import SHARED_SIGNS, ColumnUnit, header_of, unit_named
from plugbid.inputs.columns.layout import Layout
from plugbid.inputs.columns.naming import names_field, quantities_of
from plugbid.inputs.columns.numbers import Marks, Numbers, marks_in, parse_numbers
from plugbid.inputs.hints import Hints
from plugbid.units import Bools, Floats, Ints
from plugbid.wording import listed

UNIT_FIELD = Field("unit", "text", aliases=names.UNIT, required=False)
CURRENCY_FIELD = Field("currency", "text", aliases=("currency code", "wahrung", "devise", "valuta"), required=False)

_OUR_PRICES = {"chargeprice", "dischargeprice", "externalprice", "feedprice", "baseprice"}
_LIKELY = {"energy": ("kWh", "Wh"), "power": ("kW", "W")}
_EXAMPLES = {"price": "EUR/MWh or EUR/kWh", "energy": "Wh or kWh", "power": "kW or MW", "duration": "h, min or s"}


@dataclass(frozen=True)
class Scaled:
    values: Floats
    empty: Bools
    written_in: str | None = None
    converted_to: str | None = None
    currency: str | None = None


def read_numbers(
    layout: Layout, wanted: Field, cells: list[str], rows: Ints, hints: Hints, currencies: set[str]
) -> Scaled:
    """`currencies` are those that the rows name in a column of their own."""
    quantities = quantities_of(wanted)
    shapes = by_shape(cells)
    mark = _decimal_mark(layout, wanted, marks_in(shapes), cells, rows)
    numbers = parse_numbers(shapes, mark, durations="duration" in quantities)
    values, stated = numbers.values, np.zeros(len(cells), dtype=bool)
    if not quantities:
        for positions, written in numbers.cell_units:
            values[positions] *= written.scale if written.quantity == "fraction" else np.nan if wanted.only_blank else 1
        return Scaled(values, numbers.empty)
    for positions, _ in numbers.cell_units:
        stated[positions] = True
    bare = values[~stated & ~np.isnan(values)]
    unit = _column_unit(layout, wanted, numbers, bare, hints)
    target_name = wanted.unit if unit.quantity == quantities[0] else wanted.other_unit
    target = _known(target_name)
    values[~stated] = _converted(values[~stated], unit, target)
    for positions, written in numbers.cell_units:
        usable = written.serving([target.quantity])
        values[positions] = _converted(values[positions], usable, target) if usable else np.nan
    if target_name == wanted.unit and not _is_typical(values, wanted, target):
        layout.warnings.append(
            f"The median of {layout.label(wanted.name)!r} comes to {_median(values):,.6g} {target.name}, which is "
            f"implausible: it may be off by a factor of 1,000. If it is not {unit.phrase}, give "
            f"--unit {wanted.name}=UNIT."
        )
    currency = _currency(layout, wanted, numbers, hints, currencies) if target.quantity == "price" else None
    return Scaled(values, numbers.empty, unit.name, target_name, currency)


def _currency(layout: Layout, wanted: Field, numbers: Numbers, hints: Hints, in_rows: set[str]) -> str | None:
    """The currency of a column of prices.

    It is looked for in this order: a flag that names the field, the cells, the header, the rows, any other flag, and
    the file's titles.
    """

    def among(texts: Iterable[str]) -> set[str]:
        return {code for text in texts if (code := header_of(text).currency)}

    label = layout.label(wanted.name)
    if named := among(text for name, text in hints.units if name and names_field(name, wanted)):
        return min(named)
    in_header = layout.headers[layout.columns[wanted.name][0]].currency
    codes = among(in_rows) or {text.upper() for text in in_rows if len(text) == 3 and text.isalpha()}
    written = among(numbers.labels) or ({in_header} if in_header else set())
    signs = set(SHARED_SIGNS)
    stated, asked = written - signs or codes or written, among(text for name, text in hints.units if not name)
    if len(stated) > 1:
        cause = f"The prices are in several currencies: {listed(sorted(stated))}."
        raise InputError(cause, "Keep the rows of one.", file=layout.path, column=label)
    if stated - signs and (asked | codes) - stated - signs:
        layout.warnings.append(
            f"{label!r} says it is in {min(stated)}, and was not read in {min((asked | codes) - stated - signs)}. "
            f"To overrule it, give --unit {wanted.name}=UNIT."
        )
    found = stated - signs or asked or stated or among(layout.titles)
    return found.pop() if len(found) == 1 else None


def with_row_units(wanted: Field, cells: list[str], units: list[str]) -> list[str]:
    """The cells with the unit that a column of units gives each, where it is one of the field's quantity."""
    fitting = {
        text: text if unit_named(text) else unit.name
        for text in set(units)
        if (unit := header_of(text).unit) and unit.serving(quantities_of(wanted))
        if unit_named(text) or unit.quantity in ("energy", "power")
    }
    return [
        f"{cell} {fitting[unit]}" if unit in fitting and cell[-1:].isdigit() else cell
        for cell, unit in zip(cells, units, strict=True)
    ]


def _known(name: str | None) -> ColumnUnit:
    if unit := unit_named(name or ""):
        return unit
    raise InputError(f"--unit {name} is not a known unit.", "Give one such as Wh, kWh, kW, MW, EUR/MWh, ct/kWh or min.")


def _converted(values: Floats, unit: ColumnUnit, target: ColumnUnit) -> Floats:
    """Dividing by 1000 is exact more often than multiplying by 0.001."""
    if unit.scale >= target.scale:
        return values * round(unit.scale / target.scale, 9)
    return values / round(target.scale / unit.scale, 9)


def _median(values: Floats) -> float:
    sizes = np.abs(values[np.nan_to_num(values) != 0])
    return float(np.median(sizes)) if sizes.size else 0.0


def _is_typical(values: Floats, wanted: Field, unit: ColumnUnit) -> bool:
    if not wanted.typical or not (median := _median(values)):
        return True
    return wanted.typical[0] <= median * unit.scale / _known(wanted.unit).scale <= wanted.typical[1]


def _asked_units(wanted: Field, hints: Hints) -> tuple[ColumnUnit | None, ColumnUnit | None]:
    """The unit given for this field by name, and one given with no name that could serve it."""
    named = general = None
    for name, text in hints.units:
        unit = _known(text).serving(quantities_of(wanted))
        if not name:
            general = general or unit
        elif names_field(name, wanted) or (wanted.several and name == "load"):
            if not unit:
                raise InputError(f"--unit {name}={text} is no unit of {quantities_of(wanted)[0]}.", "Give one that is.")
            named = unit
    return named, general


def _column_unit(layout: Layout, wanted: Field, numbers: Numbers, bare: Floats, hints: Hints) -> ColumnUnit:
    """The unit of the cells that name none. A flag without a field's name may be meant for another file."""
    quantities, own, label = quantities_of(wanted), _known(wanted.unit), layout.label(wanted.name)
    header = layout.headers[layout.columns[wanted.name][0]]
    named, general = _asked_units(wanted, hints)
    if named:
        return named
    stated = [header.unit, *(unit for _, unit in numbers.cell_units if unit.quantity != "duration" or not bare.size)]
    stated += [own] if header.names[0] in _OUR_PRICES else []
    if unit := next((usable for each in stated if each and (usable := each.serving(quantities))), None):
        if general and general.scale != unit.scale and hints.one_file:
            layout.warnings.append(
                f"{label!r} says it is {unit.phrase}. To overrule it, give --unit {wanted.name}=UNIT."
            )
        return unit
    if general and (hints.one_file or wanted.unit_required or (wanted.typical and _is_typical(bare, wanted, general))):
        if not hints.one_file:
            layout.warnings.append(f"The file states no unit of {general.quantity}, and was read {general.phrase}.")
        return general
    in_titles = {unit for title in layout.titles if (unit := header_of(title).unit) and unit.quantity in quantities}
    if len(in_titles) == 1 and own.quantity not in ("duration", "fraction"):
        unit = in_titles.pop()
        layout.warnings.append(f"{label!r} states no unit, and was read {unit.phrase} as the title says.")
        return unit
    return _assumed_unit(layout, wanted, bare) if bare.any() else own


def _assumed_unit(layout: Layout, wanted: Field, bare: Floats) -> ColumnUnit:
    own, label = _known(wanted.unit), layout.label(wanted.name)
    likely = [own]
    if own.quantity == "fraction":
        likely = [_known("%" if _median(bare) > 1 else "fraction")]
    elif wanted.typical and own.quantity in _LIKELY:
        likely = [unit for unit in map(_known, _LIKELY[own.quantity]) if _is_typical(bare, wanted, unit)]
    if wanted.unit_required or len(likely) != 1:
        name = wanted.name.partition(" ")[0]
        examples = _EXAMPLES.get(own.quantity, own.name)
        remedy = f"Give --unit {name}=UNIT, with a unit such as {examples}, or put the unit in the header."
        raise InputError("The column states no unit.", remedy, file=layout.path, column=label)
    if wanted.typical or likely[0] != own or (label != wanted.name and own.quantity != "fraction"):
        layout.warnings.append(
            f"{label!r} states no unit, and was read {likely[0].phrase}. If that is wrong, give "
            f"--unit {wanted.name}=UNIT."
        )
    return likely[0]


def _decimal_mark(layout: Layout, wanted: Field, own: Marks, cells: list[str], rows: Ints) -> str:
    """What 1,234 means here: the column decides, then the rest of the file, then the custom of its separator."""
    if own.doubtful is None:
        return max(own.votes, key=own.votes.__getitem__)
    cell, label, separator = cells[own.doubtful], layout.label(wanted.name), layout.view.separator
    written = "," if "," in cell else "."
    votes = own.votes if any(own.votes.values()) else layout.decimal_votes
    mark, other = sorted(votes, key=votes.__getitem__, reverse=True)
    if votes[mark] > 10 * votes[other]:
        if mark != written:
            layout.warnings.append(f"In {label!r}, {written!r} was read as a thousands separator, as in {cell}.")
        return mark
    if not any(own.votes.values()):
        unit = layout.headers[layout.columns[wanted.name][0]].unit
        usually_whole = unit and unit.name in ("Wh", "W")
        if (written == "." and separator in (",", None)) or (written == "," and separator == ";" and not usually_whole):
            return written
        if written == "." and not usually_whole:
            layout.warnings.append("The point in numbers with three digits after it was read as a decimal point.")
            return written
    raise InputError(
        f"In {cell}, {written!r} could be a decimal mark or a thousands separator.",
        "Save the file without thousands separators, and with two or four decimals where there are any.",
        file=layout.path,
        row=int(rows[own.doubtful]),
        column=label,
    )
