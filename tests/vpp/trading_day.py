"""A day of the virtual power plant on a development chain, driven one call at a time."""

import secrets
from dataclasses import replace

import pytest

from plugbid.chain.abi.life_cycle import BidSkipped, EntryClosed
from plugbid.chain.contract import Refused
from plugbid.chain.days import Deadlines, MarketDay
from plugbid.chain.sender import Sender
from plugbid.progress import Progress
from plugbid.vpp.accounts import readings_for
from plugbid.vpp.onchain import structs
from plugbid.vpp.onchain.abi import OrderSkipped
from plugbid.vpp.onchain.metering import post_readings
from plugbid.vpp.onchain.record import LiveRecord
from plugbid.vpp.onchain.replay import trade
from tests.vpp.cases import hand_case

HOUR = 3600
CHEAP, DEAR, DRIVER, PROSUMER = range(4)


class Play:
    def __init__(self, chain, case=None, renewed=False):
        self.chain, self.node, case = chain, chain.node, case or hand_case()
        self.operator, self.meter, now = chain.operator, chain.meter, chain.node.now()
        self.deadlines = Deadlines(now + HOUR, now + 11 * HOUR, now + 12 * HOUR)
        offer, key = structs.offer_for(case), secrets.token_bytes(32)
        self.day = MarketDay.open(chain.dispatcher, chain.deployment, "vpp", key, offer, self.deadlines)
        names = [f"{name} on day {self.day.id}" for name in case.members.ids]
        self.case = replace(case, members=replace(case.members, ids=names))
        self.keys = [chain.key_of(name) for name in names]
        self.owners = [key.address for key in self.keys]
        unowned = structs.bid_structs(case, self.day.id, renewed=renewed)
        self.bids = [bid | {"owner": owner} for bid, owner in zip(unowned, self.owners, strict=True)]
        self.vault = chain.deployment.contract(self.node, "vault")

    def fund(self, plant=10**9):
        self.chain.fund(self.day, {bid["owner"]: bid["maxCost"] for bid in self.bids} | {self.operator.address: plant})
        return self

    def sign(self, function, struct):
        return self.keys[self.owners.index(struct["owner"])].sign(self.day.typed_struct(function).digest(struct))

    def relay(self, function, signed, signatures=None):
        """Returns the reasons for those skipped."""
        signatures = signatures or [self.sign(function, struct) for struct in signed]
        receipt = self.meter.send(self.day.contract.call(function, signed, signatures))
        skips = self.day.contract.events_in(receipt.logs, BidSkipped if function == "submitBids" else OrderSkipped)
        return [event.args["refusal"] for event in skips]

    def enrol(self, plant=10**9):
        assert self.fund(plant).relay("submitBids", self.bids) == []
        self.node.advance_to(self.deadlines.gate_closes)
        return self

    def quote(self, slot=0, external=400_000, feed_in=100_000, seconds=600):
        self.operator.send(self.day.call("openSlot", slot, external, feed_in))
        self.operator.send(self.day.call("quoteSlot", slot, 4_000, feed_in, seconds))
        return self

    def order(self, member, kind, energy_wh, price, nonce=1, slots=(0, 1)):
        fields = {"firstSlot": slots[0], "lastSlot": slots[1], "energyWh": energy_wh, "slotWh": energy_wh}
        return {
            "dayId": self.day.id,
            "owner": self.owners[member],
            "nonce": nonce,
            "kind": kind,
            **fields,
            "price": price,
        }

    def award(self, member, sold=0, bought=0, swapped=0, grid=0, price=None):
        price = self.bids[member]["orders"]["price"] if price is None else price
        return (self.owners[member], price, sold, bought, swapped, grid)

    def clearing(self, *awards, slot=0, procured=0):
        return self.day.call("clearSlot", slot, awards, procured, 0)

    def trade(self):
        trade(self.day, self.case, self.chain, Progress())
        return self

    def settle(self, flows=None):
        """Returns what each member paid."""
        record = LiveRecord(self.day).refresh()
        if record.awards().slot.size:
            post_readings(record, self.meter, readings_for(record.awards(), flows))
        self.day.finish(self.meter)
        closed = self.day.by_owner(EntryClosed)
        return [closed[owner]["paid"] for owner in self.owners]

    def member(self, index):
        self.node.give_gas(self.owners[index])
        return Sender(self.node, self.keys[index])

    def account(self, owner):
        return self.vault.view("accountOf", owner)


def refusal(sender, call):
    """The name of the error that the contract refuses a call with."""
    with pytest.raises(Refused) as caught:
        sender.send(call)
    return caught.value.error
