"""A simulated car, and the part of a simulated charger that obeys profiles. It shares no code with the gateway's."""

import datetime as dt
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from plugbid.simulation.oddities import Oddity

_VOLTAGE = 230
_LEAST_AMPERES = 6
_LEAST_IN_TAPER = 0.1


@dataclass
class Car:
    max_w: float
    room_wh: float
    """What the battery could take on arrival."""
    taper_wh: float | None = None
    """From this much on, its power falls in proportion to the room that is left."""
    charged_wh: float = 0
    phases: int = 3
    """With fewer than its charger, it takes the allowed current on the charger's first ones."""

    def takes_w(self, allowed_w: float) -> float:
        left_wh = self.room_wh - self.charged_wh
        tapers = self.taper_wh is not None and self.charged_wh > self.taper_wh
        share = max(left_wh / (self.room_wh - (self.taper_wh or 0)), _LEAST_IN_TAPER) if tapers else 1
        return min(allowed_w, share * self.max_w) if left_wh > 0 else 0


@dataclass
class Outlet:
    rating_w: float
    phases: int = 3
    units: tuple[str, ...] = ("A",)
    max_periods: int = 24
    least_w: float | None = None
    """Under a lower limit it gives nothing. By default this is 6 A on each phase."""
    register_wh: float = 0
    car: Car | None = None
    transaction: str | None = None
    profiles: dict[str, Mapping[str, Any]] = field(default_factory=dict)
    """The schedules, by their profile's purpose."""
    circuit: str | None = None
    phase: str | None = None
    """Such as `L2+L3+L1`, in the order of its own terminals. Where nobody knows, it begins with L1."""
    oddities: frozenset[Oddity] = frozenset()
    now: int = 0
    started_at: int = 0
    """Of its transaction. A relative profile counts from then."""
    is_stopped: bool = False
    """Whether the car has no transaction to draw under."""

    @property
    def holds_zero(self) -> bool:
        periods = (period for schedule in self.profiles.values() for period in schedule["chargingSchedulePeriod"])
        return any(period["limit"] == 0 for period in periods)

    @property
    def wires(self) -> list[str]:
        """The site's phases from which its car draws."""
        return (self.phase or "L1+L2+L3").split("+")[: min(self.phases, self.car.phases if self.car else 3)]

    def accept(self, profile: Mapping[str, Any]) -> bool:
        """Install a profile of OCPP 1.6 or 2.0.1. Returns False for one that a real charger would refuse."""
        schedule = profile["chargingSchedule"]
        schedule = schedule[0] if isinstance(schedule, list) else schedule
        purpose = profile["chargingProfilePurpose"]
        if purpose == "TxProfile" and str(profile.get("transactionId")) != self.transaction:
            return False
        if schedule["chargingRateUnit"] not in self.units or len(schedule["chargingSchedulePeriod"]) > self.max_periods:
            return False
        if Oddity.RELATIVE_ONLY in self.oddities and "startSchedule" in schedule:
            return False
        if Oddity.IGNORES_PROFILES not in self.oddities:
            self.profiles[purpose] = schedule
        return True

    def allowed_w(self, now: int) -> float:
        """The limit in force: that of the transaction's profile, or else of the default, or else the rating."""
        for schedule in filter(None, map(self.profiles.get, ("TxProfile", "TxDefaultProfile"))):
            elapsed: float = max(now - self.started_at, 0)
            if start := schedule.get("startSchedule"):
                elapsed = now - dt.datetime.fromisoformat(start).timestamp()
            if start and Oddity.SECOND_BEHIND in self.oddities and elapsed < 1:
                continue  # by its clock the profile has not begun. Later periods are not played a second late
            if 0 <= elapsed < schedule.get("duration", float("inf")):
                period = [each for each in schedule["chargingSchedulePeriod"] if each["startPeriod"] <= elapsed][-1]
                phases = min(3 if Oddity.UNDERRATED in self.oddities else period.get("numberPhases", 3), self.phases)
                # A limit is whole watts or tenths of an ampere, so this is exact, and so is a sum of such powers.
                watts = round(period["limit"] * (phases * _VOLTAGE if schedule["chargingRateUnit"] == "A" else 1), 3)
                least_w = _LEAST_AMPERES * phases * _VOLTAGE if self.least_w is None else self.least_w
                return min(watts, self.rating_w) if watts >= least_w else 0
        return self.rating_w

    def power_w(self, now: int) -> float:
        if self.car is None or self.is_stopped:
            return 0
        return self.car.takes_w(self.allowed_w(now) * (len(self.wires) / self.phases))

    def run(self, start: int, end: int) -> None:
        """Charge from `start` to `end`, at the power of `start`. No period of a profile may begin in between."""
        self.now = end
        if self.car:
            wh = min(self.power_w(start) * (end - start) / 3600, self.car.room_wh - self.car.charged_wh)
            self.car.charged_wh += wh
            self.register_wh += wh

    def unplug(self) -> None:
        self.car = self.transaction = None
        self.profiles.pop("TxProfile", None)
