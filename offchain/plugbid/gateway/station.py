"""One charger's plug-ins, readings and plug-outs, whichever protocol brings them. Each can safely come twice."""

import asyncio
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from zoneinfo import ZoneInfo

from plugbid.gateway import limits
from plugbid.gateway.adaptation import Adaptation, supply_of
from plugbid.gateway.attention import Attention
from plugbid.gateway.clock import ChargerClock
from plugbid.gateway.config import ChargerConfig, SiteConfig, TagConfig
from plugbid.gateway.control.connector import Connector, Visit
from plugbid.gateway.control.fuse import Hold
from plugbid.gateway.control.site import SiteControl
from plugbid.gateway.market import MarketView
from plugbid.gateway.metering import RegisterReading, has_gaps
from plugbid.gateway.settings import Abilities
from plugbid.gateway.standing import StandingPlan, Usual
from plugbid.gateway.store import Stay, Store, ToldBy
from plugbid.gateway.unbilled import account_for
from plugbid.live.log import log
from plugbid.sites.model import MAX_STAY_SECONDS
from plugbid.spot.onchain import abi

_WAIT_FOR_STOP_SECONDS = 3600
_WAIT_FOR_QUEUE_SECONDS = 300
_TAGS_REMEMBERED = 20


class Refused(Exception):
    """A charger's message makes no sense, and nothing of it was stored."""


@dataclass
class Shared:
    """What all stations have in common."""

    store: Store
    market: MarketView
    zone: ZoneInfo
    clock: Callable[[], int]
    tags: Mapping[str, TagConfig]
    """By their id in upper case, as OCPP compares them."""
    held_up: dict[str, tuple[str, int]] = field(default_factory=dict)
    """The newest tags that had no mandate, each with the charger and the time."""
    strangers: set[str] = field(default_factory=set)
    """The unknown chargers that the operator has been told of."""
    sample_seconds: int = 300
    """How often chargers are asked to report their register."""


def connectors_of(charger: ChargerConfig, site: SiteConfig, store: Store) -> list[Connector]:
    """As the last process left them."""
    connectors, supply = [], supply_of(charger, site, Abilities())
    if charger.min_kw is None:
        charger = charger.model_copy(update={"min_kw": site.min_power_kw})
    for number in range(1, charger.connectors + 1):
        stored = store.hold(charger.id, number)
        hold = Hold.from_json(stored) if stored else Hold()
        connectors.append(Connector(charger, number, supply, charger.max_periods, hold, is_new=not stored))
    return connectors


