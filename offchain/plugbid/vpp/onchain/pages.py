"""What the explorer shows of a day of the virtual power plant, at any stage, beside what it shows of every market's."""

from dataclasses import replace

import numpy as np

from plugbid.ledger.days import LedgerDay
from plugbid.ledger.headlines import Totals
from plugbid.ledger.links import linked, linked_kwh, linked_money
from plugbid.reports.content import Block, Cell, Chart, Figure, Figures, Section, Table
from plugbid.units import WH_PER_KWH, Ints
from plugbid.vpp.accounts import Flows, bills
from plugbid.vpp.model import HOME, Awards, Band
from plugbid.vpp.onchain import abi
from plugbid.vpp.onchain.posted import PostedDay, posted_on
from plugbid.vpp.onchain.record import paid_of
from plugbid.vpp.report.charts import Picture


def day_page(day: LedgerDay) -> list[Section]:
    posted, terms = posted_on(day), day.terms_as(abi.Terms)
    cleared, owners = [event.args for event in day.events(abi.SlotCleared)], list(posted.members.place)
    awards = _cleared_awards(day, posted)
    paid = paid_of(awards, Flows(*posted.readings))
    is_metered = len(paid.slot) == len(awards.slot) > 0
    picture = Picture(
        day.day,
        terms["slots"],
        day.currency,
        paid if is_metered else awards,
        lambda member: day.name_of(owners[member]),
        posted.members.types,
        posted.members.area,
        [str(area + 1) for area in range(terms["areas"])],
    )
    sections = [Section("", [_headlines(cleared, picture.awards)])]
    if is_metered:
        billed = bills(paid, *grid_prices(day), terms["swapPrice"], len(owners))
        blocks: list[Block] = [picture.gains_table(billed), picture.gains_chart(billed), picture.sources_by_vehicle()]
        sections.append(Section("Members", blocks))
    if cleared:
        text = "As metered." if is_metered else "As cleared so far. Members pay on what the meter reads."
        text += " The chain holds only the slots in which the market ran."
        sections.append(Section("Market", _market(day, cleared, picture), text))
    rows: list[list[Cell]] = [
        ["Swap price", linked_money(day.opened, terms["swapPrice"]), f"{day.currency} per kWh"],
        ["Import limit", linked_kwh(day.opened, terms["importWh"]), "kWh in a slot"],
        ["Areas", linked(day.opened, terms["areas"]), ""],
    ]
    return [*sections, Section("Terms", [Table("", ("Term", "Value", ""), rows)])]


def totals(day: LedgerDay) -> Totals:
    """Of a settled day. Drivers and prosumers pay, and homes gain too."""
    posted = posted_on(day)
    paid, types = paid_of(_cleared_awards(day, posted), Flows(*posted.readings)), posted.members.types
    billed = bills(paid, *grid_prices(day), day.terms_as(abi.Terms)["swapPrice"], len(types))
    saved, basis = int((billed.fallback - billed.total).sum()), "for all members, against the grid's prices"
    return Totals(int(paid.charged_wh.sum()), int(billed.total[types != HOME].sum()), saved, basis)


def _cleared_awards(day: LedgerDay, posted: PostedDay) -> Awards:
    """An award in a slot that was never cleared is void, and is left out."""
    last = day.last(abi.SlotCleared)
    return Awards(*posted.awards[:, posted.awards[0] <= (last.args["slot"] if last else -1)])


def grid_prices(day: LedgerDay) -> tuple[Ints, Ints]:
    """The external and the feed-in price by slot, and zero where a slot was idle."""
    _, opened = day.numbers(abi.SlotOpened, ("slot", "externalPrice", "feedInPrice"))
    prices = np.zeros((2, day.terms_as(abi.Terms)["slots"]), dtype=np.int64)
    prices[:, opened[0]] = opened[1:]
    return prices[0], prices[1]


def _headlines(cleared: list[abi.SlotCleared], awards: Awards) -> Figures:
    energy_wh = {
        "Bought from homes": awards.sold_wh.sum(),
        "Swapped": awards.swapped_wh.sum(),
        "From the grid": awards.grid_wh.sum(),
        "Procured by the plant": sum(slot["procuredWh"] for slot in cleared),
    }
    energy = (Figure(label, int(wh) / WH_PER_KWH, "kWh") for label, wh in energy_wh.items())
    return Figures([Figure("Slots cleared", len(cleared)), *energy])


def _market(day: LedgerDay, cleared: list[abi.SlotCleared], picture: Picture) -> list[Block]:
    posted, prices = np.full((4, picture.slots), np.nan), grid_prices(day)
    base_prices = {event.args["slot"]: event.args["basePrice"] for event in day.events(abi.SlotQuoted)}
    for each in cleared:
        slot = each["slot"]
        band = Band(feed_in=prices[1][slot], external=prices[0][slot])
        posted[:, slot] = band.external, band.feed_in, base_prices[slot] if band.is_open else np.nan, each["storageWh"]
    external, feed_in, base, storage_wh = posted
    slots = [each["slot"] for each in cleared]
    level_wh = np.interp(np.arange(picture.slots), slots, storage_wh[slots])
    battery = picture.storage(level_wh, "As the plant reports it, joined up over idle slots. No payment depends on it.")
    charts = [
        picture.prices(external, feed_in, base),
        picture.sources_by_slot(),
        picture.energy_by_area(),
        _during(battery, slice(slots[0], slots[-1] + 1)),
    ]
    return [chart for chart in charts if any(np.nan_to_num(each.values).any() for each in chart.series)]


def _during(chart: Chart, slots: slice) -> Chart:
    series = [replace(each, values=each.values[slots]) for each in chart.series]
    return replace(chart, labels=chart.labels[slots], series=series)
