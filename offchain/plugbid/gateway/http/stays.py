"""A driver's stays, as the gateway's routes describe them. Times are Unix seconds."""

from typing import Literal, Self

from pydantic import BaseModel

from plugbid.day import SLOT_SECONDS
from plugbid.gateway.control.connector import Connector, Visit
from plugbid.gateway.control.fuse import Limits
from plugbid.gateway.service import Gateway
from plugbid.gateway.store import Stay, ToldBy
from plugbid.sites.model import UNKNOWN


class Period(BaseModel):
    start: int
    power_w: int


class RunningStay(BaseModel):
    stay: int
    site: str
    charger: str
    connector: int
    arrival: int
    departure: int
    """As stated, or else as is usual for the driver."""
    is_stated: bool
    energy_wh: int
    """The most that it is to get, or else what is usual for the driver."""
    is_limited: bool
    """If not, the car charges until it is full."""
    told_by: ToldBy
    learnt_from: int
    """How many of the driver's own stays show what is usual."""
    charge_now: bool
    delivered_wh: int
    shortfall_wh: int
    state: Literal["following", "full", "unreachable"]
    plan: list[Period]
    """Each lasts until the next. For a charger that cannot be reached, it is the most that it may give."""
    wish_nonce: int
    """For the next wish."""

    @classmethod
    def of(cls, gateway: Gateway, connector: Connector, visit: Visit) -> Self:
        stay, now, site = visit.stay, gateway.clock(), gateway.stations[visit.stay.charger].site
        site.refresh(now)
        if connector.is_steerable:
            limits = Limits.of(visit.planned_from, [*(round(each * visit.draw.takes) for each in visit.plan_w), 0])
        else:
            limits = connector.hold.ceiling(stay.rating_w, now // SLOT_SECONDS)
        is_stated, is_limited = stay.stated_departure != UNKNOWN, stay.wanted_wh != UNKNOWN
        usual = site.usual(stay, now)
        return cls(
            stay=gateway.store.number_of(stay),
            site=site.config.name,
            charger=stay.charger,
            connector=stay.connector,
            arrival=stay.arrival,
            departure=stay.stated_departure if is_stated else usual.departure,
            is_stated=is_stated,
            energy_wh=stay.wanted_wh if is_limited else usual.energy_wh,
            is_limited=is_limited,
            told_by=ToldBy(stay.told_by),
            learnt_from=usual.own_stays,
            charge_now=stay.charge_now,
            delivered_wh=visit.draw.metered[1],
            shortfall_wh=visit.shortfall_wh,
            state="unreachable" if not connector.is_steerable else "full" if visit.draw.is_full else "following",
            plan=[Period(start=max(slot * SLOT_SECONDS, now), power_w=power_w) for slot, power_w in limits.changes()],
            wish_nonce=stay.wishes,
        )


class EndedStay(BaseModel):
    arrival: int
    departure: int
    delivered_wh: int | None
    """None for a stay that was reported late."""
    outcome: str
    """`waiting`, `billed`, or why it cannot be billed."""

    @classmethod
    def of(cls, gateway: Gateway, stay: Stay) -> Self:
        lesson = gateway.store.lesson(stay)
        return cls(
            arrival=stay.arrival,
            departure=stay.departure or 0,
            delivered_wh=lesson.energy_wh if lesson else None,
            outcome=gateway.store.outcome(stay) or "waiting",
        )
