"""The dispatcher's side: the base load, and what it costs to serve the fleet on top of it."""

from collections.abc import Iterator, Sequence
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from threading import Event

import numpy as np

from plugbid.day import Day
from plugbid.dayahead.model import SLOTS_PER_HOUR
from plugbid.dayahead.solver.estimates import KW_PER_MW, AtWholesale, CostEstimate, OnCurve, hourly
from plugbid.errors import InputError
from plugbid.grid.commitment import Commitment, commit
from plugbid.grid.supply import supply_curve
from plugbid.grid.system import System
from plugbid.pools import threads
from plugbid.progress import Progress
from plugbid.units import Floats

CALIBRATED_COST_FACTOR = 83.0
"""Turns the ten units' costs into the 1.81 CNY of added cost per kWh that Table 5's disordered row implies."""

_BASE_SHARE = 0.85
"""The base load as a share of the ten units' demand. At 1.0 they have no spinning reserve left at noon."""
_PAPER_FLEET_KWH = 1_075_000
"""What 50,000 vehicles of Table 1 are expected to need."""
_USUAL_SECONDS, _LEAST_SECONDS = 100.0, 10.0
"""The time for one unit commitment. It has a minimum, so that a short time limit still gives a plan."""
_FEW_UNITS, _GAP_FOR_FEW_UNITS = 20, 1e-4
"""On the ten units this gap nearly always finds the optimum, in a fifth of the time that it takes to prove it."""


@dataclass(frozen=True, eq=False)
class Grid:
    """The grid as the user describes it, before it is fitted to a fleet."""

    system: System
    own_system: bool
    """False for the ten units, which stand in for a grid of any size."""
    cost_factor: float
    scale: float | None = None
    base_load_kw: Floats | None = None
    """By slot from the day's start, as is `wholesale`. Both may run on past midnight."""
    wholesale: Floats | None = None
    """Prices per kWh, which replace the generators."""


@dataclass(frozen=True, eq=False)
class Generation:
    """How one load is served."""

    hourly_kw: Floats
    cost: float
    commitment: Commitment | None
    """None where the energy is bought wholesale."""

    @property
    def uncertainty(self) -> float:
        """The most by which the best commitment could be cheaper."""
        return self.commitment.gap * abs(self.cost) if self.commitment else 0.0


