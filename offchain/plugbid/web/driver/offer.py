"""What an operator's gateway offers, and what a driver signs in answer."""

import datetime as dt
import itertools
from dataclasses import dataclass
from typing import Any, Self, cast

from plugbid.day import zone_named
from plugbid.errors import InputError
from plugbid.gateway.client import GatewayApi, GatewayRefusal
from plugbid.live.deployment import LiveDeployment
from plugbid.spot.onchain import abi
from plugbid.spot.onchain.fleet import Fleet
from plugbid.spot.onchain.structs import STILL_OPEN, Standing
from plugbid.units import WH_PER_KWH

POWER_KW = 11.0
"""A car's charging power, where its driver has not said."""

_VALID_SECONDS = 365 * 24 * 3600


@dataclass(frozen=True)
class Offer:
    fleet: Fleet
    now: int
    """By the gateway's clock."""
    zone: dt.tzinfo
    currency: str
    terms: dict[str, Any]
    """The fields of a mandate that the operator sets."""

    @classmethod
    def of(cls, gateway: GatewayApi, live: LiveDeployment) -> Self:
        """Ask the gateway for its offer. Raises InputError if it works on another chain or contract."""
        try:
            said = gateway.request("/api/fleet")
        except GatewayRefusal as refusal:
            if refusal.status != 404:
                raise
            raise InputError(
                "That server has no gateway.", "Its operator gives `plugbid serve` one with --gateway."
            ) from None
        fleet = Fleet(live.node, live.deployment, said["terms"]["fleetId"])
        if said["typed_data"]["mandate"] != fleet.typed_struct.typed_data():
            raise InputError("The gateway works on another chain or contract.", "Check its address with the operator.")
        return cls(fleet, said["now"], zone_named(said["timezone"]), said["currency"], said["terms"])

    def mandate(self, owner: str, power_kw: float) -> abi.Mandate:
        """An unsigned mandate on the operator's terms, valid for a year from now."""
        if not 1 <= power_kw <= 1000:
            raise InputError(f"A charging power of {power_kw:g} kW is out of range.", "Give 1 to 1000.")
        if self.fleet.state()["closedAt"] != STILL_OPEN:
            raise InputError("The operator has closed this fleet, so it takes no new mandate.")
        own = {"owner": owner, "nonce": next_nonce(self.fleet, owner), "powerW": round(power_kw * WH_PER_KWH)}
        return cast(abi.Mandate, self.terms | own | {"validFrom": self.now, "validUntil": self.now + _VALID_SECONDS})


def next_nonce(fleet: Fleet, owner: str) -> int:
    """The owner's lowest unused nonce. Two mandates signed in a hurry get the same, so only one locks a reserve."""
    return next(nonce for nonce in itertools.count() if fleet.enrolment(owner, nonce)["standing"] == Standing.ABSENT)
