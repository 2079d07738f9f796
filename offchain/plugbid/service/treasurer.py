"""Extending credit. A deposit in the vault stands behind every bill, and here the operator makes it for others."""

import time
from contextlib import closing
from typing import NoReturn

from plugbid.chain.abi import token_abi
from plugbid.chain.sender import Sender
from plugbid.errors import ChainError
from plugbid.gateway.market import fleet_key, identity_of
from plugbid.gateway.register import Member
from plugbid.gateway.store import Store
from plugbid.live.deployment import LiveDeployment
from plugbid.live.funds import account_of
from plugbid.live.log import in_words, log
from plugbid.live.loop import ROLES
from plugbid.service.config import RunConfig
from plugbid.service.state import State
from plugbid.spot.onchain.fleet import Fleet
from plugbid.units import MICRO, money

ADMINISTRATOR = "administrator"

_GAS_PER_DEPOSIT = 30_000


class Treasurer:
    """It holds the administrator's key. Like a worker it reads the chain and does what is left, so it may be killed."""

    def __init__(self, config: RunConfig, state: State, live: LiveDeployment) -> None:
        self._config, self._state, self._live = config, state, live
        self._sender, self._token = Sender(live.node, state.key(ADMINISTRATOR)), live.contract("token")
        self._fleet: Fleet | None = None
        self._seen: object = None
        self._trouble: str | None = None

    def run(self) -> NoReturn:
        while True:
            time.sleep(10 if self._trouble else 1)
            self.attempt()

    def attempt(self) -> None:
        earlier, self._trouble = self._trouble, None
        try:
            self.step()
        except Exception as error:
            self._trouble = f"Extending credit: {in_words(error)}"
            if self._trouble != earlier:
                log.error("%s", self._trouble)
        self._state.report("treasurer", [("service", self._trouble)] if self._trouble else [])

    def step(self) -> None:
        """Where a deposit has less free than it may need, add twice that. Take back what a removed driver has left."""
        live, members = self._live, self._members()
        if self._seen == (seen := (live.node.head(), members)):
            return
        parties, is_own_token = live.deployment.parties, not self._config.service.token
        on_credit = [each.address for each in members if not each.is_removed and (each.key_salt or is_own_token)]
        for address in (self._sender.address, *(getattr(parties, role) for role in ROLES), *on_credit):
            live.restore_free_ether(address)
        needs = dict.fromkeys((parties.operator, parties.dispatcher), round(self._config.service.collateral * MICRO))
        needs |= dict.fromkeys(on_credit, self._config.terms.least_reserve)
        self._sender.wait_for_earlier()
        self._deposit({owner: 2 * need for owner, need in needs.items() if account_of(live, owner).free < need})
        for member in members:
            if member.is_removed and member.key_salt:
                self._take_back(Sender(live.node, self._state.key(member.key_salt)))
        self._seen = seen

    def _members(self) -> list[Member]:
        self._fleet = self._fleet or Fleet.find(self._live.node, self._live.deployment, fleet_key(self._config.fleet))
        if self._fleet is None:
            return []
        with closing(Store(self._config.store, identity_of(self._fleet))) as store:
            return list(store.register.members().values())

    def _deposit(self, amounts: dict[str, int]) -> None:
        if not amounts:
            return
        sender, token, vault, total = self._sender, self._token, self._live.contract("vault"), sum(amounts.values())
        if (lacking := total - token.read(token_abi.balanceOf, sender.address)) > 0:
            if self._config.service.token:
                raise ChainError(f"{money(lacking):,} of the token is lacking.", f"Send it to {sender.address}.")
            sender.send(token.call("mint", sender.address, lacking))
        sender.send(token.call("approve", vault.address, total))
        sender.send_batches(
            list(amounts),
            _GAS_PER_DEPOSIT,
            lambda owners: vault.call("depositFor", owners, [*map(amounts.get, owners)]),
        )

    def _take_back(self, driver: Sender) -> None:
        """Its reserve stays until its last stay is billed, and is taken in a later step."""
        fleet, owner, account = self._fleet, driver.address, account_of(self._live, driver.address)
        try:
            if fleet and account.locked:
                for _, nonce in fleet.unreleased(owner):
                    if fleet.node.now() < fleet.end_of(owner, nonce):
                        fleet.revoke(driver, nonce)
            if account.free:
                driver.send(self._live.contract("vault").call("withdraw", account.free))
            if held := self._token.read(token_abi.balanceOf, owner):
                driver.send(self._token.call("transfer", self._sender.address, held))
        except ChainError as error:
            cause = f"The credit of a removed driver cannot be taken back. {error.cause}"
            raise ChainError(cause, f"See that {owner} has ether for gas.") from None
