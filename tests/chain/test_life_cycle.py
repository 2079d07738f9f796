from dataclasses import replace

import pytest

from plugbid.chain.contract import Refused
from plugbid.chain.days import Deadlines, MarketDay
from plugbid.chain.deployment import Parties, development_sender
from plugbid.chain.stages import Stage
from plugbid.dayahead.onchain.abi import VehicleScheduled
from tests.chain.market_day import HOUR, Play, make_agreement, make_fleet, refused

PLAIN = [2000, 0, 0, 0]


def locks_of(play):
    parties = [play.chain.operator.address, play.chain.dispatcher.address]
    return [play.account(owner)[1] for owner in (*play.owners, *parties)]


def test_each_step_is_refused_to_the_wrong_role(chain):
    play = Play(chain).planning()
    operator, dispatcher, meter, day = chain.operator, chain.dispatcher, chain.meter, play.day
    refused("WrongCaller", dispatcher, day.call("postPrices", [(400_000, 400_000)] * 24))
    refused("WrongCaller", meter, day.call("postSchedules", 0, []))
    refused("WrongCaller", dispatcher, day.call("propose"))
    play.propose(make_agreement(PLAIN))
    refused("WrongCaller", operator, day.call("accept", (0, 0, 0, [])))
    refused("WrongCaller", operator, day.call("reject", "no"))
    play.accept()
    refused("WrongCaller", operator, day.call("postReadings", []))
    play.meter().settle()


@pytest.mark.parametrize("role", ["operator", "dispatcher", "meter"])
def test_a_day_cannot_name_a_party_without_the_role(chain, role):
    play = Play(chain)
    stranger = play.driver()
    parties = Parties(**vars(chain.deployment.parties) | {role: stranger.address})
    opener = stranger if role == "dispatcher" else chain.dispatcher
    with pytest.raises(Refused, match="AccessControlUnauthorizedAccount"):
        MarketDay.open(
            opener, replace(chain.deployment, parties=parties), "day-ahead", bytes(32), play.offer, play.deadlines
        )


def test_deadlines_must_be_in_order_and_within_sixty_days(chain):
    play, now = Play(chain), chain.node.now()
    for times in (
        (now - 1, now + 99, now + 999),
        (now + 99, now + 99, now + 999),
        (now + 99, now + 999, now + 61 * 24 * HOUR),
    ):
        with pytest.raises(Refused, match="InvalidTimetable"):
            MarketDay.open(chain.dispatcher, chain.deployment, "day-ahead", bytes(32), play.offer, Deadlines(*times))


def test_no_step_happens_twice(chain):
    play = Play(chain, make_fleet(2)).planning()
    day, opening = play.day, play.day.opened.args["opening"]
    refused("DayAlreadyOpened", chain.dispatcher, day.contract.call("openDay", opening, *play.offer.terms))
    assert (
        MarketDay.open(chain.dispatcher, chain.deployment, "day-ahead", play.key, play.offer, play.deadlines).id
        == day.id
    )
    play.propose(make_agreement(PLAIN, PLAIN)).accept()
    refused("WrongStage", chain.dispatcher, day.call("accept", (0, 0, 0, [])))
    reading = (play.owners[0], day.events(VehicleScheduled)[0].args["schedule"], b"")
    refused("WrongStatus", chain.meter, day.call("postReadings", [reading, reading]))
    play.meter()

    first = play.owners[0]
    for _ in range(2):
        chain.meter.send(day.call("settle", [first, first, chain.meter.address]))
    assert play.account(first) == (play.deposits[first] - 900_000, 0)  # 2 kWh at 0.40, and the fee
    assert day.state().stage == Stage.SETTLING
    play.settle()
    assert refused("WrongStage", chain.meter, day.call("settle", play.owners))["stage"] == Stage.SETTLED
    refused("WrongStage", chain.meter, day.call("release", play.owners))
    assert locks_of(play) == [0] * 4


