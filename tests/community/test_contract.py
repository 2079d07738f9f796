"""CommunityMarket.sol on the embedded chain."""

import datetime as dt
import secrets
from dataclasses import replace

import numpy as np
import pytest
from eth_account import Account

from plugbid.chain.abi.life_cycle import BidSkipped, DispatcherPaid
from plugbid.chain.contract import Refused
from plugbid.chain.days import Deadlines, MarketDay, Offer
from plugbid.chain.nodes.node import GAS_CAP
from plugbid.chain.sender import Sender
from plugbid.chain.stages import Refusal, Stage
from plugbid.community import accounts
from plugbid.community.metering import Readings, settle
from plugbid.community.model import CommunityPlan, MemberFlows, Terms, Trades
from plugbid.community.onchain import steps, structs
from plugbid.day import Day
from tests.chain.market_day import refused
from tests.community.communities import HOURLY, community, prosumer, trip, vehicle

ROOF, SHED, CAR, VAN = range(4)
VILLAGE = community(
    prosumer("roof", trade_limit_kw=3),
    prosumer("shed"),
    vehicle("car", trip(8, 10, 0), trip(18, 19, 0, home=True), home="shed", price={23: 0.101}),
    vehicle("van", trade_limit_kw=2),
    export_price={12: 0.05, 13: -0.3},
)
FLOAT = 10**12


class Play:
    """Members are new on every day, so tests share a chain."""

    def __init__(self, chain, market=VILLAGE, day=None, changes=None):
        self.chain, now = chain, chain.node.now()
        self.deadlines = Deadlines(now + 3600, now + 7200, now + 10_800)
        offer = Offer(day or market.day, "EUR", [structs.terms_struct(market.terms)])
        self.day = MarketDay.open(
            chain.dispatcher, chain.deployment, "community", secrets.token_bytes(32), offer, self.deadlines
        )
        self.keys = [chain.key_of(f"day {self.day.id} {name}") for name in market.ids]
        self.owners = [key.address for key in self.keys]
        self.bids = [
            bid | {"owner": self.owners[member]} | (changes or {}).get(member, {})
            for member, bid in enumerate(structs.bid_structs(market, self.day.id))
        ]
        self.locks = [structs.lock_of(bid, offer.day, market.terms) for bid in self.bids]
        chain.fund(self.day, dict(zip(self.owners, self.locks, strict=True)) | {chain.operator.address: FLOAT})
        self.vault = chain.deployment.contract(chain.node, "vault")

    def relay(self, *bids, signer=None):
        """Returns why any were skipped."""
        keys = [signer or self.keys[self.owners.index(bid["owner"])] for bid in bids]
        signatures = [key.sign(self.day.typed_struct().digest(bid)) for key, bid in zip(keys, bids, strict=True)]
        self.receipt = self.chain.meter.send(self.day.contract.call("submitBids", bids, signatures), GAS_CAP)
        return [event.args["refusal"] for event in self.day.contract.events_in(self.receipt.logs, BidSkipped)]

    def planning(self):
        assert self.relay(*self.bids) == []
        self.chain.node.advance_to(self.deadlines.gate_closes)
        return self

    def posting(self, *trades, first=0):
        named = [(slot, self.owners[seller], self.owners[buyer], wh) for slot, seller, buyer, wh in trades]
        return self.day.call("postTrades", first, named)

    def agree(self, *trades):
        self.receipt = self.chain.operator.send(self.posting(*trades), GAS_CAP)
        self.chain.operator.send(self.day.call("closePlan", len(trades)), GAS_CAP)
        return self

    def meter(self, *readings, first=0):
        self.receipt = self.chain.meter.send(self.day.call("postReadings", first, readings), GAS_CAP)
        return self

    def member(self, index):
        self.chain.node.give_gas(self.owners[index])
        return Sender(self.chain.node, self.keys[index])

    def finish(self):
        """What each member has paid, once no lock is left."""
        self.day.finish(self.chain.meter)
        held = [self.vault.view("accountOf", owner) for owner in self.owners]
        assert [locked for _, locked in held] == [0] * len(held)
        return [lock - balance for lock, (balance, _) in zip(self.locks, held, strict=True)]


@pytest.fixture(scope="module")
def planning(chain):
    """For calls that are refused, and so change nothing. It comes first, before other tests move the clock on."""
    play = Play(chain, changes={SHED: {"priceLimit": 60_000}, VAN: {"priceLimit": 110_000}}).planning()
    chain.operator.send(play.posting((11, ROOF, CAR, 1)))
    return play


