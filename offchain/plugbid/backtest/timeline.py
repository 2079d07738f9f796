"""The days' loads laid on one timeline, where one day's night meets the next day's morning."""

import datetime as dt
from collections.abc import Sequence

import numpy as np

from plugbid.day import Day
from plugbid.reports.content import Chart, Columns, Load, Series, Table
from plugbid.reports.names import label_of

_MOST_POINTS = 1_500


class LoadTimeline:
    """The load in each slot of a whole backtest.

    `loads` are in the order of their days, and share a time zone and a slot length.
    """

    def __init__(self, loads: Sequence[Load]) -> None:
        self._first = first = loads[0].day
        offsets = [(load.day.start - first.start) // first.slot_seconds for load in loads]
        slots = max(at + len(kw) for at, load in zip(offsets, loads, strict=True) for kw in load.fleet_kw.values())
        self._base_kw = np.zeros(slots)
        self._fleet_kw = {name: np.zeros(slots) for load in loads for name in load.fleet_kw}
        for at, load in zip(offsets, loads, strict=True):
            self._base_kw[at : at + len(load.base_kw)] = load.base_kw
            for name, kw in load.fleet_kw.items():
                self._fleet_kw[name][at : at + len(kw)] += kw
        self._total_kw = {name: self._base_kw + kw for name, kw in self._fleet_kw.items()}

    @property
    def summary(self) -> dict[str, dict[str, float]]:
        """Each strategy's peak and net energy. A peak includes the base load, and the energy is the fleet's alone."""
        return {
            "peak_kw": {name: round(float(kw.max()), 6) for name, kw in self._total_kw.items()},
            "net_kwh": {
                name: round(float(kw.sum()) * self._first.slot_hours, 6) for name, kw in self._fleet_kw.items()
            },
        }

    def peak_on(self, date: dt.date) -> float | None:
        """The peak load with the market on that date, from midnight to midnight."""
        first, day = self._first, Day(date, self._first.timezone)
        start, end = (max(moment - first.start, 0) // first.slot_seconds for moment in (day.start, day.end))
        kw = next(iter(self._total_kw.values()))[start:end]
        return round(float(kw.max()), 6) if len(kw) else None

    def table(self) -> Table:
        figures = self.summary
        rows = [
            (label_of(name), figures["net_kwh"][name], figures["peak_kw"][name], self._label(int(kw.argmax())))
            for name, kw in self._total_kw.items()
        ]
        note = "Peaks include the base load." if self._base_kw.any() else ""
        return Table("Energy and peak load over all days", ("Charging", "Net kWh", "Peak kW", "Peak at"), rows, note)

    def chart(self) -> Chart:
        """A long range is drawn by the highest load of each few hours, so that no peak is lost."""
        slots, per_hour = len(self._base_kw), max(round(1 / self._first.slot_hours), 1)
        step = 1 if slots <= _MOST_POINTS else per_hour * -(-slots // (_MOST_POINTS * per_hour))
        starts = list(range(0, slots, step))
        series = [Series(label_of(name), np.maximum.reduceat(kw, starts)) for name, kw in self._total_kw.items()]
        if self._base_kw.any():
            series.append(Series("Base load", np.maximum.reduceat(self._base_kw, starts), dashed=True))
        note = f"Each step is the highest load in {step * self._first.slot_hours:g} h." if step > 1 else ""
        return Chart("Total load", "step", [self._label(slot) for slot in starts], series, "kW", note=note)

    def columns(self) -> Columns:
        fleet = {f"{name}_kw": kw.round(6) for name, kw in self._fleet_kw.items()}
        return {"start": self._first.labels(len(self._base_kw)), "base_load_kw": self._base_kw.round(6), **fleet}

    def _label(self, slot: int) -> str:
        moment = self._first.local(self._first.start + slot * self._first.slot_seconds)
        return f"{moment.day} {moment:%b %H:%M}"
