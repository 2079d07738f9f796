"""The keys of a scenario file. The defaults are the paper's, or ours where it is silent."""

import datetime as dt
from pathlib import Path
from typing import Annotated, Self

from pydantic import Field, model_validator

from plugbid.inputs.scenario import Scenario, Section
from plugbid.options import Files
from plugbid.vpp.model import Method

Share = Annotated[float, Field(ge=0, le=1)]
Size = Annotated[float, Field(ge=0, le=4_000_000)]
"""In kW or kWh. The bound keeps a slot's Wh within the contract's 32 bits."""
HomeSize = Annotated[float, Field(ge=0, le=10_000)]
Price = Annotated[float, Field(ge=0, le=1_000)]
SignedPrice = Annotated[float, Field(ge=-1_000, le=1_000)]

MOST_USERS, MOST_AREAS, MOST_LOOK_AHEAD = 200_000, 1_000, 200


class MarketSection(Section):
    currency: str = "USD"
    """A label for money. Nothing is converted, and the default prices suit dollars. If you set it, a file in another
    currency is refused. Default: that of `prices`, or USD."""
    feed_in_price: Price = 0.10
    """What the grid pays for exports (the paper's u)."""
    network_charge: SignedPrice = 0.25
    """Added to the wholesale price to give the external price, which the grid charges (k)."""
    external_price: SignedPrice | None = None
    """A flat external price, instead of `prices`."""
    swap_price: Price = 0.001
    """The fee per kWh swapped (α)."""
    price_limit: Price = 2.0
    """The highest price that drivers agree to. Their deposits cover their needs at this price."""
    urgency: Annotated[float, Field(gt=0, le=1e6)] = 6.0
    """A bid rises by half this many cents for each kWh above the base energy (γ)."""
    min_power_kw: Size = 1.0
    """The least that a waiting vehicle gets, if the import limit allows."""
    efficiency: Annotated[float, Field(ge=0.1, le=1)] = 0.95
    """The share of charged energy that reaches a vehicle's battery."""
    order_seconds: Annotated[int, Field(ge=1, le=200)] = 60
    """How long a live plant waits for offers, and again for bids."""


class PlantSection(Section):
    """The default sizes follow the paper's Table 2."""

    capacity_kwh: Size | None = None
    """The size of the plant's battery. Default: 6 a member."""
    charge_kw: Size | None = None
    """The battery's charging power. Default: 1.2 a member."""
    discharge_kw: Size | None = None
    """Its discharging power. Default: 1.2 a member."""
    import_kw: Size | None = None
    """The import limit, for vehicles and battery together. Default: 0.8 a member, at least 160."""
    wind_kw: Size | None = None
    """Installed wind power. Default: 0.8 a member."""
    solar_kw: Size | None = None
    """Installed solar power. Default: 0.6 a member."""
    wind_reference_kw: Annotated[float, Field(gt=0)] | None = None
    """The value in `renewables` that means full wind output. Default: the day's peak."""
    solar_reference_kw: Annotated[float, Field(gt=0)] | None = None
    """The same for sun, on the homes' panels too. Default: the day's peak."""
    initial_share: Share = 0.5
    """How full the battery starts."""
    procurement: Method = "mpc"
    """How the plant buys for its battery: `mpc` (model predictive control) or the paper's `gradient`."""
    look_ahead: Annotated[int, Field(ge=0, le=MOST_LOOK_AHEAD)] = 4
    """How many slots of prices the plant knows in advance."""


class PopulationSection(Section):
    """How members and stays are drawn where no table gives them. A pair is a range, drawn from uniformly."""

    users: Annotated[int, Field(ge=1, le=MOST_USERS)] = 50
    """The number of members."""
    areas: Annotated[int, Field(ge=1, le=MOST_AREAS)] = 3
    """The number of areas."""
    solar_kw: tuple[HomeSize, HomeSize] = (3.0, 6.0)
    """A home's solar power."""
    battery_kwh: HomeSize = 15.0
    """A home's battery."""
    initial_share: Share = 0.5
    """How full a home's battery starts."""
    ask_share: tuple[Share, Share] = (0.0, 1.0)
    """A home's asking price: 0 is the feed-in price, and 1 the external price."""
    vehicle_kwh: Annotated[tuple[Annotated[float, Field(gt=0, le=2_000)], ...], Field(min_length=1)] = (
        30.0,
        60.0,
        80.0,
    )
    """Each vehicle has one of these batteries, and charges from empty to full."""
    charger_kw: Annotated[float, Field(gt=0, le=5_000)] = 100.0
    """A charger's power."""
    arrival_hour: tuple[Annotated[float, Field(ge=0, lt=24)], Annotated[float, Field(ge=0, le=24)]] = (12.0, 20.0)
    """When a vehicle arrives."""
    stay_hours: tuple[Annotated[float, Field(ge=0.25)], Annotated[float, Field(le=24)]] = (2.0, 4.0)
    """How long it stays."""

    @model_validator(mode="after")
    def _ranges_rise(self) -> Self:
        for name in ("solar_kw", "ask_share", "arrival_hour", "stay_hours"):
            low, high = getattr(self, name)
            if low > high:
                raise ValueError(f"{name} must give the lower end first")
        return self


class VppScenario(Scenario):
    date: dt.date | None = None
    """The day. Default: the files' only day, or 2019-07-20."""
    timezone: str | None = None
    """The day's time zone. Default: the files', or UTC."""
    seed: Annotated[int, Field(ge=0)] = 0
    """The random seed of synthetic data."""
    members: Path | None = None
    """A table of members. Default: synthetic."""
    stays: Path | None = None
    """A table of the vehicles' stays. Default: synthetic."""
    prices: Files | None = None
    """Files of wholesale prices. Default: synthetic."""
    renewables: Path | None = None
    """A file of solar and wind output. Default: synthetic."""
    meters: Path | None = None
    """A file of readings to bill on. Default: as planned."""
    market: MarketSection = MarketSection()
    plant: PlantSection = PlantSection()
    population: PopulationSection = PopulationSection()
