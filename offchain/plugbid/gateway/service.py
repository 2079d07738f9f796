"""The gateway as a whole: its sites and stations, and the rounds that keep them up to date."""

import asyncio
import os
import sqlite3
import time
from collections import defaultdict
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, NoReturn
from zoneinfo import ZoneInfo

from pydantic import ValidationError

from plugbid.day import SLOT_SECONDS
from plugbid.gateway.attention import Attention
from plugbid.gateway.config import Config, TagConfig
from plugbid.gateway.control.connector import Connector, Visit
from plugbid.gateway.control.site import SiteControl
from plugbid.gateway.market import MarketView
from plugbid.gateway.station import Shared, Station, connectors_of
from plugbid.gateway.store import Store, ToldBy
from plugbid.gateway.tag_file import follow_tags
from plugbid.live.log import log, log_failure, pause_after

_LOOK_SECONDS = 1
_LONGEST_REST_SECONDS = 0.2
_NOTE_SECONDS = 60
"""Between notes to the meter of how far the chargers have been heard."""


class SimulatedClock:
    """Stands still until it is set."""

    def __init__(self, now: int) -> None:
        self.now = now

    def __call__(self) -> int:
        return self.now


def wall_clock() -> int:
    return int(time.time())


def stop_for(error: sqlite3.Error) -> NoReturn:
    """Memory may now be ahead of the disk, and could acknowledge what is not stored. A restart reads the disk."""
    log.critical("The store cannot be written to (%s), so the gateway stops. Chargers keep their profiles.", error)
    os._exit(1)


