"""A run as its verdict, summary, report and tables."""

from collections.abc import Sequence

from plugbid.reports.cells import text_of
from plugbid.reports.content import Figure, Figures, Outcome, Table, tone_of
from plugbid.spot.case import Case
from plugbid.spot.model import Charges, Energy
from plugbid.spot.options import NAME
from plugbid.spot.report import own
from plugbid.spot.report.answers import Answers
from plugbid.spot.report.bill import SiteBill
from plugbid.spot.report.results import Results, in_currency
from plugbid.spot.report.sections import limits_table, sections
from plugbid.spot.report.tables import limits, tables
from plugbid.spot.report.verdict import verdict
from plugbid.spot.scenario.sites import ONE_LIMIT
from plugbid.spot.solver.solve import SpotPlan
from plugbid.units import WH_PER_KWH
from plugbid.wording import counted


def present(case: Case, plan: SpotPlan, energy: Energy, charges: Charges, notes: Sequence[str] = ()) -> Outcome:
    """Every figure follows `energy` and `charges`, which after metering are not the plan's."""
    results = Results(case, plan, energy, charges)
    answers = Answers(results)
    gains = {"drivers": in_currency(results.driver_gains), "operator": in_currency(results.operator_gains)}
    days = f"{case.day.date}" + (f" to {case.last_date}" if case.last_date > case.day.date else "")
    highlights: list[Figures | Table] = [_figures(results)]
    if scores := own.scores_of(results):
        highlights.append(own.as_table(results, scores))
    scored = {"scores": {name: score._asdict() for name, score in scores.items()}} if scores else {}
    urgent = [note for note in case.notes if note.startswith(ONE_LIMIT)]  # it can make every figure wrong
    return Outcome(
        market=NAME,
        title=f"Spot market, {days}: {counted(len(case.ids), 'stay')} at {counted(len(case.sites), 'site')}",
        participants=len(set(case.drivers)),
        verdict=[*urgent, *([own.in_words(results, scores)] if scores else []), *answers.verdict(), *verdict(results)],
        highlights=highlights + ([limits_table(results)] if results.compared else []),
        notes=[note for note in (*case.notes, *notes) if note not in urgent],
        sections=[*answers.sections(), *sections(results)],
        summary=_summary(results) | answers.summary() | {"gains": gains} | scored,
        tables=tables(results) | answers.tables(),
        gains=gains,
    )


def _figures(results: Results) -> Figures:
    currency, short = results.case.currency, int(results.shortfall_wh.sum()) / WH_PER_KWH
    saving, bill, plain = round(results.saving, 6), results.actual.bill.total, results.baseline.bill.total
    missing = f"{text_of(short)} kWh less than asked for" if short else "all that was asked for"
    peak = f"{results.baseline.peak_kw.max():,.2f} with a load balancer"
    return Figures(
        [
            Figure("Saving", saving, currency, "on the whole bill, for the same energy", tone_of(round(saving, 2))),
            Figure("Site bill", round(bill, 6), currency, f"{plain:,.2f} with a load balancer"),
            Figure("Energy delivered", results.actual.kwh, "kWh", missing, "bad" if results.is_short else "plain"),
            Figure("Highest peak", float(results.actual.peak_kw.max()), "kW", peak),
            Figure("Starts of charging", results.starts_per_stay, "", "in the average stay"),
        ]
    )


def _summary(results: Results) -> dict[str, object]:
    case, charges, foresight = results.case, results.charges, results.foresight
    compared = limits(results)
    return {
        "currency": case.currency,
        "from": case.day.date,
        "to": case.last_date,
        "timezone": case.day.timezone,
        "stays": len(case.ids),
        "sites": len(case.sites),
        "requested_kwh": int(case.stays.requested_wh.sum()) / WH_PER_KWH,
        "delivered_kwh": results.actual.kwh,
        "shortfall_kwh": int(results.shortfall_wh.sum()) / WH_PER_KWH,
        "site_bill": round(results.actual.bill.total, 6),
        "plain_site_bill": round(results.baseline.bill.total, 6),
        "foresight_site_bill": round(foresight.bill.total, 6),
        "building_bill": round(results.idle.bill.total, 6),
        "site_bill_parts": _parts(results.actual.bill),
        "plain_site_bill_parts": _parts(results.baseline.bill),
        "plain_shortfall_kwh": results.balancer_shortfall_wh / WH_PER_KWH,
        "plain_cost": in_currency(charges.plain_cost),
        "energy_cost": in_currency(charges.energy_cost),
        "battery_wear": in_currency(charges.battery_wear),
        "peak_kw": float(results.actual.peak_kw.max()),
        "plain_peak_kw": float(results.plain.peak_kw.max()),
        "billed_peak_kw": max(map(results.actual.billed_peak_kw, range(len(case.sites)))),
        "peak_cost": round(float(results.actual.peak_cost.sum()), 6),
        "plain_peak_cost": round(float(results.plain.peak_cost.sum()), 6),
        "foresight_kwh": round(foresight.kwh, 3),
        "foresight_cost": round(foresight.energy_cost, 6),
        "foresight_wear": round(foresight.wear, 6),
        "foresight_peak_cost": round(float(foresight.peak_cost.sum()), 6),
        "starts_per_stay": round(results.starts_per_stay, 3),
        "replans": results.plan.replans,
        "limits": [dict(zip(compared, row, strict=True)) for row in zip(*compared.values(), strict=True)],
    }


def _parts(bill: SiteBill) -> dict[str, float]:
    return {name: round(float(amount), 6) for name, amount in vars(bill).items()}
