"""A ledger's records as the rows of the explorer's lists."""

import datetime as dt
from typing import Any

from plugbid.chain.abi import life_cycle, vault_abi
from plugbid.chain.contract import AnyEvent, is_event
from plugbid.chain.days import BidPlaced
from plugbid.chain.nodes.node import Block, to_hex
from plugbid.chain.stages import Refusal, Stage, in_words
from plugbid.errors import InputError
from plugbid.ledger.days import LedgerDay
from plugbid.ledger.headlines import Totals
from plugbid.ledger.records import LAST, Label, Mined, Window
from plugbid.ledger.store import Ledger
from plugbid.spot.onchain import abi as spot_abi
from plugbid.spot.onchain.books import LedgerFleet
from plugbid.spot.onchain.pages import summary_of
from plugbid.units import money, worth
from plugbid.vpp.onchain import abi as vpp_abi
from plugbid.web import models, totals
from plugbid.web.parameters import PAGE_SIZE, paged

_BOOKS_PER_PAGE = 10
_LAST_MOMENT = 253_402_300_799
"""The end of the year 9999. A chain's clock can pass it, and Python's cannot."""
_NEXT = {
    Stage.BIDDING: "Your bid is in, and you can change or cancel it until bidding closes.",
    Stage.PLANNING: "Bidding has closed, and the operator is deciding who charges when.",
    Stage.PROPOSED: "The operator has proposed a plan, which the dispatcher has yet to accept.",
    Stage.METERING: "The plan is agreed. Bills follow once the meter has posted its readings.",
    Stage.SETTLING: "The readings are in, and the bills are about to be settled.",
}


def moment(seconds: int) -> dt.datetime:
    return dt.datetime.fromtimestamp(min(seconds, _LAST_MOMENT), dt.UTC)


def account(ledger: Ledger, address: str) -> models.Account:
    label = ledger.label_of(address) or Label(address)
    return models.Account(address=address, name=label.name, role=label.role)


def block(ledger: Ledger, found: Block) -> models.BlockRow:
    return models.BlockRow(
        number=found.number,
        hash=found.hash,
        time=moment(found.timestamp),
        gas_used=found.gas_used,
        transaction_count=ledger.count_transactions(block=found.number),
    )


def transaction(ledger: Ledger, mined: Mined) -> models.TransactionRow:
    return models.TransactionRow(
        hash=mined.hash,
        block=mined.block,
        time=moment(mined.timestamp),
        sender=account(ledger, mined.sender),
        to=account(ledger, mined.to) if mined.to else None,
        created=account(ledger, mined.created) if mined.created else None,
        function=mined.function,
        succeeded=mined.succeeded,
        gas_used=mined.gas_used,
    )


def transactions(
    ledger: Ledger, page: int, *, block: int | None = None, address: str | None = None, size: int = PAGE_SIZE
) -> models.Paged[models.TransactionRow]:
    """Newest first, except within a block."""

    def rows(window: Window) -> list[models.TransactionRow]:
        return [
            transaction(ledger, mined) for mined in ledger.transactions(block=block, address=address, window=window)
        ]

    total = ledger.count_transactions(block=block, address=address)
    return paged(total, page, rows, newest_first=block is None, size=size)


def blocks(ledger: Ledger, page: int, size: int = PAGE_SIZE) -> models.Paged[models.BlockRow]:
    def rows(window: Window) -> list[models.BlockRow]:
        return [block(ledger, found) for found in ledger.blocks(window, transactions=False)]

    return paged(ledger.count_blocks(), page, rows, size=size)


def days(ledger: Ledger, page: int) -> models.Paged[models.DayWithTotals]:
    def rows(window: Window) -> list[models.DayWithTotals]:
        return [day_with_totals(LedgerDay(ledger, *key)) for key in ledger.days(window)]

    return paged(ledger.count_events(name="DayOpened"), page, rows, size=_BOOKS_PER_PAGE)


def fleets(ledger: Ledger, page: int) -> models.Paged[models.FleetWithTotals]:
    def rows(window: Window) -> list[models.FleetWithTotals]:
        found = [LedgerFleet(ledger, number) for _, number in ledger.fleets(window)]
        return [models.FleetWithTotals(**dict(fleet(each)), totals=_totals(totals.of_fleet(each))) for each in found]

    return paged(ledger.count_events(name="FleetOpened"), page, rows, size=_BOOKS_PER_PAGE)


def markets(ledger: Ledger) -> list[models.MarketTotals]:
    """Only each market's latest books are added up, so that a long history costs no more than a short one."""
    latest = Window(limit=_BOOKS_PER_PAGE, newest_first=True)
    groups: dict[tuple[str, str], list[tuple[int, dt.date | None, Totals]]] = {}
    for market in ledger.deployment.day_markets:
        for opened in ledger.events_of(life_cycle.DayOpened, market, window=latest):
            found = LedgerDay(ledger, market, opened.args["dayId"])
            if (date := date_of(found)) and (of_day := totals.of_day(found)):
                groups.setdefault((market, found.currency), []).append((found.id, date, of_day))
    for market, number in ledger.fleets(latest):
        if (book := LedgerFleet(ledger, number)).last(spot_abi.StayBilled):
            groups.setdefault((market, book.opening["currency"]), []).append((number, None, totals.of_fleet(book)))
    return [
        models.MarketTotals(
            market=market,
            currency=currency,
            numbers=[number for number, _, _ in books],
            dates=sorted(date for _, date, _ in books if date),
            totals=_totals(totals.summed([each for _, _, each in books])),
        )
        for (market, currency), books in groups.items()
    ]


