"""The scenario file, the flags that override it, and the community that they describe."""

import datetime as dt
import math
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Literal

import numpy as np
from pydantic import Field

from plugbid.community import case, tables
from plugbid.community.limits import Limits
from plugbid.community.members import Curtailment, Member, assemble
from plugbid.community.model import Community
from plugbid.community.solve import Result, Solver, solve
from plugbid.day import Day
from plugbid.errors import InputError
from plugbid.inputs.hints import Hints
from plugbid.inputs.meters import Meters, read_meters
from plugbid.inputs.scenario import Scenario, load_scenario, with_flags
from plugbid.inputs.series import read_prices
from plugbid.options import Options
from plugbid.progress import Progress
from plugbid.units import to_micro

FLAGS = ("users", "export_price", "prices", "solver", "guarantee", "time_limit")
_TABLES = ("tariffs", "load", "pv", "trips")


class CommunityScenario(Scenario):
    date: dt.date = case.DAY.date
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

    export_price: float | None = Field(None, ge=-tables.MOST_PRICE, le=tables.MOST_PRICE)
    prices: Path | None = None
    curtail: Curtailment = "excess"

    guarantee: bool = True
    solver: Solver = "fast"
    gap: float = Field(Limits.gap, ge=0, le=1)
    time_limit: float | None = Field(None, gt=0)


@dataclass(frozen=True)
class Setup:
    """Everything that a run was given, read and checked."""

    scenario: CommunityScenario
    members: list[Member]
    community: Community
    meters: Meters | None
    notes: list[str]

    def solve(self, community: Community, progress: Progress, guarantee: bool | None = None) -> Result:
        """Plan the community, or a variant of it, with the scenario's solver and limits."""
        scenario = self.scenario
        limits = Limits(scenario.gap, scenario.time_limit or math.inf)
        guarantee = scenario.guarantee if guarantee is None else guarantee
        return solve(community, guarantee=guarantee, solver=scenario.solver, limits=limits, progress=progress)

    def exporting_at(self, price: float) -> Community:
        """The same community with one export price for every member and slot."""
        members = [replace(member, export_price=price) for member in self.members]
        return assemble(self.community.day, members, self.community.export_price[0], self.scenario.curtail)


def read_setup(options: Options) -> Setup:
    scenario = _overridden(load_scenario(options.scenario, CommunityScenario), options)
    _require_consistent(scenario, options.scenario)
    timezone = scenario.timezone or ("UTC" if scenario.members else case.DAY.timezone)
    day, hints = Day(scenario.date, timezone, scenario.slot_minutes * 60), Hints.of(options, timezone)
    if (day.end - day.start) % day.slot_seconds:
        raise InputError(f"{day.date} in {timezone} is no whole number of slots long.", "Set slot_minutes to 15.")

    if scenario.members and scenario.tariffs:
        files = tables.Files(scenario.members, scenario.tariffs, scenario.load, scenario.pv, scenario.trips)
        members, notes = tables.read_members(files, day, hints)
    else:
        members = case.paper_members(day, scenario.users or case.PAPER_MEMBERS, scenario.seed)
        notes = [f"Load, PV and trips are synthetic (seed {scenario.seed}), generated to match the paper's totals."]

    export_prices = np.full(day.slots, case.FEED_IN_TARIFF if scenario.export_price is None else scenario.export_price)
    if scenario.prices:
        series = read_prices(scenario.prices, day, hints)
        export_prices, notes = series.values, notes + series.notes
        if np.abs(export_prices).max() > tables.MOST_PRICE:
            cause = f"A price is beyond ±{tables.MOST_PRICE:,} per kWh."
            raise InputError(cause, "Check its unit, or give --unit.", file=scenario.prices)
    elif scenario.members and scenario.export_price is None:
        notes.append(f"No export price is set, so the paper's {case.FEED_IN_TARIFF} per kWh was taken.")
    if own := sum(member.export_price is not None for member in members):
        notes.append(f"The members table sets the export price of {own} of the prosumers.")

    community = assemble(day, members, to_micro(export_prices), scenario.curtail)
    meters = None
    if scenario.meters:
        meters = read_meters(scenario.meters, day, hints, slots=day.slots).of(community.ids.tolist())
        notes += meters.notes
    return Setup(scenario, members, community, meters, notes)


def _overridden(scenario: CommunityScenario, options: Options) -> CommunityScenario:
    if options.prices or options.export_price is not None:  # either flag replaces both keys
        scenario = scenario.model_copy(update={"prices": None, "export_price": None})
    return with_flags(scenario, options, *FLAGS, "date", "timezone", "seed", "meters")


def _require_consistent(scenario: CommunityScenario, path: Path | None) -> None:
    if scenario.prices and scenario.export_price is not None:
        raise InputError("There is both an export price and a file of export prices.", "Give one of them.")
    if scenario.members and scenario.users:
        raise InputError("--users scales the paper's case, and this scenario has its own members.", "Leave it out.")
    if scenario.members and not scenario.tariffs:
        raise InputError("There are members but no tariffs.", 'Add tariffs = "tariffs.csv".', file=path)
    if not scenario.members and (orphans := [name for name in _TABLES if getattr(scenario, name)]):
        raise InputError(f"There is a table of {orphans[0]} but no members.", 'Add members = "members.csv".', file=path)
