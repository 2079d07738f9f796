"""A plan of the user's own, scored beside plugbid's and beside the proven bound."""

import numpy as np

from plugbid.dayahead.case import Case
from plugbid.dayahead.solver.solve import DayAheadPlan
from plugbid.reports.content import Cell, Table

_LABELS = {"own": "Yours", "plugbid_at_own_prices": "plugbid's, at your prices", "plugbid": "plugbid's"}
_HEADER = ("Plan", "Objective", "Bound", "Drivers gain", "Agent gains", "Grid gains", "Peak kW")

Scores = dict[str, dict[str, float]]


def scores_of(case: Case, plan: DayAheadPlan) -> Scores:
    """As planned, whatever the meter showed. There are none unless the plan is the user's."""
    plans = {"own": plan, **plan.rivals} if plan.rivals else {}
    return {
        name: {
            "objective": each.objective,
            "bound": each.bound,
            **each.gains._asdict(),
            "peak_kw": float((case.supply.base_load_kw + each.fleet_load_kw).max()),
        }
        for name, each in plans.items()
    }


def in_words(case: Case, plan: DayAheadPlan) -> str:
    assert case.own
    ours = plan.rivals.get("plugbid_at_own_prices", plan.rivals["plugbid"])
    if source := case.own.solver or (case.own.schedule_file and case.own.schedule_file.name):
        said = f"The schedules of {source} score {plan.objective:.4f}, and plugbid's {ours.objective:.4f}."
    else:
        said = f"At your prices, plugbid's schedules score {plan.objective:.4f}."
    return f"{said} Lower is better, and at these prices none can score under {plan.bound:.4f}."


def as_table(case: Case, scores: Scores) -> Table:
    rows: list[list[Cell]] = []
    for name, score in scores.items():
        objective, bound, *rest = score.values()
        rows.append([_LABELS[name], f"{objective:.4f}", f"{bound:.4f}", *(round(each, 2) + 0.0 for each in rest)])
    note = "The objective is equation 19 of Wang et al. No schedule at a row's prices can score under its bound."
    assert case.own
    if case.own.prices is not None:
        given = [len(np.unique(case.terms.periods[~np.isnan(row)])) for row in case.own.prices]
        if min(given) < (periods := len(case.terms.charge_low)):
            note += f" Of {periods} periods, your file prices charging in {given[0]} and discharge in {given[1]}."
            note += " The other prices are plugbid's."
    return Table(f"Your plan beside plugbid's, in {case.scenario.currency}", _HEADER, rows, note, key=1)
