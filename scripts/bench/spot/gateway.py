"""Simulated chargers on one gateway in real time: how long a plug-in waits for its profile."""

import asyncio
import datetime as dt
import random
import resource
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from plugbid.chain.nodes.devnet import devnet
from plugbid.gateway.config import TermsConfig
from plugbid.live.processes import Processes
from plugbid.markets import CONTRACTS
from plugbid.simulation.charger import SimulatedCharger
from plugbid.simulation.hardware import Car, Outlet
from plugbid.simulation.rig import Rig, Tariff
from plugbid.simulation.world import Trip, World
from plugbid.sites.model import Prices
from scripts.bench.measure import table

TITLE = "The gateway"
CHARGERS, AT_A_SITE, LIMIT_W = 1000, 20, 50_000
PLUG_INS_A_SECOND = 20
SECONDS_BETWEEN_READINGS = 60
DAY = 86_400


def run(count: int = CHARGERS) -> str:
    _, most = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (most, most))
    with (
        tempfile.TemporaryDirectory() as name,
        devnet(CONTRACTS, 0, Path(name, "devnet"), records := Path(name, "deployments")) as chain,
        Processes(Path(name, "logs")) as processes,
    ):
        rig = Rig(chain, records, Path(name), processes, _world(count), _tariff(), in_real_time=True)
        rig.open()
        connecting, steady, rush = asyncio.run(_measure(rig))
    rows = [
        (label, *(f"{seconds * 1000:,.0f}" for seconds in np.percentile(waits, [50, 99, 100])))
        for label, waits in ((f"{PLUG_INS_A_SECOND} a second, at random", steady), ("All in the same instant", rush))
    ]
    return f"""
{count:,} simulated chargers share the machine with the gateway, its workers and the devnet. No physical charger has
been tried. Half speak OCPP 1.6 and half 2.0.1, and each reports its meter once a minute. A site has {AT_A_SITE} behind
{LIMIT_W / 1000:g} kW, and the present is the cheapest time, so the cars compete. A wait runs from the plug-in to the
stay's first charging profile, and includes the writes to disk and the site's new plan.

{table(("Plug-ins", "Median wait, ms", "99%, ms", "Longest, ms"), rows)}

Connecting and setting up all the chargers at once takes {connecting:.1f} s."""


def _world(count: int) -> World:
    now = int(time.time())
    chargers = [
        SimulatedCharger(f"c{n}", f"password of charger {n}", ["1.6", "2.0.1"][n % 2], Outlet(11_000))
        for n in range(count)
    ]
    sites = {f"site-{first}": chargers[first : first + AT_A_SITE] for first in range(0, count, AT_A_SITE)}
    stay = {"arrival": now, "departure": now + DAY, "stated_departure": now + DAY, "wanted_wh": 20_000}
    trips = [Trip(driver=each.name, tag=each.name, charger=each, car=Car(11_000, 60_000), **stay) for each in chargers]
    return World(sites, dict.fromkeys(sites, LIMIT_W), trips, now)


def _tariff() -> Tariff:
    prices = 100_000 + 1000 * np.arange(4 * 96)
    return Tariff(Prices(int(time.time()) // DAY * 96, prices, prices), "EUR", "UTC", dt.time(0), TermsConfig())


async def _measure(rig: Rig) -> tuple[float, list[float], list[float]]:
    trips, dice, began = rig.world.trips, random.Random(0), time.perf_counter()
    turns = {trip.charger: asyncio.Lock() for trip in trips}

    async def tell(charger: SimulatedCharger) -> None:
        async with turns[charger]:
            if not await charger.catch_up(rig.url):
                raise ConnectionError(f"{charger.name} lost its connection.")

    async def plug_in(trip: Trip, after: float) -> float:
        await asyncio.sleep(after)
        charger, profiled, since = trip.charger, asyncio.Event(), time.perf_counter()
        charger.on_profile = lambda: profiled.set() if "TxProfile" in charger.outlet.profiles else None
        charger.plug_in(trip.car, trip.tag, int(time.time()))
        await asyncio.gather(tell(charger), profiled.wait())
        return time.perf_counter() - since

    async def report_meter(charger: SimulatedCharger) -> None:
        await asyncio.sleep(dice.uniform(0, SECONDS_BETWEEN_READINGS))
        while True:
            now = int(time.time())
            charger.read_meter(now)
            await tell(charger)
            await asyncio.sleep(SECONDS_BETWEEN_READINGS)
            charger.outlet.run(now, int(time.time()))

    await asyncio.gather(*map(tell, turns))
    while not all(charger.outlet.profiles for charger in turns):
        await asyncio.sleep(0.1)
    connecting = time.perf_counter() - began
    await asyncio.sleep(3)

    meters = [asyncio.create_task(report_meter(charger)) for charger in turns]
    steady = await asyncio.gather(*(plug_in(trip, dice.uniform(0, len(trips) / PLUG_INS_A_SECOND)) for trip in trips))
    for charger in turns:
        charger.plug_out(int(time.time()))
    await asyncio.gather(*map(tell, turns))
    await asyncio.sleep(5)
    rush = await asyncio.gather(*(plug_in(trip, 0) for trip in trips))
    for meter in meters:
        meter.cancel()
    await rig.world.disconnect()
    return connecting, steady, rush


if __name__ == "__main__":
    print(run(*map(int, sys.argv[1:])))
