"""A controller of the user's own, scored beside plugbid's and beside perfect foresight."""

from typing import NamedTuple

from plugbid.reports.content import Cell, Table
from plugbid.spot.report.results import Baseline, Charging, Results
from plugbid.units import WH_PER_KWH

_LABELS = {"own": "Yours", "plugbid": "plugbid's", "foresight": "Perfect foresight"}


class Score(NamedTuple):
    site_bill: float
    saving: float
    """Against a load balancer that delivers the same energy, less battery wear."""
    delivered_kwh: float
    shortfall_kwh: float
    peak_kw: float


def scores_of(results: Results) -> dict[str, Score]:
    """Of the plans, whatever the meter showed. There are none unless the controller is the user's."""
    if (ours := results.plan.plugbids) is None:
        return {}
    ways = results.planned, Charging(results.case, ours, ours.wh), results.foresight
    return dict(zip(_LABELS, map(_score, ways), strict=True))


def in_words(results: Results, scores: dict[str, Score]) -> str:
    own, ours, best = (f"{each.saving:z,.2f} and leaves {each.shortfall_kwh:,.2f} kWh" for each in scores.values())
    return (
        f"The plan here is that of {results.case.controller}. In {results.case.currency}, it saves {own} undelivered. "
        f"plugbid's controller saves {ours}, and perfect foresight saves {best}."
    )


def as_table(results: Results, scores: dict[str, Score]) -> Table:
    rows: list[list[Cell]] = [[_LABELS[name], *(round(each, 2) + 0.0 for each in row)] for name, row in scores.items()]
    header = ("Controller", "Site bill", "Saving", "Delivered, kWh", "Not delivered, kWh", "Peak kW")
    note = "Each saving is against a load balancer that delivers the same energy, so compare what is delivered too."
    return Table(f"Your controller beside plugbid's, in {results.case.currency}", header, rows, note, key=2)


def _score(way: Charging) -> Score:
    saving, short_kwh = Baseline.beside(way).whole_cost - way.whole_cost, int(way.shortfall_wh.sum()) / WH_PER_KWH
    return Score(round(way.bill.total, 6), round(saving, 6), round(way.kwh, 3), short_kwh, float(way.peak_kw.max()))
