"""One fleet on the chain, and each party's steps in it.

A step reads the chain, does what is left, and keeps nothing. So it can be repeated after a crash, by any process.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, Self

import numpy as np

from plugbid.chain.contract import Args, Call, Event
from plugbid.chain.days import Report
from plugbid.chain.deployment import Deployment
from plugbid.chain.keys import Key
from plugbid.chain.nodes.node import Node
from plugbid.chain.profiles import BYTES_PER_SLOT
from plugbid.chain.sender import Sender
from plugbid.chain.signing import TypedStruct
from plugbid.day import SLOT_SECONDS
from plugbid.errors import ChainError
from plugbid.sites.model import Prices
from plugbid.spot.model import Terms
from plugbid.spot.onchain import abi
from plugbid.spot.onchain.history import FleetHistory
from plugbid.spot.onchain.structs import HIGHEST_CEILING, NO_LIMIT, STILL_OPEN, MandateId, Reason, id_of
from plugbid.spot.options import NAME

SignedMandate = tuple[abi.Mandate, bytes]

_GAS_PER_PRICE = 11_000
_GAS_PER_LIMIT = 4_000
_GAS_PER_MANDATE = 85_000
_GAS_PER_RELEASE = 25_000
_GAS_PER_DEBT = 25_000
_GAS_PER_STAY, _GAS_PER_READING = 40_000, 500
_FEW = 20
"""For up to this many items, asking a view about each is quicker than reading a fleet's whole history."""


def _silent(detail: str) -> None:
    """Report no progress."""


