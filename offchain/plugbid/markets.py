"""The markets by name."""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from plugbid.community.description import MARKET as COMMUNITY
from plugbid.dayahead.description import MARKET as DAY_AHEAD
from plugbid.description import Description, Inspection, Market
from plugbid.errors import InputError
from plugbid.legacy.markets import EARLIER_VERSIONS
from plugbid.options import Options, spelling
from plugbid.spot.description import MARKET as SPOT
from plugbid.vpp.description import MARKET as VPP
from plugbid.wording import did_you_mean

if TYPE_CHECKING:
    from plugbid.chain.deployment import Deployment
    from plugbid.chain.nodes.node import Node
    from plugbid.ledger.audit.findings import Audited
    from plugbid.ledger.days import LedgerDay
    from plugbid.ledger.store import Ledger
    from plugbid.progress import Progress

_ALL: tuple[Description[Any], ...] = (DAY_AHEAD, VPP, COMMUNITY, SPOT)
MARKETS = {market.name: market for market in _ALL}
DAY_MARKETS = {market.name: market for market in _ALL if isinstance(market, Market)}
"""Those that take bids for one day at a time."""
CONTRACTS = {market.name: market.contract for market in _ALL}
"""What a new deployment holds beside the token, the roles and the vault."""


def market_named(name: str) -> Description[Any]:
    """The market as it runs on today's contract."""
    if name not in MARKETS:
        raise InputError(f"There is no market called {name!r}.", f"Choose one of {', '.join(MARKETS)}.")
    return MARKETS[name]


def day_market_named(name: str) -> Market[Any]:
    """The same, for a command that works only on days and bids."""
    if market_named(name).name not in DAY_MARKETS:
        raise InputError(
            f"The {name} market has no days and takes no bids: a driver signs one mandate, and plugs in at any time.",
            f"Run it on files with `plugbid replay {name}`, or live with `plugbid gateway`. "
            f"`plugbid bid {name}` signs a mandate.",
        )
    return DAY_MARKETS[name]


def market_in(deployment: "Deployment", name: str) -> Market[Any]:
    """A market with days, as it runs on the version of its contract that this deployment has."""
    market = any_market_in(deployment, day_market_named(name).name)
    assert isinstance(market, Market)
    return market


def any_market_in(deployment: "Deployment", name: str) -> Description[Any]:
    """The same for any market."""
    today = market_named(name)
    return EARLIER_VERSIONS.get((name, deployment.artifact(name).version), today)


def inspection_of(day: "LedgerDay") -> Inspection:
    """How a day is read back, by the version of the contract that it ran on."""
    return market_in(day.ledger.deployment, day.market).inspection()


def audit_all(folder: Path | None, rpc: str | None, records: Path, progress: "Progress") -> list[str]:
    """Audit a run, a node's deployment or both, with each day and fleet checked by its own market."""
    from plugbid.ledger.audit.run import audit

    def audit_book(ledger: "Ledger", market: str, number: int, node: "Node | None") -> "Audited":
        return any_market_in(ledger.deployment, market).audit(ledger, number, node)

    return audit(folder, rpc, records, audit_book, progress)


def options_for(market: str, flags: Mapping[str, Any]) -> Options:
    """A market's options. One that it has no use for is refused, so that none is ignored in silence."""
    own: type[Options] = market_named(market).options
    known = list(dict.fromkeys(name for each in _ALL for name in each.options.names()))
    for name, value in flags.items():
        if name not in known:
            raise InputError(f"There is no option {name!r}.", did_you_mean(name, known))
        if value is not None and name not in own.names():
            raise InputError(f"The {market} market takes no {spelling(name)}.", "Leave it out.")
    return own.of(**flags)
