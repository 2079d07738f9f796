"""What the explorer answers. A page and its twin under /api are made from the same model."""

import datetime as dt
from decimal import Decimal
from typing import Annotated, Any, Generic, TypeVar

from pydantic import BaseModel, Field, PlainSerializer, WithJsonSchema

from plugbid.reports.plain import to_plain

Item = TypeVar("Item")

Money = Annotated[Decimal, WithJsonSchema({"type": "string", "description": "In units of the currency, exactly."})]
Arguments = Annotated[
    dict[str, Any], Field(description="In the chain's units: millionths of the currency, Wh, W and Unix seconds.")
]
Sections = Annotated[
    Any,
    PlainSerializer(to_plain),
    WithJsonSchema({"type": "array", "items": {"type": "object"}, "description": "Figures, tables and charts."}),
]


class Problem(BaseModel):
    detail: str


class Paged(BaseModel, Generic[Item]):
    items: list[Item]
    page: int
    pages: int
    total: int


class Account(BaseModel):
    address: str
    name: str | None = Field(description="A label, which is not on the chain.")
    role: str | None


class Call(BaseModel):
    name: str
    args: Arguments


class Event(BaseModel):
    contract: str
    name: str
    args: Arguments
    summary: str | None = Field(description="In plain words, for the events that move money or refuse something.")
    block: int
    transaction: str
    index: int


class TransactionRow(BaseModel):
    hash: str
    block: int
    time: dt.datetime
    sender: Account
    to: Account | None
    created: Account | None
    function: str | None
    succeeded: bool
    gas_used: int


class Transaction(TransactionRow):
    nonce: int
    gas_limit: int
    value_wei: int
    data: str
    call: Call | None
    revert_reason: str | None = Field(description="Null for a success, or where the node could no longer say.")
    events_of: Account | None = Field(description="Whose events alone are listed, if the request named an owner.")
    events: Paged[Event]


class BlockRow(BaseModel):
    number: int
    hash: str
    time: dt.datetime
    gas_used: int
    transaction_count: int


class Block(BlockRow):
    parent: str
    base_fee_wei: int
    previous: int | None = Field(description="The block before it in the ledger, which may skip idle ones.")
    next: int | None
    transactions: Paged[TransactionRow]


class DayRow(BaseModel):
    market: str
    id: int
    date: dt.date | None
    timezone: str
    currency: str
    stage: str
    participants: int


class FleetRow(BaseModel):
    id: int
    timezone: str
    currency: str
    stage: str = Field(description="`open`, `closed`, or `settled` once every reserve is freed.")
    drivers: int
    stays: int


class Totals(BaseModel):
    energy_wh: int = Field(description="What vehicles took through the market, net of discharge.")
    paid: Money = Field(description="What left the drivers' deposits. Negative is income.")
    saved: Money | None = Field(description="Null where the ledger has nothing to measure it against.")
    basis: str = Field(description="Who saved and against what, or why that is not known.")
    wear: Money = Field(description="What discharge cost drivers in battery life, where that is in no payment.")


class DayWithTotals(DayRow):
    totals: Totals | None = Field(description="Null until the day is settled.")


class FleetWithTotals(FleetRow):
    totals: Totals = Field(description="Of the stays billed so far.")


class MarketTotals(BaseModel):
    """What a market's latest days or fleets in one currency came to."""

    market: str
    currency: str
    numbers: list[int] = Field(description="The days or fleets that are added up, newest first.")
    dates: list[dt.date] = Field(description="Those of the days, in order.")
    totals: Totals


class Step(BaseModel):
    stage: str
    reached: bool
    transaction: str | None


class Entry(BaseModel):
    """One participant's part in one day."""

    account: Account
    status: str
    paid: Money | None = Field(description="What left the deposit. Negative is income.")
    transaction: str = Field(description="The one that gave it this status.")


class Day(DayWithTotals):
    steps: list[Step]
    parties: dict[str, Account]
    deadlines: dict[str, dt.datetime]
    skipped_bids: int
    sections: Sections
    entries: Paged[Entry]


class Statement(Entry):
    summary: str = Field(description="Where the bid stands, in a sentence or two.")
    day: DayRow
    sections: Sections
    events: Paged[Event]


class Participation(Entry):
    day: DayRow


class Address(Account):
    balance: Money = Field(description="The whole deposit in the vault.")
    locked: Money
    days: Paged[Participation]
    fleets: list[FleetRow] = Field(description="Those of the spot market in which it has signed a mandate.")
    events: Paged[Event]
    transactions: Paged[TransactionRow]


class Overview(BaseModel):
    chain_id: int
    embedded: bool
    live: bool
    problem: str | None = Field(description="Why a live ledger has fallen behind its chain.")
    head: int | None
    event_count: int
    markets: list[MarketTotals] = Field(description="Over those of each market's latest ten that have bills.")
    days: Paged[DayWithTotals]
    fleets: Paged[FleetWithTotals]
    blocks: Paged[BlockRow]
    transactions: Paged[TransactionRow]
    contracts: list[Account]
    parties: list[Account]


class Match(BaseModel):
    kind: str = Field(description="`block`, `transaction`, `day`, `fleet`, `site`, `stay`, or an address's role.")
    title: str
    detail: str = Field(description="The hash or address. For a day, fleet, site or stay, some words about it.")
    path: str = Field(description="The page. Put /api before it for JSON.")
    exact: bool


class Search(BaseModel):
    query: str
    matches: list[Match]
    has_more: bool = Field(description="Whether some matches were left out, because there are too many.")
