import pytest

from plugbid.charging.ocpp import utc
from plugbid.simulation.charger import SimulatedCharger
from plugbid.simulation.hardware import Car, Outlet
from plugbid.simulation.world import World


def site_with(limit_w, unit, limits):
    """A site in which each three-phase charger has a car, and has just been given one of these limits."""
    chargers = [SimulatedCharger("c", "", "1.6", Outlet(22_000, 3, (unit,))) for _ in limits]
    world = World({"garage": chargers}, {"garage": limit_w}, [], now=0)
    for charger, limit in zip(chargers, limits, strict=True):
        periods = [{"startPeriod": 0, "limit": limit}]
        schedule = {"startSchedule": utc(0), "chargingRateUnit": unit, "chargingSchedulePeriod": periods}
        assert charger.outlet.accept({"chargingProfilePurpose": "TxDefaultProfile", "chargingSchedule": schedule})
        charger.plug_in(Car(22_000, 50_000), "tag", 0)
        charger.on_profile()
    return world


@pytest.mark.parametrize(("limit_w", "unit", "limits"), [(7000, "W", [7000]), (11_661, "A", [6.4, 10.5])])
def test_a_site_may_draw_exactly_its_limit_and_not_a_watt_more(limit_w, unit, limits):
    assert site_with(limit_w, unit, limits).overloaded() == []
    assert site_with(limit_w - 1, unit, limits).overloaded() == ["garage"]


def test_every_limit_that_ocpp_can_carry_is_drawn_exactly():
    for watts in range(4140, 22_000, 7):
        assert site_with(watts, "W", [watts]).peaks_w["garage"] == watts
    for tenths in range(60, 318):
        assert site_with(0, "A", [tenths / 10]).peaks_w["garage"] == 69 * tenths
