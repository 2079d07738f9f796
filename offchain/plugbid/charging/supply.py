"""How a charger is wired, and the unit in which it takes a limit."""

import math
from dataclasses import dataclass
from typing import Literal

Unit = Literal["W", "A"]

MIN_AMPERES = 6
"""The least that IEC 61851 can signal, on each phase."""
VOLTAGE = 230

_MOST_ON_ONE_PHASE_W = 32 * 240
_TENTHS = 10
_ROUNDING_ERROR = 1e-9


def phases_for(rating_w: float) -> int:
    """What a charger of this rating is taken to have, where nobody says."""
    return 3 if rating_w > _MOST_ON_ONE_PHASE_W else 1


@dataclass(frozen=True)
class Supply:
    """A charger's electrical supply, and whether it takes limits in watts or amperes."""

    unit: Unit = "W"
    phases: int = 1
    voltage: int = VOLTAGE
    """Between a phase and neutral."""
    is_dc: bool = False
    """A DC charger draws on its phases, but its limit names none."""

    @property
    def min_power_w(self) -> int:
        return MIN_AMPERES * self.phases * self.voltage

    @property
    def step_w(self) -> float:
        """A limit is whole watts, or tenths of an ampere on each phase."""
        return 1 if self.unit == "W" else self.phases * self.voltage / _TENTHS

    def rounded_down(self, power_w: float) -> float:
        return math.floor(power_w / self.step_w + _ROUNDING_ERROR) * self.step_w

    def rounded_up(self, power_w: float) -> float:
        return -self.rounded_down(-power_w)

    def limit(self, power_w: float) -> float:
        """The number that OCPP carries for this power."""
        steps = round(power_w / self.step_w)
        return steps if self.unit == "W" else steps / _TENTHS
