"""What the gateway takes from one charger, and how long it waits."""

from dataclasses import dataclass

MESSAGE_BYTES = 64 * 1024
RATE, BURST = 20, 200
"""Messages a second, and how many may come at once."""
BYTES_PER_MESSAGE = 2048
"""A longer message counts as several, since it takes longer to check."""
MESSAGES_PER_CONNECTION = 10
"""What connecting counts as."""
FAULTS = 50
"""A connection is closed once this many more of its messages were refused than taken."""
REQUESTS = 1000
"""HTTP posts a second from one client address."""
WISHES_PER_STAY = 200
READINGS_PER_STAY = 25_000
"""More than one a minute for 14 days."""

ANSWER_SECONDS = 10
RETRY_SECONDS = 60
GIVE_UP_SECONDS = 300
"""A charger that takes no profile for this long is stopped and started instead."""
SILENT_SECONDS: float = 360
"""A charger that has said nothing for this long is asked, and disconnected if it does not answer."""
CARD_SECONDS = 60
"""A car waits this long for a card before it is started under its charger's own tag."""
LATE_READINGS_SECONDS = 900
"""A stay with gaps in its readings is billed no sooner than this after its end was reported."""
POLL_SECONDS = 120
"""A charger on HTTP counts as silent if it has not fetched its profile, or confirmed a new one, for this long."""
CLOCK_AHEAD_SECONDS, CLOCK_BEHIND_SECONDS = 300, 30 * 24 * 3600
"""A time beyond these comes from a clock that was never set, and is replaced by the gateway's."""
CLOCK_OFF_SECONDS = 120
"""A clock that is off by more is corrected."""


@dataclass
class Allowance:
    """A token bucket. It belongs to the charger, so connecting again does not refill it."""

    left: float = BURST
    at: float = 0

    def spend(self, now: float, messages: int = 1) -> bool:
        self.left, self.at = min(self.left + max(now - self.at, 0) * RATE, BURST), now
        if self.left < messages:
            return False
        self.left -= messages
        return True
