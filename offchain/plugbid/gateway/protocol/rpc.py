"""OCPP-J's calls and answers on one WebSocket, within the limits on rate and on faults.

What the gateway sends keeps to the schemas. What it takes is not checked against them: fields.py reads what is used.
"""

import asyncio
import json
import sqlite3
import time
import uuid
from collections.abc import Callable, Mapping
from typing import Any, Protocol

from ocpp import exceptions, messages

from plugbid.gateway import limits
from plugbid.gateway.protocol.fields import Payload, part, text
from plugbid.gateway.station import Refused, Station
from plugbid.live.log import log

Handler = Callable[[Payload], Payload]

messages.ASYNC_VALIDATION = False  # checking a payload takes less time than handing it to a thread

_QUEUED = frozenset({"MeterValues", "StartTransaction", "StopTransaction", "TransactionEvent"})
"""A charger sends these in a rush after a time offline, and gives up on one that is refused. They are slowed down."""
_CALL, _RESULT, _ERROR = 2, 3, 4
_LONGEST_ID = 128


class Socket(Protocol):
    async def recv(self) -> str:
        """Raises ConnectionError once it is closed."""

    async def send(self, text: str) -> None: ...


class Calls:
    def __init__(self, station: Station, socket: Socket, version: str, handlers: Mapping[str, Handler]) -> None:
        self._station, self._socket, self._version, self._handlers = station, socket, version, handlers
        self.has_spoken, self.heard_at = asyncio.Event(), time.monotonic()
        self._faults = 0
        self._awaited: dict[str, asyncio.Future[Payload | None]] = {}
        self._sending, self._asking = asyncio.Lock(), asyncio.Lock()

    async def listen(self) -> None:
        """Until the connection is lost, or too many messages are refused."""
        while self._faults < limits.FAULTS:
            message, self.heard_at = await self._socket.recv(), time.monotonic()
            await self._take(message)
            self.has_spoken.set()
            await asyncio.sleep(0)  # messages that are waiting must not keep other chargers' out
        self._station.attention.tell("disconnected", "was disconnected, since too many of its messages were refused.")

    async def ask(self, action: str, payload: Payload) -> Payload:
        """The charger's answer, which is empty if it is an error. Raises TimeoutError if there is none."""
        call = messages.Call(str(uuid.uuid4()), action, payload)
        if action != "SetChargingProfile":  # the most frequent and the slowest to check, so that is left to the tests
            try:
                await messages.validate_payload(call, self._version)
            except exceptions.OCPPError:
                log.error("%s: OCPP %s cannot carry %s %r.", self._station.config.id, self._version, action, payload)
                return {}
        async with self._asking:
            self._awaited = {call.unique_id: (answer := asyncio.get_running_loop().create_future())}
            try:
                await self._send(_CALL, call.unique_id, action, payload)
                async with asyncio.timeout(limits.ANSWER_SECONDS):
                    return part(await answer)
            finally:
                self._awaited = {}

    async def _take(self, message: str) -> None:
        station, frame = self._station, _frame_of(message)
        if frame and frame[0] != _CALL and (answer := self._awaited.pop(frame[1], None)) and not answer.done():
            answer.set_result(frame[2] if frame[0] == _RESULT else None)
            return
        cost = 1 + len(message) // limits.BYTES_PER_MESSAGE
        is_allowed = station.allowance.spend(station.now, cost)
        if not is_allowed:
            await asyncio.sleep(cost / limits.RATE)
        if frame is None:
            code = "FormationViolation" if self._version == "1.6" else "FormatViolation"
            await self._refuse("-1", "a message", code, "It is not OCPP-J. Set the charger to OCPP 1.6J or 2.0.1.")
        elif frame[0] != _CALL:
            self._faults += 1
        elif (action := text(frame[2])) not in _QUEUED and not is_allowed:
            words = f"A charger may send {limits.RATE} messages a second, and {limits.BURST} at once."
            await self._refuse(frame[1], "a message", "GenericError", words)
        elif action not in self._handlers:
            words = f"The gateway has no use for {action[:40]!r}. Turn that feature off in the charger."
            await self._refuse(frame[1], "a message", "NotSupported", words)
        else:
            await self._handle(frame[1], action, part(frame[3]))

    async def _handle(self, unique_id: str, action: str, payload: Payload) -> None:
        try:
            answer = self._handlers[action](payload)
        except Refused as refusal:
            self._faults += 2
            await self._refuse(unique_id, action, "PropertyConstraintViolation", str(refusal))
        except sqlite3.Error:
            raise
        except Exception:
            log.exception("%s: %s failed.", self._station.config.id, action)
            await self._refuse(unique_id, action, "InternalError", "That is a fault in plugbid. Please report it.")
        else:
            self._faults = max(self._faults - 1, 0)
            await self._send(_RESULT, unique_id, answer)

    async def _refuse(self, unique_id: str, what: str, code: str, words: str) -> None:
        self._faults += 1
        self._station.attention.tell(f"refused {what}: {code}", f"sent {what}, which was refused. {words}")
        await self._send(_ERROR, unique_id, code, words[:255], {})

    async def _send(self, *frame: object) -> None:
        """In order, and only once what the message rests on is on the disk."""
        async with self._sending:
            await self._station.shared.store.flushed()
            await self._socket.send(json.dumps(frame, separators=(",", ":")))


def _frame_of(message: str) -> list[Any] | None:
    """Its type, its id and two more parts, which may be None."""
    try:
        frame = json.loads(message, strict=False)
    except (ValueError, RecursionError):
        return None
    match frame:
        case [2 | 3 | 4, str() | int() as unique_id, *_] if len(str(unique_id)) <= _LONGEST_ID:
            return [*frame, None, None][:4]
    return None
