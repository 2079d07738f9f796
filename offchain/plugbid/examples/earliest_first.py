"""plugbid plan spot --solver plugbid.examples.earliest_first:control"""

import numpy as np

from plugbid.algorithms import SLOT_SECONDS, History, Site, SitePlan, Tariff, Vehicles, plan_from_watts


def control(site: Site, tariff: Tariff, vehicles: Vehicles, history: History, now: int) -> SitePlan:
    """Whoever leaves first charges first, in this slot. It heeds the site's limit, but no price, phase or circuit."""
    building_w = history.building_in(np.array([now // SLOT_SECONDS]))[0]
    room_w = np.inf if site.limit_w is None else site.limit_w - building_w
    watts = np.zeros((len(vehicles), 1))
    for vehicle in np.argsort(vehicles.stated_departure):
        if room_w >= vehicles.least_w[vehicle]:
            watts[vehicle] = min(room_w, vehicles.max_charge_w[vehicle])
            room_w -= watts[vehicle, 0]
    return plan_from_watts(vehicles, now, watts)
