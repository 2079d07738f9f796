"""A party's money: its account in the vault, and its bills."""

from collections.abc import Mapping
from dataclasses import dataclass
from decimal import Decimal

from eth_typing import ChecksumAddress
from eth_utils.address import to_checksum_address

from plugbid.chain.keys import Key
from plugbid.chain.sender import Sender
from plugbid.live import funds
from plugbid.live.deployment import LiveDeployment
from plugbid.testing.values import Amount, micro
from plugbid.units import money


class Account:
    """A participant or a role, with a development key and ether for gas. Amounts are read from the chain each time."""

    def __init__(self, live: LiveDeployment, name: str, key: Key) -> None:
        live.node.give_gas(key.address)
        self.name = name
        self.address: ChecksumAddress = to_checksum_address(key.address)
        self.private_key = key.secret
        self._live, self._owner, self._sender = live, key.address, Sender(live.node, key)

    def __repr__(self) -> str:
        return f"Account({self.name!r})"

    @property
    def balance(self) -> Decimal:
        """What it has in the vault, locked or not."""
        return money(funds.account_of(self._live, self._owner).balance)

    @property
    def locked(self) -> Decimal:
        """The part of the balance that its bids and mandates hold."""
        return money(funds.account_of(self._live, self._owner).locked)

    def deposit(self, amount: Amount) -> None:
        """Mint play money, and put it into the vault."""
        if units := micro(amount, "The deposit"):
            funds.deposit(self._live, self._sender, units)

    def withdraw(self, amount: Amount) -> None:
        """Take money out of the vault, which refuses to give up what is locked."""
        self._sender.send(self._live.contract("vault").call("withdraw", micro(amount, "The amount")))


@dataclass(frozen=True)
class Bill:
    """What the contract billed, in currency units."""

    cash: Decimal
    """What left the deposit. It is negative for income."""
    energy_kwh: Decimal
    """The net energy that was billed. It is negative for a seller."""
    lines: Mapping[str, Decimal]
    """The bill's parts, which differ by market."""
