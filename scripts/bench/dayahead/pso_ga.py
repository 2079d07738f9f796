"""The default day-ahead solver against the paper's particle swarm and genetic algorithm."""

from plugbid.dayahead.options import DayAheadOptions
from plugbid.dayahead.scenario.load import load_case
from plugbid.dayahead.solver.solve import DayAheadPlan, solve
from plugbid.progress import Progress
from scripts.bench.measure import table, timed

TITLE = "Day-ahead plans against the paper's method"

VEHICLES = 5_000
SEEDS = range(5)
TIMES_OUR_TIME = 10


def solved(vehicles: int, **options) -> tuple[DayAheadPlan, float]:
    """The baselines' unit commitment is the same work for both solvers, so it is done before the clock starts."""
    case = load_case(DayAheadOptions(**options), Progress(), vehicles)
    case.supply.serve(0 * case.supply.base_load_kw)
    for baseline in case.baselines.values():
        case.supply.serve(baseline.fleet_load_kw)
    return timed(lambda: solve(case, Progress()))


def run(vehicles: int = VEHICLES, seeds: range = SEEDS) -> str:
    solved(1, solver="pso-ga", time_limit=1)  # compiles both solvers
    rows = []
    for seed in seeds:
        ours, seconds = solved(vehicles, seed=seed)
        theirs, their_seconds = solved(vehicles, seed=seed, solver="pso-ga", time_limit=TIMES_OUR_TIME * seconds)
        gains = (f"{min(each.gains):,.0f}" for each in (ours, theirs))
        rows.append((seed, f"{seconds:.1f}", f"{their_seconds:.1f}", *gains))
    return f"""
`pso-ga` is the paper's particle swarm and genetic algorithm. For {vehicles:,} synthetic vehicles its search gets
{TIMES_OUR_TIME} times our whole time, with the same representatives, cost estimates and corrections. It runs on one
core, and ours on all. Both times leave out the baselines. The score is the smallest of the three parties' gains over
charging on arrival, in CNY, at each solver's own prices.

{table(("Seed", "Our seconds", "pso-ga's seconds", "Our score", "pso-ga's score"), rows)}"""
