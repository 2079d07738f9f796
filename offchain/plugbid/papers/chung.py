"""Tables 3 to 7 and Figures 4 and 5 of Chung et al."""

from collections.abc import Mapping, Sequence
from dataclasses import astuple, replace

import numpy as np

from plugbid.errors import InputError
from plugbid.papers.exhibit import Exhibit, Reproduction, beside, paired
from plugbid.progress import Progress
from plugbid.reports.content import Cell, Chart, Series, Table
from plugbid.reports.words import joined
from plugbid.units import MICRO, WH_PER_KWH, worth
from plugbid.vpp.case import Case
from plugbid.vpp.model import CENT, DRIVER, HOME, PROSUMER, Band, Method, Quote, Rules, Vehicles
from plugbid.vpp.options import NAME, VppOptions
from plugbid.vpp.report.charts import TYPE_NAMES
from plugbid.vpp.report.tables import VppResults
from plugbid.vpp.scenario.load import load_case
from plugbid.vpp.solver.bidding import bid
from plugbid.vpp.solver.day import run_day
from plugbid.vpp.solver.solve import LOOK_AHEADS, bills_of, plant_account, solve

TABLE_3 = {
    (50, 0): (15.00, 15.00, 15.00, 15.00, 60.00),
    (10, 0): (15.00, 45.00, 60.00, 60.00, 60.00),
    (50, 5): (15.00, 15.00, 15.00, 15.00, 27.00),
    (10, 5): (15.00, 30.00, 40.71, 60.00, 60.00),
}
"""By the kWh of base energy and of swap: the bid in cents, at each of `_TIMES`."""
TABLE_4 = {
    50: {DRIVER: (5.96, 16.33, 1.80), PROSUMER: (11.21, 23.92, 1.70)},
    100: {DRIVER: (5.86, 21.61, 1.76), PROSUMER: (7.48, 29.78, 1.54)},
    200: {DRIVER: (8.12, 25.00, 1.59), PROSUMER: (11.52, 37.14, 1.49)},
}
"""By the number of users and their type: mean kW, peak kW and hours."""
TABLE_5 = {
    50: (18.22, 162.48, 240.52, 153.64),
    100: (33.84, 327.62, 346.95, 317.49),
    200: (122.43, 478.27, 551.56, 531.18),
}
"""By the number of users: the plant's profit, and the kWh from each area."""
TABLE_6 = (32.47, 34.69, 35.43, 36.37, 36.26)
"""The plant's profit with 100 users, for each of `LOOK_AHEADS`."""

_TIMES = {"14:00": 8, "15:00": 4, "15:15": 3, "15:30": 2, "15:45": 1}
"""Each with the slots left until the vehicle leaves."""
_FIGURE_4 = {HOME: 210, DRIVER: -47, PROSUMER: -140}
_TABLE_7 = {
    "The paper's Algorithm 1": (33.70, 20.63),
    "Its reference 21": (48.49, 37.11),
    "Its reference 39": (-8.19, 19.48),
}
_USERS = 100
"""The size of the case wherever the paper shows only one."""
_FLAT_PRICE = 60 * CENT
_RIVALS = "We have not built the algorithms of the paper's references 21 and 39."


def reproduce(settings: Mapping[str, str], progress: Progress) -> Reproduction:
    if "population.users" in settings:
        raise InputError("The paper's tables are for 50, 100 and 200 users.", "Leave population.users out of --set.")
    runs = {users: _results(load_case(VppOptions(users=users, set=settings)), progress) for users in TABLE_5}
    usual = runs[_USERS]
    flat = _results(replace(usual.case, external_price=np.full(usual.case.slots, _FLAT_PRICE)), progress)
    with progress.stage("look-ahead", "Trying each look-ahead"):
        look_ahead = _table_6(usual.case)
    bids, revenue = _table_3(), _figure_4(usual, flat)
    exhibits = [bids, revenue, _table_4(runs), _table_5(runs), look_ahead, _figure_5(usual), _table_7(usual)]
    verdict = [f"{each.number}: {each.difference}" for each in (bids, revenue)]
    if regret := usual.study.regret:
        verdict.append(
            "The paper calls its bidding rule an equilibrium. Here it is not: by changing one bid, a driver would gain "
            f"{regret.gain / MICRO:,.2f} {usual.case.currency}."
        )
    notes = [*usual.case.notes, f"Each value is from one day and one seed, and with {_USERS} users unless it says so."]
    return Reproduction(NAME, "Chung et al.", _USERS, verdict, exhibits, notes)


