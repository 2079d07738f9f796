"""The dispatcher opens the fleet, posts each day's prices once they are published, and keeps a standing price."""

import datetime as dt
from collections.abc import Iterator

import numpy as np

from plugbid.chain.sender import Sender
from plugbid.day import SLOT_SECONDS, Day
from plugbid.errors import InputError
from plugbid.gateway.market import MarketView, fleet_key
from plugbid.live.deployment import LiveDeployment, clock
from plugbid.live.log import log
from plugbid.options import Files
from plugbid.sites.model import Prices
from plugbid.spot.onchain.fleet import Fleet
from plugbid.spot.onchain.structs import ceiling_for, standing_of
from plugbid.units import Bools
from plugbid.wording import counted, exact_money
from plugbid.workers.spot.prices import DayPrices, PriceSource

_LATE_SECONDS = 2 * 3600
"""Tomorrow's prices often come late, so they count as missing only this long after their time of publication."""


def published_days(now: int, timezone: str, published_at: dt.time) -> Iterator[Day]:
    """The days whose prices are known at `now`: today, and after the time of publication also tomorrow."""
    local = Day(dt.date.min, timezone).local(now)
    yield Day(local.date(), timezone)
    if local.time() >= published_at:
        yield Day(local.date() + dt.timedelta(days=1), timezone)


class Dispatcher:
    def __init__(self, live: LiveDeployment, sender: Sender, source: PriceSource, name: str) -> None:
        """Open the fleet if it is new. That raises InputError unless there are prices for today."""
        self._live, self._sender, self._source = live, sender, source
        fleet = Fleet.find(live.node, live.deployment, fleet_key(name)) or self._open(name)
        self.view = MarketView(fleet)
        self.warnings: list[str] = []
        """Which prices are missing, or have changed since they were posted."""
        self._looked_at: dict[dt.date, tuple[object, list[str]]] = {}
        """By day, the state of its files when they were last read, and what was wrong with them."""

    def step(self) -> None:
        """Post every price that is due and known. A gap, or a day that cannot be read, holds up no other price."""
        self.view.refresh()
        now, warnings = self._live.node.now(), []
        overdue = self._days(now - _LATE_SECONDS)[-1].date
        for day in self._days(now):
            try:
                warnings += self._look_at(day)
            except InputError as error:
                slots = range(max(day.start, now) // SLOT_SECONDS + 1, day.end // SLOT_SECONDS)
                if day.date <= overdue and not all(map(self.view.is_priced, slots)):
                    warnings.append(f"The prices of {day.date} are missing. {error.cause}")
        for warning in warnings:
            if warning not in self.warnings:
                log.warning("%s", warning)
        self.warnings = warnings

    def _open(self, name: str) -> Fleet:
        """The slot that has begun can get no price of its own, so its price is made the first standing price."""
        source, now = self._source, self._live.node.now()
        today = self._days(now)[0]
        read = source.read(source.files_for(today), today)
        prices, place = read.prices, now // SLOT_SECONDS - read.prices.first_slot
        chosen = [place] if read.is_known[place] else read.is_known
        standing = standing_of(prices.import_price[chosen], prices.export_price[chosen])
        ceiling = ceiling_for(prices, source.tariff.price_ceiling)
        key, deployment = fleet_key(name), self._live.deployment
        fleet = Fleet.open(self._sender, deployment, key, source.timezone, read.currency, standing, ceiling)
        log.info("Opened the fleet. No price in it can pass %s a kWh.", exact_money(fleet.price_ceiling, read.currency))
        return fleet

    def _days(self, now: int) -> list[Day]:
        return list(published_days(now, self._source.market_timezone, self._source.published_at))

    def _look_at(self, day: Day) -> list[str]:
        """Read the day's files if they have changed, and post what is new. Returns what is wrong with them."""
        files = self._source.files_for(day)
        state = self.view.rollbacks, _modified(files)
        if day.date not in self._looked_at or self._looked_at[day.date][0] != state:
            self._looked_at[day.date] = state, list(self._post(day, self._source.read(files, day)))
        return self._looked_at[day.date][1]

    def _post(self, day: Day, read: DayPrices) -> Iterator[str]:
        fleet = self.view.fleet
        both = np.clip([read.prices.import_price, read.prices.export_price], -fleet.price_ceiling, fleet.price_ceiling)
        prices = Prices(read.prices.first_slot, *both)
        if read.currency != fleet.opening["currency"]:
            raise InputError(f"They are in {read.currency}, and the fleet's in {fleet.opening['currency']}.")
        on_chain, is_posted = fleet.prices(prices.first_slot, prices.end_slot)
        new, missed = np.flatnonzero(read.is_known & ~is_posted), []
        if (prices.first_slot + new > self._live.node.now() // SLOT_SECONDS).any():
            fleet.keep_standing_price(self._sender, *standing_of(*both[:, read.is_known]))
        for run in np.split(new, np.flatnonzero(np.diff(new) > 1) + 1) if new.size else ():
            part = Prices(prices.first_slot + int(run[0]), prices.import_price[run], prices.export_price[run])
            missed += fleet.post_prices(self._sender, part)
        opened = fleet.state()["openedAt"] // SLOT_SECONDS
        if late := [slot for slot in missed if slot > opened]:
            since = clock(late[0] * SLOT_SECONDS)
            log.warning("%d slots from %s began without a price, so %s.", len(late), since, fleet.when_unpriced)
        if new.size > len(missed):
            log.info("Posted the prices of %s.", day.date)
        if (lacking := ~read.is_known & ~is_posted).any():
            yield f"There is no price for {_slots_in(day, lacking)}. The rest of the day is posted."
        if (capped := (np.abs(both) == fleet.price_ceiling).any(axis=0) & read.is_known).any():
            yield f"The price of {_slots_in(day, capped)} is cut to the fleet's ceiling. Check its unit."
        differs = (on_chain.import_price != prices.import_price) | (on_chain.export_price != prices.export_price)
        if (changed := differs & read.is_known & is_posted).any():
            yield f"The price of {_slots_in(day, changed)} has changed since it was posted. Bills keep the posted one."


def _slots_in(day: Day, chosen: Bools) -> str:
    first = day.local(day.starts()[chosen][0])
    return f"{counted(int(chosen.sum()), 'quarter-hour')} on {day.date} (the first at {first:%H:%M})"


def _modified(files: Files) -> list[tuple[int, int]] | None:
    try:
        return [(each.st_mtime_ns, each.st_size) for each in (path.stat() for path in files.found())]
    except OSError:
        return None
