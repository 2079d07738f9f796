"""`plugbid example day-ahead`: the paper's case at a small size, as files to edit."""

from pathlib import Path

import numpy as np

from plugbid.dayahead.options import DayAheadOptions
from plugbid.dayahead.scenario.load import load_case
from plugbid.progress import Progress
from plugbid.reports.content import Columns, clock_labels
from plugbid.reports.folder import write_scenario
from plugbid.units import WH_PER_KWH

_VEHICLES = 200

_SCENARIO = """\
# A day-ahead market with the terms of Wang et al. (2020). Both tables beside this file are synthetic.
#
#     plugbid plan   day-ahead scenario.toml --out planned
#     plugbid replay day-ahead scenario.toml --out settled
#
# Every key may be left out, a flag overrides its key, and paths are relative to this file.
# Money is in `currency`, and prices are per kWh.

format_version = 1
currency = "CNY"
seed = 0
# date = 2020-01-13          # by default, the one day on which the sessions arrive
# timezone = "Europe/Oslo"   # by default, the zone that a file declares, or else UTC

[fleet]
sessions = "sessions.csv"    # or `vehicles = 200` for a synthetic fleet of any size
fold = false                 # true lays the sessions of all days on one, by clock time
typical_day = true           # as the fleet is synthetic. Remove it for real sessions, so that tomorrow is tomorrow

# What a vehicle is like where its row does not say.
battery_kwh = 36
charge_kw = 7.5
discharge_kw = 7.5           # 0 for one-way chargers
floor = 0.1                  # the share of the battery that is never discharged
efficiency = 1.0             # one way

[market]
fallback = "disordered"      # what drivers do otherwise: charge on arrival, "off-peak", or "orderly" (cheapest slots)
fee = 0.1                    # from each driver to the agent, for the day
compensation = 0.5           # from the agent to the driver, on discharged energy
wear = 0.14                  # the driver's cost, on charged and on discharged energy
running_cost = 0.1           # the agent's cost, on charged energy
deviation_price = 0.2        # on energy that a driver asked for and did not take
tolerance = 0.05             # how far the meter may be off without a deviation charge
profit_share = 0.1           # of the agent's profit on each subgroup
variance_weight = 0.5        # of flat load in the objective; drivers and agent share the rest equally
# driver_weight = 0.25       # or give the drivers' part, `agent_weight`, or both
clusters = 3                 # of vehicles that come and go at like times
charge_groups = 4            # in each cluster, by charge on arrival. At most 12 subgroups together

# Each quarter-hour belongs to one period: 6.5 is 06:30. `tariff` is the price without the market, and the
# market agrees its two prices within the bands `charge` and `discharge`. With wholesale prices you may leave
# out the periods, the currency and the rates above, which then follow those prices.

[[periods]]                  # valley
hours = [[0, 8]]
tariff = 0.365
charge = [0.3, 0.5]
discharge = [0.39, 0.65]

[[periods]]                  # ordinary
hours = [[12, 17], [21, 24]]
tariff = 0.687
charge = [0.6, 0.8]
discharge = [0.78, 1.04]

[[periods]]                  # peak
hours = [[8, 12], [17, 21]]
tariff = 1.082
charge = [0.9, 1.2]
discharge = [1.17, 1.56]

[grid]
base_load = "base-load.csv"  # leave out for the reference grid's, scaled to the fleet
# prices = "prices.csv"      # wholesale prices as the cost of supply, in place of generators
# units = "system.json"      # a PGLib-UC file, in place of the ten reference units
# cost_factor = 83           # turns costs of supply into `currency`: by default 83 for the ten units,
#                            # 7 from a file's dollars or euros to CNY, and otherwise 1
# scale = 0.004              # the size of the generators: by default fitted for the ten units, and 1 for a file

[solver]
name = "exact"               # or "pso-ga", the paper's heuristic
gap = 0.0001                 # schedules are improved until proven this close to the best
# time_limit = 60            # seconds for the price search, and for each unit commitment
"""


def write_example(folder: Path) -> list[Path]:
    case = load_case(DayAheadOptions(), Progress(), _VEHICLES)
    day, fleet = case.day, case.fleet
    stays: Columns = {
        "vehicle_id": case.ids,
        "arrival": [day.iso(moment) for moment in fleet.arrival],
        "departure": [day.iso(moment) for moment in fleet.departure],
        "capacity_kwh": fleet.capacity_wh / WH_PER_KWH,
        "initial_kwh": fleet.initial_wh / WH_PER_KWH,
        "target_kwh": fleet.target_wh / WH_PER_KWH,
    }
    base_load: Columns = {"time": clock_labels(day), "load_kw": np.round(case.supply.base_load_kw, 3)}
    return write_scenario(folder, _SCENARIO, {"sessions": stays, "base-load": base_load})
