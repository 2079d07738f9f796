"""A member's statement of a community day, at any stage."""

from collections.abc import Sequence

import numpy as np

from plugbid.chain.abi import life_cycle
from plugbid.chain.contract import Event
from plugbid.community.onchain import abi, structs
from plugbid.community.onchain.pages import BASIS, NO_SAVING, OFF_CHAIN, off_chain
from plugbid.community.onchain.run_tables import Bill
from plugbid.community.onchain.structs import NO_READING, Deal
from plugbid.ledger.days import LedgerDay
from plugbid.ledger.headlines import (
    EXACT,
    TRADED_WITH,
    BillLine,
    Totals,
    cents,
    headlines,
    in_cents,
    kwh,
    kwh_apart,
    paragraphs,
    short_bill,
)
from plugbid.ledger.links import linked, linked_kwh, linked_money
from plugbid.reports.content import Block, Cell, Chart, Figure, Figures, Link, Section, Series, Table, clock_labels
from plugbid.units import WH_PER_KWH, Floats, money, worth
from plugbid.wording import counted


def statement(day: LedgerDay, owner: str) -> list[Section]:
    """For an owner who has placed a bid."""
    placed, closed = day.last(abi.BidPlaced, owner), day.last(life_cycle.EntryClosed, owner)
    assert placed is not None
    bid, signed = placed.args["bid"], [_terms(day, placed), _periods(day, placed)]
    if day.is_void_for(owner):
        return [Section(EXACT, signed)]
    deals, buys = [deal for deal in structs.deals_on(day) if owner in deal.traders], bid["isVehicle"]
    chart, by_slot = ([_chart(day, buys, deals)], [_by_slot(day, buys, deals)]) if deals else ([], [])
    partners = [_traded_with(day, buys, deals)] if deals else []
    if not closed:
        return [Section("", [_agreed(day, buys, deals), *chart]), *partners, Section(EXACT, [*signed, *by_slot])]

    (bills, stored_wh), name, paid = off_chain(day), day.name_of(owner), closed.args["paid"]
    bill, traded_wh = bills.get(name), sum(deal.paid_wh for deal in deals)
    totals = Totals(traded_wh, paid, bill["saving"], BASIS) if bill else Totals(traded_wh, paid, None, NO_SAVING)
    figures = headlines(totals, day.currency, "bought from neighbours" if buys else "sold to vehicles")
    fees = sum(deal.fee for deal in deals) * buys
    lines = [
        BillLine("Bought", paid - fees, traded_wh) if buys else BillLine("Sold", paid, -traded_wh),
        BillLine("Grid fees", fees),
    ]
    text = _deviation_in_words(buys, deals) if deals else "You made no trade on this day."
    if not bill:
        money_side = [short_bill(lines, paid, day.currency)] if deals else []
        text = paragraphs(_at_own_tariff(day, bid, deals), text, "Your retailer bills your other energy.")
        story = Section("Your bill", [*money_side, *chart], text)
        return [Section("", [Figures(figures)]), story, *partners, Section(EXACT, [*signed, *by_slot])]

    figures.append(Figure("The whole day", cents(bill["total"]), day.currency, "with your retailer's bill"))
    lines += [BillLine("Retailer, for energy", bill["retail_cost"]), BillLine("Retailer, fixed", bill["fixed_cost"])]
    whole = (
        f"With your retailer's bill, the day comes to {in_cents(bill['total'], day.currency)}. "
        f"Without the market it would have been {in_cents(bill['fallback_cost'], day.currency)}. "
        "Both figures are the manager's, since retail bills are not on the chain."
    )
    blocks = [short_bill(lines, bill["total"], day.currency), *chart, *_battery(day, stored_wh.get(name))]
    return [
        Section("", [Figures(figures)]),
        Section("Your bill", blocks, paragraphs(whole, text)),
        *partners,
        Section(EXACT, [_whole_bill(day, closed, bill), *signed, *by_slot]),
    ]


