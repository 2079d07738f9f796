"""OCPP 2.0.1. What the gateway calls a connector is an EVSE here."""

from plugbid.charging.supply import Unit
from plugbid.day import SLOT_SECONDS
from plugbid.gateway.protocol.fields import Payload, integer, part, parts, positive, seconds, text
from plugbid.gateway.protocol.link import Link
from plugbid.gateway.protocol.rpc import Handler
from plugbid.gateway.protocol.samples import REGISTER
from plugbid.gateway.settings import Abilities
from plugbid.gateway.station import Refused

_SETTINGS = {
    ("AlignedDataCtrlr", "Measurands"): REGISTER,
    ("AlignedDataCtrlr", "Interval"): SLOT_SECONDS,
    ("SampledDataCtrlr", "TxStartedMeasurands"): REGISTER,
    ("SampledDataCtrlr", "TxUpdatedMeasurands"): REGISTER,
    ("SampledDataCtrlr", "TxEndedMeasurands"): REGISTER,
}
_QUESTIONS = (
    ("SmartChargingCtrlr", "RateUnit"),
    ("SmartChargingCtrlr", "PeriodsPerSchedule"),
    ("ChargingStation", "SupplyPhases"),
)
_FAULTS = ("Problem", "Tripped", "Overload")
"""The variables that are true while a component has a fault."""


