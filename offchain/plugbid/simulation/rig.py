"""A gateway and its three workers, each a process of its own on a devnet, around a simulated world."""

import datetime as dt
import json
import time
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path

from plugbid.chain.keys import development_key
from plugbid.chain.replay import ReplayChain
from plugbid.charging.ocpp import utc
from plugbid.day import SLOT_SECONDS
from plugbid.errors import ChainError
from plugbid.gateway.client import GatewayClient
from plugbid.gateway.config import DEFAULT_FLEET, TermsConfig, load_config
from plugbid.gateway.market import MarketView, fleet_key, identity_of
from plugbid.live.loop import ROLES
from plugbid.markets import CONTRACTS
from plugbid.progress import Progress
from plugbid.reports.tables import write_table
from plugbid.simulation.earlier import remember
from plugbid.simulation.premises import Premises
from plugbid.simulation.venue import Venue
from plugbid.simulation.world import World
from plugbid.sites.keys import CIRCUIT_KEYS, SiteKeys
from plugbid.sites.model import Prices
from plugbid.sites.tariff import TariffKeys
from plugbid.spot.onchain.fleet import Fleet
from plugbid.spot.options import NAME
from plugbid.units import money, to_micro
from plugbid.workers.spot.dispatcher import published_days

GATEWAY = "gateway"

_POLL = 0.25
_CHAIN_STEP_SECONDS = 3600
_VALID_SECONDS = 365 * 24 * 3600


@dataclass(frozen=True)
class Tariff:
    """The prices that the dispatcher posts, and the terms that the operator offers."""

    prices: Prices
    """For every day of the simulation, and the day after."""
    currency: str
    timezone: str
    published_at: dt.time
    terms: TermsConfig
    keys: TariffKeys = field(default_factory=TariffKeys)
    """What the dispatcher adds to the spot prices, which are the export prices without their charge."""


def write_config(path: Path, world: World, tariff: Tariff) -> None:
    """Write gateway.toml. It gives each charger's rating, and leaves the gateway to ask for its phases and units."""

    def tables() -> Iterator[tuple[str, Mapping[str, object]]]:
        yield "# Simulated chargers and drivers.", {"timezone": tariff.timezone}
        keys = tariff.keys.model_dump(include=set(TariffKeys.model_fields), exclude_defaults=True)
        periods = keys.pop("network_periods", ())
        yield "[market]", keys
        yield from (("[[market.network_periods]]", each) for each in periods)
        yield "[terms]", tariff.terms.model_dump()
        for site, chargers in world.sites.items():
            yield from _site_tables(site, world.limits_w[site], world.premises.get(site))
            for each in chargers:
                yield "[[chargers]]", each.entry | {"site": each.outlet.circuit or site, "phase": each.outlet.phase}
        for tag, trip in {trip.tag: trip for trip in world.trips}.items():
            yield "[[tags]]", {"id": tag, "owner": trip.key.address, **trip.tag_keys}

    path.write_text("\n".join(_toml(*table) for table in tables()), encoding="utf-8")


def _site_tables(site: str, limit_w: int, premises: Premises | None) -> Iterator[tuple[str, Mapping[str, object]]]:
    rows = premises.rows if premises else {site: SiteKeys()}
    own = rows[site].model_dump(include=set(SiteKeys.model_fields) - {"min_power_kw"}, exclude_defaults=True)
    yield "[[sites]]", {"name": site, **own, "limit_kw": limit_w / 1000}
    if premises and premises.building_w:
        yield "[sites.meter]", premises.meter_keys
    for name, keys in rows.items():
        if keys.parent:
            yield "[[sites]]", {"name": name, **keys.model_dump(include=set(CIRCUIT_KEYS))}


def _toml(heading: str, keys: Mapping[str, object]) -> str:
    """Keys whose value is None are left out."""
    lines = (f"{key} = {json.dumps(value, ensure_ascii=False)}\n" for key, value in keys.items() if value is not None)
    return "".join([f"{heading}\n", *lines])


