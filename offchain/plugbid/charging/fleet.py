"""A day's schedules as requests to chargers, and how far the requests are from the schedules."""

import re
import zlib
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import Any

from plugbid.charging.ocpp import MAX_INTEGER, VERSIONS, Profile
from plugbid.charging.schedule import Run, Schedule, SiteLimit
from plugbid.charging.shaping import Bounds, peak_w, periods_of, shaped
from plugbid.charging.sharing import within_limits
from plugbid.charging.supply import VOLTAGE, Supply, Unit, phases_for
from plugbid.errors import InputError

FEWEST_PERIODS = 3
"""A wait, a run and a stop."""
GROUP = 100
"""Vehicles are fitted around each other in groups of this many, so one request never costs a whole fleet's work."""

_MAX_TRANSACTION_CHARACTERS = 36


@dataclass(frozen=True)
class Request:
    payload: dict[str, Any]
    schedule: Schedule
    runs: list[Run]
    switches_phases: bool

    def distance_wh(self) -> tuple[float, float]:
        """The energy that moved to other slots, and the net energy that is missing, which is negative if extra."""
        seconds = self.schedule.slot_seconds
        joules: dict[int, float] = {slot: wh * 3600 for slot, wh in self.schedule.energy_wh.items()}
        grid = min(joules, default=0)
        for run in self.runs:
            for slot in range(run.start - (run.start - grid) % seconds, run.end, seconds):
                joules[slot] = joules.get(slot, 0) - run.power_w * (min(run.end, slot + seconds) - max(run.start, slot))
        missing = sum(joules.values())
        return (sum(map(abs, joules.values())) - abs(missing)) / 2 / 3600, missing / 3600


@dataclass(frozen=True)
class Requests:
    """By the keys of the schedules."""

    made: dict[str, Request] = field(default_factory=dict)
    refused: dict[str, InputError] = field(default_factory=dict)

    def peaks_w(self) -> tuple[float, float]:
        """The most that the vehicles draw together at any moment: by these requests, and by their schedules."""
        made = self.made.values()
        return (
            peak_w([run for each in made for run in each.runs]),
            peak_w([run for each in made for run in each.schedule.even_runs()]),
        )

    def site_peaks_w(self) -> dict[SiteLimit, float]:
        """The most that these requests draw together at each site, phase and circuit that has a limit."""
        runs: dict[SiteLimit, list[Run]] = defaultdict(list)
        for each in self.made.values():
            for limit, part in each.schedule.parts.items():
                runs[limit] += [run._replace(power_w=part * run.power_w) for run in each.runs]
        return {site: peak_w(own) for site, own in runs.items()}


