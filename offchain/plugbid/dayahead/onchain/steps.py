"""The agent's, the dispatcher's and the meter's steps in a day-ahead day."""

from collections.abc import Mapping, Sequence
from dataclasses import fields, replace
from functools import cached_property

import numpy as np

from plugbid.chain import profiles
from plugbid.chain.days import Bid, MarketDay, Offer
from plugbid.chain.sender import Sender
from plugbid.chain.stages import Stage
from plugbid.chain.steps import AddressOf, by_address
from plugbid.dayahead.accounts import locks
from plugbid.dayahead.case import Case
from plugbid.dayahead.check import check
from plugbid.dayahead.model import MAX_QUANTITY, Agreement, Fleet, Prices, Profiles, Terms
from plugbid.dayahead.onchain import abi, posting, structs
from plugbid.dayahead.onchain.billing import BILLING
from plugbid.dayahead.onchain.readings import readings_of
from plugbid.dayahead.options import DayAheadOptions
from plugbid.dayahead.scenario.load import default_max_cost, load_case
from plugbid.dayahead.solver.baselines import baseline
from plugbid.dayahead.solver.solve import DayAheadPlan, assess, solve
from plugbid.errors import InputError, PlanError
from plugbid.inputs.hints import Hints
from plugbid.inputs.meters import Meters, read_meters
from plugbid.progress import Progress
from plugbid.units import MICRO, Bools

REPLAY_VEHICLES = 200

_LEAST_EFFICIENCY_BPS = 100