def _agreed(day: LedgerDay, buys: bool, deals: Sequence[Deal]) -> Figures:
    fee, trades = structs.terms_on(day).grid_fee, [deal.trade for deal in deals]
    value = sum(worth((each["price"] + fee * buys) * each["energyWh"]) for each in trades)
    agreed_wh, note = sum(each["energyWh"] for each in trades), "if the meters confirm it all"
    energy = Figure("Energy agreed so far", kwh(agreed_wh), "kWh", f"in {counted(len(trades), 'trade')}")
    return Figures([energy, Figure("To pay" if buys else "To earn", cents(value), day.currency, note)])


def _at_own_tariff(day: LedgerDay, bid: abi.Bid, deals: Sequence[Deal]) -> str:
    """The signed tariff is all that the chain knows of a day without the market."""
    if not (traded_wh := sum(deal.paid_wh for deal in deals)):
        return ""
    own_prices = structs.by_slot(bid, day.day)[1]
    value = worth(sum(deal.paid_wh * int(own_prices[deal.trade["slot"]]) for deal in deals))
    return (
        f"At your {'retail' if bid['isVehicle'] else 'export'} price in the same slots, these {kwh(traded_wh)} kWh "
        f"come to {in_cents(value, day.currency)}. The difference need not be your saving, because without the market "
        "you might have used other slots."
    )


def _deviation_in_words(buys: bool, deals: Sequence[Deal]) -> str:
    agreed_wh, paid_wh = sum(deal.trade["energyWh"] for deal in deals), sum(deal.paid_wh for deal in deals)
    if paid_wh == agreed_wh:
        return ""
    lost_wh = {"own": 0, "other": 0, "unread": 0}
    for deal in deals:
        assert deal.metered is not None
        given, taken = deal.metered.args["reading"]["givenWh"], deal.metered.args["reading"]["takenWh"]
        own = taken if buys else given
        cause = "unread" if NO_READING in (given, taken) else "own" if own == deal.paid_wh else "other"
        lost_wh[cause] += deal.trade["energyWh"] - deal.paid_wh
    words = {
        "own": "you took less" if buys else "you gave less",
        "other": "the seller gave less" if buys else "the buyer took less",
        "unread": "a reading is missing",
    }
    causes = " and ".join(f"{words[cause]} ({kwh(wh)} kWh)" for cause, wh in lost_wh.items() if wh)
    confirmed, agreed = kwh_apart(paid_wh, agreed_wh)
    return (
        f"The meters confirm {confirmed} of the {agreed} kWh that were agreed, because {causes}. "
        "Only that is paid for here, with no penalty. Any other energy goes through your retailer, at its prices."
    )


def _traded_with(day: LedgerDay, buys: bool, deals: Sequence[Deal]) -> Section:
    """Each trade on the chain names its seller and its buyer. Those with the most energy come first."""
    by_partner: dict[str, list[Deal]] = {}
    for deal in deals:
        by_partner.setdefault(deal.trade["seller"] if buys else deal.trade["buyer"], []).append(deal)
    is_metered = all(deal.metered for deal in deals)
    energy_wh = {
        partner: sum(deal.paid_wh if is_metered else deal.trade["energyWh"] for deal in own)
        for partner, own in by_partner.items()
    }
    rows: list[list[Cell]] = [
        [Link(day.name_of(partner), "statement", partner), len(by_partner[partner]), kwh(wh)]
        for partner, wh in sorted(energy_wh.items(), key=lambda each: -each[1])
    ]
    header = ("Seller" if buys else "Buyer", "Trades", "Paid for, kWh" if is_metered else "Agreed, kWh")
    return Section(TRADED_WITH, [Table("", header, rows)])


def _chart(day: LedgerDay, buys: bool, deals: Sequence[Deal]) -> Chart:
    slots = [deal.trade["slot"] for deal in deals]

    def by_slot(energy_wh: list[int]) -> Floats:
        return np.bincount(slots, energy_wh)[min(slots) :] / WH_PER_KWH

    agreed, paid = by_slot([deal.trade["energyWh"] for deal in deals]), by_slot([deal.paid_wh for deal in deals])
    series = [Series("Agreed", agreed)]
    if deals[-1].metered and (paid != agreed).any():
        series = [Series("Paid for", paid), Series("Agreed, and not confirmed", agreed - paid)]
    labels = clock_labels(day.day)[min(slots) : max(slots) + 1]
    return Chart("Bought" if buys else "Sold", "stacked", labels, series, "kWh in a slot")


