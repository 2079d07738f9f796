"""The sections of the report: who sold to whom and when, the community's energy, the batteries and the bills."""

from collections.abc import Sequence

import numpy as np

from plugbid.community import accounts
from plugbid.community.model import Community, CommunityPlan, Terms, Trades
from plugbid.day import Day
from plugbid.reports.axes import busy_hours
from plugbid.reports.content import Block, Cell, Chart, Heatmap, Section, Series, Table, clock_labels
from plugbid.units import MICRO, WH_PER_KWH, Floats, Ints, money
from plugbid.wording import counted

_MOST_SHOWN = 40
_MOST_PAIRS = 10


def how_trades_work(terms: Terms, currency: str) -> str:
    retail = (
        "the buyer's retail price in that slot"
        if terms.price_rule == "slot"
        else "the lowest price of the buyer's tariff"
    )
    fee = f" The buyer also pays the network {money(terms.grid_fee).normalize():f} {currency} a kWh."
    return (
        "In each slot a prosumer sells to at most one parked vehicle. The price lies halfway between the seller's "
        f"export price and {retail}.{fee if terms.grid_fee else ''}"
    )


def foremost(sizes: Floats | Ints) -> Ints:
    """The rows with the largest sizes, in their own order, as many as a chart can show."""
    return np.sort(np.argsort(-sizes, kind="stable")[:_MOST_SHOWN])


def cut_short(shown: Ints, count: int) -> str:
    """The note for a chart that shows only some of `count`. It is empty if all are shown."""
    return f"The top {len(shown)} of {count:,} are shown." if len(shown) < count else ""


def who_and_when(day: Day, names: Sequence[str], trades: Trades, prices: Chart) -> list[Block]:
    """Sellers against buyers, and each side against the clock, beside a chart of the prices."""
    trades = Trades.of(trades.rows)  # without those that the meters cut to nothing
    if not len(trades):
        return [prices] if any(np.isfinite(each.values).any() for each in prices.series) else []

    def totals(members: Ints) -> tuple[Ints, str]:
        energy = np.bincount(members, trades.energy_wh)
        active = np.flatnonzero(energy)
        shown = active[foremost(energy[active])]
        return shown, cut_short(shown, len(active))

    def rows(members: Ints, shown: Ints, across: Ints, columns: Ints) -> list[Series]:
        places = across[:, None] == columns
        return [Series(names[each], (trades.energy_wh * (members == each)) @ places / WH_PER_KWH) for each in shown]

    (sellers, sellers_note), (buyers, buyers_note) = totals(trades.seller), totals(trades.buyer)
    hours, buyer_names = busy_hours(day, trades.slot, day.slots), [names[buyer] for buyer in buyers]
    slots, clock = np.arange(day.slots)[hours], clock_labels(day)[hours]
    pairs = rows(trades.seller, sellers, trades.buyer, buyers)
    to_whom = Heatmap("Who sells to whom", buyer_names, pairs, "kWh", sellers_note or buyers_note)
    return [
        Heatmap("When prosumers sell", clock, rows(trades.seller, sellers, trades.slot, slots), "kWh", sellers_note),
        Heatmap("When vehicles buy", clock, rows(trades.buyer, buyers, trades.slot, slots), "kWh", buyers_note),
        *([to_whom] if len(sellers) > 1 and len(buyers) > 1 else []),
        prices,
        _largest_pairs(day, names, trades),
    ]


def _largest_pairs(day: Day, names: Sequence[str], trades: Trades) -> Table:
    pairs, which = np.unique(np.column_stack([trades.seller, trades.buyer]), axis=0, return_inverse=True)
    energy_wh, labels = np.bincount(which, trades.energy_wh), clock_labels(day)
    shown = np.argsort(-energy_wh, kind="stable")[:_MOST_PAIRS]
    rows: list[list[Cell]] = []
    for pair in shown:
        slots, (seller, buyer) = trades.slot[which == pair], pairs[pair]
        when = " to ".join(labels[slot] for slot in sorted({slots.min(), slots.max()}))
        rows.append([names[seller], names[buyer], when, len(slots), float(energy_wh[pair]) / WH_PER_KWH])
    header = ("Seller", "Buyer", "First and last trade", "Trades", "kWh")
    return Table("The pairs that trade most", header, rows, cut_short(shown, len(pairs)))


def mean_by_slot(day: Day, trades: Trades, prices: Ints) -> Floats:
    """The price of each slot's trades by energy, in currency per kWh, and NaN where there is none."""
    energy_wh = np.bincount(trades.slot, trades.energy_wh, day.slots)
    return (
        np.bincount(trades.slot, trades.energy_wh * prices, day.slots) / np.where(energy_wh, energy_wh, np.nan) / MICRO
    )


