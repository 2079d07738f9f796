"""A meter file laid on the vehicles' stays."""

from collections.abc import Sequence

import numpy as np

from plugbid.chain import profiles
from plugbid.dayahead.model import Profiles
from plugbid.dayahead.onchain.structs import Posted
from plugbid.errors import InputError
from plugbid.inputs.meters import Meters
from plugbid.units import WH_PER_KWH
from plugbid.wording import counted


def readings_of(meters: Meters | None, names: Sequence[str], posted: Posted) -> tuple[Profiles, list[str]]:
    """What the meter posts for the vehicles of those names, and notes on it."""
    schedule = posted.agreement.schedule
    if meters is None:
        return schedule, ["No --meters file was given, so the schedule was taken as the readings."]
    own = meters.of(names)
    if own.energy_wh.size and np.abs(own.energy_wh).max() > profiles.MAX_WH:
        name = names[np.abs(own.energy_wh).max(axis=1).argmax()]
        cause = f"{name} has a reading of over {profiles.MAX_WH:,} Wh in one slot."
        raise InputError(cause, "Check the unit in the header.", file=own.reading.path)

    columns = np.arange(schedule.shape[1])
    in_stay = columns < posted.fleet.slot_count(posted.terms.start)[:, None]
    slots = np.minimum(posted.fleet.first_slot(posted.terms.start)[:, None] + columns, own.energy_wh.shape[1] - 1)
    energy_wh = np.take_along_axis(own.energy_wh, slots, axis=1) * in_stay
    missing = np.take_along_axis(own.missing, slots, axis=1) & in_stay

    notes = list(own.notes)
    if missing.any():
        notes.append(
            f"Readings are missing for {counted(int(missing.any(axis=1).sum()), 'vehicle')}, and count as scheduled."
        )
    if outside_wh := int(np.abs(own.energy_wh).sum() - np.abs(energy_wh).sum()):
        notes.append(
            f"{outside_wh / WH_PER_KWH:,.3f} kWh was metered outside the bids' stays, and is not settled here."
        )
    return np.where(missing, profiles.MISSING, energy_wh).astype(np.int32), notes
