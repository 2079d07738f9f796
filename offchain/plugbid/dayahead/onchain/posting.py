"""Sending a plan and readings to the contract, leaving out whatever it already has."""

from functools import partial

import numpy as np

from plugbid.chain import profiles
from plugbid.chain.days import MarketDay, Report
from plugbid.chain.sender import Sender
from plugbid.dayahead.model import Profiles
from plugbid.dayahead.onchain import abi, runs
from plugbid.dayahead.onchain.structs import PostedSchedules, price_structs, prices_of

GAS_PER_BID = 75_000
_GAS_PER_AWARD = 22_000
_GAS_PER_RUN = 500
"""A first guess at a schedule's gas: so much for the award, and so much more for each run in it."""
_BYTES_PER_READING = 230
_GAS_PER_BYTE = 120
"""A batch of readings reaches the size limit before the gas limit, so readings are weighed by their bytes."""


def post_plan(day: MarketDay, operator: Sender, plan: PostedSchedules, report: Report = lambda detail: None) -> None:
    """Prices, then each subgroup's schedules, then the proposal."""
    if prices_of(day) is None:
        operator.send(day.call("postPrices", price_structs(plan.agreement.prices)))
    schedules = runs.pack(plan.agreement.schedule, plan.fleet, plan.terms.start)
    scheduled = day.by_owner(abi.VehicleScheduled)
    lists = []
    for subgroup in np.unique(plan.agreement.subgroup).tolist():
        members = np.flatnonzero(plan.agreement.subgroup == subgroup).tolist()
        awards = [(plan.owners[i], schedules[i]) for i in members if plan.owners[i] not in scheduled]
        lists.append((awards, partial(day.call, "postSchedules", subgroup)))
    operator.send_lists(lists, _award_gas, report)
    operator.send(day.call("propose"))


def post_readings(
    day: MarketDay, meter: Sender, posted: PostedSchedules, metered: Profiles, report: Report = lambda detail: None
) -> None:
    """`metered` has the schedule's shape, and `profiles.MISSING` where there is no reading."""
    fleet, start, schedule = posted.fleet, posted.terms.start, posted.agreement.schedule
    listed = np.where((metered == schedule).all(axis=1), 0, fleet.slot_count(start))
    done = day.by_owner(abi.VehicleMetered)
    everyone = zip(posted.owners, runs.pack(schedule, fleet, start), profiles.pack(metered, listed), strict=True)
    readings = [reading for reading in everyone if reading[0] not in done]
    meter.send_batches(readings, _reading_gas, partial(day.call, "postReadings"), report)


def _award_gas(award: tuple[str, bytes]) -> int:
    return _GAS_PER_AWARD + _GAS_PER_RUN * len(award[1]) // runs.BYTES_PER_RUN


def _reading_gas(reading: tuple[str, bytes, bytes]) -> int:
    _, schedule, metered = reading
    return _GAS_PER_BYTE * (_BYTES_PER_READING + len(schedule) + len(metered))
