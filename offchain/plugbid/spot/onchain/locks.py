"""Getting a reserve or collateral back with no help from anyone, for `plugbid withdraw`."""

import datetime as dt
from collections.abc import Iterator

from plugbid.chain.deployment import Deployment
from plugbid.chain.sender import Sender
from plugbid.spot.onchain.fleet import Fleet
from plugbid.spot.onchain.structs import BILLING_WINDOW, STILL_OPEN
from plugbid.units import money


def free_locks(deployment: Deployment, owner: Sender, revoke: bool) -> Iterator[str]:
    """Free what the owner has locked in any fleet, or say when that can be done. With `revoke`, end its mandates."""
    for fleet in Fleet.all(owner.node, deployment):
        for _, nonce in fleet.unreleased(owner.address):
            yield from free_reserve(fleet, owner, nonce, revoke)
        yield from _collect_debt(fleet, owner)
        yield from _free_collateral(fleet, owner, revoke)


def free_reserve(fleet: Fleet, owner: Sender, nonce: int, revoke: bool) -> Iterator[str]:
    reserve = f"reserve of {money(fleet.enrolment(owner.address, nonce)['locked']):,} in fleet {fleet.id}"
    if fleet.node.now() < fleet.end_of(owner.address, nonce):
        if not revoke:
            yield f"Your {reserve} stays locked while its mandate holds. Add --revoke to end the mandate."
            return
        fleet.revoke(owner, nonce)
        yield f"Revoked your mandate in fleet {fleet.id}."
    free_after = fleet.end_of(owner.address, nonce) + BILLING_WINDOW
    if fleet.node.now() > free_after:
        fleet.release(owner, [(owner.address, nonce)])
        yield f"Freed your {reserve}."
    else:
        yield f"Your {reserve} stays locked until the meter has billed your last stay, or else {_until(free_after)}."


def _collect_debt(fleet: Fleet, owner: Sender) -> Iterator[str]:
    if not (owed := fleet.owed_to_drivers(owner.address).total()):
        return
    fleet.pay_debts(owner, owner.address)
    if (left := fleet.owed_to_drivers(owner.address).total()) < owed:
        yield f"Collected {money(owed - left):,} that the operator of fleet {fleet.id} owed you."
    if left:
        yield f"The operator of fleet {fleet.id} owes you {money(left):,}, to be paid from its later income."


def _free_collateral(fleet: Fleet, owner: Sender, close: bool) -> Iterator[str]:
    state = fleet.state()
    held = {state["operator"]: state["operatorCollateral"], state["dispatcher"]: state["dispatcherCollateral"]}
    if close and owner.address in held and state["closedAt"] == STILL_OPEN:
        fleet.close(owner)
        yield f"Closed fleet {fleet.id}."
    if not held.get(owner.address):
        return
    collateral = f"collateral of {money(held[owner.address]):,} in fleet {fleet.id}"
    if state["closedAt"] == STILL_OPEN and not close:
        yield f"Your {collateral} stays locked while it is open. Add --revoke to close it for all its drivers."
        return
    free_after = fleet.state()["closedAt"] + BILLING_WINDOW
    if fleet.node.now() > free_after:
        fleet.pay_debts(owner)
        owner.send(fleet.call("releaseCollateral"))
        had_debts = state.get("owedToDrivers") or state.get("owedToDispatcher")
        yield f"Freed your {collateral}{', less any debts that were paid from it' if had_debts else ''}."
    else:
        yield f"Your {collateral} stays locked {_until(free_after)}, so that the last stays can be billed."


def _until(moment: int) -> str:
    return f"until {dt.datetime.fromtimestamp(moment, dt.UTC):%Y-%m-%d %H:%M} UTC"
