"""What a reading of the community market found. docs/reference/security.md lists the limits."""

from random import Random

from plugbid.chain.abi.life_cycle import EntryClosed
from plugbid.community.onchain.abi import TradeAgreed
from tests.assurance.community_days import LOWEST, Community
from tests.assurance.days import SLOTS
from tests.chain.market_day import refused

MOST_PRICE = 5 * 10**9


class OnThePapersTerms(Community):
    def terms(self, random):
        return [(LOWEST, 0)]


def planning(chain, seller, buyer):
    """A day on which these two bids stand, and its seller and buyer."""
    day = OnThePapersTerms(chain.deployment, Random(0), chain.operator, chain.dispatcher, chain.meter).day
    keys = [chain.key_of(f"{side} on community day {day.id}") for side in ("seller", "buyer")]
    bids = [
        {"dayId": day.id, "owner": key.address, "nonce": 1, "isVehicle": bid is buyer} | bid
        for key, bid in zip(keys, (seller, buyer), strict=True)
    ]
    chain.fund(day, dict.fromkeys([*(key.address for key in keys), chain.operator.address], 2**57))
    signatures = [key.sign(day.typed_struct().digest(bid)) for key, bid in zip(keys, bids, strict=True)]
    chain.meter.send(day.contract.call("submitBids", bids, signatures))
    chain.node.advance_to(day.state().deadlines.gate_closes)
    return day, *(key.address for key in keys)


def bid(limit, *periods, watts=4000):
    named = [dict(zip(("firstSlot", "available", "price"), period, strict=True)) for period in periods]
    return {"limitW": watts, "priceLimit": limit, "periods": named}


def test_a_buyer_can_sign_a_false_tariff_and_push_the_price_down_to_the_sellers_limit(chain):
    def day_with(night_price):
        seller, buyer = bid(30_000, (0, True, 50_000)), bid(200_000, (0, True, 200_000), (3, False, night_price))
        day, *pair = planning(chain, seller, buyer)
        return day, day.call("postTrades", 0, [(0, *pair, 1000)])

    refused("PriceBeyondLimit", chain.operator, day_with(night_price=9_998)[1])
    day, trade = day_with(night_price=10_000)
    chain.operator.send(trade)
    assert day.events(TradeAgreed)[0].args["price"] == 30_000


def test_a_lock_for_the_most_power_at_the_highest_price_is_spent_exactly_and_payee_first(chain):
    wh = 2**30 - 1
    each = bid(MOST_PRICE, (0, True, MOST_PRICE), watts=4 * wh)
    day, seller, buyer = planning(chain, each, dict(each))
    lock = day.contract.view("entryOf", day.id, buyer)["lock"]
    chain.operator.send(day.call("postTrades", 0, [(slot, seller, buyer, wh) for slot in range(SLOTS)]))
    chain.operator.send(day.call("closePlan", SLOTS))
    chain.meter.send(day.call("postReadings", 0, [(2**32 - 2, 2**32 - 2)] * SLOTS))
    for owner in (seller, buyer):
        chain.meter.send(day.call("settle", [owner]))

    assert [event.args["paid"] for event in day.events(EntryClosed)] == [-lock, lock]
    assert lock == SLOTS * wh * MOST_PRICE // 1000
    assert day.state().is_over
