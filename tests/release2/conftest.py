import pytest

from tests.release1.conftest import _in_an_empty_folder  # noqa: F401 (applies to every test here too)
from tests.release2.support import stored_garage, unpack


@pytest.fixture
def runs(tmp_path):
    """The runs on the embedded chain, in a copy that the test may change."""
    return unpack("runs", tmp_path / "runs")


@pytest.fixture(scope="session")
def garage(tmp_path_factory):
    """The stored devnet and gateway, without workers. The tests that share it leave its chain as it is."""
    with stored_garage(tmp_path_factory.mktemp("release2")) as running:
        yield running
