import datetime as dt
from dataclasses import fields, replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from plugbid.chain.profiles import MAX_WH, MISSING
from plugbid.day import Day
from plugbid.dayahead.accounts import locks, settle
from plugbid.dayahead.model import Agreement, Metered, Prices
from plugbid.dayahead.onchain.abi import DispatchCostComputed
from tests.chain.market_day import DAY, HOUR, Play, hourly, make_agreement, make_fleet, make_terms

CYCLE = [-2000, 2000, 2000, 0]
BAND = ("low", 0), ("high", 1_000_000)
ROUNDING = 3
"""Token units: each line of a bill is rounded once."""


def billed(fleet, terms, agreement, readings=None):
    """Python's bills, on readings as the meter posts them."""
    missing = np.array(agreement.schedule if readings is None else readings) == MISSING
    metered = None if readings is None else Metered(np.where(missing, agreement.schedule, readings), missing)
    return settle(fleet, terms, agreement, metered)


def settled(chain, fleet, agreement, metered=None, terms=None, day=DAY):
    """The contract's bills, once they are known to equal Python's and to have moved exactly that much money."""
    play = Play(chain, fleet, terms, day).planning()
    parties = [chain.operator.address, chain.dispatcher.address]
    before, held = (
        [play.account(owner)[0] for owner in play.owners + parties],
        play.token.view("balanceOf", play.vault.address),
    )
    held_by = play.propose(agreement).accept().day.contract.view("dayOf", play.day.id)
    bills = play.meter(metered).settle()
    assert -bills.paid.clip(None, 0).sum() <= held_by["operatorLock"]
    assert -bills.grid_income <= held_by["dispatcherLock"]

    expected = billed(fleet, play.terms, agreement, metered)
    for line in fields(bills):
        assert np.array_equal(getattr(bills, line.name), getattr(expected, line.name)), line.name
    after, locked = zip(*(play.account(owner) for owner in play.owners + parties), strict=True)
    changes = (np.array(after) - before).tolist()
    assert changes == [*(-bills.paid).tolist(), int(bills.paid.sum()) - bills.grid_income, bills.grid_income]
    assert sum(changes) == 0
    assert not any(locked)
    assert play.token.view("balanceOf", play.vault.address) == held
    return play, bills


def test_a_bill_solved_by_hand(chain):
    play, bills = settled(chain, make_fleet(2), make_agreement(CYCLE, [2000, 0, 0, 0]))
    # 4 kWh at 0.40, wear on 6 kWh at 0.14, 2 kWh compensated at 0.50. The subgroup's profit is
    # 0.20 + 2 × 1.50 − 6 × 0.10 − 1.00 = 1.60, and the one who discharged gets its tenth.
    assert bills.energy_cost.tolist() == [1_600_000, 800_000]
    assert bills.profit_share.tolist() == [160_000, 0]
    assert bills.total.tolist() == [1_380_000, 1_180_000]
    assert (bills.agent_profit, bills.grid_income) == (1_440_000, -600_000)
    assert play.day.events(DispatchCostComputed)[0].args["dispatchCost"] == 3_600_000
    volumes = [play.day.contract.view("volumeAt", play.day.id, 0, slot) for slot in (72, 73, 75)]
    assert volumes == [(2000, 2000), (2000, 0), (0, 0)]


def test_the_agent_pays_what_a_cap_takes_off(chain):
    _, bills = settled(
        chain, make_fleet(2, max_cost=[1_000_000, -500_000]), make_agreement([2000, 0, 0, 0], [2000, 0, 0, 0])
    )
    assert bills.cap_refund.tolist() == [180_000, 1_680_000]
    assert bills.total.tolist() == [1_000_000, -500_000]


