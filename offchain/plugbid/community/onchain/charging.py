"""What each vehicle's charger is to do on a community day. The chain holds only the part that is traded."""

from pathlib import Path

from plugbid.charging.schedule import Schedule, require_agreed
from plugbid.charging.tables import Row, moment_of, rows_by
from plugbid.community.onchain.run_tables import bills_of
from plugbid.errors import InputError
from plugbid.ledger.days import LedgerDay


def agreed(day: LedgerDay, owner: str | None = None) -> dict[str, Schedule]:
    """By owner, the manager's schedules that the agreed trades are part of."""
    require_agreed(day.stage)
    if not bills_of(day):  # there are some only beside the ledger of this very day's replay
        cause = "The chain holds a community's trades, and not its vehicles' whole charging schedules."
        raise InputError(cause, "Give the folder of this day's replay or plan, without --rpc.")
    by_name = planned(day.ledger.run_folder)
    return {
        each: by_name[name] for each in day.bids() if owner in (None, each) and (name := day.name_of(each)) in by_name
    }


def planned(folder: Path) -> dict[str, Schedule]:
    """By name, each vehicle's whole day, wherever it is parked. Only a vehicle has a place."""
    with rows_by("member_id", folder, "schedule") as members:
        return {name: _schedule(name, rows) for name, rows in members.items() if rows[0]["place"]}


def _schedule(name: str, rows: list[Row]) -> Schedule:
    energy_wh = {moment_of(row["start"]): round(float(row["charge_wh"]) - float(row["discharge_wh"])) for row in rows}
    starts = sorted(energy_wh)
    seconds = starts[1] - starts[0]
    return Schedule(name, starts[0], starts[-1] + seconds, energy_wh, seconds)
