import os
from contextlib import ExitStack, closing
from unittest.mock import patch

import pytest

from plugbid.live.deployment import LiveDeployment
from tests.live.children import Child
from tests.live.proxy import Proxy


@pytest.fixture
def chain(shared_devnet):
    return shared_devnet


@pytest.fixture
def live(chain):
    return LiveDeployment(chain.node, chain.deployment)


@pytest.fixture
def proxy(chain):
    with ExitStack() as stack:
        yield lambda *fault: stack.enter_context(closing(Proxy(chain.url, *fault)))


@pytest.fixture
def start(chain, tmp_path):
    """Start `plugbid` with these arguments and environment variables."""
    children = []

    def start_one(*arguments, **environment):
        log = tmp_path / f"{len(children)}-{arguments[0]}.log"
        children.append(Child(tmp_path, log, arguments, {"PLUGBID_RPC": chain.url} | environment))
        return children[-1]

    yield start_one
    for child in children:
        child.kill()
        print(f"--- {child.log.name}\n{child.output}")


@pytest.fixture
def run(cli, chain):
    """Run `plugbid` to its end in this process, and return what it printed."""

    def run_one(*arguments, expect=0, **environment):
        with patch.dict(os.environ, {"PLUGBID_RPC": chain.url} | environment):
            done = cli(*arguments, expect=expect)
        return done.stdout + done.stderr

    return run_one
