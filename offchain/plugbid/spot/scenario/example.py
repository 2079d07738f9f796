"""`plugbid example spot`: the synthetic week, as files to edit."""

from pathlib import Path

from plugbid.day import Day
from plugbid.reports.content import Columns
from plugbid.reports.folder import write_scenario
from plugbid.spot.scenario import synthetic

_SCENARIO = """\
# A week of a garage at spot prices. The tables beside this file are synthetic.
#
#     plugbid plan   spot scenario.toml --compare-limits 15,22,44 --out planned
#     plugbid replay spot scenario.toml --out settled
#
# Every key may be left out, a flag overrides its key, and paths are relative to this file.
# Money is in the currency of the prices, and prices are per kWh.

format_version = 1
# first_day = 2025-01-13     # the sessions that arrive from this day
# last_day = 2025-01-19      # to this one; by default, all of them
# timezone = "Europe/Oslo"   # by default, the zone that a file declares, or else UTC
# currency = "EUR"           # for prices that name none

[fleet]
sessions = "sessions.csv"
told = "all"                 # or "departure", "nothing": what drivers tell the plan

# What a vehicle is like where its row does not say.
charge_kw = 7.5
discharge_kw = 0             # above 0 for two-way chargers
minimum_kwh = 0              # charged at once, for the driver who has to leave early

# Where a row gives the battery's size and its charge:
minimum_soc = 0              # charged at once up to this share of the battery
discharge_floor = 0.2        # never discharged below this share
taper_from = 0.8             # above this share, charging is planned
taper_power = 0.5            # at this share of the power

[sites]
table = "sites.csv"          # its columns have the names of the keys below, and `parent` makes a row a circuit

# What a site is like where the table does not say.
# limit_kw = 30              # by default there is none
# export_limit_kw = 30       # by default the same
# limit_a = 63               # the fuse of each phase. A column `phase` in the sessions says which a car is on
phases = 1
voltage = 230
# min_power_kw = 1.38        # by default 6 A on each of a car's phases
peak_price = 0               # for each kW of a calendar month's peak
peak_minutes = 15            # a peak is the mean over this long
peak_days = 1                # the mean of this many days' peaks is billed
peak_floor_kw = 0            # the least that is billed
margin_minutes = 0           # charging ends this long before a stated departure
reserve = 1                  # room left for later arrivals, as a multiple of what past days needed
readiness = "balanced"       # or "thrifty", "careful", "at-once": how much saving to give up for ready cars
# base_load = "load.csv"     # the site's load without the chargers, negative for surplus sun

[market]
prices = "prices.csv"
published_at = 13:00:00      # when tomorrow's prices become known
network_charge = 0           # added to the price of imported energy
export_charge = 0            # taken off the price of exported energy
vat = 0                      # such as 0.25, on imports and the peak
subsidy_above = 0            # of the spot price above this,
subsidy_share = 0            # this share is refunded
share = 0.7                  # the driver's part of the saving
fee = 0                      # from the driver to the operator, on net energy
# wear = 0.04                # to the driver, on discharged energy. By default also what losses cost

# Times with another network charge. Leave out hours, days or months to mean all. The last that matches holds.
# [[market.network_periods]]
# hours = [[6, 22]]
# days = ["mon", "tue", "wed", "thu", "fri"]
# months = [11, 12, 1, 2, 3]
# charge = 0.045
"""


def write_example(folder: Path) -> list[Path]:
    first = Day(synthetic.FIRST_DAY)
    tables: dict[str, Columns] = {
        "sessions": synthetic.sessions(first, synthetic.DAYS, seed=0),
        "prices": synthetic.prices(first, synthetic.DAYS, seed=0),
        "sites": {"site": ["garage"], "limit_kw": [synthetic.LIMIT_KW]},
    }
    return write_scenario(folder, _SCENARIO, tables)
