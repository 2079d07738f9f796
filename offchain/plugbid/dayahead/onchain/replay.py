"""`plugbid replay day-ahead`: a whole day, with every party in one process."""

from collections.abc import Mapping
from dataclasses import fields, replace

import numpy as np

from plugbid.chain.days import MarketDay
from plugbid.chain.replay import ReplayChain
from plugbid.chain.stages import Refusal, refusals_in_words
from plugbid.dayahead.case import Case
from plugbid.dayahead.model import Fleet, Terms
from plugbid.dayahead.onchain import structs
from plugbid.dayahead.onchain.posting import GAS_PER_BID
from plugbid.dayahead.onchain.steps import DayAheadSteps, objection
from plugbid.dayahead.options import NAME, DayAheadOptions
from plugbid.dayahead.report.outcome import present
from plugbid.errors import InputError
from plugbid.progress import Progress
from plugbid.reports.content import Outcome
from plugbid.units import MICRO, WH_PER_KWH

_ENERGY_MARGIN = 6
"""How many times over the collateral covers the value of the energy: see `collateral` in Bills.sol."""


def replay(
    options: DayAheadOptions, chain: ReplayChain, progress: Progress, steps_type: type[DayAheadSteps] = DayAheadSteps
) -> Outcome:
    """Open, fund, bid, plan, accept, meter and settle a day. The outcome's bills are the contract's."""
    steps = steps_type(options, chain.address_of, progress, live=False)
    _rehearse(steps, chain)
    day = chain.open_day(NAME, steps, _fingerprint(steps))
    bids = steps.bids(day)
    chain.fund(day, _deposits(chain, steps.case, {name: lock for name, (_, lock) in bids.items()}))
    refused = chain.place_bids(day, {name: bid for name, (bid, _) in bids.items()}, GAS_PER_BID)
    steps.operate(day, chain.operator)
    steps.dispatch(day, chain.dispatcher, at_a_loss=True)
    steps.meter(day, chain.meter)
    chain.settle(day)
    return _outcome(steps, day, refused, progress)


def _rehearse(steps: DayAheadSteps, chain: ReplayChain) -> None:
    """Plan and read the meters once beforehand, so that bad input stops the replay before anything is sent."""
    case, plan = steps.solved(steps.case)
    steps.readings(
        structs.PostedSchedules([chain.address_of(name) for name in case.ids], case.fleet, case.terms, plan.agreement)
    )


def _fingerprint(steps: DayAheadSteps) -> bytes:
    case, agreement = steps.case, steps.solved(steps.case)[1].agreement
    columns = [*(getattr(case.fleet, field.name) for field in fields(case.fleet)), case.supply.base_load_kw]
    if case.supply.wholesale is not None:
        columns.append(case.supply.wholesale)
    if case.own:
        columns += [agreement.schedule.astype(np.int64), agreement.prices.charge, agreement.prices.discharge]
    return repr((case.ids, case.scenario)).encode() + b"".join(column.tobytes() for column in columns)


def _deposits(chain: ReplayChain, case: Case, locks: Mapping[str, int]) -> dict[str, int]:
    """By address. Drivers deposit what their bids lock, unless the scenario sets one deposit for all.

    The agent and the dispatcher each deposit a round sum that covers any plan.
    """
    fixed = case.scenario.fleet.deposit
    drivers = {chain.address_of(name): lock if fixed is None else round(fixed * MICRO) for name, lock in locks.items()}
    collateral = next_power_of_ten(_most_at_stake(case.fleet, case.terms))
    return drivers | {chain.operator.address: collateral, chain.dispatcher.address: collateral}


def _most_at_stake(fleet: Fleet, terms: Terms) -> int:
    """A generous bound on what any plan can make the agent or the dispatcher owe, in token units.

    It supposes that every charger runs at full power for its whole stay, and then fills the battery, at the
    dearest price in any band, and that every driver's cap leads to a refund.
    """
    stay_hours = (fleet.ready_by - fleet.arrival) / 3600
    full_power_w = np.maximum(fleet.max_charge_w, fleet.max_discharge_w)
    most_kwh = (stay_hours @ full_power_w + fleet.capacity_wh.sum()) / WH_PER_KWH
    prices = [terms.tariff, terms.charge_low, terms.charge_high, terms.discharge_low, terms.discharge_high]
    dearest_price = np.abs(np.concatenate(prices)).max()
    for_energy = _ENERGY_MARGIN * most_kwh * (dearest_price + terms.compensation + terms.wear)
    for_fees_and_caps = (2 * terms.fee + np.abs(fleet.max_cost)).sum()
    for_rounding = len(fleet) * (4 * int(dearest_price) + 1)
    return int(for_energy + for_fees_and_caps) + for_rounding


def next_power_of_ten(amount: int) -> int:
    """The least of 10, 100, 1,000 and so on that exceeds the amount: 1,000 for both 100 and 999."""
    power = 10
    while power <= amount:
        power *= 10
    return power


def _outcome(steps: DayAheadSteps, day: MarketDay, refused: Mapping[str, Refusal], progress: Progress) -> Outcome:
    posted, left_out = steps.posted(day), refusals_in_words(refused)
    if not posted.owners:
        remedy = "Nobody paid anything. Raise `deposit` in the scenario's [fleet], or leave it out."
        raise InputError(f"No bid was taken. {' '.join(left_out)}", remedy)
    case, plan = steps.solved(steps.case_of(posted.owners, posted.fleet, posted.terms), posted.agreement.prices)
    with progress.stage("present", "Reading the bills from the chain"):
        outcome = present(case, plan, structs.bills_on(day, posted), structs.metered_on(day, posted))
    reason = objection(plan.gains.grid, day.currency)
    overruled = [f"A live dispatcher would have rejected this plan, and the replay settled it anyway. {reason}"]
    return replace(
        outcome,
        verdict=[*outcome.verdict, *left_out, *overruled * bool(reason)],
        notes=[*outcome.notes, *steps.readings(posted)[1]],
        summary={
            **outcome.summary,
            "refused": {name: refusal.name.lower() for name, refusal in refused.items()},
            "dispatcher_would_reject": bool(reason),
        },
    )