class Gateway:
    def __init__(self, config: Config, store: Store, market: MarketView, clock: Callable[[], int]) -> None:
        self.config, self.store, self.market, self.clock = config, store, market, clock
        if config.has_tariff:
            store.journal.note_vat(clock(), config.market.vat)
        store.flush_on_request()
        self.shared = Shared(store, market, ZoneInfo(config.timezone), clock, _by_id(config.tags))
        self.stations: dict[str, Station] = {}
        self._at_site: dict[SiteControl, list[Station]] = {}
        self._pending: set[SiteControl] = set()
        self._rests_until: dict[SiteControl, float] = defaultdict(float)
        self._unpriced, self._heard_until = False, store.heard_until()

        for place, wired, chargers in config.wired():
            outlets = {charger: connectors_of(charger, place, store) for charger in chargers}
            connectors = [connector for own in outlets.values() for connector in own]
            site = SiteControl(place, connectors, store, market.prices, wired, clock())
            self._at_site[site] = [Station(charger, site, own, self.shared) for charger, own in outlets.items()]
            self.stations |= {station.config.id: station for station in self._at_site[site]}
        self.listed_tags = config.tags
        self._added: dict[str, dict[str, Any]] = {}
        self._read_register()
        for stay in sorted(store.open_stays(), key=lambda each: each.arrival):  # the newest keeps its connector
            station = self.stations.get(stay.charger)
            if station and 1 <= stay.connector <= len(station.connectors):
                if stay.owner and stay.told_by == ToldBy.VERSION_1:
                    station.usual(stay).adopt(stay)
                    store.save(stay)
                station.site.attach(station.connector(stay.connector), stay, clock())

    @property
    def sites(self) -> list[SiteControl]:
        return list(self._at_site)

    def knows(self, owner: str) -> bool:
        """Whether this is a driver with a tag, or one whom the operator has added and who may not have a card yet."""
        return owner in self.members or any(tag.owner == owner for tag in self.shared.tags.values())

    def visits_of(self, owner: str) -> list[tuple[Station, Connector, Visit]]:
        return [
            (station, connector, connector.visit)
            for station in self.stations.values()
            for connector in station.connectors
            if connector.visit and connector.visit.stay.owner == owner
        ]

    async def run(self, poll: float, config_file: Path | None = None) -> None:
        """Until it is cancelled."""
        for site in self._at_site:
            site.on_change = partial(self._attend_soon, site)
        async with asyncio.TaskGroup() as tasks:
            tasks.create_task(self._follow_chain(poll))
            if config_file:
                tasks.create_task(self._follow_tags(config_file))
            while True:
                await self.look()
                await asyncio.sleep(_LOOK_SECONDS)

    async def look(self) -> None:
        """Do what has become due with time. Chargers are answered between one site and the next."""
        if self.store.register.revision() != self._register_read:
            try:
                self._read_register()
            except sqlite3.Error as error:
                stop_for(error)
        was_unpriced, self._unpriced = self._unpriced, not self.market.is_priced(self.clock() // SLOT_SECONDS)
        if self._unpriced and not was_unpriced:
            log.warning("This slot has no price. Cars charge at once, and %s.", self.market.fleet.when_unpriced)
        for site, stations in self._at_site.items():
            if site in self._pending:  # so that its stations know whether a profile is waiting
                self._attend(site)
            try:
                for station in stations:
                    station.look()
            except sqlite3.Error as error:
                stop_for(error)
            self._attend(site)
            await asyncio.sleep(0)
        self._note_heard()

    async def read_chain(self) -> None:
        if await asyncio.to_thread(self.market.refresh):
            for site in self._at_site:
                site.is_stale = True

    def is_at_rest(self) -> bool:
        """Whether every profile that can be sent now has been sent and answered."""
        connected = (station for station in self.stations.values() if station.hang_up)
        return not self._pending and not any(station.wake.is_set() or station.is_sending for station in connected)

    def _note_heard(self) -> None:
        heard_until = min((station.heard_until for station in self.stations.values()), default=self.clock())
        if heard_until >= self._heard_until + _NOTE_SECONDS:
            self._heard_until = heard_until
            try:
                self.store.save_heard_until(heard_until)
            except sqlite3.Error as error:
                stop_for(error)

    def _attend_soon(self, site: SiteControl) -> None:
        """A site rests for as long as it last took, so that in a rush one plan serves all who came meanwhile."""
        if site not in self._pending:
            self._pending.add(site)
            asyncio.get_running_loop().call_later(self._rests_until[site] - time.monotonic(), self._attend, site)

    def _attend(self, site: SiteControl) -> None:
        self._pending.discard(site)
        now, began = self.clock(), time.monotonic()
        try:
            site.refresh(now)
        except sqlite3.Error as error:
            stop_for(error)
        except Exception:
            log.exception("%s keeps its last plan.", site.config.name)
        for station in self._at_site[site]:
            if station.hang_up and any(site.is_due(connector, now) for connector in station.connectors):
                station.wake.set()
        self._rests_until[site] = (ended := time.monotonic()) + min(ended - began, _LONGEST_REST_SECONDS)

    async def _follow_chain(self, poll: float) -> None:
        failures = 0
        while True:
            await asyncio.sleep(pause_after(failures, poll))
            try:
                await self.read_chain()
                failures = 0
            except Exception as error:  # the chargers are steered by the prices and mandates known so far
                failures += 1
                log_failure("Reading the chain", error, pause_after(failures, poll))

    async def _follow_tags(self, path: Path) -> None:
        async for tags in follow_tags(path, self.config):
            self.listed_tags = tags
            self._read_register()

    def _read_register(self) -> None:
        """Take on the cards and chargers that were added on the operator's page, and drop those that were removed."""
        register, self._register_read = self.store.register, self.store.register.revision()
        cards = [TagConfig(id=card, owner=owner) for card, owner in register.cards().items()]
        self.shared.tags = _by_id([*cards, *self.listed_tags])
        self.members = {address for address, member in register.members().items() if not member.is_removed}
        before, self._added = self._added, register.chargers()
        for name, keys in before.items():
            if keys != self._added.get(name) and name not in {each.id for each in self.config.chargers}:
                self._remove_station(name)
        for name, keys in self._added.items():
            if keys != before.get(name):
                self._add_station(keys)

    def _add_station(self, keys: dict[str, Any]) -> None:
        try:
            charger = self.config.checked_charger(keys)
        except ValidationError as error:
            why = error.errors()[0]["msg"].removeprefix("Value error, ")
            words = f"was added on the page, and is left out because it no longer fits the file. {why}."
            Attention(keys["id"], self.store.journal, self.clock).tell("misfit", words)
            return
        site = next(each for each in self._at_site if each.has_place(charger.site))
        station = Station(charger, site, connectors_of(charger, site.config, self.store), self.shared)
        self.stations[charger.id] = station
        self._at_site[site].append(station)
        site.add(station.connectors, self.clock())

    def _remove_station(self, name: str) -> None:
        """A running stay ends at its last reading."""
        if (station := self.stations.pop(name, None)) is None:
            return
        if station.hang_up:
            station.hang_up()
        for connector in station.connectors:
            if connector.visit:
                station.end_unreported(connector.visit.stay, self.clock())
            station.site.remove(connector, self.clock())
        self._at_site[station.site].remove(station)


def _by_id(tags: list[TagConfig]) -> dict[str, TagConfig]:
    return {tag.id.upper(): tag for tag in tags}
