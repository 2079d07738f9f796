"""From a scenario, the flags that override it and the files that they name, to the day's case."""

import datetime as dt
from typing import get_args

import numpy as np

from plugbid.day import Day
from plugbid.errors import InputError
from plugbid.inputs.currency import exchange
from plugbid.inputs.hints import Hints
from plugbid.inputs.meters import read_meters
from plugbid.inputs.scenario import scenario_of
from plugbid.inputs.series import TimeSeries, read_prices, read_renewables, series_days, series_timezone
from plugbid.inputs.table import Table
from plugbid.units import WH_PER_KWH, Floats, Ints, money, to_micro
from plugbid.vpp.case import Case
from plugbid.vpp.model import Members, Method, Plant, Rules, Stays
from plugbid.vpp.options import VppOptions
from plugbid.vpp.scenario import synthetic, tables
from plugbid.vpp.scenario.keys import MOST_LOOK_AHEAD, MOST_USERS, MarketSection, PlantSection, VppScenario

SYNTHETIC_DATE = dt.date(2019, 7, 20)

_PER_USER = {"capacity_kwh": 6.0, "charge_kw": 1.2, "discharge_kw": 1.2, "wind_kw": 0.8, "solar_kw": 0.6}
"""Table 2. Its 15 kWh a slot for 50 users is 60 kW."""
_PRICE_KEYS = ("feed_in_price", "network_charge", "swap_price", "price_limit")
_IMPORT_KW, _LARGEST_CASE = 160.0, 200
"""The paper allows 40 kWh a slot in all its cases, the largest of which has 200 users."""


def load_case(options: VppOptions, least_slots: int = 0) -> Case:
    """The series cover the day and its stays, and at least `least_slots`."""
    scenario, notes = _overridden(scenario_of(options, VppScenario), options), list[str]()
    timezone = scenario.timezone or _declared_timezone(scenario, Hints.of(options)) or "UTC"
    hints = Hints.of(options, timezone)
    stay_table = tables.read_stay_table(scenario.stays, hints, timezone) if scenario.stays else None
    day = Day(scenario.date or _only_date(scenario, stay_table, hints, timezone), timezone)

    members = _members(scenario, hints, notes)
    stays = _stays(scenario, stay_table, members, day, notes)
    slots = int(stays.departure.max(initial=max(day.slots, least_slots)))
    sun, wind = _weather(scenario, day, slots, hints, notes)
    sizes, market = plant_sizes(scenario.plant, len(members)), scenario.market

    def slot_wh(kw: Floats | float) -> Ints:
        return np.rint(np.multiply(kw, WH_PER_KWH * day.slot_hours)).astype(np.int64)

    capacity_wh = round(sizes["capacity_kwh"] * WH_PER_KWH)
    limits = (int(slot_wh(sizes[name])) for name in ("charge_kw", "discharge_kw", "import_kw"))
    wholesale = read_prices(scenario.prices, day, hints, slots=slots) if scenario.prices else None
    currency = _currency(market, wholesale, notes)
    external_price = _external_price(scenario, wholesale, day, slots, notes)
    return Case(
        day=day,
        external_price=external_price,
        feed_in_price=np.full(slots, to_micro(market.feed_in_price)),
        renewable_wh=slot_wh(sun * sizes["solar_kw"] + wind * sizes["wind_kw"]),
        sunshine=sun,
        plant=Plant(capacity_wh, round(capacity_wh * scenario.plant.initial_share), *limits),
        rules=Rules(
            urgency=market.urgency,
            swap_price=int(to_micro(market.swap_price)),
            price_limit=int(to_micro(market.price_limit)),
            trickle_wh=int(slot_wh(market.min_power_kw)),
            procurement=scenario.plant.procurement,
            look_ahead=scenario.plant.look_ahead,
        ),
        members=members,
        stays=stays,
        currency=currency,
        notes=tuple(notes),
        meters=read_meters(scenario.meters, day, hints, slots=slots) if scenario.meters else None,
        order_seconds=market.order_seconds,
    )


def plant_sizes(keys: PlantSection, users: int) -> dict[str, float]:
    """The sizes that the scenario gives, and the defaults for so many users where it gives none."""
    sizes = {name: round(each * users, 3) for name, each in _PER_USER.items()}
    sizes["import_kw"] = round(_IMPORT_KW * max(1, users / _LARGEST_CASE), 3)
    return sizes | keys.model_dump(include=set(sizes), exclude_none=True)


def _overridden(scenario: VppScenario, options: VppOptions) -> VppScenario:
    if options.procurement not in (None, *get_args(Method)):
        raise InputError(f"--procurement {options.procurement} is not known.", "Choose mpc or gradient.")
    for name, least, most in (("users", 1, MOST_USERS), ("look_ahead", 0, MOST_LOOK_AHEAD), ("seed", 0, 2**63)):
        if (value := getattr(options, name)) is not None and not least <= value <= most:
            flag = f"--{name.replace('_', '-')}"
            raise InputError(f"{flag} {value} is out of range.", f"Give a number from {least} to {most:,}.")
    if options.users is not None and scenario.members:
        raise InputError("--users draws members, but the scenario has a table of them.", "Leave out one of the two.")

    def given(*names: str) -> dict[str, object]:
        return {name: getattr(options, name) for name in names if getattr(options, name) is not None}

    sections = {
        "plant": scenario.plant.model_copy(update=given("procurement", "look_ahead")),
        "population": scenario.population.model_copy(update=given("users")),
        "market": scenario.market.model_copy(update={"external_price": None} if options.prices else {}),
    }
    if scenario.prices and not options.prices and scenario.market.external_price is not None:
        cause = "The scenario has both a file of prices and a flat market.external_price."
        raise InputError(cause, "Leave out one of the two.", file=options.scenario)
    return scenario.model_copy(update=given("date", "timezone", "seed", "prices", "renewables", "meters") | sections)


