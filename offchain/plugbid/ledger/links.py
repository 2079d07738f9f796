"""Figures that lead to the transaction they come from, for a market's pages.py."""

from decimal import Decimal

from plugbid.chain.contract import Event
from plugbid.reports.content import Link
from plugbid.units import WH_PER_KWH, money


def linked(event: Event, value: str | int | float | Decimal) -> Link:
    return Link(value, "transaction", event.transaction)


def linked_money(event: Event, micro: int) -> Link:
    return linked(event, money(micro))


def linked_kwh(event: Event, wh: int) -> Link:
    """Wh as kWh, or W as kW, exactly."""
    return linked(event, (Decimal(int(wh)) / WH_PER_KWH).quantize(Decimal("0.001")))
