"""Where chargers connect over OCPP."""

import asyncio
from contextlib import suppress

from fastapi import APIRouter, WebSocket, WebSocketDisconnect
from fastapi.responses import PlainTextResponse

from plugbid.gateway import limits
from plugbid.gateway.http.access import CHALLENGE, UNKNOWN, credentials_of, gateway_of, station_of
from plugbid.gateway.protocol.link import Link
from plugbid.gateway.protocol.v16 import Link16
from plugbid.gateway.protocol.v201 import Link201
from plugbid.gateway.station import Station
from plugbid.live.log import log

LINKS: dict[str, type[Link]] = {"ocpp2.0.1": Link201, "ocpp1.6": Link16, "ocpp1.6j": Link16}

_POLICY_VIOLATION, _TOO_BIG = 1008, 1009

router = APIRouter()


class _Socket:
    def __init__(self, socket: WebSocket, station: Station) -> None:
        self._socket, self._station = socket, station

    async def recv(self) -> str:
        message = await self._socket.receive()
        if message["type"] == "websocket.disconnect":
            if message.get("code") == _TOO_BIG:
                words = f"was disconnected for a message over {limits.MESSAGE_BYTES // 1024} KiB. Have it sample less."
                self._station.attention.tell("too big", words)
            raise ConnectionError
        return message.get("text") or (message.get("bytes") or b"").decode(errors="replace")

    async def send(self, text: str) -> None:
        try:
            await self._socket.send_text(text)
        except (WebSocketDisconnect, RuntimeError):
            raise ConnectionError from None


@router.websocket("/{path:path}")
async def connect(socket: WebSocket, path: str) -> None:
    """Chargers build their address in many ways, but it ends in their id. Failing that, the user name is."""
    charger = path.strip("/").rpartition("/")[2]
    if charger not in gateway_of(socket).stations and charger in ("", "ocpp"):
        charger = credentials_of(socket)[0]
    offered = socket.scope["subprotocols"]
    chosen = next(((name, LINKS[name.lower()]) for name in offered if name.lower() in LINKS), None)
    if (station := station_of(socket, charger, "ocpp")) is None:
        await socket.send_denial_response(PlainTextResponse(UNKNOWN, 401, CHALLENGE))
        return
    if offered and chosen is None:
        words = f"was refused, because it speaks {offered[0][:20]!r}. Set it to OCPP 1.6J or 2.0.1."
        station.attention.tell("version", words)
        await socket.send_denial_response(PlainTextResponse("Offer the subprotocol ocpp2.0.1 or ocpp1.6.", 400))
        return
    if not station.allowance.spend(station.now, limits.MESSAGES_PER_CONNECTION):
        station.attention.tell("too often", "was refused, because it connects too often. Do two chargers have its id?")
        await socket.send_denial_response(PlainTextResponse("The charger connects too often.", 429))
        return

    subprotocol, kind = chosen or (None, Link16)
    await socket.accept(subprotocol)
    if station.hang_up:  # a charger often notices before we do that its connection is dead
        station.hang_up()
        station.reach(False)
    serving = asyncio.create_task(kind(station, _Socket(socket, station)).serve())
    station.hang_up = hang_up = serving.cancel
    try:
        await asyncio.wait([serving])
    finally:
        hang_up()
        if station.hang_up is hang_up:
            log.info("%s has disconnected.", charger)
            station.hang_up, station.is_sending = None, False
            station.reach(False)
    if not serving.cancelled() and (error := serving.exception()):
        log.error("%s: its connection failed.", charger, exc_info=error)
    with suppress(WebSocketDisconnect, RuntimeError):
        await socket.close(_POLICY_VIOLATION)
