"""The energy that bills are made from: a meter file's, or else the plan's."""

from dataclasses import replace

import numpy as np

from plugbid.charging.readings import Expected, check_readings, doubts_about
from plugbid.inputs.hints import Hints
from plugbid.inputs.meters import read_meters
from plugbid.progress import Progress
from plugbid.spot.case import Case
from plugbid.spot.model import Energy
from plugbid.spot.options import SpotOptions
from plugbid.units import WH_PER_KWH
from plugbid.wording import listed


def metered(
    case: Case, planned: Energy, options: SpotOptions, progress: Progress, *, will_pay: bool
) -> tuple[Energy, list[str]]:
    """The energy and notes on it. A slot without a reading counts as zero, so nobody pays for what was not measured.

    A file that looks wrong stops a run that `will_pay`, and is only noted in any other.
    """
    if not options.meters:
        return planned, []
    with progress.stage("meters", "Reading the meters"):
        first, end = (slot - case.prices.first_slot for slot in (case.stays.first_slot, case.stays.end_slot))
        stays = dict(zip(case.ids, map(range, first.tolist(), end.tolist()), strict=True))
        hints, slots = Hints.of(options, case.day.timezone), len(case.prices.import_price)
        meters = read_meters(options.meters, case.day, hints, slots=slots, stays=stays).of(case.ids)

        row_start = np.where(meters.missing.all(axis=1), first, meters.first_slot) + case.prices.first_slot
        cells, shape = (planned.stay, planned.slot - row_start[planned.stay]), meters.energy_wh.shape
        planned_wh, present = np.zeros(shape, dtype=np.int64), np.zeros(shape, dtype=np.bool_)
        planned_wh[cells], present[cells] = planned.wh, True
        expected = Expected(case.day, planned_wh, present, case.stays.max_charge_w, case.stays.vehicles.max_discharge_w)
        if will_pay:
            notes = [*meters.notes, *check_readings(meters, expected, progress, accept=options.accept_readings)]
        else:
            notes = [*meters.notes, *doubts_about(meters, expected)]

        notes += meters.reading.unused_notes()
        if (outside := np.abs(meters.energy_wh, where=~present, out=np.zeros_like(planned_wh)).sum(axis=1)).any():
            whose = listed([case.ids[stay] for stay in np.flatnonzero(outside).tolist()])
            notes.append(
                f"{outside.sum() / WH_PER_KWH:,.3f} kWh were read outside the stays of {whose}, and not billed."
            )
        return replace(planned, wh=meters.energy_wh[cells]), ["Every figure follows the meters' readings.", *notes]
