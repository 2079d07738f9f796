"""The members' steps on the chain: sign a new order whenever the one that stands is not what the member wants."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from plugbid.chain.contract import Call
from plugbid.chain.keys import Key
from plugbid.chain.sender import Sender
from plugbid.units import Bools, Ints
from plugbid.vpp.case import Case
from plugbid.vpp.model import Awards
from plugbid.vpp.onchain import abi
from plugbid.vpp.onchain.record import LiveRecord, PostedSlot
from plugbid.vpp.onchain.structs import GAS_PER_ORDER, LAST_SLOT, Kind
from plugbid.vpp.solver.bidding import bid
from plugbid.vpp.solver.day import Households

_Signable = tuple[abi.Order, Key]


class Agents:
    """Acts for those members of `case` whose keys it is given: all of them in a replay, or a single one.

    Of `case` it reads their own homes and stays. Prices, quotes and awards come from the chain.
    """

    def __init__(self, record: LiveRecord, case: Case, keys: Mapping[str, Key], relay: Sender) -> None:
        self._record, self._case, self._relay = record, case, relay
        self._keys = [keys.get(name) for name in case.members.ids]
        self._place = np.array([record.place.get(key.address, -1) if key else -1 for key in self._keys], np.int64)
        """Each member's number on the chain, or -1 if it is not acted for."""
        self._member = np.full(len(record.owners), -1)
        self._member[self._place[self._place >= 0]] = np.flatnonzero(self._place >= 0)
        self._households, self._slot = Households(case), 0
        self._struct = record.day.typed_struct("submitOrders")

    def step(self) -> None:
        """Sign and relay every order that differs from the one that stands, unless the open slot is frozen."""
        record = self._record.refresh()
        slot = record.open
        if not record.owners or (slot and slot.is_frozen(record.day.node.now())):
            return
        self._catch_up()
        orders = [*self._stays(), *(self._offers(slot) if slot else ()), *(self._bids(slot) if slot else ())]
        self._relay.send_batches(orders, GAS_PER_ORDER, self._relayed)

    def _catch_up(self) -> None:
        cleared = {slot.index: [slot] for slot in self._record.cleared}
        for slot in range(self._slot, min(self._record.slot, self._case.slots)):
            columns = self._record.awards(cleared.get(slot, [])).columns
            columns[1] = self._member[columns[1]]
            self._households.advance(slot, Awards(*columns[:, columns[1] >= 0]))
        self._slot = self._record.slot

    def _stays(self) -> Iterator[_Signable]:
        """A driver's stay under way, or else its next."""
        stays, needed, standing = self._case.stays, self._households.needed_wh, self._record.orders[Kind.STAY]
        unfinished = np.flatnonzero((stays.departure > np.maximum(stays.arrival, self._slot)) & (needed > 0))
        members, first = np.unique(stays.member[unfinished], return_index=True)
        stay, place = unfinished[first], self._place[members]
        wanted = (stays.arrival[stay], stays.departure[stay] - 1, needed[stay], stays.charger_wh[stay])
        stands = (standing.first_slot, standing.last_slot, standing.left_wh, standing.slot_wh)
        differs = (np.stack(wanted) != np.stack(stands)[:, place]).any(axis=0)
        return self._orders(Kind.STAY, members, differs, *wanted, self._case.rules.price_limit)

    def _offers(self, slot: PostedSlot) -> Iterator[_Signable]:
        """An offer or a swap stands until the day ends, so a home whose store and price are unchanged signs nothing."""
        offers, standing = self._households.offers(slot.band), self._record.orders[Kind.SELL]
        place, energy = self._place[offers.member], offers.energy_wh
        differs = (standing.available_wh(slot.index)[place] != energy) | (standing.price[place] != offers.price)
        yield from self._orders(Kind.SELL, offers.member, differs, slot.index, LAST_SLOT, energy, energy, offers.price)

        vehicles = self._households.vehicles(slot.index, slot.band)
        on_offer = self._record.orders[Kind.SWAP].available_wh(slot.index)[self._place[vehicles.member]]
        stored, short = self._households.stored_wh[vehicles.member], on_offer < vehicles.swap_wh
        yield from self._orders(Kind.SWAP, vehicles.member, short, slot.index, LAST_SLOT, stored, stored, 0)

    def _bids(self, slot: PostedSlot) -> Iterator[_Signable]:
        if slot.quote is None or not slot.band.is_open:
            return
        case, standing = self._case, self._record.orders[Kind.BUY]
        vehicles = self._households.vehicles(slot.index, slot.band)
        bids = bid(vehicles, slot.quote, slot.band, case.rules.urgency, case.day.slot_hours)
        place, energy = self._place[vehicles.member], bids.energy_wh
        on_bid = np.minimum(standing.available_wh(slot.index)[place], vehicles.room_wh - vehicles.swap_wh)
        differs = (on_bid != energy) | ((energy > 0) & (standing.price[place] != bids.price))
        yield from self._orders(Kind.BUY, vehicles.member, differs, slot.index, slot.index, energy, energy, bids.price)

    def _orders(self, kind: Kind, members: Ints, differs: Bools, *fields: Ints | int) -> Iterator[_Signable]:
        rows = np.stack(np.broadcast_arrays(members, *fields), axis=1)[differs & (self._place[members] >= 0)]
        for member, first_slot, last_slot, energy_wh, slot_wh, price in rows.tolist():
            key, nonce = self._keys[member], int(self._record.orders[kind].nonce[self._place[member]]) + 1
            assert key is not None
            order = abi.Order(
                dayId=self._record.day.id,
                owner=key.address,
                nonce=nonce,
                kind=kind,
                firstSlot=first_slot,
                lastSlot=last_slot,
                energyWh=energy_wh,
                slotWh=slot_wh,
                price=price,
            )
            yield order, key

    def _relayed(self, batch: Sequence[_Signable]) -> Call:
        signatures = [key.sign(self._struct.digest(order)) for order, key in batch]
        return self._record.day.contract.call("submitOrders", [order for order, _ in batch], signatures)
