"""The day-ahead model as the contract's structs, and back from its events."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from plugbid.chain import profiles
from plugbid.chain.abi import life_cycle
from plugbid.chain.days import NO_OWNER, DayHistory, column
from plugbid.dayahead.accounts import Bills
from plugbid.dayahead.model import MAX_SUBGROUPS, Agreement, Fleet, Metered, Prices, Terms
from plugbid.dayahead.onchain import abi, runs


def bid_structs(fleet: Fleet, day_id: int) -> list[abi.Bid]:
    """Each vehicle's first bid, without its owner."""
    vehicles = zip(
        fleet.arrival.tolist(),
        fleet.departure.tolist(),
        fleet.capacity_wh.tolist(),
        fleet.initial_wh.tolist(),
        fleet.target_wh.tolist(),
        fleet.floor_wh.tolist(),
        fleet.max_charge_w.tolist(),
        fleet.max_discharge_w.tolist(),
        fleet.efficiency_bps.tolist(),
        fleet.max_cost.tolist(),
        strict=True,
    )
    return [
        {
            "dayId": day_id,
            "owner": NO_OWNER,
            "nonce": 1,
            "arrival": arrival,
            "departure": departure,
            "capacityWh": capacity,
            "initialWh": initial,
            "targetWh": target,
            "floorWh": floor,
            "maxChargeW": charge,
            "maxDischargeW": discharge,
            "efficiencyBps": efficiency,
            "maxCost": max_cost,
        }
        for arrival, departure, capacity, initial, target, floor, charge, discharge, efficiency, max_cost in vehicles
    ]


def fleet_of(bids: Sequence[abi.Bid]) -> Fleet:
    return Fleet(
        arrival=column([bid["arrival"] for bid in bids]),
        departure=column([bid["departure"] for bid in bids]),
        capacity_wh=column([bid["capacityWh"] for bid in bids]),
        initial_wh=column([bid["initialWh"] for bid in bids]),
        target_wh=column([bid["targetWh"] for bid in bids]),
        floor_wh=column([bid["floorWh"] for bid in bids]),
        max_charge_w=column([bid["maxChargeW"] for bid in bids]),
        max_discharge_w=column([bid["maxDischargeW"] for bid in bids]),
        efficiency_bps=column([bid["efficiencyBps"] for bid in bids]),
        max_cost=column([bid["maxCost"] for bid in bids]),
    )


def terms_struct(terms: Terms) -> abi.Terms:
    rates = abi.Rates(
        fee=int(terms.fee),
        compensation=int(terms.compensation),
        wear=int(terms.wear),
        runningCost=int(terms.running_cost),
        deviationPrice=int(terms.deviation_price),
        profitShareBps=int(terms.profit_share_bps),
        toleranceBps=int(terms.tolerance_bps),
    )
    tariff = np.zeros_like(terms.charge_low)
    tariff[terms.periods] = terms.tariff
    bands = [
        abi.Band(
            chargeLow=int(terms.charge_low[period]),
            chargeHigh=int(terms.charge_high[period]),
            dischargeLow=int(terms.discharge_low[period]),
            dischargeHigh=int(terms.discharge_high[period]),
            tariff=int(tariff[period]),
        )
        for period in range(len(terms.charge_low))
    ]
    return abi.Terms(rates=rates, bands=bands, periods=bytes(terms.periods.tolist()))


def terms_of(day: DayHistory) -> Terms:
    return terms_from(day.terms_as(abi.Terms), day.day.start)


def terms_from(terms: abi.Terms, start: int) -> Terms:
    rates, bands, periods = terms["rates"], terms["bands"], column(list(terms["periods"]))
    return Terms(
        start=start,
        periods=periods,
        tariff=column([band["tariff"] for band in bands])[periods],
        charge_low=column([band["chargeLow"] for band in bands]),
        charge_high=column([band["chargeHigh"] for band in bands]),
        discharge_low=column([band["dischargeLow"] for band in bands]),
        discharge_high=column([band["dischargeHigh"] for band in bands]),
        fee=rates["fee"],
        compensation=rates["compensation"],
        wear=rates["wear"],
        running_cost=rates["runningCost"],
        deviation_price=rates["deviationPrice"],
        profit_share_bps=rates["profitShareBps"],
        tolerance_bps=rates["toleranceBps"],
    )


def price_structs(prices: Prices) -> list[abi.Price]:
    periods = zip(prices.charge.tolist(), prices.discharge.tolist(), strict=True)
    return [abi.Price(charge=charge, discharge=discharge) for charge, discharge in periods]


def prices_of(day: DayHistory) -> Prices | None:
    """The day's prices, or None until the agent has posted them."""
    posted = day.events(abi.PricesPosted)
    if not posted:
        return None
    periods = posted[0].args["prices"]
    return Prices(column([period["charge"] for period in periods]), column([period["discharge"] for period in periods]))


@dataclass(frozen=True, eq=False)
class PostedSchedules:
    """The vehicles that have a schedule on the chain."""

    owners: Sequence[str]
    fleet: Fleet
    terms: Terms
    agreement: Agreement


def posted_on(day: DayHistory, terms: Terms, order: Iterable[str] | None = None) -> PostedSchedules:
    """The schedules that the chain holds. Prices must have been posted.

    Vehicles come in the given order of owners, or else in the order of their bids.
    """
    bids, scheduled, prices = day.bids_as(abi.Bid), day.by_owner(abi.VehicleScheduled), prices_of(day)
    assert prices is not None
    owners = [owner for owner in (bids if order is None else order) if owner in scheduled]
    awards = [scheduled[owner] for owner in owners]
    fleet = fleet_of([bids[owner] for owner in owners])
    schedule = runs.unpack([award["schedule"] for award in awards], fleet, terms.start)
    return PostedSchedules(
        owners, fleet, terms, Agreement(prices, column([each["subgroup"] for each in awards]), schedule)
    )


def metered_on(day: DayHistory, posted: PostedSchedules) -> Metered:
    """The readings, once every vehicle has them."""
    events, schedule = day.by_owner(abi.VehicleMetered), posted.agreement.schedule
    packed = [events[owner]["metered"] for owner in posted.owners]
    listed = np.flatnonzero([len(each) for each in packed])
    read, metered = profiles.unpack([packed[i] for i in listed]), schedule.copy()
    metered[listed, : read.shape[1]] = read
    missing = metered == profiles.MISSING
    return Metered(np.where(missing, schedule, metered), missing)


def bills_on(day: DayHistory, posted: PostedSchedules) -> Bills:
    """The bills of a settled day, as the contract announced them."""
    readings, bills = day.by_owner(abi.VehicleMetered), day.by_owner(abi.VehicleBilled)
    metered, billed = [readings[owner] for owner in posted.owners], [bills[owner] for owner in posted.owners]
    profit = np.zeros(MAX_SUBGROUPS, dtype=np.int64)
    for event in day.events(abi.ProfitComputed):
        profit[event.args["subgroup"]] = event.args["profit"]
    return Bills(
        energy_cost=column([each["energyCost"] for each in metered]),
        battery_wear=column([each["wear"] for each in metered]),
        agent_fee=np.full(len(posted.owners), posted.terms.fee, dtype=np.int64),
        compensation=column([each["compensation"] for each in metered]),
        profit_share=column([each["profitShare"] for each in billed]),
        cap_refund=column([each["capRefund"] for each in billed]),
        deviation_charge=column([each["deviationCharge"] for each in metered]),
        subgroup_profit=profit,
        grid_income=day.events(life_cycle.DispatcherPaid)[0].args["amount"],
    )
