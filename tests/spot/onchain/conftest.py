import pytest

from plugbid import api
from tests.spot.onchain.runs import write_case


@pytest.fixture(scope="session")
def replayed(tmp_path_factory):
    """The folder and the outcome of the small case, with its meters, on the embedded chain."""
    folder = tmp_path_factory.mktemp("spot")
    return folder / "run", api.replay("spot", **write_case(folder), meters=folder / "meters.csv", out=folder / "run")
