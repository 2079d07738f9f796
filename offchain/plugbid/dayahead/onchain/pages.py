"""What the explorer shows of a day-ahead day, at any stage, beside what it shows of every market's.

The page reads no event for each vehicle, so it stays quick for a fleet of any size. `totals` does, and is kept.
"""

from collections import Counter
from collections.abc import Iterator
from itertools import groupby
from typing import get_args

import numpy as np

from plugbid.chain.abi import life_cycle
from plugbid.chain.stages import Stage
from plugbid.dayahead.model import MAX_SUBGROUPS, SLOTS_PER_HOUR, Terms
from plugbid.dayahead.onchain import abi
from plugbid.dayahead.onchain.billing import BILLING, Billing
from plugbid.dayahead.onchain.structs import metered_on, posted_on, prices_of
from plugbid.dayahead.report.generators import generators_unit, running
from plugbid.dayahead.scenario.keys import Fallback
from plugbid.dayahead.solver.baselines import for_what_was_taken
from plugbid.errors import InputError
from plugbid.ledger.days import LedgerDay
from plugbid.ledger.headlines import Totals, kwh
from plugbid.ledger.links import linked, linked_money
from plugbid.reports.content import Block, Cell, Chart, Figure, Figures, Heatmap, Section, Series, Table, clock_labels
from plugbid.reports.folder import table_path
from plugbid.reports.names import WAYS_OF_CHARGING
from plugbid.reports.tables import read_records
from plugbid.units import BASIS_POINTS, MICRO, WH_PER_KWH, money

_MAX_STACKED_GENERATORS = 12
_NO_SCHEDULE = "No vehicle has been given a schedule."


def day_page(day: LedgerDay, billing: Billing = BILLING) -> list[Section]:
    terms, volumes = billing.terms_of(day), _Volumes(day)
    market: list[Block] = [_prices(day, terms, billing, volumes)]
    if volumes.vehicles:
        market += _volume_charts(day, volumes)
    sections = [
        Section("Prices and volumes", market),
        Section("Profit shares", _profit(day, volumes), "The agent shares each subgroup's profit with its drivers."),
        Section("Agreement", [_rates(day, terms, billing), *_generation(day)]),
        Section(
            "The dispatcher's costs", _costs(day), "The dispatcher is trusted for these. No payment depends on them."
        ),
    ]
    lead = Section("", [Figures(list(_headlines(day, volumes)))]) if volumes.vehicles else Section("", [], _NO_SCHEDULE)
    return [lead, *(section for section in sections if section.blocks)]


def totals(day: LedgerDay, billing: Billing = BILLING) -> Totals:
    """Of a settled day."""
    terms, fallback = billing.terms_of(day), fallback_of(day)
    basis = f"for drivers, against {WAYS_OF_CHARGING[fallback]}"
    if not day.count(abi.VehicleMetered):
        return Totals(0, 0, 0, basis)
    posted = posted_on(day, terms)
    planned_wh, net_wh = (
        each.sum(axis=1, dtype=np.int64) for each in (posted.agreement.schedule, metered_on(day, posted).energy_wh)
    )
    paid, wear = day.sum_of(life_cycle.EntryClosed, "paid"), day.sum_of(abi.VehicleMetered, "wear")
    if not billing.has_tariff:
        return Totals(int(net_wh.sum()), paid, None, "this version of the contract holds no tariff to compare with")
    otherwise = for_what_was_taken(fallback, posted.fleet, terms, planned_wh, net_wh)
    return Totals(int(net_wh.sum()), paid, int(otherwise.cost.sum()) - paid - wear, basis, wear)


def fallback_of(day: LedgerDay) -> Fallback:
    """What savings are measured against: the run's choice, which the chain does not record, or charging on arrival."""
    return next((name for name in get_args(Fallback) if name == day.run_summary.get("fallback")), "disordered")


class _Volumes:
    """The contract volume in Wh by subgroup and slot, summed over the batches that posted it."""

    def __init__(self, day: LedgerDay) -> None:
        batches = day.events(abi.VolumeAdded)
        slots = len(batches[0].args["chargeWh"]) if batches else 0
        self.charged, self.discharged = np.zeros((2, MAX_SUBGROUPS, slots), dtype=np.int64)
        self.vehicles: Counter[int] = Counter()
        for batch in batches:
            subgroup = batch.args["subgroup"]
            self.charged[subgroup] += batch.args["chargeWh"]
            self.discharged[subgroup] += batch.args["dischargeWh"]
            self.vehicles[subgroup] += batch.args["vehicles"]
        self.is_one_way = bool(batches) and not self.discharged.any()


