"""`plugbid plan community`."""

from dataclasses import replace

from plugbid.community.comparison import compare
from plugbid.community.metering import Readings, settle
from plugbid.community.report import MARKET, Report
from plugbid.community.scenario import FLAGS, read_setup
from plugbid.options import Options
from plugbid.progress import Progress
from plugbid.reports.content import Outcome


def plan(options: Options, progress: Progress) -> Outcome:
    options.refuse_all_but(MARKET, (*FLAGS, "all_scenarios"))
    with progress.stage("read", "Reading the community"):
        setup = read_setup(options)
    result = setup.solve(setup.community, progress)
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
