"""A run in a few sentences."""

import numpy as np

from plugbid.sites.forecast import DAY_SECONDS
from plugbid.spot.report.causes import breaches
from plugbid.spot.report.results import Results, in_currency
from plugbid.units import WH_PER_KWH
from plugbid.wording import counted

_PARTS = {"energy": "on energy", "network": "on network charges", "sun": "from the sun", "peak": "on the peak"}


def verdict(results: Results) -> list[str]:
    return [
        _whole_bill(results),
        _delivery(results) + _first_day(results) + _beside_requests(results),
        _stays_bills(results),
        _peak(results),
        *breaches(results),
    ]


def _whole_bill(results: Results) -> str:
    case, bill, plain = results.case, results.actual.bill, results.baseline.bill
    whose = "The site's bill is" if len(case.sites) == 1 else f"The bills of the {len(case.sites):,} sites come to"
    whose += f" {bill.total:,.2f} {case.currency}" + ", with the other load" * bool(case.building_w)
    same = " that delivers as little" if results.is_short else ""
    sentence = f"{whose}, against {plain.total:,.2f} with a plain load balancer{same}. The plan "
    if not (saving := round(results.saving, 2)):
        return f"{sentence}saves nothing."
    sentence += f"{'saves' if saving > 0 else 'costs an extra'} {abs(saving):,.2f} {case.currency}"
    if abs(saving) <= plain.total and not results.is_short:
        sentence += f" ({abs(saving) / plain.total:.0%})"
    parts = {words: getattr(plain, part) - getattr(bill, part) for part, words in _PARTS.items()}
    parts["for battery wear"] = -results.actual.wear
    shown = [f"{amount * np.sign(saving):,.2f} {words}" for words, amount in parts.items() if round(amount, 2)]
    if len(shown) > 1:
        sentence += f": {', '.join(shown[:-1])} and {shown[-1]}."
    else:
        sentence += f" {max(parts, key=lambda words: abs(parts[words]))}."
    if (possible := results.share_of_possible_saving) is not None and possible > 0:
        sentence += f" That is {min(possible, 1):.1%} of what perfect foresight could save."
    return sentence


def _stays_bills(results: Results) -> str:
    charges, currency = results.charges, results.case.currency
    plain, cost, wear = map(in_currency, (charges.plain_cost, charges.energy_cost, charges.battery_wear))
    drivers, operator = in_currency(results.driver_gains), in_currency(results.operator_gains)
    costs = (
        f"Each stay is billed against charging on arrival at full power. The energy costs {cost:,.2f} {currency} "
        f"instead of {plain:,.2f}{f', and battery wear adds {wear:,.2f}' if wear else ''}: drivers "
        f"{'gain' if drivers >= 0 else 'lose'} {abs(drivers):,.2f} {currency} and the operator "
        f"{'gains' if operator >= 0 else 'loses'} {abs(operator):,.2f} {currency}."
    )
    dearer = int(np.count_nonzero(results.driver_gains < 0))
    if not dearer:
        promise = "No stay costs its driver more than charging on arrival."
    elif results.case.terms.fee:
        promise = f"The fee outweighs the saving in {counted(dearer, 'stay')}."
    else:
        promise = f"Drivers pay more than for charging on arrival in {counted(dearer, 'stay')}."
    if results.operator_gains.sum() < 0 and (charges.energy_cost > charges.plain_cost).any():
        promise += " Where a stay's energy costs more than it would on arrival, the operator pays the difference."
    return f"{costs} {promise}"


def _delivery(results: Results) -> str:
    requested, short = (
        int(each.sum()) / WH_PER_KWH for each in (results.case.stays.requested_wh, results.shortfall_wh)
    )
    sentence = f"All {requested:,.2f} kWh that drivers asked for are delivered."
    if short:
        stays = counted(int(np.count_nonzero(results.shortfall_wh)), "stay")
        sentence = f"Of {requested:,.2f} kWh that drivers asked for, {_kwh(short)} are not delivered, in {stays}."
        if (unavoidable := requested - results.foresight.level_wh.sum() / WH_PER_KWH) >= 0.001:
            sentence += f" Even perfect foresight would leave {_kwh(unavoidable)} undelivered."
    if left := results.balancer_shortfall_wh / WH_PER_KWH:
        sentence += f" A load balancer would leave {_kwh(left)} undelivered."
    elif short:
        sentence += " A load balancer would deliver it all."
    if short or left:
        sentence += " Every saving here compares the same energy: what the plan delivers."
    if missed := results.baseline.missed_wh.clip(0).sum() / WH_PER_KWH:
        sentence += f" So the balancer is billed, at each stay's mean price, for {_kwh(missed)} that it cannot fit in."
    return sentence


