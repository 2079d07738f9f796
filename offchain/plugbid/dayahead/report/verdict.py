"""Who gains and who loses, in plain words."""

import numpy as np

from plugbid.dayahead.case import Case
from plugbid.dayahead.report.delivery import Delivery, shortfall_wh
from plugbid.dayahead.report.strategies import Strategy
from plugbid.dayahead.solver.gains import Gains
from plugbid.dayahead.solver.solve import DayAheadPlan
from plugbid.reports.names import WAYS_OF_CHARGING
from plugbid.reports.words import amount, joined, power
from plugbid.units import BASIS_POINTS, MICRO, WH_PER_KWH, Bools
from plugbid.wording import counted, listed

_PARTIES = (("drivers", ""), ("the agent", "s"), ("the grid", "s"))
"""In the order of `Gains`, each with the ending of its verb."""


def verdict_of(case: Case, plan: DayAheadPlan, delivery: Delivery, strategies: dict[str, Strategy]) -> list[str]:
    sentences = (
        _on_gains(case, delivery.gains),
        _on_saving(case, delivery, strategies) if case.true_prices or not delivery.gains.win_win else "",
        _on_drivers(case, delivery),
        *(
            each.in_words("Drivers", WAYS_OF_CHARGING[name], case.scenario.currency)
            for name, each in delivery.drivers_against.items()
        ),
        _on_load(case, strategies["market"], strategies["disordered"]),
        _on_unreachable_targets(case, plan),
        _on_deviations(case, delivery),
        _on_leaving_short(case, plan, delivery),
        f"Readings are missing for {_names(case, delivery.unread)}." if delivery.unread.any() else "",
    )
    return list(filter(None, sentences))


def _on_gains(case: Case, gains: Gains) -> str:
    currency, against = case.scenario.currency, f"Compared with {WAYS_OF_CHARGING[case.scenario.market.fallback]}"
    total = round(sum(gains), 2)
    result = f"{'saves' if total > 0 else 'costs an extra'} {amount(total, currency)}" if total else "saves nothing"
    parties = list(zip(gains, _PARTIES, strict=True))
    clauses = [
        f"{party} {'gain' if gain > 0 else 'lose'}{s} {amount(gain, currency)}"
        if round(gain, 2)
        else f"{party} break{s} even"
        for gain, (party, s) in (parties if gains.win_win else sorted(parties))
    ]
    caveat = ", but not everyone gains" if total > 0 > round(min(gains), 2) else ""
    return f"{against}, the market {result}{caveat}: {joined(clauses)}."


def _on_saving(case: Case, delivery: Delivery, strategies: dict[str, Strategy]) -> str:
    """Payments cancel in the sum of the gains, which leaves the real costs."""
    currency, gains = case.scenario.currency, delivery.gains
    cost, otherwise = (strategies[name].supply_cost for name in ("market", case.scenario.market.fallback))
    sentence = f"The fleet's energy costs {cost:z,.2f} {currency} to supply, instead of {otherwise:z,.2f}"
    if added := round(otherwise - cost - sum(gains), 2):
        sentence += f". Battery wear and running costs {'add' if added > 0 else 'fall by'} {amount(added, currency)}"
    if round(sum(gains), 2) <= 0:
        return f"{sentence}, so there is nothing to share."
    if round(min(gains), 2) < 0 and not delivery.off_schedule.any() and not (delivery.unread.any() or case.own):
        return f"{sentence}. No prices were found, within the allowed bands, at which all three parties gain."
    return f"{sentence}."


def _on_drivers(case: Case, delivery: Delivery) -> str:
    currency, bills = case.scenario.currency, delivery.bills
    who = "The driver" if len(case.fleet) == 1 else "The average driver"
    wear = ", battery wear included" if case.terms.wear else ""
    sentence = f"{who} pays {bills.total.mean() / MICRO:z,.2f} {currency}{wear}."
    if not round(bills.cap_refund.sum() / MICRO, 2):
        return sentence
    refunds, capped = amount(bills.cap_refund.sum() / MICRO, currency), int(np.count_nonzero(bills.cap_refund))
    return f"{sentence} To keep each bill within its cap, the agent refunds {refunds} to {counted(capped, 'driver')}."


def _on_load(case: Case, market: Strategy, disordered: Strategy) -> str:
    now, otherwise = power(market.peak_kw), power(disordered.peak_kw)
    rises = now != otherwise and market.peak_kw > disordered.peak_kw
    peak = f"The peak load {'rises' if rises else 'falls'} to {now}, from {otherwise} with charging on arrival."
    if now == otherwise:
        peak = f"The peak load is {now}, the same as with charging on arrival."
    if not case.scenario.market.variance_weight:
        return f"{peak} This plan seeks the lowest cost, whatever the peak." if rises else peak
    if disordered.load_variance < 1e-9 or not round(change := market.load_variance / disordered.load_variance - 1, 4):
        return peak
    shape, way = ("flatter", "lower") if change < 0 else ("less even", "higher")
    return f"{peak} The load is {shape}: its variance is {abs(change):.{0 if abs(change) >= 0.01 else 2}%} {way}."


def _on_unreachable_targets(case: Case, plan: DayAheadPlan) -> str:
    short_wh = shortfall_wh(case.fleet, plan.agreement.schedule)
    if not short_wh.any():
        return ""
    return (
        f"The target is out of reach for {counted(int(np.count_nonzero(short_wh)), 'vehicle')}: charging at full power "
        f"throughout leaves a shortfall of {short_wh.sum() / WH_PER_KWH:,.3f} kWh (see shortfall_wh in the bids)."
    )


def _on_deviations(case: Case, delivery: Delivery) -> str:
    if not delivery.off_schedule.any():
        return ""
    return (
        f"The meter shows {counted(int(delivery.off_schedule.sum()), 'vehicle')} off schedule, with deviation charges "
        f"of {delivery.bills.deviation_charge.sum() / MICRO:,.2f} {case.scenario.currency}. Every figure follows the "
        "readings, and each bill is compared with the cost of the energy that the vehicle really took."
    )


def _on_leaving_short(case: Case, plan: DayAheadPlan, delivery: Delivery) -> str:
    """Vehicles are named only where more is missing than the meter's tolerance explains."""
    fleet, short_wh = case.fleet, delivery.shortfall_wh
    unplanned_wh = short_wh - shortfall_wh(fleet, plan.agreement.schedule)
    if not (unplanned_wh > 0).any():
        return ""
    sentence = f"By the meter, the shortfall is {short_wh.sum() / WH_PER_KWH:,.3f} kWh (see shortfall_wh in the bids)"
    beyond_noise = unplanned_wh * BASIS_POINTS > (fleet.target_wh - fleet.initial_wh) * case.terms.tolerance_bps
    if not beyond_noise.any():
        return f"{sentence}, all within its tolerance."
    return f"{sentence}: {_names(case, beyond_noise)} left short."


def _names(case: Case, which: Bools) -> str:
    return listed([case.ids[vehicle] for vehicle in np.flatnonzero(which).tolist()])