@dataclass(eq=False)
class Station:
    config: ChargerConfig
    site: SiteControl
    connectors: Sequence[Connector]
    shared: Shared
    allowance: limits.Allowance = field(default_factory=limits.Allowance)
    wake: asyncio.Event = field(default_factory=asyncio.Event)
    """Set when a connector is due a profile."""
    hang_up: Callable[[], object] | None = None
    """Ends its OCPP connection, if it has one."""
    is_sending: bool = False
    polled_at: dict[int, int] = field(default_factory=dict)
    """On HTTP, by connector: when it last fetched a profile that it had already confirmed, or confirmed one."""
    heard_until: int = 0
    """The last time at which it had been in touch for long enough to send what it had queued."""
    _in_touch_since: int | None = None
    _unaccounted: dict[int, int] = field(default_factory=dict)
    """By connector, the time of the oldest reading outside a running stay that has come since the last look."""

    def __post_init__(self) -> None:
        self.attention = Attention(self.config.id, self.shared.store.journal, self.shared.clock)
        self.adaptation = Adaptation(self)
        self.clock = ChargerClock(self.adaptation.learnt.clock_offset)

    @property
    def now(self) -> int:
        return self.shared.clock()

    def connector(self, number: int) -> Connector:
        if not 1 <= number <= len(self.connectors):
            raise Refused(f"The configuration gives {self.config.id} no connector {number}. Set `connectors`.")
        return self.connectors[number - 1]

    def connector_or_only(self, number: int | None) -> Connector | None:
        """A charger with one connector need not name it."""
        return None if number is None and len(self.connectors) > 1 else self.connector(1 if number is None else number)

    def believed(self, moment: float | None) -> int:
        """A charger's time, corrected if its clock is known to be off."""
        return self.clock.believed(moment, self.now)

    def reach(self, is_reachable: bool) -> None:
        if is_reachable or self.connectors[0].is_reachable:
            self.attention.note_there()
        for connector in self.connectors:
            self.site.reach(connector, is_reachable)
            if connector.settings.is_switched and not is_reachable:  # nothing would stop a car now
                self.site.forget(connector, self.now)

    def rebooted(self) -> None:
        self.attention.note_boot()
        for connector in self.connectors:
            self.site.forget(connector, self.now)

    def allows(self, tag: str) -> bool:
        """An empty tag stands for the charger's own, if it has one."""
        tag = tag or self.config.tag or ""
        if not (has_mandate := self._mandate(tag, self.now) is not None):
            self._remember(tag)
        return has_mandate or self.site.config.unknown_tags == "plain"

    def find(self, known_by: int | str) -> Stay | None:
        """A stay of this charger, running or ended, by its id or its reference."""
        for connector in self.connectors:
            stay = connector.visit and connector.visit.stay
            if stay and known_by in (stay.id, stay.reference, stay.later_reference):
                return stay
        return self.shared.store.stay(self.config.id, known_by)

    def visit_of(self, stay: Stay | None) -> Visit | None:
        return next((each.visit for each in self.connectors if each.visit and each.visit.stay is stay), None)

    def plug_in(
        self, reference: str, number: int | None, tag: str | None, at: int, readings: list[RegisterReading]
    ) -> Stay:
        """Begin a stay, or add to one the connector or the tag that OCPP 2.0.1 may name only later.

        One that began before the running stay is only being reported late, and leaves that one and its profile alone.
        """
        connector, store = self.connector_or_only(number), self.shared.store
        stay = self.find(reference) or Stay(
            site=self.site.number,
            charger=self.config.id,
            connector=0,
            reference=reference,
            rating_w=self.config.rating_w,
            power_w=self.config.rating_w,
            arrival=at,
        )
        before = replace(stay)
        with store.writing():
            if stay.departure is None and connector and not stay.connector:
                if connector.visit and connector.visit.stay.arrival <= stay.arrival:
                    self.end_unreported(connector.visit.stay, stay.arrival)
                stay.connector = connector.number
            if stay.departure is None and tag is not None and self._takes_tag(stay, tag):
                self._identify(stay, tag or self.config.tag or "")
            if stay != before or not stay.id:
                store.save(stay)
            self.record(stay, stay.connector, readings)
            if stay.connector != before.connector:
                self._account_soon(stay.connector, stay.arrival)
        if connector and stay.connector != before.connector and not connector.visit:
            self.site.attach(connector, stay, self.now)
        elif stay != before:
            self.site.outdate()
        return stay

    def record(self, stay: Stay | None, number: int, readings: list[RegisterReading]) -> None:
        """Readings that name their transaction. A new one shows that it goes on, though a status has said free."""
        visit = self.visit_of(stay)
        if visit and visit.vacated_at is not None and any(each.at > visit.vacated_at for each in readings):
            self.report_status(visit.stay.connector, is_free=False)
        self._keep(stay, number, readings)

    def record_on(self, number: int, readings: list[RegisterReading]) -> None:
        """Readings that name no transaction are the running stay's, from its arrival on. Number 0 is the main meter."""
        visit = self.connector(number).visit if number else None
        own = [each for each in readings if visit and each.at >= visit.stay.arrival]
        with self.shared.store.writing():
            self._keep(visit.stay if visit else None, number, own)
            self._keep(None, number, [each for each in readings if each not in own])

    def plug_out(self, stay: Stay, at: int, readings: list[RegisterReading]) -> None:
        """If a stay is ended twice, the first end counts."""
        if stay.departure is not None:
            self.record(stay, stay.connector, readings)
            return
        store, visit = self.shared.store, self.visit_of(stay)
        with store.writing():
            store.add_readings(stay.charger, stay.connector, stay.id, readings)
            stay.departure = max(at, stay.arrival + 1, *(each.at for each in readings))
            stay.bill_after = self.now + limits.LATE_READINGS_SECONDS if has_gaps(store.readings(stay)) else 0
            store.save(stay)
            account_for(store, stay.charger, stay.connector, stay.arrival)
            if visit:
                self.site.detach(self.connector(stay.connector), self.now)
        log.info("%s/%d: stay %d has ended.", stay.charger, stay.connector, stay.id)

    def move_times(self, after: tuple[int, int], seconds: int) -> None:
        """Move what was stored `after` under a clock that has since proved to be off."""
        store, now = self.shared.store, self.now
        with store.writing():
            for stored in store.move_times(self.config.id, after, seconds, now):
                stay = self.find(stored.id) or stored
                if stay.id > after[1]:
                    stay.arrival = min(stay.arrival + seconds, now)
                    if stay.tag and stay.departure is None and not stay.wishes:
                        self._identify(stay, stay.tag)
                stay.departure = stay.departure and max(min(stay.departure + seconds, now), stay.arrival + 1)
                store.save(stay)
                if self.visit_of(stay):
                    self.site.attach(self.connector(stay.connector), stay, now)

    def end_unreported(self, stay: Stay, by: int) -> None:
        log.warning("%s: stay %d was never stopped, and ends at its last reading.", stay.charger, stay.id)
        times = (each.at for each in self.shared.store.readings(stay) if each.at <= by)
        self.plug_out(stay, max(times, default=stay.arrival), [])

    def report_status(self, number: int, is_free: bool) -> None:
        """The stop of a stay on a free connector may still be in the charger's queue, so it is waited for."""
        visit = self.connectors[number - 1].visit if 1 <= number <= len(self.connectors) else None
        if visit and is_free != (visit.vacated_at is not None):
            visit.vacated_at = self.now if is_free else None
            self.site.outdate()

    def wish(self, stay: Stay, departure: int | None, energy_wh: int | None) -> None:
        """What the car, its driver or the operator's own system says that it needs. None leaves a value as it is."""
        if stay.told_by != ToldBy.DRIVER and (departure, energy_wh) != (None, None):
            stay.told_by = ToldBy.CHARGER
        if departure is not None:
            stay.stated_departure = min(departure, stay.arrival + MAX_STAY_SECONDS)
        if energy_wh is not None:
            stay.wanted_wh = min(max(energy_wh, 0), stay.most_wh)
        self.shared.store.save(stay)
        self.site.outdate()

    def usual(self, stay: Stay) -> Usual:
        """For a stay under a mandate. Its tag may have left the configuration since it began."""
        shared, owner = self.shared, stay.owner or ""
        tag = shared.tags.get((stay.tag or "").upper()) or TagConfig(id="removed", owner=owner)
        return Usual(StandingPlan.of(owner, shared.store), tag, self.site.config, shared.zone)

    def look(self) -> None:
        """Do what has become due with time alone."""
        now = self.now
        for connector in self.connectors:
            if connector.visit and not connector.visit.stay.owner:
                self._reconsider(connector.visit.stay)
            vacated_at = connector.visit and connector.visit.vacated_at
            if connector.visit and vacated_at and connector.is_reachable and now > vacated_at + _WAIT_FOR_STOP_SECONDS:
                self.end_unreported(connector.visit.stay, now)
            if self.config.protocol == "http" and now > self.polled_at.get(connector.number, 0) + limits.POLL_SECONDS:
                self.site.reach(connector, False)
            if connector.waiting and not connector.waiting.tag and len(self.connectors) == 1:
                connector.waiting.tag = self._admitted_since(connector.waiting.since)
            if self.hang_up and connector.tag_to_start(now):
                self.wake.set()
        while self._unaccounted and not (self.hang_up and (self.wake.is_set() or self.is_sending)):  # profiles first
            account_for(self.shared.store, self.config.id, *self._unaccounted.popitem())
        self.adaptation.look()
        self.attention.look_for(self.connectors, self.site)
        if not any(each.is_reachable for each in self.connectors):
            self._in_touch_since = None
        elif self._in_touch_since is None:
            self._in_touch_since = now
        elif now >= self._in_touch_since + _WAIT_FOR_QUEUE_SECONDS:
            self.heard_until = now

    def _keep(self, stay: Stay | None, number: int, readings: list[RegisterReading]) -> None:
        """Keep every reading. Those with no stay, or from its end on, are kept apart and never billed."""
        store, name = self.shared.store, self.config.id
        own = [each for each in readings if stay and (stay.departure is None or each.at < stay.departure)]
        visit = self.visit_of(stay)
        if visit and visit.readings + len(own) > limits.READINGS_PER_STAY:
            raise Refused(f"A stay may have {limits.READINGS_PER_STAY:,} readings.")
        with store.writing():
            store.add_readings(name, number, 0, set(readings) - set(own))
            if stay:
                store.add_readings(name, stay.connector, stay.id, own)
        if apart := [each.at for each in readings if number and not (visit and own)]:
            self._account_soon(number, min(apart))
        if visit and own:
            visit.readings += len(own)
            self.site.observe(self.connector(visit.stay.connector), visit, self.now)

    def _account_soon(self, number: int, since: int) -> None:
        self._unaccounted[number] = min(self._unaccounted.get(number, since), since)

    def _takes_tag(self, stay: Stay, tag: str) -> bool:
        """A stay that began with no card goes to the first card that has a mandate."""
        had_no_card = stay.tag in ("", self.config.tag) and tag != stay.tag
        return not stay.is_allowed or (had_no_card and self._mandate(tag, stay.arrival) is not None)

    def _mandate(self, tag: str, moment: int) -> abi.Mandate | None:
        known = self.shared.tags.get(tag.upper())
        return self.shared.market.mandate(known.owner, moment, known.mandate) if known else None

    def _remember(self, tag: str) -> None:
        if not tag:
            return
        held_up = self.shared.held_up
        held_up[tag.upper()] = self.config.id, self.now
        if len(held_up) > _TAGS_REMEMBERED:
            del held_up[min(held_up, key=lambda each: held_up[each][1])]

    def _admitted_since(self, moment: int) -> str | None:
        """A tag that was turned away here since then, and has a mandate by now. The waiting car is started with it."""
        refused = (
            tag for tag, (charger, at) in self.shared.held_up.items() if charger == self.config.id and at >= moment
        )
        return next((tag for tag in refused if self._mandate(tag, self.now)), None)

    def _reconsider(self, stay: Stay) -> None:
        """A tag that had no mandate at the plug-in may have been added since."""
        if stay.tag and self._mandate(stay.tag, stay.arrival):
            self._identify(stay, stay.tag)
            self.shared.store.save(stay)
            self.site.outdate()

    def _identify(self, stay: Stay, tag: str) -> None:
        site, mandate = self.site.config, self._mandate(tag, stay.arrival)
        stay.tag, stay.is_allowed = tag, mandate is not None or site.unknown_tags == "plain"
        if mandate is None:
            self._remember(tag)
            outcome = "charges plainly, with no bill" if stay.is_allowed else "is refused"
            who = f"the tag {tag!r} has no mandate, and" if tag else "a car with no tag"
            log.info("%s: %s %s.", stay.charger, who, outcome)
            return
        stay.owner, stay.nonce, stay.power_w = mandate["owner"], mandate["nonce"], min(mandate["powerW"], stay.rating_w)
        self.usual(stay).begin(stay)
        log.info("%s: %s has plugged in.", stay.charger, stay.owner)
