"""`plugbid replay community`: a whole day, with every party in one process."""

from collections.abc import Mapping
from dataclasses import fields, replace

import numpy as np

from plugbid.chain.days import MarketDay
from plugbid.chain.stages import Refusal, refusals_in_words
from plugbid.chain.venue import Venue
from plugbid.community.metering import Readings, Settlement, settle
from plugbid.community.model import Community
from plugbid.community.onchain import structs
from plugbid.community.onchain.crew import Crew
from plugbid.community.report import MARKET, Report
from plugbid.community.solve import with_trades
from plugbid.errors import ChainError
from plugbid.options import Options
from plugbid.progress import Progress
from plugbid.reports.content import Outcome


def replay(options: Options, venue: Venue, progress: Progress) -> Outcome:
    crew = Crew(options, venue.address_of, progress)
    venue.connect()
    community = crew.solved(crew.setup.community).community  # so that bad input stops us before anything is sent
    day = venue.open_day(MARKET, crew.offer(), _fingerprint(crew, community))
    bids = crew.bids(day)
    locks = {venue.address_of(name): lock for name, (_, lock) in bids.items()}
    # No plan is worth more than all that its members can owe.
    venue.fund(day, locks | {venue.operator.address: sum(locks.values())})
    refused = venue.place_bids(day, {name: bid for name, (bid, _) in bids.items()}, crew.gas_per_bid)
    crew.operate(day, venue.operator)
    crew.meter(day, venue.meter)
    venue.settle(day)
    return _outcome(crew, day, refused)


def _fingerprint(crew: Crew, community: Community) -> bytes:
    arrays = [getattr(community, field.name) for field in fields(community) if field.name != "day"]
    if meters := crew.setup.meters:
        arrays += [meters.energy_wh, meters.missing]
    return repr(crew.setup.scenario).encode() + b"".join(array.tobytes() for array in arrays)


def _outcome(crew: Crew, day: MarketDay, refused: Mapping[str, Refusal]) -> Outcome:
    """The report, with the trades and payments of the contract's events, once they are seen to equal our own."""
    result, deals = crew.planned(day), structs.deals_on(day)
    trades = structs.trades_of(deals, {owner: row for row, owner in enumerate(crew.owners(day)) if owner})
    if not np.array_equal(trades.rows, result.plan.trades.rows):  # an earlier run, under a time limit, posted them
        result = with_trades(result, trades, guarantee=False)
    ours = settle(result.community, result.plan, Readings.of(result.community, result.plan, crew.setup.meters))
    paid_wh, payments = (np.array([deal[name] for deal in deals], dtype=np.int64) for name in ("paidWh", "payment"))
    if not np.array_equal(payments, ours.payments):
        raise ChainError(f"The contract's payments on day {day.id} differ from ours.", "Run `plugbid audit` on it.")
    outcome = Report(crew.setup, result, Settlement(paid_wh, payments, ours.retail_costs)).outcome()
    simulated = [] if crew.setup.meters else ["No meter file was given, so every trade was read as delivered."]
    return replace(outcome, notes=[*outcome.notes, *refusals_in_words(refused), *simulated])
