"""Between the model and the structs of ISpotMarket.sol."""

import math
from collections.abc import Sequence
from enum import IntEnum
from itertools import pairwise

import numpy as np

from plugbid.chain.days import column
from plugbid.chain.profiles import BYTES_PER_SLOT, pack, unpack
from plugbid.day import SLOT_SECONDS
from plugbid.sites.model import Prices
from plugbid.spot.accounts import BillingBasis
from plugbid.spot.model import Charges, Energy
from plugbid.spot.onchain import abi
from plugbid.units import MICRO, Ints

BILLING_WINDOW = 16 * 24 * 3600
"""Seconds after a mandate's end in which its stays can still be billed."""
STILL_OPEN = 2**40 - 1
"""The `closedAt` of a fleet that is open."""
NO_LIMIT = 2**32 - 1
"""In a site's published limits."""
MAX_POWER_W = 2**24 - 1
HIGHEST_CEILING = 5 * 10**9
"""On a fleet's prices. Version 1 of the contract has this one for every fleet."""

MandateId = tuple[str, int]
"""The owner and the nonce."""


class Standing(IntEnum):
    ABSENT = 0
    ENROLLED = 1
    RELEASED = 2


class Reason(IntEnum):
    """Why the contract skipped a mandate or a stay. Only its version 1 gives the last three."""

    NONE = 0
    INVALID = 1
    BAD_SIGNATURE = 2
    NONCE_USED = 3
    UNFUNDED = 4
    NO_MANDATE = 5
    OUTSIDE_MANDATE = 6
    ALREADY_BILLED = 7
    UNPRICED = 8
    OPERATOR_SHORT = 9
    DISPATCHER_SHORT = 10

    @property
    def in_words(self) -> str:
        return (
            "it was taken",
            "its figures or times are out of range",
            "its signature is not its owner's",
            "its nonce has been used or revoked",
            "its owner's deposit does not cover the reserve",
            "its mandate was never enrolled, or can no longer be billed",
            "the mandate is not valid at that time",
            "it has been billed already",
            "a slot that it needs has no price",
            "the operator's collateral does not cover its loss",
            "the dispatcher's collateral does not cover what it owes",
        )[self]


def id_of(struct: abi.Mandate | abi.Stay | abi.MandateRevoked | abi.ReserveReleased) -> MandateId:
    """The mandate that a struct or an event is about."""
    return struct["owner"], struct["nonce"]


def standing_of(import_price: Ints, export_price: Ints) -> tuple[int, int]:
    """The standing import and export price that some slots' prices suggest: their means."""
    return round(import_price.mean()), round(export_price.mean())


def ceiling_for(prices: Prices, price_ceiling: float | None) -> int:
    """A new fleet's ceiling: the one given, or else ten times the highest of some prices, and at least 5 a kWh."""
    if price_ceiling is not None:
        return round(price_ceiling * MICRO)
    units = math.ceil(10 * np.abs([prices.import_price, prices.export_price]).max() / MICRO)
    return min(max(units, 5) * MICRO, HIGHEST_CEILING)


def readings_of(wh: Ints | Sequence[int]) -> bytes:
    """A stay's `readings`, from its net Wh in each slot from that of its arrival to that of its last second."""
    return pack(np.asarray(wh, dtype=np.int64)[np.newaxis], column([len(wh)]))[0]


def all_readings_of(energy: Energy) -> list[bytes]:
    """The `readings` of each stay."""
    packed, bounds = readings_of(energy.wh), (energy.offsets * BYTES_PER_SLOT).tolist()
    return [packed[start:end] for start, end in pairwise(bounds)]


def local_of(local_wh: Ints) -> bytes:
    """A stay's `local`, which is empty if it has no local energy."""
    return readings_of(local_wh) if local_wh.any() else b""


def energy_of(stays: Sequence[abi.Stay]) -> Energy:
    return unpacked([stay["readings"] for stay in stays], column([stay["arrival"] for stay in stays]))


def unpacked(readings: Sequence[bytes], arrival: Ints) -> Energy:
    offsets = np.cumsum(column([0, *map(len, readings)])) // BYTES_PER_SLOT
    return Energy(arrival // SLOT_SECONDS, offsets, unpack([b"".join(readings)])[0].astype(np.int64))


def local_wh_of(stays: Sequence[abi.Stay]) -> Ints:
    """The local part of each entry of `energy_of`. A stay from version 1 of the contract has no such field."""
    return unpacked_local([stay.get("local", b"") for stay in stays], [stay["readings"] for stay in stays])


def unpacked_local(local: Sequence[bytes], readings: Sequence[bytes]) -> Ints:
    profiles = (own or bytes(len(whole)) for own, whole in zip(local, readings, strict=True))
    return unpack([b"".join(profiles)]).ravel().astype(np.int64)


def basis_of(stays: Sequence[abi.Stay], mandates: Sequence[abi.Mandate]) -> BillingBasis:
    """From some stays, and the mandate of each."""
    return BillingBasis(
        arrival=column([stay["arrival"] for stay in stays]),
        departure=column([stay["departure"] for stay in stays]),
        power_w=np.minimum(column([stay["chargerW"] for stay in stays]), column([each["powerW"] for each in mandates])),
        may_discharge=np.array([each["mayDischarge"] for each in mandates], dtype=np.bool_),
        wear_price=column([each["wearPrice"] for each in mandates]),
        share_bps=column([each["shareBps"] for each in mandates]),
        fee=column([each["fee"] for each in mandates]),
    )


def charges_of(bills: Sequence[abi.Bill]) -> Charges:
    return Charges(
        plain_cost=column([bill["plainCost"] for bill in bills]),
        energy_cost=column([bill["energyCost"] for bill in bills]),
        local_cost=column([local_cost_of(bill) for bill in bills]),
        battery_wear=column([bill["wear"] for bill in bills]),
        profit_share=column([bill["profitShare"] for bill in bills]),
        total=column([bill["total"] for bill in bills]),
    )


def local_cost_of(bill: abi.Bill) -> int:
    """A bill from version 1 of the contract has no such line."""
    return bill.get("localCost", 0)


def grid_cost_of(bill: abi.Bill) -> int:
    """What the operator pays the dispatcher."""
    return bill["energyCost"] - local_cost_of(bill)


def fee_of(bill: abi.Bill) -> int:
    return bill["total"] - (bill["plainCost"] - bill["wear"] - bill["profitShare"])


def saving_of(billed: abi.StayBilled) -> int:
    """How much less than plain charging the bill is. Neither wear nor what could not be collected is a saving."""
    return billed["bill"]["plainCost"] - billed["bill"]["wear"] - billed["bill"]["total"]
