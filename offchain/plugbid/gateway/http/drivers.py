"""For a mandate's owner, proven by signature: hand in a mandate, read a running stay's plan, and change its wishes."""

import asyncio
import re
from collections.abc import Mapping
from typing import Annotated, Any, Literal, cast

from fastapi import APIRouter, Depends, Header, HTTPException, Request
from pydantic import AfterValidator, BaseModel, ConfigDict, Field

from plugbid.chain.keys import signer_of
from plugbid.chain.nodes.node import from_hex
from plugbid.chain.signing import TypedStruct
from plugbid.day import SLOT_SECONDS
from plugbid.errors import ChainError
from plugbid.gateway.config import TermsConfig
from plugbid.gateway.control.connector import Connector, Visit
from plugbid.gateway.control.fuse import Limits
from plugbid.gateway.http.access import gateway_of
from plugbid.gateway.limits import WISHES_PER_STAY
from plugbid.gateway.service import Gateway
from plugbid.gateway.signed import LONGEST_SIGNATURE, driver_types, wallet_accepts
from plugbid.sites.model import MAX_STAY_SECONDS
from plugbid.spot.onchain import abi
from plugbid.spot.onchain.fleet import Fleet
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


class SignedMandate(BaseModel):
    mandate: Mandate
    signature: _Signature


class SignedWish(BaseModel):
    wish: Wish
    signature: _Signature


class Period(BaseModel):
    start: int
    power_w: int


class RunningStay(BaseModel):
    """Times are Unix seconds."""

    stay: int
    site: str
    charger: str
    connector: int
    arrival: int
    departure: int
    energy_wh: int
    """What it is to get in all."""
    charge_now: bool
    delivered_wh: int
    shortfall_wh: int
    state: Literal["following", "full", "unreachable"]
    plan: list[Period]
    """Each lasts until the next. For a charger that cannot be reached, it is the most that it may give."""
    wish_nonce: int
    """For the next wish."""


class Driver(BaseModel):
    stays: list[RunningStay]
    mandates: dict[int, str]
    """Those handed in here, by nonce: waiting, enrolled, or why not."""


@router.get("/fleet")
async def describe_fleet(gateway: _Gateway) -> dict[str, Any]:
    """The terms that the operator offers, and the EIP-712 types of all that a driver signs."""
    fleet, terms = gateway.market.fleet, gateway.config.terms.offered
    access, wish = driver_types(fleet)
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
            "access": access.typed_data(),
            "wish": wish.typed_data(),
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
    """The owner's running stays. The header is `Bearer EXPIRES.SIGNATURE`, of a signed `Access`."""
    token = re.fullmatch(f"Bearer ([0-9]{{1,12}})\\.({_SIGNATURE})", authorization)
    if not token:
        raise HTTPException(401, "Sign an Access, and send `Authorization: Bearer EXPIRES.SIGNATURE`.")
    access = {"fleetId": gateway.market.fleet.id, "owner": owner, "expires": int(token[1])}
    await _require_signed(gateway, driver_types(gateway.market.fleet).access, access, token[2])
    return Driver(
        stays=[_running(gateway, connector, visit) for _, connector, visit in gateway.visits_of(owner)],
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
        if not stay.arrival < wish.departure <= stay.arrival + MAX_STAY_SECONDS:
            raise HTTPException(422, "The departure must be after the arrival, and within 14 days of it.")
        stay.wishes, stay.charge_now = stay.wishes + 1, wish.chargeNow
        station.wish(stay, wish.departure, wish.energyWh)
        return _running(gateway, connector, visit)
    raise HTTPException(404, "The owner has no such stay running.")


async def _require_signed(gateway: Gateway, struct: TypedStruct, message: Mapping[str, Any], signature: str) -> None:
    """Only a known driver's contract wallet is asked, so that strangers cannot keep the node busy."""
    owner, now, fleet = message["owner"], gateway.clock(), gateway.market.fleet
    if message["fleetId"] != fleet.id:
        raise HTTPException(422, f"This gateway serves fleet {fleet.id}.")
    if not now <= message.get("expires", now) <= now + LONGEST_SIGNATURE:
        raise HTTPException(401, f"The signature has expired, or lasts longer than {LONGEST_SIGNATURE // 3600} hours.")
    digest, is_known = struct.digest(message), any(tag.owner == owner for tag in gateway.shared.tags.values())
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


def _running(gateway: Gateway, connector: Connector, visit: Visit) -> RunningStay:
    stay, now, site = visit.stay, gateway.clock(), gateway.stations[visit.stay.charger].site
    site.refresh(now)
    if connector.is_steerable:
        limits = Limits.of(visit.planned_from, [*(round(each * visit.draw.takes) for each in visit.plan_w), 0])
    else:
        limits = connector.hold.ceiling(stay.rating_w, now // SLOT_SECONDS)
    return RunningStay(
        stay=gateway.store.number_of(stay),
        site=site.config.name,
        charger=stay.charger,
        connector=stay.connector,
        arrival=stay.arrival,
        departure=stay.stated_departure,
        energy_wh=stay.wanted_wh,
        charge_now=stay.charge_now,
        delivered_wh=visit.draw.metered[1],
        shortfall_wh=visit.shortfall_wh,
        state="unreachable" if not connector.is_steerable else "full" if visit.draw.is_full else "following",
        plan=[Period(start=max(slot * SLOT_SECONDS, now), power_w=power_w) for slot, power_w in limits.changes()],
        wish_nonce=stay.wishes,
    )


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
