"""A plan from each charger's setting in each slot, for a controller of the user's own."""

import numpy as np
from numpy.typing import ArrayLike

from plugbid.day import SLOT_SECONDS
from plugbid.sites.model import JOULES_PER_WH, UNKNOWN, SitePlan, Vehicles
from plugbid.units import Ints

_MOST_SLOTS_IF_SILENT = 4 * 24
_ENDLESS = 2**60


def plan_from_watts(vehicles: Vehicles, now: int, watts: ArrayLike) -> SitePlan:
    """`watts` has a row for each vehicle, and a column for each slot from the current one. Negative is discharge.

    It does what a car does by itself: a charge slows as the battery fills, and stops once the car is full or due to
    leave. Where a driver has not told everything, only the first 24 hours are kept.
    """
    setting_w = np.array(watts, dtype=np.float64)
    if setting_w.ndim != 2 or len(setting_w) != len(vehicles) or not setting_w.size:
        raise ValueError(f"watts has the shape {setting_w.shape}, and needs {len(vehicles)} rows of one or more slots")
    if not (np.abs(setting_w) < 1e9).all():
        raise ValueError("watts holds something that is no power, such as NaN")
    whole_w = np.trunc(setting_w.round(6)).astype(np.int64)[
        :, : _MOST_SLOTS_IF_SILENT if vehicles.is_silent.any() else None
    ]
    leaves = np.where(vehicles.stated_departure > now, vehicles.stated_departure, _ENDLESS)
    ends = (now // SLOT_SECONDS + 1 + np.arange(whole_w.shape[1])) * SLOT_SECONDS
    times = np.unique([now, *ends, *leaves[leaves < ends[-1]]])
    power_w = whole_w[:, times[:-1] // SLOT_SECONDS - now // SLOT_SECONDS] * (times[1:] <= leaves[:, None])

    full = _in_joules(np.where(vehicles.max_discharge_w > 0, vehicles.highest_wh, vehicles.requested_wh))
    slows_at, level, joules = _in_joules(vehicles.taper_wh), vehicles.charged.astype(np.float64), 0 * power_w
    for period, seconds in enumerate(np.diff(times)):
        set_w, slow_w = power_w[:, period], np.minimum(power_w[:, period], vehicles.taper_w)
        quick_seconds = ((slows_at - level) / set_w.clip(1)).clip(0, seconds)
        drawn = slow_w * seconds + (set_w - slow_w) * quick_seconds
        joules[:, period] = np.minimum(drawn, (full - level).clip(0))
        power_w[:, period] = np.where(quick_seconds > 0, set_w, slow_w)
        level += np.where(set_w > 0, joules[:, period], joules[:, period] / vehicles.efficiency**2)

    vehicle, periods = np.nonzero(joules)
    shortfall_wh = ((vehicles.requested_wh * JOULES_PER_WH - level).clip(0) // JOULES_PER_WH).astype(np.int64)
    is_full = np.ones(len(times) - 1, dtype=np.bool_)  # so the controller is asked again when a charge ends
    return SitePlan(times, vehicle, periods, power_w[vehicle, periods], joules[vehicle, periods], shortfall_wh, is_full)


def _in_joules(wh: Ints) -> Ints:
    return np.where(wh == UNKNOWN, _ENDLESS, wh * JOULES_PER_WH)
