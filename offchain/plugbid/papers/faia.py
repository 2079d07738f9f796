"""Table 3 and Figures 4 to 8 of Faia et al. (2021)."""

from collections.abc import Mapping

import numpy as np

from plugbid.community import accounts
from plugbid.community.model import Community, CommunityPlan
from plugbid.community.options import NAME, CommunityOptions
from plugbid.community.report.comparison import Comparison, compare
from plugbid.community.scenario.load import load_case
from plugbid.errors import InputError
from plugbid.papers.exhibit import Exhibit, Reproduction, beside, paired
from plugbid.progress import Progress
from plugbid.reports.content import Cell, Chart, Series, Table, clock_labels
from plugbid.reports.words import joined
from plugbid.units import MICRO, WH_PER_KWH, Floats

_MEAN_COSTS = ((2.959, 1.52), (2.956, 1.46), (3.019, 1.52), (3.014, 1.43), (3.086, 1.52), (3.079, 1.39))
"""Of a prosumer and of a vehicle, in each scenario of Table 3."""
_FEED_IN_TARIFF = 0.095
"""The export price of scenarios 1 and 2, which all the figures show."""
_SCENARIOS = ("(a) Scenario 1, without the market", "(b) Scenario 2, with it")
_SYNTHETIC = "The paper gives its profiles only as charts, so ours are synthetic, with the same daily totals."

_Plans = tuple[CommunityPlan, CommunityPlan]
"""Without the market and with it."""


def reproduce(settings: Mapping[str, str], progress: Progress) -> Reproduction:
    for key in settings.keys() & {"export_price", "prices", "guarantee"}:
        raise InputError(f"The paper's six scenarios fix {key}.", "Leave it out of --set.")
    with progress.stage("scenarios", "Solving the six scenarios"):
        case = load_case(CommunityOptions(set=settings))
        comparison = compare(case, progress)
    result = comparison.results[_FEED_IN_TARIFF]
    community, plans, table = result.community, (result.fallback, result.cheapest), _table_3(comparison, case.currency)
    exhibits = [
        table,
        _figure_4(community, plans, case.currency),
        _figure_5(community, plans),
        _figure_6(community, plans),
        _figure_7(community, plans),
        _figure_8(community, result.cheapest, case.currency),
    ]
    notes = [*case.notes, "As in the paper, the plans are the cheapest for the community, even if a member loses."]
    return Reproduction(NAME, "Faia et al. (2021)", len(community), [table.difference], exhibits, notes)


def _table_3(comparison: Comparison, currency: str) -> Exhibit:
    columns, rows = comparison.columns(), list[list[Cell]]()
    for cells, means in zip(zip(*columns.values(), strict=True), _MEAN_COSTS, strict=True):
        row = dict(zip(columns, cells, strict=True))
        ours = [row[name] for name in ("total_cost", "mean_prosumer_cost", "mean_vehicle_cost", "saving_percent")]
        published = [row["paper_total_cost"], *means, row["paper_saving_percent"]]
        rows.append([row["scenario"], row["export_price"], row["market"], *paired(ours, published)])
    header = ("Scenario", "Export price", "Market", *beside(("Cost", "Mean prosumer", "Mean vehicle", "Saving in %")))
    savings, prosumers = columns["saving_percent"][1::2], columns["mean_prosumer_cost"]
    losing = [f"scenario {number}" for number in (2, 4, 6) if prosumers[number - 1] > prosumers[number - 2]]
    loss = f"Unlike in the paper, prosumers pay more with the market in {joined(losing)}. " if losing else ""
    return Exhibit(
        "Table 3",
        "The community's cost in six scenarios",
        [Table(f"In {currency} a day", header, rows, "Computing times are left out.", key=header.index("Saving in %"))],
        "The market saves 1.56%, 2.47% and 3.48%: the less that exports earn, the more.",
        f"The market saves {joined([f'{each:.2f}%' for each in savings])}, against the published 1.56%, 2.47% and "
        f"3.48%. The saving {'grows' if savings == sorted(savings) else 'does not grow'} as the export price falls. "
        f"{loss}{_SYNTHETIC}",
    )


def _figure_4(community: Community, plans: _Plans, currency: str) -> Exhibit:
    alone, trading = (accounts.bills(community, plan) / MICRO for plan in plans)
    names, saved = community.ids.tolist(), alone - trading
    return Exhibit(
        "Figure 4",
        "Each member's cost, and what the market saves it",
        [
            Chart(
                "(a) Cost",
                "bars",
                names,
                [Series("Scenario 1", alone), Series("Scenario 2", trading)],
                currency,
                "Member",
            ),
            Chart("(b) Saving", "bars", names, [Series("Saving", saved)], currency, "Member"),
        ],
        "A vehicle saves 0.055 EUR on average and 0.35 at most. A prosumer saves 0.003.",
        f"A vehicle saves {saved[community.vehicles].mean():z.3f} {currency} on average and "
        f"{saved[community.vehicles].max():z.2f} at most. A prosumer saves {saved[community.prosumers].mean():z.3f}. "
        "Many plans cost the community the same, and they divide the saving differently.",
    )


