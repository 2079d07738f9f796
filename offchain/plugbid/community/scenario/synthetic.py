"""The paper's case study. Its profiles are published only as figures, so ours are synthetic.

They match the equipment of Table 1, the ranges of Table 2 and the daily totals of section 3. Any other size
repeats the paper's 35 members in the same proportions, each with a profile of its own.
"""

import datetime as dt
from dataclasses import dataclass

import numpy as np

from plugbid.community.model import VEHICLE
from plugbid.community.scenario.members import Member, Trip, tariff_by_slot
from plugbid.day import Day
from plugbid.units import WH_PER_KWH, Floats, Ints

DAY = Day(dt.date(2020, 9, 15), "Europe/Lisbon")
PAPER_MEMBERS = 35
FEED_IN_TARIFF = 0.095

_TWO_PERIODS = (8 * 60, 22 * 60)
_THREE_PERIODS = (8 * 60, 10 * 60 + 30, 13 * 60, 19 * 60 + 30, 21 * 60, 22 * 60)
TARIFFS = {
    "household-two-period": dict(zip(_TWO_PERIODS, (0.189, 0.101), strict=True)),
    "business-two-period": dict(zip(_TWO_PERIODS, (0.185, 0.098), strict=True)),
    "business-three-period": dict(zip(_THREE_PERIODS, (0.158, 0.294, 0.158, 0.294, 0.158, 0.094), strict=True)),
}
"""Prices by the minute of the day from which they hold. Table 2 gives the extremes; the rest is our assumption."""

FIXED_COSTS = {3.45: 0.218, 4.6: 0.292, 5.75: 0.344, 6.9: 0.398, 10.35: 0.558, 13.8: 0.719, 20.7: 1.024}
"""A day's fixed cost by contracted kW. Table 2 gives four of these, and the others lie between."""


@dataclass(frozen=True)
class _Group:
    """Prosumers of one type, with the totals of the paper's group."""

    contracted_kw: tuple[float, ...]
    tariffs: tuple[str, ...]
    load_kwh: float
    pv_kwh: float
    base: float
    humps: tuple[tuple[float, float, float], ...]
    """The hour, width and height of each rise of the load over its base."""
    noise: float


_GROUPS = {
    "household": _Group(
        (4.6, 5.75, 6.9, 3.45, 6.9, 5.75), ("household-two-period",), 173.4, 106.1,
        0.45, ((7.5, 1.0, 0.6), (13, 1.3, 0.6), (20.5, 1.8, 1.5)), 0.35,
    ),
    "commercial": _Group(
        (4.6, 5.75, 6.9, 10.35, 5.75, 6.9, 4.6, 13.8), ("business-two-period", "business-three-period"), 189.2, 127.37,
        0.45, ((10.5, 1.8, 0.9), (16.5, 2.4, 1.0)), 0.25,
    ),
    "industrial": _Group(
        (20.7,), ("business-three-period",), 136.6, 61.6,
        0.65, ((10, 2.0, 0.6), (16, 2.2, 0.6)), 0.06,
    ),
}  # fmt: skip

_SONNEN, _POWERWALL, _SMILE = (15.0, 3.3), (13.5, 5.0), (14.5, 2.867)
_BATTERIES = (_SONNEN, _POWERWALL) * 4 + (_SMILE, _POWERWALL) * 2 + (_SMILE, _SONNEN) + ((30.0, 6.6),)
"""kWh and kW for each prosumer. The last, the industry's, is two of Sonnen's."""

_CARS = (
    [(50.0, 11.0, 13.8)] * 5 + [(35.8, 7.2, 10.35)] * 4 + [(40.0, 3.6, 4.6)] * 4 + [(82.0, 11.0, 13.8)] * 3
    + [(36.8, 7.2, 10.35)] * 2 + [(35.5, 6.6, 6.9), (50.0, 7.4, 10.35)]
)  # fmt: skip
"""Battery kWh, charger kW and the lowest contracted power that covers the charger."""

_HOMES = {0: 0, 2: 1, 3: 2}
"""Vehicles 1, 3 and 4 belong to households."""

_DRIVING_KWH = 185.26
_MINIMUM_CHARGE = 0.2
_EFFICIENCY = 0.9


def paper_members(day: Day, users: int = PAPER_MEMBERS, seed: int = 0) -> list[Member]:
    """The prosumers and then the vehicles, `users` in all."""
    random = np.random.default_rng(seed)
    prosumer_count = max(round(users * len(_BATTERIES) / PAPER_MEMBERS), 1)
    prosumers = _prosumers(day, prosumer_count, random)
    return prosumers + _vehicles(day, users - prosumer_count, prosumers, random)


