"""The charts of report.html."""

import numpy as np

from plugbid.dayahead.case import Case
from plugbid.dayahead.model import MAX_SUBGROUPS, SLOTS_PER_HOUR
from plugbid.dayahead.report.delivery import Delivery
from plugbid.dayahead.report.generators import generators_unit, power_unit, running
from plugbid.dayahead.report.strategies import WAYS, Strategy
from plugbid.dayahead.solver.objective import volumes
from plugbid.dayahead.solver.solve import DayAheadPlan
from plugbid.reports.content import Block, Cell, Chart, Heatmap, Points, Scatter, Section, Series, Table, clock_labels
from plugbid.reports.names import WAYS_OF_CHARGING, label_of
from plugbid.units import MICRO, WH_PER_KWH, money
from plugbid.wording import counted

_MOST_POINTS = 1_500
_MOST_BARS = 20


def sections_of(case: Case, plan: DayAheadPlan, delivery: Delivery, strategies: dict[str, Strategy]) -> list[Section]:
    load = "The chart runs on into the next day, until the last vehicle has left."
    if case.typical_day:
        load = "This is a typical day: charging after midnight is drawn in the same day's early hours."
    market, prices = case.scenario.market, "Drivers pay the charging price to the grid."
    if case.fleet.max_discharge_w.any():
        prices += " For energy that vehicles feed back, the grid pays the agent the discharging price."
    return [
        Section("Drivers", [_savings(case, delivery), _bill(case, delivery)]),
        Section("Load", [_load(case, strategies)], load),
        Section("Prices", _prices(case, plan), prices),
        Section("Supply", _supply(case, strategies)),
        Section(
            "Subgroups",
            [_clusters(case, plan), _volumes(case, plan), _subgroups(case, plan, delivery)],
            "The agent shares its profit with drivers by subgroup. Vehicles fall into "
            f"{counted(market.clusters, 'cluster')} by when they come and go, and each cluster into "
            f"{counted(market.charge_groups, 'subgroup')} by how full they arrive.",
        ),
    ]


def _slot_labels(case: Case) -> list[str]:
    return clock_labels(case.day, case.slots)


def _load(case: Case, strategies: dict[str, Strategy]) -> Chart:
    unit, size = power_unit(strategies["disordered"].peak_kw)
    series = [Series(label_of(name), strategies[name].load_kw / size) for name in WAYS]
    if case.supply.base_load_kw.any():
        series.append(Series("Base load", case.supply.base_load_kw / size, dashed=True))
    return Chart("Total load, for each way to charge", "step", _slot_labels(case), series, unit)


def _prices(case: Case, plan: DayAheadPlan) -> list[Block]:
    terms, prices, unit = case.terms, plan.agreement.prices, f"{case.scenario.currency} per kWh"
    labels, periods = _slot_labels(case), terms.periods[: case.slots]
    first_slot, hours = case.fleet.first_slot(terms.start), case.load_slots // SLOTS_PER_HOUR
    (charged,), (discharged,) = volumes(first_slot, plan.agreement.schedule, hours)
    agreed, traded = [Series("Charging", prices.charge[periods] / MICRO)], [Series("Charged", charged / WH_PER_KWH)]
    if case.fleet.max_discharge_w.any():
        agreed.append(Series("Discharging", prices.discharge[periods] / MICRO))
        traded.append(Series("Discharged", -discharged / WH_PER_KWH))
    agreed.append(Series("Tariff without the market", terms.tariff[: case.slots] / MICRO, dashed=True))
    return [
        Chart("Agreed prices", "step", labels, agreed, unit),
        Chart("Energy scheduled in each hour", "stacked", labels[::SLOTS_PER_HOUR], traded, "kWh"),
    ]


