"""A site through time: plan, follow the plan until something happens, and plan again."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from plugbid.day import SLOT_SECONDS
from plugbid.sites.control import control
from plugbid.sites.forecast import DAY_SECONDS
from plugbid.sites.history import DAYS_REMEMBERED, History, PastStays
from plugbid.sites.model import JOULES_PER_WH, NEGLIGIBLE_JOULES, UNKNOWN, Prices, Site, SitePlan, Tariff, Vehicles
from plugbid.sites.pace import noticed_at, planned_for_at, room_is_freed_at
from plugbid.spot.model import Energy, Stays
from plugbid.units import Ints

Drawn = Callable[[Ints], Ints]
"""From the joules that were planned to those that the meters read."""

_NEVER = np.iinfo(np.int64).max


@dataclass(frozen=True, eq=False)
class Timeline:
    """What all sites share."""

    prices: Prices
    publications: Ints
    """The moments at which prices become known. The first is before any arrival, and the last after any departure."""
    published_until: Ints
    """The slot at which the known prices end, from each of those moments on."""
    month_starts: Ints
    """The same for the calendar months."""
    wear: int
    last_arrival: int = _NEVER
    """No later month is charged a peak."""


@dataclass(frozen=True, eq=False)
class Part:
    """Stays at one site, in order of arrival, that can be planned without knowing of any others."""

    site: Site
    stays: Stays
    building_w: Ints = field(default_factory=lambda: np.zeros(0, dtype=np.int64))
    """In each slot of the prices. It is empty if there is no building."""


def share_nothing(site: Site, building_w: Ints) -> bool:
    """Whether what one vehicle does at this site is of no concern to the others."""
    return not (site.is_limited or site.export_limit_w is not None or site.peak.price or len(building_w))


class Rolling:
    """A study's run of one part, in which vehicles do as they are told.

    `drawn` stands for vehicles that do not keep to the plan. Every slot's reading then brings a new one.
    """

    def __init__(self, timeline: Timeline, part: Part, drawn: Drawn | None = None) -> None:
        self._timeline, self._part, self._drawn = timeline, part, drawn
        stays, self._layout = part.stays, Energy.zeros(part.stays)
        self._entry_of_slot_zero = self._layout.offsets[:-1] - self._layout.first_slot
        self._charged, self._running_until, self._starts = np.zeros((3, len(stays)), dtype=np.int64)
        self._load = np.zeros(len(timeline.prices.import_price), dtype=np.int64)
        order = np.argsort(stays.departure, kind="stable")
        self._past = PastStays(
            arrival=stays.arrival[order],
            departure=stays.departure[order],
            energy_wh=stays.requested_wh[order],
            power_w=stays.max_charge_w[order],
        )
        self.joules = np.zeros_like(self._layout.wh)
        """What each stay has drawn in each slot, laid out like an `Energy`."""
        self.replans = 0

    def run(self, tell: Callable[[float], None] = lambda _: None) -> None:
        """`tell` hears what part of the stays has arrived."""
        everyone = np.arange(len(self._part.stays))
        for together in everyone[:, None] if share_nothing(self._part.site, self._part.building_w) else [everyone]:
            self._roll(together, tell)

    def _roll(self, members: Ints, tell: Callable[[float], None]) -> None:
        stays = self._part.stays
        arrivals = np.append(stays.arrival[members], _NEVER)
        now, come, present = int(arrivals[0]), 0, members[:0]
        while come < len(members) or len(present):
            arrived = int(arrivals.searchsorted(now, "right"))
            present, come = np.concatenate((present, members[come:arrived])), arrived
            wanting = stays.requested_wh[present] * JOULES_PER_WH - self._charged[present] > NEGLIGIBLE_JOULES
            present = present[
                (stays.departure[present] > now) & (wanting | (stays.vehicles.max_discharge_w[present] > 0))
            ]
            until = int(arrivals[come])
            if len(present):
                plan = self._plan(now, present)
                soon = members[come : arrivals.searchsorted(min(until, _NEVER - SLOT_SECONDS) + SLOT_SECONDS)]
                until = self._next_event(now, present, soon, plan)
                self._follow(plan, present, until)
                self.replans += 1
                tell((members[come - 1] + 1) / len(stays))
            now = until

    def _plan(self, now: int, present: Ints) -> SitePlan:
        timeline, part = self._timeline, self._part
        published = timeline.published_until[timeline.publications.searchsorted(now, "right") - 1]
        history = History(
            stays=self._past.between(now - DAYS_REMEMBERED * DAY_SECONDS, now),
            first_slot=timeline.prices.first_slot,
            building_w=part.building_w,
            chargers_joules=self._load,
        )
        tariff = Tariff(timeline.prices.until(published), timeline.wear)
        return control(part.site, tariff, self._vehicles(now, present), history, now)

    def _vehicles(self, now: int, present: Ints) -> Vehicles:
        vehicles = self._part.stays.vehicles.take(present)
        starts_left = np.maximum(vehicles.starts_left - self._starts[present], 0)
        return replace(
            vehicles,
            starts_left=np.where(vehicles.starts_left == UNKNOWN, UNKNOWN, starts_left),
            charged=self._charged[present],
            charged_in_slot=self.joules[self._entry_of_slot_zero[present] + now // SLOT_SECONDS],
            running=self._running_until[present] == now,
        )

    def _next_event(self, now: int, present: Ints, soon: Ints, plan: SitePlan) -> int:
        """When something happens that the plan did not know of.

        That is an arrival, a plug-out before the plan's end, a stated departure that passes, the publication of
        prices, a new month, or a reading that is off plan.
        """
        timeline, stays = self._timeline, self._part.stays
        ends = np.zeros(len(present), dtype=np.int64)
        ends[plan.vehicle] = plan.times[plan.period + 1]
        stated, departure = stays.vehicles.stated_departure[present], stays.departure[present]
        overdue = np.where(stated > now, stated, np.maximum(ends, (now // SLOT_SECONDS + 1) * SLOT_SECONDS))
        changes = np.append(departure[departure < ends], overdue[(plan.shortfall_wh > 0) & (overdue < departure)])
        events = [
            *planned_for_at(stays.vehicles.take(soon), len(present)),
            *noticed_at(changes, len(present)),
            *room_is_freed_at(plan),
            departure.max(),
            timeline.publications[timeline.publications.searchsorted(now, "right")],
        ]
        if self._part.site.peak.price:
            events.append(timeline.month_starts[timeline.month_starts.searchsorted(now, "right")])
        if self._drawn and len(plan.period):
            events.append((plan.times[plan.period.min()] // SLOT_SECONDS + 1) * SLOT_SECONDS)
        return int(min(events))

    def _follow(self, plan: SitePlan, present: Ints, until: int) -> None:
        stays = self._part.stays
        stop = np.minimum(np.minimum(plan.times[plan.period + 1], until), stays.departure[present][plan.vehicle])
        begun = plan.times[plan.period] < stop
        stay, period, stop = present[plan.vehicle[begun]], plan.period[begun], stop[begun]
        start, end = plan.times[period], plan.times[period + 1]
        planned, power_w = np.abs(plan.joules[begun]), np.abs(plan.power_w[begun])
        evenly = planned - planned * (end - stop) // (end - start)
        joules = np.clip(power_w * (stop - start), evenly, planned) * np.sign(plan.joules[begun])
        if self._drawn:
            joules = self._drawn(joules)
        np.add.at(self.joules, self._entry_of_slot_zero[stay] + start // SLOT_SECONDS, joules)
        np.add.at(self._load, start // SLOT_SECONDS - self._timeline.prices.first_slot, joules)
        stored = np.where(joules > 0, joules, joules / stays.vehicles.efficiency[stay] ** 2)
        np.add.at(self._charged, stay, np.rint(stored).astype(np.int64))

        stay, start, stop = stay[joules > 0], start[joules > 0], stop[joules > 0]
        follows_own = np.append(False, stay[1:] == stay[:-1])[: len(stay)]
        np.add.at(self._starts, stay, np.where(follows_own, np.roll(stop, 1), self._running_until[stay]) != start)
        self._running_until[stay] = stop
