"""One site: when it is planned again, and which profiles may be sent now. fuse.py has the invariant."""

import zlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from plugbid.day import SLOT_SECONDS
from plugbid.errors import PlanError
from plugbid.gateway import limits
from plugbid.gateway.config import SiteConfig
from plugbid.gateway.control.building import Building, MeterReading
from plugbid.gateway.control.connector import Connector, Offer, Purpose, Visit
from plugbid.gateway.control.draw import Draw
from plugbid.gateway.control.ended import EndedStays
from plugbid.gateway.control.fuse import METERED_SLOTS, Fuse, Hold, Limits
from plugbid.gateway.control.load import PastLoad, joules_in_slot
from plugbid.gateway.control.planning import Outlook, first_plan_at, lacks_wh, make_plan
from plugbid.gateway.control.targets import set_targets
from plugbid.gateway.metering import COARSEST_STEP_WH, energy_since_first
from plugbid.gateway.store import Stay, Store
from plugbid.live.log import log
from plugbid.sites.forecast import SLOTS_IN_24_HOURS
from plugbid.sites.habits import Expected
from plugbid.sites.history import History
from plugbid.sites.keys import places_in
from plugbid.sites.model import JOULES_PER_WH, Prices, Site, Tariff
from plugbid.sites.pace import heeded_at, noticed_at
from plugbid.sites.wiring import WHOLE, building_shares, limits_of
from plugbid.units import Ints

_OBSERVE_SECONDS = 30
"""A stay's readings are gone through no more often, however many its charger sends."""


