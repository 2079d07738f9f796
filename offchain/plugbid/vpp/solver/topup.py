"""Energy from the grid for vehicles that the internal market leaves short (eq. 13l, in place of eq. 22)."""

import numpy as np

from plugbid.units import Ints
from plugbid.vpp.case import Case
from plugbid.vpp.model import Band, Vehicles, ration

_RISE = 0.4
"""The share by which the external price must be set to rise, for vehicles to stop waiting for the market.

On California's prices of April and November 2019, acting on a smaller rise cost members more than it saved them.
"""


def due_within(slots: int, needed_wh: Ints, vehicles: Vehicles) -> Ints:
    """Row h is what each vehicle must have been given h slots from now, if its charger runs flat out after that."""
    later: Ints = np.maximum(vehicles.slots_left - 1 - np.arange(slots)[:, None], 0)
    return np.maximum(needed_wh - vehicles.charger_wh * later, 0)


def cheaper_now(vehicles: Vehicles, received_wh: Ints, band: Band, prices: Ints) -> Ints:
    """What each vehicle had better take from the grid now. `prices` are the external price now and in the look-ahead.

    Waiting cannot pay while the market is closed, since the grid then sells for less than any home. Nor does it where
    the last price known of a stay is clearly higher. Left for later are what the market would supply at the present
    pace, and what fits into slots that are known to be cheaper still.
    """
    known = np.minimum(vehicles.slots_left, len(prices)) - 1
    is_cheap = (prices[known] > prices[0] + _RISE * abs(prices[0])) | (not band.is_open)
    cheaper_slots = np.cumsum(prices < prices[0])[known]
    later_wh = received_wh * (vehicles.slots_left - 1 - cheaper_slots) + vehicles.charger_wh * cheaper_slots
    return np.asarray((np.minimum(vehicles.needed_wh - later_wh, vehicles.room_wh) - received_wh).clip(0) * is_cheap)


def grid_energy(case: Case, slot: int, vehicles: Vehicles, received_wh: Ints) -> Ints:
    """What each vehicle imports in a slot: what cannot wait, and then what would cost more later."""
    import_wh, prices = case.plant.import_wh, case.external_price[slot : slot + 1 + case.rules.look_ahead]
    grid = top_up(vehicles, received_wh, import_wh, case.rules.trickle_wh)
    early = cheaper_now(vehicles, received_wh, case.band(slot), prices)
    return grid + ration((early - grid).clip(0), import_wh - int(grid.sum()))


def top_up(vehicles: Vehicles, received_wh: Ints, import_wh: int, trickle_wh: int) -> Ints:
    """The least that must be imported now for the grid alone to fill everyone later, then the trickle.

    The next h slots can import h times the limit, and what falls due by then beyond that cannot wait. It goes to the
    vehicles in order of urgency.
    """
    needed, room = vehicles.needed_wh - received_wh, vehicles.room_wh - received_wh
    due = due_within(int(vehicles.slots_left.max(initial=1)), needed, vehicles)
    ahead = np.arange(len(due))
    pressing = min(int((due.sum(axis=1) - ahead * import_wh).max()), import_wh)

    grid = np.zeros_like(needed)
    for due_by_then in due:
        if grid.sum() >= pressing:
            break
        grid += ration(np.minimum(due_by_then, room) - grid, pressing - int(grid.sum()))
    below_trickle = np.maximum(np.minimum(trickle_wh - received_wh, room) - grid, 0)
    return grid + ration(below_trickle, import_wh - int(grid.sum()))
