"""A day-ahead day worked out again from its bids, schedules and readings."""

from collections.abc import Callable, Mapping
from typing import Any, Literal

import numpy as np

from plugbid.chain.abi import life_cycle
from plugbid.chain.contract import Args
from plugbid.chain.days import OwnedArgs
from plugbid.chain.stages import Stage
from plugbid.dayahead.accounts import Bills
from plugbid.dayahead.check import check_limits
from plugbid.dayahead.model import MAX_SUBGROUPS, Metered
from plugbid.dayahead.onchain import abi, structs
from plugbid.dayahead.onchain.billing import BILLING, Billing
from plugbid.dayahead.onchain.structs import PostedSchedules
from plugbid.dayahead.report.delivery import shortfall_wh
from plugbid.dayahead.report.tables import bids_table, bills_table, prices_table, schedule_table
from plugbid.errors import PlanError
from plugbid.ledger.audit.findings import AuditedDay, ChainTable, Difference, Recomputed, expect
from plugbid.units import Ints, money


def recompute(day: AuditedDay, billing: Billing = BILLING) -> Recomputed:
    """Check the schedules against the bids and the calls that posted them, and every line of every bill."""
    if structs.prices_of(day) is None:
        return Recomputed()
    _check_against_calls(day)
    posted = structs.posted_on(day, billing.terms_of(day))
    expect("The number of VehicleScheduled events", len(day.events(abi.VehicleScheduled)), len(posted.owners))
    try:
        check_limits(posted.fleet, posted.terms, posted.agreement)
    except PlanError as fault:
        raise Difference(fault.cause) from None
    _check_volumes(day, posted)
    if day.stage not in (Stage.SETTLING, Stage.SETTLED):
        return Recomputed()

    metered = structs.metered_on(day, posted)
    bills = billing.settle(posted.fleet, posted.terms, posted.agreement, metered)
    _check_bills(day, posted, bills)
    _check_profits(day, posted, bills, billing.pools(posted.fleet, posted.terms, posted.agreement, metered))
    paid = dict(zip(posted.owners, bills.paid.tolist(), strict=True))
    return Recomputed(paid, bills.grid_income, _tables(day, posted, metered, bills))


def _check_against_calls(day: AuditedDay) -> None:
    """What the events say was posted is what the transactions carried, unless they came through another contract."""

    def compare(kind: type[Args], argument: str, sent: Mapping[str | None, object]) -> None:
        """`sent` is by owner, or under None for an event about the whole day."""
        name = kind.__name__
        for event in day.events_named(name):
            owner = event.args.get("owner")
            if sent.get(owner, event.args[argument]) != event.args[argument]:
                whose = f" of {day.name_of(owner)}" if owner else ""
                raise Difference(f"The {argument} in the {name} event{whose} is not what {event.transaction} sent.")

    def calls(function: str) -> list[dict[str, Any]]:
        return [arguments for _, arguments in day.calls(function) if arguments["dayId"] == day.id]

    key = day.opened.args["opening"]["key"]
    for _, opened in day.calls("openDay"):
        if opened["opening"]["key"] == key:
            compare(life_cycle.DayOpened, "opening", {None: opened["opening"]})
            compare(abi.TermsSet, "terms", {None: opened["terms"]})
    for call in calls("postPrices"):
        compare(abi.PricesPosted, "prices", {None: call["prices"]})
    for call in calls("accept"):
        compare(abi.ProposalAccepted, "generation", {None: call["generation"]})
    awards: list[tuple[abi.Award, int]] = [
        (award, call["subgroup"]) for call in calls("postSchedules") for award in call["awards"]
    ]
    compare(abi.VehicleScheduled, "schedule", {award["owner"]: award["schedule"] for award, _ in awards})
    compare(abi.VehicleScheduled, "subgroup", {award["owner"]: subgroup for award, subgroup in awards})
    readings: list[abi.Reading] = [reading for call in calls("postReadings") for reading in call["readings"]]
    compare(abi.VehicleMetered, "metered", {reading["owner"]: reading["metered"] for reading in readings})


