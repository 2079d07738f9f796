"""What a market must offer. Each market's description.py has a `Description`. One that takes bids for a day at a
time fills in a `Market`, and the spot market is a subclass of its own. mypy refuses either with a gap.

A description is read to build the command line, so it imports nothing heavy. Its parts are functions that import their
modules when called. That is how planning never loads web3, and the explorer never loads the roles.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, Generic, TypeVar

from plugbid.options import Options

if TYPE_CHECKING:
    from plugbid.chain.nodes.node import Node
    from plugbid.chain.replay import ReplayChain
    from plugbid.chain.steps import AddressOf, Ranges, RoleSteps
    from plugbid.charging.schedule import Schedule
    from plugbid.inputs.scenario import Scenario
    from plugbid.ledger.audit.findings import Audited, AuditedDay, Recomputed
    from plugbid.ledger.days import LedgerDay
    from plugbid.ledger.headlines import Totals
    from plugbid.ledger.store import Ledger
    from plugbid.progress import Progress
    from plugbid.reports.content import Outcome, Section

OwnOptions = TypeVar("OwnOptions", bound=Options)


@dataclass(frozen=True, kw_only=True)
class Planning(Generic[OwnOptions]):
    """What a market does without a chain."""

    scenario: type[Scenario]
    """The keys of its scenario file, one of which is `currency`. A backtest finds the files to send through them."""
    plan: Callable[[OwnOptions, Progress], Outcome]
    write_example: Callable[[Path], list[Path]]
    """Writes a scenario and its tables into a folder."""


@dataclass(frozen=True, kw_only=True)
class Operation(Generic[OwnOptions]):
    """How a market with days is run on a chain."""

    steps: Callable[[OwnOptions, AddressOf, Progress], RoleSteps]
    """Reads the inputs, and raises InputError for bad ones before anything is sent."""
    replay: Callable[[OwnOptions, ReplayChain, Progress], Outcome]
    """A whole day, with every party in one process."""
    ranges: Mapping[str, Ranges]
    """For each kind of signed message (bid, order), what the contract would refuse as invalid."""
    gas_per_bid: int
    """The most gas that relaying one bid can use."""
    explain_bid: Callable[[Any, int, str], dict[str, str]]
    """From a bid, its lock and the currency, sentences by title: what is locked, the most it costs, and discharge."""


@dataclass(frozen=True, kw_only=True)
class Inspection:
    """How a market's days are read back from a ledger. Each function takes a day at any stage."""

    recompute: Callable[[AuditedDay], Recomputed]
    """Checks awards against bids, works out every bill again, and raises `Difference` where the chain disagrees."""
    day_page: Callable[[LedgerDay], list[Section]]
    totals: Callable[[LedgerDay], Totals]
    """Only of a settled day: the energy that vehicles took, what was paid for it, and the saving. It is asked once."""
    statement: Callable[[LedgerDay, str], list[Section]]
    """The explorer's sections for the owner of a bid: headlines, the bill, and last the exact figures."""
    agreed_schedules: Callable[[LedgerDay, str | None], dict[str, Schedule]]
    """By address, what the chargers are to do: everyone's, or one owner's."""
    planned_schedules: Callable[[Path], dict[str, Schedule]]
    """The same by name, from the folder of a plan."""


@dataclass(frozen=True, kw_only=True)
class Description(ABC, Generic[OwnOptions]):
    """What every market has."""

    name: str
    """In commands, routes and deployment records."""
    contract: str
    """The name of its Solidity contract, whose constructor takes the vault and the roles."""
    options: type[OwnOptions]
    planning: Callable[[], Planning[OwnOptions]]

    @abstractmethod
    def replay(self, options: OwnOptions, chain: ReplayChain, progress: Progress) -> Outcome:
        """Run the market on a chain, with every party in one process."""

    @abstractmethod
    def audit(self, ledger: Ledger, number: int, node: Node | None) -> Audited:
        """Check one day or fleet at any stage, and raise `Difference` where the chain disagrees."""

    @abstractmethod
    def planned_schedules(self, folder: Path) -> dict[str, Schedule]:
        """By name, what the chargers are to do, from the folder of a run."""


@dataclass(frozen=True, kw_only=True)
class Market(Description[OwnOptions]):
    """One with days, whose contract extends Market.sol."""

    operation: Callable[[], Operation[OwnOptions]]
    inspection: Callable[[], Inspection]

    def replay(self, options: OwnOptions, chain: ReplayChain, progress: Progress) -> Outcome:
        return self.operation().replay(options, chain, progress)

    def audit(self, ledger: Ledger, number: int, node: Node | None) -> Audited:
        from plugbid.ledger.audit.days import audit_day
        from plugbid.ledger.audit.findings import AuditedDay

        return audit_day(AuditedDay(ledger, self.name, number, node), self.inspection().recompute)

    def planned_schedules(self, folder: Path) -> dict[str, Schedule]:
        return self.inspection().planned_schedules(folder)