class DayAheadSteps:
    """See `chain.steps.RoleSteps`. The inputs give the grid and the terms; the bids are whichever the chain holds."""

    billing = BILLING

    def __init__(
        self, options: DayAheadOptions, address_of: AddressOf, progress: Progress, *, live: bool = True
    ) -> None:
        self.case = load_case(options, progress, REPLAY_VEHICLES, live=live)
        self._options = options
        self._address_of = address_of
        self._progress = progress
        self._solved: tuple[Case, DayAheadPlan] | None = None
        self._read: tuple[structs.PostedSchedules, tuple[Profiles, list[str]]] | None = None

    def offer(self) -> Offer:
        return Offer(self.case.day, self.case.scenario.currency, [structs.terms_struct(self.case.terms)])

    def bids(self, day: MarketDay) -> dict[str, tuple[Bid, int]]:
        """Each driver's bid and the money that it locks, by the driver's name.

        A driver who set no cap bids the cost of the fallback. That is worked out at the tariff on the chain, which may
        differ from the one in the bidder's own scenario.
        """
        fleet, scenario = self.case.fleet, self.case.scenario
        by_default = fleet.max_cost == default_max_cost(fleet, self.case.terms, scenario)
        max_cost = np.where(by_default, default_max_cost(fleet, self.terms_on(day), scenario), fleet.max_cost)
        fleet = replace(fleet, max_cost=max_cost)
        funded = zip(structs.bid_structs(fleet, day.id), locks(fleet, self.billing.terms_of(day)).tolist(), strict=True)
        return dict(zip(self.case.ids, funded, strict=True))

    def operate(self, day: MarketDay, operator: Sender) -> None:
        """Plan for the bids on the chain and propose. The same bids give the same plan, so a restart carries on."""
        if day.state().stage != Stage.PLANNING:
            return
        self._require_same_currency(day)
        bids, terms = day.bids_as(abi.Bid), self.terms_on(day)
        owners = self.in_order(bids)
        fleet = structs.fleet_of([bids[owner] for owner in owners])
        served = self._can_serve(owners, fleet, terms)
        owners, fleet = [owner for owner, kept in zip(owners, served, strict=True) if kept], fleet.take(served)
        if owners:
            agreement = self.solved(self.case_of(owners, fleet, terms), structs.prices_of(day))[1].agreement
        else:
            no_subgroups, no_schedules = np.zeros(0, dtype=np.int64), np.zeros((0, 0), dtype=np.int32)
            agreement = Agreement(Prices(terms.charge_high, terms.discharge_low), no_subgroups, no_schedules)
        with self._progress.stage("propose", "Posting the schedules"):
            posting.post_plan(
                day, operator, structs.PostedSchedules(owners, fleet, terms, agreement), self._progress.update
            )

    def dispatch(self, day: MarketDay, dispatcher: Sender, *, at_a_loss: bool = False) -> None:
        """Commit units for the proposal, and accept it unless the grid would be worse off than under the fallback."""
        if day.state().stage != Stage.PROPOSED:
            return
        self._require_same_currency(day)
        with self._progress.stage("accept", "Checking the proposal"):
            posted = self.posted(day)
            if not posted.owners:
                nothing = abi.Generation(costWithoutFleet=0, costWithFleet=0, units=0, outputW=[])
                dispatcher.send(day.call("accept", nothing))
                return
            case = self.case_of(posted.owners, posted.fleet, posted.terms)
            try:
                check(case.fleet, case.terms, posted.agreement)
            except PlanError as fault:
                dispatcher.send(day.call("reject", fault.cause))
                return
            grid = assess(case, posted.agreement)
            if (reason := objection(grid.gain / MICRO, day.currency)) and not at_a_loss:
                dispatcher.send(day.call("reject", reason))
                return
            generation = abi.Generation(
                costWithoutFleet=grid.cost_without_fleet,
                costWithFleet=grid.cost,
                units=len(grid.output_w),
                outputW=grid.output_w.clip(0).ravel().tolist(),
            )
            dispatcher.send(day.call("accept", generation))

    def meter(self, day: MarketDay, meter: Sender) -> None:
        if day.state().stage != Stage.METERING:
            return
        with self._progress.stage("meter", "Posting the readings"):
            posted = self.posted(day)
            posting.post_readings(day, meter, posted, self.readings(posted)[0], self._progress.update)

    def solved(self, case: Case, prices: Prices | None = None) -> tuple[Case, DayAheadPlan]:
        """The plan for a case, at `prices` if the chain already has some."""
        if self._solved:
            last, plan = self._solved
            if case is last and (prices is None or _equal(prices, plan.agreement.prices)):
                return self._solved
        self._solved = case, solve(case, self._progress, prices)
        return self._solved

    def case_of(self, owners: Sequence[str], fleet: Fleet, terms: Terms) -> Case:
        """The inputs' grid with these bids and terms. A case keeps its unit commitments, so an equal one is reused."""
        known_cases = [self.case, self._solved[0]] if self._solved else [self.case]
        for known in known_cases:
            if _equal(fleet, known.fleet) and _equal(terms, known.terms):
                return known
        return replace(self.case, fleet=fleet, terms=terms, ids=[self._names.get(owner, owner) for owner in owners])

    def terms_on(self, day: MarketDay) -> Terms:
        return self.billing.terms_of(day)

    def posted(self, day: MarketDay) -> structs.PostedSchedules:
        """The plan that the chain holds, with its vehicles in the order of the inputs."""
        return structs.posted_on(day, self.terms_on(day), self.in_order(day.bids()))

    def readings(self, posted: structs.PostedSchedules) -> tuple[Profiles, list[str]]:
        """What the meter posts, once it is checked. A file may know a vehicle by its name or by its address.

        Anyone can bid, and a missing reading counts as agreed. So a bidder that neither the file nor the inputs know
        has no meter, and reads zero.
        """
        if self._meters is None:
            return posted.agreement.schedule, ["No --meters file was given, so the schedule was taken as the readings."]
        if not (self._read and _same_schedules(self._read[0], posted)):  # a replay asks three times
            self._read = posted, self._checked(self._meters, posted)
        return self._read[1]

    def in_order(self, bids: Mapping[str, Bid]) -> list[str]:
        """Owners in the order of the inputs, then the others by address."""
        return [*(owner for owner in self._names if owner in bids), *sorted(bids.keys() - self._names.keys())]

    @cached_property
    def _names(self) -> dict[str, str]:
        return {address: name for name in self.case.ids if (address := self._address_of(name))}

    @cached_property
    def _meters(self) -> Meters | None:
        path, day = self._options.meters, self.case.day
        return read_meters(path, day, Hints.of(self._options, day.timezone)) if path else None

    def _checked(self, meters: Meters, posted: structs.PostedSchedules) -> tuple[Profiles, list[str]]:
        named = by_address(meters.ids, self._address_of)
        names = [named.get(owner) or self._names.get(owner, owner) for owner in posted.owners]
        strangers = [owner for owner in posted.owners if owner not in named and owner not in self._names]
        own = meters.with_zeros_for(strangers).of(names)
        readings, notes = readings_of(own, self.case.day, posted, self._progress, accept=self._options.accept_readings)
        return readings, [*notes, self.billing.missing_reading] if (readings == profiles.MISSING).any() else notes

    def _require_same_currency(self, day: MarketDay) -> None:
        ours = self.case.scenario.currency
        if self.case.grid.wholesale is not None and day.currency.upper() != ours:
            cause = f"Day {day.id} was opened in {day.currency}, and the prices give its costs in {ours}."
            raise InputError(cause, f'Give a scenario with currency = "{day.currency}".')

    def _can_serve(self, owners: Sequence[str], fleet: Fleet, terms: Terms) -> Bools:
        """Which bids the agent plans for.

        If a driver's cap is below the cost of charging, the agent pays the difference. So it leaves out an unknown
        bidder whose cap is below the cheapest charging without the market, or whose vehicle could not be real.
        """
        stranger = np.array([owner not in self._names for owner in owners], dtype=bool)
        if not stranger.any():
            return ~stranger
        plausible = (fleet.efficiency_bps >= _LEAST_EFFICIENCY_BPS) & (fleet.max_discharge_w * 24 <= MAX_QUANTITY)
        affordable = fleet.max_cost >= baseline("orderly", fleet, terms).cost
        return np.asarray(~stranger | (plausible & affordable))


def objection(grid_gain: float, currency: str) -> str | None:
    """Why a dispatcher rejects a plan with this gain for the grid, if it does. Rounding is no reason."""
    loss = -round(grid_gain, 2)
    return f"The grid would lose {loss:,.2f} {currency} compared with having no market." if loss > 0 else None


def _same_schedules(one: structs.PostedSchedules, other: structs.PostedSchedules) -> bool:
    same_vehicles = one.owners == other.owners and _equal(one.fleet, other.fleet)
    return same_vehicles and np.array_equal(one.agreement.schedule, other.agreement.schedule)


def _equal(one: Fleet | Terms | Prices, other: Fleet | Terms | Prices) -> bool:
    return all(np.array_equal(getattr(one, field.name), getattr(other, field.name)) for field in fields(one))
