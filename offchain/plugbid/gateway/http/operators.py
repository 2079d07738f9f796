"""For an operator whose own system talks to the chargers: the same stays and profiles, over HTTP."""

import hashlib
from typing import Annotated, Any, Literal

from fastapi import APIRouter, Depends, HTTPException, Path, Query, Request
from pydantic import AwareDatetime, BaseModel, ConfigDict, Field

from plugbid.charging.ocpp import MAX_INTEGER
from plugbid.gateway import limits
from plugbid.gateway.control.connector import Connector, Purpose
from plugbid.gateway.http.access import CHALLENGE, UNKNOWN, station_of
from plugbid.gateway.metering import MAX_REGISTER_WH, RegisterReading
from plugbid.gateway.station import Station
from plugbid.gateway.store import Stay

router = APIRouter(prefix="/api/chargers/{charger}", tags=["operators"])


async def _authenticated(request: Request, charger: str) -> Station:
    if (station := station_of(request, charger, "http")) is None:
        raise HTTPException(401, UNKNOWN, CHALLENGE)
    if not station.allowance.spend(station.now):
        words = f"A charger may make {limits.RATE} requests a second, and {limits.BURST} at once."
        raise HTTPException(429, words, {"Retry-After": "1"})
    return station


_Station = Annotated[Station, Depends(_authenticated)]
_Transaction = Annotated[str, Path(max_length=36, description="Your own id for it, never used again on this charger.")]


class _Body(BaseModel):
    model_config = ConfigDict(extra="forbid")


class MeterValue(_Body):
    time: AwareDatetime
    register_wh: Annotated[int, Field(ge=0, le=MAX_REGISTER_WH)]

    def reading(self, station: Station) -> RegisterReading:
        return RegisterReading(station.believed(self.time.timestamp()), self.register_wh)


class PlugIn(MeterValue):
    connector: int = 1
    tag: Annotated[str, Field(min_length=1, max_length=36)]
    departure: AwareDatetime | None = None
    energy_wh: Annotated[int, Field(ge=0, le=MAX_INTEGER)] | None = None


class Standing(BaseModel):
    stay: int
    """Its number on the chain."""
    status: Literal["planned", "plain", "refused"]
    has_ended: bool


class Revision(_Body):
    revision: str


class Profiles(Revision):
    is_confirmed: bool
    requests: list[dict[str, Any]]
    """SetChargingProfile payloads: the connector's default, and the running stay's profile."""


@router.post("/stays/{transaction}/plug-in")
async def plug_in(station: _Station, transaction: _Transaction, body: PlugIn) -> Standing:
    """Begin a stay. Posting it again changes nothing."""
    if (stay := station.find(transaction)) is None:
        first = body.reading(station)
        with station.shared.store.writing():
            stay = station.plug_in(transaction, body.connector, body.tag, first.at, [first])
            station.wish(stay, int(body.departure.timestamp()) if body.departure else None, body.energy_wh)
    return _standing(station, stay)


@router.post("/stays/{transaction}/readings")
async def add_readings(
    station: _Station, transaction: _Transaction, body: Annotated[list[MeterValue], Field(max_length=1000)]
) -> Standing:
    """Add readings of the energy register, in any order. They are on the disk when this answers."""
    stay = _found(station, transaction)
    station.record(stay, stay.connector, [each.reading(station) for each in body])
    return _standing(station, stay)


@router.post("/stays/{transaction}/plug-out")
async def plug_out(station: _Station, transaction: _Transaction, body: MeterValue) -> Standing:
    """End a stay. If it is posted twice, the first counts."""
    stay, last = _found(station, transaction), body.reading(station)
    station.plug_out(stay, last.at, [last])
    return _standing(station, stay)


@router.get("/connectors/{number}/profile")
async def fetch_profile(
    station: _Station, number: int, version: Annotated[Literal["1.6", "2.0.1"], Query()] = "2.0.1"
) -> Profiles:
    """What the connector is to hold now. Fetch it after each post, and at least once a minute."""
    connector, now = station.connector(number), station.now
    if _is_confirmed(connector) and (connector.offered or not connector.is_reachable):
        _heard_from(station, connector)
    station.site.offers(connector, now)
    requests = []
    for offer in filter(None, map(connector.offered.get, Purpose)):
        transaction = offer.stay.reference if offer.stay else None
        if version == "1.6" and transaction and not transaction.removeprefix("-").isdecimal():
            raise HTTPException(409, f"In OCPP 1.6 a transaction's id is an integer, and {transaction!r} is not.")
        requests.append(connector.profile(offer, transaction).request(version))
    return Profiles(revision=_revision(connector), is_confirmed=_is_confirmed(connector), requests=requests)


@router.post("/connectors/{number}/profile")
async def confirm_profile(station: _Station, number: int, body: Revision) -> Revision:
    """Say that the charger has accepted a revision's requests. Only then does the room they free go to others."""
    connector = station.connector(number)
    if body.revision != _revision(connector):
        raise HTTPException(409, "That is not the revision that was fetched last. Fetch the profile again.")
    with station.shared.store.writing():
        for offer in list(connector.offered.values()):
            station.site.confirm(connector, offer, station.now)
    _heard_from(station, connector)
    return body


@router.post("/reboot", status_code=204)
async def report_reboot(station: _Station) -> None:
    """Say that the charger may have lost its profiles. It counts at its rating until new ones are confirmed."""
    station.rebooted()


def _heard_from(station: Station, connector: Connector) -> None:
    station.polled_at[connector.number] = station.now
    station.site.reach(connector, True)


def _is_confirmed(connector: Connector) -> bool:
    return connector.confirmed.keys() >= connector.offered.keys()


def _revision(connector: Connector) -> str:
    offers = [(offer.limits, offer.stay and offer.stay.id) for offer in connector.offered.values()]
    return hashlib.sha256(repr(offers).encode()).hexdigest()[:16]


def _found(station: Station, transaction: str) -> Stay:
    if (stay := station.find(transaction)) is None:
        raise HTTPException(404, "There is no such stay. Post its plug-in first.")
    return stay


def _standing(station: Station, stay: Stay) -> Standing:
    status: Literal["planned", "plain", "refused"] = (
        "planned" if stay.owner else "plain" if stay.is_allowed else "refused"
    )
    return Standing(stay=station.shared.store.number_of(stay), status=status, has_ended=stay.departure is not None)
