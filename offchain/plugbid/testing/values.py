"""Between what a test writes (kWh, currency, clock times) and the chain's whole numbers."""

import datetime as dt
import math
from collections.abc import Mapping
from dataclasses import replace
from decimal import Decimal

from plugbid.chain.contract import AnyEvent, Contract, checksummed
from plugbid.chain.profiles import MAX_WH
from plugbid.day import Day
from plugbid.errors import InputError
from plugbid.live.opening import parse_clock
from plugbid.units import MICRO, WH_PER_KWH
from plugbid.wording import did_you_mean

Amount = float | Decimal
Time = str | dt.datetime
"""A local clock time such as "18:00", or a moment with its time zone."""
BySlot = Mapping[int, Amount] | Mapping[str, Amount]
"""A value for some slots, each given by its number from the day's midnight or by its clock time."""


def whole(value: Amount, name: str, scale: int, low: float, high: float) -> int:
    """The value times `scale`, rounded. It must be a number from `low` to `high`."""
    try:
        if not isinstance(value, str) and math.isfinite(value) and low <= value <= high:
            return round(Decimal(str(value)) * scale)
    except (TypeError, ArithmeticError):
        pass
    raise InputError(f"{name} is {value!r}.", f"Give a number from {low:,} to {high:,}.")


def kilo(value: Amount, name: str, *, signed: bool = False) -> int:
    """kWh as Wh, or kW as W."""
    most = MAX_WH // WH_PER_KWH
    return whole(value, name, WH_PER_KWH, -most * signed, most)


def micro(value: Amount, name: str, *, signed: bool = False, most: int = 10**7) -> int:
    """Currency as token units."""
    return whole(value, name, MICRO, -most * signed, most)


def price(value: Amount, name: str, *, signed: bool = True) -> int:
    return micro(value, name, signed=signed, most=1_000)


def kwh(wh: int) -> Decimal:
    return Decimal(int(wh)).scaleb(-3)


def moment(day: Day, time: Time, name: str, earliest: int) -> int:
    """In Unix seconds. A clock time is the first such moment from `earliest` on."""
    if isinstance(time, dt.datetime):
        return int((time if time.tzinfo else time.replace(tzinfo=day.zone)).timestamp())
    date, clock = day.local(earliest).date(), parse_clock(str(time), name)
    moments = (int(dt.datetime.combine(date + dt.timedelta(days), clock, day.zone).timestamp()) for days in (0, 1))
    return next(each for each in moments if each >= earliest)


def stay(day: Day, arrival: Time, departure: Time) -> tuple[int, int]:
    """An arrival on the day, and the departure that follows it."""
    start = moment(day, arrival, "arrival", day.start)
    return start, moment(day, departure, "departure", start + 1)


def slot_of(day: Day, key: int | str, first_slot: int = 0) -> int:
    """A slot's number. A clock time is the first such slot from `first_slot` on."""
    if not isinstance(key, str):
        return whole(key, "A slot", 1, 0, 10**7)
    slot, late = divmod(
        moment(day, key, "The slot", day.start + first_slot * day.slot_seconds) - day.start, day.slot_seconds
    )
    if late:
        raise InputError(f"No slot starts at {key}.", f"A slot is {day.slot_seconds // 60} minutes long.")
    return slot


def wh_by_slot(day: Day, energy_kwh: BySlot, slots: range, first_slot: int | None = None) -> list[int]:
    """A value for each of `slots`, which is zero where none is given."""
    wh = [0] * len(slots)
    for key, value in energy_kwh.items():
        if (slot := slot_of(day, key, slots.start if first_slot is None else first_slot)) not in slots:
            raise InputError(f"The slot {key} is out of range.", f"Give slots from {slots.start} to {slots.stop - 1}.")
        wh[slot - slots.start] += kilo(value, f"The energy in slot {key}", signed=True)
    return wh


def events_of(contract: Contract, name: str, first_block: int, *indexed: int) -> list[AnyEvent]:
    """With addresses in mixed case, as web3 and `Account.address` have them."""
    if name not in (known := contract.interface.events):
        remedy = did_you_mean(name, known) or f"It has {', '.join(known)}."
        raise InputError(f"The {contract.name} contract has no event {name}.", remedy)
    events = contract.events_named(name, first_block, contract.node.head(), *indexed)
    return [replace(event, args=checksummed(event.args)) for event in events]
