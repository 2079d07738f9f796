"""A gateway in this process, on a real contract in the embedded chain. Drivers, chargers and prices are invented."""

import itertools
import socket
import threading
import time
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np
import uvicorn

from plugbid.chain.keys import development_key
from plugbid.chain.replay import ReplayChain
from plugbid.charging.supply import phases_for
from plugbid.gateway.config import Config, TermsConfig
from plugbid.gateway.control.connector import Purpose
from plugbid.gateway.http.app import SOCKET_SETTINGS, create_app
from plugbid.gateway.market import MarketView, fleet_key, identity_of
from plugbid.gateway.metering import RegisterReading
from plugbid.gateway.service import Gateway, SimulatedClock
from plugbid.gateway.store import Store
from plugbid.markets import CONTRACTS
from plugbid.progress import Progress
from plugbid.simulation.hardware import Outlet
from plugbid.sites.control import warm_up
from plugbid.sites.model import Prices
from plugbid.spot.onchain.fleet import Fleet
from plugbid.units import MICRO
from tests.charging.protocol import validate

HOUR, DAY = 3600, 86_400
_TRANSACTIONS = itertools.count()
PASSWORD = "correct horse battery"
ANN, BOB, CAT = (development_key(name) for name in ("ann", "bob", "cat"))
"""Ann and Bob have mandates. Cat has a tag and a deposit, but no mandate."""


@dataclass
class Market:
    chain: ReplayChain
    view: MarketView
    start: int
    """A midnight in UTC. The first two hours cost 0.30, the next two 0.10, and the rest of two days 0.20."""

    def mandate(self, key, nonce=0, **changes):
        terms = {"power_w": 11_000, "may_discharge": False, "reserve": 30 * MICRO, "valid_from": 0}
        fleet = self.view.fleet
        return (
            fleet.mandate(key.address, nonce, TermsConfig().offered, valid_until=self.start + 30 * DAY, **terms)
            | changes
        )


