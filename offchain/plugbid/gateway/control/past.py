"""The stays that have ended at one site, kept as the controller's history."""

import numpy as np

from plugbid.gateway.metering import energy_since_first
from plugbid.gateway.store import Stay, Store
from plugbid.sites.forecast import DAY_SECONDS
from plugbid.sites.history import DAYS_REMEMBERED, PastStays


class SitePast:
    """They are read again after a restart."""

    def __init__(self, number: int, store: Store, now: int) -> None:
        self._store = store
        self._ended = [self._row(stay) for stay in store.ended_stays(number, now - DAYS_REMEMBERED * DAY_SECONDS)]
        self._stays: PastStays | None = None

    def add_stay(self, stay: Stay) -> None:
        self._ended.append(self._row(stay))
        self._stays = None

    def stays(self, now: int) -> PastStays:
        if self._stays is None:
            self._ended = sorted(row for row in self._ended if row[0] > now - DAYS_REMEMBERED * DAY_SECONDS)
            departure, arrival, energy_wh, power_w = np.array(self._ended, dtype=np.int64).reshape(-1, 4).T.copy()
            self._stays = PastStays(arrival=arrival, departure=departure, energy_wh=energy_wh, power_w=power_w)
        return self._stays

    def _row(self, stay: Stay) -> tuple[int, int, int, int]:
        energy = energy_since_first(self._store.readings(stay), stay.rating_w)
        return stay.departure or 0, stay.arrival, energy[-1][1] if energy else 0, max(stay.power_w, 1)
