"""How much of a site's limits the building takes, by its meter.

docs/operators/building.md says what the fuse then promises.
"""

from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from plugbid.day import SLOT_SECONDS
from plugbid.gateway.config import MeterConfig
from plugbid.gateway.control.connector import Connector
from plugbid.live.log import log
from plugbid.sites.model import Site
from plugbid.sites.wiring import PHASES, WHOLE, limits_of
from plugbid.units import Floats, Ints

HOLD_SECONDS = 60
"""Room goes back to the chargers only once the building has not needed it for this long."""
FOLLOW_SECONDS = 10
"""How long a car may take to follow a new limit."""
OVERLOAD_SECONDS = 20
"""If a meter that includes the chargers stays over a limit for this long, all that it shows counts as the building."""
MAX_W, MAX_A = 1e9, 1e6
"""No reading is believed beyond these."""
_STEP_W = 250
"""The load is rounded up to this, or on a phase to 1 A, so that a restless reading does not rewrite every profile."""


class MeterReading(NamedTuple):
    power_w: float
    """Negative for export."""
    currents_a: Sequence[float] | None = None
    """On L1, L2 and L3."""


class Building:
    """The load beside a site's chargers. Its arrays have one entry for each limit that `limits_of` lists.

    A meter at the grid connection shows the chargers too, so what they are expected to draw is taken off.
    """

    def __init__(self, meter: MeterConfig, site: Site) -> None:
        self._meter, self._site, limits = meter, site, limits_of(site)
        self._is_metered = np.array([each.circuit == 0 for each in limits])
        self._phase = np.array([-1 if each.phase is None else each.phase for each in limits])
        self._limits_w = np.array([each.watts for each in limits])
        self._step_w = np.where(self._phase < 0, _STEP_W, site.voltage)
        self.worst_w = np.ceil(self._by_limit(MeterReading(*meter.worst(site)))).astype(np.int64)
        self.read_at: int | None = None
        self._recent: deque[tuple[int, Floats]] = deque()
        self._over_since = np.full(len(limits), np.inf)
        self._warned_at, self._was_silent = 0, False

    def is_silent(self, now: int) -> bool:
        return self.read_at is None or now > self.read_at + self._meter.silent_seconds

    def power_w(self, now: int) -> int | None:
        """The present load, or None if the meter is silent."""
        return None if self.is_silent(now) else round(self._recent[-1][1][0])

    def counted_w(self, now: int) -> Ints:
        """The room that is kept for the building now: its highest load of the last minute, or else the worst case."""
        is_silent = self.is_silent(now)
        if is_silent and not self._was_silent and self.read_at is not None:
            words = "The meter of %s is silent, so the building is counted at its worst, %.1f kW."
            log.warning(words, self._site.name, self.worst_w[0] / 1000)
        elif self._was_silent and not is_silent:
            log.info("The meter of %s is heard.", self._site.name)
        self._was_silent = is_silent
        if is_silent:
            return self.worst_w
        while len(self._recent) > 1 and self._recent[0][0] <= now - HOLD_SECONDS:
            self._recent.popleft()
        highest_w = np.max([load_w for _, load_w in self._recent], axis=0).round()
        return np.asarray(np.ceil(highest_w / self._step_w).astype(np.int64) * self._step_w)

    def read(self, reading: MeterReading, connectors: Sequence[Connector], now: int) -> None:
        load_w = self._by_limit(reading)
        if self._meter.measures == "site":
            load_w = self._without_chargers(load_w, reading.currents_a is not None, connectors, now)
        elif (load_w > self.worst_w).any() and now >= self._warned_at + 4 * SLOT_SECONDS:
            self._warned_at = now
            log.warning("The building at %s draws more than its meter's worst_kw or worst_a.", self._site.name)
        self.read_at = now
        self._recent.append((now, load_w))

    def _without_chargers(self, site_w: Floats, by_phase: bool, connectors: Sequence[Connector], now: int) -> Floats:
        """While a car may still be following a change, its draw is known only within bounds. As far as those allow,
        the building is taken not to have changed.

        A car may draw less than expected, and then turning it down frees nothing. `OVERLOAD_SECONDS` ends that.
        """
        drawn_w = np.zeros((2, len(site_w)))
        for connector in connectors:
            if connector.visit and not (draw := connector.visit.draw).is_full:
                # A car on fewer phases than its charger takes the whole current, on phases that are not known.
                on_phase = 1 if draw.cap_w is None else draw.takes
                takes = np.where(self._phase < 0, draw.takes, on_phase)
                drawn_w += np.outer(draw.allowed_range_w(now - FOLLOW_SECONDS, now), takes * connector.shares / WHOLE)
        highest_w, lowest_w = site_w - drawn_w * self._is_metered
        if self.is_silent(now):
            load_w, self._over_since[:] = highest_w, np.inf
        else:
            load_w = self._recent[-1][1].clip(lowest_w, highest_w)
        if not by_phase:
            load_w = self._by_limit(MeterReading(load_w[0]))
        self._over_since = np.where(site_w > self._limits_w, np.minimum(self._over_since, now), np.inf)
        return np.asarray(np.where(now >= self._over_since + OVERLOAD_SECONDS, np.maximum(site_w, load_w), load_w))

    def _by_limit(self, reading: MeterReading) -> Floats:
        """Without currents, the phases are taken to be loaded equally. A circuit carries only chargers."""
        even_a = [reading.power_w / self._site.phases / self._site.voltage] * len(PHASES)
        on_phase_w = np.multiply(reading.currents_a or even_a, self._site.voltage)
        return np.asarray(np.where(self._phase < 0, reading.power_w, on_phase_w[self._phase]) * self._is_metered)