def open_market(chain=None):
    chain = chain or ReplayChain(CONTRACTS, Progress())
    fleet = Fleet.open(chain.dispatcher, chain.deployment, fleet_key("main"), "UTC", "EUR")
    market = Market(chain, MarketView(fleet), (chain.node.now() // DAY + 1) * DAY)
    prices = np.repeat([300_000, 100_000, 200_000], [8, 8, 176])
    fleet.post_prices(chain.dispatcher, Prices(market.start // 900, prices, prices))
    chain.fund(fleet, {each.address: 1000 * MICRO for each in (ANN, BOB, CAT, chain.operator)})
    fleet.keep_collateral(chain.operator, 100 * MICRO)
    fleet.enrol(chain.operator, [fleet.sign(market.mandate(key), key) for key in (ANN, BOB)])
    market.view.refresh()
    return market


class Garage:
    """Its chargers are c0, c1 and so on. The methods stand in for their connections."""

    def __init__(self, folder, market, chargers=2, limit_kw=15, site=None, circuits=(), tags=(), **charger):
        """`chargers` is their number, or a list with each one's own keys."""
        folder.mkdir()
        self.market, self.clock = market, SimulatedClock(market.start)
        own = {"site": "garage", "password": PASSWORD, "max_kw": 11} | charger
        chargers = [own] * chargers if isinstance(chargers, int) else [own | each for each in chargers]
        self.config = Config(
            store=folder / "gateway.sqlite",
            sites=[
                {"name": "garage", "limit_kw": limit_kw, "energy_kwh": 11, "stay_hours": 6} | (site or {}),
                *circuits,
            ],
            chargers=[{"id": f"c{number}"} | each for number, each in enumerate(chargers)],
            tags=tags or [{"id": name, "owner": development_key(name).address} for name in ("ann", "bob", "cat")],
        )
        self.outlets = [
            Outlet(
                round(1000 * each["max_kw"]),
                len(each["phase"].split("+")) if each.get("phase") else phases_for(1000 * each["max_kw"]),
                units=("A", "W"),
                max_periods=each.get("max_periods", 24),
                phase=each.get("phase"),
            )
            for each in chargers
        ]
        self.store = None
        self.restart()

    def restart(self):
        """Only what is on the disk survives."""
        self.close()
        self.store = Store(self.config.store, identity_of(self.market.view.fleet))
        self.gateway = Gateway(self.config, self.store, self.market.view, self.clock)
        self.stations = list(self.gateway.stations.values())
        self.site = self.stations[0].site

    def close(self):
        if self.store:
            self.store.close()

    def offers(self, number):
        return self.site.offers(self.site.connectors[number], self.clock.now)

    def deliver(self, number, offer):
        """Whether the charger accepts it."""
        profile = self.site.connectors[number].profile(offer, offer.stay and offer.stay.reference)
        validate(request := profile.request("2.0.1"), "2.0.1")
        return self.outlets[number].accept(request["chargingProfile"])

    def settle(self, but=()):
        """Connect the chargers, and send profiles until none is due. Returns each stay's new power, in order."""
        numbers, sent = [each for each in range(len(self.outlets)) if each not in but], []
        for number in numbers:
            self.stations[number].reach(True)
        for _ in range(20):
            offers = [(number, offer) for number in numbers for offer in self.offers(number)]
            if not offers:
                return sent
            for number, offer in offers:
                if not self.deliver(number, offer):
                    self.site.fail(self.site.connectors[number], offer, self.clock.now, "refused")
                    continue
                self.site.confirm(self.site.connectors[number], offer, self.clock.now)
                if offer.purpose is Purpose.STAY:
                    sent.append((number, offer.limits.watts[0]))
        raise AssertionError("The profiles never come to rest.")

    def plug_in(self, number, tag, car, is_silent=False):
        """Unless it is silent, the car states the site's `stay_hours` and `energy_kwh`."""
        outlet, station, now = self.outlets[number], self.stations[number], self.clock.now
        outlet.car, outlet.transaction = car, f"{self.clock.now}-{next(_TRANSACTIONS)}"
        stay, site = station.plug_in(outlet.transaction, 1, tag, now, self.reading(number)), station.site.config
        if not is_silent:
            station.wish(stay, now + round(site.stay_hours * HOUR), round(site.energy_kwh * 1000))
        return stay

    def plug_out(self, number):
        station = self.stations[number]
        station.plug_out(station.find(self.outlets[number].transaction), self.clock.now, self.reading(number))
        self.outlets[number].unplug()

    def reading(self, number):
        return [RegisterReading(self.clock.now, int(self.outlets[number].register_wh))]

    def run(self, seconds, but=()):
        """Returns the chargers' powers in each five minutes."""
        powers_w = []
        for _ in range(seconds // 300):
            self.settle(but)
            powers_w.append([outlet.power_w(self.clock.now) for outlet in self.outlets])
            for outlet in self.outlets:
                outlet.run(self.clock.now, self.clock.now + 300)
            self.clock.now += 300
            for number, station in enumerate(self.stations):
                if number not in but:
                    station.record_on(1, self.reading(number))
                    station.look()
        return np.array(powers_w)

    @contextmanager
    def serving(self):
        """On a real port. Gives its address."""
        warm_up()  # as the command does, or compiling the planner could outlast a charger's time to answer
        config = uvicorn.Config(create_app(self.gateway, poll=600), log_level="critical", **SOCKET_SETTINGS)
        server = uvicorn.Server(config)
        with socket.create_server(("127.0.0.1", 0)) as listener:
            listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            thread = threading.Thread(target=server.run, args=([listener],))
            thread.start()
            while not server.started and thread.is_alive():
                time.sleep(0.01)
            try:
                yield f"http://127.0.0.1:{listener.getsockname()[1]}"
            finally:
                server.should_exit = True
                thread.join()
