"""What a day has to say to a person: the verdict and the sections of the report."""

from collections import Counter
from collections.abc import Sequence
from decimal import Decimal

import numpy as np

from plugbid.reports.against import Against
from plugbid.reports.content import Block, Cell, Chart, Figure, Figures, Outcome, Section, Series, Table, tone_of
from plugbid.units import MICRO, WH_PER_KWH, money
from plugbid.vpp.model import DRIVER, HOME, PROSUMER
from plugbid.vpp.report.charts import TYPE_NAMES, Picture
from plugbid.vpp.report.tables import BY_THE_METER, VppResults
from plugbid.vpp.solver.foresight import external_cost
from plugbid.wording import counted, listed

_METHODS = {"mpc": "plans again in every slot", "gradient": "follows the paper's Algorithm 3"}


def present(results: VppResults, notes: Sequence[str]) -> Outcome:
    """`notes` are shown after the case's own, and say for instance what was assumed about the meters."""
    case, members = results.case, results.case.members
    name_of = members.ids.__getitem__
    picture = Picture(
        case.day, case.slots, case.currency, results.paid, name_of, members.types, members.area, members.areas
    )
    gains = {f"{TYPE_NAMES[kind]} (type {kind})": float(gain.gain) for kind, gain in results.gains.items()}
    return Outcome(
        market="vpp",
        title=f"Virtual power plant, {case.day.date}",
        participants=len(members),
        verdict=_verdict(results),
        highlights=[_headline(results), picture.gains_table(results.bills)],
        notes=[*case.notes, *_closed_slots(results), *notes],
        sections=[_members(results, picture), _market(results, picture), _plant(results, picture)],
        summary=results.summary(),
        tables=results.tables(),
        gains=gains | {"Plant": results.plant.profit / MICRO},
    )


def _verdict(results: VppResults) -> list[str]:
    currency = results.case.currency
    phrases = {
        HOME: "Homes earn {} more than by selling to the grid.",
        DRIVER: "Drivers pay {} less than for the same charging from the grid.",
        PROSUMER: "Prosumers, who are drivers with a home battery of their own, gain {}.",
    }
    gain, profit = sum(each.gain for each in results.gains.values()), money(results.plant.profit)
    lines = [
        f"Compared with trading with the grid alone, the members gain {gain:,.2f} {currency}. "
        f"The plant {'makes' if profit >= 0 else 'loses'} {abs(profit):,.2f} {currency}."
    ]
    lines += [
        phrases[kind].format(f"{each.gain:,.2f} {currency} ({each.percent or 0:.0f}%)")
        for kind, each in results.gains.items()
        if each.members
    ]
    lines += _against_arrival(results)
    if results.limits:
        causes = ", ".join(
            f"{count:,} {'drew less than was awarded' if limit == BY_THE_METER else f'because of the {limit}'}"
            for limit, count in Counter(results.limits.values()).items()
        )
        short_kwh, stays = results.shortfall_wh.sum() / WH_PER_KWH, len(results.shortfall_wh)
        lines.append(
            f"{len(results.limits):,} of {stays:,} stays end short, by {short_kwh:,.1f} kWh in all: {causes}. "
            "The table of bills names them."
        )
    elif len(results.shortfall_wh) and not results.unread:
        lines.append("Every vehicle gets all the energy that it needs before it leaves.")
    if results.unread:
        lines.append(f"Readings are missing for {listed(results.unread)}, so those awards count as met.")
    if unbilled_wh := results.unbilled_wh.sum():
        lines.append(f"Vehicles drew {unbilled_wh / WH_PER_KWH:,.2f} kWh more than awarded, which the plant pays for.")
    return lines


def _against_arrival(results: VppResults) -> list[str]:
    case, sentences = results.case, []
    for kind in (DRIVER, PROSUMER):
        drives = np.intersect1d(case.stays.member, np.flatnonzero(case.members.types == kind))
        if len(saved := (results.on_arrival_cost - results.bills.total)[drives]):
            who = TYPE_NAMES[kind]
            sentences.append(Against.of(saved).in_words(who, "charging from the grid on arrival", case.currency))
    return sentences


def _headline(results: VppResults) -> Figures:
    paid, currency, profit = results.paid, results.case.currency, results.plant.profit
    charged = int(paid.charged_wh.sum() + results.unbilled_wh.sum())
    inside = 100 * (1 - int(paid.grid_wh.sum() + results.unbilled_wh.sum()) / charged) if charged else None
    gain = sum(gain.gain for gain in results.gains.values())
    billed = f", with {paid.charged_wh.sum() / WH_PER_KWH:,.2f} kWh billed" if results.unbilled_wh.any() else ""
    stays = counted(len(results.shortfall_wh), "stay")
    return Figures(
        [
            Figure("Members' gain", gain, currency, "all members together", tone_of(float(gain))),
            Figure(
                "Plant's profit",
                money(profit),
                currency,
                "its own wind and solar included",
                "bad" if profit < 0 else "plain",
            ),
            Figure("Energy charged", charged / WH_PER_KWH, "kWh", f"in {stays}{billed}"),
            Figure("Local energy", inside, "%", "from homes and the plant, not the grid"),
        ]
    )


