"""From a scenario, the flags that override it and the files that they name, to the day's case."""

import datetime as dt
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from plugbid.day import Day
from plugbid.dayahead.case import Case
from plugbid.dayahead.model import MAX_AMOUNT, Fleet, Terms, reachable_slots, slots_in_use
from plugbid.dayahead.options import DayAheadOptions
from plugbid.dayahead.scenario.fleets import paper_fleet, session_fleet
from plugbid.dayahead.scenario.keys import MAX_VEHICLES, DayAheadScenario
from plugbid.dayahead.scenario.own import own_plan_of
from plugbid.dayahead.scenario.terms import rates_to_suit, terms_of, with_rewarding_compensation
from plugbid.dayahead.solver.baselines import baseline
from plugbid.dayahead.solver.supply import CALIBRATED_COST_FACTOR, Grid
from plugbid.errors import InputError
from plugbid.grid.pglib import read_system
from plugbid.grid.reference import ten_units
from plugbid.inputs.currency import PAPER_CURRENCY, PAPER_RATE, exchange
from plugbid.inputs.hints import Hints
from plugbid.inputs.scenario import scenario_of, with_flags
from plugbid.inputs.series import TimeSeries, hints_beside, read_load, read_prices, series_days
from plugbid.inputs.sessions import read_sessions
from plugbid.options import Files
from plugbid.progress import Progress
from plugbid.units import MICRO, Floats, Ints, to_micro
from plugbid.wording import counted

_PAPER_DATE = dt.date(2020, 1, 13)
_USUAL_CURRENCY = "EUR"
"""For terms that follow prices which name no currency."""


def load_case(options: DayAheadOptions, progress: Progress, default_vehicles: int, *, live: bool = False) -> Case:
    """Read and check all input. `default_vehicles` is the size of the paper's fleet where nothing says otherwise.

    A `live` day is open to any bid, two-way chargers too. Its wholesale prices lie on the real timeline, unless the
    inputs ask for a synthetic fleet.
    """
    with progress.stage("read", "Reading the input"):
        written = scenario_of(options, DayAheadScenario)
        scenario = _with_defaults_for_wholesale(_with_flags(written, options), written)
        day, fleet, ids, stated_cost, notes = _load_fleet(scenario, options, default_vehicles)
        is_real = scenario.fleet.sessions or (live and scenario.grid.prices and not scenario.fleet.vehicles)
        typical_day = not is_real or scenario.fleet.fold or scenario.fleet.typical_day
        needed_slots = None if typical_day else slots_in_use(day, fleet)
        grid, currency, read = _load_grid(scenario, written, day, Hints.of(options, day.timezone), needed_slots)

        scenario, wholesale = scenario.model_copy(update={"currency": currency}), None
        if grid.wholesale is not None:
            reach = reachable_slots(day)
            wholesale = grid.cost_factor * grid.wholesale[day.typical_slots(reach) if typical_day else slice(reach)]
            if not scenario.periods:
                rates = rates_to_suit(wholesale, written.market, two_way=live or bool(fleet.max_discharge_w.any()))
                scenario = scenario.model_copy(update={"market": scenario.market.model_copy(update=rates)})
        terms = terms_of(scenario, day, typical_day=typical_day, wholesale=wholesale)

        limit = MAX_AMOUNT // MICRO
        stated = to_micro(np.nan_to_num(stated_cost).clip(-limit, limit))
        max_cost = np.where(np.isnan(stated_cost), default_max_cost(fleet, terms, scenario), stated)
        case = Case(day, replace(fleet, max_cost=max_cost), ids, terms, grid, scenario, [*notes, *read], typical_day)
        own, warnings = own_plan_of(options, case, live=live)
        case = replace(case, own=own, notes=[*case.notes, *warnings])
        if scenario.periods or "compensation" in written.market.model_fields_set or not fleet.max_discharge_w.any():
            return case
        return with_rewarding_compensation(case)


def default_max_cost(fleet: Fleet, terms: Terms, scenario: DayAheadScenario) -> Ints:
    """What each driver would pay without the market, wear included, in token units. Ignores `fleet.max_cost`."""
    return baseline(scenario.market.fallback, fleet, terms).cost.clip(-MAX_AMOUNT, MAX_AMOUNT)


def _load_fleet(
    scenario: DayAheadScenario, options: DayAheadOptions, default_vehicles: int
) -> tuple[Day, Fleet, list[str], Floats, list[str]]:
    """The day, the bids, their ids, the cost limit of each or else NaN, and notes."""
    keys, hints = scenario.fleet, hints_beside(_series_files(scenario), options, scenario.timezone)
    if not keys.sessions:
        day = Day(scenario.date or _series_date(scenario, hints) or _PAPER_DATE, hints.timezone or "UTC")
        fleet = paper_fleet(keys.vehicles or default_vehicles, day, keys, scenario.seed)
        digits = len(str(len(fleet)))
        ids = ["ev-" + str(number).zfill(digits) for number in range(1, len(fleet) + 1)]
        note = f"The fleet is synthetic, drawn from the distributions of Wang et al. with seed {scenario.seed}."
        return day, fleet, ids, np.full(len(fleet), np.nan), [note]

    sessions = read_sessions(keys.sessions, hints)
    date = scenario.date or (_series_date(scenario, hints) if keys.fold else None)
    day, sessions = sessions.select(date, scenario.timezone or sessions.timezone or hints.timezone, fold=keys.fold)
    if len(sessions) > MAX_VEHICLES:
        cause = f"There are {len(sessions):,} sessions, and a day holds up to {MAX_VEHICLES:,}."
        raise InputError(cause, "Choose a day with --date.", file=keys.sessions)
    fleet, assumed = session_fleet(sessions, day, keys)
    folded = f"All {counted(len(fleet), 'session')} were laid on {day.date} by the clock time of their arrival."
    return day, fleet, sessions.ids, sessions.max_cost, [*sessions.notes, *[folded] * keys.fold, *assumed]


