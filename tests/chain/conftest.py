import pytest

from tests.chain.market_day import new_venue


@pytest.fixture(scope="module")
def venue():
    return new_venue()
