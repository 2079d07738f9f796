"""The best that a site could have done, had it known every arrival, departure and price."""

from dataclasses import replace

import numpy as np

from plugbid.day import SLOT_SECONDS
from plugbid.sites.history import History
from plugbid.sites.model import Tariff
from plugbid.sites.situation import Situation
from plugbid.sites.solver.flow import at_once, cheapest_flow
from plugbid.sites.solver.peak import Peaks
from plugbid.sites.solver.problem import laid_out
from plugbid.spot.solver.rolling import Part, Timeline
from plugbid.units import Ints


def with_foresight(timeline: Timeline, part: Part) -> Ints:
    """The joules of each stay in each slot, laid out like an `Energy`.

    It is a bound and no plan: it has no minimum power and no taper, and a limit holds only for each slot's mean.
    """
    stays, prices = part.stays, timeline.prices
    times = np.arange(stays.first_slot.min(), stays.end_slot.max() + 1) * SLOT_SECONDS
    situation = Situation(
        replace(part.site, headroom=0),
        Tariff(prices, timeline.wear),
        replace(stays.vehicles, min_power_w=0 * stays.arrival),
        History(first_slot=prices.first_slot, building_w=part.building_w),
        now=int(times[0]),
    )
    problem = laid_out(situation, times, stays.arrival, stays.departure)
    lower = at_once(problem)
    if not (part.site.peak.price or stays.vehicles.max_discharge_w.any() or problem.wires.room.size):
        return cheapest_flow(problem, lower, fair=False)

    from plugbid.sites.solver.program import SiteProgram

    peaks = Peaks.of(problem, min(timeline.last_arrival, int(times[-1]) - 1)) if part.site.peak.price else None
    return SiteProgram(problem, lower, peaks).solve()
