"""The part of a pilot that differs by market: who takes part, and what they do."""

from abc import ABC, abstractmethod
from pathlib import Path

from plugbid.chain.deployment import Deployment
from plugbid.ledger.store import Ledger
from plugbid.simulation.venue import Venue


class Play(ABC):
    """Creating one reads the inputs, and raises InputError for any flag that it cannot honour.

    The pilot then calls the methods in the order in which they stand here.
    """

    @abstractmethod
    def deploy(self, venue: Venue) -> Deployment:
        """The contracts that the parties are to use."""

    @abstractmethod
    def start(self, venue: Venue, state: Path, port: int) -> str:
        """Start the parties and `plugbid serve`, which gets `state` and `port`. Returns the API's address."""

    @abstractmethod
    def perform(self) -> None:
        """Be the participants and the clock, until everything is billed."""

    @abstractmethod
    def label(self, ledger: Ledger) -> None:
        """Give the ledger the names that the chain does not have."""

    @abstractmethod
    def report(self, bills: Path) -> None:
        """Write the bills as the contract's events give them, and print a summary. Raises if the run went wrong."""

    def linger(self, url: str) -> None:  # noqa: B027 (most markets have nothing more to do)
        """Go on after the audit, for --keep."""
