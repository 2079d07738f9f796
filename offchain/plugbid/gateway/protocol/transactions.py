"""From OCPP's transactions to stays. A stay has several if the gateway stops and starts it."""

import asyncio

from plugbid.gateway.control.connector import Connector, Waiting
from plugbid.gateway.metering import RegisterReading, has_gaps, metered
from plugbid.gateway.station import Station
from plugbid.gateway.store import Stay, Switch

NO_TAG = "plugbid"
"""Stands in where a car was let in with no tag, since a start must name one."""

_WAITING = ("Preparing", "Occupied")
_DRIVERS_REASONS = ("EVDisconnected", "Local", "StoppedByEV", "UnlockCommand")
_AT_ONCE_SECONDS = 10
_STRAY_READINGS = 2
"""A stay may have this many glitches without a word to the operator."""


class Transactions:
    def __init__(self, station: Station) -> None:
        self._station = station
        self.stopped = asyncio.Event()
        """Set when any transaction stops."""
        self._failed_starts = 0

    def begin(
        self, reference: str, number: int | None, tag: str | None, at: int, readings: list[RegisterReading]
    ) -> Stay:
        """A start, or any later event that may stand in for it. An empty tag is a start with none."""
        station = self._station
        stay = station.find(reference)
        connector = station.connector_or_only(number or (stay.connector if stay else None))
        paused = connector.visit.stay if connector and connector.visit else None
        if stay is None and paused and paused.switch != Switch.ON and self._is_same_driver(paused, tag):
            paused.later_reference = reference
            self.resume(stay := paused)
        is_new = stay is None or not stay.connector
        stay = station.plug_in(stay.reference if stay else reference, number, tag, at, readings)
        if connector and is_new:
            connector.waiting = None
            self._count_running(connector, stay)
        return stay

    def resume(self, stay: Stay) -> None:
        if stay.switch != Switch.ON and stay.departure is None:
            self.switch(stay, Switch.ON)
            self._count_running(self._station.connector(stay.connector), stay)

    def end(self, stay: Stay, at: int, readings: list[RegisterReading], reason: str) -> None:
        """A stop that the gateway has asked for only pauses the stay."""
        station = self._station
        visit = station.visit_of(stay)
        if visit and visit.vacated_at is None and stay.switch != Switch.ON and reason not in _DRIVERS_REASONS:
            station.record(stay, stay.connector, readings)
            self.pause(stay)
            return
        if visit:
            has_failed = reason == "Other" and at - stay.arrival <= _AT_ONCE_SECONDS
            self._failed_starts = self._failed_starts + 1 if has_failed else 0
            connector = station.connector(stay.connector)
            if connector.waiting and connector.waiting.since <= at:
                connector.waiting = None
        station.plug_out(stay, at, readings)
        self._judge_readings(stay)
        if self._failed_starts == 2:
            station.adaptation.after_failed_starts()
        self.stopped.set()

    def pause(self, stay: Stay) -> None:
        if stay.switch == Switch.STOPPING:
            self.switch(stay, Switch.OFF)
            self._station.site.retry(self._station.connector(stay.connector))
            self.stopped.set()

    def switch(self, stay: Stay, switch: Switch) -> None:
        stay.switch = switch
        self._station.shared.store.save(stay)

    def note_status(self, number: int, status: str, fault: str | None) -> None:
        station = self._station
        if not 0 <= number <= len(station.connectors):
            words = f"reports on a connector {number}, which its entry does not have. Set `connectors`."
            station.attention.tell("connectors", words)
            return
        station.attention.note_status(number, status, fault or ("Faulted" if status == "Faulted" else None))
        if number:
            self.note_waiting(number, status in _WAITING)
            station.report_status(number, is_free=status == "Available")
            visit = station.connector(number).visit
            if visit and status == "Available" and visit.stay.switch == Switch.OFF:
                station.plug_out(visit.stay, station.now, [])  # it has no transaction left to stop

    def note_waiting(self, number: int, is_waiting: bool, has_transaction: bool = False) -> None:
        connector = self._station.connector(number)
        connector.waiting = (connector.waiting or Waiting(self._station.now)) if is_waiting else None
        if connector.waiting:
            connector.waiting.has_transaction |= has_transaction

    def _judge_readings(self, stay: Stay) -> None:
        """Tell the operator if an ended stay's bill rests on little more than its start and its stop."""
        attention, readings = self._station.attention, self._station.shared.store.readings(stay)
        if metered(readings, stay.rating_w).misfits > _STRAY_READINGS:
            words = "sent readings that do not fit a stay's start and stop values, and the bill follows those two."
            attention.tell("readings", f"{words} All of them should be one register, in the unit that they name.")
        elif has_gaps(readings):
            words = "sent too few readings while a car drew, so the bill spreads that energy evenly. Try `--check`."
            attention.tell("readings", words)
        else:
            attention.withdraw("readings")

    def _count_running(self, connector: Connector, stay: Stay) -> None:
        if connector.settings.is_switched and connector.visit and connector.visit.stay is stay:
            self._station.site.count_running(connector, self._station.now)

    @staticmethod
    def _is_same_driver(stay: Stay, tag: str | None) -> bool:
        return not tag or tag.upper() == (stay.tag or NO_TAG).upper()
