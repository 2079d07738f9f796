"""The charts and tables of report.html."""

import datetime as dt

import numpy as np

from plugbid.day import SLOT_SECONDS, Day
from plugbid.reports.content import Block, Cell, Chart, Section, Series, Table, clock_labels
from plugbid.sites.forecast import DAYS_AVERAGED
from plugbid.spot.report.results import Results, shortfall_wh
from plugbid.units import MICRO, WH_PER_KWH, Floats, Ints

_DAYS_DRAWN = 3
_MOST_ROWS = 10
_MOST_BARS = 62


def sections(results: Results) -> list[Section]:
    found = [_savings(results), _load(results)]
    found += [_limits(results)] if results.compared else []
    found += [_shortfalls(results)] if results.shortfall_wh.any() else []
    return [section for section in (*found, _method(results)) if section.blocks]


def limits_table(results: Results) -> Table:
    case, peaks_priced = results.case, any(site.peak.price for site in results.case.sites)
    rows: list[list[Cell]] = []
    for limit_w, plan in results.compared.items():
        short = shortfall_wh(case, plan.layout)
        row: list[Cell] = [f"{limit_w / WH_PER_KWH:g} kW", round(plan.energy_cost, 2)]
        row += [round(float(plan.peak_cost.sum()), 2)] * peaks_priced
        rows.append([*row, round(int(short.sum()) / WH_PER_KWH, 2), int(np.count_nonzero(short))])
    costs = [f"Energy, {case.currency}", *[f"Peaks, {case.currency}"] * peaks_priced]
    return Table(
        "What a different grid connection would change",
        ["Limit for each site", *costs, "Not delivered, kWh", "Stays left short"],
        rows,
        "A tight limit can look cheap only because less energy is delivered.",
        key=1 + len(costs),
    )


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
    return Section("Saving", [by_day, _by_driver(results)] if len(dates) > 1 else [_by_driver(results)], text)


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

    loads = [Series("With the market", results.actual.load_kw(busiest)[slots]), Series("On arrival", plain_kw[slots])]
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
    cost = results.by_site(results.charges.energy_cost) / MICRO
    rows: list[list[Cell]] = []
    for place in np.argsort(-plain_peak_kw, kind="stable")[:_MOST_ROWS]:
        limit_w = sites[place].limit_w
        figures = (round(float(column[place]), 2) for column in (peak_kw, plain_peak_kw, kwh, short, cost))
        rows.append([sites[place].name, None if limit_w is None else limit_w / WH_PER_KWH, *figures])
    header = ["Site", "Limit, kW", "Peak, kW", "Peak on arrival, kW", "Delivered, kWh", "Not delivered, kWh"]
    note = _cut(len(sites), "busiest sites", "sites")
    return Table("By site", [*header, f"Energy, {results.case.currency}"], rows, note, key=header.index("Peak, kW"))


def _limits(results: Results) -> Section:
    case, plans = results.case, results.compared.values()
    labels = [f"{limit_w / WH_PER_KWH:g} kW" for limit_w in results.compared]
    cost = Series("Cost", [plan.whole_cost / plan.kwh if plan.kwh else np.nan for plan in plans])
    short = Series("Not delivered", [int(shortfall_wh(case, plan.layout).sum()) / WH_PER_KWH for plan in plans])
    charts = [
        Chart("Average cost of the energy delivered", "bars", labels, [cost], f"{case.currency} per kWh", "Limit"),
        Chart("Energy not delivered", "bars", labels, [short], "kWh", "Limit"),
    ]
    text = "The same stays were planned again with each of these limits at every site."
    return Section("Other limits", [chart for chart in charts if np.any(chart.series[0].values)], text)


def _shortfalls(results: Results) -> Section:
    case, stays, short = results.case, results.case.stays, results.shortfall_wh
    planned = shortfall_wh(case, results.plan.energy)
    rows: list[list[Cell]] = []
    for stay in np.argsort(-short, kind="stable")[: min(_MOST_ROWS, np.count_nonzero(short))]:
        cause = (
            "Left early"
            if stays.departure[stay] < stays.vehicles.stated_departure[stay]
            else "Too little power or time"
        )
        rows.append(
            [
                case.ids[stay],
                case.sites[stays.site[stay]].name,
                f"{case.day.local(stays.arrival[stay]):%Y-%m-%d %H:%M}",
                int(stays.requested_wh[stay]) / WH_PER_KWH,
                int(short[stay]) / WH_PER_KWH,
                cause if 2 * planned[stay] >= short[stay] else "Drew less than planned",
            ]
        )
    header = ["Stay", "Site", "Arrival", "Asked for, kWh", "Not delivered, kWh", "Cause"]
    table = Table(
        "Stays that left short", header, rows, _cut(int(np.count_nonzero(short)), "largest shortfalls", "bills")
    )
    text = "When a site's limit cannot serve everyone, the plan tries to leave each vehicle short by the same share."
    return Section("Shortfalls", [table], text)


def _method(results: Results) -> Section:
    case = results.case
    ways = (
        ("On arrival", results.plain),
        ("With the market", results.actual),
        ("With perfect foresight", results.foresight),
    )
    columns = {
        "Delivered, kWh": [way.kwh for _, way in ways],
        f"Energy, {case.currency}": [way.energy_cost for _, way in ways],
    }
    others = {"Battery wear": [way.wear for _, way in ways], "Peak charges": [way.peak_cost.sum() for _, way in ways]}
    columns |= {f"{name}, {case.currency}": costs for name, costs in others.items() if any(costs)}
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
    if any(site.limit_w is not None and site.headroom for site in case.sites):
        text += " Under a limit, it left room for the vehicles that usually arrive later."
    return Section("Plan quality", [Table("Against the best possible", header, rows, note)], text)


def _cut(count: int, which: str, table: str) -> str:
    return (
        f"The {_MOST_ROWS} {which}, of {count:,}. The run's file of {table} has the rest." if count > _MOST_ROWS else ""
    )
