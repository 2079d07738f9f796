"""Simulated chargers and drivers, taken through time step by step. Nothing here waits for the wall clock."""

import asyncio
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial

from plugbid.chain.keys import Key, development_key
from plugbid.gateway.client import GatewayClient, GatewayUnreachable
from plugbid.simulation.charger import SimulatedCharger
from plugbid.simulation.earlier import EarlierStay
from plugbid.simulation.hardware import Car
from plugbid.simulation.oddities import Oddity
from plugbid.simulation.premises import Premises

STEP_SECONDS = 300


@dataclass(eq=False, kw_only=True)
class Trip:
    """One stay of a simulated car, with the true departure, which the gateway does not know."""

    driver: str
    tag: str
    charger: SimulatedCharger
    car: Car
    arrival: int
    departure: int
    stated_departure: int
    wanted_wh: int
    tag_keys: Mapping[str, object] = field(default_factory=dict)
    """What gateway.toml says of its tag, beside the owner."""
    told: str = "all"
    """What its driver tells the gateway at plug-in: `all`, `departure` or `nothing`."""

    @property
    def key(self) -> Key:
        return development_key(self.driver)


@dataclass
class World:
    sites: Mapping[str, Sequence[SimulatedCharger]]
    limits_w: Mapping[str, int]
    trips: Sequence[Trip]
    now: int
    premises: Mapping[str, Premises] = field(default_factory=dict)
    """For the sites that have more than a limit and chargers."""
    earlier: Sequence[EarlierStay] = ()
    """What the gateway remembers when it first starts."""
    peaks_w: dict[str, float] = field(default_factory=lambda: defaultdict(float))
    """By site, the most that it has drawn while cars charged. It is looked at after every profile and every step."""
    _unsaid: list[Trip] = field(default_factory=list)
    """The trips whose drivers have yet to tell the gateway their departure and energy."""

    def __post_init__(self) -> None:
        for site, chargers in self.sites.items():
            for charger in chargers:
                charger.on_profile = partial(self._measure, site)

    @property
    def chargers(self) -> list[SimulatedCharger]:
        return [charger for chargers in self.sites.values() for charger in chargers]

    def overloaded(self) -> list[str]:
        """The sites that have at some moment drawn more than their limit. Drawing exactly the limit is allowed."""
        return [site for site, limit_w in self.limits_w.items() if self.peaks_w[site] > limit_w]

    def moments(self) -> Iterator[int]:
        """Every five minutes until the last car has left, and each arrival and departure."""
        events = {moment for trip in self.trips for moment in (trip.arrival, trip.departure)}
        return iter(sorted({self.now, *events, *range(self.now - self.now % -STEP_SECONDS, max(events), STEP_SECONDS)}))

    async def step_to(self, moment: int, url: str, client: GatewayClient) -> None:
        """Charge until `moment`, let cars leave and arrive, and tell the gateway. Cars charge on if it is down."""
        for charger in self.chargers:
            charger.outlet.run(self.now, moment)
        self.now = moment
        if leaving := [trip for trip in self.trips if trip.departure == moment]:
            with suppress(GatewayUnreachable):  # or a profile that was due before now would find its car gone
                await self._set_clock(client)
        for trip in leaving:
            trip.charger.plug_out(moment)
        if moment % STEP_SECONDS == 0:
            for charger in self.chargers:
                charger.read_meter(moment)
                if Oddity.REBOOTS in charger.oddities:
                    await charger.reboot()
        for trip in self.trips:
            if trip.arrival == moment:
                trip.charger.plug_in(trip.car, trip.tag, moment)
                if trip.told != "nothing":
                    self._unsaid.append(trip)
        for site in self.sites:
            self._measure(site)
        await self.catch_up(url, client)
        for site, premises in self.premises.items():
            premises.settle(moment)
            self._measure(site)

    async def catch_up(self, url: str, client: GatewayClient) -> None:
        """Tell the gateway the time, then all that has happened, and let it answer."""
        with suppress(GatewayUnreachable):
            await self._set_clock(client)
            for premises in self.premises.values():
                if premises.building_w and self.now % STEP_SECONDS == 0:
                    await asyncio.to_thread(premises.post_reading, client, self.now)
            await asyncio.gather(*(charger.catch_up(url) for charger in self.chargers))
            await self._say_wishes(client)
            await self._set_clock(client)
            # The gateway may just have started a car, whose driver can only now say what they wish.
            while (started := [each for each in self.chargers if each.has_news]) or await self._say_wishes(client):
                await asyncio.gather(*(charger.catch_up(url) for charger in started))
                await self._set_clock(client)

    async def disconnect(self) -> None:
        await asyncio.gather(*(charger.disconnect() for charger in self.chargers))

    async def _set_clock(self, client: GatewayClient) -> None:
        await asyncio.to_thread(client.request, "/simulation/clock", {"now": self.now})

    async def _say_wishes(self, client: GatewayClient) -> bool:
        """Returns whether any driver is done with it."""
        waiting = len(self._unsaid)
        for trip in list(self._unsaid):
            if self.now >= trip.departure or await asyncio.to_thread(self._say_wish, trip, client):
                self._unsaid.remove(trip)
        return len(self._unsaid) < waiting

    def _say_wish(self, trip: Trip, client: GatewayClient) -> bool:
        behind = 3600 if Oddity.HOUR_BEHIND in trip.charger.oddities else 1  # the seconds that its clock may be
        for stay in client.read(trip.key, self.now)["stays"]:
            if stay["charger"] == trip.charger.name and stay["arrival"] >= trip.arrival - behind:
                limit = {"energy_wh": trip.wanted_wh} if trip.told == "all" else {}
                client.wish(trip.key, self.now, stay, departure=trip.stated_departure, **limit)
                return True
        return False

    def _measure(self, site: str) -> None:
        power_w = sum(charger.outlet.power_w(self.now) for charger in self.sites[site])
        if power_w and (premises := self.premises.get(site)):
            premises.measure([charger.outlet for charger in self.sites[site]], self.now)
            power_w += premises.counted_w(self.now)
        self.peaks_w[site] = max(self.peaks_w[site], power_w)