@pytest.mark.parametrize(
    ("trades", "error", "member"),
    [
        ([(14, ROOF, CAR, 5), (14, ROOF, VAN, 5)], "SecondPartner", ROOF),
        ([(12, ROOF, CAR, 5), (12, SHED, CAR, 5)], "SecondPartner", CAR),
        ([(11, ROOF, VAN, 5)], "SecondPartner", ROOF),
        ([(8, ROOF, CAR, 5)], "NotAvailable", CAR),
        ([(9, ROOF, CAR, 5)], "NotAvailable", CAR),
        ([(20, ROOF, CAR, 5)], "NotAvailable", CAR),
        ([(24, ROOF, VAN, 5)], "NotAvailable", ROOF),
        ([(14, ROOF, CAR, 3001)], "AboveLimit", ROOF),
        ([(14, ROOF, VAN, 2001)], "AboveLimit", VAN),
        ([(14, VAN, CAR, 5)], "WrongSide", VAN),
        ([(14, ROOF, SHED, 5)], "WrongSide", SHED),
        ([(14, SHED, CAR, 5)], "PriceBeyondLimit", SHED),
        ([(12, ROOF, VAN, 5)], "PriceBeyondLimit", VAN),
        ([(14, ROOF, CAR, 0)], "EmptyTrade", ROOF),
    ],
)
def test_a_trade_outside_either_bid_is_refused(planning, trades, error, member):
    arguments = refused(error, planning.chain.operator, planning.posting(*trades, first=1))

    assert next(iter(arguments.values())) == planning.owners[member]


def test_only_the_operator_plans_and_only_in_turn(planning):
    chain, day = planning.chain, planning.day
    stranger = (14, chain.meter.address, planning.owners[CAR], 5)

    refused("WrongStatus", chain.operator, day.call("postTrades", 1, [stranger]))
    refused("OutOfTurn", chain.operator, planning.posting((14, ROOF, CAR, 5), first=0))
    refused("OutOfTurn", chain.operator, day.call("closePlan", 2))
    refused("WrongStage", chain.meter, day.call("postReadings", 0, [(1, 1)]))
    for call in (planning.posting((14, ROOF, CAR, 5), first=1), day.call("closePlan", 1), day.call("abandonPlan")):
        refused("WrongCaller", chain.dispatcher, call)
    assert planning.relay(planning.bids[ROOF] | {"nonce": 1}) == [Refusal.GATE_CLOSED]


def test_a_trade_is_paid_on_the_least_of_its_agreement_and_two_meters(chain):
    play = Play(chain).planning().agree(*[(slot, ROOF, CAR, 3000) for slot in (10, 11, 12, 14, 15, 16)])
    missing = structs.NO_READING
    play.meter((9000, 9000), (1000, 3000), (3000, 333), (0, 3000), (missing, 3000), (3000, missing))

    deals = structs.deals_on(play.day)
    assert [deal.trade["price"] for deal in deals] == [50_500, 50_500, 75_500, 50_500, 50_500, 50_500]
    assert [deal.payment for deal in deals] == [151_500, 50_500, 25_141, 0, 0, 0]
    assert play.finish() == [-227_141, 0, 227_141, 0]


def test_at_a_negative_price_the_seller_pays_from_its_lock(chain):
    play = Play(chain).planning().agree((13, ROOF, CAR, 333)).meter((333, 333))

    assert play.locks[ROOF] == 24 * 3 * 99_500
    assert play.finish() == [33_133, 0, -33_133, 0]


def test_by_the_slot_a_price_is_the_mean_of_both_sides_in_that_slot(chain):
    play = Play(chain, replace(VILLAGE, terms=Terms("slot"))).planning()
    play.agree(*[(slot, ROOF, CAR, 1000) for slot in (11, 12, 13)])

    assert [deal.trade["price"] for deal in structs.deals_on(play.day)] == [100_000, 125_000, -50_000]
    assert play.day.contract.view("termsOf", play.day.id) == {"priceRule": 1, "gridFee": 0}


