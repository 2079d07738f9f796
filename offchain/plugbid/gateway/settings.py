"""How a charger differs from others. This is the only file that names a vendor.

The operator's entry prevails over what trying has shown, and that over the table of vendors.
"""

import re
from dataclasses import asdict, dataclass, field
from typing import Any, Literal, Self

from plugbid.charging.supply import Unit

Profiles = Literal["schedule", "flat", "relative", "none"]
Pauses = Literal["zero", "stop"]
Starts = Literal["card", "remote", "either"]


@dataclass(frozen=True)
class Settings:
    """How one charger is steered. `ChargerConfig` explains each setting."""

    profiles: Profiles = "schedule"
    pauses: Pauses = "zero"
    starts: Starts = "either"

    @property
    def is_switched(self) -> bool:
        """Whether it is held back by being stopped."""
        return self.profiles == "none" or self.pauses == "stop"

    @property
    def is_flat(self) -> bool:
        """Whether it holds one power until it is told another."""
        return self.profiles != "schedule" or self.is_switched


VENDORS: dict[str, dict[str, str]] = {
    "autel": {"starts": "remote"},  # evcc's template
    "easee": {"starts": "remote"},  # evcc's template
    "huawei": {"pauses": "stop"},  # traktore-org/sem-community 977
    "wall ?box": {"starts": "remote", "profiles": "relative"},  # evcc's template, and evcc 25042
}
"""By a pattern for the start of the vendor's name at boot. All of it comes from others' reports."""


@dataclass(frozen=True)
class Abilities:
    """What a charger answers when it is asked. None where it does not say."""

    unit: Unit | None = None
    phases: int | None = None
    max_periods: int | None = None
    is_dc: bool = False
    has_rotation: bool = False
    """It names an order of three phases, as some chargers with one phase do too."""


@dataclass
class Learnt:
    """What the gateway has found out about a charger. It is stored, and forgotten when the firmware changes."""

    make: list[str] = field(default_factory=lambda: ["", "", ""])
    """The vendor, the model and the firmware."""
    tried: dict[str, Any] = field(default_factory=dict)
    """The settings, and perhaps the unit, that trying has led to."""
    accepted: list[str] = field(default_factory=list)
    """The purposes for which it has accepted a profile under these."""
    ignores_profiles: bool = False
    clock_offset: int = 0
    seen_w: int = 0
    """What it was seen to give, if that is well over its rating."""

    def settings(self, given: dict[str, Any]) -> Settings:
        """`given` are the operator's."""
        known = next((own for name, own in VENDORS.items() if re.match(name, self.make[0], re.IGNORECASE)), {})
        chosen: dict[str, Any] = known | ({"profiles": "flat"} if self.clock_offset else {})
        chosen |= self.tried | ({"profiles": "none"} if self.ignores_profiles else {}) | given
        return Settings(**{name: chosen[name] for name in vars(Settings()) if name in chosen})

    def to_json(self) -> dict[str, Any]:
        return asdict(self)

    @classmethod
    def from_json(cls, stored: dict[str, Any] | None) -> Self:
        return cls(**stored or {})
