from dataclasses import replace

import numpy as np
import pytest

from plugbid.community.check import check, violations
from plugbid.community.model import CommunityPlan, MemberFlows, Trades
from plugbid.errors import PlanError
from tests.community.communities import community, prosumer, trip, vehicle

HOME, ROOF, CAR, VAN = range(4)
MARKET = community(
    prosumer("home", pv={12: 2000}, battery_kwh=2, charge_kw=3, efficiency=1.0, contracted_kw=4),
    prosumer("roof"),
    vehicle("car", trip(8, 9, 0), trip(18, 19, 1000, home=True), home="home"),
    vehicle("van"),
)
SALE = (12, HOME, CAR, 1000)


def plan(*trades, **changes):
    """A sound plan in which the home sells half of its PV, and then the changes as (member, slot, Wh)."""
    schedule = MemberFlows.idle(MARKET)
    schedule.export_wh[HOME, 12] = schedule.charge_wh[CAR, 12] = 1000
    for flow, (member, slot, wh) in changes.items():
        getattr(schedule, f"{flow.rstrip('_')}_wh")[member, slot] += wh
    return CommunityPlan(schedule, Trades.of([SALE, *trades]))


def test_a_sound_plan_passes():
    assert violations(MARKET, plan()) == []


@pytest.mark.parametrize(
    ("broken", "fault"),
    [
        (plan(import_=(ROOF, 3, 1)), "roof is out of balance (4, 31) in slot 3 (03:00)"),
        (plan(import_=(ROOF, 3, -5)), "roof has a negative or undefined flow"),
        (plan(import_=(ROOF, 3, np.nan)), "roof has a negative or undefined flow"),
        (plan(import_=(HOME, 3, 4001)), "home imports above its contracted power"),
        (plan(export=(HOME, 12, 1001)), "home exports above its limit"),
        (plan((13, HOME, VAN, 2001)), "home trades above its limit"),
        (plan((12, HOME, VAN, 1)), "home has two partners"),
        (plan((12, ROOF, CAR, 1)), "car has two partners"),
        (plan((3, HOME, ROOF, 1)), "roof trades on the wrong side"),
        (plan(import_=(ROOF, 3, 5), export=(ROOF, 3, 5)), "roof imports and exports at once"),
        (plan((3, ROOF, VAN, 5), import_=(ROOF, 3, 5), charge=(VAN, 3, 5)), "roof imports while selling"),
        (plan(charge=(HOME, 3, 3001)), "home charges above its limit"),
        (plan(discharge=(HOME, 3, 3001)), "home discharges above its limit"),
        (plan(charge=(HOME, 3, 5), discharge=(HOME, 3, 5)), "home charges and discharges at once"),
        (plan(discharge=(VAN, 3, 5)), "van gives energy back"),
        (plan(curtailed=(HOME, 12, 5)), "home curtails PV"),
        (plan(home=(CAR, 10, 5)), "car charges through a home where it is not"),
        (plan(import_=(CAR, 3, 5), charge=(CAR, 3, 5)), "car buys while at home"),
        (plan(import_=(CAR, 8, 5), charge=(CAR, 8, 5)), "car charges while driving"),
        (plan(import_=(HOME, 3, 2500), charge=(HOME, 3, 2500)), "home overfills its battery"),
        (plan(charge=(CAR, 12, -5)), "car drains its battery below the minimum (21, 41) in slot 18"),
    ],
)
def test_each_broken_rule_is_named(broken, fault):
    assert any(found.startswith(fault) for found in violations(MARKET, broken))


def test_the_final_charge_and_consent_are_checked():
    demanding = replace(MARKET, final_wh=np.array([0, 0, 0, 1]), willing=~MARKET.willing)

    assert violations(demanding, plan()) == [
        "home trades without having agreed to in slot 12 (12:00)",
        "van ends the day below its final charge in slot 23 (23:00)",
    ]


def test_a_member_who_pays_more_than_its_fallback_fails_the_check():
    with pytest.raises(PlanError, match="van pays more than without the market"):
        check(MARKET, plan(import_=(VAN, 3, 1), charge=(VAN, 3, 1)), fallback=plan())
