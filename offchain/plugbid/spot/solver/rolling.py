"""A site through time: plan, follow the plan until something happens, and plan again."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from plugbid.day import SLOT_SECONDS
from plugbid.sites.control import control
from plugbid.sites.history import History
from plugbid.sites.model import Prices, Site, SitePlan, Tariff, Vehicles
from plugbid.sites.pace import headroom_is_freed_at, is_large, noticed_at, planned_for_at, room_is_freed_at
from plugbid.spot.model import Stays, Told
from plugbid.spot.solver.garage import Drawn, Garage
from plugbid.spot.solver.own import own_plan
from plugbid.units import Ints

_NEVER = 1 << 60


@dataclass(frozen=True, eq=False)
class Timeline:
    """What all sites share."""

    prices: Prices
    publications: Ints
    """The moments at which prices become known. The first is before any arrival, and the last after any departure."""
    published_until: Ints
    """The slot at which the known prices end, from each of those moments on."""
    month_starts: Ints
    """The moments at which the calendar months begin."""
    wear: int
    last_arrival: int = _NEVER
    """No later month is charged a peak."""


@dataclass(frozen=True, eq=False)
class Part:
    """Stays at one site, in order of arrival, that can be planned without knowing how any others are charged."""

    site: Site
    stays: Stays
    building_w: Ints = field(default_factory=lambda: np.zeros(0, dtype=np.int64))
    """In each slot of the prices. It is empty if there is no building."""
    earlier: Sequence[Stays] = ()
    """Other stays at the site, which are only learnt from."""
    told: Told = "all"
    controller: str | None = None
    """The user's own, as MODULE:FUNCTION. Its errors name a stay by its entry in `ids`."""
    ids: Sequence[str] = ()


def share_nothing(site: Site, building_w: Ints) -> bool:
    """Whether what one vehicle draws at this site is of no concern to the others."""
    return not (site.is_limited or site.export_limit_w is not None or site.peak.price or len(building_w))


class Rolling:
    """A study's run of one part. The controller sees only what its `garage` shows of the stays.

    `drawn` stands for vehicles that do not keep to the plan. Every slot's reading then brings a new one.
    """

    def __init__(self, timeline: Timeline, part: Part, drawn: Drawn | None = None) -> None:
        self._timeline, self._part, self._reads_meters = timeline, part, drawn is not None
        self._is_shared = not share_nothing(part.site, part.building_w)
        self.garage = Garage(part.stays, part.earlier, part.told, timeline.prices, drawn)
        self.replans = 0

    def run(self, tell: Callable[[float], None] = lambda _: None) -> None:
        """`tell` hears the progress, from 0 to 1. A stay counts half once it has arrived, and fully once it is done."""
        everyone = np.arange(len(self._part.stays))
        # What a silent driver is seen to take depends on the plans, so those stays must come in their order.
        for together in [everyone] if self._is_shared or self._part.told != "all" else everyone[:, None]:
            self._roll(together, tell)

    def _roll(self, members: Ints, tell: Callable[[float], None]) -> None:
        stays, garage = self._part.stays, self.garage
        arrivals = np.append(stays.arrival[members], _NEVER)
        now, come, present = int(arrivals[0]), 0, members[:0]
        while come < len(members) or len(present):
            arrived = int(arrivals.searchsorted(now, "right"))
            garage.plug_in(members[come:arrived], now)
            present, come = garage.still_to_plan(np.concatenate((present, members[come:arrived])), now), arrived
            until = int(arrivals[come])
            if len(present):
                vehicles = garage.vehicles(present, now)
                plan = self._plan(vehicles, present, now)
                soon = members[come : arrivals[:-1].searchsorted(until + SLOT_SECONDS)]
                newcomers = self._first_plans(soon, len(present), plan)
                until = min([*newcomers.tolist(), self._next_event(vehicles, present, plan)])
                garage.follow(plan, present, until)
                self.replans += 1
                tell((members[come - 1] + 1 - len(present) / 2) / len(stays))
            now = until

    def _first_plans(self, soon: Ints, crowd: int, plan: SitePlan) -> Ints:
        if not is_large(crowd) or not len(soon):
            return self._part.stays.arrival[soon]
        return planned_for_at(self.garage.vehicles(soon, int(plan.times[0])), crowd, plan.later_room)

    def _plan(self, vehicles: Vehicles, present: Ints, now: int) -> SitePlan:
        timeline, part, first_slot = self._timeline, self._part, self._timeline.prices.first_slot
        published = timeline.published_until[timeline.publications.searchsorted(now, "right") - 1]
        history = History(
            stays=self.garage.ended_by(now),
            first_slot=first_slot,
            building_w=part.building_w[: None if part.told == "all" else now // SLOT_SECONDS - first_slot + 1],
            chargers_joules=self.garage.load,
        )
        known = part.site, Tariff(timeline.prices.until(published), timeline.wear), vehicles, history, now
        return own_plan(part.controller, [part.ids[i] for i in present], *known) if part.controller else control(*known)

    def _next_event(self, vehicles: Vehicles, present: Ints, plan: SitePlan) -> int:
        """When something other than an arrival happens that the plan did not know of.

        That is a car that leaves, is full or slows down before its plan has ended, a stated departure that passes,
        the publication of prices, a new month, an hour without the arrivals that room was kept for, or a reading that
        is off plan.
        """
        timeline, part, now = self._timeline, self._part, int(plan.times[0])
        next_slot, ends = (now // SLOT_SECONDS + 1) * SLOT_SECONDS, np.zeros(len(present), dtype=np.int64)
        ends[plan.vehicle] = plan.times[plan.period + 1]
        stated, departure = vehicles.stated_departure, part.stays.departure[present]
        overdue = np.where(stated > now, stated, np.maximum(ends, next_slot))
        if part.told == "nothing":  # such a plan reaches beyond the next prices
            overdue = departure
        changes = [overdue[((plan.shortfall_wh > 0) | vehicles.is_silent) & (overdue < departure)]]
        changes.append(self.garage.surprises(plan, present, frees_room=self._is_shared))
        if self._is_shared:
            changes.append(departure[departure < ends])
        events = [
            *noticed_at(np.concatenate(changes), len(present)).tolist(),
            *room_is_freed_at(plan).tolist(),
            departure.max(),
            timeline.publications[timeline.publications.searchsorted(now, "right")],
        ]
        if part.controller:  # it may plan as little as one slot ahead
            events.append(plan.times[-1])
        if part.site.peak.price:
            events.append(timeline.month_starts[timeline.month_starts.searchsorted(now, "right")])
        if plan.holds_back and not vehicles.is_silent.all():
            events.append(headroom_is_freed_at(now))
        if part.told != "all" and len(part.building_w):
            events.append(next_slot)
        if self._reads_meters and len(plan.period):
            events.append((plan.times[plan.period.min()] // SLOT_SECONDS + 1) * SLOT_SECONDS)
        return int(min(events))
