"""The integer model that proofs/day_ahead/ reasons about bills and locks as the contract does."""

from dataclasses import replace
from functools import reduce

import numpy as np
import pytest
import z3
from z3 import And, IntVal

from plugbid.chain.profiles import MISSING
from proofs.day_ahead import model, theorems
from proofs.day_ahead.theorems import NOTHING
from tests.chain.market_day import Play
from tests.dayahead.onchain.test_bills import random_day


def number(term):
    return z3.simplify(term).as_long()


def numbers(kind, *values):
    return kind(*(each if isinstance(each, bool) else IntVal(int(each)) for each in values))


def summed(add, slots):
    return reduce(lambda usage, slot: model.Usage(*map(z3.simplify, add(usage, slot))), slots, NOTHING)


def in_the_model(vehicle, fleet, terms, agreement, readings):
    """A vehicle's terms, schedule, readings and tariff. Its stay must begin as a slot does."""
    first, count = fleet.first_slot(terms.start)[vehicle], fleet.slot_count(terms.start)[vehicle]
    charge, discharge = agreement.prices.charge[terms.periods], agreement.prices.discharge[terms.periods]
    stay, schedule = slice(first, first + count), agreement.schedule[vehicle, :count]
    by_slot = zip(charge[stay], discharge[stay], schedule, readings[vehicle], strict=False)
    slots = [numbers(model.Slot, *row, bool(row[-1] == MISSING)) for row in by_slot]

    *earlier, last = terms.tariff[stay].tolist()
    on_arrival = IntVal(last).__mul__
    for tariff in reversed(earlier):
        on_arrival = model.with_earlier_slot(on_arrival, tariff, int(fleet.max_charge_w[vehicle]) // 4)

    wanted_wh = (fleet.target_wh - fleet.initial_wh) * 10_000 // fleet.efficiency_bps
    own = numbers(
        model.Terms,
        *(getattr(terms, rate) for rate in model.Terms._fields[:6]),
        -min(0, charge.min(), discharge.min(), terms.tariff.min()),
        max(0, terms.tariff.max()),
        min(charge[stay].min(), terms.tariff[stay].min()),
        charge[stay].max(initial=0, where=schedule > 0),
        *(column[vehicle] for column in (fleet.max_cost, fleet.capacity_wh, wanted_wh)),
    )
    return own, summed(model.with_schedule, slots), summed(model.with_reading, slots), on_arrival


def bills_in_the_model(fleet, terms, agreement, readings):
    """Each vehicle's bill, and the sum of the subgroups' pools."""
    stays = [in_the_model(vehicle, fleet, terms, agreement, readings) for vehicle in range(len(fleet))]
    groups = {}
    for subgroup in np.unique(agreement.subgroup):
        members = [stays[vehicle] for vehicle in np.flatnonzero(agreement.subgroup == subgroup)]
        profit = sum(model.profit(own, planned) for own, planned, *_ in members)
        discharged_wh = sum(planned.discharged_wh for _, planned, *_ in members)
        groups[subgroup] = model.Subgroup(len(members), profit, discharged_wh, terms.profit_share_bps)
    bills = [
        model.Bill(*stay, model.share(groups[subgroup], stay[2].discharged_wh))
        for stay, subgroup in zip(stays, agreement.subgroup, strict=True)
    ]
    return bills, sum(map(model.pool, groups.values()))


@pytest.mark.parametrize("seed", [*range(2), *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(2, 16))])
def test_the_model_bills_and_locks_as_the_contract_does_and_assumes_nothing_false(chain, seed):
    day, fleet, terms, agreement, readings = random_day(seed, lowest_price=-400_000 if seed % 2 else 100_000)
    if seed % 4 > 1:  # caps that pay a reward
        fleet = replace(fleet, max_cost=fleet.max_cost - 6_000_000)
    play = Play(chain, fleet, terms, day).planning()
    driver_locks = [play.account(owner)[1] for owner in play.owners]
    locked = play.propose(agreement).accept().day.contract.view("dayOf", play.day.id)
    real = play.meter(readings).settle()
    bills, pools = bills_in_the_model(fleet, terms, agreement, readings)

    def each(line):
        return [number(getattr(bill, line)) for bill in bills]

    lines = {"paid": real.paid, "energy_cost": real.energy_cost, "wear": real.battery_wear, "share": real.profit_share}
    for line, amounts in (lines | {"compensation": real.compensation, "driver_lock": driver_locks}).items():
        assert each(line) == list(amounts), line
    assert sum(each("dispatcher_income")) == real.grid_income
    assert sum(each("agent_lock")) + number(pools) == locked["operatorLock"]
    assert sum(each("dispatcher_lock")) == locked["dispatcherLock"]
    for bill in bills:
        assert z3.is_true(
            z3.simplify(And(*theorems.known_of(bill), theorems.tariff_between(bill, IntVal(0), bill.taken_wh)))
        )
