"""A fleet of the spot market, played one stay at a time."""

import datetime as dt
import secrets
from collections.abc import Mapping

import numpy as np

from plugbid.chain.contract import AnyEvent, Refused, describe
from plugbid.chain.days import column
from plugbid.chain.replay import ReplayChain
from plugbid.day import SLOT_SECONDS, Day, zone_named
from plugbid.errors import ChainError, InputError
from plugbid.inputs.hours import prices_at
from plugbid.live.opening import parse_clock
from plugbid.sites.history import History
from plugbid.sites.model import JOULES_PER_WH, MAX_STAY_SECONDS, Prices, Site, Tariff, Vehicles
from plugbid.spot.model import Terms
from plugbid.spot.onchain import abi, structs
from plugbid.spot.onchain.fleet import Fleet
from plugbid.testing import values
from plugbid.testing.accounts import Account, Bill
from plugbid.testing.values import Amount, BySlot, Time, kilo, price
from plugbid.units import BASIS_POINTS, MICRO, Ints, money

_COLLATERAL = 1_000 * MICRO
_VALID_SECONDS = 365 * 24 * 3600


class _Skipped(Refused):
    """The contract takes mandates and stays in batches, and so refuses one with an event instead of reverting."""

    def __init__(self, event: str, reason: structs.Reason) -> None:
        self.error, self.arguments = event, {"reason": reason.name.title().replace("_", "")}
        ChainError.__init__(self, f"The contract refused with {describe(event, self.arguments)}: {reason.in_words}.")