def _with_defaults_for_wholesale(scenario: DayAheadScenario, written: DayAheadScenario) -> DayAheadScenario:
    """The scenario with the defaults that suit wholesale prices, if it has any.

    Those defaults are no periods, no discharge and, without a base load, no weight on the load's variance. A key that
    the user has `written` is kept. A scenario that comes back without periods follows the prices.
    """
    keys, changes = scenario.grid, dict[str, object]()
    if keys.prices and "periods" not in written.model_fields_set:
        changes["periods"] = ()
        if "discharge_kw" not in written.fleet.model_fields_set:
            changes["fleet"] = scenario.fleet.model_copy(update={"discharge_kw": 0})
    elif scenario.market.network_charge:
        cause = "network_charge is added to wholesale prices to make a tariff, and here the periods give the tariff."
        raise InputError(cause, "Give --prices and no [[periods]], or add the charge to each period's tariff.")
    has_base_load = keys.base_load or keys.units or keys.scale
    if keys.prices and not has_base_load and "variance_weight" not in written.market.model_fields_set:
        changes["market"] = scenario.market.model_copy(update={"variance_weight": 0})
    return scenario.model_copy(update=changes)


def _with_flags(scenario: DayAheadScenario, options: DayAheadOptions) -> DayAheadScenario:
    if options.vehicles is not None and options.sessions:
        raise InputError("--vehicles draws a synthetic fleet, and --sessions reads one.", "Give one of them.")
    if options.vehicles is not None and options.vehicles < 1:
        raise InputError(f"--vehicles {options.vehicles} leaves the fleet empty.", "Give 1 or more.")
    if options.own_solver:
        options = replace(options, solver=None)
    fleet = scenario.fleet
    if options.sessions or options.vehicles:
        fold = fleet.fold and not options.vehicles
        fleet = fleet.model_copy(update={"vehicles": None, "sessions": None, "fold": fold, "typical_day": False})
    scenario = with_flags(scenario, options, "date", "timezone", "seed").model_copy(
        update={
            "fleet": with_flags(fleet, options, "vehicles", "sessions", "fold"),
            "market": with_flags(scenario.market, options, "fallback"),
            "grid": with_flags(scenario.grid, options, "base_load", "prices", "cost_factor", units="grid"),
            "solver": with_flags(scenario.solver, options, "time_limit", name="solver"),
        }
    )
    if scenario.fleet.fold and not scenario.fleet.sessions:
        raise InputError("--fold lays a file of sessions on one day, and none was given.", "Add --sessions FILE.")
    return scenario


def _series_files(scenario: DayAheadScenario) -> list[Files]:
    return [path for path in (scenario.grid.prices, scenario.grid.base_load) if path]


def _series_date(scenario: DayAheadScenario, hints: Hints) -> dt.date | None:
    """The one day that a file of prices or load is for."""
    for path in _series_files(scenario):
        if len(days := series_days(path, hints)) > 1:
            cause = f"The file covers {len(days):,} days, from {days[0]} to {days[-1]}."
            raise InputError(cause, "Choose one with --date.", file=path)
        if days:
            return days[0]
    return None


def _load_grid(
    scenario: DayAheadScenario, written: DayAheadScenario, day: Day, hints: Hints, needed_slots: int | None
) -> tuple[Grid, str, list[str]]:
    """The grid, the run's currency and notes. `needed_slots` is None for a typical day."""
    keys = scenario.grid
    system = read_system(keys.units) if keys.units else ten_units()
    load = _read_series(read_load, keys.base_load, day, hints, needed_slots) if keys.base_load else None
    prices = _read_series(read_prices, keys.prices, day, hints, needed_slots) if keys.prices else None
    notes = [note for series in (load, prices) if series for note in series.notes]
    currency = scenario.currency
    if prices:
        # Periods are in the scenario's currency, even where that is only its default.
        stated = currency if scenario.periods or "currency" in written.model_fields_set else None
        rate = keys.cost_factor
        exchanged = exchange(prices, stated, _USUAL_CURRENCY, rate=rate, rate_flag="--cost-factor", paper_rate=True)
        currency, cost_factor = exchanged.currency, exchanged.rate
        notes += exchanged.notes
    elif keys.units:
        cost_factor = keys.cost_factor or (PAPER_RATE if currency == PAPER_CURRENCY else 1.0)
    else:
        cost_factor = keys.cost_factor or CALIBRATED_COST_FACTOR

    base_load_kw = load.values if load else None
    if prices and not (load or keys.units or keys.scale):
        base_load_kw = np.zeros_like(prices.values)
    if keys.units and system.hours < (needed_slots or day.slots) * day.slot_hours:
        notes.append(f"{keys.units.name}: It covers only {counted(system.hours, 'hour')}, and was repeated after them.")
    grid = Grid(
        system, keys.units is not None, cost_factor, keys.scale, base_load_kw, prices.values if prices else None
    )
    return grid, currency, notes


def _read_series(
    read: Callable[..., TimeSeries], files: Files, day: Day, hints: Hints, needed_slots: int | None
) -> TimeSeries:
    """Read prices or load: a typical day's own slots, or else every slot that any future bid could reach.

    A gap after the `needed_slots` stops nothing: from there on, the day's own values stand in.
    """
    if needed_slots is None:
        return read(files, day, hints)
    reach = reachable_slots(day)
    try:
        return read(files, day, hints, slots=reach)
    except InputError:
        series = read(files, day, hints, slots=needed_slots)
        return replace(series, values=np.append(series.values, series.values[day.typical_slots(reach)[needed_slots:]]))
