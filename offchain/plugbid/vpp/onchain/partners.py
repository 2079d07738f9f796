"""Whom a member of the virtual power plant traded with.

The plant is the other party to every award. The chain does not pair a seller with a buyer: it only holds that the
energy sold in a slot equals the energy bought. So a statement can name who was on the other side, and no more.
"""

import numpy as np

from plugbid.ledger.days import LedgerDay
from plugbid.ledger.headlines import TRADED_WITH, kwh, paragraphs
from plugbid.reports.content import Cell, Link, Section, Table
from plugbid.units import Ints
from plugbid.vpp.model import Awards, total_by
from plugbid.vpp.onchain.posted import posted_on
from plugbid.wording import counted

_MOST_LISTED = 10


def traded_with(day: LedgerDay, own: Awards) -> Section:
    """For a member's awards in slots that are cleared."""
    plant = day.opened.args["opening"]["timetable"]["operator"]
    sentences = [f"You traded with the plant, which settles with each member. Its address is {plant}."]
    if own.swapped_wh.any():
        sentences.append("What you swapped was set against energy from your own home.")
    if own.grid_wh.any():
        sentences.append("Your grid energy was the plant's top-up, at the grid's price.")
    slots, sells = own.slot[own.sold_wh + own.bought_wh > 0], bool(own.sold_wh.any())
    if not len(slots):
        return Section(TRADED_WITH, [], " ".join([*sentences, "No other member was on the other side."]))
    you, they = ("sold", "bought") if sells else ("bought", "sold")
    pooled = (
        f"In each slot the plant pools what homes sell and drivers buy, so the chain pairs no seller with a buyer. "
        f"These members {they} in the {counted(len(slots), 'slot')} in which you {you}."
    )
    return Section(TRADED_WITH, [_other_side(day, slots, sells)], paragraphs(" ".join(sentences), pooled))


def _other_side(day: LedgerDay, slots: Ints, sells: bool) -> Table:
    """Those with the most energy come first."""
    posted = posted_on(day)
    awards, owners = Awards(*posted.awards), list(posted.members.place)
    their_wh = (awards.bought_wh if sells else awards.sold_wh) * np.isin(awards.slot, slots)
    energy_wh = total_by(awards.member, their_wh, len(owners))
    shared_slots = np.bincount(awards.member[their_wh > 0], minlength=len(owners))
    members = np.argsort(-energy_wh, kind="stable")[: np.count_nonzero(energy_wh)]
    rows: list[list[Cell]] = [
        [Link(day.name_of(owners[each]), "statement", owners[each]), int(shared_slots[each]), kwh(int(energy_wh[each]))]
        for each in members[:_MOST_LISTED].tolist()
    ]
    if len(rest := members[_MOST_LISTED:]):
        rows.append([counted(len(rest), "other"), "", kwh(int(energy_wh[rest].sum()))])
    header = ("Buyer", "Slots", "Bought, kWh") if sells else ("Seller", "Slots", "Sold, kWh")
    note = "The energy is all that each was awarded in those slots, so it may add up to more than yours."
    return Table("", header, rows, note)
