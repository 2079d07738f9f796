"""A site's limits after the event: which were passed, and why a stay left short."""

from collections import defaultdict
from collections.abc import Sequence
from functools import cache

import numpy as np

from plugbid.sites.model import JOULES_PER_WH, UNKNOWN
from plugbid.sites.shortfall import LESS_THAN_PLANNED, NEARLY_FULL, WAITING, WH_IN_A_SLOT, ShortStay, slots_to_judge
from plugbid.sites.wiring import WHOLE, charger_shares, limits_of
from plugbid.spot.report.results import Results
from plugbid.spot.solver.balancer import room_by_slot_w
from plugbid.units import WH_PER_KWH, Floats, Ints
from plugbid.wording import listed

_BY_ITSELF = "The other load alone passes the limit at {}. Nothing is planned in those slots."
_METERED = "The meters show more than the limit at {}."
_EXPORTED = "The meters show more than the export limit at {}."
_SUN_BY_ITSELF = (
    "The other load alone passes the export limit at {}, by {:,.2f} kWh. The bill counts that as exported. If the "
    "panels are turned down instead, the site earns less than is shown, and the plan misses that free energy."
)
_UNUSABLE = "The limit leaves less than a charger's minimum power at {}. Raise it, or lower --min-power-kw."


def breaches(results: Results) -> list[str]:
    """No plan passes a limit, but other load can, and so can vehicles that do not follow the plan."""
    case, names = results.case, defaultdict[str, list[str]](list)
    beyond_kwh = 0.0
    for place, site in enumerate(case.sites):
        if site.export_limit_w is not None:
            allowed_w = np.minimum(-site.export_limit_w, case.building_w.get(site.name, 0))
            meter_w = np.rint(results.actual.load_kw(place) * WH_PER_KWH)
            if (meter_w < allowed_w).any():
                names[_EXPORTED].append(site.name)
            if beyond_w := (-site.export_limit_w - np.maximum(meter_w, allowed_w)).clip(0).sum():
                names[_SUN_BY_ITSELF].append(site.name)
                beyond_kwh += beyond_w * WH_IN_A_SLOT / WH_PER_KWH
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
    order = (_BY_ITSELF, _METERED, _EXPORTED, _SUN_BY_ITSELF, _UNUSABLE)
    return [sentence.format(listed(names[sentence]), beyond_kwh) for sentence in order if names[sentence]]


def causes_of_shortfalls(results: Results, short: Sequence[int]) -> list[str]:
    """For each of these stays, what explains at least half of its shortfall."""
    case, stays, vehicles = results.case, results.case.stays, results.case.stays.vehicles
    tables_of = cache(lambda place: (room_by_slot_w(case, place), _drawn_w(results, place)))

    def cause_of(stay: int) -> str:
        if results.planned.shortfall_wh[stay] < results.shortfall_wh[stay] / 2:
            return LESS_THAN_PLANNED
        place = int(stays.site[stay])
        stated = stays.departure if case.told == "nothing" else vehicles.stated_departure
        times = int(stays.arrival[stay]), int(stays.departure[stay]), int(stated[stay])
        rows, (room_w, drawn_w) = slots_to_judge(*times) - case.prices.first_slot, tables_of(place)
        judged = ShortStay(
            case.sites[place],
            *times,
            least_w=int(vehicles.least_w[stay]),
            most_w=int(vehicles.max_charge_w[stay]),
            share=_shares(results, place, np.array([stay]))[0],
            drew_wh=results.energy.of(stay),
            room_w=room_w[rows],
            drawn_w=drawn_w[rows],
        )
        if cause := judged.cause(results.shortfall_wh[stay]):
            return cause
        at_rating_wh = stays.rated_w[stay] * (times[1] - times[0]) / JOULES_PER_WH
        if case.told != "all" and at_rating_wh <= min(results.actual.level_wh[stay] * 1.01, stays.requested_wh[stay]):
            return "Needed more power than its charger was known to have"
        if vehicles.starts_left[stay] != UNKNOWN:
            return "Its cap on starts"
        return NEARLY_FULL if vehicles.taper_wh[stay] <= results.actual.level_wh[stay] else WAITING

    return list(map(cause_of, short))


def _shares(results: Results, site: int, stays: Ints) -> Floats:
    vehicles = results.case.stays.vehicles
    columns = (vehicles.circuit[stays], vehicles.phases[stays], vehicles.max_charge_w[stays])
    return charger_shares(results.case.sites[site], *columns) / WHOLE


def _drawn_w(results: Results, site: int) -> Floats:
    """By slot of the prices and by limit, the net power of the site's chargers."""
    case, energy, members = results.case, results.energy, results.case.stays_by_site[site]
    entries, count = energy.entries_of(members), len(case.prices.import_price)
    shares = _shares(results, site, members)[members.searchsorted(energy.stay[entries])]
    slots, power_w = energy.slot[entries] - case.prices.first_slot, energy.wh[entries] / WH_IN_A_SLOT
    return np.column_stack([np.bincount(slots, power_w * share, count) for share in shares.T])
