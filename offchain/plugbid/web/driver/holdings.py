"""What a driver has on the chain. None of it needs the gateway, so revoking and withdrawing work without one."""

import datetime as dt
from dataclasses import dataclass
from typing import Self

from plugbid.ledger.store import Ledger
from plugbid.live.deployment import LiveDeployment
from plugbid.live.funds import Account, account_of
from plugbid.spot.onchain import abi
from plugbid.spot.onchain.books import LedgerFleet
from plugbid.spot.onchain.consent import explain_mandate
from plugbid.spot.onchain.fleet import Fleet
from plugbid.spot.onchain.structs import BILLING_WINDOW, Standing, saving_of


@dataclass(frozen=True)
class Reserve:
    """The money that one mandate still has locked, with that mandate."""

    fleet: Fleet
    mandate: abi.Mandate
    words: dict[str, str]
    locked: int
    is_in_force: bool
    free_after: dt.datetime
    """When its owner can free it without the meter."""
    can_be_freed: bool


@dataclass(frozen=True)
class BilledStay:
    path: str
    """The path of its page in the explorer."""
    arrival: dt.datetime
    departure: dt.datetime
    currency: str
    energy_wh: int
    paid: int
    saved: int


@dataclass(frozen=True)
class Holdings:
    account: Account
    currency: str
    reserves: list[Reserve]
    stays: list[BilledStay]
    """The newest first."""

    @classmethod
    def of(cls, owner: str, live: LiveDeployment, ledger: Ledger) -> Self:
        """Read past stays from the ledger, and balances and locks from the node, since the ledger lags a little."""
        reserves: list[Reserve] = []
        stays: list[BilledStay] = []
        books = [LedgerFleet(ledger, number) for _, number in sorted(ledger.fleets())]
        own = [book for book in books if ledger.count_events(book.market, book.id, account=owner)]
        for book in own:
            fleet, signed = Fleet(live.node, live.deployment, book.id), book.mandates(owner)
            reserves += filter(None, (_reserve(fleet, book, signed[key]) for key in book.unreleased(owner)))
            stays += (_stay(book, event.args) for event in book.billed(owner).values())
        currency = (own or books)[-1].opening["currency"] if books else ""
        return cls(account_of(live, owner), currency, reserves, sorted(stays, key=lambda s: s.arrival, reverse=True))

    @property
    def withdrawable(self) -> int:
        return self.account.free + sum(each.locked for each in self.reserves if each.can_be_freed)


def _reserve(fleet: Fleet, book: LedgerFleet, mandate: abi.Mandate) -> Reserve | None:
    enrolment = fleet.enrolment(mandate["owner"], mandate["nonce"])
    if enrolment["standing"] != Standing.ENROLLED:
        return None
    end, now = fleet.end_of(mandate["owner"], mandate["nonce"]), fleet.node.now()
    return Reserve(
        fleet=fleet,
        mandate=mandate,
        words=explain_mandate(mandate, book.opening["currency"], book.zone, book.price_ceiling),
        locked=enrolment["locked"],
        is_in_force=now < end,
        free_after=book.local(end + BILLING_WINDOW),
        can_be_freed=now > end + BILLING_WINDOW,
    )


def _stay(book: LedgerFleet, billed: abi.StayBilled) -> BilledStay:
    stay = billed["stay"]
    return BilledStay(
        path=f"/fleet/{book.id}/{stay['owner']}/{stay['number']}",
        arrival=book.local(stay["arrival"]),
        departure=book.local(stay["departure"]),
        currency=book.opening["currency"],
        energy_wh=billed["bill"]["energyWh"],
        paid=billed["paid"],
        saved=saving_of(billed),
    )