def _results(case: Case, progress: Progress) -> VppResults:
    study = solve(case, progress)
    return VppResults(study, study.plan.awards, bills_of(case, study.plan.awards))


def _table_3() -> Exhibit:
    slots_left, rows = np.array(list(_TIMES.values())), list[list[Cell]]()
    ones, band = np.ones_like(slots_left), Band(10 * CENT, _FLAT_PRICE)
    for number, ((base_kwh, swap_kwh), published) in enumerate(TABLE_3.items(), 1):
        waiting = Vehicles(ones, ones, 20_000 * ones, slots_left, 25_000 * ones, swap_kwh * WH_PER_KWH * ones)
        cents = bid(waiting, Quote(base_kwh * WH_PER_KWH, 15 * CENT), band, Rules.urgency, 0.25).price / CENT
        cells = zip(_TIMES, cents.round(2).tolist(), published, strict=True)
        rows += [[f"Case 1-{number}", *each] for each in cells]
    return Exhibit(
        "Table 3",
        "What a driver bids as its departure nears",
        [Table("Bids, in cents per kWh", ("Case", "Time", *beside(["Bid"])), rows)],
        "A driver needs 20 kWh by 16:00. The base energy is 50 kWh in cases 1 and 3 and 10 kWh in the others, and in "
        "cases 3 and 4 the driver swaps 5 kWh.",
        f"{sum(row[-2] == row[-1] for row in rows)} of the {len(rows)} bids equal the published ones. Equations 15 to "
        "20 do not give them as printed, so we chose the reading of those equations that does.",
    )


def _revenues(run: VppResults) -> dict[str, list[float]]:
    """The mean member's of each type, counted as in the paper: with exports, and a cost below zero."""
    case, revenues = run.case, {"With the market": list[float](), "With the grid alone": list[float]()}
    for kind, gain in run.gains.items():
        exports = worth(int(case.feed_in_price @ run.study.plan.exported_wh[:, case.members.types == kind].sum(axis=1)))
        for values, cost in zip(revenues.values(), (gain.total, gain.fallback_cost), strict=True):
            values.append((exports / MICRO - float(cost)) / max(gain.members, 1))
    return revenues


def _revenue_chart(title: str, run: VppResults, revenues: Mapping[str, Sequence[float]]) -> Chart:
    series = [Series(name, values) for name, values in revenues.items()]
    note = "The average member's day, exports included. A cost is below zero."
    return Chart(title, "bars", list(TYPE_NAMES.values()), series, run.case.currency, "Type of member", note)


def _figure_4(usual: VppResults, flat: VppResults) -> Exhibit:
    names = {HOME: "Homes' revenue", DRIVER: "Drivers' cost", PROSUMER: "Prosumers' cost"}
    rows: list[list[Cell]] = [
        [names[kind], *paired([usual.gains[kind].paper_percent], [published]), flat.gains[kind].paper_percent]
        for kind, published in _FIGURE_4.items()
    ]
    note = "Unlike in (a), a prosumer is compared with a driver who charges wholly from the grid and exports nothing."
    header = ("What changes", *beside(["Change in %"]), "Change in % at a flat 0.60")

    def changes(run: VppResults) -> str:
        return joined([f"{run.gains[kind].paper_percent or 0:+z.0f}%" for kind in names])

    return Exhibit(
        "Figure 4",
        "The members' revenue, with the market and without",
        [_revenue_chart("(a) Revenue", usual, _revenues(usual)), Table("(b) The change", header, rows, note)],
        "Homes earn 210% more, drivers pay 47% less, and prosumers pay 140% less.",
        f"Homes' revenue, drivers' cost and prosumers' cost change by {changes(usual)}, against the published +210%, "
        f"-47% and -140%. At Table 3's flat external price of 0.60 they change by {changes(flat)}. Gains grow with "
        "the external price, which the paper does not state.",
    )


def _table_4(runs: Mapping[int, VppResults]) -> Exhibit:
    rows: list[list[Cell]] = [
        [users, TYPE_NAMES[kind], *paired(astuple(figures), TABLE_4[users][kind])]
        for users, run in runs.items()
        for kind, figures in run.charging.items()
    ]
    stays = runs[_USERS].case.stays
    return Exhibit(
        "Table 4",
        "How fast vehicles charge, and for how long",
        [Table("The average stay", ("Users", "Who", *beside(("Mean kW", "Peak kW", "Hours"))), rows)],
        "Prosumers charge faster than drivers, and are full sooner. Power times hours comes to 10 to 19 kWh a stay.",
        f"A stay needs {stays.needed_wh.mean() / WH_PER_KWH:.0f} kWh on average, and we fill every vehicle. What the "
        "market has not supplied comes from the grid shortly before departure, so peaks are higher and stays longer.",
    )


