"""Taking accepted bids to the chain, and noting what became of each."""

from collections import Counter
from collections.abc import Iterator, Sequence

from plugbid.chain.contract import AnyEvent, Call
from plugbid.chain.days import MarketDay
from plugbid.chain.nodes.node import HistoryMissing, from_hex
from plugbid.chain.nodes.witness import Witness
from plugbid.chain.sender import Sender
from plugbid.chain.stages import Refusal, Stage
from plugbid.live.bids.queue import BidQueue, BidStanding, Signed
from plugbid.live.bids.validator import RELAYING
from plugbid.live.deployment import LiveDeployment, title
from plugbid.live.log import log
from plugbid.markets import market_in
from plugbid.wording import counted

_AT_ONCE = 500
_ENOUGH_THAT_STAND = 20
"""A rollback takes the latest transactions, so the search for lost ones ends when this many in a row stand."""


class Relay:
    """Sends the queue's bids to the chain.

    Every bid without an outcome is sent, even after a crash. That is safe: the contract skips a bid that it already
    has, and the chain then shows that it was placed.
    """

    def __init__(self, live: LiveDeployment, sender: Sender, queue: BidQueue) -> None:
        self._live, self._sender, self._queue = live, sender, queue
        self._witness, self._in_doubt = Witness(live.node), True
        self._gas_each = {
            market: market_in(live.deployment, market).operation().gas_per_bid for market in live.deployment.day_markets
        }

    def relay_some(self) -> bool:
        """Send the oldest waiting bids that are for one day.

        Returns whether to go on at once. Otherwise the caller pauses, so that full batches can gather.
        """
        self._in_doubt |= self._witness.saw_a_rollback()
        if self._in_doubt:
            self._reopen_the_lost()
            self._in_doubt = False
        waiting = self._queue.waiting(_AT_ONCE)
        if items := [each for each in waiting if _destination(each) == _destination(waiting[0])]:
            self._relay(*_destination(items[0]), items)
        return len(items) < len(waiting) or len(items) == _AT_ONCE

    def _reopen_the_lost(self) -> None:
        """Queue again the bids whose transactions the chain has lost.

        This runs after a rollback, and at the start, since there may have been one while the relay was stopped.
        """
        self._live.restore_free_ether(self._sender.address)
        lost: list[str] = []
        standing = 0
        for transaction, signed in self._queue.transactions():
            if not self._stands(transaction, signed):
                lost, standing = [*lost, transaction], 0
            elif (standing := standing + 1) == _ENOUGH_THAT_STAND:
                break
        if lost:
            log.warning("The chain has lost %s. Relaying those bids again.", counted(len(lost), "transaction"))
            self._queue.reopen(lost)

    def _stands(self, transaction: str, signed: Signed) -> bool:
        """Whether a transaction is still on the chain.

        Geth finds a receipt by its hash only in the blocks that it has indexed, so without a receipt the logs decide.
        """
        market, _, day_id = _destination(signed)
        try:
            if self._live.node.receipt(transaction):
                return True
            if day_id > self._live.day_count(market):
                return False
            day = self._live.day(market, day_id)
            events = (event for outcome in ("Placed", "Skipped") for event in _owners_events(day, signed, outcome))
            return any(event.transaction == transaction for event in events)
        except HistoryMissing:  # what is old enough to be pruned is too old to be rolled back
            return True

    def _relay(self, market: str, kind: str, day_id: int, items: Sequence[Signed]) -> None:
        self._sender.wait_for_earlier()
        if day_id > self._live.day_count(market):
            reason = "a rollback has taken its day off the chain"
            self._note(f"{market} day {day_id}", kind, [BidStanding(each.id, "skipped", reason) for each in items])
            return
        day = self._live.day(market, day_id)
        if day.state().stage > (Stage.BIDDING if kind == "bid" else Stage.PLANNING):
            self._note(title(day), kind, [_after_refusal(day, each, Refusal.GATE_CLOSED) for each in items])
            return

        def call_for(batch: Sequence[Signed]) -> Call:
            messages, signatures = [each.message for each in batch], [each.signature for each in batch]
            return day.contract.call(RELAYING[kind], messages, signatures)

        self._queue.mark(BidStanding(each.id, "relayed") for each in items)
        for batch, receipt in self._sender.land_batches(items, self._gas_each[market], call_for):
            events = filter(None, map(day.contract.decode, receipt.logs))
            self._note(title(day), kind, list(_outcomes(day, events, batch)))

    def _note(self, day: str, kind: str, standings: Sequence[BidStanding]) -> None:
        self._in_doubt |= self._witness.saw_a_rollback()  # so that it has seen the blocks that gave these outcomes
        self._queue.mark(standings)
        counts = Counter(each.status for each in standings)
        log.info("%s: %ss placed %d, skipped %d", day, kind, counts["placed"], counts["skipped"])
        for reason, count in Counter(each.reason for each in standings if each.reason).items():
            log.info("%s: skipped %s: %s", day, counted(count, kind), reason)


def _destination(signed: Signed) -> tuple[str, str, int]:
    return signed.market, signed.kind, signed.message["dayId"]


def _outcomes(day: MarketDay, events: Iterator[AnyEvent], items: Sequence[Signed]) -> Iterator[BidStanding]:
    """The contract emits one event for each item of a batch, in order."""
    for event, signed in zip(events, items, strict=False):
        if "refusal" in event.args:
            yield _after_refusal(day, signed, Refusal(event.args["refusal"]), event.transaction)
        else:
            yield BidStanding(signed.id, "placed", transaction=event.transaction)


def _owners_events(day: MarketDay, signed: Signed, outcome: str) -> Iterator[AnyEvent]:
    """Such as the BidPlaced or OrderSkipped events of whoever signed this."""
    name = f"{signed.kind.capitalize()}{outcome}"
    return day.contract.events_named(name, day.opened.block, day.node.head(), day.id, signed.message["owner"])


def _after_refusal(day: MarketDay, signed: Signed, refusal: Refusal, transaction: str | None = None) -> BidStanding:
    """A bid that comes too late may only be late for the second time: we or another may have relayed it before."""
    if refusal in (Refusal.STALE_NONCE, Refusal.GATE_CLOSED):
        struct = day.typed_struct(RELAYING[signed.kind])
        for event in _owners_events(day, signed, "Placed"):
            if struct.digest(event.args[signed.kind]) == from_hex(signed.id):
                return BidStanding(signed.id, "placed", transaction=event.transaction)
    return BidStanding(signed.id, "skipped", refusal.reason, transaction)
