"""A meter file laid on the vehicles' stays."""

import numpy as np

from plugbid.chain import profiles
from plugbid.charging.readings import Expected, check_readings
from plugbid.day import Day
from plugbid.dayahead.model import Profiles
from plugbid.dayahead.onchain.structs import PostedSchedules
from plugbid.errors import InputError
from plugbid.inputs.meters import Meters
from plugbid.progress import Progress
from plugbid.units import WH_PER_KWH


def readings_of(
    own: Meters, day: Day, posted: PostedSchedules, progress: Progress, *, accept: bool | None
) -> tuple[Profiles, list[str]]:
    """What the meter posts, and notes on it. `own` has a row for each posted vehicle.

    Raises InputError for readings that look wrong, unless the user chose to `accept` them.
    """
    fleet, schedule = posted.fleet, posted.agreement.schedule
    first_slot, slot_count = fleet.first_slot(day.start), fleet.slot_count(day.start)
    expected = Expected.of_stays(day, first_slot, slot_count, schedule, fleet.max_charge_w, fleet.max_discharge_w)
    notes = [*own.notes, *check_readings(own, expected, progress, accept=accept)]
    if own.energy_wh.size and np.abs(own.energy_wh).max() > profiles.MAX_WH:
        name = own.ids[np.abs(own.energy_wh).max(axis=1).argmax()]
        cause = f"{name} has a reading of over {profiles.MAX_WH:,} Wh in one slot."
        raise InputError(cause, "Check the unit in the header.", file=own.reading.path)

    columns = np.arange(schedule.shape[1])
    in_stay = columns < slot_count[:, None]
    slots = np.minimum(first_slot[:, None] + columns, own.energy_wh.shape[1] - 1)
    energy_wh = np.take_along_axis(own.energy_wh, slots, axis=1) * in_stay
    missing = np.take_along_axis(own.missing, slots, axis=1) & in_stay

    if outside_wh := int(np.abs(own.energy_wh).sum() - np.abs(energy_wh).sum()):
        notes.append(
            f"{outside_wh / WH_PER_KWH:,.3f} kWh was metered outside the bids' stays, and is not settled here."
        )
    return np.where(missing, profiles.MISSING, energy_wh).astype(np.int32), notes