def _battery(day: LedgerDay, stored_wh: Floats | None) -> list[Block]:
    if stored_wh is None:
        return []
    stored, note = [Series("Stored", stored_wh / WH_PER_KWH)], "As the manager planned it. No meter reads the battery."
    return [Chart("Your battery", "line", clock_labels(day.day), stored, "kWh", note=note)]


def _by_slot(day: LedgerDay, buys: bool, deals: Sequence[Deal]) -> Table:
    labels, pays_fee = clock_labels(day.day), buys and structs.terms_on(day).grid_fee > 0

    def row(deal: Deal) -> list[Cell]:
        partner = deal.trade["seller"] if buys else deal.trade["buyer"]
        cells: list[Cell] = [labels[deal.trade["slot"]], Link(day.name_of(partner), "statement", partner)]
        cells += [linked_kwh(deal.agreed, deal.trade["energyWh"]), linked_money(deal.agreed, deal.trade["price"])]
        if not (metered := deal.metered):
            return [*cells, *[None] * (4 + pays_fee)]
        reading = metered.args["reading"]
        for wh in (reading["givenWh"], reading["takenWh"], deal.paid_wh):
            cells.append(linked(metered, "missing") if wh == NO_READING else linked_kwh(metered, wh))
        cells.append(linked_money(metered, deal.payment))
        return [*cells, linked_money(deal.charged or metered, deal.fee)] if pays_fee else cells

    header = ("From", "Seller" if buys else "Buyer", "Agreed", "Price", "Seller's meter", "Buyer's meter", "Paid for")
    note = f"Energy is in kWh, and prices in {day.currency} per kWh. A trade is paid on the least of its three figures."
    amounts = [f"{name}, {day.currency}" for name in (("Payment", "Grid fee") if pays_fee else ("Payment",))]
    key = len(header) if deals[0].metered else None
    return Table("By slot", (*header, *amounts), list(map(row, deals)), note, key=key)


def _whole_bill(day: LedgerDay, closed: Event[life_cycle.EntryClosed], bill: Bill) -> Table:
    rows: list[list[Cell]] = [
        ["Trades and any grid fees, paid from the deposit", linked_money(closed, closed.args["paid"])],
        ["Energy from and to the retailer", money(bill["retail_cost"])],
        ["Fixed cost", money(bill["fixed_cost"])],
        ["Total", money(bill["total"])],
        ["Without the market", money(bill["fallback_cost"])],
        ["Saving", money(bill["saving"])],
    ]
    return Table("Bill", ("Line", day.currency), rows, f"Negative is income. {OFF_CHAIN}", sums=(3, 5))


def _terms(day: LedgerDay, placed: Event[abi.BidPlaced]) -> Table:
    bid, terms = placed.args["bid"], structs.terms_on(day)
    role, limit = ("a vehicle, which buys", "at most") if bid["isVehicle"] else ("a prosumer, who sells", "at least")
    rows: list[list[Cell]] = [
        ["Takes part as", linked(placed, role), ""],
        ["Trades at up to", linked_kwh(placed, bid["limitW"]), "kW"],
        [f"Price {limit}", linked_money(placed, bid["priceLimit"]), f"{day.currency} per kWh"],
        ["Locked for the day", linked_money(placed, structs.lock_of(bid, day.day, terms)), day.currency],
    ]
    if terms.grid_fee and bid["isVehicle"]:
        rows.insert(-1, ["Grid fee, on top of the price", money(terms.grid_fee), f"{day.currency} per kWh"])
    return Table("Terms", ("Term", "Signed", ""), rows)


def _periods(day: LedgerDay, placed: Event[abi.BidPlaced]) -> Table:
    bid, labels = placed.args["bid"], clock_labels(day.day)
    rows: list[list[Cell]] = [
        [labels[period["firstSlot"]], "yes" if period["available"] else "no", linked_money(placed, period["price"])]
        for period in bid["periods"]
    ]
    price = f"{'Retail' if bid['isVehicle'] else 'Export'} price, {day.currency} per kWh"
    return Table("Tariff and availability", ("From", "Can trade", price), rows)
