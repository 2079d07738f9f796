"""The plant's steps on the chain: open a slot, quote it, clear it, and at last close trading."""

from copy import copy
from dataclasses import replace
from functools import partial

import numpy as np

from plugbid.chain.days import MarketDay
from plugbid.chain.sender import Sender
from plugbid.units import Bools
from plugbid.vpp.case import Case
from plugbid.vpp.check import check_slot
from plugbid.vpp.model import HOME, Awards, Band, Bids, Clearing, Offers, OrderBook, Rules, Vehicles, total_by
from plugbid.vpp.onchain.record import LiveRecord, PostedSlot, Record
from plugbid.vpp.onchain.structs import GAS_PER_AWARD, Kind, award_structs
from plugbid.vpp.solver.bidding import swap_requests
from plugbid.vpp.solver.plant import PlantOperator

_UNTIL_CLEARED = 2**24 - 1
_LARGEST_BATCH = 128
"""The contract takes 256 awards in a batch, but the meter must later read each batch in one transaction."""
_LAST_BATCH = 32
"""Awards that go with `clearSlot`, which cannot be cut to fit a node's limits. In a small slot that is all."""


def _book_of(record: Record, slot: int, band: Band, rules: Rules) -> OrderBook:
    """The orders that the contract would let the plant fill in a slot."""
    sell, buy, swap, stay = (record.orders[kind] for kind in Kind)
    homes = np.flatnonzero(sell.available_wh(slot) * band.holds(sell.price))
    offers = Offers(homes, record.area[homes], sell.available_wh(slot)[homes], sell.price[homes])

    affordable_wh = record.budget // band.external if band.external > 0 else stay.left_wh
    needed = np.minimum(stay.left_wh, affordable_wh) * stay.covers(slot) * (stay.price >= band.external)
    here = np.flatnonzero(needed)
    room = np.minimum(needed, stay.slot_wh)[here]
    slots_left = np.minimum(stay.last_slot[here] + 1, record.terms["slots"]) - slot
    swap_wh = swap_requests(swap.available_wh(slot)[here], room, band, rules)
    vehicles = Vehicles(here, record.area[here], needed[here], slots_left, stay.slot_wh[here], swap_wh)

    in_band = band.holds(buy.price[here])
    bids = Bids(np.minimum(buy.available_wh(slot)[here], room - swap_wh) * in_band, buy.price[here] * in_band)
    return OrderBook(band, offers, vehicles, bids)


