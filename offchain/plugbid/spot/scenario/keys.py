"""The keys of a spot scenario."""

import datetime as dt
from pathlib import Path
from typing import Annotated

from pydantic import Field

from plugbid.inputs.scenario import ClockTime, Scenario, Section
from plugbid.options import Files
from plugbid.sites.keys import MAX_CHARGER_KW, SiteKeys
from plugbid.sites.tariff import Price, TariffKeys
from plugbid.spot.model import Told

MAX_STAY_KWH = 10_000
WEAR = 0.04

_Share = Annotated[float, Field(ge=0, le=1)]
_ChargerPower = Annotated[float, Field(ge=0, le=MAX_CHARGER_KW)]


class FleetSection(Section):
    """Where the stays come from, and what a vehicle is like where its row does not say."""

    sessions: Path | None = None
    """A file of charging sessions. Default: a synthetic garage."""
    told: Told = "all"
    """What drivers tell the plan: `all`, only their `departure`, or `nothing`. The rest is learnt."""
    charge_kw: Annotated[_ChargerPower, Field(ge=0.1)] = 7.5
    """The charging power."""
    discharge_kw: _ChargerPower = 0
    """The discharging power. A one-way charger has 0."""
    minimum_kwh: Annotated[float, Field(ge=0, le=MAX_STAY_KWH)] = 0
    """Energy to charge at once, in case the driver must leave early."""
    minimum_soc: _Share = 0
    """Charge at once up to this share of the battery. This key and the next three need a session's battery size and
    charge."""
    discharge_floor: _Share = 0.2
    """Never discharge below this share of the battery."""
    taper_from: _Share = 0.8
    """Charging slows above this share of the battery."""
    taper_power: Annotated[float, Field(gt=0, le=1)] = 0.5
    """The share of the power that is then planned."""


class SitesSection(SiteKeys):
    """What a site is like where the table does not say."""

    table: Path | None = None
    """A table with a row for each site or circuit (`--sites`)."""
    base_load: Files | None = None
    """Files of the building's load, negative for surplus sun. In a table, the path is relative to the table."""


class MarketSection(TariffKeys):
    prices: Files | None = None
    """Files of wholesale prices."""
    published_at: ClockTime = dt.time(13)
    """When tomorrow's prices become known."""
    share: _Share = 0.7
    """The driver's share of a saving."""
    fee: Price = 0
    """What a driver pays the operator per kWh of net energy."""
    wear: Price | None = None
    """What a driver gets per kWh discharged. Default: 0.04, plus what the losses cost the driver."""


class SpotScenario(Scenario):
    currency: Annotated[str, Field(min_length=1, max_length=12)] | None = None
    """For prices that name none. Default: the price file's, or EUR."""
    first_day: dt.date | None = None
    """Take the sessions that arrive from this day on (`--from`). Earlier ones are history to learn from. Default: the
    file's first."""
    last_day: dt.date | None = None
    """The last day of arrivals, which is included (`--to`). Default: the file's last."""
    timezone: str | None = None
    """The days' time zone. Default: the files', or UTC."""
    seed: Annotated[int, Field(ge=0)] = 0
    """The random seed of the synthetic garage."""
    fleet: FleetSection = FleetSection()
    sites: SitesSection = SitesSection()
    market: MarketSection = MarketSection()
