"""For a mandate's owner, proven by signature: hand in a mandate, read their stays, and say what they want."""

import asyncio
import re
from collections.abc import Mapping
from typing import Annotated, Any, cast

from fastapi import APIRouter, Depends, Header, HTTPException, Request
from pydantic import AfterValidator, BaseModel, ConfigDict, Field

from plugbid.chain.keys import signer_of
from plugbid.chain.nodes.node import from_hex
from plugbid.chain.signing import TypedStruct
from plugbid.errors import ChainError
from plugbid.gateway.config import TermsConfig
from plugbid.gateway.control.connector import Waiting
from plugbid.gateway.http.access import gateway_of
from plugbid.gateway.http.stays import EndedStay, RunningStay
from plugbid.gateway.limits import WISHES_PER_STAY
from plugbid.gateway.service import Gateway
from plugbid.gateway.signed import LONGEST_SIGNATURE, SAME_DEPARTURE, UNTIL_FULL, driver_types, wallet_accepts
from plugbid.gateway.standing import WEEKDAYS, StandingPlan
from plugbid.gateway.store import ToldBy
from plugbid.sites.model import MAX_STAY_SECONDS, READINESS_NAMES, UNKNOWN
from plugbid.spot.onchain import abi
from plugbid.spot.onchain.fleet import Fleet
from plugbid.spot.onchain.structs import BILLING_WINDOW
from plugbid.units import MICRO

router = APIRouter(prefix="/api", tags=["drivers"])

_MANDATES_PER_OWNER = 100
_SIGNATURE = "0x(?:[0-9a-fA-F]{2})*"


async def _gateway(request: Request) -> Gateway:
    return gateway_of(request)


_Gateway = Annotated[Gateway, Depends(_gateway)]
_Address = Annotated[str, Field(pattern="^0x[0-9a-fA-F]{40}$"), AfterValidator(str.lower)]
_Signature = Annotated[str, Field(pattern=f"^{_SIGNATURE}$", max_length=8192)]
_Uint32 = Annotated[int, Field(ge=0, lt=2**32)]
_Uint40 = Annotated[int, Field(ge=0, lt=2**40)]
_Uint56 = Annotated[int, Field(ge=0, lt=2**56)]
_ReadyBy = Annotated[str, Field(pattern="^(([01][0-9]|2[0-3]):[0-5][0-9])?$", description="07:00, say, or empty.")]


class _Signed(BaseModel):
    """The fields are named as the wallet signs them."""

    model_config = ConfigDict(extra="forbid")
    fleetId: _Uint56
    owner: _Address


class Mandate(_Signed):
    nonce: _Uint32
    operator: _Address
    powerW: Annotated[int, Field(ge=1, lt=2**24)]
    mayDischarge: bool
    wearPrice: _Uint32
    shareBps: Annotated[int, Field(ge=0, le=10_000)]
    fee: _Uint32
    reserve: _Uint56
    validFrom: _Uint40
    validUntil: _Uint40


class Wish(_Signed):
    expires: _Uint40
    stay: _Uint56
    nonce: _Uint32
    departure: _Uint40
    energyWh: _Uint32
    chargeNow: bool


class Plan(_Signed):
    expires: _Uint40
    nonce: _Uint32
    monday: _ReadyBy
    tuesday: _ReadyBy
    wednesday: _ReadyBy
    thursday: _ReadyBy
    friday: _ReadyBy
    saturday: _ReadyBy
    sunday: _ReadyBy
    energyWh: _Uint32
    readiness: Annotated[str, Field(pattern=f"^({'|'.join(READINESS_NAMES)})$")]


class Start(_Signed):
    expires: _Uint40
    car: _Uint56


class SignedStart(BaseModel):
    start: Start
    signature: _Signature


class WaitingCar(BaseModel):
    """One that is plugged in, and that nobody has started. It may be anybody's."""

    car: int
    """What a `Start` names. The next car there has another number."""
    site: str
    charger: str
    connector: int


class SignedMandate(BaseModel):
    mandate: Mandate
    signature: _Signature


class SignedWish(BaseModel):
    wish: Wish
    signature: _Signature


class SignedPlan(BaseModel):
    plan: Plan
    signature: _Signature


class Driver(BaseModel):
    stays: list[RunningStay]
    ended: list[EndedStay]
    """Those of the last 16 days."""
    waiting: list[WaitingCar]
    standing_plan: StandingPlan
    mandates: dict[int, str]
    """Those handed in here, by nonce: waiting, enrolled, or why not."""


