import gc
import os
import sys
from functools import partial
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from tests.commands import in_this_process

ROOT = Path(__file__).parent.parent

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, max_examples=25, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


def pytest_collection_finish():
    """The embedded chain makes objects by the million. Spare each garbage collection a walk over all the imports."""
    gc.freeze()
    gc.set_threshold(50_000)


@pytest.fixture(scope="session")
def data():
    """The folder of real public files, which are not ours to commit."""
    folder = Path(os.environ.get("PLUGBID_DATA", ROOT.parent / "shared" / "data"))
    if not folder.is_dir():
        pytest.skip("set PLUGBID_DATA to the folder of real public files")
    return folder.resolve()


@pytest.fixture
def cli(tmp_path):
    """Run the command in this process and in an empty folder, expecting an exit code and never a traceback."""
    return partial(in_this_process, cwd=tmp_path)


@pytest.fixture(scope="session")
def anvil_on_path():
    """The anvil that `make test` installs from npm, for this process and its children."""
    tools = os.pathsep.join([str(ROOT / "node_modules" / ".bin"), str(Path(sys.executable).parent)])
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("PATH", tools + os.pathsep + os.environ["PATH"])
        yield


@pytest.fixture
def devnet(tmp_path, anvil_on_path):
    """A running devnet, recorded where the `cli` fixture's commands look for it."""
    from plugbid.chain.nodes.devnet import devnet
    from plugbid.markets import CONTRACTS

    with devnet(CONTRACTS, 0, tmp_path / "devnet", tmp_path / "deployments") as running:
        yield running
