"""What a day offers in every market that has days."""

import datetime as dt
from abc import ABC, abstractmethod
from collections.abc import Mapping
from decimal import Decimal
from typing import Any, ClassVar

from plugbid.chain.abi import life_cycle
from plugbid.chain.contract import AnyEvent
from plugbid.chain.days import Bid
from plugbid.chain.replay import ReplayChain
from plugbid.chain.stages import Stage
from plugbid.chain.steps import RoleSteps
from plugbid.errors import ChainError, InputError
from plugbid.testing.accounts import Account, Bill
from plugbid.testing.values import BySlot, events_of, kwh
from plugbid.units import money

Energy = Mapping[Account, BySlot]
"""kWh by account and slot: positive when drawn, and negative when given."""


class Day(ABC):
    """Opened by `Chain.open_day`. Each step acts for the role whose step it is."""

    market: ClassVar[str]
    _CALLS: ClassVar[Mapping[Stage, tuple[Any, ...]]]
    """For the stages of planning and metering, a call that the contract refuses in any other."""

    @abstractmethod
    def __init__(self, play: ReplayChain, options: Any) -> None: ...

    def _open(self, play: ReplayChain, steps: RoleSteps) -> None:
        self._play, self._day = play, play.open_day(self.market, steps, b"")
        self.id: int = self._day.id
        self.date: dt.date = self._day.day.date

    def __repr__(self) -> str:
        return f"<{self.market} day {self.id} ({self.date})>"

    @property
    def stage(self) -> str:
        """One of bidding, planning, proposed, metering, settling, settled, rejected and expired."""
        return self._day.state().stage.name.lower()

    def cancel(self, account: Account) -> None:
        """Take a bid back, and free its lock."""
        account._sender.send(self._day.call("cancelBid", self._next_nonce(account)))

    def close_bidding(self) -> None:
        """Move the chain's clock to the gate, if it is not there yet."""
        self._day.node.advance_to(self._day.state().deadlines.gate_closes)

    def meter(self, *, readings: Energy | None = None) -> None:
        """Post the readings, as the meter. An account that is left out has kept to the plan."""
        if readings or self._day.state().stage != Stage.SETTLING:  # a day without awards has nothing to meter
            self._require(Stage.METERING)
            self._post_readings(readings or {})

    def settle(self) -> None:
        """Pay every bill of a metered day."""
        self._require(Stage.SETTLING)
        self._day.finish(self._play.operator)

    def expire(self) -> None:
        """End a day that has missed its deadline, and free its locks. Nobody pays."""
        self._play.operator.send(self._day.call("expire"))
        self._day.finish(self._play.operator)

    def schedule(self, account: Account) -> dict[int, Decimal]:
        """The net kWh that was agreed, by the number of each slot that has any."""
        return {slot: kwh(wh) for slot, wh in sorted(self._agreed_wh(account._owner).items()) if wh}

    def bill(self, account: Account) -> Bill:
        """What a bidder paid for a settled day."""
        if self._day.state().stage != Stage.SETTLED:
            raise ChainError(f"Day {self.id} has no bills, since its stage is {self.stage}.", "Settle it first.")
        closed = self._day.by_owner(life_cycle.EntryClosed)
        energy_wh, lines = self._billed(self._bidder(account))
        in_currency = {name: money(amount) for name, amount in lines.items()}
        return Bill(money(closed[account._owner]["paid"]), kwh(energy_wh), in_currency)

    def events(self, name: str) -> list[AnyEvent]:
        """This day's events of one name, oldest first."""
        return events_of(self._day.contract, name, self._day.opened.block, self.id)

    @abstractmethod
    def _post_readings(self, readings: Energy) -> None: ...

    @abstractmethod
    def _agreed_wh(self, owner: str) -> Mapping[int, int]: ...

    @abstractmethod
    def _billed(self, owner: str) -> tuple[int, dict[str, int]]:
        """The net Wh and the lines of a bill."""

    def _submit(self, account: Account, bid: Bid) -> None:
        own = {**bid, "owner": account._owner, "nonce": self._next_nonce(account)}
        account._sender.send(self._day.contract.call("submitBid", own))

    def _next_nonce(self, account: Account) -> int:
        return self._day.contract.read(life_cycle.entryOf, self.id, account._owner)["nonce"] + 1

    def _bidder(self, account: Account) -> str:
        if not isinstance(account, Account):
            raise InputError(f"{account!r} is not an Account.", "Give what `chain.account(NAME)` returns.")
        if account._owner not in self._day.bids():
            raise InputError(f"{account.name} has no bid on day {self.id}.")
        return account._owner

    def _require(self, needed: Stage) -> None:
        """A role's step does nothing out of its turn. So ask the contract, to raise its own refusal."""
        state = self._day.state()
        if state.stage != needed or state.is_overdue:
            function, *arguments = self._CALLS.get(needed, ("settle", []))
            caller = state.parties.meter if needed == Stage.METERING else state.parties.operator
            self._day.contract.view(function, self.id, *arguments, sender=caller)
            raise ChainError(f"The stage of day {self.id} is {self.stage}, and not {needed.name.lower()}.")
