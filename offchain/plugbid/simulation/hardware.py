"""A simulated car, and the part of a simulated charger that obeys profiles. It shares no code with the gateway's."""

import datetime as dt
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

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
    register_wh: float = 0
    car: Car | None = None
    transaction: str | None = None
    profiles: dict[str, Mapping[str, Any]] = field(default_factory=dict)
    """The schedules, by their profile's purpose."""

    def accept(self, profile: Mapping[str, Any]) -> bool:
        """Install a profile of either version, unless a charger would have to refuse it."""
        schedule = profile["chargingSchedule"]
        schedule = schedule[0] if isinstance(schedule, list) else schedule
        purpose = profile["chargingProfilePurpose"]
        if purpose == "TxProfile" and str(profile.get("transactionId")) != self.transaction:
            return False
        if schedule["chargingRateUnit"] not in self.units or len(schedule["chargingSchedulePeriod"]) > self.max_periods:
            return False
        self.profiles[purpose] = schedule
        return True

    def allowed_w(self, now: int) -> float:
        """A transaction's profile prevails over the default. With neither, it is the rating."""
        for schedule in filter(None, map(self.profiles.get, ("TxProfile", "TxDefaultProfile"))):
            elapsed = now - dt.datetime.fromisoformat(schedule["startSchedule"]).timestamp()
            if 0 <= elapsed < schedule.get("duration", float("inf")):
                period = [each for each in schedule["chargingSchedulePeriod"] if each["startPeriod"] <= elapsed][-1]
                phases = min(period.get("numberPhases", 3), self.phases)
                amperes = period["limit"] / (1 if schedule["chargingRateUnit"] == "A" else phases * _VOLTAGE)
                return min(amperes * phases * _VOLTAGE, self.rating_w) if amperes >= _LEAST_AMPERES else 0
        return self.rating_w

    def power_w(self, now: int) -> float:
        return self.car.takes_w(self.allowed_w(now)) if self.car else 0

    def run(self, start: int, end: int) -> None:
        """Charge for a time in which no period begins."""
        if self.car:
            wh = min(self.power_w(start) * (end - start) / 3600, self.car.room_wh - self.car.charged_wh)
            self.car.charged_wh += wh
            self.register_wh += wh

    def unplug(self) -> None:
        self.car = self.transaction = None
        self.profiles.pop("TxProfile", None)
