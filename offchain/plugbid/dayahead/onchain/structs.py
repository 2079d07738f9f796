"""The day-ahead model as the contract's structs, and back from its events."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from plugbid.chain import profiles
from plugbid.chain.days import Bid, DayHistory, column_of
from plugbid.dayahead.accounts import Bills
from plugbid.dayahead.model import MAX_SUBGROUPS, Agreement, Fleet, Prices, Profiles, Terms
from plugbid.dayahead.onchain import runs

_BID_FIELDS = {
    "arrival": "arrival",
    "departure": "departure",
    "capacity_wh": "capacityWh",
    "initial_wh": "initialWh",
    "target_wh": "targetWh",
    "floor_wh": "floorWh",
    "max_charge_w": "maxChargeW",
    "max_discharge_w": "maxDischargeW",
    "efficiency_bps": "efficiencyBps",
    "max_cost": "maxCost",
}
_RATE_FIELDS = {
    "fee": "fee",
    "compensation": "compensation",
    "wear": "wear",
    "running_cost": "runningCost",
    "deviation_price": "deviationPrice",
    "profit_share_bps": "profitShareBps",
}
_BAND_FIELDS = {
    "charge_low": "chargeLow",
    "charge_high": "chargeHigh",
    "discharge_low": "dischargeLow",
    "discharge_high": "dischargeHigh",
}


def bid_structs(fleet: Fleet, day_id: int) -> list[dict[str, int]]:
    """Each vehicle's first bid, without its owner."""
    return [{"dayId": day_id, "nonce": 1} | bid for bid in _rows(fleet, _BID_FIELDS)]


def fleet_of(bids: Sequence[Bid]) -> Fleet:
    return Fleet(**{ours: column_of(bids, theirs) for ours, theirs in _BID_FIELDS.items()})


def terms_struct(terms: Terms) -> dict[str, Any]:
    return {
        "rates": {theirs: int(getattr(terms, ours)) for ours, theirs in _RATE_FIELDS.items()},
        "bands": _rows(terms, _BAND_FIELDS),
        "clockHours": bytes(terms.clock_hours.tolist()),
    }


def terms_of(day: DayHistory) -> Terms:
    terms = day.terms
    columns: dict[str, Any] = {ours: column_of(terms["bands"], theirs) for ours, theirs in _BAND_FIELDS.items()}
    rates = {ours: terms["rates"][theirs] for ours, theirs in _RATE_FIELDS.items()}
    return Terms(day.day.start, np.array(list(terms["clockHours"]), dtype=np.int64), **columns, **rates)


def price_structs(prices: Prices) -> list[dict[str, int]]:
    return _rows(prices, {"charge": "charge", "discharge": "discharge"})


def prices_of(day: DayHistory) -> Prices | None:
    posted = day.events("PricesPosted")
    return Prices(*(column_of(posted[0].args["prices"], side) for side in ("charge", "discharge"))) if posted else None


@dataclass(frozen=True, eq=False)
class Posted:
    """The vehicles that have a schedule on the chain."""

    owners: Sequence[str]
    fleet: Fleet
    terms: Terms
    agreement: Agreement


def posted_on(day: DayHistory, order: Iterable[str] | None = None) -> Posted:
    """Once prices are posted. Vehicles come in the given order of owners, or else in that of their bids."""
    bids, scheduled, prices = day.bids(), day.by_owner("VehicleScheduled"), prices_of(day)
    assert prices is not None
    owners = [owner for owner in (bids if order is None else order) if owner in scheduled]
    awards = [scheduled[owner] for owner in owners]
    fleet, terms = fleet_of([bids[owner] for owner in owners]), terms_of(day)
    schedule = runs.unpack([award["schedule"] for award in awards], fleet, terms.start)
    return Posted(owners, fleet, terms, Agreement(prices, column_of(awards, "subgroup"), schedule))


def metered_on(day: DayHistory, posted: Posted) -> Profiles:
    """The readings, with the schedule where one is missing."""
    events = day.by_owner("VehicleMetered")
    packed = [events[owner]["metered"] for owner in posted.owners]
    listed = np.flatnonzero([len(each) for each in packed])
    read, metered = profiles.unpack([packed[i] for i in listed]), posted.agreement.schedule.copy()
    metered[listed, : read.shape[1]] = np.where(read == profiles.MISSING, metered[listed, : read.shape[1]], read)
    return metered


def bills_on(day: DayHistory, posted: Posted) -> Bills:
    """The bills of a settled day, as the contract announced them."""
    metered, billed = (
        [events[owner] for owner in posted.owners] for events in map(day.by_owner, ("VehicleMetered", "VehicleBilled"))
    )
    profit = np.zeros(MAX_SUBGROUPS, dtype=np.int64)
    for event in day.events("ProfitComputed"):
        profit[event.args["subgroup"]] = event.args["profit"]
    return Bills(
        energy_cost=column_of(metered, "energyCost"),
        battery_wear=column_of(metered, "wear"),
        agent_fee=np.full(len(posted.owners), posted.terms.fee, dtype=np.int64),
        compensation=column_of(metered, "compensation"),
        profit_share=column_of(billed, "profitShare"),
        cap_refund=column_of(billed, "capRefund"),
        deviation_charge=column_of(metered, "deviationCharge"),
        subgroup_profit=profit,
        grid_income=day.events("DispatcherPaid")[0].args["amount"],
    )


def _rows(columns: object, fields: Mapping[str, str]) -> list[dict[str, int]]:
    values = [getattr(columns, ours).tolist() for ours in fields]
    return [dict(zip(fields.values(), row, strict=True)) for row in zip(*values, strict=True)]