class SiteControl:
    def __init__(
        self,
        config: SiteConfig,
        connectors: Sequence[Connector],
        store: Store,
        prices: Callable[[int], Prices],
        site: Site,
        now: int,
    ) -> None:
        """`prices` gives those that are published, from some days before a slot on."""
        self.config, self.number = config, store.site_number(config.name)
        self.is_stale = True
        self.on_change: Callable[[], None] = lambda: None
        """Called when there may be something new to send."""
        self._store, self._prices = store, prices
        self._site, self._limits = site, limits_of(site)
        self._ended = EndedStays(self.number, store, now)
        self._load = PastLoad(site, config.meter, self.number, store, now)
        self.building = config.meter and Building(config.meter, site)
        self._building_w = np.zeros(len(self._limits), dtype=np.int64)
        self._renewal = config.fallback_minutes * 60 // SLOT_SECONDS // 2
        self._fuse = Fuse([limit.watts for limit in self._limits], 2 * self._renewal + 1)
        self.plan_holds_until = 0
        """When the site is planned again, even if nothing happens."""
        self._crowd, self._newcomers, self._needs_targets = 0, list[Connector](), True
        self._later_room = np.inf
        self._over_since: int | None = None
        self.connectors: list[Connector] = []
        self.add(connectors, now)

    def add(self, connectors: Sequence[Connector], now: int) -> None:
        self.connectors += connectors
        for connector in connectors:
            connector.place(self._site)
            ceiling = connector.hold.ceiling(connector.charger.rating_w, now // SLOT_SECONDS)
            self._fuse.set(connector, ceiling, connector.shares)
        self.outdate()

    def remove(self, connector: Connector, now: int) -> None:
        """It is no longer counted. If it is added again, nothing is assumed of its profiles."""
        self.forget(connector, now)
        self.connectors.remove(connector)
        self._fuse.drop(connector)
        self.outdate()

    def has_place(self, name: str) -> bool:
        """Whether this is the site, or one of its circuits."""
        return name in places_in([self._site])

    def usual(self, stay: Stay, now: int) -> Expected:
        return self._ended.usual(self._site, stay, now)

    def outdate(self) -> None:
        """Have the site planned again: before anything more is sent, or at a large site with the next minute."""
        self.is_stale = True
        self.on_change()

    def refresh(self, now: int) -> None:
        """Plan if that is due, and fit the targets to the fuse. If planning fails, the last plan stands."""
        self._count_building(now)
        if self.is_stale:
            self._plan_by(heeded_at(now, self._crowd))
        if not self._needs_targets and now < self.plan_holds_until:
            return
        slot, self.is_stale, self._needs_targets = now // SLOT_SECONDS, False, False
        taken = self._fuse.sum_of((each for each in self.connectors if not each.is_steerable), slot)
        # Sites move their horizons in different slots, so that not every charger is written to at once.
        horizon = slot + 2 * self._renewal - (slot + zlib.crc32(self.config.name.encode())) % self._renewal
        outlook = Outlook(now, horizon, self._site, Tariff(self._prices(slot)), self._history(taken, now))
        newcomers, self._newcomers = self._newcomers, []
        try:
            if newcomers and now < self.plan_holds_until:
                first_at = first_plan_at(newcomers, self._crowd, self._later_room, outlook)
                self.plan_holds_until = min(self.plan_holds_until, first_at)
                self._later_room -= JOULES_PER_WH * sum(each.visit.stay.wanted_wh for each in newcomers if each.visit)
            if now >= self.plan_holds_until:
                self.plan_holds_until = (slot + 1) * SLOT_SECONDS
                self.plan_holds_until, self._crowd, self._later_room = make_plan(self.connectors, outlook)
        except PlanError as error:
            log.error("%s keeps its last plan. %s", self.config.name, error.cause)
        finally:
            set_targets(self.connectors, outlook, self._fuse.capacity, taken)

        over = np.flatnonzero(taken[0] > np.maximum(self._fuse.capacity[0], 0))
        if not len(over):
            self._over_since = None
        elif self._over_since is None:  # as at every first start, until the chargers have connected
            self._over_since = now
        elif now >= self._over_since + SLOT_SECONDS:
            self._over_since = now
            words = "%s: chargers that cannot be steered may draw %.1f kW, which is over the limit. The rest wait."
            log.warning(words, self._limits[over[0]].name, taken[0, over[0]] / WHOLE / 1000)

    def read_meter(self, reading: MeterReading, now: int) -> None:
        """Take a reading of the site's meter. If the building needs more room, chargers are turned down at once."""
        assert self.building
        self.building.read(reading, self.connectors, now)
        self._load.read_meter(reading.power_w, now)
        if self._count_building(now):
            self.on_change()

    def is_due(self, connector: Connector, now: int) -> bool:
        """Whether it does not yet hold its targets, and may be tried."""
        if connector.ignores_profiles or now < (connector.failed_at or -limits.RETRY_SECONDS) + limits.RETRY_SECONDS:
            return False
        return connector.is_reachable and any(self._unmet(connector, now // SLOT_SECONDS))

    def offers(self, connector: Connector, now: int) -> list[Offer]:
        """The profiles to send now. From here on the connector is counted as if it might hold them."""
        self.refresh(now)
        if not self.is_due(connector, now):
            return []
        slot, offers = now // SLOT_SECONDS, []
        room_w = self._fuse.room(connector, slot)
        for purpose, target in self._unmet(connector, slot):
            held = connector.confirmed.get(purpose)
            most_w = map(max, room_w, held.window(slot, len(room_w))) if held else room_w
            watts = map(connector.followable, map(min, target.window(slot, len(room_w)), most_w))
            fitting = connector.holdable(purpose, Limits.of(slot, list(watts)))
            # Part of a raise is not worth a message: the rest comes once the others have confirmed.
            if held is None or fitting == target or fitting.higher(held, slot) != fitting:
                offers.append(Offer(purpose, fitting, connector.visit.stay if connector.visit else None))

        hold = connector.hold
        for offer in offers:
            connector.offered[offer.purpose] = offer
            connector.confirmed.pop(offer.purpose, None)
            if offer.purpose is Purpose.STAY:
                hold = replace(hold, stay=offer.limits.higher(hold.stay, slot))
            elif hold.default:
                hold = replace(hold, default=offer.limits.higher(hold.default, slot))
        self._set_hold(connector, hold, now)
        return offers

    def confirm(self, connector: Connector, offer: Offer, now: int) -> None:
        """The charger has accepted a profile. That says nothing if it has rebooted, or the stay has ended, since."""
        if connector.offered.get(offer.purpose) is not offer:
            return
        connector.confirmed[offer.purpose] = offer.limits
        if offer.purpose is Purpose.DEFAULT:
            connector.is_new = False
            self._set_hold(connector, replace(connector.hold, default=offer.limits), now)
        elif not connector.ignores_profiles:
            self._set_hold(connector, replace(connector.hold, stay=offer.limits), now)
        if connector.failed_at is not None and connector.confirmed.keys() >= connector.offered.keys():
            log.info("%s takes profiles again.", connector)
            connector.failed_at, self.is_stale = None, True
        self.on_change()

    def fail(self, connector: Connector, offer: Offer, now: int, why: str) -> None:
        """The charger has refused a profile, or not answered. Its ceiling stays as high as it is."""
        if connector.offered.get(offer.purpose) is not offer:
            return
        was_steerable, connector.failed_at = connector.failed_at is None, now
        if was_steerable:
            log.warning("%s %s, so it is counted at the most that it may hold.", connector, why)
            self.outdate()

    def reach(self, connector: Connector, is_reachable: bool) -> None:
        if is_reachable != connector.is_reachable:
            connector.is_reachable, connector.failed_at = is_reachable, None
            connector.place(self._site)  # it may have said that it has other phases
            self._fuse.set(connector, self._fuse.ceiling(connector), connector.shares)
            self.outdate()

    def forget(self, connector: Connector, now: int) -> None:
        """After a reboot. OCPP says that profiles survive one, but not every charger keeps them."""
        connector.offered, connector.confirmed = {}, {}
        if connector.hold.default:
            self._set_hold(connector, replace(connector.hold, default=None), now)

    def start_anew(self, connector: Connector, now: int) -> None:
        """It is to be steered in another way, so all is sent again. What it may still hold goes on being counted."""
        connector.offered, connector.confirmed, connector.failed_at = {}, {}, None
        connector.place(self._site)
        self._fuse.set(connector, self._fuse.ceiling(connector), connector.shares)
        if connector.settings.is_switched:
            self.count_running(connector, now)
            self.forget(connector, now)
        self.outdate()

    def count_running(self, connector: Connector, now: int) -> None:
        """A charger that only a stop holds back may draw its rating from any start on, until it confirms less."""
        if connector.visit:
            connector.offered.pop(Purpose.STAY, None)
            connector.confirmed.pop(Purpose.STAY, None)
            self._set_hold(connector, replace(connector.hold, stay=Limits(0, (connector.charger.rating_w,))), now)
            self._needs_targets = True
            self.on_change()

    def retry(self, connector: Connector) -> None:
        """What it failed to do in time, it has done after all."""
        if connector.failed_at is not None:
            connector.failed_at = None
            self.outdate()

    def attach(self, connector: Connector, stay: Stay, now: int) -> None:
        energy = energy_since_first(self._store.readings(stay), stay.rating_w) or [(stay.arrival, 0)]
        connector.visit = Visit(stay, Draw(stay.rating_w, energy[-1], watched_since=now - limits.RETRY_SECONDS))
        self._load.read_charger(connector.visit, energy, now)
        flows = [False, *(after[1] > before[1] for before, after in pairwise(energy))]
        connector.visit.starts = sum(after > before for before, after in pairwise(flows))
        connector.visit.is_running = flows[-1]
        connector.visit.draw.allow(now, self._fuse.ceiling(connector))
        self._newcomers.append(connector)
        self._needs_targets = True
        self.on_change()

    def detach(self, connector: Connector, now: int) -> None:
        """A stay's profile ends with its transaction."""
        if visit := connector.visit:
            energy = energy_since_first(self._store.readings(visit.stay), visit.stay.rating_w)
            self._load.read_charger(visit, energy, now)
            if visit.stay.is_allowed:
                self._ended.add(visit.stay, visit.draw)
        connector.visit = connector.failed_at = None
        for by_purpose in (connector.targets, connector.offered, connector.confirmed):
            by_purpose.pop(Purpose.STAY, None)
        self._set_hold(connector, replace(connector.hold, stay=None), now)
        self._crowd = min(self._crowd, sum(each.visit is not None for each in self.connectors))
        self._plan_by(int(noticed_at(np.array(now), self._crowd)))
        self.on_change()

    def observe(self, connector: Connector, visit: Visit, now: int) -> None:
        """After new readings. A car that has enough, or draws otherwise than expected, is planned for at once."""
        if now < visit.observed_at + _OBSERVE_SECONDS:
            return
        draw, visit.observed_at = visit.draw, now
        before = draw.cap_w, draw.is_full, draw.ignores_profiles, round(draw.takes, 1)
        readings = self._store.readings(visit.stay)
        visit.readings = len(readings)
        # In 1.6 the first is in Wh, whatever the unit of the rest.
        draw.is_coarse = not any(each.register_wh % COARSEST_STEP_WH for each in readings[1:])
        energy = energy_since_first(readings, visit.stay.rating_w)
        self._load.read_charger(visit, energy, now)
        for at, wh in energy:
            if at > draw.metered[0]:
                draw.observe(at, wh, connector.supply.phases)
        if draw.ignores_profiles and not before[2]:
            log.warning("%s draws more than its profile allows, so it is counted at its rating.", connector)
            self._set_hold(connector, replace(connector.hold, stay=Limits(0, (connector.charger.rating_w,))), now)
        has_enough = any(visit.plan_w) and not lacks_wh(visit, now)
        if has_enough or before != (draw.cap_w, draw.is_full, draw.ignores_profiles, round(draw.takes, 1)):
            self.outdate()

    def _plan_by(self, moment: int) -> None:
        """The targets are fitted at once in any case."""
        self.plan_holds_until, self._needs_targets = min(self.plan_holds_until, moment), True

    def _count_building(self, now: int) -> bool:
        """Returns whether the building now takes other room than before."""
        if not self.building:
            return False
        before, self._building_w = self._building_w, self.building.counted_w(now)
        self._fuse.count_building(self._building_w, self.building.worst_w)
        has_changed = bool((before != self._building_w).any())
        self.is_stale |= has_changed
        return has_changed

    def _history(self, taken: Ints, now: int) -> History:
        """Where the fuse keeps more room for the building than the controller would, that counts as unsteered load."""
        visits = {each: each.visit for each in self.connectors if each.visit}
        for connector, visit in visits.items():
            visit.joules_in_slot = joules_in_slot(visit, now)
            visit.note_running(connector.hold, now)
        building_w = self.building.power_w(now) if self.building else None
        history, unsteered_w = self._load.history(visits.values(), building_w, now), -(-taken // WHOLE)
        if self.building:
            count = METERED_SLOTS if building_w is not None else 2 * SLOTS_IN_24_HOURS
            forecast_w = history.building_in(now // SLOT_SECONDS + np.arange(count))
            beyond_w = self._building_w - np.outer(forecast_w, building_shares(self._site)) // WHOLE
            beyond_w[1:] = beyond_w[1:].clip(0)
            unsteered_w = np.pad(unsteered_w, ((0, max(count - len(taken), 0)), (0, 0)), mode="edge")
            unsteered_w[:count] += beyond_w
        return replace(history, stays=self._ended.at(now), unsteered_w=unsteered_w)

    def _unmet(self, connector: Connector, slot: int) -> Iterator[tuple[Purpose, Limits]]:
        for purpose, target in connector.targets.items():
            if (held := connector.confirmed.get(purpose)) != target:
                target = connector.holdable(purpose, target.since(slot))
                if held is None or held.since(slot) != target:
                    yield purpose, target

    def _set_hold(self, connector: Connector, hold: Hold, now: int) -> None:
        if hold == connector.hold:
            return
        self._store.save_hold(connector.charger.id, connector.number, hold.to_json())
        connector.hold = hold
        ceiling = hold.ceiling(connector.charger.rating_w, now // SLOT_SECONDS)
        self._fuse.set(connector, ceiling, connector.shares)
        if connector.visit:
            connector.visit.note_running(hold, now)
            connector.visit.draw.allow(now, ceiling)
