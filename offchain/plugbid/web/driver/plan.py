"""A running stay's plan, as the page draws it."""

import datetime as dt
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby, pairwise
from typing import Any, Self

import numpy as np

from plugbid.day import SLOT_SECONDS
from plugbid.gateway.standing import WEEKDAYS
from plugbid.reports.chart_data import ChartData
from plugbid.sites.model import JOULES_PER_WH
from plugbid.spot.onchain.history import FleetHistory
from plugbid.units import MICRO, WH_PER_KWH

WIDTH, HEIGHT = 320, 96
"""The size of the chart. Power and price are each scaled to fill its height."""

_TICK_SECONDS = 300
_DAY_SECONDS = 24 * 3600

_Span = tuple[int, int, int]
"""A start, an end, and the watts between them."""


@dataclass(frozen=True)
class PlanChart:
    """The planned power and the prices, from now to the departure."""

    runs: list[tuple[dt.datetime, dt.datetime]]
    """From when to when the car charges."""
    power_now_w: int
    bars: str
    """An SVG path of the power, from now to the departure."""
    line: str
    """An SVG path of the prices, as far as they are posted."""
    prices: list[int]
    steps: list[tuple[dt.datetime, int, int | None]]
    """Each moment at which the power or the price changes, with both. None is a price that is not posted."""
    ticks: list[dt.datetime]
    needs_dates: bool
    """Whether it reaches so far that a time of day could mean more than one day."""
    ready_at: dt.datetime | None
    """When the car has the energy that it is expected to want. None if it has that, or the plan does not get there."""
    saving_if_stated: int
    """What the rest of that energy costs in this plan, beyond the cheapest slots before the expected departure."""

    @classmethod
    def of(cls, stay: dict[str, Any], now: int, fleet: FleetHistory, zone: dt.tzinfo) -> Self:
        """Draw a stay as the gateway describes it. If its departure has passed, the chart goes on to the plan's end."""
        end = stay["departure"] if stay["departure"] > now else max([now + 3600, *(p["start"] for p in stay["plan"])])
        planned = [] if stay["state"] == "full" else stay["plan"]  # such a car is only offered power in case it wakes
        periods = [(max(each["start"], now), each["power_w"]) for each in planned if each["start"] < end]
        drawing = [
            (start, until, w) for (start, w), (until, _) in pairwise([*periods, (end, 0)]) if w and start < until
        ]
        lacks = (stay["energy_wh"] - stay["delivered_wh"]) * JOULES_PER_WH
        if stay["charge_now"] and drawing:  # its plan reaches only an hour or two ahead, and is then renewed
            needed = _until_charged([*drawing[:-1], (drawing[-1][0], now + 14 * _DAY_SECONDS, drawing[-1][2])], lacks)
        else:
            needed = _until_charged(drawing, lacks)
        runs: list[tuple[int, int]] = []
        for start, until, _ in drawing:
            runs.append((runs.pop()[0] if runs and runs[-1][1] == start else start, until))

        def x(moment: int) -> str:
            return f"{WIDTH * (min(max(moment, now), end) - now) / (end - now):.1f}"

        def local(moment: int) -> dt.datetime:
            return dt.datetime.fromtimestamp(moment, zone)

        most_w = max((w for *_, w in drawing), default=1)
        bars = (f"M{x(start)} {HEIGHT}v{-HEIGHT * w / most_w:.1f}H{x(until)}V{HEIGHT}z" for start, until, w in drawing)
        series, posted = fleet.prices(now // SLOT_SECONDS, (end - 1) // SLOT_SECONDS + 1)
        posted[0] |= fleet.version > 1  # a slot that has begun keeps its standing price
        prices = series.import_price[posted.cumprod() > 0].tolist()
        low, high = min(prices, default=0), max(prices, default=0)
        points = (
            f"{x(edge * SLOT_SECONDS)} {HEIGHT * (0.9 - 0.8 * (price - low) / (high - low or 1)):.1f}"
            for slot, price in enumerate(prices, series.first_slot)
            for edge in (slot, slot + 1)
        )
        return cls(
            runs=[(local(start), local(until)) for start, until in runs],
            power_now_w=drawing[0][2] if drawing and drawing[0][0] == now else 0,
            bars="".join(bars),
            line=f"M{'L'.join(points)}" if prices else "",
            prices=prices,
            steps=[(local(start), w, price) for start, w, price in _steps(drawing, prices, now, end)],
            ticks=[local(round((now + end) / 2 / _TICK_SECONDS) * _TICK_SECONDS), local(end)],
            needs_dates=end - now > _DAY_SECONDS,
            ready_at=local(needed[-1][1]) if needed else None,
            saving_if_stated=0 if stay["is_stated"] else _cost_of_caution(needed, prices, now, end),
        )

    def data(self, currency: str) -> ChartData:
        """For the table under the chart."""
        names = [f"{start:%a %H:%M}" if self.needs_dates else f"{start:%H:%M}" for start, *_ in self.steps]
        values = np.array([step[1:] for step in self.steps], dtype=np.float64) / (WH_PER_KWH, MICRO)
        return ChartData("Your plan", "", "From", ["Power (kW)", f"Price ({currency} per kWh)"], names, values)


def week_in_words(ready_by: Sequence[str]) -> str:
    """A standing plan's times, as in "07:00 Mon-Fri, 10:00 Sat"."""
    words = []
    for time, same in groupby(zip(ready_by, WEEKDAYS, strict=True), lambda each: each[0]):
        days = [day[:3].title() for _, day in same]
        if time:
            span = days[0] if len(days) == 1 else f"{days[0]}\N{EN DASH}{days[-1]}"
            words.append(f"{time} {'every day' if len(days) == len(WEEKDAYS) else span}")
    return ", ".join(words)


def _steps(spans: list[_Span], prices: list[int], now: int, end: int) -> list[tuple[int, int, int | None]]:
    """When the power or the price changes, and to what. `prices` begin with the current slot."""
    slot_starts = range(now - now % SLOT_SECONDS + SLOT_SECONDS, end, SLOT_SECONDS)[: len(prices)]
    price_in = dict(enumerate(prices, now // SLOT_SECONDS))

    def at(moment: int) -> tuple[int, int | None]:
        return sum(w for start, until, w in spans if start <= moment < until), price_in.get(moment // SLOT_SECONDS)

    moments = sorted({now, *slot_starts, *(edge for *edges, _ in spans for edge in edges)} - {end})
    return [(next(same), *both) for both, same in groupby(moments, at)]


def _until_charged(spans: list[_Span], joules: int) -> list[_Span]:
    """The beginning of a plan, as far as it takes to give this much. It is empty if the plan gives less."""
    for count, (start, until, power_w) in enumerate(spans):
        if 0 < joules <= (until - start) * power_w:
            return [*spans[:count], (start, start - (-joules // power_w), power_w)]
        joules -= (until - start) * power_w
    return []


def _cost_of_caution(spans: list[_Span], prices: list[int], now: int, end: int) -> int:
    """What these spans cost, less the same energy at their top power in the cheapest slots until `end`.

    `prices` begin with the current slot. Zero if they do not reach `end`. Other cars are left out, so it is a bound.
    """
    edges = [now, *range(now - now % SLOT_SECONDS + SLOT_SECONDS, end, SLOT_SECONDS), end]
    if not spans or len(prices) < len(edges) - 1:
        return 0
    slots = sorted(zip(prices, pairwise(edges), strict=False))
    drawn = [sum(max(min(until, b) - max(start, a), 0) * w for start, until, w in spans) for _, (a, b) in slots]
    left, most_w, extra = sum(drawn), max(w for *_, w in spans), 0
    for (price, (first, last)), joules in zip(slots, drawn, strict=True):
        cheapest = min(left, most_w * (last - first))
        left, extra = left - cheapest, extra + price * (joules - cheapest)
    return extra // (JOULES_PER_WH * WH_PER_KWH)
