"""A simulated charger with one connector, which speaks OCPP 1.6J or 2.0.1 over a real WebSocket."""

import asyncio
import base64
import itertools
import json
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, Literal

from websockets.asyncio.client import ClientConnection, connect
from websockets.exceptions import WebSocketException
from websockets.typing import Subprotocol

from plugbid.charging.ocpp import utc
from plugbid.simulation.hardware import Car, Outlet

Json = dict[str, Any]

_MAKER = "plugbid", "simulated"


@dataclass
class _Transaction:
    tag: str
    id: str | int
    """In OCPP 1.6 the gateway assigns it, so queued messages look it up only when they are sent."""
    events: int = 0


@dataclass(frozen=True)
class _Event:
    kind: Literal["Started", "Updated", "Ended"]
    transaction: _Transaction
    at: int
    register_wh: int


class CallError(Exception):
    """The gateway refused a message."""


class SimulatedCharger:
    """A charger that obeys its profiles whether or not it is connected. While offline it queues its messages."""

    def __init__(self, name: str, password: str, version: str, outlet: Outlet) -> None:
        self.name, self.password, self.version, self.outlet = name, password, version, outlet
        self.on_profile: Callable[[], None] = lambda: None
        self.attitude: Literal["obliging", "refusing", "silent"] = "obliging"
        """Whether it accepts a charging profile, rejects it, or gives no answer."""
        self.is_cut_off = False
        self.acknowledged: list[tuple[int, int]] = []
        """The time and the value of each reading that the gateway has answered."""
        self.queue: deque[_Event] = deque()
        self._transaction: _Transaction | None = None
        self._socket: ClientConnection | None = None
        self._listening: asyncio.Task[None] | None = None
        self._answers: asyncio.Queue[list[Any] | None] = asyncio.Queue()
        self._has_booted = False
        self._ids = itertools.count(1)

    def plug_in(self, car: Car, tag: str, now: int) -> None:
        self._transaction = _Transaction(tag, f"{now}-{next(self._ids)}")
        self.outlet.car, self.outlet.transaction = car, str(self._transaction.id)
        self._note("Started", now)

    def read_meter(self, now: int) -> None:
        self._note("Updated", now)

    def plug_out(self, now: int, times: int = 1) -> None:
        for _ in range(times):
            self._note("Ended", now)
        self.outlet.unplug()
        self._transaction = None

    async def reboot(self) -> None:
        """Restart. The default profile and the transaction survive, and the transaction's profile is lost."""
        self._has_booted = False
        self.outlet.profiles.pop("TxProfile", None)
        await self.disconnect()

    async def disconnect(self) -> None:
        if self._socket and self._listening:
            await self._socket.close()
            await self._listening

    async def catch_up(self, url: str) -> bool:
        """Connect if need be, and send what is queued. Returns whether that worked."""
        if self.is_cut_off:
            await self.disconnect()
            return False
        try:
            if self._socket is None:
                await self._connect(url)
            while self.queue:
                await self._report(event := self.queue[0])
                self.acknowledged.append((event.at, event.register_wh))
                self.queue.popleft()
        except (OSError, EOFError, WebSocketException):
            await self.disconnect()
            return False
        return True

    async def call(self, action: str, payload: Json) -> Json:
        if self._socket is None:
            raise ConnectionError
        await self._socket.send(json.dumps([2, str(next(self._ids)), action, payload]))
        match await self._answers.get():
            case [3, _, dict(answer)]:
                return answer
            case None:
                raise ConnectionError
            case refusal:
                raise CallError(refusal)

    def _note(self, kind: Literal["Started", "Updated", "Ended"], now: int) -> None:
        if self._transaction:
            self.queue.append(_Event(kind, self._transaction, now, int(self.outlet.register_wh)))

    async def _connect(self, url: str) -> None:
        credentials = base64.b64encode(f"{self.name}:{self.password}".encode()).decode()
        self._socket = await connect(
            f"ws{url.removeprefix('http')}/ocpp/{self.name}",
            subprotocols=[Subprotocol(f"ocpp{self.version}")],
            additional_headers={"Authorization": f"Basic {credentials}"},
            open_timeout=120,
            ping_interval=None,
            proxy=None,
        )
        self._answers = asyncio.Queue()
        self._listening = asyncio.create_task(self._listen(self._socket))
        if self._has_booted:
            await self.call("Heartbeat", {})
        elif self.version == "1.6":
            await self.call("BootNotification", {"chargePointVendor": _MAKER[0], "chargePointModel": _MAKER[1]})
        else:
            station = {"vendorName": _MAKER[0], "model": _MAKER[1]}
            await self.call("BootNotification", {"reason": "PowerUp", "chargingStation": station})
        self._has_booted = True

    async def _listen(self, socket: ClientConnection) -> None:
        with suppress(WebSocketException):
            async for text in socket:
                frame = json.loads(text)
                if frame[0] != 2:
                    self._answers.put_nowait(frame)
                    await asyncio.sleep(0)  # the caller learns its transaction's id before a profile names it
                elif frame[2] != "SetChargingProfile" or self.attitude != "silent":
                    await socket.send(json.dumps([3, frame[1], self._answer(frame[2], frame[3])]))
        self._socket = None
        self._answers.put_nowait(None)

    def _answer(self, action: str, payload: Json) -> Json:
        outlet = self.outlet
        match action:
            case "SetChargingProfile":
                profile = payload.get("csChargingProfiles") or payload["chargingProfile"]
                is_accepted = self.attitude == "obliging" and outlet.accept(profile)
                self.on_profile()
                return {"status": "Accepted" if is_accepted else "Rejected"}
            case "ClearChargingProfile":
                purpose = payload.get("chargingProfileCriteria", payload)["chargingProfilePurpose"]
                return {"status": "Accepted" if outlet.profiles.pop(purpose, None) else "Unknown"}
            case "GetConfiguration":
                units = ",".join({"A": "Current", "W": "Power"}[unit] for unit in outlet.units)
                said = {
                    "ChargingScheduleAllowedChargingRateUnit": units,
                    "ChargingScheduleMaxPeriods": str(outlet.max_periods),
                    "ConnectorPhaseRotation": "1.RST" if outlet.phases == 3 else "1.NotApplicable",
                }
                return {"configurationKey": [{"key": k, "readonly": True, "value": v} for k, v in said.items()]}
            case "GetVariables":
                (asked,) = payload["getVariableData"]
                known = {"RateUnit": ",".join(outlet.units), "PeriodsPerSchedule": outlet.max_periods}
                value = str(known.get(asked["variable"]["name"], outlet.phases))
                return {"getVariableResult": [{**asked, "attributeStatus": "Accepted", "attributeValue": value}]}
            case "SetVariables":
                (asked,) = payload["setVariableData"]
                names = {key: asked[key] for key in ("component", "variable")}
                return {"setVariableResult": [{**names, "attributeStatus": "Accepted"}]}
        return {"status": "Accepted"}

    async def _report(self, event: _Event) -> None:
        transaction, time = event.transaction, utc(event.at)
        if self.version != "1.6":
            reason = {"Started": "Authorized", "Updated": "MeterValuePeriodic", "Ended": "EVDeparted"}[event.kind]
            message = {
                "eventType": event.kind,
                "timestamp": time,
                "triggerReason": reason,
                "seqNo": transaction.events,
                "transactionInfo": {"transactionId": transaction.id},
                "meterValue": [{"timestamp": time, "sampledValue": [{"value": event.register_wh}]}],
            }
            if event.kind == "Started":
                message |= {"evse": {"id": 1}, "idToken": {"idToken": transaction.tag, "type": "ISO14443"}}
            await self.call("TransactionEvent", message)
            transaction.events += 1
        elif event.kind == "Started":
            start = {"connectorId": 1, "idTag": transaction.tag, "meterStart": event.register_wh, "timestamp": time}
            transaction.id = (await self.call("StartTransaction", start))["transactionId"]
            if transaction is self._transaction:
                self.outlet.transaction = str(transaction.id)
        elif event.kind == "Updated":
            values = [{"timestamp": time, "sampledValue": [{"value": str(event.register_wh)}]}]
            await self.call("MeterValues", {"connectorId": 1, "transactionId": transaction.id, "meterValue": values})
        else:
            stop = {"transactionId": transaction.id, "meterStop": event.register_wh, "timestamp": time}
            await self.call("StopTransaction", stop)
