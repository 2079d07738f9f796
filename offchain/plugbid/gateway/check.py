"""`plugbid gateway FILE --check CHARGER`: one real charger on a gateway of its own, with no chain and no bills."""

import asyncio
import math
import socket
from collections.abc import Callable
from contextlib import closing
from itertools import pairwise
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import uvicorn

from plugbid.errors import InputError, PlugbidError
from plugbid.gateway.config import Config, SiteConfig
from plugbid.gateway.control.connector import Connector
from plugbid.gateway.http.app import SOCKET_SETTINGS, create_app
from plugbid.gateway.market import MarketView
from plugbid.gateway.metering import metered
from plugbid.gateway.protocol.transactions import NO_TAG
from plugbid.gateway.service import Gateway
from plugbid.gateway.settings import Settings
from plugbid.gateway.store import Store, Switch
from plugbid.live.serving.server import url_of
from plugbid.sites.model import Prices
from plugbid.wording import did_you_mean, inert

_PATIENCE_SECONDS = 20 * 60
"""For each step. Some chargers report only each quarter-hour."""
_SAMPLE_SECONDS, _SETTLE_SECONDS, _LOOK_SECONDS = 10, 15, 45
_POLL_SECONDS = 0.02
_KINDS = {
    "schedule": "It takes limits by time of day.",
    "flat": "It takes one limit at a time, which the gateway replaces at each change.",
    "relative": "It takes one relative limit at a time, which the gateway replaces at each change.",
    "none": "It follows no limit, so the gateway stops and starts it in turns.",
}


class _NoMarket(MarketView):
    """No mandates and a flat price, so that a car charges at once."""

    def __init__(self) -> None:
        self._mandates = {}

    def refresh(self) -> bool:
        return False

    def is_priced(self, slot: int) -> bool:
        return True

    def prices(self, slot: int) -> Prices:
        return Prices(slot, np.zeros(1, np.int64), np.zeros(1, np.int64))


def check_charger(
    config: Config, name: str, listener: socket.socket, clock: Callable[[], int], say: Callable[[str], None]
) -> None:
    """Take one charger through each step, and `say` what is found. Raises PlugbidError at the first that fails."""
    entries = {each.id: each for each in config.chargers if each.protocol == "ocpp"}
    if name not in entries:
        remedy = did_you_mean(name, entries) or "Add it under [[chargers]]."
        raise InputError(f"The file has no charger {name!r} on OCPP.", remedy)
    entry, place = entries[name], next(each for each in config.sites if each.name == entries[name].site)
    room_kw = 10 * entry.max_kw * entry.connectors
    site = SiteConfig(name=place.name, limit_kw=room_kw, voltage=place.voltage, unknown_tags="plain")
    charger = entry.model_copy(update={"installed": True, "phase": None, "phases": entry.phase_count, "tag": NO_TAG})
    with TemporaryDirectory() as folder, closing(Store(Path(folder, "check.sqlite"), "a check")) as store:
        gateway = Gateway(Config(sites=[site], chargers=[charger]), store, _NoMarket(), clock)
        gateway.shared.sample_seconds = _SAMPLE_SECONDS
        say(f"Point {name} at ws{url_of(listener).removeprefix('http')}/ocpp/{name}, and restart it.")
        say("The site's limit is not kept meanwhile. A check that is cut short may leave the charger at a limit of 0.")
        asyncio.run(_serve(gateway, listener, _Check(gateway, lambda words: say(inert(words)))))


async def _serve(gateway: Gateway, listener: socket.socket, check: "_Check") -> None:
    settings = uvicorn.Config(create_app(gateway, poll=600), log_level="warning", **SOCKET_SETTINGS)
    server = uvicorn.Server(settings)
    serving, checking = asyncio.create_task(server.serve([listener])), asyncio.create_task(check.run())
    await asyncio.wait([serving, checking], return_when=asyncio.FIRST_COMPLETED)
    server.should_exit = True
    await serving
    if checking.done():
        checking.result()


