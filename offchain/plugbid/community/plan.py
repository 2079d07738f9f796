"""`plugbid plan community`."""

from dataclasses import replace

from plugbid.community.comparison import compare
from plugbid.community.metering import Readings, settle
from plugbid.community.report import MARKET, Report
from plugbid.community.scenario import FLAGS, Setup, read_setup
from plugbid.community.solve import Result, solve
from plugbid.options import Options
from plugbid.progress import Progress
from plugbid.reports.content import Outcome


def plan(options: Options, progress: Progress) -> Outcome:
    options.refuse_all_but(MARKET, (*FLAGS, "all_scenarios"))
    setup, result = read_and_solve(options, progress)
    settlement = settle(setup.community, result.plan, Readings.of(setup.community, result.plan, setup.meters))
    outcome = Report(setup, result, settlement).outcome()
    if not options.all_scenarios:
        return outcome
    with progress.stage("scenarios", "Solving the six scenarios"):
        comparison = compare(setup, progress)
    return replace(
        outcome,
        highlights=[*outcome.highlights, comparison.table()],
        tables={**outcome.tables, "scenarios": comparison.columns()},
    )


def read_and_solve(options: Options, progress: Progress) -> tuple[Setup, Result]:
    with progress.stage("read", "Reading the community"):
        setup = read_setup(options)
    scenario = setup.scenario
    return setup, solve(
        setup.community, guarantee=scenario.guarantee, solver=scenario.solver, limits=setup.limits(), progress=progress
    )
