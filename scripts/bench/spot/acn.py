"""The spot planner beside ACN-Portal's schedulers, which get an environment of their own."""

import json
import os
import subprocess
import sys
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from plugbid.day import SLOT_SECONDS
from plugbid.progress import Progress
from plugbid.sites.control import warm_up
from plugbid.spot.case import Case
from plugbid.spot.report.results import Charging
from plugbid.spot.scenario.load import load_case
from plugbid.spot.solver.solve import solve
from plugbid.units import MICRO, WH_PER_KWH
from scripts.bench.measure import DATA, NO_DATA, ROOT, median_timed, table
from scripts.bench.spot.savings import TRONDHEIM

TITLE = "Spot market: beside ACN-Portal"

_RELEASE = "acnportal==0.3.3"
_GARAGE = "Bl2"
_PERIOD_SECONDS = 300


def run(limits_kw: tuple[int, ...] = (15, 11)) -> str:
    if not DATA.is_dir():
        return NO_DATA
    python, rows = _environment(), []
    warm_up()
    for limit_kw in limits_kw:
        case = _garage(limit_kw)
        plan, seconds = median_timed(partial(solve, case, replace(TRONDHEIM, jobs=1), Progress()))
        ours = Charging(case, plan.energy, plan.energy.wh)
        results = {"plugbid": (ours.kwh, ours.energy_cost, seconds)} | _acn_portal(python, case, limit_kw)
        requested = case.stays.requested_wh.sum() / WH_PER_KWH
        for name, (kwh, cost, seconds) in results.items():
            rows.append([limit_kw, name, f"{kwh:,.1f}", f"{requested - kwh:z.1f}", f"{cost:.2f}", f"{seconds:.1f}"])
    text = (
        f"The {len(case.stays)} sessions of {_GARAGE}, Trondheim's busiest garage, in November 2019, at wholesale"
        f" prices. All three schedulers know each departure and need. `{_RELEASE}` runs in periods of 5 minutes, so"
        " every stay is widened to whole periods. Its two schedulers do not look at prices, and have no minimum power"
        " here. Round robin goes in steps of 1 A. plugbid's time is the median of five."
    )
    return f"{text}\n\n{table(['Limit, kW', 'Scheduler', 'kWh delivered', 'kWh short', 'EUR', 'Seconds'], rows)}"


def _environment() -> Path:
    """Made on first use, in PLUGBID_ACN_ENV or else under .build/."""
    folder = Path(os.environ.get("PLUGBID_ACN_ENV", ROOT / ".build" / "acnportal"))
    python = folder / "bin" / "python"
    if not python.exists():
        subprocess.run([sys.executable, "-m", "venv", folder], check=True)
    # ACN-Portal imports pkg_resources, which later releases of setuptools lack.
    subprocess.run([python, "-m", "pip", "install", "-q", _RELEASE, "setuptools<81"], check=True, stdout=sys.stderr)
    return python


def _garage(limit_kw: int) -> Case:
    case = load_case(replace(TRONDHEIM, site_limit=limit_kw), Progress())
    place = [site.name for site in case.sites].index(_GARAGE)
    stays = case.stays.take(case.stays_by_site[place])
    arrival, departure = (
        stays.arrival - stays.arrival % _PERIOD_SECONDS,
        stays.departure + -stays.departure % _PERIOD_SECONDS,
    )
    vehicles = replace(stays.vehicles, arrival=arrival, stated_departure=departure)
    stays = replace(stays, site=stays.site * 0, departure=departure, vehicles=vehicles)
    earlier = case.earlier.take(np.flatnonzero(case.earlier.site == place))
    earlier = replace(earlier, site=earlier.site * 0)
    return replace(case, stays=stays, earlier=earlier, sites=[case.sites[place]], knows_habits=False)


def _acn_portal(python: Path, case: Case, limit_kw: int) -> dict[str, tuple[float, float, float]]:
    """Each scheduler's kWh, cost and seconds."""
    stays = case.stays
    periods = [(moments - case.day.start) // _PERIOD_SECONDS for moments in (stays.arrival, stays.departure)]
    columns = (*periods, stays.requested_wh / WH_PER_KWH, stays.max_charge_w / WH_PER_KWH)
    sessions = list(zip(*(column.tolist() for column in columns), strict=True))
    site = json.dumps({"sessions": sessions, "limit_kw": limit_kw, "period_minutes": _PERIOD_SECONDS // 60})
    script = Path(__file__).with_name("acn_simulation.py")
    found = json.loads(subprocess.check_output([python, "-I", script], input=site, text=True))
    price = case.prices.import_price.repeat(SLOT_SECONDS // _PERIOD_SECONDS) / MICRO
    return {
        name: (
            sum(each["kwh"]),
            float(price.take(np.arange(len(each["kwh"])), mode="clip") @ each["kwh"]),
            each["seconds"],
        )
        for name, each in found.items()
    }