def _headlines(day: LedgerDay, volumes: _Volumes) -> Iterator[Figure]:
    charging = kwh(int(volumes.charged.sum()))
    in_totals = volumes.is_one_way and day.stage == Stage.SETTLED  # whose energy stands just above
    yield Figure("Vehicles scheduled", volumes.vehicles.total(), note=f"to charge {charging} kWh" if in_totals else "")
    if not in_totals:
        yield Figure("Charging", int(volumes.charged.sum()) / WH_PER_KWH, "kWh", "as scheduled")
    if not volumes.is_one_way:
        yield Figure("Discharging", int(volumes.discharged.sum()) / WH_PER_KWH, "kWh", "as scheduled")
    if profits := day.events(abi.ProfitComputed):
        yield Figure("Profit to share", money(sum(event.args["pool"] for event in profits)), day.currency)
    if paid := day.last(life_cycle.DispatcherPaid):
        yield Figure("Paid to the dispatcher", linked_money(paid, paid.args["amount"]), day.currency)


def _prices(day: LedgerDay, terms: Terms, billing: Billing, volumes: _Volumes) -> Chart:
    if prices := prices_of(day):
        title, note = "Prices", "The agent set these, and the contract checked each against its band."
        lines = [("Charge", prices.charge, False)]
        if not volumes.is_one_way:
            lines.append(("Discharge", prices.discharge, False))
    else:
        title, note = "Price bands", "The agent has posted no prices."
        lines = [("Charge, at most", terms.charge_high, False), ("Discharge, at most", terms.discharge_high, False)]
        lines += [("Charge, at least", terms.charge_low, True), ("Discharge, at least", terms.discharge_low, True)]
    slots = len(terms.periods) if terms.runs_on else day.day.slots
    series = [Series(name, by_period[terms.periods[:slots]] / MICRO, dashed) for name, by_period, dashed in lines]
    series += [Series("Tariff", terms.tariff[:slots] / MICRO, dashed=True)] * billing.has_tariff
    return Chart(title, "step", clock_labels(day.day, slots), series, f"{day.currency} per kWh", note=note)


def _volume_charts(day: LedgerDay, volumes: _Volumes) -> list[Block]:
    used = np.flatnonzero((volumes.charged + volumes.discharged).any(axis=0))
    slots = max(day.day.slots, int(used.max(initial=0)) + 1)
    charged, discharged = (each[:, :slots] / WH_PER_KWH for each in (volumes.charged, volumes.discharged))
    labels = clock_labels(day.day, slots)
    fleet, by_hour = [Series("Charge", charged.sum(axis=0))], "By hour."
    if not volumes.is_one_way:
        fleet.append(Series("Discharge", -discharged.sum(axis=0)))
        by_hour += " Discharge is negative."
    hours = range(0, slots, SLOTS_PER_HOUR)
    net = np.add.reduceat(charged - discharged, hours, axis=1)
    rows = [Series(f"Subgroup {each}", net[each]) for each in sorted(volumes.vehicles)]
    overnight = "Stays run on past midnight." if slots > day.day.slots else ""
    return [
        Chart("Contract volume", "stacked", labels, fleet, "kWh in a slot", note=overnight),
        Heatmap("Net volume by subgroup", labels[::SLOTS_PER_HOUR], rows, "kWh", by_hour),
    ]


def _profit(day: LedgerDay, volumes: _Volumes) -> list[Block]:
    profits = day.events(abi.ProfitComputed)
    if not profits:
        return []
    profit = np.array([event.args["profit"] for event in profits], dtype=np.float64)
    pool = np.array([event.args["pool"] for event in profits], dtype=np.float64)
    subgroups = [event.args["subgroup"] for event in profits]
    series = [Series("Agent's part", (profit - pool) / MICRO), Series("Drivers' part", pool / MICRO)]
    rows: list[list[Cell]] = [
        [
            each,
            volumes.vehicles[each],
            linked_money(event, event.args["profit"]),
            linked_money(event, event.args["pool"]),
        ]
        for each, event in zip(subgroups, profits, strict=True)
    ]
    note = "Before refunds. A loss is the agent's alone."
    return [
        Chart("Profit by subgroup", "stacked", list(map(str, subgroups)), series, day.currency, "subgroup", note),
        Table(
            "Profit and its drivers' part", ("Subgroup", "Vehicles", f"Profit, {day.currency}", "Drivers' part"), rows
        ),
    ]


