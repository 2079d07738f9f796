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
    told: Told = "all"
    charge_kw: Annotated[_ChargerPower, Field(ge=0.1)] = 7.5
    discharge_kw: _ChargerPower = 0
    minimum_kwh: Annotated[float, Field(ge=0, le=MAX_STAY_KWH)] = 0
    minimum_soc: _Share = 0
    discharge_floor: _Share = 0.2
    taper_from: _Share = 0.8
    taper_power: Annotated[float, Field(gt=0, le=1)] = 0.5


class SitesSection(SiteKeys):
    """What a site is like where the table does not say."""

    table: Path | None = None
    base_load: Files | None = None


class MarketSection(TariffKeys):
    prices: Files | None = None
    published_at: ClockTime = dt.time(13)
    share: _Share = 0.7
    fee: Price = 0
    wear: Price | None = None
    """By default `WEAR`, plus what the losses of discharging cost a driver."""


class SpotScenario(Scenario):
    currency: Annotated[str, Field(min_length=1, max_length=12)] | None = None
    first_day: dt.date | None = None
    last_day: dt.date | None = None
    timezone: str | None = None
    seed: Annotated[int, Field(ge=0)] = 0
    fleet: FleetSection = FleetSection()
    sites: SitesSection = SitesSection()
    market: MarketSection = MarketSection()
