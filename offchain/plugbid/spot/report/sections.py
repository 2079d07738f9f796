"""The charts and tables of report.html."""

import datetime as dt

import numpy as np

from plugbid.day import SLOT_SECONDS, Day
from plugbid.reports.content import Block, Cell, Chart, Section, Series, Table, clock_labels
from plugbid.sites.forecast import DAYS_AVERAGED
from plugbid.spot.report.causes import causes_of_shortfalls
from plugbid.spot.report.results import Charging, Results
from plugbid.units import MICRO, WH_PER_KWH, Floats, Ints

_DAYS_DRAWN = 3
_MOST_ROWS = 10
_MOST_BARS = 62


def sections(results: Results) -> list[Section]:
    found = [_bill(results), _load(results), _savings(results)]
    found += [_limits(results)] if results.compared else []
    found += [_shortfalls(results)] if results.shortfall_wh.any() else []
    return [section for section in (*found, _method(results)) if section.blocks]


def limits_table(results: Results) -> Table:
    case = results.case
    rows: list[list[Cell]] = []
    for limit_w, plan in results.compared.items():
        per_kwh = round(_cost_per_kwh(results, plan), 4) if plan.kwh > 0 else None
        short = round(int(plan.shortfall_wh.sum()) / WH_PER_KWH, 2), int(np.count_nonzero(plan.shortfall_wh))
        rows.append([f"{limit_w / WH_PER_KWH:g} kW", round(plan.bill.total, 2), per_kwh, *short])
    header = ["Limit for each site", f"Bill, {case.currency}", "Per kWh charged", "Not delivered, kWh"]
    return Table(
        "What a different grid connection would change",
        [*header, "Stays left short"],
        rows,
        "A tight limit can look cheap only because less energy is delivered.",
        key=header.index("Not delivered, kWh"),
    )


def _cost_per_kwh(results: Results, way: Charging) -> float:
    """What charging adds to the bill, with wear, for each kWh that it delivers."""
    return (way.whole_cost - results.idle.whole_cost) / way.kwh if way.kwh > 0 else np.nan


def _bill(results: Results) -> Section:
    """The whole bill in its parts, beside the load balancer's."""
    case, ways = results.case, (results.baseline, results.actual)
    names = {"energy": "Energy", "network": "Network charges", "sun": "Surplus sun", "peak": "Peak charges"}
    parts = {name: [getattr(way.bill, part) for way in ways] for part, name in names.items()}
    parts = {name: amounts for name, amounts in parts.items() if name == "Energy" or any(np.round(amounts, 2))}
    sums, parts["Site bill"] = [len(parts)], [way.bill.total for way in ways]
    if results.actual.wear:
        sums.append(len(parts) + 1)
        parts |= {"Battery wear": [way.wear for way in ways], "With wear": [way.whole_cost for way in ways]}
    rows: list[list[Cell]] = [
        [name, *(round(float(each), 2) + 0.0 for each in (plain, ours, plain - ours))]
        for name, (plain, ours) in parts.items()
    ]
    notes = [f"Prices include {case.tariff.vat * 100:g}% VAT."] * bool(case.tariff.vat)
    if case.building_w:
        notes.append(f"Without chargers the bill would be {results.idle.bill.total:,.2f} {case.currency}.")
    if "Surplus sun" in parts:
        notes.append("Energy and network are counted as if all were bought, and the surplus is then taken off.")
    header = ["Part", "With a load balancer", "With the plan", "Saving"]
    text = (
        "The bill is that of each site's own meter. A plain load balancer charges every car from plug-in and shares "
        "the limits equally. Here it gives each stay the same energy as the plan does."
    )
    return Section("The whole bill", [Table(f"In {case.currency}", header, rows, " ".join(notes), sums)], text)


