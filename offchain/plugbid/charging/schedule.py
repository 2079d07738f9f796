"""A vehicle's agreed energy by slot."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from plugbid.chain.stages import Stage
from plugbid.errors import InputError

_ENDED = {Stage.REJECTED: "The dispatcher rejected the plan", Stage.EXPIRED: "The day expired"}


class NotAgreed(InputError):
    """A day has no schedules that a charger should follow."""


class Run(NamedTuple):
    """A time of constant power. Between runs a charger is idle."""

    start: int
    end: int
    power_w: float

    @property
    def seconds(self) -> int:
        return self.end - self.start

    @property
    def joules(self) -> float:
        return self.power_w * self.seconds


class SiteLimit(NamedTuple):
    """A limit on the power of a site, or of a phase or circuit within one."""

    site: str
    limit_w: int


@dataclass(frozen=True)
class Schedule:
    """Times are Unix seconds. Energy and power are at the meter, and negative for discharge."""

    vehicle: str
    arrival: int
    departure: int
    energy_wh: Mapping[int, int]
    """By the start of the slot. Idle slots may be left out."""
    slot_seconds: int
    max_charge_w: int | None = None
    max_discharge_w: int | None = None
    shares: SiteLimit | None = None
    """The limit that this vehicle keeps together with the others at its site."""
    wires: Mapping[SiteLimit, int | None] = field(default_factory=dict)
    """The phases and circuits that it loads. For a phase, over how many its power is spread."""

    @property
    def phases(self) -> int | None:
        """On how many phases the plan has counted it, if that mattered."""
        return next(filter(None, self.wires.values()), None)

    @property
    def parts(self) -> dict[SiteLimit, float]:
        """For each limit that it keeps, the part of its power that counts."""
        parts = {limit: 1 / (phases or 1) for limit, phases in self.wires.items()}
        return parts | ({self.shares: 1.0} if self.shares else {})

    @property
    def discharges(self) -> bool:
        return any(wh < 0 for wh in self.energy_wh.values())

    def even_runs(self) -> list[Run]:
        """Each slot's energy, spread over the part of the slot in which the vehicle is plugged in."""
        runs = []
        for slot, wh in sorted(self.energy_wh.items()):
            if not wh:
                continue
            start, end = max(slot, self.arrival), min(slot + self.slot_seconds, self.departure)
            rating_w = self.max_charge_w if wh > 0 else self.max_discharge_w
            if end <= start or (rating_w is not None and abs(wh) * 3600 > rating_w * (end - start)):
                cause = f"The schedule asks for {abs(wh):,} Wh in a slot, which the stay and the charger do not allow."
                raise InputError(cause, "If the run's files were edited, run the day again.")
            runs.append(Run(start, end, wh * 3600 / (end - start)))
        return runs


def require_agreed(stage: Stage, *, since: Stage = Stage.METERING) -> None:
    """Raise `NotAgreed` if the day has not reached the stage `since`, or has ended without being delivered."""
    if stage in _ENDED:
        raise NotAgreed(f"{_ENDED[stage]}, so no schedule holds.")
    if stage < since:
        cause = f"No schedule is agreed yet: the day's stage is {stage.name.lower()}."
        raise NotAgreed(cause, "Ask again once the dispatcher has accepted the plan.")
