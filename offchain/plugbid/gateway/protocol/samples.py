"""The energy register, out of either version's meter values."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass

from plugbid.gateway.metering import MAX_REGISTER_WH, RegisterReading
from plugbid.gateway.protocol.fields import Payload, integer, number, part, parts, seconds, text

REGISTER = "Energy.Active.Import.Register"

_PLACES = {"inlet": 1, "body": 2, "cable": 3, "outlet": 4, "": 4}
"""The nearer to the car, the better. The car's own count is not the charger's."""
_WH_PER_UNIT = {"": 1, "wh": 1, "kwh": 1000}
_PHASES = ("L1", "L2", "L3")
_LARGEST_MULTIPLIER = 12


@dataclass
class Register:
    """Chooses among one connector's samples. Once it has seen a better place, or more phases, it takes no less."""

    on_unreadable: Callable[[], None]
    _place: int = 1
    _phases: int = 1

    def reading(self, at: int, wh: object) -> list[RegisterReading]:
        """That one reading, or none if it is no energy."""
        if (value := self._checked(number(wh))) is None:
            return []
        return [RegisterReading(at, value)]

    def readings(
        self, meter_values: object, believed: Callable[[float | None], int], with_start: bool
    ) -> list[RegisterReading]:
        """Some chargers repeat the start's value under a later time, so it counts only `with_start`.

        Of other values for one moment the highest counts, since a stale one is lower.
        """
        found: dict[tuple[bool, float | None, int], dict[str, float]] = defaultdict(dict)
        for meter_value in parts(meter_values):
            stamp = seconds(meter_value.get("timestamp"))
            for sample in parts(meter_value.get("sampledValue")):
                is_start = text(sample.get("context")).lower() == "transaction.begin"
                place, phase = _PLACES.get(text(sample.get("location")).lower(), 0), text(sample.get("phase")).upper()
                is_wanted = _is_register(sample) and place and (with_start or not is_start)
                if is_wanted and self._checked(wh := _wh(sample)) is not None:
                    by_phase, phase = found[not is_start, stamp, place], phase.removesuffix("-N")
                    by_phase[phase] = max(by_phase.get(phase, 0), wh or 0)
                    self._place = max(self._place, place)
        best = [(key, by_phase) for key, by_phase in found.items() if key[2] == self._place]
        self._phases = max([self._phases, *(len(by_phase.keys() & _PHASES) for _, by_phase in best)])
        readings = []
        for (_, stamp, _), by_phase in sorted(best, key=lambda each: each[0][0]):
            each_wh = [by_phase[phase] for phase in _PHASES if phase in by_phase]
            if "" in by_phase or len(each_wh) == self._phases:
                readings += self.reading(believed(stamp), by_phase.get("", sum(each_wh)))
        return readings

    def _checked(self, wh: float | None) -> int | None:
        if wh is None or not 0 <= wh <= MAX_REGISTER_WH:
            self.on_unreadable()
            return None
        return round(wh)


def newest_stamp(message: Payload) -> float | None:
    """The message's own time, or else that of its newest meter value."""
    stamps = [seconds(each.get("timestamp")) for each in parts(message.get("meterValue"))]
    return seconds(message.get("timestamp")) or max(filter(None, stamps), default=None)


def _is_register(sample: Payload) -> bool:
    measurand = text(sample.get("measurand")) or REGISTER
    return measurand.lower() == REGISTER.lower() and sample.get("format") != "SignedData"


def _wh(sample: Payload) -> float | None:
    measure = part(sample.get("unitOfMeasure")) or sample  # in 1.6 the unit stands beside the value
    value, multiplier = number(sample.get("value")), integer(measure.get("multiplier")) or 0
    scale = _WH_PER_UNIT.get(text(measure.get("unit")).lower())
    if value is None or scale is None or abs(multiplier) > _LARGEST_MULTIPLIER:
        return None
    return float(value * 10.0**multiplier * scale)
