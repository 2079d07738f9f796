"""The virtual power plant's results beside those of Chung et al."""

import datetime as dt
from dataclasses import replace
from statistics import fmean

import numpy as np

from plugbid.day import Day
from plugbid.inputs.series import read_renewables
from plugbid.papers.chung import TABLE_4, TABLE_5, TABLE_6
from plugbid.progress import Progress
from plugbid.units import MICRO
from plugbid.vpp.case import Case
from plugbid.vpp.options import VppOptions
from plugbid.vpp.report.tables import VppResults
from plugbid.vpp.scenario.load import load_case
from plugbid.vpp.solver.day import run_day
from plugbid.vpp.solver.foresight import external_cost, perfect_foresight_cost
from plugbid.vpp.solver.solve import LOOK_AHEADS, bills_of, plant_account, solve
from scripts.bench.measure import DATA, NO_DATA, table

TITLE = "Virtual power plant: beside the paper"

PRICES, RENEWABLES = (DATA / folder / "caiso-2019-07.csv" for folder in ("prices", "renewables"))
DATE, ZONE, SEEDS, USERS = dt.date(2019, 7, 20), "America/Los_Angeles", range(5), (50, 100, 200)
METHODS = {
    "None, look-ahead 0": ("mpc", 0),
    "`mpc`, look-ahead 4": ("mpc", 4),
    "`mpc`, look-ahead 16": ("mpc", 16),
    "`gradient`, look-ahead 4": ("gradient", 4),
    "`gradient`, look-ahead 16": ("gradient", 16),
}


def run() -> str:
    if not (PRICES.is_file() and RENEWABLES.is_file()):
        return NO_DATA
    cases = {users: [_case(DATE, users, seed) for seed in SEEDS] for users in USERS}
    real = {users: [_results(case) for case in each] for users, each in cases.items()}
    flat = {
        users: [_results(replace(case, external_price=np.full(case.slots, 600_000))) for case in each]
        for users, each in cases.items()
    }
    method = (
        f"CAISO's prices and renewables of {DATE}, with synthetic members. Each figure is a mean over "
        f"{len(SEEDS)} seeds, and money is in USD. "
        "[The market's page](research/vpp.md#beside-the-papers-conclusions) explains the differences."
    )
    return "\n\n".join([method, _gains(real, flat), _charging_and_plant(real), _look_ahead(cases[100]), _july()])


def _case(date: dt.date, users: int, seed: int) -> Case:
    return load_case(VppOptions(prices=PRICES, renewables=RENEWABLES, date=date, timezone=ZONE, users=users, seed=seed))


def _results(case: Case) -> VppResults:
    studied = solve(case, Progress())
    return VppResults(studied, studied.plan.awards, bills_of(case, studied.plan.awards))


def _run(case: Case, method: str, look_ahead: int):
    return run_day(replace(case, rules=replace(case.rules, procurement=method, look_ahead=look_ahead)))


def _gains(real: dict[int, list[VppResults]], flat: dict[int, list[VppResults]]) -> str:
    rows: list[list[object]] = [["The paper", "", "+210%", "−47%", "−140%", "claimed 0", ""]]
    for name, by_users in (("Wholesale + 0.25", real), ("Flat 0.60", flat)):
        for users, runs in by_users.items():
            gains = [
                f"{fmean(run.gains[kind].paper_percent for run in runs):+.0f}% "
                f"({fmean(run.gains[kind].percent for run in runs):.0f}%)".replace("-", "−")
                for kind in (1, 2, 3)
            ]
            regret = fmean(run.study.regret.gain if run.study.regret else 0 for run in runs) / MICRO
            short = fmean(run.study.plan.shortfall_wh.sum() for run in runs) / 1000
            rows.append([name, users, *gains, f"{regret:.2f}", f"{short:.1f}"])
    header = ("External price", "Users", "Homes earn", "Drivers pay", "Prosumers pay", "`max_regret`", "Short, kWh")
    note = (
        "Gains are against buying the same energy at the external price, or selling it at the feed-in price. They are"
        " given as the paper counts them (`paper_percent`), and in brackets as a share of that fallback (`percent`)."
    )
    return f"{note}\n\n{table(header, rows)}"


def _charging_and_plant(real: dict[int, list[VppResults]]) -> str:
    def beside(ours: list[list[float]], paper: tuple[float, ...]) -> list[str]:
        return [f"{mean:.1f} ({theirs:.1f})" for mean, theirs in zip(np.mean(ours, axis=0), paper, strict=True)]

    charging = [
        [users, name, *beside([list(vars(run.charging[kind]).values()) for run in runs], TABLE_4[users][kind])]
        for users, runs in real.items()
        for kind, name in ((2, "Drivers"), (3, "Prosumers"))
    ]
    plant = [
        [users, *beside([[run.plant.profit / MICRO, *run.area_kwh.values()] for run in runs], TABLE_5[users])]
        for users, runs in real.items()
    ]
    parts = [
        "Tables 4 and 5 at wholesale + 0.25, with the paper's figures in brackets:",
        table(("Users", "Who", "Mean kW", "Peak kW", "Hours"), charging),
        table(("Users", "Plant's profit", "Area 1, kWh", "Area 2", "Area 3"), plant),
    ]
    return "\n\n".join(parts)


def _look_ahead(cases: list[Case]) -> str:
    def profit(case: Case, method: str, look_ahead: int) -> float:
        plan = _run(case, method, look_ahead)
        return plant_account(plan, plan.awards, bills_of(case, plan.awards)).profit / MICRO

    rows = [["The paper", *(f"{each:.2f}" for each in TABLE_6)]]
    for method in ("mpc", "gradient"):
        rows.append([f"`{method}`", *(f"{fmean(profit(c, method, w) for c in cases):.2f}" for w in LOOK_AHEADS)])
    return f"Table 6, the plant's profit with 100 users:\n\n{table(('Look-ahead', *map(str, LOOK_AHEADS)), rows)}"


def _july() -> str:
    """The month's peak counts as full output here, so that calm and dull days stay so."""
    first = dt.date(2019, 7, 1)
    month = read_renewables(RENEWABLES, Day(first, ZONE), slots=31 * 96)
    sun, wind = ((kw / kw.max()).reshape(31, 96) for kw in (month.solar_kw, month.wind_kw))
    costs, bounds = {name: [] for name in METHODS}, {name: [] for name in METHODS}
    for index in range(31):
        case = _case(first + dt.timedelta(days=index), 50, seed=index)
        renewable_wh = np.rint((30_000 * sun[index] + 40_000 * wind[index]) / 4).astype(np.int64)
        for name, (method, look_ahead) in METHODS.items():
            plan = _run(replace(case, sunshine=sun[index], renewable_wh=renewable_wh), method, look_ahead)
            costs[name].append(external_cost(plan) / MICRO)
            bounds[name].append(perfect_foresight_cost(plan) / MICRO)
    rows = []
    for name in METHODS:
        cost, bound = sum(costs[name]), sum(bounds[name])
        rows.append([name, f"{cost:,.2f}", f"{bound:,.2f}", f"{cost / bound - 1:.1%}"])
    note = (
        "The cost of external energy over the 31 days of July 2019, with 50 users drawn anew each day and the month's "
        "peak of sun and wind as full output:"
    )
    return f"{note}\n\n{table(('Procurement', 'Cost', 'Perfect foresight', 'Excess'), rows)}"
