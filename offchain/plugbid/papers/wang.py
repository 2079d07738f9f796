"""Tables 4 and 5 and Figures 4 to 6 of Wang et al. (2020)."""

import re
from collections.abc import Mapping
from itertools import combinations

import numpy as np

from plugbid.dayahead.case import Case
from plugbid.dayahead.model import SLOTS_PER_HOUR
from plugbid.dayahead.options import NAME, DayAheadOptions
from plugbid.dayahead.plan import PAPER_VEHICLES
from plugbid.dayahead.report.delivery import delivery_of
from plugbid.dayahead.report.notes import notes_of
from plugbid.dayahead.report.strategies import WAYS, Strategy, strategies_of
from plugbid.dayahead.report.verdict import verdict_of
from plugbid.dayahead.scenario.load import load_case
from plugbid.dayahead.solver.objective import volumes
from plugbid.dayahead.solver.solve import DayAheadPlan, solve
from plugbid.papers.exhibit import Exhibit, Reproduction, beside, paired
from plugbid.progress import Progress
from plugbid.reports.content import Cell, Chart, Series, Table, clock_labels
from plugbid.reports.names import WAYS_OF_CHARGING, label_of
from plugbid.reports.words import joined
from plugbid.units import MICRO, WH_PER_KWH, Bools, Floats, Ints

COLUMNS = {
    "dispatch_cost": "Dispatch cost",
    "battery_wear": "Battery wear",
    "driver_cost": "Drivers' cost",
    "agent_profit": "Agent's profit",
}
TABLE_5 = {
    "market": (76.02, 39.95, 108.50, 13.26),
    "off-peak": (112.27, 22.88, 113.43, 0),
    "disordered": (160.55, 22.88, 157.48, 0),
}
"""In 10,000 CNY, by `COLUMNS`. The paper calls the second row orderly charging."""

_TABLE_4 = ((13.32, 9.04, 30), (18.75, 14.04, 20), (19.03, 7.60, 50))
"""Each cluster's hour of arrival, hour of departure and percentage of the fleet."""
_WH_PER_MWH = 1000 * WH_PER_KWH


def reproduce(settings: Mapping[str, str], progress: Progress) -> Reproduction:
    case = load_case(DayAheadOptions(set=settings), progress, PAPER_VEHICLES)
    plan = solve(case, progress)
    delivery = delivery_of(case, plan, plan.bills, None)
    strategies = strategies_of(case, delivery)
    cluster, group = np.divmod(plan.agreement.subgroup, case.scenario.market.charge_groups)
    # The paper's second and third clusters arrive within minutes of each other, and the third leaves first.
    ranked = sorted(np.unique(cluster).tolist(), key=lambda each: case.fleet.arrival[cluster == each].mean())
    ranked[1:] = sorted(ranked[1:], key=lambda each: -case.fleet.ready_by[cluster == each].mean())
    exhibits = [
        _table_4(case, [cluster == each for each in ranked]),
        _figure_4(case, plan, np.where(cluster == ranked[-1], group + 1, 0)),
        _figure_5(case, plan),
        _figure_6(case, strategies),
        _table_5(case, strategies),
    ]
    verdict = [*_rankings(strategies), *verdict_of(case, plan, delivery, strategies)]
    notes = [re.sub(r" --[a-z-]+ [^.]*\.$", "", note) for note in notes_of(case, plan, plan.gains, strategies)]
    notes.append("Prices and caps are set against the fallback. `--set market.fallback=off-peak` takes a stricter one.")
    return Reproduction(NAME, "Wang et al. (2020)", len(case.fleet), verdict, exhibits, notes)


def _table_4(case: Case, clusters: list[Bools]) -> Exhibit:
    hours = [(moments - case.terms.start) / 3600 for moments in (case.fleet.arrival, case.fleet.ready_by)]
    rows: list[list[Cell]] = []
    for at, members in enumerate(clusters):
        ours = [*(each[members].mean() % 24 for each in hours), 100 * members.mean()]
        rows.append([at + 1, *paired(ours, _TABLE_4[at] if at < len(_TABLE_4) else [None] * 3)])
    return Exhibit(
        "Table 4",
        "The centres of the clusters",
        [Table("Hours of the day", ("Cluster", *beside(("Arrival", "Departure", "% of vehicles"))), rows)],
        "Three clusters of trips from the 2017 National Household Travel Survey.",
        "The synthetic fleet is drawn around the published centres, so agreement shows only that k-means finds them "
        "again.",
    )


def _by_hour(case: Case, plan: DayAheadPlan, rows: Ints | None = None) -> tuple[list[str], Floats, Floats]:
    """The hours, and the MWh charged and discharged by row and hour."""
    first_slot, hours = case.fleet.first_slot(case.terms.start), case.load_slots // SLOTS_PER_HOUR
    charged, discharged = volumes(first_slot, plan.agreement.schedule, hours, rows)
    return clock_labels(case.day, case.slots)[::SLOTS_PER_HOUR], charged / _WH_PER_MWH, discharged / _WH_PER_MWH


