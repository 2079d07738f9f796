"""When a search may stop."""

import math
import time
from dataclasses import dataclass, field

from plugbid.units import MICRO

_SMALLEST_COST = MICRO // 100


def relative_gap(cost: float, bound: float) -> float:
    """How far a cost may be above the best, as a share of it. A cost within a cent of zero counts as a cent."""
    return max(cost - bound, 0.0) / max(abs(cost), _SMALLEST_COST)


@dataclass(frozen=True)
class SearchLimits:
    """Stop at this relative gap, or when the seconds, counted from now, have passed."""

    gap: float = 0.0005
    seconds: float = math.inf
    _began: float = field(default_factory=time.monotonic, init=False)

    @property
    def seconds_left(self) -> float:
        return max(self._began + self.seconds - time.monotonic(), 0.0)

    def share(self, parts: int) -> "SearchLimits":
        """The limits of the next of so many steps that are still to come."""
        return SearchLimits(self.gap, self.seconds_left / parts)