@router.get("/fleet")
async def describe_fleet(gateway: _Gateway) -> dict[str, Any]:
    """The terms that the operator offers, and the EIP-712 types of all that a driver signs."""
    fleet, terms = gateway.market.fleet, gateway.config.terms.offered
    return {
        "now": gateway.clock(),
        "timezone": gateway.config.timezone,
        "currency": fleet.opening["currency"],
        "terms": {
            "fleetId": fleet.id,
            "operator": fleet.opening["operator"],
            "mayDischarge": False,
            "wearPrice": terms.wear,
            "shareBps": terms.share_bps,
            "fee": terms.fee,
            "reserve": gateway.config.terms.least_reserve,
        },
        "typed_data": {
            "mandate": fleet.typed_struct.typed_data(),
            **{name: struct.typed_data() for name, struct in driver_types(fleet)._asdict().items()},
        },
    }


@router.post("/mandates", status_code=202)
async def hand_in_mandate(gateway: _Gateway, body: SignedMandate) -> dict[str, str]:
    """Leave a signed mandate for the operator's worker to enrol. Its owner must have a tag."""
    mandate, fleet = cast(abi.Mandate, body.mandate.model_dump()), gateway.market.fleet
    await _require_signed(gateway, fleet.typed_struct, mandate, body.signature)
    if objection := _objection_to(mandate, fleet, gateway.config.terms, gateway.clock()):
        raise HTTPException(422, objection)
    if len(gateway.store.mandate_outcomes(mandate["owner"]).keys() | {mandate["nonce"]}) > _MANDATES_PER_OWNER:
        raise HTTPException(429, f"An owner may hand in {_MANDATES_PER_OWNER} mandates.")
    gateway.store.add_mandate(mandate, from_hex(body.signature))
    return {"status": gateway.store.mandate_outcomes(mandate["owner"])[mandate["nonce"]] or "waiting"}


@router.get("/drivers/{owner}")
async def read_stays(gateway: _Gateway, owner: _Address, authorization: Annotated[str, Header()] = "") -> Driver:
    """The owner's stays and standing plan. The header is `Bearer EXPIRES.SIGNATURE`, of a signed `Access`."""
    token = re.fullmatch(f"Bearer ([0-9]{{1,12}})\\.({_SIGNATURE})", authorization)
    if not token:
        raise HTTPException(401, "Sign an Access, and send `Authorization: Bearer EXPIRES.SIGNATURE`.")
    access = {"fleetId": gateway.market.fleet.id, "owner": owner, "expires": int(token[1])}
    await _require_signed(gateway, driver_types(gateway.market.fleet).access, access, token[2])
    ended = gateway.store.stays_ended_by(owner, gateway.clock() - BILLING_WINDOW)
    return Driver(
        stays=[RunningStay.of(gateway, connector, visit) for _, connector, visit in gateway.visits_of(owner)],
        ended=[EndedStay.of(gateway, stay) for stay in ended],
        waiting=[car for car, _ in _waiting_cars(gateway)],
        standing_plan=StandingPlan.of(owner, gateway.store),
        mandates={nonce: outcome or "waiting" for nonce, outcome in gateway.store.mandate_outcomes(owner).items()},
    )


@router.post("/wishes")
async def change_wish(gateway: _Gateway, body: SignedWish) -> RunningStay:
    """Set a running stay's departure and energy, or have it charge at once until the car is full."""
    wish = body.wish
    await _require_signed(gateway, driver_types(gateway.market.fleet).wish, wish.model_dump(), body.signature)
    for station, connector, visit in gateway.visits_of(wish.owner):
        if gateway.store.number_of(stay := visit.stay) != wish.stay:
            continue
        if wish.nonce != stay.wishes:
            raise HTTPException(409, f"This wish has been used or overtaken. The next has the nonce {stay.wishes}.")
        if stay.wishes >= WISHES_PER_STAY:
            raise HTTPException(429, f"A stay takes {WISHES_PER_STAY} wishes.")
        departure = None if wish.departure == SAME_DEPARTURE else wish.departure
        if departure is not None and not stay.arrival < departure <= stay.arrival + MAX_STAY_SECONDS:
            raise HTTPException(422, "The departure must be after the arrival, and within 14 days of it.")
        wanted_wh = UNKNOWN if wish.energyWh == UNTIL_FULL else wish.energyWh
        if departure is not None or wanted_wh != stay.wanted_wh:
            stay.told_by, stay.wanted_wh = ToldBy.DRIVER, min(wanted_wh, stay.most_wh)
        stay.wishes, stay.charge_now = stay.wishes + 1, wish.chargeNow
        station.wish(stay, departure, None)
        return RunningStay.of(gateway, connector, visit)
    raise HTTPException(404, "The owner has no such stay running.")