class Fleet(FleetHistory):
    def __init__(self, node: Node, deployment: Deployment, fleet_id: int) -> None:
        self.node = node
        self.deployment = deployment
        self.id = fleet_id
        self.contract = deployment.contract(node, NAME)

    @classmethod
    def all(cls, node: Node, deployment: Deployment) -> list[Self]:
        """Every fleet of the deployment, oldest first."""
        count = deployment.contract(node, NAME).read(abi.fleetCount)
        return [cls(node, deployment, fleet_id) for fleet_id in range(1, count + 1)]

    @classmethod
    def find(cls, node: Node, deployment: Deployment, key: bytes) -> Self | None:
        """The fleet that was opened under a 32-byte key, if there is one."""
        opened, fleet_id = deployment.contract(node, NAME).read(abi.fleetWithKey, key)
        return cls(node, deployment, fleet_id) if opened else None

    @classmethod
    def open(
        cls,
        dispatcher: Sender,
        deployment: Deployment,
        key: bytes,
        timezone: str,
        currency: str,
        standing: tuple[int, int] = (0, 0),
        price_ceiling: int = HIGHEST_CEILING,
    ) -> Self:
        """Open a fleet with the deployment's parties under a 32-byte key, or return the one that already has it.

        `standing` is the import and export price of the slot that has begun, and of any other without its own.
        """
        if existing := cls.find(dispatcher.node, deployment, key):
            return existing
        parties, contract = deployment.parties, deployment.contract(dispatcher.node, NAME)
        opening = abi.FleetOpening(
            key=key,
            timezone=timezone,
            currency=currency,
            operator=parties.operator,
            dispatcher=parties.dispatcher,
            meter=parties.meter,
            priceCeiling=price_ceiling,
            standingImportPrice=standing[0],
            standingExportPrice=standing[1],
        )
        (opened,) = contract.events_in(dispatcher.send(contract.call("openFleet", opening)).logs, abi.FleetOpened)
        return cls(dispatcher.node, deployment, opened.args["fleetId"])

    @property
    def version(self) -> int:
        return self.deployment.artifact(NAME).version

    @cached_property
    def opened(self) -> Event[abi.FleetOpened]:
        return next(self.contract.events(abi.FleetOpened, self.deployment.first_block, self.node.head(), self.id))

    @cached_property
    def typed_struct(self) -> TypedStruct:
        """What drivers sign. Its `typed_data` is for a wallet."""
        return TypedStruct.of(NAME, self.node.chain_id, self.contract.address, self.contract.interface, "enrol")

    def events(self, kind: type[Args], owner: str | None = None) -> list[Event[Args]]:
        if kind.__name__ not in self.contract.interface.events:  # it came with a later version
            return []
        indexed = (self.id, owner) if owner else (self.id,)
        return list(self.contract.events(kind, self.opened.block, self.node.head(), *indexed))

    def state(self) -> abi.Fleet:
        """Its parties, their collateral, and when it opened and closed, read afresh."""
        return self.contract.read(abi.fleetOf, self.id)

    def enrolment(self, owner: str, nonce: int) -> abi.Enrolment:
        """A mandate as it stands now. A revocation has brought `validUntil` forward."""
        return self.contract.read(abi.enrolmentOf, self.id, owner, nonce)

    def end_of(self, owner: str, nonce: int) -> int:
        """The time from which a mandate covers no new stay, by expiry, revocation or the fleet's closing."""
        return min(self.enrolment(owner, nonce)["validUntil"], self.state()["closedAt"])

    def quote(self, stay: abi.Stay) -> tuple[Reason, abi.Bill]:
        """What a stay would be billed, even one that has not ended. Nothing is sent."""
        reason, bill = self.contract.read(abi.quote, self.id, stay)
        return Reason(reason), bill

    def call(self, function: str, *arguments: Any) -> Call:
        """A call whose first argument is this fleet."""
        return self.contract.call(function, self.id, *arguments)

    def post_prices(self, dispatcher: Sender, prices: Prices, report: Report = _silent) -> list[int]:
        """Post those that are not posted yet. Returns the slots that began without a price, and so can get none."""
        on_chain, posted = self.prices(prices.first_slot, prices.end_slot)
        slots = np.arange(prices.first_slot, prices.end_slot)
        differ = (on_chain.import_price != prices.import_price) | (on_chain.export_price != prices.export_price)
        if np.any(changed := posted & differ):
            cause = f"Fleet {self.id} has other prices for {changed.sum():,} of these slots."
            raise ChainError(cause, "A posted price never changes. Restore the prices, or open a new fleet.")
        missed = ~posted & (slots >= self._end_of_history()) & (slots * SLOT_SECONDS <= self.node.now())

        def post(places: Sequence[int]) -> Call:
            imports, exports = (price[places].tolist() for price in (prices.import_price, prices.export_price))
            return self.call("postPrices", prices.first_slot + places[0], imports, exports)

        waiting = np.flatnonzero(~posted & ~missed)
        for consecutive in np.split(waiting, np.flatnonzero(np.diff(waiting) > 1) + 1):
            dispatcher.send_batches(consecutive.tolist(), _GAS_PER_PRICE, post, report)
        return [int(slot) for slot in slots[missed]]

    def keep_standing_price(self, dispatcher: Sender, import_price: int, export_price: int) -> None:
        """Set the prices of future slots that get none of their own, if they differ and the contract has them."""
        for event in self.events(abi.StandingPriceSet)[-1:]:
            if (event.args["importPrice"], event.args["exportPrice"]) != (import_price, export_price):
                dispatcher.send(self.call("setStandingPrice", import_price, export_price))

    def publish_limits(self, operator: Sender, limits: dict[int, tuple[int | None, int | None]]) -> None:
        """By the number of a site, its import and export limit in W. Only changes are sent."""
        events = (event.args for event in self.events(abi.SiteLimitSet))
        published = {each["site"]: (each["importLimitW"], each["exportLimitW"]) for each in events}
        changes = []
        for site, pair in limits.items():
            import_w, export_w = (NO_LIMIT if limit is None else min(limit, NO_LIMIT) for limit in pair)
            if (import_w, export_w) != published.get(site, (NO_LIMIT, NO_LIMIT)):
                changes.append(abi.SiteLimit(site=site, importLimitW=import_w, exportLimitW=export_w))
        operator.send_batches(changes, _GAS_PER_LIMIT, lambda batch: self.call("setSiteLimits", batch))

    def keep_collateral(self, party: Sender, amount: int) -> None:
        """Bring the operator's or the dispatcher's collateral up to `amount`, from its deposit."""
        state = self.state()
        held = state["operatorCollateral"] if party.address == state["operator"] else state["dispatcherCollateral"]
        if held < amount:
            party.send(self.call("lockCollateral", amount - held))

    def mandate(
        self,
        owner: str,
        nonce: int,
        terms: Terms,
        *,
        power_w: int,
        may_discharge: bool,
        reserve: int,
        valid_from: int,
        valid_until: int,
    ) -> abi.Mandate:
        """A mandate in this fleet, for its owner to sign."""
        return abi.Mandate(
            fleetId=self.id,
            owner=owner,
            nonce=nonce,
            operator=self.opening["operator"],
            powerW=power_w,
            mayDischarge=may_discharge,
            wearPrice=terms.wear,
            shareBps=terms.share_bps,
            fee=terms.fee,
            reserve=reserve,
            validFrom=valid_from,
            validUntil=valid_until,
        )

    def sign(self, mandate: abi.Mandate, key: Key) -> SignedMandate:
        return mandate, key.sign(self.typed_struct.digest(mandate))

    def enrol(
        self, operator: Sender, signed: Sequence[SignedMandate], report: Report = _silent
    ) -> dict[MandateId, Reason]:
        """Enrol those that are not enrolled yet. Returns the ones that the contract skipped."""

        def relay(batch: Sequence[SignedMandate]) -> Call:
            return self.call("enrol", [mandate for mandate, _ in batch], [signature for _, signature in batch])

        enrolled = self.mandates(signed[0][0]["owner"] if len(signed) == 1 else None)
        waiting = [each for each in signed if enrolled.get(id_of(each[0])) != each[0]]
        first = self.node.head() + 1
        operator.send_batches(waiting, _GAS_PER_MANDATE, relay, report)
        skipped = self._since(first, abi.MandateSkipped)
        return {(each["owner"], each["nonce"]): Reason(each["reason"]) for each in skipped}

    def bill(self, meter: Sender, stays: Sequence[abi.Stay], report: Report = _silent) -> dict[int, Reason]:
        """Post the stays that are not billed yet. Returns by number those that still are not, and why."""
        if len(stays) <= _FEW:
            waiting = [stay for stay in stays if not self.contract.read(abi.isBilled, self.id, stay["number"])]
        else:
            billed = self.billed()
            waiting = [stay for stay in stays if stay["number"] not in billed]
        first = self.node.head() + 1
        meter.send_batches(waiting, _gas_of, lambda batch: self.call("billStays", batch), report)
        skipped = {each["number"]: Reason(each["reason"]) for each in self._since(first, abi.StaySkipped)}
        return {number: reason for number, reason in skipped.items() if reason != Reason.ALREADY_BILLED}

    def pay_debts(self, sender: Sender, driver: str | None = None) -> None:
        """Pay the debts that collateral covers: to one driver, or else to all and between the parties."""
        if self.version == 1:
            return
        state = self.state()
        collateral, to_dispatcher = state["operatorCollateral"], state["owedToDispatcher"]
        if collateral and state["owedToDrivers"]:
            owed = list(self.owed_to_drivers(driver))
            sender.send_batches(owed, _GAS_PER_DEBT, lambda batch: self.call("payDebts", batch))
        elif not driver and to_dispatcher and (collateral if to_dispatcher > 0 else state["dispatcherCollateral"]):
            sender.send(self.call("payDebts", []))
            self.pay_debts(sender)  # what the dispatcher has paid may be owed to drivers

    def revoke(self, owner: Sender, nonce: int) -> None:
        owner.send(self.call("revoke", nonce))

    def release(self, sender: Sender, mandates: Sequence[MandateId], report: Report = _silent) -> None:
        """Free the reserves of mandates that have ended: the meter at once, and anyone after the billing window."""
        ids = [abi.MandateId(owner=owner, nonce=nonce) for owner, nonce in mandates]
        sender.send_batches(ids, _GAS_PER_RELEASE, lambda batch: self.call("releaseReserves", batch), report)

    def close(self, party: Sender) -> None:
        """End every mandate, as the operator or the dispatcher."""
        if self.state()["closedAt"] == STILL_OPEN:
            party.send(self.call("closeFleet"))

    def release_all(self, sender: Sender, report: Report = _silent) -> None:
        """Free every lock of a closed fleet. No stay can be billed afterwards."""
        self.release(sender, self.unreleased(), report)
        self.pay_debts(sender)
        state = self.state()
        if state["operatorCollateral"] or state["dispatcherCollateral"]:
            sender.send(self.call("releaseCollateral"))

    def _end_of_history(self) -> int:
        """The slots before this one can be priced although they have begun."""
        state = self.state()
        if self.version == 1:
            return state["openedAt"] // SLOT_SECONDS + 1
        return 0 if state["hasMandates"] else state["openedAt"] // SLOT_SECONDS

    def _since(self, block: int, kind: type[Args]) -> list[Args]:
        head = self.node.head()
        return [event.args for event in self.contract.events(kind, block, head, self.id)] if head >= block else []


def _gas_of(stay: abi.Stay) -> int:
    return _GAS_PER_STAY + _GAS_PER_READING * (len(stay["readings"] + stay["local"]) // BYTES_PER_SLOT)