def _figure_5(community: Community, plans: _Plans) -> Exhibit:
    sellers, charts, totals = community.prosumers, [], []
    for title, plan in zip(_SCENARIOS, plans, strict=True):
        flows = {"To the grid": plan.schedule.export_wh, "To vehicles": plan.trades.by_member(community)}
        series = [Series(name, wh[sellers].sum(axis=1) / WH_PER_KWH) for name, wh in flows.items()]
        charts.append(Chart(title, "stacked", community.ids[sellers].tolist(), series, "kWh", "Member"))
        totals.append(sum(np.sum(each.values) for each in series))
    return Exhibit(
        "Figure 5",
        "What each prosumer exports and sells",
        charts,
        "Prosumers export 22.52 kWh without the market, and export or sell 35.48 with it.",
        f"They come to {totals[0]:,.2f} and {totals[1]:,.2f} kWh. The surplus depends on how load and sunshine meet "
        "in each slot, which the paper's daily totals do not fix.",
    )


def _sources_kwh(community: Community, plan: CommunityPlan) -> dict[str, Floats]:
    """What vehicles take from each source, by vehicle and slot."""
    flows = plan.schedule
    sources = {"Grid": flows.import_wh, "At home": flows.home_wh, "Market": plan.trades.by_member(community)}
    return {name: np.asarray(wh[community.vehicles] / WH_PER_KWH) for name, wh in sources.items()}


def _figure_6(community: Community, plans: _Plans) -> Exhibit:
    names, sources = community.ids[community.vehicles].tolist(), [_sources_kwh(community, plan) for plan in plans]
    alone, trading = (joined([f"{kwh.sum():,.2f}" for kwh in each.values()]) for each in sources)
    return Exhibit(
        "Figure 6",
        "Where each vehicle's energy comes from",
        [
            Chart(
                title, "stacked", names, [Series(name, kwh.sum(axis=1)) for name, kwh in each.items()], "kWh", "Member"
            )
            for title, each in zip(_SCENARIOS, sources, strict=True)
        ],
        "From the grid, at home and in the market, vehicles take 179.15, 25.59 and 0 kWh in scenario 1, and 148.47, "
        "25.59 and 30.69 in scenario 2.",
        f"They take {alone} kWh, and then {trading}. Our trips are synthetic, with the paper's total energy, and the "
        "market can sell only the surplus of Figure 5.",
    )


def _figure_7(community: Community, plans: _Plans) -> Exhibit:
    clock, hours, slots = clock_labels(community.day), community.day.slot_hours, plans[1].trades.slot
    charts = [
        Chart(
            title,
            "stacked",
            clock,
            [Series(name, kwh.sum(axis=0) / hours) for name, kwh in _sources_kwh(community, plan).items()],
            "kW",
        )
        for title, plan in zip(_SCENARIOS, plans, strict=True)
    ]
    trades = f"The first trade is at {clock[slots.min()]}, and the last at {clock[slots.max()]}." if len(slots) else ""
    return Exhibit(
        "Figure 7",
        "When the vehicles charge",
        charts,
        "Trades lie between 10:30 and 16:00, and replace charging from the grid at night.",
        f"{trades or 'Nothing is traded.'} Slots of one tariff cost the same, so the solver may choose any of them.",
    )


def _figure_8(community: Community, plan: CommunityPlan, currency: str) -> Exhibit:
    trades, slots = plan.trades, community.day.slots
    price = accounts.prices(community, trades.slot, trades.seller, trades.buyer) / MICRO
    volume, value = (np.bincount(trades.slot, trades.energy_wh * each, slots) for each in (1, price))
    retail = community.retail_price[community.vehicles].mean(axis=0) / MICRO
    traded = np.divide(value, volume, out=np.full(slots, np.nan), where=volume > 0)
    series = [Series("Retail", retail), Series("Market", traded, dots=True)]
    cheaper = int((price < community.retail_price[trades.buyer, trades.slot] / MICRO).sum())
    return Exhibit(
        "Figure 8",
        "What vehicles pay for a kWh",
        [Chart("Mean prices in scenario 2", "step", clock_labels(community.day), series, f"{currency} per kWh")],
        "The market's price lies below the retail price.",
        f"It does so in {cheaper:,} of {len(trades):,} trades. The price follows the paper's equations 45 and 46.",
    )
