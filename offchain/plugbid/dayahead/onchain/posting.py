"""Sending a plan and readings to the contract, leaving out whatever it already has."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from plugbid.chain import profiles
from plugbid.chain.days import MarketDay, Report
from plugbid.chain.sender import Sender
from plugbid.dayahead.model import Profiles
from plugbid.dayahead.onchain.structs import Posted, price_structs, prices_of

GAS_PER_BID = 75_000
_GAS_PER_VEHICLE = 22_000
_GAS_PER_SCHEDULED_SLOT = 900
_GAS_PER_METERED_SLOT = 1_100
"""With `_GAS_PER_VEHICLE`, the most that a vehicle can use. A test holds these to the worst case."""


def post_plan(day: MarketDay, operator: Sender, plan: Posted, report: Report = lambda detail: None) -> None:
    """Prices, then each subgroup's schedules, then the proposal."""
    if prices_of(day) is None:
        operator.send(day.call("postPrices", price_structs(plan.agreement.prices)))
    slots = plan.fleet.slot_count(plan.terms.start)
    schedules, scheduled = profiles.pack(plan.agreement.schedule, slots), day.by_owner("VehicleScheduled")
    for subgroup in np.unique(plan.agreement.subgroup).tolist():
        members = np.flatnonzero(plan.agreement.subgroup == subgroup)
        operator.send_batches(
            [(plan.owners[i], schedules[i]) for i in members if plan.owners[i] not in scheduled],
            _GAS_PER_VEHICLE + _GAS_PER_SCHEDULED_SLOT * int(slots[members].max()),
            partial(day.call, "postSchedules", subgroup),
            lambda detail, subgroup=subgroup: report(f"subgroup {subgroup}, {detail}"),  # type: ignore[misc]
        )
    operator.send(day.call("propose"))


def post_readings(
    day: MarketDay, meter: Sender, posted: Posted, metered: Profiles, report: Report = lambda detail: None
) -> None:
    """`metered` has `profiles.MISSING` where there is no reading."""
    slots, done = posted.fleet.slot_count(posted.terms.start), day.by_owner("VehicleMetered")
    packed = profiles.pack(posted.agreement.schedule, slots), profiles.pack(metered, slots)
    readings: Sequence[tuple[str, bytes, bytes]] = [
        reading for reading in zip(posted.owners, *packed, strict=True) if reading[0] not in done
    ]
    gas_each = _GAS_PER_VEHICLE + _GAS_PER_METERED_SLOT * int(slots.max(initial=0))
    meter.send_batches(readings, gas_each, partial(day.call, "postReadings"), report)
