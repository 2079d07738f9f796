"""What a car really draws, beside what its charger may give it."""

from dataclasses import dataclass, field
from itertools import pairwise

from plugbid.day import SLOT_SECONDS
from plugbid.gateway.control.fuse import Limits
from plugbid.gateway.metering import COARSEST_STEP_WH

SHORTEST_LOOK = 240
"""Seconds. Over less, a register's rounding hides the power."""

_SECONDS_OF_DOUBT = 60
"""Clocks differ, and a car takes some seconds to follow."""
_FULL, _LESS, _ALL, _MORE = 0.05, 0.75, 0.95, 1.1
"""Shares of the allowed energy."""
_SAME = 0.04
"""Shares that differ by less are taken to be the same."""
_HEADROOM = 1.15
_STEPS_IN_A_LOOK = 3
"""Of a coarse register: what a car must have been allowed before it is taken to be full."""


@dataclass
class Draw:
    """How much of its allowed power a car really draws, as its readings show. It is learnt again after a restart."""

    rating_w: int
    metered: tuple[int, int]
    """The time of the newest reading, and the stay's Wh until then."""
    watched_since: int
    allowed: list[tuple[int, Limits]] = field(default_factory=list)
    """The connector's ceiling from each of these times on."""
    takes: float = 1
    """The share of its limit that the car draws: a third for a one-phase car on three phases."""
    cap_w: int | None = None
    """A little more than a tapering car takes. The rest goes to others."""
    is_full: bool = False
    is_coarse: bool = False
    """The register counts whole kWh, which shows whether a car draws, but not a taper."""
    slow_seconds: float = 0
    """How much longer the charge has taken because the car tapered."""
    fastest_w: float = 0
    """What it would draw at the charger's rating, to judge by the look in which it drew the most."""
    _most_w: float = 0
    _share_at_most: float = 1
    _slowed_by: float = 0
    """In the newest look. It counts once the car draws on, since one that fills up within a look also seems slow."""
    _excesses: int = 0
    _looked: tuple[int, int] | None = None

    @property
    def ignores_profiles(self) -> bool:
        """Twice in a row, since one late or rounded reading can look like too much."""
        return self._excesses >= 2

    def allow(self, now: int, ceiling: Limits) -> None:
        self.allowed.append((now if self.allowed else min(now, self.metered[0]), ceiling))

    def energy_wh(self, now: int) -> int:
        """As metered, and as expected since."""
        at, wh = self.metered
        return wh + (0 if self.is_full else round(self.takes * self._allowed_between(at, now)[0] / 3600))

    def allowed_range_w(self, start: int, end: int) -> tuple[int, int]:
        """The least and the most that it was allowed between two moments, which are at most a slot apart."""
        watts = [
            ceiling.at(moment // SLOT_SECONDS)
            for (first, ceiling), (last, _) in pairwise([*self.allowed, (end + 1, self.allowed[-1][1])])
            if last > start
            for moment in (max(first, start), max(min(last - 1, end), first))
        ]
        return min(watts) if self.allowed[0][0] <= start else 0, max(watts)

    def observe(self, at: int, wh: int, phases: int) -> None:
        """Take a reading, and judge the time since the last one that was judged."""
        since, earlier_wh = self._looked = self._looked or self.metered
        self.metered = at, wh
        if at - since < SHORTEST_LOOK:
            return
        (allowed, seconds), drawn = self._allowed_between(since, at), (wh - earlier_wh) * 3600
        step = COARSEST_STEP_WH * 3600 if self.is_coarse else 0
        is_excess = drawn > _MORE * allowed + _SECONDS_OF_DOUBT * self.rating_w + step
        if allowed < _STEPS_IN_A_LOOK * step and not is_excess and not (self.is_full and drawn):
            return
        self._looked = at, wh
        while len(self.allowed) > 1 and self.allowed[1][0] <= at:
            del self.allowed[0]
        if since < self.watched_since or self.ignores_profiles:
            return
        self._excesses = self._excesses + 1 if is_excess else 0
        if seconds < SHORTEST_LOOK:
            return
        share = float(drawn > 0) if self.is_coarse else drawn / allowed
        self.is_full = share < _FULL
        on_fewer_phases = any(abs(share - used / phases) < _SAME for used in range(1, phases))
        self.takes = 1 if self.is_full or share >= _ALL else share
        if on_fewer_phases or (share >= _ALL and self.cap_w and drawn / seconds >= _ALL * self.cap_w):
            self.cap_w = None
        elif _FULL <= share < _LESS:
            self.cap_w, self.takes = round(_HEADROOM * drawn / seconds), 1 / _HEADROOM
        self._learn_speed(drawn / seconds, share, seconds)

    def _learn_speed(self, drawn_w: float, share: float, seconds: int) -> None:
        """A car that takes the same share of its limit as at its fastest is not tapering, but has fewer phases."""
        if drawn_w > self._most_w:
            self._most_w, self._share_at_most = drawn_w, share
            self.fastest_w = drawn_w if self.cap_w else self.takes * self.rating_w
        self.slow_seconds += 0 if self.is_full else self._slowed_by
        is_tapering = _FULL <= share < _ALL and abs(share - self._share_at_most) > _SAME
        self._slowed_by = seconds * (1 - drawn_w / self._most_w) if is_tapering else 0

    def _allowed_between(self, start: int, end: int) -> tuple[int, int]:
        """The joules, and the seconds in which there were any."""
        joules = seconds = 0
        for (first, ceiling), (last, _) in pairwise([*self.allowed, (end, self.allowed[-1][1])]):
            first, last = max(first, start), min(last, end)
            for slot in range(first // SLOT_SECONDS, -(-last // SLOT_SECONDS)):
                length = min(last, (slot + 1) * SLOT_SECONDS) - max(first, slot * SLOT_SECONDS)
                if length > 0 and (power_w := ceiling.at(slot)):
                    joules, seconds = joules + power_w * length, seconds + length
        return joules, seconds
