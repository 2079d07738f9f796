"""From a scenario, the flags that override it and the files that they name, to the case."""

import datetime as dt
import tempfile
from collections.abc import Mapping
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np

from plugbid.day import SLOT_SECONDS, Day
from plugbid.errors import InputError
from plugbid.inputs.currency import exchange
from plugbid.inputs.hints import Hints
from plugbid.inputs.scenario import scenario_of, with_flags
from plugbid.inputs.series import TimeSeries, hints_beside, read_load, read_prices, series_days, series_timezone
from plugbid.inputs.sessions import Sessions, read_sessions
from plugbid.options import Files
from plugbid.pools import check_one_pool
from plugbid.progress import Progress
from plugbid.reports.tables import write_table
from plugbid.sites.keys import MAX_SITE_KW, sites_of
from plugbid.sites.model import Prices
from plugbid.spot.accounts import losses_price
from plugbid.spot.case import Case
from plugbid.spot.model import Stays, Terms
from plugbid.spot.options import SpotOptions
from plugbid.spot.scenario import synthetic
from plugbid.spot.scenario.keys import WEAR, MarketSection, SitesSection, SpotScenario
from plugbid.spot.scenario.past import earlier_stays, knows_habits, told_notes
from plugbid.spot.scenario.sites import idle_key_notes, keys_by_site, one_limit_notes
from plugbid.spot.scenario.stays import stays_of
from plugbid.units import BASIS_POINTS, MICRO, WH_PER_KWH, Ints
from plugbid.wording import counted, listed

DEFAULT_CURRENCY = "EUR"
_MOST_DAYS = 3_660


def load_case(options: SpotOptions, progress: Progress) -> Case:
    """Read and check all input."""
    with progress.stage("read", "Reading the input"):
        scenario = scenario_with_flags(options)
        if scenario.fleet.sessions:
            return _read(scenario, options)
        with tempfile.TemporaryDirectory() as folder:
            made_up = "garage is" if scenario.market.prices else "garage and its prices are"
            case = _read(_with_synthetic_files(scenario, options, Path(folder)), options)
            return replace(case, notes=[f"The {made_up} synthetic, drawn with seed {scenario.seed}.", *case.notes])


def scenario_with_flags(options: SpotOptions) -> SpotScenario:
    if options.date and (options.from_ or options.to):
        raise InputError("--date takes one day, and --from and --to take a range.", "Give one or the other.")
    if options.sites and options.site_limit is not None:
        raise InputError("--site-limit gives every site one limit, and --sites each its own.", "Give one of them.")
    if options.jobs is not None and options.jobs < 1:
        raise InputError(f"--jobs {options.jobs} leaves nothing to plan with.", "Give 1 or more.")
    check_one_pool(options.jobs, options.scheduler)
    scenario = scenario_of(options, SpotScenario)
    sites = with_flags(
        scenario.sites, options, "base_load", "peak_price", "min_power_kw", "readiness", limit_kw="site_limit"
    )
    scenario = with_flags(scenario, options, "timezone", "seed").model_copy(
        update={
            "first_day": options.date or options.from_ or scenario.first_day,
            "last_day": options.date or options.to or scenario.last_day,
            "fleet": with_flags(scenario.fleet, options, "sessions", "told"),
            "sites": with_flags(sites, options, table="sites"),
            "market": with_flags(scenario.market, options, "prices"),
        }
    )
    if scenario.first_day and scenario.last_day and scenario.last_day < scenario.first_day:
        cause = f"The range ends on {scenario.last_day}, before it begins on {scenario.first_day}."
        raise InputError(cause, "Swap --from and --to.")
    return scenario


