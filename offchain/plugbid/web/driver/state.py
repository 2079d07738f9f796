"""All that the page knows of a driver: from the chain, and from the gateway if it answers."""

from dataclasses import dataclass, field
from typing import Any, Literal, Self

from plugbid.errors import InputError
from plugbid.gateway.client import GatewayApi, GatewayRefusal, GatewayUnreachable
from plugbid.gateway.store import ENROLLED
from plugbid.ledger.store import Ledger
from plugbid.live.deployment import LiveDeployment
from plugbid.spot.onchain.books import LedgerFleet
from plugbid.web.driver.holdings import Holdings
from plugbid.web.driver.offer import Offer

AWAY = "The charging service does not answer just now."
RENEWAL_SECONDS = 14 * 24 * 3600
"""A mandate can be renewed this long before it ends."""


@dataclass
class Driver:
    owner: str
    live: LiveDeployment
    holdings: Holdings
    standing: Literal["no gateway", "away", "signed out", "no tag", "known"] = "no gateway"
    """Whether the gateway answers, and whether it knows this driver."""
    why_away: str = AWAY
    offer: Offer | None = None
    running: list[dict[str, Any]] = field(default_factory=list)
    waiting: list[dict[str, Any]] = field(default_factory=list)
    """The cars that wait to be started, which may be anybody's."""
    unbilled: list[dict[str, Any]] = field(default_factory=list)
    """The stays that have ended and are not in the ledger, the newest first."""
    standing_plan: dict[str, Any] | None = None
    pending: str | None = None
    """The state of a mandate that was handed in and is not in the ledger: `waiting`, or why it was refused."""
    invited_as: str | None = None
    """The name of a driver whose key the server keeps, and whose deposit is the operator's credit."""

    @classmethod
    def of(cls, owner: str, access: str, live: LiveDeployment, ledger: Ledger, gateway: GatewayApi | None) -> Self:
        """`access` is the token of the owner's signed `Access`, or empty."""
        driver = cls(owner, live, Holdings.of(owner, live, ledger))
        if gateway is None:
            return driver
        try:
            driver.offer = Offer.of(gateway, live)
            said = gateway.request(f"/api/drivers/{owner}", headers={"Authorization": f"Bearer {access}".strip()})
        except GatewayRefusal as refusal:
            driver.standing = "signed out" if refusal.status == 401 else "no tag" if refusal.status == 403 else "away"
        except GatewayUnreachable:
            driver.standing = "away"
        except InputError as mismatch:
            driver.standing, driver.why_away = "away", mismatch.cause
        else:
            driver.standing, driver.running = "known", said["stays"]
            driver.waiting = said.get("waiting", [])
            billed = {each.arrival.timestamp() for each in driver.holdings.stays}
            driver.unbilled = [each for each in reversed(said["ended"]) if each["arrival"] not in billed]
            driver.standing_plan = said["standing_plan"]
            driver._note_pending(said["mandates"], LedgerFleet(ledger, driver.offer.fleet.id))
        return driver

    @property
    def currency(self) -> str:
        return self.offer.currency if self.offer else self.holdings.currency

    @property
    def has_mandate(self) -> bool:
        """Whether the driver has a mandate in force in the gateway's fleet."""
        fleet_id = self.offer and self.offer.fleet.id
        return any(each.is_in_force and each.fleet.id == fleet_id for each in self.holdings.reserves)

    @property
    def renewal(self) -> str | None:
        """Why a driver who has a mandate is offered a new one. The newest covers their later stays."""
        if not (self.offer and self.has_mandate):
            return None
        own = (
            each.mandate for each in self.holdings.reserves if each.is_in_force and each.fleet.id == self.offer.fleet.id
        )
        *_, newest = own
        terms = self.offer.terms
        if (
            newest["reserve"] < terms["reserve"]
            or newest["fee"] < terms["fee"]
            or newest["shareBps"] > terms["shareBps"]
        ):
            return "The operator has new terms"
        return "Your mandate ends soon" if newest["validUntil"] < self.offer.now + RENEWAL_SECONDS else None

    def require_offer(self) -> Offer:
        if self.offer is None:
            raise InputError(self.why_away, "Try again in a moment.")
        return self.offer

    def _note_pending(self, outcomes: dict[str, str], book: LedgerFleet) -> None:
        nonce = max(map(int, outcomes), default=None)
        if nonce is not None and (self.owner, nonce) not in book.mandates(self.owner):
            self.pending = "waiting" if outcomes[str(nonce)] == ENROLLED else outcomes[str(nonce)]
