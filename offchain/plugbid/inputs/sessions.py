"""Charging sessions, from the export of a charge-point back end or from a run's own bids.csv."""

import datetime as dt
import re
import shlex
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Any

import numpy as np

from plugbid.day import Day, zone_named
from plugbid.errors import InputError
from plugbid.inputs.batteries import batteries, level
from plugbid.inputs.columns import vocabulary as names
from plugbid.inputs.columns.cells import factorize, rows_named
from plugbid.inputs.columns.matching import missing_column
from plugbid.inputs.hints import Hints
from plugbid.inputs.plausibility import session_warnings, swap_warnings
from plugbid.inputs.table import Field, ReadReport, Table, read_table
from plugbid.inputs.times.moments import date_of, from_wall, to_wall
from plugbid.inputs.times.stamps import DAY_SECONDS
from plugbid.units import Floats, Ints
from plugbid.wording import counted

_YEAR_2000 = 946_684_800
_LOOKS_LIKE = {
    "site": r"garage|(?<![a-z])site|location|depot|car.?park|parking.?lot|facility|building|standort|address",
    "driver": r"driver|(?<![a-z])user|card|rfid|id.?tag|customer|member",
}
_NAMES_NOTHING = r"type|category|time|date|duration|count|fee|cost|latitude|longitude|(?<![a-z])(ip|mac)(?![a-z])"


def _optional(name: str, unit: str | None, *aliases: str, **more: Any) -> Field:
    return Field(name, "number", unit, aliases, required=False, **more)


_BATTERY_WH, _LEVEL_WH, _CHARGER_W = (1_000, 990_000), (200, 190_000), (500, 490_000)
_SESSION_WH = (300, 290_000)
_FIELDS = (
    Field("arrival", "time", aliases=names.ARRIVAL, pattern=names.ARRIVAL_PATTERN),
    Field("departure", "time", None, names.DEPARTURE, False, allow_empty=True, pattern=names.DEPARTURE_PATTERN),
    _optional("duration", "s", *names.DURATION, unless="departure", unit_required=True, pattern="duration"),
    Field("id", "text", aliases=(*names.SESSION_ID, "id"), required=False),
    Field("stated_departure", "time", aliases=names.STATED_DEPARTURE, required=False),
    Field("site", "text", aliases=("site id", "site name"), required=False),
    Field("driver", "text", aliases=("driver id", "driver name", "user id", "user"), required=False),
    Field("charger", "text", aliases=names.CHARGER, required=False),
    Field("evse", "text", aliases=("evse id", "evse uid"), required=False),
    Field("connector", "text", aliases=names.CONNECTOR, required=False),
    _optional(
        "capacity_wh", "Wh", "battery capacity", "energy capacity", "battery size", "battery", typical=_BATTERY_WH
    ),
    _optional("initial_wh", "Wh", "initial energy", "initial charge", "arrival energy", typical=_LEVEL_WH),
    _optional("target_wh", "Wh", "target energy", "target charge", "departure energy", typical=_LEVEL_WH),
    _optional("floor_wh", "Wh", "minimum energy", "min energy", typical=_LEVEL_WH),
    _optional("minimum_wh", "Wh", "minimum", "immediate energy", typical=_LEVEL_WH),
    _optional("initial_soc", "fraction", *names.INITIAL_SOC),
    _optional("target_soc", "fraction", *names.TARGET_SOC),
    _optional("floor_soc", "fraction", "minimum soc", "min soc", "soc minimum", "floor"),
    _optional("max_charge_w", "W", "max charge power", "charger power", "rated power", typical=_CHARGER_W),
    _optional("max_discharge_w", "W", "max discharge power", "discharge power", typical=_CHARGER_W),
    _optional("measured_max_w", "W", "max power", "pmax", "peak power", "maximum power", typical=_CHARGER_W),
    _optional("max_cost", None),
    _optional("efficiency", "fraction"),
    Field("phase", "text", required=False),
    _optional("max_starts", None, "maximum starts"),
    _optional("energy", "Wh", *names.ENERGY, pattern=names.ENERGY_PATTERN, typical=_SESSION_WH),
    _optional("requested", "Wh", "requested energy", "energy requested", unless="energy", typical=_SESSION_WH),
    _optional(
        "meter_start", "Wh", "start value", "start meter", "meter start value", "zahlerstand start", unless="energy"
    ),
    _optional(
        "meter_stop",
        "Wh",
        "stop value",
        "meter end",
        "end meter",
        "meter stop value",
        "zahlerstand ende",
        unless="energy",
    ),
)


