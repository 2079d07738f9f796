"""What version 2 of the contract promises and version 1 did not. Prices are as in test_bills.py."""

from random import Random

import pytest

from plugbid.spot.onchain import abi, structs
from plugbid.spot.onchain.locks import free_locks
from tests.chain.market_day import refused
from tests.spot.onchain.fleets import DAY, FIRST_SLOT, SLOT, UNIT, Garage, cents

CENT = UNIT // 100


def balance(garage, owner):
    return garage.account(owner)[0]


def test_a_slot_that_begins_without_a_price_is_billed_at_the_standing_price_of_that_moment(chain):
    garage = Garage(chain, standing=(25 * CENT, 5 * CENT))
    fleet, mandate, first = garage.fleet, garage.enrol(shareBps=0), chain.node.now() // SLOT + 2
    fleet.post_prices(chain.dispatcher, cents(first + 1, [10]))
    chain.node.advance_to((first + 2) * SLOT)
    for price in (99, 50):  # the third slot has begun, and the later of two changes holds
        fleet.keep_standing_price(chain.dispatcher, price * CENT, 0)
    chain.node.advance_to((first + 4) * SLOT)
    fleet.keep_standing_price(chain.dispatcher, 400 * CENT, 0)

    (billed,) = garage.post(garage.stay(mandate, [1000] * 4, first * SLOT))
    assert billed["paid"] == billed["bill"]["energyCost"] == (25 + 10 + 25 + 50) * CENT
    assert fleet.contract.read(abi.priceOf, fleet.id, first) == (False, 25 * CENT, 5 * CENT)
    refused("NotParty", chain.operator, fleet.call("setStandingPrice", 0, 0))
    assert "1 stay had energy at the standing price" in garage.audit()