class SpotFleet:
    """Opened by `Chain.open_fleet`.

    Its `date` is two days ago by the chain's clock, so a stay that begins then can be billed without moving the clock.
    That day and the next have the given prices, and any later slot has their mean.
    """

    def __init__(
        self,
        play: ReplayChain,
        import_prices: Amount | Mapping[str, Amount],
        export_prices: Amount | Mapping[str, Amount],
        timezone: str,
        currency: str,
    ) -> None:
        now = play.node.now()
        self.date: dt.date = dt.datetime.fromtimestamp(now, zone_named(timezone)).date() - dt.timedelta(days=2)
        self._play, self._day = play, Day(self.date, timezone)
        minutes = self._day.clock_minutes((now - self._day.start) // SLOT_SECONDS)
        two_days = self._day.slots + Day(self.date + dt.timedelta(days=1), timezone).slots
        both = [_by_slot(each, minutes[:two_days]) for each in (import_prices, export_prices)]
        standing = structs.standing_of(*both)
        both = [
            np.pad(each, (0, len(minutes) - two_days), constant_values=standing[side]) for side, each in enumerate(both)
        ]
        self._fleet = Fleet.open(
            play.dispatcher, play.deployment, secrets.token_bytes(32), timezone, currency, standing
        )
        self._fleet.post_prices(play.dispatcher, Prices(self._day.start // SLOT_SECONDS, *both))
        for party in (play.operator, play.dispatcher):
            self._fleet.keep_collateral(party, _COLLATERAL)
        self.id: int = self._fleet.id

    def __repr__(self) -> str:
        return f"<spot fleet {self.id}>"

    def enrol(
        self,
        driver: Account,
        *,
        reserve: Amount = 20,
        power_kw: Amount = 11,
        share: float = 0.7,
        fee: Amount = 0,
        may_discharge: bool = False,
        wear: Amount = 0.04,
    ) -> None:
        """Sign a mandate as the driver, and enrol it as the operator. The driver's later stays are billed under it."""
        share_bps = values.whole(share, "share", BASIS_POINTS, 0, 1)
        mandate = self._fleet.mandate(
            driver._owner,
            len(self._fleet.mandates(driver._owner)),
            Terms(share_bps, price(fee, "fee", signed=False), price(wear, "wear", signed=False)),
            power_w=kilo(power_kw, "power_kw"),
            may_discharge=may_discharge,
            reserve=values.micro(reserve, "reserve"),
            valid_from=self._day.start,
            valid_until=self._play.node.now() + _VALID_SECONDS,
        )
        signed = self._fleet.sign(mandate, self._play.key_of(driver.name))
        for reason in self._fleet.enrol(self._play.operator, [signed]).values():
            raise _Skipped("MandateSkipped", reason)

    def stay(
        self,
        driver: Account,
        *,
        arrival: Time,
        departure: Time,
        energy_kwh: Amount | None = None,
        readings: BySlot | None = None,
    ) -> Bill:
        """Bill a stay that has ended, as the meter. Give its readings, or the energy for the controller to plan."""
        start, end = values.stay(self._day, arrival, departure)
        if not self._day.start <= start < end <= min(start + MAX_STAY_SECONDS, self._play.node.now()):
            cause = f"A stay must begin on {self.date} or later, last at most 14 days, and have ended."
            raise InputError(cause, "Correct its times, or move the chain's clock with `advance`.")
        mandate, first = self._mandate_of(driver), self._day.start // SLOT_SECONDS
        slots = range(start // SLOT_SECONDS - first, (end - 1) // SLOT_SECONDS + 1 - first)
        if readings is not None and energy_kwh is None:
            wh = column(values.wh_by_slot(self._day, readings, slots))
        elif energy_kwh is not None and readings is None:
            wh = self._planned_wh(start, end, kilo(energy_kwh, "energy_kwh"), mandate["powerW"])
        else:
            raise InputError("A stay needs either energy_kwh or readings.")
        stay = abi.Stay(
            number=max(self._fleet.billed(), default=-1) + 1,
            owner=driver._owner,
            nonce=mandate["nonce"],
            site=0,
            arrival=start,
            departure=end,
            chargerW=mandate["powerW"],
            readings=structs.readings_of(wh),
            local=b"",
        )
        for reason in self._fleet.bill(self._play.meter, [stay]).values():
            raise _Skipped("StaySkipped", reason)
        billed = self._fleet.billed(driver._owner)[stay["number"]].args
        lines = {name: money(each[0]) for name, each in vars(structs.charges_of([billed["bill"]])).items()}
        return Bill(money(billed["paid"]), values.kwh(billed["bill"]["energyWh"]), lines)

    def revoke(self, driver: Account) -> None:
        """End the driver's latest mandate. Its reserve stays locked, for stays that have begun."""
        self._fleet.revoke(driver._sender, self._mandate_of(driver)["nonce"])

    def close(self) -> None:
        """End every mandate, and free every lock."""
        self._fleet.close(self._play.operator)
        self._fleet.release_all(self._play.meter)

    def events(self, name: str) -> list[AnyEvent]:
        """This fleet's events of one name, oldest first."""
        return values.events_of(self._fleet.contract, name, self._fleet.opened.block, self.id)

    def _mandate_of(self, driver: Account) -> abi.Mandate:
        if not (mandates := list(self._fleet.mandates(driver._owner).values())):
            raise InputError(f"{driver.name} has no mandate in fleet {self.id}.", "Enrol one first.")
        return mandates[-1]

    def _planned_wh(self, arrival: int, departure: int, energy_wh: int, power_w: int) -> Ints:
        from plugbid.sites.control import control

        prices, _ = self._fleet.prices(arrival // SLOT_SECONDS, (departure - 1) // SLOT_SECONDS + 1)
        car = Vehicles.of(arrival=[arrival], stated_departure=departure, requested_wh=energy_wh, max_charge_w=power_w)
        plan = control(Site("the fleet"), Tariff(prices), car, History(), arrival)
        slots = plan.times[plan.period] // SLOT_SECONDS - prices.first_slot
        running_wh = np.cumsum(np.bincount(slots, plan.joules, len(prices.import_price))) / JOULES_PER_WH
        return np.diff(np.rint(running_wh), prepend=0).astype(np.int64)


def _by_slot(prices: Amount | Mapping[str, Amount], clock_minutes: Ints) -> Ints:
    by_minute = {}
    for key, value in (prices if isinstance(prices, Mapping) else {"00:00": prices}).items():
        clock = parse_clock(str(key), "The start of a price")
        by_minute[60 * clock.hour + clock.minute] = price(value, f"The price from {key}")
    if not by_minute:
        raise InputError("There are no prices.", 'Give one, or some such as {"07:00": 0.3, "22:00": 0.1}.')
    return prices_at(by_minute, clock_minutes).astype(np.int64)
