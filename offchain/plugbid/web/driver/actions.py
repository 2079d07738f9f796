"""What each button asks of the wallet. The page only passes these requests on, so it encodes nothing itself."""

import datetime as dt
import json
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from plugbid.chain.abi import token_abi
from plugbid.chain.contract import Call
from plugbid.chain.nodes.node import to_hex
from plugbid.chain.signing import TypedStruct
from plugbid.errors import InputError
from plugbid.gateway.client import unchanged
from plugbid.gateway.signed import LONGEST_SIGNATURE, UNTIL_FULL, driver_types
from plugbid.gateway.standing import WEEKDAYS
from plugbid.live import funds
from plugbid.sites.model import READINESS_NAMES
from plugbid.spot.onchain import abi
from plugbid.units import WH_PER_KWH
from plugbid.web.driver.offer import Offer
from plugbid.web.driver.state import Driver
from plugbid.wording import exact_money

Form = Mapping[str, str]

_ACCESS_SECONDS = LONGEST_SIGNATURE - 3600
_WISH_SECONDS = 3600
_MOST_KWH = 1000


@dataclass(frozen=True)
class Step:
    """One request to the wallet (EIP-1193), and what the page says while it waits for the answer."""

    say: str
    method: str
    params: list[Any]
    kind: str = "transaction"
    """`transaction`, or for a signature what is signed: `access`, `mandate`, `start`, `wish` or `plan`."""
    message: Mapping[str, Any] | None = None


def sign_in(driver: Driver, form: Form) -> Iterator[Step]:
    offer = driver.require_offer()
    access = _signed_by(driver, offer, _ACCESS_SECONDS)
    yield _signature("Sign to see your charging. It moves no money.", driver_types(offer.fleet).access, access)


def deposit(driver: Driver, form: Form) -> Iterator[Step]:
    live, amount = driver.live, funds.parse_amount(form.get("amount", ""))
    token, vault, words = live.contract("token"), live.contract("vault"), exact_money(amount, driver.currency)
    funds.require_tokens(live, driver.owner, amount)
    if token.read(token_abi.allowance, driver.owner, vault.address) < amount:
        yield _transaction(f"Allow the vault to take {words}.", driver, token.call("approve", vault.address, amount))
    yield _transaction(f"Confirm the deposit of {words}.", driver, vault.call("deposit", amount))


def sign_mandate(driver: Driver, form: Form) -> Iterator[Step]:
    offer = driver.require_offer()
    if form.get("terms") != terms_of(offer):
        raise InputError("The operator's terms have changed.", "Read them again before you sign.")
    if driver.has_mandate and not driver.renewal:
        raise InputError("You already have a mandate.")
    mandate = offer.mandate(driver.owner, _number(form, "power_kw", "your car's charging power"))
    if driver.holdings.account.free < mandate["reserve"]:
        raise InputError(f"The mandate locks {exact_money(mandate['reserve'], offer.currency)}.", "Deposit that first.")
    yield _signature("Sign the mandate.", offer.fleet.typed_struct, mandate)


def change_wish(driver: Driver, form: Form) -> Iterator[Step]:
    """Change a running stay's departure, energy or "charge now". What the form leaves out stays as it is."""
    offer = driver.require_offer()
    stay = next((each for each in driver.running if str(each["stay"]) == form.get("stay")), None)
    if stay is None:
        raise InputError("You have no such stay running.")
    same = unchanged(stay)
    wish = _signed_by(driver, offer, _WISH_SECONDS) | {
        "stay": stay["stay"],
        "nonce": stay["wish_nonce"],
        "departure": _departure(form["departure"], offer) if "departure" in form else same["departure"],
        "energyWh": _energy_wh(form) if "energy_kwh" in form else same["energy_wh"],
        "chargeNow": form["charge_now"] == "yes" if "charge_now" in form else same["charge_now"],
    }
    yield _signature("Sign the change.", driver_types(offer.fleet).wish, wish)


def start(driver: Driver, form: Form) -> Iterator[Step]:
    offer = driver.require_offer()
    car = next((each for each in driver.waiting if str(each["car"]) == form.get("car")), None)
    if car is None:
        raise InputError("That car no longer waits.")
    message = _signed_by(driver, offer, _WISH_SECONDS) | {"car": car["car"]}
    yield _signature(f"Sign to start {car['charger']}.", driver_types(offer.fleet).start, message)


