"""Reading a plan of the user's own, in the columns of a run's schedule.csv and prices.csv."""

from functools import partial
from pathlib import Path

import numpy as np

from plugbid.day import SLOT_SECONDS, Day
from plugbid.dayahead.case import Case, OwnPlan
from plugbid.dayahead.model import MAX_PRICE, MAX_QUANTITY, reachable_slots
from plugbid.dayahead.options import DayAheadOptions
from plugbid.errors import InputError
from plugbid.inputs.hints import Hints
from plugbid.inputs.own_code import function_named
from plugbid.inputs.table import Field, Table, read_table
from plugbid.units import MICRO, Floats, Ints
from plugbid.wording import listed

_WHEN = (Field("slot", "count", required=False), Field("start", "time", required=False))
_SCHEDULE = (
    Field("vehicle_id", "text", aliases=("vehicle", "id")),
    *_WHEN,
    Field("energy", unit="Wh", unit_required=True, minimum=-MAX_QUANTITY, maximum=MAX_QUANTITY),
)
_PRICES = (
    *_WHEN,
    Field("charge_price", minimum=-MAX_PRICE / MICRO, maximum=MAX_PRICE / MICRO),
    Field("discharge_price", required=False, minimum=-MAX_PRICE / MICRO, maximum=MAX_PRICE / MICRO),
)


def own_plan_of(options: DayAheadOptions, case: Case, *, live: bool) -> tuple[OwnPlan | None, list[str]]:
    """What the flags give of a plan, and notes. Who will bid on a `live` day is not known yet."""
    solver = options.own_solver
    if not (solver or options.schedule or options.agreed_prices):
        return None, []
    if solver and set(solver).isdisjoint(":."):
        raise InputError(f"There is no solver called {solver}.", "Give exact, pso-ga or your own as MODULE:FUNCTION.")
    if solver and options.schedule:
        raise InputError("--schedule and --solver MODULE:FUNCTION both give the schedules.", "Leave one of them out.")
    if solver:
        function_named(solver)  # to fail before the planning starts
    notes: list[str] = []
    read = partial(_read, Hints.of(options, case.day.timezone), case.day, notes)
    schedule = _schedule(read(options.schedule, _SCHEDULE), case, live) if options.schedule else {}
    prices = _prices(read(options.agreed_prices, _PRICES), case.day) if options.agreed_prices else None
    return OwnPlan(solver, options.schedule, schedule, options.agreed_prices, prices), notes


def _read(hints: Hints, day: Day, notes: list[str], path: Path, fields: tuple[Field, ...]) -> Table:
    table = read_table(path, fields, hints, strict=True, timezone=day.timezone)
    if not len(table):
        raise InputError("The table has no rows.", "A run's own tables show the columns.", file=path)
    notes += [f"{path.name}: {warning}" for warning in table.reading.warnings]
    return table


def _schedule(table: Table, case: Case, live: bool) -> dict[str, Floats]:
    ids, known = table.text("vehicle_id"), set(case.ids)
    remedy = f"Use the run's own ids, such as {listed(case.ids, 3)}."
    table.require(np.array([live or each in known for each in ids]), "vehicle_id", "This vehicle has no bid.", remedy)
    names, vehicle = np.unique(ids, return_inverse=True)
    energy_wh, slots = np.zeros((len(names), reachable_slots(case.day))), _slots(table, case.day)
    _require_once(table, vehicle * energy_wh.shape[1] + slots)
    energy_wh[vehicle, slots] = table.numbers("energy")
    return dict(zip(names.tolist(), energy_wh, strict=True))


def _prices(table: Table, day: Day) -> Floats:
    prices, slots = np.full((2, reachable_slots(day)), np.nan), _slots(table, day)
    _require_once(table, slots)
    prices[:, slots] = table.numbers("charge_price"), table.numbers("discharge_price")
    return prices


def _slots(table: Table, day: Day) -> Ints:
    """From a row's `slot` or its `start`. Where it has both, they must agree."""
    has_slot, has_start = table.given("slot"), table.given("start")
    table.require(has_slot | has_start, None, "The row has neither a slot nor a start.", "Give one of these columns.")
    by_time, late = np.divmod(table.times("start", default=day.start) - day.start, SLOT_SECONDS)
    slots = np.where(has_slot, table.numbers("slot", 0).clip(-1, 10**9), by_time).astype(np.int64)
    remedy = f"Slot 0 starts at {day.iso(day.start)}, and each is 15 minutes long. Check --date and --timezone."
    table.require(~has_start | ((late == 0) & (by_time == slots)), "start", "The slot does not start then.", remedy)
    cause = f"This is not one of the slots 0 to {reachable_slots(day) - 1}, which a stay can reach."
    table.require((slots >= 0) & (slots < reachable_slots(day)), "slot" if has_slot.all() else "start", cause, remedy)
    return slots


def _require_once(table: Table, keys: Ints) -> None:
    is_first = np.zeros(len(keys), dtype=np.bool_)
    is_first[np.unique(keys, return_index=True)[1]] = True
    table.require(is_first, None, "An earlier row is for the same slot.", "Keep one of them.")
