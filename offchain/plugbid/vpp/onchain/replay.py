"""`plugbid replay vpp`: a whole day, with every party in one process."""

from dataclasses import replace

import numpy as np

from plugbid.chain.days import MarketDay
from plugbid.chain.stages import Stage
from plugbid.chain.venue import Venue
from plugbid.errors import ChainError
from plugbid.options import Options
from plugbid.progress import Progress
from plugbid.reports.content import Outcome
from plugbid.vpp.market import Plan
from plugbid.vpp.model import Case
from plugbid.vpp.onchain.agents import Agents
from plugbid.vpp.onchain.crew import Crew
from plugbid.vpp.onchain.record import LiveRecord
from plugbid.vpp.onchain.structs import most_owed_by_plant
from plugbid.vpp.onchain.trading import Trader
from plugbid.vpp.report import outcome
from plugbid.vpp.results import Results
from plugbid.vpp.study import Study, study


def replay(options: Options, venue: Venue, progress: Progress) -> Outcome:
    crew = Crew(options, venue.address_of, progress)
    case, (_, notes) = crew.inputs.case, crew.inputs.flows()
    venue.connect()
    rehearsal = study(case, progress)
    day = venue.open_day("vpp", crew.offer(), _fingerprint(rehearsal.plan, options))
    bids = crew.bids(day, renewed=True)
    deposits = {venue.address_of(name): deposit for name, (_, deposit) in bids.items()}
    venue.fund(day, deposits | {venue.operator.address: most_owed_by_plant(case, rehearsal.plan.awards)})
    venue.place_bids(day, {name: bid for name, (bid, _) in bids.items()}, crew.gas_per_bid)
    trade(day, case, venue, progress)
    crew.meter(day, venue.meter)
    venue.settle(day)
    with progress.stage("present", "Reading the bills from the chain"):
        return outcome(_results(rehearsal, day, venue), notes)


def trade(day: MarketDay, case: Case, venue: Venue, progress: Progress) -> None:
    """The members and the plant take turns, each going by what the chain shows."""
    if day.state().stage != Stage.PLANNING:
        return
    with progress.stage("trade", "Trading"):
        plant = Trader(day, case, venue.operator, order_seconds=None)
        members = Agents(plant.record, case, {name: venue.key_of(name) for name in case.members.ids}, venue.operator)
        members.step()
        while plant.step():
            members.step()
            progress.update(f"slot {plant.record.slot} of {case.slots}")


def _fingerprint(plan: Plan, options: Options) -> bytes:
    case = plan.case
    series = (plan.awards.columns, plan.storage_wh, case.external_price, case.feed_in_price)
    return repr((case.members.ids, case.rules, options.meters)).encode() + b"".join(each.tobytes() for each in series)


def _results(rehearsal: Study, day: MarketDay, venue: Venue) -> Results:
    """The rehearsal explains the day, provided that the chain saw the same awards. The bills are the contract's."""
    record, plan = LiveRecord(day).refresh(), rehearsal.plan
    owners = [venue.address_of(name) for name in plan.case.members.ids]
    if record.owners != owners or not np.array_equal(record.awards().columns, plan.awards.columns):
        raise ChainError(
            f"Day {day.id} is settled, but not as planned: someone else has bid or traded in it.",
            "See it with `plugbid explore --rpc URL`, and replay on a chain that no worker is serving.",
        )
    paid, closed = record.paid(), day.by_owner("EntryClosed")
    total = np.array([closed[owner]["paid"] for owner in owners], dtype=np.int64)
    return Results(rehearsal, paid, replace(record.bills(paid), total=total))
