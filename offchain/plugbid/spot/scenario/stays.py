"""From a file's sessions to stays: each one's power, phases, minimum charge, battery and taper."""

import zlib
from collections.abc import Sequence

import numpy as np

from plugbid.charging.supply import phases_for
from plugbid.errors import InputError
from plugbid.inputs.sessions import Sessions
from plugbid.sites.keys import MAX_CHARGER_KW, phase_bits, places_in
from plugbid.sites.model import JOULES_PER_WH, MAX_STAY_SECONDS, UNKNOWN, Site, Vehicles
from plugbid.sites.wiring import limits_of
from plugbid.spot.model import Stays
from plugbid.spot.scenario.keys import MAX_STAY_KWH, FleetSection
from plugbid.units import WH_PER_KWH, Bools, Floats, Ints
from plugbid.wording import counted, listed

_MAX_W = MAX_CHARGER_KW * WH_PER_KWH
_MAX_WH = MAX_STAY_KWH * WH_PER_KWH
_BY_CHANCE = 0.05
"""The share of drivers who may leave at the very time they stated without that being worth a note."""


def stays_of(
    sessions: Sessions, named: Sequence[str], sites: Sequence[Site], keys: FleetSection
) -> tuple[Stays, list[str]]:
    """The stays, and a note on each assumption that was made. `named` is each one's site or circuit.

    A file's energies are the battery's, and a stay's are the charger's: at an efficiency of 0.9, 9 kWh become 10.
    """
    efficiency = np.nan_to_num(sessions.efficiency, nan=1.0)
    if (too_large := sessions.energy_wh > _MAX_WH * efficiency).any():
        cause = f"The session asks for over {MAX_STAY_KWH:,} kWh."
        row = int(sessions.rows[too_large.argmax()])
        raise InputError(cause, "Check the unit of the energy, or give --unit.", file=sessions.reading.path, row=row)
    arrival, latest = sessions.arrival, sessions.arrival + MAX_STAY_SECONDS
    departure, stated = np.minimum(sessions.departure, latest), np.minimum(sessions.stated_departure, latest)
    # Energy that was metered shows what an unrated charger gave in the real stay. A mere request shows nothing.
    is_proof = ~(sessions.max_charge_w > 0) & bool({"energy", "meter_stop"} & sessions.reading.mapping.keys())
    seconds = np.where(is_proof, departure, np.maximum(departure, stated)) - arrival
    requested_wh = _whole(sessions.energy_wh / efficiency).clip(0)

    rating_w = np.where(sessions.max_charge_w > 0, sessions.max_charge_w, sessions.measured_max_w)
    unrated = ~(rating_w > 0)
    rating_w = _whole(np.where(unrated, keys.charge_kw * WH_PER_KWH, rating_w))
    needed_w = -(-requested_wh * JOULES_PER_WH // seconds)
    max_charge_w = np.maximum(rating_w, needed_w).clip(1, _MAX_W)
    max_discharge_w = _whole(sessions.max_discharge_w, keys.discharge_kw * WH_PER_KWH).clip(0, _MAX_W)

    def above_arrival(level_wh: Floats, unknown: Ints | int) -> Ints:
        return _whole((level_wh - sessions.initial_wh) / efficiency, unknown).clip(-_MAX_WH, _MAX_WH)

    def floor_wh(share: float) -> Floats:
        return np.where(np.isnan(sessions.floor_wh), share * sessions.capacity_wh, sessions.floor_wh)

    minimum_wh = _whole(sessions.minimum_wh / efficiency, keys.minimum_kwh * WH_PER_KWH / efficiency)
    minimum_wh = np.maximum(minimum_wh, above_arrival(floor_wh(keys.minimum_soc), 0)).clip(0, requested_wh)
    lowest_wh = np.where(minimum_wh > 0, minimum_wh, np.minimum(above_arrival(floor_wh(keys.discharge_floor), 0), 0))
    highest_wh = np.maximum(requested_wh, above_arrival(sessions.capacity_wh, 0) * (max_discharge_w > 0))
    taper_wh = np.minimum(above_arrival(keys.taper_from * sessions.capacity_wh, highest_wh), highest_wh)
    tapers = taper_wh < highest_wh
    slow_w = np.maximum(keys.taper_power * max_charge_w, _slowest_w(requested_wh, taper_wh, max_charge_w, seconds))
    taper_w = np.where(tapers, np.minimum(np.ceil(slow_w), max_charge_w), max_charge_w).astype(np.int64)

    places = places_in(sites)
    site, circuit = np.array([places[name] for name in named]).T
    bits = {text: _phases_in(text) for text in set(sessions.phase)}
    phases = np.array([bits[text] for text in sessions.phase])
    least_w = np.array([[each.least_w(known.bit_count()) for known in range(8)] for each in sites])
    by_phase = np.array([each.phases > 1 and any(one.phase is not None for one in limits_of(each)) for each in sites])
    # A charger that a fuse has to count on one phase also has the minimum power of one.
    on_one = (phases <= 0) & by_phase[site] & (np.vectorize(phases_for)(max_charge_w) == 1)
    is_capped = (sessions.max_starts >= 1) & (sessions.max_starts == np.floor(sessions.max_starts))

    def some(chosen: Bools, sentence: str) -> list[str]:
        count, ids = int(chosen.sum()), [sessions.ids[place] for place in np.flatnonzero(chosen)]
        return [sentence.format(count=counted(count, "session"), ids=listed(ids, 3))] if count else []

    notes = [
        *some(unrated, f"The file gives no charger's power for {{count}}, so {keys.charge_kw:g} kW was assumed."),
        *some(
            needed_w > rating_w,
            "In {count} ({ids}), the charger's power was too low to deliver the energy in time, and was raised.",
        ),
        *some(sessions.departure > latest, "A stay may last at most 14 days, so we cut {count} short ({ids})."),
        *some(sessions.energy_wh < 0, "A target below the charge on arrival counts as no request in {count} ({ids})."),
        *some(
            tapers & (taper_wh < requested_wh),
            f"Charging slows above {keys.taper_from:.0%} of the battery, which was allowed for in {{count}}.",
        ),
        *some(
            efficiency < 1,
            "In {count} the energy was taken as the battery's, so the charger has to give more, by the efficiency.",
        ),
        *some(phases < 0, "The phase is not L1, L2, L3 or a sum of them in {count} ({ids}), and was taken as unknown."),
        *some(
            (phases <= 0) & by_phase[site],
            "The phase is not known in {count}. Each counts on every phase, with the most that it could put on one.",
        ),
        *some(
            ~is_capped & ~np.isnan(sessions.max_starts),
            "max_starts is not a whole number from 1 up in {count} ({ids}), so no cap was kept there.",
        ),
    ]
    if keys.told == "nothing":
        pass
    elif "stated_departure" not in sessions.reading.mapping:
        notes.append(
            "No column was read as the time when drivers expected to leave (stated_departure), so the plan knew when "
            "each really left. That flatters the result: drivers seldom know it so well."
        )
    elif (known := sessions.stated_departure == sessions.departure).sum() > _BY_CHANCE * len(known):
        notes += some(
            known,
            "The stated departure is missing or is the real one in {count}, so the plan knew when those drivers "
            "really left. That flatters the result.",
        )
    vehicles = Vehicles.of(
        arrival=arrival,
        stated_departure=stated,
        requested_wh=requested_wh,
        minimum_wh=minimum_wh,
        max_charge_w=max_charge_w,
        min_power_w=least_w[site, phases.clip(0) + on_one],
        max_discharge_w=max_discharge_w,
        lowest_wh=lowest_wh,
        highest_wh=highest_wh,
        taper_wh=taper_wh,
        taper_w=taper_w,
        efficiency=efficiency,
        driver=[zlib.crc32(name.encode()) if name else UNKNOWN for name in sessions.driver],
        circuit=circuit,
        phases=phases.clip(0),
        starts_left=np.where(is_capped, _whole(sessions.max_starts), UNKNOWN),
    )
    return Stays(site, departure, vehicles, rating_w.clip(1, _MAX_W)), notes


def _phases_in(text: str) -> int:
    try:
        return phase_bits(text)
    except ValueError:
        return UNKNOWN


def _slowest_w(requested_wh: Ints, taper_wh: Ints, max_charge_w: Ints, seconds: Ints) -> Floats:
    """The least power in the taper at which the request still fits into the stay, as the file says that it did."""
    quick_wh = taper_wh.clip(0, requested_wh)
    seconds_left = seconds - quick_wh * JOULES_PER_WH / max_charge_w
    return np.asarray((requested_wh - quick_wh) * JOULES_PER_WH / np.maximum(seconds_left, 1e-3) + 1)


def _whole(values: Floats, unknown: Ints | Floats | float = 0) -> Ints:
    return np.asarray(np.rint(np.where(np.isnan(values), unknown, values).clip(-1e15, 1e15)), dtype=np.int64)
