"""`plugbid replay vpp`: a whole day, with every party in one process."""

from dataclasses import replace

import numpy as np

from plugbid.chain.abi import life_cycle
from plugbid.chain.days import MarketDay
from plugbid.chain.replay import ReplayChain
from plugbid.chain.stages import Stage
from plugbid.errors import ChainError
from plugbid.progress import Progress
from plugbid.reports.content import Outcome
from plugbid.vpp.accounts import Flows
from plugbid.vpp.case import Case
from plugbid.vpp.onchain.agents import Agents
from plugbid.vpp.onchain.record import LiveRecord
from plugbid.vpp.onchain.steps import VppSteps
from plugbid.vpp.onchain.structs import GAS_PER_BID, most_owed_by_plant
from plugbid.vpp.onchain.trading import Trader
from plugbid.vpp.options import NAME, VppOptions
from plugbid.vpp.report.outcome import present
from plugbid.vpp.report.tables import VppResults
from plugbid.vpp.solver.day import VppPlan
from plugbid.vpp.solver.solve import Study, solve


def replay(options: VppOptions, chain: ReplayChain, progress: Progress) -> Outcome:
    """Open, fund, enrol, trade slot by slot, meter and settle a day. The outcome's bills are the contract's."""
    steps = VppSteps(options, chain.address_of, progress)
    case, read = steps.case, steps.case.member_meters()
    rehearsal = solve(case, progress)
    notes = [*read.notes, *steps.check_readings(read, case.stays, rehearsal.plan.awards)] if read else []
    day = chain.open_day(NAME, steps, _fingerprint(rehearsal.plan, options))
    bids = steps.bids(day, renewed=True)
    deposits = {chain.address_of(name): deposit for name, (_, deposit) in bids.items()}
    chain.fund(day, deposits | {chain.operator.address: most_owed_by_plant(case, rehearsal.plan.awards)})
    chain.place_bids(day, {name: bid for name, (bid, _) in bids.items()}, GAS_PER_BID)
    record = trade(day, case, chain, progress)
    if day.state().stage == Stage.METERING:
        steps.post_readings(record, chain.meter)
    chain.settle(day)
    with progress.stage("present", "Reading the bills from the chain"):
        return present(_results(rehearsal, record.refresh(), chain, read.flows() if read else None), notes)


def trade(day: MarketDay, case: Case, chain: ReplayChain, progress: Progress) -> LiveRecord:
    """The members and the plant take turns, each going by what the chain shows. Returns their record, to read on."""
    if day.state().stage != Stage.PLANNING:
        return LiveRecord(day)
    with progress.stage("trade", "Trading"):
        plant = Trader(day, case, chain.operator, order_seconds=None)
        members = Agents(plant.record, case, {name: chain.key_of(name) for name in case.members.ids}, chain.operator)
        members.step()
        while plant.step():
            members.step()
            progress.update(f"slot {plant.record.slot} of {case.slots}")
    return plant.record


def _fingerprint(plan: VppPlan, options: VppOptions) -> bytes:
    case = plan.case
    series = (plan.awards.columns, plan.storage_wh, case.external_price, case.feed_in_price)
    return repr((case.members.ids, case.rules, options.meters)).encode() + b"".join(each.tobytes() for each in series)


def _results(rehearsal: Study, record: LiveRecord, chain: ReplayChain, flows: Flows | None) -> VppResults:
    """The rehearsal explains the day, provided that the chain saw the same awards. The bills are the contract's."""
    day, plan = record.day, rehearsal.plan
    owners = [chain.address_of(name) for name in plan.case.members.ids]
    if record.owners != owners or not np.array_equal(record.awards().columns, plan.awards.columns):
        raise ChainError(
            f"Day {day.id} is settled, but not as planned: someone else has bid or traded in it.",
            "See it with `plugbid explore --rpc URL`, and replay on a chain that no worker is serving.",
        )
    paid, closed = record.paid(), day.by_owner(life_cycle.EntryClosed)
    total = np.array([closed[owner]["paid"] for owner in owners], dtype=np.int64)
    return VppResults(rehearsal, paid, replace(record.bills(paid), total=total), flows)
