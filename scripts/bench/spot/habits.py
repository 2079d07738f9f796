"""What is saved and delivered for drivers who do not tell everything, beside a fixed rule and charging on arrival."""

import datetime as dt
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from plugbid.day import SLOT_SECONDS
from plugbid.progress import Progress
from plugbid.sites.model import READINESS_NAMES
from plugbid.spot.accounts import plain_charging
from plugbid.spot.case import Case
from plugbid.spot.model import Energy, Told
from plugbid.spot.options import SpotOptions
from plugbid.spot.report.results import Charging
from plugbid.spot.scenario.load import load_case
from plugbid.spot.solver.solve import SpotPlan, solve
from scripts.bench.measure import DATA, NO_DATA, table
from scripts.bench.spot.savings import ELAADNL, OCTOBER, TRONDHEIM

TITLE = "Spot market: drivers who do not tell everything"

_AUTUMN = {"from_": dt.date(2019, 10, 1), "to": dt.date(2019, 11, 30)}
_FLEETS = {
    "Trondheim, October": replace(OCTOBER, site_limit=15),
    "Trondheim, November": replace(TRONDHEIM, site_limit=15),
    "ElaadNL": replace(ELAADNL, timezone=None, **_AUTUMN),
    "ACN office": SpotOptions.of(
        sessions=DATA / "sessions" / "acn-office.json", prices=DATA / "prices" / "netherlands-2019.csv", **_AUTUMN
    ),
}


def run() -> str:
    if not DATA.is_dir():
        return NO_DATA
    columns = [dict(_ways(replace(load_case(each, Progress()), knows_habits=False))) for each in _FLEETS.values()]
    rows = [[way, *(cell for column in columns for cell in column[way])] for way in columns[0]]
    header = ["Charging", *(cell for fleet in _FLEETS for cell in (f"{fleet}: delivered", "Kept"))]
    return f"""
Each fleet has two columns: the share of the energy that is delivered, and the share of the possible saving that is
kept. A saving is on wholesale energy, against charging the same energy on arrival, and the possible one is that of
perfect foresight. Trondheim has 15 kW a garage. ElaadNL and the ACN office are October and November 2019, with no limit
and on Dutch prices, which for the Californian office are a stand-in and nine hours off.

A departure that is told is the real one, which flatters the first two rows. Plans learn from each file's earlier
sessions, and [two settings](operators/habits.md#how-the-settings-were-chosen) are not independent of these scores. The
simple rule charges some energy at once, and the rest in the cheapest slots before 06:00. It is told each car's need and
ignores the limit, which both favour it.

{table(header, rows)}"""


def _ways(case: Case) -> Iterator[tuple[str, tuple[str, str]]]:
    def planned(told: Told, readiness: str = "balanced") -> SpotPlan:
        sites = [replace(site, readiness=READINESS_NAMES.index(readiness)) for site in case.sites]
        return solve(replace(case, told=told, sites=sites), SpotOptions(), Progress())

    def saving(energy: Energy) -> float:
        plain = plain_charging(case.stays.arrival, case.stays.departure, case.stays.max_charge_w, energy)
        return Charging(case, energy, plain.wh).energy_cost - Charging(case, energy, energy.wh).energy_cost

    def scored(energy: Energy) -> tuple[str, str]:
        return f"{energy.wh.sum() / case.stays.requested_wh.sum():.2%}", f"{saving(energy) / possible:z.0%}"

    told_all = planned("all")
    possible = saving(replace(told_all.energy, wh=np.rint(told_all.foresight_wh).astype(np.int64)))
    yield "Drivers tell everything", scored(told_all.energy)
    yield "Only their departure", scored(planned("departure").energy)
    for readiness in READINESS_NAMES[:-1]:
        yield f"Nothing, `{readiness}`", scored(planned("nothing", readiness).energy)
    for kwh in (10, 20, 30):
        yield f"Rule, {kwh} kWh at once", scored(_by_rule(case, 1000 * kwh))
    yield "On arrival, ignoring the limit", scored(_by_rule(case, int(case.stays.requested_wh.max())))


def _by_rule(case: Case, at_once_wh: int) -> Energy:
    stays, energy = case.stays, Energy.zeros(case.stays)
    for stay, (arrival, departure) in enumerate(zip(stays.arrival.tolist(), stays.departure.tolist(), strict=True)):
        local = case.day.local(arrival)
        morning = dt.datetime.combine(
            local.date() + dt.timedelta(local.hour >= 6), dt.time(6), local.tzinfo
        ).timestamp()
        edges = SLOT_SECONDS * np.arange(arrival // SLOT_SECONDS, int(max(morning, departure)) // SLOT_SECONDS + 2)
        most, present = (
            stays.max_charge_w[stay] * np.diff(edges.clip(arrival, end)) / 3600 for end in (None, departure)
        )
        wh = np.diff(np.minimum(np.cumsum(most), min(at_once_wh, stays.requested_wh[stay])), prepend=0)
        price = case.prices.import_price.take(edges[:-1] // SLOT_SECONDS - case.prices.first_slot, mode="clip")
        order = np.argsort(np.where(edges[1:] <= morning, price, np.inf), kind="stable")
        wh[order] += np.diff(np.minimum(np.cumsum((most - wh)[order]), stays.requested_wh[stay] - wh.sum()), prepend=0)
        energy.of(stay)[:] = np.diff(np.rint(np.minimum(wh, present).cumsum()), prepend=0)[: len(energy.of(stay))]
    return energy
