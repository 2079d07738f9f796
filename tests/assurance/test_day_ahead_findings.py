"""What a reading of the vault, the life cycle and the day-ahead market found.

docs/reference/security.md lists the limits.
"""

import numpy as np
import pytest

from plugbid.chain import profiles
from plugbid.chain.contract import Refused
from plugbid.chain.days import MarketDay
from plugbid.chain.stages import Refusal, Stage
from plugbid.dayahead.onchain import posting, runs, structs
from plugbid.dayahead.onchain.abi import VehicleMetered
from tests.chain.market_day import DAY, HOUR, Play, hourly, make_agreement, make_fleet, make_terms, new_chain, refused
from tests.dayahead.onchain.test_bills import billed

CHARGE = [500] * 4
ABSENT = [0] * 4
ENDS = (("low", -1), ("high", 1))


def balance(play, owner):
    return play.account(owner)[0]


def paid_by(play, index=0):
    return play.deposits[play.owners[index]] - balance(play, play.owners[index])


@pytest.mark.parametrize("max_cost", [-5_000_000, 0])
def test_nobody_pays_anything_for_a_vehicle_that_never_came(chain, max_cost):
    """At a negative price a schedule earns money, so an agent could sign up vehicles that do not exist."""
    play = Play(chain, make_fleet(max_cost=max_cost), make_terms(charge_low=hourly(-1_000_000))).planning()
    before = balance(play, chain.dispatcher.address)
    agreement = make_agreement(CHARGE, charge=-1_000_000)
    bills = play.propose(agreement).accept().meter([ABSENT]).settle()

    assert balance(play, chain.dispatcher.address) == before
    assert paid_by(play) == 0
    assert bills.cap_refund == billed(play.fleet, play.terms, agreement, np.array([ABSENT])).cap_refund


def test_no_deposit_can_leave_an_account_too_full_to_be_paid():
    chain = new_chain()
    administrator = chain._administrator
    token, vault = (chain.deployment.contract(chain.node, name) for name in ("token", "vault"))
    administrator.send(token.call("mint", administrator.address, 2**128))
    administrator.send(token.call("approve", vault.address, 2**128))

    refused("VaultFull", administrator, vault.call("deposit", 2**128 - 1))
    administrator.send(vault.call("deposit", 2**127 - 1))
    refused("VaultFull", administrator, vault.call("depositFor", [chain.operator.address], [1]))


def test_a_driver_who_empties_its_deposit_after_bidding_still_pays(chain):
    play = Play(chain)
    play.deposits[play.owners[0]] += 7
    driver = play.planning().driver()
    driver.send(play.vault.call("withdraw", 7))

    refused("InsufficientFunds", driver, play.vault.call("withdraw", 1))
    refused("WrongStage", driver, play.day.call("cancelBid", 9))
    play.propose(make_agreement(CHARGE)).accept().meter().settle()
    assert paid_by(play) == 7 + 800_000 + 100_000


def test_a_skipped_bid_can_be_relayed_again_by_anyone_until_it_is_cancelled(chain):
    play = Play(chain, make_fleet(2)).fund()
    signatures = [play.sign(bid, index) for index, bid in enumerate(play.bids)]
    for index in range(2):
        play.driver(index).send(play.vault.call("withdraw", 1))
    assert play.relay(play.bids, signatures) == [Refusal.UNFUNDED] * 2

    play.driver(1).send(play.day.call("cancelBid", 1))
    for index in range(2):
        play.driver(index).send(play.token.call("approve", play.vault.address, 1))
        play.driver(index).send(play.vault.call("deposit", 1))
    assert play.relay(play.bids, signatures) == [Refusal.STALE_NONCE]
    assert list(play.day.bids()) == play.owners[:1]


