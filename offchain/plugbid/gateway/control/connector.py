"""One outlet: what it can do, what it may hold, and who is plugged in."""

import math
import secrets
from dataclasses import dataclass, field
from enum import Enum
from typing import NamedTuple

import numpy as np

from plugbid.charging.ocpp import Profile
from plugbid.charging.supply import Supply
from plugbid.day import SLOT_SECONDS
from plugbid.gateway.config import ChargerConfig
from plugbid.gateway.control.draw import Draw
from plugbid.gateway.control.fuse import Hold, Limits
from plugbid.gateway.limits import CARD_SECONDS, RETRY_SECONDS
from plugbid.gateway.settings import Settings
from plugbid.gateway.store import Stay
from plugbid.sites.keys import phase_bits, places_in
from plugbid.sites.model import Site
from plugbid.sites.wiring import charger_shares
from plugbid.units import Ints

_ALL_PHASES = phase_bits("L1+L2+L3")
_CLOCK_MARGIN = 24 * 3600
"""A default starts this early, or a charger whose clock is behind would have no limit until it began."""
_STAY_MARGIN = 300
"""And a stay's profile this early, or it would be left to the default."""
_START_TRIES = 3


class Purpose(Enum):
    DEFAULT = "default"
    STAY = "stay"


class Offer(NamedTuple):
    purpose: Purpose
    limits: Limits
    stay: Stay | None


@dataclass
class Waiting:
    """A car that is plugged in, and that nobody has started."""

    since: int
    has_transaction: bool = False
    number: int = field(default_factory=lambda: secrets.randbits(48))
    """A driver's signed start names it, and so works for this car only."""
    tag: str | None = None
    """That of the driver who has asked for a start."""
    tries: int = 0
    tried_at: int = 0


@dataclass(eq=False)
class Visit:
    """A running stay."""

    stay: Stay
    draw: Draw
    slot_began_wh: int = 0
    """Its energy at the start of the slot of its newest reading."""
    joules_in_slot: int = 0
    starts: int = 0
    is_running: bool = False
    readings: int = 0
    observed_at: int = 0
    plan_w: list[int] = field(default_factory=list)
    """By slot, from `planned_from` to the departure."""
    planned_from: int = 0
    shortfall_wh: int = 0
    vacated_at: int | None = None
    """When the charger reported the connector free, though it has not ended the transaction."""
    started_at: int = 0
    """When the gateway last asked a stopped charger to go on."""

    def note_running(self, hold: Hold, now: int) -> None:
        """Count a start if its profile now allows something, and did not before."""
        was_running, self.is_running = self.is_running, bool(hold.stay and hold.stay.at(now // SLOT_SECONDS))
        self.starts += self.is_running > was_running


@dataclass(eq=False)
class Connector:
    charger: ChargerConfig
    number: int
    supply: Supply
    max_periods: int | None
    hold: Hold
    is_new: bool
    """No default of ours was ever confirmed here, so another system's may be in the way."""
    settings: Settings = field(default_factory=Settings)
    visit: Visit | None = None
    waiting: Waiting | None = None
    is_reachable: bool = False
    failed_at: int | None = None
    targets: dict[Purpose, Limits] = field(default_factory=dict)
    offered: dict[Purpose, Offer] = field(default_factory=dict)
    confirmed: dict[Purpose, Limits] = field(default_factory=dict)
    circuit: int = 0
    phases: int = 0
    """Both as `Vehicles` numbers them."""
    shares: Ints = field(init=False)
    """For each of the site's limits, the sixths of its power that count toward it."""
    min_w: int = field(init=False)
    max_w: int = field(init=False)

    def __post_init__(self) -> None:
        self.wire(self.supply, self.max_periods)

    def __str__(self) -> str:
        return f"{self.charger.id}/{self.number}"

    @property
    def ignores_profiles(self) -> bool:
        return bool(self.visit and self.visit.draw.ignores_profiles)

    @property
    def has_no_driver(self) -> bool:
        """In OCPP 2.0.1 a transaction may begin with the cable, and still wait to be started."""
        if self.visit is None:
            return True
        return bool(self.waiting and self.waiting.has_transaction and self.visit.stay.tag in ("", self.charger.tag))

    @property
    def is_steerable(self) -> bool:
        """If not, it is planned around, at its ceiling."""
        return self.is_reachable and self.failed_at is None and not self.ignores_profiles

    def wire(self, supply: Supply, max_periods: int | None) -> None:
        """Set what it can do."""
        self.supply, self.max_periods = supply, max_periods
        least_w = supply.min_power_w if self.charger.min_kw is None else self.charger.min_kw * 1000
        self.max_w = math.ceil(supply.rounded_down(self.charger.rating_w))
        if supply.unit == "A" and 32 < supply.limit(self.max_w) < 32.5:  # 7.4 kW is a rounded 32 A
            self.max_w = 32 * supply.phases * supply.voltage
        self.min_w = min(math.ceil(supply.rounded_up(least_w)), self.max_w)
        if self.settings.profiles == "none":
            self.min_w = self.max_w = self.charger.rating_w

    def tag_to_start(self, now: int) -> str | None:
        """The tag under which a waiting car is due a remote start, if it is."""
        waiting, starts = self.waiting, self.settings.starts
        if not waiting or waiting.tries >= _START_TRIES or now < waiting.tried_at + RETRY_SECONDS:
            return None
        if not self.has_no_driver:
            return None
        is_time = starts == "remote" or (starts == "either" and now >= waiting.since + CARD_SECONDS)
        return waiting.tag or (self.charger.tag if is_time else None)

    def place(self, site: Site) -> None:
        """Work out which of the site's limits it loads. If its phase is not known, it counts in full on each."""
        self.circuit = places_in([site])[self.charger.site][1]
        self.phases = phase_bits(self.charger.phase) or (_ALL_PHASES if self.supply.phases == site.phases == 3 else 0)
        self.shares = charger_shares(site, np.array([self.circuit]), np.array([self.phases]), np.zeros(1, np.int64))[0]

    def followable(self, power_w: int) -> int:
        """The most that the charger can be told to give, up to this."""
        if power_w >= self.max_w:
            return self.max_w
        return min(math.ceil(self.supply.rounded_down(power_w)), self.max_w) if power_w >= self.min_w else 0

    def holdable(self, purpose: Purpose, limits: Limits) -> Limits:
        """Within the charger's periods. With only one, a stay's profile ends instead, and leaves it to the default."""
        if self.settings.is_flat:
            return limits.in_periods(1)
        if self.max_periods == 1 and purpose is Purpose.STAY and len(changes := limits.changes()) > 1:
            return Limits.of(limits.first_slot, [*limits.watts[: changes[1][0] - limits.first_slot], 0])
        return limits.in_periods(self.max_periods)

    def profile(self, offer: Offer, transaction: str | None) -> Profile:
        periods = [(slot * SLOT_SECONDS, power_w) for slot, power_w in offer.limits.changes()]
        end = periods.pop()[0] if len(periods) > (self.max_periods or math.inf) else None
        is_default = offer.purpose is Purpose.DEFAULT
        margin = _CLOCK_MARGIN if is_default or self.settings.is_flat else _STAY_MARGIN
        periods[0] = (periods[0][0] - margin, periods[0][1])
        return Profile(
            number=2 * self.number - is_default,
            connector=self.number,
            supply=self.supply,
            periods=periods,
            end=end,
            transaction=None if is_default else transaction,
            is_relative=self.settings.profiles == "relative",
        )
