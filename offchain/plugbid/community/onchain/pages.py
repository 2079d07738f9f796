"""What the explorer shows of a community day, at any stage, beside what it shows of every market's."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from plugbid.community.onchain import abi, structs
from plugbid.community.onchain.run_tables import Bill, bills_of, stored_wh_of
from plugbid.community.onchain.structs import Deal
from plugbid.community.report import charts
from plugbid.errors import InputError
from plugbid.ledger.days import LedgerDay
from plugbid.ledger.headlines import Totals
from plugbid.reports.axes import busy_hours
from plugbid.reports.content import Block, Chart, Figure, Figures, Heatmap, Section, Series, clock_labels
from plugbid.units import WH_PER_KWH, Floats, money
from plugbid.wording import exact_money

OFF_CHAIN = "From the manager's tables in the run's folder. Retail bills and batteries are not on the chain."
BASIS = "against a day without the market"
NO_SAVING = "it depends on retail bills, which are not on the chain"


def day_page(day: LedgerDay) -> list[Section]:
    deals = structs.deals_on(day)
    rule = charts.how_trades_work(structs.terms_on(day), day.currency)
    sections = [Section("", [Figures(list(_headlines(day, deals)))], "" if deals else rule)]
    if deals:
        sections.append(Section("Trades", _trade_charts(day, deals), rule + _one_price(day, deals)))
    bills, stored_wh = off_chain(day)
    if bills:
        totals, fallback = (np.array([bill[line] for bill in bills.values()]) for line in ("total", "fallback_cost"))
        blocks = [*charts.bills(list(bills), totals, fallback, day.currency), *_batteries(day, stored_wh)]
        sections.append(Section("Bills and batteries", blocks, OFF_CHAIN))
    return sections


def totals(day: LedgerDay) -> Totals:
    """Of a settled day. What members would have done without the market is in the manager's tables alone."""
    energy_wh, bills = day.sum_of(abi.TradeMetered, "paidWh"), off_chain(day)[0]
    paid = day.sum_of(abi.TradeMetered, "payment") + day.sum_of(abi.GridFeeCharged, "fee")
    if not bills:
        return Totals(energy_wh, paid, None, NO_SAVING)
    return Totals(energy_wh, paid, sum(bill["saving"] for bill in bills.values()), f"for all members, {BASIS}")


def off_chain(day: LedgerDay) -> tuple[dict[str, Bill], dict[str, Floats]]:
    """A damaged table is the audit's to report. The page still shows what the chain holds."""
    try:
        return bills_of(day), stored_wh_of(day)
    except InputError:
        return {}, {}


def _headlines(day: LedgerDay, deals: Sequence[Deal]) -> Iterator[Figure]:
    yield Figure("Trades", len(deals))
    yield Figure("Agreed", sum(deal.trade["energyWh"] for deal in deals) / WH_PER_KWH, "kWh")
    if metered := [deal for deal in deals if deal.metered]:
        yield Figure("Confirmed by the meters", sum(deal.paid_wh for deal in metered) / WH_PER_KWH, "kWh")
        yield Figure("Owed by vehicles to prosumers", money(sum(deal.payment for deal in metered)), day.currency)
    if fees := sum(deal.fee for deal in deals):
        yield Figure("Grid fees, owed to the dispatcher", money(fees), day.currency)


def _trade_charts(day: LedgerDay, deals: Sequence[Deal]) -> list[Block]:
    names = {owner: day.name_of(owner) for owner in {owner for deal in deals for owner in deal.traders}}
    owners = sorted(names, key=lambda owner: _natural_order(names[owner]))
    trades = structs.trades_of(deals, {owner: row for row, owner in enumerate(owners)})
    if deals[-1].metered:
        trades = replace(trades, energy_wh=np.array([deal.paid_wh for deal in deals]))
    prices, hours = np.array([deal.trade["price"] for deal in deals]), busy_hours(day.day, trades.slot, day.day.slots)
    means = [Series("Price", charts.mean_by_slot(day.day, trades, prices)[hours], dots=True)]
    chart = Chart("Price of the trades", "step", clock_labels(day.day)[hours], means, f"{day.currency} per kWh")
    blocks = charts.who_and_when(day.day, [names[owner] for owner in owners], trades, chart)
    return [block for block in blocks if block is not chart or np.ptp(prices)]


def _one_price(day: LedgerDay, deals: Sequence[Deal]) -> str:
    """A sentence in place of the chart of prices, where that would be flat."""
    price, *others = {deal.trade["price"] for deal in deals}
    return "" if others else f" Every trade of this day is at {exact_money(price, day.currency)} per kWh."


def _natural_order(name: str) -> tuple[str, int, str]:
    """A key that sorts home-2 before home-10."""
    return name.rstrip("0123456789"), len(name), name


def _batteries(day: LedgerDay, stored_wh: dict[str, Floats]) -> list[Block]:
    rows = [Series(name, own / WH_PER_KWH) for name, own in stored_wh.items()]
    shown = charts.foremost(np.array([np.ptp(own) for own in stored_wh.values()]))
    title, note = "Planned charge of each battery", charts.cut_short(shown, len(rows))
    return [Heatmap(title, clock_labels(day.day), [rows[each] for each in shown], "kWh", note)] if rows else []
