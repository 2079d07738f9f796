"""A community's members as a user describes them, and their conversion to the arrays that the solver takes."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from plugbid.community.model import NO_HOME, VEHICLE, Community
from plugbid.day import Day
from plugbid.inputs.hours import prices_at
from plugbid.units import WH_PER_KWH, Bools, Floats, Ints, to_micro

Curtailment = Literal["excess", "surplus"]
"""The PV that may go unused: only what exceeds the load and the export limit, or all that exceeds the load."""


class Trip(NamedTuple):
    departure: int
    arrival: int
    energy_wh: int
    ends_at_home: bool


@dataclass(frozen=True, kw_only=True)
class Member:
    """A row of the members table in its own units, with the member's profiles. None takes the default."""

    id: str
    type: str
    tariff: str
    retail_price: Ints
    contracted_kw: float
    fixed_cost: float = 0.0
    export_price: float | None = None
    export_limit_kw: float | None = None
    trade_limit_kw: float | None = None
    battery_kwh: float = 0.0
    minimum_kwh: float = 0.0
    initial_kwh: float | None = None
    final_kwh: float | None = None
    charge_kw: float = 0.0
    discharge_kw: float | None = None
    efficiency: float = 0.9
    home: str | None = None
    load_wh: Ints | None = None
    pv_wh: Ints | None = None
    trips: Sequence[Trip] = ()


def tariff_by_slot(prices: Mapping[int, float], day: Day) -> Ints:
    """Each slot's mean price. `prices` gives each price by the minute of the day at which it begins."""
    minutes = day.clock_minutes()[:, None] + np.arange(day.slot_seconds // 60)
    return to_micro(prices_at(prices, minutes).mean(axis=1))


def assemble(day: Day, members: Sequence[Member], export_price: Ints, curtail: Curtailment = "excess") -> Community:
    """Defaults follow the paper: a prosumer may export and trade half its contracted power, a vehicle all of it."""

    def column(pick: Callable[[Member], float | None], default: Ints | int = 0) -> Ints:
        kilo = np.array([pick(member) for member in members], dtype=np.float64)
        return np.where(np.isnan(kilo), default, np.rint(kilo * WH_PER_KWH)).astype(np.int64)

    def profile(pick: Callable[[Member], Ints | None]) -> Ints:
        return np.array([np.zeros(day.slots) if (own := pick(each)) is None else own for each in members], np.int64)

    row_of = {member.id: row for row, member in enumerate(members)}
    is_prosumer = np.array([member.type != VEHICLE for member in members])
    contracted_w, charge_w = column(lambda m: m.contracted_kw), column(lambda m: m.charge_kw)
    export_limit_w = column(lambda m: m.export_limit_kw, contracted_w // 2) * is_prosumer
    minimum_wh = column(lambda m: m.minimum_kwh)
    initial_wh = column(lambda m: m.initial_kwh, minimum_wh)
    load_wh, pv_wh = profile(lambda m: m.load_wh), profile(lambda m: m.pv_wh)
    must_export = export_limit_w[:, None] * (day.slot_hours if curtail == "excess" else 0.0)
    trip_wh, driving, at_home = map(np.array, zip(*(_whereabouts(day, member) for member in members), strict=True))
    own_prices = profile(lambda m: export_price if m.export_price is None else to_micro([m.export_price] * day.slots))
    return Community(
        day=day,
        ids=np.array([member.id for member in members]),
        types=np.array([member.type for member in members]),
        home=np.array([NO_HOME if member.home is None else row_of[member.home] for member in members]),
        contracted_w=contracted_w,
        export_limit_w=export_limit_w,
        trade_limit_w=column(lambda m: m.trade_limit_kw, np.where(is_prosumer, contracted_w // 2, contracted_w)),
        fixed_cost=to_micro([member.fixed_cost for member in members]),
        retail_price=profile(lambda m: m.retail_price),
        export_price=own_prices * is_prosumer[:, None],
        charge_w=charge_w,
        discharge_w=column(lambda m: m.discharge_kw, charge_w) * is_prosumer,
        capacity_wh=column(lambda m: m.battery_kwh),
        minimum_wh=minimum_wh,
        initial_wh=initial_wh,
        final_wh=column(lambda m: m.final_kwh, initial_wh),
        efficiency=np.array([member.efficiency for member in members], dtype=np.float64),
        load_wh=load_wh,
        pv_wh=pv_wh,
        curtailable_wh=np.maximum(pv_wh - load_wh - must_export, 0.0),
        trip_wh=trip_wh,
        driving=driving,
        at_home=at_home,
        willing=np.ones_like(driving),
    )


def _whereabouts(day: Day, member: Member) -> tuple[Floats, Bools, Bools]:
    """The energy driven in each slot, whether any of the slot is spent driving, and whether it is spent at home.

    A vehicle that has a home is there until its first trip. Of a trip across midnight, the day bears its share.
    """
    starts = day.starts()
    trip_wh, driving = np.zeros(day.slots), np.zeros(day.slots, dtype=np.bool_)
    at_home = np.full(day.slots, member.home is not None)
    for trip in sorted(member.trips):
        seconds = np.minimum(trip.arrival, starts + day.slot_seconds) - np.maximum(trip.departure, starts)
        trip_wh += trip.energy_wh * np.maximum(seconds, 0) / (trip.arrival - trip.departure)
        driving |= seconds > 0
        at_home[starts >= trip.departure] = trip.ends_at_home
    return trip_wh, driving, at_home & ~driving
