"""Times and the energy register, out of either version's messages."""

import datetime as dt
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from typing import Any

from plugbid.gateway.metering import MAX_REGISTER_WH, RegisterReading
from plugbid.gateway.station import Refused

REGISTER = "Energy.Active.Import.Register"

Payload = Mapping[str, Any]
"""As the `ocpp` library hands it over: checked against the schema, with its keys in snake case."""

_LARGEST_MULTIPLIER = 12


def seconds_of(text: str) -> float:
    """Unix seconds. A time with no offset is in UTC."""
    try:
        moment = dt.datetime.fromisoformat(text)
        return moment.replace(tzinfo=moment.tzinfo or dt.UTC).timestamp()
    except (ValueError, OverflowError):
        raise Refused("A timestamp is not in ISO 8601.") from None


def _checked_register(wh: float) -> int:
    if not 0 <= wh <= MAX_REGISTER_WH:
        raise Refused("An energy register is out of range.")
    return round(wh)


def readings_in(meter_values: Iterable[Payload] | None, believed: Callable[[float], int]) -> list[RegisterReading]:
    """The register for all phases, or else the sum of those for each. Other measurands are passed over."""
    readings = []
    for meter_value in meter_values or ():
        by_phase = {each.get("phase"): _wh(each) for each in meter_value["sampled_value"] if _is_register(each)}
        if by_phase:
            wh = by_phase[None] if None in by_phase else sum(by_phase.values())
            readings.append(RegisterReading(believed(seconds_of(meter_value["timestamp"])), _checked_register(wh)))
    return readings


def sound_reading(at: int, wh: float) -> list[RegisterReading]:
    """That one reading, or none if it makes no sense."""
    try:
        return [RegisterReading(at, _checked_register(wh))]
    except Refused:
        return []


def sound_readings_in(
    meter_values: Iterable[Payload] | None, believed: Callable[[float], int]
) -> list[RegisterReading]:
    """Passes over those that make no sense, since a charger gives up on a start or a stop that is refused."""
    readings = []
    for meter_value in meter_values or ():
        with suppress(Refused):
            readings += readings_in([meter_value], believed)
    return readings


def _is_register(sample: Payload) -> bool:
    is_readable = sample.get("format") != "SignedData" and sample.get("location", "Outlet") == "Outlet"
    return bool(sample.get("measurand", REGISTER) == REGISTER and is_readable)


def _wh(sample: Payload) -> float:
    measure = sample.get("unit_of_measure", sample)  # in 1.6 the unit stands beside the value
    unit, multiplier = measure.get("unit", "Wh"), measure.get("multiplier", 0)
    if unit not in ("Wh", "kWh") or abs(multiplier) > _LARGEST_MULTIPLIER:
        raise Refused("An energy register should be in Wh or kWh.")
    try:
        return float(float(sample["value"]) * 10.0**multiplier * (1000 if unit == "kWh" else 1))
    except (ValueError, OverflowError):
        raise Refused("An energy register is not a number.") from None
