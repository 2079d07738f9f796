"""A market day as a ledger holds it. A market's pages.py reads the day through this."""

from functools import cached_property
from typing import Any

from plugbid.chain.abi import life_cycle
from plugbid.chain.days import BidPlaced, DayHistory, standing_bids
from plugbid.chain.stages import Stage
from plugbid.errors import InputError
from plugbid.ledger.books import Book
from plugbid.reports.folder import read_summary


class LedgerDay(Book, DayHistory):
    @cached_property
    def stage(self) -> Stage:
        """As of the last block indexed. The gate closes by the clock, without an event."""
        reached, head = self.last(life_cycle.StageReached), self.ledger.head()
        stage = Stage(reached.args["stage"]) if reached else Stage.UNOPENED
        if stage == Stage.BIDDING and head and head.timestamp >= self.opened.args["opening"]["timetable"]["gateCloses"]:
            return Stage.PLANNING
        return stage

    @cached_property
    def run_summary(self) -> dict[str, Any]:
        """The summary.json of this very day's replay, if the ledger has that run's folder, and otherwise empty.

        A page takes from it what the chain does not hold, and so agrees with the run's report.
        """
        try:
            summary = read_summary(self.ledger.run_folder)
            return summary if (summary["market"], summary["chain"]["day_id"]) == (self.market, self.id) else {}
        except (InputError, LookupError, TypeError):
            return {}

    def is_void_for(self, owner: str) -> bool:
        """Whether nothing comes of the owner's bid: it was cancelled, or the day was rejected or has expired."""
        standing = standing_bids(self.events(BidPlaced, owner), self.events(life_cycle.BidCancelled, owner))
        return self.stage > Stage.SETTLED or not standing