def test_a_loss_making_subgroup_shares_nothing_and_one_without_discharge_shares_equally(chain):
    agreement = replace(
        make_agreement(CYCLE, [2000, 0, 0, 0], [0, 2000, 0, 0], discharge=390_000), subgroup=np.array([0, 1, 1])
    )
    _, bills = settled(chain, make_fleet(3), agreement, terms=make_terms(fee=500_001))
    assert bills.subgroup_profit[:2].tolist() == [-119_999, 600_002]
    assert bills.profit_share.tolist() == [0, 30_000, 30_000]


@pytest.mark.parametrize(
    ("metered", "cash"),
    [
        pytest.param(CYCLE, 530_000, id="as scheduled: 1.60 + 0.10 - 1.00, less a tenth of 1.70"),
        pytest.param([MISSING] * 4, 1_700_000, id="no reading: the charging is paid for, and the discharge is not"),
        pytest.param([0, 0, 0, 0], 200_000, id="a no-show pays the fee, and 0.05 on 2 kWh"),
        pytest.param([0, 1000, 0, 0], 550_000, id="half the energy costs its price, and 0.05 on the rest"),
        pytest.param([0, 2000, 0, 0], 900_000, id="a skipped discharge earns nothing"),
        pytest.param([-2000, 2000, 0, 2000], 530_000, id="moving 2 kWh at the same price changes nothing"),
        pytest.param([-2000, 2000, 2000, 1000], 930_000, id="an extra kWh costs its price"),
    ],
)
def test_a_deviation_solved_by_hand(chain, metered, cash):
    assert settled(chain, make_fleet(), make_agreement(CYCLE), [metered])[1].paid.tolist() == [cash]


def test_a_price_for_each_quarter_hour_and_no_gain_from_moving_to_a_cheaper_one(chain):
    bands = {f"{side}_{end}": np.full(192, price) for side in ("charge", "discharge") for end, price in BAND}
    terms = make_terms(periods=np.arange(192), tolerance_bps=500, profit_share_bps=0, **bands)
    prices = Prices(*np.tile(1_000_000 - 5_000 * np.arange(192), (2, 1)))
    agreement = replace(make_agreement(*[[2000, 0, 0, 0]] * 2), prices=prices)
    fleet = make_fleet(2, arrival=DAY.end - 900, departure=DAY.end + 2700)
    _, bills = settled(chain, fleet, agreement, [[2000, 0, 0, 0], [0, 0, 0, 2000]], terms)
    # 0.525 at 23:45 and 0.510 at 00:30. Only the tolerance of 100 Wh gets the lower price.
    assert (bills.energy_cost.tolist(), bills.deviation_charge.tolist()) == ([1_050_000, 1_048_500], [0, 28_500])


def test_the_tariff_caps_a_bill_whatever_was_signed_and_the_agent_bears_that(chain):
    _, bills = settled(chain, make_fleet(), make_agreement([2000, 0, 0, 0]), terms=make_terms(tariff=250_000))
    assert (bills.paid.tolist(), bills.cap_refund.tolist(), bills.grid_income) == ([600_000], [300_000], 800_000)


def test_the_wildest_readings_block_nobody_and_take_no_more_than_was_locked(chain):
    fleet, wild = make_fleet(3, max_cost=1_000_000), [[MAX_WH] * 4, [-MAX_WH] * 4, CYCLE]
    play, bills = settled(chain, fleet, make_agreement(CYCLE, CYCLE, CYCLE), wild)
    assert bills.paid[0] == 1_000_000 - 2 * 140_000 + 13 * 1_200_000
    assert (bills.paid <= list(play.deposits.values())).all()


