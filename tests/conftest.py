import gc
import os
import sys
import time
from contextlib import chdir
from dataclasses import replace
from functools import partial
from pathlib import Path
from threading import Lock

import pytest
from hypothesis import HealthCheck, settings

from tests.commands import in_this_process

ROOT = Path(__file__).parent.parent

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, max_examples=25, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


def pytest_configure():
    gc.set_threshold(50_000)  # imports and the embedded chain make objects by the million
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # the tests already have a process for each core
    os.environ.setdefault("no_proxy", "127.0.0.1")  # or each request to a node searches the environment for a proxy


def pytest_collection_finish():
    """Spare each garbage collection a walk over all the imports."""
    gc.freeze()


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


@pytest.fixture
def days_in_this_process(monkeypatch, tmp_path_factory):
    """A backtest plans its days here, one after another, instead of starting an interpreter for each.

    Planning a day changes the working folder meanwhile, so give the backtest full paths.
    """
    from plugbid.backtest.day import plan_day_here

    one_at_a_time = Lock()

    def plan_day(job, date):
        with one_at_a_time, chdir("."):
            return plan_day_here(job, date, tmp_path_factory.mktemp("day") / "files")

    monkeypatch.setattr("plugbid.backtest.pools.plan_day", plan_day)


@pytest.fixture(scope="session")
def anvil_on_path():
    """The anvil that `make test` installs from npm, for this process and its children."""
    tools = os.pathsep.join([str(ROOT / "node_modules" / ".bin"), str(Path(sys.executable).parent)])
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("PATH", tools + os.pathsep + os.environ["PATH"])
        yield


@pytest.fixture(scope="session")
def _bare_anvil(tmp_path_factory, anvil_on_path):
    from tests.chain.bare_anvil import deployed_anvil

    with deployed_anvil(tmp_path_factory.mktemp("anvil") / "anvil.log") as running:
        yield running


@pytest.fixture(scope="module")
def chain(_bare_anvil):
    """Unused contracts on anvil, shared by a module's tests. `market_day.new_chain` gives an embedded chain."""
    from tests.chain.bare_anvil import undone_afterwards

    with undone_afterwards(*_bare_anvil) as chain:
        yield chain


@pytest.fixture(scope="module")
def on_anvil(chain, tmp_path_factory):
    """The `rpc` and `deployments` that point a replay or an audit at `chain`."""
    from plugbid.chain.deployment import record

    record(chain.deployment, records := tmp_path_factory.mktemp("deployments"))
    return {"rpc": chain.node.url, "deployments": records}


@pytest.fixture(scope="session")
def _session_devnet(tmp_path_factory, anvil_on_path):
    from plugbid.chain.nodes.devnet import devnet
    from plugbid.markets import CONTRACTS

    folder = tmp_path_factory.mktemp("shared-devnet")
    with devnet(CONTRACTS, 0, folder, folder) as running:
        yield running


@pytest.fixture
def shared_devnet(_session_devnet, tmp_path):
    """A devnet with unused contracts, recorded where the `cli` fixture's commands look for it.

    One anvil serves all tests of a process. Whatever a test does to its chain is undone afterwards.
    """
    from plugbid.chain.deployment import record
    from plugbid.chain.nodes.rpc import RpcNode

    node = RpcNode(_session_devnet.url)  # a new one, since a node remembers the highest block that it saw
    snapshot = node.request("evm_snapshot")
    node.request("evm_setTime", max(int(time.time()), node.now()))  # a revert sets the clock back
    record(_session_devnet.deployment, tmp_path / "deployments")
    yield replace(_session_devnet, node=node)
    node.request("anvil_dropAllTransactions")
    assert node.request("evm_revert", snapshot)
    node.request("evm_setAutomine", True)


@pytest.fixture
def devnet(tmp_path, anvil_on_path):
    """Like `shared_devnet`, but the test's own. For one that stops anvil, or looks at the devnet's files."""
    from plugbid.chain.nodes.devnet import devnet
    from plugbid.markets import CONTRACTS

    with devnet(CONTRACTS, 0, tmp_path / "devnet", tmp_path / "deployments") as running:
        yield running
