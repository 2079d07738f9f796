"""The flags of the day-ahead market."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

from plugbid.options import Files, Flag, Options

NAME = "day-ahead"


@dataclass(frozen=True, kw_only=True)
class DayAheadOptions(Options):
    sessions: Annotated[Path | None, Flag("FILE", "charging sessions to take as bids.")] = None
    fold: Annotated[bool | None, Flag("--fold", "lay all sessions on one day by clock time.")] = None
    vehicles: Annotated[int | None, Flag("N", "the size of the synthetic fleet.")] = None
    prices: Annotated[
        Files | None, Flag("FILE", "wholesale prices, which set the tariff unless there are [[periods]].")
    ] = None
    base_load: Annotated[Files | None, Flag("FILE", "the grid's load without the fleet.", "parties")] = None
    grid: Annotated[Path | None, Flag("FILE", "generators in the PGLib-UC format.", "parties")] = None
    cost_factor: Annotated[
        float | None, Flag("X", "converts the cost of supply into the run's currency.", "parties")
    ] = None
    fallback: Annotated[str | None, Flag("NAME", "charging without the market: disordered, off-peak or orderly.")] = (
        None
    )
    solver: Annotated[str | None, Flag("NAME", "the solver: exact, pso-ga or your own MODULE:FUNCTION.", "parties")] = (
        None
    )
    time_limit: Annotated[float | None, Flag("SECONDS", "stop then, with the best plan so far.", "parties")] = None
    schedule: Annotated[Path | None, Flag("FILE", "schedules of your own, as in schedule.csv.", "parties")] = None
    agreed_prices: Annotated[Path | None, Flag("FILE", "prices of your own, as in prices.csv.", "parties")] = None

    @property
    def own_solver(self) -> str | None:
        return None if self.solver in ("exact", "pso-ga") else self.solver
