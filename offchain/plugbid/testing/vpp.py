"""A day of the virtual power plant, played one step at a time."""

from contextlib import suppress
from dataclasses import dataclass, replace
from types import MappingProxyType

import numpy as np

from plugbid.chain.days import column
from plugbid.chain.replay import ReplayChain
from plugbid.chain.stages import Stage
from plugbid.errors import InputError
from plugbid.progress import Progress
from plugbid.testing import values
from plugbid.testing.accounts import Account
from plugbid.testing.days import Day, Energy
from plugbid.testing.values import Amount, Time, kilo
from plugbid.units import BASIS_POINTS, Ints
from plugbid.vpp.accounts import Flows
from plugbid.vpp.case import Case
from plugbid.vpp.model import DRIVER, HOME, PROSUMER, Members, Stays
from plugbid.vpp.onchain import abi, structs
from plugbid.vpp.onchain.metering import post_readings
from plugbid.vpp.onchain.record import LiveRecord
from plugbid.vpp.onchain.replay import trade
from plugbid.vpp.onchain.steps import VppSteps
from plugbid.vpp.options import NAME, VppOptions
from plugbid.vpp.scenario.load import load_case


@dataclass(frozen=True)
class _Member:
    """Every member is in the first area."""

    stay: tuple[int, int, int, int] | None = None
    """The columns of `Stays` after `member`."""
    home: tuple[int, int, int, int] | None = None
    """Its panels' W, its battery's size and charge in Wh, and its `ask_share` in basis points."""


class VppDay(Day):
    market = NAME
    _CALLS = MappingProxyType({Stage.PLANNING: ("closeTrading",), Stage.METERING: ("postReadings", [])})

    def __init__(self, play: ReplayChain, options: VppOptions) -> None:
        steps = VppSteps(options, play.address_of, Progress())
        with suppress(InputError):  # a file of prices may end at midnight
            steps.case = load_case(options, 2 * steps.case.day.slots)
        self._case, self._members = steps.case, dict[str, _Member]()
        self._open(play, steps)

    def bid(
        self, driver: Account, *, arrival: Time, departure: Time, energy_kwh: Amount, charge_kw: Amount = 11
    ) -> None:
        """Enrol with a stay, in place of any earlier one. The energy is counted at the charger."""
        day = self._day.day
        start, end = values.stay(day, arrival, departure)
        first, gone = -((day.start - start) // day.slot_seconds), (end - day.start) // day.slot_seconds
        if not 0 <= first < gone <= self._case.slots:
            last = day.iso(day.start + self._case.slots * day.slot_seconds)
            raise InputError(f"A stay must hold a whole slot, and lie between {day.iso(day.start)} and {last}.")
        stay = first, gone, kilo(energy_kwh, "energy_kwh"), int(kilo(charge_kw, "charge_kw") * day.slot_hours)
        self._enrol(driver, replace(self._members.get(driver.name, _Member()), stay=stay))

    def offer(
        self,
        home: Account,
        *,
        stored_kwh: Amount,
        battery_kwh: Amount = 15,
        solar_kw: Amount = 0,
        ask_share: float = 0.5,
    ) -> None:
        """Enrol with a home battery. It asks a price from the feed-in price (0) to the external price (1)."""
        stored_wh, ask_bps = kilo(stored_kwh, "stored_kwh"), values.whole(ask_share, "ask_share", BASIS_POINTS, 0, 1)
        battery = kilo(solar_kw, "solar_kw"), max(kilo(battery_kwh, "battery_kwh"), stored_wh), stored_wh, ask_bps
        self._enrol(home, replace(self._members.get(home.name, _Member()), home=battery))

    def cancel(self, account: Account) -> None:
        super().cancel(account)
        self._members.pop(account.name, None)

    def agree(self) -> None:
        """Close bidding, and trade every slot, as the plant and as each member's agent."""
        self.close_bidding()
        self._require(Stage.PLANNING)
        trade(self._day, self._case_of(self._members), self._play, Progress())

    def _post_readings(self, readings: Energy) -> None:
        """Readings are those of a member's charger, or else of its home battery."""
        record = LiveRecord(self._day).refresh()
        awards = record.awards()
        flows = Flows(awards.delivered_wh.copy(), awards.charged_wh.copy())
        for account, energy in readings.items():
            place = record.place[owner := self._bidder(account)]
            first_slot = self._day.bids_as(abi.Bid)[owner]["orders"]["firstSlot"]
            wh = column(values.wh_by_slot(self._day.day, energy, range(self._case.slots), first_slot))
            flow, sign = (flows.delivered_wh, -1) if record.types[place] == HOME else (flows.charged_wh, 1)
            if (sign * wh < 0).any():
                raise InputError(f"A reading of {account.name} has the wrong sign.", "A home's are negative.")
            flow[awards.member == place] = sign * wh[awards.slot[awards.member == place]]
        post_readings(record, self._play.meter, flows)

    def _enrol(self, account: Account, member: _Member) -> None:
        self._submit(account, structs.bid_structs(self._case_of({account.name: member}), self.id, renewed=True)[0])
        self._members[account.name] = member

    def _case_of(self, members: dict[str, _Member]) -> Case:
        listed = list(members.values())
        types = column([PROSUMER if each.stay and each.home else DRIVER if each.stay else HOME for each in listed])
        solar_w, capacity_wh, stored_wh, ask_bps = _columns([each.home or (0, 0, 0, 0) for each in listed], 4)
        areas, ask_share = self._case.members.areas, ask_bps / BASIS_POINTS
        return replace(
            self._case,
            members=Members(list(members), types, 0 * types, areas, solar_w, capacity_wh, stored_wh, ask_share),
            stays=Stays(*_columns([(place, *each.stay) for place, each in enumerate(listed) if each.stay], 5)),
        )

    def _agreed_wh(self, owner: str) -> dict[int, int]:
        awarded = (event.args for event in self._day.events(abi.MemberAwarded) if event.args["owner"] == owner)
        awards = {each["slot"]: each["award"] for each in awarded}
        return {slot: a["boughtWh"] + a["swappedWh"] + a["gridWh"] - a["soldWh"] for slot, a in awards.items()}

    def _billed(self, owner: str) -> tuple[int, dict[str, int]]:
        record = LiveRecord(self._day).refresh()
        paid, place = record.paid(), record.place[owner]
        bills, net_wh = record.bills(paid), (paid.charged_wh - paid.sold_wh)[paid.member == place].sum()
        return int(net_wh), {"total": int(bills.total[place]), "fallback_cost": int(bills.fallback[place])}


def _columns(rows: list[tuple[int, ...]], count: int) -> list[Ints]:
    return list(np.array(rows, dtype=np.int64).reshape(-1, count).T)