def random_day(seed, lowest_price=-400_000):
    """Any walk of the battery is a valid schedule for the bid that is drawn around it."""
    random, count = np.random.default_rng(seed), 6
    day = Day(dt.date(2019, 10, int(random.choice([20, 26, 27]))), "Europe/Oslo")
    first, slots = random.integers(0, day.slots, count), random.integers(1, 14, count)
    in_stay = np.arange(slots.max()) < slots[:, None]
    schedule = random.choice([0, 0, 1875, 1875, -1875, 333, -71], in_stay.shape) * in_stay
    efficiency = random.choice([10_000, 9_137], count)

    def battery():
        return np.where(schedule > 0, schedule * efficiency[:, None] / 1e4, schedule * 1e4 / efficiency[:, None]).sum(
            axis=1
        )

    schedule[battery() < 0] *= -1
    schedule[battery() < 0] = 0
    fleet = make_fleet(
        count,
        arrival=day.start + first * 900,
        departure=day.start + (first + slots) * 900,
        capacity_wh=70_000,
        initial_wh=30_000,
        target_wh=30_000 + np.rint(battery()),
        floor_wh=0,
        efficiency_bps=efficiency,
        max_cost=random.integers(-1_000_000, 12_000_000, count),
    )
    rates = {
        name: int(random.integers(0, 600_000))
        for name in ("fee", "compensation", "wear", "running_cost", "deviation_price")
    }
    rates |= {
        "tolerance_bps": int(random.choice([0, 500, 10_000])),
        "tariff": random.integers(lowest_price, 1_200_000, 24),
    }
    low = hourly(lowest_price)
    terms = make_terms(
        day, charge_low=low, discharge_low=low, profit_share_bps=int(random.integers(0, 10_001)), **rates
    )
    prices = Prices(*random.integers(lowest_price, 1_200_000, (2, 24)))
    agreement = Agreement(prices, random.choice([0, 5, 11], count), schedule.astype(np.int32))
    noise = random.integers(-2500, 2500, schedule.shape) * (
        random.random(schedule.shape) < random.random((count, 1)) - 0.3
    )
    read = schedule * random.choice([1, 1, 1, 0, 0.8, 1.02, 900], (count, 1)) + noise
    metered = np.where(random.random(schedule.shape) < 0.05, MISSING, read.astype(np.int64)) * in_stay
    return day, fleet, terms, agreement, metered


@pytest.mark.slow
@settings(max_examples=12)
@given(st.integers(0, 2**32))
def test_the_contract_equals_python_on_random_fleets_prices_and_readings(chain, seed):
    day, fleet, terms, agreement, metered = random_day(seed)
    settled(chain, fleet, agreement, metered, terms, day)


def test_a_stray_reading_counts_wherever_it_lies_in_a_long_idle_stretch(chain):
    """The contract passes over idle slots ten at a time. Here 23 lie before the one run, and 23 after it."""
    strays = [0, 9, 10, 11, 20, 22, 24, 33, 34, 46]
    schedule = np.zeros((len(strays), 47), dtype=np.int32)
    schedule[:, 23] = 2000
    metered = schedule.copy()
    metered[np.arange(len(strays)), strays] = 1
    fleet = make_fleet(len(strays), departure=DAY.start + 18 * HOUR + 47 * 900)
    _, bills = settled(chain, fleet, make_agreement(*schedule), metered)
    assert (bills.energy_cost == 2001 * 400).all()


def test_the_tariff_cap_follows_the_charger_from_a_part_of_a_slot_to_the_last(chain):
    """The tariff is under the agreed price, so it decides each bill. It differs in every slot."""
    arrival, periods = DAY.start + 18 * HOUR + 450, np.arange(192) % 24
    taken = [1000, 1001, 3000, 3001, 5000, 9000, 9000]
    fleet = make_fleet(7, arrival=arrival, target_wh=10_000, max_charge_w=[8000] * 6 + [3])
    terms = make_terms(periods=periods, tariff=10_000 * np.arange(1, 25), fee=0)
    metered = np.outer(taken, [0, 0, 0, 1])
    _, bills = settled(chain, fleet, make_agreement(*[[0] * 4] * 7), metered, terms)
    assert bills.paid.tolist() == [10_000, 10_020, 50_000, 50_030, 110_000, 270_000, 360_000]


def wear_on_net(terms, agreement):
    """A cap under this pays the driver for charging."""
    return terms.wear * agreement.schedule.sum(axis=1) // 1000


