"""A simulated car for whoever tries the driver's page. Time stands still until its driver has a mandate."""

import asyncio
import datetime as dt
from dataclasses import replace

from plugbid.day import zone_named
from plugbid.simulation.hardware import Car
from plugbid.simulation.rig import Rig
from plugbid.simulation.world import STEP_SECONDS
from plugbid.sites.model import MAX_STAY_SECONDS

NAME = "visitor"
DAYS = 90
"""How many more days of prices a pilot with --keep is given."""

_HOUR = 3600
_ARRIVES_AT_HOUR, _STAYS_HOURS = 18, 13
_MOST_WH = 20_000
_SECONDS_A_STEP, _SECONDS_BETWEEN_STAYS = 1.5, 45


class Visitor:
    """The person at the driver's page. Their car copies the pilot's largest, so that the usual reserve covers it."""

    def __init__(self, rig: Rig) -> None:
        self._rig, largest = rig, max(rig.world.trips, key=lambda trip: trip.wanted_wh)
        self.trip = replace(largest, driver=NAME, tag=NAME, wanted_wh=min(largest.wanted_wh, _MOST_WH), told="nothing")
        rig.add_tag(self.trip.tag, self.trip.key.address)

    async def run(self) -> None:
        """Plug in every evening while the visitor has a mandate, for as long as there are prices."""
        rig, owner = self._rig, self.trip.key.address
        last = rig.world.now + DAYS * 24 * _HOUR - MAX_STAY_SECONDS - 48 * _HOUR
        while rig.world.now < last:
            rig.processes.check()
            rig.view.refresh()
            if rig.view.mandate(owner, max(rig.world.now, rig.chain.node.now())):
                await self.arrive()
                while await self.step():
                    await asyncio.sleep(_SECONDS_A_STEP)
                await self._linger()
            elif any(each == owner for each, _ in rig.view.ended_before(rig.chain.node.now() + 1)):
                await self.move_on()  # the meter frees a reserve only after a while
            await asyncio.sleep(_SECONDS_A_STEP)

    async def arrive(self) -> None:
        """Skip to the evening, and plug in."""
        world, zone = self._rig.world, zone_named(self._rig.tariff.timezone)
        while dt.datetime.fromtimestamp(world.now + _HOUR, zone).hour != _ARRIVES_AT_HOUR:
            await self.move_on()
        arrival = world.now - world.now % _HOUR + _HOUR
        leaves = arrival + _STAYS_HOURS * _HOUR
        car = Car(self.trip.car.max_w, self.trip.wanted_wh)
        self.trip = replace(self.trip, car=car, arrival=arrival, departure=leaves, stated_departure=leaves)
        world.trips = [self.trip]
        await self.move_on()

    async def step(self) -> bool:
        """Let five minutes pass. Returns False once the car has left, when its driver has said or else at 07:00."""
        rig, then = self._rig, self._rig.world.now + STEP_SECONDS
        stays = (await asyncio.to_thread(rig.client.read, self.trip.key, rig.world.now))["stays"]
        leaves = stays[0]["departure"] if stays and stays[0]["is_stated"] else self.trip.stated_departure
        is_staying = bool(stays) and then < leaves
        self.trip.departure = then + STEP_SECONDS if is_staying else then
        await self._step_to(then)
        return is_staying

    async def move_on(self) -> None:
        """Skip to the next full hour."""
        await self._step_to(self._rig.world.now - self._rig.world.now % _HOUR + _HOUR)

    async def _step_to(self, moment: int) -> None:
        """Move the chain's clock with the world's, so that a stay is billed at once and a revocation is dated right."""
        await self._rig.step_to(moment)
        self._rig.chain.node.advance_to(moment + 1)

    async def _linger(self) -> None:
        """Give the visitor time to read the bill. Stop early if they revoke their mandate."""
        rig = self._rig
        for _ in range(_SECONDS_BETWEEN_STAYS):
            rig.view.refresh()
            if not rig.view.mandate(self.trip.key.address, rig.chain.node.now()):
                return
            await asyncio.sleep(1)
