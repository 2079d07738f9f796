"""A site, its tariff, the vehicles that are plugged in, and a plan for them.

Times are Unix seconds, and slot `s` starts at `s * SLOT_SECONDS`. Prices are in token units per kWh.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from plugbid.day import SLOT_SECONDS
from plugbid.units import Bools, Floats, Ints

MAX_STAY_SECONDS = 14 * 24 * 3600
MIN_POWER_W = 1_380
"""6 A at 230 V, which is the least that an AC charger can offer on one phase."""

JOULES_PER_WH = 3_600
"""The planner counts in joules, since a whole number of watts for a whole number of seconds is then exact."""
NEGLIGIBLE_JOULES = JOULES_PER_WH // 4
"""Too little for a meter to show."""

UNKNOWN = -1
"""In a column of numbers: nobody has said."""


class Readiness(NamedTuple):
    """One step on the scale from saving the most to being ready at any moment."""

    name: str
    caution: float
    """A kWh that a driver leaves without counts as the dearest price, plus this many times a day's range of prices."""
    risk: float
    """How often a driver may leave before a charge has ended, if drivers leave before the time that they state."""
    allowance: float
    """A site keeps time to deliver this much more than a car is expected to need, as a share of that need."""


READINESS = (
    Readiness("thrifty", 2, 0.2, 0.25),
    Readiness("balanced", 5.5, 0.05, 0.5),
    Readiness("careful", 20, 0.01, 1),
    Readiness("at-once", 1e6, 0, 1),
)
READINESS_NAMES = tuple(each.name for each in READINESS)
BALANCED = READINESS_NAMES.index("balanced")


@dataclass(frozen=True)
class PeakRule:
    """How the grid charges for a calendar month's peak."""

    price: int = 0
    """Token units for each kW, with VAT."""
    minutes: int = 15
    """A peak is the mean power in an interval of this length."""
    days: int = 1
    """The billed peak is the mean of this many days' peaks, the month's highest."""
    floor_w: int = 0
    """The least that is billed."""


@dataclass(frozen=True)
class Circuit:
    """Some of a site's chargers, behind a fuse of their own. A limit of None is no limit."""

    name: str
    parent: int = 0
    """The circuit that feeds it. 0 is the site's connection, and 1 the first of the site's `circuits`."""
    limit_w: int | None = None
    limit_a: float | None = None


@dataclass(frozen=True)
class Site:
    """A grid connection with its meter, a building and chargers. A limit of None is no limit."""

    name: str
    limit_w: int | None = None
    export_limit_w: int | None = None
    limit_a: float | None = None
    """The fuse of each phase."""
    phases: int = 1
    voltage: int = 230
    circuits: tuple[Circuit, ...] = ()
    peak: PeakRule = PeakRule()
    min_power_w: int | None = None
    """The least that a charger can give, where that is not 6 A on each of its phases."""
    headroom: float = 0
    """How much of the limit a plan tries to leave free, as a multiple of what headroom.py finds."""
    margin_seconds: int = 0
    """How long before a stated departure a charge is to end."""
    readiness: int = BALANCED
    """A position in READINESS."""
    timezone: str = "UTC"

    @property
    def is_limited(self) -> bool:
        return self.limit_w is not None or self.limit_a is not None or bool(self.circuits)

    def least_w(self, phases: int | None = None) -> int:
        """The minimum power of a charger on this many phases. By default it is on all of the site's."""
        return 6 * self.voltage * (phases or self.phases) if self.min_power_w is None else self.min_power_w


@dataclass(frozen=True, eq=False)
class Prices:
    """What a site pays and earns in each slot from `first_slot` on, with network charge, subsidy and VAT."""

    first_slot: int
    import_price: Ints
    export_price: Ints

    @property
    def end_slot(self) -> int:
        return self.first_slot + len(self.import_price)

    def until(self, end_slot: int) -> "Prices":
        count = end_slot - self.first_slot
        return Prices(self.first_slot, self.import_price[:count], self.export_price[:count])


@dataclass(frozen=True, eq=False)
class Tariff:
    """What energy costs."""

    prices: Prices
    """Those published so far, with some past days from which to forecast the rest."""
    wear: int = 0
    """What a driver is paid for each kWh that is discharged."""


def _or(default: float | str) -> Mapping[str, float | str]:
    """The value of a column that is left out: a number, or the name of the column to copy."""
    return {"default": default}