@dataclass(frozen=True)
class Charger:
    """What a request depends on that no market knows."""

    version: str
    min_power_w: int | None = None
    """By default 6 A on each of `phases`, or on one."""
    connector: int = 1
    stack_level: int = 0
    transaction: str | None = None
    unit: Unit = "W"
    phases: int | None = None
    """If not given: three where the rating or `min_power_w` calls for them and the power allows, otherwise one."""
    voltage: int = VOLTAGE
    max_periods: int | None = None

    def __post_init__(self) -> None:
        if self.version not in VERSIONS:
            raise InputError(f"OCPP {self.version} is not known.", f"Choose one of {', '.join(VERSIONS)}.")
        if self.transaction is None:
            return
        if not 0 < len(self.transaction) <= _MAX_TRANSACTION_CHARACTERS:
            raise InputError(f"A transaction's id has 1 to {_MAX_TRANSACTION_CHARACTERS} characters.")
        is_integer = re.fullmatch("-?[0-9]+", self.transaction) and abs(int(self.transaction)) <= MAX_INTEGER
        if self.version == "1.6" and not is_integer:
            raise InputError(f"In OCPP 1.6 a transaction's id is a 32-bit integer, and {self.transaction!r} is not.")

    def requests(self, schedules: Mapping[str, Schedule], wanted: Collection[str] | None = None) -> Requests:
        """For the vehicles `wanted`, or for all. A vehicle's request is the same whoever else is wanted."""
        found = Requests()
        for group in _groups(schedules):
            if wanted is None or any(key in wanted for key in group):
                self._add({key: schedules[key] for key in group}, found)
        keys = schedules if wanted is None else wanted
        return Requests(
            {key: found.made[key] for key in keys if key in found.made},
            {key: found.refused[key] for key in keys if key in found.refused},
        )

    def _add(self, group: Mapping[str, Schedule], requests: Requests) -> None:
        usable = {}
        for key, schedule in group.items():
            try:
                usable[key] = schedule, self._bounds(schedule)
            except InputError as refusal:
                requests.refused[key] = refusal
        vehicles = list(usable.values())
        fleet = [runs for first in range(0, len(vehicles), GROUP) for runs in shaped(vehicles[first : first + GROUP])]
        if vehicles and vehicles[0][0].shares:
            fleet = within_limits(vehicles, fleet)
        for key, runs in zip(usable, fleet, strict=True):
            schedule, bounds = usable[key]
            profile = self._profile(schedule, bounds, runs)
            switches = bounds.supply.phases > 1 and any(abs(run.power_w) < profile.one_phase_below_w for run in runs)
            requests.made[key] = Request(profile.request(self.version), schedule, runs, switches)

    def _bounds(self, schedule: Schedule) -> Bounds:
        """Raises InputError for a schedule that this charger cannot follow."""
        powers_w = [run.power_w for run in schedule.even_runs()]
        if schedule.discharges and self.version != "2.1":
            cause = f"The schedule discharges, which OCPP {self.version} cannot express."
            raise InputError(cause, "Ask for version 2.1, or bid with a discharge power of 0.")
        turns = sum(before * after < 0 for before, after in pairwise(powers_w))
        if self.max_periods and self.max_periods < FEWEST_PERIODS + 2 * turns:
            cause = f"The schedule turns between charge and discharge too often for {self.max_periods} periods."
            raise InputError(cause, "Allow more periods, or bid with a discharge power of 0.")

        # A market that knows no rating is held to the most that it planned.
        charge_w = schedule.max_charge_w or max(powers_w, default=0)
        discharge_w = schedule.max_discharge_w or -min(powers_w, default=0)
        three = Supply(self.unit, 3, self.voltage)
        phases = schedule.phases or self.phases
        has_three = (self.min_power_w or 0) >= three.min_power_w
        supply = replace(three, phases=phases or (3 if has_three else phases_for(max(charge_w, discharge_w))))
        least_w = replace(supply, phases=phases or 1).min_power_w if self.min_power_w is None else self.min_power_w
        unrated_w = supply.rounded_up(least_w)
        return Bounds(
            supply,
            least_w,
            schedule.max_charge_w or max(supply.rounded_up(charge_w), unrated_w),
            schedule.max_discharge_w or max(supply.rounded_up(discharge_w), unrated_w),
            self.max_periods,
        )

    def _profile(self, schedule: Schedule, bounds: Bounds, runs: list[Run]) -> Profile:
        return Profile(
            # The same stay keeps its number, so a profile that is sent again replaces the one before.
            number=zlib.crc32(f"{schedule.vehicle} {schedule.arrival} {self.connector}".encode()) % MAX_INTEGER + 1,
            connector=self.connector,
            supply=bounds.supply,
            periods=periods_of(runs, schedule.arrival, schedule.departure),
            end=schedule.departure,
            transaction=self.transaction,
            stack_level=self.stack_level,
            one_phase_below_w=0 if schedule.phases or self.phases else bounds.supply.min_power_w,
        )


def _groups(schedules: Mapping[str, Schedule]) -> Iterator[list[str]]:
    """The vehicles whose requests depend on each other. Under a limit, those are all until the site is next empty."""
    by_site = defaultdict(list)
    for key in sorted(schedules, key=lambda key: (schedules[key].arrival, schedules[key].vehicle)):
        by_site[schedules[key].shares].append(key)
    for site, keys in by_site.items():
        group: list[str] = []
        busy_until = 0
        for key in keys:
            if group and (schedules[key].arrival >= busy_until if site else len(group) == GROUP):
                yield group
                group = []
            group.append(key)
            busy_until = max(busy_until, schedules[key].departure)
        yield group
