"""The file of `plugbid run`. It has the gateway's keys, and those of the prices and of the service."""

import datetime as dt
import secrets
import tomllib
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import Field, ValidationInfo, model_validator

from plugbid.gateway.config import Address, ChargerConfig, Config, Url, load_as, load_config, write_private
from plugbid.inputs.hints import Hints
from plugbid.inputs.scenario import ClockTime, Section
from plugbid.live.serving.server import url_at
from plugbid.options import Files
from plugbid.sites.tariff import TariffKeys
from plugbid.statements.records import Office
from plugbid.workers.spot.feeds import Feed, FeedKeys
from plugbid.workers.spot.prices import PriceSource

STORE = "gateway.sqlite"

_Port = Annotated[int, Field(ge=1, le=65535)]


class MarketKeys(TariffKeys):
    """Give either `prices` or `[market.feed]`."""

    prices: Files | None = None
    """Price files that you keep up to date."""
    feed: FeedKeys | None = None
    published_at: ClockTime = dt.time(13)
    """When tomorrow's prices are first looked for. With a named service, in its time zone."""
    node: str | None = None
    """The price area, as for `--node`."""
    unit: str | None = None
    """The prices' unit, as for `--unit`."""
    columns: dict[str, str] = Field(default_factory=dict)
    """Each field's header, as for `--column`."""

    @model_validator(mode="after")
    def _one_origin(self) -> Self:
        if (self.prices is None) == (self.feed is None):
            raise ValueError("give the files of `prices`, or a [market.feed], and not both")
        return self


class ServiceKeys(Section):
    password: Annotated[str, Field(min_length=16)]
    """The password of the operator's page, at least 16 characters. A new one signs everyone out."""
    host: str = "127.0.0.1"
    """The address on which the pages listen."""
    port: _Port = 8000
    """The pages' port."""
    gateway_host: str = "127.0.0.1"
    """The address on which the gateway listens. `0.0.0.0` lets chargers on your network connect."""
    gateway_port: _Port = 9000
    """The gateway's port."""
    chain_port: _Port = 8545
    """The port of the garage's own chain, on 127.0.0.1."""
    url: Url | None = None
    """The address in drivers' links. Default: as you opened the page."""
    webhook: Url | None = None
    """A URL to which each alert is posted."""
    public_explorer: bool = False
    """Lets anyone see the explorer, with all stays under pseudonyms."""
    public_rpc: Url | None = None
    """A node that the driver's page offers to wallets. The garage's own chain also answers under its name."""
    token: Address | None = None
    """The address of a 6-decimal ERC-20. Default: a new one, which only keeps the accounts."""
    collateral: Annotated[float, Field(gt=0, le=1e9)] = 100
    """The money that the operator and the dispatcher each lock, to pay for losses."""

    @model_validator(mode="after")
    def _ports_differ(self) -> Self:
        if len({self.port, self.gateway_port, self.chain_port}) < 3:
            raise ValueError("port, gateway_port and chain_port should differ")
        return self


class RunConfig(Config):
    state: Annotated[Path, Field(validate_default=True)] = Path("state")
    """The folder for the keys, the chain, the readings and the logs."""
    currency: Annotated[str, Field(min_length=1, max_length=12)]
    """The currency of prices and bills."""
    letterhead: Annotated[str, Field(max_length=2000)] = ""
    """Lines for the top of each statement, such as your name, account and VAT number."""
    service: ServiceKeys
    market: MarketKeys
    chargers: list[ChargerConfig] = Field(default_factory=list)

    @model_validator(mode="before")
    @classmethod
    def _store_in_state(cls, keys: dict[str, Any], info: ValidationInfo) -> dict[str, Any]:
        if info.context and "store" in keys:
            raise ValueError("The store is kept in the `state` folder, so leave out the key `store`")
        return {"store": Path(str(keys.get("state", "state")), STORE)} | keys

    @property
    def office(self) -> Office:
        return Office(self.store, self.letterhead, all_on_credit=not self.service.token)

    @property
    def pages_url(self) -> str:
        return (self.service.url or url_at(self.service.host, self.service.port)).rstrip("/")

    def price_source(self) -> PriceSource:
        market, is_known = self.market, self.market.feed and self.market.feed.service
        origin = Feed(market.feed, self.state / "prices") if market.feed else Files.of(market.prices)
        hints = Hints(None if is_known else self.timezone, market.columns, unit=market.unit, node=market.node)
        return PriceSource(origin, market, self.timezone, market.published_at, self.currency, hints)


def load_run_config(path: Path) -> RunConfig:
    return load_as(RunConfig, path, "run")


def load_either(path: Path) -> Config:
    """A garage's file or a gateway's, for a command that needs only the gateway's keys."""
    with suppress(OSError, ValueError, RecursionError):
        if "service" in tomllib.loads(path.read_text(encoding="utf-8-sig")):
            return load_run_config(path)
    return load_config(path)


def office_in(path: Path) -> Office:
    """From either kind of file."""
    return config.office if isinstance(config := load_either(path), RunConfig) else Office(config.store)


def write_example(path: Path) -> None:
    write_private(path, _EXAMPLE.format(password=secrets.token_urlsafe(18)))


_EXAMPLE = """\
# An invented garage. docs/reference/keys.md explains every key.
format_version = 1
timezone = "Europe/Oslo"
currency = "NOK"
state = "state"  # the folder for the chain, the keys and the readings
# letterhead = "Your name\\nWhere to pay, and your VAT number"  # on each statement

[service]
password = "{password}"  # of the operator's page
host = "127.0.0.1"
port = 8000
gateway_host = "127.0.0.1"  # "0.0.0.0" lets chargers on your network connect
gateway_port = 9000
# chain_port = 8545  # change it if a devnet runs here too
# webhook = "https://..."  # gets each alert

[market]
network_charge = 0.40  # for each kWh, before VAT
vat = 0.25
# prices = "prices.csv"  # in place of [market.feed], with the columns time and price (NOK/kWh)

[market.feed]
service = "hvakosterstrommen"  # or entsoe, energinet, elprisetjustnu
area = "NO1"

[terms]
share = 0.7    # the driver's part of a saving
fee = 0.0      # for each kWh
reserve = 500  # more than the dearest stay

# Chargers, drivers and cards are added on the operator's page.
[[sites]]
name = "garage"
limit_kw = 15  # for all its chargers together
"""
