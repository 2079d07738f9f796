"""What each stay's charger is to do. The spot market's schedules are in a run's folder, and never on the chain."""

from dataclasses import replace
from pathlib import Path

from plugbid.charging.schedule import Schedule, SiteLimit
from plugbid.charging.tables import Row, moment_of, rows_by
from plugbid.day import SLOT_SECONDS
from plugbid.reports.folder import read_summary, table_path
from plugbid.sites.wiring import NO_LIMIT_W


def planned(folder: Path) -> dict[str, Schedule]:
    """By the name of the stay."""
    with rows_by("vehicle_id", folder, "schedule") as slots:
        energy = {
            name: {moment_of(row["start"]): int(row["energy_wh"]) for row in rows} for name, rows in slots.items()
        }
    with rows_by("site", folder, "sites") as sites:
        limits = {
            site: SiteLimit(site, round(float(row["limit_kw"]) * 1000))
            for site, (row,) in sites.items()
            if row["limit_kw"]
        }
    wires: dict[str, dict[SiteLimit, int | None]] = {}
    if table_path(folder, "wiring").name in read_summary(folder).get("files", []):
        with rows_by("vehicle_id", folder, "wiring") as wiring:
            wires = {name: dict(map(_wire, rows)) for name, rows in wiring.items()}
    with rows_by("vehicle_id", folder, "bills") as stays:
        schedules = {}
        for name, (row,) in stays.items():
            site = limits.get(row["site"], SiteLimit(row["site"], NO_LIMIT_W) if name in wires else None)
            schedules[name] = replace(
                _schedule(name, row, energy.get(name, {})), shares=site, wires=wires.get(name, {})
            )
        return schedules


def _wire(row: Row) -> tuple[SiteLimit, int | None]:
    phases = {"": None, "1": 1, "2": 2, "3": 3}[row["phases"]]
    return SiteLimit(row["limit"], round(float(row["limit_kw"]) * 1000)), phases


def _schedule(name: str, stay: Row, energy_wh: dict[int, int]) -> Schedule:
    """Rounding to whole Wh, or a meter, can put a slot above the rating. A charger is asked for no more than that."""
    arrival, departure, rating_w = moment_of(stay["arrival"]), moment_of(stay["departure"]), int(stay["max_charge_w"])

    def most_wh(start: int) -> int:
        return rating_w * (min(start + SLOT_SECONDS, departure) - max(start, arrival)) // 3600

    within_rating = {start: min(wh, most_wh(start)) for start, wh in energy_wh.items()}
    return Schedule(name, arrival, departure, within_rating, SLOT_SECONDS, rating_w)
