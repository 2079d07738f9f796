"""Bills, to the token's last unit, as the contract computes them."""

from dataclasses import dataclass, replace

import numpy as np

from plugbid.units import WH_PER_KWH, Ints, toward_zero
from plugbid.vpp.model import Awards, total_by

TRADE_KINDS = ("sell", "buy", "swap", "grid")
NO_READING = 2**32 - 1
"""Stands for a missing reading, here and on chain. Being more than any award, it settles as awarded."""


@dataclass(frozen=True)
class Flows:
    """What the meters show: out of each home battery, and into each vehicle."""

    delivered_wh: Ints
    charged_wh: Ints


@dataclass(frozen=True)
class Bills:
    """In token units, by member. A negative amount is income."""

    total: Ints
    fallback: Ints
    """The same energy in the same slots, bought at the external price or sold at the feed-in price."""


def readings_for(awards: Awards, flows: Flows | None) -> Flows:
    """From flows by member and slot, the reading for each award. With no flows, all happens as awarded."""
    if flows is None:
        return Flows(awards.delivered_wh, awards.charged_wh)
    return Flows(flows.delivered_wh[awards.member, awards.slot], flows.charged_wh[awards.member, awards.slot])


def metered(awards: Awards, readings: Flows) -> Awards:
    """The part of each award that took place, which is the part that is paid.

    What a vehicle drew counts first as swap, as far as its home delivered, then as bought, and then as grid energy.
    Energy beyond an award is not this market's: a home's is an ordinary export, and a charger's is the plant's loss.
    """
    charged = np.minimum(readings.charged_wh, awards.charged_wh)
    swapped = np.minimum(np.minimum(awards.swapped_wh, readings.delivered_wh), charged)
    bought = np.minimum(awards.bought_wh, charged - swapped)
    sold = np.minimum(awards.sold_wh, readings.delivered_wh)
    return replace(awards, sold_wh=sold, bought_wh=bought, swapped_wh=swapped, grid_wh=charged - swapped - bought)


def trades(awards: Awards, external_price: Ints, swap_price: int) -> tuple[Ints, Ints, Ints, Ints, Ints]:
    """Each part of an award as a row: slot, member, an index into `TRADE_KINDS`, Wh and price."""
    energy = np.column_stack([awards.sold_wh, awards.bought_wh, awards.swapped_wh, awards.grid_wh])
    price = np.column_stack(np.broadcast_arrays(awards.price, awards.price, swap_price, external_price[awards.slot]))
    row, kind = np.nonzero(energy)
    return awards.slot[row], awards.member[row], kind, energy[row, kind], price[row, kind]


def values(paid: Awards, external_price: Ints, swap_price: int) -> Ints:
    """Pay as bid: the price × Wh that each award adds to its member's bill."""
    traded = (paid.bought_wh - paid.sold_wh) * paid.price
    return traded + paid.swapped_wh * swap_price + paid.grid_wh * external_price[paid.slot]


def bills(paid: Awards, external_price: Ints, feed_in_price: Ints, swap_price: int, members: int) -> Bills:
    """Each member's day is summed exactly and rounded once, and the plant takes the other side of it."""
    fallback = paid.charged_wh * external_price[paid.slot] - paid.delivered_wh * feed_in_price[paid.slot]

    def by_member(amounts: Ints) -> Ints:
        return toward_zero(total_by(paid.member, amounts, members), WH_PER_KWH)

    return Bills(by_member(values(paid, external_price, swap_price)), by_member(fallback))