def _check_volumes(day: AuditedDay, posted: PostedSchedules) -> None:
    schedule, slots = posted.agreement.schedule, len(posted.terms.periods)
    vehicle, column = np.nonzero(schedule)
    place = posted.agreement.subgroup[vehicle], posted.fleet.first_slot(posted.terms.start)[vehicle] + column
    signs: dict[Literal["chargeWh", "dischargeWh"], int] = {"chargeWh": 1, "dischargeWh": -1}
    for side, sign in signs.items():
        right, announced = np.zeros((2, MAX_SUBGROUPS, slots), dtype=np.int64)
        np.add.at(right, place, np.maximum(sign * schedule[vehicle, column], 0))
        for event in day.events(abi.VolumeAdded):
            announced[event.args["subgroup"]] += event.args[side][:slots]
        for subgroup, slot in np.argwhere(announced != right):
            what = f"The {side} of subgroup {subgroup} in slot {slot}, by the VolumeAdded events,"
            expect(what, announced[subgroup, slot], right[subgroup, slot])


def _check_bills(day: AuditedDay, posted: PostedSchedules, bills: Bills) -> None:
    def compare(kind: type[OwnedArgs], line: str, amount_in: Callable[[OwnedArgs], int], amounts: Ints) -> None:
        right = dict(zip(posted.owners, amounts.tolist(), strict=True))
        for event in day.events(kind):
            found, owner = amount_in(event.args), event.args["owner"]
            if found != right[owner]:
                what = f"The {line} in the {event.name} event of {day.name_of(owner)}"
                expect(what, money(found), money(right[owner]))

    if day.stage == Stage.SETTLED:
        expect("The number of VehicleBilled events", len(day.events(abi.VehicleBilled)), len(posted.owners))
    compare(abi.VehicleMetered, "energyCost", lambda args: args["energyCost"], bills.energy_cost)
    compare(abi.VehicleMetered, "deviationCharge", lambda args: args["deviationCharge"], bills.deviation_charge)
    compare(abi.VehicleMetered, "wear", lambda args: args["wear"], bills.battery_wear)
    compare(abi.VehicleMetered, "compensation", lambda args: args["compensation"], bills.compensation)
    compare(abi.VehicleBilled, "profitShare", lambda args: args["profitShare"], bills.profit_share)
    compare(abi.VehicleBilled, "capRefund", lambda args: args["capRefund"], bills.cap_refund)


def _check_profits(day: AuditedDay, posted: PostedSchedules, bills: Bills, pools: Ints) -> None:
    for event in day.events(abi.ProfitComputed):
        subgroup = event.args["subgroup"]
        profit, pool = int(bills.subgroup_profit[subgroup]), int(pools[subgroup])
        found = event.args["vehicles"], event.args["profit"], event.args["pool"]
        size = int((posted.agreement.subgroup == subgroup).sum())
        expect(
            f"(vehicles, profit, pool) in the ProfitComputed event of subgroup {subgroup}", found, (size, profit, pool)
        )
    generation = day.events(abi.ProposalAccepted)[0].args["generation"]
    dispatch_cost = generation["costWithFleet"] - generation["costWithoutFleet"] - bills.grid_income
    announced = day.events(abi.DispatchCostComputed)[0].args["dispatchCost"]
    expect("The cost in the DispatchCostComputed event", money(announced), money(dispatch_cost))


def _tables(day: AuditedDay, posted: PostedSchedules, metered: Metered, bills: Bills) -> dict[str, ChainTable]:
    """The base load and the fallback costs never reach the chain."""
    ids = np.array([day.name_of(owner) for owner in posted.owners], dtype=object)
    fleet, terms, agreement = posted.fleet, posted.terms, posted.agreement
    return {
        "bills": ChainTable(["vehicle_id"], bills_table(ids, bills)),
        "bids": ChainTable(
            ["vehicle_id"], bids_table(ids, day.day, fleet, agreement, shortfall_wh(fleet, metered.energy_wh))
        ),
        "schedule": ChainTable(["vehicle_id", "slot"], schedule_table(ids, day.day, fleet, agreement.schedule)),
        "prices": ChainTable(["slot"], prices_table(day.day, fleet, terms, agreement.prices)),
    }
