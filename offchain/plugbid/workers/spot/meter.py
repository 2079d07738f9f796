"""The meter bills each stay in the gateway's store once it has ended, and frees the reserves of ended mandates."""

import time

import numpy as np

from plugbid.chain.sender import Sender
from plugbid.day import SLOT_SECONDS
from plugbid.gateway.loads import building_w
from plugbid.gateway.market import MarketView
from plugbid.gateway.metering import energy_by_slot
from plugbid.gateway.store import BILLED, RENUMBER_BY, Stay, Store
from plugbid.gateway.unbilled import account_for
from plugbid.live.log import log
from plugbid.spot.local import split_local
from plugbid.spot.onchain import abi
from plugbid.spot.onchain.fleet import Fleet
from plugbid.spot.onchain.structs import Reason, local_of, readings_of
from plugbid.units import Ints

_WANT_COLLATERAL = (Reason.OPERATOR_SHORT, Reason.DISPATCHER_SHORT)
_RETRY_SECONDS = 600
"""Version 1 of the contract skips a stay that lacks collateral. This is the pause before it is tried again."""
_REPORTED_SECONDS = 120
"""By this long after a slot, the other chargers at a site have reported their energy in it."""
_RELEASE_AFTER_SECONDS = 300
"""A reserve is freed this long after its mandate ends, so that a stay begun at the last moment is heard of first."""
_WAIT_FOR_CHARGERS_SECONDS = 2 * 24 * 3600
"""An offline charger may have such a stay in its queue, so it delays the freeing of reserves by up to this long."""


class Meter:
    def __init__(self, fleet: Fleet, sender: Sender, store: Store) -> None:
        self.view, self._sender, self.store = MarketView(fleet), sender, store
        self._retry_at: dict[int, float] = {}
        self._checked_after: int | None = None

    def step(self) -> None:
        """Bill the stays that have ended, pay what debts can be paid, and free the reserves of ended mandates.

        After a crash the store may not know that a stay was billed. It is sent again, and the contract skips it.
        """
        self.view.refresh()
        if self._checked_after != (rollbacks := self.view.rollbacks):
            self._reopen_lost()
            self._checked_after = rollbacks
        fleet, store = self.view.fleet, self.store
        now, heard_until, unbilled = fleet.node.now(), store.heard_until(), store.unbilled()
        due = [each for each in unbilled if self._is_due(each, now)]
        slots_wh = {s.id: energy_by_slot(store.readings(s), s.rating_w, s.arrival, s.billed_until) for s in due}
        posted, skipped = [self._as_struct(stay, slots_wh[stay.id]) for stay in due], {}
        if posted:
            skipped = fleet.bill(self._sender, posted)
            self.view.refresh()  # so that a rollback of these blocks is noticed
        for stay, struct in zip(due, posted, strict=True):
            reason = skipped.get(struct["number"])
            if reason in _WANT_COLLATERAL:
                self._retry_at[stay.id] = time.monotonic() + _RETRY_SECONDS
            else:
                with store.writing():
                    store.conclude(stay, BILLED if reason is None else reason.in_words, int(slots_wh[stay.id].sum()))
                    account_for(store, stay.charger, stay.connector, stay.arrival)
            if reason is None:
                log.info("Stay %d of %s is billed.", stay.id, stay.owner)
            else:
                log.warning("Stay %d of %s is not billed, because %s.", stay.id, stay.owner, reason.in_words)

        fleet.pay_debts(self._sender)

        in_use = {(stay.owner, stay.nonce) for stay in store.unbilled()}
        reported_until = min(max(heard_until, now - _WAIT_FOR_CHARGERS_SECONDS), now) - _RELEASE_AFTER_SECONDS
        if ended := [each for each in self.view.ended_before(reported_until) if each not in in_use]:
            fleet.release(self._sender, ended)
            log.info("Freed the reserves of %d mandates that have ended.", len(ended))

    def _is_due(self, stay: Stay, now: int) -> bool:
        """Where a site has a surplus to share, a stay waits until its last slot has ended and been reported."""
        end = stay.billed_until
        if max(end, stay.bill_after) >= now or self._retry_at.get(stay.id, 0) > time.monotonic():
            return False
        last_slot_ends = -(-end // SLOT_SECONDS) * SLOT_SECONDS
        return now > last_slot_ends + _REPORTED_SECONDS or not self._had_surplus(stay)

    def _had_surplus(self, stay: Stay) -> bool:
        """Whether it can have local energy. No charger here discharges, and version 1 of the contract has none."""
        slots = stay.arrival // SLOT_SECONDS, stay.billed_until // SLOT_SECONDS + 1
        return self.view.fleet.version > 1 and bool((building_w(self.store, stay.site, *slots) < 0).any())

    def _local_wh(self, stay: Stay, wh: Ints) -> Ints:
        """The stay's part of its site's surplus. A slot in which the site's meter was not heard has none."""
        store, first_slot = self.store, stay.arrival // SLOT_SECONDS
        end_slot = first_slot + len(wh)
        present = store.stays_between(stay.site, first_slot * SLOT_SECONDS, end_slot * SLOT_SECONDS)
        rows, places, own = [], [], 0
        for each in sorted(present, key=lambda each: each.id):
            until = min(each.billed_until, end_slot * SLOT_SECONDS)
            row = energy_by_slot(store.readings(each), each.rating_w, each.arrival, until)
            place = each.arrival // SLOT_SECONDS - first_slot + np.arange(len(row))
            own += int((place >= 0).sum()) * (each.id < stay.id)
            rows.append(row[place >= 0])
            places.append(place[place >= 0])
        load_w = np.nan_to_num(building_w(store, stay.site, first_slot, end_slot)).astype(np.int64)
        return split_local(np.concatenate(rows), np.concatenate(places), load_w)[own : own + len(wh)]

    def _reopen_lost(self) -> None:
        """Mark a stay as unbilled again if the chain has no bill for it, as after a rollback."""
        posted = (event.args["stay"] for event in self.view.fleet.events(abi.StayBilled))
        billed = {(each["number"] % RENUMBER_BY, each["owner"], each["arrival"]) for each in posted}
        for stay in self.store.billed():
            if (stay.id % RENUMBER_BY, stay.owner, stay.arrival) not in billed:
                self.store.conclude(stay, None)

    def _number_of(self, stay: Stay) -> int:
        """The stay's number on the chain: the store's own, unless another stay was billed under that.

        That happens when the store is restored from a backup, and gives out the same numbers again.
        """
        fleet, number = self.view.fleet, self.store.number_of(stay)
        if not fleet.contract.read(abi.isBilled, fleet.id, number):
            return number
        for own, event in fleet.billed(stay.owner).items():
            if (event.args["stay"]["site"], event.args["stay"]["arrival"]) == (stay.site, stay.arrival):
                return own
        while fleet.contract.read(abi.isBilled, fleet.id, number):
            number += RENUMBER_BY
        return number

    def _as_struct(self, stay: Stay, wh: Ints) -> abi.Stay:
        assert stay.owner is not None and stay.nonce is not None
        return abi.Stay(
            number=self._number_of(stay),
            owner=stay.owner,
            nonce=stay.nonce,
            site=stay.site,
            arrival=stay.arrival,
            departure=stay.billed_until,
            chargerW=stay.rating_w,
            readings=readings_of(wh),
            local=local_of(self._local_wh(stay, wh)) if wh.any() and self._had_surplus(stay) else b"",
        )
