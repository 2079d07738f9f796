"""The tables of a run."""

from collections.abc import Sequence

import numpy as np

from plugbid.day import SLOT_SECONDS
from plugbid.reports.content import Columns
from plugbid.spot.report.results import Results
from plugbid.spot.wires import Wire, wires_of
from plugbid.units import WH_PER_KWH, Ints, money, to_micro


def tables(results: Results) -> dict[str, Columns]:
    found = {"schedule": _schedule(results), "bills": _bills(results), "sites": _sites(results)}
    if any(wires := wires_of(results.case)):
        found["wiring"] = _wiring(results.case.ids, wires)
    return found | ({"limits": limits(results)} if results.compared else {})


def limits(results: Results) -> Columns:
    """The plan at each of the compared limits."""
    plans = results.compared.values()
    short = [each.shortfall_wh for each in plans]
    return {
        "limit_kw": [limit_w / WH_PER_KWH for limit_w in results.compared],
        "energy_wh": [int(each.wh.sum()) for each in plans],
        "shortfall_wh": [int(each.sum()) for each in short],
        "stays_short": [int(np.count_nonzero(each)) for each in short],
        "peak_kw": [float(each.peak_kw.max()) for each in plans],
        "energy_cost": _money(to_micro([each.energy_cost for each in plans])),
        "peak_cost": _money(to_micro([each.peak_cost.sum() for each in plans])),
        "site_bill": _money(to_micro([each.bill.total for each in plans])),
    }


def _schedule(results: Results) -> Columns:
    case, energy = results.case, results.energy
    entries = np.flatnonzero(energy.wh)
    stay = energy.stay[entries]
    return {
        "vehicle_id": np.array(case.ids, dtype=object)[stay],
        "site": np.array([site.name for site in case.sites], dtype=object)[case.stays.site[stay]],
        "start": _times(results, energy.slot[entries] * SLOT_SECONDS),
        "energy_wh": energy.wh[entries],
    }


def _bills(results: Results) -> Columns:
    case, stays = results.case, results.case.stays
    return {
        "vehicle_id": case.ids,
        "driver": case.drivers,
        "site": [case.sites[site].name for site in stays.site.tolist()],
        "arrival": _times(results, stays.arrival),
        "departure": _times(results, stays.departure),
        "max_charge_w": stays.max_charge_w,
        "requested_wh": stays.requested_wh,
        "energy_wh": results.net_wh,
        "shortfall_wh": results.shortfall_wh,
        **{name: _money(amounts) for name, amounts in vars(results.charges).items()},
    }


def _sites(results: Results) -> Columns:
    sites = results.case.sites
    return {
        "site": [site.name for site in sites],
        "limit_kw": [None if site.limit_w is None else site.limit_w / WH_PER_KWH for site in sites],
        "peak_kw": results.actual.peak_kw,
        "plain_peak_kw": results.plain.peak_kw,
        "energy_wh": results.by_site(results.net_wh),
        "shortfall_wh": results.by_site(results.shortfall_wh),
        "energy_cost": _money(results.by_site(results.charges.energy_cost)),
        "peak_cost": _money(to_micro(results.actual.peak_cost)),
        "billed_peak_kw": [results.actual.billed_peak_kw(site) for site in range(len(sites))],
        "site_bill": _money(to_micro([bill.total for bill in results.actual.bills])),
        "plain_site_bill": _money(to_micro([bill.total for bill in results.baseline.bills])),
    }


def _wiring(ids: Sequence[str], wires: list[list[Wire]]) -> Columns:
    rows = [(name, wire) for name, own in zip(ids, wires, strict=True) for wire in own]
    return {
        "vehicle_id": [name for name, _ in rows],
        "limit": [wire.name for _, wire in rows],
        "limit_kw": [wire.limit_w / WH_PER_KWH for _, wire in rows],
        "phases": [wire.phases for _, wire in rows],
    }


def _money(amounts: Ints) -> list[object]:
    return list(map(money, amounts.tolist()))


def _times(results: Results, moments: Ints) -> list[str]:
    texts = {moment: results.case.day.iso(moment) for moment in np.unique(moments).tolist()}
    return [texts[moment] for moment in moments.tolist()]
