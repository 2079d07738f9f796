"""The enumerations of contracts/interfaces/IMarket.sol."""

from collections import defaultdict
from collections.abc import Mapping
from enum import IntEnum
from typing import Any

from plugbid.wording import counted, listed


class Stage(IntEnum):
    UNOPENED = 0
    BIDDING = 1
    PLANNING = 2
    PROPOSED = 3
    METERING = 4
    SETTLING = 5
    SETTLED = 6
    REJECTED = 7
    EXPIRED = 8


class Status(IntEnum):
    ABSENT = 0
    CANCELLED = 1
    PLACED = 2
    AWARDED = 3
    METERED = 4
    CLOSED = 5


class Refusal(IntEnum):
    NONE = 0
    GATE_CLOSED = 1
    BAD_SIGNATURE = 2
    STALE_NONCE = 3
    INVALID = 4
    UNFUNDED = 5

    @property
    def reason(self) -> str:
        return (
            "it was taken",
            "the gate is closed",
            "its signature is not its owner's",
            "its nonce is not above the owner's last",
            "its figures are out of range for the day",
            "its owner's deposit does not cover it",
        )[self]


_ENUMERATIONS: dict[str, type[IntEnum]] = {"stage": Stage, "status": Status, "refusal": Refusal}
_NEEDED: dict[str, type[IntEnum]] = {"WrongStage": Stage, "WrongStatus": Status}


def in_words(name: str, arguments: Mapping[str, Any]) -> dict[str, Any]:
    """The arguments of an event or error, with stages, statuses and refusals named as in Solidity."""
    kinds = _ENUMERATIONS | ({"needed": _NEEDED[name]} if name in _NEEDED else {})
    return {
        key: kinds[key](value).name.title().replace("_", "") if key in kinds else value
        for key, value in arguments.items()
    }


def refusals_in_words(refused: Mapping[str, Refusal]) -> list[str]:
    """From each refused bidder's reason, a sentence for each reason."""
    by_reason = defaultdict(list)
    for name, refusal in refused.items():
        by_reason[refusal].append(name)
    return [
        f"The contract refused {counted(len(names), 'bid')} ({listed(names)}): for each, {refusal.reason}."
        for refusal, names in by_reason.items()
    ]
