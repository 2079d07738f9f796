"""What a stay costs. Slots cost 40, 30, 10 and 20 cents a kWh, exports earn half that, and plain charging is 4 kW."""

from dataclasses import asdict
from random import Random

import numpy as np
import pytest

from plugbid.chain.profiles import MAX_WH, MISSING
from plugbid.sites.model import Prices
from plugbid.spot import accounts
from plugbid.spot.onchain import structs
from plugbid.spot.onchain.structs import Reason, readings_of
from tests.spot.onchain.fleets import DAY, FIRST_SLOT, SLOT, START, UNIT, Garage, plain_cost_by_the_docs

LINES = ("plainCost", "energyCost", "wear", "profitShare", "total")
NO_PART = [(5, 6), (5, -1), (-5, -6), (-5, 1), (0, 1)]
"""Readings, and local energy that is no part of them."""


@pytest.fixture(scope="module")
def garage(chain):
    return Garage(chain)


@pytest.mark.parametrize(
    ("terms", "wh", "changes", "in_cents"),
    [
        pytest.param({}, [0, 0, 1000, 1000], {}, (70, 30, 0, 28, 42), id="the saving is shared"),
        pytest.param({"fee": 20_000}, [0, 0, 1000, 1000], {}, (70, 30, 0, 28, 46), id="a fee is on top"),
        pytest.param({}, [2000, 0, 0, 0], {}, (70, 80, 0, 0, 70), id="the operator bears a bad plan"),
        pytest.param({}, [0, 0, 0, 0], {}, (0, 0, 0, 0, 0), id="no energy costs nothing"),
        pytest.param({}, [0, 0, 1000], {"arrival": START + 450}, (35, 10, 0, 17.5, 17.5), id="from mid-slot"),
        pytest.param({}, [0, 0, 1000], {"chargerW": 2000}, (35, 10, 0, 17.5, 17.5), id="at a slower charger"),
        pytest.param({}, [0, 0, 4000, 4000], {}, (200, 120, 0, 56, 144), id="plain charging ends by plug-out"),
        pytest.param(
            {"mayDischarge": True, "wearPrice": 50_000},
            [-1000, 0, 1000, 1000],
            {},
            (40, 10, 5, 17.5, 17.5),
            id="wear is paid before the saving is shared",
        ),
        pytest.param(
            {"mayDischarge": True, "wearPrice": 50_000, "fee": 20_000},
            [0, -1000, 0, 0],
            {},
            (-40, -15, 5, 0, -45),
            id="a lower battery is paid for at the highest price, with no fee",
        ),
        pytest.param(
            {"wearPrice": 50_000},
            [-1000, 0, 1000, 1000],
            {},
            (40, 10, 45, 0, -5),
            id="discharge without leave is paid for at the highest price",
        ),
    ],
)
def test_a_bill_solved_by_hand(garage, terms, wh, changes, in_cents):
    mandate = garage.enrol(f"driver {garage.stay_count}", **terms)
    parties = (mandate["owner"], garage.chain.operator.address, garage.chain.dispatcher.address)
    before = [garage.account(each)[0] for each in parties]
    (billed,) = garage.post(garage.stay(mandate, wh, **changes))
    assert tuple(billed["bill"][line] / 10_000 for line in LINES) == in_cents
    total, energy_cost = billed["bill"]["total"], billed["bill"]["energyCost"]
    changed = [garage.account(each)[0] - was for each, was in zip(parties, before, strict=True)]
    assert changed == [-total, total - energy_cost, energy_cost]
    assert garage.account(mandate["owner"])[1] == mandate["reserve"]


@pytest.mark.parametrize(
    ("wh", "local", "in_cents"),
    [
        pytest.param([1000, 1000], [1000, 500], (70, 42.5, 27.5), id="the sun costs the export that is forgone"),
        pytest.param([-1000, 0, 2000], [-600, 0, 0], (40, -12, -24), id="the building pays the import price"),
    ],
)
def test_local_energy_is_the_operators_affair(garage, wh, local, in_cents):
    mandate = garage.enrol(f"driver {garage.stay_count}", mayDischarge=True)
    before = garage.account(garage.chain.dispatcher.address)[0]
    bill = garage.post(garage.stay(mandate, wh, local=readings_of(local)))[0]["bill"]
    assert tuple(bill[line] / 10_000 for line in ("plainCost", "energyCost", "localCost")) == in_cents
    assert garage.account(garage.chain.dispatcher.address)[0] - before == bill["energyCost"] - bill["localCost"]


def test_an_operator_gains_nothing_by_discharging_without_leave(chain):
    garage = Garage(chain, import_cents=(10, -50), export_cents=(90, 0))
    (billed,) = garage.post(garage.stay(garage.enrol(), [-1000, 1000]))
    assert billed["bill"]["total"] == billed["bill"]["energyCost"] == -1_400_000


