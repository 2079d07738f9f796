"""The API that takes signed bids and orders, added to the explorer's app."""

import asyncio
import datetime as dt
import sqlite3
from collections.abc import Sequence
from typing import Annotated, Any

from fastapi import Body, FastAPI, HTTPException, Path, Request
from pydantic import BaseModel, Field

from plugbid.chain.nodes.node import from_hex
from plugbid.live.bids import limits
from plugbid.live.bids.queue import BidStanding, Signed
from plugbid.live.bids.service import Service
from plugbid.live.bids.validator import Declined, NotListed, NotOpen, OpenDay
from plugbid.live.log import log
from plugbid.live.serving.guards import GuardedPosts, JsonPost, RequestAllowance
from plugbid.web.messages import signed_model
from plugbid.web.models import Problem
from plugbid.web.parameters import HASH

_STATUS_OF = {NotListed: 403, NotOpen: 409}
_REFUSALS: dict[int | str, dict[str, Any]] = {
    status: {"model": Problem, "description": description}
    for status, description in {
        403: "The API relays only for its roster.",
        408: "The body came too slowly.",
        409: "The day does not take it, or no longer does.",
        413: "The body is too large.",
        422: "It is malformed, out of range or not signed by its owner.",
        429: "Too many. Try again after Retry-After seconds.",
        503: "It could not be stored, and is not accepted.",
    }.items()
}


class BiddingDay(BaseModel):
    market: str
    day_id: int
    date: dt.date
    timezone: str
    currency: str
    start: int = Field(description="Local midnight, in Unix seconds.")
    slots: int
    slot_seconds: int
    takes: str = Field(description="bid or, while a vpp trades, order.")
    until: int = Field(description="When this API stops taking them, in Unix seconds.")
    post: str = Field(description="The path to post to.")
    typed_data: dict[str, Any] = Field(description="The EIP-712 domain, types and primaryType to sign under.")


class OpenDays(BaseModel):
    now: int = Field(description="The chain's time, in Unix seconds.")
    days: list[BiddingDay]
    waiting: int = Field(description="Accepted bids that are not yet placed or skipped.")
    limits: dict[str, int]


def add_bid_api(app: FastAPI, service: Service, rate: int = limits.RATE) -> None:
    """Add the routes that take signed bids and orders. `rate` is the bids a second that one client may post."""
    routes = _BidRoutes(service, RequestAllowance(rate))
    explorer_routes = len(app.routes)
    app.add_middleware(GuardedPosts, allowance=routes.allowance)
    app.get("/api/open-days", operation_id="open_days")(routes.open_days)
    app.get("/api/bids/{id}", operation_id="bid_status")(routes.status)
    for market, kind in service.validator.structs:
        _add_posts(app, routes, market, kind)
    app.routes[:] = app.routes[explorer_routes:] + app.routes[:explorer_routes]  # they are tried in turn


def _add_posts(app: FastAPI, routes: "_BidRoutes", market: str, kind: str) -> None:
    model: Any = signed_model(market, routes.service.validator.structs[market, kind].typed_data())

    async def one(request: Request, body: model) -> BidStanding:
        return (await routes.take(request, market, kind, [body]))[0]

    async def batch(
        request: Request, body: Annotated[list[model], Body(min_length=1, max_length=limits.BATCH)]
    ) -> list[BidStanding]:
        return await routes.take(request, market, kind, body)

    words = {
        one: f"Post a signed {kind}. It is on disk before the answer, and posting it again is harmless.",
        batch: f"Post up to {limits.BATCH} signed {kind}s. Either all are accepted, or none.",
    }
    for route, suffix in ((one, ""), (batch, "/batch")):
        name = f"post_{market}_{kind}s{suffix}".replace("-", "_").replace("/", "_")
        app.router.add_api_route(
            _path(market, kind) + suffix,
            route,
            methods=["POST"],
            status_code=202,
            operation_id=name,
            description=words[route],
            responses=_REFUSALS,
            route_class_override=JsonPost,
        )


def _path(market: str, kind: str) -> str:
    return f"/api/{market}/{kind}s"


class _BidRoutes:
    def __init__(self, service: Service, allowance: RequestAllowance) -> None:
        self.service, self.allowance = service, allowance

    async def open_days(self) -> OpenDays:
        """The days that take bids or orders now, each with what a wallet needs to sign one."""
        validator = self.service.validator
        stated = {"body_bytes": limits.BODY_BYTES, "batch": limits.BATCH, "bids_per_second": self.allowance.rate}
        days = list(map(self._described, validator.open_days()))
        return OpenDays(now=validator.now(), days=days, waiting=self.service.queue.backlog(), limits=stated)

    async def status(self, id: Annotated[str, Path(pattern=HASH, description="Its EIP-712 digest.")]) -> BidStanding:
        """Whether a bid or order is accepted, relayed, placed or skipped. A skipped one has the reason."""
        if standing := self.service.queue.standing(id.lower()):
            return standing
        raise HTTPException(404, "This API has accepted no such bid.")

    async def take(self, request: Request, market: str, kind: str, bodies: Sequence[Any]) -> list[BidStanding]:
        self.allowance.spend(request.scope, len(bodies) - 1)
        queue, ids, new = self.service.queue, [], []
        for place, body in enumerate(bodies):
            try:
                signed = self.service.validator.verified(
                    market, kind, body.message.model_dump(), from_hex(body.signature)
                )
                ids.append(signed.id)
                new += [signed] if self._is_to_be_stored(signed) else []
            except Declined as refusal:
                where = f"Item {place}: " if len(bodies) > 1 else ""
                raise HTTPException(_STATUS_OF.get(type(refusal), 422), where + refusal.cause) from None
        if new:
            await self._store(new)
        return list(filter(None, map(queue.standing, ids)))

    def _is_to_be_stored(self, signed: Signed) -> bool:
        """One that was accepted before gets its status, even after the gate."""
        try:
            self.service.validator.admit(signed)
        except NotOpen:
            if self.service.queue.standing(signed.id) is None:
                raise
            return False
        return True

    async def _store(self, items: Sequence[Signed]) -> None:
        if self.service.backlog >= limits.BACKLOG:
            raise HTTPException(429, f"{limits.BACKLOG:,} bids are waiting for the chain.", {"Retry-After": "10"})
        self.service.backlog += len(items)
        try:
            await asyncio.wrap_future(self.service.queue.add(items))
        except sqlite3.Error as error:
            log.error("Bids cannot be stored: %s.", error)
            raise HTTPException(503, "It could not be stored, and is not accepted. Try again.") from None

    def _described(self, open_day: OpenDay) -> BiddingDay:
        day, market, kind = open_day.day, open_day.market, open_day.kind
        return BiddingDay(
            market=market,
            day_id=open_day.id,
            date=day.date,
            timezone=day.timezone,
            currency=open_day.currency,
            start=day.start,
            slots=day.slots,
            slot_seconds=day.slot_seconds,
            takes=kind,
            until=open_day.until,
            post=_path(market, kind),
            typed_data=self.service.validator.structs[market, kind].typed_data(),
        )
