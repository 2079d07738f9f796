"""What the explorer answers about a fleet, a driver and a stay."""

import datetime as dt

from pydantic import BaseModel, Field

from plugbid.web.models import Account, Event, FleetRow, Money, Paged, Sections


class StayTotals(BaseModel):
    """Of some billed stays."""

    stays: int
    energy_wh: int = Field(description="Net of discharge.")
    plain_cost: Money = Field(description="Of the same energy, charged on arrival.")
    paid: Money = Field(description="What left the drivers' deposits. Negative is income.")
    saved: Money = Field(description="The plain cost, less what was paid and less battery wear.")


class DriverRow(BaseModel):
    account: Account
    totals: StayTotals


class Fleet(FleetRow):
    parties: dict[str, Account]
    price_ceiling: Money = Field(description="Per kWh. No price of the fleet is further from zero.")
    totals: StayTotals
    skipped_stays: int = Field(description="That the meter posted and the contract has not billed since.")
    sections: Sections
    entries: Paged[DriverRow]


class Mandate(BaseModel):
    """The terms that a driver signed. Prices are per kWh."""

    nonce: int
    status: str = Field(description="`open`, `ended` while its reserve is still locked, or `released`.")
    power_w: int
    may_discharge: bool
    wear_price: Money
    share: float = Field(description="The driver's part of a saving, from 0 to 1.")
    fee: Money
    reserve: Money
    valid_from: dt.datetime
    ends: dt.datetime = Field(description="By expiry, revocation or the fleet's closing.")
    transaction: str


class StayRow(BaseModel):
    number: int
    name: str = Field(description="A label, which is not on the chain. So is the site's.")
    site: str
    arrival: dt.datetime
    departure: dt.datetime
    energy_wh: int
    plain_cost: Money
    energy_cost: Money = Field(description="What the energy cost the operator.")
    local_cost: Money = Field(description="The part of that for local energy. The dispatcher is paid the rest.")
    battery_wear: Money
    profit_share: Money
    fee: Money
    total: Money
    paid: Money = Field(description="The total, or less if that was over the reserve.")
    saved: Money
    transaction: str


class DriverStatement(DriverRow):
    fleet: FleetRow
    owed: Money = Field(description="What the operator has not yet been able to pay the driver.")
    mandates: list[Mandate]
    sections: Sections
    stays: Paged[StayRow]
    events: Paged[Event] = Field(description="Newest first.")


class Stay(StayRow):
    account: Account
    fleet: FleetRow
    readings_wh: list[int] = Field(description="For each 15-minute slot, from that of the arrival.")
    local_wh: list[int] = Field(description="The part of each reading that never crossed the site's meter.")
    sections: Sections
