"""A day of the community market, played one step at a time."""

import warnings
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from types import MappingProxyType

import numpy as np

from plugbid.chain.replay import ReplayChain
from plugbid.chain.stages import Stage
from plugbid.community.model import VEHICLE, Community
from plugbid.community.onchain import structs
from plugbid.community.onchain.steps import GAS_PER_READING, CommunitySteps
from plugbid.community.options import NAME, CommunityOptions
from plugbid.community.scenario.members import Member, Trip, assemble
from plugbid.errors import InputError
from plugbid.progress import Progress
from plugbid.testing import values
from plugbid.testing.accounts import Account
from plugbid.testing.days import Day, Energy
from plugbid.testing.values import Amount, Time, kilo
from plugbid.units import MICRO, WH_PER_KWH


class CommunityDay(Day):
    market = NAME
    _CALLS = MappingProxyType({Stage.PLANNING: ("closePlan", 0), Stage.METERING: ("postReadings", 0, [])})

    def __init__(self, play: ReplayChain, options: CommunityOptions) -> None:
        self._steps = CommunitySteps(options, play.address_of, Progress())
        self._usual, self._members = self._steps.case.community, dict[str, Member]()
        self._open(play, self._steps)

    def bid(
        self,
        driver: Account,
        *,
        arrival: Time,
        departure: Time,
        energy_kwh: Amount,
        charge_kw: Amount = 7.5,
        tariff: Amount = 0.2,
    ) -> None:
        """Bid for a stay within the day. What no neighbour sells to it, the car buys from its retailer at `tariff`."""
        day, (start, end) = self._day.day, self._within_the_day(arrival, departure)
        energy, power = kilo(energy_kwh, "energy_kwh") / WH_PER_KWH, kilo(charge_kw, "charge_kw") / WH_PER_KWH
        slots = max((end - day.start) // day.slot_seconds + (day.start - start) // day.slot_seconds, 0)
        if energy > (most := round(power * slots * day.slot_hours, 6)):
            cause = f"{driver.name} wants {energy:g} kWh, and its charger gives {most:g} in the stay's whole slots."
            raise InputError(cause, "Ask for less, stay longer, or raise charge_kw.")
        away = [Trip(*span, 0, False) for span in ((day.start, start), (end, day.end)) if span[0] < span[1]]
        member = self._member(driver, VEHICLE, power, values.price(tariff, "tariff"))
        car = replace(member, battery_kwh=energy, final_kwh=energy, charge_kw=power, efficiency=1, trips=away)
        self._enrol(driver, car)

    def offer(
        self, home: Account, *, start: Time, end: Time, solar_kw: Amount, export_price: Amount | None = None
    ) -> None:
        """Offer a steady surplus of sun. What no car buys is exported, by default at the scenario's price."""
        day, span, power_w = self._day.day, self._within_the_day(start, end), kilo(solar_kw, "solar_kw")
        pv_wh = power_w * np.diff(day.starts(day.slots + 1).clip(*span)) // 3600
        own_price = None if export_price is None else values.price(export_price, "export_price") / MICRO
        member = self._member(home, "household", 2 * power_w / WH_PER_KWH, int(self._usual.retail_price.max()))
        self._enrol(home, replace(member, pv_wh=pv_wh, export_price=own_price))

    def cancel(self, account: Account) -> None:
        super().cancel(account)
        self._members.pop(account.name, None)

    def agree(self) -> None:
        """Close bidding, and plan and post the trades as the community's manager."""
        self.close_bidding()
        self._require(Stage.PLANNING)
        for owner in self._day.bids().keys() - set(map(self._play.address_of, self._members)):
            warnings.warn(f"{owner} gets no trade, since its bid came without a forecast.", stacklevel=2)
        if not (members := list(self._members.values())):
            self._play.operator.send(self._day.call("closePlan", 0))
            return
        self._steps.case = replace(self._steps.case, members=members, community=self._community_of(members))
        self._steps.operate(self._day, self._play.operator)

    def _post_readings(self, readings: Energy) -> None:
        day, deals = self._day.day, structs.deals_on(self._day)
        read = {self._bidder(who): values.wh_by_slot(day, each, range(day.slots)) for who, each in readings.items()}

        def reading(deal: structs.Deal) -> list[int]:
            sides, slot = zip(deal.traders, (-1, 1), strict=True), deal.trade["slot"]
            return [max(sign * read[who][slot], 0) if who in read else deal.trade["energyWh"] for who, sign in sides]

        self._play.meter.send_batches(
            [deal for deal in deals if not deal.metered],
            GAS_PER_READING,
            lambda batch: self._day.call("postReadings", batch[0].trade["number"], list(map(reading, batch))),
        )

    def _within_the_day(self, start: Time, end: Time) -> tuple[int, int]:
        day, span = self._day.day, values.stay(self._day.day, start, end)
        if not day.start <= span[0] < span[1] <= day.end:
            raise InputError(f"From {start} to {end} is not within {self.date}.", 'The day ends at "00:00".')
        return span

    def _member(self, account: Account, kind: str, contracted_kw: float, tariff: int) -> Member:
        retail_price = np.full(self._day.day.slots, tariff)
        return Member(id=account.name, type=kind, tariff="", retail_price=retail_price, contracted_kw=contracted_kw)

    def _enrol(self, account: Account, member: Member) -> None:
        """The others are not known yet, so a member accepts any price that is no worse than its retailer's."""
        (bid,) = structs.bid_structs(self._community_of([member]), self.id)
        worst = max if bid["isVehicle"] else min
        self._submit(account, {**bid, "priceLimit": worst(period["price"] for period in bid["periods"])})
        self._members[account.name] = member

    def _community_of(self, members: Sequence[Member]) -> Community:
        export_price = self._usual.export_price[np.argmin(self._usual.is_vehicle)]
        return replace(assemble(self._day.day, members, export_price), terms=self._usual.terms)

    def _deals_of(self, owner: str) -> list[tuple[int, structs.Deal]]:
        """Each with 1 where the owner buys, and -1 where it sells."""
        deals = structs.deals_on(self._day)
        return [(1 if deal.trade["buyer"] == owner else -1, deal) for deal in deals if owner in deal.traders]

    def _agreed_wh(self, owner: str) -> Counter[int]:
        agreed = Counter[int]()
        for sign, deal in self._deals_of(owner):
            agreed[deal.trade["slot"]] += sign * deal.trade["energyWh"]
        return agreed

    def _billed(self, owner: str) -> tuple[int, dict[str, int]]:
        deals = self._deals_of(owner)
        payments, fees = (
            sum(sign * deal.payment for sign, deal in deals),
            sum(deal.fee for sign, deal in deals if sign > 0),
        )
        return sum(sign * deal.paid_wh for sign, deal in deals), {"payments": payments, "grid_fees": fees}