def _clusters(case: Case, plan: DayAheadPlan) -> Scatter:
    fleet, step = case.fleet, -(-len(case.fleet) // _MOST_POINTS)
    arrival, ready_by = ((moments[::step] - case.terms.start) / 3600 for moments in (fleet.arrival, fleet.ready_by))
    cluster = plan.agreement.subgroup[::step] // case.scenario.market.charge_groups
    groups = [
        Points(f"Cluster {each + 1}", arrival[cluster == each], ready_by[cluster == each])
        for each in range(case.scenario.market.clusters)
        if each in cluster
    ]
    note = "Hours count on past midnight, so 31 is 07:00 the next morning."
    note += f" One vehicle in {step} is shown." if step > 1 else ""
    return Scatter("When vehicles come and go", groups, "Arrival, hour of the day", "Departure, hour of the day", note)


def _volumes(case: Case, plan: DayAheadPlan) -> Heatmap:
    agreement = plan.agreement
    first_slot = case.fleet.first_slot(case.terms.start)
    charged, discharged = volumes(first_slot, agreement.schedule, case.load_slots // SLOTS_PER_HOUR, agreement.subgroup)
    rows = [
        Series(f"Subgroup {each}", (charged - discharged)[each] / WH_PER_KWH) for each in np.unique(agreement.subgroup)
    ]
    note = "Energy fed back is negative." if discharged.any() else ""
    return Heatmap("Each subgroup's energy, by hour", _slot_labels(case)[::SLOTS_PER_HOUR], rows, "kWh", note)


def _subgroups(case: Case, plan: DayAheadPlan, delivery: Delivery) -> Table:
    fleet, subgroup, bills = case.fleet, plan.agreement.subgroup, delivery.bills
    everywhere = np.zeros_like(case.load_slots)
    charged, discharged = volumes(fleet.first_slot(case.terms.start), delivery.energy_wh, everywhere, subgroup)
    rows: list[list[Cell]] = [
        [
            each,
            each // case.scenario.market.charge_groups + 1,
            int(members.sum()),
            f"{fleet.initial_wh[members].sum() / max(fleet.capacity_wh[members].sum(), 1):.0%}",
            charged[each, 0] / WH_PER_KWH,
            discharged[each, 0] / WH_PER_KWH,
            round(money(bills.subgroup_profit[each]), 2),
            round(money(bills.profit_share[members].sum()), 2),
        ]
        for each in range(MAX_SUBGROUPS)
        if (members := subgroup == each).any()
    ]
    header = (
        "Subgroup",
        "Cluster",
        "Vehicles",
        "Battery on arrival",
        "Charged kWh",
        "Fed back kWh",
        "Profit",
        "Shared",
    )
    note = f"Profit is the agent's, in {case.scenario.currency}, before it shares any with drivers or refunds them."
    return Table("Energy and profit by subgroup", header, rows, note, key=header.index("Profit"))


def _supply(case: Case, strategies: dict[str, Strategy]) -> list[Block]:
    labels = _slot_labels(case)
    if case.supply.wholesale is not None:
        series = [Series("Wholesale", case.supply.wholesale)]
        return [Chart("Wholesale price", "step", labels, series, f"{case.scenario.currency} per kWh")]
    with_market = strategies["market"].generation.commitment
    assert with_market
    unit, size = generators_unit(with_market.output_mw * 1000)
    blocks: list[Block] = []
    for name in ("market", case.scenario.market.fallback):
        units = strategies[name].generation.commitment
        assert units
        rows = running([each.name for each in units.system.units], units.output_mw * 1000 / size)
        title = f"Generators running with {WAYS_OF_CHARGING.get(name, 'the market')}"
        blocks.append(Heatmap(title, labels[::SLOTS_PER_HOUR], rows, unit, "In a blank hour the generator is off."))
    return blocks


def _savings(case: Case, delivery: Delivery) -> Chart:
    saving, currency = (delivery.fallback.cost - delivery.bills.total) / MICRO, case.scenario.currency
    least = max(float(np.ptp(saving)) / _MOST_BARS, 0.01)
    width = min(each for each in np.array([1, 2, 5, 10]) * 10 ** np.floor(np.log10(least)) if each >= least)
    bar = np.floor(saving / width).astype(np.int64)
    labels = [f"{each * width:g} to {(each + 1) * width:g}" for each in range(bar.min(), bar.max() + 1)]
    series = [Series("Drivers", np.bincount(bar - bar.min()))]
    title = f"What each driver saves, compared with {WAYS_OF_CHARGING[case.scenario.market.fallback]}"
    return Chart(title, "bars", labels, series, "drivers", axis=f"Saving in {currency}")


def _bill(case: Case, delivery: Delivery) -> Table:
    bills = delivery.bills
    lines = {
        "Energy": bills.energy_cost,
        "Battery wear": bills.battery_wear,
        "Agent's fee": bills.agent_fee,
        "Paid for energy fed back": -bills.compensation,
        "Share of the agent's profit": -bills.profit_share,
        "Refunds above the cap": -bills.cap_refund,
    }
    lines = {name: each for name, each in lines.items() if each.any()}
    lines |= {"Total": bills.total, "Without the market": delivery.fallback.cost}
    lines["Saving"] = delivery.fallback.cost - bills.total
    rows = [(name, round(money(each.sum()), 2), round(money(round(each.mean())), 2)) for name, each in lines.items()]
    note = "A cap is the most that a driver agrees to pay: by default, the cost without the market."
    title, sums = f"The drivers' bill, in {case.scenario.currency}", (len(rows) - 3, len(rows) - 1)
    return Table(title, ("", "All drivers", "Average"), rows, note, sums, key=1)
