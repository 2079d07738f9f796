"""A development chain with the contracts on it, and every party's key in one process."""

from __future__ import annotations

import datetime as dt
from collections.abc import Mapping
from decimal import Decimal
from functools import cache, cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, Self, overload

from eth_utils.address import to_checksum_address

from plugbid.chain.abi.artifact import artifact
from plugbid.chain.contract import AnyEvent
from plugbid.chain.deployment import Deployment, DeploymentTooOld, deploy_for_development, require_recorded
from plugbid.chain.keys import development_key
from plugbid.chain.nodes.embedded import EmbeddedNode
from plugbid.chain.nodes.node import Node
from plugbid.chain.replay import ReplayChain
from plugbid.errors import InputError
from plugbid.live.deployment import LiveDeployment
from plugbid.markets import CONTRACTS, market_named, options_for
from plugbid.progress import Progress
from plugbid.testing.accounts import Account
from plugbid.testing.community import CommunityDay
from plugbid.testing.dayahead import DayAheadDay
from plugbid.testing.days import Day
from plugbid.testing.spot import SpotFleet
from plugbid.testing.values import Amount, events_of, whole
from plugbid.testing.vpp import VppDay

if TYPE_CHECKING:
    from web3 import Web3
    from web3.contract import Contract

Scenario = Path | str | Mapping[str, Any] | None

_DAYS: dict[str, type[Day]] = {"day-ahead": DayAheadDay, "vpp": VppDay, "community": CommunityDay}
_ABOUT_PARTICIPANTS = ("sessions", "vehicles", "fold", "meters", "schedule", "agreed_prices")
_COLLATERAL = 1_000_000
"""What the operator and the dispatcher have free to begin with, in currency units."""


class Chain:
    """Get one from `deploy` or `connect`."""

    def __init__(self, node: Node, deployment: Deployment, rpc: str | None) -> None:
        self._live, self._rpc = LiveDeployment(node, deployment), rpc
        self._play = ReplayChain(CONTRACTS, Progress())
        self._play.node, self._play.deployment = node, deployment
        self._accounts: dict[str, Account] = {}
        self._secrets: dict[str, bytes] = {}
        self.administrator, self.operator, self.dispatcher, self.meter = (
            self._new_account(role, "role") for role in ("administrator", "operator", "dispatcher", "meter")
        )
        for party in (self.operator, self.dispatcher):
            party.deposit(max(_COLLATERAL - party.balance + party.locked, Decimal(0)))

    @classmethod
    def deploy(cls, rpc: str | None = None) -> Self:
        """New contracts on eth-tester, or on the development node at `rpc`. No record of them is written."""
        if rpc is None:
            embedded, deployment = _deployed_once()
            return cls(embedded.copy(), deployment, None)
        node = _node_at(rpc)
        return cls(node, deploy_for_development(node, CONTRACTS), rpc)

    @classmethod
    def connect(cls, rpc: str = "http://127.0.0.1:8545", deployments: Path | str = "deployments") -> Self:
        """The contracts that `plugbid devnet` or `plugbid deploy` has recorded for a development node."""
        node = _node_at(rpc)
        return cls(node, require_recorded(node, Path(deployments)), rpc)

    def account(self, name: str, deposit: Amount = 0) -> Account:
        """The participant of that name, with so much more play money in the vault."""
        if name not in self._accounts:
            self._accounts[name] = self._new_account(name, "participant")
        self._accounts[name].deposit(deposit)
        return self._accounts[name]

    @overload
    def open_day(self, market: Literal["day-ahead"], scenario: Scenario = None, **flags: Any) -> DayAheadDay: ...
    @overload
    def open_day(self, market: Literal["vpp"], scenario: Scenario = None, **flags: Any) -> VppDay: ...
    @overload
    def open_day(self, market: Literal["community"], scenario: Scenario = None, **flags: Any) -> CommunityDay: ...
    def open_day(self, market: str, scenario: Scenario = None, **flags: Any) -> Day:
        """A day that takes bids for an hour. The scenario and flags are `api.plan`'s, and give all but participants."""
        if market_named(market).name not in _DAYS:
            raise InputError(f"The {market} market has no days.", "Use open_fleet.")
        for name in flags.keys() & _ABOUT_PARTICIPANTS:
            raise InputError(f"open_day takes no `{name}`.", "Give bids, plans and readings to the day that it opens.")
        self._require_todays(market)
        return _DAYS[market](self._play, options_for(market, {"scenario": scenario, **flags}))

    def open_fleet(
        self,
        prices: Amount | Mapping[str, Amount],
        *,
        export_prices: Amount | Mapping[str, Amount] = 0,
        timezone: str = "UTC",
        currency: str = "EUR",
    ) -> SpotFleet:
        """A fleet of the spot market. Give one price per kWh, or several by the clock time at which each starts."""
        self._require_todays("spot")
        return SpotFleet(self._play, prices, export_prices, timezone, currency)

    @property
    def now(self) -> dt.datetime:
        """The time that the next block will carry."""
        return dt.datetime.fromtimestamp(self._live.node.now(), dt.UTC)

    def advance(self, *, days: float = 0, hours: float = 0, seconds: float = 0) -> None:
        """Move the clock forward, for everyone who uses the chain."""
        step = whole((24 * days + hours) * 3600 + seconds, "The step in seconds", 1, 0, 10**9)
        self._live.node.advance_to(self._live.node.now() + step)

    def events(self, contract: str, name: str) -> list[AnyEvent]:
        """A contract's events of one name, oldest first."""
        return events_of(self._live.contract(self._known(contract)), name, self._live.deployment.first_block)

    def contract(self, name: str) -> Contract:
        """A market, or the `vault`, `token` or `roles`, as a plain web3 contract."""
        deployment = self._live.deployment
        address = to_checksum_address(deployment.addresses[self._known(name)])
        return self.web3.eth.contract(address, abi=deployment.artifact(name).abi, decode_tuples=True)

    @cached_property
    def web3(self) -> Web3:
        """It signs what is sent from any of this chain's accounts."""
        from plugbid.testing.with_web3 import web3_for

        return web3_for(self._live.node, self._rpc, self._live.deployment, self._secrets)

    def _new_account(self, name: str, kind: Literal["participant", "role"]) -> Account:
        key = development_key(name, kind)
        self._secrets[key.address] = key.secret
        return Account(self._live, name, key)

    def _known(self, contract: str) -> str:
        if contract not in (known := self._live.deployment.addresses):
            raise InputError(f"There is no contract called {contract!r}.", f"Choose one of {', '.join(known)}.")
        return contract

    def _require_todays(self, market: str) -> None:
        if self._live.deployment.artifact(market).hash != artifact(CONTRACTS[market]).hash:
            raise DeploymentTooOld(f"Playing the {market} market from Python")


def _node_at(rpc: str) -> Node:
    from plugbid.chain.nodes.rpc import RpcNode

    node = RpcNode(rpc)
    node.require_development("A Chain signs with public keys and mints money", "Use `plugbid devnet`.")
    return node


@cache
def _deployed_once() -> tuple[EmbeddedNode, Deployment]:
    """Deploying and funding take py-evm seconds, and copying the result next to nothing."""
    node = EmbeddedNode()
    deployment = deploy_for_development(node, CONTRACTS)
    Chain(node, deployment, None)
    return node, deployment