def fleets_of(ledger: Ledger, address: str) -> list[models.FleetRow]:
    """Those in which an address has had a mandate, newest first."""
    numbers = {event.args["fleetId"] for event in ledger.events_of(spot_abi.MandateEnrolled, account=address)}
    return [fleet(LedgerFleet(ledger, number)) for number in sorted(numbers, reverse=True)]


def fleet(found: LedgerFleet) -> models.FleetRow:
    return models.FleetRow(
        id=found.id,
        timezone=found.opening["timezone"],
        currency=found.opening["currency"],
        stage=found.stage,
        drivers=found.ledger.count_bidders(found.market, found.id, spot_abi.MandateEnrolled.__name__),
        stays=found.count(spot_abi.StayBilled),
    )


def events(
    ledger: Ledger, page: int, *, newest_first: bool = False, size: int = PAGE_SIZE, **filters: Any
) -> models.Paged[models.Event]:
    """One page of the events that `Ledger.events` finds with these filters."""
    return paged(
        ledger.count_events(**filters),
        page,
        lambda window: map(_event, ledger.events(**filters, window=window)),
        newest_first=newest_first,
        size=size,
    )


def day(found: LedgerDay) -> models.DayRow:
    return models.DayRow(
        market=found.market,
        id=found.id,
        date=date_of(found),
        timezone=found.opened.args["opening"]["timezone"],
        currency=found.currency,
        stage=found.stage.name.lower(),
        participants=found.ledger.count_bidders(found.market, found.id),
    )


def day_with_totals(found: LedgerDay) -> models.DayWithTotals:
    row = day(found)
    of_day = totals.of_day(found) if row.date else None
    return models.DayWithTotals(**dict(row), totals=_totals(of_day) if of_day else None)


def entry(found: LedgerDay, owner: str) -> models.Entry | None:
    """None for an address that has had nothing to do with the day."""
    ledger, paid = found.ledger, None
    last = next(ledger.events(found.market, found.id, account=owner, window=LAST), None)
    if last is None:
        return None
    bids = filter(None, (found.last(BidPlaced, owner), found.last(life_cycle.BidCancelled, owner)))
    if closed := found.last(life_cycle.EntryClosed, owner):
        last, paid = closed, money(closed.args["paid"])
        status = "released" if found.stage > Stage.SETTLED else "settled"
    elif bid := max(bids, key=lambda event: (event.block, event.index), default=None):
        last, status = bid, "open" if is_event(bid, BidPlaced) else "cancelled"
    else:
        status = "skipped"
    return models.Entry(account=account(ledger, owner), status=status, paid=paid, transaction=last.transaction)


def standing_in_words(found: LedgerDay, entry: models.Entry) -> str:
    """What has become of a bid, and what happens next."""
    ended = "The plan was rejected" if found.stage == Stage.REJECTED else "The day missed a deadline and expired"
    if entry.status == "settled":
        return "Your bill is settled."
    if entry.status == "released":
        return f"{ended}, so you pay nothing. The money that your bid locked is free again."
    if entry.status == "cancelled":
        return "You cancelled your bid, so you pay nothing."
    if entry.status == "skipped":
        skipped = found.last(life_cycle.BidSkipped, entry.account.address)
        reason = f": {Refusal(skipped.args['refusal']).reason}" if skipped else ""
        return f"The contract did not take your bid{reason}. You pay nothing."
    if found.stage > Stage.SETTLED:
        return f"{ended}, so you pay nothing. Run plugbid withdraw to free the money that your bid locked."
    return f"{_NEXT.get(found.stage, '')} Nothing has been paid yet.".lstrip()


def hexed(value: Any) -> Any:
    """Decoded arguments with their bytes as hex."""
    if isinstance(value, dict):
        return {name: hexed(each) for name, each in value.items()}
    if isinstance(value, list):
        return [hexed(each) for each in value]
    return to_hex(value) if isinstance(value, bytes) else value


def _totals(of: Totals) -> models.Totals:
    saved = None if of.saved is None else money(of.saved)
    return models.Totals(energy_wh=of.energy_wh, paid=money(of.paid), saved=saved, basis=of.basis, wear=money(of.wear))


def date_of(found: LedgerDay) -> dt.date | None:
    """The contracts take any time zone and start from a dispatcher, even ones that name no date."""
    try:
        return found.day.date
    except (InputError, ValueError, OverflowError):
        return None


def _event(event: AnyEvent) -> models.Event:
    return models.Event(
        contract=event.contract,
        name=event.name,
        args=hexed(in_words(event.name, event.args)),
        summary=_summary(event),
        block=event.block,
        transaction=event.transaction,
        index=event.index,
    )


def _summary(event: AnyEvent) -> str | None:
    if is_event(event, vault_abi.Deposited):
        return f"Deposited {money(event.args['amount']):,f}"
    if is_event(event, vault_abi.Withdrawn):
        return f"Withdrew {money(event.args['amount']):,f}"
    if is_event(event, vault_abi.Posted):
        balance = _signed(event.args["balanceChange"], "received", "paid")
        lock = _signed(event.args["lockChange"], "locked", "freed")
        return ", ".join(filter(None, (balance, lock))).capitalize() or None
    if is_event(event, life_cycle.EntryClosed):
        return _signed(event.args["paid"], "Paid", "Received") or "Paid nothing"
    if is_event(event, life_cycle.DispatcherPaid):
        return _signed(event.args["amount"], "The dispatcher received", "The dispatcher paid") or None
    if is_event(event, life_cycle.BidSkipped):
        return f"Not taken: {Refusal(event.args['refusal']).reason}"
    if is_event(event, vpp_abi.MemberMetered):
        return f"Adds {money(worth(event.args['value'])):,f} to the bill. The value is in billionths"
    return summary_of(event)


def _signed(micro: int, positive: str, negative: str) -> str:
    return f"{positive if micro > 0 else negative} {money(abs(micro)):,f}" if micro else ""
