"""A day-ahead day on a development chain, driven one call at a time."""

import datetime as dt

import numpy as np
import pytest
from eth_hash.auto import keccak
from eth_utils import is_checksum_address

from plugbid.chain.abi.life_cycle import BidSkipped
from plugbid.chain.contract import Refused
from plugbid.chain.days import Deadlines, MarketDay, Offer
from plugbid.chain.nodes.embedded import EmbeddedNode
from plugbid.chain.replay import ReplayChain
from plugbid.chain.sender import Sender
from plugbid.day import Day
from plugbid.dayahead.accounts import locks
from plugbid.dayahead.model import Agreement, Fleet, Prices, Terms, reachable_slots
from plugbid.dayahead.onchain import posting, structs
from plugbid.markets import CONTRACTS
from plugbid.progress import Progress

DAY = Day(dt.date(2024, 5, 14), "Europe/Oslo")
HOUR = 3600
CONTRACT_NAMES = ["TestToken", "Roles", "Vault", *CONTRACTS.values()]


def hourly(price):
    return np.full(24, price, dtype=np.int64)


def make_terms(day=DAY, tariff=1_200_000, **changes):
    """A period for each clock hour. `tariff` is one price, or one for each period."""
    periods = changes.pop("periods", day.clock_minutes(reachable_slots(day)) // 60)
    fields = {
        "start": day.start,
        "periods": periods,
        "tariff": np.broadcast_to(tariff, periods.max() + 1)[periods],
        "charge_low": hourly(300_000),
        "charge_high": hourly(1_200_000),
        "discharge_low": hourly(390_000),
        "discharge_high": hourly(1_560_000),
        "fee": 100_000,
        "compensation": 500_000,
        "wear": 140_000,
        "running_cost": 100_000,
        "deviation_price": 50_000,
        "profit_share_bps": 1000,
        "tolerance_bps": 0,
    }
    return Terms(**fields | changes)


def make_fleet(count=1, **changes):
    """Plugged in from 18:00 to 19:00 with 8 kW either way, wanting 2 kWh."""
    fields = {
        "arrival": DAY.start + 18 * HOUR,
        "departure": DAY.start + 19 * HOUR,
        "capacity_wh": 13_000,
        "initial_wh": 10_000,
        "target_wh": 12_000,
        "floor_wh": 7_000,
        "max_charge_w": 8_000,
        "max_discharge_w": 8_000,
        "efficiency_bps": 10_000,
        "max_cost": 20_000_000,
    }
    return Fleet(**{name: np.broadcast_to(value, count).astype(np.int64) for name, value in (fields | changes).items()})


def make_agreement(*schedules, charge=400_000, discharge=1_500_000):
    prices = Prices(hourly(charge), hourly(discharge))
    return Agreement(prices, np.zeros(len(schedules), dtype=np.int64), np.array(schedules, dtype=np.int32))


class Play:
    """Drivers are new on every day, so tests can share a chain."""

    def __init__(self, chain: ReplayChain, fleet=None, terms=None, day=DAY):
        self.chain, self.node = chain, chain.node
        self.fleet, self.terms = make_fleet() if fleet is None else fleet, terms or make_terms(day)
        now = self.node.now()
        self.deadlines = Deadlines(now + HOUR, now + 2 * HOUR, now + 3 * HOUR)
        self.offer = Offer(day, "EUR", [structs.terms_struct(self.terms)])
        self.key = keccak(self.node.head().to_bytes(32))
        self.day = MarketDay.open(chain.dispatcher, chain.deployment, "day-ahead", self.key, self.offer, self.deadlines)
        self.vault, self.token = (chain.deployment.contract(self.node, name) for name in ("vault", "token"))
        self.keys = [chain.key_of(f"day {self.day.id} driver {index}") for index in range(len(self.fleet))]
        self.owners = [key.address for key in self.keys]
        unowned = structs.bid_structs(self.fleet, self.day.id)
        self.bids = [bid | {"owner": owner} for bid, owner in zip(unowned, self.owners, strict=True)]
        self.deposits = dict(zip(self.owners, locks(self.fleet, self.terms).tolist(), strict=True))

    def fund(self, parties=10**12):
        self.chain.fund(
            self.day, self.deposits | {self.chain.operator.address: parties, self.chain.dispatcher.address: parties}
        )
        return self

    def driver(self, index=0):
        self.node.give_gas(self.owners[index])
        return Sender(self.node, self.keys[index])

    def sign(self, bid, index=0):
        return self.keys[index].sign(self.day.typed_struct().digest(bid))

    def relay(self, bids, signatures):
        """Returns the reasons for those skipped."""
        receipt = self.chain.meter.send(self.day.contract.call("submitBids", bids, signatures))
        return [event.args["refusal"] for event in self.day.contract.events_in(receipt.logs, BidSkipped)]

    def bid(self):
        assert self.relay(self.bids, [self.sign(bid, index) for index, bid in enumerate(self.bids)]) == []
        return self

    def close_gate(self):
        self.node.advance_to(self.deadlines.gate_closes)
        return self

    def planning(self):
        return self.fund().bid().close_gate()

    def propose(self, agreement):
        self.posted = structs.PostedSchedules(self.owners, self.fleet, self.terms, agreement)
        posting.post_plan(self.day, self.chain.operator, self.posted)
        return self

    def accept(self):
        self.chain.dispatcher.send(self.day.call("accept", (1_000_000, 4_000_000, 1, [5, 6])))
        return self

    def meter(self, metered=None):
        readings = self.posted.agreement.schedule if metered is None else np.array(metered, dtype=np.int32)
        posting.post_readings(self.day, self.chain.meter, self.posted, readings)
        return self

    def settle(self):
        self.day.finish(self.chain.meter)
        return structs.bills_on(self.day, self.posted)

    def account(self, owner):
        return self.vault.view("accountOf", owner)


def new_chain(genesis_time=None):
    chain = ReplayChain(CONTRACTS, Progress())
    chain.node = EmbeddedNode(genesis_time)
    return chain


def refused(error, sender, call):
    """The error's arguments, once the call has been sent and refused with it."""
    with pytest.raises(Refused) as caught:
        sender.send(call)
    assert caught.value.error == error
    return {name: each.lower() if is_checksum_address(each) else each for name, each in caught.value.arguments.items()}
