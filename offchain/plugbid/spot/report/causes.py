"""A site's limits after the event: which were passed, and why a stay left short."""

from collections import defaultdict

import numpy as np

from plugbid.day import SLOT_SECONDS
from plugbid.sites.model import JOULES_PER_WH, UNKNOWN, Site
from plugbid.sites.wiring import WHOLE, Limit, charger_shares, limits_of
from plugbid.spot.report.results import Results
from plugbid.spot.solver.balancer import room_by_slot_w
from plugbid.units import WH_PER_KWH, Floats, Ints
from plugbid.wording import listed

_WH_IN_A_SLOT = SLOT_SECONDS / JOULES_PER_WH
"""At one watt."""
_ROUNDING_WH = 2

_BY_ITSELF = "The other load alone passes the limit at {}. Nothing is planned in those slots."
_METERED = "The meters show more than the limit at {}."
_EXPORTED = "The meters show more than the export limit at {}."
_UNUSABLE = "The limit leaves less than a charger's minimum power at {}. Raise it, or lower --min-power-kw."


def breaches(results: Results) -> list[str]:
    """No plan passes a limit, but other load can, and so can vehicles that do not follow the plan."""
    case, names = results.case, defaultdict[str, list[str]](list)
    for place, site in enumerate(case.sites):
        if site.export_limit_w is not None:
            allowed_w = np.minimum(-site.export_limit_w, case.building_w.get(site.name, 0))
            if (np.rint(results.actual.load_kw(place) * WH_PER_KWH) < allowed_w).any():
                names[_EXPORTED].append(site.name)
        if not site.is_limited:
            continue
        room_w, members = room_by_slot_w(case, place), case.stays_by_site[place]
        least_w = case.stays.vehicles.least_w[members, np.newaxis] * _shares(results, place, members)
        found = {
            _BY_ITSELF: room_w.min(axis=0) < 0,
            _METERED: (_drawn_w(results, place) > room_w.clip(0) + 0.5).any(axis=0),
            _UNUSABLE: least_w.max(axis=0) > room_w.max(axis=0).clip(0),
        }
        for sentence, where in found.items():
            names[sentence] += [limits_of(site)[limit].name for limit in np.flatnonzero(where)]
    order = (_BY_ITSELF, _METERED, _EXPORTED, _UNUSABLE)
    return [sentence.format(listed(names[sentence])) for sentence in order if names[sentence]]


def cause_of_shortfall(results: Results, stay: int) -> str:
    """What explains at least half of a stay's shortfall.

    Leaving early is the cause only if the time that was lost would have made up that much, in the room that there was.
    """
    case, stays, half_wh = results.case, results.case.stays, results.shortfall_wh[stay] / 2
    if results.planned.shortfall_wh[stay] < half_wh:
        return "Drew less than planned"
    place, vehicles = int(stays.site[stay]), stays.vehicles
    arrival, departure, stated = int(stays.arrival[stay]), int(stays.departure[stay]), vehicles.stated_departure[stay]
    slots = np.arange(stays.first_slot[stay], -(-max(departure, stated) // SLOT_SECONDS))
    own_wh = np.zeros(len(slots))
    own_wh[: len(results.energy.of(stay))] = results.energy.of(stay).clip(0)

    # By slot and limit, the power that this vehicle could have had alone, and beside the others.
    share, rows = _shares(results, place, np.array([stay]))[0], slots - case.prices.first_slot
    limits = np.flatnonzero(share)
    alone_w = room_by_slot_w(case, place)[rows][:, limits] / share[limits]
    beside_w = alone_w - _drawn_w(results, place)[rows][:, limits] / share[limits] + own_wh[:, None] / _WH_IN_A_SLOT

    def possible_wh(power_w: Floats, start: int, end: int) -> Floats:
        seconds = (np.minimum((slots + 1) * SLOT_SECONDS, end) - np.maximum(slots * SLOT_SECONDS, start)).clip(0)
        power_w = np.minimum(power_w.min(axis=1), vehicles.max_charge_w[stay])
        return np.asarray(power_w * (power_w >= vehicles.least_w[stay]) * seconds / JOULES_PER_WH)

    unused_wh = (possible_wh(beside_w, arrival, departure) - own_wh).clip(0)
    later_wh = possible_wh(beside_w, departure, stated).sum()
    if min(possible_wh(alone_w, departure, stated).sum(), later_wh + unused_wh.sum()) >= half_wh:
        return f"Left {_duration(int(stated) - departure)} early"
    at_rating_wh = possible_wh(np.full_like(alone_w, np.inf), arrival, departure)
    held_back = np.flatnonzero((unused_wh <= _ROUNDING_WH) & (own_wh < at_rating_wh - _ROUNDING_WH))
    if unused_wh[held_back[-1] if len(held_back) else 0 :].sum() >= half_wh:
        if vehicles.starts_left[stay] != UNKNOWN:
            return "Its cap on starts"
        is_slow = vehicles.taper_wh[stay] <= results.actual.level_wh[stay]
        return "A nearly full battery charges slowly" if is_slow else "Left while the plan was waiting"
    if not len(held_back):
        return "Too short a stay for its charger"
    tightest = int(np.bincount(beside_w[held_back].argmin(axis=1)).argmax())
    cause = _described(case.sites[place], limits_of(case.sites[place])[limits[tightest]])
    return cause + ", under the charger's minimum" * bool(alone_w[:, tightest].max() < vehicles.least_w[stay])


def _shares(results: Results, site: int, stays: Ints) -> Floats:
    vehicles = results.case.stays.vehicles
    columns = (vehicles.circuit[stays], vehicles.phases[stays], vehicles.max_charge_w[stays])
    return charger_shares(results.case.sites[site], *columns) / WHOLE


def _drawn_w(results: Results, site: int) -> Floats:
    """By slot of the prices and by limit, the net power of the site's chargers."""
    case, energy, members = results.case, results.energy, results.case.stays_by_site[site]
    entries, count = energy.entries_of(members), len(case.prices.import_price)
    shares = _shares(results, site, members)[members.searchsorted(energy.stay[entries])]
    slots, power_w = energy.slot[entries] - case.prices.first_slot, energy.wh[entries] / _WH_IN_A_SLOT
    return np.column_stack([np.bincount(slots, power_w * share, count) for share in shares.T])


def _described(site: Site, limit: Limit) -> str:
    amount = f"{limit.watts / WH_PER_KWH:g} kW" if limit.phase is None else f"{limit.watts / site.voltage:.4g} A"
    return f"The limit of {amount} at {limit.name}"


def _duration(seconds: int) -> str:
    hours, minutes = divmod(max(round(seconds / 60), 1), 60)
    return " ".join([f"{hours} h"] * bool(hours) + [f"{minutes} min"] * bool(minutes))
