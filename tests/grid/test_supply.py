from dataclasses import replace

import numpy as np
import pytest

from plugbid.grid.reference import ten_units
from plugbid.grid.supply import supply_curve
from plugbid.grid.system import Piecewise, System, Unit

UNITS = tuple(Unit(str(price), 0, 100, Piecewise((0, 100), (0, 100 * price))) for price in (10, 40))


def test_units_with_flat_prices_give_the_merit_order():
    curve = supply_curve(System.thermal("two", UNITS, [0]))
    demand = [-10, 50, 150, 300]
    assert curve.price(demand) == pytest.approx([-400, 10, 40, 400], abs=0.3)
    assert curve.cost(demand) == pytest.approx([4000, 500, 3000, 45_000], rel=0.02)


def test_renewables_are_free_in_their_own_hour():
    system = replace(System.thermal("windy", UNITS, [0, 0]), renewable_max_mw=np.array([0.0, 100.0]))
    assert supply_curve(system).price([[50, 50], [150, 150]]).tolist() == [
        pytest.approx([10, 0], abs=0.3),
        pytest.approx([40, 10], abs=0.3),
    ]


def test_the_ten_units_are_estimated_a_little_under_their_optimum():
    system = ten_units()
    assert 0.97 < supply_curve(system).cost(system.demand_mw).sum() / 563_937.69 < 1


def test_the_curve_is_convex_and_its_price_is_its_slope():
    curve, demand = supply_curve(ten_units()), np.linspace(-200, 2000, 2201)[:, None]
    price, slope = curve.price(demand)[:, 0], np.diff(curve.cost(demand)[:, 0])
    assert (np.diff(price) > -1e-6).all()
    assert ((price[:-1] - 1e-6 <= slope) & (slope <= price[1:] + 1e-6)).all()


def test_the_curve_scales_with_its_system():
    system = ten_units()
    small = supply_curve(system.scaled(2e-5, 83)).cost(system.demand_mw * 2e-5)
    assert small == pytest.approx(supply_curve(system).cost(system.demand_mw) * 2e-5 * 83)
