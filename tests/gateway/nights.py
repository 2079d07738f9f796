"""Simulated chargers with oddities, played through a night against a gateway on a real port."""

import asyncio
from collections import Counter

from ocpp import messages

from plugbid.gateway.client import GatewayClient
from plugbid.gateway.metering import energy_by_slot
from plugbid.simulation.charger import SimulatedCharger
from plugbid.simulation.hardware import Car, Outlet
from plugbid.simulation.oddities import Oddity
from plugbid.simulation.world import Trip, World
from tests.gateway.garage import PASSWORD

VERSIONS = ("1.6", "2.0.1")


def charger(name, version, *oddities):
    """It keeps the gateway's requests in `requests`."""
    outlet = Outlet(7400, phases=1) if Oddity.FALSE_ROTATION in oddities else Outlet(11_000)
    outlet.register_wh = 50_000
    made = SimulatedCharger(name, PASSWORD, version, outlet, oddities)
    made.own_tag, made.requests = "ann", []
    made.on_request = lambda action, payload: made.requests.append((action, payload))
    return made


def entries(chargers, **keys):
    return [{"password": None} | each.entry | keys for each in chargers]


def trip(charger, arrival, departure, wanted_wh=11_000, tag="ann", room_wh=60_000):
    car, times = Car(charger.outlet.rating_w, room_wh), {"arrival": arrival, "departure": departure}
    told = "all" if tag == "ann" else "nothing"
    return Trip(
        driver="ann",
        tag=tag,
        charger=charger,
        car=car,
        wanted_wh=wanted_wh,
        stated_departure=departure,
        told=told,
        **times,
    )


def play(site, chargers, trips, until, after_step=lambda moment: None):
    """Five minutes at a time, from the site's clock until `until`."""
    world = World({"garage": chargers}, {"garage": 0}, trips, site.clock.now)

    async def night(url):
        client = GatewayClient(url, site.market.view.fleet)
        for moment in range(site.clock.now, until + 1, 300):
            await world.step_to(moment, url, client)
            if waited_for := after_step(moment):
                await waited_for
        await world.disconnect()

    with site.serving() as site.url:
        asyncio.run(night(site.url))


def assert_valid(charger):
    """Each kind of request that it got keeps to the official schema."""
    for action, payload in {
        (action, len(str(payload))): (action, payload) for action, payload in charger.requests
    }.values():
        asyncio.run(messages.validate_payload(messages.Call("1", action, payload), charger.version))


def billable_wh(store):
    """By charger, what the meter would put on the chain."""
    total = Counter()
    for stay in filter(lambda each: each.departure, store.unbilled()):
        total[stay.charger] += int(
            energy_by_slot(store.readings(stay), stay.rating_w, stay.arrival, stay.departure).sum()
        )
    return total


def unbilled_wh(store):
    total = Counter()
    for entry in store.journal.unbilled_energy():
        total[entry.charger] += entry.wh
    return total


def notices(site, name):
    return {each.kind: each.words for each in site.store.journal.notices() if each.charger == name}
