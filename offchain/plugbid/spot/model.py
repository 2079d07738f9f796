"""Stays, their energy by slot, and their money.

Times are Unix seconds, and slot `s` starts at `s * SLOT_SECONDS`. Prices are in token units per kWh.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from plugbid.day import SLOT_SECONDS
from plugbid.sites.model import Vehicles
from plugbid.units import Ints

Told = Literal["all", "departure", "nothing"]
"""What the drivers of a study tell the controller."""


@dataclass(frozen=True)
class Terms:
    """What every driver's mandate says about money. `fee` and `wear` are in token units per kWh."""

    share_bps: int
    """The driver's part of the saving."""
    fee: int
    wear: int


@dataclass(frozen=True, eq=False)
class Stays:
    """One entry for each time that a vehicle is plugged in, as it really went."""

    site: Ints
    """A position among the case's sites."""
    departure: Ints
    """When the vehicle really leaves, which no plan knows beforehand."""
    vehicles: Vehicles
    """Each one on arrival, as a plan sees it when its driver tells everything."""
    rated_w: Ints
    """The charger's power as the file gives it or as it was assumed, before it was raised to fit the stay."""

    def __len__(self) -> int:
        return len(self.departure)

    def take(self, positions: Ints) -> "Stays":
        site, departure, rated_w = (each[positions] for each in (self.site, self.departure, self.rated_w))
        return Stays(site, departure, self.vehicles.take(positions), rated_w)

    def followed_by(self, later: "Stays") -> "Stays":
        columns = {name: np.append(each, getattr(later.vehicles, name)) for name, each in vars(self.vehicles).items()}
        site, departure = np.append(self.site, later.site), np.append(self.departure, later.departure)
        return Stays(site, departure, Vehicles(**columns), np.append(self.rated_w, later.rated_w))

    @property
    def arrival(self) -> Ints:
        return self.vehicles.arrival

    @property
    def requested_wh(self) -> Ints:
        return self.vehicles.requested_wh

    @property
    def max_charge_w(self) -> Ints:
        return self.vehicles.max_charge_w

    @property
    def first_slot(self) -> Ints:
        return self.arrival // SLOT_SECONDS

    @property
    def end_slot(self) -> Ints:
        """The slot after the last one in which the vehicle is present."""
        return -(-self.departure // SLOT_SECONDS)


@dataclass(frozen=True, eq=False)
class Energy:
    """The net Wh of each stay in every slot that it touches, stay after stay. Discharge is negative."""

    first_slot: Ints
    offsets: Ints
    """Stay `i` has the entries from `offsets[i]` up to `offsets[i + 1]`."""
    wh: Ints

    @classmethod
    def zeros(cls, stays: Stays) -> "Energy":
        offsets = np.append(0, np.cumsum(stays.end_slot - stays.first_slot))
        return cls(stays.first_slot, offsets, np.zeros(offsets[-1], dtype=np.int64))

    @classmethod
    def from_rows(cls, first_slot: Ints, rows: Sequence[Ints]) -> "Energy":
        return cls(first_slot, np.append(0, np.cumsum([len(row) for row in rows])), np.concatenate(rows))

    def of(self, stay: int) -> Ints:
        """One stay's slots. Writing to the result changes this object."""
        return self.wh[self.offsets[stay] : self.offsets[stay + 1]]

    def entries_of(self, stays: Ints) -> Ints:
        """The positions in `wh` of these stays' entries."""
        counts = self.offsets[stays + 1] - self.offsets[stays]
        return np.arange(counts.sum()) + np.repeat(self.offsets[stays + 1] - np.cumsum(counts), counts)

    @cached_property
    def stay(self) -> Ints:
        """The stay of each entry."""
        return np.repeat(np.arange(len(self.first_slot)), np.diff(self.offsets))

    @cached_property
    def slot(self) -> Ints:
        """The slot of each entry."""
        return np.arange(len(self.wh)) + (self.first_slot - self.offsets[:-1])[self.stay]

    def by_stay(self, entries: Ints) -> Ints:
        """Add up a value for each entry. `energy.by_stay(energy.wh)` is each stay's net energy."""
        return np.diff(np.append(0, np.cumsum(entries))[self.offsets])


@dataclass(frozen=True, eq=False)
class Charges:
    """The money of each stay, in token units, as bills.csv has it."""

    plain_cost: Ints
    energy_cost: Ints
    local_cost: Ints
    """The part of `energy_cost` that is for local energy. The operator pays the dispatcher only the rest."""
    battery_wear: Ints
    profit_share: Ints
    """The driver's part of the saving."""
    total: Ints
    """What the driver pays the operator."""
