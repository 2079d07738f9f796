"""Checking that every signed message on the chain came from its owner."""

from collections.abc import Iterable, Mapping
from itertools import groupby
from typing import Any

from plugbid.chain.contract import Event
from plugbid.chain.days import BidPlaced
from plugbid.chain.keys import signer_of
from plugbid.chain.nodes.node import Node
from plugbid.chain.signing import TypedStruct
from plugbid.ledger.audit.findings import AuditedDay, Difference
from plugbid.ledger.store import Ledger
from plugbid.wording import counted


def check_signatures(day: AuditedDay) -> str:
    events = day.events(BidPlaced)
    for event in events:
        if event.args["bid"]["dayId"] != day.id:
            raise _not_signed(event, day.ledger)
    by_wallets = check_consent(events, "bid", day.typed_struct(), day.ledger, day.node)
    contracts = "another contract" if by_wallets == 1 else "other contracts"
    unchecked = f", {by_wallets:,} sent or signed by {contracts}" if by_wallets else ""
    return signed_by_owners(len(events) - by_wallets, "bid") + unchecked


def signed_by_owners(count: int, noun: str) -> str:
    """Such as `2 bids signed by their owners`."""
    return f"{counted(count, noun)} signed by {'its owner' if count == 1 else 'their owners'}"


def check_consent(
    placed: Iterable[Event[Any]], kind: str, struct: TypedStruct, ledger: Ledger, node: Node | None
) -> int:
    """Hold each event's message against the call that carried it. Returns how many could not be checked.

    For the `kind` bid, an owner calls `submitBid(bid)` or anyone calls `submitBids(bids, signatures)`, and the event
    has `owner` and `bid`. A message that came through another contract shows no signature. A contract wallet vouched
    for its own at the time (ERC-1271), and cannot be asked again.
    """
    unchecked = 0
    for hash_, group in groupby(placed, lambda event: event.transaction):
        transaction, events = ledger.transaction(hash_), list(group)
        if transaction and ledger.contract_at(transaction.to) != events[0].contract:
            unchecked += len(events)
            continue
        call: Mapping[str, Any] = ((transaction and ledger.call_in(transaction)) or ("", {}))[1]
        # Events come in the order of the call's messages, less those that were skipped.
        relayed = zip(call.get(f"{kind}s", ()), call.get("signatures", ()), strict=False)
        for event in events:
            message, owner = event.args[kind], event.args["owner"]
            if message["owner"] != owner:
                raise _not_signed(event, ledger)
            if transaction and transaction.sender == owner and call.get(kind) == message:
                continue
            for sent, signature in relayed:
                if sent == message and signer_of(struct.digest(message), signature) == owner:
                    break
                if sent == message and _is_contract(owner, ledger, node):
                    unchecked += 1
                    break
            else:
                raise _not_signed(event, ledger)
    return unchecked


def _is_contract(address: str, ledger: Ledger, node: Node | None) -> bool:
    if node:
        return bool(node.code(address))
    return ledger.scalar("SELECT 1 FROM transactions WHERE created = ?", address) is not None


def _not_signed(event: Event[Any], ledger: Ledger) -> Difference:
    whose = ledger.name_of(event.args["owner"])
    return Difference(f"The {event.name} event of {whose} in {event.transaction} is not what its owner signed.")
