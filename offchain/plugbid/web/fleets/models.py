"""What the explorer answers about a fleet, a driver and a stay."""

import datetime as dt

from pydantic import BaseModel, Field

from plugbid.web.models import Account, Event, FleetRow, Money, Paged, Sections


class StayTotals(BaseModel):
    """Of some billed stays."""

    stays: int
    energy_wh: int = Field(description="Net of discharge.")
    plain_cost: Money = Field(description="Of the same energy, charged on arrival.")
    energy_cost: Money = Field(description="What the energy cost the operator.")
    paid: Money = Field(description="What left the drivers' deposits. Negative is income.")
    saved: Money = Field(description="The plain cost, less the bills and less battery wear.")
    uncollected: Money = Field(description="What bills were over their reserve. It is the operator's loss.")


class Period(BaseModel):
    """The days on which the stays began, in the fleet's time zone. Null leaves an end open."""

    first: dt.date | None
    last: dt.date | None
    month: str | None = Field(description="As YYYY-MM, if the period is one month.")
    words: str


class SiteRow(BaseModel):
    name: str
    totals: StayTotals


class Lack(BaseModel):
    """A stay that left short, or energy that is in no bill."""

    start: dt.datetime = Field(description="The arrival. Where that is not known, when it was noticed.")
    account: Account | None
    site: str
    charger: str
    number: int | None = Field(description="Of the billed stay.")
    energy_wh: int | None = Field(description="What was not delivered, or not billed. Null if that is not known.")
    cause: str


class DriverRow(BaseModel):
    account: Account
    totals: StayTotals


class Fleet(FleetRow):
    parties: dict[str, Account]
    price_ceiling: Money = Field(description="Per kWh. No price of the fleet is further from zero.")
    period: Period
    months: list[str] = Field(description="Each in which a billed stay began, as YYYY-MM.")
    totals: StayTotals
    sites: list[SiteRow]
    skipped_stays: int = Field(description="That the meter posted and the contract has not billed, in any period.")
    short: Paged[Lack] = Field(description="Newest first.")
    unbilled: Paged[Lack] = Field(description="Newest first.")
    unknown: str = Field(description="What those two lists may lack, as a sentence. Mostly empty.")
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
    site_has_name: bool = Field(description="False where `site` only gives the number that the chain has for it.")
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
    months: list[str] = Field(description="Each in which a billed stay began, as YYYY-MM.")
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