def _table_5(runs: Mapping[int, VppResults]) -> Exhibit:
    rows: list[list[Cell]] = [
        [users, *paired([run.plant.profit / MICRO, *run.area_kwh.values(), None, None][:4], TABLE_5[users])]
        for users, run in runs.items()
    ]
    header = ("Users", *beside(("Profit", "Area 1 kWh", "Area 2 kWh", "Area 3 kWh")))
    usual = runs[_USERS]
    return Exhibit(
        "Table 5",
        "The plant's profit, and the energy from each area",
        [Table(f"Profit in {usual.case.currency}", header, rows, key=1)],
        "The plant earns little, and takes about the same from each area.",
        f"Our profit counts the plant's exports, which come to {usual.plant.exports / MICRO:,.2f} with {_USERS} users. "
        "The paper does not say how it values them, nor what its homes ask or hold at the start of the day.",
    )


def _table_6(case: Case) -> Exhibit:
    def profit(method: Method, slots: int) -> float:
        plan = run_day(replace(case, rules=replace(case.rules, procurement=method, look_ahead=slots)))
        return plant_account(plan, plan.awards, bills_of(case, plan.awards)).profit / MICRO

    rows: list[list[Cell]] = []
    for slots, published in zip(LOOK_AHEADS, TABLE_6, strict=True):
        rows.append([slots, *paired([profit("gradient", slots)], [published]), round(profit("mpc", slots), 3)])
    short, long = rows[0], rows[LOOK_AHEADS.index(16)]
    return Exhibit(
        "Table 6",
        "The plant's profit, by how far it sees prices ahead",
        [Table(f"Profit in {case.currency}", ("Slots ahead", *beside(["Algorithm 3"]), "Our default"), rows)],
        "The profit rises by 11.67% from a look-ahead of 4 slots to one of 16.",
        f"With the paper's Algorithm 3 it goes from {short[1]:,.2f} to {long[1]:,.2f}, and with our default from "
        f"{short[3]:,.2f} to {long[3]:,.2f}. The paper's computing times are left out.",
    )


def _figure_5(run: VppResults) -> Exhibit:
    case, revenues = run.case, _revenues(run)
    waiting = [float(gain.fallback_cost - gain.on_arrival_cost) / max(gain.members, 1) for gain in run.gains.values()]
    revenues["Charging on arrival"] = np.add(revenues["With the grid alone"], waiting).tolist()
    lower = 100 * (1 - revenues["With the grid alone"][0] / (revenues["With the market"][0] or 1))
    higher = 100 * (revenues["With the grid alone"][1] / (revenues["With the market"][1] or 1) - 1)
    return Exhibit(
        "Figure 5",
        "The members' revenue under other methods",
        [_revenue_chart(f"Revenue of {len(case.members)} members", run, revenues)],
        "Under reference 39, which has no internal market, homes earn 51% less and drivers pay 43% more. Under "
        "reference 21, drivers pay 15% more.",
        f"{_RIVALS} Under reference 39 members trade at the grid's prices, as in our bars for the grid alone. There "
        f"homes earn {lower:z.0f}% less than with the market, and drivers pay {higher:z.0f}% more.",
    )


def _table_7(run: VppResults) -> Exhibit:
    imported_kwh = int(run.paid.grid_wh.sum() + run.study.plan.procured_wh.sum()) / WH_PER_KWH
    ours = [(run.plant.profit / MICRO, imported_kwh), (None, None), (None, None)]
    rows: list[list[Cell]] = [[name, *paired(own, _TABLE_7[name])] for name, own in zip(_TABLE_7, ours, strict=True)]
    return Exhibit(
        "Table 7",
        "The plant's profit and imports under other methods",
        [Table(f"Profit in {run.case.currency}", ("Method", *beside(("Profit", "Imported kWh"))), rows)],
        "The paper's method imports almost as little as one that knows the future.",
        f"{_RIVALS} Our plant imports {imported_kwh:,.0f} kWh, because it fills every vehicle. The paper's equation 22 "
        "tops a vehicle up by only 1 kW.",
    )
