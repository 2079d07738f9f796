"""Local energy: the part of a stay's energy that never crossed its site's meter.

See docs/reference/spot-contract.md.
"""

import numpy as np

from plugbid.day import SLOT_SECONDS
from plugbid.spot.case import Case
from plugbid.spot.model import Energy
from plugbid.units import Ints

_SLOTS_PER_HOUR = 3600 // SLOT_SECONDS


def split_local(wh: Ints, place: Ints, building_w: Ints) -> Ints:
    """The local part of each reading at one site. Reading `i` is of the slot whose load is `building_w[place[i]]`.

    Cars that charge share the site's surplus. Cars that discharge share what the building and the other cars still
    need. Each gets a part in proportion to its reading: with 3 kWh to spare, readings of 4 and 2 kWh get 2 and 1.
    Valued as local energy, the readings then add up to what the cars add to the bill at the site's meter.
    """
    building_wh = np.rint(building_w / _SLOTS_PER_HOUR).astype(np.int64)
    charged, discharged = wh.clip(min=0), (-wh).clip(min=0)
    all_charged, all_discharged = (
        np.bincount(place, each, len(building_wh)).astype(np.int64) for each in (charged, discharged)
    )
    surplus, needed = (-building_wh).clip(min=0), (building_wh + all_charged).clip(min=0)
    return _shares(charged, place, all_charged, surplus) - _shares(discharged, place, all_discharged, needed)


def local_energy(case: Case, energy: Energy) -> Ints:
    """The local part of each entry of `energy`."""
    local_wh = np.zeros_like(energy.wh)
    for site, stays in zip(case.sites, case.stays_by_site, strict=True):
        entries = energy.entries_of(stays)
        wh, building_w = energy.wh[entries], case.building_w.get(site.name)
        if building_w is None and wh.min(initial=0) == 0:
            continue
        load_w = np.zeros_like(case.prices.import_price) if building_w is None else building_w
        local_wh[entries] = split_local(wh, energy.slot[entries] - case.prices.first_slot, load_w)
    return local_wh


def _shares(wh: Ints, place: Ints, totals: Ints, available: Ints) -> Ints:
    """Each slot's available Wh in proportion to its readings. Rounding the running sum loses no Wh."""
    order = np.argsort(place, kind="stable")
    slot, own = place[order], wh[order]
    so_far = np.cumsum(own) - (np.cumsum(totals) - totals)[slot]
    shared, total = np.minimum(available, totals)[slot], totals[slot].clip(min=1)
    shares = np.empty_like(wh)
    shares[order] = shared * so_far // total - shared * (so_far - own) // total
    return shares
