"""The payload of an OCPP SetChargingProfile request. docs/reference/ocpp.md explains each choice."""

import datetime as dt
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from plugbid.charging.supply import Supply

VERSIONS = ("1.6", "2.0.1", "2.1")
MAX_INTEGER = 2**31 - 1


@dataclass(frozen=True, kw_only=True)
class Profile:
    """Times are Unix seconds. It is a TxProfile if it names a transaction, and otherwise a TxDefaultProfile."""

    number: int
    """A profile replaces an earlier one of the same number."""
    connector: int
    supply: Supply
    periods: Sequence[tuple[int, float]]
    """Each period's start and its watts, which are negative for discharge."""
    end: int | None = None
    """Without one, the last period goes on."""
    transaction: str | None = None
    stack_level: int = 0
    one_phase_below_w: float = 0
    is_relative: bool = False
    """It names no start, and the charger counts from one of its own choice."""

    def request(self, version: str) -> dict[str, Any]:
        start = self.periods[0][0]
        timetable = {
            **({} if self.is_relative else {"startSchedule": utc(start)}),
            **({} if self.end is None else {"duration": self.end - start}),
            "chargingRateUnit": self.supply.unit,
            "chargingSchedulePeriod": self._periods(start),
        }
        profile: dict[str, Any] = {
            "stackLevel": self.stack_level,
            "chargingProfilePurpose": "TxProfile" if self.transaction else "TxDefaultProfile",
            "chargingProfileKind": "Relative" if self.is_relative else "Absolute",
        }
        if self.transaction:
            profile["transactionId"] = int(self.transaction) if version == "1.6" else self.transaction
        elif self.end is not None:
            profile |= {"validFrom": utc(start), "validTo": utc(self.end)}
        if version == "1.6":
            profile = {"chargingProfileId": self.number, **profile, "chargingSchedule": timetable}
            return {"connectorId": self.connector, "csChargingProfiles": profile}
        profile = {"id": self.number, **profile, "chargingSchedule": [{"id": self.number, **timetable}]}
        return {"evseId": self.connector, "chargingProfile": profile}

    def _periods(self, start: int) -> list[Mapping[str, Any]]:
        supplies = [
            replace(self.supply, phases=1) if 0 < abs(power_w) < self.one_phase_below_w else self.supply
            for _, power_w in self.periods
        ]
        limits = [supply.limit(power_w) for supply, (_, power_w) in zip(supplies, self.periods, strict=True)]
        discharges = min(limits) < 0
        bounds = {"operationMode": "CentralSetpoint", "limit": max(0, *limits), "dischargeLimit": min(limits)}
        return [
            {
                "startPeriod": moment - start,
                **({"setpoint": limit, **bounds} if discharges else {"limit": limit}),
                **({} if supply.is_dc else {"numberPhases": supply.phases}),
            }
            for (moment, _), limit, supply in zip(self.periods, limits, supplies, strict=True)
        ]


def utc(moment: int) -> str:
    """Unix seconds as OCPP writes a time."""
    return f"{dt.datetime.fromtimestamp(moment, dt.UTC):%Y-%m-%dT%H:%M:%SZ}"
