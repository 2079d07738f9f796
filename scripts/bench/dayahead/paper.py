"""Table 5 of Wang et al. beside ours, and how the gains move with the cost of generation and the fallback."""

from plugbid.dayahead.options import DayAheadOptions
from plugbid.dayahead.plan import PAPER_VEHICLES
from plugbid.dayahead.report.delivery import delivery_of
from plugbid.dayahead.report.strategies import strategies_of
from plugbid.dayahead.scenario.load import load_case
from plugbid.dayahead.solver.solve import solve
from plugbid.dayahead.solver.supply import CALIBRATED_COST_FACTOR
from plugbid.papers.wang import COLUMNS, TABLE_5
from plugbid.progress import Progress
from plugbid.reports.names import label_of
from scripts.bench.measure import table

TITLE = "Day-ahead results beside the paper's"

COST_FACTORS = (7, 40, CALIBRATED_COST_FACTOR, 120)


def run(vehicles: int = PAPER_VEHICLES) -> str:
    solved = {}
    for fallback in ("disordered", "off-peak", "orderly"):
        for factor in COST_FACTORS:
            case = load_case(DayAheadOptions(fallback=fallback, cost_factor=factor), Progress(), vehicles)
            solved[fallback, factor] = case, solve(case, Progress())

    case, plan = solved["disordered", CALIBRATED_COST_FACTOR]
    strategies = strategies_of(case, delivery_of(case, plan, plan.bills, None))
    beside = [
        (
            label_of(name),
            *(
                f"{getattr(each, key) / 1e4:.2f}" + (f" ({TABLE_5[name][at]:.2f})" if name in TABLE_5 else "")
                for at, key in enumerate(COLUMNS)
            ),
            f"{each.load_variance / strategies['disordered'].load_variance:.0%}",
        )
        for name, each in strategies.items()
    ]
    gains = [
        (
            label_of(fallback),
            f"{factor:g}",
            *(f"{gain / 1e4:.2f}" for gain in found.gains),
        )
        for (fallback, factor), (_, found) in solved.items()
    ]
    need_kwh = (case.fleet.target_wh - case.fleet.initial_wh).mean() / 1000
    return "\n\n".join(
        [
            f"Table 5 for {vehicles:,} synthetic vehicles (seed 0), in 10,000 CNY, with the paper's in brackets. "
            f"Our vehicles need {need_kwh:.1f} kWh each, as Table 1 gives, where the paper's wear implies 32.7. "
            "[The day-ahead page](research/day-ahead.md#why-our-table-5-differs) gives the other"
            " reasons for the differences.",
            table(
                ("Charging", "Dispatch cost", "Battery wear", "Drivers' cost", "Agent's profit", "Load variance"),
                beside,
            ),
            "The gains below, in 10,000 CNY, assume that every vehicle keeps to its bid. They depend on the fallback,"
            " and on the cost factor that turns the generators' costs into CNY. A factor of 7 is an exchange rate, and"
            " 83, used above, is calibrated to Table 5. Prices are searched afresh for each row.",
            table(("Fallback", "Cost factor", "Drivers", "Agent", "Grid"), gains),
        ]
    )
