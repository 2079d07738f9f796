"""A day of the day-ahead market, played one step at a time."""

from collections.abc import Mapping, Sized
from dataclasses import fields, replace
from types import MappingProxyType

import numpy as np

from plugbid.chain.replay import ReplayChain
from plugbid.chain.stages import Stage
from plugbid.dayahead.model import Agreement, Fleet, Prices
from plugbid.dayahead.onchain import abi, posting, structs
from plugbid.dayahead.onchain.steps import DayAheadSteps
from plugbid.dayahead.options import NAME, DayAheadOptions
from plugbid.dayahead.scenario.load import default_max_cost
from plugbid.errors import ChainError, InputError
from plugbid.live.deployment import why_unpaid
from plugbid.progress import Progress
from plugbid.testing import values
from plugbid.testing.accounts import Account
from plugbid.testing.days import Day, Energy
from plugbid.testing.values import Amount, Time, kilo
from plugbid.units import BASIS_POINTS, WH_PER_KWH

PricePairs = Mapping[int, tuple[Amount, Amount]] | Mapping[str, tuple[Amount, Amount]]
"""By slot, the charging and the discharging price of the whole period that the slot is in."""


class DayAheadDay(Day):
    market = NAME
    _CALLS = MappingProxyType({Stage.PLANNING: ("propose",), Stage.METERING: ("postReadings", [])})

    def __init__(self, play: ReplayChain, options: DayAheadOptions) -> None:
        self._steps = DayAheadSteps(options, lambda name: None, Progress())
        self._terms = self._steps.case.terms
        self._open(play, self._steps)

    def bid(
        self,
        driver: Account,
        *,
        arrival: Time,
        departure: Time,
        energy_kwh: Amount,
        max_cost: Amount | None = None,
        battery_kwh: Amount | None = None,
        charge_kw: Amount | None = None,
        discharge_kw: Amount | None = None,
    ) -> None:
        """Bid for a stay that ends with a full battery, in place of any earlier bid.

        The scenario's [fleet] gives what is left out, and the cap is by default the cost without the market.
        """
        scenario = self._steps.case.scenario
        usual, energy_wh = scenario.fleet, kilo(energy_kwh, "energy_kwh")
        large_enough_kwh = max(usual.battery_kwh, energy_wh / WH_PER_KWH / (1 - usual.floor))
        capacity_wh = kilo(large_enough_kwh if battery_kwh is None else battery_kwh, "battery_kwh")
        start, end = values.stay(self._day.day, arrival, departure)
        if energy_wh > capacity_wh:
            raise InputError(f"{energy_kwh} kWh do not fit into a battery of {battery_kwh} kWh.")
        if not self._day.day.start <= start < min(end, self._day.day.end):
            raise InputError(f"A stay must begin on {self.date}, and end later.")
        row = {
            "arrival": start,
            "departure": end,
            "capacity_wh": capacity_wh,
            "initial_wh": capacity_wh - energy_wh,
            "target_wh": capacity_wh,
            "floor_wh": round(capacity_wh * usual.floor),
            "max_charge_w": kilo(usual.charge_kw if charge_kw is None else charge_kw, "charge_kw"),
            "max_discharge_w": kilo(usual.discharge_kw if discharge_kw is None else discharge_kw, "discharge_kw"),
            "efficiency_bps": round(usual.efficiency * BASIS_POINTS),
            "max_cost": values.micro(max_cost or 0, "max_cost", signed=True),
        }
        fleet = Fleet(**{each.name: np.array([row[each.name]], dtype=np.int64) for each in fields(Fleet)})
        if max_cost is None:
            fleet = replace(fleet, max_cost=default_max_cost(fleet, self._terms, scenario))
        self._submit(driver, structs.bid_structs(fleet, self.id)[0])

    def propose(self, *, schedule: Energy | None = None, prices: PricePairs | None = None) -> None:
        """Close bidding, and post a plan as the agent. plugbid's solver finds whatever is not given.

        What is given goes to the contract unchecked, so that a test sees the contract's own refusal.
        """
        self.close_bidding()
        self._require(Stage.PLANNING)
        bids = self._day.bids_as(abi.Bid)
        if not bids:
            self._steps.operate(self._day, self._play.operator)
            return
        owners, fleet = list(bids), structs.fleet_of(list(bids.values()))
        case = self._steps.case_of(owners, fleet, self._terms)
        agreed = structs.prices_of(self._day)
        if prices is not None:
            agreed = self._with_prices(agreed or self._steps.solved(case)[1].agreement.prices, prices)
            self._play.operator.send(self._day.call("postPrices", structs.price_structs(agreed)))
        agreement = self._steps.solved(case, agreed)[1].agreement
        plan = structs.PostedSchedules(owners, fleet, self._terms, agreement)
        posting.post_plan(self._day, self._play.operator, self._with_schedules(plan, schedule or {}))

    def agree(self, *, schedule: Energy | None = None, prices: PricePairs | None = None) -> None:
        """`propose`, unless that is done, and accept as the dispatcher, even where the grid loses by it."""
        if self._day.state().stage != Stage.PROPOSED or schedule or prices:
            self.propose(schedule=schedule, prices=prices)
        self._steps.dispatch(self._day, self._play.dispatcher, at_a_loss=True)
        if reason := why_unpaid(self._day, self._day.state()):
            raise ChainError(f"The dispatcher rejected the plan. {reason}")

    def _post_readings(self, readings: Energy) -> None:
        posted = structs.posted_on(self._day, self._terms)
        metered, slots = posted.agreement.schedule.copy(), self._slots_of(posted)
        for driver, energy in readings.items():
            owner = self._bidder(driver)
            metered[posted.owners.index(owner), : len(slots[owner])] = values.wh_by_slot(
                self._day.day, energy, slots[owner]
            )
        posting.post_readings(self._day, self._play.meter, posted, metered)

    def _with_prices(self, ours: Prices, given: PricePairs) -> Prices:
        charge, discharge, periods = ours.charge.copy(), ours.discharge.copy(), self._terms.periods
        for key, pair in given.items():
            period = periods[values.whole(values.slot_of(self._day.day, key), "A slot", 1, 0, len(periods) - 1)]
            if not isinstance(pair, Sized) or len(pair) != 2:
                raise InputError(f"The prices for {key} are {pair!r}.", "Give a pair: for charging and for discharge.")
            charge[period], discharge[period] = (values.price(each, f"A price for {key}") for each in pair)
        return Prices(charge, discharge)

    def _with_schedules(self, plan: structs.PostedSchedules, given: Energy) -> structs.PostedSchedules:
        """Laid out from midnight, so that even a slot outside its stay reaches the contract."""
        reach, slots = range(len(self._terms.periods)), self._slots_of(plan)
        schedule = np.zeros((len(plan.owners), len(reach)), dtype=np.int32)
        for row, ours, stay in zip(schedule, plan.agreement.schedule, slots.values(), strict=True):
            row[stay] = ours[: len(stay)]
        for driver, energy in given.items():
            owner = self._bidder(driver)
            schedule[plan.owners.index(owner)] = values.wh_by_slot(self._day.day, energy, reach, slots[owner].start)
        from_midnight = replace(plan.fleet, arrival=np.full(len(schedule), self._terms.start))
        return replace(
            plan, fleet=from_midnight, agreement=Agreement(plan.agreement.prices, plan.agreement.subgroup, schedule)
        )

    def _slots_of(self, plan: structs.PostedSchedules) -> dict[str, range]:
        first, count = plan.fleet.first_slot(self._terms.start), plan.fleet.slot_count(self._terms.start)
        return dict(zip(plan.owners, map(range, first, first + count), strict=True))

    def _agreed_wh(self, owner: str) -> dict[int, int]:
        if owner not in self._day.by_owner(abi.VehicleScheduled):
            return {}
        posted = structs.posted_on(self._day, self._terms, [owner])
        return dict(zip(self._slots_of(posted)[owner], posted.agreement.schedule[0].tolist(), strict=True))

    def _billed(self, owner: str) -> tuple[int, dict[str, int]]:
        posted = structs.posted_on(self._day, self._terms, [owner])
        bills = structs.bills_on(self._day, posted)
        names = ("energy_cost", "battery_wear", "agent_fee", "compensation", "profit_share", "cap_refund", "total")
        lines = {name: int(getattr(bills, name).sum()) for name in (*names, "deviation_charge")}
        return int(structs.metered_on(self._day, posted).energy_wh.sum()), lines
