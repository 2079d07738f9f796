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
    """When a search stops: at this relative gap, or once the seconds, counted from now, have passed."""

    gap: float = 0.0005
    seconds: float = math.inf
    _began: float = field(default_factory=time.monotonic, init=False)

    @property
    def seconds_left(self) -> float:
        return max(self._began + self.seconds - time.monotonic(), 0.0)

    def share(self, parts: int) -> "SearchLimits":
        """The limits for the next step, when the remaining time is shared equally among `parts` steps."""
        return SearchLimits(self.gap, self.seconds_left / parts)
