"""Money into the vault and out again."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from decimal import Decimal, InvalidOperation

from plugbid.chain.abi import life_cycle, token_abi, vault_abi
from plugbid.chain.days import MarketDay
from plugbid.chain.deployment import development_sender
from plugbid.chain.keys import development_key
from plugbid.chain.sender import Sender, Superseded
from plugbid.chain.stages import Stage
from plugbid.errors import InputError
from plugbid.live.deployment import LiveDeployment, clock, title
from plugbid.spot.onchain.locks import free_locks
from plugbid.spot.options import NAME as SPOT
from plugbid.units import MICRO, money

_MOST = 10**15


@dataclass(frozen=True)
class Account:
    balance: int
    locked: int

    @property
    def free(self) -> int:
        return self.balance - self.locked

    def __str__(self) -> str:
        return f"{money(self.balance):,} on deposit, of which {money(self.locked):,} is locked"


def account_of(live: LiveDeployment, address: str) -> Account:
    return Account(*live.contract("vault").read(vault_abi.accountOf, address))


def parse_amount(text: str) -> int:
    """An amount of currency in token units."""
    try:
        amount = Decimal(text)
        if 0 < amount < _MOST and amount == round(amount, 6):
            return int(amount * MICRO)
    except InvalidOperation:
        pass
    raise InputError(f"{text} is not an amount.", "Give one above zero with at most six decimals, such as 25.50.")


def has_play_money(live: LiveDeployment) -> bool:
    """Whether anyone can mint the token, because the public development key deployed it."""
    if not live.node.is_development:
        return False
    return live.deployment.administrator == development_key("administrator", "role").address


def require_tokens(live: LiveDeployment, owner: str, amount: int) -> None:
    """Where the token is play money, whatever the owner's wallet lacks is minted."""
    token = live.contract("token")
    held = token.read(token_abi.balanceOf, owner)
    if held < amount and not has_play_money(live):
        raise InputError(
            f"{owner} holds {money(held):,} of the token, and {money(amount):,} is to be deposited.",
            f"Send it more of the token at {token.address}.",
        )
    while (lacking := amount - token.read(token_abi.balanceOf, owner)) > 0:
        with suppress(Superseded):  # everyone mints with the same key
            development_sender(live.node, "administrator").send(token.call("mint", owner, lacking))


def deposit(live: LiveDeployment, owner: Sender, amount: int) -> None:
    token, vault = live.contract("token"), live.contract("vault")
    require_tokens(live, owner.address, amount)
    if token.read(token_abi.allowance, owner.address, vault.address) < amount:
        owner.send(token.call("approve", vault.address, amount))
    owner.send(vault.call("deposit", amount))


def withdraw(live: LiveDeployment, owner: Sender, amount: int | None = None, *, revoke: bool = False) -> Iterator[str]:
    """Free what can be freed of the owner's locks, then take out `amount`, or all that is free. Yields the news.

    With `revoke`, the owner's mandates and fleets are ended first.
    """
    if SPOT in live.deployment.markets:
        yield from free_locks(live.deployment, owner, revoke)
    for market in live.deployment.day_markets:
        for day_id in range(live.day_count(market), 0, -1):
            if not account_of(live, owner.address).locked:
                break
            yield from _free(MarketDay(live.node, live.deployment, market, day_id), owner)

    account = account_of(live, owner.address)
    if amount is not None and amount > account.free:
        raise InputError(f"{owner.address} has {account}.", f"Withdraw at most {money(account.free):,}.")
    if amount := amount or account.free:
        owner.send(live.contract("vault").call("withdraw", amount))
    yield f"Withdrew {money(amount):,}." if amount else "There is nothing to withdraw."


def _free(day: MarketDay, owner: Sender) -> Iterator[str]:
    """A participant pays the gas for its own entry only. A party's lock goes when the whole day ends."""
    state = day.state()
    if state.is_over:
        return
    own_lock = day.contract.read(life_cycle.entryOf, day.id, owner.address)["lock"]
    is_party = owner.address in (state.parties.operator, state.parties.dispatcher)
    if not (own_lock or is_party):
        return
    if state.is_overdue:
        owner.send(day.call("expire"))
        yield f"Expired {title(day)}, which had missed its deadline."
        state = day.state()
    if state.stage < Stage.SETTLING:
        yield f"Locks on {title(day)} stay until it is settled, or else until {clock(state.expires_after)}."
    elif is_party and state.stage == Stage.SETTLING:
        day.finish(owner)
        yield f"Settled {title(day)}."
    elif own_lock:
        owner.send(day.call("settle" if state.stage == Stage.SETTLING else "release", [owner.address]))
        yield f"Freed your lock of {money(own_lock):,} on {title(day)}."
