"""What a reading of the virtual power plant's market found. docs/reference/security.md lists the limits."""

from plugbid.chain.abi.life_cycle import EntryClosed
from plugbid.chain.stages import Refusal, Stage
from plugbid.vpp.onchain.structs import Kind
from tests.assurance.days import NO_READING
from tests.chain.market_day import refused
from tests.vpp.trading_day import CHEAP, DRIVER, Play

EXTERNAL = 400_000


def test_a_plant_that_holds_back_a_replacement_can_fill_both_orders_but_not_pass_max_cost(chain):
    play = Play(chain)
    play.bids[DRIVER]["maxCost"] = 20 * EXTERNAL
    replacement = play.order(DRIVER, Kind.STAY, 12_000, EXTERNAL)
    play.enrol().quote().operator.send(play.clearing(play.award(DRIVER, grid=12_000)))
    assert play.relay("submitOrders", [replacement]) == []
    play.quote(slot=1)

    refused("CostLimitExceeded", play.operator, play.clearing(play.award(DRIVER, grid=8_001), slot=1))
    play.operator.send(play.clearing(play.award(DRIVER, grid=8_000), slot=1))
    play.operator.send(play.day.call("closeTrading"))
    assert play.settle()[DRIVER] == 20 * EXTERNAL


def test_a_plant_that_leaves_no_time_for_orders_can_fill_one_that_its_owner_would_cancel(chain):
    play = Play(chain).enrol().quote(seconds=0)
    assert play.relay("submitOrders", [play.order(DRIVER, Kind.STAY, 0, 0)]) == [Refusal.GATE_CLOSED]
    play.operator.send(play.clearing(play.award(DRIVER, grid=12_000)))
    play.operator.send(play.day.call("closeTrading"))

    chain.meter.send(play.day.call("postReadings", [(0, [play.award(DRIVER, grid=12_000)], [(0, 0)])]))
    play.day.finish(chain.meter)
    assert play.day.by_owner(EntryClosed)[play.owners[DRIVER]]["paid"] == 0


def test_a_plant_that_invents_the_external_price_gets_the_drivers_limit_and_no_more(chain):
    play = Play(chain).enrol()
    limit, award = play.bids[DRIVER]["orders"]["priceLimit"], play.award(DRIVER, grid=12_000)
    refused("NotAsSigned", play.quote(external=limit + 1).operator, play.clearing(award))
    play.operator.send(play.clearing())
    play.quote(slot=1, external=limit).operator.send(play.clearing(award, slot=1))
    play.operator.send(play.day.call("closeTrading"))

    assert play.settle()[DRIVER] == 12 * limit == play.bids[DRIVER]["maxCost"]


def test_the_plant_cannot_withdraw_what_it_owes(chain):
    play = Play(chain).enrol().quote()
    awards = [play.award(CHEAP, sold=4_000), play.award(DRIVER, bought=4_000)]
    play.operator.send(play.clearing(*awards))
    balance, locked = play.account(play.operator.address)
    play.operator.send(play.vault.call("withdraw", balance - locked))
    assert play.day.contract.view("dayOf", play.day.id)["operatorLock"] == 4 * 160_000
    refused("InsufficientFunds", play.operator, play.vault.call("withdraw", 1))

    play.operator.send(play.day.call("closeTrading"))
    chain.meter.send(play.day.call("postReadings", [(0, awards, [(4_000, 0), (0, 0)])]))
    play.day.finish(chain.meter)
    assert play.day.state().stage == Stage.SETTLED
    assert play.account(play.owners[CHEAP]) == (4 * 160_000, 0)


def test_cleared_slots_go_unpaid_if_nobody_closes_trading_in_time(chain):
    play = Play(chain).enrol().quote()
    play.operator.send(play.clearing(play.award(CHEAP, sold=4_000), play.award(DRIVER, bought=4_000)))
    play.node.advance_to(play.deadlines.agree_by + 1)

    refused("DeadlinePassed", play.member(CHEAP), play.day.call("closeTrading"))
    play.day.finish(play.operator)
    assert (play.day.state().stage, play.account(play.owners[CHEAP])) == (Stage.EXPIRED, (0, 0))


def test_a_home_that_has_no_meter_is_paid_as_awarded_unless_the_meter_posts_zero(chain):
    def paid_on(delivered_wh):
        play = Play(chain).enrol().quote()
        awards = [play.award(CHEAP, sold=4_000), play.award(DRIVER, bought=4_000)]
        play.operator.send(play.clearing(*awards))
        play.operator.send(play.day.call("closeTrading"))
        chain.meter.send(play.day.call("postReadings", [(0, awards, [(delivered_wh, 0), (0, 4_000)])]))
        play.day.finish(chain.meter)
        return play.account(play.owners[CHEAP])[0]

    assert (paid_on(NO_READING), paid_on(0)) == (4 * 160_000, 0)