def _savings(results: Results) -> Section:
    case = results.case
    dates = [case.day.date + dt.timedelta(days) for days in range((case.last_date - case.day.date).days + 1)]
    day = np.searchsorted([Day(date, case.day.timezone).start for date in dates], case.stays.arrival, "right") - 1
    shares = (("Drivers", results.driver_gains), ("Operator", results.operator_gains))
    by_day = Chart(
        "Saving by day of arrival",
        "stacked" if len(dates) <= _MOST_BARS else "line",
        [f"{date.day} {date:%b}" if len(dates) <= _MOST_BARS else date.isoformat() for date in dates],
        [Series(name, np.bincount(day, gains, len(dates)) / MICRO) for name, gains in shares],
        case.currency,
    )
    text = (
        "Each stay is compared with charging the same energy from plug-in at full power. The driver gets "
        f"{case.terms.share_bps / 100:g}% of the saving, and the operator bears any loss."
    )
    return Section("Drivers' bills", [by_day, _by_driver(results)] if len(dates) > 1 else [_by_driver(results)], text)


def _by_driver(results: Results) -> Table:
    names, driver = np.unique(np.array(results.case.drivers, dtype=object), return_inverse=True)

    def summed(values: Ints, unit: int) -> Floats:
        return np.round(np.bincount(driver, values) / unit, 2)

    money = [summed(each, MICRO) for each in (results.charges.plain_cost, results.charges.total, results.driver_gains)]
    columns = [names, np.bincount(driver), summed(results.net_wh, WH_PER_KWH), *money]
    shown = np.argsort(-money[-1], kind="stable")[:_MOST_ROWS]
    return Table(
        f"Saving by driver, in {results.case.currency}",
        ["Driver", "Stays", "kWh", "Cost on arrival", "Pays", "Saves"],
        list(zip(*(column[shown].tolist() for column in columns), strict=True)),
        _cut(len(names), "drivers who save most", "bills"),
    )


def _load(results: Results) -> Section:
    """The busiest site on the days around its highest peak, and every site in a table."""
    case, busiest = results.case, int(results.plain.peak_kw.argmax())
    site, plain_kw = case.sites[busiest], results.plain.load_kw(busiest)
    peak_date = case.day.local(case.day.start + SLOT_SECONDS * int(plain_kw.argmax())).date()
    first = Day(max(peak_date - dt.timedelta(1), case.day.date), case.day.timezone)
    end = Day(first.date + dt.timedelta(_DAYS_DRAWN), first.timezone).start
    slots = np.arange(first.start, min(end, case.prices.end_slot * SLOT_SECONDS), SLOT_SECONDS) // SLOT_SECONDS
    slots -= case.prices.first_slot
    labels, axis = clock_labels(first, len(slots)), f"From {first.date}, {first.timezone} time"

    loads = [
        Series("With the plan", results.actual.load_kw(busiest)[slots]),
        Series("With a load balancer", results.baseline.load_kw(busiest)[slots]),
    ]
    if site.name in case.building_w:
        loads.append(Series("Other load", case.building_w[site.name][slots] / WH_PER_KWH))
    if site.limit_w is not None:
        loads.append(Series("Limit", np.full(len(slots), site.limit_w / WH_PER_KWH), dashed=True))
    price = Series("Price", case.prices.import_price[slots] / MICRO)
    blocks: list[Block] = [
        Chart(
            f"Load at the busiest site, {site.name}" if len(case.sites) > 1 else "The site's load",
            "step",
            labels,
            loads,
            "kW",
            axis,
        ),
        Chart("Price of energy", "step", labels, [price], f"{case.currency} per kWh", axis),
        _sites(results),
    ]
    return Section(
        "Sites", blocks, "The charts show the days around the highest peak that charging on arrival would cause."
    )


def _sites(results: Results) -> Table:
    sites, plain_peak_kw, peak_kw = results.case.sites, results.plain.peak_kw, results.actual.peak_kw
    kwh, short = (results.by_site(each) / WH_PER_KWH for each in (results.net_wh, results.shortfall_wh))
    cost = np.array([bill.total for bill in results.actual.bills])
    rows: list[list[Cell]] = []
    has_fuses = any(site.limit_a is not None for site in sites)
    for place in np.argsort(-plain_peak_kw, kind="stable")[:_MOST_ROWS]:
        limit_w = sites[place].limit_w
        figures = (round(float(column[place]), 2) for column in (peak_kw, plain_peak_kw, kwh, short, cost))
        limits = [None if limit_w is None else limit_w / WH_PER_KWH, *[sites[place].limit_a] * has_fuses]
        rows.append([sites[place].name, *limits, *figures])
    header = ["Site", "Limit, kW", *["Fuse, A"] * has_fuses]
    header += ["Peak, kW", "Peak on arrival, kW", "Delivered, kWh", "Not delivered, kWh"]
    note = _cut(len(sites), "busiest sites", "sites")
    return Table("By site", [*header, f"Bill, {results.case.currency}"], rows, note, key=header.index("Peak, kW"))


