"""A fleet's collateral and debts, worked out again from its events. It is the twin of libraries/Payments.sol."""

from collections import Counter
from dataclasses import dataclass, field
from itertools import groupby

from plugbid.chain.contract import AnyEvent, is_event
from plugbid.ledger.audit.findings import Difference
from plugbid.spot.onchain import abi
from plugbid.spot.onchain.books import LedgerFleet
from plugbid.spot.onchain.structs import grid_cost_of


@dataclass
class Purses:
    """What the operator and the dispatcher have locked, and what the operator owes."""

    operator_collateral: int = 0
    dispatcher_collateral: int = 0
    owed_to_dispatcher: int = 0
    """Negative if the dispatcher owes the operator."""
    owed_to_drivers: int = 0
    owed_to: Counter[str] = field(default_factory=Counter)
    """By driver."""

    def settle(self, driver: str = "", paid: int = 0, grid_cost: int = 0) -> None:
        """Book what a driver pays the operator and the operator the dispatcher, and pay older debts from it."""
        due = self.owed_to_dispatcher + grid_cost
        from_dispatcher = min(max(-due, 0), self.dispatcher_collateral)
        passed_on = max(min(paid, grid_cost, due), 0)
        income = max(paid, 0) + from_dispatcher - passed_on

        spare = max(self.operator_collateral + income - self.owed_to_drivers, 0)
        to_driver = min(max(-paid, 0), spare)
        to_dispatcher = min(max(due, 0) - passed_on, spare - to_driver)

        self._owe(driver, max(-paid, 0) - to_driver)
        self.owed_to_dispatcher = due + from_dispatcher - passed_on - to_dispatcher
        uncovered = max(self.owed_to_drivers - self.operator_collateral, 0)
        self.operator_collateral += min(income - to_driver - to_dispatcher, uncovered)
        self.dispatcher_collateral -= from_dispatcher

    def pay(self, driver: str) -> None:
        amount = min(self.owed_to[driver], self.operator_collateral)
        self.operator_collateral -= amount
        self._owe(driver, -amount)

    def release(self) -> None:
        self.settle()
        self.operator_collateral, self.dispatcher_collateral = min(self.operator_collateral, self.owed_to_drivers), 0

    def _owe(self, driver: str, change: int) -> None:
        if change:
            self.owed_to_drivers += change
            self.owed_to[driver] += change


def checked_purses(fleet: LedgerFleet) -> Purses:
    """The purses now. Raises Difference if a transaction left other debts than the rules do."""
    kinds = (
        abi.CollateralLocked,
        abi.CollateralReleased,
        abi.StayBilled,
        abi.OwedToDriverChanged,
        abi.OwedToDispatcherChanged,
    )
    events = [event for kind in kinds for event in fleet.events_named(kind.__name__)]
    purses, to_drivers, to_dispatcher = Purses(), Counter[str](), 0
    for transaction, own in groupby(sorted(events, key=_position), lambda event: event.transaction):
        for event in own:
            _follow(purses, event, fleet.opening["operator"])
            if is_event(event, abi.OwedToDriverChanged):
                to_drivers[event.args["owner"]] += event.args["change"]
            elif is_event(event, abi.OwedToDispatcherChanged):
                to_dispatcher += event.args["change"]
        if to_drivers != purses.owed_to or to_dispatcher != purses.owed_to_dispatcher:
            raise Difference(f"The debts after {transaction} differ from what the bills and the collateral leave.")
    return purses


def _follow(purses: Purses, event: AnyEvent, operator: str) -> None:
    """Settling again with no stay changes nothing, so it is safe wherever `payDebts` may have been called."""
    if is_event(event, abi.StayBilled):
        purses.settle(event.args["owner"], event.args["paid"], grid_cost_of(event.args["bill"]))
    elif is_event(event, abi.CollateralLocked):
        if event.args["party"] == operator:
            purses.operator_collateral += event.args["amount"]
        else:
            purses.dispatcher_collateral += event.args["amount"]
    elif is_event(event, abi.CollateralReleased):
        purses.release()
    elif is_event(event, abi.OwedToDispatcherChanged):
        purses.settle()
    elif is_event(event, abi.OwedToDriverChanged) and event.args["change"] < 0:
        purses.settle()
        purses.pay(event.args["owner"])


def _position(event: AnyEvent) -> tuple[int, int]:
    return event.block, event.index