def test_a_bid_signed_before_its_day_opens_holds_for_whichever_day_gets_that_number(chain):
    play = Play(chain).fund()
    early = play.bids[0] | {"dayId": play.day.id + 1}
    signature = play.sign(early)
    assert play.relay([early], [signature]) == [Refusal.INVALID]

    dearer = Play(chain, terms=make_terms(fee=5_000_000))
    assert play.relay([early], [signature]) == []
    assert list(dearer.day.bids()) == play.owners


def test_a_meter_that_withholds_one_reading_voids_all_the_others(chain):
    play = Play(chain, make_fleet(2)).planning().propose(make_agreement(CHARGE, CHARGE)).accept()
    schedule = runs.pack(play.posted.agreement.schedule, play.fleet, DAY.start)[0]
    chain.meter.send(play.day.call("postReadings", [(play.owners[0], schedule, b"")]))
    refused("WrongStage", chain.operator, play.day.call("settle", play.owners[:1]))

    play.node.advance_to(play.deadlines.meter_by + 1)
    play.day.finish(play.driver())
    assert play.day.state().stage == Stage.EXPIRED
    assert [play.account(owner) for owner in play.owners] == [(lock, 0) for lock in play.deposits.values()]


def test_a_lying_meter_can_take_a_whole_lock_and_no_more(chain):
    play = Play(chain, make_fleet(max_cost=900_000), make_terms(wear=0)).planning()
    play.propose(make_agreement(CHARGE)).accept()
    play.meter([[8_000_000] * 4]).settle()

    assert paid_by(play) == 900_000 + 13 * 1_200_000
    assert play.account(play.owners[0]) == (0, 0)


def test_leaving_before_a_scheduled_discharge_lifts_the_cap_by_the_tariff_of_the_extra_energy(chain):
    play = Play(chain, make_fleet(max_cost=500_000), make_terms(tariff=450_000)).planning()
    bills = play.propose(make_agreement([2000, 1000, 0, -1000])).accept().meter([[2000, 1000, 0, 0]]).settle()

    assert bills.paid == 500_000 - 2 * 140_000 + 450_000


def test_energy_beyond_the_battery_that_a_driver_declared_is_not_billed(chain):
    fleet = make_fleet(capacity_wh=100, initial_wh=0, target_wh=0, floor_wh=0, max_cost=100_000)
    play = Play(chain, fleet).planning().propose(make_agreement(ABSENT)).accept()
    play.meter([[2000] * 4]).settle()

    assert paid_by(play) <= 100_000 + 120_000  # for 8 kWh that are worth 3,200,000


def test_a_driver_at_its_cap_can_skip_a_discharge_and_the_agent_bears_it(chain):
    agreement, terms = make_agreement([-1000, 1000, 1000, 1000]), make_terms(wear=0, profit_share_bps=0)
    play = Play(chain, make_fleet(max_cost=800_000), terms).planning()
    bills = play.propose(agreement).accept().meter([[0, 0, 1000, 1000]]).settle()

    assert bills.total == billed(play.fleet, terms, agreement).total == 800_000
    assert (bills.compensation, bills.cap_refund, bills.grid_income) == (0, 100_000, 800_000)


def test_the_agent_can_lower_a_share_by_its_choice_of_subgroups(chain):
    def share_beside_a_loss(subgroup):
        fleet = make_fleet(2, target_wh=[10_000, 18_000], capacity_wh=20_000)
        agreement = make_agreement([-500, 500, 0, 0], [2000] * 4)
        agreement.subgroup[1] = subgroup
        return Play(chain, fleet).planning().propose(agreement).accept().meter().settle().profit_share[0]

    assert (share_beside_a_loss(1), share_beside_a_loss(0)) == (55_000, 0)