@dataclass(frozen=True, eq=False, kw_only=True)
class Vehicles:
    """What an operator knows of the vehicles that are plugged in, with one entry for each in order of arrival.

    Energy is counted at the charger, from plug-in.
    """

    arrival: Ints
    stated_departure: Ints
    """When the driver has said that they will leave, or UNKNOWN."""
    requested_wh: Ints
    """The driver's own limit, or UNKNOWN for a car that takes energy until it is full."""
    max_charge_w: Ints
    min_power_w: Ints = field(metadata=_or(MIN_POWER_W))
    minimum_wh: Ints = field(metadata=_or(0))
    """The part of the request that is not to wait: a minimum charge, or all of it for "charge now"."""

    max_discharge_w: Ints = field(metadata=_or(0))
    """Zero for a one-way charger."""
    efficiency: Floats = field(metadata=_or(1.0))
    """Each way. At 0.9, giving back 8.1 kWh takes from the battery what charging 10 kWh put in."""
    lowest_wh: Ints = field(metadata=_or(0))
    """How far the energy may fall by discharge. It is negative where the battery may go below its arrival level."""
    highest_wh: Ints = field(metadata=_or("requested_wh"))
    """How far it may rise: the request, or more where the battery is known to have room."""
    taper_wh: Ints = field(metadata=_or("highest_wh"))
    """The energy from which the battery is nearly full, and takes no more than `taper_w`."""
    taper_w: Ints = field(metadata=_or("max_charge_w"))

    takes: Floats = field(metadata=_or(float("nan")))
    """The share of its charger's setting that the car is known to draw. Where that is NaN, its driver's past decides.

    The other columns are as the meter counts. A plan is in the watts and joules of the setting.
    """
    margin_seconds: Ints = field(metadata=_or(0))
    """How long before its stated departure its charge is to end. The controller adds what it has learnt."""

    driver: Ints = field(metadata=_or(UNKNOWN))
    """A number that the driver also has in the site's past stays."""
    readiness: Ints = field(metadata=_or(0))
    """A position in READINESS. The safer of this and the site's holds."""
    believed_wh: Ints = field(metadata=_or(20_000))
    believed_seconds: Ints = field(metadata=_or(8 * 3600))
    """A first belief about the need and the length of a stay, which counts until there are stays to learn from."""

    circuit: Ints = field(metadata=_or(0))
    """Numbered like a circuit's parent."""
    phases: Ints = field(metadata=_or(0))
    """1 for L1, 2 for L2 and 4 for L3, added up. Zero where it is not known."""
    starts_left: Ints = field(metadata=_or(UNKNOWN))
    """How many more times it may be started, for a car that falls asleep when it is paused."""

    charged: Ints = field(metadata=_or(0))
    """The joules that it has had so far, less those that it would take to make up for its discharge."""
    charged_in_slot: Ints = field(metadata=_or(0))
    """The joules that it has drawn since the current slot began."""
    running: Bools = field(metadata=_or(False))

    @classmethod
    def of(cls, **given: ArrayLike) -> "Vehicles":
        """From columns, of which any but `arrival` may be one number for all. Those left out get their defaults."""
        count, columns = np.size(given["arrival"]), dict[str, Any]()
        for column in fields(cls):
            default = column.metadata.get("default", 0)
            kind = np.int64 if type(default) in (int, str) else type(default)
            value = given.pop(column.name) if column.name in given else column.metadata["default"]
            columns[column.name] = np.full(count, columns[value] if isinstance(value, str) else value, dtype=kind)
        if given:
            raise TypeError(f"Vehicles have no column {next(iter(given))}.")
        return cls(**columns)

    @classmethod
    def from_rows(cls, rows: Sequence[Mapping[str, float]]) -> "Vehicles":
        """From one mapping for each vehicle. There is at least one, and all have the same keys."""
        return cls.of(**{name: [row[name] for row in rows] for name in rows[0]})

    def __len__(self) -> int:
        return len(self.arrival)

    def take(self, positions: Ints) -> "Vehicles":
        return Vehicles(**{name: column[positions] for name, column in vars(self).items()})

    @property
    def is_silent(self) -> Bools:
        """Whether its departure or its need has to be guessed."""
        return np.asarray((self.stated_departure == UNKNOWN) | (self.requested_wh == UNKNOWN))

    @property
    def need(self) -> Ints:
        """The joules that each still lacks. It is negative for a battery that has been charged beyond its request."""
        return self.requested_wh * JOULES_PER_WH - self.charged

    @property
    def least_w(self) -> Ints:
        """The least power at which each can charge."""
        return np.minimum(self.min_power_w, np.minimum(self.max_charge_w, self.taper_w))


@dataclass(frozen=True, eq=False)
class SitePlan:
    """Periods of constant power, and an entry wherever a vehicle draws or gives something, by vehicle and then time."""

    times: Ints
    """Period `t` runs from `times[t]` to `times[t + 1]`, and lies within one slot."""
    vehicle: Ints
    period: Ints
    power_w: Ints
    """What the charger is set to. Negative for discharge."""
    joules: Ints
    """Where a charge finishes at the minimum power, this is less than the whole period would give."""
    shortfall_wh: Ints
    """By vehicle: the energy that it is expected to leave without."""
    is_full: Bools
    """By period: whether the chargers' settings leave no room under one of the limits."""
    holds_back: bool = False
    """Whether the room that is kept for later arrivals is in the way of those present."""
    later_room: float = np.inf
    """At a large site with room now: the joules that newcomers could still have later, below the present price."""

    def power_by_slot(self) -> Ints:
        """By vehicle and by slot from the current one: the power with which the slot begins."""
        slots = self.times[:-1] // SLOT_SECONDS - self.times[0] // SLOT_SECONDS
        begins = np.append(True, slots[1:] != slots[:-1])[self.period]
        power_w = np.zeros((len(self.shortfall_wh), slots[-1] + 1), dtype=np.int64)
        power_w[self.vehicle[begins], slots[self.period[begins]]] = self.power_w[begins]
        return power_w

    def stops(self) -> Ints:
        """For each entry, the moment by which its energy has flowed."""
        start, end = self.times[self.period], self.times[self.period + 1]
        return np.asarray(np.minimum(start - (-np.abs(self.joules) // np.maximum(np.abs(self.power_w), 1)), end))
