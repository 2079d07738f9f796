"""The gateway's one port: OCPP, the operators' routes and the drivers'."""

import asyncio
import sqlite3
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from importlib.metadata import version
from pathlib import Path
from typing import Annotated, Any

from fastapi import Body, FastAPI, HTTPException, Request
from fastapi.exceptions import RequestValidationError
from fastapi.middleware.cors import CORSMiddleware
from fastapi.responses import JSONResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from plugbid.gateway import limits
from plugbid.gateway.http import chargers, drivers, meters, operators
from plugbid.gateway.polling import poll_meters
from plugbid.gateway.service import Gateway, SimulatedClock, stop_for
from plugbid.gateway.station import Refused
from plugbid.gateway.store import Store
from plugbid.live.serving.guards import GuardedPosts, RequestAllowance
from plugbid.live.serving.reference import add_reference

SOCKET_SETTINGS: dict[str, Any] = {
    "ws_max_size": limits.MESSAGE_BYTES,
    "ws_per_message_deflate": False,
    "ws_ping_interval": 30,
    "ws_ping_timeout": None,
}
"""For uvicorn. Pings keep routers from dropping a quiet connection, and need no answer."""


class _AfterFlush:
    """Holds an answer back until what it rests on is on the disk."""

    def __init__(self, app: ASGIApp, store: Store) -> None:
        self._app, self._store = app, store

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_when_flushed(message: Message) -> None:
            if message["type"] == "http.response.start":
                await self._store.flushed()
            await send(message)

        try:
            await self._app(scope, receive, send_when_flushed)
        except sqlite3.Error as error:
            stop_for(error)


def create_app(gateway: Gateway, poll: float, config_file: Path | None = None) -> FastAPI:
    """`poll` is the seconds between looks at the chain. The tags of `config_file` are read again when it changes."""

    @asynccontextmanager
    async def lifespan(_: FastAPI) -> AsyncIterator[None]:
        running = asyncio.create_task(gateway.run(poll, config_file))
        polling = asyncio.create_task(poll_meters(gateway))
        yield
        running.cancel()
        polling.cancel()

    app = FastAPI(title="plugbid gateway", version=version("plugbid"), lifespan=lifespan, docs_url=None, redoc_url=None)
    app.state.gateway = gateway
    for routes in (chargers, meters, operators, drivers):
        app.include_router(routes.router)
    add_reference(app, "/docs")
    app.add_middleware(_AfterFlush, store=gateway.store)
    app.add_middleware(GuardedPosts, allowance=RequestAllowance(limits.REQUESTS, "requests"))
    # No route relies on a cookie, so a driver's page may be served from anywhere.
    app.add_middleware(CORSMiddleware, allow_origins=["*"], allow_methods=["*"], allow_headers=["authorization"])

    @app.exception_handler(Refused)
    async def refuse(_: Request, refusal: Refused) -> JSONResponse:
        return JSONResponse({"detail": str(refusal)}, 422)

    @app.exception_handler(RequestValidationError)
    async def explain(_: Request, error: RequestValidationError) -> JSONResponse:
        """Without the input, which may be anything."""
        faults = (
            f"{'.'.join(map(ascii, fault['loc'])).replace(chr(39), '')}: {fault['msg']}" for fault in error.errors()[:5]
        )
        return JSONResponse({"detail": "; ".join(faults)}, 422)

    if isinstance(gateway.clock, SimulatedClock):
        _add_clock(app, gateway, gateway.clock)
    return app


def _add_clock(app: FastAPI, gateway: Gateway, clock: SimulatedClock) -> None:
    @app.post("/simulation/clock", status_code=204)
    async def set_clock(now: Annotated[int, Body(embed=True, lt=2**32)]) -> None:
        """Move the simulated clock on. Answers once the chargers have been sent all that is due by then."""
        if now < clock.now:
            raise HTTPException(409, f"The clock is at {clock.now}, and does not go back.")
        clock.now = now
        await gateway.read_chain()
        await gateway.look()
        while not gateway.is_at_rest():
            await asyncio.sleep(0.002)
