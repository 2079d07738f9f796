"""Everything that a day's plan depends on, read and checked."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import get_args

import numpy as np

from plugbid.day import Day
from plugbid.dayahead.model import Fleet, Prices, Profiles, Terms, slots_in_use
from plugbid.dayahead.scenario.keys import DayAheadScenario, Fallback
from plugbid.dayahead.solver.baselines import Baseline, baseline
from plugbid.dayahead.solver.objective import Objective, fleet_load_kw
from plugbid.dayahead.solver.supply import Grid, GridSupply
from plugbid.units import MICRO, Floats, Ints, to_micro


@dataclass(frozen=True, eq=False)
class OwnPlan:
    """What the user gives in place of plugbid's plan. Arrays have every slot that a stay can reach."""

    solver: str | None
    """MODULE:FUNCTION."""
    schedule_file: Path | None
    schedule: Mapping[str, Floats]
    """Wh, by the id of each vehicle in that file."""
    prices_file: Path | None
    prices: Floats | None
    """A row for charging and one for discharge, in currency units. They are NaN where that file has none."""


@dataclass(frozen=True, eq=False)
class Case:
    """All the input of one day-ahead day.

    `dataclasses.replace` may swap `fleet`, `ids` and `terms`: whatever depends on them is derived again.
    """

    day: Day
    fleet: Fleet
    ids: Sequence[str]
    """One for each bid, in the fleet's order. Only the tables use them."""
    terms: Terms
    grid: Grid
    scenario: DayAheadScenario
    """The scenario, with the flags applied."""
    notes: Sequence[str]
    typical_day: bool = True
    """Whether a stay past midnight meets this day's prices and load again, rather than tomorrow's."""
    own: OwnPlan | None = None

    @cached_property
    def slots(self) -> int:
        """How many slots have a load."""
        return self.day.slots if self.typical_day else slots_in_use(self.day, self.fleet)

    @cached_property
    def load_slots(self) -> Ints:
        """For every slot that a stay can reach, the one whose load it adds to."""
        reach = len(self.terms.periods)
        return self.day.typical_slots(reach) if self.typical_day else np.minimum(np.arange(reach), self.slots - 1)

    def load_kw(self, energy_wh: Profiles) -> Floats:
        """The fleet's net load under these schedules or readings."""
        return fleet_load_kw(self.fleet.first_slot(self.terms.start), energy_wh, self.load_slots)

    @cached_property
    def baselines(self) -> dict[Fallback, Baseline]:
        return {name: baseline(name, self.fleet, self.terms, self.load_slots) for name in get_args(Fallback)}

    @property
    def fallback(self) -> Baseline:
        return self.baselines[self.scenario.market.fallback]

    @cached_property
    def supply(self) -> GridSupply:
        loads_kw = [each.fleet_load_kw for each in self.baselines.values()]
        return GridSupply(self.grid, self.day, loads_kw, self.scenario.solver.time_limit)

    @cached_property
    def true_prices(self) -> Prices | None:
        """The wholesale price of every slot that a stay can reach, if that is what supply costs."""
        if self.supply.wholesale is None:
            return None
        by_slot = to_micro(self.supply.wholesale[self.load_slots])
        return Prices(by_slot, by_slot)

    @cached_property
    def objective(self) -> Objective:
        """What the schedules minimise. It takes the agreed prices by period, or the `true_prices` by slot if any."""
        disordered, supply = self.baselines["disordered"], self.supply
        cost, periods = int(disordered.cost.sum()) / MICRO, self.terms.periods
        if supply.wholesale is not None:
            cost = supply.estimate(disordered.fleet_load_kw)[0] + int(disordered.wear.sum()) / MICRO
            periods = np.arange(len(periods))
        variance = float((supply.base_load_kw + disordered.fleet_load_kw).var())
        unscaled = Objective(self.terms, periods, self.load_slots, supply.base_load_kw)
        return unscaled.against(cost, variance, self.scenario.market.weights)
