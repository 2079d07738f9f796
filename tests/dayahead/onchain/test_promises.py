"""Three promises that version 2 of the contract broke. Today's keeps them, and version 2 still bills as it did."""

from dataclasses import fields

import numpy as np
import pytest

from plugbid.chain import deployment
from plugbid.chain.abi.artifact import RELEASED, _read, artifact
from plugbid.chain.replay import ReplayChain
from plugbid.dayahead.onchain import abi, structs
from plugbid.legacy.dayahead_2.billing import BILLING as VERSION_2
from plugbid.markets import CONTRACTS
from plugbid.progress import Progress
from tests.chain.market_day import DAY, Play, make_agreement, make_fleet, make_terms
from tests.dayahead.onchain.test_bills import CYCLE, random_day, settled

ABSENT = [0] * 4


def on_a_cycle(max_cost, readings, efficiency_bps=10_000, charged_back_wh=1620):
    """A driver who asks for no energy, and is scheduled to give 1,620 Wh and get them back."""
    fleet = make_fleet(target_wh=10_000, max_cost=max_cost, efficiency_bps=efficiency_bps)
    return fleet, make_agreement([-1620, charged_back_wh, 0, 0]), [readings], make_terms()


def exporting(wh):
    """The example in docs/reference/contracts.md: 30 kWh at 0.40, and then an export in a slot that was to be idle."""
    battery = {"capacity_wh": 50_000, "target_wh": 40_000, "max_charge_w": 40_000, "max_discharge_w": 40_000}
    terms = make_terms(tariff=400_000, wear=0, deviation_price=200_000, tolerance_bps=500, profit_share_bps=0)
    return make_fleet(**battery), make_agreement([10_000] * 3 + [0]), [[10_000] * 3 + [-wh]], terms


def beside(readings):
    """Two drivers in one subgroup, of whom the first keeps to the schedule."""
    terms = make_terms(profit_share_bps=10_000)
    return make_fleet(2), make_agreement(CYCLE, CYCLE), [CYCLE, readings], terms


NEVER_CAME = on_a_cycle(-2_000_000, ABSENT)
NEVER_CAME_WITH_LOSSES = on_a_cycle(0, ABSENT, efficiency_bps=9000, charged_back_wh=2000)


@pytest.mark.parametrize("day", [NEVER_CAME, NEVER_CAME_WITH_LOSSES], ids=["a negative cap", "losses"])
def test_staying_away_earns_nothing(chain, day):
    assert settled(chain, *day)[1].paid.tolist() == [0]


def test_a_negative_cap_earns_nothing_where_nothing_is_scheduled(chain):
    fleet = make_fleet(target_wh=10_000, max_cost=-2_000_000)
    assert settled(chain, fleet, make_agreement(ABSENT))[1].paid.tolist() == [0]


@pytest.mark.parametrize(("wh", "paid"), [(1620, -2_453_600), (810, -1_226_800), (1, -1_515)])
def test_a_negative_cap_is_earned_by_the_wh_delivered(chain, wh, paid):
    """The whole cycle earns 2.00, and 0.14 a kWh for its wear both ways."""
    assert settled(chain, *on_a_cycle(-2_000_000, [-wh, wh, 0, 0]))[1].paid.tolist() == [paid]


def test_asking_for_one_wh_does_not_earn_the_reward_of_a_discharge(chain):
    fleet = make_fleet(target_wh=10_001, max_cost=-2_000_000)
    _, bills = settled(chain, fleet, make_agreement([-1999, 2000, 0, 0]), [[0, 1, 0, 0]])
    assert bills.paid.tolist() == [-1_001]  # one of 2,000 Wh, rounded


@pytest.mark.parametrize("wh", [0, 1, 10_000])
def test_unscheduled_discharge_earns_nothing(chain, wh):
    _, bills = settled(chain, *exporting(wh))
    assert (bills.paid.tolist(), bills.grid_income) == ([12_100_000], 12_000_000)


@pytest.mark.parametrize(
    ("readings", "shares"),
    [
        pytest.param([-2000, 2000, 2000, 6000], [1_700_000, 1_700_000], id="charges more"),
        pytest.param([-500, 2000, 500, 0], [1_700_000, 425_000], id="delivers a quarter"),
        pytest.param(ABSENT, [1_700_000, 0], id="stays away"),
    ],
)
def test_a_share_does_not_depend_on_what_another_driver_does(chain, readings, shares):
    play, bills = settled(chain, *beside(readings))
    assert bills.profit_share.tolist() == shares
    assert play.day.events(abi.ProfitComputed)[0].args["pool"] == sum(shares)


@pytest.fixture(scope="module")
def version_2(chain):
    """A second deployment on the same node, with release 2's day-ahead contract."""
    released, old = _read(RELEASED / "DayAheadMarket.2.json"), ReplayChain(CONTRACTS, Progress())
    old.node = chain.node
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(deployment, "artifact", lambda name: released if name == released.name else artifact(name))
        old.deployment = deployment.deploy_for_development(chain.node, CONTRACTS)
    return old


def settled_by_version_2(chain, fleet, agreement, readings, terms, day=DAY):
    """That contract's bills, once they are known to equal those that the audit works out for it."""
    play = Play(chain, fleet, terms, day).planning().propose(agreement).accept()
    bills = play.meter(readings).settle()
    inputs = fleet, terms, agreement, structs.metered_on(play.day, play.posted)
    expected, pools = VERSION_2.settle(*inputs), VERSION_2.pools(*inputs)
    for line in fields(bills):
        assert np.array_equal(getattr(bills, line.name), getattr(expected, line.name)), line.name
    assert all(event.args["pool"] == pools[event.args["subgroup"]] for event in play.day.events(abi.ProfitComputed))
    return bills


def test_version_2_keeps_its_own_rule(version_2):
    assert settled_by_version_2(version_2, *NEVER_CAME).paid.tolist() == [-2_000_000]
    assert settled_by_version_2(version_2, *NEVER_CAME_WITH_LOSSES).paid.tolist() == [-53_200]
    assert settled_by_version_2(version_2, *exporting(10_000)).paid.tolist() == [9_900_000]
    assert settled_by_version_2(version_2, *beside([-2000, 2000, 2000, 6000])).profit_share[0] == 1_400_000


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
def test_version_2_equals_its_python_on_random_days(version_2, seed):
    day, fleet, terms, agreement, readings = random_day(seed)
    settled_by_version_2(version_2, fleet, agreement, readings, terms, day)