@dataclass
class Rig(Venue):
    world: World
    tariff: Tariff
    in_real_time: bool = False
    url: str = ""
    """The gateway's address."""
    view: MarketView = field(init=False)
    client: GatewayClient = field(init=False)
    _chain_at: int = 0

    def open(self) -> None:
        """Start everything, and have each driver deposit play money and hand in a mandate."""
        self._write_files()
        self._move_chain()
        for name in ROLES:
            self.start(name)
        while not (fleet := Fleet.find(self.chain.node, self.chain.deployment, fleet_key(DEFAULT_FLEET))):
            self.processes.check()
            time.sleep(_POLL)
        remember(self.world.earlier, list(self.world.sites), load_config(self._config).store, identity_of(fleet))
        self.start(GATEWAY)
        self.url = self.processes.wait_for_line(GATEWAY, r"is at (http://\S+)\s")[1]
        self.view, self.client = MarketView(fleet), GatewayClient(self.url, fleet)

        terms, trips = self.tariff.terms, self.world.trips
        drivers = {trip.driver: trip.key for trip in trips}
        deposits = {key.address: terms.least_reserve * (1 + len(trips)) for key in drivers.values()}
        ReplayChain(CONTRACTS, Progress(), self.chain.url, self.records).fund(fleet, deposits)
        for driver, key in drivers.items():
            mandate = fleet.mandate(
                key.address,
                0,
                terms.offered,
                power_w=round(max(trip.car.max_w for trip in trips if trip.driver == driver)),
                may_discharge=False,
                reserve=terms.least_reserve,
                valid_from=self.world.now,
                valid_until=self.world.now + _VALID_SECONDS,
            )
            self.client.hand_in(mandate, key)
        self.wait_until(lambda: all(self.view.mandate(key.address, self.world.now) for key in drivers.values()))
        self._wait_for_prices()

    def start(self, name: str) -> None:
        """Start the gateway or a worker, for the first time or after it was killed."""
        words: list[object] = ["worker", name, "--market", NAME, "--gateway", self._config]
        if name == "dispatcher":
            words.append(self._scenario)
        if name == GATEWAY:
            port = self.url.rpartition(":")[2] or 0
            words = [GATEWAY, self._config, "--port", port]
            words += [] if self.in_real_time else ["--simulated-clock", self.world.now]
        self.launch(name, development_key(name, "role"), [*words, "--poll", _POLL])

    def add_tag(self, tag: str, owner: str) -> None:
        """Add a driver's tag to the configuration of the running gateway, as an operator would."""
        with self._config.open("a", encoding="utf-8") as config:
            config.write("\n" + _toml("[[tags]]", {"id": tag, "owner": owner}))

    def serve(self, state: Path, port: int = 0) -> str:
        """Start the explorer and the driver's page, and return their address."""
        return self.launch_api(development_key("relay", "role"), state, port, "--gateway", self.url)

    async def step_to(self, moment: int) -> None:
        """Move the world on. Once an hour, also move the chain's clock and wait for any prices that are then due."""
        await self.world.step_to(moment, self.url, self.client)
        if moment >= self._chain_at + _CHAIN_STEP_SECONDS:
            self._move_chain()
            self._wait_for_prices()

    def wait_for_bills(self) -> None:
        """At a site with a meter, a stay is billed only some minutes after its last slot."""
        has_meter = any(each.building_w for each in self.world.premises.values())
        self.chain.node.advance_to(self.world.now + (2 * SLOT_SECONDS if has_meter else 1))
        self.wait_until(lambda: len(self.view.fleet.billed()) >= len(self.world.trips))

    def wait_until(self, condition: Callable[[], bool]) -> None:
        """Wait for a condition on the chain. Raises if a process stops or keeps failing, or a stay is not billed."""
        self.view.refresh()
        while not condition():
            self.processes.check()
            if "is not billed" in self.processes.log_of("meter").read_text(errors="replace"):
                raise ChainError("A stay could not be billed.", f"See {self.processes.log_of('meter')}.")
            time.sleep(_POLL / 2)
            self.view.refresh()

    @property
    def _config(self) -> Path:
        return self.folder / "gateway.toml"

    @property
    def _scenario(self) -> Path:
        return self.folder / "dispatcher.toml"

    def _write_files(self) -> None:
        tariff, prices = self.tariff, self.tariff.prices
        write_config(self._config, self.world, tariff)
        times = [utc(slot * SLOT_SECONDS) for slot in range(prices.first_slot, prices.end_slot)]
        values = [money(price) for price in (prices.export_price + to_micro(tariff.keys.export_charge)).tolist()]
        write_table(self.folder / "prices.csv", {"time": times, f"price ({tariff.currency}/kWh)": values})
        heading = _toml("# The simulation's prices.", {"currency": tariff.currency, "timezone": tariff.timezone})
        market = _toml("[market]", {"prices": "prices.csv", "published_at": tariff.published_at.isoformat()})
        self._scenario.write_text("\n".join([heading, market]), encoding="utf-8")

    def _move_chain(self) -> None:
        self._chain_at = self.world.now - self.world.now % SLOT_SECONDS
        self.chain.node.advance_to(self._chain_at)

    def _wait_for_prices(self) -> None:
        *_, last = published_days(self._chain_at, self.tariff.timezone, self.tariff.published_at)
        if not self.view.is_priced(slot := last.end // SLOT_SECONDS - 1):
            self.wait_until(lambda: self.view.is_priced(slot))