def at_the_tariff(fleet, terms, vehicle, wh):
    """In token units, for vehicles that arrive as a slot starts. The last slot takes whatever does not fit."""
    first, count = (int(each[vehicle]) for each in (fleet.first_slot(terms.start), fleet.slot_count(terms.start)))
    by_slot = np.diff(np.minimum(2000 * np.arange(count), wh), append=wh)
    return by_slot @ terms.tariff[first : first + count] / 1000


@settings(max_examples=200)
@given(st.integers(0, 2**32))
def test_cash_is_at_most_the_tariff_the_fee_and_the_deviation_price_on_what_was_not_taken(seed):
    _, fleet, terms, agreement, metered = random_day(seed)
    metered = np.where(metered == MISSING, MISSING, metered.clip(-4000, 4000))
    bills = billed(fleet, terms, agreement, metered)
    net = np.where(metered == MISSING, agreement.schedule, metered).clip(agreement.schedule.clip(max=0))
    asked = (fleet.target_wh - fleet.initial_wh) * 10_000 / fleet.efficiency_bps
    for i, taken in enumerate(net.sum(axis=1).clip(0)):
        not_taken = terms.deviation_price * max(asked[i] - taken, 0) / 1000
        assert bills.paid[i] <= at_the_tariff(fleet, terms, i, taken) + terms.fee + not_taken + ROUNDING
    within_bid = net.sum(axis=1) <= agreement.schedule.sum(axis=1)
    assert (bills.total <= fleet.max_cost)[within_bid & (fleet.max_cost >= wear_on_net(terms, agreement))].all()
    assert (bills.paid >= 0)[~net.any(axis=1)].all()
    assert (bills.paid <= locks(fleet, terms)).all()


@settings(max_examples=200)
@given(st.integers(0, 2**32))
def test_less_energy_never_costs_more_cash(seed):
    _, fleet, terms, agreement, metered = random_day(seed, lowest_price=0)
    fleet = replace(fleet, max_cost=np.maximum(fleet.max_cost, wear_on_net(terms, agreement)))
    random, cash = np.random.default_rng(seed), billed(fleet, terms, agreement, metered).paid
    share, chance = (random.choice(each, (len(fleet), 1)) for each in ([0, 0.5, 0.97, 0.999], [0.3, 1]))
    lowered = (metered > 0) & (random.random(metered.shape) < chance)
    less = np.where(lowered, metered * share, metered).astype(np.int64)
    assert (billed(fleet, terms, agreement, less).paid <= cash + ROUNDING).all()


@settings(max_examples=200)
@given(st.integers(0, 2**32))
def test_neither_discharge_nor_wear_that_did_not_happen_is_cash(seed):
    _, fleet, terms, agreement, metered = random_day(seed)
    undelivered = np.where(metered == MISSING, MISSING, metered.clip(0))
    bills = billed(fleet, terms, agreement, undelivered)
    assert not bills.compensation.any() and not bills.profit_share[(agreement.schedule < 0).any(axis=1)].any()

    # Where a cap is the same in cash for a driver who never discharges, the rate of wear changes nothing.
    cash_cap = fleet.max_cost - wear_on_net(terms, agreement)
    unworn = billed(replace(fleet, max_cost=cash_cap), replace(terms, wear=0), agreement, undelivered)
    assert (bills.paid == unworn.paid).all()


def test_past_midnight_a_stay_meets_the_prices_of_its_clock_time(chain):
    day = Day(dt.date(2019, 10, 26), "Europe/Oslo")  # the next night has 02:00 twice
    fleet = make_fleet(arrival=day.end - HOUR, departure=day.end + 5 * HOUR)
    schedule = np.zeros((1, 24), dtype=np.int32)
    schedule[0, [16, 20]] = 1000  # the second 02:00, and 03:00
    prices = Prices(300_000 + 10_000 * np.arange(24), hourly(400_000))
    _, bills = settled(chain, fleet, Agreement(prices, np.array([0]), schedule), day=day)
    assert bills.energy_cost.tolist() == [320_000 + 330_000]