def _generation(day: LedgerDay) -> list[Block]:
    if rejected := day.last(abi.ProposalRejected):
        return [Table("The dispatcher rejected the plan", ("Reason",), [[linked(rejected, rejected.args["reason"])]])]
    accepted = day.last(abi.ProposalAccepted)
    if accepted is None:
        return []
    generation = accepted.args["generation"]
    count, output_w = generation["units"], np.array(generation["outputW"], dtype=np.float64)
    if not (count and output_w.any()) or output_w.size % count:
        return []
    output_kw = output_w.reshape(count, -1) / WH_PER_KWH
    (unit, size), names, note = generators_unit(output_kw), _generators_in_run(day), ""
    if count == 1 and len(names) != 1:  # energy that is bought wholesale is posted as one generator's
        names = ["All supply"]
    elif len(names) != count:
        names = [f"G{number}" for number in range(1, count + 1)]
        note = "The chain has no names for the generators, so they are numbered in the dispatcher's order."
    rows = running(names, output_kw / size)
    hours = clock_labels(day.day, SLOTS_PER_HOUR * output_kw.shape[1])[::SLOTS_PER_HOUR]
    if len(rows) <= _MAX_STACKED_GENERATORS:
        return [Chart("Generation", "stacked", hours, rows, unit, note=note)]
    return [Heatmap("Generation", hours, rows, unit, note)]


def _generators_in_run(day: LedgerDay) -> list[str]:
    """Their names in the table of this day's run, in the order of posting. Empty where no such table can be read."""
    if not day.run_summary:
        return []
    try:
        records = read_records(table_path(day.ledger.run_folder, "commitment"))
        _, of_one_strategy = next(groupby(records, lambda row: row["strategy"]))
        return [row["unit"] for row in of_one_strategy if row["hour"] == "0"]
    except (OSError, ValueError, KeyError, StopIteration, InputError):
        return []


def _costs(day: LedgerDay) -> list[Block]:
    accepted = day.last(abi.ProposalAccepted)
    if accepted is None:
        return []
    generation = accepted.args["generation"]
    figures = [
        Figure("Supply without the fleet", linked_money(accepted, generation["costWithoutFleet"]), day.currency),
        Figure(
            "Supply with the fleet", linked_money(accepted, generation["costWithFleet"]), day.currency, "as scheduled"
        ),
    ]
    match day.run_summary, day.last(abi.DispatchCostComputed):
        case {"strategies": {"market": {"supply_cost": float(supply), "dispatch_cost": float(dispatch)}}}, _:
            figures.append(Figure("Cost of supply", round(supply, 2), day.currency, "what the fleet added, as metered"))
            figures.append(Figure("Dispatch cost", round(dispatch, 2), day.currency, "that, less what the fleet paid"))
        case _, computed if computed:
            note = "the dispatch cost, if every vehicle kept to its schedule"
            cost = linked_money(computed, computed.args["dispatchCost"])
            figures.append(Figure("Scheduled cost less income", cost, day.currency, note))
    return [Figures(figures)]


def _rates(day: LedgerDay, terms: Terms, billing: Billing) -> Table:
    opened, per_kwh = day.opened, f"{day.currency} per kWh"
    rows: list[list[Cell]] = [
        ["Agent's fee", linked_money(opened, terms.fee), f"{day.currency} per vehicle"],
        ["Discharge compensation", linked_money(opened, terms.compensation), per_kwh],
        ["Battery wear", linked_money(opened, terms.wear), per_kwh],
        ["Running cost", linked_money(opened, terms.running_cost), per_kwh],
        [billing.deviation, linked_money(opened, terms.deviation_price), per_kwh],
        ["Profit share", linked(opened, 100 * terms.profit_share_bps / BASIS_POINTS), "%"],
        ["Meter's tolerance", linked(opened, 100 * terms.tolerance_bps / BASIS_POINTS), "%"],
    ]
    return Table("Terms", ("Term", "Rate", ""), rows)
