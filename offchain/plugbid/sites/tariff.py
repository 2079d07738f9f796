"""The keys of a tariff, and the one place where spot prices become what a site pays and earns.

import price = (spot - subsidy_share * max(spot - subsidy_above, 0) + network charge) * (1 + vat)
export price = spot - export_charge
"""

import datetime as dt
from typing import Annotated

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field

from plugbid.day import SLOT_SECONDS, zone_named
from plugbid.errors import InputError
from plugbid.inputs.hours import Hours, in_hours
from plugbid.inputs.scenario import Section
from plugbid.sites.model import Prices
from plugbid.units import Floats, to_micro

MAX_PRICE = 4_000
"""Per kWh, in units of the currency. The contract stores no more."""

_DAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_MONTHS = (
    *("january", "february", "march", "april", "may", "june"),
    *("july", "august", "september", "october", "november", "december"),
)


def _place(text: str, names: tuple[str, ...]) -> int | None:
    """Which name this is, in full or by at least three letters."""
    return next((place for place, name in enumerate(names) if len(text) > 2 and name.startswith(text.lower())), None)


def _day(text: str) -> str:
    if (place := _place(text, _DAYS)) is None:
        raise ValueError("it should be mon, tue, wed, thu, fri, sat or sun")
    return _DAYS[place][:3]


def _month(value: object) -> object:
    if isinstance(value, str) and (place := _place(value, _MONTHS)) is not None:
        return place + 1
    if type(value) is not int or not 1 <= value <= len(_MONTHS):
        raise ValueError('it should be a month from 1 to 12, or a name such as "jan"')
    return value


def _some(values: tuple[object, ...]) -> tuple[object, ...]:
    if not values:
        raise ValueError("the period would then never hold. Leave the key out to mean all")
    return values


def _not_empty(hours: Hours) -> Hours:
    if any(start == end for start, end in hours):
        raise ValueError("a range that ends where it starts is empty. The whole day is [0, 24]")
    return hours


def _share(value: float) -> float:
    if not 0 <= value <= 1:
        raise ValueError("it should be a share from 0 to 1, such as 0.25 for 25%")
    return value


Price = Annotated[float, Field(ge=0, le=MAX_PRICE)]
_Share = Annotated[float, AfterValidator(_share)]


class NetworkPeriod(Section):
    """Times with a network charge of their own. The last period that matches holds. The part of a night after midnight
    counts as the next day. Public holidays cannot be stated."""

    hours: Annotated[Hours, AfterValidator(_some), AfterValidator(_not_empty)] = ((0, 24),)
    """Ranges on the local clock, such as `[[22, 6.5]]` or `[["22:00", "06:30"]]`. Default: all."""
    days: Annotated[tuple[Annotated[str, AfterValidator(_day)], ...], AfterValidator(_some)] = tuple(map(_day, _DAYS))
    """A list of days, from `"mon"` to `"sun"`. Default: all."""
    months: Annotated[tuple[Annotated[int, BeforeValidator(_month)], ...], AfterValidator(_some)] = tuple(range(1, 13))
    """A list of months, from 1 to 12 or by name. Default: all."""
    charge: Price
    """Replaces `network_charge` at those times."""


class TariffKeys(Section):
    """What is added to a spot price, and taken off it."""

    network_charge: Price = 0
    """Added per kWh imported."""
    network_periods: tuple[NetworkPeriod, ...] = ()
    export_charge: Price = 0
    """Taken off per kWh exported."""
    vat: _Share = 0
    """The VAT on imports and the peak, as a share such as 0.25."""
    subsidy_above: Price = 0
    """The spot price above which a subsidy begins."""
    subsidy_share: _Share = 0
    """The share of the excess that is refunded. With 0.9 above 0.75, a spot price of 1.75 counts as 0.85."""
    price_ceiling: Annotated[Price, Field(gt=0)] | None = None
    """Prices further from zero are cut to this. It becomes the ceiling of a fleet that the dispatcher opens."""

    def prices_from(self, spot: Floats, first_slot: int, timezone: str) -> Prices:
        """From the spot price per kWh in each slot from `first_slot` on. Raises InputError if one is too large."""
        subsidy = self.subsidy_share * np.maximum(spot - self.subsidy_above, 0)
        bought = (spot - subsidy) * (1 + self.vat) + self.network_charges(first_slot, len(spot), timezone)
        sold = spot - self.export_charge
        if (largest := np.abs([bought, sold]).max(initial=0)) > MAX_PRICE:
            cause = f"A price comes to {largest:,.0f} per kWh, and the market takes up to {MAX_PRICE:,}."
            raise InputError(cause, "Check the unit, or give --unit.")
        ceiling = self.price_ceiling or MAX_PRICE
        return Prices(first_slot, to_micro(bought.clip(-ceiling, ceiling)), to_micro(sold.clip(-ceiling, ceiling)))

    def network_charges(self, first_slot: int, slots: int, timezone: str) -> Floats:
        """The network's part of each slot's import price, with VAT. The last period that matches a slot holds."""
        charges = np.full(slots, float(self.network_charge))
        if self.network_periods and slots:
            zone, moments = zone_named(timezone), range(first_slot, first_slot + slots)
            local = (dt.datetime.fromtimestamp(slot * SLOT_SECONDS, zone) for slot in moments)
            minutes, day, month = np.array([(at.hour * 60 + at.minute, at.weekday(), at.month) for at in local]).T
            for period in self.network_periods:
                on_day = np.isin(day, [_place(each, _DAYS) or 0 for each in period.days])
                charges[in_hours(period.hours, minutes) & on_day & np.isin(month, period.months)] = period.charge
        return np.asarray(charges * (1 + self.vat))