@dataclass(frozen=True)
class Sessions:
    """Usable sessions in the file's order. Times are Unix seconds, and each departure is after its arrival.

    The columns from `capacity_wh` on are NaN where the file gives nothing. Where it gives an initial charge or a
    target, both are set and differ by `energy_wh`, within the capacity. `energy_wh` is negative only for a target
    below the initial charge. `max_charge_w` is a rating, and `measured_max_w` the most that a session drew.
    `minimum_wh` is the energy that a driver wants at once. `site`, `driver` and `phase` are empty, and
    `stated_departure` is the real one, where the file gives none.
    """

    reading: ReadReport
    ids: list[str]
    site: list[str]
    driver: list[str]
    rows: Ints
    arrival: Ints
    departure: Ints
    stated_departure: Ints
    energy_wh: Floats
    capacity_wh: Floats
    initial_wh: Floats
    target_wh: Floats
    floor_wh: Floats
    minimum_wh: Floats
    max_charge_w: Floats
    max_discharge_w: Floats
    measured_max_w: Floats
    max_cost: Floats
    efficiency: Floats
    max_starts: Floats
    phase: list[str]

    def __len__(self) -> int:
        return len(self.ids)

    @property
    def timezone(self) -> str | None:
        """The zone that the file declares, which a market may take for its day."""
        return self.reading.timezone

    @property
    def notes(self) -> list[str]:
        return self.reading.notes

    def take(self, positions: Ints) -> "Sessions":
        def taken(column: Any) -> Any:
            return [column[at] for at in positions.tolist()] if isinstance(column, list) else column[positions]

        return replace(self, **{each.name: taken(getattr(self, each.name)) for each in fields(self)[1:]})

    def on(self, day: Day) -> "Sessions":
        """The sessions that arrive on that day. There is at least one."""
        chosen = np.flatnonzero((self.arrival >= day.start) & (self.arrival < day.end))
        if not chosen.size:
            raise self._choose_a_day(f"No session arrives on {day.date} in {day.timezone}.", day.timezone)
        return self.take(chosen)

    def folded(self, day: Day) -> "Sessions":
        """Every session moved to that day, with the same clock time of arrival and the same length."""
        midnight = np.datetime64(day.date, "s").astype(np.int64)
        moved, _ = from_wall(midnight + to_wall(self.arrival, day.zone) % DAY_SECONDS, day.zone)
        arrival = np.where((self.arrival >= day.start) & (self.arrival < day.end), self.arrival, moved)
        shift = arrival - self.arrival
        departure, stated = self.departure + shift, self.stated_departure + shift
        return replace(self, arrival=arrival, departure=departure, stated_departure=stated)

    def busiest_days(self, timezone: str, count: int | None = 3) -> list[tuple[dt.date, int]]:
        """Dates with their numbers of arrivals, busiest first."""
        days, arrivals = np.unique(to_wall(self.arrival, zone_named(timezone)) // DAY_SECONDS, return_counts=True)
        return [(date_of(days[at]), int(arrivals[at])) for at in np.argsort(-arrivals, kind="stable")[:count]]

    def select(self, date: dt.date | None, timezone: str | None, *, fold: bool = False) -> tuple[Day, "Sessions"]:
        """The day and sessions that `--date`, `--timezone` and `--fold` ask for.

        The zone defaults to the file's, and the date to the file's only day or, when folding, its busiest.
        """
        timezone = timezone or self.timezone or "UTC"
        if date is None:
            days = self.busiest_days(timezone, None)
            if len(days) > 1 and not fold:
                raise self._choose_a_day(f"The sessions arrive on {len(days):,} different days.", timezone)
            date = days[0][0]
        day = Day(date, timezone)
        return day, self.folded(day) if fold else self.on(day)

    def _choose_a_day(self, cause: str, timezone: str) -> InputError:
        busiest = ", ".join(f"{date} ({counted(count, 'session')})" for date, count in self.busiest_days(timezone))
        remedy = f"Choose a day with --date, or put them all on one with --fold. The busiest: {busiest}."
        return InputError(cause, remedy, file=self.reading.path)


def read_sessions(path: Path, hints: Hints | None = None) -> Sessions:
    """Read a table with an arrival, a departure or duration, and an energy for each session."""
    hints = hints or Hints()
    table = read_table(path, _FIELDS, hints)
    _check_columns(table)
    reading = table.reading
    table.skip(~table.given("departure") & ~table.given("duration"), "no departure")
    reading.warnings += swap_warnings(table)
    table.skip(table.times("arrival") < _YEAR_2000, "arrival before 2000")
    table.skip(_departures(table) == table.times("arrival"), "zero length")
    table.skip(_departures(table) < table.times("arrival"), "departure before arrival")
    table.skip(np.isnan(_energies(table)), "no energy")
    table.skip(_stated_energies(table) < 0, "negative energy")
    _skip_impossible(table)
    _skip_repeats(table)
    if not len(table):
        reasons = "; ".join(f"{reason} in {rows_named(rows)}" for reason, rows in reading.skipped.items())
        remedy = " ".join(reading.warnings) or "Check the columns, and name them with --column FIELD=HEADER."
        raise InputError(f"No session is usable: {reasons}.", remedy, file=reading.path)
    arrival, departure, energy = table.times("arrival"), _departures(table), _energies(table)
    reading.warnings += session_warnings(table, departure - arrival, energy)
    as_given = ("max_charge_w", "max_discharge_w", "measured_max_w", "minimum_wh", "max_cost", "efficiency")
    columns = batteries(table, energy) | {name: table.numbers(name) for name in (*as_given, "max_starts")}
    ids, sites, drivers = _unique_ids(table), table.text("site"), table.text("driver")
    stated, phase = _stated(table, departure), table.text("phase")
    return Sessions(
        reading, ids, sites, drivers, table.rows, arrival, departure, stated, energy, phase=phase, **columns
    )


def column_advice(field: str, unused: Sequence[str]) -> str | None:
    """Which flag to give, if an unused column seems to name each session's `site` or `driver`. It is only a guess."""
    for header in unused:
        if re.search(_LOOKS_LIKE[field], header.lower()) and not re.search(_NAMES_NOTHING, header.lower()):
            return f"If {header!r} names the {field}s, give --column {shlex.quote(f'{field}={header}')}."
    return None


def _stated(table: Table, departure: Ints) -> Ints:
    stated, given = table.times("stated_departure"), table.given("stated_departure")
    if (early := given & (stated <= table.times("arrival"))).any():
        table.reading.warnings.append(
            f"The stated departure is not after the arrival in {rows_named(table.rows[early])}, so the real one stands."
        )
    return np.where(given & ~early, stated, departure)


def _check_columns(table: Table) -> None:
    if "departure" not in table and "duration" not in table:
        raise missing_column(table.reading.path, table.reading.headers, "departure")
    levels = all(
        f"{end}_wh" in table or (f"{end}_soc" in table and "capacity_wh" in table) for end in ("initial", "target")
    )
    if not ("energy" in table or "requested" in table or levels or ("meter_start" in table and "meter_stop" in table)):
        raise missing_column(table.reading.path, table.reading.headers, "energy")
    if not ("meter_start" in table and "meter_stop" in table):
        table.forget("meter_start", "meter_stop")
    if "charger" not in table and "evse" not in table:
        table.forget("connector")
    table.forget(*(f"{name}_soc" for name in ("initial", "target", "floor") if table.given(f"{name}_wh").all()))


def _departures(table: Table) -> Ints:
    arrival = table.times("arrival")
    if "departure" not in table:
        return np.array(arrival + table.numbers("duration").clip(-1e9, 1e9).round(), dtype=np.int64)
    moments, mapping = table.moments["departure"], table.reading.mapping
    # In the hour that comes twice, a departure that would precede its arrival is in the second.
    departure: Ints = moments.seconds + np.where(moments.seconds <= arrival, np.maximum(moments.shift, 0), 0)
    if " + " in mapping["departure"] and mapping["departure"].split(" + ")[0] == mapping["arrival"].split(" + ")[0]:
        overnight = departure < arrival  # one date serves both clock times
        departure[overnight] = from_wall(moments.wall[overnight] + DAY_SECONDS, moments.zone)[0]
    return departure


def _stated_energies(table: Table) -> Floats:
    between = table.numbers("meter_stop") - table.numbers("meter_start")
    return table.numbers("energy", np.where(np.isnan(between), table.numbers("requested"), between))


def _energies(table: Table) -> Floats:
    stated = _stated_energies(table)
    return np.where(np.isnan(stated), level(table, "target") - level(table, "initial"), stated).round(6)


def _skip_impossible(table: Table) -> None:
    for name in ("capacity_wh", "initial_wh", "target_wh", "floor_wh", "minimum_wh", "max_charge_w", "max_discharge_w"):
        table.skip(table.numbers(name) < 0, f"negative {name}")
    for name in ("initial_soc", "target_soc", "floor_soc"):
        table.skip(np.abs(table.numbers(name) - 0.5) > 0.5 + 1e-6, f"{name} outside 0 to 100%")
    for name in ("initial_wh", "target_wh", "floor_wh"):
        table.skip(table.numbers(name) > table.numbers("capacity_wh"), f"{name} above the capacity")
    table.skip((table.numbers("efficiency") <= 0) | (table.numbers("efficiency") > 1), "efficiency outside 0 to 100%")


def _skip_repeats(table: Table) -> None:
    """Rows with one id and one arrival are one session, which its last closing describes."""
    ids = table.text("id")
    if "id" not in table or len(set(ids)) == len(ids):
        return
    codes = factorize(ids)[1]
    arrival, departure, energy = table.times("arrival"), _departures(table), _energies(table)
    order = np.lexsort((energy, departure, arrival, codes))
    earlier, later = order[:-1], order[1:]
    same = (codes[earlier] == codes[later]) & (arrival[earlier] == arrival[later]) & table.given("id")[earlier]
    identical = same & (departure[earlier] == departure[later]) & (energy[earlier] == energy[later])
    copies, closed_twice = (np.isin(np.arange(len(table)), earlier[each]) for each in (identical, same & ~identical))
    if closed_twice.any():
        table.reading.warnings.append(
            f"Sessions were closed twice with different readings ({rows_named(table.rows[closed_twice])}). "
            "The later closing of each was kept."
        )
    table.skip(copies, "duplicate")
    table.skip(closed_twice[~copies], "closed twice")


def _unique_ids(table: Table) -> list[str]:
    """The file's ids. A row without one gets `row-N`, and an id that comes again gets `-2`, `-3` and so on."""
    ids = [text or f"row-{row}" for text, row in zip(table.text("id"), table.rows.tolist(), strict=True)]
    taken = set(ids)
    if len(taken) == len(ids):
        return ids
    uses: dict[str, int] = {}
    for position, text in enumerate(ids):
        uses[text] = uses.get(text, 0) + 1
        if uses[text] > 1:
            while f"{text}-{uses[text]}" in taken:
                uses[text] += 1
            ids[position] = f"{text}-{uses[text]}"
            taken.add(ids[position])
    return ids
