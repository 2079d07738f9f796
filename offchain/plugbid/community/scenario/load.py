"""From a scenario, the flags that override it and the files that they name, to the day's case."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from plugbid.community.case import Case
from plugbid.community.model import MOST_PRICE, VEHICLE, Community, PriceRule, Terms
from plugbid.community.options import CommunityOptions
from plugbid.community.scenario import synthetic, tables
from plugbid.community.scenario.keys import CommunityScenario
from plugbid.community.scenario.members import assemble
from plugbid.community.scenario.tariffs import Tariffs
from plugbid.day import Day
from plugbid.errors import InputError
from plugbid.inputs.columns.headers import currency_code
from plugbid.inputs.currency import exchange
from plugbid.inputs.hints import Hints
from plugbid.inputs.meters import read_meters
from plugbid.inputs.scenario import scenario_of, with_flags
from plugbid.inputs.series import TimeSeries, read_prices
from plugbid.units import Floats, money, to_micro

_FLAGS = ("users", "export_price", "prices", "price_rule", "grid_fee", "solver", "guarantee", "time_limit")
_PAPER_CURRENCY = "EUR"
_TABLES = ("tariffs", "load", "pv", "trips")


def load_case(options: CommunityOptions, *, spare_cheap_tariffs: bool = True) -> Case:
    """With `spare_cheap_tariffs`, the paper's price rule is no default where it would leave sellers nothing to gain."""
    written = scenario_of(options, CommunityScenario)
    scenario = _overridden(written, options)
    _require_consistent(scenario, options.scenario)
    timezone = scenario.timezone or ("UTC" if scenario.members else synthetic.DAY.timezone)
    day, hints = Day(scenario.date, timezone, scenario.slot_minutes * 60), Hints.of(options, timezone)
    if (day.end - day.start) % day.slot_seconds:
        raise InputError(f"{day.date} in {timezone} is no whole number of slots long.", "Set slot_minutes to 15.")

    tariffs = Tariffs(scenario.tariffs, day, hints) if scenario.tariffs else None
    if scenario.members and tariffs:
        files = tables.Tables(scenario.members, scenario.load, scenario.pv, scenario.trips)
        members, notes = tables.read_members(files, tariffs, day, hints)
    else:
        members = synthetic.paper_members(day, scenario.users or synthetic.PAPER_MEMBERS, scenario.seed)
        notes = [f"Load, PV and trips are synthetic (seed {scenario.seed}), generated to match the paper's totals."]

    series = read_prices(scenario.prices, day, hints) if scenario.prices else None
    export_prices = _export_prices(scenario, series, day, notes)
    currency = _currency(written.currency if "currency" in written.model_fields_set else None, series, tariffs, notes)
    if own := sum(member.export_price is not None for member in members):
        notes.append(f"The members table sets the export price of {own} of the prosumers.")

    community = assemble(day, members, to_micro(export_prices), scenario.curtail)
    is_dated = tariffs and any(map(tariffs.is_dated, {each.tariff for each in members if each.type == VEHICLE}))
    rule = scenario.price_rule or ("slot" if is_dated else "lowest")
    if spare_cheap_tariffs and tariffs and not (scenario.price_rule or is_dated):
        rule = _rule_for_clock_tariffs(community, notes)
    community = replace(community, terms=Terms(rule, int(to_micro(scenario.grid_fee))))
    meters = None
    if scenario.meters:
        meters = read_meters(scenario.meters, day, hints, slots=day.slots).of(community.ids.tolist())
        notes += meters.notes
    return Case(scenario, members, community, meters, currency, notes)


def _export_prices(scenario: CommunityScenario, series: TimeSeries | None, day: Day, notes: list[str]) -> Floats:
    if series:
        if np.abs(series.values).max() > MOST_PRICE:
            cause = f"A price is beyond ±{MOST_PRICE:,} per kWh."
            raise InputError(cause, "Check its unit, or give --unit.", file=scenario.prices)
        notes += series.notes
        return series.values
    if scenario.members and scenario.export_price is None:
        notes.append(f"No export price is set, so the paper's {synthetic.FEED_IN_TARIFF} per kWh was taken.")
    return np.full(day.slots, synthetic.FEED_IN_TARIFF if scenario.export_price is None else scenario.export_price)


def _currency(stated: str | None, prices: TimeSeries | None, tariffs: Tariffs | None, notes: list[str]) -> str:
    """The scenario's, else the tariffs', else that of the export prices. Two that differ are refused."""
    if tariffs and (code := tariffs.reading.currency):
        own = TimeSeries(np.zeros(0), tariffs.reading, 0, currency=currency_code(code))
        stated = exchange(own, stated, _PAPER_CURRENCY).currency
    found = exchange(prices, stated, _PAPER_CURRENCY)
    notes += found.notes
    if not tariffs and prices and found.currency != _PAPER_CURRENCY:
        notes.append(f"The paper's tariffs are in {_PAPER_CURRENCY}. Their numbers were taken as {found.currency}.")
    return found.currency


def _rule_for_clock_tariffs(community: Community, notes: list[str]) -> PriceRule:
    """The paper's, unless one cheap period would put a vehicle's price under the export price for the whole day."""
    retail, export = community.retail_price[community.vehicles], community.export_price[community.prosumers]
    if not (retail.size and export.size):
        return "lowest"
    is_cheap = (retail.min(axis=1) < export.mean()) & (retail.max(axis=1) > export.mean())
    if not is_cheap.any():
        return "lowest"
    row = int(is_cheap.argmax())
    notes.append(
        f"The tariff of {community.ids[community.vehicles[row]]} falls to {money(retail[row].min()).normalize():f}, "
        'under the export price, so trades are priced slot by slot. price_rule = "lowest" gives the paper\'s rule.'
    )
    return "slot"


def _overridden(scenario: CommunityScenario, options: CommunityOptions) -> CommunityScenario:
    if options.prices or options.export_price is not None:  # either flag replaces both keys
        scenario = scenario.model_copy(update={"prices": None, "export_price": None})
    return with_flags(scenario, options, *_FLAGS, "date", "timezone", "seed", "meters")


def _require_consistent(scenario: CommunityScenario, path: Path | None) -> None:
    if scenario.prices and scenario.export_price is not None:
        raise InputError("There is both an export price and a file of export prices.", "Give one of them.")
    if scenario.members and scenario.users:
        raise InputError("--users scales the paper's case, and this scenario has its own members.", "Leave it out.")
    if scenario.members and not scenario.tariffs:
        raise InputError("There are members but no tariffs.", 'Add tariffs = "tariffs.csv".', file=path)
    if not scenario.members and (orphans := [name for name in _TABLES if getattr(scenario, name)]):
        raise InputError(f"There is a table of {orphans[0]} but no members.", 'Add members = "members.csv".', file=path)
