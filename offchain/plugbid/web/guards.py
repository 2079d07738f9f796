"""Limits on what one client can make the server do."""

import asyncio
import math
import time

from fastapi import HTTPException
from fastapi.responses import JSONResponse
from pydantic_core import from_json
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from plugbid.live import limits

_CLIENTS_REMEMBERED = 50_000


class Allowance:
    """A token bucket for each client address, which holds two seconds' worth and at least one full batch."""

    def __init__(self, rate: int) -> None:
        self.rate, self.burst = rate, max(2 * rate, limits.BATCH)
        self._left: dict[str, tuple[float, float]] = {}

    def spend(self, scope: Scope, bids: int) -> None:
        client, now = (scope.get("client") or ("",))[0], time.monotonic()
        left, then = self._left.pop(client, (self.burst, now))
        left = min(left + (now - then) * self.rate, self.burst)
        self._left[client] = (left - bids if left >= bids else left, now)
        if len(self._left) > _CLIENTS_REMEMBERED:
            del self._left[next(iter(self._left))]
        if left < bids:
            wait = {"Retry-After": str(math.ceil((bids - left) / self.rate))}
            raise HTTPException(429, f"One address may post {self.rate:,} bids a second.", wait)


class GuardedPosts:
    """Counts a POST against its client, and reads its body within the limits, before the app sees any of it."""

    def __init__(self, app: ASGIApp, allowance: Allowance) -> None:
        self._app, self._allowance = app, allowance

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http" or scope["method"] != "POST":
            await self._app(scope, receive, send)
            return
        try:
            self._allowance.spend(scope, 1)
            unread: list[Message] = [{"type": "http.request", "body": _as_json(await _body(scope, receive))}]
        except HTTPException as refusal:
            await JSONResponse({"detail": refusal.detail}, refusal.status_code, refusal.headers)(scope, receive, send)
            return

        async def receive_again() -> Message:
            return unread.pop() if unread else await receive()

        await self._app(scope, receive_again, send)


def _as_json(body: bytes) -> bytes:
    """This parser limits nesting. Python's own would overflow the stack, since web3 lifts the recursion limit."""
    try:
        from_json(body, allow_inf_nan=False)
    except ValueError as error:
        raise HTTPException(400, f"The body is not JSON: {error}.") from None
    return body


async def _body(scope: Scope, receive: Receive) -> bytes:
    declared, body, more = int(dict(scope["headers"]).get(b"content-length", 0)), bytearray(), True
    try:
        async with asyncio.timeout(limits.BODY_SECONDS):
            while more and max(declared, len(body)) <= limits.BODY_BYTES:
                message = await receive()
                body += message.get("body", b"")
                more = message.get("more_body", False)
    except TimeoutError:
        cause = f"The body must arrive within {limits.BODY_SECONDS} s."
        raise HTTPException(408, cause, {"Connection": "close"}) from None
    if max(declared, len(body)) > limits.BODY_BYTES:
        raise HTTPException(413, f"A body may have {limits.BODY_BYTES:,} bytes.")
    return bytes(body)
