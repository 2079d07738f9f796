"""The dispatcher's prices: files or a feed, read a day at a time, with the tariff added."""

import datetime as dt
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self

import numpy as np

from plugbid.day import SLOT_SECONDS, Day
from plugbid.errors import InputError
from plugbid.gateway.config import Config
from plugbid.inputs.currency import exchange
from plugbid.inputs.hints import Hints
from plugbid.inputs.series import TimeSeries, read_known_prices, series_timezone
from plugbid.live.log import log
from plugbid.options import Files
from plugbid.sites.model import Prices
from plugbid.sites.tariff import TariffKeys
from plugbid.spot.options import SpotOptions
from plugbid.spot.scenario.load import DEFAULT_CURRENCY, scenario_with_flags
from plugbid.units import Bools
from plugbid.workers.spot.feeds import Feed


@dataclass(frozen=True)
class DayPrices:
    prices: Prices
    is_known: Bools
    """By slot. The price of any other slot means nothing."""
    currency: str


@dataclass(frozen=True)
class PriceSource:
    origin: Files | Feed
    tariff: TariffKeys
    timezone: str
    published_at: dt.time
    currency: str | None
    hints: Hints

    @classmethod
    def of(cls, options: SpotOptions, config: Config | None = None) -> Self:
        """From a scenario and its flags, and the gateway's tariff if it has one. Raises InputError for a bad file."""
        scenario = scenario_with_flags(options)
        if (files := scenario.market.prices) is None:
            raise InputError("The dispatcher has no prices to post.", "Add --prices FILE.")
        declared = series_timezone(files, Hints.of(options))
        timezone, market = scenario.timezone or declared or "UTC", scenario.market
        source = cls(files, market, timezone, market.published_at, scenario.currency, Hints.of(options, timezone))
        if not (config and config.has_tariff):
            return source
        for key, field in TariffKeys.model_fields.items():
            if getattr(market, key) not in (field.default, getattr(config.market, key)):
                cause = f"The scenario and the gateway's file differ in {key} under [market]."
                raise InputError(cause, "Keep the tariff in the gateway's file alone.")
        timezone = scenario.timezone or config.timezone
        hints = Hints.of(options, scenario.timezone or declared or timezone)
        return replace(source, tariff=config.market, timezone=timezone, hints=hints)

    @property
    def market_timezone(self) -> str:
        """That of the days by which prices are published. The tariff's hours are in `timezone`."""
        return (isinstance(self.origin, Feed) and self.origin.keys.source.timezone) or self.timezone

    def files_for(self, day: Day) -> Files:
        """A feed may download them now."""
        if isinstance(self.origin, Files):
            return self.origin
        return Files.of(self.origin.file_for(day, lambda answer: self._wholesale(answer, day).covered == day.slots))

    def read(self, files: Files, day: Day) -> DayPrices:
        """Raises InputError if the files have no price for the day."""
        wholesale = self._wholesale(files, day)
        money = exchange(wholesale, self.currency, DEFAULT_CURRENCY)
        for note in (*wholesale.notes, *money.notes):
            log.warning("%s", note)
        prices = self.tariff.prices_from(np.nan_to_num(wholesale.values), day.start // SLOT_SECONDS, self.timezone)
        return DayPrices(prices, ~np.isnan(wholesale.values), money.currency)

    def _wholesale(self, files: Path | Files, day: Day) -> TimeSeries:
        hints = self.hints
        if isinstance(self.origin, Feed) and (column := self.origin.keys.source.price_column):
            hints = replace(hints, columns={"price": column.format(currency=self.currency), **hints.columns})
        return read_known_prices(files, day, hints)
