"""A run in a few sentences."""

import numpy as np

from plugbid.spot.report.results import Results, in_currency
from plugbid.units import WH_PER_KWH
from plugbid.wording import counted, listed


def verdict(results: Results) -> list[str]:
    return [
        _gains(results),
        _delivery(results) + _beside_requests(results),
        _costs(results),
        _peak(results),
        *_breaches(results),
    ]


def _gains(results: Results) -> str:
    currency, plain = results.case.currency, in_currency(results.charges.plain_cost)
    drivers, operator = in_currency(results.driver_gains), in_currency(results.operator_gains)
    result = "saves nothing"
    if saving := round(drivers + operator, 2):
        share = f" ({abs(saving) / plain:.0%})" if abs(saving) <= plain else ""
        result = f"{'saves' if saving > 0 else 'costs an extra'} {abs(saving):,.2f} {currency}{share}"
    return (
        f"Compared with charging on arrival, the market {result}: drivers {'gain' if drivers >= 0 else 'lose'} "
        f"{abs(drivers):,.2f} {currency} and the operator {'gains' if operator >= 0 else 'loses'} "
        f"{abs(operator):,.2f} {currency}."
    )


def _costs(results: Results) -> str:
    charges, currency = results.charges, results.case.currency
    plain, cost, wear = map(in_currency, (charges.plain_cost, charges.energy_cost, charges.battery_wear))
    costs = f"The energy costs {cost:,.2f} {currency} instead of {plain:,.2f}"
    costs += f", and battery wear adds {wear:,.2f}." if wear else "."
    possible = results.share_of_possible_saving
    if possible is not None and possible > 0 and not results.actual.peak_cost.any():
        costs += f" The saving is {min(possible, 1):.1%} of the most that a plan with perfect foresight could make."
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
    if not short:
        return f"All {requested:,.2f} kWh that drivers asked for are delivered."
    stays = counted(int(np.count_nonzero(results.shortfall_wh)), "stay")
    sentence = f"Of {requested:,.2f} kWh that drivers asked for, {_kwh(short)} are not delivered, in {stays}."
    if (unavoidable := requested - results.foresight.kwh) >= 0.001:
        sentence += f" Even perfect foresight would leave {_kwh(unavoidable)} undelivered."
    return f"{sentence} The comparison with charging on arrival counts only the energy that is delivered."


def _beside_requests(results: Results) -> str:
    """A two-way vehicle that leaves early can hold less than it came with, or more than it asked for."""
    taken_wh, extra_wh = (-results.net_wh).clip(0), (results.net_wh - results.case.stays.requested_wh).clip(0)
    sentences = (
        (taken_wh, " The shortfall includes {} that batteries lost against their charge on arrival, in {}."),
        (extra_wh, " Drivers also get and pay for {} that they did not ask for, in {}."),
    )
    return "".join(
        sentence.format(_kwh(int(wh.sum()) / WH_PER_KWH), counted(int(np.count_nonzero(wh)), "stay"))
        for wh, sentence in sentences
        if wh.any()
    )


def _peak(results: Results) -> str:
    case, busiest = results.case, int(results.plain.peak_kw.argmax())
    site = case.sites[busiest]
    where = f"The busiest of {len(case.sites):,} sites, {site.name}," if len(case.sites) > 1 else "The site"
    limit = "" if site.limit_w is None else f" with a limit of {site.limit_w / WH_PER_KWH:,g} kW"
    sentence = (
        f"{where} peaks at {results.actual.peak_kw[busiest]:,.1f} kW{limit}. Charging on arrival would reach "
        f"{results.plain.peak_kw[busiest]:,.1f} kW."
    )
    unlimited = np.array([each.limit_w is None for each in case.sites])
    if (unlimited & (results.actual.peak_kw.round(1) > results.plain.peak_kw.round(1))).any():
        sentence += (
            " Without a limit, cars charge together in the cheapest hours, which raises the peak. "
            "Give the kW that a site can spare with --site-limit, or in a table of --sites."
        )
    if results.plain.peak_cost.any():
        sentence += (
            f" On top of the energy, peak charges for {counted(results.actual.months, 'calendar month')} come to "
            f"{results.actual.peak_cost.sum():,.2f} {case.currency} instead of {results.plain.peak_cost.sum():,.2f}."
        )
    return sentence


def _breaches(results: Results) -> list[str]:
    """No plan passes a limit, but other load can, and so can vehicles that do not follow the plan."""
    case, by_itself, metered, exported, unusable = results.case, [], [], [], []
    for place, site in enumerate(case.sites):
        other_w = case.building_w.get(site.name, np.zeros(1))
        load_w = np.rint(results.actual.load_kw(place) * WH_PER_KWH)
        if site.export_limit_w is not None and (load_w < np.minimum(-site.export_limit_w, other_w)).any():
            exported.append(site.name)
        if site.limit_w is None:
            continue
        if other_w.max() > site.limit_w:
            by_itself.append(site.name)
        if (load_w > np.maximum(site.limit_w, other_w)).any():
            metered.append(site.name)
        if site.limit_w - other_w.min() < site.least_w():
            unusable.append(site.name)
    sentences = {
        "The other load alone passes the limit at {}. Nothing is planned in those slots.": by_itself,
        "The meters show more than the limit at {}.": metered,
        "The meters show more than the export limit at {}.": exported,
        "The limit leaves less than a charger's minimum power at {}. Raise it, or lower --min-power-kw.": unusable,
    }
    return [sentence.format(listed(names)) for sentence, names in sentences.items() if names]


def _kwh(amount: float) -> str:
    return f"{amount:,.2f} kWh" if amount >= 0.01 else f"{amount:.3f} kWh"