def _first_day(results: Results) -> str:
    """Without earlier sessions a plan keeps no headroom, which a tight site pays for on its first day."""
    case, short_wh = results.case, results.planned.shortfall_wh
    is_first = case.stays.arrival < case.stays.arrival.min() + DAY_SECONDS
    avoidable_wh = short_wh[is_first].sum() - results.balancer_shortfall_wh
    is_notable = avoidable_wh > max(short_wh.sum() / 2, 0.01 * case.stays.requested_wh[is_first].sum())
    left_early = (case.stays.departure < case.stays.vehicles.stated_departure)[short_wh > 0].all()
    if len(case.earlier) or left_early or not is_notable or not any(site.is_limited for site in case.sites):
        return ""
    return (
        " Most of the shortfall is on the first day, when the plan had no history to tell it how much room later "
        "arrivals need. To give it some, include earlier sessions in the file, and begin after them with --from."
    )


def _beside_requests(results: Results) -> str:
    """A two-way vehicle that leaves early can hold less than it came with, or more than it asked for."""
    taken_wh = (results.shortfall_wh - results.case.stays.requested_wh).clip(0)
    extra_wh, lost_wh = results.actual.beyond_request_wh(1), np.rint(results.net_wh - results.actual.level_wh)
    sentences = (
        (taken_wh, " The shortfall includes {} that batteries lost against their charge on arrival, in {}."),
        (extra_wh, " Drivers also get and pay for {} that they did not ask for, in {}."),
        (lost_wh, " Making up for the losses of discharge takes {} more, in {}, which is on those drivers' bills."),
    )
    return "".join(
        sentence.format(_kwh(int(wh.sum()) / WH_PER_KWH), counted(int(np.count_nonzero(wh)), "stay"))
        for wh, sentence in sentences
        if wh.any()
    )


def _peak(results: Results) -> str:
    case, busiest = results.case, int(results.plain.peak_kw.argmax())
    site, actual, baseline = case.sites[busiest], results.actual, results.baseline
    where = f"The busiest of {len(case.sites):,} sites, {site.name}," if len(case.sites) > 1 else "The site"
    limit = "" if site.limit_w is None else f" with a limit of {site.limit_w / WH_PER_KWH:,g} kW"
    balanced_kw, unbalanced_kw = (f"{way.peak_kw[busiest]:,.1f} kW" for way in (baseline, results.plain))
    others = f"A load balancer would reach {balanced_kw}, and charging on arrival without one {unbalanced_kw}."
    if balanced_kw == unbalanced_kw:
        others = f"Charging on arrival would reach {unbalanced_kw}."
    sentence = f"{where} peaks at {actual.peak_kw[busiest]:,.1f} kW{limit}. {others}"
    if site.peak.price:
        billed_kw, instead_kw = (way.billed_peak_kw(busiest) for way in (actual, baseline))
        sentence += f" Its billed peak is {billed_kw:,.1f} kW instead of {instead_kw:,.1f}."
    unlimited = np.array([not each.is_limited for each in case.sites])
    if (unlimited & (actual.peak_kw.round(1) > results.plain.peak_kw.round(1))).any():
        sentence += (
            " Without a limit, cars charge together in the cheapest hours, which raises the peak. "
            "Give the kW that a site can spare with --site-limit, or in a table of --sites."
        )
    if actual.peak_cost.any():
        months = counted(int(case.month_starts.searchsorted(case.stays.arrival.max(), "right")), "calendar month")
        sentence += f" The bill has the whole peak charge of {months}."
    return sentence


def _kwh(amount: float) -> str:
    return f"{amount:,.2f} kWh" if amount >= 0.01 else f"{amount:.3f} kWh"
