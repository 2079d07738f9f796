"""A site's load in each slot, from what the store holds: the meter's means, and the chargers' readings."""

from collections.abc import Sequence

import numpy as np

from plugbid.day import SLOT_SECONDS
from plugbid.gateway.metering import energy_since_first
from plugbid.gateway.store import Store
from plugbid.sites.model import JOULES_PER_WH
from plugbid.units import Floats


def building_w(store: Store, site: int, first_slot: int, end_slot: int) -> Floats:
    """The mean load beside the chargers in each of these slots, which is negative where panels gave more.

    It is NaN where the site's meter was not heard, or includes the chargers and was heard for only part of the slot.
    """
    metered_w, has_chargers = np.full(end_slot - first_slot, np.nan), np.zeros(end_slot - first_slot)
    for slot, load in store.loads(site, first_slot, end_slot).items():
        if load.is_whole:
            metered_w[slot - first_slot], has_chargers[slot - first_slot] = load.mean_w, load.has_chargers
    if not has_chargers.any():
        return metered_w
    return np.asarray(metered_w - has_chargers * chargers_joules(store, site, first_slot, end_slot) / SLOT_SECONDS)


def chargers_joules(store: Store, site: int, first_slot: int, end_slot: int) -> Floats:
    """What the site's chargers drew together in each of these slots, as far as they have reported it."""
    joules = np.zeros(end_slot - first_slot)
    for stay in store.stays_between(site, first_slot * SLOT_SECONDS, end_slot * SLOT_SECONDS):
        spread(energy_since_first(store.readings(stay), stay.rating_w), joules, first_slot)
    return joules


def spread(energy: Sequence[tuple[int, int]], joules: Floats, first_slot: int) -> None:
    """Add a stay's energy to the slots of `joules`. Each pair is a time and the Wh until then, in order of time."""
    if len(energy) < 2 or energy[0][1] == energy[-1][1]:
        return
    times, wh = zip(*energy, strict=True)
    first = max(times[0] // SLOT_SECONDS, first_slot)
    end = min(times[-1] // SLOT_SECONDS + 1, first_slot + len(joules))
    if first < end:
        by_edge_wh = np.interp(np.arange(first, end + 1) * SLOT_SECONDS, times, wh)
        joules[first - first_slot : end - first_slot] += np.diff(by_edge_wh) * JOULES_PER_WH
