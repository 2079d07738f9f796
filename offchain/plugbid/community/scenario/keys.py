"""The keys of a community's scenario. The defaults are the case of Faia et al."""

import datetime as dt
from pathlib import Path
from typing import Literal

from pydantic import Field

from plugbid.community.model import MOST_PRICE, PriceRule
from plugbid.community.scenario import synthetic
from plugbid.community.scenario.members import Curtailment
from plugbid.community.solver.limits import SearchLimits
from plugbid.community.solver.solve import Solver
from plugbid.inputs.scenario import Scenario
from plugbid.options import Files


class CommunityScenario(Scenario):
    date: dt.date = synthetic.DAY.date
    timezone: str | None = None
    slot_minutes: Literal[15, 30, 60] = 15
    currency: str = Field("EUR", max_length=8)

    members: Path | None = None
    tariffs: Path | None = None
    load: Path | None = None
    pv: Path | None = None
    trips: Path | None = None
    meters: Path | None = None
    users: int | None = Field(None, ge=2, le=20_000)
    seed: int = Field(0, ge=0)

    export_price: float | None = Field(None, ge=-MOST_PRICE, le=MOST_PRICE)
    prices: Files | None = None
    curtail: Curtailment = "excess"

    price_rule: PriceRule | None = None
    grid_fee: float = Field(0.0, ge=0, le=MOST_PRICE)

    guarantee: bool = True
    solver: Solver = "fast"
    gap: float = Field(SearchLimits.gap, ge=0, le=1)
    time_limit: float | None = Field(None, gt=0)
