"""What `plugbid inspect` reports of a file, as plain data."""

import datetime as dt
from pathlib import Path
from typing import Any

import numpy as np

from plugbid.day import Day
from plugbid.inputs.hints import Hints
from plugbid.inputs.meters import read_meters
from plugbid.inputs.series import TimeSeries, first_day, only_day, read_load, read_prices, series_timezone
from plugbid.inputs.sessions import read_sessions
from plugbid.inputs.table import ReadReport
from plugbid.options import Files
from plugbid.units import WH_PER_KWH, Bools, Floats, Ints


def summarise_sessions(path: Path, date: dt.date | None, hints: Hints) -> dict[str, Any]:
    """The whole file, and with a `date` also that day's arrivals under `day`."""
    sessions = read_sessions(path, hints)
    timezone = hints.timezone or sessions.timezone or "UTC"
    busiest = sessions.busiest_days(timezone)
    day = Day(date or busiest[0][0], timezone)
    capacities = sessions.capacity_wh[~np.isnan(sessions.capacity_wh)]
    summary = {
        **_account(sessions.reading),
        "energy_kwh": _kwh(sessions.energy_wh),
        "median_energy_kwh": round(float(np.median(sessions.energy_wh)) / WH_PER_KWH, 3),
        "median_stay_hours": round(float(np.median(sessions.departure - sessions.arrival)) / 3600, 3),
        "median_capacity_kwh": round(float(np.median(capacities)) / WH_PER_KWH, 3) if capacities.size else None,
        "left_before_stated": int(np.sum(sessions.departure < sessions.stated_departure)),
        "left_after_stated": int(np.sum(sessions.departure > sessions.stated_departure)),
        "timezone": timezone,
        "first_arrival": day.iso(sessions.arrival.min()),
        "last_arrival": day.iso(sessions.arrival.max()),
        "busiest_days": [{"date": str(each), "sessions": count} for each, count in busiest],
    }
    if date:
        arriving = sessions.on(day)
        summary["day"] = {"date": str(date), "sessions": len(arriving), "energy_kwh": _kwh(arriving.energy_wh)}
    return summary


def summarise_prices(files: Files, date: dt.date | None, hints: Hints) -> dict[str, Any]:
    """One day's prices. The date may be left out where the files have only one, or none."""
    day = _day_of(files, date, hints)
    prices = read_prices(files, day, hints)
    return _series(prices, day, "prices") | {"currency": prices.currency}


def summarise_load(files: Files, date: dt.date | None, hints: Hints) -> dict[str, Any]:
    day = _day_of(files, date, hints)
    load = read_load(files, day, hints)
    return _series(load, day, "load_kw") | {"energy_kwh": round(float(load.values.sum()) * day.slot_hours, 6)}


def summarise_meters(path: Path, date: dt.date | None, hints: Hints) -> dict[str, Any]:
    """A day's readings and those of the 24 hours after it, as a run takes them. By default, the file's first day."""
    day = Day(date or first_day(path, hints), hints.timezone or series_timezone(path, hints) or "UTC")
    meters = read_meters(path, day, hints)

    def figures(energy_wh: Ints, missing: Bools) -> dict[str, Any]:
        return {
            "drawn_kwh": _kwh(energy_wh.clip(min=0)),
            "returned_kwh": _kwh((-energy_wh).clip(min=0)),
            "peak_kw": float(np.abs(np.atleast_2d(energy_wh).sum(axis=0)).max()) / WH_PER_KWH / day.slot_hours,
            "missing_slots": int(missing.sum()),
        }

    return {
        **_account(meters.reading),
        "date": str(day.date),
        "timezone": day.timezone,
        **figures(meters.energy_wh, meters.missing),
        "participants": dict(zip(meters.ids, map(figures, meters.energy_wh, meters.missing), strict=True)),
    }


def _day_of(files: Files, date: dt.date | None, hints: Hints) -> Day:
    return Day(date or only_day(files, hints), hints.timezone or series_timezone(files, hints) or "UTC")


def _series(series: TimeSeries, day: Day, name: str) -> dict[str, Any]:
    return {
        **_account(series.reading),
        "date": str(day.date),
        "timezone": day.timezone,
        "node": series.node,
        "mean": round(float(series.values.mean()), 12),
        name: series.values.round(12).tolist(),
        "starts": day.labels(),
    }


def _account(reading: ReadReport) -> dict[str, Any]:
    return {
        "file": str(reading.path),
        "files": list(map(str, [reading.path, *reading.others])),
        "export": reading.export.name if reading.export else None,
        "records": list(reading.parts),
        "rows": reading.rows,
        "used": reading.used,
        "skipped": {reason: len(rows) for reason, rows in reading.skipped.items()},
        "skipped_rows": reading.skipped,
        "left_out": reading.left_out,
        "warnings": reading.warnings,
        "columns": reading.mapping,
        "units": reading.units,
        "unused_columns": reading.unused_columns,
    }


def _kwh(energy_wh: Floats | Ints) -> float:
    return round(float(energy_wh.sum()) / WH_PER_KWH, 6)
