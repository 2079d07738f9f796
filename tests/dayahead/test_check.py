from dataclasses import replace

import numpy as np
import pytest

from plugbid.dayahead.check import check
from plugbid.dayahead.model import Agreement, Prices
from plugbid.errors import PlanError
from tests.dayahead.cases import case_of, fleet_of

# From 00:05 to 01:00 at 4 kW: up to 666 Wh in the first slot, and 1,000 Wh in each of the other three.
STAY = {"arrives": 5 / 60, "stays": 55 / 60, "max_charge_w": 4_000, "max_discharge_w": 2_000}
BATTERY = {"capacity_wh": 3_000, "initial_wh": 1_000, "target_wh": 2_000, "floor_wh": 800}


def checked(profile, charge=400_000, discharge=500_000, subgroup=0, wear=140_000, **changes):
    case = case_of(fleet_of(**(STAY | BATTERY | changes)))
    prices = Prices(case.terms.charge_high.copy(), case.terms.discharge_low.copy())
    prices.charge[0], prices.discharge[0] = charge, discharge
    agreement = Agreement(prices, np.array([subgroup]), np.array([profile], dtype=np.int32))
    check(case.fleet, replace(case.terms, wear=wear), agreement)


@pytest.mark.parametrize(
    ("good", "bad", "changes", "fault"),
    [
        ([666, 334, 0, 0], [667, 333, 0, 0], {}, "charges beyond its charger"),
        ([0, 1000, -500, 500], [0, 1000, -501, 501], {}, "discharges beyond its charger"),
        ([0, 0, 0, 1000, 0], [0, 0, 0, 999, 1], {}, "while unplugged"),
        ([-200, 1000, 200, 0], [-201, 1000, 201, 0], {}, "below its floor"),
        ([0, 500, -100, 600], [0, 500, -101, 601], {"floor_wh": 1_400}, "below its floor"),
        ([0, 1000, 100, -100], [0, 1000, 101, -101], {"capacity_wh": 2_100}, "beyond its battery"),
        ([0, 1000, 0, 0], [0, 999, 0, 0], {}, "its target"),
        ([0, 1000, 0, 0], [0, 1000, 1, 0], {}, "its target"),
        ([0, 1000, 112, 0], [0, 1000, 110, 0], {"efficiency_bps": 9_000}, "its target"),
        ([666, 1000, 1000, 1000], [665, 1000, 1000, 1000], {"capacity_wh": 9_000, "target_wh": 9_000}, "its target"),
        ([0, 1000, 0, 0], [0, 1000, 0], {}, "every bid and slot"),
    ],
)
def test_a_schedule_is_taken_at_its_limit_and_refused_just_past_it(good, bad, changes, fault):
    checked(good, **changes)
    with pytest.raises(PlanError, match=fault):
        checked(bad, **changes)


@pytest.mark.parametrize(
    ("changes", "fault"),
    [
        ({"charge": 299_999}, "charges outside its band"),
        ({"discharge": 650_001}, "pays outside its band"),
        ({"charge": 300_000, "discharge": 420_001, "wear": 10_000}, "cycling"),
        ({"subgroup": 12}, "no subgroup"),
    ],
)
def test_prices_and_subgroups_are_checked_too(changes, fault):
    with pytest.raises(PlanError, match=fault):
        checked([0, 1000, 0, 0], **changes)