class Link201(Link):
    VERSION = "2.0.1"
    NOTICES = (
        "ClearedChargingLimit",
        "FirmwareStatusNotification",
        "LogStatusNotification",
        "NotifyChargingLimit",
        "NotifyReport",
        "ReportChargingProfiles",
        "SecurityEventNotification",
    )

    def handlers(self) -> dict[str, Handler]:
        return {
            "Authorize": lambda message: _token_info(self.station.allows(_tag_in(message) or "")),
            "BootNotification": self._on_boot,
            "MeterValues": self._on_meter_values,
            "NotifyEVChargingNeeds": self._on_needs,
            "NotifyEVChargingSchedule": lambda _: {"status": "Accepted"},
            "NotifyEvent": self._on_events,
            "StatusNotification": self._on_status,
            "TransactionEvent": self._on_transaction,
        }

    async def ask_abilities(self) -> Abilities:
        """One at a time, since a charger may limit the items in a message."""
        said = []
        for name in _QUESTIONS:
            answer = await self.ask("GetVariables", {"getVariableData": [_variable(*name)]})
            said.append("".join(text(each.get("attributeValue")) for each in parts(answer.get("getVariableResult"))))
        units, phases = {each.strip() for each in said[0].split(",")}, integer(said[2])
        unit: Unit | None = "A" if "A" in units else "W" if "W" in units else None
        return Abilities(unit, phases if phases in (1, 2, 3) else None, positive(said[1]), is_dc=phases == 0)

    async def ask_for_readings(self, every: int) -> None:
        for name, value in (_SETTINGS | {("SampledDataCtrlr", "TxUpdatedInterval"): every}).items():
            await self.ask("SetVariables", {"setVariableData": [_variable(*name) | {"attributeValue": str(value)}]})

    async def clear_profiles(self, purpose: str) -> None:
        await self.ask("ClearChargingProfile", {"chargingProfileCriteria": {"chargingProfilePurpose": purpose}})

    async def start(self, connector: int, tag: str) -> Payload:
        request = {"evseId": connector, "remoteStartId": self.station.now % 2**31}
        return await self.ask("RequestStartTransaction", request | {"idToken": {"idToken": tag, "type": "Central"}})

    async def stop(self, transaction: str) -> Payload:
        return await self.ask("RequestStopTransaction", {"transactionId": transaction})

    def _on_boot(self, message: Payload) -> Payload:
        make = part(message.get("chargingStation"))
        return self.booted(*(text(make.get(key)) for key in ("vendorName", "model", "firmwareVersion")))

    def _on_status(self, message: Payload) -> Payload:
        self.transactions.note_status(integer(message.get("evseId")) or 0, text(message.get("connectorStatus")), None)
        return {}

    def _on_events(self, message: Payload) -> Payload:
        """A status has no error code in this version. The cause comes as an event."""
        for event in parts(message.get("eventData")):
            component, variable = part(event.get("component")), text(part(event.get("variable")).get("name"))
            if variable in _FAULTS and text(event.get("actualValue")).lower() == "true":
                words = [
                    text(component.get("name")),
                    variable,
                    text(event.get("techCode")),
                    text(event.get("techInfo")),
                ]
                number = positive(part(component.get("evse")).get("id")) or 0
                self.transactions.note_status(number, "Faulted", ", ".join(filter(None, words)))
        return {}

    def _on_meter_values(self, message: Payload) -> Payload:
        number = integer(message.get("evseId")) or 0
        self.time_of(message)
        readings = self.register(number).readings(message.get("meterValue"), self.station.believed, with_start=False)
        self.station.record_on(number, readings)
        return {}

    def _on_transaction(self, message: Payload) -> Payload:
        """Any event can begin a stay, in case the first was lost."""
        station, transactions, info = self.station, self.transactions, part(message.get("transactionInfo"))
        if not (reference := text(info.get("transactionId"))):
            raise Refused("It has no transactionId. Ask the charger's maker for a firmware that sends one.")
        at, known, tag = self.time_of(message), station.find(reference), _tag_in(message)
        has_ended, trigger = message.get("eventType") == "Ended", text(message.get("triggerReason"))
        number = positive(part(message.get("evse")).get("id")) or (known and known.connector) or None
        register = self.register(number or int(len(station.connectors) == 1))
        readings = register.readings(message.get("meterValue"), station.believed, not known or self.lacks_start(known))
        arrival = min([at, *(each.at for each in readings)])
        # The tag that stops a known stay need not be its driver's.
        drivers = None if known and (has_ended or trigger == "StopAuthorized") else tag if known else tag or ""
        stay = transactions.begin(reference, number, drivers, arrival, [] if has_ended else readings)

        state = text(info.get("chargingState"))
        if has_ended:
            has_left = trigger in ("EVDeparted", "EVCommunicationLost")
            transactions.end(stay, at, readings, "EVDisconnected" if has_left else text(info.get("stoppedReason")))
        elif trigger == "RemoteStop":  # where a transaction lasts as long as the cable is in
            transactions.pause(stay)
        elif trigger == "RemoteStart" or state == "Charging":
            transactions.resume(stay)
        if station.visit_of(stay) and (state or tag):
            is_waiting = state == "EVConnected" and not known and not tag
            transactions.note_waiting(stay.connector, is_waiting, has_transaction=True)
        return {} if tag is None else _token_info(stay.is_allowed)

    def _on_needs(self, message: Payload) -> Payload:
        """What a car says over ISO 15118. A wish that its driver has signed prevails."""
        visit = self.station.connector(integer(message.get("evseId")) or 0).visit
        if visit and not visit.stay.wishes:
            needs = part(message.get("chargingNeeds"))
            stated = seconds(needs.get("departureTime"))
            parameters = part(needs.get("acChargingParameters") or needs.get("dcChargingParameters"))
            more_wh = integer(parameters.get("energyAmount"))
            energy_wh = None if more_wh is None else visit.draw.energy_wh(self.station.now) + more_wh
            self.station.wish(visit.stay, None if stated is None else max(int(stated), 0), energy_wh)
        return {"status": "Accepted" if visit else "Rejected"}


def _tag_in(message: Payload) -> str | None:
    """Empty for a token that stands for none."""
    token = part(message.get("idToken"))
    return None if not token else "" if token.get("type") == "NoAuthorization" else text(token.get("idToken"))


def _variable(component: str, variable: str) -> dict[str, object]:
    return {"component": {"name": component}, "variable": {"name": variable}}


def _token_info(is_allowed: bool) -> Payload:
    return {"idTokenInfo": {"status": "Accepted" if is_allowed else "Invalid"}}