@pytest.mark.parametrize(("is_metered", "fees"), [(True, 90_000), (False, 0)])
def test_the_buyer_locks_the_grid_fee_and_pays_it_to_the_dispatcher_on_metered_energy(chain, is_metered, fees):
    play = Play(chain, replace(VILLAGE, terms=Terms(grid_fee=60_000)))
    parties = (chain.operator.address, chain.dispatcher.address)
    before = [play.vault.view("accountOf", party)[0] for party in parties]
    play.planning().agree((12, ROOF, CAR, 1000), (14, ROOF, CAR, 1000)).meter((1000, 1000))
    if is_metered:
        play.meter((500, 1000), first=1)
    chain.node.advance_to(play.deadlines.meter_by + 1)

    assert play.locks[CAR] == 8 * 10 * (75_500 + 60_000)
    assert play.finish() == ([-100_750, 0, 100_750 + fees, 0] if is_metered else [0] * 4)
    assert [play.vault.view("accountOf", party)[0] for party in parties] == [before[0], before[1] + fees]


def test_a_grid_fee_beyond_any_price_cannot_open_a_day(chain):
    with pytest.raises(Refused, match="InvalidGridFee"):
        Play(chain, replace(VILLAGE, terms=Terms(grid_fee=5 * 10**9 + 1)))


def test_the_meter_reads_each_trade_once_and_a_day_settles_once(chain):
    play = Play(chain).planning().agree((12, ROOF, CAR, 1000), (12, SHED, VAN, 1000)).meter((1000, 1000))
    day, float_before = play.day, play.vault.view("accountOf", chain.operator.address)[0]

    refused("OutOfTurn", chain.meter, day.call("postReadings", 0, [(1, 1)]))
    refused("NoSuchTrade", chain.meter, day.call("postReadings", 1, [(1, 1), (1, 1)]))
    refused("WrongCaller", chain.operator, day.call("postReadings", 1, [(1, 1)]))
    refused("WrongStage", chain.operator, day.call("abandonPlan"))
    refused("WrongStage", chain.operator, day.call("settle", play.owners))
    play.meter((1000, 1000), first=1)
    for _ in range(2):  # sellers first, before any buyer has paid
        chain.meter.send(day.call("settle", play.owners[:2]))

    assert play.finish() == [-75_500, -125_000, 75_500, 125_000]
    assert play.vault.view("accountOf", chain.operator.address)[0] == float_before
    refused("WrongStage", chain.meter, day.call("settle", play.owners))


@pytest.mark.parametrize("stalls", ["operator", "meter", "abandoned"])
def test_a_day_that_is_not_completed_costs_nobody_anything(chain, stalls):
    play = Play(chain).planning()
    locked_before = play.vault.view("accountOf", chain.operator.address)[1]
    chain.operator.send(play.posting((12, ROOF, CAR, 1000), (14, ROOF, CAR, 1000)), GAS_CAP)
    if stalls == "meter":
        chain.operator.send(play.day.call("closePlan", 2))
        play.meter((1000, 1000))
    if stalls == "abandoned":
        chain.operator.send(play.day.call("abandonPlan"))
    chain.node.advance_to(play.deadlines.meter_by + 1)

    assert play.finish() == [0, 0, 0, 0]
    assert play.vault.view("accountOf", chain.operator.address)[1] == locked_before
    play.member(CAR).send(play.vault.call("withdraw", play.locks[CAR]))


def test_a_day_without_trades_settles_without_the_meter(chain):
    play = Play(chain).planning().agree()

    assert play.finish() == [0, 0, 0, 0]
    assert play.day.state().stage == Stage.SETTLED


def test_a_bad_bid_is_skipped_and_blocks_no_other(chain):
    play = Play(chain)
    van = play.bids[VAN]

    def with_periods(*firsts, price=1):
        return van | {"periods": [{"firstSlot": first, "available": False, "price": price} for first in firsts]}

    invalid = [with_periods(*firsts) for firsts in ((), (1,), (0, 5, 5), (0, 6, 5), (0, 24), range(105))]
    invalid += [with_periods(0, price=5 * 10**9 + 1), van | {"priceLimit": -5 * 10**9 - 1}, van | {"dayId": 10**6}]

    assert play.relay(van, signer=play.keys[CAR]) == [Refusal.BAD_SIGNATURE]
    assert play.relay(*invalid, van | {"limitW": 2001}, van, van) == [
        *[Refusal.INVALID] * len(invalid),
        Refusal.UNFUNDED,
        Refusal.STALE_NONCE,
    ]
    assert play.day.bids() == {van["owner"]: van}


