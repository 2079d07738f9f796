"""OCPP 1.6J."""

import re

from plugbid.charging.supply import Unit
from plugbid.day import SLOT_SECONDS
from plugbid.gateway.protocol.fields import Payload, integer, parts, positive, text
from plugbid.gateway.protocol.link import Link
from plugbid.gateway.protocol.rpc import Handler
from plugbid.gateway.protocol.samples import REGISTER
from plugbid.gateway.settings import Abilities
from plugbid.gateway.station import Refused
from plugbid.gateway.store import Switch

_UNITS, _PERIODS, _ROTATION = (
    "ChargingScheduleAllowedChargingRateUnit",
    "ChargingScheduleMaxPeriods",
    "ConnectorPhaseRotation",
)
_SAMPLED = {"MeterValuesAlignedData": "ClockAlignedDataInterval", "MeterValuesSampledData": "MeterValueSampleInterval"}
_MAKE = ("chargePointVendor", "chargePointModel", "firmwareVersion")


class Link16(Link):
    VERSION = "1.6"
    NOTICES = (
        "DiagnosticsStatusNotification",
        "FirmwareStatusNotification",
        "LogStatusNotification",
        "SecurityEventNotification",
        "SignedFirmwareStatusNotification",
    )

    def handlers(self) -> dict[str, Handler]:
        return {
            "Authorize": lambda message: _tag_info(self.station.allows(text(message.get("idTag")))),
            "BootNotification": self._on_boot,
            "MeterValues": self._on_meter_values,
            "StartTransaction": self._on_start,
            "StatusNotification": self._on_status,
            "StopTransaction": self._on_stop,
        }

    async def ask_abilities(self) -> Abilities:
        answer = await self.ask("GetConfiguration", {"key": [_UNITS, _PERIODS, _ROTATION]})
        said = {text(each.get("key")): text(each.get("value")) for each in parts(answer.get("configurationKey"))}
        units = re.findall(r"\w+", said.get(_UNITS, "").lower())
        unit: Unit | None = "A" if {"current", "a"} & {*units} else "W" if {"power", "w"} & {*units} else None
        has_rotation = bool(re.search(r"\b[RST]{3}\b", said.get(_ROTATION, "")))
        return Abilities(unit, None, positive(said.get(_PERIODS)), has_rotation=has_rotation)

    async def ask_for_readings(self, every: int) -> None:
        for (measurands, interval), seconds in zip(_SAMPLED.items(), (SLOT_SECONDS, every), strict=True):
            await self.ask("ChangeConfiguration", {"key": measurands, "value": REGISTER})
            await self.ask("ChangeConfiguration", {"key": interval, "value": str(seconds)})

    async def clear_profiles(self, purpose: str) -> None:
        await self.ask("ClearChargingProfile", {"chargingProfilePurpose": purpose})

    async def start(self, connector: int, tag: str) -> Payload:
        return await self.ask("RemoteStartTransaction", {"connectorId": connector, "idTag": tag})

    async def stop(self, transaction: str) -> Payload:
        return await self.ask("RemoteStopTransaction", {"transactionId": int(transaction)})

    def _on_boot(self, message: Payload) -> Payload:
        return self.booted(*(text(message.get(key)) for key in _MAKE))

    def _on_status(self, message: Payload) -> Payload:
        code, *more = (text(message.get(key)) for key in ("errorCode", "vendorErrorCode", "info"))
        fault = None if code in ("", "NoError") else ", ".join(filter(None, [code, *more]))
        self.transactions.note_status(integer(message.get("connectorId")) or 0, text(message.get("status")), fault)
        return {}

    def _on_start(self, message: Payload) -> Payload:
        at, number, tag = self.time_of(message), positive(message.get("connectorId")), text(message.get("idTag"))
        if self.station.connector_or_only(number) is None:
            raise Refused("It names no connector, and its entry has several. Check `connectors`.")
        first = self.register(number).reading(at, message.get("meterStart"))
        stamp = text(message.get("timestamp")) or at
        reference = f"{number} {stamp} {text(message.get('meterStart'))} {tag}"
        stay = self.station.find(reference) or self.transactions.begin(reference, number, tag, at, first)
        if stay.switch == Switch.OFF:  # started again within the second, so it looks like its first start
            self.transactions.resume(stay)
        return {"transactionId": stay.id, **_tag_info(stay.is_allowed)}

    def _on_meter_values(self, message: Payload) -> Payload:
        station, number = self.station, integer(message.get("connectorId")) or 0
        self.time_of(message)
        stay = station.find(transaction) if (transaction := positive(message.get("transactionId"))) else None
        register = self.register(stay.connector if stay else number)
        readings = register.readings(message.get("meterValue"), station.believed, self.lacks_start(stay))
        if stay:
            station.record(stay, stay.connector, readings)
        elif transaction:  # another system's, from before the charger was pointed here
            station.record(None, station.connector(number).number if number else 0, readings)
        else:
            station.record_on(number, readings)
        return {}

    def _on_stop(self, message: Payload) -> Payload:
        station, at = self.station, self.time_of(message)
        stay = station.find(integer(message.get("transactionId")) or 0)
        number = stay.connector if stay else int(len(station.connectors) == 1)
        register = self.register(number)
        readings = register.readings(message.get("transactionData"), station.believed, self.lacks_start(stay))
        readings += register.reading(at, message.get("meterStop"))
        if stay:
            self.transactions.end(stay, at, readings, text(message.get("reason")))
        else:
            station.record(None, number, readings)
        return _tag_info(True) if "idTag" in message else {}


def _tag_info(is_allowed: bool) -> Payload:
    return {"idTagInfo": {"status": "Accepted" if is_allowed else "Invalid"}}
