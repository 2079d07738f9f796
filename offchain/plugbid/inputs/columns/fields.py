"""How a reader declares the columns that it wants."""

from dataclasses import dataclass
from typing import Literal

Kind = Literal["text", "number", "count", "time", "clock", "flag"]


@dataclass(frozen=True)
class Field:
    """One column of a table.

    A header matches the name or an alias in any case and spacing, and in any unit of the same quantity:
    `Field("capacity_kwh", unit="kWh")` reads a column `Capacity [Wh]` and converts it.

    A `count` numbers the periods of a day, and may be written as 7, 07:00 or H7, or as 3A and 3B if it comes twice.

    Attributes:
        unit: What numbers are converted to: Wh, kWh, MWh, W, kW, MW, /kWh (a price), fraction, %, s, min, h, km or
            kWh/km. A column that states no unit is taken to be in this one, with a warning.
        aliases: Other names, best first. The name comes before them, unless it is listed among them.
        required: The column must exist, and unless `allow_empty` every row must fill it.
        minimum, maximum: A number outside them makes its row a bad one.
        unique: A text that comes twice makes its second row a bad one.
        undated: A time may be a clock time with no date.
        pattern: A regular expression that is tried when no name matches. It sees the header in lower case without
            spaces or unit, and then the unit's quantity, as in `totaldelivered [energy]`.
        other_unit: A second quantity that will do, such as kWh for a load in kW. `Table.units` says which was found.
        typical: Where the median of a real column lies. It settles an unstated unit and exposes a wrong one.
        unit_required: Stop rather than assume a unit.
        unless: Look for this column only if the field of that name, declared earlier, has none.
        only_blank: Only a blank cell means none, as for a limit. A word such as n/a, or a stray unit, is a fault.
        several: It may have several columns, and no header names it by itself. Each is read as a field of its own,
            under a name such as `import 2`.
    """

    name: str
    kind: Kind = "number"
    unit: str | None = None
    aliases: tuple[str, ...] = ()
    required: bool = True
    allow_empty: bool = False
    minimum: float | None = None
    maximum: float | None = None
    unique: bool = False
    undated: bool = False
    pattern: str | None = None
    other_unit: str | None = None
    typical: tuple[float, float] | None = None
    unit_required: bool = False
    unless: str | None = None
    only_blank: bool = False
    several: bool = False
