"""The things of the virtual power plant's market. Energy is in whole Wh, and prices in token units per kWh."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal

import numpy as np

from plugbid.units import MICRO, Bools, Floats, Ints

CENT = MICRO // 100
"""The bidding rule and P1 weigh prices in cents against energy in kWh."""

HOME, DRIVER, PROSUMER = 1, 2, 3
"""The paper's types of user: a home with a battery, a driver, and a driver who has such a home."""

Method = Literal["mpc", "gradient"]


@dataclass(frozen=True)
class Plant:
    """The plant's battery and connection. Limits are by slot."""

    capacity_wh: int
    initial_wh: int
    charge_wh: int
    discharge_wh: int
    import_wh: int


@dataclass(frozen=True)
class Rules:
    urgency: float = 6.0
    """γ of eq. 16, in cents per kWh²."""
    swap_price: int = 1_000
    price_limit: int = 2 * MICRO
    """The most that a driver signs to pay for a kWh."""
    trickle_wh: int = 250
    """What a waiting vehicle gets in a slot at the least (eq. 14c, 22)."""
    procurement: Method = "mpc"
    look_ahead: int = 4


@dataclass(frozen=True)
class Members:
    ids: list[str]
    types: Ints
    area: Ints
    """An index into `areas`."""
    areas: list[str]
    solar_w: Ints
    capacity_wh: Ints
    initial_wh: Ints
    ask_share: Floats
    """Where in the band a home asks: 0 at the feed-in price, 1 at the external price."""

    def __len__(self) -> int:
        return len(self.ids)


@dataclass(frozen=True)
class Stays:
    """Visits to the plant's chargers, in order of member and then of arrival."""

    member: Ints
    arrival: Ints
    departure: Ints
    """The first slot in which the vehicle is gone."""
    needed_wh: Ints
    """At the charger, so with the charging loss: the right side of eq. 13l."""
    charger_wh: Ints


@dataclass(frozen=True)
class Band:
    """The prices between which the internal market trades in a slot (eq. 13e, 13f)."""

    feed_in: int
    external: int

    @property
    def is_open(self) -> bool:
        """Whether the internal market trades. It closes when the grid sells for less than it pays."""
        return self.feed_in <= self.external

    def holds(self, prices: Ints) -> Bools:
        return (self.feed_in <= prices) & (prices <= self.external)


@dataclass(frozen=True)
class Offers:
    member: Ints
    area: Ints
    energy_wh: Ints
    price: Ints


@dataclass(frozen=True)
class Vehicles:
    """The vehicles that are plugged in and not yet full: the paper's set U."""

    member: Ints
    area: Ints
    needed_wh: Ints
    slots_left: Ints
    """How many slots each vehicle still stays, counting the present one."""
    charger_wh: Ints
    swap_wh: Ints
    """What each asks to swap from its home battery."""

    def __len__(self) -> int:
        return len(self.member)

    @property
    def room_wh(self) -> Ints:
        """The most that each can take in this slot."""
        return np.minimum(self.needed_wh, self.charger_wh)


@dataclass(frozen=True)
class Quote:
    base_wh: int
    base_price: int


@dataclass(frozen=True)
class Bids:
    """One for each of the slot's vehicles."""

    energy_wh: Ints
    price: Ints


@dataclass(frozen=True)
class OrderBook:
    """All that the members have put to the plant in one slot."""

    band: Band
    offers: Offers
    vehicles: Vehicles
    bids: Bids


@dataclass(frozen=True)
class Clearing:
    """What the plant decides in one slot: `sold_wh` by offer, the other arrays by vehicle."""

    sold_wh: Ints
    bought_wh: Ints
    swapped_wh: Ints
    grid_wh: Ints
    procured_wh: int

    @property
    def charged_wh(self) -> Ints:
        return self.bought_wh + self.swapped_wh + self.grid_wh

    @property
    def supplied_wh(self) -> int:
        """What the plant's battery and generators feed to the chargers (eq. 5)."""
        return int(self.bought_wh.sum() + self.swapped_wh.sum())


@dataclass(frozen=True)
class Awards:
    """What each member was given in each slot, in order of slot. A row is a home's or a driver's, never both."""

    slot: Ints
    member: Ints
    price: Ints
    """The member's own ask or bid, and zero if it neither sells nor buys."""
    sold_wh: Ints
    bought_wh: Ints
    swapped_wh: Ints
    grid_wh: Ints

    @classmethod
    def of(cls, slot: int, book: OrderBook, given: Clearing) -> "Awards":
        """One slot's awards: homes first, then drivers, leaving out whoever was given nothing."""
        bid_price = book.bids.price * (given.bought_wh > 0)
        homes = (book.offers.member, book.offers.price, given.sold_wh, 0, 0, 0)
        drivers = (book.vehicles.member, bid_price, 0, given.bought_wh, given.swapped_wh, given.grid_wh)
        rows = np.concatenate([np.stack(np.broadcast_arrays(slot, *side)) for side in (homes, drivers)], axis=1)
        return cls(*rows[:, rows[3:].any(axis=0)])

    @classmethod
    def joined(cls, parts: Iterable["Awards"]) -> "Awards":
        return cls(*np.concatenate([np.zeros((7, 0), dtype=np.int64), *(part.columns for part in parts)], axis=1))

    @property
    def columns(self) -> Ints:
        return np.stack(list(vars(self).values()))

    @property
    def charged_wh(self) -> Ints:
        return self.bought_wh + self.swapped_wh + self.grid_wh

    @property
    def delivered_wh(self) -> Ints:
        """What leaves the member's home battery."""
        return self.sold_wh + self.swapped_wh


def total_by(index: Ints, amounts: Ints, size: int) -> Ints:
    """Exact sums of whole amounts for each value of `index`."""
    totals = np.zeros(size, dtype=np.int64)
    np.add.at(totals, index, amounts)
    return totals


def fill_in_turn(wanted: Ints, total: int) -> Ints:
    """Serve each in full, first to last, until `total` is gone."""
    served: Ints = np.clip(total - (np.cumsum(wanted) - wanted), 0, wanted)
    return served


def ration(wanted: Ints, total: int) -> Ints:
    """Share `total` in proportion to what each wants, in whole units. Nobody gets more than they want."""
    asked = int(wanted.sum())
    if asked <= total:
        return wanted
    so_far = np.cumsum(wanted).astype(object) * total // asked  # as Python integers, which cannot overflow
    return np.array(np.diff([0, *so_far]), dtype=np.int64)