def trades(community: Community, paid: Trades, currency: str) -> Section:
    day, prices = community.day, accounts.prices(community, paid.slot, paid.seller, paid.buyer)
    sides = (
        ("Vehicles' tariff", community.retail_price[community.vehicles], False),
        ("Prosumers' tariff", community.retail_price[community.prosumers], True),
        ("Export price", community.export_price[community.prosumers], False),
    )
    series = [Series("Trades", mean_by_slot(day, paid, prices), dots=True)]
    series += [Series(name, price.mean(axis=0) / MICRO, dashed) for name, price, dashed in sides if len(price)]
    chart = Chart(
        "Prices", "step", clock_labels(day), series, f"{currency} per kWh", note="Each is an average over the members."
    )
    blocks = who_and_when(day, community.ids.tolist(), paid, chart)
    return Section("Trades", blocks, how_trades_work(community.terms, currency))


def energy(community: Community, plan: CommunityPlan, fallback: CommunityPlan) -> Section:
    labels, vehicles = clock_labels(community.day), community.vehicles

    def kw(energy_wh: Floats | Ints) -> Floats:
        return np.asarray(energy_wh.sum(axis=0) / WH_PER_KWH / community.day.slot_hours)

    flows, alone = plan.schedule, fallback.schedule
    sources = [
        Series("From the retailer", kw(flows.import_wh[vehicles])),
        Series("From the owner's home", kw(flows.home_wh)),
        Series("From prosumers", kw(plan.trades.by_member(community)[vehicles])),
    ]
    grid = [
        Series("With the market", kw(flows.import_wh - flows.export_wh)),
        Series("Without it", kw(alone.import_wh - alone.export_wh), dashed=True),
    ]
    own = [Series("Load", kw(community.load_wh)), Series("Solar", kw(community.pv_wh))]
    blocks = [
        Chart("Prosumers' load and solar output, as forecast", "line", labels, own, "kW"),
        Chart("Where vehicles' energy comes from", "stacked", labels, sources, "kW"),
        Chart("Drawn from the grid", "step", labels, grid, "kW", note="Below zero, the community exports."),
    ]
    blocks = [chart for chart in blocks if any(np.any(each.values) for each in chart.series)]
    return Section("Energy", blocks)


def batteries(community: Community, plan: CommunityPlan, fallback: CommunityPlan) -> Section:
    labels = clock_labels(community.day)
    stored, alone = (each.schedule.stored_wh(community) / WH_PER_KWH for each in (plan, fallback))
    blocks: list[Block] = []
    for whose, members in (("prosumers' batteries", community.prosumers), ("vehicles", community.vehicles)):
        if community.capacity_wh[members].any():
            series = [
                Series("With the market", stored[members].sum(axis=0)),
                Series("Without it", alone[members].sum(axis=0), dashed=True),
            ]
            blocks.append(Chart(f"Stored in {whose}", "line", labels, series, "kWh"))
    if len(owners := np.flatnonzero(community.capacity_wh)) > 1:
        shown = owners[foremost(plan.trades.by_member(community).sum(axis=1)[owners])]
        percent = (100 * WH_PER_KWH * stored[shown] / community.capacity_wh[shown, None]).round(1)
        rows = [Series(name, row) for name, row in zip(community.ids[shown].tolist(), percent, strict=True)]
        blocks.append(Heatmap("How full each battery is", labels, rows, "%", cut_short(shown, len(owners))))
    return Section("Batteries", blocks, "These are the planned levels, since no meter reads a battery.")


def bills(members: Sequence[str], totals: Ints, fallback: Ints, currency: str) -> list[Block]:
    shown = foremost(np.abs(fallback - totals))
    names, note = [members[each] for each in shown], cut_short(shown, len(members))
    both = [Series("With the market", totals[shown] / MICRO), Series("Without it", fallback[shown] / MICRO)]
    charts: list[Block] = [Chart("Bills with and without the market", "bars", names, both, currency, note=note)]
    savings = fallback - totals
    if len(changed := shown[savings[shown] != 0]):
        changed = changed[np.argsort(-savings[changed], kind="stable")]
        names, saving = [members[each] for each in changed], [Series("Saving", savings[changed] / MICRO)]
        if unchanged := np.count_nonzero(savings == 0):
            note = f"{note} The market changes nothing for {counted(int(unchanged), 'member')}.".strip()
        charts.insert(0, Chart("What each member saves", "bars", names, saving, currency, note=note))
    return charts
