"""Limits on what one client can make the server do."""

import asyncio
import math
import time
from collections.abc import Callable, Coroutine
from typing import Any, get_type_hints

from fastapi import HTTPException, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.responses import JSONResponse
from fastapi.routing import APIRoute
from pydantic import TypeAdapter, ValidationError
from pydantic_core import to_json
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from plugbid.live.bids import limits

_CLIENTS_REMEMBERED = 50_000


class RequestAllowance:
    """A rate limit for each client address: a token bucket that holds two seconds' worth, or at least one batch."""

    def __init__(self, rate: int, noun: str = "bids") -> None:
        self.rate, self.burst, self._noun = rate, max(2 * rate, limits.BATCH), noun
        self._left: dict[str, tuple[float, float]] = {}

    def spend(self, scope: Scope, bids: int) -> None:
        """Count these bids against the client's allowance, or refuse with 429 and the time to wait."""
        client, now = (scope.get("client") or ("",))[0], time.monotonic()
        left, then = self._left.pop(client, (self.burst, now))
        left = min(left + (now - then) * self.rate, self.burst)
        self._left[client] = (left - bids if left >= bids else left, now)
        if len(self._left) > _CLIENTS_REMEMBERED:
            del self._left[next(iter(self._left))]
        if left < bids:
            wait = {"Retry-After": str(math.ceil((bids - left) / self.rate))}
            raise HTTPException(429, f"One address may post {self.rate:,} {self._noun} a second.", wait)


class GuardedPosts:
    """Counts a POST against its client, and reads its body within the limits, before the app sees any of it."""

    def __init__(self, app: ASGIApp, allowance: RequestAllowance) -> None:
        self._app, self._allowance = app, allowance

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http" or scope["method"] != "POST":
            await self._app(scope, receive, send)
            return
        try:
            self._allowance.spend(scope, 1)
            unread: list[Message] = [{"type": "http.request", "body": await _body(scope, receive)}]
        except HTTPException as refusal:
            await JSONResponse({"detail": refusal.detail}, refusal.status_code, refusal.headers)(scope, receive, send)
            return

        async def receive_again() -> Message:
            return unread.pop() if unread else await receive()

        await self._app(scope, receive_again, send)


class JsonPost(APIRoute):
    """A route whose JSON body pydantic parses directly, which is quicker than FastAPI's way and limits nesting.

    Its endpoint takes `(request, body)`.
    """

    def get_route_handler(self) -> Callable[[Request], Coroutine[Any, Any, Response]]:
        parser = TypeAdapter(get_type_hints(self.endpoint, include_extras=True)["body"])

        async def handle(request: Request) -> Response:
            try:
                body = parser.validate_json(await request.body())
            except ValidationError as error:
                faults = [{**fault, "loc": ("body", *fault["loc"])} for fault in error.errors(include_input=False)]
                raise RequestValidationError(faults) from None
            answer = to_json(await self.endpoint(request, body))
            return Response(answer, self.status_code or 200, media_type="application/json")

        return handle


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
