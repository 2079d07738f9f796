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
    """The day."""
    timezone: str | None = None
    """The day's time zone. Default: Europe/Lisbon, or UTC with `members`."""
    slot_minutes: Literal[15, 30, 60] = 15
    """The length of a slot. Tables may have any step."""
    currency: str = Field("EUR", max_length=8)
    """A label for money. A file in another currency is refused. Default: that of `tariffs` or `prices`, or EUR."""

    members: Path | None = None
    """A table of prosumers and vehicles. It needs `tariffs`. Default: the paper's case."""
    tariffs: Path | None = None
    """A table of retail prices."""
    load: Path | None = None
    """A table of each prosumer's load."""
    pv: Path | None = None
    """A table of each prosumer's solar output."""
    trips: Path | None = None
    """A table of the vehicles' trips."""
    meters: Path | None = None
    """A file of readings to bill on. Default: as planned."""
    users: int | None = Field(None, ge=2, le=20_000)
    """The number of members in the paper's case. Default: 35."""
    seed: int = Field(0, ge=0)
    """The random seed of that case."""

    export_price: float | None = Field(None, ge=-MOST_PRICE, le=MOST_PRICE)
    """What the grid pays for exports. It may be negative. Default: 0.095."""
    prices: Files | None = None
    """Files that give an export price for each slot instead."""
    curtail: Curtailment = "excess"
    """Which solar output may go unused: `excess` is what exceeds load plus export limit, and `surplus` all that exceeds
    load."""

    price_rule: PriceRule | None = None
    """Which of the buyer's retail prices sets a trade's price: the day's `lowest`, as in the paper, or that of the same
    `slot`. Default: `lowest`, but `slot` for tariffs that have dates or dip under the export price."""
    grid_fee: float = Field(0.0, ge=0, le=MOST_PRICE)
    """What the network charges the buyer per kWh traded."""

    guarantee: bool = True
    """No member pays more than without the market."""
    solver: Solver = "fast"
    """`fast`, or the paper's `pairwise`."""
    gap: float = Field(SearchLimits.gap, ge=0, le=1)
    """Stop once the plan is proven within this share of the best."""
    time_limit: float | None = Field(None, gt=0)
    """Stop after this many seconds, with the best plan so far."""
