"""A fleet as a ledger holds it, for the audit and the explorer."""

from functools import cached_property

from plugbid.chain.contract import AnyEvent
from plugbid.ledger.books import Book
from plugbid.ledger.store import Ledger
from plugbid.spot.onchain import abi, structs
from plugbid.spot.onchain.history import FleetHistory
from plugbid.spot.onchain.structs import MandateId
from plugbid.spot.options import NAME

VAT, SHORT = "vat", "short"
"""Among a replay's labels: its VAT rate, and for each short stay its number, missing Wh and cause as JSON."""


class LedgerFleet(Book, FleetHistory):
    def __init__(self, ledger: Ledger, fleet_id: int) -> None:
        super().__init__(ledger, NAME, fleet_id)

    @property
    def version(self) -> int:
        return self.ledger.deployment.artifact(NAME).version

    @property
    def stage(self) -> str:
        """A fleet is open, then closed, and settled once no reserve is left against which a stay could be billed."""
        if not self.count(abi.FleetClosed):
            return "open"
        return "settled" if self.count(abi.ReserveReleased) == self.count(abi.MandateEnrolled) else "closed"

    def time_of(self, event: AnyEvent) -> int:
        block = self.ledger.block(event.block, transactions=False)
        assert block is not None
        return block.timestamp

    def label_of(self, kind: str, number: int) -> str:
        """The off-chain name of a site or a stay, or else its number in words, as in `site 0`."""
        return self.labels[kind][number] if self.has_name(kind, number) else f"{kind} {number}"

    def has_name(self, kind: str, number: int) -> bool:
        return number < len(self.labels.get(kind, []))

    def ends(self, owner: str | None = None) -> dict[MandateId, int]:
        """When each mandate stops covering new stays, by expiry, revocation or the fleet's closing."""
        closed = [self.time_of(event) for event in self.events(abi.FleetClosed)]
        ends = {key: min([mandate["validUntil"], *closed]) for key, mandate in self.mandates(owner).items()}
        for event in self.events(abi.MandateRevoked, owner):
            if (key := structs.id_of(event.args)) in ends:
                ends[key] = min(ends[key], self.time_of(event))
        return ends

    @cached_property
    def labels(self) -> dict[str, list[str]]:
        """What is noted of it off the chain."""
        return self.ledger.labels_in(self.market, self.id)