@pytest.mark.parametrize("stalled", [Stage.PLANNING, Stage.PROPOSED, Stage.METERING])
def test_a_stalled_day_expires_and_everyone_withdraws(chain, stalled):
    play = Play(chain, make_fleet(2)).planning()
    if stalled >= Stage.PROPOSED:
        play.propose(make_agreement([-2000, 2000, 2000, 0], PLAIN))
    if stalled == Stage.METERING:
        play.accept()
    driver, day = play.driver(), play.day
    deadline = play.deadlines.meter_by if stalled == Stage.METERING else play.deadlines.agree_by
    refused("InsufficientFunds", driver, play.vault.call("withdraw", 1))
    refused("WrongStage", driver, day.call("release", play.owners))
    chain.node.advance_to(deadline)
    refused("DeadlineNotPassed", driver, day.call("expire"))
    chain.node.advance_to(deadline + 1)
    late = {
        Stage.PLANNING: (chain.operator, day.call("propose")),
        Stage.PROPOSED: (chain.dispatcher, day.call("accept", (0, 0, 0, []))),
        Stage.METERING: (chain.meter, day.call("postReadings", [])),
    }
    refused("DeadlinePassed", *late[stalled])

    day.finish(driver)
    assert day.state().stage == Stage.EXPIRED
    assert locks_of(play) == [0] * 4
    refused("CannotExpire", driver, day.call("expire"))
    for index, owner in enumerate(play.owners):
        play.driver(index).send(play.vault.call("withdraw", play.deposits[owner]))
        assert play.token.view("balanceOf", owner) == play.deposits[owner]
    for party in (chain.operator, chain.dispatcher):
        party.send(play.vault.call("withdraw", play.account(party.address)[0]))
        assert play.account(party.address) == (0, 0)


def test_a_metered_day_cannot_expire_and_any_driver_can_settle_it(chain):
    play = Play(chain).planning().propose(make_agreement(PLAIN)).accept().meter()
    chain.node.advance_to(play.deadlines.meter_by + 1)
    refused("CannotExpire", play.driver(), play.day.call("expire"))
    play.day.finish(play.driver())
    assert play.day.state().stage == Stage.SETTLED


def test_a_rejected_day_costs_nobody_anything(chain):
    play = Play(chain).planning().propose(make_agreement([-2000, 2000, 2000, 0]))
    chain.dispatcher.send(play.day.call("reject", "too dear"))
    play.day.finish(chain.meter)
    assert play.day.state().stage == Stage.REJECTED
    assert locks_of(play) == [0] * 3
    assert play.account(play.owners[0])[0] == play.deposits[play.owners[0]]


def test_a_day_that_schedules_nobody_still_ends(chain):
    play = Play(chain).planning()
    chain.operator.send(play.day.call("postPrices", [(400_000, 400_000)] * 24))
    chain.operator.send(play.day.call("propose"))
    play.accept().day.finish(chain.meter)
    assert play.day.state().is_over
    assert play.account(play.owners[0]) == (play.deposits[play.owners[0]], 0)


def test_the_agent_cannot_propose_what_it_could_not_pay_for(chain):
    play = Play(chain).planning()
    chain.operator.send(play.vault.call("withdraw", play.account(chain.operator.address)[0]))
    with pytest.raises(Refused, match="CollateralMissing"):
        play.propose(make_agreement([-2000, 2000, 2000, 0]))


def test_the_administrator_cannot_reach_a_deposit(chain):
    play = Play(chain).fund().bid()
    administrator, victim = development_sender(chain.node, "administrator"), play.owners[0]
    refused("MarketsAlreadyBound", administrator, play.vault.call("bindMarkets", [administrator.address]))
    refused("NotMarket", administrator, play.vault.call("post", [(victim, -1, -1), (administrator.address, 1, 0)]))
    refused("NotMarket", administrator, play.vault.call("tryLock", victim, -1))
    refused("OwnableUnauthorizedAccount", chain.operator, play.token.call("mint", victim, 1))