def test_a_member_can_submit_replace_and_cancel_its_own_bid(chain):
    play = Play(chain)
    car, first = play.member(CAR), play.bids[CAR]
    second = first | {"nonce": 1, "priceLimit": 1000, "periods": [{"firstSlot": 0, "available": True, "price": -7}]}

    def stored():
        _, locked = play.vault.view("accountOf", car.address)
        return play.day.contract.view("bidOf", play.day.id, car.address), locked

    refused("WrongCaller", chain.operator, play.day.contract.call("submitBid", first))
    car.send(play.day.contract.call("submitBid", first), GAS_CAP)
    assert stored() == (first, 8 * 10 * 75_500)
    car.send(play.day.contract.call("submitBid", second), GAS_CAP)
    assert stored() == (second, 24 * 10 * 1000)
    car.send(play.day.call("cancelBid", 1))
    assert (stored()[0]["periods"], stored()[1]) == ([], 0)
    assert play.relay(second) == [Refusal.STALE_NONCE]


def test_a_bid_signed_as_a_wallet_signs_it_is_taken(chain):
    play = Play(chain)
    typed = play.day.typed_struct().typed_data() | {"message": play.bids[CAR]}
    signature = Account.sign_typed_data(play.keys[CAR].secret, full_message=typed).signature

    chain.meter.send(play.day.contract.call("submitBids", [play.bids[CAR]], [bytes(signature)]), GAS_CAP)

    assert list(play.day.bids()) == [play.owners[CAR]]


@pytest.mark.parametrize("slot_seconds", [600, 7200])
def test_a_day_with_too_many_or_too_long_slots_cannot_open(chain, slot_seconds):
    with pytest.raises(Refused, match="InvalidSlots"):
        Play(chain, day=Day(HOURLY.date, "UTC", slot_seconds))


def test_the_gas_allowed_for_each_item_covers_the_worst_case(chain):
    """The longest day, a new price in every slot, and members who have not traded yet."""
    day = Day(dt.date(2023, 10, 29), "Antarctica/Troll")
    periods = [{"firstSlot": slot, "available": True, "price": -slot - 1} for slot in range(day.slots)]
    play = Play(
        chain,
        replace(VILLAGE, terms=Terms(grid_fee=1000)),
        day=day,
        changes={
            member: {"periods": periods, "priceLimit": -(10**6) if member < CAR else 10**6} for member in range(4)
        },
    )

    def marginal(send, one, two):
        """What a batch of two costs more than a batch of one."""
        send(*one)
        alone = play.receipt.gas_used
        send(*two)
        return play.receipt.gas_used - alone

    assert day.slots == 104
    assert marginal(play.relay, play.bids[:1], play.bids[1:3]) < steps.GAS_PER_BID
    play.relay(play.bids[3])
    chain.node.advance_to(play.deadlines.gate_closes)
    call = play.posting((103, ROOF, CAR, 700), (103, SHED, VAN, 500))
    idle = chain.operator.send(play.posting(), GAS_CAP).gas_used
    once_a_batch = 25_000
    assert chain.operator.send(call, GAS_CAP).gas_used - idle < 2 * steps.GAS_PER_TRADE + once_a_batch
    chain.operator.send(play.day.call("closePlan", 2))
    idle = play.meter().receipt.gas_used
    assert play.meter((700, 700), (500, 500)).receipt.gas_used - idle < 2 * steps.GAS_PER_READING + once_a_batch


@pytest.mark.parametrize("seed", range(6))
def test_payments_equal_pythons_to_the_last_unit(chain, seed):
    random = np.random.default_rng(seed)
    retail, export = random.integers(-200_001, 400_001, (2, 4, 6)).repeat(4, axis=2)
    terms = Terms(("lowest", "slot")[seed % 2], int(random.integers(1, 90_000)) * (seed > 1))
    market = replace(VILLAGE, terms=terms, retail_price=retail, export_price=export)
    trades = Trades.of(
        [
            (slot, seller, buyer, random.integers(1, 2001))
            for slot in random.choice(np.arange(10, 18), 5, replace=False)
            for seller, buyer in zip((ROOF, SHED), random.permutation([CAR, VAN]), strict=True)
        ]
    )
    missing = random.random((4, 24)) < 0.1
    readings = Readings(random.integers(-300, 2500, (4, 24)) * np.array([[-1], [-1], [1], [1]]) * ~missing, missing)
    idle = MemberFlows.idle(market)
    expected = settle(market, CommunityPlan(idle, trades), CommunityPlan(idle, Trades.of([])), readings)

    play = Play(chain, market).planning().agree(*trades.rows.tolist()).meter(*structs.reading_structs(readings, trades))

    assert [deal.payment for deal in structs.deals_on(play.day)] == accounts.payments(market, expected.paid).tolist()
    assert play.finish() == expected.market_costs.tolist()
    assert play.day.events(DispatcherPaid)[0].args["amount"] == accounts.grid_fees(market, expected.paid).sum()