def _limits(results: Results) -> Section:
    case, plans = results.case, results.compared.values()
    labels = [f"{limit_w / WH_PER_KWH:g} kW" for limit_w in results.compared]
    cost = Series("Cost", [_cost_per_kwh(results, plan) for plan in plans])
    short = Series("Not delivered", [int(plan.shortfall_wh.sum()) / WH_PER_KWH for plan in plans])
    charts = [
        Chart("Average cost of the energy delivered", "bars", labels, [cost], f"{case.currency} per kWh", "Limit"),
        Chart("Energy not delivered", "bars", labels, [short], "kWh", "Limit"),
    ]
    text = "The same stays were planned again with each of these limits at every site."
    return Section("Other limits", [chart for chart in charts if np.any(chart.series[0].values)], text)


def _shortfalls(results: Results) -> Section:
    case, stays, short = results.case, results.case.stays, results.shortfall_wh
    rows: list[list[Cell]] = []
    worst = np.argsort(-short, kind="stable")[: min(_MOST_ROWS, np.count_nonzero(short))].tolist()
    for stay, cause in zip(worst, causes_of_shortfalls(results, worst), strict=True):
        rows.append(
            [
                case.ids[stay],
                case.sites[stays.site[stay]].name,
                f"{case.day.local(stays.arrival[stay]):%Y-%m-%d %H:%M}",
                int(stays.requested_wh[stay]) / WH_PER_KWH,
                int(short[stay]) / WH_PER_KWH,
                cause,
            ]
        )
    header = ["Stay", "Site", "Arrival", "Asked for, kWh", "Not delivered, kWh", "Cause"]
    table = Table(
        "Stays that left short", header, rows, _cut(int(np.count_nonzero(short)), "largest shortfalls", "bills")
    )
    text = "When a site's limit cannot serve everyone, the plan tries to leave each vehicle short by the same share."
    if case.told != "all":
        text = "No plan knew how much a car wanted, so it could wait too long. A safer --readiness makes that rarer."
    return Section("Shortfalls", [table], text)


def _method(results: Results) -> Section:
    case = results.case
    ways = (
        ("With a load balancer", results.baseline),
        ("With the plan", results.actual),
        ("With perfect foresight", results.foresight),
    )
    levels_wh = (results.baseline.wanted_wh, results.actual.level_wh, results.foresight.level_wh)
    columns = {
        "Charged, kWh": [each.sum() / WH_PER_KWH for each in levels_wh],
        f"Site bill, {case.currency}": [way.bill.total for _, way in ways],
    }
    if any(wear := [way.wear for _, way in ways]):
        columns[f"Battery wear, {case.currency}"] = wear
    header = ["Charging", *columns]
    rows: list[list[Cell]] = [
        [name, *(round(float(column[row]), 2) for column in columns.values())] for row, (name, _) in enumerate(ways)
    ]
    note = (
        "Perfect foresight knows every arrival, departure and price in advance, and its chargers have no minimum "
        "power. It delivers as much as any plan could, and then pays the least for it."
    )
    text = (
        f"Charging was planned {results.plan.replans:,} times, as it would be live. Each plan knew only the "
        f"vehicles already plugged in and the prices already published, with tomorrow's known from "
        f"{case.published_at:%H:%M}. It guessed later prices from the same hours of the last {DAYS_AVERAGED} days."
    )
    if any(site.is_limited and site.headroom for site in case.sites):
        text += " Under a limit, it left room for the vehicles that usually arrive later."
    return Section("Plan quality", [Table("Against the best possible", header, rows, note)], text)


def _cut(count: int, which: str, table: str) -> str:
    return (
        f"The {_MOST_ROWS} {which}, of {count:,}. The run's file of {table} has the rest." if count > _MOST_ROWS else ""
    )
