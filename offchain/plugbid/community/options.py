"""The flags of the community market."""

from dataclasses import dataclass
from typing import Annotated

from plugbid.options import Files, Flag, Options

NAME = "community"


@dataclass(frozen=True, kw_only=True)
class CommunityOptions(Options):
    users: Annotated[int | None, Flag("N", "the number of synthetic members.")] = None
    prices: Annotated[Files | None, Flag("FILE", "export prices.")] = None
    export_price: Annotated[float | None, Flag("X", "what the grid pays per kWh.")] = None
    price_rule: Annotated[str | None, Flag("NAME", "which retail price sets a trade's price: lowest or slot.")] = None
    grid_fee: Annotated[float | None, Flag("X", "what the network charges per kWh traded.")] = None
    guarantee: Annotated[
        bool | None, Flag("--guarantee/--no-guarantee", "promise that no member loses by the market, or do not.")
    ] = None
    solver: Annotated[str | None, Flag("NAME", "the solver: fast or pairwise.", "parties")] = None
    time_limit: Annotated[float | None, Flag("SECONDS", "stop then, with the best plan so far.", "parties")] = None
    all_scenarios: Annotated[bool | None, Flag("--all-scenarios", "plan the paper's six scenarios.", "plan")] = None