def _figure_4(case: Case, plan: DayAheadPlan, subcluster: Ints) -> Exhibit:
    """`subcluster` counts from 1 in the last cluster, and is 0 in the others."""
    hours, charged, discharged = _by_hour(case, plan, subcluster)
    series = [Series(f"Subcluster {each}", (charged - discharged)[each]) for each in range(1, len(charged))]
    taken, given = charged[1].sum(), discharged[1].sum()
    most = f"Most is fed back in the hour from {hours[discharged[1:].sum(axis=0).argmax()]}." * bool(
        discharged[1:].any()
    )
    return Exhibit(
        "Figure 4",
        "The contract volume of each subcluster of cluster 3",
        [Chart("Net energy in each hour", "stacked", hours, series, "MWh", note="Energy fed back is negative.")],
        "Charging lies in the early morning, and discharging around 21:00. Subcluster 1, which arrives emptiest, "
        "charges more and discharges less than subcluster 4.",
        f"The emptiest subcluster charges {taken:,.1f} MWh and discharges {given:,.1f}, and the fullest "
        f"{charged[-1].sum():,.1f} and {discharged[-1].sum():,.1f}. {most} Our base load is a stand-in for the "
        "paper's, and the hours follow its peaks.",
    )


def _figure_5(case: Case, plan: DayAheadPlan) -> Exhibit:
    hours, (charged,), (discharged,) = _by_hour(case, plan)
    terms, prices, currency = case.terms, plan.agreement.prices, case.scenario.currency
    periods, tariff = terms.periods[: case.slots], terms.tariff[: case.slots] / MICRO
    charge, discharge = prices.charge[periods] / MICRO, prices.discharge[periods] / MICRO
    lines = [Series("Charging", charge), Series("Discharging", discharge), Series("Tariff", tariff, dashed=True)]
    change = (charge - tariff).mean()
    return Exhibit(
        "Figure 5",
        "The fleet's contract volume and the agreed prices",
        [
            Chart(
                "(a) Volume", "stacked", hours, [Series("Charged", charged), Series("Discharged", -discharged)], "MWh"
            ),
            Chart("(b) Prices", "step", clock_labels(case.day, case.slots), lines, f"{currency} per kWh"),
        ],
        "The fleet charges in the valley and discharges at the peak. The charging price is about 0.07 CNY per kWh "
        "below the tariff.",
        f"Over the day, the charging price averages {abs(change):.2f} {currency} per kWh "
        f"{'below' if change < 0 else 'above'} the tariff. The paper does not say what its price search seeks. Ours "
        "raises the smallest of the three parties' gains.",
    )


def _figure_6(case: Case, strategies: dict[str, Strategy]) -> Exhibit:
    series = [Series(label_of(name), strategies[name].load_kw / 1000) for name in WAYS]
    series.append(Series("Base load", case.supply.base_load_kw / 1000, dashed=True))
    peaks = [
        f"{strategies[name].peak_kw / 1000:,.1f} MW with {WAYS_OF_CHARGING.get(name, 'the market')}" for name in WAYS
    ]
    return Exhibit(
        "Figure 6",
        "The grid's total load",
        [Chart("Load, for each way to charge", "step", clock_labels(case.day, case.slots), series, "MW")],
        "Charging on arrival adds a peak to the peak. The market cuts peaks and fills valleys more than orderly "
        "charging does.",
        f"The peak is {joined(peaks)}. The paper gives its base load only as a chart, so ours is a standard test "
        "grid's. Drivers who wait for a lower tariff all start at the same moment, which makes a spike.",
    )


def _table_5(case: Case, strategies: dict[str, Strategy]) -> Exhibit:
    rows: list[list[Cell]] = [
        [
            label_of(name),
            *paired([getattr(strategies[name], key) / 1e4 for key in COLUMNS], TABLE_5.get(name, [None] * 4)),
        ]
        for name in WAYS
    ]
    note = "We read the paper's orderly charging as off-peak. It has no row for charging in the cheapest hours."
    need_kwh = (case.fleet.target_wh - case.fleet.initial_wh).mean() / WH_PER_KWH
    return Exhibit(
        "Table 5",
        "What each party pays or earns",
        [
            Table(
                f"In 10,000 {case.scenario.currency}", ("Charging", *beside(list(COLUMNS.values()))), rows, note, key=1
            )
        ],
        "The market has the lowest dispatch cost and the lowest cost for drivers, and orderly charging the second "
        "lowest. Only the market wears batteries more, and only it pays the agent.",
        f"{' '.join(_rankings(strategies))} Our vehicles need {need_kwh:.1f} kWh each, where the published wear "
        "implies 32.7, so the totals differ. Only the factor on the generators' costs was fitted to this table.",
    )


def _rankings(strategies: dict[str, Strategy]) -> list[str]:
    """Table 5 ranks two rows in a column wherever their values differ. Do ours differ in the same direction?"""
    held, broken = 0, []
    for column, (key, title) in enumerate(COLUMNS.items()):
        for pair in combinations(TABLE_5, 2):
            low, high = sorted(pair, key=lambda name: TABLE_5[name][column])
            if TABLE_5[low][column] == TABLE_5[high][column]:
                continue
            if getattr(strategies[low], key) < getattr(strategies[high], key):
                held += 1
            else:
                first, second = (WAYS_OF_CHARGING.get(name, "the market") for name in (low, high))
                broken.append(f"Unlike in the paper, the {title.lower()} is no lower with {first} than with {second}.")
    sentence = f"Table 5 ranks one row below another {held + len(broken)} times, and {held} of those rankings hold."
    return [sentence, *broken]