def set_standing_plan(driver: Driver, form: Form) -> Iterator[Step]:
    """A day counts if its box is ticked. The field `monday` is that box, and `monday_at` its time."""
    offer = driver.require_offer()
    if driver.standing_plan is None:
        raise InputError("Sign in first.")
    if (readiness := form.get("readiness")) not in READINESS_NAMES:
        raise InputError("Choose how ready your car is to be.")
    plan = _signed_by(driver, offer, _WISH_SECONDS) | {"nonce": driver.standing_plan["nonce"]}
    plan |= {day: _time_on(day, form) if day in form else "" for day in WEEKDAYS}
    plan |= {"energyWh": _energy_wh(form), "readiness": readiness}
    yield _signature("Sign your standing plan.", driver_types(offer.fleet).plan, plan, "plan")


def revoke(driver: Driver, form: Form) -> Iterator[Step]:
    for each in driver.holdings.reserves:
        if each.is_in_force and form.get("mandate") == f"{each.fleet.id}/{each.mandate['nonce']}":
            yield _transaction("Confirm the revocation.", driver, each.fleet.call("revoke", each.mandate["nonce"]))
            return
    raise InputError("That mandate has already ended.")


def withdraw(driver: Driver, form: Form) -> Iterator[Step]:
    """Withdraw all that is free. First free any reserve that the meter should have freed by now."""
    if not (amount := driver.holdings.withdrawable):
        raise InputError("There is nothing to withdraw.")
    for each in driver.holdings.reserves:
        if each.can_be_freed:
            ended = [abi.MandateId(owner=driver.owner, nonce=each.mandate["nonce"])]
            yield _transaction("Confirm freeing your reserve.", driver, each.fleet.call("releaseReserves", ended))
    call = driver.live.contract("vault").call("withdraw", amount)
    yield _transaction(f"Confirm the withdrawal of {exact_money(amount, driver.currency)}.", driver, call)


ACTIONS: dict[str, Callable[[Driver, Form], Iterator[Step]]] = {
    "sign-in": sign_in,
    "deposit": deposit,
    "mandate": sign_mandate,
    "start": start,
    "wish": change_wish,
    "plan": set_standing_plan,
    "revoke": revoke,
    "withdraw": withdraw,
}


def terms_of(offer: Offer) -> str:
    """The offer's terms as text. The form sends it back, so that terms which changed since are not signed unread."""
    return json.dumps(offer.terms, sort_keys=True)


def _transaction(say: str, driver: Driver, call: Call) -> Step:
    """A request to send the call. It names the chain, so a wallet that was switched to another refuses it."""
    driver.live.restore_free_ether(driver.owner)
    fields = {"from": driver.owner, "to": call.to, "data": to_hex(call.data), "chainId": hex(driver.live.node.chain_id)}
    return Step(say, "eth_sendTransaction", [fields])


def _signature(say: str, struct: TypedStruct, message: Mapping[str, Any], kind: str = "") -> Step:
    typed = struct.typed_data()
    params = [message["owner"], json.dumps(typed | {"message": message})]
    return Step(say, "eth_signTypedData_v4", params, kind or typed["primaryType"].lower(), message)


def _signed_by(driver: Driver, offer: Offer, seconds: int) -> dict[str, Any]:
    return {"fleetId": offer.fleet.id, "owner": driver.owner, "expires": offer.now + seconds}


def _departure(text: str, offer: Offer) -> int:
    """The departure in Unix seconds. It is read in the site's time zone, and not in the phone's."""
    try:
        moment = int(dt.datetime.fromisoformat(text).replace(tzinfo=offer.zone).timestamp())
    except (ValueError, OverflowError):
        raise InputError("Give the day and the time at which you leave.") from None
    if moment <= offer.now:
        raise InputError("That time has passed.", "Choose a later one.")
    return moment


def _time_on(day: str, form: Form) -> str:
    try:
        return f"{dt.time.fromisoformat(form.get(f'{day}_at', '')):%H:%M}"
    except ValueError:
        raise InputError(f"Give a time for {day.title()}, or untick it.") from None


def _energy_wh(form: Form) -> int:
    """An empty field means "until full"."""
    if not form.get("energy_kwh", "").strip():
        return UNTIL_FULL
    if not 0 <= (kwh := _number(form, "energy_kwh", "the energy that you need")) <= _MOST_KWH:
        raise InputError(f"The energy must be between 0 and {_MOST_KWH:,} kWh.")
    return round(kwh * WH_PER_KWH)


def _number(form: Form, name: str, what: str) -> float:
    try:
        return float(form.get(name, ""))
    except ValueError:
        raise InputError(f"Give {what} as a number.") from None