def _prosumers(day: Day, count: int, random: np.random.Generator) -> list[Member]:
    hours = _hours(day)
    places = [(kind, place) for kind, group in _GROUPS.items() for place in range(len(group.contracted_kw))]
    # A last, partial round of the paper's fifteen takes them evenly, so that it keeps the mix of types.
    whole, rest = divmod(count, len(places))
    picks = [*range(len(places))] * whole + [index * len(places) // rest for index in range(rest)]
    members: dict[int, Member] = {}
    for kind, group in _GROUPS.items():
        rows = [row for row, pick in enumerate(picks) if places[pick][0] == kind]
        share = len(rows) / len(group.contracted_kw) * WH_PER_KWH
        loads = _scaled([_load_shape(hours, group, random) for _ in rows], group.load_kwh * share)
        pvs = _scaled([_pv_shape(hours, random) for _ in rows], group.pv_kwh * share)
        for number, row in enumerate(rows):
            place = places[picks[row]][1]
            capacity, power = _BATTERIES[picks[row]]
            contracted, tariff = group.contracted_kw[place], group.tariffs[place % len(group.tariffs)]
            members[row] = Member(
                id=f"{kind}-{number + 1}",
                type=kind,
                tariff=tariff,
                retail_price=tariff_by_slot(TARIFFS[tariff], day),
                contracted_kw=contracted,
                fixed_cost=FIXED_COSTS[contracted],
                battery_kwh=capacity,
                charge_kw=power,
                efficiency=_EFFICIENCY,
                load_wh=loads[number],
                pv_wh=pvs[number],
            )
    return [members[row] for row in range(count)]


def _vehicles(day: Day, count: int, prosumers: list[Member], random: np.random.Generator) -> list[Member]:
    cars = [_CARS[index] for index in random.permutation(len(_CARS))]
    journeys = [_journeys(random) for _ in range(count)]
    lengths = [np.array([length for *_, length in journey]) for journey in journeys]
    trip_wh = iter(_scaled([np.concatenate([[], *lengths])], _DRIVING_KWH * WH_PER_KWH * count / len(_CARS))[0])
    households = [member.id for member in prosumers if member.type == "household"]
    members = []
    for number, journey in enumerate(journeys):
        round_, place = divmod(number, len(_CARS))
        capacity, charger, contracted = cars[place]
        house = round_ * len(_GROUPS["household"].contracted_kw) + _HOMES.get(place, len(households))
        home = households[house] if house < len(households) else None
        trips = [
            Trip(
                _moment(day, leaves), _moment(day, arrives), int(next(trip_wh)), bool(home) and leg == len(journey) - 1
            )
            for leg, (leaves, arrives, _) in enumerate(journey)
        ]
        members.append(
            Member(
                id=f"ev-{number + 1}",
                type=VEHICLE,
                tariff="household-two-period",
                retail_price=tariff_by_slot(TARIFFS["household-two-period"], day),
                contracted_kw=contracted,
                fixed_cost=FIXED_COSTS[contracted],
                battery_kwh=capacity,
                minimum_kwh=round(capacity * _MINIMUM_CHARGE, 3),
                charge_kw=charger,
                efficiency=_EFFICIENCY,
                home=home,
                trips=trips,
            )
        )
    return members


def _journeys(random: np.random.Generator) -> list[tuple[float, float, float]]:
    """The hours of leaving and arriving, and a relative length, for trips in the three waves of Figure 2d."""
    distance = float(np.clip(random.lognormal(0, 0.45), 0.3, 2.2))
    duration = float(np.clip(0.25 + 0.6 * distance, 0.5, 1.5))
    morning = float(np.clip(random.normal(7.9, 0.6), 6.25, 10.25 - duration))
    evening = float(np.clip(random.normal(18.9, 0.7), 17.75, 21.5 - duration))
    lunch, goes_to_lunch = random.uniform(11.5, 13.0), random.random() < 0.4
    midday = [(lunch, lunch + 0.25, 0.2), (lunch + 1.5, lunch + 1.75, 0.2)] if goes_to_lunch else []
    return [(morning, morning + duration, distance), *midday, (evening, evening + duration, distance)]


def _moment(day: Day, hour: float) -> int:
    """The start of the quarter-hour nearest to this clock time."""
    quarters = Day(day.date, day.timezone)
    return int(quarters.starts()[np.abs(quarters.clock_minutes() - hour * 60).argmin()])


def _hours(day: Day) -> Floats:
    return day.clock_minutes() / 60 + day.slot_hours / 2


def _load_shape(hours: Floats, group: _Group, random: np.random.Generator) -> Floats:
    shift = random.normal(0, 0.5)
    humps = sum(height * np.exp(-0.5 * ((hours - hour - shift) / width) ** 2) for hour, width, height in group.humps)
    noise = np.exp(group.noise * np.clip(random.normal(size=len(hours)), -2, 2))
    return np.asarray((group.base + humps) * noise * random.uniform(0.75, 1.25))


def _pv_shape(hours: Floats, random: np.random.Generator) -> Floats:
    """A clear September day, whose energy is about six hours of its peak as in the paper."""
    daylight = np.clip((hours - 7 - random.normal(0, 0.2)) / 12, 0, 1)
    clouds = 1 - 0.08 * random.random(len(hours))
    return np.asarray(np.sin(np.pi * daylight) ** 2 * clouds * random.uniform(0.6, 1.4))


def _scaled(shapes: list[Floats], total_wh: float) -> Ints:
    """The shapes in whole Wh that add up to the total."""
    running = np.cumsum(shapes)
    if not running.size:
        return np.zeros((len(shapes), 0), dtype=np.int64)
    whole = np.rint(running * total_wh / running[-1]).astype(np.int64)
    return np.asarray(np.diff(whole, prepend=0).reshape(len(shapes), -1))
