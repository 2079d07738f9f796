"""Algorithm 1: the market's day, slot by slot."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from plugbid.units import Ints
from plugbid.vpp.case import Case
from plugbid.vpp.model import HOME, Awards, Band, Clearing, Offers, OrderBook, Quote, Vehicles, total_by
from plugbid.vpp.solver.auction import Auction
from plugbid.vpp.solver.bidding import asking_prices, bid, swap_requests
from plugbid.vpp.solver.plant import PlantOperator
from plugbid.vpp.solver.procurement import ProcurementOutlook, buyer_for
from plugbid.vpp.solver.topup import grid_energy


@dataclass(frozen=True)
class ClearedSlot:
    """One slot of the day, from the members' orders to what the plant decided."""

    book: OrderBook
    quote: Quote
    auction: Auction
    outlook: ProcurementOutlook
    clearing: Clearing
    storage_wh: int
    """In the plant's battery when the slot ends."""
    spilled_wh: int


@dataclass(frozen=True)
class VppPlan:
    """A power plant's day: how each slot was cleared, and what each member was awarded."""

    case: Case
    slots: list[ClearedSlot]
    awards: Awards
    exported_wh: Ints
    """By slot and member: solar energy that fit no home battery, and left at the feed-in price."""
    shortfall_wh: Ints
    """The energy that each stay needed and did not get."""

    @cached_property
    def procured_wh(self) -> Ints:
        return np.array([slot.clearing.procured_wh for slot in self.slots], dtype=np.int64)

    @cached_property
    def storage_wh(self) -> Ints:
        return np.array([slot.storage_wh for slot in self.slots], dtype=np.int64)

    @cached_property
    def spilled_wh(self) -> Ints:
        return np.array([slot.spilled_wh for slot in self.slots], dtype=np.int64)


def run_day(case: Case) -> VppPlan:
    """Clear every slot in turn, with members who follow the bidding rule. The plan is not yet checked."""
    operator, households = PlantOperator(case, len(case.members.areas)), Households(case)
    slots, awards, exported = [], [], []
    for slot in range(case.slots):
        band = case.band(slot)
        offers, vehicles = households.offers(band), households.vehicles(slot, band)
        quote = operator.quote(band, offers, vehicles)
        book = OrderBook(band, offers, vehicles, bid(vehicles, quote, band, case.rules.urgency, case.day.slot_hours))
        _, auction = operator.auction(book)
        clearing = operator.clear(book)
        outlook = operator.outlook(book, clearing)
        spilled_wh = operator.advance(book, clearing)
        awards.append(Awards.of(slot, book, clearing))
        exported.append(households.advance(slot, awards[-1]))
        slots.append(ClearedSlot(book, quote, auction, outlook, clearing, operator.storage_wh, spilled_wh))
    return VppPlan(case, slots, Awards.joined(awards), np.array(exported), households.needed_wh)


def with_look_ahead(plan: VppPlan, slots: int) -> VppPlan:
    """The same day with another look-ahead. It is run again only if the plant would at some point buy differently."""
    case = replace(plan.case, rules=replace(plan.case.rules, look_ahead=slots))
    buyer = buyer_for(case.plant, case.rules)
    for index, slot in enumerate(plan.slots):
        procured_wh, buyer = buyer.buy(replace(slot.outlook, prices=case.external_price[index : index + 1 + slots]))
        cleared = slot.clearing
        grid_wh = grid_energy(case, index, slot.book.vehicles, cleared.bought_wh + cleared.swapped_wh)
        if procured_wh != cleared.procured_wh or not np.array_equal(grid_wh, cleared.grid_wh):
            return run_day(case)
    return replace(plan, case=case)


class Households:
    """What only the members know: their batteries, and what their vehicles still need."""

    def __init__(self, case: Case) -> None:
        self._case = case
        self.stored_wh = case.members.initial_wh.copy()
        self.needed_wh = case.stays.needed_wh.copy()

    def offers(self, band: Band) -> Offers:
        """Each home offers all that its battery holds."""
        members = self._case.members
        homes = np.flatnonzero((members.types == HOME) & (self.stored_wh > 0) & band.is_open)
        return Offers(homes, members.area[homes], self.stored_wh[homes], asking_prices(members.ask_share[homes], band))

    def vehicles(self, slot: int, band: Band) -> Vehicles:
        stays, waiting = self._case.stays, self._waiting(slot)
        member, needed, charger = stays.member[waiting], self.needed_wh[waiting], stays.charger_wh[waiting]
        swap = swap_requests(self.stored_wh[member], np.minimum(needed, charger), band, self._case.rules)
        return Vehicles(member, self._case.members.area[member], needed, stays.departure[waiting] - slot, charger, swap)

    def advance(self, slot: int, awards: Awards) -> Ints:
        """Eq. 2, 3 and 7. Returns the Wh that each member exports because its battery is full."""
        members, waiting = len(self.stored_wh), self._waiting(slot)
        self.needed_wh[waiting] -= total_by(awards.member, awards.charged_wh, members)[self._case.stays.member[waiting]]
        level = self.stored_wh + self._case.generated_wh(slot) - total_by(awards.member, awards.delivered_wh, members)
        self.stored_wh = np.minimum(level, self._case.members.capacity_wh)
        return level - self.stored_wh

    def _waiting(self, slot: int) -> Ints:
        stays = self._case.stays
        return np.flatnonzero((stays.arrival <= slot) & (slot < stays.departure) & (self.needed_wh > 0))
