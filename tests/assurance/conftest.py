import pytest

from tests.chain.market_day import new_venue


@pytest.fixture(scope="session")
def venue():
    return new_venue()