def test_a_bid_that_locks_nothing_delays_the_end_of_a_day_but_no_other_bill(chain):
    empty = {name: [value, 0] for name, value in {"capacity_wh": 13_000, "target_wh": 2000, "max_cost": 10**7}.items()}
    play = Play(chain, make_fleet(2, initial_wh=0, floor_wh=0, **empty)).planning()
    agreement = make_agreement(CHARGE)
    play.posted = structs.PostedSchedules(play.owners[:1], make_fleet(), play.terms, agreement)
    posting.post_plan(play.day, chain.operator, play.posted)
    play.accept().meter()

    chain.meter.send(play.day.call("settle", play.owners[:1]))
    assert (play.day.state().stage, play.account(play.owners[0])[1]) == (Stage.SETTLING, 0)
    chain.meter.send(play.day.call("settle", play.owners[1:]))
    assert play.day.state().stage == Stage.SETTLED


def test_a_revoked_role_keeps_its_open_days_and_gets_no_new_one():
    chain = new_chain()
    play = Play(chain).planning().propose(make_agreement(CHARGE)).accept()
    roles = chain.deployment.contract(chain.node, "roles")
    chain._administrator.send(roles.call("revokeRole", roles.view("METER_ROLE"), chain.meter.address))

    assert play.meter().settle().paid == 900_000
    with pytest.raises(Refused, match="AccessControlUnauthorizedAccount"):
        MarketDay.open(chain.dispatcher, chain.deployment, "day-ahead", bytes(32), play.offer, play.deadlines)


def test_the_dearest_day_that_the_contract_takes_settles_in_any_order(chain):
    """Prices at their bounds, collateral next to its limit, and readings that are as far off as they can be."""
    most, wh, cap = 5 * 10**9, 500_000, 2**45
    bands = {f"{side}_{end}": hourly(sign * most) for side in ("charge", "discharge") for end, sign in ENDS}
    rates = dict.fromkeys(("fee", "running_cost", "deviation_price"), most)
    terms = make_terms(
        **bands, **rates, tariff=most, tolerance_bps=10_000, wear=0, compensation=0, profit_share_bps=10_000
    )
    battery = {"capacity_wh": 4 * wh, "initial_wh": 0, "target_wh": 4 * wh, "floor_wh": 0, "max_charge_w": 2**24 - 1}
    readings = [[2**23 - 1] * 4, [1 - 2**23] * 4, ABSENT, [2**23 - 1] * 4]
    for price in (most, -most):
        play = Play(chain, make_fleet(4, **battery, max_cost=[-cap, -cap, -cap, cap]), terms)
        agreement = make_agreement(*[[wh] * 4] * 4, charge=price, discharge=-price)
        play.fund(parties=2**50).bid().close_gate().propose(agreement).accept().meter(readings)
        for owner in play.owners:  # those who are owed come first
            chain.meter.send(play.day.call("settle", [owner]))

        assert play.day.state().stage == Stage.SETTLED
        expected = billed(play.fleet, terms, agreement, np.array(readings)).paid
        assert [paid_by(play, index) for index in range(4)] == expected.tolist()


def test_a_bill_does_not_depend_on_what_came_before_it_in_a_batch(chain):
    """The loops hand each vehicle the memory of the last, so a long, deviating stay goes before a short, idle one."""
    fleet = make_fleet(3, departure=DAY.start + HOUR * np.array([20, 19, 19]), target_wh=[12_000, 10_000, 12_000])
    agreement = make_agreement([-900, 900, -700, 700, 0, 1500, -500, 1000], ABSENT * 2, CHARGE + ABSENT)
    metered = np.array([[-100, 2000, 5, 0, -9, 1500, -500, 3000], ABSENT * 2, [0, 500, 0, 0, *ABSENT]])

    def bills(size):
        play = Play(chain, fleet).planning().propose(agreement).accept()
        schedules = runs.pack(agreement.schedule, fleet, DAY.start)
        readings = list(zip(play.owners, schedules, profiles.pack(metered, fleet.slot_count(DAY.start)), strict=True))
        for first in range(0, 3, size):
            chain.meter.send(play.day.call("postReadings", readings[first : first + size]))
        play.settle()
        assert len({event.transaction for event in play.day.events(VehicleMetered)}) == 3 // size
        return [paid_by(play, index) for index in range(3)]

    assert bills(size=3) == bills(size=1)