def _declared_timezone(scenario: VppScenario, hints: Hints) -> str | None:
    zones = (series_timezone(path, hints) for path in (scenario.prices, scenario.renewables) if path)
    return next(filter(None, zones), None)


def _only_date(scenario: VppScenario, stays: Table | None, hints: Hints, timezone: str) -> dt.date:
    """With no date asked for: the one day that the dated files have in common."""
    found = {files.name: series_days(files, hints) for files in (scenario.prices, scenario.renewables) if files}
    if stays is not None:
        found[stays.reading.name] = tables.dates_of(stays, timezone)
    dated = {name: dates for name, dates in found.items() if dates}
    if not dated:
        return SYNTHETIC_DATE
    common = set.intersection(*map(set, dated.values()))
    if len(common) == 1:
        return common.pop()
    spans = "; ".join(f"{name} runs from {dates[0]} to {dates[-1]}" for name, dates in dated.items())
    if not common:
        raise InputError(f"The files have no day in common: {spans}.", "Give files for the same day.")
    raise InputError(f"There are {len(common):,} days to choose from: {spans}.", f"Add, say, --date {min(common)}.")


def _members(scenario: VppScenario, hints: Hints, notes: list[str]) -> Members:
    if not scenario.members:
        notes.append(f"The members are synthetic, drawn with seed {scenario.seed}.")
        return synthetic.draw_members(scenario.population, scenario.seed)
    members, read = tables.read_members(scenario.members, scenario.population, hints, scenario.seed)
    notes += read
    return members


def _stays(scenario: VppScenario, table: Table | None, members: Members, day: Day, notes: list[str]) -> Stays:
    if table is None:
        notes.append(f"The stays are synthetic, drawn with seed {scenario.seed}.")
        return synthetic.draw_stays(scenario.population, members, day, scenario.market.efficiency, scenario.seed)
    stays = tables.stays_on(day, table, members, scenario.population, scenario.market.efficiency)
    notes += table.notes
    if others := len(table) - len(stays.member):
        notes.append(f"{table.reading.path.name}: {others:,} of {len(table):,} stays arrive on other days.")
    return stays


def _currency(market: MarketSection, wholesale: TimeSeries | None, notes: list[str]) -> str:
    """The run's currency: the scenario's, or else that of the prices.

    A scenario that only repeats the default currency and prices, as the example does, counts as naming none.
    """
    default = MarketSection()
    left = [f"{key} = {getattr(market, key):g}" for key in _PRICE_KEYS if getattr(market, key) == getattr(default, key)]
    is_own = market.currency != default.currency or (
        "currency" in market.model_fields_set and len(left) < len(_PRICE_KEYS)
    )
    found = exchange(wholesale, market.currency if is_own else None, default.currency)
    notes += found.notes
    if wholesale and found.currency != default.currency and left:
        notes.append(
            f"The run is in {found.currency}. The defaults {', '.join(left)} suit {default.currency}, and were not "
            "converted. Set them under [market] in a scenario."
        )
    return found.currency


def _external_price(scenario: VppScenario, series: TimeSeries | None, day: Day, slots: int, notes: list[str]) -> Ints:
    market = scenario.market
    if market.external_price is not None:
        prices = np.full(slots, to_micro(market.external_price))
        notes.append(f"The external price is a flat {market.external_price:g} a kWh.")
    else:
        if series:
            wholesale, source = series.values, f"that in {series.reading.name}"
            notes += series.notes
        else:
            wholesale, source = synthetic.wholesale_prices(day)[day.typical_slots(slots)], "a synthetic wholesale price"
        prices = to_micro(np.clip(wholesale + market.network_charge, -1e6, 1e6))
        notes.append(f"The external price is {source} plus a network charge of {market.network_charge:g} a kWh.")
    slot = int(np.abs(prices).argmax())
    if abs(prices[slot]) > to_micro(market.price_limit):
        raise InputError(
            f"At {day.labels(slots)[slot]} the external price is {money(prices[slot]):f} a kWh, beyond the "
            f"{market.price_limit:g} that drivers sign for.",
            "Check the unit of the prices, or raise market.price_limit in a scenario.",
            file=scenario.prices,
        )
    return prices


def _weather(scenario: VppScenario, day: Day, slots: int, hints: Hints, notes: list[str]) -> list[Floats]:
    """Solar and wind output as a share of what is installed."""
    if not scenario.renewables:
        notes.append("Sun and wind are synthetic.")
        return [share[day.typical_slots(slots)] for share in synthetic.sun_and_wind(day)]
    output = read_renewables(scenario.renewables, day, hints, slots=slots)
    notes += output.notes
    shares = []
    for name, kw in (("solar", output.solar_kw), ("wind", output.wind_kw)):
        reference = getattr(scenario.plant, f"{name}_reference_kw")
        if reference is None:
            reference = kw[: day.slots].max()
            notes.append(f"The day's peak of {name} in {scenario.renewables.name} is taken as full output.")
        shares.append(np.minimum(kw / (reference or 1), 1).round(9))
    return shares
