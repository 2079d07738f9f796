"""A community's day, and a plan for it, as plain arrays. Equation numbers are those of Faia et al. 2021.

An array has one row for each member and, where it varies over the day, one column for each slot.
Energy is in Wh, power in W, money in token units, and a price in token units per kWh.
"""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import NDArray

from plugbid.day import Day
from plugbid.units import Bools, Floats, Ints

VEHICLE = "vehicle"
PROSUMER_TYPES = ("household", "commercial", "industrial", "prosumer")
NO_HOME = -1
MOST_PRICE = 5_000
"""In currency per kWh, either way: what the contracts take."""

PriceRule = Literal["lowest", "slot"]
"""Which of the buyer's prices a trade's price is made from: the lowest of its day (46), or that of the slot."""


@dataclass(frozen=True)
class Terms:
    """What holds for every trade of a day. The defaults are the paper's."""

    price_rule: PriceRule = "lowest"
    grid_fee: int = 0
    """Per kWh traded. The buyer pays it to the network, on top of the price."""


@dataclass(frozen=True, kw_only=True)
class Community:
    """Prosumers and vehicles in one table. What does not apply to a member, such as a vehicle's PV, is zero."""

    day: Day
    terms: Terms = Terms()
    ids: NDArray[np.str_]
    types: NDArray[np.str_]
    home: Ints
    """The row of the prosumer through which a vehicle charges while `at_home`, or `NO_HOME`."""

    contracted_w: Ints
    export_limit_w: Ints
    trade_limit_w: Ints
    fixed_cost: Ints
    retail_price: Ints
    export_price: Ints

    charge_w: Ints
    discharge_w: Ints
    capacity_wh: Ints
    minimum_wh: Ints
    initial_wh: Ints
    final_wh: Ints
    """The least that the battery holds when the day ends."""
    efficiency: Floats
    """The battery's efficiency, which applies once in charging and again in discharging."""

    load_wh: Ints
    pv_wh: Ints
    curtailable_wh: Floats
    """The part of `pv_wh` that the inverter may leave unused."""
    trip_wh: Floats
    driving: Bools
    at_home: Bools
    willing: Bools
    """Where the member has agreed to trade. Off the chain, that is everywhere."""

    def __len__(self) -> int:
        return len(self.ids)

    @cached_property
    def is_vehicle(self) -> Bools:
        return np.asarray(self.types == VEHICLE)

    @cached_property
    def prosumers(self) -> Ints:
        return np.flatnonzero(~self.is_vehicle)

    @cached_property
    def vehicles(self) -> Ints:
        return np.flatnonzero(self.is_vehicle)

    @cached_property
    def household(self) -> Ints:
        """A label that a home shares with its vehicles: those who must be planned together even without a market."""
        return np.where(self.home == NO_HOME, np.arange(len(self)), self.home)

    @cached_property
    def available(self) -> Bools:
        """Where a member has its own connection to the grid and the market: not driving, nor at home (34, 35)."""
        return ~self.driving & ~self.at_home

    @cached_property
    def trade_limit_wh(self) -> Ints:
        """The whole Wh that a member may trade in each slot (7, 35)."""
        return (self.trade_limit_w * self.day.slot_seconds // 3600)[:, None] * (self.available & self.willing)

    def per_slot(self, power_w: Ints) -> Floats:
        """A power for each member as the energy of each slot."""
        return np.repeat(power_w[:, None] * self.day.slot_hours, self.day.slots, axis=1)

    def at_homes(self, by_vehicle: Floats) -> Floats:
        """Sum what vehicles have in each slot onto the rows of their homes."""
        housed = self.home != NO_HOME
        total = np.zeros(by_vehicle.shape)
        np.add.at(total, self.home[housed], by_vehicle[housed])
        return total

    def when(self, slot: int) -> str:
        """How an error message names a slot, such as "slot 4 (01:00)"."""
        return f"slot {slot} ({self.day.local(self.day.start + slot * self.day.slot_seconds):%H:%M})"

    def arrays(self) -> dict[str, NDArray[Any]]:
        """Every array that has a row for each member, by its name."""
        return {each.name: getattr(self, each.name) for each in fields(self) if each.name not in ("day", "terms")}

    def only(self, members: Ints) -> Self:
        """The community of these members, who must be whole households."""
        columns = {name: array[members] for name, array in self.arrays().items()}
        new_row = np.full(len(self) + 1, NO_HOME)
        new_row[members] = np.arange(len(members))
        columns["home"] = new_row[self.home[members]]
        return type(self)(day=self.day, terms=self.terms, **columns)


@dataclass(frozen=True)
class Trades:
    """Who sells how many whole Wh to whom, in order of slot and then of seller."""

    slot: Ints
    seller: Ints
    buyer: Ints
    energy_wh: Ints

    def __len__(self) -> int:
        return len(self.slot)

    @classmethod
    def of(cls, rows: Sequence[Sequence[int]] | Ints) -> Self:
        """From rows of (slot, seller, buyer, Wh) in any order. Rows without energy are left out."""
        table = np.asarray(rows, dtype=np.int64).reshape(-1, 4)
        table = table[table[:, 3] != 0]
        return cls(*table[np.lexsort((table[:, 1], table[:, 0]))].T)

    @property
    def rows(self) -> Ints:
        """A row for each trade: slot, seller, buyer and Wh."""
        return np.column_stack([self.slot, self.seller, self.buyer, self.energy_wh])

    def by_member(self, community: Community) -> Ints:
        """What each member sells or buys in each slot."""
        traded = np.zeros(community.load_wh.shape, dtype=np.int64)
        for side in (self.seller, self.buyer):
            np.add.at(traded, (side, self.slot), self.energy_wh)
        return traded


@dataclass(frozen=True)
class MemberFlows:
    """Each member's flows in each slot, apart from its trades."""

    import_wh: Floats
    export_wh: Floats
    charge_wh: Floats
    discharge_wh: Floats
    curtailed_wh: Floats
    home_wh: Floats
    """What a vehicle draws through its home."""

    @classmethod
    def idle(cls, community: Community) -> Self:
        return cls(*(np.zeros(community.load_wh.shape) for _ in fields(cls)))

    def only(self, members: Ints) -> Self:
        return type(self)(*(getattr(self, flow.name)[members] for flow in fields(self)))

    def put(self, members: Ints, theirs: Self) -> None:
        """Overwrite the rows of these members."""
        for flow in fields(self):
            getattr(self, flow.name)[members] = getattr(theirs, flow.name)

    def stored_wh(self, community: Community) -> Floats:
        """What each battery holds at the end of each slot (15, 16, 32, 33)."""
        efficiency = community.efficiency[:, None]
        change = self.charge_wh * efficiency - self.discharge_wh / efficiency - community.trip_wh
        return np.asarray(community.initial_wh[:, None] + change.cumsum(axis=1))


@dataclass(frozen=True)
class CommunityPlan:
    """A community's day: the trades, and every member's other flows of energy."""

    schedule: MemberFlows
    trades: Trades


@dataclass(frozen=True)
class Solution:
    plan: CommunityPlan
    bound: float
    """No plan has a lower total cost than this."""