def test_the_dearest_stay_at_standing_prices_fits_a_transaction(chain):
    garage = Garage(chain, standing=(25 * CENT, 5 * CENT))
    mandate, start = garage.enrol(), (chain.node.now() // SLOT + 1) * SLOT
    for day in range(1, 15):
        chain.node.advance_to(start + day * DAY)
        garage.fleet.keep_standing_price(chain.dispatcher, day * CENT, -day * CENT)
    wh = [-700, 600] * (7 * 96)
    stay = garage.stay(mandate, wh, start, local=structs.readings_of([each // 2 for each in wh]))
    assert chain.meter.send(garage.fleet.call("billStays", [stay])).gas_used < 2**24 // 2
    assert "1 bill recomputed" in garage.audit()


def test_a_drained_car_is_billed_without_collateral_and_its_driver_paid_first_from_later_income(chain):
    garage = Garage(chain, export_cents=(0, 0, 0, 0), collateral=0)
    fleet, ada, ben = garage.fleet, garage.enrol(), garage.enrol("ben", shareBps=0)
    operator, dispatcher = (balance(garage, party.address) for party in (chain.operator, chain.dispatcher))
    (billed,) = garage.post(garage.stay(ada, [-20_000]))
    assert billed["paid"] == -16 * UNIT == -fleet.contract.read(abi.owedTo, fleet.id, ada["owner"])
    assert "the operator owes 16.000000 to 1 driver" in garage.audit()

    garage.post(garage.stay(ben, [0, 0, 1000]))  # ben pays 0.40, and the energy costs 0.10
    assert balance(garage, chain.dispatcher.address) == dispatcher + 10 * CENT
    news = " ".join(free_locks(chain.deployment, garage.sender("ada"), revoke=False))
    assert "Collected 0.300000" in news and "owes you 15.700000" in news
    assert (balance(garage, ada["owner"]), balance(garage, chain.operator.address)) == (100_300_000, operator)

    garage.deposit(chain.operator.address, 20 * UNIT)
    fleet.keep_collateral(chain.operator, 20 * UNIT)
    fleet.close(chain.operator)
    chain.meter.send(fleet.call("releaseCollateral"))
    assert fleet.state()["operatorCollateral"] == 15_700_000
    fleet.pay_debts(chain.meter)
    assert (balance(garage, ada["owner"]), fleet.state()["operatorCollateral"]) == (116 * UNIT, 0)
    assert "owes" not in garage.audit()


def test_a_dispatcher_without_collateral_blocks_no_discharge_and_pays_from_later_income(chain):
    garage = Garage(chain, collateral=0)
    mandate, before = garage.enrol(mayDischarge=True), balance(garage, chain.dispatcher.address)
    garage.post(garage.stay(mandate, [-1000, 0, 0, 0]))
    assert "the dispatcher owes 0.200000 to the operator" in garage.audit()
    garage.post(garage.stay(mandate, [1000, 1000]))
    assert garage.fleet.state()["owedToDispatcher"] == 0
    assert balance(garage, chain.dispatcher.address) == before + (70 - 20) * CENT


@pytest.mark.parametrize("size", [1, 3])
def test_a_deposit_of_10_and_bills_of_minus_5_10_and_5_leave_nothing_however_they_are_batched(chain, size):
    garage = Garage(chain, import_cents=[100], export_cents=[100])
    mandate = garage.enrol(deposit=10 * UNIT, mayDischarge=True)
    stays = [garage.stay(mandate, [wh]) for wh in (-5000, 10_000, 5000)]
    billed = [each for start in range(0, 3, size) for each in garage.post(*stays[start : start + size])]
    assert [each["paid"] for each in billed] == [-5 * UNIT, 10 * UNIT, 5 * UNIT]
    assert garage.account(mandate["owner"]) == (0, 0)


@pytest.mark.parametrize("seed", range(2))
def test_batching_changes_no_balance_lock_or_debt(chain, seed):
    def outcome(size):
        random, garage = Random(seed), Garage(chain, (40, -30, 10, 60), collateral=UNIT // 2)
        mandates = [garage.enrol(name, UNIT, reserve=UNIT // 2, mayDischarge=name == "ada") for name in ("ada", "ben")]
        everyone = [*(each["owner"] for each in mandates), chain.operator.address, chain.dispatcher.address]
        before = [garage.account(each) for each in everyone]
        rows = [[random.choice([0, -400, 900, 1500]) for _ in range(4)] for _ in range(12)]
        stays = [garage.stay(random.choice(mandates), row) for row in rows]
        for start in range(0, len(stays), size):
            garage.post(*stays[start : start + size])
        accounts = [garage.account(each) for each in everyone]
        changes = [(now[0] - was[0], now[1] - was[1]) for now, was in zip(accounts, before, strict=True)]
        state = garage.fleet.state()
        return changes, state["owedToDrivers"], state["owedToDispatcher"]

    whole = outcome(12)
    assert whole == outcome(1) and any(whole[1:])


def test_no_mandate_meets_a_price_that_was_set_after_its_slot_began(chain):
    garage = Garage(chain, collateral=0)
    fleet, opening_slot = garage.fleet, garage.fleet.state()["openedAt"] // SLOT
    chain.node.advance_to(chain.node.now() + 3 * DAY)
    refused("SlotHasBegun", chain.dispatcher, fleet.call("postPrices", opening_slot, [UNIT], [0]))
    assert fleet.post_prices(chain.dispatcher, cents(opening_slot - 1, [5, 5])) == [opening_slot]
    garage.enrol()
    refused("SlotHasBegun", chain.dispatcher, fleet.call("postPrices", opening_slot - 2, [UNIT], [0]))
    assert fleet.post_prices(chain.dispatcher, cents(opening_slot - 2, [5])) == [opening_slot - 2]


def test_one_wh_of_export_without_permission_changes_a_bill_by_about_its_worth(chain):
    garage = Garage(chain, standing=(20 * CENT, 10 * CENT))
    mandate = garage.enrol()
    clean, noisy = garage.post(*(garage.stay(mandate, [noise, 0, 1000, 1000, 0]) for noise in (0, -1)))
    assert clean["paid"] == 42 * CENT
    assert 0 < clean["paid"] - noisy["paid"] <= 2 * 40 * CENT // 1000


def test_no_price_passes_the_ceiling_that_the_fleet_opened_with(chain):
    fleet = Garage(chain, collateral=0, price_ceiling=5 * UNIT).fleet
    assert fleet.price_ceiling == fleet.state()["priceCeiling"] == 5 * UNIT
    chain.dispatcher.send(fleet.call("postPrices", FIRST_SLOT + 9, [5 * UNIT], [-5 * UNIT]))
    for imports, exports in [(110 * UNIT, 0), (0, 5 * UNIT + 1), (-5 * UNIT - 1, 0)]:
        refused("PriceOutOfRange", chain.dispatcher, fleet.call("postPrices", 0, [imports], [exports]))
        refused("PriceOutOfRange", chain.dispatcher, fleet.call("setStandingPrice", imports, exports))
    for error, change in [
        ("CeilingTooHigh", {"priceCeiling": 5 * 10**9 + 1}),
        ("PriceOutOfRange", {"standingImportPrice": 6 * UNIT}),
    ]:
        refused(error, chain.dispatcher, fleet.contract.call("openFleet", fleet.opening | {"key": b"x" * 32} | change))


def test_a_meter_that_understates_a_charger_can_raise_a_bill_and_the_audit_says_so(chain):
    """docs/reference/security.md lists this among what the meter is trusted with."""
    garage = Garage(chain, import_cents=(10, 90))
    mandate = garage.enrol(shareBps=0)
    true, understated = garage.post(*(garage.stay(mandate, [1000, 0], chargerW=power_w) for power_w in (4000, 0)))
    assert (true["paid"], understated["paid"]) == (10 * CENT, 50 * CENT)
    assert "1 stay drew more than the charger's posted power" in garage.audit()