def _read(scenario: SpotScenario, options: SpotOptions) -> Case:
    market = scenario.market
    if not (scenario.fleet.sessions and market.prices):
        raise InputError("The spot market plans on wholesale prices, and none were given.", "Add --prices FILE.")
    compared_limits_w = _compared_limits_w(options.compare_limits)
    hints = hints_beside([market.prices], options, scenario.timezone)
    every = read_sessions(scenario.fleet.sessions, hints)
    day, last_date, sessions = _in_range(every, scenario, scenario.timezone or every.timezone or hints.timezone)
    hints = Hints.of(options, day.timezone)

    site_keys, named, site_notes = keys_by_site(sessions, scenario.sites, hints)
    for name, keys in site_keys.items():
        if keys.parent is None:  # these flags hold for each site, whatever a table says
            site_keys[name] = with_flags(keys, options, "readiness", limit_kw="site_limit")
    sites = sites_of(site_keys, day.timezone, market.vat)
    stays, assumed = stays_of(sessions, named, sites, scenario.fleet)
    has_building = any(keys.base_load for keys in site_keys.values())
    wholesale = _wholesale(market.prices, day, stays, hints, Day(last_date, day.timezone).end * has_building)
    earlier = earlier_stays(every, day, sites, scenario.fleet, stays)
    assumed += told_notes(scenario.fleet.told, stays, earlier)
    money = exchange(wholesale, scenario.currency, DEFAULT_CURRENCY)
    building_w, load_notes = _other_loads(site_keys, day, len(wholesale.values), hints)
    if building_w:
        known = "taken as known in advance" if scenario.fleet.told == "all" else "forecast from its past"
        load_notes.append(f"A site's other load was {known}.")
    if scenario.sites.table and (free := [site.name for site in sites if site.limit_w is site.limit_a is None]):
        assumed.append(f"{scenario.sites.table.name}: It gives no limit for {listed(free)}, so none was kept.")
    if compared_limits_w or any(site.is_limited for site in sites):
        assumed += one_limit_notes(sessions)
    assumed += [*idle_key_notes(sites), *_unused_notes(sessions, wholesale, market)]
    prices, wear = prices_of(wholesale, day, market), round((WEAR if market.wear is None else market.wear) * MICRO)
    if market.wear is None and (losses := losses_price(stays, prices)):
        wear += losses
        assumed.append(f"The wear price is {wear / MICRO:g}, of which {losses / MICRO:g} pays drivers for losses.")
    return Case(
        day=day,
        last_date=last_date,
        stays=stays,
        earlier=earlier,
        told=scenario.fleet.told,
        knows_habits=knows_habits(sessions, stays, earlier),
        ids=sessions.ids,
        drivers=[driver or own for driver, own in zip(sessions.driver, sessions.ids, strict=True)],
        sites=sites,
        site_keys=site_keys,
        building_w=building_w,
        prices=prices,
        tariff=market,
        published_at=market.published_at,
        terms=Terms(round(market.share * BASIS_POINTS), round(market.fee * MICRO), wear),
        currency=money.currency,
        compared_limits_w=compared_limits_w,
        notes=[*sessions.notes, *site_notes, *assumed, *wholesale.notes, *money.notes, *load_notes],
        controller=options.solver,
    )


def _unused_notes(sessions: Sessions, wholesale: TimeSeries, market: MarketSection) -> list[str]:
    """The columns, rows and keys that had no part in the run."""
    reading = sessions.reading
    notes = [*reading.unused_notes("max_cost"), *wholesale.reading.unused_notes()]
    if outside := reading.used - len(sessions):
        notes.append(f"{reading.name}: The run's days leave out {counted(outside, 'session')}.")
    if market.subsidy_above and not market.subsidy_share:
        notes.append("There is no subsidy_share, so subsidy_above changes nothing.")
    return notes


def _in_range(sessions: Sessions, scenario: SpotScenario, timezone: str | None) -> tuple[Day, dt.date, Sessions]:
    """The sessions that arrive in the range, in order of arrival, with the first and last day on which any does."""
    clock = Day(synthetic.FIRST_DAY, timezone or "UTC")
    earliest, latest = (clock.local(moment).date() for moment in (sessions.arrival.min(), sessions.arrival.max()))
    first, last = (Day(date, clock.timezone) for date in (scenario.first_day or earliest, scenario.last_day or latest))
    chosen = np.flatnonzero((sessions.arrival >= first.start) & (sessions.arrival < last.end))
    if not chosen.size:
        ends = {"from": scenario.first_day, "up to": scenario.last_day}
        days = " ".join(f"{word} {date}" for word, date in ends.items() if date)
        cause = f"No session arrives {days} in {clock.timezone}."
        raise InputError(cause, f"They arrive from {earliest} to {latest}.", file=sessions.reading.path)
    sessions = sessions.take(chosen[np.argsort(sessions.arrival[chosen], kind="stable")])
    first_date, last_date = (clock.local(moment).date() for moment in sessions.arrival[[0, -1]])
    if (last_date - first_date).days > _MOST_DAYS:
        cause = f"The sessions arrive from {first_date} to {last_date}, and a run covers up to ten years."
        raise InputError(cause, "Choose a range with --from and --to.", file=sessions.reading.path)
    return Day(first_date, clock.timezone), last_date, sessions