@router.post("/starts", status_code=202)
async def start_car(gateway: _Gateway, body: SignedStart) -> WaitingCar:
    """Have a waiting car started under one of the owner's tags."""
    start, now = body.start, gateway.clock()
    await _require_signed(gateway, driver_types(gateway.market.fleet).start, start.model_dump(), body.signature)
    own = [each for each in gateway.shared.tags.values() if each.owner == start.owner]
    if not (tags := [each.id for each in own if gateway.market.mandate(start.owner, now, each.mandate)]):
        raise HTTPException(409, "A start needs a tag and a mandate that is in force.")
    for car, waiting in _waiting_cars(gateway):
        if car.car == start.car:
            waiting.tag, waiting.tries, waiting.tried_at = min(tags, key=len), 0, 0
            gateway.stations[car.charger].wake.set()
            return car
    raise HTTPException(404, "That car no longer waits.")


@router.post("/standing-plans")
async def set_standing_plan(gateway: _Gateway, body: SignedPlan) -> StandingPlan:
    """Say once when the car is to be ready on each day of the week, and with how much. Running stays follow it too."""
    signed, store = body.plan, gateway.store
    await _require_signed(gateway, driver_types(gateway.market.fleet).plan, signed.model_dump(), body.signature)
    if signed.nonce != (nonce := StandingPlan.of(signed.owner, store).nonce):
        raise HTTPException(409, f"This plan has been used or overtaken. The next has the nonce {nonce}.")
    energy_wh = None if signed.energyWh == UNTIL_FULL else signed.energyWh
    plan = StandingPlan([getattr(signed, day) for day in WEEKDAYS], energy_wh, signed.readiness, nonce + 1)
    with store.writing():
        store.save_standing_plan(signed.owner, vars(plan))
        for station, _, visit in gateway.visits_of(signed.owner):
            station.usual(visit.stay).apply(visit.stay, gateway.clock())
            station.wish(visit.stay, None, None)
    return plan


def _waiting_cars(gateway: Gateway) -> list[tuple[WaitingCar, Waiting]]:
    return [
        (WaitingCar(car=waiting.number, site=station.config.site, charger=name, connector=connector.number), waiting)
        for name, station in gateway.stations.items()
        for connector in station.connectors
        if (waiting := connector.waiting) and connector.is_reachable and connector.has_no_driver
    ]


async def _require_signed(gateway: Gateway, struct: TypedStruct, message: Mapping[str, Any], signature: str) -> None:
    """Only a known driver's contract wallet is asked, so that strangers cannot keep the node busy."""
    owner, now, fleet = message["owner"], gateway.clock(), gateway.market.fleet
    if message["fleetId"] != fleet.id:
        raise HTTPException(422, f"This gateway serves fleet {fleet.id}.")
    if not now <= message.get("expires", now) <= now + LONGEST_SIGNATURE:
        raise HTTPException(401, f"The signature has expired, or lasts longer than {LONGEST_SIGNATURE // 3600} hours.")
    digest, is_known = struct.digest(message), gateway.knows(owner)
    try:
        is_signed = signer_of(digest, from_hex(signature)) == owner or (
            is_known and await asyncio.to_thread(wallet_accepts, fleet.node, owner, digest, from_hex(signature))
        )
    except ChainError:
        raise HTTPException(503, "The node cannot be asked about the wallet's signature. Try again.") from None
    if not is_signed:
        raise HTTPException(401, "The signature is not the owner's.")
    if not is_known:
        raise HTTPException(403, f"No tag belongs to {owner}. Ask the operator to add yours.")


def _objection_to(mandate: abi.Mandate, fleet: Fleet, terms: TermsConfig, now: int) -> str | None:
    """Why the operator refuses a mandate, if it does. The terms bind the operator too, so it takes no worse ones."""
    offered = terms.offered
    if mandate["operator"] != fleet.opening["operator"]:
        return f"The operator is {fleet.opening['operator']}."
    if mandate["shareBps"] > offered.share_bps or mandate["fee"] < offered.fee or mandate["wearPrice"] > offered.wear:
        share, fee = offered.share_bps / 100, offered.fee / MICRO
        return f"The operator offers {share:g}% of the saving, for a fee of {fee:g} a kWh, and pays for no wear."
    if mandate["reserve"] < terms.least_reserve:
        return f"The operator asks for a reserve of at least {terms.reserve:g}."
    if mandate["validUntil"] <= max(now, mandate["validFrom"]):
        return "The mandate has expired."
    return None
