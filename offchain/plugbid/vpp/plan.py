"""`plugbid plan vpp`: run the day and bill it, with no chain."""

from plugbid.charging.readings import doubts_about
from plugbid.progress import Progress
from plugbid.reports.content import Outcome
from plugbid.vpp.accounts import metered, readings_for
from plugbid.vpp.options import VppOptions
from plugbid.vpp.report.outcome import present
from plugbid.vpp.report.tables import VppResults
from plugbid.vpp.scenario.load import load_case
from plugbid.vpp.solver.solve import bills_of, solve


def plan(options: VppOptions, progress: Progress) -> Outcome:
    with progress.stage("read", "Reading the scenario"):
        case = load_case(options)
        read = case.member_meters()
        flows, notes = (read.flows(), read.notes) if read else (None, [])
    studied = solve(case, progress)
    with progress.stage("bill", "Computing the bills"):
        awards = studied.plan.awards
        if read:
            notes += doubts_about(read.meters, read.expected(case.day, case.stays, awards))
        paid = metered(awards, readings_for(awards, flows))
        return present(VppResults(studied, paid, bills_of(case, paid), flows), notes)
