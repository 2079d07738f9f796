"""The sections of the report: who sold to whom and when, the community's energy, the batteries and the bills."""

from collections.abc import Sequence

import numpy as np

from plugbid.community import accounts
from plugbid.community.model import Community, Plan, Trades
from plugbid.day import Day
from plugbid.reports.content import Block, Chart, Heatmap, Section, Series
from plugbid.units import MICRO, WH_PER_KWH, Floats, Ints

_MOST_SHOWN = 40


def foremost(sizes: Floats | Ints) -> Ints:
    """The rows with the largest sizes, in their own order, as many as a chart can show."""
    return np.sort(np.argsort(-sizes, kind="stable")[:_MOST_SHOWN])


def cut_short(shown: Ints, count: int) -> str:
    return f"The {len(shown)} foremost of {count:,} are shown." if len(shown) < count else ""


def clock(day: Day) -> list[str]:
    return [f"{minute // 60:02}:{minute % 60:02}" for minute in day.clock_minutes().tolist()]


def who_and_when(day: Day, names: Sequence[str], trades: Trades) -> list[Block]:
    """Sellers against buyers, and each side against the clock."""
    if not len(trades):
        return []

    def totals(members: Ints) -> tuple[Ints, str]:
        energy = np.bincount(members, trades.energy_wh)
        active = np.flatnonzero(energy)
        shown = active[foremost(energy[active])]
        return shown, cut_short(shown, len(active))

    def rows(members: Ints, shown: Ints, across: Ints, columns: Ints) -> list[Series]:
        def row(own: np.ndarray) -> Floats:
            return (trades.energy_wh[own] @ (across[own, None] == columns)) / WH_PER_KWH  # type: ignore[no-any-return]

        return [Series(names[member], row(members == member)) for member in shown]

    (sellers, sellers_note), (buyers, buyers_note) = totals(trades.seller), totals(trades.buyer)
    slots, buyer_names = np.arange(day.slots), [names[buyer] for buyer in buyers]
    return [
        Heatmap(
            "Who sells to whom",
            buyer_names,
            rows(trades.seller, sellers, trades.buyer, buyers),
            "kWh",
            sellers_note or buyers_note,
        ),
        Heatmap(
            "When prosumers sell", clock(day), rows(trades.seller, sellers, trades.slot, slots), "kWh", sellers_note
        ),
        Heatmap("When vehicles buy", clock(day), rows(trades.buyer, buyers, trades.slot, slots), "kWh", buyers_note),
    ]


def mean_by_slot(day: Day, trades: Trades, prices: Ints) -> Floats:
    """The price of each slot's trades by energy, in currency per kWh, and NaN where there is none."""
    energy_wh = np.bincount(trades.slot, trades.energy_wh, day.slots)
    return (
        np.bincount(trades.slot, trades.energy_wh * prices, day.slots) / np.where(energy_wh, energy_wh, np.nan) / MICRO
    )


def trades(community: Community, agreed: Trades, currency: str) -> Section:
    day, prices = community.day, accounts.prices(community, agreed.slot, agreed.seller, agreed.buyer)
    sides = (
        ("Vehicles' retail", community.retail_price[community.vehicles]),
        ("Prosumers' retail", community.retail_price[community.prosumers]),
        ("Export", community.export_price[community.prosumers]),
    )
    series = [Series("Trades", mean_by_slot(day, agreed, prices))]
    series += [Series(name, price.mean(axis=0) / MICRO, dashed=True) for name, price in sides if len(price)]
    chart = Chart("Prices", "step", clock(day), series, f"{currency}/kWh", note="Means over the members.")
    text = (
        "In each slot a prosumer sells to at most one parked vehicle. The price lies halfway between "
        "the seller's export price and the lowest price of the buyer's tariff."
    )
    return Section("Trades", [*who_and_when(day, community.ids.tolist(), agreed), chart], text)


def energy(community: Community, plan: Plan, fallback: Plan) -> Section:
    labels, vehicles = clock(community.day), community.vehicles

    def kw(energy_wh: Floats | Ints) -> Floats:
        return np.asarray(energy_wh.sum(axis=0) / WH_PER_KWH / community.day.slot_hours)

    flows, alone = plan.schedule, fallback.schedule
    sources = [
        Series("From the retailer", kw(flows.import_wh[vehicles])),
        Series("Through the home", kw(flows.home_wh)),
        Series("From prosumers", kw(plan.trades.by_member(community)[vehicles])),
    ]
    grid = [
        Series("With the market", kw(flows.import_wh - flows.export_wh)),
        Series("Without it", kw(alone.import_wh - alone.export_wh), dashed=True),
    ]
    own = [Series("Load", kw(community.load_wh)), Series("PV", kw(community.pv_wh))]
    blocks = [
        Chart("Prosumers' load and PV", "line", labels, own, "kW"),
        Chart("Where vehicles' energy comes from", "stacked", labels, sources, "kW"),
        Chart("Drawn from the grid", "step", labels, grid, "kW", note="Below zero, the community exports."),
    ]
    return Section("Energy", blocks)


def batteries(community: Community, plan: Plan, fallback: Plan) -> Section:
    labels = clock(community.day)
    stored, alone = (each.schedule.stored_wh(community) / WH_PER_KWH for each in (plan, fallback))
    blocks: list[Block] = []
    for whose, members in (("prosumers' batteries", community.prosumers), ("vehicles", community.vehicles)):
        if community.capacity_wh[members].any():
            series = [
                Series("With the market", stored[members].sum(axis=0)),
                Series("Without it", alone[members].sum(axis=0), dashed=True),
            ]
            blocks.append(Chart(f"Stored in {whose}", "line", labels, series, "kWh"))
    if len(owners := np.flatnonzero(community.capacity_wh)):
        shown = owners[foremost(plan.trades.by_member(community).sum(axis=1)[owners])]
        percent = (100 * WH_PER_KWH * stored[shown] / community.capacity_wh[shown, None]).round(1)
        rows = [Series(name, row) for name, row in zip(community.ids[shown].tolist(), percent, strict=True)]
        blocks.append(Heatmap("Each battery's charge", labels, rows, "%", cut_short(shown, len(owners))))
    return Section("Batteries", blocks)


def bills(community: Community, totals: Ints, fallback: Ints, currency: str) -> list[Block]:
    shown = foremost(np.abs(fallback - totals))
    names, note = community.ids[shown].tolist(), cut_short(shown, len(community))
    both = [Series("With the market", totals[shown] / MICRO), Series("Without it", fallback[shown] / MICRO)]
    saving = [Series("Saving", (fallback - totals)[shown] / MICRO)]
    return [
        Chart("Bills with and without the market", "bars", names, both, currency, note=note),
        Chart("What each member saves", "bars", names, saving, currency, note=note),
    ]
