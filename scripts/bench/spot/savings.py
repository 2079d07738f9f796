"""What the spot planner saves on real sessions, if drivers tell everything."""

import datetime as dt
import tempfile
from dataclasses import replace
from pathlib import Path

from plugbid.progress import Progress
from plugbid.spot.options import SpotOptions
from plugbid.spot.plan import plan
from scripts.bench.measure import DATA, NO_DATA, table

TITLE = "Spot market: planning"

TRONDHEIM = SpotOptions.of(
    sessions=DATA / "sessions" / "trondheim.csv",
    prices=DATA / "prices" / "entsoe-2019.csv",
    timezone="Europe/Oslo",
    from_="2019-11-01",
    to="2019-11-30",
    columns={"site": "Garage_ID"},
)
ELAADNL = SpotOptions.of(sessions=DATA / "sessions" / "elaadnl.csv", prices=DATA / "prices" / "netherlands-2019.csv")
OCTOBER = replace(TRONDHEIM, from_=dt.date(2019, 10, 1), to=dt.date(2019, 10, 31))


def run() -> str:
    if not DATA.is_dir():
        return NO_DATA
    with tempfile.TemporaryDirectory() as folder:
        (scenario := Path(folder, "scenario.toml")).write_text("[sites]\nreserve = 0\n")
        no_headroom = replace(TRONDHEIM, site_limit=15, scenario=scenario)
        runs = {
            "Trondheim, no limit": TRONDHEIM,
            "Trondheim, 15 kW": replace(TRONDHEIM, site_limit=15),
            "15 kW, no headroom": no_headroom,
            "15 kW, no headroom or minimum power": replace(no_headroom, min_power_kw=0),
            "Trondheim, 11 kW": replace(TRONDHEIM, site_limit=11),
            "11 kW, no headroom": replace(no_headroom, site_limit=11),
            "Trondheim's October, 15 kW": replace(OCTOBER, site_limit=15),
            "ElaadNL, no limit": ELAADNL,
        }
        rows = [(name, *_cells(options)) for name, options in runs.items()]
    costs, short = ("On arrival", "Spot", "Saving", "Foresight"), ("kWh short", "Short with foresight")
    return f"""
Trondheim is 1,107 sessions at 20 residential garages in November 2019, and a limit is for each garage. ElaadNL is
10,000 sessions at Dutch public chargers in 2019, on Dutch prices. Trondheim's prices are a stand-in, from an ENTSO-E
file that does not name its zone.

**These savings assume that every driver states their true departure and need on plugging in.** The next section
does not. Costs are in EUR at wholesale day-ahead prices, without network charges or taxes. A saving is against
charging the same energy on arrival. [Perfect foresight](operators/spot.md#perfect-foresight) is a bound that also
knows every later arrival and price.

{table(("Sessions", *costs, *short, "Starts per stay"), rows)}"""


def _cells(options: SpotOptions) -> list[str]:
    summary = plan(options, Progress()).summary
    plain, spot, foresight = (summary[key] for key in ("plain_cost", "energy_cost", "foresight_cost"))
    costs = [f"{plain:,.2f}", f"{spot:,.2f}", f"{1 - spot / plain:.1%}", f"{foresight:,.2f}"]
    short = [f"{summary['requested_kwh'] - summary[key]:z.1f}" for key in ("delivered_kwh", "foresight_kwh")]
    return [*costs, *short, f"{summary['starts_per_stay']:.2f}"]
