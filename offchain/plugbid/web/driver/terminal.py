"""`plugbid bid` and `plugbid cancel` in the spot market. Each yields its news, a line at a time."""

import time
from collections.abc import Iterator

from plugbid.errors import ChainError, InputError
from plugbid.gateway.client import GatewayApi, GatewayClient
from plugbid.gateway.store import ENROLLED
from plugbid.live import funds
from plugbid.live.participant import Participant, explained
from plugbid.spot.onchain.consent import explain_mandate
from plugbid.spot.onchain.fleet import Fleet
from plugbid.spot.onchain.locks import free_reserve
from plugbid.spot.onchain.structs import STILL_OPEN
from plugbid.spot.options import NAME
from plugbid.web.driver.offer import Offer, next_nonce
from plugbid.wording import exact_money

_POLL = 0.25
_PATIENCE_SECONDS = 120


def sign_mandate(me: Participant, url: str, power_kw: float) -> Iterator[str]:
    """Deposit whatever the reserve needs, sign the operator's offer and wait until it is enrolled. Safe to repeat."""
    offer, owner = Offer.of(GatewayApi(url), me.live), me.key.address
    fleet, mandate = offer.fleet, offer.mandate(owner, power_kw)
    if standing := _in_force(fleet, owner):
        mandate = fleet.mandates(owner)[owner, standing[-1]]
        yield f"You already have a mandate in fleet {fleet.id}. To change it, first run `plugbid cancel {NAME}`."
    else:
        gateway = GatewayClient(url, fleet)
        gateway.read(me.key, offer.now)  # refuses an owner without a tag, before any money has moved
        if (lacking := mandate["reserve"] - funds.account_of(me.live, owner).free) > 0:
            funds.deposit(me.live, me.sender, lacking)
            yield f"Deposited {exact_money(lacking, offer.currency)}."
        gateway.hand_in(mandate, me.key)
        give_up = time.monotonic() + _PATIENCE_SECONDS
        while (outcome := gateway.read(me.key, offer.now)["mandates"][str(mandate["nonce"])]) == "waiting":
            if time.monotonic() > give_up:
                remedy = f"It may still do so. `plugbid cancel {NAME}` voids it."
                raise ChainError("The operator has your mandate, and has not enrolled it yet.", remedy)
            time.sleep(_POLL)
        if outcome != ENROLLED:
            raise ChainError(f"Your mandate was {outcome}.")
        yield f"Your mandate is enrolled in fleet {fleet.id}. Plug in with your tag at any time."
    yield from explained(
        explain_mandate(mandate, offer.currency, offer.zone, fleet.price_ceiling), f"/fleet/{fleet.id}/{owner}"
    )


def revoke_mandates(me: Participant) -> Iterator[str]:
    """Revoke the driver's mandates. If none is in force, void the next nonce, in case one is still on its way."""
    owner = me.key.address
    fleets = [each for each in Fleet.all(me.live.node, me.live.deployment) if each.state()["closedAt"] == STILL_OPEN]
    if not fleets:
        raise InputError("No fleet is open, so there is no mandate to revoke.", "`plugbid withdraw` frees your locks.")
    standing = [(fleet, nonce) for fleet in fleets for nonce in _in_force(fleet, owner)]
    for fleet, nonce in standing or [(fleet, next_nonce(fleet, owner)) for fleet in fleets]:
        fleet.revoke(me.sender, nonce)
    if not standing:
        yield "You have no mandate in force. One that was still on its way is now void."
    for fleet, nonce in standing:
        yield f"Revoked your mandate in fleet {fleet.id}."
        yield from free_reserve(fleet, me.sender, nonce, revoke=False)


def _in_force(fleet: Fleet, owner: str) -> list[int]:
    return [nonce for _, nonce in fleet.unreleased(owner) if fleet.node.now() < fleet.end_of(owner, nonce)]
