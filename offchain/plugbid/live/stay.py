"""A driver's one stay, given by flags in place of a file of sessions."""

import datetime as dt
import math
from dataclasses import dataclass, replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Self

from plugbid.chain.days import MarketDay
from plugbid.chain.steps import RoleSteps
from plugbid.dayahead.options import DayAheadOptions
from plugbid.errors import InputError
from plugbid.live.files import PartyFiles
from plugbid.live.opening import parse_clock


@dataclass(frozen=True)
class StayFlags:
    """A stay as `plugbid bid` is given it. The times are local."""

    arrival: dt.time
    departure: dt.time
    energy_kwh: float
    max_cost: float | None

    @classmethod
    def of(cls, arrival: str | None, departure: str | None, energy: float | None, cost: float | None) -> Self | None:
        """From the flags, or None if none of them is given."""
        if (arrival, departure, energy, cost) == (None,) * 4:
            return None
        if arrival is None or departure is None or energy is None:
            raise InputError("A stay needs --arrival, --departure and --energy-kwh.", "Give all three.")
        if not 0 < energy <= 10_000:
            raise InputError(f"--energy-kwh {energy:g} is out of range.", "Give more than 0, and at most 10000.")
        if not math.isfinite(cost or 0):
            raise InputError(f"--max-cost {cost} is not an amount.")
        return cls(parse_clock(arrival, "--arrival"), parse_clock(departure, "--departure"), energy, cost)

    def steps_for(self, day: MarketDay, files: PartyFiles) -> RoleSteps:
        """The stay is read as a file of one session, so that the scenario fills in battery and charger as usual."""
        options = files.options
        if not isinstance(options, DayAheadOptions) or options.sessions or options.vehicles:
            cause = "--arrival describes a day-ahead stay, in place of --sessions and --vehicles."
            raise InputError(cause, "Leave out one or the other.")
        date, zone = day.day.date, day.day.zone
        leaves_on = date + dt.timedelta(days=self.departure <= self.arrival)
        row = {
            "arrival": dt.datetime.combine(date, self.arrival, zone).isoformat(),
            "departure": dt.datetime.combine(leaves_on, self.departure, zone).isoformat(),
            "energy_kwh": f"{self.energy_kwh:f}",
        } | ({} if self.max_cost is None else {"max_cost": f"{self.max_cost:f}"})
        with TemporaryDirectory() as folder:
            (path := Path(folder, "stay.csv")).write_text(f"{','.join(row)}\n{','.join(row.values())}\n")
            return replace(files, options=replace(options, sessions=path)).steps_for(day)
