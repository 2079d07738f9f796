"""How far the bidding rule is from an equilibrium: what a driver gains by changing one bid, all others staying put.

A bid is worth what it saves against the grid: (external price − bid price) × energy won. The driver may name any price
in the band and any amount that the vehicle can take in that slot.
"""

import heapq
from dataclasses import dataclass, replace

import numpy as np

from plugbid.units import worth
from plugbid.vpp.model import CENT, Bids
from plugbid.vpp.solver.auction import SupplyCurve
from plugbid.vpp.solver.day import ClearedSlot, VppPlan

_GRID_POINTS = 128
_RIVALS = 128
_FINALISTS = 8
_EXTRAS = (0, *(CENT // 2**halvings for halvings in range(8)))
"""Amounts to add to a screened bid. Screening holds eq. 9's norm fixed, which understates it by under a cent."""


@dataclass(frozen=True)
class Regret:
    """What one driver would have gained by another bid in one slot."""

    gain: int
    """In token units."""
    slot: int
    vehicle: int
    """An index into the slot's vehicles."""
    price: int
    energy_wh: int


def max_regret(plan: VppPlan) -> Regret | None:
    """The best deviation of the day, if any gains. Its gain comes from solving P1 again with the changed bid."""
    screened = (_best_guess(index, slot) for index, slot in enumerate(plan.slots) if _has_market(slot))
    finalists = heapq.nlargest(_FINALISTS, screened, key=lambda guess: guess.gain)
    proven = [_proven(plan.slots[guess.slot], guess, extra) for guess in finalists for extra in _EXTRAS]
    return max((each for each in proven if each.gain > 0), key=lambda each: each.gain, default=None)


def _best_guess(index: int, slot: ClearedSlot) -> Regret:
    """Screen every driver at many prices against the supply that its rivals leave, holding eq. 9's norm fixed."""
    auction, band, bids = slot.auction, slot.book.band, slot.book.bids
    supply = SupplyCurve(auction.offers, auction.area_wh)
    room = slot.book.vehicles.room_wh - slot.clearing.swapped_wh
    corners, totals = supply.curve(supply.norm_after(slot.clearing.sold_wh) + room.max() + 1)

    # The best price just outbids a rival, just reaches a home's ask, or lies on a slope between them.
    grid = np.linspace(band.feed_in, band.external, _GRID_POINTS)
    edges = [np.unique(points) + 1 for points in (bids.price, corners[corners <= band.external])]
    thinned = [points[:: len(points) // _RIVALS + 1] for points in edges]
    prices = np.unique(np.minimum(np.concatenate([grid, *thinned]), band.external).astype(np.int64))

    ahead = (bids.price[:, None] >= prices) * bids.energy_wh[:, None]
    left = np.minimum(np.interp(prices, corners, totals), auction.limit_wh) - (ahead.sum(axis=0) - ahead)
    saved = (band.external - bids.price) * slot.clearing.bought_wh
    gains = (band.external - prices) * np.clip(left, 0, room[:, None]) - saved[:, None]
    vehicle, choice = np.unravel_index(gains.argmax(), gains.shape)
    return Regret(worth(int(gains.max())), index, int(vehicle), int(prices[choice]), int(room[vehicle]))


def _proven(slot: ClearedSlot, guess: Regret, extra: int) -> Regret:
    guess = replace(guess, price=min(guess.price + extra, slot.book.band.external))
    bids, external, vehicle = slot.book.bids, slot.book.band.external, guess.vehicle
    changed = Bids(bids.energy_wh.copy(), bids.price.copy())
    changed.energy_wh[vehicle], changed.price[vehicle] = guess.energy_wh, guess.price
    _, won = replace(slot.auction, bids=changed).solve()
    saved = (external - bids.price[vehicle]) * slot.clearing.bought_wh[vehicle]
    return replace(guess, gain=worth(int((external - guess.price) * won[vehicle] - saved)))


def _has_market(slot: ClearedSlot) -> bool:
    return len(slot.book.vehicles) > 0 and len(slot.book.offers.member) > 0
