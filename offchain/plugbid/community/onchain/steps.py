"""The community manager's and the meter's steps in a day."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from plugbid.chain.contract import Call
from plugbid.chain.days import Bid, MarketDay, Offer
from plugbid.chain.sender import Sender
from plugbid.chain.stages import Stage
from plugbid.chain.steps import AddressOf
from plugbid.charging.readings import check_readings
from plugbid.community.case import Case
from plugbid.community.metering import Readings, expected_of, inflow_wh, planned_net_wh
from plugbid.community.model import Community, Trades
from plugbid.community.onchain import abi, structs
from plugbid.community.options import CommunityOptions
from plugbid.community.scenario.load import load_case
from plugbid.community.solver import households
from plugbid.community.solver.limits import SearchLimits
from plugbid.community.solver.solve import Result, with_trades
from plugbid.errors import InputError
from plugbid.progress import Progress
from plugbid.units import Floats, Ints, money

GAS_PER_BID = 1_250_000
GAS_PER_TRADE = 85_000
GAS_PER_READING = 60_000
"""The most gas that one item of a batch can use. A test checks these figures against the worst case."""


class CommunitySteps:
    """See `chain.steps.RoleSteps`. The inputs give loads, PV, batteries and trips; the chain gives the signed terms."""

    def __init__(self, options: CommunityOptions, address_of: AddressOf, progress: Progress) -> None:
        with progress.stage("read", "Reading the community"):
            self.case = self.read(options)
        self._accept_readings = options.accept_readings
        self._address_of = address_of
        self._progress = progress
        self._solved: Result | None = None

    def read(self, options: CommunityOptions) -> Case:
        return load_case(options)

    def offer(self) -> Offer:
        community = self.case.community
        return Offer(community.day, self.case.currency, [structs.terms_struct(community.terms)])

    def bids(self, day: MarketDay) -> dict[str, tuple[Bid, int]]:
        community = self._case_for(day).community
        bids = structs.bid_structs(community, day.id)
        return {
            name: (bid, structs.lock_of(bid, day.day, community.terms))
            for name, bid in zip(community.ids.tolist(), bids, strict=True)
        }

    def operate(self, day: MarketDay, operator: Sender) -> None:
        """Plan for the bids and post the trades. The same bids give the same plan, so a restart carries on.

        A time limit or changed inputs can give another. Half of one plan is no plan, so then the day is abandoned.
        """
        if day.state().stage != Stage.PLANNING:
            return
        rows = self.planned(day).plan.trades.rows.tolist()
        owners = self.owners(day)
        trades = [(slot, owners[seller], owners[buyer], energy_wh) for slot, seller, buyer, energy_wh in rows]
        with self._progress.stage("propose", "Posting the trades"):
            posted = [(deal.trade["slot"], *deal.traders, deal.trade["energyWh"]) for deal in structs.deals_on(day)]
            if posted != trades[: len(posted)]:
                operator.send(day.call("abandonPlan"))
                return
            self._post(day, operator, "postTrades", trades, len(posted), GAS_PER_TRADE)
            operator.send(day.call("closePlan", len(trades)))

    def dispatch(self, day: MarketDay, dispatcher: Sender) -> None:
        """The dispatcher only sets the day's terms: trades stay within limits that the grid has granted already."""

    def meter(self, day: MarketDay, meter: Sender) -> None:
        if day.state().stage != Stage.METERING:
            return
        with self._progress.stage("meter", "Posting the readings"):
            deals = structs.deals_on(day)
            done = sum(deal.metered is not None for deal in deals)
            self._post(day, meter, "postReadings", self._readings(day, deals), done, GAS_PER_READING)

    def check_readings(self, trades: Trades) -> list[str]:
        """Stop at a meter file that looks wrong."""
        if not self.case.meters:
            return []
        expected = expected_of(self.case.community, self._expected_net_wh(trades))
        return check_readings(self.case.meters, expected, self._progress, accept=self._accept_readings)

    def solved(self, community: Community) -> Result:
        """The plan for a community. The last one is kept, since a replay asks for it more than once."""
        if self._solved is None or self._solved.community is not community:
            self._solved = self.case.solve(community, self._progress)
        return self._solved

    def planned(self, day: MarketDay) -> Result:
        """The plan for the bids on the chain. A bidder unknown to the inputs has no forecast, and gets no trade."""
        standing = day.bids_as(abi.Bid)
        bids = [standing.get(owner or "") for owner in self.owners(day)]
        result = self.solved(structs.as_signed(self._case_for(day).community, bids))
        trades = structs.within_price_limits(result.community, result.plan.trades, bids)
        return result if len(trades) == len(result.plan.trades) else with_trades(result, trades, result.guarantee)

    def owners(self, day: MarketDay) -> list[str | None]:
        """Each member's address in the order of the inputs, or None where it is not known."""
        return [self._address_of(name) for name in self._case_for(day).community.ids.tolist()]

    def _case_for(self, day: MarketDay) -> Case:
        """The inputs on the day's own terms, which its dispatcher has set."""
        if self.case.community.day != day.day:
            opened = f"{day.day.date} in {day.day.timezone}, in slots of {day.day.slot_seconds // 60} minutes"
            raise InputError(
                f"Day {day.id} is {opened}.", "Set the scenario's date, timezone and slot_minutes to that."
            )
        if (terms := structs.terms_on(day)) != self.case.community.terms:
            fee = f"{money(terms.grid_fee).normalize():f}"
            self._progress.warn(
                f"Day {day.id} has its own terms: the price rule {terms.price_rule} and a grid fee of {fee}."
            )
            self.case = replace(self.case, community=replace(self.case.community, terms=terms))
        return self.case

    def _readings(self, day: MarketDay, deals: Sequence[structs.Deal]) -> list[tuple[int, int]]:
        """From the meter file or, with none, as if every trade had been delivered."""
        meters = self._case_for(day).meters
        if meters is None:
            return [(deal.trade["energyWh"], deal.trade["energyWh"]) for deal in deals]
        row_of = {owner: row for row, owner in enumerate(self.owners(day)) if owner}
        # One more row, of missing readings, stands for every trader whom the inputs do not know.
        row_of = {owner: row_of.get(owner, -1) for deal in deals for owner in deal.traders}
        trades = structs.trades_of(deals, row_of)
        self.check_readings(Trades.of(trades.rows[(trades.seller >= 0) & (trades.buyer >= 0)]))
        readings = Readings(
            np.pad(meters.energy_wh, ((0, 1), (0, 0))), np.pad(meters.missing, ((0, 1), (0, 0)), constant_values=True)
        )
        return structs.reading_structs(readings, trades)

    def _expected_net_wh(self, trades: Trades) -> Floats | Ints:
        """A replay knows the plan. A live meter plans each household around the trades, if its inputs allow that."""
        if self._solved:
            return planned_net_wh(self._solved.community, self._solved.plan)
        community, limits = self.case.community, SearchLimits()
        with suppress(InputError):
            plan = households.around(community, trades, households.without_market(community, limits), False, limits)
            if len(plan.trades) == len(trades):
                return planned_net_wh(community, plan)
        return inflow_wh(community, trades)

    def _post(self, day: MarketDay, sender: Sender, function: str, items: list[Any], done: int, gas_each: int) -> None:
        """Send the items from number `done` on, each batch with the number of its first."""

        def call_for(numbers: Sequence[int]) -> Call:
            return day.call(function, numbers[0], [items[number] for number in numbers])

        sender.send_batches(range(done, len(items)), gas_each, call_for, self._progress.update)