def _wholesale(files: Files, day: Day, stays: Stays, hints: Hints, billed_until: int) -> TimeSeries:
    """Prices until the last stay ends, or the bill. Only a tail may lie beyond the files, which a note then says."""
    end = int(np.maximum(stays.departure, stays.vehicles.stated_departure).max(initial=billed_until))
    slots = -((day.start - end) // SLOT_SECONDS)
    last_arrival = int(stays.arrival.max())
    try:
        series = read_prices(files, day, hints, slots=slots)
    except InputError:
        days = series_days(files, hints)
        if not days or days[0] <= day.date <= days[-1]:
            raise
    else:
        if last_arrival < day.start + series.covered * SLOT_SECONDS:
            return series
        days = series_days(files, hints) or [day.date]
    last_date = day.local(last_arrival).date()
    cause = f"The prices run from {days[0]} to {days[-1]}, and sessions arrive from {day.date} to {last_date}."
    first, last = max(days[0], day.date), min(days[-1], last_date)
    remedy = f"Add the missing prices, or give --from {first} --to {last}."
    if last < first:
        remedy = "Give the prices of the sessions' days."
    if (days[0] - day.date).days == 1:  # in another zone, the prices may well begin on that day
        remedy += f" Only whole days in {day.timezone} count, so also check --timezone."
    raise InputError(cause, remedy, file=files)


def prices_of(wholesale: TimeSeries, day: Day, market: MarketSection) -> Prices:
    try:
        return market.prices_from(wholesale.values, day.start // SLOT_SECONDS, day.timezone)
    except InputError as error:
        raise InputError(error.cause, error.remedy, file=wholesale.reading.path) from None


def _other_loads(
    site_keys: Mapping[str, SitesSection], day: Day, slots: int, hints: Hints
) -> tuple[dict[str, Ints], list[str]]:
    notes = []

    @cache
    def load_w(files: Files) -> Ints:
        series = read_load(files, day, hints, slots=slots)
        notes.extend([*series.notes, *series.reading.unused_notes()])
        return np.asarray(np.rint(series.values.clip(-MAX_SITE_KW, MAX_SITE_KW) * WH_PER_KWH), dtype=np.int64)

    loads = {name: load_w(keys.base_load) for name, keys in site_keys.items() if keys.base_load}
    return loads, notes


def _compared_limits_w(text: str | None) -> list[int]:
    if text is None:
        return []
    try:
        limits_kw = [float(part) for part in (text.split(",") if isinstance(text, str) else text)]
    except (ValueError, TypeError):
        limits_kw = []
    if not limits_kw or not all(0 <= limit <= MAX_SITE_KW for limit in limits_kw):
        raise InputError(f"--compare-limits {text} is not a list of limits.", "Write them in kW, such as 11,15,22.")
    return sorted({round(limit * WH_PER_KWH) for limit in limits_kw})


def _with_synthetic_files(scenario: SpotScenario, options: SpotOptions, folder: Path) -> SpotScenario:
    """A scenario without sessions gets the synthetic garage: for a week, and on its own prices if it has any."""
    prices, sites = scenario.market.prices, scenario.sites
    timezone = scenario.timezone or (series_timezone(prices, Hints.of(options)) if prices else None) or "UTC"
    priced = series_days(prices, Hints.of(options, timezone)) if prices else []
    week = dt.timedelta(synthetic.DAYS - 1)
    first = scenario.first_day or (scenario.last_day and scenario.last_day - week) or [*priced, synthetic.FIRST_DAY][0]
    last = scenario.last_day or max(min([first + week, *priced[-1:]]), first)
    drawn = Day(first, timezone), min((last - first).days + 1, _MOST_DAYS), scenario.seed
    write_table(folder / "sessions.csv", synthetic.sessions(*drawn))
    write_table(folder / "prices.csv", synthetic.prices(*drawn))
    return scenario.model_copy(
        update={
            "timezone": timezone,
            "fleet": scenario.fleet.model_copy(update={"sessions": folder / "sessions.csv"}),
            "market": scenario.market.model_copy(update={"prices": prices or Files.of(folder / "prices.csv")}),
            "sites": sites.model_copy(
                update={"limit_kw": synthetic.LIMIT_KW} if sites.limit_kw is sites.limit_a is None else {}
            ),
        }
    )
