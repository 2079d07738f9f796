import pytest


@pytest.fixture(scope="session")
def venue():
    from tests.chain.market_day import new_venue

    return new_venue()