class GridSupply:
    """A grid fitted to one fleet and day. Loads are the fleet's alone, in kW by slot."""

    def __init__(self, grid: Grid, day: Day, baseline_loads_kw: Sequence[Floats], time_limit: float | None) -> None:
        slots = len(baseline_loads_kw[0])
        if any(series is not None and len(series) < slots for series in (grid.base_load_kw, grid.wholesale)):
            raise InputError("The base load or prices were read for another day than the market's.", "Give its --date.")
        if grid.base_load_kw is not None:
            grid = replace(grid, base_load_kw=grid.base_load_kw[:slots])
        shape_kw = _demand_kw(grid.system, day, slots) * (1 if grid.own_system else _BASE_SHARE)
        self.scale = grid.scale or (1.0 if grid.own_system else _fitted_scale(grid, shape_kw, baseline_loads_kw))
        self.base_load_kw = shape_kw * self.scale if grid.base_load_kw is None else grid.base_load_kw
        self._system = grid.system.serving(hourly(self.base_load_kw) / KW_PER_MW).scaled(self.scale, grid.cost_factor)
        self.wholesale = None if grid.wholesale is None else grid.wholesale[:slots] * grid.cost_factor
        """The wholesale prices, in the run's currency per kWh."""
        self._time_limit = max(time_limit or _USUAL_SECONDS, _LEAST_SECONDS)
        self._served: dict[bytes, Generation] = {}
        self._ahead: dict[bytes, Future[Generation]] = {}

    def serve(self, fleet_load_kw: Floats) -> Generation:
        """Eqs. 14-18 on hourly means, or the cost at wholesale prices."""
        load_kw = self.base_load_kw + fleet_load_kw
        if self.wholesale is not None:
            return Generation(hourly(load_kw), AtWholesale(self.wholesale)(load_kw)[0], None)
        if (key := load_kw.tobytes()) not in self._served:
            ahead = self._ahead.pop(key, None)
            self._served[key] = self._commit(load_kw) if ahead is None or ahead.cancel() else _awaited(ahead)
        return self._served[key]

    @contextmanager
    def serving_ahead(self, fleet_loads_kw: Sequence[Floats]) -> Iterator[None]:
        """Meanwhile, commit units for these loads on the spare cores. `serve` takes over any that has not begun."""
        ended = Event()

        def stop_if_ended(status: str) -> None:
            if ended.is_set():
                raise CancelledError

        pool = ThreadPoolExecutor(max(threads() - 1, 1))
        try:
            if self.wholesale is None and threads() > 1:
                for load_kw in (self.base_load_kw + each for each in fleet_loads_kw):
                    if (key := load_kw.tobytes()) not in self._served and key not in self._ahead:
                        self._ahead[key] = pool.submit(self._commit, load_kw, Progress(stop_if_ended))
            yield
        finally:
            ended.set()
            self._ahead.clear()
            pool.shutdown(cancel_futures=True)

    @property
    def without_fleet(self) -> Generation:
        return self.serve(np.zeros_like(self.base_load_kw))

    @cached_property
    def estimate(self) -> CostEstimate:
        """A quick estimate of any load's cost. Near a load that has been served, `NearCommitment` is closer."""
        if self.wholesale is not None:
            return AtWholesale(self.wholesale)
        return OnCurve(supply_curve(self._system), self.base_load_kw)

    def _commit(self, load_kw: Floats, progress: Progress | None = None) -> Generation:
        gap = _GAP_FOR_FEW_UNITS if len(self._system.units) <= _FEW_UNITS else None
        demand_mw = hourly(load_kw) / KW_PER_MW
        plan = commit(self._system, demand_mw, time_limit=self._time_limit, gap=gap, progress=progress)
        return Generation(hourly(load_kw), plan.total_cost, plan)


def _awaited(future: Future[Generation]) -> Generation:
    """Wait for a result in short steps, because on Windows Ctrl-C cannot interrupt an endless wait."""
    while not future.done():
        wait([future], 0.5)
    return future.result()


def _demand_kw(system: System, day: Day, slots: int) -> Floats:
    """The system's demand in each slot, by clock hour. Tomorrow takes its second day, or else its first again."""
    clock_hours = day.clock_minutes(slots) // 60
    hours = clock_hours + 24 * (np.arange(slots) >= day.slots)
    return (
        system.demand_mw[np.where(hours < system.hours, hours, np.minimum(clock_hours, system.hours - 1))] * KW_PER_MW
    )


def _fitted_scale(grid: Grid, shape_kw: Floats, baseline_loads_kw: Sequence[Floats]) -> float:
    """The size of the ten units: in proportion to the base load, or else to the fleet's energy, to two digits.

    It is raised where any baseline would leave them short of reserve, which one fast charger can.
    """
    most_kw = grid.system.capacity_mw * KW_PER_MW / (1 + grid.system.reserve_share)
    fleet_kw = np.max([hourly(load) for load in baseline_loads_kw], axis=0)
    if grid.base_load_kw is None:
        share = max(baseline_loads_kw[0].sum() / SLOTS_PER_HOUR, 1) / _PAPER_FLEET_KWH
        needed = (fleet_kw / (most_kw - hourly(shape_kw))).max()
    else:
        share = max(np.abs(grid.base_load_kw).max(), 1) / shape_kw.max()
        needed = (hourly(grid.base_load_kw) + fleet_kw).max() / most_kw
    return max(float(f"{share:.2g}"), float(f"{1.05 * needed:.2g}"))
