"""A simulated charger with one connector, which speaks OCPP 1.6J or 2.0.1 over a real WebSocket."""

import asyncio
import base64
import itertools
import json
from collections import deque
from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import Any, Literal

from websockets.asyncio.client import ClientConnection, connect
from websockets.exceptions import WebSocketException
from websockets.frames import Opcode
from websockets.typing import Subprotocol

from plugbid.simulation.hardware import Car, Outlet
from plugbid.simulation.oddities import NEEDS_OWN_TAG, Oddity
from plugbid.simulation.reports import Event, Json, Status, Transaction, Wording


class CallError(Exception):
    """The gateway refused a message."""


class SimulatedCharger:
    """A charger that obeys its profiles whether or not it is connected. While offline it queues its messages."""

    def __init__(self, name: str, password: str, version: str, outlet: Outlet, oddities: Iterable[Oddity] = ()) -> None:
        self.name, self.password, self.version, self.outlet = name, password, version, outlet
        self.oddities = frozenset(each for each in oddities if each.exists_in(version))
        self.vendor, self.own_tag = "plugbid", ""
        self.on_profile: Callable[[], None] = lambda: None
        self.on_request: Callable[[str, Json], None] = lambda action, payload: None
        self.attitude: Literal["obliging", "refusing", "silent"] = "obliging"
        """Whether it accepts a charging profile, rejects it, or gives no answer."""
        self.is_cut_off = Oddity.ABSENT in self.oddities
        self.acknowledged: list[tuple[int, int]] = []
        """The time and the value of each reading that the gateway has answered."""
        self.queue: deque[Event | Status] = deque()
        self._wording = Wording(version, self.oddities)
        self._transaction: Transaction | None = None
        self._socket: ClientConnection | None = None
        self._listening: asyncio.Task[None] | None = None
        self._reporting: set[asyncio.Task[bool]] = set()
        self._turn = asyncio.Lock()
        self._answers: asyncio.Queue[list[Any] | None] = asyncio.Queue()
        self._has_booted = False
        self._ids = itertools.count(1)
        outlet.oddities = self.oddities
        if Oddity.DC in self.oddities:
            outlet.units = ("A", "W")

    @property
    def entry(self) -> dict[str, Any]:
        """What an operator who knows it would write in gateway.toml, beside its site."""
        oddities = self.oddities
        keys: dict[str, Any] = {"id": self.name, "max_kw": self.outlet.rating_w / 1000}
        keys |= {"without_password": True} if Oddity.NO_PASSWORD in oddities else {"password": self.password}
        keys |= {"min_kw": self.outlet.least_w / 1000} if self.outlet.least_w else {}
        keys |= {"tag": self.own_tag} if self.own_tag and oddities & NEEDS_OWN_TAG else {}
        keys |= {"starts": "remote"} if Oddity.REMOTE_START in oddities else {}
        keys |= {"pauses": "stop"} if Oddity.NO_ZERO in oddities else {}
        return keys | ({"max_kw": round(keys["max_kw"] / 3, 1)} if Oddity.UNDERRATED in oddities else {})

    @property
    def has_news(self) -> bool:
        """Whether it is connected, and has yet to report something."""
        return bool(self._socket and self.queue)

    def plug_in(self, car: Car, tag: str, now: int) -> None:
        self.outlet.car, self.outlet.now, self.outlet.is_stopped = car, now, True
        if Oddity.FAULTS in self.oddities:
            self.queue += [Status("Faulted", now), Status("Charging" if self.version == "1.6" else "Preparing", now)]
        if Oddity.REMOTE_START in self.oddities:
            self.queue.append(Status("Preparing", now))
        else:
            self._start(tag, is_remote=False)

    def read_meter(self, now: int) -> None:
        if Oddity.UNDERRATED not in self.oddities or now % 900 == 0:
            self._note("Updated", now)

    def plug_out(self, now: int, times: int = 1) -> None:
        for _ in range(times):
            self._note("Ended", now)
        if self._transaction is None:
            self.queue.append(Status("Available", now))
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
        return await self._send_queue(url)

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

    def _start(self, tag: str, is_remote: bool) -> None:
        outlet = self.outlet
        self._transaction = Transaction(tag, f"{outlet.now}-{next(self._ids)}", int(outlet.register_wh), is_remote)
        outlet.transaction, outlet.started_at, outlet.is_stopped = str(self._transaction.id), outlet.now, False
        self._note("Started", outlet.now)
        if Oddity.NO_ZERO in self.oddities and outlet.holds_zero:
            self._stop("Other")

    def _stop(self, reason: str) -> None:
        self._note("Ended", self.outlet.now, reason)
        self._transaction = self.outlet.transaction = None
        self.outlet.is_stopped = True
        self.outlet.profiles.pop("TxProfile", None)

    def _note(self, kind: Literal["Started", "Updated", "Ended"], now: int, reason: str = "EVDisconnected") -> None:
        if self._transaction:
            self.queue.append(Event(kind, self._transaction, now, int(self.outlet.register_wh), reason))

    async def _send_queue(self, url: str | None) -> bool:
        """With no `url` it does not connect."""
        async with self._turn:
            try:
                if url and self._socket is None:
                    await self._connect(url)
                while self.queue:
                    await self._report(self.queue[0])
                    self.queue.popleft()
            except (OSError, EOFError, WebSocketException):
                await self.disconnect()
                return False
        return True

    async def _connect(self, url: str) -> None:
        oddities, credentials = self.oddities, base64.b64encode(f"{self.name}:{self.password}".encode()).decode()
        path = f"/ocpp/{self.name}" + f"//{self.name}/" * (Oddity.ODD_ADDRESS in oddities)
        self._socket = await connect(
            f"ws{url.removeprefix('http')}{path}",
            subprotocols=None if Oddity.NO_SUBPROTOCOL in oddities else [Subprotocol(f"ocpp{self.version}")],
            additional_headers={} if Oddity.NO_PASSWORD in oddities else {"Authorization": f"Basic {credentials}"},
            open_timeout=120,
            ping_interval=None,
            proxy=None,
        )
        if Oddity.NO_PONG in oddities:
            protocol: Any = self._socket.protocol
            send = protocol.send_frame
            protocol.send_frame = lambda frame: None if frame.opcode is Opcode.PONG else send(frame)
        self._answers = asyncio.Queue()
        self._listening = asyncio.create_task(self._listen(self._socket))
        await self.call(
            *(("Heartbeat", {}) if self._has_booted else ("BootNotification", self._wording.boot(self.vendor)))
        )
        self._has_booted = True

    async def _listen(self, socket: ClientConnection) -> None:
        with suppress(WebSocketException):
            async for text in socket:
                frame = json.loads(text)
                if frame[0] != 2:
                    self._answers.put_nowait(frame)
                    await asyncio.sleep(0)  # the caller learns its transaction's id before a profile names it
                    continue
                _, unique_id, action, payload = frame
                self.on_request(action, payload)
                if "Profile" in action and Oddity.NO_PROFILES in self.oddities:
                    await socket.send(json.dumps([4, unique_id, "NotImplemented", "", {}]))
                elif action != "SetChargingProfile" or self.attitude != "silent":
                    await socket.send(json.dumps([3, unique_id, self._answer(action, payload)]))
                if action.endswith("Transaction"):
                    self._reporting.add(task := asyncio.create_task(self._send_queue(None)))
                    task.add_done_callback(self._reporting.discard)
        self._socket = None
        self._answers.put_nowait(None)

    def _answer(self, action: str, payload: Json) -> Json:
        outlet, is_accepted = self.outlet, True
        match action:
            case "SetChargingProfile":
                profile = payload.get("csChargingProfiles") or payload["chargingProfile"]
                is_accepted = self.attitude == "obliging" and outlet.accept(profile)
                self.on_profile()
            case "RemoteStartTransaction" | "RequestStartTransaction":
                if is_accepted := outlet.car is not None and self._transaction is None:
                    self._start(payload.get("idTag") or payload["idToken"]["idToken"], is_remote=True)
                    self.on_profile()
            case "RemoteStopTransaction" | "RequestStopTransaction":
                if is_accepted := str(payload["transactionId"]) == outlet.transaction:
                    self._stop("Remote")
            case "ClearChargingProfile":
                purpose = payload.get("chargingProfileCriteria", payload)["chargingProfilePurpose"]
                return {"status": "Accepted" if outlet.profiles.pop(purpose, None) else "Unknown"}
            case "GetConfiguration":
                has_rotation = outlet.phases == 3 or Oddity.FALSE_ROTATION in self.oddities
                units = ",".join({"A": "Current", "W": "Power"}[unit] for unit in outlet.units)
                said = {
                    "ChargingScheduleAllowedChargingRateUnit": units,
                    "ChargingScheduleMaxPeriods": str(outlet.max_periods),
                    "ConnectorPhaseRotation": "1.RST" if has_rotation else "1.NotApplicable",
                }
                return {"configurationKey": [{"key": k, "readonly": True, "value": v} for k, v in said.items()]}
            case "GetVariables":
                (asked,) = payload["getVariableData"]
                known = {"RateUnit": ",".join(outlet.units), "PeriodsPerSchedule": outlet.max_periods}
                value = str(known.get(asked["variable"]["name"], 0 if Oddity.DC in self.oddities else outlet.phases))
                return {"getVariableResult": [{**asked, "attributeStatus": "Accepted", "attributeValue": value}]}
            case "SetVariables":
                (asked,) = payload["setVariableData"]
                names = {key: asked[key] for key in ("component", "variable")}
                return {"setVariableResult": [{**names, "attributeStatus": "Accepted"}]}
        return {"status": "Accepted" if is_accepted else "Rejected"}

    async def _report(self, news: Event | Status) -> None:
        if isinstance(news, Status):
            for message in self._wording.status(news):
                await self.call(*message)
            return
        answer, transaction = await self.call(*self._wording.event(news)), news.transaction
        transaction.events += 1
        if "transactionId" in answer:
            transaction.id = answer["transactionId"]
            if transaction is self._transaction:
                self.outlet.transaction = str(transaction.id)
        self.acknowledged.append((news.at, news.register_wh))
