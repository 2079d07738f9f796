"""`plugbid replay day-ahead`: a whole day, with every party in one process."""

from collections.abc import Mapping
from dataclasses import fields, replace

import numpy as np

from plugbid.chain.days import MarketDay
from plugbid.chain.stages import Refusal, refusals_in_words
from plugbid.chain.venue import Venue
from plugbid.dayahead.case import MARKET, Case
from plugbid.dayahead.onchain import structs
from plugbid.dayahead.onchain.crew import Crew
from plugbid.dayahead.present import present
from plugbid.errors import InputError
from plugbid.options import Options
from plugbid.progress import Progress
from plugbid.reports.content import Outcome
from plugbid.units import MICRO, WH_PER_KWH


def replay(options: Options, venue: Venue, progress: Progress) -> Outcome:
    crew = Crew(options, venue.address_of, progress)
    venue.connect()
    _rehearse(crew, venue)
    day = venue.open_day(MARKET, crew.offer(), _fingerprint(crew.case))
    bids = crew.bids(day)
    venue.fund(day, _deposits(venue, crew.case, {name: lock for name, (_, lock) in bids.items()}))
    refused = venue.place_bids(day, {name: bid for name, (bid, _) in bids.items()}, crew.gas_per_bid)
    crew.operate(day, venue.operator)
    crew.dispatch(day, venue.dispatcher, at_a_loss=True)
    crew.meter(day, venue.meter)
    venue.settle(day)
    return _outcome(crew, day, refused, progress)


def _rehearse(crew: Crew, venue: Venue) -> None:
    """Plan and read the meters once beforehand, so that bad input stops the replay before anything is sent."""
    case, plan = crew.solved(crew.case)
    crew.readings(structs.Posted([venue.address_of(name) for name in case.ids], case.fleet, case.terms, plan.agreement))


def _fingerprint(case: Case) -> bytes:
    columns = [*(getattr(case.fleet, field.name) for field in fields(case.fleet)), case.supply.base_load_kw]
    return repr((case.ids, case.settings)).encode() + b"".join(column.tobytes() for column in columns)


def _deposits(venue: Venue, case: Case, locks: Mapping[str, int]) -> dict[str, int]:
    """Drivers deposit what their bids lock, unless the scenario says otherwise. The agent and the dispatcher get a
    round sum that covers any plan: every charger flat out all stay at the dearest price, and every cap refunded."""
    fleet, terms, fixed = case.fleet, case.terms, case.settings.fleet.deposit
    most_kwh = (
        (fleet.ready_by - fleet.arrival) / 3600 @ np.maximum(fleet.max_charge_w, fleet.max_discharge_w) / WH_PER_KWH
    )
    dearest = np.abs([terms.charge_low, terms.charge_high, terms.discharge_low, terms.discharge_high]).max()
    most = 3 * most_kwh * (dearest + terms.compensation + terms.wear) + (2 * terms.fee + np.abs(fleet.max_cost)).sum()
    parties = dict.fromkeys((venue.operator.address, venue.dispatcher.address), 10 ** len(str(int(most) + len(fleet))))
    return {
        venue.address_of(name): lock if fixed is None else round(fixed * MICRO) for name, lock in locks.items()
    } | parties


def _outcome(crew: Crew, day: MarketDay, refused: Mapping[str, Refusal], progress: Progress) -> Outcome:
    posted, left_out = crew.posted(day), refusals_in_words(refused)
    if not posted.owners:
        remedy = "Nobody paid anything. Raise `deposit` in the scenario's [fleet], or leave it out."
        raise InputError(f"No bid was taken. {' '.join(left_out)}", remedy)
    case, plan = crew.solved(crew.case_of(posted.owners, posted.fleet, posted.terms), posted.agreement.prices)
    with progress.stage("present", "Reading the bills from the chain"):
        outcome = present(case, plan, structs.bills_on(day, posted))
    return replace(
        outcome,
        verdict=[*outcome.verdict, *left_out],
        notes=[*outcome.notes, *crew.readings(posted)[1]],
        summary={**outcome.summary, "refused": {name: refusal.name.lower() for name, refusal in refused.items()}},
    )
