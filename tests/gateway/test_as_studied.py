"""What a study promises is what a garage gets."""

import pytest

from tests.gateway.garage import DAY, HOUR
from tests.gateway.weeks import Weeks


@pytest.mark.parametrize(
    ("days", "keys"),
    [
        (5, {"limit_kw": 20, "peak_price": 5}),
        pytest.param(29, {"limit_kw": 20, "peak_price": 5}, marks=pytest.mark.slow),
        pytest.param(29, {"limit_kw": 12}, marks=pytest.mark.slow),
    ],
    ids=str,
)
def test_the_same_stays_through_a_study_and_through_the_gateway(market, tmp_path, days, keys):
    weeks = Weeks(market, days, keys | {"phases": 3, "margin_minutes": 30})
    studied, live = weeks.studied(tmp_path), weeks.live(tmp_path)
    assert live.sum() == pytest.approx(studied.sum(), rel=0.001)
    assert weeks.cost(live) == pytest.approx(weeks.cost(studied), rel=0.01)


@pytest.mark.slow
def test_three_weeks_of_silent_drivers_agree_with_the_study_through_a_restart(market, tmp_path):
    """The restart comes on the evening of day 11, with cars plugged in."""
    weeks = Weeks(market, 21, {"limit_kw": 20, "phases": 3, "margin_minutes": 30}, told="nothing")
    studied, live = weeks.studied(tmp_path), weeks.live(tmp_path, restart_at=weeks.start + 10 * DAY + 21 * HOUR)
    assert live.sum() == pytest.approx(studied.sum(), rel=0.002)
    assert live.sum() > 0.99 * 1000 * sum(stay["energy_kwh"] for stay in weeks.stays)
    assert weeks.cost(live) == pytest.approx(weeks.cost(studied), rel=0.01)
    assert weeks.cost(live) < 0.7 * weeks.cost_on_arrival()
