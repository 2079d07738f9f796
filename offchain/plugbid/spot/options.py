"""The flags of the spot market."""

import datetime as dt
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

from plugbid.options import Files, Flag, Options

NAME = "spot"


@dataclass(frozen=True, kw_only=True)
class SpotOptions(Options):
    sessions: Annotated[Path | None, Flag("FILE", "charging sessions to plan.")] = None
    prices: Annotated[Files | None, Flag("FILE", "wholesale prices.")] = None
    from_: Annotated[dt.date | None, Flag("YYYY-MM-DD", "the first day of arrivals.", "parties")] = None
    to: Annotated[dt.date | None, Flag("YYYY-MM-DD", "the last day of arrivals, which is included.", "parties")] = None
    site_limit: Annotated[float | None, Flag("KW", "the most that each site may draw.", "parties")] = None
    sites: Annotated[Path | None, Flag("FILE", "a table of sites and their limits.", "parties")] = None
    base_load: Annotated[Files | None, Flag("FILE", "each site's load without the chargers.", "parties")] = None
    peak_price: Annotated[float | None, Flag("X", "what each kW of a site's monthly peak costs.", "parties")] = None
    min_power_kw: Annotated[float | None, Flag("KW", "the least that a charger can give.", "parties")] = None
    told: Annotated[
        str | None, Flag("all|departure|nothing", "what drivers tell the plan. The rest is learnt.", "parties")
    ] = None
    readiness: Annotated[
        str | None, Flag("thrifty|balanced|careful|at-once", "how much saving to give up for ready cars.", "parties")
    ] = None
    solver: Annotated[str | None, Flag("NAME", "a controller of your own, as MODULE:FUNCTION.", "parties")] = None
    compare_limits: Annotated[
        str | None, Flag("KW,KW", "plan again at each site limit, to compare cost and undelivered energy.", "parties")
    ] = None
    jobs: Annotated[int | None, Flag("N", "how many cores plan the sites. By default all.", "parties")] = None
    scheduler: Annotated[str | None, Flag("ADDRESS", "plan the sites on this Dask cluster.", "parties")] = None

    def __post_init__(self) -> None:
        if self.solver and self.solver.startswith("__main__:"):  # no other process has a script's functions
            object.__setattr__(self, "jobs", 1)

    @property
    def own_solver(self) -> str | None:
        return self.solver
