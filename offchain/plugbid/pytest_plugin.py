"""The pytest plugin, which docs/research/testing.md describes.

pytest loads it in every project that has plugbid installed. So it imports nothing until a test asks for its fixture.
"""

from typing import TYPE_CHECKING

import pytest

if TYPE_CHECKING:
    from plugbid.testing import Chain


def pytest_addoption(parser: pytest.Parser) -> None:
    text = "Run the plugbid_chain fixture on this development node, instead of eth-tester."
    parser.getgroup("plugbid").addoption("--plugbid-rpc", metavar="URL", help=text)


@pytest.fixture
def plugbid_chain(request: pytest.FixtureRequest) -> "Chain":
    """A chain with plugbid's contracts, which no other test has used."""
    from plugbid.testing import Chain

    return Chain.deploy(request.config.getoption("plugbid_rpc"))
