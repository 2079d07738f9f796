"""All that is going on at the chargers, for the operator's page. Times are Unix seconds."""

import hmac
from itertools import groupby
from typing import Annotated, Literal

from fastapi import FastAPI, Header, HTTPException
from pydantic import BaseModel

from plugbid.day import SLOT_SECONDS
from plugbid.gateway.control.connector import Connector, Visit
from plugbid.gateway.control.planning import lacks_wh
from plugbid.gateway.control.site import SiteControl
from plugbid.gateway.service import Gateway

PATH = "/api/overview"

Doing = Literal["charging", "refused", "unsteered", "taking nothing", "done", "no room", "cheaper later", "later"]


class StayNow(BaseModel):
    id: int
    owner: str | None
    tag: str | None
    arrival: int
    delivered_wh: int
    shortfall_wh: int
    doing: Doing
    runs: list[tuple[int, int]]
    """From when to when it is planned to charge."""


class ConnectorNow(BaseModel):
    charger: str
    number: int
    is_reachable: bool
    allowed_w: int
    """The most that its profiles may be allowing."""
    stay: StayNow | None


class SiteNow(BaseModel):
    name: str
    limit_w: int
    has_meter: bool
    building_w: int | None
    """None without a meter, or while it is silent."""
    connectors: list[ConnectorNow]

    @property
    def charging_w(self) -> int:
        """What the cars are allowed."""
        return sum(each.allowed_w for each in self.connectors if each.stay)

    @property
    def held_w(self) -> int:
        """What is kept free for chargers that cannot be reached."""
        return sum(each.allowed_w for each in self.connectors if not (each.stay or each.is_reachable))


class Overview(BaseModel):
    now: int
    is_priced: bool
    sites: list[SiteNow]
    listed_tags: dict[str, str]
    """The owner of each tag in the gateway's file."""
    held_up: dict[str, tuple[str, int]]
    """The newest tags that were held up with no mandate, each with the charger and the time."""


def add_overview(app: FastAPI, token: str) -> None:
    @app.get(PATH, include_in_schema=False)
    async def overview(authorization: Annotated[str, Header()] = "") -> Overview:
        if not hmac.compare_digest(authorization.encode(), f"Bearer {token}".encode()):
            raise HTTPException(401, "This is for the operator's page.")
        return overview_of(app.state.gateway)


def overview_of(gateway: Gateway) -> Overview:
    now = gateway.clock()
    return Overview(
        now=now,
        is_priced=gateway.market.is_priced(now // SLOT_SECONDS),
        sites=[_site(gateway, site, now) for site in gateway.sites],
        listed_tags={tag.id.upper(): tag.owner for tag in gateway.listed_tags},
        held_up=gateway.shared.held_up,
    )


def _site(gateway: Gateway, site: SiteControl, now: int) -> SiteNow:
    site.refresh(now)
    allowed_w = {
        each: each.hold.ceiling(each.charger.rating_w, now // SLOT_SECONDS).at(now // SLOT_SECONDS)
        for each in site.connectors
    }
    building_w = site.building.power_w(now) if site.building else None
    free_w = site.config.limit_w - sum(allowed_w.values()) - (site.building.counted_w(now)[0] if site.building else 0)
    connectors = [
        ConnectorNow(
            charger=each.charger.id,
            number=each.number,
            is_reachable=each.is_reachable,
            allowed_w=allowed_w[each],
            stay=_stay(gateway, each, each.visit, free_w) if each.visit else None,
        )
        for each in site.connectors
    ]
    return SiteNow(
        name=site.config.name,
        limit_w=site.config.limit_w,
        has_meter=bool(site.building),
        building_w=building_w,
        connectors=connectors,
    )


def _stay(gateway: Gateway, connector: Connector, visit: Visit, free_w: int) -> StayNow:
    stay, now, runs = visit.stay, gateway.clock(), []
    slots = enumerate(visit.plan_w if connector.is_steerable and not visit.draw.is_full else [], visit.planned_from)
    for charges, group in groupby(slots, key=lambda each: each[1] > 0):
        numbers = [slot for slot, _ in group]
        if charges and (end := (numbers[-1] + 1) * SLOT_SECONDS) > now:
            runs.append((max(numbers[0] * SLOT_SECONDS, now), end))
    return StayNow(
        id=stay.id,
        owner=stay.owner,
        tag=stay.tag,
        arrival=stay.arrival,
        delivered_wh=visit.draw.metered[1],
        shortfall_wh=visit.shortfall_wh,
        doing=_doing(gateway, connector, visit, runs[0][0] if runs else None, free_w),
        runs=runs,
    )


def _doing(gateway: Gateway, connector: Connector, visit: Visit, starts: int | None, free_w: int) -> Doing:
    """A plan gives no reasons. So this is the first reason for waiting that holds, read off the plan and the prices."""
    now = gateway.clock()
    if not visit.stay.is_allowed:
        return "refused"
    if not connector.is_steerable:
        return "unsteered"
    if visit.draw.is_full:
        return "taking nothing"
    if starts == now:
        return "charging"
    if not lacks_wh(visit, now):
        return "done"
    if starts is None or free_w < connector.min_w:
        return "no room"
    prices = gateway.market.prices(now // SLOT_SECONDS)
    present, then = (moment // SLOT_SECONDS - prices.first_slot for moment in (now, starts))
    is_cheaper = then < len(prices.import_price) and prices.import_price[then] < prices.import_price[present]
    return "cheaper later" if is_cheaper else "later"
