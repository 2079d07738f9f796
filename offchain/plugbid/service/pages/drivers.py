"""The operator's page of drivers: inviting one, linking a card, and removing either."""

import secrets
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from fastapi import APIRouter, HTTPException, Request, Response

from plugbid.chain.keys import checked_address
from plugbid.errors import ChainError, InputError
from plugbid.gateway.register import Member
from plugbid.gateway.store import Store
from plugbid.ledger.names import composed
from plugbid.service.garage import Garage
from plugbid.service.pages.access import DAYS, DRIVER, INVITATION, OpenStore, TheGarage, new_pass
from plugbid.service.pages.rendering import Form, go_to, own_url, render

_PATH = "/operator/drivers"
_NAME_LENGTH, _CARD_LENGTH = 80, 36

router = APIRouter(prefix=_PATH)

Fields = dict[str, str]


@router.get("")
def show_drivers(request: Request, garage: TheGarage, store: OpenStore) -> Response:
    return _page(request, garage, store)


@router.post("/{action}")
def change(request: Request, garage: TheGarage, store: OpenStore, action: str, form: Form) -> Response:
    """An action returns the driver who is to get a new link, if any. The link is shown only this once."""
    if action not in _ACTIONS:
        raise HTTPException(404, "There is no such action.")
    try:
        with store.writing():
            if (invited := _ACTIONS[action](garage, store, form)) is None:
                return go_to(_PATH)
            secret = new_pass(garage, store, INVITATION, invited.address)
    except InputError as error:
        return _page(request, garage, store, 422, refusal=str(error), typed=form)
    link = f"{own_url(request)}/invitation/{secret}"
    return _page(request, garage, store, invited=invited, link=link, days=DAYS[INVITATION])


def _add(garage: Garage, store: Store, form: Fields) -> Member | None:
    name, members = " ".join(composed(form.get("name", "")).split()), _members(store)
    if not (0 < len(name) <= _NAME_LENGTH and name.isprintable()):
        raise InputError(f"Give a name of up to {_NAME_LENGTH} characters.")
    if any(composed(each.name).casefold() == name.casefold() for each in members.values()):
        raise InputError(f"{name} is a driver already.", "Add something that tells the two apart, such as a flat.")
    if "wallet" in form:
        member = Member(checked_address(form["wallet"], "The wallet"), name)
        if (known := store.register.members().get(member.address)) and (known.key_salt or not known.is_removed):
            raise InputError(f"That address is that of {known.name}.")
    else:
        member = Member(garage.state.key(salt := secrets.token_hex(16)).address, name, salt)
    store.register.add_member(member)
    if "card" in form:
        _link_card(garage, store, form | {"driver": member.address})
    return member if member.key_salt else None


def _invite_again(garage: Garage, store: Store, form: Fields) -> Member:
    if not (member := _chosen(store, form)).key_salt:
        raise InputError(f"{member.name} signs in with a wallet, and needs no link.")
    return member


def _revoke(garage: Garage, store: Store, form: Fields) -> None:
    store.register.revoke_passes(_chosen(store, form).address)


def _remove(garage: Garage, store: Store, form: Fields) -> None:
    store.register.remove_member(_chosen(store, form).address)


def _link_card(garage: Garage, store: Store, form: Fields) -> None:
    card, overview = form.get("card", "").upper(), garage.overview()
    if not (0 < len(card) <= _CARD_LENGTH and card.isprintable()):
        raise InputError(f"Give the card's id, of up to {_CARD_LENGTH} characters.")
    if card in store.register.cards() or (overview and card in overview.listed_tags):
        raise InputError(f"The card {card} has a driver already.", "Remove it there first.")
    store.register.add_card(card, _chosen(store, form).address)


def _remove_card(garage: Garage, store: Store, form: Fields) -> None:
    store.register.remove_card(form.get("card", ""))


_ACTIONS: dict[str, Callable[[Garage, Store, Fields], Member | None]] = {
    "add": _add,
    "invite": _invite_again,
    "revoke": _revoke,
    "remove": _remove,
    "link-card": _link_card,
    "remove-card": _remove_card,
}


def _members(store: Store) -> dict[str, Member]:
    return {address: each for address, each in store.register.members().items() if not each.is_removed}


def _chosen(store: Store, form: Fields) -> Member:
    if (member := _members(store).get(form.get("driver", ""))) is None:
        raise InputError("There is no such driver.")
    return member


def _page(request: Request, garage: Garage, store: Store, status: int = 200, **more: Any) -> Response:
    register, overview, members = store.register, garage.overview(), _members(store)
    cards, listed = register.cards(), overview.listed_tags if overview else {}
    held_up = sorted(overview.held_up.items() if overview else (), key=lambda each: each[1][1], reverse=True)
    with suppress(ChainError):
        garage.market.refresh()
    context = {
        "members": members,
        "cards": {address: [card for card, owner in cards.items() if owner == address] for address in members},
        "listed": listed,
        "unknown": [(card, *where) for card, where in held_up if card not in cards and card not in listed],
        "mandates": {address: garage.market.mandate(address, int(time.time())) for address in members},
        "invitations": register.passes(INVITATION),
        "signed_in": register.passes(DRIVER),
        "fleet": garage.market.fleet.id,
    }
    return render(request, "drivers", status, **context | {"invited": None, "typed": {}} | more)
