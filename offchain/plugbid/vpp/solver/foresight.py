"""What the day's external energy cost, and the least that it could have cost had the plant known the whole day."""

import numpy as np

from plugbid.units import worth
from plugbid.vpp.model import total_by
from plugbid.vpp.solver.day import VppPlan
from plugbid.vpp.solver.procurement import Horizon, cheapest_supply


def external_cost(plan: VppPlan) -> int:
    """Eq. 11 in token units: the grid top-ups and the plant's own purchases, at the external price."""
    imported = total_by(plan.awards.slot, plan.awards.grid_wh, plan.case.slots) + plan.procured_wh
    return worth(int(imported @ plan.case.external_price))


def perfect_foresight_cost(plan: VppPlan) -> int:
    """A lower bound on `external_cost` for any way of giving the vehicles the same energy.

    The plant knows every price, arrival and gust of wind. It charges the fleet at any pace between the slowest and
    the fastest that the stays allow, and from its battery whenever the internal market is open.
    """
    case, stays = plan.case, plan.case.stays
    slots, given = np.arange(case.slots)[:, None], stays.needed_wh - plan.shortfall_wh
    fastest = np.clip((slots + 1 - stays.arrival) * stays.charger_wh, 0, given)
    slowest = given - np.clip((stays.departure - 1 - slots) * stays.charger_wh, 0, given)
    plugged_in = (stays.arrival <= slots) & (slots < stays.departure)
    most_wh = plugged_in @ np.minimum(stays.charger_wh, given)
    is_open = case.external_price >= case.feed_in_price
    horizon = Horizon(
        prices=case.external_price,
        renewable_wh=case.renewable_wh,
        least_so_far_wh=slowest.sum(axis=1),
        most_so_far_wh=fastest.sum(axis=1),
        grid_wh=most_wh,
        supplied_wh=np.where(is_open, np.minimum(most_wh, case.renewable_wh + case.plant.discharge_wh), 0),
        storage_wh=case.plant.initial_wh,
    )
    return int(cheapest_supply(case.plant, horizon)[0])