def _members(results: VppResults, picture: Picture) -> Section:
    rows: list[list[Cell]] = [
        [TYPE_NAMES[kind], each.mean_kw, each.peak_kw, each.hours] for kind, each in results.charging.items()
    ]
    charging = Table("The average stay", ["Who", "Average kW", "Peak kW", "Hours to fill"], rows)
    vehicles = (picture.sources_by_vehicle(), charging) if rows else ()
    return Section("Members", (picture.gains_chart(results.bills), *vehicles))


def _market(results: VppResults, picture: Picture) -> Section:
    case, plan, regret = results.case, results.study.plan, results.study.regret
    base = np.array([slot.quote.base_price if len(slot.book.vehicles) else np.nan for slot in plan.slots])
    text = "Drivers bid by a fixed rule. A search found none who would have gained by bidding otherwise."
    if regret:
        book, vehicle = plan.slots[regret.slot].book, regret.vehicle
        text = (
            "Drivers bid by a fixed rule, which is not always best for them. The largest missed gain that a search "
            f"found is {money(regret.gain):,.2f} {case.currency}. At {picture.clock[regret.slot]}, "
            f"{case.members.ids[book.vehicles.member[vehicle]]} bid {money(book.bids.price[vehicle]):.4f} a kWh for "
            f"{book.bids.energy_wh[vehicle] / WH_PER_KWH:.1f} kWh, and would have done better with "
            f"{money(regret.price):.4f} for {regret.energy_wh / WH_PER_KWH:.1f} kWh."
        )
    prices = picture.prices(case.external_price, case.feed_in_price, base)
    by_area = [picture.energy_by_area()] if results.paid.delivered_wh.any() else []
    return Section("Market", [prices, picture.sources_by_slot(), *by_area], text)


def _plant(results: VppResults, picture: Picture) -> Section:
    case, study, plan, account = results.case, results.study, results.study.plan, results.plant
    flows = {
        "Wind and solar": case.renewable_wh,
        "Bought for the battery": plan.procured_wh,
        "Surplus exported": -plan.spilled_wh,
    }
    series = [Series(name, wh / WH_PER_KWH) for name, wh in flows.items()]
    lines = {
        "Members' bills": account.from_members,
        "Exports at the feed-in price": account.exports,
        "Grid energy for vehicles": -account.grid_cost,
        "Grid energy for the battery": -account.procurement_cost,
        "Profit": account.profit,
    }
    stored = (
        f"The battery starts with {case.plant.initial_wh / WH_PER_KWH:,.0f} kWh and ends with "
        f"{plan.storage_wh[-1] / WH_PER_KWH:,.0f} kWh. The profit puts no value on the difference."
    )
    profits, costs = (np.array(column) / MICRO for column in zip(*study.by_look_ahead.values(), strict=True))
    look_ahead = Chart(
        "What knowing prices further ahead would change",
        "bars",
        [str(slots) for slots in study.by_look_ahead],
        [Series("Plant's profit", profits), Series("Cost of grid energy", costs)],
        case.currency,
        "Slots of prices known ahead",
        "The plant buys ahead to make grid energy cheaper. Drivers share that saving, so its profit need not rise.",
    )
    text = (
        f"To decide when to buy for its battery, the plant {_METHODS[case.rules.procurement]}, knowing prices "
        f"{counted(case.rules.look_ahead, 'slot')} ahead. Grid energy costs {_cents(external_cost(plan)):,} "
        f"{case.currency} in all. With the whole day known in advance, it would cost at least "
        f"{_cents(study.foresight_cost):,}."
    )
    matters = np.ptp(profits.round(2)) or np.ptp(costs.round(2))
    if not matters:
        fewest, most = min(study.by_look_ahead), max(study.by_look_ahead)
        text += f" It makes no difference whether the plant knows prices {fewest} or {most} slots ahead."
    rows: list[list[Cell]] = [[line, _cents(amount)] for line, amount in lines.items()]
    blocks: list[Block] = [
        picture.storage(plan.storage_wh),
        Chart("The plant's own energy", "stacked", picture.clock, series, "kWh"),
        *([look_ahead] if matters else []),
        Table("The plant's account", ["Line", case.currency], rows, stored, sums=[len(rows) - 1]),
    ]
    return Section("Plant", blocks, text)


def _closed_slots(results: VppResults) -> list[str]:
    closed = np.count_nonzero(results.case.external_price < results.case.feed_in_price)
    note = "the grid's price is below the feed-in price, so vehicles charge from the grid alone"
    return [f"In {counted(int(closed), 'slot')} {note}."] if closed else []


def _cents(micro: int) -> Decimal:
    return round(money(micro), 2)
