"""The dispatcher opens the fleet, and posts each day's prices once they are published."""

import datetime as dt
from collections.abc import Iterator

from plugbid.chain.sender import Sender
from plugbid.day import SLOT_SECONDS, Day
from plugbid.errors import InputError
from plugbid.gateway.market import MarketView, fleet_key
from plugbid.inputs.currency import exchange
from plugbid.inputs.hints import Hints
from plugbid.inputs.series import read_prices, series_timezone
from plugbid.live.deployment import LiveDeployment, clock
from plugbid.live.log import log
from plugbid.sites.model import Prices
from plugbid.spot.onchain.fleet import Fleet
from plugbid.spot.options import SpotOptions
from plugbid.spot.scenario.load import DEFAULT_CURRENCY, prices_of, scenario_with_flags


def published_days(now: int, timezone: str, published_at: dt.time) -> Iterator[Day]:
    """The days whose prices are known at `now`: today, and after the time of publication also tomorrow."""
    local = Day(dt.date.min, timezone).local(now)
    yield Day(local.date(), timezone)
    if local.time() >= published_at:
        yield Day(local.date() + dt.timedelta(days=1), timezone)


class Dispatcher:
    def __init__(self, live: LiveDeployment, sender: Sender, options: SpotOptions, name: str) -> None:
        """Open the fleet if it is new. Raises InputError unless the files have today's prices."""
        self._live, self._sender, self._scenario = live, sender, scenario_with_flags(options)
        if self._scenario.market.prices is None:
            raise InputError("The dispatcher has no prices to post.", "Add --prices FILE.")
        self._files = self._scenario.market.prices
        self._timezone = self._scenario.timezone or series_timezone(self._files, Hints.of(options)) or "UTC"
        self._hints = Hints.of(options, self._timezone)
        _, currency = self._read(next(self._days()))
        self.view = MarketView(Fleet.open(sender, live.deployment, fleet_key(name), self._timezone, currency))

    def step(self) -> None:
        """Post the prices that are due. The files are read anew each time, so a download job may replace them."""
        self.view.refresh()
        fleet, next_slot = self.view.fleet, self._live.node.now() // SLOT_SECONDS + 1
        for day in self._days():
            if all(map(self.view.is_priced, range(max(day.start // SLOT_SECONDS, next_slot), day.end // SLOT_SECONDS))):
                continue
            prices, currency = self._read(day)
            if currency != fleet.opening["currency"]:
                cause = f"The prices are in {currency}, and the fleet's in {fleet.opening['currency']}."
                raise InputError(cause, "Give the fleet's currency, or open another with --fleet.", file=self._files)
            if missed := fleet.post_prices(self._sender, prices):
                words = "%d slots from %s began without a price. A stay that needs one cannot be billed."
                log.warning(words, len(missed), clock(missed[0] * SLOT_SECONDS))
            log.info("Posted the prices of %s.", day.date)

    def _days(self) -> Iterator[Day]:
        return published_days(self._live.node.now(), self._timezone, self._scenario.market.published_at)

    def _read(self, day: Day) -> tuple[Prices, str]:
        """The day's prices and their currency. Raises InputError unless the files have the whole day."""
        wholesale = read_prices(self._files, day, self._hints)
        money = exchange(wholesale, self._scenario.currency, DEFAULT_CURRENCY)
        for note in (*wholesale.notes, *money.notes):
            log.warning("%s", note)
        return prices_of(wholesale, day, self._scenario.market), money.currency
