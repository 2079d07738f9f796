"""The keys of a day-ahead scenario. The defaults are the case of Wang et al."""

import datetime as dt
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from plugbid.dayahead.model import MAX_AMOUNT, MAX_PRICE, MAX_QUANTITY, MAX_SUBGROUPS
from plugbid.inputs.currency import PAPER_CURRENCY
from plugbid.inputs.hours import DAY_MINUTES, Hours, in_hours
from plugbid.inputs.scenario import Scenario, Section
from plugbid.options import Files
from plugbid.units import MICRO, Ints

MAX_VEHICLES = 1_000_000

_SLOT_MINUTES = 15

Fallback = Literal["disordered", "off-peak", "orderly"]
Solver = Literal["exact", "pso-ga"]

_Price = Annotated[float, Field(ge=-MAX_PRICE // MICRO, le=MAX_PRICE // MICRO)]
_Charge = Annotated[float, Field(ge=0, le=MAX_PRICE // MICRO)]
_Quantity = Annotated[float, Field(ge=0, le=MAX_QUANTITY // 1000)]
_Share = Annotated[float, Field(ge=0, le=1)]
_Positive = Annotated[float, Field(gt=0)]
_Weight = Annotated[float, Field(gt=0, le=1)]
_Groups = Annotated[int, Field(ge=1, le=MAX_SUBGROUPS)]


class FleetSection(Section):
    """The source of the vehicles, and the defaults for whatever it does not say about them."""

    vehicles: Annotated[int, Field(ge=1, le=MAX_VEHICLES)] | None = None
    sessions: Path | None = None
    fold: bool = False
    typical_day: bool = False
    battery_kwh: Annotated[_Quantity, Field(ge=1)] = 36
    charge_kw: Annotated[_Quantity, Field(ge=0.1)] = 7.5
    discharge_kw: _Quantity = 7.5
    floor: Annotated[float, Field(ge=0, le=0.9)] = 0.1
    efficiency: Annotated[float, Field(ge=0.01, le=1)] = 1
    deposit: Annotated[float, Field(ge=0, le=MAX_AMOUNT // MICRO)] | None = None

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if self.vehicles and self.sessions:
            raise ValueError("give either vehicles or sessions")
        return self


class MarketSection(Section):
    fallback: Fallback = "disordered"
    fee: _Charge = 0.1
    compensation: _Charge = 0.5
    wear: _Charge = 0.14
    running_cost: _Charge = 0.1
    deviation_price: _Charge = 0.2
    profit_share: _Share = 0.1
    driver_weight: _Weight | None = None
    agent_weight: _Weight | None = None
    variance_weight: _Share = 0.5
    clusters: _Groups = 3
    charge_groups: _Groups = 4
    tolerance: _Share = 0.05
    network_charge: _Price = 0

    @property
    def weights(self) -> tuple[float, float, float]:
        """λ₁, λ₂ and λ₃ of eq. 19. The drivers' and the agent's take what is left of 1, in equal parts by default."""
        rest = 1 - self.variance_weight
        drivers = self.driver_weight or (rest - self.agent_weight if self.agent_weight else rest / 2)
        return drivers, self.agent_weight or rest - drivers, self.variance_weight

    @model_validator(mode="before")
    @classmethod
    def _variance_takes_the_rest(cls, keys: Any) -> Any:
        given = [keys.get(name) for name in ("driver_weight", "agent_weight")] if isinstance(keys, dict) else []
        if len(numbers := [each for each in given if isinstance(each, int | float) and 0 < each <= 1]) == 2:
            return {"variance_weight": max(round(1 - sum(numbers), 9), 0)} | keys
        return keys

    @model_validator(mode="after")
    def _choices_fit(self) -> Self:
        weights = self.weights
        if (self.driver_weight or self.agent_weight) and (min(weights[:2]) < 1e-6 or abs(sum(weights) - 1) > 1e-6):
            raise ValueError(
                "driver_weight, agent_weight and variance_weight must add up to 1, with the first two above 0, and "
                "come to {:z.3g}, {:z.3g} and {:z.3g}".format(*weights)
            )
        if self.clusters * self.charge_groups > MAX_SUBGROUPS:
            raise ValueError(
                f"{self.clusters} clusters of {self.charge_groups} charge_groups are more than the {MAX_SUBGROUPS} "
                "subgroups that the contract holds"
            )
        return self


class Period(Section):
    """Hours of the day that share their prices.

    `tariff` is what a kWh costs without the market. `charge` and `discharge` are bands: the lowest and the highest
    price that the agent may set.
    """

    hours: Hours
    tariff: _Price
    charge: tuple[_Price, _Price]
    discharge: tuple[_Price, _Price]

    @model_validator(mode="after")
    def _bands_in_order(self) -> Self:
        for name, (low, high) in (("charge", self.charge), ("discharge", self.discharge)):
            if low > high:
                raise ValueError(f"the {name} band runs from {low:g} down to {high:g}; give the lower end first")
        return self


class GridSection(Section):
    units: Path | None = None
    base_load: Files | None = None
    prices: Files | None = None
    cost_factor: _Positive | None = None
    scale: _Positive | None = None


class SolverSection(Section):
    name: Solver = "exact"
    gap: Annotated[float, Field(ge=1e-7, lt=1)] = 1e-4
    time_limit: _Positive | None = None


class DayAheadScenario(Scenario):
    currency: Annotated[str, Field(min_length=1, max_length=12)] = PAPER_CURRENCY
    date: dt.date | None = None
    timezone: str | None = None
    seed: Annotated[int, Field(ge=0)] = 0
    fleet: FleetSection = FleetSection()
    market: MarketSection = MarketSection()
    periods: tuple[Period, ...] = (
        Period(hours=((0, 8),), tariff=0.365, charge=(0.3, 0.5), discharge=(0.39, 0.65)),
        Period(hours=((12, 17), (21, 24)), tariff=0.687, charge=(0.6, 0.8), discharge=(0.78, 1.04)),
        Period(hours=((8, 12), (17, 21)), tariff=1.082, charge=(0.9, 1.2), discharge=(1.17, 1.56)),
    )
    grid: GridSection = GridSection()
    solver: SolverSection = SolverSection()

    @model_validator(mode="after")
    def _every_slot_once(self) -> Self:
        starts = np.arange(0, DAY_MINUTES, _SLOT_MINUTES)
        counts = np.zeros_like(starts) + sum(in_hours([span], starts) for each in self.periods for span in each.hours)
        for minutes, count in zip(starts, counts, strict=True):
            if count != 1:
                clock = f"{minutes // 60}:{minutes % 60:02}"
                raise ValueError(f"The quarter-hour from {clock} is in {count} [[periods]], and must be in one")
        return self

    def periods_at(self, minutes: Ints) -> list[Period]:
        """The period in which each of these times of day lies."""
        inside = np.array([in_hours(period.hours, minutes) for period in self.periods])
        return [self.periods[index] for index in inside.argmax(axis=0)]
