"""`plugbid plan vpp`: run the day and bill it, with no chain."""

from plugbid.options import Options
from plugbid.progress import Progress
from plugbid.reports.content import Outcome
from plugbid.vpp.accounts import metered, readings_for
from plugbid.vpp.case import load
from plugbid.vpp.report import outcome
from plugbid.vpp.results import Results
from plugbid.vpp.study import bills_of, study


def plan(options: Options, progress: Progress) -> Outcome:
    with progress.stage("read", "Reading the scenario"):
        inputs = load(options)
        flows, notes = inputs.flows()
    studied = study(inputs.case, progress)
    with progress.stage("bill", "Computing the bills"):
        awards = studied.plan.awards
        paid = metered(awards, readings_for(awards, flows))
        return outcome(Results(studied, paid, bills_of(inputs.case, paid)), notes)