class Trader:
    """Runs the plant from the orders on the chain. Of `case` it reads the plant, the prices and the renewables.

    With `order_seconds` it keeps to the clock: it opens a slot shortly before it starts and, if any member renews its
    orders, waits that long for offers and again for bids. With None it waits for nothing, as in a replay.
    """

    def __init__(self, day: MarketDay, case: Case, sender: Sender, order_seconds: int | None) -> None:
        self.record = LiveRecord(day, self._follow)
        terms = self.record.terms
        plant = replace(case.plant, import_wh=min(case.plant.import_wh, terms["importWh"]))
        self._case = replace(case, plant=plant, rules=replace(case.rules, swap_price=terms["swapPrice"]))
        self._day, self._sender = day, sender
        self._operator = PlantOperator(self._case, terms["areas"])
        renewed = np.array([bid["orders"]["renewed"] for bid in self.record.bids.values()], dtype=np.bool_)
        self._wait = order_seconds if renewed.any() or order_seconds is None else 0
        self._may_sign_a_stay = renewed & (self.record.types != HOME) & bool(self._wait)
        self._was_between_stays = np.zeros_like(renewed)
        """Which drivers were between stays in the last cleared slot, and so had their turn to sign another."""
        self._ahead, self._ahead_as_of = self._operator, -1
        """The plant's state after the idle slots that it has skipped, and how many events it had read by then."""

    def step(self) -> bool:
        """Take the next step, while the day is Planning. Returns False if it is too early, or the step was the last."""
        now = self._day.node.now()
        slot = self.record.refresh().open
        if slot is None:
            return self._open_next(now)
        if slot.quote is None:
            return self._is_time(now, slot.opened_at, waits=1) and self._quote(slot)
        return (self._wait is None or slot.is_frozen(now)) and self._clear(slot)

    def _is_time(self, now: int, moment: int, waits: int) -> bool:
        return self._wait is None or now >= moment + waits * self._wait

    def _open_next(self, now: int) -> bool:
        """Pass over idle slots, in which no vehicle waits and the plant buys nothing.

        A driver has one stay order at a time. So once a stay has ended, the next slot is opened even if it is idle, and
        the driver can sign its next stay before the plant moves on.

        The chain does not show that a slot was passed over. So after any new event the slots since the last cleared one
        are looked at again, as they would be after a restart.
        """
        if self._ahead_as_of != self.record.events_read:
            self._ahead, self._ahead_as_of = copy(self._operator), self.record.events_read
        operator, day = self._ahead, self._day.day
        while (slot := operator.slot) < self.record.terms["slots"]:
            if not self._is_time(now, day.start + slot * day.slot_seconds, waits=-2):
                return False
            book = self._book(slot, self._case.band(slot))
            is_awaited = (self._between_stays(slot) & ~self._was_between_stays).any()
            if is_awaited or len(book.vehicles) or (clearing := operator.clear(book)).procured_wh:
                self._sender.send(self._day.call("openSlot", slot, book.band.external, book.band.feed_in))
                return True
            operator.advance(book, clearing)
        self._sender.send(self._day.call("closeTrading"))
        return False

    def _between_stays(self, slot: int) -> Bools:
        stay = self.record.orders[Kind.STAY]
        return np.asarray(self._may_sign_a_stay & ((stay.left_wh == 0) | (stay.last_slot < slot)))

    def _quote(self, slot: PostedSlot) -> bool:
        book = self._book_at(slot)
        quote = self._operator.quote(book.band, book.offers, book.vehicles)
        seconds = _UNTIL_CLEARED if self._wait is None else self._wait
        self._sender.send(self._day.call("quoteSlot", slot.index, quote.base_wh, quote.base_price, seconds))
        return True

    def _clear(self, slot: PostedSlot) -> bool:
        """The orders are frozen from the first batch on, so a clearing that was cut short comes out the same again."""
        book, operator = self._book_at(slot), self._operator
        clearing = operator.clear(book)
        storage_wh = operator.storage_after(clearing)
        check_slot(self._case, slot.index, book, clearing, operator.storage_wh, storage_wh)

        awards = award_structs(Awards.of(slot.index, book, clearing), self.record.owners)[len(slot.awarded) :]
        earlier, last = awards[:-_LAST_BATCH], awards[-_LAST_BATCH:]
        post = partial(self._day.call, "postAwards", slot.index)
        for first in range(0, len(earlier), _LARGEST_BATCH):
            self._sender.send_batches(earlier[first : first + _LARGEST_BATCH], GAS_PER_AWARD, post)
        self._sender.send(self._day.call("clearSlot", slot.index, last, clearing.procured_wh, storage_wh))
        return True

    def _follow(self, record: Record, slot: PostedSlot) -> None:
        """Move the plant past a cleared slot, whether this process cleared it or an earlier one."""
        book, awards = self._book_at(slot), record.awards([slot])
        self._was_between_stays = self._between_stays(slot.index)
        self._operator.clear(book)  # Algorithm 3 learns from every slot
        sold, *charged = (total_by(awards.member, column, len(record.owners)) for column in awards.columns[3:])
        bought, swapped, grid = (column[book.vehicles.member] for column in charged)
        self._operator.advance(book, Clearing(sold[book.offers.member], bought, swapped, grid, slot.procured_wh))

    def _book_at(self, slot: PostedSlot) -> OrderBook:
        """The plant first catches up with the idle slots before this one."""
        operator = self._operator
        while operator.slot < slot.index:
            nobody = np.zeros((6, 0), dtype=np.int64)
            idle = OrderBook(self._case.band(operator.slot), Offers(*nobody[:4]), Vehicles(*nobody), Bids(*nobody[:2]))
            operator.advance(idle, replace(operator.clear(idle), procured_wh=0))
        return self._book(slot.index, slot.band)

    def _book(self, slot: int, band: Band) -> OrderBook:
        return _book_of(self.record, slot, band, self._case.rules)
