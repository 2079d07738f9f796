"""One charger's connection, in what both versions of OCPP share."""

import asyncio
import sqlite3
import time
from abc import ABC, abstractmethod
from collections import defaultdict
from contextlib import suppress
from functools import partial
from typing import ClassVar

from plugbid.charging.ocpp import utc
from plugbid.gateway import limits
from plugbid.gateway.protocol.fields import Payload, seconds
from plugbid.gateway.protocol.rpc import Calls, Handler, Socket
from plugbid.gateway.protocol.samples import Register, newest_stamp
from plugbid.gateway.protocol.steering import Steering
from plugbid.gateway.protocol.transactions import Transactions
from plugbid.gateway.service import stop_for
from plugbid.gateway.settings import Abilities
from plugbid.gateway.station import Station
from plugbid.gateway.store import Stay

HEARTBEAT_SECONDS = 300


class Link(ABC):
    """A subclass words the gateway's requests in its version, and reads the charger's."""

    VERSION: ClassVar[str]
    NOTICES: ClassVar[tuple[str, ...]]
    """Messages that need only an empty answer."""

    def __init__(self, station: Station, socket: Socket) -> None:
        self.station, self.transactions = station, Transactions(station)
        shared: dict[str, Handler] = dict.fromkeys(self.NOTICES, lambda _: {})
        shared["Heartbeat"] = lambda _: {"currentTime": utc(station.now)}
        shared["DataTransfer"] = lambda _: {"status": "UnknownVendorId"}
        self.calls = Calls(station, socket, self.VERSION, shared | self.handlers())
        self.ask, self._steering = self.calls.ask, Steering(self)
        words = "sent a value of its register that is no energy, which was left out. It should be in Wh or kWh."
        on_unreadable = partial(station.attention.tell, "register", words)
        self._registers: dict[int, Register] = defaultdict(partial(Register, on_unreadable))

    @abstractmethod
    def handlers(self) -> dict[str, Handler]: ...

    @abstractmethod
    async def ask_abilities(self) -> Abilities: ...

    @abstractmethod
    async def ask_for_readings(self, every: int) -> None:
        """Have it report at each slot's end, for bills, and `every` so many seconds, to show a car that draws less."""

    @abstractmethod
    async def clear_profiles(self, purpose: str) -> None: ...

    @abstractmethod
    async def start(self, connector: int, tag: str) -> Payload: ...

    @abstractmethod
    async def stop(self, transaction: str) -> Payload: ...

    async def serve(self) -> None:
        """Until the connection is lost, or has to be closed."""
        tasks = [asyncio.create_task(each) for each in (self.calls.listen(), self._steering.run(), self._watch())]
        try:
            done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
            for task in done:
                with suppress(ConnectionError):
                    task.result()
        except sqlite3.Error as error:
            stop_for(error)
        finally:
            for task in tasks:
                task.cancel()

    def booted(self, vendor: str, model: str, firmware: str) -> Payload:
        self._steering.is_introduced = False
        self.station.rebooted()
        self.station.adaptation.boot([vendor, model, firmware])
        self.station.wake.set()
        return {"currentTime": utc(self.station.now), "interval": HEARTBEAT_SECONDS, "status": "Accepted"}

    def time_of(self, message: Payload) -> int:
        """The corrected time of a start, a stop or meter values. Its timestamp is also used to check the clock."""
        if (stamp := newest_stamp(message)) is not None:
            self.station.adaptation.compare_clock(stamp)
        return self.station.believed(seconds(message.get("timestamp")))

    def lacks_start(self, stay: Stay | None) -> bool:
        """Whether it is running, and has no reading yet."""
        visit = self.station.visit_of(stay)
        return bool(visit and not visit.readings and not self.station.shared.store.readings(visit.stay))

    def register(self, connector: int | None) -> Register:
        return self._registers[connector if connector and 0 < connector <= len(self.station.connectors) else 0]

    async def _watch(self) -> None:
        """Ends once the charger has long been silent, and stays so when it is asked. Not all answer a ping."""
        while True:
            heard_at = self.calls.heard_at
            await asyncio.sleep(heard_at + limits.SILENT_SECONDS - time.monotonic())
            if self.calls.heard_at == heard_at:
                with suppress(TimeoutError):
                    await self.ask("TriggerMessage", {"requestedMessage": "Heartbeat"})
            if self.calls.heard_at == heard_at:
                return
