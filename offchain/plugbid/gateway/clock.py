"""A charger's clock, as its timestamps show it.

One old timestamp proves nothing, since the message may have waited in a queue. But a queue is sent in a rush, with its
timestamps racing ahead of the gateway's time. Messages that come minutes apart and are all equally late show a clock.
"""

from dataclasses import dataclass
from typing import NamedTuple

from plugbid.day import SLOT_SECONDS
from plugbid.gateway import limits

_EQUAL_SECONDS = 30
_APART_SECONDS = 240
_WIDEST_ZONE_SECONDS = 26 * 3600


class _Witness(NamedTuple):
    """The first of the latest messages that were all equally late."""

    heard_at: int
    offset: float
    was_believed: bool


@dataclass
class ChargerClock:
    offset: int = 0
    """By how many seconds it is ahead."""
    _witness: _Witness | None = None

    @property
    def is_in_doubt(self) -> bool:
        return self._witness is not None

    def believed(self, stamp: float | None, now: int) -> int:
        """The corrected time. If that is missing or cannot be, it is the gateway's."""
        return int(stamp - self.offset) if stamp is not None and self._could_be(stamp, now) else now

    def agrees(self, stamp: float, now: int) -> bool:
        return abs(stamp - self.offset - now) <= limits.CLOCK_OFF_SECONDS

    def compare(self, stamp: float, now: int) -> int | None:
        """Take a message's newest timestamp. If that settles a new offset, returns by how much to move what was
        believed under the old one."""
        witness = self._witness
        if self.agrees(stamp, now):
            self._witness = None
        elif witness is None or abs(stamp - now - witness.offset) > _EQUAL_SECONDS:
            self._witness = _Witness(now, stamp - now, self._could_be(stamp, now))
        elif now >= witness.heard_at + _APART_SECONDS:
            zone = round(witness.offset / SLOT_SECONDS) * SLOT_SECONDS  # time zones differ by quarter-hours
            is_zone = abs(witness.offset - zone) <= limits.CLOCK_OFF_SECONDS and abs(zone) <= _WIDEST_ZONE_SECONDS
            before, self.offset, self._witness = self.offset, zone if is_zone else round(witness.offset), None
            return before - self.offset if witness.was_believed else 0
        return None

    def _could_be(self, stamp: float, now: int) -> bool:
        return -limits.CLOCK_BEHIND_SECONDS <= stamp - self.offset - now <= limits.CLOCK_AHEAD_SECONDS
