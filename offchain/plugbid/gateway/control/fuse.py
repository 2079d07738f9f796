"""A site's limits, kept whatever fails: on its power, on each phase, and on each circuit within it.

A connector's *ceiling* is, for each slot from now on, the most that any profile which it may hold allows: its default,
its stay's profile, and any that was sent and not confirmed. With no confirmed default, it is the connector's rating.

The invariant: a profile allows more than the one it replaces only where, under every limit, it fits beside the
building and all other ceilings.

So the ceilings never sum to more than a limit because of anything sent. A ceiling rises on the disk before a profile
leaves, and falls only once the charger has confirmed. That is why one charger is lowered before another is raised,
and why the limits hold if any charger, or the gateway, falls silent at any moment and for good.

The building counts as it is metered in this slot and the next, and at its stated worst from then on. So if it jumps
while nothing can be sent, the chargers still give way by the end of the next slot.
"""

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from plugbid.sites.wiring import WHOLE
from plugbid.units import Ints

METERED_SLOTS = 2
"""For how many slots, from the current one, a profile may use the room that the building leaves at present."""


@dataclass(frozen=True)
class Limits:
    """Watts in each slot from `first_slot` on. The last goes on for ever."""

    first_slot: int
    watts: tuple[int, ...]

    @classmethod
    def of(cls, first_slot: int, watts: Sequence[int]) -> Self:
        """In the shortest form, so that equal limits compare equal."""
        count = len(watts)
        while count > 1 and watts[count - 1] == watts[count - 2]:
            count -= 1
        return cls(first_slot, tuple(watts[:count]))

    def at(self, slot: int) -> int:
        return self.watts[min(max(slot - self.first_slot, 0), len(self.watts) - 1)]

    def since(self, slot: int) -> "Limits":
        if slot == self.first_slot:
            return self
        passed = min(slot - self.first_slot, len(self.watts) - 1)
        return Limits.of(slot, self.watts[passed:] if passed >= 0 else self.watts[:1] * -passed + self.watts)

    def window(self, slot: int, width: int) -> list[int]:
        """`width` values from `slot`, of which the last is the highest of all that follow."""
        watts = self.since(slot).watts
        padded = watts + watts[-1:] * (width - len(watts))
        return [*padded[: width - 1], max(padded[width - 1 :])]

    def higher(self, other: "Limits | None", slot: int) -> "Limits":
        """In each slot from `slot` on, the higher of the two."""
        if other is None:
            return self.since(slot)
        width = max(len(self.since(slot).watts), len(other.since(slot).watts))
        return Limits.of(slot, list(map(max, self.window(slot, width), other.window(slot, width))))

    def changes(self) -> list[tuple[int, int]]:
        """Each slot in which the power changes, and the power from then on."""
        slots = enumerate(self.watts)
        return [(self.first_slot + i, power_w) for i, power_w in slots if not i or power_w != self.watts[i - 1]]

    def in_periods(self, most: int | None) -> "Limits":
        """Limits that are nowhere higher, for a charger that holds only `most` periods. The first are exact."""
        if most is None or len(self.watts) <= most or len(changes := self.changes()) <= most:
            return self
        cut = changes[most - 1][0] - self.first_slot
        return Limits.of(self.first_slot, [*self.watts[:cut], min(self.watts[cut:])])


@dataclass(frozen=True)
class Hold:
    """The most that a connector's profiles may allow. It outlives the gateway's process."""

    default: Limits | None = None
    """None while no default is confirmed."""
    stay: Limits | None = None

    def ceiling(self, rating_w: int, slot: int) -> Limits:
        return self.default.higher(self.stay, slot) if self.default else Limits(slot, (rating_w,))

    def to_json(self) -> list[Any]:
        return [each and [each.first_slot, each.watts] for each in (self.default, self.stay)]

    @classmethod
    def from_json(cls, stored: list[Any]) -> Self:
        return cls(*(each and Limits(each[0], tuple(each[1])) for each in stored))


class Fuse:
    """The sums of a site's ceilings over `width` slots, the last of which stands for all later ones.

    Its arrays are by slot and by limit, in sixths of a watt. sites/wiring.py explains the limits and the shares.
    """

    def __init__(self, limits_w: Sequence[int], width: int) -> None:
        self.width, self._limits_w = width, np.array(limits_w)
        self.capacity: Ints = np.tile(WHOLE * self._limits_w, (width, 1))
        """The limits less the building."""
        self._held: dict[Hashable, tuple[Limits, Ints]] = {}
        self._slot: int | None = None
        self._sum = np.zeros_like(self.capacity)

    def count_building(self, present_w: Ints, worst_w: Ints) -> None:
        self.capacity[:METERED_SLOTS] = WHOLE * (self._limits_w - present_w)
        self.capacity[METERED_SLOTS:] = WHOLE * (self._limits_w - np.maximum(present_w, worst_w))

    def set(self, connector: Hashable, ceiling: Limits, shares: Ints) -> None:
        if self._slot is not None and connector in self._held:
            self._sum -= self.sum_of([connector], self._slot)
        self._held[connector] = ceiling, shares
        if self._slot is not None:
            self._sum += self.sum_of([connector], self._slot)

    def drop(self, connector: Hashable) -> None:
        del self._held[connector]
        self._slot = None

    def ceiling(self, connector: Hashable) -> Limits:
        return self._held[connector][0]

    def sum_of(self, connectors: Iterable[Hashable], slot: int) -> Ints:
        held = [self._held[each] for each in connectors]
        if not held:
            return np.zeros_like(self.capacity)
        windows = np.array([ceiling.window(slot, self.width) for ceiling, _ in held])
        return np.asarray(windows.T @ np.array([shares for _, shares in held]))

    def room(self, connector: Hashable, slot: int) -> list[int]:
        """The watts that fit in each slot, beside the building and all other ceilings."""
        if slot != self._slot:
            self._slot, self._sum = slot, self.sum_of(self._held, slot)
        return watts_within(self.capacity - self._sum + self.sum_of([connector], slot), self._held[connector][1])


def watts_within(room: Ints, shares: Ints) -> list[int]:
    """In each slot, the most that a charger with these shares in the limits can draw from `room`."""
    behind = shares > 0
    watts: list[int] = (room[:, behind] // shares[behind]).min(axis=1).tolist()
    return watts
