"""The types of SpotMarket. Generated from its ABI by scripts/abi_types.py: do not edit."""

from typing import TypedDict

from plugbid.chain.abi.view import View


class FleetOpening(TypedDict):
    key: bytes
    timezone: str
    currency: str
    operator: str
    dispatcher: str
    meter: str
    priceCeiling: int
    standingImportPrice: int
    standingExportPrice: int


class Mandate(TypedDict):
    fleetId: int
    owner: str
    nonce: int
    operator: str
    powerW: int
    mayDischarge: bool
    wearPrice: int
    shareBps: int
    fee: int
    reserve: int
    validFrom: int
    validUntil: int


class Stay(TypedDict):
    number: int
    owner: str
    nonce: int
    site: int
    arrival: int
    departure: int
    chargerW: int
    readings: bytes
    local: bytes


class Bill(TypedDict):
    energyWh: int
    plainCost: int
    energyCost: int
    localCost: int
    wear: int
    profitShare: int
    total: int


class Enrolment(TypedDict):
    standing: int
    locked: int
    reserve: int
    validFrom: int
    validUntil: int
    powerW: int
    shareBps: int
    mayDischarge: bool
    wearPrice: int
    fee: int


class Fleet(TypedDict):
    operator: str
    operatorCollateral: int
    dispatcher: str
    dispatcherCollateral: int
    meter: str
    openedAt: int
    closedAt: int
    hasMandates: bool
    priceCeiling: int
    owedToDrivers: int
    owedToDispatcher: int


class MandateId(TypedDict):
    owner: str
    nonce: int


class SiteLimit(TypedDict):
    site: int
    importLimitW: int
    exportLimitW: int


class CollateralLocked(TypedDict):
    fleetId: int
    party: str
    amount: int


class CollateralReleased(TypedDict):
    fleetId: int


class EIP712DomainChanged(TypedDict):
    pass


class FleetClosed(TypedDict):
    fleetId: int


class FleetOpened(TypedDict):
    fleetId: int
    opening: FleetOpening


class MandateEnrolled(TypedDict):
    fleetId: int
    owner: str
    mandate: Mandate


class MandateRevoked(TypedDict):
    fleetId: int
    owner: str
    nonce: int


class MandateSkipped(TypedDict):
    fleetId: int
    owner: str
    nonce: int
    reason: int


class OwedToDispatcherChanged(TypedDict):
    fleetId: int
    change: int


class OwedToDriverChanged(TypedDict):
    fleetId: int
    owner: str
    change: int


class PricesPosted(TypedDict):
    fleetId: int
    firstSlot: int
    importPrices: list[int]
    exportPrices: list[int]


class ReserveReleased(TypedDict):
    fleetId: int
    owner: str
    nonce: int
    amount: int


class SiteLimitSet(TypedDict):
    fleetId: int
    site: int
    importLimitW: int
    exportLimitW: int


class StandingPriceSet(TypedDict):
    fleetId: int
    firstSlot: int
    importPrice: int
    exportPrice: int


class StayBilled(TypedDict):
    fleetId: int
    owner: str
    stay: Stay
    bill: Bill
    paid: int
    locked: int


class StaySkipped(TypedDict):
    fleetId: int
    owner: str
    number: int
    reason: int


BILLING_WINDOW: View[int] = View("BILLING_WINDOW")
ROLES: View[str] = View("ROLES")
VAULT: View[str] = View("VAULT")
eip712Domain: View[tuple[bytes, str, str, int, str, bytes, list[int]]] = View("eip712Domain")
enrolmentOf: View[Enrolment] = View("enrolmentOf")
fleetCount: View[int] = View("fleetCount")
fleetOf: View[Fleet] = View("fleetOf")
fleetWithKey: View[tuple[bool, int]] = View("fleetWithKey")
isBilled: View[bool] = View("isBilled")
owedTo: View[int] = View("owedTo")
priceOf: View[tuple[bool, int, int]] = View("priceOf")
quote: View[tuple[int, Bill]] = View("quote")