@pytest.mark.parametrize(("seed", "price", "wh"), [(0, 999, 7), (1, 400_001, 2003), (2, 5 * 10**9, MAX_WH)])
def test_random_bills_equal_pythons_and_never_exceed_plain_charging_and_the_fee(chain, seed, price, wh):
    random, slots = Random(seed), 25
    garage = Garage(chain, import_cents=(), collateral=10**17)
    prices = Prices(FIRST_SLOT, *np.array([[random.randint(-price // 2, price) for _ in range(slots)] for _ in "ie"]))
    garage.fleet.post_prices(chain.dispatcher, prices)
    enrolled = [
        garage.enrol(
            deposit=10**17,
            nonce=nonce,
            powerW=random.randint(1, min(8 * wh, structs.MAX_POWER_W)),
            mayDischarge=nonce % 2 == 0,
            wearPrice=random.randint(0, price // 4),
            shareBps=random.choice([0, 3333, 7000, 10_000]),
            fee=random.choice([0, price // 7]),
            reserve=10**16,
        )
        for nonce in range(4)
    ]
    mandates, stays, rows = random.choices(enrolled, k=40), [], []
    for mandate in mandates:
        arrival, departure = sorted(random.sample(range(START, START + slots * SLOT, random.choice([1, 450])), 2))
        lowest = random.choice([0, 0, -wh // 3, -wh])
        count = (departure - 1) // SLOT - arrival // SLOT + 1
        rows.append([random.choice([0, random.randint(lowest, wh)]) for _ in range(count)])
        charger_w = random.choice([0, wh, structs.MAX_POWER_W])
        local = random.choice([b"", readings_of([int(each * random.random()) for each in rows[-1]])])
        stays.append(garage.stay(mandate, rows[-1], arrival, departure=departure, chargerW=charger_w, local=local))

    bills = [billed["bill"] for billed in garage.post(*stays)]
    ours = accounts.bills(
        structs.basis_of(stays, mandates), structs.energy_of(stays), prices, structs.local_wh_of(stays)
    )
    np.testing.assert_equal(asdict(structs.charges_of(bills)), asdict(ours))
    assert {np.sign(sum(row)) for row in rows} == {-1, 0, 1}
    for stay, mandate, row, bill in zip(stays, mandates, rows, bills, strict=True):
        net_wh = max(sum(row), 0)
        plain = plain_cost_by_the_docs(stay, mandate, net_wh, prices.import_price)
        # Plain charging moves under one Wh across each boundary between slots, by rounding.
        rounding = 1 + np.abs(np.diff(prices.import_price)).sum() / 1000
        assert sum(row) < 0 or abs(bill["plainCost"] - plain) <= rounding
        assert bill["total"] <= bill["plainCost"] + net_wh * mandate["fee"] // 1000
        assert bill["plainCost"] <= plain + rounding


def test_a_stay_over_the_reserve_is_charged_up_to_it_and_the_operator_bears_the_rest(chain):
    garage = Garage(chain)
    mandate = garage.enrol(reserve=UNIT // 4)
    (billed,) = garage.post(garage.stay(mandate, [1000, 1000]))
    assert (billed["bill"]["total"], billed["paid"], billed["locked"]) == (700_000, 250_000, 250_000)
    assert garage.fleet.state()["operatorCollateral"] == 100 * UNIT - 450_000


def test_the_reserve_is_refilled_while_the_deposit_lasts_and_again_after_a_new_deposit(chain):
    garage = Garage(chain)
    mandate = garage.enrol(deposit=UNIT, reserve=UNIT // 2)
    billed = garage.post(*(garage.stay(mandate, [1000]) for _ in range(4)))
    assert [(each["paid"], each["locked"]) for each in billed] == [
        (400_000, 500_000),
        (400_000, 200_000),
        (200_000, 0),
        (0, 0),
    ]
    garage.deposit(mandate["owner"], UNIT)
    (billed,) = garage.post(garage.stay(mandate, [1000]))
    assert (billed["paid"], garage.account(mandate["owner"])) == (400_000, (600_000, 500_000))


def test_a_bad_stay_blocks_no_other_and_none_is_billed_twice(garage):
    mandate = garage.enrol("careless")
    good, overlapping = garage.stay(mandate, [0, 1000]), garage.stay(mandate, [500, 500])
    bad = [
        (garage.stay(mandate, [1], departure=START), Reason.INVALID),
        (garage.stay(mandate, [1], departure=START + SLOT + 1), Reason.INVALID),
        (garage.stay(mandate, [0] * (14 * 96 + 1)), Reason.INVALID),
        (garage.stay(mandate, [MISSING]), Reason.INVALID),
        (garage.stay(mandate, [0, 0], garage.node.now()), Reason.INVALID),
        (garage.stay(mandate, [1, 1], local=readings_of([1])), Reason.INVALID),
        *((garage.stay(mandate, [wh], local=readings_of([local])), Reason.INVALID) for wh, local in NO_PART),
        (garage.stay(mandate, [0, 1], START - 1), Reason.OUTSIDE_MANDATE),
        (garage.stay(mandate, [1], nonce=9), Reason.NO_MANDATE),
    ]
    again = good | {"readings": overlapping["readings"]}
    *skipped, second, first, repeat = garage.post(*(stay for stay, _ in bad), overlapping, good, again)
    assert skipped == [reason for _, reason in bad]
    assert (first["stay"], second["stay"], repeat) == (good, overlapping, Reason.ALREADY_BILLED)
    assert garage.post(good) == [Reason.ALREADY_BILLED]
    head = garage.node.head()
    assert not garage.fleet.bill(garage.chain.meter, [good, overlapping])
    assert garage.node.head() == head


def test_a_stay_of_14_days_is_billed_as_it_was_quoted(garage):
    stay = garage.stay(garage.enrol("on holiday"), [0, 0, 1000] + [0] * (14 * 96 - 3))
    assert stay["departure"] - stay["arrival"] == 14 * DAY
    reason, quoted = garage.fleet.quote(stay)
    assert (reason, quoted["total"]) == (Reason.NONE, 190_000)
    assert garage.post(stay)[0]["bill"] == quoted
