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
    """Where the vehicles come from, and what they are like where a session does not say."""

    vehicles: Annotated[int, Field(ge=1, le=MAX_VEHICLES)] | None = None
    """The size of the synthetic fleet. Default: 50,000, or 200 in a replay."""
    sessions: Path | None = None
    """A file of real sessions to take instead."""
    fold: bool = False
    """Lay all sessions on one day, each at its own clock time."""
    typical_day: bool = False
    """Plan the sessions on a typical day, in which tomorrow's 02:00 counts as today's."""
    battery_kwh: Annotated[_Quantity, Field(ge=1)] = 36
    """The battery's size."""
    charge_kw: Annotated[_Quantity, Field(ge=0.1)] = 7.5
    """The charging power."""
    discharge_kw: _Quantity = 7.5
    """The discharging power. A one-way charger has 0."""
    floor: Annotated[float, Field(ge=0, le=0.9)] = 0.1
    """The share of the battery that is never discharged."""
    efficiency: Annotated[float, Field(ge=0.01, le=1)] = 1
    """The share of energy that is kept in charging, and again in discharging."""
    deposit: Annotated[float, Field(ge=0, le=MAX_AMOUNT // MICRO)] | None = None
    """Each driver's deposit in a replay. A bid that needs more is refused. Default: what the bid locks."""

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if self.vehicles and self.sessions:
            raise ValueError("give either vehicles or sessions")
        return self


class MarketSection(Section):
    """The three weights of the objective add up to 1, so any two fix the third."""

    fallback: Fallback = "disordered"
    """How drivers would charge without the market: `disordered` (on arrival), `off-peak`, or `orderly` (in the cheapest
    slots)."""
    fee: _Charge = 0.1
    """The agent's fee for each vehicle and day."""
    compensation: _Charge = 0.5
    """What a driver gets per kWh discharged."""
    wear: _Charge = 0.14
    """The cost of battery wear per kWh charged or discharged."""
    running_cost: _Charge = 0.1
    """The agent's cost per kWh charged."""
    deviation_price: _Charge = 0.2
    """What a driver pays per kWh asked for and not taken."""
    profit_share: _Share = 0.1
    """The drivers' share of the agent's profit (the paper's r)."""
    driver_weight: _Weight | None = None
    """How much the drivers' cost counts (λ₁). It must be above 0. Default: half of what `variance_weight` leaves."""
    agent_weight: _Weight | None = None
    """How much the agent's profit counts (λ₂). It must be above 0. Default: the other half."""
    variance_weight: _Share = 0.5
    """How much a flat load counts (λ₃)."""
    clusters: _Groups = 3
    """How many clusters vehicles form, by arrival and departure."""
    charge_groups: _Groups = 4
    """How many subgroups each cluster has, by initial charge. There may be 12 subgroups in all."""
    tolerance: _Share = 0.05
    """The share by which readings may be off without a deviation charge."""
    network_charge: _Price = 0
    """Added to wholesale prices to give the tariff. Only without `[[periods]]`."""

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
    """Hours that share their prices. The periods must cover each quarter-hour once. By default they are the paper's
    Tables 2 and 3."""

    hours: Hours
    """Ranges on the local clock, such as `[[22, 6.5]]` or `[["22:00", "06:30"]]`."""
    tariff: _Price
    """The price without the market."""
    charge: tuple[_Price, _Price]
    """The band of the charging price: the lowest and highest that the agent may set, such as `[0.3, 0.5]`."""
    discharge: tuple[_Price, _Price]
    """The band of the discharging price."""

    @model_validator(mode="after")
    def _bands_in_order(self) -> Self:
        for name, (low, high) in (("charge", self.charge), ("discharge", self.discharge)):
            if low > high:
                raise ValueError(f"the {name} band runs from {low:g} down to {high:g}; give the lower end first")
        return self


class GridSection(Section):
    units: Path | None = None
    """A file of generators in the PGLib-UC format (`--grid`). Default: the ten-unit test system."""
    base_load: Files | None = None
    """Files of the grid's load without the fleet. Default: by the supply."""
    prices: Files | None = None
    """Files of wholesale prices, at which energy is then bought."""
    cost_factor: _Positive | None = None
    """Converts the cost of supply into the run's currency. Default: by the supply."""
    scale: _Positive | None = None
    """Multiplies the generators' size and demand. Default: fitted to the fleet."""


class SolverSection(Section):
    name: Solver = "exact"
    """`exact`, or the paper's `pso-ga` (`--solver`)."""
    gap: Annotated[float, Field(ge=1e-7, lt=1)] = 1e-4
    """Stop once the schedules are proven within this share of the best."""
    time_limit: _Positive | None = None
    """Seconds for the price search. Each unit commitment gets as long, but at least 10, and 100 by default."""


class DayAheadScenario(Scenario):
    currency: Annotated[str, Field(min_length=1, max_length=12)] = PAPER_CURRENCY
    """A label for money."""
    date: dt.date | None = None
    """The day. Default: the files', or 2020-01-13."""
    timezone: str | None = None
    """The day's time zone. Default: the files', or UTC."""
    seed: Annotated[int, Field(ge=0)] = 0
    """The random seed of the synthetic fleet, k-means and the solvers."""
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
