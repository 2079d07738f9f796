"""How a simulated charger words what has happened, in either version of OCPP and with its oddities."""

from collections.abc import Set
from dataclasses import dataclass
from typing import Any, Literal

from plugbid.charging.ocpp import utc
from plugbid.simulation.oddities import Oddity

Json = dict[str, Any]


@dataclass
class Transaction:
    tag: str
    id: str | int
    """In OCPP 1.6 the gateway assigns it, so queued messages look it up only when they are sent."""
    first_wh: int
    is_remote: bool = False
    events: int = 0


@dataclass(frozen=True)
class Event:
    kind: Literal["Started", "Updated", "Ended"]
    transaction: Transaction
    at: int
    register_wh: int
    reason: str = "EVDisconnected"


@dataclass(frozen=True)
class Status:
    status: Literal["Available", "Preparing", "Charging", "Faulted"]
    at: int


@dataclass(frozen=True)
class Wording:
    version: str
    oddities: Set[Oddity]

    def boot(self, vendor: str) -> Json:
        serial = "0" * (26 if Oddity.LONG_SERIAL in self.oddities else 8)
        if self.version == "1.6":
            return {"chargePointVendor": vendor, "chargePointModel": "simulated", "chargePointSerialNumber": serial}
        make = {"vendorName": vendor, "model": "simulated", "serialNumber": serial}
        return {"reason": "PowerUp", "chargingStation": make}

    def status(self, news: Status) -> list[tuple[str, Json]]:
        time, is_fault = self._time(news.at), news.status == "Faulted"
        if self.version == "1.6":
            code = "GroundFailure" if is_fault else "NoError"
            return [("StatusNotification", {"connectorId": 1, "errorCode": code, "status": news.status})]
        status = "Occupied" if news.status in ("Preparing", "Charging") else news.status
        cause = {
            **{"eventId": 1, "timestamp": time, "trigger": "Alerting", "eventNotificationType": "HardWiredMonitor"},
            **{"component": {"name": "RCD", "evse": {"id": 1}}, "variable": {"name": "Tripped"}},
            **{"actualValue": "true", "techInfo": "GroundFailure"},
        }
        return [
            ("StatusNotification", {"evseId": 1, "connectorId": 1, "connectorStatus": status, "timestamp": time}),
            *[("NotifyEvent", {"generatedAt": time, "seqNo": 0, "eventData": [cause]})] * is_fault,
        ]

    def event(self, event: Event) -> tuple[str, Json]:
        transaction, time, values = event.transaction, self._time(event.at), self._meter_values(event)
        if self.version != "1.6":
            return "TransactionEvent", self._transaction_event(event) | {"timestamp": time, "meterValue": values}
        if event.kind == "Started":
            start = {"connectorId": 1, "idTag": transaction.tag, "meterStart": event.register_wh, "timestamp": time}
            return "StartTransaction", start
        if event.kind == "Updated":
            return "MeterValues", {"connectorId": 1, "transactionId": transaction.id, "meterValue": values}
        stop = {"transactionId": transaction.id, "meterStop": event.register_wh, "timestamp": time}
        more = {"transactionData": values} if self.oddities & {Oddity.ODD_SAMPLES, Oddity.REPEATS_START} else {}
        return "StopTransaction", stop | more | {"reason": event.reason}

    def _transaction_event(self, event: Event) -> Json:
        transaction = event.transaction
        trigger = {
            "Started": "RemoteStart" if transaction.is_remote else "Authorized",
            "Updated": "MeterValuePeriodic",
            "Ended": {"EVDisconnected": "EVDeparted", "Remote": "RemoteStop"}.get(event.reason, "AbnormalCondition"),
        }[event.kind]
        info = {"transactionId": transaction.id} | ({"stoppedReason": event.reason} if event.kind == "Ended" else {})
        message: Json = {"eventType": event.kind, "triggerReason": trigger, "seqNo": transaction.events}
        if event.kind == "Started":
            message["evse"] = {"id": 1}
            if transaction.is_remote or not self.oddities & {Oddity.NO_TOKEN, Oddity.NO_AUTHORIZATION}:
                message["idToken"] = {"idToken": transaction.tag, "type": "ISO14443"}
            elif Oddity.NO_AUTHORIZATION in self.oddities:
                message["idToken"] = {"idToken": "", "type": "NoAuthorization"}
        return message | {"transactionInfo": info}

    def _meter_values(self, event: Event) -> list[Json]:
        oddities, wh, time = self.oddities, event.register_wh, self._time(event.at)
        samples: list[Json] = [{"value": wh}]
        if Oddity.PHASE_REGISTERS in oddities and event.kind == "Updated":
            total_wh = max(wh - 1, 0)
            samples = [{"value": (total_wh + i) // 3, "phase": f"L{i + 1}"} for i in range(3)]
        if Oddity.REPEATS_START in oddities:
            samples.append({"value": event.transaction.first_wh, "context": "Transaction.Begin"})
        if Oddity.BODY_REGISTER in oddities:
            samples = [each | {"location": "Body"} for each in samples]
        if (self.version == "1.6") != (Oddity.ODD_SAMPLES in oddities):
            samples = [each | {"value": str(each["value"])} for each in samples]
        if Oddity.ODD_SAMPLES in oddities:
            frequency = {"value": 50.01, "measurand": "Frequency", "unit": "Hz"}
            return [{"timestamp": time, "sampledValue": [frequency, *samples]}, {"timestamp": time, "sampledValue": []}]
        return [{"timestamp": time, "sampledValue": samples}]

    def _time(self, moment: int) -> str:
        moment -= Oddity.SECOND_BEHIND in self.oddities
        return utc(moment - 3600).removesuffix("Z") if Oddity.HOUR_BEHIND in self.oddities else utc(moment)