class _Check:
    def __init__(self, gateway: Gateway, say: Callable[[str], None]) -> None:
        self._gateway, self._say = gateway, say
        (self._station,) = gateway.stations.values()
        self._adaptation, self._told = self._station.adaptation, set[tuple[str, str]]()
        self._needs_start = False

    async def run(self) -> None:
        try:
            await self._boot_and_settings()
            connector = await self._start()
            await self._low_limit(connector)
            await self._pause(connector)
            await self._readings(connector)
            self._advise()
        finally:
            await self._release()

    async def _boot_and_settings(self) -> None:
        first = self._station.connectors[0]
        await self._until(lambda: first.is_reachable, "It has not connected.", "Check its address, and --host.")
        make = " ".join(filter(None, self._adaptation.learnt.make))
        self._say(
            f"\nBoot      It connects, and boots as {make}." if make else "\nBoot      It connects, with no boot."
        )
        await self._until(lambda: not first.is_new, "It has confirmed no profile.", "Turn on its smart charging.")
        supply = first.supply
        wiring = "It is a DC charger" if supply.is_dc else f"It is taken to draw on {supply.phases} of 3 phases"
        self._say(f"Settings  {wiring}, and gets its limits in {'amperes' if supply.unit == 'A' else 'watts'}.")

    async def _start(self) -> Connector:
        def has_started() -> bool:
            self._needs_start |= any(each.waiting and each.waiting.tries for each in connectors)
            return any(each.visit for each in connectors)

        connectors = self._station.connectors
        self._say("\nPlug in a car that is not full. Hold up any card, or wait a minute for a remote start.\n")
        await self._until(has_started, "No car has started.", "Let the charger ask the gateway about cards.")
        connector = next(each for each in connectors if each.visit)
        self._needs_start |= bool(connector.visit and connector.visit.stay.tag == NO_TAG)
        self._say(f"Start     A car has started {'with no card' if self._needs_start else 'with a card'}.")
        return connector

    async def _low_limit(self, connector: Connector) -> None:
        limit_w, drawn_w = connector.min_w, await self._drawn_w(connector, is_paused=False)
        if not drawn_w:
            raise PlugbidError("The car draws nothing.", "Try one that is not full, with its own timer off.")
        if connector.settings.profiles != "none":
            self._say(f"Limit     Under a limit of {limit_w / 1000:.1f} kW, the car drew {drawn_w / 1000:.1f} kW.")
            if drawn_w > 1.2 * limit_w:
                self._adaptation.learnt.ignores_profiles = True
                self._adaptation.keep()
        self._say(f"Limit     {_KINDS[connector.settings.profiles]}")

    async def _pause(self, connector: Connector) -> None:
        least_w = connector.min_w / 20
        if await self._drawn_w(connector, is_paused=True) > least_w and not connector.settings.is_switched:
            self._adaptation.learnt.tried["pauses"] = "stop"
            self._adaptation.keep()
        if await self._drawn_w(connector, is_paused=True) > least_w:
            raise PlugbidError("The car cannot be paused.", "Give this charger a supply of its own, outside the limit.")
        self._say(f"Pause     The car pauses {'when it is stopped' if connector.settings.is_switched else 'at 0'}.")
        if not await self._drawn_w(connector, is_paused=False):
            raise PlugbidError("The car does not go on after a pause.", "Try another car, or `max_starts = 1`.")
        self._say("Pause     It goes on afterwards.")

    async def _readings(self, connector: Connector) -> None:
        assert connector.visit
        stay, clock = connector.visit.stay, self._station.clock
        await self._until(lambda: not clock.is_in_doubt, "Its timestamps keep no time.", "Set its clock to UTC.")
        readings = self._gateway.store.readings(stay)
        shown, apart = metered(readings, stay.rating_w), np.median([b.at - a.at for a, b in pairwise(readings)])
        self._say(f"Readings  They come every {apart:.0f} s, and show {shown.drawn_wh / 1000:.2f} kWh.")
        if shown.jumped_wh:
            raise PlugbidError("Its register jumps, and that would not be billed.", "Check the unit of its readings.")

    def _advise(self) -> None:
        settings, lines = self._adaptation.settings, []
        for name, usual in vars(Settings()).items():
            if (value := getattr(settings, name)) != usual and getattr(self._station.config, name) is None:
                lines.append(f'{name} = "{value}"')
        if unit := self._adaptation.learnt.tried.get("unit"):
            lines += [f'unit = "{unit}"'] * (unit != (self._station.config.unit or self._adaptation.said.unit or "A"))
        if self._needs_start:
            lines.append('tag = "..."  # for a car with no card, unless drivers start from their page')
        self._say(f"\n{self._station.config.id} works with the gateway.")
        self._say("\n  ".join(["Set this in its entry:", *lines]) if lines else "Its entry needs nothing more.")

    async def _drawn_w(self, connector: Connector, is_paused: bool) -> float:
        """The car's power, once it has had time to follow the lowest limit or a pause."""
        station, store = self._station, self._gateway.store
        if connector.visit is None:
            raise PlugbidError("The transaction has ended.", "Leave the car plugged in, and check again.")
        stay = connector.visit.stay
        if (stay.owner, stay.charge_now) != (NO_TAG, not is_paused):
            stay.owner, stay.power_w, stay.charge_now = NO_TAG, 1, not is_paused
            station.wish(stay, None, 0)
        since = station.now + _SETTLE_SECONDS

        def measured_w() -> float | None:
            if stay.departure is not None:
                raise PlugbidError("The transaction has ended.", "Leave the car plugged in, and check again.")
            if stay.switch == Switch.OFF:
                return 0 if is_paused or station.now > since + _PATIENCE_SECONDS // 4 else None
            readings = store.readings(stay)
            step_wh = math.gcd(1000, *(each.register_wh for each in readings))  # a pause alone has only one value
            readings = [each for each in readings if each.at >= since]
            seconds = readings[-1].at - readings[0].at if readings else 0
            if seconds < min(max(_LOOK_SECONDS, 10 * step_wh * 3600 / connector.min_w), _PATIENCE_SECONDS * 0.75):
                return None
            return metered(readings, stay.rating_w).drawn_wh * 3600 / seconds

        remedy = "Have it sample Energy.Active.Import.Register, each minute or so."
        await self._until(lambda: measured_w() is not None, "It sends too few readings.", remedy, 2 * _PATIENCE_SECONDS)
        return measured_w() or 0

    async def _release(self) -> None:
        """Clear the check's profiles, by marking the charger as one that takes none."""
        station = self._station
        if station.hang_up:
            station.config = station.config.model_copy(update={"profiles": "none"})
            self._adaptation.keep()
            station.wake.set()
            while not self._gateway.is_at_rest():
                await asyncio.sleep(_POLL_SECONDS)
            self._say("It was told to clear the check's limits.")

    async def _until(
        self, holds: Callable[[], bool], cause: str, remedy: str, patience: int = _PATIENCE_SECONDS
    ) -> None:
        """Wait until something holds, and pass on the gateway's notices. Raises PlugbidError if it takes too long."""
        end, journal = self._station.now + patience, self._gateway.store.journal
        while True:
            news = {(each.kind, each.words) for each in journal.notices() if each.kind != "absent"}
            news |= {("fault", f"It reports a fault: {each.fault}.") for each in journal.faults()}
            for _, words in sorted(news - self._told):
                self._say(f"Note      {words}")
            self._told |= news
            if holds():
                return
            if self._station.now > end:
                raise PlugbidError(cause, remedy)
            await asyncio.sleep(_POLL_SECONDS)
