"""The keys of a spot scenario."""

import datetime as dt
from pathlib import Path
from typing import Annotated

from pydantic import Field

from plugbid.inputs.scenario import Scenario, Section
from plugbid.options import Files
from plugbid.sites.keys import MAX_CHARGER_KW, SiteKeys

MAX_PRICE = 4_000
"""Per kWh, in units of the currency. The contract stores no more."""
MAX_STAY_KWH = 10_000

_Price = Annotated[float, Field(ge=0, le=MAX_PRICE)]
_Share = Annotated[float, Field(ge=0, le=1)]
_ChargerPower = Annotated[float, Field(ge=0, le=MAX_CHARGER_KW)]


class FleetSection(Section):
    """Where the stays come from, and what a vehicle is like where its row does not say."""

    sessions: Path | None = None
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


class MarketSection(Section):
    prices: Files | None = None
    published_at: dt.time = dt.time(13)
    network_charge: _Price = 0
    export_charge: _Price = 0
    share: _Share = 0.7
    fee: _Price = 0
    wear: _Price = 0.04


class SpotScenario(Scenario):
    currency: Annotated[str, Field(min_length=1, max_length=12)] | None = None
    first_day: dt.date | None = None
    last_day: dt.date | None = None
    timezone: str | None = None
    seed: Annotated[int, Field(ge=0)] = 0
    fleet: FleetSection = FleetSection()
    sites: SitesSection = SitesSection()
    market: MarketSection = MarketSection()
