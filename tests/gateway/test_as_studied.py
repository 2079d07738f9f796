"""What a study promises is what a garage gets."""

import pytest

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
