"""One site: when it is planned again, and which profiles may be sent now. fuse.py has the invariant."""

import zlib
from collections.abc import Callable, Sequence
from dataclasses import replace
from zoneinfo import ZoneInfo

import numpy as np

from plugbid.day import SLOT_SECONDS
from plugbid.errors import PlanError
from plugbid.gateway import limits
from plugbid.gateway.config import SiteConfig
from plugbid.gateway.control.connector import Connector, Offer, Purpose, Visit
from plugbid.gateway.control.draw import Draw
from plugbid.gateway.control.fuse import Fuse, Hold, Limits
from plugbid.gateway.control.past import SitePast
from plugbid.gateway.control.planning import Outlook, lacks_wh, set_targets
from plugbid.gateway.metering import COARSEST_STEP_WH, energy_since_first
from plugbid.gateway.store import Stay, Store
from plugbid.live.log import log
from plugbid.sites.model import Prices, Tariff

_OBSERVE_SECONDS = 30
"""A stay's readings are gone through no more often, however many its charger sends."""


class SiteControl:
    def __init__(
        self,
        config: SiteConfig,
        connectors: Sequence[Connector],
        store: Store,
        prices: Callable[[int], Prices],
        zone: ZoneInfo,
        now: int,
    ) -> None:
        """`prices` gives those that are published, from some days before a slot on."""
        self.config, self.connectors, self.number = config, connectors, store.site_number(config.name)
        self.is_stale = True
        self.on_change: Callable[[], None] = lambda: None
        """Called when there may be something new to send."""
        self._store, self._prices = store, prices
        self._site = config.as_site(config.name, zone.key)
        self._past = SitePast(self._site, self.number, store, now)
        self._renewal = config.fallback_minutes * 60 // SLOT_SECONDS // 2
        self._fuse = Fuse(config.limit_w, 2 * self._renewal + 1)
        self.plan_holds_until = 0
        """When the site is planned again, even if nothing happens."""
        self._over_since: int | None = None
        for connector in connectors:
            self._fuse.set(connector, connector.hold.ceiling(connector.charger.rating_w, now // SLOT_SECONDS))

    def outdate(self) -> None:
        """Have the site planned again before anything more is sent."""
        self.is_stale = True
        self.on_change()

    def refresh(self, now: int) -> None:
        """Plan, if anything has changed or the plan's first period is over. If that fails, the last targets stand."""
        if not self.is_stale and now < self.plan_holds_until:
            return
        slot = now // SLOT_SECONDS
        self.is_stale, self.plan_holds_until = False, (slot + 1) * SLOT_SECONDS
        self._count(now)
        stuck = [each for each in self.connectors if not each.is_steerable]
        windows = [self._fuse.ceiling(each).window(slot, self._fuse.width) for each in stuck]
        taken = Limits.of(slot, [sum(column) for column in zip(*windows, strict=True)] or [0])
        # Sites move their horizons in different slots, so that not every charger is written to at once.
        horizon = slot + 2 * self._renewal - (slot + zlib.crc32(self.config.name.encode())) % self._renewal
        history = self._past.history(now, np.array(taken.watts)[:, np.newaxis])
        outlook = Outlook(now, horizon, self._site, Tariff(self._prices(slot)), history, taken)
        try:
            self.plan_holds_until = set_targets(self.connectors, outlook)
        except PlanError as error:
            log.error("%s keeps its last plan. %s", self.config.name, error.cause)

        if taken.at(slot) <= self.config.limit_w:
            self._over_since = None
        elif self._over_since is None:  # as at every first start, until the chargers have connected
            self._over_since = now
        elif now >= self._over_since + SLOT_SECONDS:
            self._over_since = now
            words = "%s: chargers that cannot be steered may draw %.1f kW, which is over the limit. The rest wait."
            log.warning(words, self.config.name, taken.at(slot) / 1000)

    def read_building(self, power_w: int, now: int) -> None:
        """Take a reading of the building's load without the chargers."""
        self._past.read_building(power_w, now)
        self.outdate()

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
            watts = map(connector.followable, map(min, target.window(slot, len(room_w)), room_w))
            fitting = connector.holdable(purpose, Limits.of(slot, list(watts)))
            held = connector.confirmed.get(purpose)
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
            self.outdate()

    def forget(self, connector: Connector, now: int) -> None:
        """After a reboot. OCPP says that profiles survive one, but not every charger keeps them."""
        connector.offered, connector.confirmed = {}, {}
        if connector.hold.default:
            self._set_hold(connector, replace(connector.hold, default=None), now)

    def attach(self, connector: Connector, stay: Stay, now: int) -> None:
        energy = energy_since_first(self._store.readings(stay), stay.rating_w) or [(stay.arrival, 0)]
        connector.visit = Visit(stay, Draw(stay.rating_w, energy[-1], watched_since=now - limits.RETRY_SECONDS))
        connector.visit.counted_wh = energy[-1][1]
        connector.visit.draw.allow(now, self._fuse.ceiling(connector))
        self.outdate()

    def detach(self, connector: Connector, now: int) -> None:
        """A stay's profile ends with its transaction."""
        self._count(now)
        if connector.visit and connector.visit.stay.is_allowed:
            self._past.add_stay(connector.visit.stay)
        connector.visit = connector.failed_at = None
        for by_purpose in (connector.targets, connector.offered, connector.confirmed):
            by_purpose.pop(Purpose.STAY, None)
        self._set_hold(connector, replace(connector.hold, stay=None), now)
        self.outdate()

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
        for at, wh in energy_since_first(readings, visit.stay.rating_w):
            if at > draw.metered[0]:
                draw.observe(at, wh, connector.supply.phases)
        if draw.ignores_profiles and not before[2]:
            log.warning("%s draws more than its profile allows, so it is counted at its rating.", connector)
            self._set_hold(connector, replace(connector.hold, stay=Limits(0, (connector.charger.rating_w,))), now)
        has_enough = any(visit.plan_w) and not lacks_wh(visit, now)
        if has_enough or before != (draw.cap_w, draw.is_full, draw.ignores_profiles, round(draw.takes, 1)):
            self.outdate()

    def _count(self, now: int) -> None:
        self._past.count((each.visit for each in self.connectors if each.visit), now)

    def _unmet(self, connector: Connector, slot: int) -> list[tuple[Purpose, Limits]]:
        targets = {each: connector.holdable(each, target.since(slot)) for each, target in connector.targets.items()}
        held = {purpose: confirmed.since(slot) for purpose, confirmed in connector.confirmed.items()}
        return [(purpose, target) for purpose, target in targets.items() if target != held.get(purpose)]

    def _set_hold(self, connector: Connector, hold: Hold, now: int) -> None:
        if hold == connector.hold:
            return
        self._store.save_hold(connector.charger.id, connector.number, hold.to_json())
        connector.hold = hold
        self._fuse.set(connector, ceiling := hold.ceiling(connector.charger.rating_w, now // SLOT_SECONDS))
        if connector.visit:
            connector.visit.draw.allow(now, ceiling)
