"""Where a site's meter posts its readings."""

from typing import Annotated

from fastapi import APIRouter, Depends, HTTPException, Request
from pydantic import BaseModel, ConfigDict, Field

from plugbid.gateway.control.building import MAX_A, MAX_W, MeterReading
from plugbid.gateway.control.site import SiteControl
from plugbid.gateway.http.access import CHALLENGE, credentials_of, gateway_of

router = APIRouter(tags=["meters"])

_Current = Annotated[float, Field(ge=-MAX_A, le=MAX_A)]


class Load(BaseModel):
    model_config = ConfigDict(extra="forbid")

    power_w: Annotated[float, Field(ge=-MAX_W, le=MAX_W, description="Negative for export.")]
    currents_a: Annotated[tuple[_Current, _Current, _Current] | None, Field(description="On L1, L2 and L3.")] = None


async def _authenticated(request: Request, site: str) -> SiteControl:
    """The user name is ignored, since a site's name may hold characters that it cannot."""
    found = next((each for each in gateway_of(request).sites if each.config.name == site), None)
    if not (found and found.config.meter and found.config.meter.has_password(credentials_of(request)[1])):
        raise HTTPException(401, "The site has no meter that posts, or its password is wrong.", CHALLENGE)
    return found


@router.post("/api/sites/{site:path}/meter", status_code=204)
async def post_reading(request: Request, control: Annotated[SiteControl, Depends(_authenticated)], body: Load) -> None:
    """The load at this moment. If it leaves less room than the chargers hold, they are turned down at once."""
    control.read_meter(MeterReading(body.power_w, body.currents_a), gateway_of(request).clock())
