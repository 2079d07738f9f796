"""A member's statement of a day of the virtual power plant, at any stage."""

import numpy as np

from plugbid.chain.abi import life_cycle
from plugbid.chain.contract import Event
from plugbid.ledger.days import LedgerDay
from plugbid.ledger.headlines import (
    EXACT,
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
from plugbid.reports.content import Block, Cell, Chart, Figure, Figures, Section, Series, Table, clock_labels
from plugbid.units import WH_PER_KWH, Ints, money, worth
from plugbid.vpp.accounts import NO_READING, Flows, bills
from plugbid.vpp.model import DRIVER, HOME, PROSUMER, Awards, total_by
from plugbid.vpp.onchain import abi
from plugbid.vpp.onchain.pages import grid_prices
from plugbid.vpp.onchain.partners import traded_with
from plugbid.vpp.onchain.record import awards_in, paid_of, readings_in
from plugbid.vpp.onchain.structs import Kind
from plugbid.wording import counted

_ROLES = {HOME: "a home", DRIVER: "a driver", PROSUMER: "a prosumer"}
_BASES = {
    HOME: "against the grid's feed-in price",
    DRIVER: "against the grid's price in the same slots",
    PROSUMER: "against the grid's prices in the same slots",
}


def statement(day: LedgerDay, owner: str) -> list[Section]:
    """For an owner who has enrolled. An award in a slot that was never cleared is void, and is left out."""
    enrolled, closed = day.last(abi.BidPlaced, owner), day.last(life_cycle.EntryClosed, owner)
    assert enrolled is not None
    bid, clock = enrolled.args["bid"], clock_labels(day.day, 256)
    signed: list[Block] = [_enrolment(day, enrolled, clock)]
    if orders := day.events(abi.OrderPlaced, owner):
        signed.append(_orders(orders, clock, day.terms_as(abi.Terms)["slots"]))
    if day.is_void_for(owner):
        return [Section(EXACT, signed)]

    cleared = {each.args["slot"] for each in day.events(abi.SlotCleared)}
    awarded = [event for event in day.events(abi.MemberAwarded, owner) if event.args["slot"] in cleared]
    if closed and not awarded:
        return [Section("No trade", [], "You were awarded no energy, so you paid nothing."), Section(EXACT, signed)]
    awards, metered = awards_in(awarded, {owner: 0}), day.events(abi.MemberMetered, owner)
    if not awarded:
        return [Section("", [_so_far(day, bid, awards)]), Section(EXACT, signed)]
    chart, by_slot = _chart(awards, clock), _by_slot(day, awards, awarded, metered, clock)
    partners = traded_with(day, awards)
    if not closed:
        return [Section("", [_so_far(day, bid, awards), chart]), partners, Section(EXACT, [*signed, by_slot])]

    readings, total, kind = readings_in(metered), closed.args["paid"], bid["userType"]
    paid = paid_of(awards, readings)
    lines = _lines(day, paid)
    fallback = int(bills(paid, *grid_prices(day), day.terms_as(abi.Terms)["swapPrice"], 1).fallback[0])
    totals = Totals(_energy_wh(paid), total, fallback - total, _BASES[kind])
    text = paragraphs(_saving_in_words(day, paid, total), _deviation_in_words(awards, paid, readings))
    return [
        Section("", [Figures(headlines(totals, day.currency, "sold" if kind == HOME else "charged"))]),
        Section("Your bill", [short_bill(lines, total, day.currency), chart], text),
        partners,
        Section(EXACT, [_bill(day, lines, fallback, metered[-1], closed), *signed, by_slot]),
    ]


def _energy_wh(awards: Awards) -> int:
    """A member either sells or charges."""
    return int(awards.sold_wh.sum() + awards.charged_wh.sum())


def _so_far(day: LedgerDay, bid: abi.Bid, awards: Awards) -> Figures:
    value, is_home = sum(line.amount for line in _lines(day, awards)), bid["userType"] == HOME
    label = "To earn" if value < 0 or (is_home and not value) else "To pay"
    figures = [
        Figure("Energy so far", kwh(_energy_wh(awards)), "kWh", "as awarded"),
        Figure(label, cents(abs(value)), day.currency, "if the meter confirms it all"),
    ]
    cap = Figure("Your cap", cents(bid["maxCost"]), day.currency, "the most that the day can cost")
    return Figures(figures if is_home else [*figures, cap])


def _lines(day: LedgerDay, paid: Awards) -> list[BillLine]:
    """Energy that the member gives is negative."""
    parts = {
        "Sold": (-paid.sold_wh, paid.price),
        "Bought": (paid.bought_wh, paid.price),
        "Swapped from home": (paid.swapped_wh, np.full_like(paid.price, day.terms_as(abi.Terms)["swapPrice"])),
        "From the grid": (paid.grid_wh, grid_prices(day)[0][paid.slot]),
    }
    return [BillLine(name, worth(int(wh @ price)), int(wh.sum())) for name, (wh, price) in parts.items() if wh.any()]


def _saving_in_words(day: LedgerDay, paid: Awards, total: int) -> str:
    external, feed_in = grid_prices(day)
    sentences = [f"You {'earned' if total < 0 else 'paid'} {in_cents(abs(total), day.currency)}."]
    if charged_wh := int(paid.charged_wh.sum()):
        cost = in_cents(worth(int(paid.charged_wh @ external[paid.slot])), day.currency)
        sentences.append(f"Bought from the grid at the same times, your {kwh(charged_wh)} kWh would have cost {cost}.")
    if delivered_wh := int(paid.delivered_wh.sum()):
        income = in_cents(worth(int(paid.delivered_wh @ feed_in[paid.slot])), day.currency)
        sentences.append(
            f"Fed into the grid, the {kwh(delivered_wh)} kWh from your home's battery would have earned {income}"
            f"{', which is taken off the saving' * bool(charged_wh)}."
        )
    return " ".join(sentences)


def _deviation_in_words(awards: Awards, paid: Awards, readings: Flows) -> str:
    sentences, sells = [], awards.sold_wh.any()
    if _energy_wh(paid) < _energy_wh(awards):
        confirmed, awarded = kwh_apart(_energy_wh(paid), _energy_wh(awards))
        sentences.append(
            f"The meter confirms {confirmed} of the {awarded} kWh that you were awarded. "
            f"You {'are paid' if sells else 'pay'} only for those, and there is no penalty."
        )
    if replaced_wh := int((np.minimum(awards.swapped_wh, paid.charged_wh) - paid.swapped_wh).sum()):
        sentences.append(f"Your home gave {kwh(replaced_wh)} kWh less than it was to swap, so you bought that instead.")
    read_wh, awarded_wh = (readings.delivered_wh, awards.sold_wh) if sells else (readings.charged_wh, awards.charged_wh)
    if beyond_wh := int((read_wh - awarded_wh).clip(0).sum(where=read_wh != NO_READING)):
        sentences.append(f"The meter shows {kwh(beyond_wh)} kWh beyond your awards, which this market does not bill.")
    unread = (readings.delivered_wh == NO_READING) & (awards.delivered_wh > 0)
    unread |= (readings.charged_wh == NO_READING) & (awards.charged_wh > 0)
    if unread.any():
        sentences.append(f"The meter has no reading for {counted(int(unread.sum()), 'slot')}, so the award counts.")
    return " ".join(sentences)


def _bill(
    day: LedgerDay,
    lines: list[BillLine],
    fallback: int,
    metered: Event[abi.MemberMetered],
    closed: Event[life_cycle.EntryClosed],
) -> Table:
    rows: list[list[Cell]] = [
        [name, linked_kwh(metered, abs(wh)), linked_money(metered, amount)] for name, amount, wh in lines
    ]
    rows.append(["Paid from the deposit", "", linked_money(closed, closed.args["paid"])])
    rows.append(["Without the market", "", money(fallback)])
    rows.append(["Saving", "", money(fallback - closed.args["paid"])])
    note = "The contract computed the payment, and rounds only its total. A negative payment is income."
    return Table("Bill", ("Line", "kWh", day.currency), rows, note, sums=(len(lines), len(lines) + 2))


def _parts(awards: Awards) -> dict[str, Ints]:
    parts = {"Sold": awards.sold_wh, "Bought": awards.bought_wh, "Swapped": awards.swapped_wh, "Grid": awards.grid_wh}
    return {name: wh for name, wh in parts.items() if wh.any()}


def _chart(awards: Awards, clock: list[str]) -> Chart:
    first, end = int(awards.slot[0]), int(awards.slot[-1]) + 1
    series = [Series(name, total_by(awards.slot, wh, end)[first:] / WH_PER_KWH) for name, wh in _parts(awards).items()]
    return Chart("Energy awarded to you", "stacked", clock[first:end], series, "kWh in a slot")


def _by_slot(
    day: LedgerDay,
    awards: Awards,
    awarded: list[Event[abi.MemberAwarded]],
    metered: list[Event[abi.MemberMetered]],
    clock: list[str],
) -> Table:
    """A price stands only beside the energy that it was charged on."""
    columns: dict[str, list[Cell]] = {"From": [clock[slot] for slot in awards.slot]}
    prices = {"Sold": awards.price, "Bought": awards.price, "Grid": grid_prices(day)[0][awards.slot]}
    for name, part_wh in _parts(awards).items():
        columns[name] = [linked_kwh(event, wh) if wh else "" for event, wh in zip(awarded, part_wh, strict=True)]
        if name in prices:
            priced = zip(part_wh, prices[name], strict=True)
            columns[f"{name} at"] = [money(price) if wh else "" for wh, price in priced]
    unread: list[Cell] = [None] * (len(awarded) - len(metered))
    readings = readings_in(metered)
    meters = {
        "Home's meter": (awards.delivered_wh, readings.delivered_wh),
        "Charger's meter": (awards.charged_wh, readings.charged_wh),
    }
    for name, (awarded_wh, read_wh) in meters.items():
        if awarded_wh.any():
            read = zip(metered, read_wh, strict=True)
            columns[name] = [*(None if wh == NO_READING else linked_kwh(event, wh) for event, wh in read), *unread]
    columns[f"Bill, {day.currency}"] = [
        *(linked_money(event, worth(event.args["value"])) for event in metered),
        *unread,
    ]
    note = f"Energy is in kWh, and prices in {day.currency} per kWh. A slot with no reading settles as awarded."
    return Table("By slot", list(columns), list(zip(*columns.values(), strict=True)), note)


def _enrolment(day: LedgerDay, placed: Event[abi.BidPlaced], clock: list[str]) -> Table:
    bid, per_kwh = placed.args["bid"], f"{day.currency} per kWh"
    first, kind = bid["orders"], bid["userType"]
    rows: list[list[Cell]] = [
        ["Takes part as", linked(placed, _ROLES[kind]), ""],
        ["Area", linked(placed, bid["area"] + 1), ""],
        ["Pays at most", linked_money(placed, bid["maxCost"]), day.currency],
    ]
    if kind in (HOME, PROSUMER):
        rows.append([f"{'Offers' if kind == HOME else 'Swaps'} at first", linked_kwh(placed, first["storedWh"]), "kWh"])
    rows.append([f"{'Asks' if kind == HOME else 'Bids'} at first", linked_money(placed, first["price"]), per_kwh])
    if kind != HOME and first["neededWh"]:
        rows += [
            ["Stays", linked(placed, _span(clock, first["firstSlot"], first["lastSlot"])), ""],
            ["Needs", linked_kwh(placed, first["neededWh"]), "kWh"],
            ["Takes at most", linked_kwh(placed, first["chargerWh"]), "kWh in a slot"],
            ["Charges at prices up to", linked_money(placed, first["priceLimit"]), per_kwh],
        ]
    return Table("Enrolment", ("Term", "Signed", ""), rows)


def _orders(orders: list[Event[abi.OrderPlaced]], clock: list[str], slots: int) -> Table:
    rows: list[list[Cell]] = []
    for event in orders:
        order = event.args["order"]
        span, kind = _span(clock, order["firstSlot"], min(order["lastSlot"], slots - 1)), Kind(order["kind"])
        price = None if kind == Kind.SWAP else linked_money(event, order["price"])
        rows.append([linked(event, kind.name.title()), span, linked_kwh(event, order["energyWh"]), price])
    return Table("Orders", ("Order", "For", "kWh", "Price"), rows, "Each replaces the one of its kind before it.")


def _span(clock: list[str], first: int, last: int) -> str:
    return f"{clock[first]} to {clock[min(last + 1, len(clock) - 1)]}"
