import pytest

from plugbid.chain.venue import Venue
from plugbid.progress import Progress


@pytest.fixture(scope="session")
def venue():
    """One embedded chain for all tests. Members have new keys on every day, so days do not disturb each other."""
    return Venue(Progress())
