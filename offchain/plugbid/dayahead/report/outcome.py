"""A planned or settled day as its verdict, summary, charts and tables."""

from plugbid.dayahead.accounts import Bills
from plugbid.dayahead.case import Case
from plugbid.dayahead.model import Metered
from plugbid.dayahead.options import NAME
from plugbid.dayahead.report import own
from plugbid.dayahead.report.charts import sections_of
from plugbid.dayahead.report.delivery import charged_and_discharged_wh, delivery_of
from plugbid.dayahead.report.notes import notes_of
from plugbid.dayahead.report.strategies import WAYS, Strategy, strategies_of
from plugbid.dayahead.report.tables import tables_of
from plugbid.dayahead.report.verdict import verdict_of
from plugbid.dayahead.solver.gains import Gains
from plugbid.dayahead.solver.solve import DayAheadPlan
from plugbid.reports.content import Cell, Figure, Figures, Load, Outcome, Table, tone_of
from plugbid.reports.names import label_of
from plugbid.units import WH_PER_KWH
from plugbid.wording import counted

_STRATEGY_KEYS = (
    "load_variance",
    "peak_kw",
    "supply_cost",
    "dispatch_cost",
    "battery_wear",
    "driver_cost",
    "agent_profit",
)
_PARTIES = (
    ("Drivers' gain", "all drivers together"),
    ("Agent's gain", "the agent plans and bills the charging"),
    ("Grid's gain", "the grid supplies the energy"),
)
"""In the order of `Gains`, each with a note."""


def present(case: Case, plan: DayAheadPlan, bills: Bills, metered: Metered | None = None) -> Outcome:
    """`bills` are in the fleet's order: `plan.bills`, or the contract's. With `metered`, every figure follows that."""
    delivery = delivery_of(case, plan, bills, metered)
    gains, strategies = delivery.gains, strategies_of(case, delivery)
    charged_wh, discharged_wh = (int(each.sum()) for each in charged_and_discharged_wh(delivery.energy_wh))
    net_kwh, discharged_kwh = (charged_wh - discharged_wh) / WH_PER_KWH, discharged_wh / WH_PER_KWH
    fallback = case.scenario.market.fallback
    date = case.day.local(case.terms.start).date()
    scores = own.scores_of(case, plan)
    return Outcome(
        market=NAME,
        title=f"Day-ahead market on {date}: {counted(len(case.fleet), 'vehicle')}",
        participants=len(case.fleet),
        verdict=[*([own.in_words(case, plan)] if scores else []), *verdict_of(case, plan, delivery, strategies)],
        highlights=[
            _figures(case, plan, gains, net_kwh, discharged_kwh),
            *([own.as_table(case, scores)] if scores else []),
            _comparison(case, strategies),
        ],
        notes=notes_of(case, plan, gains, strategies),
        sections=sections_of(case, plan, delivery, strategies),
        summary={
            "date": date,
            "timezone": case.day.timezone,
            "currency": case.scenario.currency,
            "solver": (case.own and case.own.solver) or case.scenario.solver.name,
            "seed": case.scenario.seed,
            "fallback": fallback,
            "typical_day": case.typical_day,
            "objective": plan.objective,
            "bound": plan.bound,
            "gap": plan.gap,
            "gains": gains._asdict(),
            "win_win": gains.win_win,
            "strategies": {
                name: {key: getattr(each, key) for key in _STRATEGY_KEYS} for name, each in strategies.items()
            },
            "drivers_against": {name: each._asdict() for name, each in delivery.drivers_against.items()},
            "net_kwh": net_kwh,
            "discharged_kwh": discharged_kwh,
            "shortfall_kwh": int(delivery.shortfall_wh.sum()) / WH_PER_KWH,
            "grid_scale": case.supply.scale,
            "cost_factor": case.grid.cost_factor,
            **({"scores": scores} if scores else {}),
        },
        tables=tables_of(case, plan.agreement, delivery, strategies),
        gains=gains._asdict(),
        load=Load(
            case.day,
            {"market": delivery.fleet_load_kw, fallback: delivery.fallback.fleet_load_kw},
            case.supply.base_load_kw,
        ),
    )


def _figures(case: Case, plan: DayAheadPlan, gains: Gains, net_kwh: float, discharged_kwh: float) -> Figures:
    parties = [
        Figure(label, round(gain, 2), case.scenario.currency, note, tone_of(round(gain, 2)))
        for (label, note), gain in zip(_PARTIES, gains, strict=True)
    ]
    energy = (
        f"net of {discharged_kwh:,.0f} kWh fed back" if discharged_kwh else f"to {counted(len(case.fleet), 'vehicle')}"
    )
    gap = f"from the best schedules at {'wholesale' if case.true_prices else 'these'} prices"
    return Figures(
        [
            *parties,
            Figure("Energy delivered", net_kwh, "kWh", energy),
            Figure("Proven gap", f"{100 * plan.gap:.3f}", "%", gap),
        ]
    )


def _comparison(case: Case, strategies: dict[str, Strategy]) -> Table:
    """Where drivers' money goes. The grid's margin is the paper's dispatch cost with its sign turned."""
    ways = [strategies[name] for name in WAYS]
    columns = {
        "Drivers' cost": [each.driver_cost for each in ways],
        "Cost of supply": [each.supply_cost for each in ways],
        "Battery wear": [each.battery_wear for each in ways],
        "Agent's profit": [each.agent_profit for each in ways],
    }
    if not case.terms.wear:
        del columns["Battery wear"]
    if case.true_prices:
        columns["Grid's margin"] = [-each.dispatch_cost for each in ways]
        note = "The grid's margin is what the fleet pays it, less the wholesale cost of supply."
    else:
        del columns["Cost of supply"]
        columns["Dispatch cost"] = [each.dispatch_cost for each in ways]
        note = "Dispatch cost is what it costs the grid to generate the fleet's energy, less what the fleet pays it."
    columns["Peak kW"] = [each.peak_kw for each in ways]
    rows: list[list[Cell]] = [
        [label_of(name), *(round(column[row], 2) for column in columns.values())] for row, name in enumerate(WAYS)
    ]
    note += " The last three rows have no market: each driver charges alone at the tariff, and no agent is paid."
    note += " Off-peak drivers charge at once, but sit out the dearest hours."
    return Table(f"Four ways to charge, in {case.scenario.currency}", ("Charging", *columns), rows, note, key=1)
