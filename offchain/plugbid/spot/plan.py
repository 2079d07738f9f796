"""`plugbid plan spot`: a range of days planned and billed off chain."""

from plugbid.progress import Progress
from plugbid.reports.content import Outcome
from plugbid.spot.accounts import charges
from plugbid.spot.local import local_energy
from plugbid.spot.metering import metered
from plugbid.spot.options import SpotOptions
from plugbid.spot.report.outcome import present
from plugbid.spot.scenario.load import load_case
from plugbid.spot.solver.solve import solve


def plan(options: SpotOptions, progress: Progress) -> Outcome:
    case = load_case(options, progress)
    planned = solve(case, options, progress)
    energy, notes = metered(case, planned.energy, options, progress, will_pay=False)
    with progress.stage("present", "Drawing up the results"):
        bills = charges(case.stays, energy, case.prices, case.terms, local_energy(case, energy))
        return present(case, planned, energy, bills, notes)
