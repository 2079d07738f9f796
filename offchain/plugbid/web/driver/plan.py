"""A running stay's plan, as the page draws it."""

import datetime as dt
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, Self

from plugbid.day import SLOT_SECONDS
from plugbid.spot.onchain.history import FleetHistory

WIDTH, HEIGHT = 320, 96
"""The size of the chart. Power and price are each scaled to fill its height."""

_TICK_SECONDS = 300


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
    ticks: list[dt.datetime]

    @classmethod
    def of(cls, stay: dict[str, Any], now: int, fleet: FleetHistory, zone: dt.tzinfo) -> Self:
        """Draw a stay as the gateway describes it. If its departure has passed, the chart shows the next hour."""
        end = stay["departure"] if stay["departure"] > now else now + 3600
        periods = [(max(each["start"], now), each["power_w"]) for each in stay["plan"] if each["start"] < end]
        drawing = [
            (start, until, w) for (start, w), (until, _) in pairwise([*periods, (end, 0)]) if w and start < until
        ]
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
            ticks=[local(round((now + end) / 2 / _TICK_SECONDS) * _TICK_SECONDS), local(end)],
        )
