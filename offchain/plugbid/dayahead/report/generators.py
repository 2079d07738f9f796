"""A day's generators as people see them. The report and the explorer both draw them from here."""

from collections.abc import Sequence

from plugbid.reports.content import Series
from plugbid.units import Floats

_KW_PER_MW = 1000
_LEAST_KW_IN_MW = 10_000


def power_unit(peak_kw: float) -> tuple[str, int]:
    """The unit for a chart that goes up to this power, and the kW in one of it."""
    return ("MW", _KW_PER_MW) if peak_kw >= _LEAST_KW_IN_MW else ("kW", 1)


def generators_unit(output_kw: Floats) -> tuple[str, int]:
    """The unit for every chart of a day's generators. `output_kw` is with the market, by generator and hour."""
    return power_unit(float(output_kw.sum(axis=0).max()))


def running(names: Sequence[str], output: Floats) -> list[Series]:
    """A series for each generator that supplies anything."""
    return [Series(name, row) for name, row in zip(names, output, strict=True) if row.any()]
